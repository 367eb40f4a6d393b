"""Which way to scatter. The keep-out is a hole, so its sides are tried one by one."""

import numpy as np

from astro.arrays import Floats
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.problem.targets import Choice
from services.maneuver.separation.deconfliction import Navigator
from services.maneuver.separation.predicted_paths import Board, Option
from services.maneuver.transfer.goal import Goal

_DIRECTIONS = 24
_MOST_SCOUTS = 4
_OTHER_SIDES = 6  # how many of the cluster's cheapest directions a module weighs as its own
_SAME_SIDE = 0.5  # the cosine of the angle within which two directions lead to one plan
_MOST_DESCENTS = 10
_MOST_FAILURES = 2


def clearance_m(problem: Problem, mover: Mover, direction: Floats) -> float:
    """How far along a direction a module must move to be past the keep-out of every coasting neighbour."""
    distance_m, positions_m = problem.keep_out.distance_m, problem.keep_out.positions_m
    offsets = positions_m - positions_m[mover.index]
    near = offsets[np.linalg.norm(offsets, axis=1) < 2 * distance_m]
    return float((near @ direction).max() + 1.002 * distance_m)


def escape_goal(board: Board, mover: Mover, choice: Choice, direction: Floats) -> Goal:
    time_s = board.problem.keep_out.time_s
    distances_m = np.array([clearance_m(board.problem, mover, direction)])
    return Navigator(board, mover).displaced(board.goal(mover, choice), time_s, direction[None], distances_m)


def escape_directions(board: Board) -> list[Floats]:
    """GCRF directions spread over the sphere, the cheapest for the cluster first.

    All modules start the same way, because those that leave on opposite sides swing hundreds of kilometres apart.
    """
    heights = 1 - (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS
    angles, widths = np.pi * (3 - 5**0.5) * np.arange(_DIRECTIONS), np.sqrt(1 - heights**2)
    spiral = np.column_stack([heights, widths * np.cos(angles), widths * np.sin(angles)])
    directions = np.vstack([np.eye(3), -np.eye(3), spiral]) @ board.problem.keep_out.rtn_axes
    scatterers = [mover for mover in board.problem.movers if mover.scatters]
    scouts = scatterers[:: -(-len(scatterers) // _MOST_SCOUTS)]

    def cost(direction: Floats) -> float:
        return sum(mover.weight * _cost_alone_mps(board, mover, mover.targets.middle, direction) for mover in scouts)

    return sorted(directions, key=cost)


def _cost_alone_mps(board: Board, mover: Mover, choice: Choice, direction: Floats) -> float:
    board.budget.check()
    return board.solvers[mover.index].free_program(escape_goal(board, mover, choice, direction)).solve(1e-3).merit_mps


def _other_side(board: Board, mover: Mover, directions: list[Floats]) -> tuple[float, Floats]:
    """The best direction well away from the module's present one, and the weighted Δv that it might save."""
    option, problem = board.options[mover.index], board.problem
    k = int(np.searchsorted(problem.times_s, problem.keep_out.time_s))
    present = option.positions[k] - problem.keep_out.positions_m[mover.index]
    others = [way for way in directions if way @ present <= _SAME_SIDE * np.linalg.norm(present)][:_OTHER_SIDES]
    costs_mps = [_cost_alone_mps(board, mover, option.choice, way) for way in others]
    return mover.weight * (option.dv_mps - min(costs_mps)), others[int(np.argmin(costs_mps))]


def _settled(board: Board, mover: Mover, direction: Floats, price: float) -> tuple[float, Option]:
    """Leave in a direction, then slide round the keep-out for as long as that pays."""
    navigator, choice = Navigator(board, mover), board.options[mover.index].choice
    best = navigator.avoid(escape_goal(board, mover, choice, direction), choice, price)
    for step in range(_MOST_DESCENTS):
        retarget = step % 3 == 1
        before, best = best[0], min(best, navigator.descend(best[1], price, retarget=retarget), key=lambda p: p[0])
        if retarget and best[0] > 0.998 * before:
            break
    return best


def try_other_sides(board: Board, directions: list[Floats], price: float) -> None:
    """Let the modules that cross the whole cluster leave by a nearer side, where the rules still hold."""
    sides = [(*_other_side(board, mover, directions), mover) for mover in board.problem.movers if mover.scatters]
    failures = 0
    for _, direction, mover in sorted(sides, key=lambda side: -side[0]):
        merit, option = _settled(board, mover, direction, price)
        if merit < 0.998 * Navigator(board, mover).merit(board.options[mover.index], price):
            board.place(mover, option)
        elif (failures := failures + 1) == _MOST_FAILURES:
            return
