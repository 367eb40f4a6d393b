"""The filter's time update."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtpqrt

from astro.arrays import Floats
from astro.propagator import Propagator
from astro.spacecraft import Spacecraft
from astro.uncertainty import BurnErrors
from bus.budget import Budget
from messages.base import FieldError
from messages.errors import excerpt
from messages.navigation_tuning import FilterTuning
from services.navigation.belief import STEADY_SIGMA, WANDER_S, WIDTH, Belief
from services.navigation.noise import STANDARD_AIR, Unmodelled, unmodelled
from services.navigation.response import SOURCE_KINDS, responses
from services.resolve import SURFACE_M


class Motion:
    """`fleet` and `errors` are by module name."""

    def __init__(
        self,
        propagator: Propagator,
        fleet: dict[str, Spacecraft],
        errors: dict[str, BurnErrors],
        tuning: FilterTuning,
        budget: Budget,
    ) -> None:
        self.propagator, self.fleet, self.tuning = propagator, fleet, tuning
        self._errors, self._budget, self._gravity = errors, budget, propagator.gravity
        density, altitude, height = map(float, propagator.forces.atmosphere or STANDARD_AIR)
        self._air = density, altitude, height

    def _unmodelled(self, names: tuple[str, ...], states: Floats) -> Unmodelled:
        light = np.array([self.fleet[name].light_area_m2 / self.fleet[name].mass_kg for name in names])
        return unmodelled(states, light, self.propagator.forces, self.tuning)

    def started(
        self, belief: Belief, name: str, time_s: float, state: Floats, factor: Floats, witness: float
    ) -> Belief:
        """With one more module, whose orbit is known at `time_s`."""
        full = np.diag([0.0] * 6 + self._unmodelled((name,), state[None]).steady_sigmas(0))
        full[:6, :6] = factor
        alone = Belief(time_s).with_module(name, np.concatenate([state, np.zeros(WIDTH - 6)]), full, witness)
        alone = self.advanced(alone, belief.time_s)
        return belief.with_module(name, alone.mean, alone.factor, witness)

    def advanced(self, belief: Belief, time_s: float) -> Belief:
        """Forward or backward."""
        while belief.modules and (left_s := time_s - belief.time_s):
            self._budget.check()
            noise = self._unmodelled(belief.modules, belief.states)
            steps = math.ceil(abs(left_s) / noise.longest_step_s)
            belief = self._stepped(belief, belief.time_s + left_s / steps if steps > 1 else time_s, noise)
        return replace(belief, time_s=time_s)

    def _stepped(self, belief: Belief, end_s: float, noise: Unmodelled) -> Belief:
        span, count, split = (float(belief.time_s), float(end_s)), len(belief.modules), belief.first_parameter
        fleet = [self.fleet[name] for name in belief.modules]
        paths = self.propagator.fly(belief.states[:, :6], fleet, *span)
        drags = np.array([craft.drag_area_m2 / craft.mass_kg for craft in fleet])
        ends, effects = responses(paths, span, self._gravity, self._air, drags, noise.times_s)
        if not (flying := np.linalg.norm(ends[:, :3], axis=1) > SURFACE_M).all():
            name = excerpt(belief.modules[int(flying.argmin())])
            raise FieldError("measurements", f"the orbit estimated for {name!r} reaches the ground by {end_s:.0f} s")
        transitions, driven = effects[:, :WIDTH].mT, effects[:, WIDTH:].mT

        fading = np.exp(-abs(span[1] - span[0]) / belief.parameters[:, WANDER_S])
        wander = belief.parameters[:, STEADY_SIGMA] * np.sqrt(1 - fading**2)
        fading, wandering = np.concatenate([fading, np.ones(belief.passengers)]), np.flatnonzero(wander)
        states = (transitions[:, :, 6:] @ belief.states[:, 6:, None])[..., 0]
        states[:, :6] += ends

        size, old = belief.factor.shape
        carried = np.vstack(
            [(transitions @ belief.state_factors).reshape(split, old), fading[:, None] * belief.factor[split:]]
        )
        # The noise of module j's sources reaches only modules from j on. Moved left by one module, all but the first
        # module's fit in a triangle, which halves the work.
        mixed = np.zeros((size, count, WIDTH))
        by_source = driven[:, :, None] * noise.mixing[SOURCE_KINDS].transpose(1, 2, 0)[:, None]
        mixed[:split, :, : len(SOURCE_KINDS)] = by_source.reshape(split, count, -1)
        triangle = np.zeros((size, size))
        triangle[:, : split - WIDTH] = mixed[:, 1:].reshape(size, -1)
        triangle[split + wandering, split + wandering] = wander[wandering]
        mean = np.concatenate([states.ravel(), fading * belief.mean[split:]])
        belief = replace(belief, time_s=end_s, mean=mean, factor=np.hstack([carried, mixed[:, 0]]))
        for index, name in enumerate(belief.modules):
            for burn in fleet[index].burns.tolist():
                if (errors := _burn_noise(burn, self._errors[name], span)) is not None:
                    belief = belief.with_noise(WIDTH * index, errors)
        upper, *_ = dtpqrt(0, min(size, 16), triangle.T, belief.factor.T, overwrite_a=1, overwrite_b=1)
        return replace(belief, factor=upper.T)


def _burn_noise(burn: list[float], errors: BurnErrors, span: tuple[float, float]) -> Floats | None:
    """The errors of the part of a burn that lies in a step, at that step's end."""
    start_s, duration_s, *dv = burn
    first_s, last_s = max(start_s, min(span)), min(start_s + duration_s, max(span))
    share = (last_s - first_s) / duration_s if duration_s else float(min(span) <= start_s < max(span))
    if share <= 0:
        return None
    factor = math.sqrt(share) * errors.factor(np.array(dv))  # the parts' variances add up to the whole burn's
    factor[:3] += (span[1] - (first_s + last_s) / 2) * factor[3:]
    return factor
