"""Fixed-step integrators for a block of satellites: Runge-Kutta of order 4, 5, 6 and 8, and Gauss-Jackson."""

from fractions import Fraction
from functools import cache
from itertools import accumulate
from math import comb

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.forces.model import ACCELERATION, NODE_ROWS, VELOCITY, ForceTables, accelerate
from astro.lanes import load, multiply_add, splat, store

# Butcher tableaus, a stage a line from the second stage on, with the weights last.
_TABLEAUS = {
    # Kutta (1901).
    4: """1/2
          0 1/2
          0 0 1
          1/6 1/3 1/3 1/6""",
    # Dormand and Prince (1980).
    5: """1/5
          3/40 9/40
          44/45 -56/15 32/9
          19372/6561 -25360/2187 64448/6561 -212/729
          9017/3168 -355/33 46732/5247 49/176 -5103/18656
          35/384 0 500/1113 125/192 -2187/6784 11/84""",
    # Butcher (1964).
    6: """1/3
          0 2/3
          1/12 1/3 -1/12
          -1/16 9/8 -3/16 -3/8
          0 9/8 -3/8 -3/4 1/2
          9/44 -9/11 63/44 18/11 0 -16/11
          11/120 0 27/40 27/40 -4/15 -4/15 11/120""",
    # Fehlberg (1968), without the stage that only its seventh-order companion uses.
    8: """2/27
          1/36 1/12
          1/24 0 1/8
          5/12 0 -25/16 25/16
          1/20 0 0 1/4 1/5
          -25/108 0 0 125/108 -65/27 125/54
          31/300 0 0 0 61/225 -2/9 13/900
          2 0 0 -53/6 704/45 -107/9 67/90 3
          -91/108 0 0 23/108 -976/135 311/54 -19/60 17/6 -1/12
          3/205 0 0 0 0 -6/41 -3/205 -3/41 3/41 6/41
          -1777/4100 0 0 -341/164 4496/1025 -289/82 2193/4100 51/82 33/164 12/41 1
          0 0 0 0 0 34/105 9/35 9/35 9/280 9/280 41/840 41/840""",
}

HISTORY = 9  # accelerations behind each Gauss-Jackson step, which makes it of order 8
_PREDICT, _CORRECT, _MIDDLE = 0, 1, 2
_SECOND_SUM, _FIRST_SUM = 0, 3  # rows of the running sums of the accelerations


@cache
def tableau(order: int) -> Floats:
    """A Runge-Kutta tableau.

    Row i builds stage i + 1 from the stages before it, and ends with its time. The last row ends the step.
    """
    rows = [[Fraction(entry) for entry in line.split()] for line in _TABLEAUS[order].splitlines()]
    return np.array([[*row, *[0] * (len(rows) - len(row)), sum(row)] for row in rows], dtype=float)


def _summed_weights(integrals: int, steps_back: int) -> list[Fraction]:
    """Weights of the second sum, the first sum and the accelerations, newest first.

    They come from the series of (∇ / −ln(1 − ∇))^integrals (1 − ∇)^steps_back in the backward difference ∇.
    """
    series = [Fraction(1)] + [Fraction(0)] * (HISTORY + integrals - 1)
    for _ in range(integrals):
        for j in range(len(series)):
            series[j] -= sum(series[j - i] / (i + 1) for i in range(1, j + 1))
    if steps_back < 0:
        series = list(accumulate(series))
    for _ in range(steps_back):
        series = [term - before for term, before in zip(series, [Fraction(0), *series], strict=False)]
    sums = series[:integrals]
    differences = series[integrals:]
    ordinates = [sum((-1) ** i * comb(j, i) * term for j, term in enumerate(differences)) for i in range(HISTORY)]
    return [Fraction(0)] * (2 - integrals) + sums + [Fraction(weight) for weight in ordinates]


@cache
def gauss_jackson_weights() -> Floats:
    """The Gauss-Jackson weights, indexed by [predict, correct or middle] and [position or velocity]."""
    return np.array([[_summed_weights(n, back) for n in (2, 1)] for back in (-1, 0, HISTORY // 2)], dtype=float)


@kernel
def runge_kutta_step(
    tables: ForceTables, craft: Floats, butcher: Floats, t: float, h: float, nodes: Floats, k: int, stages: Floats
) -> None:
    """Write node k + 1 from node k. `stages` is scratch space shaped like nodes."""
    count = len(butcher)
    for row in range(NODE_ROWS):
        store(stages, row, load(nodes, NODE_ROWS * k + row))
    for stage in range(count):
        for row in range(6):
            slope = splat(0.0)
            for earlier in range(stage + 1):
                slope = multiply_add(butcher[stage, earlier], load(stages, NODE_ROWS * earlier + row + 3), slope)
            store(stages, NODE_ROWS * (stage + 1) + row, load(stages, row) + h * slope)
        accelerate(tables, craft, t + h * butcher[stage, count], stages, stage + 1)
    for row in range(NODE_ROWS):
        store(nodes, NODE_ROWS * (k + 1) + row, load(stages, NODE_ROWS * count + row))


@kernel
def runge_kutta_pair(
    tables: ForceTables, craft: Floats, butcher: Floats, t: float, h: float, nodes: Floats, k: int, stages: Floats
) -> None:
    """Write nodes k + 1 and k + 2 for the price of one step: a double one, with its middle by quintic interpolation."""
    runge_kutta_step(tables, craft, butcher, t, 2.0 * h, nodes, k, stages)
    start = NODE_ROWS * k
    middle = NODE_ROWS * (k + 1)
    end = NODE_ROWS * (k + 2)
    for row in range(NODE_ROWS):
        store(nodes, end + row, load(nodes, middle + row))
    for axis in range(3):
        r0 = load(nodes, start + axis)
        r1 = load(nodes, end + axis)
        v0 = load(nodes, start + VELOCITY + axis)
        v1 = load(nodes, end + VELOCITY + axis)
        a0 = load(nodes, start + ACCELERATION + axis)
        a1 = load(nodes, end + ACCELERATION + axis)
        r = 0.5 * (r0 + r1) + 5.0 * h / 16.0 * (v0 - v1) + h * h / 16.0 * (a0 + a1)
        v = 15.0 / (16.0 * h) * (r1 - r0) - 7.0 / 16.0 * (v0 + v1) + h / 16.0 * (a1 - a0)
        store(nodes, middle + axis, r)
        store(nodes, middle + VELOCITY + axis, v)
    accelerate(tables, craft, t + h, nodes, k + 1)


@kernel
def _apply_formula(weights: Floats, formula: int, h: float, sums: Floats, nodes: Floats, newest: int, out: int) -> None:
    """Write node `out`'s position and velocity from the sums and the accelerations up to node `newest`."""
    for axis in range(3):
        r = weights[formula, 0, 0] * load(sums, _SECOND_SUM + axis) + weights[formula, 0, 1] * load(
            sums, _FIRST_SUM + axis
        )
        v = load(sums, _FIRST_SUM + axis)
        for back in range(HISTORY):
            acceleration = load(nodes, NODE_ROWS * (newest - back) + ACCELERATION + axis)
            r = multiply_add(weights[formula, 0, 2 + back], acceleration, r)
            v = multiply_add(weights[formula, 1, 2 + back], acceleration, v)
        store(nodes, NODE_ROWS * out + axis, h * h * r)
        store(nodes, NODE_ROWS * out + VELOCITY + axis, h * v)


@kernel
def _start_sums(weights: Floats, h: float, nodes: Floats, k: int) -> Floats:
    """The sums that reproduce the middle node of the history, where the formula is at its most accurate."""
    sums = np.zeros((6, nodes.shape[2]))
    _apply_formula(weights, _MIDDLE, h, sums, nodes, k, k + 1)
    middle = NODE_ROWS * (k - HISTORY // 2)
    without_sums = NODE_ROWS * (k + 1)
    for axis in range(3):
        first = (load(nodes, middle + VELOCITY + axis) - load(nodes, without_sums + VELOCITY + axis)) / h
        second = (load(nodes, middle + axis) - load(nodes, without_sums + axis)) / (h * h) - weights[
            _MIDDLE, 0, 1
        ] * first
        store(sums, _SECOND_SUM + axis, second)
        store(sums, _FIRST_SUM + axis, first)
    return sums


@kernel
def gauss_jackson_steps(
    tables: ForceTables, craft: Floats, weights: Floats, t: float, h: float, nodes: Floats, first: int, last: int
) -> None:
    """Go on from node `first` at time `t`, which ends a full history, with one force evaluation a step.

    A node's velocity has a small error that does not build up, unless integration restarts from it. The node in
    the middle of the last history is left free of it.
    """
    sums = _start_sums(weights, h, nodes, first)
    for k in range(first + 1, last + 1):
        _apply_formula(weights, _PREDICT, h, sums, nodes, k - 1, k)
        accelerate(tables, craft, t + (k - first) * h, nodes, k)
        for axis in range(3):
            first_sum = load(sums, _FIRST_SUM + axis) + load(nodes, NODE_ROWS * k + ACCELERATION + axis)
            store(sums, _FIRST_SUM + axis, first_sum)
            store(sums, _SECOND_SUM + axis, load(sums, _SECOND_SUM + axis) + first_sum)
        _apply_formula(weights, _CORRECT, h, sums, nodes, k, k)
    _apply_formula(weights, _MIDDLE, h, sums, nodes, last, last - HISTORY // 2)
