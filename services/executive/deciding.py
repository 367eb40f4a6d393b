"""From concerns to a plan: ask, ease the question until it has a safe answer, and log the decision."""

import copy
from collections.abc import Sequence

from messages.executive.step import Note, Priority, Reason
from messages.maneuver.plan_reply import PlanReply
from services.executive import conjunctions
from services.executive.concerns import Concern
from services.executive.easing import ease
from services.executive.planning import Question, adopt, ask, faults
from services.executive.situation import Situation
from services.executive.windows import move_of

_FIRST_PAUSE_S, _LONGEST_PAUSE_ORBITS = 600.0, 8.0
_WORTHWHILE_M = 5.0
_TOLERABLE = ("min_distance", "max_distance", "passive_safety", "max_pc", "target_position", "target_velocity")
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


def pause_s(situation: Situation, setbacks: int) -> float:
    """Before a question that has failed so many times in a row is asked again."""
    return min(_FIRST_PAUSE_S * 2.0 ** min(setbacks - 1, 20), _LONGEST_PAUSE_ORBITS * situation.orbit.period_s)


def _question(situation: Situation, priority: Priority, concerns: Sequence[Concern], names: Sequence[str]) -> Question:
    off_m = {own.modules[0]: own.distance_m or 0.0 for own in concerns if own.reason == "drift"}
    modules = situation.memory.modules
    waiting = [name for name in situation.movable() if (move := modules[name].move) and not move.planned]
    if priority == "safety" and set(waiting) & set(names):  # one of them may be bound for the slot of another
        names = list(dict.fromkeys([*names, *waiting]))
    moves = {name: move_of(situation, name, off_m.get(name, 0.0)) for name in names}
    question, usual_s = (
        Question(moves, priority == "safety"),
        situation.mission.keeping_orbits * situation.orbit.period_s,
    )
    for concern in (own for own in concerns if priority == "safety" or own.reason == "far_pair"):
        question.until_s = max(question.until_s, concern.time_s)
        for move in (moves[name] for name in concern.modules if name in moves):
            move.start_s = min(move.start_s, situation.now_s)  # a window that opens after it could not avert it
    for watched in conjunctions.assessed(situation):
        if watched.module in moves and (watched.pc or 0.0) > conjunctions.most_pc(situation):
            move = moves[watched.module or ""]
            move.end_s = max(move.end_s, round(watched.time_s + max(usual_s, situation.mission.look_ahead_s)))
    return question


def _gain_m(situation: Situation, concerns: Sequence[Concern], reply: PlanReply) -> float:
    """How much wider a refused plan would make the nearest pass, if it can be flown at all."""
    passes_m = [own.distance_m for own in concerns if own.reason == "near_pass" and own.distance_m is not None]
    if not passes_m or reply.closest is None or any(own.constraint not in _TOLERABLE for own in reply.violations):
        return 0.0
    return min(reply.closest.distance_m, situation.mission.constraints.min_distance_m + situation.margin_m) - min(
        passes_m
    )


def _why(situation: Situation, concerns: Sequence[Concern]) -> str:
    moves = [situation.memory.modules[own.modules[0]].move for own in concerns]
    words = [
        move.maneuver.replace("_", " ") if own.reason == "order" and move else _WORDS[own.reason]
        for own, move in zip(concerns, moves, strict=True)
    ]
    return ", ".join(dict.fromkeys(words))


def _terms(situation: Situation, question: Question, reply: PlanReply) -> str:
    hours = (max(move.end_s for move in question.moves.values()) - situation.now_s) / 3600
    aims = {aim for name, aim in question.aims.items() if name in question.moves}
    terms = {
        f"stretched to {hours:.1f} h": any(own.stretched for own in question.moves.values()),
        "with a thinner margin": question.margin_share < 1,
        "to beside the slot": "beside" in aims,
        "only to keep clear": "clear" in aims,
    }
    return ", ".join([f"{reply.total_dv_mps:.3f} m/s", *(term for term, holds in terms.items() if holds)])


def _set_back(situation: Situation, name: str, from_s: float) -> None:
    own = situation.memory.modules[name]
    own.setbacks += 1
    own.retry_s = from_s + pause_s(situation, own.setbacks)


def _settle(situation: Situation, question: Question, reply: PlanReply) -> None:
    adopt(situation, question, reply)
    for name, move in question.moves.items():
        if name in question.aims:
            _set_back(situation, name, move.end_s - _FIRST_PAUSE_S)
        else:
            situation.start_afresh(name, dangers_too=False)


def decide(situation: Situation, priority: Priority, concerns: Sequence[Concern], names: Sequence[str]) -> bool:
    """Plan for these modules, and for any that turn out to be in their way. Says whether burns were commanded."""
    question, why = _question(situation, priority, concerns, names), _why(situation, concerns)
    more = len(concerns) - _MOST_EVIDENCE
    evidence = "; ".join(own.evidence for own in concerns[:_MOST_EVIDENCE]) + f"; and {more} more" * (more > 0)
    reasons = list(dict.fromkeys(own.reason for own in concerns))

    def log(kind: str, text: str, modules: Sequence[str]) -> None:
        note = Note(kind=kind, text=text, modules=list(modules), priority=priority, reasons=reasons, evidence=evidence)
        situation.reply.notes.append(note)

    best, best_gain_m, trouble, planned = None, _WORTHWHILE_M, "", list[str]()
    while (reply := ask(situation, question)) is not None:
        if not (broken := faults(situation, question.margin_share, reply)):
            _settle(situation, question, reply)
            log("plan", f"{why}: {_terms(situation, question, reply)}", planned := list(question.moves))
            break
        trouble = f": {broken[0].message}"
        if not question.left_out and (gain_m := _gain_m(situation, concerns, reply)) > best_gain_m:
            best, best_gain_m = (copy.deepcopy(question), reply, trouble), gain_m + _WORTHWHILE_M
        if not ease(situation, question, reply):
            break
    if best is not None and not planned:
        question, reply, trouble = best
        _settle(situation, question, reply)
        terms = _terms(situation, question, reply)
        log(
            "warning",
            f"no safe plan for {why}, so the best one flies ({terms}){trouble}",
            planned := list(question.moves),
        )
    if unable := [name for name in names if name not in planned]:
        for name in unable:
            _set_back(situation, name, situation.now_s)
        log("warning", f"no new plan for {why}, so the last one flies on{trouble}", unable)
    return bool(planned)
