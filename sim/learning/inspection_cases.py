"""The random cases of the inspection benchmark, by number."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import Keplerian
from messages.codec import Body

_LOWEST_M = 6871e3  # of a perigee's radius
_HIGHEST_M = 7471e3  # of an apogee's


class Case(NamedTuple):
    elements: Keplerian
    sun_longitude_rad: float
    start: Floats


def _direction(z_draw: float, azimuth_draw: float) -> Floats:
    """A direction that is uniform on the sphere, from two draws that are uniform from 0 to 1."""
    z = 2 * z_draw - 1
    horizontal = math.sqrt(1 - z * z)
    azimuth = math.tau * azimuth_draw
    return np.array([horizontal * math.cos(azimuth), horizontal * math.sin(azimuth), z])


def draw_start(random: np.random.Generator) -> Floats:
    """Draw a starting state from 250 to 750 m away, moving at up to 1 m/s."""
    draws = random.random(6).tolist()
    position_m = (250 + 500 * draws[0]) * _direction(draws[1], draws[2])
    velocity_mps = draws[3] * _direction(draws[4], draws[5])
    return np.concatenate([position_m, velocity_mps])


def draw_case(random: np.random.Generator) -> Case:
    size, shape, inclination, node, perigee, anomaly, sun = random.random(7).tolist()
    a_m = _LOWEST_M + (_HIGHEST_M - _LOWEST_M) * size
    e = shape * min(1 - _LOWEST_M / a_m, _HIGHEST_M / a_m - 1)
    elements = Keplerian(a_m, e, math.pi * inclination, math.tau * node, math.tau * perigee, math.tau * anomaly)
    return Case(elements, math.tau * sun, draw_start(random))


def case_request(number: int, inspectors: int = 1) -> Body:
    """Build the request of a numbered case. Further inspectors are drawn in the same way as the first."""
    random = np.random.default_rng(number)
    case = draw_case(random)
    starts = [case.start, *(draw_start(random) for _ in range(inspectors - 1))]
    a_m, e, *angles_rad = case.elements
    angles = zip(("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg"), map(math.degrees, angles_rad), strict=True)
    return {
        "model": "benchmark",
        "object": {"keplerian": {"a_m": a_m, "e": e, **dict(angles)}},
        "sun_longitude_deg": math.degrees(case.sun_longitude_rad),
        "inspectors": [
            {"name": f"inspector {k}", "position_rtn_m": start[:3].tolist(), "velocity_rtn_mps": start[3:].tolist()}
            for k, start in enumerate(starts, start=1)
        ],
    }
