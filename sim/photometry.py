"""How well a camera sees a sunlit sphere of one metre. The constants are ours."""

import math
from typing import NamedTuple

from astro.compiled import kernel

BLIND_RAD = 0.1
RADIUS_M = 0.5

_FLUX, _ALBEDO, _EXPOSURE_S, _FRAMES = 1.5e21, 0.2, 0.005, 600


class Tracker(NamedTuple):
    aperture_m: float
    efficiency: float
    noise_e2: float
    blur_rad: float
    floor_rad: float
    exclusion_rad: float


TRACKERS = {
    "large": Tracker(0.08, 0.6, 900.0, 40e-6, 4e-6, math.radians(25)),
    "small": Tracker(0.015, 0.5, 3600.0, 200e-6, 25e-6, math.radians(30)),
    "phone": Tracker(0.0025, 0.2, 900.0, 600e-6, 300e-6, math.radians(45)),
}


@kernel
def seeing(tracker: Tracker, range_m: float, cos_phase: float) -> tuple[float, float]:
    """The probability of detection, and the noise on each axis of a minute's mean bearing."""
    phase = math.acos(min(max(cos_phase, -1.0), 1.0))
    if phase > math.pi - tracker.exclusion_rad:
        return 0.0, BLIND_RAD
    lit = (math.sqrt(max(1.0 - cos_phase**2, 0.0)) + (math.pi - phase) * cos_phase) / math.pi
    gathered = 0.25 * math.pi * tracker.aperture_m**2 * tracker.efficiency * _EXPOSURE_S
    electrons = _FLUX * 2.0 / 3.0 * _ALBEDO * (RADIUS_M / max(range_m, 1.0)) ** 2 * lit * gathered
    ratio = electrons / math.sqrt(electrons + tracker.noise_e2)
    detection = 1.0 if ratio > 14.0 else 0.5 * math.erfc((5.0 - ratio) / math.sqrt(2.0))
    return detection, min(
        BLIND_RAD, math.sqrt((tracker.floor_rad**2 + (tracker.blur_rad / ratio) ** 2) / (_FRAMES * detection))
    )
