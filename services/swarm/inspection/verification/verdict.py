"""Judges flown paths by the request's own limits, and words the reply."""

import math
from itertools import combinations

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.swarm.inspection import InspectionBurn, InspectorPlan, InspectReply, Waypoint
from services.swarm.inspection.model import shading
from services.swarm.inspection.model.legs import STRIDE
from services.swarm.inspection.model.orbit import COS, SIN
from services.swarm.inspection.model.rules import UNLIT, least_distance_m, watch
from services.swarm.inspection.model.setting import Setting, keep_out_margin_m
from services.swarm.inspection.verification.flying import Flown


def _axes(setting: Setting, tick: int) -> Floats:
    if setting.full is not None:
        return np.asarray(setting.full.axes[tick])
    anomaly = math.atan2(setting.orbit.sky[tick, SIN], setting.orbit.sky[tick, COS])
    return rtn_axes(setting.elements._replace(true_anomaly_rad=anomaly).state())


def _plan(setting: Setting, flown: Flown, path: Floats, end: int) -> InspectorPlan:
    """`path` is all that is judged, and the work ends at tick `end`."""
    tick_s, rules = setting.orbit.tick_s, setting.rules
    burns = {tick: dv for tick, dv in flown.burns.items() if tick < end or setting.full is not None}
    waypoints = flown.waypoints[: np.searchsorted(flown.waypoints[:, 0], end) + 1].tolist()
    drawn = [*range(0, len(path) - 1, STRIDE), len(path) - 1] if setting.request.path else []
    return InspectorPlan(
        name=setting.request.inspectors[flown.index].name,
        burns=[
            InspectionBurn(start_s=tick * tick_s, dv_rtn_mps=dv.tolist(), dv_mps=(dv @ _axes(setting, tick)).tolist())
            for tick, dv in burns.items()
        ],
        waypoints=[Waypoint(time_s=row[0] * tick_s, position_rtn_m=row[1:]) for row in waypoints],
        total_dv_mps=sum(math.hypot(*dv) for dv in burns.values()),
        departure_dv_mps=math.hypot(*burns.get(end, ())),
        keep_out_margin_m=keep_out_margin_m(setting.request, setting.orbit, rules, path),
        greatest_range_m=float(np.linalg.norm(path[: end + 1], axis=1).max()),
        path=[Waypoint(time_s=tick * tick_s, position_rtn_m=path[tick].tolist()) for tick in drawn],
    )


def _violations(setting: Setting, flown: Flown, plan: InspectorPlan) -> list[str]:
    tests = (
        (plan.keep_out_margin_m < 0, f"enters the keep-out by {-plan.keep_out_margin_m:.1f} m"),
        (flown.end > 0 and plan.greatest_range_m > setting.rules.range_m, f"strays to {plan.greatest_range_m:.0f} m"),
        (not flown.departs, "has no safe departure"),
    )
    return [f"{plan.name} {what}" for fails, what in tests if fails]


def judged(setting: Setting, flights: list[Flown], *, searched: bool = True) -> InspectReply:
    orbit, record, end = setting.orbit, setting.record.copy(), flights[0].end
    paths = np.array([own.path for own in flights])
    looking = setting.rules, setting.points, record, paths[:, : end + 1].copy(), setting.missing
    done = watch(orbit, *looking) if setting.shape is None else shading.watch(orbit, setting.shape.tree, *looking)
    if setting.full is None and done >= 0:  # the benchmark ends there; a flight keeps the rest as its margin
        end, paths = done, paths[:, : done + 1]
    plans = [_plan(setting, own, path, end) for own, path in zip(flights, paths, strict=True)]
    violations = [text for pair in zip(flights, plans, strict=True) for text in _violations(setting, *pair)]
    apart_m = min((least_distance_m(a - b) for a, b in combinations(paths, 2)), default=None)
    if apart_m is not None and apart_m < setting.rules.separation_m:
        violations.append(f"two inspectors come within {apart_m:.1f} m")
    lit, seen, safe = np.flatnonzero(record != UNLIT), int((record >= 0).sum()), not violations
    if done < 0:
        violations.append(f"partial: {seen} points are seen, of the {setting.request.needed(len(lit))} needed")
    duration_s, weight = orbit.tick_s * (end if done < 0 else done), setting.request.fuel_weight
    working_mps = sum(plan.total_dv_mps - plan.departure_dv_mps for plan in plans) / len(plans)
    return InspectReply(
        feasible=not violations,
        safe=safe,
        violations=violations,
        warnings=setting.warnings,
        weather=setting.weather,
        coverage=seen / len(lit),
        duration_s=duration_s,
        total_dv_mps=sum(plan.total_dv_mps for plan in plans),
        cost=weight * working_mps + (1 - weight) * duration_s / orbit.period_s,
        period_s=orbit.period_s,
        inspectors=plans,
        least_separation_m=apart_m,
        lit=lit.tolist(),
        unseeable=[own for own in setting.unseeable if record[own.point] == UNLIT],
        points=[] if setting.shape is None else setting.points.round(7).tolist(),
        size_m=np.ptp(mesh.vertices_m, axis=0).round(6).tolist() if (mesh := setting.request.mesh) else [],
        seen_s=[None if tick < 0 else tick * orbit.tick_s for tick in record.tolist()],
        searched=searched,
    )
