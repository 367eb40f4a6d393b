"""The table of measurements: a row for each scalar, in GCRF. Its layout is part of the stored filter format."""

import hashlib
from functools import lru_cache

import numpy as np

from astro.arrays import Floats

# The first five columns identify a measurement. MODULE, OTHER and SOURCE hold keys; OTHER is 0 with no second module.
TIME, KIND, MODULE, OTHER, SOURCE, VALUE, SIGMA = range(7)
AXIS = 7  # the unit vector along which the value is a component
POINT = 10  # the position and velocity of a transmitter or station
SIGHT = 16  # the direction from which an angle is measured
AXIS_XYZ = slice(AXIS, AXIS + 3)
POINT_XYZ = slice(POINT, POINT + 3)
POINT_STATE = slice(POINT, POINT + 6)
SIGHT_XYZ = slice(SIGHT, SIGHT + 3)
# BIAS, CLOCK, IONOSPHERE and ANTENNA hold the keys of the parameters that a measurement depends on, or 0.
BIAS, BIAS_SIGMA, BIAS_TIME, CLOCK, IONOSPHERE, ANTENNA, ANTENNA_SIGMA, COLUMNS = range(19, 27)

# Some kinds give another meaning to columns that they do not need.
# A ground range: its ambiguity interval, or 0 if it is unambiguous.
MODULUS = AXIS
# A pseudorange: the key and sigma of the transmitter's offset, and 1 if the noise depends on elevation.
OFFSET, OFFSET_SIGMA, BY_ELEVATION = range(AXIS, POINT)
# A bearing: the offset of the target's centre of light along the axis, in radii; the radius as given; the key and
# sigma of that radius's error; and the first of three consecutive keys, for the camera's rotation about each axis.
LIGHT_OFFSET = POINT
LIT_RADIUS = POINT + 1
RADIUS_ERROR = ANTENNA
RADIUS_SIGMA = ANTENNA_SIGMA
CAMERA_BIAS = BIAS

POSITION, VELOCITY, PSEUDORANGE, CARRIER, RANGE, RATE, BEARING, GROUND_RANGE, GROUND_RATE, GROUND_ANGLE = range(10)
KIND_NAMES = (  # with units
    ("fix_position", "m"),
    ("fix_velocity", "m/s"),
    ("pseudorange", "m"),
    ("carrier_phase", "m"),
    ("crosslink_range", "m"),
    ("crosslink_range_rate", "m/s"),
    ("bearing", "rad"),
    ("ground_range", "m"),
    ("ground_range_rate", "m/s"),
    ("ground_angle", "rad"),
)

_KEY_BYTES = 6  # a double holds such a whole number exactly
_TIME_DECIMALS = 7


@lru_cache(maxsize=65536)
def key(*words: str) -> float:
    """A positive whole number that stands for a name in a table of floats."""
    digest = hashlib.sha256("\0".join(words).encode()).digest()
    return float(int.from_bytes(digest[:_KEY_BYTES]) + 1)


def rounded_times(times_s: Floats) -> Floats:
    """Round times, so that equal ones still compare equal when they are counted from another epoch."""
    return times_s.round(_TIME_DECIMALS)


def merge_rows(stored: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Merge two tables without repeats, sorted by time and identity. Also returns 1 for each row that is new."""
    rows = np.concatenate([stored, new])
    is_new = np.repeat([0.0, 1.0], [len(stored), len(new)])
    identity = rows[:, :VALUE]
    order = np.lexsort((rows[:, VALUE], is_new, *identity.T[::-1]))  # the last key is the most significant
    identity = identity[order]
    is_first = np.ones(len(rows), dtype=bool)
    is_first[1:] = (identity[1:] != identity[:-1]).any(axis=1)
    kept = order[is_first]
    return rows[kept], is_new[kept]
