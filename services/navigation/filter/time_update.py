"""The filter's time update."""

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.air.weather import CONSTANT, OBSERVED
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.risk.covariance import BurnErrors
from bus.budget import Budget
from messages.navigation.tuning import FilterTuning
from messages.to_astro.states import SURFACE_M
from services.navigation.filter.burn_noise import burn_noise_factors, timing_sigma_mps
from services.navigation.filter.covariance import Conventional, SquareRoot
from services.navigation.filter.covariance_propagation import LinearStep, propagate_covariance
from services.navigation.filter.layout import CORRELATION_S, DRAG, MODULE_STATES, STEADY_SIGMA
from services.navigation.filter.long_coast import join_steps, steps_to_join
from services.navigation.filter.process_noise import STANDARD_AIR, ProcessNoise, process_noise
from services.navigation.filter.reference_arc import ReferenceArc, fly_arc
from services.navigation.filter.state import FilterState
from services.navigation.filter.step_transition import NODES_PER_STEP, sensitivities

UNKNOWN_DRAG_SIGMA = 1.0
_FORECAST_INFLATION = 3.0  # of the density's a priori sigma: a storm that was not forecast can double the density
MOST_ARC_STEPS = 8  # the most steps in one reference arc, and in a coast in conventional form


class _Surfaces(NamedTuple):
    light_errors_m2pkg: Floats  # the sigma of each module's area for radiation pressure, over its mass
    drag_areas_m2pkg: Floats


def _drag_areas_m2pkg(fleet: list[Spacecraft], edges_s: list[float]) -> Floats:
    """Drag area over mass, [module, step]: the mean over a single step, or the midpoint value of each of several."""
    if len(edges_s) == 2:
        return np.array([craft.mean_drag_area_m2(*edges_s) / craft.mass_kg for craft in fleet]).reshape(-1, 1)
    middles_s = np.add(edges_s[1:], edges_s[:-1]) / 2
    return np.array([craft.drag_areas_m2(middles_s) / craft.mass_kg for craft in fleet])


def _parameter_decays(state: FilterState, span_s: float) -> tuple[Floats, Floats]:
    """For the parameters and any cloned states: the share of each that remains, and the sigma of its new noise."""
    count = len(state.parameters)
    decays = np.ones(count + state.cloned_states)
    sigmas = np.zeros(len(decays))
    decays[:count] = np.exp(-span_s / state.parameters[:, CORRELATION_S])
    sigmas[:count] = state.parameters[:, STEADY_SIGMA] * np.sqrt(1 - decays[:count] ** 2)
    return decays, sigmas


class ProcessModel:
    """The dynamics and the process noise. `fleet` and `burn_errors` are by module name."""

    def __init__(
        self,
        propagator: Propagator,
        fleet: dict[str, Spacecraft],
        burn_errors: dict[str, BurnErrors],
        tuning: FilterTuning,
        budget: Budget,
        assumed_areas: Container[str] = (),
    ) -> None:
        self.propagator = propagator
        self.fleet = fleet
        self.tuning = tuning
        self._burn_errors = burn_errors
        self._budget = budget
        self._assumed_areas = assumed_areas
        self._known_surfaces: dict[tuple[str, ...], _Surfaces] = {}
        self._gravity = propagator.gravity
        self._with_air = propagator
        if propagator.forces.atmosphere is None:
            self._with_air = replace(propagator, forces=replace(propagator.forces, atmosphere=STANDARD_AIR))

    def _surfaces(self, names: tuple[str, ...]) -> _Surfaces:
        if names not in self._known_surfaces:
            fleet = [self.fleet[name] for name in names]
            light_errors_m2pkg = np.array([craft.light_area_m2 / craft.mass_kg for craft in fleet])
            if self.propagator.forces.srp:  # radiation pressure is all error if it is not modelled, or rests on a guess
                share = self.tuning.light_share
                light_errors_m2pkg *= [1.0 if name in self._assumed_areas else share for name in names]
            drag_areas_m2pkg = np.array([craft.drag_area_m2 / craft.mass_kg for craft in fleet])
            self._known_surfaces[names] = _Surfaces(light_errors_m2pkg, drag_areas_m2pkg)
        return self._known_surfaces[names]

    def _process_noise(
        self, names: tuple[str, ...], time_s: float, states: Floats, densities: Floats | None = None
    ) -> ProcessNoise:
        """The process noise at these states. `densities` are the air densities there, if they are known already."""
        surfaces = self._surfaces(names)
        # Short-term density noise is modelled only with NRLMSISE-00.
        if not isinstance(self.propagator.forces.atmosphere, Thermosphere):
            densities = np.zeros(len(names))
        elif densities is None:
            densities = self.propagator.density(np.array([time_s]), states[:, None, :3])[:, 0]
        drags_pm = 0.5 * surfaces.drag_areas_m2pkg * densities
        return process_noise(states, surfaces.light_errors_m2pkg, drags_pm, self.propagator.forces, self.tuning)

    def _weather_is_forecast(self, time_s: float) -> bool:
        air = self.propagator.forces.atmosphere
        day = math.floor((self.propagator.epoch.utc_s + time_s) / DAY)
        return isinstance(air, Thermosphere) and air.weather.kind(day) not in (OBSERVED, CONSTANT)

    def add_module(
        self, state: FilterState, name: str, time_s: float, orbit: Floats, orbit_factor: Floats, sole_observer: float
    ) -> FilterState:
        """Add a module whose orbit is known at `time_s`, propagated to the time of the state."""
        noise = self._process_noise((name,), time_s, orbit[None])
        factor = np.diag([0.0] * 6 + noise.steady_sigmas(0))
        factor[:6, :6] = orbit_factor
        if self._weather_is_forecast(time_s):
            factor[DRAG, DRAG] *= _FORECAST_INFLATION
        if name in self._assumed_areas:
            factor[DRAG, DRAG] = max(factor[DRAG, DRAG], UNKNOWN_DRAG_SIGMA)
        mean = np.concatenate([orbit, np.zeros(MODULE_STATES - 6)])
        alone = FilterState(time_s).with_module(name, mean, factor, sole_observer)
        alone = self.propagate(alone, state.time_s)
        return state.with_module(name, alone.mean, alone.factor, sole_observer) if alone.modules else state

    def propagate(self, state: FilterState, time_s: float, later_s: Sequence[float] = ()) -> FilterState:
        """Propagate forward or backward. A module whose path reaches the ground is removed.

        A large filter extends its reference arc through `later_s`, the times at which it will be wanted next.
        """
        while state.modules and state.time_s != time_s:
            self._budget.check()
            state = self._step_toward(state, float(time_s), later_s)
        return state if state.time_s == time_s else replace(state, time_s=time_s)

    def _step_toward(self, state: FilterState, time_s: float, later_s: Sequence[float]) -> FilterState:
        """Propagate toward `time_s` by one step, or by several that are joined into one."""
        start_s = float(state.time_s)
        orbits = state.module_states[:, :6]
        arc = state.arc
        first_step = arc.step_from(state.modules, start_s, orbits) if arc else None
        densities = arc.densities[:, NODES_PER_STEP * first_step] if arc and first_step is not None else None
        noise = self._process_noise(state.modules, start_s, state.module_states, densities)
        steps_left = math.ceil(abs(time_s - start_s) / noise.longest_step_s)
        if arc and first_step is not None and steps_left == 1 and arc.edges_s[first_step + 1] == time_s:
            return self._advance(state, arc, first_step, 1, noise)

        # A long coast may make the matrix too ill-conditioned for the conventional form.
        if steps_left > MOST_ARC_STEPS:
            state = replace(state, covariance=SquareRoot(state.factor))
        fleet = [self.fleet[name] for name in state.modules]
        step_s = (time_s - start_s) / steps_left
        steps = steps_to_join(steps_left, orbits, fleet, start_s, step_s)
        edges_s = [start_s + step_s * step for step in range(steps)]
        edges_s.append(start_s + step_s * steps if steps < steps_left else time_s)
        if steps == steps_left and isinstance(state.covariance, Conventional):
            for next_s in later_s:
                if next_s - edges_s[-1] > noise.longest_step_s:
                    break
                edges_s.append(next_s)
        arc = fly_arc(self.propagator, self._with_air, state.modules, orbits, fleet, edges_s)
        return self._advance(state, arc, 0, steps, noise)

    def timing_sigmas_mps(self, time_s: float) -> dict[str, float]:
        """For each module that may be burning, the error in its velocity that the burn's timing causes just then."""
        sigmas_mps = {
            name: timing_sigma_mps(craft.burns, self._burn_errors[name], time_s)
            for name, craft in self.fleet.items()
            if len(craft.burns) and self._burn_errors[name].timing_s
        }
        return {name: sigma_mps for name, sigma_mps in sigmas_mps.items() if sigma_mps}

    def _burn_factors(
        self, names: tuple[str, ...], paths: Trajectories, start_s: float, end_s: float
    ) -> list[tuple[int, Floats]]:
        burn_factors = []
        for index, name in enumerate(names):
            burns = self.fleet[name].burns
            if len(burns):
                for factor in burn_noise_factors(burns, self._burn_errors[name], paths, index, start_s, end_s):
                    burn_factors.append((MODULE_STATES * index, factor))
        return burn_factors

    def _advance(
        self, state: FilterState, arc: ReferenceArc, first_step: int, steps: int, noise: ProcessNoise
    ) -> FilterState:
        """Propagate over some equal steps of an arc. If modules reach the ground in them, only remove those."""
        edges_s = arc.edges_s[first_step : first_step + steps + 1]
        start_s, *_, end_s = edges_s
        orbits, densities = arc.nodes(first_step, steps)
        is_aloft = np.vecdot(orbits[:, -1, :3], orbits[:, -1, :3]) > SURFACE_M**2
        if not is_aloft.all():
            return state.without_modules(~is_aloft)
        areas_m2pkg = _drag_areas_m2pkg([self.fleet[name] for name in state.modules], edges_s)
        step_s = (end_s - start_s) / steps
        partials = join_steps(sensitivities(orbits, densities, areas_m2pkg, noise.correlation_s, self._gravity, step_s))
        decays, decay_sigmas = _parameter_decays(state, abs(end_s - start_s))

        # The arc has none of the estimated accelerations. They are small, and enter through the transition.
        deviations = state.module_states.copy()
        deviations[:, :6] -= orbits[:, 0]
        module_states = (partials[:, :, :MODULE_STATES] @ deviations[..., None])[..., 0]
        module_states[:, :6] += orbits[:, -1]
        mean = np.concatenate([module_states.ravel(), decays * state.mean[state.first_parameter :]])
        burn_factors = self._burn_factors(state.modules, arc.paths, start_s, end_s)
        step = LinearStep(partials, noise.factors, decays, decay_sigmas, burn_factors)
        covariance = propagate_covariance(state.covariance, step)
        return replace(state, time_s=end_s, mean=mean, covariance=covariance, arc=arc)
