"""A question as a request to the planner, layered over what the other modules have been commanded."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from astro.arrays import Floats
from messages.base import Range, given_fields
from messages.executive.hazards import USUAL_MAX_PC
from messages.executive.step import BurnCommand
from messages.limits import MAX_CONJUNCTIONS
from messages.maneuver.plan import Constraints, PlanModule, PlanRequest, Scatter, Target, TargetRoe, Window
from messages.maneuver.plan_reply import Burn, ChosenRoe, ModulePlan, PlanReply, Violation
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Execution, Tolerance
from services.executive.engines import fuel_left_mps, is_able, mission_spans, plan_module, spans_from
from services.executive.forecast import Forecast
from services.executive.monitor.conjunctions import Assessment
from services.executive.planning.question import Aim, Question
from services.executive.planning.windows import opens_s
from services.executive.situation import Situation
from services.executive.state.records import Move

FARTHEST_SHARE = 0.96  # of the greatest distance, that a plan may use
KEEP_OUT_SHARE = 1.02
_USABLE_MARGIN = 0.1
_CORRECTION_SHARE = 0.05  # of the slot's tolerance
# A dodge aims under the limit by this power of how far it is over, which costs about that share more Δv.
_PC_MARGIN_POWER = 0.12
_PC_SHARES = (0.5, 0.95)  # of the limit: the least and the most that it aims for
_NOTABLE_PC_SHARE = (
    0.01  # of the limit: a conjunction that has never been likelier is no constraint after the plan ends
)


def _chosen(roe: Floats) -> ChosenRoe:
    ae_m, xd_m, yd_m, zmax_m, beta_deg, gamma_deg = np.append(roe[:4], np.degrees(roe[4:])).tolist()
    return ChosenRoe(ae_m=ae_m, xd_m=xd_m, yd_m=yd_m, zmax_m=zmax_m, beta_deg=beta_deg, gamma_deg=gamma_deg)


def _slot_roe(situation: Situation, name: str, move: Move) -> ChosenRoe:
    slot = move.aside or situation.state.modules[name].kept_slot
    assert slot is not None
    return _chosen(situation.slot_at(slot, move.end_s))


def tolerance_of(situation: Situation, name: str, move: Move) -> Tolerance:
    """A correction must end well inside the slot's own tolerance, or the next would follow at once."""
    own, usual = situation.members[name].tolerance, Tolerance()
    if move.maneuver != "station_keep":
        return own
    most_m = _CORRECTION_SHARE * situation.slot_tolerance_m
    return Tolerance(
        position_m=min(own.position_m, max(most_m, usual.position_m)),
        velocity_mps=min(own.velocity_mps, max(most_m / situation.orbit.period_s, usual.velocity_mps)),
    )


def with_margins(situation: Situation, share: float) -> Constraints:
    limits = situation.mission.constraints
    tighter = {"min_distance_m": limits.min_distance_m + share * situation.margin_m}
    if limits.max_distance_m:
        tighter["max_distance_m"] = limits.max_distance_m * (1 - min(share, 1.0) * (1 - FARTHEST_SHARE))
    return limits.model_copy(update=tighter)


def plan_request(
    situation: Situation,
    time_s: float,
    reference: Floats | list[float],
    length_s: float,
    constraints: Constraints,
    modules: list[PlanModule],
    scatter: Scatter | None,
    **extra: Any,
) -> PlanRequest:
    """At the epoch `time_s`."""
    request = PlanRequest(
        epoch=situation.epoch_at(time_s),
        reference=Reference(cartesian=cartesian_of(reference)),
        dynamics=situation.dynamics,
        window=Window(start_s=0.0, end_s=length_s),
        constraints=constraints,
        modules=modules,
        scatter=scatter,
        **extra,
    )
    spans = spans_from(situation, mission_spans(situation, situation.mission.no_burn), time_s)
    return request.model_copy(update={"no_burn": spans}) if spans else request


def _target(situation: Situation, name: str, move: Move, aim: Aim | None) -> Target:
    if aim == "resume":
        state, craft = np.array([situation.estimate(name).state]), situation.spacecraft(name, _kept(situation, name))
        coast = situation.propagator.fly(state, [craft], situation.now_s, move.end_s)
        return Target(cartesian=cartesian_of(coast.of(0, np.array([move.end_s]))[0]))
    if aim in ("clear", "free"):
        drift = 0.0 if aim == "clear" else "free"
        return Target(roe=TargetRoe.model_validate(dict.fromkeys(TargetRoe.model_fields, "free") | {"xd_m": drift}))
    slot = _slot_roe(situation, name, move)
    elements, room_m = given_fields(slot), (situation.mission.constraints.min_distance_m + situation.margin_m) / 2
    if aim == "beside" and room_m:
        elements["ae_m"] = Range(min=slot.ae_m, max=slot.ae_m + 4 * room_m, step=room_m)
        elements["zmax_m"] = Range(min=slot.zmax_m, max=slot.zmax_m + 4 * room_m, step=room_m)
        elements["yd_m"] = Range(min=slot.yd_m - 4 * room_m, max=slot.yd_m + 4 * room_m, step=room_m)
    return Target(roe=TargetRoe(**elements))


def _kept(situation: Situation, name: str) -> list[BurnCommand]:
    """The burns that start too soon for a plan to replace."""
    return [burn for burn in situation.burns(name) if burn.start_s < situation.first_burn_s]


def _module(situation: Situation, question: Question, name: str, *, threatened: bool) -> PlanModule:
    estimate, now_s, move = situation.estimate(name), situation.now_s, question.moves.get(name)
    craft, covariance = situation.craft(name, now_s, burns=_kept(situation, name) if move else None), None
    if situation.mission.constraints.passive_safety:  # a failed engine corrects nothing
        craft, covariance = craft.model_copy(update={"execution": craft.execution or Execution()}), estimate.covariance
    elif situation.mission.constraints.max_pc is not None:  # a burn's error is corrected long before the plan ends
        craft, covariance = craft.model_copy(update={"execution": None}), estimate.covariance
    elif threatened:  # as navigation will take them
        craft = craft.model_copy(update={"execution": craft.execution or Execution()})
    module = plan_module(situation, craft, State(cartesian=cartesian_of(estimate.state, covariance)), now_s)
    if name in situation.state.scatter.unscattered:
        module = module.model_copy(update={"unscattered": cartesian_of(situation.state.scatter.unscattered[name])})
    if move is None:
        return module
    tolerance = tolerance_of(situation, name, move)
    if tolerance != module.tolerance:
        module = module.model_copy(update={"tolerance": tolerance})
    return PlanModule(
        **given_fields(module),
        maneuver=move.maneuver,
        target=_target(situation, name, move, question.aims.get(name)),
        window=Window(start_s=min(opens_s(situation, name, move), move.end_s - 1) - now_s, end_s=move.end_s - now_s),
        dv_limit_mps=fuel_left_mps(situation, name),
    )


def _warm_start(situation: Situation, moves: Mapping[str, Move]) -> PlanReply | None:
    modules = []
    for name, move in moves.items():
        burns = []
        for command in situation.burns(name):
            burn = Burn(start_s=command.start_s - situation.now_s, duration_s=command.duration_s, dv_mps=command.dv_mps)
            if command.frame == "rtn":
                burn.frame, burn.dv_rtn_mps = "rtn", command.held_mps
            burns.append(burn)
        if sum(burn.start_s >= situation.mission.plan_time_s for burn in burns) > 1:
            modules.append(ModulePlan(name=name, burns=burns, target_roe=_slot_roe(situation, name, move)))
    return PlanReply(modules=modules) if modules else None


def _apart_m(situation: Situation, first: str, second: str) -> float:
    return math.dist(situation.estimate(first).state[:3], situation.estimate(second).state[:3])


def max_pc(situation: Situation) -> float:
    return situation.mission.constraints.max_pc or USUAL_MAX_PC


def _is_excused(situation: Situation, violation: Violation, asked: Constraints) -> bool:
    limits = situation.mission.constraints
    if violation.constraint == "min_distance":
        usable_m = asked.min_distance_m - _USABLE_MARGIN * situation.margin_m
        if violation.inherited:  # a pair that is too near already can only be led out
            now_m = _apart_m(situation, *violation.modules) - _USABLE_MARGIN * situation.margin_m
            usable_m = min(usable_m, now_m, limits.min_distance_m + situation.margin_m / 4)
        return asked.min_distance_m - violation.excess >= usable_m
    if violation.constraint == "max_distance":
        usable_m = _USABLE_MARGIN * (limits.max_distance_m or 0) * (1 - FARTHEST_SHARE)
        return violation.inherited or violation.excess <= usable_m
    return violation.constraint == "committed_thrust"  # which is a hazard of its own


def faults(situation: Situation, margin_share: float, reply: PlanReply) -> list[Violation]:
    """What a plan breaks in the full model, beyond a little of our own margins and what no plan could mend."""
    asked, most_pc = with_margins(situation, margin_share), _PC_SHARES[1] * max_pc(situation)
    met = {"conjunction": all(risk.pc <= most_pc for risk in reply.conjunctions)}
    met["max_pc"] = reply.riskiest is not None and reply.riskiest.pc <= most_pc
    return [
        violation
        for violation in reply.violations
        if not met.get(violation.constraint) and not _is_excused(situation, violation, asked)
    ]


def _threats(situation: Situation, question: Question, end_s: float) -> list[Assessment]:
    """The conjunctions that the planned modules can still change, as they are with none of the burns to be replaced."""
    origin, notable_pc = situation.propagator.epoch, _NOTABLE_PC_SHARE * max_pc(situation)
    watched = [
        watched
        for watched in situation.state.watched
        if watched.event.module in question.moves
        for time_s in [watched.event.epoch - origin]
        if time_s > opens_s(situation, watched.event.module, question.moves[watched.event.module])
        if time_s < end_s or watched.worst_pc > notable_pc
    ]
    if not watched:
        return []
    watched.sort(key=lambda watched: -watched.worst_pc)
    coasting = Forecast(situation, burns={name: _kept(situation, name) for name in question.moves})
    found = (coasting.assessor.assess(one.event) for one in watched[:MAX_CONJUNCTIONS])
    return [threat for threat in found if threat is not None and threat.pc is not None]


def _aim_pc(situation: Situation, question: Question, threats: list[Assessment]) -> float:
    if question.aims_pc:
        return question.aims_pc[0]
    limit = max_pc(situation)
    excess = max(1.0, *((threat.pc or 0.0) / limit for threat in threats))
    share = excess**-_PC_MARGIN_POWER if question.margin_share == 1 else 1.0
    return question.pc_correction * limit * min(max(share, _PC_SHARES[0]), _PC_SHARES[1])


def _constraints(situation: Situation, question: Question, names: list[str], end_s: float) -> Constraints:
    limits, period_s = with_margins(situation, question.margin_share), situation.orbit.period_s
    changes: dict[str, float | None] = {}
    if limits.max_distance_m is not None:
        # One that is on its way back from afar would be made to race.
        farthest_m = max(_apart_m(situation, first, second) for first in question.moves for second in names)
        if not question.bounded or farthest_m > (situation.mission.constraints.max_distance_m or 0.0):
            changes["max_distance_m"] = None
    beyond_s = question.until_s + period_s / 4 - end_s
    if beyond_s > (period_s if limits.after_s is None else limits.after_s):
        changes["after_s"] = beyond_s
    return limits.model_copy(update=changes)


def _keep_out(situation: Situation, margin_share: float) -> Scatter | None:
    rules, scatter = situation.mission.scatter, situation.state.scatter
    if rules is None or not scatter.unscattered:
        return None
    from_s = scatter.commanded_s + rules.time_s - situation.now_s
    return Scatter(distance_m=(1 + (KEEP_OUT_SHARE - 1) * margin_share) * rules.distance_m, time_s=max(from_s, 1e-3))


def _request(situation: Situation, question: Question) -> PlanRequest:
    now_s, moves, names = situation.now_s, question.moves, situation.known()
    end_s = max(move.end_s for move in moves.values())
    constraints = _constraints(situation, question, [n for n in names if n in moves or is_able(situation, n)], end_s)
    threats, extra = _threats(situation, question, end_s), dict[str, object]()
    threatened = {threat.event.module for threat in threats}
    modules = [_module(situation, question, name, threatened=name in threatened) for name in names]
    if question.warm and not question.aims and (warm_start := _warm_start(situation, moves)):
        extra["warm_start"] = warm_start
    if threats:
        extra["conjunctions"] = [threat.conjunction() for threat in threats]
        constraints = constraints.model_copy(update={"max_pc": _aim_pc(situation, question, threats)})
    reference, scatter = situation.state.reference.state, _keep_out(situation, question.margin_share)
    return plan_request(situation, now_s, reference, end_s - now_s, constraints, modules, scatter, **extra)


def ask(situation: Situation, question: Question) -> PlanReply | None:
    return situation.call("maneuver.plan", lambda: _request(situation, question), PlanReply)
