"""The handler of `navigation.dispersion`: a Monte Carlo of true and navigated spacecraft, both in the full model."""

from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import BURN_COLUMNS, DV, FRAME, RTN, START, Spacecraft, burn_ends, burn_sizes
from astro.propagation.transition import inverse, transitions_from_zero
from astro.risk.burn_effects import from_burn_frame, part_times
from astro.risk.covariance import from_rtn
from astro.risk.sampling import quantile_interval
from astro.time_frames.frames import rtn_axes
from bus.budget import Budget, anytime
from messages.base import FieldError
from messages.navigation.dispersion import Delivery, DispersionReply, DispersionRequest, ModuleDispersion
from messages.navigation.tuning import NavigationTuning
from messages.orbits import Module
from messages.propulsion import Execution
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.covariances import burn_errors, linear_times, note_exact, sigma_factor, state_factor
from messages.to_astro.engine_rules import ALLOWED_AXES
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, fly_given
from services.navigation.plans import plan_shift_s, with_plan

# A miss is accepted where removing it would cost over 1/_DAMPING times its size, as with burns half an orbit apart.
_DAMPING = 0.01
_SAMPLES_PER_CHECK = 8 * WIDTH  # flown between two checks of the time limit
_MOST_DRAWN_SAMPLES = 2000
_QUANTILE = 0.99


def _is_during_burn(craft: Spacecraft, time_s: float) -> bool:
    return bool(((craft.burns[:, START] < time_s) & (time_s < burn_ends(craft.burns))).any())


def _schedule(request: DispersionRequest, craft: Spacecraft, end_s: float) -> Floats:
    """The burns still to start, and the corrections as burns of no Δv, in time order."""
    for index, time_s in enumerate(request.corrections_s):
        if _is_during_burn(craft, time_s):
            raise FieldError(f"corrections_s[{index}]", f"{time_s:g} s is in the middle of a burn")
    planned = craft.burns[(craft.burns[:, START] >= 0) & (craft.burns[:, START] <= end_s)]
    extra_s = [time_s for time_s in set(request.corrections_s) - set(planned[:, START].tolist()) if time_s <= end_s]
    corrections = np.zeros((len(extra_s), BURN_COLUMNS))
    corrections[:, START] = extra_s
    burns = np.concatenate([planned, corrections])
    return burns[np.argsort(burns[:, START], kind="stable")]


class _GuidedFlight:
    """One module's nominal flight, and the linear guidance that corrects a deviation at each burn."""

    def __init__(
        self, request: DispersionRequest, index: int, module: Module, state: Floats, craft: Spacecraft, end_s: float,
        resolver: Resolver,
    ) -> None:  # fmt: skip
        field = f"modules[{index}]"
        self.end_s = end_s
        self.burns = _schedule(request, craft, end_s)
        self._propagator = resolver.propagator
        self._propulsion = module.propulsion
        self._state = state
        self._craft = craft
        self._burn_errors = burn_errors(module.execution or Execution())
        self._has_update = np.isin(self.burns[:, START], request.corrections_s) | (request.updates == "every_burn")
        factor = state_factor(module, state, craft, field, resolver)
        self._initial_factor = np.zeros((6, 6)) if factor is None else factor
        if request.navigation:
            self._navigation_factor_rtn = sigma_factor(request.navigation)
        else:
            self._navigation_factor_rtn = from_rtn(state).T @ self._initial_factor
        self._linearise(field)

    def _linearise(self, field: str) -> None:
        """Compute the partials of the final miss by the state at each burn, and by each burn's Δv."""
        paths = fly_given(self._propagator, self._state[None], [self._craft], (0.0, self.end_s), [field])
        starts_s = self.burns[:, START]
        parts_s = [part_times(burn, self._state).clip(0, self.end_s) for burn in self.burns]
        times_s = np.union1d(linear_times(self._state[None], 0.0, self.end_s), np.concatenate([starts_s, *parts_s]))
        transitions = transitions_from_zero(paths, 0, times_s, self._propagator.gravity)
        weights = np.repeat([mean_motion(keplerian(self._state).a_m), 1.0], 3)  # put a position miss in m/s
        to_end = weights[:, None] * transitions[-1] @ inverse(transitions)
        self._nominal_states = paths.of(0, starts_s)
        self._target = paths.of(0, np.array([self.end_s]), after_impulses=True)[0]
        self._miss_by_state = to_end[np.searchsorted(times_s, starts_s)]
        self._miss_by_dv = np.array(
            [
                self._burn_partials(burn, paths.of(0, part_s), to_end[np.searchsorted(times_s, part_s)])
                for burn, part_s in zip(self.burns, parts_s, strict=True)
            ]
        )
        # The controllability Gramian of each burn with all later ones.
        self._gramians = np.cumsum((self._miss_by_dv @ self._miss_by_dv.mT)[::-1], axis=0)[::-1]

    def _burn_partials(self, burn: Floats, states: Floats, to_end: Floats) -> Floats:
        """The partials of the final miss by a burn's Δv, averaged over the burn.

        They are zero in forbidden directions.
        """
        partials = (to_end @ from_burn_frame(burn, states)).mean(axis=0)[:, 3:]
        axes = np.eye(3) if burn[FRAME] == RTN else rtn_axes(states[len(states) // 2])
        return np.asarray(partials @ axes.T * ALLOWED_AXES[self._propulsion.directions] @ axes)

    def _gain(self, k: int) -> Floats:
        """The guidance gain of burn k: its part of the least change to the remaining burns that removes a deviation."""
        multipliers = np.linalg.solve(self._gramians[k] + _DAMPING**2 * np.eye(6), self._miss_by_state[k])
        return np.asarray(-self._miss_by_dv[k].T @ multipliers)

    def _fly(
        self, states: Floats, burns: Sequence[Floats], span: tuple[float, float], budget: Budget, *, is_last: bool
    ) -> Floats:
        """Propagate each sample with its own burns. Only the last leg includes an impulse at its end."""
        ends = []
        for first in range(0, len(states), _SAMPLES_PER_CHECK):
            budget.check()
            part = slice(first, first + _SAMPLES_PER_CHECK)
            fleet = [self._craft.with_burns(rows) for rows in burns[part]]
            paths = self._propagator.fly(states[part], fleet, *span)
            ends.append(paths.sample(np.array(span[1:]), after_impulses=is_last)[:, 0])
        return np.concatenate(ends)

    def _fly_to_first_burn(self, states: Floats, budget: Budget) -> Floats:
        under_way = self._craft.burns[self._craft.burns[:, START] < 0]
        return self._fly(states, [under_way] * len(states), (0.0, float(self.burns[0, START])), budget, is_last=False)

    def _fly_burn(self, states: Floats, k: int, dvs: Floats, budget: Budget) -> Floats:
        """Propagate each sample through burn k with its own Δv, up to the next burn or the end."""
        is_last = k == len(self.burns) - 1
        end_s = self.end_s if is_last else float(self.burns[k + 1, START])
        rows = np.tile(self.burns[k], (len(dvs), 1, 1))
        rows[:, 0, DV] = dvs
        return self._fly(states, list(rows), (float(self.burns[k, START]), end_s), budget, is_last=is_last)

    def sample(self, count: int, random: np.random.Generator, budget: Budget) -> tuple[Floats, Floats]:
        """Each sample's Δv, and its state less the nominal one at the end."""
        total_mps = np.zeros(count)
        truth = self._state + random.standard_normal((count, 6)) @ self._initial_factor.T
        truth = self._fly_to_first_burn(truth, budget)
        navigated = np.tile(self._nominal_states[0], (count, 1))
        for k, (burn, nominal) in enumerate(zip(self.burns, self._nominal_states, strict=True)):
            if self._has_update[k]:
                navigation_factor = from_rtn(nominal) @ self._navigation_factor_rtn
                navigated = truth + random.standard_normal((count, 6)) @ navigation_factor.T
            commanded = burn[DV] + (navigated - nominal) @ self._gain(k).T
            if not burn[DV].any():
                commanded[np.linalg.norm(commanded, axis=1) < self._propulsion.min_burn_mps] = 0.0
            errors = (self._burn_errors.factor(commanded) @ random.standard_normal((count, 4, 1)))[..., 0]
            delivered = commanded + errors[:, 3:]
            truth[:, :3] += errors[:, :3] @ from_burn_frame(burn, nominal)[:3, :3].T  # from the error of timing
            truth = self._fly_burn(truth, k, delivered, budget)
            total_mps += np.linalg.norm(delivered, axis=1)
            if k + 1 < len(self.burns) and not self._has_update[k + 1]:
                navigated = self._fly_burn(navigated, k, commanded, budget)
        return total_mps, truth - self._target


def _summary(name: str, flight: _GuidedFlight, dv_mps: Floats, misses: Floats) -> ModuleDispersion:
    order = np.argsort(dv_mps)
    sizes = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2)
    rms_m, rms_mps = np.sqrt(np.mean(sizes**2, axis=0))
    p99_m, p99_mps = np.quantile(sizes, _QUANTILE, axis=0)
    drawn = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN_SAMPLES), dtype=int)]
    return ModuleDispersion(
        name=name,
        nominal_dv_mps=burn_sizes(flight.burns).sum(),
        mean_dv_mps=dv_mps.mean(),
        dv99_mps=float(np.quantile(dv_mps, _QUANTILE)),
        dv99_interval_mps=[edge for edge in quantile_interval(dv_mps[order], _QUANTILE) if edge is not None],
        delivery=Delivery(time_s=flight.end_s, rms_m=rms_m, p99_m=p99_m, rms_mps=rms_mps, p99_mps=p99_mps),
        dv_mps=dv_mps[drawn].tolist(),
        miss_m=sizes[drawn, 0].tolist(),
    )


def _end_s(request: DispersionRequest, name: str, craft: Spacecraft) -> float:
    if request.end_s is not None:
        if _is_during_burn(craft, request.end_s):
            raise FieldError("end_s", f"{request.end_s:g} s is in the middle of a burn of {name}")
        return request.end_s
    ends_s = [0.0, *request.corrections_s, *burn_ends(craft.burns).tolist()]
    if request.plan:
        for planned in request.plan.modules:
            if planned.name == name and planned.target_time_s is not None:
                ends_s.append(planned.target_time_s + plan_shift_s(request.plan, request.epoch))
    return max(ends_s)


@anytime
def dispersion(request: DispersionRequest, tuning: NavigationTuning, budget: Budget) -> DispersionReply:
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    modules = with_plan(request.modules, request.plan, request.epoch)
    start = resolver.cluster(modules, request.reference)
    ends_s = [_end_s(request, module.name, craft) for module, craft in zip(modules, start.fleet, strict=True)]
    burning = [index for index, craft in enumerate(start.fleet) if len(_schedule(request, craft, ends_s[index]))]
    if not burning:
        raise FieldError("modules", "none has a burn to fly: give burns, a plan or corrections_s")
    note_exact([modules[index] for index in burning], resolver)
    resolver.note_span(0.0, max(ends_s))
    summaries = []
    for index in burning:
        budget.check("flying samples")
        module = modules[index]
        flight = _GuidedFlight(request, index, module, start.states[index], start.fleet[index], ends_s[index], resolver)
        dv_mps, misses = flight.sample(request.samples, np.random.default_rng([request.seed, index]), budget)
        if not np.isfinite(misses).all():
            raise FieldError(f"modules[{index}]", "its errors are so large that some samples leave orbit")
        summaries.append(_summary(module.name, flight, dv_mps, misses))
        progress = {
            "modules": list(summaries),
            "feasible": index == burning[-1],
            "warnings": resolver.warnings,
            "weather": resolver.weather,
        }
        reply = request.unanswered().model_copy(update=progress)
        budget.offer(reply)
    return reply
