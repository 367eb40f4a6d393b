"""`pointing.schedule`: in which order to link with targets, and when to charge."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from astro.constants import DAY
from messages.base import (
    FieldError,
    Input,
    Name,
    NonNegative,
    Number,
    Output,
    Positive,
    Task,
    UtcTime,
    Vector,
)
from messages.dynamics import Dynamics
from messages.errors import excerpt
from messages.limits import MAX_MODULES
from messages.maneuver.plan import Elapsed, Window
from messages.maneuver.tuning import PropagatorTuning
from messages.navigation.measurements import Station
from messages.orbits import Module, Reference, State
from messages.propulsion import CommittedBurn, Seconds
from messages.sky import FlownAnswer

SUN = "sun"
BENCHMARK_EPOCH = "2000-01-01T12:00:00Z"

Share = Annotated[float, Field(ge=0, le=1)]
Watts = Annotated[NonNegative, Field(le=1e6)]
Quaternion = Annotated[list[Number], Field(min_length=4, max_length=4)]


def _determinant(matrix: list[list[float]]) -> float:
    """The determinant of a 3×3 matrix, in plain Python, since importing messages must not load numpy."""
    (a, b, c), (d, e, f), (g, h, i) = matrix
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def _is_positive_definite(matrix: list[list[float]]) -> bool:
    """Whether a symmetric 3×3 matrix is positive definite, by Sylvester's criterion."""
    return matrix[0][0] > 0 and matrix[0][0] * matrix[1][1] > matrix[0][1] ** 2 and _determinant(matrix) > 0


def _check_lengths(owner: Input, *names: str) -> None:
    for name in names:
        vector = getattr(owner, name)
        if vector is not None and math.hypot(*vector) < 1e-9:
            raise FieldError(name, "has no length")


class Wheels(Input):
    """Three, along the body's axes. With them the body feels gravity gradient and these disturbances."""

    momentum_nms: Annotated[Positive, Field(ge=1e-6, le=1e6)]
    """The most that each can hold."""
    disturbance_nm: Vector = [0, 0, 0]
    """A steady torque, as from the air or sunlight."""
    residual_dipole_am2: Vector = [0, 0, 0]
    unloading_am2: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """Of magnetic coils, about each axis."""
    unloading_nm: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """Of thrusters, about each axis. Their Δv is taken to cancel."""


class Cone(Input):
    """An axis of the body never comes within `angle_deg` of the Sun's centre, or of the Earth's limb."""

    name: Name
    axis: Vector
    of: Literal["sun", "earth"] = "sun"
    angle_deg: float = Field(ge=0, le=90)

    @model_validator(mode="after")
    def _directed(self) -> Self:
        _check_lengths(self, "axis")
        return self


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
    wheels: Wheels | None = None
    """Without it their momentum has no limit."""
    keep_out: list[Cone] = Field([], max_length=32)
    thrust_axis: Vector | None = None
    """In closed loop: the engine is fixed, and pushes the module along this axis."""
    high_drag_axis: Vector | None = None
    """In closed loop: it points along the track during spans of high drag."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        inertia = self.inertia_kgm2
        half_trace = sum(inertia[k][k] for k in range(3)) / 2
        if any(abs(inertia[i][j] - inertia[j][i]) > 1e-6 * abs(half_trace) for i in range(3) for j in range(i)):
            raise FieldError("inertia_kgm2", "no body has it: it is not symmetric")
        if not _is_positive_definite(inertia):
            raise FieldError("inertia_kgm2", "no body has it: a principal moment is not positive")
        # The triangle inequality holds if no principal moment exceeds half the trace.
        slack = [[-entry for entry in row] for row in inertia]
        for k in range(3):
            slack[k][k] += (1 + 1e-6) * half_trace
        if not _is_positive_definite(slack):
            raise FieldError("inertia_kgm2", "no body has it: one principal moment exceeds the sum of the other two")
        _check_lengths(self, "antenna_axis", "panel_axis", "thrust_axis", "high_drag_axis")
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
    wheel_momentum_nms: Vector = [0.0, 0.0, 0.0]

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


class Reserved(Input):
    """A span in which the body holds an `axis` along a `direction`, with its roll free; or a whole `quaternion`."""

    name: Name = "reserved"
    start_s: Seconds
    end_s: Seconds
    frame: Literal["gcrf", "rtn"] = "gcrf"
    axis: Vector | None = None
    direction: Vector | None = None
    quaternion: Quaternion | None = None
    """It turns body axes into the frame's."""
    tolerance_deg: float = Field(0.25, ge=0.05, le=45)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.quaternion is None) == (self.axis is not None) == (self.direction is not None):
            raise ValueError("give `axis` and `direction`, or else `quaternion`")
        if self.end_s < self.start_s:
            raise FieldError("end_s", "is before start_s")
        _check_lengths(self, "axis", "direction", "quaternion")
        return self


class Unkept(Output):
    reserved: int
    """Its index in the request."""
    error_deg: float
    reason: str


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
    wheel_momentum_nms: list[list[float]] = []
    cone_clearance_deg: list[list[float]] = []
    """For each of `keep_out`, how far outside it the axis is."""


class ScheduleReply(FlownAnswer):
    legs: list[Leg] = []
    completion_s: float | None = None
    min_battery: float | None = None
    proven_optimal: bool = False
    unserved: list[Unserved] = []
    unkept: list[Unkept] = []
    """The reserved spans whose attitude is not held."""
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
    momentum_share: float = Field(0.85, gt=0, le=1)
    cone_margin_deg: float = Field(1.0, ge=0, le=10)
    power_margin: float = Field(0.05, ge=0, le=0.5)
    """The share by which loads are taken higher, and the panel's output lower."""


def _check_reserved(spans: list[Reserved]) -> None:
    order = sorted(range(len(spans)), key=lambda index: spans[index].start_s)
    for earlier, later in pairwise(order):
        if spans[later].start_s < spans[earlier].end_s:
            raise FieldError(f"reserved[{later}]", f"overlaps reserved[{earlier}]")
    for index in order:
        if spans[index].end_s > DAY:
            raise FieldError(f"reserved[{index}].end_s", "is more than a day ahead")


_FOR_FLIGHT = ("reference", "dynamics", "body", "attitude", "burns", "horizon_s", "reserved", "hold_until_s")


class ScheduleRequest(Task):
    model: Literal["flight", "benchmark"] = "flight"
    epoch: UtcTime | None = None
    """Required for `model: flight`."""
    chief: State
    burns: list[CommittedBurn] = []
    """The chief's."""
    targets: list[Target] = Field(max_length=MAX_MODULES)
    reserved: list[Reserved] = Field([], max_length=1000)
    """No link is made in them, or in the turn before each."""
    hold_until_s: Annotated[Elapsed, Field(le=86400)] = 0.0
    """The profile lasts at least so long, facing the Sun and keeping its cones."""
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
        if not (self.targets or self.reserved or self.hold_until_s):
            raise FieldError("targets", "needs at least one, unless there are `reserved` spans")
        _check_reserved(self.reserved)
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
        satellites = [Module(name=SUN, state=self.chief, burns=self.burns)]  # a name that no target can have
        for target in self.targets:
            if target.state is not None:
                satellites.append(Module(name=target.name, state=target.state, burns=target.burns))
        return satellites

    def unanswered(self) -> ScheduleReply:
        unserved = [Unserved(target=target.name, reason="the search was stopped") for target in self.targets]
        return ScheduleReply(unserved=unserved)
