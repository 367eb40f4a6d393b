"""From a request's states, spacecraft and dynamics to the objects of `astro`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from astro.forces.air.thermosphere import Thermosphere
from astro.orbits import elements
from astro.orbits.tle import sgp4_state
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import START, Spacecraft, no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.roe import ReferenceOrbit
from astro.time_frames import earth_orientation
from astro.time_frames.frames import to_gcrf
from astro.time_frames.time import Epoch
from astro.vectors import vector
from messages.base import FieldError
from messages.limits import MAX_SPAN_S, MAX_STEPS
from messages.maneuver.plan_reply import ChosenRoe
from messages.orbits import Cartesian, Keplerian, Module, Reference, Roe, State
from messages.sky import WeatherUsed
from messages.to_astro.models import make_element_set, make_spacecraft
from messages.to_astro.sky import weather_used, weather_warnings

SURFACE_M = EARTH_RADIUS * (1 - EARTH_FLATTENING)
_ENTRY_M = SURFACE_M + 100e3  # below this the model of the air does not hold, at any latitude
_FARTHEST_M = 1e9  # about where the Sun takes over
_STALE_TLE_S = 7 * DAY
_SLOWEST_ORBIT_MPS = 600  # about the circular speed at `_FARTHEST_M`; less suggests the wrong unit
_THRUST_TOLERANCE = 0.01  # the share by which a committed burn may differ from the engine's thrust without a warning


def reference_craft(fleet: Sequence[Spacecraft]) -> Spacecraft:
    """A reference sinks with its cluster, so that holding a slot does not mean making up for all drag."""
    areas = [(craft.drag_area_m2 / craft.mass_kg, craft.light_area_m2 / craft.mass_kg) for craft in fleet]
    return Spacecraft(1.0, *np.mean(areas or [(0.0, 0.0)], axis=0).tolist())


def roe_array(roe: Roe | ChosenRoe) -> Floats:
    return np.array([roe.ae_m, roe.xd_m, roe.yd_m, roe.zmax_m, math.radians(roe.beta_deg), math.radians(roe.gamma_deg)])


def check_orbit(state: Floats, field: str) -> Floats:
    """Return the state, if it is on an ellipse that stays outside the Earth."""
    if not np.isfinite(state).all():
        raise FieldError(field, "does not describe an orbit")
    lowest_m, _ = elements.perigee(state)
    if not lowest_m >= SURFACE_M:
        hint = " (km/s given as m/s?)" if np.linalg.norm(state[3:]) < _SLOWEST_ORBIT_MPS else ""
        raise FieldError(field, f"the orbit's perigee is {lowest_m:.0f} m from the centre, inside the Earth{hint}")
    if not 0 < elements.semi_major_axis(vector(state, 0), vector(state, 3)) < _FARTHEST_M:
        raise FieldError(field, "the orbit leaves the Earth")
    return state


def fly_given(
    propagator: Propagator,
    states: Floats,
    fleet: Sequence[Spacecraft],
    span_s: tuple[float, float],
    fields: Sequence[str],
) -> Trajectories:
    """Propagate what a request gave, refusing a flight too long to hold, or one that ends on the ground."""
    steps = propagator.step_count(states, span_s[1] - span_s[0])
    if steps > MAX_STEPS:
        cause = f"the span takes {steps} steps of {propagator.integrator}; the limit is {MAX_STEPS}"
        raise FieldError("dynamics.step_s", cause)
    paths = propagator.fly(states, fleet, *span_s)
    for satellite, field in enumerate(fields):
        when_s, radius_m = paths.lowest(satellite)
        if radius_m < SURFACE_M:
            raise FieldError(field, f"reaches the ground at about {when_s:.0f} s from the epoch")
        if radius_m < _ENTRY_M and isinstance(propagator.forces.atmosphere, Thermosphere):
            raise FieldError(field, f"has re-entered the atmosphere by {when_s:.0f} s from the epoch")
    return paths


def fly_around(
    propagator: Propagator, states: Floats, fleet: Sequence[Spacecraft], span_s: Sequence[float], fields: Sequence[str]
) -> Trajectories:
    """Like `fly_given`, but from states at time zero, over a span that may begin before it."""
    first_s, last_s = span_s
    if first_s < 0:
        states = fly_given(propagator, states, fleet, (0.0, first_s), fields).sample(np.array([first_s]))[:, 0]
    return fly_given(propagator, states, fleet, (first_s, last_s), fields)


def _from_cartesian(given: Cartesian, propagator: Propagator, t_s: float) -> Floats:
    states = np.array([[*given.position_m, *given.velocity_mps]])
    tt_s = (propagator.epoch + t_s).tt_s
    return np.asarray(to_gcrf(states, given.frame, tt_s, propagator.forces.orientation)[0])


def _from_keplerian(given: Keplerian) -> Floats:
    if given.true_anomaly_deg is None:
        anomaly = elements.true_anomaly(math.radians((given.mean_anomaly_deg or 0.0) % 360), given.e)
    else:
        anomaly = math.radians(given.true_anomaly_deg)
    i, raan, argp = map(math.radians, (given.i_deg, given.raan_deg, given.argp_deg))
    return elements.Keplerian(given.a_m, given.e, i, raan, argp, anomaly).state()


@dataclass(frozen=True)
class Start:
    """A cluster at the request's epoch."""

    states: Floats
    fleet: list[Spacecraft]
    reference: tuple[Floats, Spacecraft] | None


class TimeLimit(Protocol):
    """A request's budget, which raises when the work should stop."""

    def check(self, stage: str | None = None) -> None: ...


class Resolver:
    """Brings states of any form to GCRF, and collects what the user should be warned of."""

    def __init__(self, propagator: Propagator, budget: TimeLimit) -> None:
        self.propagator = propagator
        self.budget = budget
        self.warnings: list[str] = []
        self.weather: WeatherUsed | None = None  # over the span that was noted

    def note_span(self, first_s: float, last_s: float) -> None:
        """Warn of tables that do not cover this span, and record the space weather in it."""
        epoch = self.propagator.epoch
        forces = self.propagator.forces
        if not earth_orientation.covers(epoch.tt_s + first_s, epoch.tt_s + last_s, forces.orientation):
            self.warnings.append(
                "the span lies outside the Earth orientation table, whose nearest values were used: "
                "Earth-fixed positions may be hundreds of metres off "
                "(`dynamics.earth_orientation` or a newer astropy-iers-data extends it)"
            )
        self.warnings += weather_warnings(self.propagator, first_s, last_s)
        self.weather = weather_used(self.propagator, first_s, last_s)

    def cluster(self, modules: Sequence[Module], reference: Reference | None) -> Start:
        fleet = [make_spacecraft(module, f"modules[{index}]") for index, module in enumerate(modules)]
        states = np.empty((len(modules), 6))
        for index, module in enumerate(modules):
            self._note_thrust(module, fleet[index])
            if module.state.roe is None:
                states[index] = self.absolute(module.state, fleet[index], f"modules[{index}].state")
        if reference is None:
            return Start(states, fleet, None)
        if reference.module is not None:
            index = [module.name for module in modules].index(reference.module)
            chief = states[index].copy()
            craft = fleet[index].with_burns(no_burns())
        else:
            craft = reference_craft(fleet)
            chief = self.absolute(reference, craft, "reference")
        orbit = ReferenceOrbit(chief, self.propagator.epoch, self.propagator.forces)
        for index, module in enumerate(modules):
            if module.state.roe is not None:
                states[index] = check_orbit(orbit.state_of(roe_array(module.state.roe)), f"modules[{index}].state.roe")
        return Start(states, fleet, (chief, craft))

    def state_at(self, given: Cartesian | Keplerian, t_s: float, craft: Spacecraft, field: str) -> Floats:
        """The state `t_s` after the request's epoch, which is also when it holds unless it has an epoch of its own."""
        given_s = t_s if given.epoch is None else Epoch.parse(given.epoch) - self.propagator.epoch
        if abs(given_s - t_s) > MAX_SPAN_S:
            raise FieldError(f"{field}.epoch", f"is more than {MAX_SPAN_S // DAY} days from when the state is needed")
        if isinstance(given, Cartesian):
            state = check_orbit(_from_cartesian(given, self.propagator, given_s), field)
        else:
            state = check_orbit(_from_keplerian(given), field)
        if given_s == t_s:
            return state
        self.budget.check("bringing states to the epoch")
        paths = fly_given(self.propagator, state[None], [craft], (given_s, t_s), [field])
        return check_orbit(paths.of(0, np.array([t_s]))[0], field)

    def absolute(self, given: State | Reference, craft: Spacecraft, field: str) -> Floats:
        if given.cartesian is not None:
            return self.state_at(given.cartesian, 0.0, craft, f"{field}.cartesian")
        if given.keplerian is not None:
            return self.state_at(given.keplerian, 0.0, craft, f"{field}.keplerian")
        element_set = given.tle or given.omm
        field += ".tle" if given.tle else ".omm"
        assert element_set is not None
        try:
            state, age_s = sgp4_state(make_element_set(element_set), self.propagator.epoch)
        except ValueError as error:
            raise FieldError(field, str(error)) from None
        if abs(age_s) > _STALE_TLE_S:
            self.warnings.append(f"{field} is {abs(age_s) / DAY:.0f} days from the epoch, and may be far off")
        return check_orbit(state, field)

    def _note_thrust(self, module: Module, craft: Spacecraft) -> None:
        thrust_n = module.propulsion.thrust_n
        if thrust_n is None or module.mass_kg is None or not len(craft.burns):
            return
        for start_s, needed_n in zip(craft.burns[:, START], craft.thrusts_n(), strict=True):
            if needed_n and abs(needed_n / thrust_n - 1) > _THRUST_TOLERANCE:
                self.warnings.append(
                    f"{module.name}: the burn at {start_s:g} s was flown as its Δv and duration say, "
                    f"at {needed_n:.3g} N rather than {thrust_n:g} N"
                )
                return
