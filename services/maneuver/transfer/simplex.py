"""Least total Δv under a few linear rows: a dense simplex that generates its own columns.

    minimise Σ wₖ ‖uₖ‖   subject to   Σ Aₖ uₖ = b

A column is a unit burn at one candidate time in one direction. With duals λ the best direction at time k is the
primer vector Aₖᵀλ, so each pivot enters the longest primer along itself. Every row also has two unit columns:
priced high they make a row soft, and a free negative one turns it into Σ Aₖ uₖ ≥ b.
"""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel

_UNIT_COLUMN = -1
_SMALLEST_PIVOT = 1e-9
_TIE_BREAK = 1e-13  # added to each amount, so that of two empty positions the larger, safer pivot is taken
_UNIT_TOLERANCE = 1e-3  # of the burns' tolerance: a dual must keep to its bounds more closely than a primer does
# A guard against cycling. A solution usually takes a few dozen pivots.
_MOST_PIVOTS = 200
_MOST_PIVOTS_PER_ROW = 60
_LENGTH = 3  # the row of `primers` after the three axes


@kernel
def _update_duals(costs: Floats, inverse: Floats, duals: Floats) -> None:
    for row in range(len(duals)):
        duals[row] = 0.0
    for position in range(len(duals)):
        for row in range(len(duals)):
            duals[row] += costs[position] * inverse[position, row]


@kernel
def _best_burn(rows: Floats, weights: Floats, duals: Floats, primers: Floats) -> tuple[int, float]:
    """Fill in the primers. Returns the candidate whose primer most exceeds its weight, and by how much."""
    count = len(weights)
    for axis in range(3):
        for k in range(count):
            primers[axis, k] = 0.0
        for row in range(len(duals)):
            dual = duals[row]
            if dual != 0.0:
                for k in range(count):
                    primers[axis, k] += dual * rows[row, axis, k]
    for k in range(count):
        primers[_LENGTH, k] = math.sqrt(primers[0, k] ** 2 + primers[1, k] ** 2 + primers[2, k] ** 2)
    best = 0
    gain = -math.inf
    for k in range(count):
        if primers[_LENGTH, k] - weights[k] > gain:
            best = k
            gain = primers[_LENGTH, k] - weights[k]
    return best, gain


@kernel
def _best_unit_column(unit_costs: Floats, duals: Floats) -> tuple[int, int, float]:
    """The best slack column to enter the basis: its row, its side (0 positive, 1 negative) and its gain."""
    best = (0, 0, -math.inf)
    for row in range(len(duals)):
        for side in range(2):
            gain = (1 - 2 * side) * duals[row] - unit_costs[row, side]
            if gain > best[2]:
                best = (row, side, gain)
    return best


@kernel
def _pivot(inverse: Floats, amounts: Floats, column: Floats, rates: Floats) -> int:
    """Bring a column into the basis. Returns the position that it takes, or −1 if there is none."""
    size = len(amounts)
    leaving = -1
    step = math.inf
    for position in range(size):
        rate = 0.0
        for row in range(size):
            rate += inverse[position, row] * column[row]
        rates[position] = rate
        if rate > _SMALLEST_PIVOT and (amounts[position] + _TIE_BREAK) / rate < step:
            leaving = position
            step = (amounts[position] + _TIE_BREAK) / rate
    if leaving < 0:
        return leaving
    step = amounts[leaving] / rates[leaving]
    for row in range(size):
        inverse[leaving, row] /= rates[leaving]
    for position in range(size):
        if position != leaving:
            amounts[position] = max(amounts[position] - step * rates[position], 0.0)
            for row in range(size):
                inverse[position, row] -= rates[position] * inverse[leaving, row]
    amounts[leaving] = step
    return leaving


@kernel
def _gather_burns(times: Ints, directions: Floats, amounts: Floats, count: int) -> Floats:
    burns = np.zeros((count, 3))
    for position in range(len(times)):
        if times[position] != _UNIT_COLUMN:
            for axis in range(3):
                burns[times[position], axis] += amounts[position] * directions[position, axis]
    return burns


@kernel
def least_dv(
    rows: Floats, demands: Floats, unit_costs: Floats, weights: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """The burns [candidate, 3], the duals, and each candidate's primer length. `rows` is A as [row, axis, candidate].

    It stops when no primer exceeds its weight by `tolerance`, which bounds the relative gap to the optimum.
    """
    size = len(demands)
    inverse = np.zeros((size, size))
    directions = np.zeros((size, 3))
    primers = np.zeros((4, len(weights)))
    amounts = np.empty(size)
    costs = np.empty(size)
    duals = np.empty(size)
    column = np.empty(size)
    rates = np.empty(size)
    times = np.empty(size, np.int64)
    for row in range(size):
        side = 0 if demands[row] > 0.0 else 1
        inverse[row, row] = 1 - 2 * side
        amounts[row] = abs(demands[row])
        costs[row] = unit_costs[row, side]
        times[row] = _UNIT_COLUMN
    for _ in range(_MOST_PIVOTS + _MOST_PIVOTS_PER_ROW * size):
        _update_duals(costs, inverse, duals)
        k, burn_gain = _best_burn(rows, weights, duals, primers)
        unit_row, side, unit_gain = _best_unit_column(unit_costs, duals)
        if burn_gain <= tolerance and unit_gain <= _UNIT_TOLERANCE * tolerance:
            break
        is_burn = burn_gain > max(unit_gain, tolerance)
        for row in range(size):
            if is_burn:
                pull = (
                    rows[row, 0, k] * primers[0, k] + rows[row, 1, k] * primers[1, k] + rows[row, 2, k] * primers[2, k]
                )
                column[row] = pull / primers[_LENGTH, k]
            else:
                column[row] = 1 - 2 * side if row == unit_row else 0
        position = _pivot(inverse, amounts, column, rates)
        if position < 0:
            break
        times[position] = k if is_burn else _UNIT_COLUMN
        costs[position] = weights[k] if is_burn else unit_costs[unit_row, side]
        for axis in range(3):
            directions[position, axis] = primers[axis, k] / primers[_LENGTH, k] if is_burn else 0.0
    return _gather_burns(times, directions, amounts, len(weights)), duals, primers[_LENGTH]
