"""Where a predicted path breaks a distance rule. Paths are taken as straight between the grid's times."""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.propagation.trajectory import interval
from astro.relative.approaches import nearest_on_chord
from astro.vectors import Vector, combine, dot, norm, put, scale, subtract, vector_at

_MOST_PER_SCAN = 512  # rows; beyond that, a new conflict takes the place of the mildest

# The columns of a scan's rows. DIRECTION points away from the other path. STOP is the time at which the module stops
# thrusting, which is infinite unless the path is that of a missed burn.
OTHER, TIME, DISTANCE, DIRECTION, STOP, COLUMNS = 0, 1, 2, slice(3, 6), 6, 7
DIRECTION_X = DIRECTION.start


@kernel
def _record(found: Floats, row: int, other: int, t: float, offset: Vector) -> None:
    distance = norm(offset)
    put(found[row], OTHER, (float(other), t, distance))
    put(found[row], DIRECTION_X, scale(1.0 / distance, offset) if distance > 0.0 else (1.0, 0.0, 0.0))


@kernel
def _scan_pair(
    times: Floats, path: Floats, others: Floats, other: int, span: tuple[float, float], limit: float,
    sense: float, found: Floats, count: int,
) -> int:  # fmt: skip
    """Add one pair's rows to the `count` that are found, and return the new count."""
    threshold = sense * limit**2
    deepest = math.inf
    row = 0
    other_path = others[other]
    first = interval(times, span[0], True)
    end = subtract(vector_at(path, first, 0), vector_at(other_path, first, 0))
    for k in range(first, interval(times, span[1], False) + 1):
        start = end
        end = subtract(vector_at(path, k + 1, 0), vector_at(other_path, k + 1, 0))
        chord = subtract(end, start)
        if sense > 0.0 and dot(start, start) > 2.0 * (threshold + dot(chord, chord)):
            deepest = math.inf
            continue
        if sense < 0.0 and max(dot(start, start), dot(end, end)) <= -threshold:
            deepest = math.inf
            continue
        h = times[k + 1] - times[k]
        farther = 1.0 if dot(end, end) > dot(start, start) else 0.0
        u = nearest_on_chord(start, end) if sense > 0.0 else farther
        t = min(max(times[k] + u * h, span[0]), span[1])
        offset = combine(1.0, start, (t - times[k]) / h, chord)
        value = sense * dot(offset, offset)
        if value >= threshold:
            deepest = math.inf
        elif value < deepest:
            if deepest == math.inf:
                row = count if count < len(found) else _mildest(found, sense)
                count = min(count + 1, len(found))
            deepest = value
            _record(found, row, other, t, offset)
    return count


@kernel
def _mildest(found: Floats, sense: float) -> int:
    mildest = 0
    for row in range(len(found)):
        if sense * found[row, DISTANCE] > sense * found[mildest, DISTANCE]:
            mildest = row
    return mildest


@kernel
def scan(times: Floats, path: Floats, others: Floats, spans: Floats, limits: Floats, sense: float) -> Floats:
    """Find where a path breaks its limit against each other path, and return the deepest point of each stretch.

    A limit is broken where `sense` × distance < `sense` × limit, so `sense` is 1 for a least distance and −1 for a
    greatest.
    """
    found = np.empty((_MOST_PER_SCAN, COLUMNS))
    count = 0
    for other in range(len(spans)):
        if spans[other, 0] <= spans[other, 1]:
            span = spans[other, 0], spans[other, 1]
            count = _scan_pair(times, path, others, other, span, limits[other], sense, found, count)
    for row in range(count):
        found[row, STOP] = math.inf
    return found[:count]
