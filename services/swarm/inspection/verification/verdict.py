"""Judges flown paths by the request's limits, and builds the reply."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from astro.arrays import Floats, Ints
from astro.time_frames.frames import rtn_axes
from messages.swarm.inspection import InspectionBurn, InspectorPlan, InspectReply, Waypoint
from services.swarm.inspection.model import shading
from services.swarm.inspection.model.legs import SAMPLE_TICKS
from services.swarm.inspection.model.orbit import COS, SIN
from services.swarm.inspection.model.rules import UNLIT, completion_tick, least_distance_m
from services.swarm.inspection.model.setting import Setting, keep_out_margin_m
from services.swarm.inspection.verification.flying import InspectorFlight


def _rtn_axes_at(setting: Setting, tick: int) -> Floats:
    if setting.full_model is not None:
        return np.asarray(setting.full_model.rtn_axes[tick])
    anomaly = math.atan2(setting.orbit.table[tick, SIN], setting.orbit.table[tick, COS])
    return rtn_axes(setting.elements._replace(true_anomaly_rad=anomaly).state())


def _inspector_plan(setting: Setting, flight: InspectorFlight, path: Floats, end: int) -> InspectorPlan:
    """Build one inspector's part of the reply.

    `path` is the whole judged path, and the inspection ends at tick `end`.
    """
    tick_s = setting.orbit.tick_s
    burns = flight.burns
    if setting.full_model is None:
        burns = {tick: dv for tick, dv in burns.items() if tick < end}
    waypoints = flight.waypoints[: np.searchsorted(flight.waypoints[:, 0], end) + 1].tolist()
    path_ticks = [*range(0, len(path) - 1, SAMPLE_TICKS), len(path) - 1] if setting.request.path else []
    return InspectorPlan(
        name=setting.request.inspectors[flight.index].name,
        burns=[
            InspectionBurn(
                start_s=tick * tick_s, dv_rtn_mps=dv.tolist(), dv_mps=(dv @ _rtn_axes_at(setting, tick)).tolist()
            )
            for tick, dv in burns.items()
        ],
        waypoints=[Waypoint(time_s=tick * tick_s, position_rtn_m=position) for tick, *position in waypoints],
        total_dv_mps=sum(math.hypot(*dv) for dv in burns.values()),
        departure_dv_mps=math.hypot(*burns.get(end, ())),
        keep_out_margin_m=keep_out_margin_m(setting.request, setting.orbit, setting.rules, path),
        greatest_range_m=float(np.linalg.norm(path[: end + 1], axis=1).max()),
        path=[Waypoint(time_s=tick * tick_s, position_rtn_m=path[tick].tolist()) for tick in path_ticks],
    )


def _violations(setting: Setting, flight: InspectorFlight, plan: InspectorPlan) -> Iterator[str]:
    if plan.keep_out_margin_m < 0:
        yield f"{plan.name} enters the keep-out by {-plan.keep_out_margin_m:.1f} m"
    if flight.end_tick > 0 and plan.greatest_range_m > setting.rules.max_range_m:
        yield f"{plan.name} strays to {plan.greatest_range_m:.0f} m"
    if not flight.departs:
        yield f"{plan.name} has no safe departure"


def _coverage(setting: Setting, paths: Floats) -> tuple[Ints, int | None]:
    """When each point is seen along the paths, and the tick at which the task is complete, if it is."""
    seen_ticks = setting.seen_ticks.copy()
    arguments = setting.rules, setting.points, seen_ticks, paths.copy(), setting.missing
    if setting.shape is None:
        tick = completion_tick(setting.orbit, *arguments)
    else:
        tick = shading.completion_tick(setting.orbit, setting.shape.tree, *arguments)
    return seen_ticks, tick if tick >= 0 else None


def judged(setting: Setting, flights: list[InspectorFlight], *, searched: bool = True) -> InspectReply:
    request = setting.request
    orbit = setting.orbit
    end = flights[0].end_tick
    paths = np.array([flight.path for flight in flights])
    seen_ticks, completed = _coverage(setting, paths[:, : end + 1])
    if setting.full_model is None and completed is not None:
        # The benchmark ends there. A flight keeps the rest as its margin.
        end = completed
        paths = paths[:, : end + 1]

    plans = []
    violations: list[str] = []
    for flight, path in zip(flights, paths, strict=True):
        plan = _inspector_plan(setting, flight, path, end)
        plans.append(plan)
        violations += _violations(setting, flight, plan)
    separation_m = min((least_distance_m(first - second) for first, second in combinations(paths, 2)), default=None)
    if separation_m is not None and separation_m < setting.rules.separation_m:
        violations.append(f"two inspectors come within {separation_m:.1f} m")
    safe = not violations

    lit = np.flatnonzero(seen_ticks != UNLIT)
    seen_count = int((seen_ticks >= 0).sum())
    if completed is None:
        violations.append(f"partial: {seen_count} points are seen, of the {request.needed(len(lit))} needed")
    duration_s = orbit.tick_s * (end if completed is None else completed)
    mean_working_dv_mps = sum(plan.total_dv_mps - plan.departure_dv_mps for plan in plans) / len(plans)
    return InspectReply(
        feasible=not violations,
        safe=safe,
        violations=violations,
        warnings=setting.warnings,
        weather=setting.weather,
        coverage=seen_count / len(lit),
        duration_s=duration_s,
        total_dv_mps=sum(plan.total_dv_mps for plan in plans),
        cost=request.fuel_weight * mean_working_dv_mps + (1 - request.fuel_weight) * duration_s / orbit.period_s,
        period_s=orbit.period_s,
        inspectors=plans,
        least_separation_m=separation_m,
        lit=lit.tolist(),
        unseeable=[entry for entry in setting.unseeable if seen_ticks[entry.point] == UNLIT],
        points=[] if setting.shape is None else setting.points.round(7).tolist(),
        size_m=np.ptp(request.mesh.vertices_m, axis=0).round(6).tolist() if request.mesh else [],
        seen_s=[None if tick < 0 else tick * orbit.tick_s for tick in seen_ticks.tolist()],
        searched=searched,
    )
