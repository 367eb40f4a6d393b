"""`swarm.inspect`: burns that take cameras past the sunlit surface of a passive object.

RTN is the object's own rotating frame, in which its body is fixed unless it has an `attitude`.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Input, Name, NonNegative, Number, Output, Task, UtcTime, Vector
from messages.dynamics import Dynamics
from messages.errors import excerpt
from messages.orbits import USUAL_MASS_KG, Reference, State
from messages.sky import FlownAnswer
from messages.swarm.weights import Weights

MAX_POINTS = 5000
MAX_INSPECTORS = 6
MAX_FACES = 25_000
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))
_DEFAULT_POINTS = 100  # on a sphere of 1 m

Method = Literal["anneal", "roadmap", "policy"]
Metres = Annotated[float, Field(ge=0.01, le=1e5)]
Indices = Annotated[list[Annotated[int, Field(ge=0)]], Field(max_length=MAX_POINTS)]


def spiral(count: int) -> list[list[float]]:
    """Unit vectors spread evenly over the sphere, on a Fibonacci lattice."""
    vectors = []
    for index in range(count):
        z = (2 * index + 1) / count - 1
        radius = math.sqrt(1 - z * z)
        azimuth = index * _GOLDEN_ANGLE_RAD
        vectors.append([radius * math.cos(azimuth), radius * math.sin(azimuth), z])
    return vectors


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


class Mesh(Input):
    """The object's shape in its own axes, about its centre of mass. In a request file, `{file: PATH}`."""

    vertices_m: list[Annotated[list[Annotated[float, Field(ge=-2e3, le=2e3)]], Field(min_length=3, max_length=3)]] = (
        Field(min_length=3, max_length=3 * MAX_FACES)
    )
    faces: list[Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=3, max_length=3)]] = Field(
        min_length=1, max_length=MAX_FACES
    )
    """Each is three vertices, counted from zero and anticlockwise from outside."""
    samples: int = Field(500, ge=1, le=MAX_POINTS)
    """How many points are spread over it, unless `points` gives them."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        last = max(map(max, self.faces))
        if last >= len(self.vertices_m):
            raise FieldError("faces", f"there is no vertex {last}; they count from 0 to {len(self.vertices_m) - 1}")
        if not any(self._has_area(face) for face in self.faces):
            raise FieldError("faces", "none has an area")
        return self

    def _has_area(self, face: list[int]) -> bool:
        a, b, c = sorted(math.dist(self.vertices_m[face[k]], self.vertices_m[face[k - 1]]) for k in range(3))
        return a + b > c * (1 + 1e-9) and a > 1e-9


class ObjectAttitude(Input):
    mode: Literal["rtn", "inertial", "tumbling"] = "rtn"
    """At rest in its RTN frame, at rest in GCRF, or turning free of torque."""
    quaternion: Annotated[list[Number], Field(min_length=4, max_length=4)] = [0, 0, 0, 1]
    """Scalar last. It turns the mesh's axes into RTN for `rtn`, and otherwise into GCRF."""
    rate_degps: Vector = [0, 0, 0]
    """About the mesh's axes, at most 3 in all."""
    moments_kgm2: Annotated[list[Annotated[float, Field(ge=1e-6, le=1e12)]], Field(min_length=3, max_length=3)] = [
        1,
        1,
        1,
    ]
    """The principal moments, about those axes."""
    at_s: Annotated[float, Field(ge=-864000, le=864000)] = 0.0
    """When it has this attitude and rate: from the epoch, or from a ground command."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if abs(math.hypot(*self.quaternion) - 1) > 0.01:
            raise FieldError("quaternion", f"has a length of {math.hypot(*self.quaternion):.3g}, not 1")
        if any(self.rate_degps) != (self.mode == "tumbling"):
            raise FieldError("rate_degps", "is required with `mode: tumbling`, and has no meaning without")
        if math.hypot(*self.rate_degps) > 3:
            raise FieldError("rate_degps", "is over 3, which ticks of 5 s cannot follow")
        if 2 * max(self.moments_kgm2) > sum(self.moments_kgm2) * (1 + 1e-6):
            raise FieldError("moments_kgm2", "no body has them: one exceeds the sum of the other two")
        return self


class Unseeable(Output):
    point: int
    reason: Literal["hidden", "shaded", "unlit"]
    """The object blocks every line of sight; or the Sun, whenever the point faces it; or it never faces the Sun within
    an orbit."""


class Inspection(Input):
    """What is to be seen, and the limits on the way."""

    method: Method = "anneal"
    fuel_weight: float = Field(0.5, ge=0, le=1)
    """The cost is this times the inspectors' mean Δv in m/s, plus the rest times the duration in orbits."""
    points: list[SurfacePoint] | None = Field(None, min_length=1, max_length=MAX_POINTS)
    """By default 100 on a sphere of 1 m."""
    mesh: Mesh | None = None
    """A point is then seen only if the rays to the camera and to the Sun are clear of it."""
    attitude: ObjectAttitude = ObjectAttitude()
    """Of the mesh."""
    clearance_m: Metres = 3.0
    """From the mesh, in place of `keep_out_m`."""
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

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        for name in ("attitude", "clearance_m") if self.mesh is None else ("keep_out_m",):
            if getattr(self, name) != Inspection.model_fields[name].default:
                raise FieldError(name, "needs a `mesh`" if self.mesh is None else "with a `mesh`, give `clearance_m`")
        if self.mesh is not None and self.method != "anneal":
            raise FieldError("method", "only `anneal` plans about a mesh")
        return self

    @property
    def point_count(self) -> int:
        if self.points:
            return len(self.points)
        return self.mesh.samples if self.mesh else _DEFAULT_POINTS

    def surface(self) -> list[list[float]]:
        """Rows of a position and a unit normal, unless they are to be sampled from a mesh."""
        if self.points is None:
            return [point + point for point in spiral(_DEFAULT_POINTS)]  # on a unit sphere a position is its normal
        rows = []
        for given in self.points:
            length = math.hypot(*given.normal)
            rows.append(given.position_m + [component / length for component in given.normal])
        return rows

    def needed(self, lit: int) -> int:
        """The number of lit points that must be seen to complete the task."""
        return math.ceil(self.coverage * lit - 1e-9)


class Hull(Input):
    """For drag and radiation pressure."""

    mass_kg: float = Field(USUAL_MASS_KG, ge=1e-3, le=1e7)
    area_m2: float | None = Field(None, ge=0, le=1e5)
    """By default 0.01 m² for each kg."""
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


class InspectReply(FlownAnswer):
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
    unseeable: list[Unseeable] = []
    """With a mesh: the others, and why."""
    points: list[list[float]] = []
    """With a mesh: rows of each point's position and normal, in its axes."""
    size_m: list[float] = []
    """With a mesh: its extent along its own axes."""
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
        needed = "epoch" if self.model == "flight" else "sun_longitude_deg"
        if getattr(self, needed) is None:
            raise FieldError(needed, f"required with `model: {self.model}`")
        if self.mesh is not None and self.model != "flight":
            raise FieldError("mesh", "needs `model: flight`")
        if self.object.roe is not None and self.reference is None:
            raise FieldError("reference", "required, since `object` is relative")
        if self.reference is not None and self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state")
        names = [inspector.name for inspector in self.inspectors]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise FieldError(f"inspectors[{index}].name", f"{excerpt(name)!r} is used twice")
        if len(names) > 1 and self.method != "anneal":
            raise FieldError("method", "only `anneal` shares an object among several inspectors")
        for field, method in (("exact", "roadmap"), ("weights", "policy")):
            if getattr(self, field) and self.method != method:
                raise FieldError(field, f"needs `method: {method}`")
        count = self.point_count
        for field in ("seen", "lit"):
            last = max(getattr(self, field) or [0])
            if last >= count:
                raise FieldError(field, f"there is no point {last}; they count from 0 to {count - 1}")
        return self

    def unanswered(self) -> InspectReply:
        return InspectReply()
