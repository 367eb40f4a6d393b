"""A lower bound on one module's Δv, from duality in its linear model.

For any λ, burns whose total effect is b cost at least λ·b ÷ the longest primer over the window. Distance rules and
engine limits only add to the cost, so the bound holds with them too.
"""

import math

import numpy as np

from services.maneuver.bounds.duality import REFINEMENT, TargetBox, fine_times, longest, peak_allowance
from services.maneuver.bounds.engine_bound import EngineBound
from services.maneuver.bounds.scatter_bound import scatter_bound
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Goal, Transfer

_GAP = 1e-4  # the bound holds at any gap, and falls short of the best by about so much


def _impulsive_bound(solver: BurnSolver, mover: Mover) -> float:
    model = solver.model
    box = TargetBox(model, mover)
    program = solver.impulses.free_program(Goal(box.centre))
    if not len(program.centres_s):
        return 0.0
    duals = box.freed(program).solve(_GAP).duals[:6]
    times_s = fine_times(model, mover.engine)
    primer = longest(model.inputs(times_s, np.zeros(len(times_s))).reshape(-1, 6) @ duals)
    return box.least(duals) / primer if primer > 0 else 0.0


class LowerBounds:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # A scatter's bound changes little between linearisations, so it is computed once for each module.
        self._scatter_mps: dict[int, float] = {}

    def dv_mps(self, mover: Mover, solver: BurnSolver, known: Transfer) -> float:
        """A lower bound on a module's planned Δv. For a plan in thrust arcs, it allows for the engine's limits."""
        needs_arcs = known.in_arcs or not mover.engine.allows_impulses or bool(mover.targets.free)
        bounds_mps = [0.0]
        if not needs_arcs:
            bounds_mps.append(_impulsive_bound(solver, mover))
        if mover.scatters and not mover.targets.free:
            if mover.index not in self._scatter_mps:
                self._scatter_mps[mover.index] = scatter_bound(self._problem, solver, mover)
            bounds_mps.append(self._scatter_mps[mover.index])
        allowance = peak_allowance(math.tau / (REFINEMENT * self._problem.tuning.checks_per_orbit))
        least_mps = max(filter(math.isfinite, bounds_mps)) / allowance
        if needs_arcs:
            return max(least_mps, EngineBound(solver.model, mover, self._problem.discretisation).dv_mps(known.burns))
        return least_mps
