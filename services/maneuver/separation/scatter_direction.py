"""Which way to scatter. The space outside the keep-out is not convex, so its sides are tried one by one."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.problem.targets import Choice
from services.maneuver.separation.module_planner import ModulePlanner, Scored, best_of
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.cone_program import ROUGH_GAP
from services.maneuver.transfer.goal import Goal

_SPIRAL_DIRECTIONS = 24  # about 40° apart; the six RTN directions are tried too
_GOLDEN_ANGLE_RAD = math.pi * (3 - 5**0.5)
_MOST_SAMPLED = 4  # how many modules are sampled to estimate the cluster's cost
_CLEARANCE = 1.002  # times the scatter's distance, which is outside the search's default margin of 0.1%
_OTHER_SIDES = 6  # how many of the cluster's cheapest directions a module tries
_SAME_SIDE = 0.5  # the cosine of the angle within which two directions lead to one plan
_MOST_DESCENTS = 10
_RETARGET_EVERY = 3  # the target is chosen again only once in this many descents, since that takes dozens of solves
_WORTHWHILE = 0.998  # a change must bring the merit below this share of what it was
_MOST_FAILURES = 2  # modules are tried in order of promise, so the rest would probably fail too


class _OtherSide(NamedTuple):
    mover: Mover
    direction: Floats
    saving: float  # of the objective, at most


def clearance_m(problem: Problem, mover: Mover, direction: Floats) -> float:
    """How far along a direction a module must move to be past the keep-out of every coasting neighbour."""
    keep_out = problem.keep_out
    offsets_m = keep_out.positions_m - keep_out.positions_m[mover.index]
    near_m = offsets_m[np.linalg.norm(offsets_m, axis=1) < 2 * keep_out.distance_m]
    return float((near_m @ direction).max() + _CLEARANCE * keep_out.distance_m)


def escape_goal(workspace: Workspace, mover: Mover, choice: Choice, direction: Floats) -> Goal:
    time_s = workspace.problem.keep_out.time_s
    distances_m = np.array([clearance_m(workspace.problem, mover, direction)])
    goal = workspace.goal(mover, choice)
    return ModulePlanner(workspace, mover).displaced(goal, time_s, direction[None], distances_m)


def escape_directions(workspace: Workspace) -> list[Floats]:
    """GCRF directions spread over the sphere, the cheapest for the cluster first.

    All modules start the same way, because those that leave on opposite sides swing hundreds of kilometres apart.
    """
    numbers = np.arange(_SPIRAL_DIRECTIONS)
    heights = 1 - (2 * numbers + 1) / _SPIRAL_DIRECTIONS
    widths = np.sqrt(1 - heights**2)
    angles = _GOLDEN_ANGLE_RAD * numbers
    spiral = np.column_stack([heights, widths * np.cos(angles), widths * np.sin(angles)])
    directions = np.vstack([np.eye(3), -np.eye(3), spiral]) @ workspace.problem.keep_out.rtn_axes
    scattering = [mover for mover in workspace.problem.movers if mover.scatters]
    sample = scattering[:: math.ceil(len(scattering) / _MOST_SAMPLED)]

    def cost(direction: Floats) -> float:
        return sum(mover.weight * _dv_alone_mps(workspace, mover, mover.targets.middle, direction) for mover in sample)

    return sorted(directions, key=cost)


def _dv_alone_mps(workspace: Workspace, mover: Mover, choice: Choice, direction: Floats) -> float:
    workspace.budget.check()
    goal = escape_goal(workspace, mover, choice, direction)
    return workspace.solver(mover.index).impulses.free_program(goal).solve(ROUGH_GAP).merit_mps


def _other_side(workspace: Workspace, mover: Mover, directions: list[Floats]) -> _OtherSide:
    """The cheapest escape direction well away from the module's present one, and the most that it could save."""
    problem = workspace.problem
    option = workspace.options[mover.index]
    sample = int(np.searchsorted(problem.times_s, problem.keep_out.time_s))
    present_m = option.positions[sample] - problem.keep_out.positions_m[mover.index]
    away = [direction for direction in directions if direction @ present_m <= _SAME_SIDE * np.linalg.norm(present_m)]
    costs_mps = [_dv_alone_mps(workspace, mover, option.choice, direction) for direction in away[:_OTHER_SIDES]]
    return _OtherSide(mover, away[int(np.argmin(costs_mps))], mover.weight * (option.dv_mps - min(costs_mps)))


def _best_on_side(workspace: Workspace, mover: Mover, direction: Floats, penalty: float) -> Scored:
    """Plan an escape in a direction, then move it round the keep-out for as long as that lowers the cost."""
    planner = ModulePlanner(workspace, mover)
    choice = workspace.options[mover.index].choice
    best = planner.avoid(escape_goal(workspace, mover, choice, direction), choice, penalty)
    for step in range(_MOST_DESCENTS):
        retarget = step % _RETARGET_EVERY == 1
        merit_before = best.merit
        best = best_of([best, planner.descend(best.option, penalty, retarget=retarget)])
        if retarget and best.merit > _WORTHWHILE * merit_before:
            break
    return best


def try_other_sides(workspace: Workspace, directions: list[Floats], penalty: float) -> None:
    """Let the modules that cross the whole cluster leave by a nearer side, where the rules still hold."""
    sides = [_other_side(workspace, mover, directions) for mover in workspace.problem.movers if mover.scatters]
    failures = 0
    for mover, direction, _ in sorted(sides, key=lambda side: -side.saving):
        other = _best_on_side(workspace, mover, direction, penalty)
        present = ModulePlanner(workspace, mover).scored(workspace.options[mover.index], penalty)
        if other.merit < _WORTHWHILE * present.merit:
            workspace.place({mover.index: other.option})
            continue
        failures += 1
        if failures == _MOST_FAILURES:
            return
