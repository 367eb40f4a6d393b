"""The closest approach of any path between two flown ones, with its errors, to each of some other satellites.

The paths between are taken as evenly spaced in coordinates that curve with the orbit, as is the error ellipsoid.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.propagation.trajectory import interval, state_at
from astro.relative.approaches import GOLDEN, Sampled, nearest_on_chord
from astro.risk.clearance import Ellipsoid, blended, ellipsoid_sum, least_changing_clearance, semi_axis_bound
from astro.vectors import Vector, combine, cross, dot, norm, subtract, unit, vector

# The columns of a result: a bound below the distance, by how much that allows for the paths' bowing, when it is, and
# the share of the way from one path to the other.
LEAST, SAG, TIME, SHARE = range(4)
Row = tuple[float, float, float, float]
_TIME_RESOLUTION_S = 0.01


class Sweep(NamedTuple):
    """The family of paths between satellite `lane` of `flown` and the next one. All arrays are at `times_s`."""

    times_s: Floats
    flown: Sampled
    lane: int
    shapes: Floats  # [either path, time, 3, 3]: of their errors in RTN, or [2, 1, 3, 3] of zeros
    turn_rad: float  # of the orbit, between the two
    swing_m: float  # the size of the oscillation by which they differ


@kernel
def _curvilinear(position: Vector, about: Floats) -> Vector:
    r = vector(about, 0)
    normal = unit(cross(r, vector(about, 3)))
    angle = math.atan2(dot(cross(r, position), normal), dot(r, position))
    return norm(position) - norm(r), angle * math.sqrt(norm(position) * norm(r)), dot(position, normal)


@kernel
def _sag_m(sweep: Sweep, chord_m: float, radius_m: float) -> float:
    """A bound on how far a turning thrust and the orbit's curvature bow the paths between. It is over twice the bow."""
    return (chord_m + sweep.swing_m) * (sweep.turn_rad / 4.0 + chord_m / (8.0 * radius_m))


@kernel
def _shape(sweep: Sweep, side: int, other_shapes: Floats, k: int) -> Ellipsoid:
    row = min(k, len(other_shapes) - 1)
    return ellipsoid_sum(sweep.shapes[side, row], other_shapes[row])


@kernel
def _clearance_at(sweep: Sweep, others: Sampled, other: int, other_shapes: Floats, t: float, scratch: Floats) -> Row:
    state_at(others.paths, other, t, False, scratch[2])
    state_at(sweep.flown.paths, sweep.lane, t, False, scratch[0])
    state_at(sweep.flown.paths, sweep.lane + 1, t, False, scratch[1])
    start = _curvilinear(vector(scratch[0], 0), scratch[2])
    end = _curvilinear(vector(scratch[1], 0), scratch[2])
    k = interval(sweep.times_s, t, False)
    elapsed = (t - sweep.times_s[k]) / (sweep.times_s[k + 1] - sweep.times_s[k])
    first = blended(elapsed, _shape(sweep, 0, other_shapes, k), _shape(sweep, 0, other_shapes, k + 1))
    last = blended(elapsed, _shape(sweep, 1, other_shapes, k), _shape(sweep, 1, other_shapes, k + 1))
    distance_m, share = least_changing_clearance(start, end, first, last)
    sag_m = _sag_m(sweep, norm(subtract(end, start)), norm(vector(scratch[2], 0)))
    return distance_m - sag_m, sag_m, t, share


@kernel
def _bounds(sweep: Sweep, states: Floats, other_shapes: Floats, k: int) -> tuple[float, float]:
    """At one sample: a quick bound below the distance, and how far that can fall before the next or since the last."""
    first_state = sweep.flown.states[sweep.lane, k]
    second_state = sweep.flown.states[sweep.lane + 1, k]
    r, v = vector(states[k], 0), vector(states[k], 3)
    start, end = subtract(vector(first_state, 0), r), subtract(vector(second_state, 0), r)
    share = nearest_on_chord(start, end)
    chord_m = norm(subtract(end, start))
    errors_m = max(
        semi_axis_bound(_shape(sweep, 0, other_shapes, k)), semi_axis_bound(_shape(sweep, 1, other_shapes, k))
    )
    least_m = norm(combine(1.0 - share, start, share, end)) - errors_m - 2.0 * _sag_m(sweep, chord_m, norm(r))
    speed = max(norm(subtract(vector(first_state, 3), v)), norm(subtract(vector(second_state, 3), v)))
    step_s = (sweep.times_s[min(k + 1, len(sweep.times_s) - 1)] - sweep.times_s[max(k - 1, 0)]) / 2.0
    return least_m, 2.0 * step_s * (speed + errors_m * norm(v) / norm(r))


@kernel
def _golden_section(
    sweep: Sweep, others: Sampled, other: int, other_shapes: Floats, low: float, high: float, scratch: Floats
) -> Row:
    best = _clearance_at(sweep, others, other, other_shapes, low + GOLDEN * (high - low), scratch)
    while abs(high - low) > _TIME_RESOLUTION_S:
        probe = _clearance_at(sweep, others, other, other_shapes, high + GOLDEN * (low - high), scratch)
        if probe[LEAST] < best[LEAST]:
            high = best[TIME]
            best = probe
        else:
            low, high = high, probe[TIME]
    return best


@kernel
def closest_approaches(sweep: Sweep, others: Sampled, shapes: Floats, spans: Floats, threshold_m: float) -> Floats:
    """A row for each other satellite, within its span. Its distance is infinite if it is not below `threshold_m`.

    `others.states` and `shapes`, of their errors, are at the sweep's times.
    """
    found = np.full((len(spans), 4), math.inf)
    scratch = np.empty((3, 6))
    times = np.empty(len(sweep.times_s))
    distances = np.empty(len(sweep.times_s))
    max_drops = np.empty(len(sweep.times_s))
    for other in range(len(spans)):
        if not spans[other, 0] < spans[other, 1]:
            continue
        first = interval(sweep.times_s, spans[other, 0], True)
        last = interval(sweep.times_s, spans[other, 1], False) + 1
        best = threshold_m, 0.0, 0.0, 0.0
        for k in range(first, last + 1):
            times[k] = min(max(sweep.times_s[k], spans[other, 0]), spans[other, 1])
            distances[k], max_drops[k] = _bounds(sweep, others.states[other], shapes[other], k)
            if distances[k] - max_drops[k] < best[LEAST]:
                sample = _clearance_at(sweep, others, other, shapes[other], times[k], scratch)
                distances[k] = sample[LEAST]
                best = sample if sample[LEAST] < best[LEAST] else best
            else:
                distances[k] = math.inf
        for k in range(first, last + 1):
            before, after = max(k - 1, first), min(k + 1, last)
            if distances[k] <= min(distances[before], distances[after]) and distances[k] - max_drops[k] < best[LEAST]:
                for neighbour in (before, after):
                    sample = _golden_section(sweep, others, other, shapes[other], times[k], times[neighbour], scratch)
                    best = sample if sample[LEAST] < best[LEAST] else best
        if best[LEAST] < threshold_m:
            for column in range(4):
                found[other, column] = best[column]
    return found
