"""The reply to `maneuver.plan`, from a verified flight."""

from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import DURATION, DV, FRAME, RTN, START, Spacecraft, burn_sizes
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
)
from messages.orbits import state_fields
from messages.to_astro.conjunctions import CollisionProbability
from messages.to_astro.sky import weather_used
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.definition import Mover, Problem, still_to_fly
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.path_errors import SIGMAS
from services.maneuver.verification.paths import burn_times, sampled_paths
from services.maneuver.verification.shelf_life import replan_by_s
from services.maneuver.verification.verifier import Verdict
from services.maneuver.verification.violations import record_findings

_PLANE_MISS_SHARE = 0.5  # of the tolerance, from which a miss across the track is worth a warning


def committed_spans(craft: Spacecraft) -> list[HighDragSpan]:
    """A spacecraft's committed spans of high drag, without those that ended before the epoch."""
    spans = craft.high_drag[craft.high_drag[:, 1] > 0].tolist()
    return [HighDragSpan(start_s=start_s, duration_s=end_s - start_s, committed=True) for start_s, end_s in spans]


def _burn_fields(flight: Flight, index: int, burns: Floats) -> list[dict[str, Any]]:
    axes = rtn_axes(flight.paths.of(index, burn_times(flight, burns)))
    held_in_rtn = burns[:, [FRAME]] == RTN
    dv_gcrf = np.where(held_in_rtn, (burns[:, None, DV] @ axes)[:, 0], burns[:, DV])
    dv_rtn = np.where(held_in_rtn, burns[:, DV], (axes @ burns[:, DV, None])[..., 0])
    planned_s = set(flight.planned[index][:, START].tolist())
    return [
        {
            "start_s": burn[START],
            "duration_s": burn[DURATION],
            "dv_mps": gcrf_mps,
            "dv_rtn_mps": rtn_mps,
            "committed": burn[START] not in planned_s,
            "frame": "rtn" if burn[FRAME] == RTN else "gcrf",
        }
        for burn, gcrf_mps, rtn_mps in zip(burns.tolist(), dv_gcrf.tolist(), dv_rtn.tolist(), strict=True)
    ]


def _module_plan(flight: Flight, index: int, mover: Mover | None) -> ModulePlan:
    burns = still_to_fly(flight.fleet[index].burns)
    fields: dict[str, Any] = {
        "name": flight.problem.names[index],
        "initial": state_fields(flight.problem.initial[index]),
        "craft": FlownCraft.of(flight.problem.request.modules[index]),
        "total_dv_mps": burn_sizes(burns).sum(),
        "high_drag": committed_spans(flight.fleet[index]),
        "burns": _burn_fields(flight, index, burns),
    }
    if mover is not None:
        fields["miss_m"], fields["miss_mps"] = flight.miss(index)
        fields["target"] = state_fields(flight.targets[index])
        fields["target_time_s"] = mover.engine.end_s
        fields["target_roe"] = mover.targets.roe(flight.choices[index])
    return ModulePlan.model_validate(fields)


def _avoidance(threat: Threat, probability: CollisionProbability, names: list[str]) -> Avoidance:
    return Avoidance(
        module=names[threat.modules[0]],
        object=threat.other,
        time_s=threat.time_s,
        pc_before=threat.unmoved.pc,
        pc=probability.pc,
        pc_2d=probability.pc_2d,
        pc_3d=probability.pc_3d,
        miss_distance_before_m=threat.unmoved.miss_m,
        miss_distance_m=probability.miss_m,
    )


def force_model(request: Cluster, propagator: Propagator) -> ForceModel:
    forces = propagator.forces
    given = request.dynamics.model_dump(exclude={"degree", "order", "integrator", "step_s"}, exclude_none=True)
    return ForceModel(degree=forces.degree, order=forces.order, **given)


def _plane_warnings(verdict: Verdict) -> list[str]:
    """A warning for each module that misses its target across the track but may only thrust along it."""
    flight = verdict.flight
    off_target = {
        fault.modules[0] for fault in verdict.faults if fault.constraint in ("target_position", "target_velocity")
    }
    warnings = []
    for mover in flight.problem.movers:
        if mover.index not in off_target or mover.engine.limits.directions != "along_track":
            continue
        arrival = flight.arrivals[mover.index]
        normal = rtn_axes(arrival)[2]
        across_m, across_mps = np.abs((flight.targets[mover.index] - arrival).reshape(2, 3) @ normal)
        if max(across_m / mover.tolerance.position_m, across_mps / mover.tolerance.velocity_mps) > _PLANE_MISS_SHARE:
            warnings.append(
                f"{flight.problem.names[mover.index]}: along-track thrust cannot turn the orbit's plane; "
                "leave the target's zmax_m and gamma_deg `free`, or widen its tolerance"
            )
    return warnings


def nearest_missed_burn(verdict: Verdict) -> MissedBurn | None:
    if not verdict.near_misses:
        return None
    problem = verdict.flight.problem
    nearest = verdict.near_misses[0]
    has_margin = problem.request.constraints.passive_safety and verdict.flight.errors
    return MissedBurn(
        modules=[problem.names[nearest.module], problem.names[nearest.other]],
        time_s=nearest.time_s,
        distance_m=nearest.distance_m,
        burn_start_s=nearest.burn_start_s,
        share=nearest.share,
        sigmas=SIGMAS if has_margin else 0.0,
    )


def _riskiest(verdict: Verdict) -> Risk | None:
    if not verdict.risks:
        return None
    risk = verdict.risks[0]
    names = [verdict.flight.problem.names[index] for index in risk.pair.satellites]
    return Risk(modules=names, time_s=risk.time_s, pc=risk.pc)


def make_reply(verdict: Verdict, lower_bound_mps: float, *, missed_burns: bool = True) -> PlanReply:
    """Build the reply. Unless `missed_burns` is set, it leaves out `missed_burn`, which takes further flights."""
    flight = verdict.flight
    problem = flight.problem
    movers = {mover.index: mover for mover in problem.movers}
    reply = PlanReply(
        epoch=problem.request.epoch,
        warnings=problem.warnings + _plane_warnings(verdict),
        objective=verdict.objective,
        total_dv_mps=sum(map(verdict.total_dv, problem.movers)),
        dv_lower_bound_mps=lower_bound_mps,
        missed_burn=nearest_missed_burn(verdict) if missed_burns else None,
        riskiest=_riskiest(verdict),
        conjunctions=[
            _avoidance(threat, probability, problem.names) for threat, probability in verdict.probabilities.items()
        ],
        dynamics=force_model(problem.request, problem.propagator),
        weather=weather_used(problem.propagator, 0.0, problem.horizon_s),
        replan_by_s=replan_by_s(flight),
        modules=[_module_plan(flight, index, movers.get(index)) for index in range(len(problem.names))],
        paths=sampled_paths(flight, problem.request.path_samples) if problem.request.path_samples else None,
    )
    record_findings(reply, verdict, problem.names)
    return reply


def coasting_reply(problem: Problem, budget: Budget) -> PlanReply:
    """The answer until a plan has been flown: what happens with no burn."""
    choices = {mover.index: mover.targets.middle for mover in problem.movers}
    return make_reply(Verdict(Flight(problem, {}, choices), budget), 0.0)
