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
from astro.compiled import kernel
from astro.vectors import cells, combine, dot, set_cells

_ROUNDING = 1e-5  # added to a primer's square, so that its length is smooth through zero
_MOST_STEPS, _MOST_PROBES = 60, 30
# A step that made a burn grow more would end against the barrier, and Newton's method would crawl along it.
_MOST_GROWTH = 4.0
_SLACK_GROUP = (
    1e-4  # the share of its curvature from its burns, below which a group is too far from its budget to count
)


class Candidates(NamedTuple):
    """In time order."""

    inputs: Floats  # [candidate, axis, effect]
    weights: Floats
    caps: Floats
    segments: Ints
    groups: Ints


class Rows(NamedTuple):
    """Row j runs from segment `firsts[j]` to before `lasts[j]`. Its dual lies between its two prices."""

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
def primer_vectors(own: Candidates, rows: Rows, duals: Floats) -> Floats:
    costates, primers = np.zeros((rows.segments, 6)), np.empty((len(own.caps), 3))
    for row in range(len(rows.demands)):
        for segment in range(rows.firsts[row], rows.lasts[row]):
            for effect in range(6):
                costates[segment, effect] += duals[row] * rows.gradients[row, effect]
    for k in range(len(own.caps)):
        x = y = z = 0.0
        for effect in range(6):
            costate = costates[own.segments[k], effect]
            x += costate * own.inputs[k, 0, effect]
            y += costate * own.inputs[k, 1, effect]
            z += costate * own.inputs[k, 2, effect]
        set_cells(primers, k, 0, (x, y, z))
    return primers


@kernel
def _toll(own: Candidates, rows: Rows, duals: Floats, k: int) -> float:
    """The dual of a candidate's group. Those follow the rows' duals."""
    return float(duals[len(rows.demands) + own.groups[k]]) if len(rows.budgets) else 0.0


@kernel
def burns_for(own: Candidates, rows: Rows, duals: Floats, barrier: float) -> tuple[Floats, Floats]:
    """The burns, and by how much each one's primer exceeds its price."""
    burns, gains = primer_vectors(own, rows, duals), np.empty(len(own.caps))
    for k in range(len(own.caps)):
        length = math.sqrt(dot(cells(burns, k, 0), cells(burns, k, 0)) + _ROUNDING)
        gains[k] = length - own.weights[k] - _toll(own, rows, duals, k)
        share = _size(gains[k], own.caps[k], barrier) / length
        for axis in range(3):
            burns[k, axis] *= share
    return burns, gains


@kernel
def _add_curvature(
    inputs: Floats, k: int, effect: Floats, turning: float, growing: float, total: Floats, at: int
) -> None:
    """The lower triangle of how a burn's effect answers the costate: it turns with the primer, and grows along it."""
    for i in range(6):
        x, y, z = turning * inputs[k, 0, i], turning * inputs[k, 1, i], turning * inputs[k, 2, i]
        along = (growing - turning) * effect[i]
        for j in range(i + 1):
            total[at, i, j] += x * inputs[k, 0, j] + y * inputs[k, 1, j] + z * inputs[k, 2, j] + along * effect[j]


@kernel
def _add_to_rows(rows: Rows, segment: int, effect: Floats, factor: float, totals: Floats) -> None:
    for row in range(len(rows.demands)):
        if rows.firsts[row] <= segment < rows.lasts[row]:
            for column in range(6):
                totals[row] += factor * rows.gradients[row, column] * effect[column]


@kernel
def _row_curvatures(rows: Rows, by_segment: Floats) -> Floats:
    count = len(rows.demands)
    matrix, sums = np.zeros((count, count)), np.zeros((rows.segments + 1, 6))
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


@kernel
def _own_terms(rows: Rows, duals: Floats, index: int, barrier: float) -> tuple[float, float]:
    """The slope and the curvature of the dual function in one dual, leaving aside the burns."""
    count = len(rows.demands)
    if index >= count:
        return barrier / duals[index] - rows.budgets[index - count], barrier / duals[index] ** 2
    below, above = 1.0 / (duals[index] - rows.lowest[index]), 1.0 / (rows.highest[index] - duals[index])
    return rows.demands[index] + barrier * (below - above), barrier * (below * below + above * above)


@kernel
def _newton_step(
    own: Candidates, rows: Rows, duals: Floats, primers: Floats, barrier: float, earlier: float, sizes: Floats
) -> tuple[Floats, float]:
    """The step and its slope. With the curvature at an `earlier` barrier, it follows the central path's tangent.

    It fills in the burns' `sizes` at that earlier barrier.
    """
    count, groups = len(rows.demands), len(rows.budgets)
    slopes, stiffness = np.empty(len(duals)), np.empty(len(duals))
    for index in range(len(duals)):
        slopes[index] = _own_terms(rows, duals, index, barrier)[0]
        stiffness[index] = _own_terms(rows, duals, index, earlier)[1]
    by_segment, couplings = np.zeros((rows.segments, 6, 6)), np.zeros((groups, count))
    effect, delivered, coupled = np.empty(6), np.zeros(6), np.zeros(6)
    grown = 0.0
    for k in range(len(own.caps)):
        primer, segment, cap = cells(primers, k, 0), own.segments[k], own.caps[k]
        length = math.sqrt(dot(primer, primer) + _ROUNDING)
        gain = length - own.weights[k] - _toll(own, rows, duals, k)
        size = _size(gain, cap, barrier)
        before = size if earlier == barrier else _size(gain, cap, earlier)
        sizes[k] = before
        left = max(cap - before, 1e-15 * cap)
        growing = (before * left) ** 2 / (earlier * (before * before + left * left))
        for i in range(6):
            effect[i] = dot(primer, (own.inputs[k, 0, i], own.inputs[k, 1, i], own.inputs[k, 2, i])) / length
            delivered[i] += size * effect[i]
            coupled[i] += growing * effect[i]
        _add_curvature(own.inputs, k, effect, before / length, growing, by_segment, segment)
        if groups:
            slopes[count + own.groups[k]] += size
            stiffness[count + own.groups[k]] += growing
            grown += growing
        segment_ends = k + 1 == len(own.caps) or own.segments[k + 1] != segment
        if groups and (segment_ends or own.groups[k + 1] != own.groups[k]):
            if grown > _SLACK_GROUP * stiffness[count + own.groups[k]]:
                _add_to_rows(rows, segment, coupled, 1.0, couplings[own.groups[k]])
            coupled.fill(0.0)
            grown = 0.0
        if segment_ends:
            _add_to_rows(rows, segment, delivered, -1.0, slopes)
            delivered.fill(0.0)
    return _eliminate_groups(_row_curvatures(rows, by_segment), couplings, stiffness, slopes)


@kernel
def _eliminate_groups(matrix: Floats, couplings: Floats, stiffness: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Groups do not touch each other, so their duals drop out of Newton's system."""
    count, step = len(matrix), slopes.copy()
    for row in range(count):
        matrix[row, row] += stiffness[row]
    for group in range(len(couplings)):
        for row in range(count if couplings[group].any() else 0):
            share = couplings[group, row] / stiffness[count + group]
            step[row] += share * slopes[count + group]
            for other in range(row + 1):
                matrix[row, other] -= share * couplings[group, other]
    _solve_lower(matrix, step[:count])
    for group in range(len(couplings)):
        for row in range(count):
            step[count + group] += couplings[group, row] * step[row]
        step[count + group] /= stiffness[count + group]
    slope = 0.0
    for index in range(len(step)):
        slope += step[index] * slopes[index]
    return step, slope


@kernel
def _slope_at(
    own: Candidates, rows: Rows, trial: Floats, step: Floats, primers: Floats, turns: Floats, t: float, barrier: float,
    sizes: Floats,
) -> float:  # fmt: skip
    """Of the dual function along a step, at the `trial` duals, which lie `t` steps on; −∞ if that is too far."""
    slope = 0.0
    for index in range(len(step)):
        slope += step[index] * _own_terms(rows, trial, index, barrier)[0]
    for k in range(len(own.caps)):
        turn = cells(turns, k, 0)
        primer = combine(1.0, cells(primers, k, 0), t, turn)
        length = math.sqrt(dot(primer, primer) + _ROUNDING)
        size = _size(length - own.weights[k] - _toll(own, rows, trial, k), own.caps[k], barrier)
        if size > _MOST_GROWTH * sizes[k]:
            return -math.inf
        slope -= size * (dot(primer, turn) / length - _toll(own, rows, step, k))
    return slope


@kernel
def _room(rows: Rows, duals: Floats, step: Floats) -> float:
    """How many steps the duals can take before one meets its bound."""
    room, count = math.inf, len(rows.demands)
    for index in range(len(step)):
        if step[index] < 0.0:
            room = min(room, ((rows.lowest[index] if index < count else 0.0) - duals[index]) / step[index])
        elif step[index] > 0.0 and index < count:
            room = min(room, (rows.highest[index] - duals[index]) / step[index])
    return room


@kernel
def _advance(
    own: Candidates,
    rows: Rows,
    duals: Floats,
    primers: Floats,
    step: Floats,
    slope: float,
    barrier: float,
    sizes: Floats,
) -> None:
    """Move the duals along a step to where the slope has mostly gone."""
    turns, trial, farthest = primer_vectors(own, rows, step), np.empty(len(duals)), 0.95 * _room(rows, duals, step)
    low, high, t = 0.0, math.inf, min(1.0, farthest)
    for _ in range(_MOST_PROBES):
        for index in range(len(duals)):
            trial[index] = duals[index] + t * step[index]
        left = _slope_at(own, rows, trial, step, primers, turns, t, barrier, sizes)
        if -0.2 * slope <= left <= 0.5 * slope or (left > 0.0 and (t == farthest or high < 1.7 * t)):
            low = t
            break
        low, high = (t, high) if left > 0.0 else (low, t)
        t = min(3.0 * t, farthest) if high == math.inf else (0.5 * (low + high) if low > 0.0 else 0.6 * high)
    for index in range(len(duals)):
        duals[index] += low * step[index]
    for k in range(len(primers)):
        set_cells(primers, k, 0, combine(1.0, cells(primers, k, 0), low, cells(turns, k, 0)))


@kernel
def centre(own: Candidates, rows: Rows, duals: Floats, barrier: float, earlier: float, tolerance: float) -> int:
    """Move the duals from the central path at the `earlier` barrier to that at this one. Returns the steps taken."""
    primers, sizes = primer_vectors(own, rows, duals), np.empty(len(own.caps))
    for count in range(_MOST_STEPS):
        step, slope = _newton_step(own, rows, duals, primers, barrier, earlier if count == 0 else barrier, sizes)
        if not slope > 0.0:
            return count
        _advance(own, rows, duals, primers, step, slope, barrier, sizes)
        if slope < tolerance * barrier and count > 0:
            return count
    return _MOST_STEPS
