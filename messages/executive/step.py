"""`executive.step`: what truth and flight code say to each other. Times count from the scenario's epoch."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Self

import msgpack
from pydantic import Field, field_validator, model_validator

from messages.base import (
    Answer,
    FieldError,
    Input,
    Name,
    NonNegative,
    Output,
    Positive,
    Task,
    UtcTime,
    Vector,
)
from messages.drag_control import HighDrag
from messages.errors import excerpt, suggestion
from messages.executive.ground import ModuleAccount, PredictedCluster, Stage
from messages.executive.hazards import ConjunctionRisk, Hazard
from messages.executive.mission import GroundCommand, Mission, check_obeyable
from messages.limits import MAX_BURNS, MAX_TIME_LIMIT_S, SILENCE_S
from messages.maneuver.phasing import HighDragSpan
from messages.maneuver.plan import Conjunction, Elapsed
from messages.navigation.measurements import Batch
from messages.orbits import StateVector
from messages.pointing.schedule import Attitude, Quaternion, Share
from messages.propulsion import BurnFrame
from messages.swarm.inspection import Indices

MAX_STEP_CONJUNCTIONS = 1000


class _ValidatedMission(NamedTuple):
    packed: bytes  # as it was given
    mission: Mission


_last_mission: _ValidatedMission | None = None


class ExecutiveTuning(Input):
    services: dict[str, list[str]] = {}
    """The addresses of each service that it calls, in order of preference; by default its ports on this machine."""
    silence_s: float = Field(SILENCE_S, ge=1, le=MAX_TIME_LIMIT_S)
    """A service that answers no ping for so long is given up. One that is at work answers them."""


class BurnOutcome(Input):
    id: int
    status: Literal["executed", "missed", "rejected"]
    reason: str = Field("", max_length=200)
    rule: str | None = Field(None, max_length=40)
    """The engine's rule that a rejected burn breaks: `steering`, `no_burn`, `directions`, `max_duration`, `duty` or
    `sunlit`."""


class LinkOutcome(Input):
    target: Name
    made: bool


class BurnCommand(Output):
    id: int
    start_s: float
    duration_s: float = Field(ge=0)
    dv_mps: Vector
    """In GCRF, at the middle of the burn."""
    frame: BurnFrame = "gcrf"
    """A `gcrf` burn holds the direction of `dv_mps`, and an `rtn` burn that of `dv_rtn_mps`."""
    dv_rtn_mps: Vector | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.frame == "rtn" and self.dv_rtn_mps is None:
            raise FieldError("dv_rtn_mps", "required for a burn whose frame is rtn")
        return self

    @property
    def held_mps(self) -> list[float]:
        return self.dv_rtn_mps if self.frame == "rtn" and self.dv_rtn_mps else self.dv_mps

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


def burns_called(burns: Sequence[BurnCommand]) -> str:
    noun = "burns" if len(burns) > 1 else "burn"
    return f"{noun} {', '.join(str(burn.id) for burn in burns)}"


class LedgerBurn(BurnCommand):
    """A burn as commanded, and what has become of it."""

    status: Literal["proposed", "sent", "acknowledged", "flown", "cancelled"]
    superseded: bool = False
    """It is cancelled if the proposal is approved."""
    outcome: Literal["executed", "missed", "rejected"] | None = None
    """As it was reported."""
    share: float | None = None
    """Of its Δv, which the orbit shows."""
    missed: bool = False
    """It is cancelled because it did not fire, by a report or by the orbit."""


class ModuleReport(Input):
    """On board, a module whose link is down sends none, and can be sent nothing. On the ground, only news is sent."""

    module: Name
    mass_kg: Positive | None = None
    """If left out it follows from the burns, as does `spent_mps`."""
    spent_mps: NonNegative = 0.0
    """As commanded."""
    can_thrust: bool = True
    """On the ground, the last word holds if this is left out."""
    burns: list[BurnOutcome] = []
    """Since its last report, as are `links`."""
    links: list[LinkOutcome] = []
    attitude: Attitude | None = None
    battery: Share | None = None
    seen: Indices = []
    """The points that its camera has imaged, of the object that it was last told to inspect."""
    kept_high_drag: list[HighDrag] | None = None
    """If it has rejected a schedule of high drag: the one that it keeps to."""
    held_burns: list[BurnCommand] | None = Field(None, max_length=MAX_BURNS)
    """The burns that it has made since navigation's last measurement, or will make, if they are not those commanded."""
    commandable: bool = True
    """If false, it gets no new command in this step."""


class PassCommand(Output):
    station: str
    times_s: list[float]


class PromisedLink(Output):
    target: str
    start_s: float
    end_s: float


class AttitudeCommand(Output):
    """A profile at every second, in place of any from `start_s` on. After its end the module holds still."""

    start_s: int
    quaternions: list[Quaternion] = Field(min_length=1)
    rates_radps: list[Vector] = Field(min_length=1)
    links: list[PromisedLink] = []


class Command(Output):
    module: str
    burns: list[BurnCommand] | None = None
    """In place of all that have not started."""
    high_drag: list[HighDragSpan] | None = None
    """Its spans of high drag from now on, in place of any others."""
    passes: list[PassCommand] | None = None
    """Ground tracking to buy."""
    attitude: AttitudeCommand | None = None


class Estimate(StateVector):
    name: str
    sigma_rtn_m: list[float]
    centre_sigma_rtn_m: list[float] | None = None
    """Of a triangulated object's position from the centre of its swarm."""


class Frame(StateVector):
    """The reference of the slots."""

    phase_deg: float
    """How far their β has advanced since the epoch."""
    turned_s: float = 0.0
    """For how long they have also followed J2."""


Priority = Literal["safety", "orders", "keeping"]
Reason = Literal[
    "near_pass", "collision_probability", "keep_out", "conjunction", "order", "predicted_miss", "far_pair", "drift"
]


class Note(Output):
    kind: str
    """`plan`, `warning`, `mode`, or `fault` for one of our own in a service."""
    text: str
    modules: list[str] = []
    priority: Priority | None = None
    """Of a decision to plan, as are the rest. Its `kind` is `plan` if a safe plan was adopted."""
    reasons: list[Reason] = []
    evidence: str = ""
    """What the forecast showed."""


class Call(Output):
    kind: str
    request: dict[str, Any]
    reply: dict[str, Any]
    """In both, a long text that is also in the step's request or reply stands as its digest."""


class StepReply(Answer):
    """It is `feasible` if the step was made. Whether the cluster is `safe` is another matter."""

    safe: bool = False
    """No hazard is open or unassessed."""
    hazards: list[Hazard] = []
    """As of the last navigation update."""
    commands: list[Command] = []
    state: dict[str, Any] | None = None
    """For the next request. Its `services` lists those that the work under way needs; the rest of it is private."""
    estimates: list[Estimate] = []
    """At steps with a navigation update, as is `frame`."""
    frame: Frame | None = None
    tracks: list[Estimate] = []
    """Of the objects that a swarm is triangulating."""
    conjunctions: list[ConjunctionRisk] = []
    """Those that lie ahead, at steps with a navigation update."""
    notes: list[Note] = []
    idle_until_s: float | None = None
    """A step before this time would only store its measurements. So they can wait for a later step, unless there is a
    ground command, a conjunction, or news in a module's report."""
    unanswered: dict[str, str] = {}
    """The services that did not answer, and what became of them."""
    cut_short: list[str] = []
    """The kinds of request that were stopped before they had finished, as by `call_limit_s`."""
    service_warnings: list[str] = []
    """Those of the replies that it got."""
    calls: list[Call] = []
    """With `record`."""
    modules: list[ModuleAccount] = []
    """On the ground, as are the rest."""
    burns: dict[str, list[LedgerBurn]] = {}
    """The burn ledger, by module. It forgets a burn four days and `stale_s` after its end."""
    next_burn_id: int | None = None
    checkpoint: dict[str, Any] | None = None
    """Of a navigation stage, to rewind to."""
    prediction: PredictedCluster | None = None
    """With the proposal, if there is one."""
    levelled_m: list[float] | None = None
    """How far up and ahead a new reference was moved, to be level with the modules."""


class StepRequest(Task):
    epoch: UtcTime
    """It may move from step to step, so that a flight outlasts the longest `time_s`. β counts from the first."""
    time_s: Elapsed
    mission: Mission
    measurements: list[Batch] = []
    reports: list[ModuleReport] = []
    ground_commands: list[GroundCommand] = []
    conjunctions: list[Conjunction] = Field([], max_length=MAX_STEP_CONJUNCTIONS)
    """Close approaches with other objects, each given once; on the ground, at each step. A later one with the same
    module and object, within 15 minutes, replaces it. One riskier than `constraints.max_pc`, or 1e-4, is avoided."""
    state: dict[str, Any] | None = None
    """From the last reply."""
    state_epoch: UtcTime | None = None
    """The epoch of a `state` of version 1, which does not hold its own, if it is not this request's."""
    stage: Stage | None = None
    """For a mission `on_ground`. With none, the step has all three."""
    call_limit_s: float = Field(60.0, gt=0, le=MAX_TIME_LIMIT_S)
    """On the real clock, for each call to another service. It should be so long that searches end by effort."""
    record: bool = False

    @field_validator("mission", mode="wrap")
    @classmethod
    def _validated_once(cls, given: Any, check: Callable[[Any], Mission]) -> Mission:
        """Validate the mission, reusing the last result if it is unchanged, as it usually is from step to step."""
        global _last_mission
        try:
            packed = msgpack.packb(given, strict_types=True)
        except (TypeError, ValueError, OverflowError):
            return check(given)
        last = _last_mission  # read once, since another thread may replace it
        if last is None or last.packed != packed:
            last = _ValidatedMission(packed, check(given))
            _last_mission = last
        return last.mission

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [module.name for module in self.mission.modules]
        wanted = {f"reports[{index}].module": [report.module] for index, report in enumerate(self.reports)}
        wanted |= {f"ground_commands[{index}]": command.named() for index, command in enumerate(self.ground_commands)}
        for field, named in wanted.items():
            for name in named:
                if name not in names:
                    raise FieldError(field, f"no module is named {excerpt(name)!r}{suggestion(name, names)}")
        if self.stage is not None and not self.mission.on_ground:
            raise FieldError("stage", "needs a mission that is `on_ground`")
        for index, command in enumerate(self.ground_commands):
            check_obeyable(command, f"ground_commands[{index}]", self.time_s, self.mission, self.mission.modules)
        return self

    def unanswered(self) -> StepReply:
        return StepReply(state=self.state)
