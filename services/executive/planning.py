"""Asking for a plan for some modules, layered over what the others have been commanded, and adopting it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from astro.arrays import Floats
from messages.base import Range, given_fields
from messages.maneuver.plan import Constraints, PlanModule, PlanRequest, Scatter, Target, TargetRoe, Window
from messages.maneuver.plan_reply import Burn, ChosenRoe, ModulePlan, PlanReply, Violation
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Tolerance
from messages.to_astro.states import roe_array
from services.executive import conjunctions
from services.executive.engines import fuel_left_mps, is_able, plan_module, spans_from
from services.executive.memory import Move
from services.executive.situation import Situation
from services.executive.windows import opens_s

FARTHEST_SHARE = 0.96  # of the greatest distance, that a plan may use
KEEP_OUT_SHARE = 1.02
_USABLE_MARGIN = 0.1
_CORRECTION_SHARE = 0.05  # of the slot's tolerance
_PC_SHARE = 0.5  # of the limit, that a plan may leave a conjunction

Aim = Literal["beside", "clear"]


@dataclass
class Question:
    """What the planner is asked, and how far that has been eased."""

    moves: dict[str, Move]
    for_safety: bool = False
    until_s: float = 0.0  # the constraints are checked at least so far
    margin_share: float = 1.0
    bounded: bool = True  # by the greatest distance
    warm: bool = True  # whether the search starts from the burns that are commanded
    aims: dict[str, Aim] = field(default_factory=dict)  # of those that go elsewhere than to their slots
    slowed: set[str] = field(default_factory=set)  # to save fuel
    left_out: set[str] = field(default_factory=set)
    stretches: int = 0
    joinings: int = 0

    def leave_out(self, name: str) -> None:
        del self.moves[name]
        self.left_out.add(name)


def _target_roe(situation: Situation, name: str, move: Move) -> ChosenRoe:
    slot = move.aside or situation.memory.modules[name].slot
    assert slot is not None
    roe = situation.slot_at(slot, move.end_s)
    ae_m, xd_m, yd_m, zmax_m, beta_deg, gamma_deg = np.append(roe[:4], np.degrees(roe[4:])).tolist()
    return ChosenRoe(ae_m=ae_m, xd_m=xd_m, yd_m=yd_m, zmax_m=zmax_m, beta_deg=beta_deg, gamma_deg=gamma_deg)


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
    spans = spans_from(situation, situation.mission.no_burn, time_s)
    return request.model_copy(update={"no_burn": spans}) if spans else request


def _target(situation: Situation, slot: ChosenRoe, aim: Aim | None) -> Target:
    elements, room_m = given_fields(slot), (situation.mission.constraints.min_distance_m + situation.margin_m) / 2
    if aim == "clear":
        elements = dict.fromkeys(elements, "free") | {"xd_m": 0.0}
    elif aim == "beside" and room_m:
        elements["ae_m"] = Range(min=slot.ae_m, max=slot.ae_m + 4 * room_m, step=room_m)
        elements["zmax_m"] = Range(min=slot.zmax_m, max=slot.zmax_m + 4 * room_m, step=room_m)
        elements["yd_m"] = Range(min=slot.yd_m - 4 * room_m, max=slot.yd_m + 4 * room_m, step=room_m)
    return Target(roe=TargetRoe(**elements))


def _module(situation: Situation, name: str, move: Move | None, aim: Aim | None) -> PlanModule:
    own, now_s = situation.memory.modules[name], situation.now_s
    assert own.state is not None
    craft, covariance = situation.craft(name, now_s, now_s + situation.mission.plan_time_s if move else math.inf), None
    if situation.mission.constraints.max_pc is not None:  # a burn's error is corrected long before the plan ends
        craft, covariance = craft.model_copy(update={"execution": None}), own.covariance
    module = plan_module(situation, craft, State(cartesian=cartesian_of(own.state, covariance)), now_s)
    if own.unscattered is not None:
        module = module.model_copy(update={"unscattered": cartesian_of(own.unscattered)})
    if move is None or own.slot is None:
        return module
    if (tolerance := tolerance_of(situation, name, move)) != module.tolerance:
        module = module.model_copy(update={"tolerance": tolerance})
    return PlanModule(
        **given_fields(module),
        maneuver=move.maneuver,
        target=_target(situation, _target_roe(situation, name, move), aim),
        window=Window(start_s=min(opens_s(situation, name, move), move.end_s - 1) - now_s, end_s=move.end_s - now_s),
        dv_limit_mps=fuel_left_mps(situation, name),
    )


def _warm_start(situation: Situation, moves: Mapping[str, Move]) -> PlanReply | None:
    modules = []
    for name, move in moves.items():
        own = situation.memory.modules[name]
        burns = [Burn(start_s=b.start_s - situation.now_s, duration_s=b.duration_s, dv_mps=b.dv_mps) for b in own.burns]
        for burn, command in zip(burns, own.burns, strict=True):
            if command.frame == "rtn":
                burn.frame, burn.dv_rtn_mps = "rtn", command.held_mps
        if own.slot and sum(burn.start_s >= situation.mission.plan_time_s for burn in burns) > 1:
            modules.append(ModulePlan(name=name, burns=burns, target_roe=_target_roe(situation, name, move)))
    return PlanReply(modules=modules) if modules else None


def _apart_m(situation: Situation, first: str, second: str) -> float:
    ours, theirs = (situation.memory.modules[name].state or [0.0] * 3 for name in (first, second))
    return math.dist(ours[:3], theirs[:3])


def _is_excused(situation: Situation, violation: Violation, asked: Constraints) -> bool:
    limits = situation.mission.constraints
    if violation.constraint == "min_distance":
        usable_m = asked.min_distance_m - _USABLE_MARGIN * situation.margin_m
        if violation.inherited:  # a pair that is too near already can only be led out
            now_m = _apart_m(situation, *violation.modules) - _USABLE_MARGIN * situation.margin_m
            usable_m = min(usable_m, now_m, limits.min_distance_m + situation.margin_m / 4)
        return asked.min_distance_m - violation.excess >= usable_m
    if violation.constraint == "max_distance":
        return violation.inherited or violation.excess <= _USABLE_MARGIN * (limits.max_distance_m or 0) * (
            1 - FARTHEST_SHARE
        )
    return False


def faults(situation: Situation, margin_share: float, reply: PlanReply) -> list[Violation]:
    """What a plan breaks in the full model, beyond a little of our own margins and what no plan could mend."""
    asked = with_margins(situation, margin_share)
    return [own for own in reply.violations if not _is_excused(situation, own, asked)]


def _constraints(situation: Situation, question: Question, names: list[str], end_s: float) -> Constraints:
    limits, period_s = with_margins(situation, question.margin_share), situation.orbit.period_s
    changes: dict[str, float | None] = {}
    if limits.max_distance_m is not None:
        # One that is on its way back from afar would be made to race.
        farthest_m = max(_apart_m(situation, first, second) for first in question.moves for second in names)
        if not question.bounded or farthest_m > (situation.mission.constraints.max_distance_m or 0.0):
            changes["max_distance_m"] = None
    if (beyond_s := question.until_s + period_s / 4 - end_s) > (period_s if limits.after_s is None else limits.after_s):
        changes["after_s"] = beyond_s
    if conjunctions.matched(situation, question.moves):
        changes["max_pc"] = _PC_SHARE * conjunctions.most_pc(situation)
    return limits.model_copy(update=changes)


def _keep_out(situation: Situation, margin_share: float) -> Scatter | None:
    rules, memory = situation.mission.scatter, situation.memory
    if rules is None or not any(own.unscattered for own in memory.modules.values()):
        return None
    from_s = memory.scatter.commanded_s + rules.time_s - situation.now_s
    return Scatter(distance_m=(1 + (KEEP_OUT_SHARE - 1) * margin_share) * rules.distance_m, time_s=max(from_s, 1e-3))


def _request(situation: Situation, question: Question) -> PlanRequest:
    memory, now_s, moves = situation.memory, situation.now_s, question.moves
    names, end_s = situation.known(), max(move.end_s for move in moves.values())
    constraints = _constraints(situation, question, [n for n in names if n in moves or is_able(situation, n)], end_s)
    modules = [_module(situation, name, moves.get(name), question.aims.get(name)) for name in names]
    scatter, extra = _keep_out(situation, question.margin_share), dict[str, object]()
    if question.warm and not question.aims and (warm_start := _warm_start(situation, moves)):
        extra["warm_start"] = warm_start
    if watched := conjunctions.matched(situation, moves):
        kept = {name: [b for b in memory.modules[name].burns if b.start_s < situation.first_burn_s] for name in moves}
        extra["conjunctions"] = [conjunctions.with_burns(situation, own, kept[own.module or ""]) for own in watched]
    return plan_request(situation, now_s, memory.reference, end_s - now_s, constraints, modules, scatter, **extra)


def ask(situation: Situation, question: Question) -> PlanReply | None:
    return situation.call("maneuver.plan", lambda: _request(situation, question), PlanReply)


def adopt(situation: Situation, question: Question, reply: PlanReply) -> None:
    for plan in (plan for plan in reply.modules if plan.name in question.moves):
        move = question.moves[plan.name].model_copy(update={"planned": True, "checked_s": situation.now_s})
        situation.memory.modules[plan.name].move = move
        if plan.name in question.aims and plan.target_roe:  # or it would seem to miss, and be put off again and again
            move.aside = situation.slot_of(roe_array(plan.target_roe), move.end_s)
        new = [burn for burn in plan.burns if not burn.committed]
        burns = [burn.model_copy(update={"start_s": situation.now_s + burn.start_s}) for burn in new]
        situation.schedule(plan.name, burns, situation.first_burn_s)
        if move.stretched and move.maneuver == "regather":
            situation.memory.scatter.until_s = max(situation.memory.scatter.until_s, move.end_s)
