"""The reply to `maneuver.plan`, from a verified flight."""

from typing import Any

import numpy as np

from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import DV, FRAME, RTN, START, Spacecraft, burn_sizes
from astro.time_frames.frames import rtn_axes
from bus.budget import Budget
from messages.maneuver.phasing import HighDragSpan
from messages.maneuver.plan import Cluster
from messages.maneuver.plan_reply import (
    Avoidance,
    FlownCraft,
    ForceModel,
    MissedBurn,
    ModulePlan,
    PlanReply,
    Risk,
    Violation,
)
from messages.orbits import state_fields
from messages.to_astro.conjunctions import Odds
from messages.to_astro.sky import weather_used
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.definition import Mover, Problem, still_to_fly
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.path_errors import SIGMAS
from services.maneuver.verification.paths import burn_times, sampled_paths
from services.maneuver.verification.shelf_life import replan_by_s
from services.maneuver.verification.verifier import Fault, Verdict

MOST_VIOLATIONS = 100

_WORDING = {
    "min_distance": "{0} and {1} are {value} apart; the least allowed is {limit}",
    "max_distance": "{0} and {1} are {value} apart; the most allowed is {limit}",
    "scatter": "{0} is {value} from where {1} would have been; the least allowed is {limit}",
    "passive_safety": "if a burn of {0} failed, it could pass {value} from {1}; the least allowed is {limit}",
    "max_pc": "{0} and {1} collide with probability {value}; the most allowed is {limit}",
    "conjunction": "{0} collides with {other} with probability {value}; the most allowed is {limit}",
    "target_position": "{0} misses its target by {value}; the tolerance is {limit}",
    "target_velocity": "{0} misses its target's velocity by {value}; the tolerance is {limit}",
    "dv_limit": "{0} needs {value}; its limit is {limit}",
    "min_burn": "{0} has a burn of {value}; the least allowed is {limit}",
    "max_burn": "{0} has a burn of {value}; the most allowed is {limit}",
    "committed_thrust": "a committed burn of {0} needs {value}; its engine has {limit}",
    "burn_wait": "{0} waits {value} between burns; the least allowed is {limit}",
    "window": "{0} burns at {value}, outside the window's edge at {limit}",
    "no_burn": "{0} thrusts {value} into a span in which it may not",
    "directions": "{0} thrusts {value} from the directions that it may; the tolerance is {limit}",
    "max_duration": "{0} has a burn of {value}; the longest allowed is {limit}",
    "duty": "{0} thrusts for {value} of an orbit; the most allowed is {limit}",
    "sunlit": "{0} thrusts with the Earth's limb {value} past the Sun's",
    "gap": "the gap from {0} to {1} is {value} off; the tolerance is {limit}",
    "drift": "the gap from {0} to {1} changes by {value}; the most allowed is {limit}",
    "min_hold": "{0} holds an attitude for {value}; the least allowed is {limit}",
    "max_share": "{0} is in high drag for {value} of a day; the most allowed is {limit}",
    "altitude": "{0} sinks to an altitude of {value}; the least allowed is {limit}",
}


def violation_of(fault: Fault, names: list[str]) -> Violation:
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
        inherited=fault.inherited,
        message=message + (" (they start in violation)" if fault.inherited and len(who) > 1 else ""),
    )


def committed_spans(craft: Spacecraft) -> list[HighDragSpan]:
    """Without those that ended before the epoch."""
    spans = craft.high_drag[craft.high_drag[:, 1] > 0].tolist()
    return [HighDragSpan(start_s=start_s, duration_s=end_s - start_s, committed=True) for start_s, end_s in spans]


def _module_plan(flight: Flight, index: int, mover: Mover | None) -> ModulePlan:
    burns = still_to_fly(flight.fleet[index].burns)
    axes, steered = rtn_axes(flight.paths.of(index, burn_times(flight, burns))), burns[:, [FRAME]] == RTN
    gcrf = np.where(steered, (burns[:, None, DV] @ axes)[:, 0], burns[:, DV])
    rtn = np.where(steered, burns[:, DV], (axes @ burns[:, DV, None])[..., 0])
    planned_s = set(flight.planned[index][:, START].tolist())
    fields: dict[str, Any] = {
        "name": flight.problem.names[index],
        "initial": state_fields(flight.problem.initial[index]),
        "craft": FlownCraft.of(flight.problem.request.modules[index]),
        "total_dv_mps": burn_sizes(burns).sum(),
        "high_drag": committed_spans(flight.fleet[index]),
        "burns": [
            {
                "start_s": start,
                "duration_s": length,
                "dv_mps": dv,
                "dv_rtn_mps": own,
                "committed": start not in planned_s,
                "frame": "rtn" if frame == RTN else "gcrf",
            }
            for (start, length, *_, frame), dv, own in zip(burns.tolist(), gcrf.tolist(), rtn.tolist(), strict=True)
        ],
    }
    if mover is not None:
        fields["miss_m"], fields["miss_mps"] = flight.miss(index)
        fields["target"], fields["target_time_s"] = state_fields(flight.targets[index]), mover.engine.end_s
        fields["target_roe"] = mover.targets.roe(flight.choices[index])
    return ModulePlan.model_validate(fields)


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


def force_model(request: Cluster, propagator: Propagator) -> ForceModel:
    forces = propagator.forces
    given = request.dynamics.model_dump(exclude={"degree", "order", "integrator", "step_s"}, exclude_none=True)
    return ForceModel(degree=forces.degree, order=forces.order, **given)


def _plane_warnings(verdict: Verdict) -> list[str]:
    """For each module that misses across the track and may only thrust along it."""
    flight, warnings = verdict.flight, []
    missing = {
        fault.modules[0] for fault in verdict.faults if fault.constraint in ("target_position", "target_velocity")
    }
    for mover in flight.problem.movers:
        if mover.index in missing and mover.engine.limits.directions == "along_track":
            arrival, target = flight.arrivals[mover.index], flight.targets[mover.index]
            across_m, across_mps = np.abs((target - arrival).reshape(2, 3) @ rtn_axes(arrival)[2])
            if across_m > mover.tolerance.position_m / 2 or across_mps > mover.tolerance.velocity_mps / 2:
                warnings.append(
                    f"{flight.problem.names[mover.index]}: along-track thrust cannot turn the orbit's plane; "
                    "leave the target's zmax_m and gamma_deg `free`, or widen its tolerance"
                )
    return warnings


def make_reply(verdict: Verdict, lower_bound_mps: float, *, missed_burns: bool = True) -> PlanReply:
    flight = verdict.flight
    problem, names = flight.problem, flight.problem.names
    movers = {mover.index: mover for mover in problem.movers}
    worst_first = sorted(verdict.faults, key=lambda fault: -fault.severity)
    missed_burn = None
    for miss in verdict.near_misses[:1] if missed_burns else ():
        who = [names[miss.module], names[miss.other]]
        missed_burn = MissedBurn(
            modules=who,
            time_s=miss.time_s,
            distance_m=miss.distance_m,
            burn_start_s=miss.burn_start_s,
            share=miss.share,
            sigmas=SIGMAS if problem.request.constraints.passive_safety and flight.errors else 0.0,
        )
    riskiest = None
    for risk in verdict.risks[:1]:
        riskiest = Risk(modules=[names[index] for index in risk.pair.satellites], time_s=risk.time_s, pc=risk.pc)
    return PlanReply(
        epoch=problem.request.epoch,
        feasible=not verdict.faults,
        warnings=problem.warnings + _plane_warnings(verdict),
        violations=[violation_of(fault, names) for fault in worst_first[:MOST_VIOLATIONS]],
        objective=verdict.objective,
        severity=verdict.severity,
        total_dv_mps=sum(map(verdict.total_dv, problem.movers)),
        dv_lower_bound_mps=lower_bound_mps,
        closest=verdict.closest,
        farthest=verdict.farthest,
        missed_burn=missed_burn,
        riskiest=riskiest,
        conjunctions=[_avoidance(threat, odds, names) for threat, odds in verdict.odds.items()],
        dynamics=force_model(problem.request, problem.propagator),
        weather=weather_used(problem.propagator, 0.0, problem.horizon_s),
        horizon_s=problem.horizon_s,
        replan_by_s=replan_by_s(flight),
        modules=[_module_plan(flight, index, movers.get(index)) for index in range(len(names))],
        paths=sampled_paths(flight, problem.request.path_samples) if problem.request.path_samples else None,
    )


def coasting_reply(problem: Problem, budget: Budget) -> PlanReply:
    """The answer until a plan has been flown: what happens with no burn."""
    choices = {mover.index: mover.targets.middle for mover in problem.movers}
    return make_reply(Verdict(Flight(problem, {}, choices), budget), 0.0)
