"""What a request leaves out: the preset that its orbits need, and its modules' areas. The reply lists each value."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from sgp4.api import Satrec

from astro.constants import DAY, EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.forces.air.cells import EDGES_M
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.air.weather import CONSTANT, shipped_weather
from astro.forces.ballistic import drag_area_per_mass
from astro.orbits.tle import epoch_of
from messages.base import Assumed, Input
from messages.dynamics import Dynamics
from messages.orbits import USUAL_AREA_M2PKG, USUAL_MASS_KG, Cartesian, Craft, Module, Reference, State, TrackedModule
from messages.swarm.inspection import Hull
from messages.to_astro.models import make_element_set
from messages.to_astro.sky import make_weather

RequestT = TypeVar("RequestT", bound=Input)
BodyT = TypeVar("BodyT", bound=Craft | Hull)

TOP_OF_AIR_M = EARTH_RADIUS + float(EDGES_M[-1])


class Noting(Protocol):
    """A request's budget, which carries the assumed values into its reply."""

    assumed: list[Assumed]

    def check(self, stage: str | None = None) -> None: ...


def _cartesian_apsides_m(given: Cartesian) -> tuple[float, float]:
    """The radii of perigee and apogee. On an open orbit the present radius stands in for the apogee."""
    position = np.array(given.position_m)
    velocity = np.array(given.velocity_mps)
    if given.frame == "ITRF":
        velocity += EARTH_SPIN * np.array([-position[1], position[0], 0.0])
    radius = math.hypot(*position)
    speed_squared = float(velocity @ velocity)
    momentum_squared = max(radius**2 * speed_squared - float(position @ velocity) ** 2, 0.0)
    semi_latus_rectum = momentum_squared / MU_EARTH
    e = math.sqrt(max(1 + semi_latus_rectum * (speed_squared / MU_EARTH - 2 / radius), 0.0))
    apogee = semi_latus_rectum / (1 - e) if e < 1 else radius
    return semi_latus_rectum / (1 + e), apogee


def _element_set(state: State | Reference) -> Satrec | None:
    """The state's element set. None if it has none, or a faulty one, which is refused when it is flown."""
    given = state.tle or state.omm
    try:
        return None if given is None else make_element_set(given)
    except ValueError:
        return None


def _apsides_m(state: State | Reference) -> tuple[float, float] | None:
    """The radii of perigee and apogee, or None for a relative state."""
    if state.cartesian is not None:
        return _cartesian_apsides_m(state.cartesian)
    if state.keplerian is not None:
        return state.keplerian.a_m * (1 - state.keplerian.e), state.keplerian.a_m * (1 + state.keplerian.e)
    satellite = _element_set(state)
    if satellite is None:
        return None
    return EARTH_RADIUS * (1 + satellite.altp), EARTH_RADIUS * (1 + satellite.alta)


def _lowest_perigee_m(perigee_m: float, apogee_m: float, dv_mps: float) -> float:
    """The perigee after braking at apogee, where Δv lowers it most."""
    if perigee_m <= 0:
        return 0.0
    apogee_speed = math.sqrt(2 * MU_EARTH * perigee_m / (apogee_m * (perigee_m + apogee_m)))
    one_minus_e = apogee_m * max(apogee_speed - dv_mps, 0.0) ** 2 / MU_EARTH
    return apogee_m * one_minus_e / (2 - one_minus_e)


def _parts(request: Input) -> Iterator[Any]:
    for _, value in request:
        if isinstance(value, Input):
            yield value
        elif isinstance(value, list) and value and isinstance(value[0], Input):
            yield from value


def _meets_air(request: Input) -> bool | None:
    """Whether any orbit can dip into the air, with the burns. None if that depends on an orbit that is not given."""
    orbits = []
    dv_mps = 0.0
    unknown = getattr(request, "filter", None) is not None
    for part in _parts(request):
        state = getattr(part, "state", part)
        if isinstance(state, State | Reference):
            orbits.append(_apsides_m(state))
        if isinstance(part, Craft):
            dv_mps = max(dv_mps, sum(math.hypot(*burn.held_mps) for burn in part.burns))
        unknown |= isinstance(part, TrackedModule) and state is None
    if any(_lowest_perigee_m(*apsides, dv_mps) < TOP_OF_AIR_M for apsides in orbits if apsides):
        return True
    has_reference = getattr(request, "reference", None) is not None and any(orbits)  # which its cluster stays near
    return None if unknown and not has_reference else False


def _element_set_area_m2(body: Craft | Hull, dynamics: Dynamics) -> float | None:
    """The drag area that the decay of its element set shows, if it has one."""
    if not isinstance(body, Module | TrackedModule) or body.state is None or not body.cd:
        return None
    satellite = _element_set(body.state)
    if satellite is None:
        return None
    day = math.floor(epoch_of(satellite).utc_s / DAY)
    weather = make_weather(dynamics.weather) if dynamics.weather else shipped_weather()
    if weather.kind(day) != CONSTANT and day <= weather.first_day:
        weather = shipped_weather()
    per_mass = drag_area_per_mass(satellite, Thermosphere(weather, 1.0))
    return None if per_mass is None else per_mass * body.flown_mass_kg / body.cd


class _Assumptions:
    """Gives each body an area, and collects the values that were assumed."""

    def __init__(self, dynamics: Dynamics, usual: Sequence[str], stated: Container[str], budget: Noting) -> None:
        self._dynamics = dynamics
        self._stated = stated
        self._budget = budget
        self._has_surface_forces = dynamics.drag is not None or dynamics.srp
        self._fields = []  # those whose defaults affect the answer
        if self._has_surface_forces:
            self._fields.append("mass_kg")
        if dynamics.drag is not None:
            self._fields.append("cd")
        if dynamics.srp:
            self._fields.append("cr")
        self._fields += usual
        self._names: dict[tuple[str, float, Any], list[str]] = {}  # of the bodies, by field, value and basis

    def _note(self, name: str, field: str, value: float, basis: str) -> None:
        self._names.setdefault((field, value, basis), []).append(name)

    def completed(self, body: BodyT) -> BodyT:
        name = getattr(body, "name", "object")
        for field in self._fields:
            value = getattr(body, field)
            if field not in body.model_fields_set or value is None:
                self._note(name, field, value or USUAL_MASS_KG, "usual")  # only the mass has None as its default
        if body.area_m2 is not None:
            return body
        self._budget.check()
        is_guess = isinstance(body, TrackedModule) and name not in self._stated  # which the next request may lack
        area_m2 = _element_set_area_m2(body, self._dynamics) if self._dynamics.drag and not is_guess else None
        basis = "mass" if area_m2 is None else "element_set"
        area_m2 = area_m2 or USUAL_AREA_M2PKG * (body.mass_kg or USUAL_MASS_KG)
        if self._has_surface_forces:
            self._note(name, "area_m2", area_m2, basis)
        completed: BodyT = body.model_copy(update={"area_m2": area_m2})  # type: ignore[assignment]
        return completed

    def assumed(self) -> Iterable[Assumed]:
        for (field, value, basis), names in self._names.items():
            yield Assumed(field=field, value=value, basis=basis, modules=names)


def with_preset_resolved(dynamics: Dynamics, request: Input) -> Dynamics:
    """Resolve `preset: auto` for the orbits of this request."""
    if dynamics.preset != "auto" and dynamics.degree_by_height is not None:
        return dynamics
    meet_air = _meets_air(request)
    return dynamics if meet_air is None else dynamics.for_orbits(meet_air=meet_air)


def assumed_preset(given: Dynamics, chosen: Dynamics) -> list[Assumed]:
    return [Assumed(field="dynamics.preset", value=chosen.preset, basis="orbits")] if given.preset == "auto" else []


def with_areas(
    request: RequestT, dynamics: Dynamics, budget: Noting, usual: Sequence[str] = (), stated: Container[str] = ()
) -> RequestT:
    """Give each body an area, and record the assumed values in the budget.

    `usual` names further fields whose defaults are reported, and `stated` the tracked modules whose states are no
    guess.
    """
    assumptions = _Assumptions(dynamics, usual, stated, budget)
    changes: dict[str, Any] = {}
    for name, value in request:
        if isinstance(value, Craft | Hull):
            changes[name] = assumptions.completed(value)
        elif isinstance(value, list) and value and isinstance(value[0], Craft | Hull):
            changes[name] = [assumptions.completed(body) for body in value]
    budget.assumed = [*budget.assumed, *assumptions.assumed()]
    return request.model_copy(update=changes)


def with_assumptions(
    request: RequestT, given: Dynamics, budget: Noting, usual: Sequence[str] = (), stated: Container[str] = ()
) -> RequestT:
    """The request with every area filled in, and with `given`, its preset resolved, as its `dynamics`."""
    dynamics = with_preset_resolved(given, request)
    budget.assumed = assumed_preset(given, dynamics)
    return with_areas(request, dynamics, budget, usual, stated).model_copy(update={"dynamics": dynamics})
