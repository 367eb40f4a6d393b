"""How far from its epoch an element set holds: until SGP4 first fails, either way in time.

Later SGP4 gives numbers again. They come between perigees that are underground, and for good once the drag polynomial,
whose square scales the orbit, has passed through zero. So the whole time since the epoch is searched.
"""

import math
from typing import Literal

import numpy as np
from sgp4.api import Satrec

from astro.constants import DAY

_PROBE_RATIO = 1.4  # the polynomial keeps an orbit underground for longer than from one probe's age to the next's
_NEGLIGIBLE_DECAY = 0.01  # of the semi-major axis
_LOW_PERIGEE = 0.007  # Earth radii, 45 km: more than gravity's periodic terms take off the mean perigee
_LUNISOLAR_RADPMIN = 5e-5  # over the mean motion, more than the share by which the Sun and Moon swing the eccentricity
_LEAST_ECCENTRICITY = 1e-6  # SGP4 shows a mean eccentricity that drag has taken below zero as this
_STEP_S = 10.0
_FASTEST_KMPS = 11.2
_PRECISION_S = 1.0


def _is_low(satellite: Satrec) -> bool:
    """Whether the perigee may be underground, by the mean elements of SGP4's last call."""
    swing = _LUNISOLAR_RADPMIN / satellite.nm if satellite.method == "d" else 0.0
    return bool(satellite.am * (1 - satellite.em * (1 + swing)) < 1 + _LOW_PERIGEE)


def _fails_in_last_orbit(satellite: Satrec, age_s: float) -> bool:
    back_s = np.arange(0.0, min(60 * math.tau / satellite.no_kozai, abs(age_s)), _STEP_S)
    fractions = satellite.jdsatepochF + (age_s - np.copysign(back_s, age_s)) / DAY
    return bool(satellite.sgp4_array(np.full(len(fractions), satellite.jdsatepoch), fractions)[0].any())


def _condition(satellite: Satrec, age_s: float) -> Literal["valid", "low", "failed"]:
    """Classify an element set from a few probes between its epoch and this age; three for most sets.

    A `low` one needs a closer look.
    """
    if satellite.sgp4_tsince(0.0)[0]:
        return "failed"
    axis = satellite.am
    low = _is_low(satellite)
    probe_s = age_s
    steady_probes = 0
    at_least_eccentricity = False
    # One probe may find the orbit at its old size by chance, as it swells again. Two in a row cannot.
    while steady_probes < 2:
        if satellite.sgp4_tsince(probe_s / 60)[0]:
            return "failed"
        low = low or _is_low(satellite)
        at_least_eccentricity = at_least_eccentricity or satellite.em <= _LEAST_ECCENTRICITY
        steady_probes = steady_probes + 1 if abs(satellite.am / axis - 1) < _NEGLIGIBLE_DECAY else 0
        probe_s /= _PROBE_RATIO
    # An eccentricity that is sinking below SGP4's bound does so first in a part of each orbit.
    if at_least_eccentricity and _fails_in_last_orbit(satellite, age_s):
        return "failed"
    return "low" if low else "valid"


def _last_valid_s(satellite: Satrec, doubtful_s: float) -> float:
    valid_s = 0.0
    while abs(doubtful_s - valid_s) > _PRECISION_S:
        middle_s = (valid_s + doubtful_s) / 2
        if _condition(satellite, middle_s) == "valid":
            valid_s = middle_s
        else:
            doubtful_s = middle_s
    return valid_s


def reach_s(satellite: Satrec, age_s: float) -> float:
    """The age up to which the set is valid: `age_s`, which may be negative, or else just before SGP4 first fails."""
    if _condition(satellite, age_s) == "valid":
        return age_s
    valid_s = _last_valid_s(satellite, age_s)
    sign = math.copysign(1.0, age_s)
    good_s = abs(valid_s)
    next_s = min(abs(valid_s) + _PRECISION_S, abs(age_s))
    if _condition(satellite, sign * next_s) == "failed":
        return sign * max(good_s - _STEP_S, 0.0)
    while True:  # in steps too short to reach the ground in
        error, position_km, _ = satellite.sgp4_tsince(sign * next_s / 60)
        if error:
            return sign * max(good_s - _PRECISION_S, 0.0)
        if next_s == abs(age_s):
            return age_s
        fall_s = (math.hypot(*position_km) - satellite.radiusearthkm) / _FASTEST_KMPS
        good_s = next_s
        next_s = min(next_s + max(fall_s, _PRECISION_S), abs(age_s))


def has_decayed(satellite: Satrec, age_s: float) -> bool:
    """Whether SGP4 fails at any time from the epoch to this age."""
    condition = _condition(satellite, age_s)
    return condition == "failed" or (condition == "low" and reach_s(satellite, age_s) != age_s)
