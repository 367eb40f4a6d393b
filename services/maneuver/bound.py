"""A lower bound on one module's Δv, from duality in its linear model.

For any λ, burns whose total effect is b cost at least λ·b ÷ the longest primer over the window. Distance rules and
engine limits only add to the cost, so the bound holds with them too.
"""

import math

import numpy as np

from astro.arrays import Floats
from services.maneuver.burns import BurnSolver, Goal
from services.maneuver.problem import Mover, Problem
from services.maneuver.program import EQUALITY_PRICE, Program, row_prices

_REFINEMENT = 3  # of the grid, in the search for the longest primer


def _with_free_target(program: Program, reaches: Floats) -> Program:
    """Let the target slide along each reach, by at most its length, at no cost."""
    count, _, candidates = (len(reaches), *program.rows.shape[1:])
    rows = np.zeros((6 + 2 * count, 3, candidates + count))
    rows[:6, :, :candidates] = program.rows
    rows[:, 0, candidates:] = np.vstack([reaches.T, np.eye(count), -np.eye(count)])
    prices = row_prices(6, 2 * count)
    prices[6:, 0] = EQUALITY_PRICE
    demands, weights = np.concatenate([program.demands, -np.ones(2 * count)]), np.append(program.weights, [0.0] * count)
    return Program(np.zeros(candidates + count), rows, demands, prices, weights)


def _transfer_bound(solver: BurnSolver, mover: Mover) -> float:
    model, engine = solver.model, mover.engine
    centre, *faces = (model.required(state) for state in mover.targets.enclosure())
    reaches = np.array(faces).reshape(-1, 6) - centre
    program = solver.free_program(Goal(centre))
    if not len(program.centres_s):
        return 0.0
    duals = (_with_free_target(program, reaches) if faces else program).solve(tolerance=1e-4).duals[:6]
    count = _REFINEMENT * int(np.diff(np.searchsorted(model.times_s, [engine.start_s, engine.end_s]))[0] + 4)
    times_s = np.concatenate([np.linspace(a, b, count) for a, b in engine.free_spans(engine.start_s, engine.end_s)])
    primers = (model.inputs(times_s, np.zeros(len(times_s))).reshape(-1, 6) @ duals).reshape(-1, 3)
    longest = np.sqrt(np.square(primers).sum(axis=1).max())
    return float((duals @ centre - np.abs(reaches @ duals).sum()) / longest) if longest > 0 else 0.0


def _escape_bound(problem: Problem, solver: BurnSolver, mover: Mover) -> float:
    """A scattering module must at least get the scatter distance from its own coasting path in time."""
    scatter = problem.keep_out
    times_s = np.linspace(mover.engine.start_s, scatter.time_s, 64)
    reach = solver.model.inputs(times_s, np.zeros(len(times_s))) @ solver.model.responses(times_s[-1:])[0].T
    return float(scatter.distance_m / np.linalg.norm(reach, ord=2, axis=(1, 2)).max())


def lower_bound(problem: Problem, solver: BurnSolver, mover: Mover) -> float:
    """On the Δv of the planned burns."""
    bounds = [0.0, _transfer_bound(solver, mover), _escape_bound(problem, solver, mover) if mover.scatters else 0.0]
    # A primer turns at up to twice the orbital rate, which limits how far its peak can rise between samples.
    between_samples = 1 + (math.tau / (_REFINEMENT * problem.tuning.checks_per_orbit)) ** 2 / 2
    return max(bound for bound in bounds if np.isfinite(bound)) / between_samples
