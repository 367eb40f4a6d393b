"""A lower bound on the Δv of a module that must both clear a keep-out and reach its target.

For any λ and μ, burns that have the total effect b and displace the module by p at the scatter's time cost at least
(λ·b + μ·p) ÷ the longest primer. The directions of p are covered by triangular cones. A keep-out sphere is convex, so
within a cone p lies beyond the triangle where the cone's edges leave that sphere, and μ·p is least at one of its
corners. The bound is that of the cheapest cone. Each program that is solved raises the bound of many cones.
"""

from functools import cache
from itertools import product

import numpy as np

from astro.arrays import Floats
from services.maneuver.bounds.duality import TargetBox, fine_times, longest
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.goal import Goal

_SUBDIVISIONS = 4  # of an octahedron, into 2,048 cones
_MOST_PROGRAMS = 24  # the bound holds after any number
_GAP = 2e-3  # and at any gap


@cache
def _cones() -> Floats:
    """The unit edge vectors [cone, edge, axis] of triangular cones that cover the sphere."""
    signs = np.array(list(product((-1.0, 1.0), repeat=3)))
    cones = signs[:, :, None] * np.eye(3)
    for _ in range(_SUBDIVISIONS):
        middles = cones + np.roll(cones, -1, axis=1)
        points = np.concatenate([cones, middles / np.linalg.norm(middles, axis=2, keepdims=True)], axis=1)
        cones = points[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3, 3)
    return np.asarray(cones)


def _exits(centres_m: Floats, radius_m: float) -> Floats:
    """The points [cone, corner, axis] where each cone's edges leave the sphere that reaches farthest in that cone.

    Every sphere must contain the origin.
    """
    cones = _cones()
    along_m = centres_m @ cones.reshape(-1, 3).T
    ranges_m = along_m + np.sqrt(radius_m**2 - np.square(centres_m).sum(axis=1)[:, None] + along_m**2)
    ranges_m = ranges_m.reshape(len(centres_m), -1, 3)
    farthest = (ranges_m @ np.ones(3)).argmax(axis=0)
    return np.asarray(ranges_m[farthest, np.arange(len(cones)), :, None] * cones)


def scatter_bound(problem: Problem, solver: BurnSolver, mover: Mover) -> float:
    model = solver.model
    scatter = problem.keep_out
    k = int(np.searchsorted(problem.times_s, scatter.time_s))
    centres_m = problem.unscattered.states[: len(problem.names), k, :3] - scatter.positions_m[mover.index]
    centres_m = centres_m[np.linalg.norm(centres_m, axis=1) < scatter.distance_m]
    box = TargetBox(model, mover)
    if not len(centres_m) or not (solver.impulses.free_program(Goal(box.centre)).centres_s < scatter.time_s).any():
        return 0.0
    # Displacements are multiplied by the mean motion, which makes them speeds like the effects.
    exits = model.rate_radps * _exits(centres_m, scatter.distance_m)
    size = model.rate_radps * scatter.distance_m
    response = model.rate_radps * model.responses(np.array([scatter.time_s]))[0]
    times_s = fine_times(model, mover.engine)
    inputs = model.inputs(times_s, np.zeros(len(times_s)))
    early = inputs[times_s < scatter.time_s].reshape(-1, 6) @ response.T
    early_rows = np.repeat(times_s < scatter.time_s, 3)
    corners = exits.transpose(1, 0, 2).reshape(-1, 3)
    bounds = np.zeros(len(exits))
    cone = 0
    solved: set[int] = set()
    while cone not in solved and len(solved) < _MOST_PROGRAMS:
        solved.add(cone)
        shares = size * np.linalg.inv(exits[cone].T)  # of each corner in p: none negative, and at least 1 in all
        normals = np.vstack([shares, shares.sum(axis=0)])
        goal = Goal(box.centre).adding(normals @ response, np.full(4, scatter.time_s), np.array([0, 0, 0, size]))
        duals = box.freed(solver.impulses.free_program(goal)).solve(_GAP).duals
        position_duals = duals[6:10].clip(min=0.0) @ normals
        primers = inputs.reshape(-1, 6) @ duals[:6]
        primers[early_rows] += early @ position_duals
        escapes = (corners @ position_duals).reshape(3, -1).min(axis=0)
        raised = (box.least(duals[:6]) + escapes) / max(longest(primers), 1e-12)
        # A cone has no end, so it has no bound where μ·p falls along one of its edges.
        bounds = np.where(escapes > -1e-9, np.maximum(bounds, raised), bounds)
        cone = int(bounds.argmin())
    return float(bounds.min())
