"""From wants to a plan: ask, relax the question until it has a safe answer, adopt that, and log the decision."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

from messages.executive.step import BurnCommand, Note, Priority, Reason
from messages.maneuver.plan_reply import Burn, ModulePlan, PlanReply
from messages.to_astro.states import roe_array
from services.executive.forecast import Forecast
from services.executive.planning.question import Question, Want, question_for
from services.executive.planning.relaxation import relax
from services.executive.planning.request import ask, faults, max_pc
from services.executive.situation import Situation
from services.executive.state import backoff, transitions

_WORTHWHILE = 0.05  # of a margin, or of a power of ten in a probability
_ANY_GAIN = 0.005  # against a conjunction, for which doing nothing is never better
_TOLERABLE = (
    *("min_distance", "max_distance", "passive_safety", "max_pc", "conjunction"),
    *("target_position", "target_velocity", "committed_thrust"),
)
_MOST_CORRECTIONS, _CORRECTION_SHARE = 2, 0.85
_MOST_EVIDENCE = 3
_WORDS: dict[Reason, str] = {
    "near_pass": "a near pass",
    "collision_probability": "collision probability",
    "keep_out": "the keep-out",
    "conjunction": "a conjunction",
    "predicted_miss": "a predicted miss",
    "far_pair": "a far pair",
    "drift": "drift",
}


class _Answer(NamedTuple):
    question: Question
    reply: PlanReply
    trouble: str = ""  # what it breaks, if it is only the best that was found


def _new_burns(situation: Situation, plan: ModulePlan) -> list[Burn]:
    new = [burn for burn in plan.burns if not burn.committed]
    return [burn.model_copy(update={"start_s": situation.now_s + burn.start_s}) for burn in new]


def _gain(situation: Situation, wants: Sequence[Want], reply: PlanReply) -> float:
    """How much safer than now a refused plan would be, in the wants' own measure; 0 if it cannot be flown at all."""
    if any(violation.constraint not in _TOLERABLE for violation in reply.violations):
        return 0.0
    wide_m = situation.mission.constraints.min_distance_m + situation.margin_m
    passes_m = [want.distance_m for want in wants if want.reason == "near_pass" and want.distance_m is not None]
    closest_m = wide_m if reply.closest is None else min(reply.closest.distance_m, wide_m)
    if any(own.inherited and own.constraint != "committed_thrust" for own in reply.violations) and not passes_m:
        closest_m = wide_m  # a pair that is too near already is not this plan's doing
    gain = (closest_m - min(passes_m, default=wide_m)) / max(situation.margin_m, 1.0)
    for want in wants:
        alike = [
            risk
            for risk in reply.conjunctions
            if risk.module in want.modules and abs(situation.now_s + risk.time_s - want.time_s) < 60
        ]
        gain += want.shortfall if want.reason == "conjunction" and alike else 0.0
    return gain - sum(math.log10(max(risk.pc / max_pc(situation), 1.0)) for risk in reply.conjunctions)


def _monitors_excess(situation: Situation, question: Question, reply: PlanReply) -> float:
    """By what factor the monitor would still find a conjunction over the limit that the planner has cleared."""
    cleared = {(risk.module, round(situation.now_s + risk.time_s)) for risk in reply.conjunctions}
    if not cleared:
        return 0.0
    burns = {}
    for plan in reply.modules:
        if plan.name in question.moves:
            kept = [burn for burn in situation.burns(plan.name) if burn.start_s < situation.first_burn_s]
            new = [BurnCommand(id=0, **burn.model_dump(exclude={"committed"})) for burn in _new_burns(situation, plan)]
            burns[plan.name] = kept + new
    assessor, origin = Forecast(situation, burns=burns).assessor, situation.propagator.epoch
    events = [watched.event for watched in situation.state.watched]
    found = [assessor.assess(event) for event in events if (event.module, round(event.epoch - origin)) in cleared]
    return max((risk.pc or 0.0 for risk in found if risk is not None), default=0.0) / max_pc(situation)


def _search(situation: Situation, question: Question, wants: Sequence[Want]) -> tuple[_Answer | None, str]:
    """A safe answer, or else the one that lowers the danger most; and what the last refusal said."""
    best, trouble, corrections = None, "", 0
    to_beat = _ANY_GAIN if question.dodging else _WORTHWHILE
    while (reply := ask(situation, question)) is not None:
        broken = faults(situation, question.margin_share, reply)
        if not broken and question.aims_pc:
            return _Answer(question, reply, ": it has too little fuel"), trouble
        if not broken:
            excess = _monitors_excess(situation, question, reply)
            if excess <= 1 or corrections == _MOST_CORRECTIONS:
                return _Answer(question, reply), trouble
            best, to_beat = _Answer(copy.deepcopy(question), reply), math.inf
            question.pc_correction *= _CORRECTION_SHARE / excess
            corrections += 1
            continue
        trouble = f": {broken[0].message}"
        gain = _gain(situation, wants, reply) if not question.left_out else 0.0
        if gain > to_beat:
            best, to_beat = _Answer(copy.deepcopy(question), reply, trouble), gain + min(gain, _WORTHWHILE)
        if not relax(situation, question, reply):
            break
    return best, trouble


def _adopt(situation: Situation, question: Question, reply: PlanReply) -> None:
    state, schedule = situation.state, backoff.plan_schedule(situation.orbit.period_s)
    for plan in reply.modules:
        if plan.name not in question.moves:
            continue
        move = question.moves[plan.name].model_copy(update={"planned": True, "checked_s": situation.now_s})
        aim, subject = question.aims.get(plan.name), backoff.plan_of(plan.name)
        if aim is not None and plan.target_roe:  # or it would seem to miss, and be put off again and again
            move.aside = situation.slot_of(roe_array(plan.target_roe), move.end_s)
        situation.schedule(plan.name, _new_burns(situation, plan), situation.first_burn_s)
        transitions.set_move(state.modules[plan.name], move)
        if move.stretched and move.maneuver == "regather":
            state.scatter.until_s = max(state.scatter.until_s, move.end_s)
        if aim in (None, "resume"):
            backoff.clear(state, subject)
            state.modules[plan.name].engine.stranded = False
        else:  # its slot is tried again once it is there
            backoff.fail(state, subject, move.end_s - schedule.first_s, schedule)


def _why(situation: Situation, wants: Sequence[Want]) -> str:
    words = []
    for want in wants:
        move = situation.state.modules[want.modules[0]].move
        words.append(move.maneuver.replace("_", " ") if want.reason == "order" and move else _WORDS[want.reason])
    return ", ".join(dict.fromkeys(words))


def _terms(situation: Situation, question: Question, reply: PlanReply) -> str:
    hours = (max(move.end_s for move in question.moves.values()) - situation.now_s) / 3600
    aims = {aim for name, aim in question.aims.items() if name in question.moves}
    terms = {
        f"stretched to {hours:.1f} h": any(move.stretched for move in question.moves.values()),
        "with a thinner margin": question.margin_share < 1,
        "to beside the slot": "beside" in aims,
        "only to keep clear": "clear" in aims,
        "with no return yet": "free" in aims,
    }
    return ", ".join([f"{reply.total_dv_mps:.3f} m/s", *(term for term, holds in terms.items() if holds)])


def _evidence(wants: Sequence[Want]) -> str:
    more = len(wants) - _MOST_EVIDENCE
    listed = "; ".join(want.evidence for want in wants[:_MOST_EVIDENCE])
    return f"{listed}; and {more} more" if more > 0 else listed


def decide(situation: Situation, priority: Priority, wants: Sequence[Want], names: Sequence[str]) -> bool:
    """Plan for these modules, and for any that turn out to be in their way. Says whether burns were commanded."""
    question, why = question_for(situation, priority, wants, names), _why(situation, wants)
    dodging, reasons = set(question.dodging), list(dict.fromkeys(want.reason for want in wants))

    def log(kind: str, text: str, modules: Sequence[str]) -> None:
        decision = {"priority": priority, "reasons": reasons, "evidence": _evidence(wants)}
        situation.reply.notes.append(Note.model_validate({"kind": kind, "text": text, "modules": modules} | decision))

    answer, trouble = _search(situation, question, wants)
    planned = list(answer.question.moves) if answer else []
    if answer is not None:
        _adopt(situation, answer.question, answer.reply)
        terms = _terms(situation, answer.question, answer.reply)
        if answer.trouble:
            log("warning", f"no safe plan for {why}, so the best one flies ({terms}){answer.trouble}", planned)
        else:
            log("plan", f"{why}: {terms}", planned)
    unable = [name for name in names if name not in planned]
    if (
        planned and len(unable) < len(names) and dodging & set(unable)
    ):  # their best attempt was lost with the others' plan
        decide(situation, priority, [want for want in wants if set(want.modules) & set(unable)], unable)
    elif unable:
        for name in unable:
            schedule = backoff.plan_schedule(situation.orbit.period_s)
            backoff.fail(situation.state, backoff.plan_of(name), situation.now_s, schedule)
        log("warning", f"no new plan for {why}, so the last one flies on{trouble}", unable)
    return bool(planned)
