"""What guidance wants, and the question that the planner is asked for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from messages.executive.step import Priority, Reason
from services.executive.forecast import judged_until_s
from services.executive.planning.windows import move_of
from services.executive.situation import Situation
from services.executive.state.backoff import Subject
from services.executive.state.records import Move

# Where a module goes, if not to its slot: back to the path that it was on, beside the slot, to any orbit that does not
# drift, or anywhere at all.
Aim = Literal["resume", "beside", "clear", "free"]


class Want(NamedTuple):
    """A reason for a plan."""

    reason: Reason
    modules: tuple[str, ...]
    time_s: float
    evidence: str
    shortfall: float = 0.0
    """For a danger: in margins, or in powers of ten of a probability."""
    distance_m: float | None = None
    """Of a near pass, or from a slot."""
    object: str | None = None

    @property
    def subject(self) -> Subject:
        return self.reason, *self.modules, *filter(None, [self.object])


@dataclass
class Question:
    """What the planner is asked, and how far that has been relaxed."""

    moves: dict[str, Move]
    for_safety: bool = False
    until_s: float = 0.0  # the constraints are checked at least so far
    margin_share: float = 1.0
    bounded: bool = True  # by the greatest distance
    warm: bool = True  # whether the search starts from the burns that are commanded
    aims: dict[str, Aim] = field(default_factory=dict)
    dodging: set[str] = field(default_factory=set)  # those with a conjunction over the limit
    aims_pc: list[float] = field(default_factory=list)  # to try in turn, if the limit is out of reach
    pc_correction: float = 1.0  # for what the monitor finds likelier than the planner did
    slowed: set[str] = field(default_factory=set)  # to save fuel
    left_out: set[str] = field(default_factory=set)
    stretches: int = 0
    joinings: int = 0

    def leave_out(self, name: str) -> None:
        del self.moves[name]
        self.left_out.add(name)


def _resumes(situation: Situation, name: str, wants: Sequence[Want]) -> bool:
    """A dodge alone does not correct a module's place too, which it may never need. Nor has a drifter a place."""
    record = situation.state.modules[name]
    only_dodges = all(want.reason == "conjunction" for want in wants if name in want.modules)
    named = any(name in want.modules for want in wants)
    return record.kept_slot is None or (named and only_dodges and record.move is None)


def question_for(situation: Situation, priority: Priority, wants: Sequence[Want], names: Sequence[str]) -> Question:
    records, mission = situation.state.modules, situation.mission
    off_m = {want.modules[0]: want.distance_m or 0.0 for want in wants if want.reason == "drift"}
    waiting = [name for name in situation.movable() if (move := records[name].move) and not move.planned]
    if priority == "safety" and set(waiting) & set(names):  # one of them may be bound for the slot of another
        names = list(dict.fromkeys([*names, *waiting]))
    moves = {name: move_of(situation, name, off_m.get(name, 0.0)) for name in names}
    question = Question(moves, for_safety=priority == "safety")
    question.aims = {name: "resume" for name in names if _resumes(situation, name, wants)}
    if question.for_safety and mission.on_ground:  # or the plan could only put the danger off, and it would stay open
        question.until_s = judged_until_s(situation)
    return_s = max(mission.keeping_orbits * situation.orbit.period_s, mission.look_ahead_s)
    for want in wants:
        if not question.for_safety and want.reason != "far_pair":
            continue
        question.until_s = max(question.until_s, want.time_s)
        for name in moves.keys() & want.modules:
            move = moves[name]
            move.start_s = min(move.start_s, situation.now_s)  # a window that opens after it could not avert it
            if want.reason == "conjunction":
                question.dodging.add(name)
                move.end_s = max(move.end_s, round(min(want.time_s + return_s, situation.latest_end_s)))
            elif mission.on_ground:  # over days, a slot that was reached early has been left again by then
                move.end_s = max(move.end_s, round(want.time_s + situation.orbit.period_s))
    return question
