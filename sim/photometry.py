"""How well a camera sees a sunlit Lambertian sphere one metre across. The constants are assumed, not published."""

import math
from typing import NamedTuple

from astro.compiled import kernel

BLIND_RAD = 0.1  # the noise that stands for no detection
RADIUS_M = 0.5

_SOLAR_PHOTON_FLUX = 1.5e21  # per square metre and second
_ALBEDO = 0.2
_EXPOSURE_S = 0.005
_FRAMES_PER_MINUTE = 600
_DETECTION_SNR = 5.0
_CERTAIN_SNR = 14.0  # above it the probability of detection rounds to 1


class Tracker(NamedTuple):
    aperture_m: float
    efficiency: float
    noise_e2: float  # the variance of the read-out, in electrons squared
    blur_rad: float
    floor_rad: float  # the noise of one frame, however bright the target
    exclusion_rad: float  # the least angle from the Sun


TRACKERS = {
    "large": Tracker(0.08, 0.6, 900.0, 40e-6, 4e-6, math.radians(25)),
    "small": Tracker(0.015, 0.5, 3600.0, 200e-6, 25e-6, math.radians(30)),
    "phone": Tracker(0.0025, 0.2, 900.0, 600e-6, 300e-6, math.radians(45)),
}


@kernel
def detection_and_noise(tracker: Tracker, range_m: float, cos_phase: float) -> tuple[float, float]:
    """The probability of detection, and the noise on each axis of a minute's mean bearing."""
    phase = math.acos(min(max(cos_phase, -1.0), 1.0))
    if phase > math.pi - tracker.exclusion_rad:
        return 0.0, BLIND_RAD
    phase_function = (math.sqrt(max(1.0 - cos_phase**2, 0.0)) + (math.pi - phase) * cos_phase) / math.pi
    flux = _SOLAR_PHOTON_FLUX * 2.0 / 3.0 * _ALBEDO * (RADIUS_M / max(range_m, 1.0)) ** 2 * phase_function
    electrons_per_flux = 0.25 * math.pi * tracker.aperture_m**2 * tracker.efficiency * _EXPOSURE_S
    electrons = flux * electrons_per_flux
    snr = electrons / math.sqrt(electrons + tracker.noise_e2)
    detection = 1.0 if snr > _CERTAIN_SNR else 0.5 * math.erfc((_DETECTION_SNR - snr) / math.sqrt(2.0))
    frame_variance = tracker.floor_rad**2 + (tracker.blur_rad / snr) ** 2
    return detection, min(BLIND_RAD, math.sqrt(frame_variance / (_FRAMES_PER_MINUTE * detection)))
