"""A pattern of slots: how near and far its pairs come, and how long J2 may turn it before that changes too much."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.relative.roe import ZMAX, ReferenceOrbit

_PHASES = np.linspace(0.0, math.tau, 180, endpoint=False)
_TRIED_S = DAY * np.concatenate([np.arange(0.25, 4, 0.25), np.arange(4.0, 32), np.arange(32.0, 400, 4)])
_KEPT_MARGIN = 0.5  # of what a pair has to spare
_MAX_GROWTH = 2.0  # of the pattern's cross-track size
_ROUNDING_M = 1e-3


class Spacing(NamedTuple):
    """Over one orbit in Hill's model, for each pair in the order of `np.triu_indices`."""

    closest_m: Floats
    farthest_m: Floats
    across_m: Floats
    """The closest with the along-track part left out, which is what remains if one of them drifts."""


def _least_distance(squares: Floats) -> Floats:
    """The root of each row's minimum, by a parabola through the samples round it."""
    at = squares.argmin(axis=1)[:, None] + np.arange(-1, 2)
    before, middle, after = np.take_along_axis(squares, at % len(_PHASES), axis=1).T
    dip = (after - before) ** 2 / (8 * (before - 2 * middle + after).clip(1e-12))
    return np.sqrt((middle - dip).clip(0.0))  # type: ignore[no-any-return]


def spacing(slots: Floats) -> Spacing:
    ae, xd, yd, zmax, beta, gamma = slots.T[:, :, None]
    phases = beta + _PHASES
    paths = np.array([xd - ae / 2 * np.cos(phases), yd + ae * np.sin(phases), zmax * np.sin(phases + gamma)])
    first, second = np.triu_indices(len(slots), 1)
    radial, along, normal = (paths[:, first] - paths[:, second]) ** 2
    squares = radial + along + normal
    return Spacing(_least_distance(squares), np.sqrt(squares.max(axis=1)), _least_distance(radial + normal))


def safe_precession_s(orbit: ReferenceOrbit, slots: Floats, least_m: float, most_m: float) -> float:
    """How long the slots may follow J2. Each pair keeps half of its room within both limits, and its passive safety."""
    given = spacing(slots)
    passive = given.across_m > least_m

    def floor_under(distances_m: Floats) -> Floats:
        return np.minimum(distances_m, least_m + _KEPT_MARGIN * (distances_m - least_m))

    floor_m = floor_under(given.closest_m)
    across_floor_m = floor_under(given.across_m)
    ceiling_m = given.farthest_m + (1 - _KEPT_MARGIN) * (most_m - given.farthest_m).clip(0.0)
    safe_s = 0.0
    for turned_s in _TRIED_S.tolist():
        turned = orbit.precessed(slots, turned_s)
        found = spacing(turned)
        too_close = (found.closest_m < floor_m - _ROUNDING_M).any()
        loses_passive_safety = (found.across_m < across_floor_m)[passive].any()
        too_far = (found.farthest_m > ceiling_m + _ROUNDING_M).any()
        too_wide = turned[:, ZMAX].max() > _MAX_GROWTH * slots[:, ZMAX].max() + _ROUNDING_M
        if too_close or loses_passive_safety or too_far or too_wide:
            return safe_s
        safe_s = turned_s
    return math.inf


def lattice(count: int, centre: complex = 0j) -> list[complex]:
    """The points nearest a centre, at unit spacing. A point's modulus is the slot's radius, its argument β."""
    reach = range(-math.isqrt(count) - 2, math.isqrt(count) + 3)
    points = [i + j * complex(0.5, math.sqrt(3) / 2) - centre for i in reach for j in reach]
    return sorted(points, key=lambda point: (round(abs(point), 9), round(np.angle(point) % math.tau, 9)))[:count]
