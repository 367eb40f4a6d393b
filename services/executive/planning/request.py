"""Turns a `PlanSpec` into a request to the planner, in which the other modules keep their commanded burns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from astro.arrays import Floats
from messages.base import Range, given_fields
from messages.executive.step import BurnCommand
from messages.limits import MAX_CONJUNCTIONS
from messages.maneuver.plan import Constraints, PlanModule, PlanRequest, Scatter, Target, TargetRoe, Window
from messages.maneuver.plan_reply import Burn, ChosenRoe, ModulePlan, PlanReply
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Execution, Propulsion, Tolerance
from services.executive.context import StepContext
from services.executive.engines import can_keep_station, fuel_left_mps, mission_spans, plan_module, request_spans
from services.executive.forecast import Forecast
from services.executive.monitor.conjunctions import Assessment
from services.executive.planning.acceptance import (
    KEEP_OUT_FACTOR,
    MAX_PC_SHARE,
    NOTABLE_PC_SHARE,
    distance_m,
    max_pc,
    with_margins,
)
from services.executive.planning.neighbours import assumed_corrections
from services.executive.planning.rejoining import nominal_state
from services.executive.planning.spec import Aim, PlanSpec
from services.executive.planning.windows import opens_s
from services.executive.state.records import Move, WatchedEvent

_CORRECTION_TOLERANCE_SHARE = 0.05  # of the slot's tolerance
_PARKING_STEPS = 4  # how far from its slot a parking orbit may be, in steps of half the wanted separation
_CHECKED_AFTER_DANGER_ORBITS = 0.25
# A dodge aims under the limit by this power of how far it is over, which costs about that share more Δv.
_PC_MARGIN_POWER = 0.12
_MIN_PC_SHARE = 0.5  # of the limit: the lowest that a dodge aims at


def _slot_roe(context: StepContext, name: str, move: Move) -> ChosenRoe:
    """The relative orbit elements in which the move ends."""
    slot = move.aside or context.state.modules[name].kept_slot
    assert slot is not None
    roe = context.slot_at(slot, move.end_s)
    ae_m, xd_m, yd_m, zmax_m = roe[:4].tolist()
    beta_deg, gamma_deg = np.degrees(roe[4:]).tolist()
    return ChosenRoe(ae_m=ae_m, xd_m=xd_m, yd_m=yd_m, zmax_m=zmax_m, beta_deg=beta_deg, gamma_deg=gamma_deg)


def tolerance_of(context: StepContext, name: str, move: Move) -> Tolerance:
    """The tolerance on a move's target. A correction's is well inside the slot's, or another would follow at once."""
    declared = context.members[name].tolerance
    if move.maneuver != "station_keep":
        return declared
    default = Tolerance()
    limit_m = _CORRECTION_TOLERANCE_SHARE * context.slot_tolerance_m
    return Tolerance(
        position_m=min(declared.position_m, max(limit_m, default.position_m)),
        velocity_mps=min(declared.velocity_mps, max(limit_m / context.orbit.period_s, default.velocity_mps)),
    )


def plan_request(
    context: StepContext,
    epoch_s: float,
    reference: Floats | list[float],
    length_s: float,
    constraints: Constraints,
    modules: list[PlanModule],
    scatter: Scatter | None,
    **extra: Any,
) -> PlanRequest:
    """Build a request with the flight's dynamics and `no_burn` spans, and a window that opens at `epoch_s`."""
    request = PlanRequest(
        epoch=context.epoch_at(epoch_s),
        reference=Reference(cartesian=cartesian_of(reference)),
        dynamics=context.dynamics,
        window=Window(start_s=0.0, end_s=length_s),
        constraints=constraints,
        modules=modules,
        scatter=scatter,
        **extra,
    )
    no_burn = request_spans(context, mission_spans(context, context.mission.no_burn), epoch_s)
    return request.model_copy(update={"no_burn": no_burn}) if no_burn else request


def _target(context: StepContext, name: str, move: Move, aim: Aim | None) -> Target:
    if aim == "rejoin":
        return Target(cartesian=cartesian_of(nominal_state(context, name, move.end_s)))
    if aim == "resume":
        return Target(cartesian=cartesian_of(context.predicted_state(name, move.end_s, context.fixed_burns(name))))
    if aim in ("clear", "free"):
        drift = 0.0 if aim == "clear" else "free"
        return Target(roe=TargetRoe.model_validate(dict.fromkeys(TargetRoe.model_fields, "free") | {"xd_m": drift}))
    slot = _slot_roe(context, name, move)
    elements = given_fields(slot)
    step_m = (context.mission.constraints.min_distance_m + context.margin_m) / 2
    if aim == "beside" and step_m:
        reach_m = _PARKING_STEPS * step_m
        elements["ae_m"] = Range(min=slot.ae_m, max=slot.ae_m + reach_m, step=step_m)
        elements["zmax_m"] = Range(min=slot.zmax_m, max=slot.zmax_m + reach_m, step=step_m)
        elements["yd_m"] = Range(min=slot.yd_m - reach_m, max=slot.yd_m + reach_m, step=step_m)
    return Target(roe=TargetRoe(**elements))


def _committed_burns(context: StepContext, spec: PlanSpec, name: str) -> list[BurnCommand]:
    """The commanded burns that the plan does not replace."""
    if name not in spec.moves:
        return context.burns(name)
    later = [burn for burn in context.burns(name) if burn.start_s >= spec.replaced_until_s(name)]
    return context.fixed_burns(name) + later


def _module_with_errors(context: StepContext, name: str, burns: list[BurnCommand], *, threatened: bool) -> PlanModule:
    """The module with these burns committed, and the navigation and execution errors that the constraints need."""
    constraints = context.mission.constraints
    estimate = context.estimate(name)
    craft = context.craft(name, context.now_s, burns=burns)
    covariance = None
    if constraints.passive_safety:  # a failed engine corrects no errors
        craft = craft.model_copy(update={"execution": craft.execution or Execution()})
        covariance = estimate.covariance
    elif constraints.max_pc is not None:  # a burn's error is corrected long before the plan ends
        craft = craft.model_copy(update={"execution": None})
        covariance = estimate.covariance
    elif threatened:  # the same errors as navigation assumes
        craft = craft.model_copy(update={"execution": craft.execution or Execution()})
    return plan_module(context, craft, State(cartesian=cartesian_of(estimate.state, covariance)), context.now_s)


def _module(
    context: StepContext, spec: PlanSpec, name: str, corrections: list[BurnCommand], *, threatened: bool
) -> PlanModule:
    move = spec.moves.get(name)
    burns = _committed_burns(context, spec, name) + corrections
    module = _module_with_errors(context, name, burns, threatened=threatened)
    if corrections:  # which stand in for burns of any engine, so its limits do not apply to them
        module = module.model_copy(update={"propulsion": Propulsion()})
    unscattered = context.state.scatter.unscattered.get(name)
    if unscattered is not None:
        module = module.model_copy(update={"unscattered": cartesian_of(unscattered)})
    if move is None:
        return module
    tolerance = tolerance_of(context, name, move)
    if tolerance != module.tolerance:
        module = module.model_copy(update={"tolerance": tolerance})
    start_s = min(opens_s(context, name, move), move.end_s - 1)
    return PlanModule(
        **given_fields(module),
        maneuver=move.maneuver,
        target=_target(context, name, move, spec.aims.get(name)),
        window=Window(start_s=start_s - context.now_s, end_s=move.end_s - context.now_s),
        dv_limit_mps=fuel_left_mps(context, name),
    )


def _warm_start(context: StepContext, moves: Mapping[str, Move]) -> PlanReply | None:
    """The commanded burns of the modules that have at least two left to adjust."""
    modules = []
    for name, move in moves.items():
        burns = []
        for command in context.burns(name):
            burn = Burn(start_s=command.start_s - context.now_s, duration_s=command.duration_s, dv_mps=command.dv_mps)
            if command.frame == "rtn":
                burn.frame = "rtn"
                burn.dv_rtn_mps = command.held_mps
            burns.append(burn)
        if sum(burn.start_s >= context.mission.plan_time_s for burn in burns) > 1:
            modules.append(ModulePlan(name=name, burns=burns, target_roe=_slot_roe(context, name, move)))
    return PlanReply(modules=modules) if modules else None


def _constrains_plan(context: StepContext, spec: PlanSpec, watched: WatchedEvent) -> bool:
    """Whether the plan can change a conjunction, which lies within it or has been notable."""
    name = watched.event.module
    if name not in spec.moves:
        return False
    time_s = context.time_of(watched.event.epoch)
    notable = watched.worst_pc > NOTABLE_PC_SHARE * max_pc(context)
    return time_s > opens_s(context, name, spec.moves[name]) and (time_s < spec.end_s or notable)


def _threats(context: StepContext, spec: PlanSpec) -> list[Assessment]:
    """The conjunctions that constrain the plan, assessed without the burns that it will replace."""
    relevant = [watched for watched in context.state.watched if _constrains_plan(context, spec, watched)]
    if not relevant:
        return []
    relevant.sort(key=lambda watched: -watched.worst_pc)
    coasting = Forecast(context, burns={name: _committed_burns(context, spec, name) for name in spec.moves})
    assessments = (coasting.assessor.assess(watched.event) for watched in relevant[:MAX_CONJUNCTIONS])
    return [threat for threat in assessments if threat is not None and threat.pc is not None]


def _target_pc(context: StepContext, spec: PlanSpec, threats: list[Assessment]) -> float:
    if spec.fallback_pcs:
        return spec.fallback_pcs[0]
    limit = max_pc(context)
    excess = max(1.0, *((threat.pc or 0.0) / limit for threat in threats))
    share = excess**-_PC_MARGIN_POWER if spec.margin_share == 1 else 1.0
    return spec.pc_correction * limit * min(max(share, _MIN_PC_SHARE), MAX_PC_SHARE)


def _constraints(context: StepContext, spec: PlanSpec) -> Constraints:
    limits = with_margins(context, spec.margin_share)
    period_s = context.orbit.period_s
    changes: dict[str, float | None] = {}
    if limits.max_distance_m is not None:
        together = [name for name in context.known() if name in spec.moves or can_keep_station(context, name)]
        farthest_m = max(distance_m(context, first, second) for first in spec.moves for second in together)
        # The limit would force a module that is already beyond it to hurry back.
        already_beyond = farthest_m > (context.mission.constraints.max_distance_m or 0.0)
        if already_beyond or not spec.keeps_max_distance:
            changes["max_distance_m"] = None
    after_s = spec.until_s + _CHECKED_AFTER_DANGER_ORBITS * period_s - spec.end_s
    if after_s > (period_s if limits.after_s is None else limits.after_s):
        changes["after_s"] = after_s
    return limits.model_copy(update=changes)


def _keep_out(context: StepContext, margin_share: float) -> Scatter | None:
    rules = context.mission.scatter
    scatter = context.state.scatter
    if rules is None or not scatter.unscattered:
        return None
    from_s = scatter.commanded_s + rules.time_s - context.now_s
    return Scatter(distance_m=(1 + (KEEP_OUT_FACTOR - 1) * margin_share) * rules.distance_m, time_s=max(from_s, 1e-3))


def _request(context: StepContext, spec: PlanSpec) -> PlanRequest:
    constraints = _constraints(context, spec)
    threats = _threats(context, spec)
    threatened = {threat.event.module for threat in threats}
    corrections = assumed_corrections(context, spec.moves, spec.end_s)
    modules = [
        _module(context, spec, name, corrections.get(name, []), threatened=name in threatened)
        for name in context.known()
    ]
    extra: dict[str, object] = {}
    warm_start = _warm_start(context, spec.moves) if spec.warm_start and not spec.aims else None
    if warm_start is not None:
        extra["warm_start"] = warm_start
    if threats:
        extra["conjunctions"] = [threat.conjunction() for threat in threats]
        constraints = constraints.model_copy(update={"max_pc": _target_pc(context, spec, threats)})
    reference = context.state.reference.state
    keep_out = _keep_out(context, spec.margin_share)
    length_s = spec.end_s - context.now_s
    return plan_request(context, context.now_s, reference, length_s, constraints, modules, keep_out, **extra)


def call_planner(context: StepContext, spec: PlanSpec) -> PlanReply | None:
    return context.call("maneuver.plan", lambda: _request(context, spec), PlanReply)
