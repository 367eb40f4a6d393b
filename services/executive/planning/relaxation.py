"""After a refusal, the one change to the question that its violations call for. None can be made for ever.

`RELAXATIONS` is the table: the first row that applies is used.
"""

import math
from collections.abc import Callable, Iterator

from messages.maneuver.plan_reply import PlanReply, Violation
from services.executive.engines import fuel_left_mps
from services.executive.planning.question import Question
from services.executive.planning.request import faults
from services.executive.planning.windows import free_s, lengthen, move_of, opens_s
from services.executive.situation import Situation
from services.executive.state import backoff

_STRETCH, _MOST_STRETCHES = 1.5, 4  # a plan at the very limit of its engine is dear, and leaves no room to correct
_BLIND_STRETCH = 2.0  # when the planner names no time
_PASSING_STRETCH = 1.05
_PATIENCE = 4  # failures in a row
_THRIFTY_STRETCH = 4.0
_BUSY_SHARE = 0.1  # of the time that an engine may thrust
_THIN_SHARE = 0.7  # of the margin
_MOST_JOININGS = 3
_FUEL_SHARE, _FUEL_POWERS = 0.97, (1.0, 1.3, 1.6, 2.0, 2.5)
_CROWDING = ("min_distance", "passive_safety", "max_pc")


def _named(violations: list[Violation], *constraints: str) -> list[str]:
    broken = [own for own in violations if not constraints or own.constraint in constraints]
    return list(dict.fromkeys(name for own in broken for name in own.modules))


def _faults(situation: Situation, question: Question, reply: PlanReply) -> list[Violation]:
    return faults(situation, question.margin_share, reply)


def _weak(situation: Situation, question: Question, reply: PlanReply) -> Iterator[tuple[str, float]]:
    """The modules whose engines fall short, and by what factor their windows should grow."""
    burns = {plan.name: plan.burns for plan in reply.modules}
    for violation in reply.violations:
        for name in (name for name in violation.modules if name in question.moves):
            move = question.moves[name]
            window_s = max(move.end_s - opens_s(situation, name, move), 1.0)
            lit_s = sum(burn.duration_s for burn in burns.get(name, []) if not burn.committed)
            busy = lit_s > _BUSY_SHARE * situation.members[name].propulsion.duty * window_s
            if violation.constraint == "thrust":
                yield name, _STRETCH * violation.needed_s / window_s if violation.needed_s else _BLIND_STRETCH
            elif violation.constraint in ("target_position", "target_velocity") and busy:
                yield name, _BLIND_STRETCH  # near its limit, a job cannot be proven impossible


def _stretch(situation: Situation, question: Question, factors: dict[str, float]) -> bool:
    """The planner scaled forbidden spans and all, so here the free time is scaled."""
    ends_s, longest_s = {name: move.end_s for name, move in question.moves.items()}, dict[float, float]()
    for name, factor in factors.items():
        if lengthen(situation, name, move := question.moves[name], factor * free_s(situation, name, move)):
            longest_s[ends_s[name]] = max(move.end_s, longest_s.get(ends_s[name], 0.0))
    # Those that were ordered to arrive together still do, since one may be bound for another's slot.
    for name, move in question.moves.items():
        if move.maneuver != "station_keep" and ends_s[name] in longest_s:
            move.end_s, move.stretched = longest_s[ends_s[name]], True
    return bool(longest_s)


def _time_for_weak_engines(situation: Situation, question: Question, reply: PlanReply) -> bool:
    factors: dict[str, float] = {}
    for name, factor in _weak(situation, question, reply):
        factors[name] = max(factor, factors.get(name, 0.0))
    if question.stretches >= _MOST_STRETCHES or not _stretch(situation, question, factors):
        return False
    question.stretches += 1
    return True


def _spare_fuel(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """A slower move is cheaper. If that is not enough, the module only keeps clear as far as it can, or is left out."""
    if not (short := [name for name in _named(reply.violations, "dv_limit") if name in question.moves]):
        return False
    if slowed := [name for name in short if name not in question.slowed]:
        question.slowed.update(slowed)
        moves = [(name, question.moves[name]) for name in slowed]
        if sum(lengthen(situation, name, own, _THRIFTY_STRETCH * free_s(situation, name, own)) for name, own in moves):
            return True
    for name in short:
        situation.state.modules[name].engine.stranded = True
        aim = question.aims.get(name)
        if question.for_safety and aim not in ("clear", "free"):
            question.aims[name] = "clear"
        elif name in question.dodging and aim != "free":
            question.aims[name] = "free"
        elif name not in question.dodging or not _dodge_less(situation, question, reply, name):
            question.leave_out(name)
    return True


def _dodge_less(situation: Situation, question: Question, reply: PlanReply, name: str) -> bool:
    """As far as the fuel goes. The logarithm of the probability falls as the Δv at best, and as its square at worst."""
    used_mps = next(plan.total_dv_mps for plan in reply.modules if plan.name == name)
    risks = [risk for risk in reply.conjunctions if risk.module == name and risk.pc_before > risk.pc > 0]
    if not risks or question.aims_pc:
        return False
    worst = max(risks, key=lambda risk: risk.pc_before)
    share = _FUEL_SHARE * (fuel_left_mps(situation, name) or used_mps) / used_mps
    question.aims_pc = [worst.pc_before * (worst.pc / worst.pc_before) ** share**power for power in _FUEL_POWERS]
    return True


def _dodge_still_less(situation: Situation, question: Question, reply: PlanReply) -> bool:
    if len(question.aims_pc) < 2 or not _named(reply.violations, "dv_limit", "conjunction"):
        return False
    del question.aims_pc[0]
    return True


def _dodge_only(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """An engine that cannot both get clear and come back gets clear. Keeping brings the module back later."""
    broken = _named(_faults(situation, question, reply), "conjunction")
    names = [name for name in broken if name in question.moves and question.aims.get(name) != "free"]
    if question.for_safety:
        question.aims.update(dict.fromkeys(names, "free"))
    return question.for_safety and bool(names)


def _free_to_join(situation: Situation, question: Question) -> list[str]:
    state, taken = situation.state, question.moves.keys() | question.left_out
    able = [name for name in situation.movable() if name not in taken and not state.modules[name].engine.stranded]
    return [
        name for name in able if question.for_safety or backoff.is_due(state, backoff.plan_of(name), situation.now_s)
    ]


def _join(situation: Situation, question: Question, names: list[str]) -> bool:
    """In a crowd each that joins finds another in its way, so in the end all do."""
    free = _free_to_join(situation, question)
    if not (joining := [name for name in names if name in free]):
        return False
    question.joinings += 1
    question.moves |= {
        name: move_of(situation, name) for name in (joining if question.joinings < _MOST_JOININGS else free)
    }
    return True


def _plan_with_those_under_way(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """One of them may have strayed, or may be about to leave the place that another wants."""
    modules, named = situation.state.modules, _named(_faults(situation, question, reply))
    return _join(situation, question, [name for name in named if name in modules and modules[name].move])


def _time_to_pass(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """For a change of order in a line, the planner names the window in which modules can pass on rings.

    That is slow and dear, so it is only for moves that are slow anyway, or have failed again and again.
    All are planned for that long, since one that was left to coast would stray into the others' way.
    """
    needs_s = [own.needed_s for own in reply.violations if own.constraint == "min_distance" and own.needed_s]
    left_s = max(move.end_s for move in question.moves.values()) - situation.now_s
    slow = question.stretches > 0 or _BLIND_STRETCH * left_s > max(needs_s, default=0.0)
    stuck = any(backoff.failures(situation.state, backoff.plan_of(name)) >= _PATIENCE for name in question.moves)
    if not needs_s or not (slow or stuck) or question.stretches > _MOST_STRETCHES:
        return False
    question.moves |= {name: move_of(situation, name) for name in _free_to_join(situation, question)}
    start_s = max(opens_s(situation, name, move) for name, move in question.moves.items())
    end_s = math.floor(min(start_s + _PASSING_STRETCH * max(needs_s), situation.latest_end_s))
    for move in question.moves.values():
        move.end_s, move.stretched = max(move.end_s, end_s), True
    question.stretches, question.warm = question.stretches + 1, False
    return True


def _thin_the_margin(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """And search afresh, with half an orbit more. A conjunction's margin goes altogether."""
    if question.margin_share <= _THIN_SHARE:
        return False
    question.margin_share, question.warm = _THIN_SHARE, False
    for move in question.moves.values():
        move.end_s = min(move.end_s + round(0.5 * situation.orbit.period_s), situation.latest_end_s)
    return True


def _drop_the_greatest_distance(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """For safety's sake, or because the pair would be no nearer with no plan."""
    broken = [own for own in reply.violations if own.constraint == "max_distance"]
    ordered = any(move.maneuver != "station_keep" for move in question.moves.values())
    if not broken or not question.bounded or (ordered and not question.for_safety):
        return False
    question.bounded = False
    return True


def _may_park(situation: Situation, question: Question, name: str) -> bool:
    return question.aims.get(name) in (None, "resume") and situation.state.modules[name].kept_slot is not None


def _aim_elsewhere(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """Beside a slot that something else sits on; for safety, anywhere that does not drift."""
    broken = _faults(situation, question, reply)
    crowded = _named([own for own in broken if not question.moves.keys() >= set(own.modules)], *_CROWDING)
    if beside := [name for name in crowded if name in question.moves and _may_park(situation, question, name)]:
        question.aims.update(dict.fromkeys(beside, "beside"))
        return True
    clear = [
        name for name in _named(broken) if name in question.moves and question.aims.get(name) not in ("clear", "free")
    ]
    if question.for_safety:
        question.aims.update(dict.fromkeys(clear, "clear"))
    return question.for_safety and bool(clear)


def _have_neighbours_make_way(situation: Situation, question: Question, reply: PlanReply) -> bool:
    return _join(situation, question, _named(_faults(situation, question, reply), *_CROWDING))


def _leave_out(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """One that fails must not hold up the rest."""
    broken = _faults(situation, question, reply)
    alone = _named([own for own in broken if len(question.moves.keys() & own.modules) == 1])
    for name in (unable := [name for name in alone or _named(broken[:1]) if name in question.moves]):
        question.leave_out(name)
    return bool(unable)


RELAXATIONS: tuple[Callable[[Situation, Question, PlanReply], bool], ...] = (
    _dodge_still_less,
    _time_for_weak_engines,
    _spare_fuel,
    _plan_with_those_under_way,
    _time_to_pass,
    _thin_the_margin,
    _drop_the_greatest_distance,
    _have_neighbours_make_way,
    _dodge_only,
    _aim_elsewhere,
    _leave_out,
)


def relax(situation: Situation, question: Question, reply: PlanReply) -> bool:
    """Says whether a new question is left to ask."""
    return any(relaxation(situation, question, reply) for relaxation in RELAXATIONS) and bool(question.moves)
