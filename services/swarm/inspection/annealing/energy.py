"""The energy of a plan, for annealing.

A plan is rows of waypoints, one inspector after another. Each inspector's first row is its start, at tick 0, and all
end at one tick. A row names the slot that holds the leg which leads to it, so only changed legs are worked out anew.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.vectors import cells, norm, set_cells, subtract
from services.swarm.inspection.model.legs import SEEN, SHORTEST, STRIDE, raised, sweep
from services.swarm.inspection.model.orbit import Arc, Orbit, orbit_ticks, position_on, transfer, velocity_on
from services.swarm.inspection.model.rules import Rules, nearest

TICK, PLACE, SLOT, ROW = 0, 1, 4, 5
_FROM, _TO, _ARC, _LEAVING, _ARRIVING, _EXCESS, HELD, LEG = 0, 4, 8, 14, 17, 20, 21, 22
_PER_WAYPOINT, _PER_MISSING = 0.001, 0.004


class Goal(NamedTuple):
    fuel_weight: float  # for each m/s of any inspector
    tick_weight: float
    wanted: int
    missing: int
    last_tick: int
    inspectors: int


@kernel
def arc_to(plan: Floats, legs: Floats, row: int) -> Arc:
    slot = int(plan[row, SLOT])
    return cells(legs, slot, _ARC), cells(legs, slot, _ARC + 3)


@kernel
def _is_current(plan: Floats, legs: Floats, row: int) -> bool:
    slot, same = int(plan[row, SLOT]), True
    for k in range(4):
        same &= legs[slot, _FROM + k] == plan[row - 1, k] and legs[slot, _TO + k] == plan[row, k]
    return same and legs[slot, HELD] > 0


@kernel
def _solve(orbit: Orbit, plan: Floats, legs: Floats, row: int, slot: int) -> None:
    start, end = int(plan[row - 1, TICK]), int(plan[row, TICK])
    arc = transfer(orbit, start, cells(plan, row - 1, PLACE), end, cells(plan, row, PLACE))
    for k in range(4):
        legs[slot, _FROM + k], legs[slot, _TO + k] = plan[row - 1, k], plan[row, k]
    set_cells(legs, slot, _ARC, arc[0])
    set_cells(legs, slot, _ARC + 3, arc[1])
    set_cells(legs, slot, _LEAVING, velocity_on(orbit, arc, start))
    set_cells(legs, slot, _ARRIVING, velocity_on(orbit, arc, end))
    plan[row, SLOT] = slot


@kernel
def price(
    orbit: Orbit, rules: Rules, goal: Goal, starts: Floats, plan: Floats, count: int, legs: Floats
) -> tuple[float, float]:
    """The cheap part: the cost, and the excess of the burns. A start's last column is its fuel."""
    free, inspector, total, excess, left, v = 0, -1, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    for row in range(count):
        if plan[row, TICK] == 0:
            inspector += 1
            v, left = cells(starts, inspector, 3), starts[inspector, 6]
            if inspector >= goal.inspectors:
                return math.inf, 0.0
            continue
        ticks = plan[row, TICK] - plan[row - 1, TICK]
        if not SHORTEST <= ticks <= orbit_ticks(orbit) or plan[row, TICK] > goal.last_tick:
            return math.inf, 0.0
        if not _is_current(plan, legs, row):
            while legs[free, HELD] > 0:
                free += 1
            _solve(orbit, plan, legs, row, free)
            free += 1
        burn = norm(subtract(cells(legs, int(plan[row, SLOT]), _LEAVING), v))
        excess += max(burn - rules.burn_mps, 0.0) + max(burn - left, 0.0)
        v, total, left = cells(legs, int(plan[row, SLOT]), _ARRIVING), total + burn, max(left - burn, 0.0)
    cost = goal.fuel_weight * total + goal.tick_weight * plan[count - 1, TICK] + _PER_WAYPOINT * count / goal.inspectors
    return cost if math.isfinite(cost) else math.inf, excess


@kernel
def survey(
    orbit: Orbit, rules: Rules, points: Singles, plan: Floats, count: int, legs: Floats, margins: Singles
) -> float:
    """Sweep the new legs, and leave each point's best margin in the last row. Returns the paths' excess."""
    excess, best = 0.0, margins[-1]
    best[:] = -1.0
    for row in range(count):
        if plan[row, TICK] == 0:
            continue
        slot = int(plan[row, SLOT])
        own = margins[slot]
        if legs[slot, HELD] == 0:
            start, end = int(plan[row - 1, TICK]), int(plan[row, TICK])
            legs[slot, _EXCESS] = sweep(orbit, rules, points, own, arc_to(plan, legs, row), start, end)
        excess += legs[slot, _EXCESS]
        for j in range(len(best)):
            best[j] = raised(best[j], own[j])
    return excess


@kernel
def _sum_of_least(values: Singles, count: int, wanted: int) -> float:
    """By quickselect, which keeps the time linear in the number of points."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[wanted - 1], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < wanted - 1 else low, j if i > wanted - 1 else high
    return float(values[:wanted].sum())


@kernel
def shortfall(goal: Goal, best: Singles) -> tuple[int, float]:
    """How many points are missing, and how far the nearest such are from being seen. It spoils `best`."""
    unseen = 0
    for j in range(goal.wanted):
        margin = best[j]
        best[unseen] = SEEN - margin
        unseen += margin < SEEN
    missing = goal.missing - (goal.wanted - unseen)
    if missing <= 0:
        return 0, 0.0
    return missing, (_sum_of_least(best, unseen, missing) + _PER_MISSING * missing) * min(100 / goal.wanted, 1.0)


@kernel
def _crowding(orbit: Orbit, rules: Rules, plan: Floats, legs: Floats, first: int, second: int, end: int) -> float:
    """Of the two inspectors that start at these rows."""
    before, tick, least = subtract(cells(plan, first, PLACE), cells(plan, second, PLACE)), 0, rules.separation_m
    while tick < end:
        first, second = first + (plan[first, TICK] == tick), second + (plan[second, TICK] == tick)
        stride = STRIDE if norm(before) < 5 * rules.separation_m else 3 * STRIDE
        tick = min(tick + stride, int(plan[first, TICK]), int(plan[second, TICK]))
        ours = position_on(orbit, arc_to(plan, legs, first), tick)
        now = subtract(ours, position_on(orbit, arc_to(plan, legs, second), tick))
        before, least = now, min(least, norm(nearest(before, now)))
    return 1 - least / rules.separation_m


@kernel
def crowding(orbit: Orbit, rules: Rules, plan: Floats, count: int, legs: Floats) -> float:
    excess = 0.0
    for first in range(count):
        for second in range(first if plan[first, TICK] == 0 and rules.separation_m > 0 else 0):
            if plan[second, TICK] == 0:
                excess += _crowding(orbit, rules, plan, legs, first, second, int(plan[count - 1, TICK]))
    return excess


def workspace(rows: int, points: Singles) -> tuple[Floats, Singles]:
    """Room for the legs of a plan and of a trial."""
    return np.zeros((2 * rows, LEG)), np.zeros((2 * rows + 1, points.shape[1]), np.float32)
