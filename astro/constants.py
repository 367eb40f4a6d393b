"""Physical constants, in SI units."""

# JGM-3 (Tapley et al. 1996).
MU_EARTH = 3.986004415e14
GRAVITY_RADIUS = 6378136.3
J2 = 0.484169548456e-3 * 5**0.5
JGM3_DEGREE = 70
MAX_GRAVITY_DEGREE = 120  # of any field

# WGS-84.
EARTH_RADIUS = 6378137.0
EARTH_FLATTENING = 1 / 298.257223563

# IERS Conventions (2010): the rate of the Earth rotation angle per UT1 second.
EARTH_SPIN = 7.292115146706979e-5

# DE440.
MU_SUN = 1.3271244004127946e20
MU_MOON = 4.902800118457551e12

ASTRONOMICAL_UNIT = 149597870700.0
SUN_RADIUS = 6.957e8
SOLAR_PRESSURE = 4.56e-6  # at one astronomical unit
ASSUMED_AP = 15  # where none is known: about the geomagnetic index's long-term mean
LIGHT_SPEED = 299792458.0
STANDARD_GRAVITY = 9.80665
DAY = 86400
