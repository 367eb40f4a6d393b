"""`pointing.schedule`: in which order to link with targets, and when to charge."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Input, Name, NonNegative, Number, Output, Positive, Task, UtcTime, Vector
from messages.errors import excerpt
from messages.limits import MAX_MODULES
from messages.maneuver_tuning import PropagatorTuning
from messages.measurements import Station
from messages.orbits import CommittedBurn, Dynamics, Module, Reference, State
from messages.plan import Elapsed, Window

SUN = "sun"
BENCHMARK_EPOCH = "2000-01-01T12:00:00Z"

Share = Annotated[float, Field(ge=0, le=1)]
Watts = Annotated[NonNegative, Field(le=1e6)]
Quaternion = Annotated[list[Number], Field(min_length=4, max_length=4)]


def _determinant(m: list[list[float]]) -> float:
    return sum(m[0][k] * (m[1][k - 2] * m[2][k - 1] - m[1][k - 1] * m[2][k - 2]) for k in range(3))


def _is_definite(m: list[list[float]]) -> bool:
    return m[0][0] > 0 and m[0][0] * m[1][1] > m[0][1] ** 2 and _determinant(m) > 0


class Body(Input):
    """A rigid body with wheels, an antenna and a solar panel. Vectors are in its own axes."""

    inertia_kgm2: Annotated[list[Vector], Field(min_length=3, max_length=3)] = [[10, 0, 0], [0, 10, 0], [0, 0, 10]]
    antenna_axis: Vector = [1, 0, 0]
    panel_axis: Vector = [0, 0, 1]
    max_torque_nm: Annotated[Positive, Field(ge=1e-9)] = 0.016
    """About each axis."""
    max_rate_degps: float = Field(3.0, ge=0.01, le=10)
    sun_keep_out_deg: float = Field(0.0, ge=0, le=80)
    """The antenna never points this near to the Sun."""
    beam_deg: float = Field(1.0, ge=0.2, le=90)
    """How far off a link still works."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        inertia, half = self.inertia_kgm2, sum(self.inertia_kgm2[k][k] for k in range(3)) / 2
        if any(abs(inertia[i][j] - inertia[j][i]) > 1e-6 * abs(half) for i in range(3) for j in range(i)):
            raise FieldError("inertia_kgm2", "no body has it: it is not symmetric")
        if not _is_definite(inertia):
            raise FieldError("inertia_kgm2", "no body has it: a principal moment is not positive")
        if not _is_definite([[(1 + 1e-6) * half * (i == j) - inertia[i][j] for j in range(3)] for i in range(3)]):
            raise FieldError("inertia_kgm2", "no body has it: one principal moment exceeds the sum of the other two")
        for name in ("antenna_axis", "panel_axis"):
            if math.hypot(*getattr(self, name)) < 1e-9:
                raise FieldError(name, "has no length")
        return self


class Battery(Input):
    level: Share = 1.0
    floor: Annotated[Share, Field(lt=1)] = 0.2
    capacity_wh: Annotated[Positive, Field(ge=1e-3)] = 40.0
    """This and the rest are for `model: flight`."""
    solar_w: Watts = 60.0
    """With the panel facing the Sun."""
    base_w: Watts = 15.0
    wheels_w: Watts = 20.0
    """More, at full torque."""
    link_w: Watts = 30.0
    """More, while linking."""


class Attitude(Input):
    quaternion: Quaternion = [0, 0, 0, 1]
    """Scalar last. It turns body axes into GCRF."""
    rate_radps: Vector = [0, 0, 0]
    """In body axes."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if abs(math.hypot(*self.quaternion) - 1) > 0.01:
            raise FieldError("quaternion", f"has a length of {math.hypot(*self.quaternion):.3g}, not 1")
        if math.hypot(*self.rate_radps) > 0.5:
            raise FieldError("rate_radps", "is over 0.5")
        return self


class Site(Station):
    name: Name = "station"
    elevation_mask_deg: float = Field(10.0, ge=0, lt=90)


class Link(Input):
    name: Name
    station: Site | None = None
    dwell_s: Annotated[Elapsed, Field(le=86400)] = 0.0
    window: Window | None = None
    """The whole link lies inside it."""
    priority: Annotated[Positive, Field(le=1e6)] = 1.0
    """If not all can be served, the greatest sum is."""


class Target(Link):
    """A satellite with a `state`, or a `station`."""

    state: State | None = None
    burns: list[CommittedBurn] = []

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.state is None) == (self.station is None):
            raise ValueError("give exactly one of state and station")
        return self


class Leg(Output):
    target: str
    """Or `sun`, for a stop to charge or wait."""
    start_s: float
    end_s: float
    link_start_s: float | None = None
    """The slew is over, and the link is promised from then to the end."""


class Unserved(Output):
    target: str
    reason: str


class Profile(Output):
    """The flown schedule, at every second. In `model: flight` it ends with a turn to the Sun."""

    quaternions: list[list[float]]
    rates_radps: list[list[float]]
    battery: list[float]
    error_deg: list[float]
    """From where the leg aims."""
    sunlight: list[float]
    sun_angle_deg: list[float] = []
    """Of the antenna."""


class ScheduleReply(Answer):
    legs: list[Leg] = []
    completion_s: float | None = None
    min_battery: float | None = None
    proven_optimal: bool = False
    unserved: list[Unserved] = []
    priority_served: float = 0.0
    profile: Profile | None = None
    """If the request asked for it."""

    def rank(self) -> tuple[float, ...]:
        return -self.priority_served, self.completion_s or 0.0


class PointingTuning(Input):
    propagator: PropagatorTuning = PropagatorTuning()
    widest_beam: int = Field(8192, ge=1, le=100_000)
    most_proven: int = Field(10, ge=0, le=20)
    """With more targets than this, no proof is tried."""
    torque_share: float = Field(0.8, gt=0, le=1)
    """Of the wheels' torque, that a flight schedule may use. The rest is for following it."""
    rate_share: float = Field(0.95, gt=0, le=1)
    cone_margin_deg: float = Field(1.0, ge=0, le=10)
    power_margin: float = Field(0.05, ge=0, le=0.5)
    """The share by which loads are taken higher, and the panel's output lower."""


_FOR_FLIGHT = ("reference", "dynamics", "body", "attitude", "burns", "horizon_s")


class ScheduleRequest(Task):
    model: Literal["flight", "benchmark"] = "flight"
    epoch: UtcTime | None = None
    """Required for `model: flight`."""
    chief: State
    burns: list[CommittedBurn] = []
    """The chief's."""
    targets: list[Target] = Field(min_length=1, max_length=MAX_MODULES)
    controller: Literal["pd", "eigen_axis"] | None = None
    """By default `eigen_axis` in flight, and `pd` in the benchmark."""
    link_test: Literal["plain", "settled"] | None = None
    """`settled` also needs the rate to match. It is the default in flight, and always holds for `eigen_axis`."""
    battery: Battery = Battery()
    policy: Literal["optimal", "random", "greedy_angle", "greedy_rate", "look_ahead", "forward_search"] = "optimal"
    """The others are the benchmark's baselines, which keep no floor."""
    depth: int = Field(3, ge=1, le=6)
    """Of `forward_search`."""
    body: Body = Body()
    attitude: Attitude = Attitude()
    horizon_s: Annotated[Elapsed, Field(ge=10, le=86400)] | None = None
    """By default two orbits, or until the last window closes."""
    reference: Reference | None = None
    """For relative states; by default the chief."""
    dynamics: Dynamics = Dynamics()
    profile: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [SUN]
        for index, target in enumerate(self.targets):
            if target.name in names:
                raise FieldError(f"targets[{index}].name", f"{excerpt(target.name)!r} is taken")
            names.append(target.name)
        if self.reference is not None and self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state, or leave it out")
        if self.chief.roe is not None and self.reference is None:
            raise FieldError("chief.roe", "relative elements need a reference")
        if self.model == "flight":
            if self.epoch is None:
                raise FieldError("epoch", "required with model: flight")
            if self.policy != "optimal":
                raise FieldError("policy", f"{self.policy} is a baseline of model: benchmark")
            return self
        for name in _FOR_FLIGHT:
            if getattr(self, name) != ScheduleRequest.model_fields[name].default:
                raise FieldError(name, "has no meaning with model: benchmark")
        for index, target in enumerate(self.targets):
            if target.station or target.dwell_s or target.window or target.burns:
                raise FieldError(f"targets[{index}]", "with model: benchmark it has only a name and a state")
        return self

    def satellites(self) -> list[Module]:
        """The chief, then the targets that orbit."""
        own = [(SUN, self.chief, self.burns), *((t.name, t.state, t.burns) for t in self.targets if t.state)]
        return [Module(name=name, state=state, burns=burns) for name, state, burns in own]

    def unanswered(self) -> ScheduleReply:
        return ScheduleReply(unserved=[Unserved(target=t.name, reason="the search was stopped") for t in self.targets])
