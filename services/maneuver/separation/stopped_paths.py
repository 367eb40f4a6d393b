"""Passive safety in the linear model: the paths of a module whose burn stops, and where they come too near.

A burn that stops part-way leaves the module between where it would be with none of it and with all. If both lie
beyond one plane, so does every path between, and that is what the search asks for.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.spacecraft import START, burn_ends, no_burns
from astro.propagation.trajectory import interval
from astro.relative.approaches import nearest_on_chord
from astro.risk.clearance import Ellipsoid, clearance_along, ellipsoid_sum, least_clearance, semi_axis_bound
from astro.vectors import Vector, combine, norm, put, scale, subtract, vector_at
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.definition import Problem
from services.maneuver.separation.conflicts import COLUMNS, DIRECTION_X, DISTANCE, OTHER, STOP, TIME

_MOST_ROWS = 512  # of one scan; later conflicts are found once these are cleared
_FAR_THRESHOLDS = 3.0  # beyond this many thresholds, the error ellipsoid is taken as a sphere, which is quicker


class Branches(NamedTuple):
    """For each burn, a module's paths if it stops just before and just after it, from sample `firsts[burn]` on."""

    spans_s: Floats  # [burn, 2]: over which they must keep their distance
    until_s: Floats  # [burn, before or after]: each path has the burns that start before then
    firsts: Ints
    positions: Floats  # [burn, before or after, sample, 3]


NO_BRANCHES = Branches(np.empty((0, 2)), np.empty((0, 2)), np.empty(0, dtype=np.int64), np.empty((0, 2, 0, 3)))


def _sum_before(burns: Floats, effects: Floats, times_s: Floats) -> Floats:
    """The total effect of the burns, in time order, that start before each time."""
    return np.asarray(np.vstack([np.zeros(6), effects.cumsum(axis=0)])[np.searchsorted(burns[:, START], times_s)])


def stopped_paths(problem: Problem, index: int, model: LinearModel, burns: Floats, effects: Floats) -> Branches:
    """Predict a module's branches at each planned and committed burn.

    The linear model's path includes the committed burns, so a missed one is modelled by subtracting its effect.
    """
    committed = problem.fleet[index].burns
    times_s = model.times_s
    committed = committed[(committed[:, START] >= 0) & (committed[:, START] < problem.horizon_s)]
    all_burns = np.concatenate([burns, committed])
    all_burns = all_burns[np.argsort(all_burns[:, START])]
    if not len(all_burns):
        return NO_BRANCHES
    spans_s = np.column_stack(
        [all_burns[:, START], np.minimum(burn_ends(all_burns) + problem.after_s, problem.horizon_s)]
    )
    until_s = np.column_stack([all_burns[:, START], np.append(all_burns[1:, START], math.inf)])
    firsts = np.searchsorted(times_s, spans_s[:, 0], side="right") - 1
    width = int((np.searchsorted(times_s, spans_s[:, 1]) - firsts).max()) + 2
    samples = (firsts[:, None] + np.arange(width)).clip(0, len(times_s) - 1)[:, None].repeat(2, axis=1)
    # From a stop on, the effects stand at those of the burns before it, less the committed ones that are missed.
    totals = model.running_effects(no_burns(), np.empty((0, 6)))[samples]
    totals += _sum_before(burns, effects, until_s)[:, :, None]
    if len(committed):
        committed_effects = model.effects(committed)
        totals += _sum_before(committed, committed_effects, until_s)[:, :, None]
        totals -= model.running_effects(committed, committed_effects, less_flown=False)[samples]
    positions = model.displaced_by(samples.ravel(), totals.reshape(-1, 6))
    return Branches(spans_s, until_s, firsts, positions.reshape(len(all_burns), 2, width, 3))


class _Pair(NamedTuple):
    branches: Branches
    path: Floats  # the other's
    shapes: Floats  # [sample, 3, 3]: the shapes of both modules' errors in GCRF, or one of zeros
    other_shapes: Floats


@kernel
def _offset(pair: _Pair, burn: int, side: int, k: int) -> Vector:
    return subtract(
        vector_at(pair.branches.positions[burn, side], k - pair.branches.firsts[burn], 0), vector_at(pair.path, k, 0)
    )


@kernel
def _shape(pair: _Pair, k: int) -> Ellipsoid:
    row = min(k, len(pair.shapes) - 1)
    return ellipsoid_sum(pair.shapes[row], pair.other_shapes[row])


@kernel
def _nearest(pair: _Pair, burn: int, k: int, threshold_m: float) -> tuple[float, Vector]:
    """The least clearance, and its direction, at sample k between the other path and any stop during a burn."""
    start = _offset(pair, burn, 0, k)
    end = _offset(pair, burn, 1, k)
    shape = _shape(pair, k)
    share = nearest_on_chord(start, end)
    centre = combine(1.0 - share, start, share, end)
    if norm(centre) - semi_axis_bound(shape) > _FAR_THRESHOLDS * threshold_m:
        return norm(centre) - semi_axis_bound(shape), scale(1.0 / norm(centre), centre)
    return least_clearance(start, end, shape)


@kernel
def _between(before: tuple[float, Vector], after: tuple[float, Vector]) -> tuple[float, float, Vector]:
    """The least distance from one sample to the next, the share of the way at which it is, and its direction."""
    start = scale(before[0], before[1])
    end = scale(after[0], after[1])
    share = nearest_on_chord(start, end)
    point = combine(1.0 - share, start, share, end)
    if min(before[0], after[0]) > 0.0 and norm(point) > 0.0:
        return norm(point), share, scale(1.0 / norm(point), point)
    return (before[0], 0.0, before[1]) if before[0] < after[0] else (after[0], 1.0, after[1])


@kernel
def _scan_burn(
    times: Floats, pair: _Pair, burn: int, from_s: float, threshold_m: float, found: Floats, count: int
) -> int:
    """Add two rows for the deepest point of each stretch under the threshold, and return the new count."""
    first_s = max(from_s, pair.branches.spans_s[burn, 0])
    last_s = pair.branches.spans_s[burn, 1]
    if not first_s < last_s:
        return count
    first = interval(times, first_s, True)
    deepest_m = math.inf
    after = _nearest(pair, burn, first, threshold_m)
    for k in range(first, interval(times, last_s, False) + 1):
        before = after
        after = _nearest(pair, burn, k + 1, threshold_m)
        distance_m, share, normal = _between(before, after)
        if distance_m >= threshold_m:
            deepest_m = math.inf
        elif distance_m < deepest_m and (deepest_m < math.inf or count < len(found)):
            if deepest_m == math.inf:
                count += 2
            deepest_m = distance_m
            time_s = times[k] + share * (times[k + 1] - times[k])
            for side in range(2):
                offset = combine(1.0 - share, _offset(pair, burn, side, k), share, _offset(pair, burn, side, k + 1))
                row = found[count - 2 + side]
                row[TIME] = min(max(time_s, first_s), last_s)
                row[DISTANCE] = clearance_along(normal, offset, _shape(pair, k + round(share)))
                put(row, DIRECTION_X, normal)
                row[STOP] = pair.branches.until_s[burn, side]
    return count


@kernel
def scan_branches(
    times: Floats,
    branches: Branches,
    shapes: Floats,
    others: Floats,
    other_shapes: Floats,
    from_s: Floats,
    thresholds_m: Floats,
) -> Floats:
    """Scan a module's branches against other paths, with the distances reduced by the error ellipsoids.

    The rows are those of `conflicts.scan`, with the branch's `until_s` in the STOP column.
    """
    found = np.empty((_MOST_ROWS, COLUMNS))
    count = 0
    for other in range(len(from_s)):
        before = count
        pair = _Pair(branches, others[other], shapes, other_shapes[other])
        for burn in range(len(branches.firsts)):
            count = _scan_burn(times, pair, burn, from_s[other], thresholds_m[other], found, count)
        for row in range(before, count):
            found[row, OTHER] = other
    return found[:count]
