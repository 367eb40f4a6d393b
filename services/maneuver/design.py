"""The handler of `maneuver.design`: passively safe slots, and the cheapest way to fill them.

With γ = 0 and zmax = ae/2, every slot circles the reference in the radial/cross-track plane at the same rate, so the
pattern turns as one body. Its distances there cannot be reduced by along-track drift, and a hexagonal lattice is
the tightest pattern. The along-track motion is twice the radial, so two slots are at most √5 times as far apart.
"""

import math

import numpy as np

from astro.arrays import Floats
from astro.relative.slots import lattice
from astro.time_frames.frames import curvilinear_rtn
from bus.budget import Budget, anytime
from messages.maneuver.design import DesignReply, DesignRequest, Slot
from messages.maneuver.plan_reply import ChosenRoe
from messages.maneuver.tuning import ManeuverTuning
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.states import check_orbit, roe_array
from services.maneuver.problem.definition import Problem
from services.maneuver.search.preparation import prepare
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.cone_program import ROUGH_GAP
from services.maneuver.transfer.goal import Goal

# On a lattice point, between two, or among three: which is the most compact centre depends on the count.
_CENTRES = (0j, 0.5 + 0j, 0.5 + 0.5j / math.sqrt(3))
_SAMPLES = 720  # of the flown slots: every half degree, over the default of one orbit
# Points to choose from when unplanned modules block some. One may block a point and its six neighbours.
_POINTS_PER_SLOT = 2
_POINTS_PER_OBSTACLE = 8


def _diameter(points: list[complex]) -> float:
    return float(np.abs(np.subtract.outer(points, points)).max())


def _most_compact(count: int, spacing_m: float) -> list[complex]:
    patterns = [lattice(count, centre) for centre in _CENTRES]
    points = min(patterns, key=lambda pattern: (round(_diameter(pattern), 9), abs(pattern[-1])))
    return [spacing_m * point for point in points]


def _roe(point: complex, turn_rad: float = 0.0) -> ChosenRoe:
    radius_m = round(abs(point), 3)
    beta_deg = round(math.degrees(np.angle(point) + turn_rad), 6) % 360
    return ChosenRoe(ae_m=2 * radius_m, xd_m=0, yd_m=0, zmax_m=radius_m, beta_deg=beta_deg, gamma_deg=0)


def _flown_rtn(problem: Problem, points: list[complex]) -> tuple[Floats, Floats]:
    """The slots' paths and those of the unplanned modules [who, time, axis], from the window's end on."""
    end_s = problem.request.window.end_s
    reference = len(problem.names)
    orbit = problem.reference_at(end_s)
    times_s = np.linspace(end_s, end_s + problem.after_s, _SAMPLES)
    states = np.array([check_orbit(orbit.state_of(roe_array(_roe(point))), "min_distance_m") for point in points])
    slots = problem.propagator.fly(states, [problem.reference_craft] * len(points), end_s, times_s[-1]).sample(times_s)
    coast = problem.coast.paths.sample(times_s)
    unplanned = [index for index, module in enumerate(problem.request.modules) if module.maneuver is None]
    return curvilinear_rtn(coast[reference], slots), curvilinear_rtn(coast[reference], coast[unplanned])


def _extremes(path: Floats, others: Floats) -> tuple[float, float]:
    """The least distance across the track, and the greatest of all, from one path to some others."""
    apart = others - path
    across = np.hypot(apart[..., 0], apart[..., 2])
    return float(across.min(initial=math.inf)), float(np.hypot(across, apart[..., 1]).max(initial=0.0))


def _clear_points(problem: Problem, count: int, spacing_m: float, least_m: float) -> list[complex]:
    """The innermost points that the unplanned modules leave free."""
    obstacles = len(problem.names) - len(problem.movers)
    if not obstacles:
        return _most_compact(count, spacing_m)
    points = [spacing_m * point for point in lattice(_POINTS_PER_SLOT * count + _POINTS_PER_OBSTACLE * obstacles, 0j)]
    slots, unplanned = _flown_rtn(problem, points)
    blocked = [_extremes(path, unplanned)[0] < least_m for path in slots]
    clear_first = np.argsort(blocked, kind="stable")
    return [points[index] for index in clear_first[:count]]


def _assign(workspace: Workspace, points: list[complex]) -> list[Slot]:
    from scipy.optimize import linear_sum_assignment  # a third of a second that planning need not wait for

    problem = workspace.problem
    workspace.linearise_about_coast()
    roes = []
    costs = np.empty((len(problem.movers), len(points)))
    for row, mover in enumerate(problem.movers):
        # A module with its own window meets its slot wherever the pattern has turned to by then.
        end_s = mover.engine.end_s
        solver = workspace.solver(mover.index)
        turn_rad = math.tau * (end_s - problem.request.window.end_s) / problem.period_s
        roes.append([_roe(point, turn_rad) for point in points])
        for column, roe in enumerate(roes[-1]):
            workspace.budget.check("pricing slots")
            goal = Goal(solver.model.required(problem.reference_at(end_s).state_of(roe_array(roe))))
            costs[row, column] = solver.impulses.free_program(goal).solve(ROUGH_GAP).merit_mps
    weights = np.array([mover.weight for mover in problem.movers])
    slots = [Slot(roe=_roe(point)) for point in points]
    for row, column in zip(*linear_sum_assignment(weights[:, None] * costs), strict=True):
        slots[column] = Slot(
            roe=roes[row][column], module=problem.names[problem.movers[row].index], dv_mps=costs[row, column]
        )
    return slots


def _judged(reply: DesignReply, least_m: float, most_m: float | None) -> DesignReply:
    warnings = list(reply.warnings)
    if reply.min_distance_m is not None and reply.min_distance_m < least_m * (1 - 1e-9):
        warnings.append(f"slots come within {reply.min_distance_m:.0f} m across the track: raise the margin")
    if most_m is not None and (reply.max_distance_m or 0.0) > most_m:
        warnings.append(f"the tightest pattern spans {reply.max_distance_m:.0f} m; the most allowed is {most_m:g} m")
    return reply.model_copy(update={"feasible": warnings == reply.warnings, "warnings": warnings})


@anytime
def design(request: DesignRequest, tuning: ManeuverTuning, budget: Budget) -> DesignReply:
    if request.cluster is None:
        assert request.count is not None and request.min_distance_m is not None
        spacing_m = request.min_distance_m * (1 + request.margin)
        points = _most_compact(request.count, spacing_m)
        reply = DesignReply(slots=[Slot(roe=_roe(point)) for point in points])
        if len(points) > 1:
            reply.min_distance_m = spacing_m
            reply.max_distance_m = math.sqrt(5) * _diameter(points)
        return _judged(reply, request.min_distance_m, request.max_distance_m)

    cluster = with_assumptions(request.cluster, request.cluster.dynamics, budget)
    problem, strategy = prepare(cluster, tuning, budget)
    limits = cluster.constraints
    least_m = request.min_distance_m or limits.min_distance_m
    points = _clear_points(problem, request.count or len(problem.movers), least_m * (1 + request.margin), least_m)
    slots = _assign(Workspace(problem, strategy, budget), points)
    reply = DesignReply(slots=slots, flown=True, warnings=problem.warnings)
    reply.total_dv_mps = sum(slot.dv_mps or 0.0 for slot in reply.slots)
    paths = np.concatenate(_flown_rtn(problem, points))
    if len(paths) > 1:
        least, most = zip(*(_extremes(paths[slot], paths[slot + 1 :]) for slot in range(len(points))), strict=True)
        reply.min_distance_m = min(least)
        reply.max_distance_m = max(most)
    return _judged(reply, least_m, request.max_distance_m or limits.max_distance_m)
