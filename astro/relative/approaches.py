"""Closest and farthest approaches of pairs of propagated satellites, found between the samples."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.trajectory import Trajectories, interval, next_node, state_at
from astro.vectors import Vector, combine, dot, norm, subtract, vector

CLOSEST = 1.0
FARTHEST = -1.0
_RIPPLE = 1e-4  # of the distance moved in an interval, squared: what its two ends cannot show
GOLDEN = (math.sqrt(5) - 1) / 2
_PRECISION_S = 1e-3  # of the time of an approach
_RECORD_SLACK_M = 1e-3  # keeps the pair that set a record from being skipped by rounding
_RECORD_STRIDE = 12  # samples: eight an orbit on the planner's grid, which is enough for a first record


class Sampled(NamedTuple):
    """Trajectories, with their states [satellite, time, 6] at the times of a search."""

    paths: Trajectories
    states: Floats


@kernel
def _relative(states: Floats, other_states: Floats, k: int, column: int) -> Vector:
    return (
        states[k, column] - other_states[k, column],
        states[k, column + 1] - other_states[k, column + 1],
        states[k, column + 2] - other_states[k, column + 2],
    )


@kernel
def nearest_on_chord(start: Vector, end: Vector) -> float:
    """How far along the chord, from 0 to 1, it passes nearest to the origin."""
    chord = subtract(end, start)
    length2 = dot(chord, chord)
    return min(max(-dot(start, chord) / length2, 0.0), 1.0) if length2 > 0.0 else 0.0


@kernel
def _lower_bound(r0: Vector, v0: Vector, r1: Vector, v1: Vector, h: float, sense: float) -> float:
    """A lower bound on `sense` times the distance over one interval. A burn inside it bends the path off the chord."""
    drift = combine(1.0 / h, r1, -1.0 / h, r0)
    bend = 0.5 * h * (norm(subtract(v0, drift)) + norm(subtract(v1, drift)))
    # A pair that keeps its distance turns far off the chord, but the square of that distance hardly bends.
    square0 = dot(r0, r0)
    square1 = dot(r1, r1)
    growth = (square1 - square0) / h
    square_bend = 0.5 * h * (abs(2.0 * dot(r0, v0) - growth) + abs(2.0 * dot(r1, v1) - growth))
    square_bend += _RIPPLE * h * h * (dot(v0, v0) + dot(v1, v1))
    if sense < 0.0:
        return -min(max(norm(r0), norm(r1)) + bend, math.sqrt(max(square0, square1) + square_bend))
    u = nearest_on_chord(r0, r1)
    return max(norm(combine(1.0 - u, r0, u, r1)) - bend, math.sqrt(max(min(square0, square1) - square_bend, 0.0)))


@kernel
def _distance(first: Trajectories, a: int, second: Trajectories, b: int, t: float, scratch: Floats) -> float:
    state_at(first, a, t, False, scratch)
    position = vector(scratch, 0)
    state_at(second, b, t, False, scratch)
    return norm(subtract(position, vector(scratch, 0)))


@kernel
def _refine(
    first: Trajectories, a: int, second: Trajectories, b: int, low: float, high: float, sense: float
) -> tuple[float, float]:
    """Golden-section search of the dense output. Returns `sense` times the distance, and the time."""
    scratch = np.empty(6)
    best = sense * _distance(first, a, second, b, low, scratch)
    best_s = low
    at_end = sense * _distance(first, a, second, b, high, scratch)
    if at_end < best:
        best = at_end
        best_s = high
    inner = low + GOLDEN * (high - low)
    value = sense * _distance(first, a, second, b, inner, scratch)
    while abs(high - low) > _PRECISION_S:
        probe = high + GOLDEN * (low - high)
        probed = sense * _distance(first, a, second, b, probe, scratch)
        if probed < value:
            high = inner
            inner = probe
            value = probed
        else:
            low = high
            high = probe
    return (value, inner) if value < best else (best, best_s)


@kernel
def _search(
    first: Trajectories, a: int, second: Trajectories, b: int, low: float, end: float, sense: float
) -> tuple[float, float]:
    """Refine the extreme within one interval, from node to node, since a burn can make a second minimum."""
    best = math.inf
    best_s = low
    while True:
        high = min(end, next_node(first, a, low), next_node(second, b, low))
        value, t = _refine(first, a, second, b, low, high, sense)
        if value < best:
            best = value
            best_s = t
        low = high
        if low >= end:
            return best, best_s


@kernel
def _next_in_reach(
    times: Floats, states: Floats, other_states: Floats, first: int, last: int, sense: float, threshold: float
) -> int:
    """Skip the intervals in which the pair is too slow to pass `threshold`.

    It runs on every sample, so it avoids square roots.
    """
    for k in range(first, last + 1):
        r = _relative(states, other_states, k, 0)
        v0 = _relative(states, other_states, k, 3)
        v1 = _relative(states, other_states, k + 1, 3)
        reach2 = 2.0 * (times[k + 1] - times[k]) ** 2 * (dot(v0, v0) + dot(v1, v1))
        # (a + b)² ≤ 1.25 a² + 5 b², whatever a and b are.
        shorter2, longer2 = (threshold * threshold, dot(r, r)) if sense > 0.0 else (dot(r, r), threshold * threshold)
        if not longer2 > 1.25 * shorter2 + 5.0 * reach2 or threshold == math.inf:
            return k
    return last + 1


@kernel
def _scan_pair(
    times: Floats,
    first: Sampled,
    a: int,
    second: Sampled,
    b: int,
    span: tuple[float, float],
    sense: float,
    threshold: float,
) -> tuple[float, float]:
    """The least of `sense` × distance over the span, and its time; or infinity, if that is not below `threshold`."""
    best = (math.inf, span[0])
    states = first.states[a]
    other_states = second.states[b]
    k = interval(times, span[0], True)
    last = interval(times, span[1], False)
    k = min(k, last)
    while True:
        k = _next_in_reach(times, states, other_states, k, last, sense, threshold)
        if k > last:
            return best
        r0 = _relative(states, other_states, k, 0)
        v0 = _relative(states, other_states, k, 3)
        r1 = _relative(states, other_states, k + 1, 0)
        v1 = _relative(states, other_states, k + 1, 3)
        if _lower_bound(r0, v0, r1, v1, times[k + 1] - times[k], sense) < threshold:
            low = max(times[k], span[0])
            high = min(times[k + 1], span[1])
            value, t = _search(first.paths, a, second.paths, b, low, high, sense)
            if value < threshold:
                best = value, t
                threshold = value
        k += 1


@kernel
def _best_sample(
    times: Floats, states: Floats, other_states: Floats, pairs: Ints, spans: Floats, sense: float
) -> float:
    """A value that the overall extreme is known to reach, from a few samples of every pair."""
    best = math.inf
    for row in range(len(pairs)):
        path = states[pairs[row, 0]]
        other_path = other_states[pairs[row, 1]]
        for k in range(
            interval(times, spans[row, 0], False) + 1, interval(times, spans[row, 1], True) + 1, _RECORD_STRIDE
        ):
            best = min(best, sense * norm(_relative(path, other_path, k, 0)))
    return best


@kernel
def extreme_approaches(
    times: Floats, first: Sampled, second: Sampled, pairs: Ints, spans: Floats, sense: float, limit_m: float
) -> Floats:
    """The time and distance of each pair's `CLOSEST` or `FARTHEST` approach within its span.

    Pair p is satellite pairs[p, 0] of `first` and pairs[p, 1] of `second`. The pairs that pass `limit_m`, and the
    most extreme of all, are always found. Others may be skipped, and then have a distance of `sense` times infinity.
    """
    found = np.empty((len(pairs), 2))
    record = _best_sample(times, first.states, second.states, pairs, spans, sense) + _RECORD_SLACK_M
    for row in range(len(pairs)):
        span = spans[row, 0], spans[row, 1]
        value, t = _scan_pair(
            times, first, pairs[row, 0], second, pairs[row, 1], span, sense, max(sense * limit_m, record)
        )
        found[row, 0] = t
        found[row, 1] = sense * value
        record = min(record, value)
    return found


def clearances_m(positions: Floats, sights: Floats) -> Floats:
    """How near each line of sight, from a position to its end, comes to the Earth's centre."""
    along = -np.einsum("ti,ti->t", positions, sights) / np.einsum("ti,ti->t", sights, sights).clip(1e-12)
    return np.asarray(np.linalg.norm(positions + along.clip(0, 1)[:, None] * sights, axis=1))
