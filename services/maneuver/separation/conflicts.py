"""Where a predicted path breaks a distance rule. Paths are taken as straight between the grid's times."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.propagation.trajectory import interval
from astro.relative.approaches import nearest_on_chord
from astro.vectors import Vector, cells, combine, dot, norm, put, scale, subtract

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
def _record(found: Floats, row: int, other: int, t: float, offset: Vector) -> None:
    distance = norm(offset)
    put(found[row], 0, (float(other), t, distance))
    put(found[row], 3, scale(1.0 / distance, offset) if distance > 0.0 else (1.0, 0.0, 0.0))


@kernel
def _scan_pair(
    times: Floats, path: Floats, others: Floats, other: int, span: tuple[float, float], limit: float,
    sense: float, found: Floats, count: int,
) -> int:  # fmt: skip
    """Add one pair's rows to the `count` that are found, and return the new count."""
    bar, deepest, row, theirs = sense * limit**2, math.inf, 0, others[other]
    first = interval(times, span[0], True)
    end = subtract(cells(path, first, 0), cells(theirs, first, 0))
    for k in range(first, interval(times, span[1], False) + 1):
        start, end = end, subtract(cells(path, k + 1, 0), cells(theirs, k + 1, 0))
        chord = subtract(end, start)
        if sense > 0.0 and dot(start, start) > 2.0 * (bar + dot(chord, chord)):
            deepest = math.inf
            continue
        if sense < 0.0 and max(dot(start, start), dot(end, end)) <= -bar:
            deepest = math.inf
            continue
        h = times[k + 1] - times[k]
        farther = 1.0 if dot(end, end) > dot(start, start) else 0.0
        u = nearest_on_chord(start, end) if sense > 0.0 else farther
        t = min(max(times[k] + u * h, span[0]), span[1])
        offset = combine(1.0, start, (t - times[k]) / h, chord)
        value = sense * dot(offset, offset)
        if value >= bar:
            deepest = math.inf
        elif value < deepest:
            if deepest == math.inf:
                row, count = (count, count + 1) if count < len(found) else (_mildest(found, sense), count)
            deepest = value
            _record(found, row, other, t, offset)
    return count


@kernel
def _mildest(found: Floats, sense: float) -> int:
    mildest = 0
    for row in range(len(found)):
        mildest = row if sense * found[row, 2] > sense * found[mildest, 2] else mildest
    return mildest


@kernel
def scan(times: Floats, path: Floats, others: Floats, spans: Floats, limits: Floats, sense: float) -> Floats:
    """Rows of (other, time, distance, direction, ∞), for each stretch in which `sense` × distance < `sense` × limit."""
    found, count = np.empty((_MOST_PER_SCAN, 7)), 0
    for other in range(len(spans)):
        if spans[other, 0] <= spans[other, 1]:
            span = spans[other, 0], spans[other, 1]
            count = _scan_pair(times, path, others, other, span, limits[other], sense, found, count)
    for row in range(count):
        found[row, 6] = math.inf
    return found[:count]
