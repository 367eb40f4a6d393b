"""Inspection of a passive object: three planners, a shield, and the flight that confirms a plan."""
