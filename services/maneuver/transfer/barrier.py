"""Least total Δv with a cap on each burn, by Newton's method on a log-barrier dual.

    minimise Σ wₖ ‖uₖ‖   subject to   ‖uₖ‖ ≤ cₖ,   Σ ‖uₖ‖ ≤ a budget in each group,   and rows  gⱼ · Σ Bₖᵀuₖ = bⱼ

Given the duals, each burn points along its primer vector and its size has a closed form, so Newton's system has only a
row for each constraint. Every row sums the six effects over a run of consecutive candidates. The ends of those runs cut
the candidates into segments, and the work for each candidate does not grow with the number of rows.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import inlined_kernel, kernel
from astro.vectors import combine, dot, put_at, vector_at

_ROUNDING = 1e-5  # added to a primer's square, so that its length is smooth through zero
_MOST_STEPS = 60
# A step that made a burn grow more would end against the barrier, and Newton's method would crawl along it.
_MOST_GROWTH = 4.0
# The share of a group's curvature that comes from its burns, below which it is too far from its budget to count.
_SLACK_GROUP = 1e-4

# The line search. It is inexact, since a probe costs nearly as much as a new Newton step.
_MOST_PROBES = 30
_TO_BOUNDARY = 0.95  # the share of the way to a dual's bound that one step may go
_MOST_SLOPE_LEFT = 0.5  # of the first slope, for a step to be long enough
_MOST_SLOPE_REVERSED = 0.2  # for it to be short enough
_NARROW_BRACKET = 1.7  # the ratio of its ends, at which the lower is taken
_EXPANSION = 3.0
_BACKTRACKING = 0.6


class Candidates(NamedTuple):
    """The candidate burns, in time order."""

    inputs: Floats  # [candidate, axis, effect]
    weights: Floats
    caps: Floats
    segments: Ints
    groups: Ints


class Rows(NamedTuple):
    """The constraints. Row j covers segments `firsts[j]` to before `lasts[j]`; its dual is in (`lowest`, `highest`)."""

    gradients: Floats
    firsts: Ints
    lasts: Ints
    demands: Floats
    lowest: Floats
    highest: Floats
    budgets: Floats  # of the groups, or empty
    segments: int


@kernel
def _size(gain: float, cap: float, barrier: float) -> float:
    """The size that maximises gain × size + barrier × (log size + log (cap − size))."""
    pull = abs(gain) * cap
    nearer_end = 2.0 * barrier * cap / (2.0 * barrier + pull + math.sqrt(4.0 * barrier * barrier + pull * pull))
    return cap - nearer_end if gain > 0.0 else nearer_end


@kernel
def primer_vectors(candidates: Candidates, rows: Rows, duals: Floats) -> Floats:
    costates = np.zeros((rows.segments, 6))
    primers = np.empty((len(candidates.caps), 3))
    for row in range(len(rows.demands)):
        for segment in range(rows.firsts[row], rows.lasts[row]):
            for effect in range(6):
                costates[segment, effect] += duals[row] * rows.gradients[row, effect]
    for k in range(len(candidates.caps)):
        x = y = z = 0.0
        for effect in range(6):
            costate = costates[candidates.segments[k], effect]
            x += costate * candidates.inputs[k, 0, effect]
            y += costate * candidates.inputs[k, 1, effect]
            z += costate * candidates.inputs[k, 2, effect]
        put_at(primers, k, 0, (x, y, z))
    return primers


@kernel
def _group_duals(candidates: Candidates, rows: Rows, duals: Floats) -> Floats:
    """For each candidate, the dual of its group's budget. In `duals`, the groups' come after the rows'.

    A call for each candidate would spend most of the solver's time counting references to these tuples' arrays.
    """
    by_candidate = np.zeros(len(candidates.caps))
    if len(rows.budgets):
        for k in range(len(by_candidate)):
            by_candidate[k] = duals[len(rows.demands) + candidates.groups[k]]
    return by_candidate


@kernel
def burns_for(candidates: Candidates, rows: Rows, duals: Floats, barrier: float) -> tuple[Floats, Floats]:
    """The burns, and by how much each one's primer exceeds its price."""
    burns = primer_vectors(candidates, rows, duals)
    gains = np.empty(len(candidates.caps))
    group_duals = _group_duals(candidates, rows, duals)
    for k in range(len(candidates.caps)):
        length = math.sqrt(dot(vector_at(burns, k, 0), vector_at(burns, k, 0)) + _ROUNDING)
        gains[k] = length - candidates.weights[k] - group_duals[k]
        share = _size(gains[k], candidates.caps[k], barrier) / length
        for axis in range(3):
            burns[k, axis] *= share
    return burns, gains


@inlined_kernel
def _add_curvature(
    inputs: Floats, k: int, effect: Floats, turning: float, growing: float, total: Floats, at: int
) -> None:
    """Add to `total[at]` the lower triangle of the derivative of a burn's effect with respect to the costate.

    The burn turns with the primer, and grows along it.
    """
    for i in range(6):
        x, y, z = turning * inputs[k, 0, i], turning * inputs[k, 1, i], turning * inputs[k, 2, i]
        along = (growing - turning) * effect[i]
        for j in range(i + 1):
            total[at, i, j] += x * inputs[k, 0, j] + y * inputs[k, 1, j] + z * inputs[k, 2, j] + along * effect[j]


@inlined_kernel
def _add_to_rows(rows: Rows, segment: int, effect: Floats, factor: float, totals: Floats) -> None:
    for row in range(len(rows.demands)):
        if rows.firsts[row] <= segment < rows.lasts[row]:
            for column in range(6):
                totals[row] += factor * rows.gradients[row, column] * effect[column]


@kernel
def _row_curvatures(rows: Rows, by_segment: Floats) -> Floats:
    count = len(rows.demands)
    matrix = np.zeros((count, count))
    sums = np.zeros((rows.segments + 1, 6))
    for row in range(count):
        for segment in range(rows.segments):
            for i in range(6):
                total = sums[segment, i]
                if rows.firsts[row] <= segment < rows.lasts[row]:
                    for j in range(6):
                        total += by_segment[segment, max(i, j), min(i, j)] * rows.gradients[row, j]
                sums[segment + 1, i] = total
        for other in range(row + 1):
            for i in range(6):
                matrix[row, other] += rows.gradients[other, i] * (
                    sums[rows.lasts[other], i] - sums[rows.firsts[other], i]
                )
    return matrix


@kernel
def _solve_lower(matrix: Floats, values: Floats) -> None:
    """Solve in place by Cholesky's method, from the lower triangle. A row that depends on the others gets no step."""
    for i in range(len(values)):
        diagonal = matrix[i, i]
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total / matrix[j, j] if j < i else math.sqrt(max(total, 1e-14 * diagonal))
        for k in range(i):
            values[i] -= matrix[i, k] * values[k]
        values[i] /= matrix[i, i]
    for i in range(len(values) - 1, -1, -1):
        for k in range(i + 1, len(values)):
            values[i] -= matrix[k, i] * values[k]
        values[i] /= matrix[i, i]


@inlined_kernel
def _barrier_terms(rows: Rows, duals: Floats, index: int, barrier: float) -> tuple[float, float]:
    """The slope and the curvature of the dual function in one dual, leaving aside the burns."""
    count = len(rows.demands)
    if index >= count:
        return barrier / duals[index] - rows.budgets[index - count], barrier / duals[index] ** 2
    below = 1.0 / (duals[index] - rows.lowest[index])
    above = 1.0 / (rows.highest[index] - duals[index])
    return rows.demands[index] + barrier * (below - above), barrier * (below * below + above * above)


@kernel
def _newton_step(
    candidates: Candidates, rows: Rows, duals: Floats, primers: Floats, barrier: float, earlier: float, sizes: Floats
) -> tuple[Floats, float]:
    """The step and its slope. With the curvature at an `earlier` barrier, it follows the central path's tangent.

    It fills in the burns' `sizes` at that earlier barrier.
    """
    count = len(rows.demands)
    groups = len(rows.budgets)
    slopes = np.empty(len(duals))
    curvatures = np.empty(len(duals))
    for index in range(len(duals)):
        slopes[index] = _barrier_terms(rows, duals, index, barrier)[0]
        curvatures[index] = _barrier_terms(rows, duals, index, earlier)[1]
    by_segment = np.zeros((rows.segments, 6, 6))
    couplings = np.zeros((groups, count))
    effect = np.empty(6)
    delivered = np.zeros(6)
    coupled = np.zeros(6)
    group_duals = _group_duals(candidates, rows, duals)
    grown = 0.0
    for k in range(len(candidates.caps)):
        primer = vector_at(primers, k, 0)
        segment = candidates.segments[k]
        cap = candidates.caps[k]
        length = math.sqrt(dot(primer, primer) + _ROUNDING)
        gain = length - candidates.weights[k] - group_duals[k]
        size = _size(gain, cap, barrier)
        before = size if earlier == barrier else _size(gain, cap, earlier)
        sizes[k] = before
        left = max(cap - before, 1e-15 * cap)
        growing = (before * left) ** 2 / (earlier * (before * before + left * left))
        for i in range(6):
            effect[i] = (
                dot(primer, (candidates.inputs[k, 0, i], candidates.inputs[k, 1, i], candidates.inputs[k, 2, i]))
                / length
            )
            delivered[i] += size * effect[i]
            coupled[i] += growing * effect[i]
        _add_curvature(candidates.inputs, k, effect, before / length, growing, by_segment, segment)
        if groups:
            slopes[count + candidates.groups[k]] += size
            curvatures[count + candidates.groups[k]] += growing
            grown += growing
        segment_ends = k + 1 == len(candidates.caps) or candidates.segments[k + 1] != segment
        if groups and (segment_ends or candidates.groups[k + 1] != candidates.groups[k]):
            if grown > _SLACK_GROUP * curvatures[count + candidates.groups[k]]:
                _add_to_rows(rows, segment, coupled, 1.0, couplings[candidates.groups[k]])
            coupled.fill(0.0)
            grown = 0.0
        if segment_ends:
            _add_to_rows(rows, segment, delivered, -1.0, slopes)
            delivered.fill(0.0)
    return _eliminate_groups(_row_curvatures(rows, by_segment), couplings, curvatures, slopes)


@kernel
def _eliminate_groups(matrix: Floats, couplings: Floats, curvatures: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Solve Newton's system, first eliminating the groups' duals, whose block is diagonal. Returns step and slope."""
    count = len(matrix)
    step = slopes.copy()
    for row in range(count):
        matrix[row, row] += curvatures[row]
    for group in range(len(couplings)):
        if not couplings[group].any():
            continue
        for row in range(count):
            share = couplings[group, row] / curvatures[count + group]
            step[row] += share * slopes[count + group]
            for other in range(row + 1):
                matrix[row, other] -= share * couplings[group, other]
    _solve_lower(matrix, step[:count])
    for group in range(len(couplings)):
        for row in range(count):
            step[count + group] += couplings[group, row] * step[row]
        step[count + group] /= curvatures[count + group]
    slope = 0.0
    for index in range(len(step)):
        slope += step[index] * slopes[index]
    return step, slope


@kernel
def _slope_at(
    candidates: Candidates, rows: Rows, trial: Floats, step: Floats, primers: Floats, turns: Floats, t: float,
    barrier: float, sizes: Floats,
) -> float:  # fmt: skip
    """The dual function's slope along a step at the `trial` duals, `t` steps on; −∞ if a burn grows too much."""
    slope = 0.0
    for index in range(len(step)):
        slope += step[index] * _barrier_terms(rows, trial, index, barrier)[0]
    group_duals = _group_duals(candidates, rows, trial)
    group_steps = _group_duals(candidates, rows, step)
    for k in range(len(candidates.caps)):
        turn = vector_at(turns, k, 0)
        primer = combine(1.0, vector_at(primers, k, 0), t, turn)
        length = math.sqrt(dot(primer, primer) + _ROUNDING)
        size = _size(length - candidates.weights[k] - group_duals[k], candidates.caps[k], barrier)
        if size > _MOST_GROWTH * sizes[k]:
            return -math.inf
        slope -= size * (dot(primer, turn) / length - group_steps[k])
    return slope


@kernel
def _steps_to_bound(rows: Rows, duals: Floats, step: Floats) -> float:
    """How many steps the duals can take before one meets its bound."""
    room = math.inf
    count = len(rows.demands)
    for index in range(len(step)):
        if step[index] < 0.0:
            room = min(room, ((rows.lowest[index] if index < count else 0.0) - duals[index]) / step[index])
        elif step[index] > 0.0 and index < count:
            room = min(room, (rows.highest[index] - duals[index]) / step[index])
    return room


@kernel
def _line_search(
    candidates: Candidates,
    rows: Rows,
    duals: Floats,
    primers: Floats,
    step: Floats,
    slope: float,
    barrier: float,
    sizes: Floats,
) -> None:
    """Move the duals along a step to where the slope has mostly gone."""
    turns = primer_vectors(candidates, rows, step)
    trial = np.empty(len(duals))
    farthest = _TO_BOUNDARY * _steps_to_bound(rows, duals, step)
    low = 0.0
    high = math.inf
    t = min(1.0, farthest)
    for _ in range(_MOST_PROBES):
        for index in range(len(duals)):
            trial[index] = duals[index] + t * step[index]
        left = _slope_at(candidates, rows, trial, step, primers, turns, t, barrier, sizes)
        flat_enough = -_MOST_SLOPE_REVERSED * slope <= left <= _MOST_SLOPE_LEFT * slope
        if flat_enough or (left > 0.0 and (t == farthest or high < _NARROW_BRACKET * t)):
            low = t
            break
        if left > 0.0:
            low = t
        else:
            high = t
        if high == math.inf:
            t = min(_EXPANSION * t, farthest)
        elif low > 0.0:
            t = 0.5 * (low + high)
        else:
            t = _BACKTRACKING * high
    for index in range(len(duals)):
        duals[index] += low * step[index]
    for k in range(len(primers)):
        put_at(primers, k, 0, combine(1.0, vector_at(primers, k, 0), low, vector_at(turns, k, 0)))


@kernel
def centre(candidates: Candidates, rows: Rows, duals: Floats, barrier: float, earlier: float, tolerance: float) -> int:
    """Move the duals from the central path at the `earlier` barrier to that at this one. Returns the steps taken."""
    primers = primer_vectors(candidates, rows, duals)
    sizes = np.empty(len(candidates.caps))
    for count in range(_MOST_STEPS):
        step, slope = _newton_step(candidates, rows, duals, primers, barrier, earlier if count == 0 else barrier, sizes)
        if not slope > 0.0:
            return count
        _line_search(candidates, rows, duals, primers, step, slope, barrier, sizes)
        if slope < tolerance * barrier and count > 0:
            return count
    return _MOST_STEPS
