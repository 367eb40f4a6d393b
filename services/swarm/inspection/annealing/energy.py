"""The energy of a plan, for annealing: its cost, its violation of the limits, and its shortfall in coverage.

A plan is rows of waypoints, one inspector after another. Each inspector's first row is its start, at tick 0, and all
end at one tick. A row points to the entry of a cache, `legs`, that holds the leg which leads to it, so only changed
legs are worked out anew.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.vectors import norm, put_at, subtract, vector_at
from services.swarm.inspection.model.legs import MIN_LEG_TICKS, SAMPLE_TICKS, SEEN_MARGIN, evaluate_leg, greater
from services.swarm.inspection.model.orbit import Arc, Orbit, orbit_ticks, position_on, transfer, velocity_on
from services.swarm.inspection.model.rules import Rules, nearest_point

# The columns of a plan.
TICK = 0
POSITION = 1
LEG = 4  # the row of `legs`
PLAN_COLUMNS = 5

# The columns of `legs`.
_FROM = 0  # a tick and a position
_TO = 4
_ARC = 8
_LEAVING = 14  # a velocity
_ARRIVING = 17
_VIOLATION = 20
IN_USE = 21  # by the current plan
_LEG_COLUMNS = 22

_FUEL = 6  # the column of a start, after its state
_COST_PER_WAYPOINT = 0.001  # so that one that gains nothing is dropped
_SHORTFALL_PER_POINT = 0.004  # so that a point that is nearly seen still counts
USUAL_POINTS = 100  # the number for which the weights were chosen


class Goal(NamedTuple):
    cost_per_mps: float  # of any inspector
    cost_per_tick: float
    unseen: int
    missing: int  # how many of the unseen points must be seen
    last_tick: int
    inspectors: int


@kernel
def arc_to(plan: Floats, legs: Floats, row: int) -> Arc:
    leg = int(plan[row, LEG])
    return vector_at(legs, leg, _ARC), vector_at(legs, leg, _ARC + 3)


@kernel
def _is_cached(plan: Floats, legs: Floats, row: int) -> bool:
    leg = int(plan[row, LEG])
    same_ends = True
    for k in range(4):
        same_ends &= legs[leg, _FROM + k] == plan[row - 1, k] and legs[leg, _TO + k] == plan[row, k]
    return same_ends and legs[leg, IN_USE] > 0


@kernel
def _solve_leg(orbit: Orbit, plan: Floats, legs: Floats, row: int, leg: int) -> None:
    start = int(plan[row - 1, TICK])
    end = int(plan[row, TICK])
    arc = transfer(orbit, start, vector_at(plan, row - 1, POSITION), end, vector_at(plan, row, POSITION))
    for k in range(4):
        legs[leg, _FROM + k] = plan[row - 1, k]
        legs[leg, _TO + k] = plan[row, k]
    put_at(legs, leg, _ARC, arc[0])
    put_at(legs, leg, _ARC + 3, arc[1])
    put_at(legs, leg, _LEAVING, velocity_on(orbit, arc, start))
    put_at(legs, leg, _ARRIVING, velocity_on(orbit, arc, end))
    plan[row, LEG] = leg


@kernel
def cost_and_burn_violation(
    orbit: Orbit, rules: Rules, goal: Goal, starts: Floats, plan: Floats, count: int, legs: Floats
) -> tuple[float, float]:
    """Solve the new legs, and return the plan's cost and its excess over the burn and fuel limits.

    This is the cheap part of the energy. A malformed plan costs infinity.
    """
    free_leg = 0
    inspector = -1
    total_mps = 0.0
    violation = 0.0
    fuel_mps = 0.0
    velocity = 0.0, 0.0, 0.0
    for row in range(count):
        if plan[row, TICK] == 0:
            inspector += 1
            if inspector >= goal.inspectors:
                return math.inf, 0.0
            velocity = vector_at(starts, inspector, 3)
            fuel_mps = starts[inspector, _FUEL]
            continue
        ticks = plan[row, TICK] - plan[row - 1, TICK]
        if not MIN_LEG_TICKS <= ticks <= orbit_ticks(orbit) or plan[row, TICK] > goal.last_tick:
            return math.inf, 0.0
        if not _is_cached(plan, legs, row):
            while legs[free_leg, IN_USE] > 0:
                free_leg += 1
            _solve_leg(orbit, plan, legs, row, free_leg)
            free_leg += 1
        leg = int(plan[row, LEG])
        burn_mps = norm(subtract(vector_at(legs, leg, _LEAVING), velocity))
        violation += max(burn_mps - rules.max_burn_mps, 0.0) + max(burn_mps - fuel_mps, 0.0)
        velocity = vector_at(legs, leg, _ARRIVING)
        total_mps += burn_mps
        fuel_mps = max(fuel_mps - burn_mps, 0.0)
    cost = goal.cost_per_mps * total_mps + goal.cost_per_tick * plan[count - 1, TICK]
    cost += _COST_PER_WAYPOINT * count / goal.inspectors
    return cost if math.isfinite(cost) else math.inf, violation


@kernel
def evaluate_paths(
    orbit: Orbit, rules: Rules, points: Singles, plan: Floats, count: int, legs: Floats, margins: Singles
) -> float:
    """Evaluate the new legs, and leave each point's best margin in the last row. Returns the paths' violation."""
    violation = 0.0
    best_margins = margins[-1]
    best_margins[:] = -1.0
    for row in range(count):
        if plan[row, TICK] == 0:
            continue
        leg = int(plan[row, LEG])
        leg_margins = margins[leg]
        if legs[leg, IN_USE] == 0:
            start = int(plan[row - 1, TICK])
            end = int(plan[row, TICK])
            legs[leg, _VIOLATION] = evaluate_leg(orbit, rules, points, leg_margins, arc_to(plan, legs, row), start, end)
        violation += legs[leg, _VIOLATION]
        for point in range(len(best_margins)):
            best_margins[point] = greater(best_margins[point], leg_margins[point])
    return violation


@kernel
def _sum_of_least(values: Singles, count: int, wanted: int) -> float:
    """The sum of the `wanted` smallest among the first `count` values, by quickselect. It reorders them."""
    low = 0
    high = count - 1
    while low < high:
        pivot = values[wanted - 1]
        i = low
        j = high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < wanted - 1:
            low = i
        if i > wanted - 1:
            high = j
    return float(values[:wanted].sum())


@kernel
def coverage_shortfall(goal: Goal, margins: Singles) -> tuple[int, float]:
    """How many points are missing, and how far the nearest such are from being seen. It overwrites `margins`."""
    unseen = 0
    for point in range(goal.unseen):
        margin = margins[point]
        margins[unseen] = SEEN_MARGIN - margin  # kept only if it is unseen, which needs no branch
        unseen += margin < SEEN_MARGIN
    missing = goal.missing - (goal.unseen - unseen)
    if missing <= 0:
        return 0, 0.0
    shortfall = _sum_of_least(margins, unseen, missing) + _SHORTFALL_PER_POINT * missing
    return missing, shortfall * min(USUAL_POINTS / goal.unseen, 1.0)


@kernel
def _pair_violation(orbit: Orbit, rules: Rules, plan: Floats, legs: Floats, first: int, second: int, end: int) -> float:
    """The share of the separation limit by which two inspectors come too close. Their plans start at these rows.

    It samples more coarsely while they are far apart.
    """
    previous = subtract(vector_at(plan, first, POSITION), vector_at(plan, second, POSITION))
    least_m = rules.separation_m
    tick = 0
    while tick < end:
        if plan[first, TICK] == tick:
            first += 1
        if plan[second, TICK] == tick:
            second += 1
        stride = SAMPLE_TICKS if norm(previous) < 5 * rules.separation_m else 3 * SAMPLE_TICKS
        tick = min(tick + stride, int(plan[first, TICK]), int(plan[second, TICK]))
        first_position = position_on(orbit, arc_to(plan, legs, first), tick)
        relative = subtract(first_position, position_on(orbit, arc_to(plan, legs, second), tick))
        least_m = min(least_m, norm(nearest_point(previous, relative)))
        previous = relative
    return 1 - least_m / rules.separation_m


@kernel
def separation_violation(orbit: Orbit, rules: Rules, plan: Floats, count: int, legs: Floats) -> float:
    violation = 0.0
    if rules.separation_m <= 0:
        return violation
    for first in range(count):
        if plan[first, TICK] == 0:
            for second in range(first):
                if plan[second, TICK] == 0:
                    violation += _pair_violation(orbit, rules, plan, legs, first, second, int(plan[count - 1, TICK]))
    return violation


def empty_cache(plan_rows: int, points: Singles) -> tuple[Floats, Singles]:
    """Allocate room for the legs of a plan and of a trial plan, and for their visibility margins."""
    return np.zeros((2 * plan_rows, _LEG_COLUMNS)), np.zeros((2 * plan_rows + 1, points.shape[1]), np.float32)
