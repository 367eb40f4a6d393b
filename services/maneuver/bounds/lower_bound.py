"""A lower bound on one module's Δv, from duality in its linear model.

For any λ, burns whose total effect is b cost at least λ·b ÷ the longest primer over the window. Distance rules and
engine limits only add to the cost, so the bound holds with them too.
"""

import math

import numpy as np

from services.maneuver.bounds.duality import REFINEMENT, TargetBox, fine_times, longest
from services.maneuver.bounds.engine_bound import EngineBound
from services.maneuver.bounds.scatter_bound import scatter_bound
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Goal, Transfer


def _transfer_bound(solver: BurnSolver, mover: Mover) -> float:
    model, box = solver.model, TargetBox(solver.model, mover)
    program = solver.free_program(Goal(box.centre))
    if not len(program.centres_s):
        return 0.0
    duals = box.freed(program).solve(tolerance=1e-4).duals[:6]
    times_s = fine_times(model, mover.engine)
    primer = longest(model.inputs(times_s, np.zeros(len(times_s))).reshape(-1, 6) @ duals)
    return box.least(duals) / primer if primer > 0 else 0.0


def lower_bound(problem: Problem, solver: BurnSolver, mover: Mover, known: Transfer) -> float:
    """On the Δv of the planned burns. A plan in slots is held to the bound that allows for its engine."""
    in_slots = known.wobble is not None or not mover.engine.is_plain or bool(mover.targets.free)
    bounds = [0.0, 0.0 if in_slots else _transfer_bound(solver, mover)]
    bounds += [scatter_bound(problem, solver, mover)] if mover.scatters and not mover.targets.free else []
    # A primer turns at up to twice the orbital rate, which limits how far its peak can rise between samples.
    between_samples = 1 + (math.tau / (REFINEMENT * problem.tuning.checks_per_orbit)) ** 2 / 2
    least_mps = max(bound for bound in bounds if np.isfinite(bound)) / between_samples
    if in_slots:
        return max(least_mps, EngineBound(solver.model, mover).dv_mps(known.burns))
    return least_mps
