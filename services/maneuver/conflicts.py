"""Where a predicted path breaks a distance rule. Paths are taken as straight between the grid's times."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.proximity import nearest_on_chord
from astro.trajectory import interval
from astro.vectors import Vector, combine, dot, norm, put, scale, subtract

_MOST_PER_SCAN = 512


class Conflict(NamedTuple):
    """The deepest point of one stretch of time over which a path breaks a rule against one other."""

    rule: int  # into the board's limits
    other: int
    time_s: float
    distance_m: float
    direction: Vector  # from the other to us
    depth: float  # by how much, as a share of the limit
    stop_s: float = math.inf  # when we stop thrusting, if the path is that of a missed burn
    aim_m: float | None = None  # how far to be along `direction`, if that is not the rule's own limit


@kernel
def _offset(path: Floats, others: Floats, other: int, k: int) -> Vector:
    return path[k, 0] - others[other, k, 0], path[k, 1] - others[other, k, 1], path[k, 2] - others[other, k, 2]


@kernel
def _record(found: Floats, row: int, other: int, t: float, offset: Vector) -> None:
    distance = norm(offset)
    put(found[row], 0, (float(other), t, distance))
    put(found[row], 3, scale(1.0 / distance, offset) if distance > 0.0 else (1.0, 0.0, 0.0))


@kernel
def scan(
    times: Floats, path: Floats, others: Floats, from_s: Floats, until_s: Floats, limits: Floats, sense: float
) -> Floats:
    """Rows of (other, time, distance, direction), for each stretch in which `sense` × distance < `sense` × limit."""
    found, count = np.empty((_MOST_PER_SCAN, 6)), 0
    for other in range(len(from_s)):
        if not from_s[other] <= until_s[other]:
            continue
        bar, deepest = sense * limits[other] ** 2, math.inf
        first = interval(times, from_s[other], True)
        end = _offset(path, others, other, first)
        for k in range(first, interval(times, until_s[other], False) + 1):
            start, end = end, _offset(path, others, other, k + 1)
            chord = subtract(end, start)
            if sense > 0.0 and dot(start, start) > 2.0 * (bar + dot(chord, chord)):
                deepest = math.inf
                continue
            h = times[k + 1] - times[k]
            farther = 1.0 if dot(end, end) > dot(start, start) else 0.0
            u = nearest_on_chord(start, end) if sense > 0.0 else farther
            t = min(max(times[k] + u * h, from_s[other]), until_s[other])
            offset = combine(1.0, start, (t - times[k]) / h, chord)
            value = sense * dot(offset, offset)
            if value >= bar:
                deepest = math.inf
            elif value < deepest:
                if deepest == math.inf:
                    count = min(count + 1, _MOST_PER_SCAN)
                deepest = value
                _record(found, count - 1, other, t, offset)
    return found[:count]
