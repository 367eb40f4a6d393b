"""Flight dynamics in SI units and radians. States are rows of GCRF position and velocity."""
