"""The filter's time update."""

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtpqrt

from astro.arrays import Floats
from astro.constants import DAY
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.air.weather import CONSTANT, OBSERVED
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.risk.covariance import BurnErrors
from bus.budget import Budget
from messages.base import FieldError
from messages.errors import excerpt
from messages.navigation.tuning import FilterTuning
from messages.to_astro.states import SURFACE_M
from services.navigation.filter.burn_noise import burn_noise_factors
from services.navigation.filter.layout import CORRELATION_S, DRAG, MODULE_STATES, STEADY_SIGMA
from services.navigation.filter.long_coast import joined_steps, steps_to_join
from services.navigation.filter.process_noise import STANDARD_AIR, ProcessNoise, process_noise
from services.navigation.filter.state import FilterState
from services.navigation.filter.step_transition import SOURCE_KINDS, sensitivities

UNKNOWN_DRAG_SIGMA = 1.0
_FORECAST_INFLATION = 3.0  # of the density's a priori sigma: a storm that was not forecast can double the density
_QR_BLOCK = 16  # LAPACK's block size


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
        self._gravity = propagator.gravity
        self._with_air = replace(propagator.forces, atmosphere=propagator.forces.atmosphere or STANDARD_AIR)

    def _process_noise(self, names: tuple[str, ...], time_s: float, states: Floats) -> ProcessNoise:
        fleet = [self.fleet[name] for name in names]
        light_errors_m2pkg = np.array([craft.light_area_m2 / craft.mass_kg for craft in fleet])
        if self.propagator.forces.srp:  # radiation pressure is all error if it is not modelled, or rests on a guess
            light_errors_m2pkg *= [1.0 if name in self._assumed_areas else self.tuning.light_share for name in names]
        drags_mps2 = np.zeros(len(names))
        if isinstance(self.propagator.forces.atmosphere, Thermosphere):
            areas_m2pkg = np.array([craft.drag_area_m2 / craft.mass_kg for craft in fleet])
            densities = self.propagator.density(np.array([time_s]), states[:, None, :3])[:, 0]
            drags_mps2 = 0.5 * areas_m2pkg * densities * np.square(states[:, 3:6]).sum(axis=1)
        return process_noise(states, light_errors_m2pkg, drags_mps2, self.propagator.forces, self.tuning)

    def _weather_is_forecast(self, time_s: float) -> bool:
        air = self.propagator.forces.atmosphere
        day = math.floor((self.propagator.epoch.utc_s + time_s) / DAY)
        return isinstance(air, Thermosphere) and air.weather.kind(day) not in (OBSERVED, CONSTANT)

    def add_module(
        self, state: FilterState, name: str, time_s: float, orbit: Floats, orbit_factor: Floats, sole_observer: float
    ) -> FilterState:
        """With one more module, whose orbit is known at `time_s`."""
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
        return state.with_module(name, alone.mean, alone.factor, sole_observer)

    def propagate(self, state: FilterState, time_s: float) -> FilterState:
        """Forward or backward."""
        while state.modules and (left_s := time_s - state.time_s):
            self._budget.check()
            noise = self._process_noise(state.modules, state.time_s, state.module_states)
            steps_left = math.ceil(abs(left_s) / noise.longest_step_s)
            step_s = left_s / steps_left
            fleet = [self.fleet[name] for name in state.modules]
            steps = steps_to_join(steps_left, state.module_states, fleet, state.time_s, step_s)
            end_s = state.time_s + step_s * steps if steps < steps_left else time_s
            state = self._step(state, end_s, noise, steps)
        return replace(state, time_s=time_s)

    def _linearise(
        self, paths: Trajectories, span: tuple[float, float], fleet: list[Spacecraft], noise: ProcessNoise, steps: int
    ) -> tuple[Floats, Floats, Floats]:
        """The orbits at the end, each module's transition matrix, and a factor of the noise of all.

        The factor's last columns, as many as it has rows, are lower triangular.
        """
        air = self._with_air.tables(self.propagator.epoch, min(span), max(span))
        if steps > 1:
            return joined_steps(paths, np.linspace(*span, steps + 1), self._gravity, air, fleet, noise)
        areas_m2pkg = np.array([craft.mean_drag_area_m2(*span) / craft.mass_kg for craft in fleet])
        ends, effects = sensitivities(paths, span, self._gravity, air, areas_m2pkg, noise.correlation_s)
        # The noise of module j's sources reaches only modules from j on. Moved left by one module, all but the first
        # module's fit in a triangle, which halves the work.
        count = len(fleet)
        factor = np.zeros((count * MODULE_STATES, count + 1, MODULE_STATES))
        mixing = noise.factors[SOURCE_KINDS].transpose(1, 2, 0)
        by_source = effects[:, MODULE_STATES:].mT[:, :, None] * mixing[:, None]
        factor[:, :count, : len(SOURCE_KINDS)] = by_source.reshape(count * MODULE_STATES, count, -1)
        return ends, effects[:, :MODULE_STATES].mT, factor.reshape(count * MODULE_STATES, -1)

    def _step(self, state: FilterState, end_s: float, noise: ProcessNoise, steps: int) -> FilterState:
        span = float(state.time_s), float(end_s)
        split = state.first_parameter
        fleet = [self.fleet[name] for name in state.modules]
        paths = self.propagator.fly(state.module_states[:, :6], fleet, *span)
        ends, transitions, noise_factor = self._linearise(paths, span, fleet, noise, steps)
        is_aloft = np.linalg.norm(ends[:, :3], axis=1) > SURFACE_M
        if not is_aloft.all():
            name = excerpt(state.modules[int(is_aloft.argmin())])
            raise FieldError("measurements", f"the orbit estimated for {name!r} reaches the ground by {end_s:.0f} s")

        decay = np.exp(-abs(span[1] - span[0]) / state.parameters[:, CORRELATION_S])
        parameter_sigmas = state.parameters[:, STEADY_SIGMA] * np.sqrt(1 - decay**2)
        decay = np.concatenate([decay, np.ones(state.cloned_states)])
        module_states = (transitions[:, :, 6:] @ state.module_states[:, 6:, None])[..., 0]
        module_states[:, :6] += ends
        mean = np.concatenate([module_states.ravel(), decay * state.mean[split:]])

        size = len(mean)
        carried = (transitions @ state.module_factors).reshape(split, -1)
        carried = np.vstack([carried, decay[:, None] * state.factor[split:]])
        triangle = np.zeros((size, size))
        triangle[:split, :split] = noise_factor[:, -split:]
        varying = np.flatnonzero(parameter_sigmas)
        triangle[split + varying, split + varying] = parameter_sigmas[varying]
        state = replace(state, time_s=end_s, mean=mean, factor=carried).with_noise(0, noise_factor[:, :-split])
        for index, name in enumerate(state.modules):
            if len(fleet[index].burns):
                for factor in burn_noise_factors(fleet[index].burns, self._burn_errors[name], paths, index, *span):
                    state = state.with_noise(MODULE_STATES * index, factor)
        upper, *_ = dtpqrt(0, min(size, _QR_BLOCK), triangle.T, state.factor.T, overwrite_a=1, overwrite_b=1)
        return replace(state, factor=upper.T)
