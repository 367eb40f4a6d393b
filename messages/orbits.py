"""How requests describe orbits and spacecraft."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, Tag, model_validator

from astro.constants import EARTH_FLATTENING, EARTH_RADIUS
from messages.base import (
    FieldError,
    Input,
    Name,
    NonNegative,
    Number,
    Output,
    Positive,
    Range,
    UtcTime,
    Vector,
    by_shape,
    given_fields,
    is_range,
)
from messages.drag_control import DragControl, HighDrag
from messages.errors import excerpt
from messages.limits import MAX_BURNS, MAX_OUTPUT_STATES, MAX_SPAN_S
from messages.propulsion import CommittedBurn, Execution, Propulsion, Seconds

USUAL_MASS_KG = 100.0
USUAL_AREA_M2PKG = 0.01
_OVERLAP_TOLERANCE_S = 1e-6  # for rounding, where one burn starts as another ends

Covariance = Annotated[
    list[Annotated[list[float], Field(min_length=6, max_length=6)]], Field(min_length=6, max_length=6)
]
Sigmas = Annotated[list[NonNegative], Field(min_length=3, max_length=3)]
Times = Annotated[
    Annotated[list[Seconds], Field(min_length=1, max_length=MAX_OUTPUT_STATES), Tag("<list>")]
    | Annotated[Range, Tag("<range>")],
    by_shape("<list>", "<range>", is_range),
]


def check_times(times: list[float] | Range, states_per_time: int, most: int = MAX_OUTPUT_STATES) -> None:
    """Check a request's `times_s` against the limits."""
    if isinstance(times, Range) and max(-times.min, times.max) > MAX_SPAN_S:
        raise FieldError("times_s", f"reaches more than {MAX_SPAN_S} s from the epoch")
    states = states_per_time * (times.count if isinstance(times, Range) else len(times))
    if states > most:
        raise FieldError("times_s", f"asks for {states} states in all; the limit is {most}")


def listed(times: list[float] | Range) -> list[float]:
    return [times.min + k * times.step for k in range(times.count)] if isinstance(times, Range) else times


def _check_outside_earth(radius_m: float, what: str) -> None:
    if radius_m < EARTH_RADIUS * (1 - EARTH_FLATTENING):
        looks_like_km = radius_m * 1000 > EARTH_RADIUS > radius_m * 10
        hint = " (kilometres given as metres?)" if looks_like_km else ""
        raise ValueError(f"{what} is {radius_m:.0f} m from the centre, inside the Earth{hint}")


def _checked_position(position_m: list[float]) -> list[float]:
    _check_outside_earth(math.hypot(*position_m), "the position")
    return position_m


def _checked_axis(a_m: float) -> float:
    _check_outside_earth(a_m, "the orbit")
    return a_m


class OneOf(Input):
    """A choice: exactly one of the fields is given."""

    @model_validator(mode="before")
    @classmethod
    def _no_path(cls, data: object) -> object:
        if isinstance(data, dict) and "file" in data:
            raise FieldError("file", "a service opens no file: send the request with the console or the client")
        return data

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(value is not None for value in self.__dict__.values()) != 1:
            raise ValueError(f"give exactly one of {', '.join(type(self).model_fields)}")
        return self


class Cartesian(Input):
    position_m: Annotated[Vector, AfterValidator(_checked_position)]
    velocity_mps: Vector
    """In ITRF, relative to the rotating Earth."""
    frame: Literal["GCRF", "EME2000", "TEME", "TOD", "ITRF"] = "GCRF"
    epoch: UtcTime | None = None
    """If not the request's epoch (for a target, the window's end), the state is propagated."""
    covariance: Covariance | None = None
    """6×6, in metres and seconds, in the state's frame and at its epoch."""


class Keplerian(Input):
    """Osculating elements in GCRF, with one of the two anomalies."""

    a_m: Annotated[Positive, AfterValidator(_checked_axis)]
    e: float = Field(ge=0, lt=1)
    i_deg: float = Field(ge=0, le=180)
    raan_deg: Number
    argp_deg: Number
    true_anomaly_deg: Number | None = None
    mean_anomaly_deg: Number | None = None
    epoch: UtcTime | None = None
    """If not the request's epoch, the state is propagated."""

    @model_validator(mode="after")
    def _one_anomaly(self) -> Self:
        if (self.true_anomaly_deg is None) == (self.mean_anomaly_deg is None):
            raise ValueError("give exactly one of true_anomaly_deg and mean_anomaly_deg")
        return self


class MeanElements(Input):
    """SGP4's own elements, as in an OMM. They hold more digits than a TLE, and need no catalogue number."""

    epoch: UtcTime
    mean_motion_revpday: float = Field(gt=0, le=20)
    e: float = Field(ge=0, lt=1)
    i_deg: float = Field(ge=0, le=180)
    raan_deg: Number
    argp_deg: Number
    mean_anomaly_deg: Number
    bstar: float = Field(0.0, ge=-1000, le=1000)
    """In inverse Earth radii."""
    covariance: Covariance | None = None
    """6×6, of position and velocity in GCRF at this epoch, in metres and seconds."""


class Roe(Input):
    """Mean relative orbit elements about the reference."""

    ae_m: NonNegative = 0.0
    """Along-track semi-axis of the relative ellipse; the radial one is half of it."""
    xd_m: Number = 0.0
    """Radial offset of its centre, which makes it drift."""
    yd_m: Number = 0.0
    """Along-track offset of its centre."""
    zmax_m: NonNegative = 0.0
    """Cross-track amplitude."""
    beta_deg: Number = 0.0
    """Phase on the ellipse, from its lowest point."""
    gamma_deg: Number = 0.0
    """Lead of the cross-track phase over β."""


class _Absolute(OneOf):
    cartesian: Cartesian | None = None
    keplerian: Keplerian | None = None
    tle: Annotated[list[Annotated[str, Field(max_length=200)]], Field(min_length=2, max_length=2)] | None = None
    """The two lines, which SGP4 takes to the request's epoch."""
    omm: MeanElements | None = None


class State(_Absolute):
    """Exactly one form. In a request file, `{file: PATH, object: NAME}` stands for the state in that file."""

    roe: Roe | None = None

    @property
    def uncertain_form(self) -> Cartesian | MeanElements | None:
        """The form that is given, if it has a covariance."""
        form = self.cartesian or self.omm
        return form if form and form.covariance else None


class Reference(_Absolute):
    """The cluster's reference orbit, in exactly one form."""

    module: Name | None = None
    """The orbit on which this module would coast."""


class Sigma(Input):
    """Independent standard deviations, along the module's own RTN axes."""

    position_m: Sigmas
    velocity_mps: Sigmas


class Craft(Input):
    """A module, apart from where it is."""

    name: Name
    mass_kg: Annotated[Positive, Field(ge=1e-3)] | None = None
    """At the request's epoch. Drag and radiation pressure take 100 kg if it is left out."""
    area_m2: NonNegative | None = None
    """By default what its element set's decay shows, or else 0.01 m² for each kg. With `drag_control` it is for
    radiation pressure alone, and is by default the low area."""
    cd: NonNegative = 2.2
    cr: NonNegative = 1.3
    propulsion: Propulsion = Propulsion()
    burns: list[CommittedBurn] = Field([], max_length=MAX_BURNS)
    drag_control: DragControl | None = None
    high_drag: list[HighDrag] = Field([], max_length=MAX_BURNS)
    """When it shows its high area."""
    execution: Execution | None = None
    """The errors of its burns. If left out, estimation and dispersion take the defaults, and screening none."""
    radius_m: Annotated[NonNegative, Field(le=1e4)] = 5.0
    """Of the sphere around it, for collision probability."""
    sigma_rtn: Sigma | None = None
    """The state's uncertainty at the request's epoch."""
    covariance_rtn: Covariance | None = None
    """The same in full: position and inertial velocity along its own RTN axes, as in a CDM."""

    @property
    def flown_mass_kg(self) -> float:
        return self.mass_kg or USUAL_MASS_KG

    @property
    def flown_area_m2(self) -> float:
        return USUAL_AREA_M2PKG * self.flown_mass_kg if self.area_m2 is None else self.area_m2

    @model_validator(mode="before")
    @classmethod
    def _drag_control_defaults(cls, given: Any) -> Any:
        """Fill in the defaults that `drag_control` implies on arrival, so that a dump means the same."""
        control = given.get("drag_control") if isinstance(given, dict) else None
        if not isinstance(control, dict | DragControl):
            return given
        low_m2 = dict(control).get("low_area_m2")
        area = {"area_m2": low_m2} if isinstance(low_m2, float | int) and 0 < low_m2 < 1e12 else {}
        return area | {"propulsion": Propulsion(fitted=False)} | given

    @model_validator(mode="after")
    def _drag_control_given(self) -> Self:
        if self.high_drag and self.drag_control is None:
            raise FieldError("drag_control", "required with high_drag")
        if not self.propulsion.fitted and self.drag_control is None:
            raise FieldError("propulsion.fitted", "can be false only for a module that has drag_control")
        return self

    @model_validator(mode="after")
    def _burns_apart(self) -> Self:
        burns = self.burns
        order = sorted(range(len(burns)), key=lambda index: (burns[index].start_s, burns[index].duration_s))
        for first, second in pairwise(order):
            if burns[second].start_s < burns[first].start_s + burns[first].duration_s - _OVERLAP_TOLERANCE_S:
                raise FieldError(f"burns[{second}]", f"overlaps burns[{first}]")
        return self


class Module(Craft):
    state: State


class TrackedModule(Craft):
    state: State | None = None
    """Ignored if the request's `filter` holds the module."""


def is_uncertain(module: Module | TrackedModule) -> bool:
    return bool(module.sigma_rtn or module.covariance_rtn or (module.state and module.state.uncertain_form))


def is_bare_element_set(module: Module | TrackedModule) -> bool:
    """Whether the module's state is an element set with no stated uncertainty, though it is kilometres off."""
    return bool(module.state and (module.state.tle or module.state.omm)) and not is_uncertain(module)


def check_unique(modules: Sequence[Craft]) -> dict[str, int]:
    """Refuse a repeated module name. Returns each name's index."""
    indices: dict[str, int] = {}
    for index, module in enumerate(modules):
        first = indices.setdefault(module.name, index)
        if first != index:
            raise FieldError(f"modules[{index}].name", f"{excerpt(module.name)!r} is also the name of modules[{first}]")
    return indices


def check_names(modules: Sequence[Module | TrackedModule], reference: Reference | None) -> None:
    """Check that names are unique, and that relative states have a reference that does not depend on them."""
    indices = check_unique(modules)
    for index, module in enumerate(modules):
        if module.state and module.state.roe is not None and reference is None:
            raise FieldError(f"modules[{index}].state.roe", "relative elements need a reference")
    if reference is not None and reference.module is not None:
        if reference.module not in indices:
            raise FieldError("reference.module", f"no module is named {excerpt(reference.module)!r}")
        state = modules[indices[reference.module]].state
        if state is not None and state.roe is not None:
            raise FieldError("reference.module", "that module's own state cannot be relative elements")


class StateVector(Output):
    position_m: list[float]
    velocity_mps: list[float]


def state_fields(state: Iterable[float]) -> dict[str, list[float]]:
    """Split six numbers into the position and velocity fields that every message uses."""
    numbers = list(map(float, state))
    return {"position_m": numbers[:3], "velocity_mps": numbers[3:]}


def cartesian_of(state: Iterable[float], covariance: list[list[float]] | None = None) -> Cartesian:
    """Make a `Cartesian` from a GCRF state of six numbers, with its covariance if one is given."""
    x, y, z, *velocity = map(float, state)
    exact = Cartesian(position_m=[x, y, z], velocity_mps=velocity)
    return exact if covariance is None else Cartesian(**given_fields(exact), covariance=covariance)
