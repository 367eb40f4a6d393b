"""What triggers a plan, and the specification of the plan that is requested for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from messages.executive.step import Priority, Reason
from services.executive.context import StepContext
from services.executive.forecast import horizon_s
from services.executive.planning.windows import move_to_plan
from services.executive.state.backoff import Subject
from services.executive.state.records import Move

Aim = Literal["rejoin", "resume", "beside", "clear", "free"]
"""Where a module goes, if not to its slot: to the nominal path of its long move, back to the path that it was on, to a
parking orbit beside the slot, to any orbit that does not drift, or anywhere at all."""


class Trigger(NamedTuple):
    """A reason for a plan."""

    reason: Reason
    modules: tuple[str, ...]
    time_s: float
    evidence: str
    shortfall: float = 0.0
    """The severity of a danger: in safety margins, or in powers of ten of a probability."""
    distance_m: float | None = None
    """The miss distance of a near pass, or the slot error of a drift."""
    object: str | None = None

    @property
    def subject(self) -> Subject:
        """Its key in the back-off."""
        if self.object:
            return self.reason, *self.modules, self.object
        return self.reason, *self.modules


@dataclass
class PlanSpec:
    """What the planner is asked for, and how far that has been relaxed."""

    moves: dict[str, Move]
    for_safety: bool = False
    until_s: float = 0.0  # the constraints are checked at least until then
    margin_share: float = 1.0
    keeps_max_distance: bool = True
    warm_start: bool = True  # whether the search starts from the commanded burns
    aims: dict[str, Aim] = field(default_factory=dict)
    dodging: set[str] = field(default_factory=set)  # the modules with a conjunction over the limit
    fallback_pcs: list[float] = field(default_factory=list)  # to aim at in turn, if the limit is out of reach
    pc_correction: float = 1.0  # lowers the aim, if the monitor finds a higher probability than the planner
    slowed: set[str] = field(default_factory=set)  # the modules whose windows were lengthened to save fuel
    left_out: set[str] = field(default_factory=set)
    stretches: int = 0  # how often windows were lengthened for weak engines
    additions: int = 0  # how often further modules were added

    @property
    def end_s(self) -> float:
        return max(move.end_s for move in self.moves.values())

    def replaced_until_s(self, name: str) -> float:
        """The time until which the plan replaces the module's burns. Later ones stay as they are."""
        return self.moves[name].end_s if self.aims.get(name) == "rejoin" else math.inf

    def leave_out(self, name: str) -> None:
        del self.moves[name]
        self.left_out.add(name)


def _resumes_path(context: StepContext, name: str, triggers: Sequence[Trigger]) -> bool:
    """Whether the module returns to the path that it was on, rather than to a slot.

    It does if it has no slot, or if it only dodges: correcting its slot error too might waste Δv.
    """
    record = context.state.modules[name]
    reasons = {trigger.reason for trigger in triggers if name in trigger.modules}
    return record.kept_slot is None or (reasons == {"conjunction"} and record.move is None)


def _with_unplanned_moves(context: StepContext, names: Sequence[str]) -> Sequence[str]:
    """If one of the modules has a move with no plan, add all that have: one may be bound for another's slot."""
    moves = {name: context.state.modules[name].move for name in context.movable()}
    unplanned = [name for name, move in moves.items() if move is not None and not move.planned]
    if set(unplanned).isdisjoint(names):
        return names
    return list(dict.fromkeys([*names, *unplanned]))


def _cover_danger(context: StepContext, spec: PlanSpec, danger: Trigger) -> None:
    """Widen the windows and the checked span, so that the plan can avert a danger."""
    period_s = context.orbit.period_s
    mission = context.mission
    spec.until_s = max(spec.until_s, danger.time_s)
    for name in spec.moves.keys() & danger.modules:
        move = spec.moves[name]
        move.start_s = min(move.start_s, context.now_s)
        if danger.reason == "conjunction":
            spec.dodging.add(name)
            return_s = max(mission.keeping_orbits * period_s, mission.look_ahead_s)
            move.end_s = max(move.end_s, round(min(danger.time_s + return_s, context.latest_end_s)))
        elif mission.on_ground:  # over days, a module that reached its slot early would have left it again by then
            move.end_s = max(move.end_s, round(danger.time_s + period_s))


def make_spec(context: StepContext, priority: Priority, triggers: Sequence[Trigger], names: Sequence[str]) -> PlanSpec:
    for_safety = priority == "safety"
    if for_safety:
        names = _with_unplanned_moves(context, names)
    drifts = [trigger for trigger in triggers if trigger.reason == "drift"]
    slot_errors_m = {drift.modules[0]: drift.distance_m or 0.0 for drift in drifts}
    spec = PlanSpec(
        moves={name: move_to_plan(context, name, slot_errors_m.get(name, 0.0)) for name in names},
        for_safety=for_safety,
        aims={name: "resume" for name in names if _resumes_path(context, name, triggers)},
    )
    if for_safety and context.mission.on_ground:  # or the plan might only postpone the danger, which would stay open
        spec.until_s = horizon_s(context)
    for trigger in triggers:
        if for_safety or trigger.reason == "far_pair":
            _cover_danger(context, spec, trigger)
    return spec
