"""Estimates orbits, screens conjunctions, and decides between tracking and burning."""
