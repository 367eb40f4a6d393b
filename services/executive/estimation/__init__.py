"""From measurements to orbits, calibrations and the reference. It imports neither guidance nor planning."""
