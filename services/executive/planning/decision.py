"""From triggers to commanded burns: request a plan, relax it until it is safe, adopt it, and log the decision."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from messages.executive.step import BurnCommand, Note, Priority, Reason
from messages.maneuver.plan_reply import PlanReply
from messages.to_astro.states import roe_array
from services.executive.context import StepContext
from services.executive.engines import new_burns
from services.executive.forecast import Forecast
from services.executive.planning.acceptance import blocking_violations, max_pc
from services.executive.planning.rejoining import present_drag, rejoining_specs
from services.executive.planning.relaxation import relax
from services.executive.planning.request import call_planner
from services.executive.planning.spec import PlanSpec, Trigger, make_spec
from services.executive.state import backoff, transitions

# The least gain in safety for which an unsafe plan is flown: in margins, or in powers of ten of a probability.
_MIN_GAIN = 0.05
_MIN_DODGE_GAIN = 0.005  # against a conjunction, for which doing nothing is never better
# A plan that violates only these can still be flown.
_FLYABLE_VIOLATIONS = (
    *("min_distance", "max_distance", "passive_safety", "max_pc", "conjunction"),
    *("target_position", "target_velocity", "committed_thrust"),
)
_SAME_CONJUNCTION_S = 60.0
# If the monitor finds a dodge over the limit, it is planned again to this share of the limit, at most so often.
_PC_CORRECTION_SHARE = 0.85
_MAX_PC_CORRECTIONS = 2
_MAX_EVIDENCE_ITEMS = 3
_REASON_WORDS: dict[Reason, str] = {
    "near_pass": "a near pass",
    "collision_probability": "collision probability",
    "keep_out": "the keep-out",
    "conjunction": "a conjunction",
    "predicted_miss": "a predicted miss",
    "far_pair": "a far pair",
    "drift": "drift",
}


class _Candidate(NamedTuple):
    spec: PlanSpec
    reply: PlanReply
    defect: str = ""  # why it is not safe, if it is only the best that was found


def _separation_gain(context: StepContext, triggers: Sequence[Trigger], reply: PlanReply) -> float:
    """By how many margins a plan widens the closest approach."""
    wanted_m = context.mission.constraints.min_distance_m + context.margin_m
    passes_m = [
        trigger.distance_m for trigger in triggers if trigger.reason == "near_pass" and trigger.distance_m is not None
    ]
    closest_m = wanted_m if reply.closest is None else min(reply.closest.distance_m, wanted_m)
    inherited = any(
        violation.inherited and violation.constraint != "committed_thrust" for violation in reply.violations
    )
    if inherited and not passes_m:
        closest_m = wanted_m  # a pair that is too near already is not this plan's doing
    return (closest_m - min(passes_m, default=wanted_m)) / max(context.margin_m, 1.0)


def _safety_gain(context: StepContext, triggers: Sequence[Trigger], reply: PlanReply) -> float:
    """How much safer than now an infeasible plan would be, in units of shortfall; 0 if it cannot be flown at all."""
    if any(violation.constraint not in _FLYABLE_VIOLATIONS for violation in reply.violations):
        return 0.0
    gain = _separation_gain(context, triggers, reply)
    for trigger in triggers:
        addressed = any(
            risk.module in trigger.modules and abs(context.now_s + risk.time_s - trigger.time_s) < _SAME_CONJUNCTION_S
            for risk in reply.conjunctions
        )
        if trigger.reason == "conjunction" and addressed:
            gain += trigger.shortfall
    remaining = sum(math.log10(max(risk.pc / max_pc(context), 1.0)) for risk in reply.conjunctions)
    return gain - remaining


def _monitor_pc_ratio(context: StepContext, spec: PlanSpec, reply: PlanReply) -> float:
    """The monitor's highest probability for the conjunctions that a plan has cleared, over the limit."""
    cleared = {(risk.module, round(context.now_s + risk.time_s)) for risk in reply.conjunctions}
    if not cleared:
        return 0.0
    burns = {}
    for plan in reply.modules:
        if plan.name in spec.moves:
            added = [BurnCommand(id=0, **burn.model_dump(exclude={"committed"})) for burn in new_burns(context, plan)]
            burns[plan.name] = context.fixed_burns(plan.name) + added
    assessor = Forecast(context, burns=burns).assessor
    events = [watched.event for watched in context.state.watched]
    risks = [
        assessor.assess(event) for event in events if (event.module, round(context.time_of(event.epoch))) in cleared
    ]
    return max((risk.pc or 0.0 for risk in risks if risk is not None), default=0.0) / max_pc(context)


def _search(context: StepContext, spec: PlanSpec, triggers: Sequence[Trigger]) -> tuple[_Candidate | None, str]:
    """A safe plan, or else the one that lowers the danger most; and the defect of the last one that failed."""
    best = None
    defect = ""
    pc_corrections = 0
    gain_to_beat = _MIN_DODGE_GAIN if spec.dodging else _MIN_GAIN
    while (reply := call_planner(context, spec)) is not None:
        violations = blocking_violations(context, spec.margin_share, reply)
        if not violations:
            if spec.fallback_pcs:
                return _Candidate(spec, reply, ": it has too little fuel"), defect
            pc_ratio = _monitor_pc_ratio(context, spec, reply)
            if pc_ratio <= 1 or pc_corrections == _MAX_PC_CORRECTIONS:
                return _Candidate(spec, reply), defect
            best = _Candidate(copy.deepcopy(spec), reply)
            gain_to_beat = math.inf
            spec.pc_correction *= _PC_CORRECTION_SHARE / pc_ratio
            pc_corrections += 1
            continue
        defect = f": {violations[0].message}"
        gain = 0.0 if spec.left_out else _safety_gain(context, triggers, reply)
        if gain > gain_to_beat:
            best = _Candidate(copy.deepcopy(spec), reply, defect)
            gain_to_beat = gain + min(gain, _MIN_GAIN)
        if not relax(context, spec, reply):
            break
    return best, defect


def _try_rejoining(context: StepContext, spec: PlanSpec, triggers: Sequence[Trigger]) -> _Candidate | None:
    for short_spec in rejoining_specs(context, spec, triggers):
        reply = call_planner(context, short_spec)
        if reply is None:
            break
        if not blocking_violations(context, short_spec.margin_share, reply):
            return _Candidate(short_spec, reply)
    return None


def _adopt(context: StepContext, spec: PlanSpec, reply: PlanReply) -> None:
    state = context.state
    schedule = backoff.plan_schedule(context.orbit.period_s)
    for plan in reply.modules:
        if plan.name not in spec.moves:
            continue
        aim = spec.aims.get(plan.name)
        move = state.modules[plan.name].move if aim == "rejoin" else spec.moves[plan.name]
        assert move is not None
        move = move.model_copy(update={"planned": True, "checked_s": context.now_s})
        if move.stretched and aim != "rejoin" and not context.mission.on_ground:
            move.planned_drag = present_drag(context, plan.name)
        parks = aim not in (None, "rejoin", "resume")
        if parks and plan.target_roe:  # or it would seem to miss its slot, and be replanned at every check
            move.aside = context.slot_of(roe_array(plan.target_roe), move.end_s)
        context.schedule(plan.name, new_burns(context, plan), context.first_burn_s, spec.replaced_until_s(plan.name))
        transitions.set_move(state.modules[plan.name], move)
        if move.stretched and move.maneuver == "regather":
            state.scatter.until_s = max(state.scatter.until_s, move.end_s)
        subject = backoff.plan_subject(plan.name)
        if parks:  # its slot is tried again once it is there
            backoff.fail(state, subject, move.end_s - schedule.first_s, schedule)
        else:
            backoff.clear(state, subject)
            state.modules[plan.name].engine.stranded = False


def _describe_reasons(context: StepContext, triggers: Sequence[Trigger]) -> str:
    words = []
    for trigger in triggers:
        move = context.state.modules[trigger.modules[0]].move
        if trigger.reason == "order" and move:
            words.append(move.maneuver.replace("_", " "))
        else:
            words.append(_REASON_WORDS[trigger.reason])
    return ", ".join(dict.fromkeys(words))


def _describe_plan(context: StepContext, candidate: _Candidate) -> str:
    """A plan's Δv, and how it was relaxed, for the log."""
    spec = candidate.spec
    hours = (spec.end_s - context.now_s) / 3600
    aims = {aim for name, aim in spec.aims.items() if name in spec.moves}
    stretched = any(move.stretched for move in spec.moves.values())
    relaxations = {
        f"stretched to {hours:.1f} h": stretched and "rejoin" not in aims,
        f"back on its path in {hours:.1f} h": "rejoin" in aims,
        "with a thinner margin": spec.margin_share < 1,
        "to beside the slot": "beside" in aims,
        "only to keep clear": "clear" in aims,
        "with no return yet": "free" in aims,
    }
    applied = [text for text, applies in relaxations.items() if applies]
    return ", ".join([f"{candidate.reply.total_dv_mps:.3f} m/s", *applied])


def _evidence(triggers: Sequence[Trigger]) -> str:
    listed = "; ".join(trigger.evidence for trigger in triggers[:_MAX_EVIDENCE_ITEMS])
    more = len(triggers) - _MAX_EVIDENCE_ITEMS
    return f"{listed}; and {more} more" if more > 0 else listed


def decide(context: StepContext, priority: Priority, triggers: Sequence[Trigger], names: Sequence[str]) -> bool:
    """Plan for these modules, and for any that turn out to be in their way. Returns whether burns were commanded."""
    spec = make_spec(context, priority, triggers, names)
    why = _describe_reasons(context, triggers)

    def log(kind: str, text: str, modules: list[str]) -> None:
        reasons = list(dict.fromkeys(trigger.reason for trigger in triggers))
        note = Note(kind=kind, text=text, modules=modules, priority=priority, reasons=reasons)
        note.evidence = _evidence(triggers)
        context.reply.notes.append(note)

    candidate = _try_rejoining(context, spec, triggers)
    last_defect = ""
    if candidate is None:
        candidate, last_defect = _search(context, spec, triggers)
    planned = []
    if candidate is not None:
        planned = list(candidate.spec.moves)
        _adopt(context, candidate.spec, candidate.reply)
        description = _describe_plan(context, candidate)
        if candidate.defect:
            log("warning", f"no safe plan for {why}, so the best one flies ({description}){candidate.defect}", planned)
        else:
            log("plan", f"{why}: {description}", planned)

    unplanned = [name for name in names if name not in planned]
    if len(unplanned) < len(names) and not spec.dodging.isdisjoint(unplanned):
        # The others' plan has displaced these modules' best attempt at a dodge, so they are planned alone.
        remaining = [trigger for trigger in triggers if set(trigger.modules) & set(unplanned)]
        decide(context, priority, remaining, unplanned)
    elif unplanned:
        schedule = backoff.plan_schedule(context.orbit.period_s)
        for name in unplanned:
            backoff.fail(context.state, backoff.plan_subject(name), context.now_s, schedule)
        log("warning", f"no new plan for {why}, so the last one flies on{last_defect}", unplanned)
    return bool(planned)
