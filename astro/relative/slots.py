"""A pattern of slots: how near and far its pairs come, and how long J2 may turn it before that changes too much."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.relative.roe import ReferenceOrbit

_PHASES = np.linspace(0.0, math.tau, 180, endpoint=False)
_TRIED_S = DAY * np.concatenate([np.arange(0.25, 4, 0.25), np.arange(4.0, 32), np.arange(32.0, 400, 4)])
_KEPT_ROOM = 0.5  # of what a pair has to spare
_MOST_GROWTH = 2.0  # of the pattern's cross-track size


class Spacing(NamedTuple):
    """Over one orbit in Hill's model, for each pair in the order of `np.triu_indices`."""

    closest_m: Floats
    farthest_m: Floats
    across_m: Floats
    """The closest with the along-track part left out, which is what remains if one of them drifts."""


def _least(squares: Floats) -> Floats:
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
    whole = radial + along + normal
    return Spacing(_least(whole), np.sqrt(whole.max(axis=1)), _least(radial + normal))


def safe_turning_s(orbit: ReferenceOrbit, slots: Floats, least_m: float, most_m: float) -> float:
    """How long the slots may follow J2. Each pair keeps half of its room within both limits, and its passive safety."""
    given = spacing(slots)
    passive = given.across_m > least_m
    floor_m, across_floor_m = (
        np.minimum(own, least_m + _KEPT_ROOM * (own - least_m)) for own in (given.closest_m, given.across_m)
    )
    ceiling_m = given.farthest_m + (1 - _KEPT_ROOM) * (most_m - given.farthest_m).clip(0.0)
    safe_s = 0.0
    for turned_s in _TRIED_S.tolist():
        turned = orbit.turned(slots, turned_s)
        found = spacing(turned)
        if (
            (found.closest_m < floor_m - 1e-3).any()
            or (found.across_m < across_floor_m)[passive].any()
            or (found.farthest_m > ceiling_m + 1e-3).any()
            or turned[:, 3].max() > _MOST_GROWTH * slots[:, 3].max() + 1e-3
        ):
            return safe_s
        safe_s = turned_s
    return math.inf


def lattice(count: int, centre: complex = 0j) -> list[complex]:
    """The points nearest a centre, at unit spacing. A point's modulus is the slot's radius, its argument β."""
    reach = range(-math.isqrt(count) - 2, math.isqrt(count) + 3)
    points = [i + j * complex(0.5, math.sqrt(3) / 2) - centre for i in reach for j in reach]
    return sorted(points, key=lambda point: (round(abs(point), 9), round(np.angle(point) % math.tau, 9)))[:count]
