"""The handler of `navigation.dispersion`: a Monte Carlo of true and navigated spacecraft, both in the full model."""

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.spacecraft import DV, FRAME, RTN, START, Spacecraft, burn_ends, burn_sizes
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
_SAMPLES_PER_CHECK = 8 * WIDTH


def _schedule(request: DispersionRequest, craft: Spacecraft, end_s: float) -> tuple[Floats, Floats]:
    """The burns still to start and the corrections, as burn rows in time order, and which of them are corrections."""
    for index, time_s in enumerate(request.corrections_s):
        if ((craft.burns[:, START] < time_s) & (time_s < burn_ends(craft.burns))).any():
            raise FieldError(f"corrections_s[{index}]", f"{time_s:g} s is in the middle of a burn")
    planned = craft.burns[(craft.burns[:, START] >= 0) & (craft.burns[:, START] <= end_s)]
    times_s = [t for t in set(request.corrections_s) - set(planned[:, START].tolist()) if t <= end_s]
    burns = np.concatenate([planned, np.outer(times_s, [1.0, 0, 0, 0, 0, 0])])
    burns = burns[np.argsort(burns[:, START], kind="stable")]
    return burns, np.isin(burns[:, START], request.corrections_s).astype(float)


class _Trial:
    """One module's nominal flight, and what its guidance does about a deviation at each burn."""

    def __init__(
        self, request: DispersionRequest, index: int, module: Module, state: Floats, craft: Spacecraft, end_s: float,
        resolver: Resolver,
    ) -> None:  # fmt: skip
        self._propagator, self._module, self._state, self.end_s = resolver.propagator, module, state, end_s
        self._craft, self._errors = craft, burn_errors(module.execution or Execution())
        self.burns, corrections = _schedule(request, craft, end_s)
        self._fresh = np.ones(len(corrections)) if request.updates == "every_burn" else corrections
        self._under_way = craft.burns[craft.burns[:, START] < 0]
        factor = state_factor(module, state, craft, f"modules[{index}]", resolver)
        self._factor = np.zeros((6, 6)) if factor is None else factor
        self._rtn_factor = sigma_factor(request.navigation) if request.navigation else from_rtn(state).T @ self._factor

        paths = fly_given(self._propagator, state[None], [craft], (0.0, end_s), [f"modules[{index}]"])
        starts_s, parts_s = self.burns[:, START], [part_times(burn, state).clip(0, end_s) for burn in self.burns]
        times_s = np.union1d(linear_times(state[None], 0.0, end_s), np.concatenate([starts_s, *parts_s]))
        transitions = transitions_from_zero(paths, 0, times_s, self._propagator.gravity)
        weights = np.repeat([mean_motion(keplerian(state).a_m), 1.0], 3)
        to_end = weights[:, None] * transitions[-1] @ inverse(transitions)
        self._nominal, self._goal = paths.of(0, starts_s), paths.of(0, np.array([end_s]), after_impulses=True)[0]
        self._misses = to_end[np.searchsorted(times_s, starts_s)]
        self._levers = np.array(
            [
                self._lever(burn, paths.of(0, own_s), to_end[np.searchsorted(times_s, own_s)])
                for burn, own_s in zip(self.burns, parts_s, strict=True)
            ]
        )
        self._reaches = np.cumsum((self._levers @ self._levers.mT)[::-1], axis=0)[::-1]

    def _lever(self, burn: Floats, states: Floats, to_end: Floats) -> Floats:
        """What a change of its Δv does by the end, from the states of its parts. Forbidden directions do nothing."""
        lever = (to_end @ from_burn_frame(burn, states)).mean(axis=0)[:, 3:]
        axes = np.eye(3) if burn[FRAME] == RTN else rtn_axes(states[len(states) // 2])
        return np.asarray(lever @ axes.T * ALLOWED_AXES[self._module.propulsion.directions] @ axes)

    def _gain(self, k: int) -> Floats:
        """Burn k's share of the least change to all remaining burns that removes a deviation by the end."""
        miss = np.linalg.solve(self._reaches[k] + _DAMPING**2 * np.eye(6), self._misses[k])
        return np.asarray(-self._levers[k].T @ miss)

    def _fly(self, states: Floats, k: int, dvs: Floats, end_s: float, budget: Budget) -> Floats:
        """Through burn k as each sample has it, or for k = −1 from the epoch."""
        start_s, ends = float(self.burns[k, START]) if k >= 0 else 0.0, []
        rows = np.tile(self.burns[k], (len(dvs), 1, 1))
        rows[:, 0, DV] = dvs
        for first in range(0, len(states), _SAMPLES_PER_CHECK):
            budget.check()
            part = slice(first, first + _SAMPLES_PER_CHECK)
            own = [self._under_way] * len(states[part]) if k < 0 else rows[part]
            paths = self._propagator.fly(states[part], [self._craft.with_burns(b) for b in own], start_s, end_s)
            ends.append(paths.sample(np.array([end_s]), after_impulses=k == len(self.burns) - 1)[:, 0])
        return np.concatenate(ends)

    def flown(self, samples: int, random: np.random.Generator, budget: Budget) -> tuple[Floats, Floats]:
        """Each sample's Δv, and its state less the nominal one at the end."""
        edges_s, total = [*self.burns[:, START].tolist(), self.end_s], np.zeros(samples)
        truth = self._state + random.standard_normal((samples, 6)) @ self._factor.T
        truth = self._fly(truth, -1, np.empty((0, 3)), edges_s[0], budget)
        navigated = np.tile(self._nominal[0], (samples, 1))
        for k, nominal in enumerate(self._nominal):
            if self._fresh[k]:
                navigated = truth + random.standard_normal((samples, 6)) @ (from_rtn(nominal) @ self._rtn_factor).T
            commanded = self.burns[k, DV] + (navigated - nominal) @ self._gain(k).T
            if not self.burns[k, DV].any():
                commanded[np.linalg.norm(commanded, axis=1) < self._module.propulsion.min_burn_mps] = 0.0
            errors = (self._errors.factor(commanded) @ random.standard_normal((samples, 4, 1)))[..., 0]
            truth[:, :3] += errors[:, :3] @ from_burn_frame(self.burns[k], nominal)[:3, :3].T
            truth = self._fly(truth, k, commanded + errors[:, 3:], edges_s[k + 1], budget)
            total += np.linalg.norm(commanded + errors[:, 3:], axis=1)
            if k + 1 < len(self.burns) and not self._fresh[k + 1]:
                navigated = self._fly(navigated, k, commanded, edges_s[k + 1], budget)
        return total, truth - self._goal


def _summary(name: str, trial: _Trial, dv_mps: Floats, misses: Floats) -> ModuleDispersion:
    order, sizes = np.argsort(dv_mps), np.linalg.norm(misses.reshape(-1, 2, 3), axis=2)
    rms, worst = np.sqrt(np.mean(sizes**2, axis=0)), np.quantile(sizes, 0.99, axis=0)
    drawn = order[np.linspace(0, len(order) - 1, min(len(order), 2000), dtype=int)]
    return ModuleDispersion(
        name=name,
        nominal_dv_mps=burn_sizes(trial.burns).sum(),
        mean_dv_mps=dv_mps.mean(),
        dv99_mps=float(np.quantile(dv_mps, 0.99)),
        dv99_interval_mps=[edge for edge in quantile_interval(dv_mps[order], 0.99) if edge is not None],
        delivery=Delivery(time_s=trial.end_s, rms_m=rms[0], p99_m=worst[0], rms_mps=rms[1], p99_mps=worst[1]),
        dv_mps=dv_mps[drawn].tolist(),
        miss_m=sizes[drawn, 0].tolist(),
    )


def _end_s(request: DispersionRequest, name: str, craft: Spacecraft) -> float:
    if request.end_s is not None:
        if ((craft.burns[:, START] < request.end_s) & (request.end_s < burn_ends(craft.burns))).any():
            raise FieldError("end_s", f"{request.end_s:g} s is in the middle of a burn of {name}")
        return request.end_s
    ends_s = [0.0, *request.corrections_s, *burn_ends(craft.burns).tolist()]
    for planned in request.plan.modules if request.plan else []:
        if request.plan and planned.name == name and planned.target_time_s is not None:
            ends_s.append(planned.target_time_s + plan_shift_s(request.plan, request.epoch))
    return max(ends_s)


@anytime
def dispersion(request: DispersionRequest, tuning: NavigationTuning, budget: Budget) -> DispersionReply:
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    modules = with_plan(request.modules, request.plan, request.epoch)
    start, found = resolver.cluster(modules, request.reference), []
    ends_s = [_end_s(request, module.name, craft) for module, craft in zip(modules, start.fleet, strict=True)]
    burning = [index for index, craft in enumerate(start.fleet) if len(_schedule(request, craft, ends_s[index])[0])]
    if not burning:
        raise FieldError("modules", "none has a burn to fly: give burns, a plan or corrections_s")
    note_exact([modules[index] for index in burning], resolver)
    resolver.note_span(0.0, max(ends_s))
    for index in burning:
        budget.check("flying samples")
        trial = _Trial(request, index, modules[index], start.states[index], start.fleet[index], ends_s[index], resolver)
        dv_mps, misses = trial.flown(request.samples, np.random.default_rng([request.seed, index]), budget)
        if not np.isfinite(misses).all():
            raise FieldError(f"modules[{index}]", "its errors are so large that some samples leave orbit")
        found.append(_summary(modules[index].name, trial, dv_mps, misses))
        done = {"modules": list(found), "feasible": index == burning[-1]}
        done |= {"warnings": resolver.warnings, "weather": resolver.weather}
        budget.offer(reply := request.unanswered().model_copy(update=done))
    return reply
