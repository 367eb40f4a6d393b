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
from services.navigation.filter.belief import DRAG, STEADY_SIGMA, WANDER_S, WIDTH, Belief
from services.navigation.filter.burn_noise import burn_noises
from services.navigation.filter.long_coast import joined_steps, steps_to_join
from services.navigation.filter.process_noise import STANDARD_AIR, Unmodelled, unmodelled
from services.navigation.filter.step_transition import SOURCE_KINDS, responses

UNKNOWN_DRAG_SIGMA = 1.0
_FORECAST_DOUBT = 3.0  # times the density's usual error, at the start: a storm that was not forecast can double it


class Motion:
    """`fleet` and `errors` are by module name, and `guessed` names those whose area was assumed."""

    def __init__(
        self,
        propagator: Propagator,
        fleet: dict[str, Spacecraft],
        errors: dict[str, BurnErrors],
        tuning: FilterTuning,
        budget: Budget,
        guessed: Container[str] = (),
    ) -> None:
        self._guessed = guessed
        self.propagator, self.fleet, self.tuning = propagator, fleet, tuning
        self._errors, self._budget, self._gravity = errors, budget, propagator.gravity
        self._with_air = replace(propagator.forces, atmosphere=propagator.forces.atmosphere or STANDARD_AIR)

    def _unmodelled(self, names: tuple[str, ...], time_s: float, states: Floats) -> Unmodelled:
        light = np.array([self.fleet[name].light_area_m2 / self.fleet[name].mass_kg for name in names])
        if self.propagator.forces.srp:  # it is all error if it is not modelled, or rests on a guess
            light *= [1.0 if name in self._guessed else self.tuning.light_share for name in names]
        drags = np.zeros(len(names))
        if isinstance(self.propagator.forces.atmosphere, Thermosphere):
            areas = np.array([self.fleet[name].drag_area_m2 / self.fleet[name].mass_kg for name in names])
            density = self.propagator.density(np.array([time_s]), states[:, None, :3])[:, 0]
            drags = 0.5 * areas * density * np.square(states[:, 3:6]).sum(axis=1)
        return unmodelled(states, light, drags, self.propagator.forces, self.tuning)

    def _weather_is_forecast(self, time_s: float) -> bool:
        air, day = self.propagator.forces.atmosphere, math.floor((self.propagator.epoch.utc_s + time_s) / DAY)
        return isinstance(air, Thermosphere) and air.weather.kind(day) not in (OBSERVED, CONSTANT)

    def started(
        self, belief: Belief, name: str, time_s: float, state: Floats, factor: Floats, witness: float
    ) -> Belief:
        """With one more module, whose orbit is known at `time_s`."""
        full = np.diag([0.0] * 6 + self._unmodelled((name,), time_s, state[None]).steady_sigmas(0))
        full[:6, :6] = factor
        full[DRAG, DRAG] *= _FORECAST_DOUBT if self._weather_is_forecast(time_s) else 1.0
        if name in self._guessed:
            full[DRAG, DRAG] = max(full[DRAG, DRAG], UNKNOWN_DRAG_SIGMA)
        alone = Belief(time_s).with_module(name, np.concatenate([state, np.zeros(WIDTH - 6)]), full, witness)
        alone = self.advanced(alone, belief.time_s)
        return belief.with_module(name, alone.mean, alone.factor, witness)

    def advanced(self, belief: Belief, time_s: float) -> Belief:
        """Forward or backward."""
        while belief.modules and (left_s := time_s - belief.time_s):
            self._budget.check()
            noise = self._unmodelled(belief.modules, belief.time_s, belief.states)
            steps = math.ceil(abs(left_s) / noise.longest_step_s)
            fleet = [self.fleet[name] for name in belief.modules]
            taken = steps_to_join(steps, belief.states, fleet, belief.time_s, left_s / steps)
            end_s = belief.time_s + left_s / steps * taken if steps > taken else time_s
            belief = self._stepped(belief, end_s, noise, taken)
        return replace(belief, time_s=time_s)

    def _responses(
        self, paths: Trajectories, span: tuple[float, float], fleet: list[Spacecraft], noise: Unmodelled, steps: int
    ) -> tuple[Floats, Floats, Floats]:
        """The states at the end, each module's transition matrix, and a factor of the noise of all.

        Its last columns, as many as it has rows, are lower triangular.
        """
        air = self._with_air.tables(self.propagator.epoch, min(span), max(span))
        if steps > 1:
            return joined_steps(paths, np.linspace(*span, steps + 1), self._gravity, air, fleet, noise)
        drags = np.array([craft.mean_drag_area_m2(*span) / craft.mass_kg for craft in fleet])
        ends, effects = responses(paths, span, self._gravity, air, drags, noise.times_s)
        # The noise of module j's sources reaches only modules from j on. Moved left by one module, all but the first
        # module's fit in a triangle, which halves the work.
        count = len(fleet)
        mixed = np.zeros((count * WIDTH, count + 1, WIDTH))
        by_source = effects[:, WIDTH:].mT[:, :, None] * noise.mixing[SOURCE_KINDS].transpose(1, 2, 0)[:, None]
        mixed[:, :count, : len(SOURCE_KINDS)] = by_source.reshape(count * WIDTH, count, -1)
        return ends, effects[:, :WIDTH].mT, mixed.reshape(count * WIDTH, -1)

    def _stepped(self, belief: Belief, end_s: float, noise: Unmodelled, steps: int) -> Belief:
        span, split = (float(belief.time_s), float(end_s)), belief.first_parameter
        fleet = [self.fleet[name] for name in belief.modules]
        paths = self.propagator.fly(belief.states[:, :6], fleet, *span)
        ends, transitions, driven = self._responses(paths, span, fleet, noise, steps)
        if not (flying := np.linalg.norm(ends[:, :3], axis=1) > SURFACE_M).all():
            name = excerpt(belief.modules[int(flying.argmin())])
            raise FieldError("measurements", f"the orbit estimated for {name!r} reaches the ground by {end_s:.0f} s")

        fading = np.exp(-abs(span[1] - span[0]) / belief.parameters[:, WANDER_S])
        wander = belief.parameters[:, STEADY_SIGMA] * np.sqrt(1 - fading**2)
        fading, wandering = np.concatenate([fading, np.ones(belief.passengers)]), np.flatnonzero(wander)
        states = (transitions[:, :, 6:] @ belief.states[:, 6:, None])[..., 0]
        states[:, :6] += ends

        size, old = belief.factor.shape
        carried = np.vstack(
            [(transitions @ belief.state_factors).reshape(split, old), fading[:, None] * belief.factor[split:]]
        )
        triangle, beside = np.zeros((size, size)), np.zeros((size, driven.shape[1] - split))
        beside[:split], triangle[:split, :split] = driven[:, :-split], driven[:, -split:]
        triangle[split + wandering, split + wandering] = wander[wandering]
        mean = np.concatenate([states.ravel(), fading * belief.mean[split:]])
        belief = replace(belief, time_s=end_s, mean=mean, factor=np.hstack([carried, beside]))
        for index, name in enumerate(belief.modules):
            for errors in burn_noises(fleet[index].burns, self._errors[name], paths, index, span):
                belief = belief.with_noise(WIDTH * index, errors)
        upper, *_ = dtpqrt(0, min(size, 16), triangle.T, belief.factor.T, overwrite_a=1, overwrite_b=1)
        return replace(belief, factor=upper.T)
