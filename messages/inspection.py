"""`swarm.inspect`: burns that take cameras past the sunlit surface of a passive object.

RTN is the object's own rotating frame, in which its body is fixed.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import Answer, FieldError, Input, Name, NonNegative, Number, Output, Task, UtcTime, Vector
from messages.errors import excerpt
from messages.orbits import Dynamics, Reference, State
from messages.weights import Weights

MAX_POINTS, MAX_INSPECTORS = 5000, 6

Method = Literal["anneal", "roadmap", "policy"]
Metres = Annotated[float, Field(ge=0.01, le=1e5)]
Indices = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_POINTS)]


def spiral(count: int) -> list[list[float]]:
    """Unit vectors spread evenly over the sphere."""
    heights, turn = [(2 * j + 1) / count - 1 for j in range(count)], math.pi * (3 - math.sqrt(5))
    widths = [math.sqrt(1 - z * z) for z in heights]
    return [[w * math.cos(j * turn), w * math.sin(j * turn), heights[j]] for j, w in enumerate(widths)]


class SurfacePoint(Input):
    position_m: Vector
    normal: Vector
    """Outward, of any length."""

    @model_validator(mode="after")
    def _directed(self) -> Self:
        if math.hypot(*self.normal) < 1e-9:
            raise FieldError("normal", "has no length, so it is no direction")
        return self


class CameraLimits(Input):
    view_deg: float = Field(30.0, ge=2, le=89)
    """From a point's normal, as is `sun_deg`."""
    sun_deg: float = Field(60.0, ge=2, le=89)
    range_m: Metres = 250.0


class Inspection(Input):
    """What is to be seen, and the limits on the way."""

    method: Method = "anneal"
    fuel_weight: float = Field(0.5, ge=0, le=1)
    """The cost is this times the inspectors' mean Δv in m/s, plus the rest times the duration in orbits."""
    points: list[SurfacePoint] | None = Field(None, min_length=1, max_length=MAX_POINTS)
    """By default 100 on a sphere of 1 m."""
    camera: CameraLimits = CameraLimits()
    coverage: float = Field(0.9, gt=0, le=1)
    """The share of the lit points that completes the task."""
    keep_out_m: Annotated[list[Metres], Field(min_length=3, max_length=3)] = [4.0, 4.0, 4.0]
    """The semi-axes of an ellipsoid about the object."""
    margin_m: Annotated[NonNegative, Field(le=1e4)] = 6.0
    """Planners stay this much farther out."""
    max_range_m: Metres = 1000.0
    max_burn_mps: float = Field(1.0, ge=1e-3, le=100)
    separation_m: Annotated[NonNegative, Field(le=1e4)] = 10.0
    """Between inspectors."""
    effort: float = Field(1.0, ge=0.01, le=100)
    """Scales how long `anneal` searches."""

    def surface(self) -> list[list[float]]:
        """Rows of a position and a unit normal."""
        if self.points is None:
            return [point + point for point in spiral(100)]
        return [own.position_m + [x / math.hypot(*own.normal) for x in own.normal] for own in self.points]

    def needed(self, lit: int) -> int:
        return math.ceil(self.coverage * lit - 1e-9)


class Hull(Input):
    """For drag and radiation pressure."""

    mass_kg: float = Field(100.0, ge=1e-3, le=1e7)
    area_m2: float = Field(1.0, ge=0, le=1e5)
    cd: float = Field(2.2, ge=0, le=10)
    cr: float = Field(1.3, ge=0, le=10)


class Aim(Input):
    time_s: Number
    position_rtn_m: Vector


class Inspector(Hull):
    """With a position and velocity relative to the object, or else a `state`."""

    name: Name
    position_rtn_m: Vector | None = None
    velocity_rtn_mps: Vector | None = None
    state: State | None = None
    dv_limit_mps: NonNegative = 10.0
    waypoints: list[Aim] = Field([], max_length=500)
    """Of an earlier plan, with times from this epoch. While they still complete the task, nothing is searched."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        for name in ("position_rtn_m", "velocity_rtn_mps"):
            if (getattr(self, name) is None) == (self.state is None):
                raise FieldError(name, "required without `state`" if self.state is None else "not with `state`")
        return self


class RoadmapSize(Input):
    per_point: int = Field(5, ge=1, le=8)
    """Waypoints on each normal, for at most 100 points."""
    edges: int = Field(40, ge=1, le=60)
    orbits: int = Field(3, ge=1, le=4)
    rounds: int = Field(3, ge=1, le=20)
    farthest_m: Metres | None = None
    """Of the waypoints; by default the camera's range."""


class InspectionBurn(Output):
    start_s: float
    dv_rtn_mps: list[float]
    dv_mps: list[float]
    """The same impulse in GCRF."""


class Waypoint(Output):
    time_s: float
    position_rtn_m: list[float]


class InspectorPlan(Output):
    name: str
    burns: list[InspectionBurn]
    waypoints: list[Waypoint]
    """At each, aim again at the next."""
    total_dv_mps: float
    departure_dv_mps: float = 0.0
    """The part of that which is burnt at the last waypoint, to leave."""
    keep_out_margin_m: float
    """The least. About an ellipsoid it is a lower bound."""
    greatest_range_m: float
    path: list[Waypoint] = []


class InspectReply(Answer):
    coverage: float = 0.0
    duration_s: float = 0.0
    """Until the task is complete, or else until the plan ends."""
    total_dv_mps: float = 0.0
    cost: float = 0.0
    period_s: float = 0.0
    inspectors: list[InspectorPlan] = []
    safe: bool = False
    """Whether it keeps every limit. A plan that is safe but not `feasible` is partial."""
    violations: list[str] = []
    least_separation_m: float | None = None
    lit: list[int] = []
    """The points that count."""
    seen_s: list[float | None] = []
    """When each point is first seen."""
    searched: bool = True
    """False if the request's waypoints still served, or nothing was left to see."""
    proven_optimal: bool = False
    """With `exact`: on the last round's roadmap."""

    def rank(self) -> tuple[float, ...]:
        return not self.feasible, not self.safe, 0.0 if self.feasible else -self.coverage, self.cost


class InspectRequest(Inspection, Task):
    model: Literal["flight", "benchmark"] = "flight"
    epoch: UtcTime | None = None
    """Required in flight."""
    object: State
    object_hull: Hull = Hull()
    reference: Reference | None = None
    """Of states that are given as `roe`. For inspectors it is by default the object."""
    dynamics: Dynamics = Dynamics()
    sun_longitude_deg: Number | None = None
    """Required by the benchmark, whose Sun stands still."""
    inspectors: list[Inspector] = Field(min_length=1, max_length=MAX_INSPECTORS)
    seen: Indices = []
    """Points that are already inspected, counted from zero."""
    lit: Indices | None = None
    """The points that count; by default those that are lit within an orbit. To go on, give the earlier reply's."""
    exact: bool = False
    """`roadmap` solves the mixed-integer program."""
    roadmap: RoadmapSize | None = None
    """With `exact` the default is small: 1 waypoint a point within four clearances, 8 edges, 2 orbits and 1 round."""
    weights: Weights | None = None
    """For `policy`, in place of the shipped one that is nearest to `fuel_weight`."""
    path: bool = False
    """Add each inspector's path to the reply."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model == "flight" and self.sun_longitude_deg is not None:
            raise FieldError("sun_longitude_deg", "is for `model: benchmark`; flight has the real Sun")
        if getattr(self, needed := "epoch" if self.model == "flight" else "sun_longitude_deg") is None:
            raise FieldError(needed, f"required with `model: {self.model}`")
        if self.object.roe is not None and self.reference is None:
            raise FieldError("reference", "required, since `object` is relative")
        if self.reference is not None and self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state")
        names, count = [own.name for own in self.inspectors], len(self.points) if self.points else 100
        for index, name in enumerate(names):
            if name in names[:index]:
                raise FieldError(f"inspectors[{index}].name", f"{excerpt(name)!r} is used twice")
        if len(names) > 1 and self.method != "anneal":
            raise FieldError("method", "only `anneal` shares an object among several inspectors")
        for field, method in (("exact", "roadmap"), ("weights", "policy")):
            if getattr(self, field) and self.method != method:
                raise FieldError(field, f"needs `method: {method}`")
        for field in ("seen", "lit"):
            if (last := max(getattr(self, field) or [0])) >= count:
                raise FieldError(field, f"there is no point {last}; they count from 0 to {count - 1}")
        return self

    def unanswered(self) -> InspectReply:
        return InspectReply()
