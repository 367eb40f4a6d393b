"""`executive.step`: what truth and flight code say to each other. Times count from the scenario's epoch."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Input, Name, NonNegative, Output, Positive, Task, UtcTime, Vector
from messages.errors import excerpt, suggestion
from messages.inspection import Indices
from messages.limits import MAX_TIME_LIMIT_S
from messages.measurements import Batch
from messages.mission import GroundCommand, Mission
from messages.orbits import StateVector
from messages.plan import Elapsed
from messages.pointing import Attitude, Quaternion, Share


class ExecutiveTuning(Input):
    services: dict[str, list[str]] = {}
    """The addresses of each service that it calls, in order of preference; by default its ports on this machine."""


class BurnOutcome(Input):
    id: int
    status: Literal["executed", "missed", "rejected"]
    reason: str = Field("", max_length=200)


class LinkOutcome(Input):
    target: Name
    made: bool


class ModuleReport(Input):
    """A module whose link is down sends none, and can be sent nothing."""

    module: Name
    mass_kg: Positive
    spent_mps: NonNegative = 0.0
    """As commanded."""
    can_thrust: bool = True
    burns: list[BurnOutcome] = []
    """Since its last report, as are `links`."""
    links: list[LinkOutcome] = []
    attitude: Attitude | None = None
    battery: Share | None = None
    seen: Indices = []
    """The points that its camera has imaged, of the object that it was last told to inspect."""


class BurnCommand(Output):
    id: int
    start_s: float
    duration_s: float = Field(ge=0)
    dv_mps: Vector
    """In GCRF."""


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
    passes: list[PassCommand] | None = None
    """Ground tracking to buy."""
    attitude: AttitudeCommand | None = None


class Estimate(StateVector):
    name: str
    sigma_rtn_m: list[float]


class Frame(StateVector):
    """The reference of the slots."""

    phase_deg: float
    """How far their β has advanced since the epoch."""


class Note(Output):
    kind: str
    """`plan`, `warning` or `mode`."""
    text: str
    modules: list[str] = []


class Call(Output):
    kind: str
    request: dict[str, Any]
    reply: dict[str, Any]
    """In both, a long text that is also in the step's request or reply stands as its digest."""


class StepReply(Answer):
    commands: list[Command] = []
    state: dict[str, Any] | None = None
    """For the next request."""
    estimates: list[Estimate] = []
    """At steps with a navigation update, as is `frame`."""
    frame: Frame | None = None
    tracks: list[Estimate] = []
    """Of the objects that a swarm is triangulating."""
    notes: list[Note] = []
    unanswered: dict[str, str] = {}
    """The services that did not answer, and what became of them."""
    calls: list[Call] = []
    """With `record`."""


class StepRequest(Task):
    epoch: UtcTime
    time_s: Elapsed
    mission: Mission
    measurements: list[Batch] = []
    reports: list[ModuleReport] = []
    ground_commands: list[GroundCommand] = []
    state: dict[str, Any] | None = None
    """From the last reply."""
    call_limit_s: float = Field(60.0, gt=0, le=MAX_TIME_LIMIT_S)
    """On the real clock, for each call to another service. It should be so long that searches end by effort."""
    record: bool = False

    @model_validator(mode="after")
    def _known(self) -> Self:
        names = [module.name for module in self.mission.modules]
        wanted = {f"reports[{k}].module": [report.module] for k, report in enumerate(self.reports)}
        wanted |= {f"ground_commands[{k}]": command.named() for k, command in enumerate(self.ground_commands)}
        for field, own in wanted.items():
            for name in set(own) - set(names):
                raise FieldError(field, f"no module is named {excerpt(name)!r}{suggestion(name, names)}")
        return self

    def unanswered(self) -> StepReply:
        return StepReply(state=self.state)
