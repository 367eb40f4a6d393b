"""The reply to `maneuver.plan`, from a verified flight."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.frames import curvilinear_rtn, rtn_axes
from astro.spacecraft import DV, START, burn_sizes
from messages.orbits import state_fields
from messages.plan_reply import Avoidance, ForceModel, MissedBurn, ModulePlan, Paths, PlanReply, Risk, Violation
from services.maneuver.engine import burn_centres
from services.maneuver.flight import Flight
from services.maneuver.problem import Mover, Problem, still_to_fly
from services.maneuver.targets import Choice
from services.maneuver.threats import Odds, Threat
from services.maneuver.verify import Fault, Verdict

_MOST_VIOLATIONS = 100

_WORDING = {
    "min_distance": "{0} and {1} are {value} apart; the least allowed is {limit}",
    "max_distance": "{0} and {1} are {value} apart; the most allowed is {limit}",
    "scatter": "{0} is {value} from where {1} would have been; the least allowed is {limit}",
    "passive_safety": "if {0} missed a burn it would pass {value} from {1}; the least allowed is {limit}",
    "max_pc": "{0} and {1} collide with probability {value}; the most allowed is {limit}",
    "conjunction": "{0} collides with {other} with probability {value}; the most allowed is {limit}",
    "target_position": "{0} misses its target by {value}; the tolerance is {limit}",
    "target_velocity": "{0} misses its target's velocity by {value}; the tolerance is {limit}",
    "dv_limit": "{0} needs {value}; its limit is {limit}",
    "min_burn": "{0} has a burn of {value}; the least allowed is {limit}",
    "max_burn": "{0} has a burn of {value}; the most allowed is {limit}",
    "burn_wait": "{0} waits {value} between burns; the least allowed is {limit}",
    "window": "{0} burns at {value}, outside the window's edge at {limit}",
    "altitude": "{0} sinks to an altitude of {value}; the least allowed is {limit}",
}


def _violation(fault: Fault, names: list[str]) -> Violation:
    who = [names[index] for index in fault.modules]
    value, limit = (f"{number:.6g} {fault.unit}".strip() for number in (fault.value, fault.limit))
    message = _WORDING[fault.constraint].format(
        *who, value=value, limit=limit, other=fault.threat and fault.threat.other
    )
    return Violation(
        constraint=fault.constraint,
        modules=who,
        time_s=fault.time_s,
        excess=fault.excess,
        unit=fault.unit,
        message=message + (" (they start in violation)" if fault.inherited else ""),
    )


def _burn_times(flight: Flight, burns: Floats) -> Floats:
    return burn_centres(burns).clip(0.0, flight.problem.horizon_s)


def _module_plan(flight: Flight, index: int, mover: Mover | None, choice: Choice) -> ModulePlan:
    burns = still_to_fly(flight.fleet[index].burns)
    rtn = (rtn_axes(flight.paths.of(index, _burn_times(flight, burns))) @ burns[:, DV, None])[..., 0]
    planned_s = set(flight.planned[index][:, START].tolist())
    fields: dict[str, Any] = {
        "name": flight.problem.names[index],
        "initial": state_fields(flight.problem.initial[index]),
        "total_dv_mps": burn_sizes(burns).sum(),
        "burns": [
            {
                "start_s": start,
                "duration_s": length,
                "dv_mps": dv,
                "dv_rtn_mps": own,
                "committed": start not in planned_s,
            }
            for (start, length, *dv), own in zip(burns.tolist(), rtn.tolist(), strict=True)
        ],
    }
    if mover is not None:
        fields["miss_m"], fields["miss_mps"] = flight.miss(index)
        fields["target"], fields["target_time_s"] = state_fields(flight.targets[index]), mover.engine.end_s
        fields["target_roe"] = mover.targets.roe(choice)
    return ModulePlan.model_validate(fields)


def _distances(ours: Floats, theirs: Floats, from_s: Floats) -> Floats:
    """[other, time], for the others that a rule binds this module to."""
    return np.asarray(np.linalg.norm(theirs[: len(from_s)][np.isfinite(from_s), :, :3] - ours[:, :3], axis=2))


def _paths(flight: Flight, count: int) -> Paths:
    problem = flight.problem
    times_s, reference = np.linspace(0.0, problem.horizon_s, count), len(problem.names)
    states, coast = flight.paths.sample(times_s), problem.coast.paths.sample(times_s)
    unscattered = problem.unscattered.paths.sample(times_s)
    nearest, farthest, keep_out, marks = [], np.zeros(count), np.full(count, math.inf), []
    for index, own in enumerate(states):
        distances = _distances(own, states, problem.rules[0].from_s[index])
        nearest.append(distances.min(axis=0).round(2).tolist() if len(distances) else [])
        farthest = np.maximum(farthest, distances.max(axis=0, initial=0.0))
        for rule in problem.rules[2:3]:
            keep_out = np.minimum(
                keep_out, _distances(own, unscattered, rule.from_s[index]).min(axis=0, initial=math.inf)
            )
        at_s = _burn_times(flight, still_to_fly(flight.fleet[index].burns))
        marks.append(
            curvilinear_rtn(problem.coast.paths.of(reference, at_s), flight.paths.of(index, at_s)).round(2).tolist()
        )
    return Paths(
        times_s=times_s.tolist(),
        rtn_m=curvilinear_rtn(coast[reference], states).round(2).tolist(),
        burn_rtn_m=marks,
        nearest_m=nearest,
        farthest_m=farthest.round(2).tolist(),
        keep_out_m=keep_out.round(2).tolist() if np.isfinite(keep_out).all() else [],
    )


def _avoidance(threat: Threat, odds: Odds, names: list[str]) -> Avoidance:
    return Avoidance(
        module=names[threat.modules[0]],
        object=threat.other,
        time_s=threat.time_s,
        pc_before=threat.unmoved.pc,
        pc=odds.pc,
        pc_2d=odds.pc_2d,
        pc_3d=odds.pc_3d,
        miss_distance_before_m=threat.unmoved.miss_m,
        miss_distance_m=odds.miss_m,
    )


def _force_model(problem: Problem) -> ForceModel:
    forces = problem.propagator.forces
    given = problem.request.dynamics.model_dump(include={"sun_moon", "srp", "drag"})
    return ForceModel(degree=forces.degree, order=forces.order, **given)


def make_reply(verdict: Verdict, choices: Mapping[int, Choice], lower_bound_mps: float) -> PlanReply:
    flight = verdict.flight
    problem, names = flight.problem, flight.problem.names
    movers = {mover.index: mover for mover in problem.movers}
    worst_first = sorted(verdict.faults, key=lambda fault: -fault.severity)
    missed_burn = None
    for miss in verdict.near_misses[:1]:
        who = [names[miss.module], names[miss.other]]
        missed_burn = MissedBurn(modules=who, time_s=miss.time_s, distance_m=miss.distance_m, burn_start_s=miss.stop_s)
    riskiest = None
    for risk in verdict.risks[:1]:
        riskiest = Risk(modules=[names[index] for index in risk.pair.satellites], time_s=risk.time_s, pc=risk.pc)
    return PlanReply(
        epoch=problem.request.epoch,
        feasible=not verdict.faults,
        warnings=problem.warnings,
        violations=[_violation(fault, names) for fault in worst_first[:_MOST_VIOLATIONS]],
        objective=verdict.objective,
        severity=verdict.severity,
        total_dv_mps=sum(map(verdict.total_dv, problem.movers)),
        dv_lower_bound_mps=lower_bound_mps,
        closest=verdict.closest,
        farthest=verdict.farthest,
        missed_burn=missed_burn,
        riskiest=riskiest,
        conjunctions=[_avoidance(threat, odds, names) for threat, odds in verdict.odds.items()],
        dynamics=_force_model(problem),
        horizon_s=problem.horizon_s,
        modules=[_module_plan(flight, index, movers.get(index), choices.get(index, ())) for index in range(len(names))],
        paths=_paths(flight, problem.request.path_samples) if problem.request.path_samples else None,
    )
