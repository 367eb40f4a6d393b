"""What flight code is told of its cluster, and the commands that the ground can give it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from messages.base import FieldError, Input, Name, NonNegative, Positive
from messages.decide import TrackingStation
from messages.inspection import MAX_INSPECTORS, Inspection
from messages.limits import MAX_ESTIMATED_MODULES
from messages.orbits import Dynamics, Reference, Roe, TrackedModule, check_unique
from messages.plan import Constraints, Elapsed, Scatter, TargetRoe
from messages.pointing import Battery, Body, Link

Orbits = Annotated[float, Field(ge=0.5, le=50)]
Period = Annotated[Elapsed, Field(ge=1)]


class Member(TrackedModule):
    """Its `state`, if it has one, is navigation's first guess."""

    slot: Roe | None = None
    """Where it is kept; β is the phase at the epoch. With none it drifts, and the others avoid it."""
    dv_limit_mps: Annotated[Positive, Field(ge=1e-6)] | None = None
    """All that it may spend."""
    passive: bool = False
    """An object with no engine, sensor or link."""
    body: Body | None = None
    """For a module that points, as is `battery`."""
    battery: Battery = Battery()


class ScatterReadiness(Scatter):
    hold: TargetRoe
    """The hold orbits, best as ranges, about the reference before the scatter. β counts from each module's own."""
    margin_share: float = Field(0.045, ge=0, le=1)
    """Of `distance_m`, for errors of the burns and the age of the plan."""
    refresh_s: Period = 120.0
    """How often the ready plan is made anew."""
    ready_from_s: Elapsed = 0.0
    """No plan is kept ready before then."""
    again: bool = True
    """Whether a plan is kept ready after a regather too. Without one, a scatter starts `plan_time_s` late."""
    transfer_orbits: Orbits = 2.5
    hold_s: Elapsed | None = 5800.0
    """Until the modules regather by themselves. If null, they wait for the ground."""
    regather_orbits: Orbits = 5.0
    stages: Literal[1, 2] = 2
    """With two, the smaller slots are filled in the first three fifths of the time, and the larger in the last."""


class Flight(Input):
    """The executive's rules."""

    constraints: Constraints
    dynamics: Dynamics = Dynamics()
    margin_m: NonNegative = 100.0
    """Plans clear `min_distance_m` by this. A forecast that uses over half of it is planned again."""
    slot_tolerance_m: Positive = 60.0
    keeping_orbits: Orbits = 1.5
    """The window of a correction."""
    plan_time_s: Period = 10.0
    """A plan takes effect this long after it was asked for, however fast the computer was."""
    navigation_period_s: Period = 300.0
    """Between updates while nothing happens."""
    scatter: ScatterReadiness | None = None
    stations: list[TrackingStation] = Field([], max_length=100)


class Mission(Flight):
    reference: Reference
    """At the epoch. From then on it moves with the cluster."""
    modules: list[Member] = Field(min_length=1, max_length=MAX_ESTIMATED_MODULES)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_unique(self.modules)
        if self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state")
        return self


class LinkOrder(Link):
    """With the module of this name, or with a `station`. Its window counts from the command."""


_NEEDS = {
    "inspect": ("modules", "target"),
    "triangulate": ("modules", "target"),
    "point": ("modules", "links"),
    "ingress": ("slots",),
    "egress": ("slots",),
    "reconfigure": ("slots",),
    "track_or_target": ("slots", "orbits"),
}


class GroundCommand(Input):
    command: Literal[
        "ingress", "egress", "reconfigure", "scatter", "regather", "track_or_target", "point", "triangulate", "inspect"
    ]
    slots: dict[Name, Roe] = {}
    """The new slot of each module named; β is the phase at the epoch."""
    orbits: Orbits | None = None
    """How long the move may take; by default two."""
    modules: list[Name] = []
    """Those that act; for `point`, just one."""
    target: Name | None = None
    """The object that they act on."""
    policy: Literal["mpc", "mpc_fuel", "ppo", "ppo_fuel"] = "mpc"
    """For `triangulate`."""
    inspection: Inspection = Inspection()
    """For `inspect`."""
    links: list[LinkOrder] = Field([], max_length=100)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in _NEEDS.get(self.command, ()):
            if not getattr(self, name):
                raise FieldError(name, f"required with {self.command}")
        most = MAX_INSPECTORS if self.inspection.method == "anneal" else 1
        if self.command == "inspect" and len(self.modules) > most:
            raise FieldError("modules", f"`{self.inspection.method}` plans for at most {most}")
        if self.target in self.modules:
            raise FieldError("target", "is also among `modules`")
        return self

    def named(self) -> list[str]:
        linked = [link.name for link in self.links if link.station is None]
        return [*self.slots, *self.modules, *linked, *filter(None, [self.target])]
