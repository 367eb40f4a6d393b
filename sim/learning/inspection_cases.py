"""The random cases of the inspection benchmark, by number."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import Keplerian
from messages.codec import Body

_LOWEST_M, _HIGHEST_M = 6871e3, 7471e3


class Case(NamedTuple):
    elements: Keplerian
    sun_longitude_rad: float
    start: Floats


def _direction(height: float, turn: float) -> Floats:
    z = 2 * height - 1
    return np.array(
        [math.sqrt(1 - z * z) * math.cos(math.tau * turn), math.sqrt(1 - z * z) * math.sin(math.tau * turn), z]
    )


def draw_start(random: np.random.Generator) -> Floats:
    u = random.random(6).tolist()
    return np.concatenate([(250 + 500 * u[0]) * _direction(u[1], u[2]), u[3] * _direction(u[4], u[5])])


def draw_case(random: np.random.Generator) -> Case:
    u = random.random(7).tolist()
    a_m = _LOWEST_M + (_HIGHEST_M - _LOWEST_M) * u[0]
    e = u[1] * min(1 - _LOWEST_M / a_m, _HIGHEST_M / a_m - 1)
    elements = Keplerian(a_m, e, math.pi * u[2], math.tau * u[3], math.tau * u[4], math.tau * u[5])
    return Case(elements, math.tau * u[6], draw_start(random))


def case_request(number: int, inspectors: int = 1) -> Body:
    """Further inspectors are drawn as the first is."""
    case = draw_case(random := np.random.default_rng(number))
    angles = zip(
        ("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg"), map(math.degrees, case.elements[2:]), strict=True
    )
    starts = [case.start, *(draw_start(random) for _ in range(inspectors - 1))]
    return {
        "model": "benchmark",
        "object": {"keplerian": {"a_m": case.elements.a_m, "e": case.elements.e, **dict(angles)}},
        "sun_longitude_deg": math.degrees(case.sun_longitude_rad),
        "inspectors": [
            {"name": f"inspector {k + 1}", "position_rtn_m": own[:3].tolist(), "velocity_rtn_mps": own[3:].tolist()}
            for k, own in enumerate(starts)
        ],
    }
