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
_LITTLE_DRAG = 0.01  # of the semi-major axis
_LOW = 0.007  # Earth radii, 45 km: more than gravity's periodic terms take off the mean perigee
_LUNISOLAR_RADPMIN = 5e-5  # over the mean motion, more than the share by which the Sun and Moon swing the eccentricity
_LEAST_ECCENTRICITY = 1e-6  # SGP4 shows a mean eccentricity that drag has taken below zero as this
_STEP_S = 10.0
_FASTEST_KMPS = 11.2
_PRECISION_S = 1.0


def _is_low(satellite: Satrec) -> bool:
    """Whether the perigee may be underground, by the mean elements of SGP4's last call."""
    swing = _LUNISOLAR_RADPMIN / satellite.nm if satellite.method == "d" else 0.0
    return bool(satellite.am * (1 - satellite.em * (1 + swing)) < 1 + _LOW)


def _fails_in_last_orbit(satellite: Satrec, age_s: float) -> bool:
    back_s = np.arange(0.0, min(60 * math.tau / satellite.no_kozai, abs(age_s)), _STEP_S)
    fractions = satellite.jdsatepochF + (age_s - np.copysign(back_s, age_s)) / DAY
    return bool(satellite.sgp4_array(np.full(len(fractions), satellite.jdsatepoch), fractions)[0].any())


def _outlook(satellite: Satrec, age_s: float) -> Literal["sound", "low", "failed"]:
    """From a few probes between the epoch and this age; three for most sets. A low orbit needs a closer look."""
    if satellite.sgp4_tsince(0.0)[0]:
        return "failed"
    axis, low = satellite.am, _is_low(satellite)
    probe_s, steady, too_round = age_s, 0, False
    # One probe may find the orbit at its old size by chance, as it swells again. Two in a row cannot.
    while steady < 2:
        if satellite.sgp4_tsince(probe_s / 60)[0]:
            return "failed"
        low = low or _is_low(satellite)
        too_round = too_round or satellite.em <= _LEAST_ECCENTRICITY
        steady = steady + 1 if abs(satellite.am / axis - 1) < _LITTLE_DRAG else 0
        probe_s /= _PROBE_RATIO
    # An eccentricity that is sinking below SGP4's bound does so first in a part of each orbit.
    if too_round and _fails_in_last_orbit(satellite, age_s):
        return "failed"
    return "low" if low else "sound"


def _last_sound_s(satellite: Satrec, unsound_s: float) -> float:
    sound_s = 0.0
    while abs(unsound_s - sound_s) > _PRECISION_S:
        middle_s = (sound_s + unsound_s) / 2
        if _outlook(satellite, middle_s) == "sound":
            sound_s = middle_s
        else:
            unsound_s = middle_s
    return sound_s


def reach_s(satellite: Satrec, age_s: float) -> float:
    """That age, which may be negative, if the set holds until then; otherwise one just before SGP4 first fails."""
    if _outlook(satellite, age_s) == "sound":
        return age_s
    sound_s, side = _last_sound_s(satellite, age_s), math.copysign(1.0, age_s)
    good_s, next_s = abs(sound_s), min(abs(sound_s) + _PRECISION_S, abs(age_s))
    if _outlook(satellite, side * next_s) == "failed":
        return side * max(good_s - _STEP_S, 0.0)
    while True:  # in steps too short to reach the ground in
        error, position_km, _ = satellite.sgp4_tsince(side * next_s / 60)
        if error:
            return side * max(good_s - _PRECISION_S, 0.0)
        if next_s == abs(age_s):
            return age_s
        fall_s = (math.hypot(*position_km) - satellite.radiusearthkm) / _FASTEST_KMPS
        good_s, next_s = next_s, min(next_s + max(fall_s, _PRECISION_S), abs(age_s))


def has_decayed(satellite: Satrec, age_s: float) -> bool:
    """Whether SGP4 fails at any time from the epoch to this age."""
    outlook = _outlook(satellite, age_s)
    return outlook == "failed" or (outlook == "low" and reach_s(satellite, age_s) != age_s)
