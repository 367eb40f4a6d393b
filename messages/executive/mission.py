"""What flight code is told of its cluster, and the commands that the ground can give it."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from astro.constants import DAY
from messages.base import FieldError, Input, Name, NonNegative, Positive
from messages.dynamics import Dynamics
from messages.errors import excerpt
from messages.limits import MAX_MODULES
from messages.maneuver.phasing import Phasing, check_phasing
from messages.maneuver.plan import Constraints, Elapsed, Scatter, TargetRoe
from messages.navigation.decide import TrackingStation
from messages.orbits import Craft, Reference, Roe, TrackedModule, check_unique
from messages.pointing.schedule import Battery, Body, Link
from messages.propulsion import NoBurn, Tolerance
from messages.swarm.guide import Policy
from messages.swarm.inspection import MAX_INSPECTORS, Inspection

Orbits = Annotated[float, Field(ge=0.5, le=1400)]
Period = Annotated[Elapsed, Field(ge=1)]


class Operated(Craft):
    """A module's operating limits, beyond those of its `propulsion`."""

    no_burn: NoBurn = []
    """When it may not thrust, besides the flight's `no_burn`."""
    tolerance: Tolerance = Tolerance()
    """How near its slot a commanded move is planned to end."""
    passive: bool = False
    """An object with no engine, sensor or link."""
    body: Body | None = None
    """For a module that points, as is `battery`."""
    battery: Battery = Battery()


class Member(TrackedModule, Operated):
    """Its `state`, if it has one, is navigation's first guess."""

    slot: Roe | None = None
    """Where it is kept; β is the phase at the epoch. With none it drifts, and the others avoid it."""
    dv_limit_mps: Annotated[Positive, Field(ge=1e-6)] | None = None
    """All that it may spend."""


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
    """Plans clear `min_distance_m` by this, or by half of what the nearest slots have to spare if that is less. A
    forecast that uses over half of it is planned again."""
    slot_tolerance_m: Positive = 60.0
    slots_turn: bool = True
    """Whether the slots follow J2's turning of the pattern, for as long as they stay safe. Holding them costs fuel."""
    keeping_orbits: Orbits = 1.5
    """The window of a correction."""
    plan_time_s: Period = 10.0
    """A plan takes effect this long after it was asked for, however fast the computer was."""
    look_ahead_s: Annotated[NonNegative, Field(le=30 * DAY)] = 0.0
    """How long the commands must stay good without another step, as between two cycles on the ground. The forecast
    reaches 1.5 orbits beyond this and `plan_time_s`."""
    navigation_period_s: Period = 300.0
    """Between updates while nothing happens."""
    no_burn: NoBurn = []
    """When no module may thrust."""
    scatter: ScatterReadiness | None = None
    stations: list[TrackingStation] = Field([], max_length=100)


class Mission(Flight):
    reference: Reference
    """At the epoch. From then on it moves with the cluster."""
    modules: list[Member] = Field(min_length=1, max_length=MAX_MODULES)
    """One joins when it appears here, and leaves when it is gone. A changed `slot` is an order."""
    on_ground: bool = False
    """Plans are proposals until they are approved, and a module with recent data is commanded without a report."""
    predict_s: Annotated[NonNegative, Field(le=30 * DAY)] = 0.0
    """How far ahead distances are judged, if that is farther than a dodge needs."""
    stale_s: Positive = float(DAY)
    """A module with no measurement for so long is unassessed. On the ground it gets no plan."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_unique(self.modules)
        for index, module in enumerate(self.modules):
            if module.high_drag:
                raise FieldError(f"modules[{index}].high_drag", "only the executive commands high drag")
        if self.reference.module is not None:
            raise FieldError("reference.module", "give the reference as a state")
        return self


class LinkOrder(Link):
    """With the module of this name, or with a `station`. Its window counts from the command."""


SERVICE_OF_COMMAND = {"point": "pointing", "triangulate": "swarm", "inspect": "swarm"}
_REQUIRED_FIELDS = {
    "inspect": ("modules", "target"),
    "triangulate": ("modules", "target"),
    "point": ("modules", "links"),
    "phase": ("within_s",),
    "ingress": ("slots",),
    "egress": ("slots",),
    "reconfigure": ("slots",),
    "track_or_target": ("slots", "orbits"),
}


class GroundCommand(Input):
    command: Literal[
        "ingress",
        "egress",
        "reconfigure",
        "scatter",
        "regather",
        "track_or_target",
        "point",
        "triangulate",
        "inspect",
        "phase",
    ]
    slots: dict[Name, Roe] = {}
    """The new slot of each module named; β is the phase at the epoch."""
    orbits: Orbits | None = None
    """How long the move may take; by default two."""
    modules: list[Name] = []
    """Those that act; for `point`, just one; for `phase`, by default all that are not passive."""
    target: Name | None = None
    """The object that they act on."""
    policy: Policy = "mpc"
    """For `triangulate`."""
    inspection: Inspection = Inspection()
    """For `inspect`."""
    links: list[LinkOrder] = Field([], max_length=100)
    phasing: Phasing = Phasing()
    """For `phase`, as is the next."""
    within_s: Annotated[Elapsed, Field(ge=3600)] | None = None
    """How long the modules have to make the pattern. They hold it from then on."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in _REQUIRED_FIELDS.get(self.command, ()):
            if not getattr(self, name):
                raise FieldError(name, f"required with {self.command}")
        most = MAX_INSPECTORS if self.inspection.method == "anneal" else 1
        if self.command == "inspect" and len(self.modules) > most:
            raise FieldError("modules", f"`{self.inspection.method}` plans for at most {most}")
        if self.target in self.modules:
            raise FieldError("target", "is also among `modules`")
        return self

    def phased(self, modules: Sequence[Operated]) -> list[str]:
        return list(dict.fromkeys(self.modules)) or [module.name for module in modules if not module.passive]

    def named(self) -> list[str]:
        linked = [link.name for link in self.links if link.station is None]
        return [*self.slots, *self.modules, *linked, *filter(None, [self.target])]


def check_keepable(slot: Roe, field: str) -> None:
    if slot.xd_m:
        raise FieldError(f"{field}.xd_m", "a slot that drifts cannot be kept; leave it out, and move it with `yd_m`")


def check_obeyable(
    command: GroundCommand, field: str, time_s: float, flight: Flight, modules: Sequence[Operated]
) -> None:
    """Check that the modules have the means to carry out a command."""
    for name, slot in command.slots.items():
        check_keepable(slot, f"{field}.slots.{excerpt(name)}")
    unpowered = [module.name for module in modules if not module.propulsion.fitted]
    if command.command == "phase":
        names = command.phased(modules)
        check_phasing(command.phasing, names, f"{field}.phasing")
        for module in modules:
            if module.passive and module.name in names:
                raise FieldError(f"{field}.modules", f"{excerpt(module.name)!r} is passive, so it cannot phase")
        if flight.dynamics.drag is None and set(names) & set(unpowered):
            raise FieldError(field, "to phase by drag, the flight's dynamics need `drag`")
    elif command.command != "point":
        for name in unpowered:
            if name in command.slots or name in command.modules:
                raise FieldError(field, f"{excerpt(name)!r} has no propulsion, which `{command.command}` needs")
    _check_guidable(command, field, time_s, flight, modules)


def _check_guidable(
    command: GroundCommand, field: str, time_s: float, flight: Flight, modules: Sequence[Operated]
) -> None:
    """Refuse an agent with a rule that forbids some burns. A swarm's shield needs any direction at any time."""
    if command.command not in ("triangulate", "inspect"):
        return
    for index, module in enumerate(modules):
        if module.name not in command.modules:
            continue
        engine = module.propulsion
        path = f"modules[{index}]"
        rules = {
            f"{path}.propulsion.directions": engine.directions != "any",
            f"{path}.propulsion.max_duration_s": engine.thrust_n and engine.max_duration_s,
            f"{path}.propulsion.duty": engine.thrust_n and engine.duty < 1,
            f"{path}.propulsion.sunlit_only": engine.sunlit_only,
            f"{path}.body.thrust_axis": module.body and module.body.thrust_axis,
            f"{path}.no_burn": any(span.end_s > time_s for span in module.no_burn),
            "the flight's no_burn": any(span.end_s > time_s for span in flight.no_burn),
        }
        rule = next((name for name, binds in rules.items() if binds), None)
        if rule is not None:
            cause = f"to {command.command}, {excerpt(module.name)!r} must be free to burn at any time in any direction"
            raise FieldError(field, f"{cause}, which {rule} forbids")
