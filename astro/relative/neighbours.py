"""Neighbour search in a large cluster: which pairs could pass a distance, and when.

Time is cut into stretches. Over each, a path is enclosed in a capsule: a straight line, and a radius by which it may
stray from that. Paths are taken relative to a common centre, which removes the orbit's own curve. One test then
clears a pair for a whole stretch, and the tests of one path against all others run in vector instructions.
"""

import math
from typing import Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import combine, norm, subtract, vector_at

FEWEST = 16  # with fewer paths than this, it is as quick to scan every pair
_STRETCH = 10  # samples; a longer stretch means fewer tests, and fatter capsules that clear fewer pairs
_RECORD_SLACK_M = 1e-3  # keeps the pair that set a record from being cleared by rounding
_RADIUS = 6  # a capsule's rows are its start, its end and then this


@kernel
def _enclose(times: Floats, centre: Floats, edges: Ints, path: Floats, capsules: Floats, index: int) -> None:
    """Enclose a path in capsules.

    With positions alone it is straight between samples; with velocities it may bend as far as they show.
    """
    for stretch in range(len(edges) - 1):
        first = edges[stretch]
        last = edges[stretch + 1]
        start = before = subtract(vector_at(path, first, 0), vector_at(centre, first, 0))
        end = subtract(vector_at(path, last, 0), vector_at(centre, last, 0))
        stray = 0.0
        bend = 0.0
        for k in range(first + 1, last + 1):
            u = (times[k] - times[first]) / (times[last] - times[first])
            h = times[k] - times[k - 1]
            offset = subtract(vector_at(path, k, 0), vector_at(centre, k, 0))
            stray = max(stray, norm(subtract(offset, combine(1.0 - u, start, u, end))))
            if path.shape[1] > 3:
                drift = combine(1.0 / h, offset, -1.0 / h, before)
                v0 = subtract(vector_at(path, k - 1, 3), vector_at(centre, k - 1, 3))
                v1 = subtract(vector_at(path, k, 3), vector_at(centre, k, 3))
                bend = max(bend, 0.5 * h * (norm(subtract(v0, drift)) + norm(subtract(v1, drift))))
            before = offset
        for axis in range(3):
            capsules[stretch, axis, index] = start[axis]
            capsules[stretch, 3 + axis, index] = end[axis]
        capsules[stretch, _RADIUS, index] = stray + bend


@kernel
def _compare(capsules: Floats, index: int, others: Floats, sense: float, bounds: Floats, ends: Floats) -> None:
    """Over one stretch, for each other path: the least that `sense` × distance could be, and its value at the end."""
    x0, y0, z0 = capsules[0, index], capsules[1, index], capsules[2, index]
    x1, y1, z1 = capsules[3, index], capsules[4, index], capsules[5, index]
    radius = capsules[_RADIUS, index]
    for other in range(len(bounds)):
        ax, ay, az = x0 - others[0, other], y0 - others[1, other], z0 - others[2, other]
        bx, by, bz = x1 - others[3, other], y1 - others[4, other], z1 - others[5, other]
        cx, cy, cz = bx - ax, by - ay, bz - az
        start2 = ax * ax + ay * ay + az * az
        end2 = bx * bx + by * by + bz * bz
        chord2 = cx * cx + cy * cy + cz * cz
        closing = -(ax * cx + ay * cy + az * cz)
        # Conditional expressions, unlike `max` and `if`, leave this loop in vector instructions.
        past_start = end2 if closing >= chord2 else start2 - closing * closing / chord2
        nearest = start2 if closing <= 0.0 else past_start
        nearest = nearest if nearest > 0.0 else 0.0
        farthest = start2 if start2 > end2 else end2
        square = nearest if sense > 0.0 else farthest
        bounds[other] = sense * math.sqrt(square) - radius - others[_RADIUS, other]
        ends[other] = sense * end2


@kernel
def _narrowed(
    edges_s: Floats,
    capsules: Floats,
    index: int,
    others: Floats,
    spans: Floats,
    sense: float,
    limits: Floats,
    record: float,
) -> float:
    """Cut each span [other, 2] down to the stretches that could pass its limit or beat the record.

    Returns the record, which is the most extreme distance known to be reached.
    """
    count = len(spans)
    bounds = np.empty(count)
    ends = np.empty(count)
    kept = np.empty((count, 2))
    earliest = math.inf
    latest = -math.inf
    for other in range(count):
        kept[other, 0] = math.inf
        kept[other, 1] = -math.inf
        earliest = min(earliest, spans[other, 0])
        latest = max(latest, spans[other, 1])
    for stretch in range(len(edges_s) - 1):
        start_s = edges_s[stretch]
        end_s = edges_s[stretch + 1]
        if end_s < earliest or start_s > latest:
            continue
        _compare(capsules[stretch], index, others[stretch], sense, bounds, ends)
        for other in range(count):
            if bounds[other] > record and bounds[other] > sense * limits[other]:
                continue
            if spans[other, 0] <= end_s and start_s <= spans[other, 1]:
                kept[other, 0] = min(kept[other, 0], start_s)
                kept[other, 1] = end_s
                if end_s <= spans[other, 1]:
                    record = min(record, sense * math.sqrt(abs(ends[other])) + _RECORD_SLACK_M)
    for other in range(count):
        spans[other, 0] = max(spans[other, 0], kept[other, 0])
        spans[other, 1] = min(spans[other, 1], kept[other, 1])
    return record


class Capsules:
    """The capsules around paths [path, sample, 3 or 6] at `times_s`. `centre` is any one path near them all."""

    def __init__(self, times_s: Floats, centre: Floats, paths: Floats, samples: slice = slice(None)) -> None:
        self._times_s = times_s
        self._centre = centre
        self._edges = np.append(np.arange(0, len(times_s) - 1, _STRETCH), len(times_s) - 1)
        self._edges_s = times_s[self._edges]
        first, stop, _ = samples.indices(len(times_s))
        self._known_stretches = slice(first // _STRETCH, math.ceil((stop - 1) / _STRETCH) + 1)
        self._rows = np.zeros((len(self._edges) - 1, _RADIUS + 1, len(paths)))
        for index, path in enumerate(paths):
            self.replace(index, path)

    @staticmethod
    def covering(first: int, last: int) -> slice:
        """The samples of the whole stretches that hold these."""
        return slice(first - first % _STRETCH, last + -last % _STRETCH + 1)

    def replace(self, index: int, path: Floats) -> None:
        _enclose(
            self._times_s,
            self._centre,
            self._edges[self._known_stretches],
            path,
            self._rows[self._known_stretches],
            index,
        )

    def alike(self, paths: Floats, samples: slice = slice(None)) -> Self:
        """Enclose other paths, to compare with these. They need be known only at `samples`, which `covering` gives."""
        return type(self)(self._times_s, self._centre, paths, samples)

    def narrow(
        self, index: int, others: Self, spans_s: Floats, sense: float, limits_m: Floats, record: float = -math.inf
    ) -> float:
        """Shorten the spans [other, start and end] to when one of these paths could pass each limit.

        A span that is left ends before it starts if there is no such time. `record` is the least of `sense` × distance
        that is known to be reached: spans also keep what could beat it, and a better one is returned.
        """
        return _narrowed(self._edges_s, self._rows, index, others._rows, spans_s, sense, limits_m, record)


def near_pairs(
    capsules: Capsules, others: Capsules, spans_s: Floats, sense: float, limit_m: float
) -> tuple[Ints, Floats]:
    """The pairs that could pass the limit or be the most extreme, and when, within spans [path, other path, 2]."""
    record = math.inf
    limits_m = np.full(spans_s.shape[1], limit_m)
    for index, path_spans_s in enumerate(spans_s):
        record = capsules.narrow(index, others, path_spans_s, sense, limits_m, record)
    left = spans_s[..., 0] <= spans_s[..., 1]
    return np.ascontiguousarray(np.argwhere(left)), spans_s[left]
