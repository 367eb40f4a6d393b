"""Which way to scatter. The keep-out is a hole, so its sides are tried one by one."""

import numpy as np

from astro.arrays import Floats
from services.maneuver.avoidance import Navigator
from services.maneuver.board import Board
from services.maneuver.burns import Goal
from services.maneuver.problem import Mover, Problem
from services.maneuver.targets import Choice

_DIRECTIONS = 24
_MOST_SCOUTS = 4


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
        board.budget.check()
        goals = [(mover, escape_goal(board, mover, mover.targets.middle, direction)) for mover in scouts]
        return sum(
            mover.weight * board.solvers[mover.index].free_program(goal).solve(1e-3).merit_mps for mover, goal in goals
        )

    return sorted(directions, key=cost)
