"""A scenario file: the cluster, its truth and sensors, what happens to it, and what is expected."""

import copy
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from astro.constants import DAY
from messages.base import FieldError, Input, Name, NonNegative, Number, Positive, UtcTime, by_shape
from messages.codec import Body
from messages.dynamics import Drag, Dynamics
from messages.errors import Refusal, excerpt, suggestion, validate
from messages.executive.mission import Flight, GroundCommand, Operated, Period, check_obeyable
from messages.limits import MAX_MODULES
from messages.maneuver.plan import Elapsed
from messages.navigation.measurements import Bias, Noise
from messages.orbits import Module, Reference, Roe, check_names
from messages.pointing import schedule as pointing
from messages.propulsion import Execution
from messages.sky import SpaceWeather

Share = Annotated[float, Field(ge=0, le=1)]

# By default truth's gravity field is richer than flight code's, so that the filter meets a force that it lacks.
_MIN_TRUE_DEGREE = 40
_EXTRA_TRUE_DEGREES = 10


class Truth(Input):
    dynamics: Dynamics | None = None
    """By default `preset: auto` with ten degrees more than `flight.dynamics` and 40 at least, and with its files."""
    weather_delay_s: Annotated[NonNegative, Field(le=30 * DAY)] | None = 0.0
    """How long after its observation flight code learns of space weather; it forecasts the rest. With null it has its
    whole table from the start."""
    density_sigma: Share = 0.3
    """Of the logarithm of the density, which also wanders by a third of that over some hours."""
    surface_sigma: Annotated[Share, Field(le=0.25)] = 0.05
    """Of each module's drag and light areas, as a share."""


class Sensor(Input):
    period_s: Period = 60.0
    outlier_share: Share = 0.002
    """Of the measurements, that are 30 times as noisy."""


class Gnss(Sensor):
    sigma_m: Noise = 1.5
    sigma_mps: Noise = 0.02
    shared_sigma_m: Bias = 1.5
    """A slow error that all modules have alike."""
    shared_time_s: Positive = 900.0


class Crosslinks(Sensor):
    """Each module ranges to the next in the list, and the last to the first."""

    sigma_m: Noise = 0.1
    sigma_mps: Noise = 0.001
    bias_sigma_m: Bias = 0.2
    reach_m: Positive = 200e3


class Camera(Sensor):
    observer: Name
    target: Name
    sigma_deg: Annotated[Noise, Field(le=10)] = 0.01
    bias_deg: Annotated[NonNegative, Field(le=10)] = 0.0
    """The sigma of a constant error of its boresight."""
    range_sigma_m: Noise | None = None
    """If it measures range too."""
    tracker: Literal["large", "small", "phone"] | None = None
    """In place of `sigma_deg`: noise that follows from the light, blindness near the Sun, and a centre of light that
    lies sunward of the target's own."""
    loss_share: Share = 0.0
    """Of its measurements, that never arrive."""


class Sensors(Input):
    """Ground passes are those that the executive buys from `flight.stations`."""

    gnss: Gnss | None = Gnss()
    crosslinks: Crosslinks | None = Crosslinks()
    cameras: list[Camera] = []


class ScenarioModule(Module, Operated):
    """A module of a scenario. With `sigma_rtn` or a covariance, flight code gets a first guess with that error."""

    slot: Roe | Literal["none"] | None = None
    """By default its `state`, if that is relative."""
    dv_limit_mps: Annotated[Positive, Field(ge=1e-6)] | None = None
    engine_scale: Annotated[float, Field(ge=0.1, le=2)] = 1.0
    """The share of every commanded Δv that it delivers. Flight code is not told."""
    attitude: pointing.Attitude = pointing.Attitude()

    @property
    def first_slot(self) -> Roe | None:
        if self.slot == "none" or self.passive or not self.propulsion.fitted:
            return None
        return self.slot or self.state.roe


class CommandEvent(GroundCommand):
    time_s: Elapsed


class Fault(Input):
    time_s: Elapsed
    fault: Literal[
        "missed_burn",
        "weak_burn",
        "misdirected_burn",
        "dead_thruster",
        "gnss_outage",
        "link_outage",
        "link_failure",
        "kill_service",
        "conjunction",
    ]
    modules: list[Name] = []
    """By default all. A fault of one burn strikes the next that any of them makes, and `link_failure` the next
    link with any of them."""
    duration_s: Elapsed | None = None
    """Of an outage; by default to the end. For `kill_service`, it takes all instances down for so long. For a
    `conjunction`, which needs one module, it is the time from the warning to the closest approach."""
    share: Share = 0.5
    """Of its Δv, that a weak burn delivers."""
    angle_deg: Annotated[NonNegative, Field(le=180)] = 20.0
    service: Literal["maneuver", "navigation", "executive"] = "maneuver"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.fault == "conjunction" and (len(self.modules) != 1 or (self.duration_s or 0) < 1):
            raise ValueError("a conjunction needs one of `modules`, and `duration_s`")
        return self

    def applies_to(self, name: str) -> bool:
        return not self.modules or name in self.modules


Event = Annotated[
    Annotated[CommandEvent, Tag("<command>")] | Annotated[Fault, Tag("<fault>")],
    by_shape(
        "<command>", "<fault>", lambda value: isinstance(value, Fault) or (isinstance(value, dict) and "fault" in value)
    ),
]


class Expectations(Input):
    """All are judged on truth."""

    min_distance_m: NonNegative | None = None
    """By default that of `flight.constraints`, for each pair that starts outside it and can be kept there."""
    close_pairs: list[Annotated[list[Name], Field(min_length=2, max_length=2)]] = []
    """Those that `min_distance_m` leaves out, such as an inspector and its object."""
    max_distance_m: Positive | None = None
    """Between modules that have a slot and can thrust."""
    max_dv_mps: NonNegative | None = None
    mean_dv_mps: NonNegative | None = None
    navigation_rms_m: Positive | None = None
    inside_3_sigma: Share | None = None
    slot_error_m: Positive | None = None
    """From `in_slots_by_s` on, for modules that have a slot and can thrust."""
    in_slots_by_s: Elapsed | None = None
    """By default the end."""
    keep_out_m: Positive | None = None
    """From where any module would have been, from `flight.scatter.time_s` after the command."""
    debris_miss_m: Positive | None = None
    """The least by which the object of a `conjunction` passes."""
    gap_error_deg: Positive | None = None
    """Of the worst gap between phased neighbours at the end, as is the next."""
    drift_deg_per_day: Positive | None = None
    most_passes: int | None = Field(None, ge=0)
    standby_takes_over: bool = False
    track_error_m: Positive | None = None
    """The mean, of a swarm's triangulation."""
    relative_track_error_m: Positive | None = None
    """The same for the target's position from the swarm's centre."""
    relative_inside_3_sigma: Share | None = None
    """How often that lies within the three-sigma bounds that flight code claims, on all axes."""
    target_gap_m: Positive | None = None
    """The least distance between its agents and its target."""
    inspected: bool = False
    """Each inspection is complete and stays out of its keep-out, and the inspectors are leaving safely at the end, or
    when they get a slot again."""
    least_links: int | None = Field(None, ge=0)
    """How many targets are linked with."""
    pointing_limits: bool = False
    """Every promised link is on target, and the floor, the cones and the limits of torque, rate and momentum hold."""
    thrust_error_deg: Positive | None = None
    """The most that a `thrust_axis` is off its commanded direction, over any burn."""


class Operations(Input):
    """The ground's routine, for `sim --operate`."""

    first_cycle_s: Period = DAY / 4
    cycle_s: Annotated[float, Field(ge=60, le=30 * DAY)] = DAY
    uplink_lead_s: Period = 7200.0
    predict_s: Annotated[Period, Field(le=30 * DAY)] = 3 * DAY
    reports_burns: bool = True
    """Whether the modules say which burns they made. If not, only their orbits tell."""


class Spread(Input):
    min: Number
    max: Number


class Scenario(Input):
    version: Literal[1] = 1
    epoch: UtcTime
    duration_s: Period
    stop_s: Period | None = None
    """Fly only so far. Later events do not happen."""
    step_s: Annotated[float, Field(ge=0.1, le=DAY / 4)] = 60.0
    """A ground command adds a step at its own time."""
    seed: int = Field(0, ge=0, lt=2**63)
    reference: Reference
    flight: Flight
    modules: list[ScenarioModule] = Field(min_length=1, max_length=MAX_MODULES)
    truth: Truth = Truth()
    sensors: Sensors = Sensors()
    operations: Operations = Operations()
    events: list[Event] = Field([], max_length=1000)
    expect: Expectations = Expectations()
    disperse: dict[str, Spread] = {}
    """Numbers that the seed draws, by their path, such as `events[0].time_s`."""
    perfect: bool = False
    """No error in sensors or burns, and flight code knows truth's force model."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names(self.modules, self.reference)
        for index, event in enumerate(self.events):
            if event.time_s > self.duration_s:
                raise FieldError(f"events[{index}].time_s", f"is after the end, {self.duration_s:g} s")
            if isinstance(event, CommandEvent):
                self._check_command(event, f"events[{index}]")
        self._check_module_names()
        for index, module in enumerate(self.modules):
            if module.burns:
                raise FieldError(f"modules[{index}].burns", "in a scenario, only the executive commands burns")
            if module.propulsion.thrust_n and module.mass_kg is None:
                raise FieldError(f"modules[{index}].mass_kg", "required with propulsion.thrust_n")
        if self.expect.keep_out_m is not None and self.flight.scatter is None:
            raise FieldError("expect.keep_out_m", "needs flight.scatter")
        return self

    def _check_command(self, event: CommandEvent, field: str) -> None:
        if event.command in ("scatter", "regather") and not self.flight.scatter:
            raise FieldError("flight.scatter", f"required, since {field} is a {event.command}")
        check_obeyable(event, field, event.time_s, self.flight, self.modules)
        if event.command != "point":
            return
        has_body = any(module.body for module in self.modules if module.name in event.modules)
        if len(event.modules) > 1 or not has_body:
            raise FieldError(f"{field}.modules", "should name one module that has a `body`")
        pointing_module, *others = event.named()
        if pointing_module in others or any(link.name == pointing.SUN for link in event.links):
            raise FieldError(f"{field}.links", "a module cannot link with itself or the sun")

    def _check_module_names(self) -> None:
        names_by_field = {}
        for index, camera in enumerate(self.sensors.cameras):
            names_by_field[f"sensors.cameras[{index}]"] = [camera.observer, camera.target]
        for index, pair in enumerate(self.expect.close_pairs):
            names_by_field[f"expect.close_pairs[{index}]"] = pair
        for index, event in enumerate(self.events):
            names_by_field[f"events[{index}]"] = event.modules if isinstance(event, Fault) else event.named()
        known = [module.name for module in self.modules]
        for field, names in names_by_field.items():
            for name in sorted(set(names) - set(known)):
                raise FieldError(field, f"no module is named {excerpt(name)!r}{suggestion(name, known)}")

    @property
    def end_s(self) -> float:
        return min(self.duration_s, self.stop_s or self.duration_s)

    @property
    def true_dynamics(self) -> Dynamics:
        """Truth's force model. By default it is richer than flight code's, and omits what that only assumes."""
        if self.truth.dynamics is not None:
            return self.truth.dynamics
        believed = self.flight.dynamics.knowing_weather(until=None)
        richest = Dynamics(gravity="egm2008" if believed.gravity == "jgm3" else believed.gravity)
        believed_degree = max(believed.degree or 0, believed.order or 0)
        degree = max(believed_degree + _EXTRA_TRUE_DEGREES, _MIN_TRUE_DEGREE)
        changes: Body = {"degree": min(degree, richest.max_degree), "earth_orientation": believed.earth_orientation}
        if believed.weather not in (None, SpaceWeather()):
            changes["drag"] = Drag(weather=believed.weather)
        return richest.model_copy(update=changes)

    def execution(self, module: ScenarioModule) -> Execution:
        return Execution(magnitude_share=0, pointing_deg=0) if self.perfect else module.execution or Execution()


def random_stream(seed: int, *purpose: str) -> np.random.Generator:
    """A random generator for one purpose. Each has its own, so that adding a sensor changes no other's numbers."""
    return np.random.default_rng([seed, *"\0".join(purpose).encode()])


def _set_field(document: Body, path: str, value: float) -> None:
    """Set the field of a document at a path such as `events[0].time_s`."""
    parts = re.findall(r"[^.\[\]]+", path) or [""]
    *parents, last = (int(part) if part.isdigit() else part for part in parts)
    node: Any = document
    try:
        for part in parents:
            # A copy, since YAML's aliases may share it with other modules.
            node[part] = copy.copy(node[part] if isinstance(part, int) else node.get(part, {}))
            node = node[part]
        node[last] = value
    except (AttributeError, LookupError, TypeError):
        raise Refusal("invalid", f"disperse.{excerpt(path)}: there is no such field") from None


def draw_scenario(document: Body, seed: int | None = None) -> Scenario:
    """The scenario of one run, with the dispersed numbers that its seed gives."""
    document = document | ({} if seed is None else {"seed": seed})
    scenario = validate(Scenario, document)
    for path, spread in scenario.disperse.items():
        value = spread.min + (spread.max - spread.min) * random_stream(scenario.seed, path).random()
        _set_field(document, path, round(value, 6))
    return validate(Scenario, document)
