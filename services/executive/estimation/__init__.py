"""Estimates orbits, calibrations and the reference from measurements. It imports neither guidance nor planning."""
