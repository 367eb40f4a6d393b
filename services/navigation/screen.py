"""The handler of `navigation.screen`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import keplerian, mean_motion
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.risk.collision import (
    Entries,
    Plane,
    by_best_method,
    count_entries,
    encounter_plane,
    entries,
    reachable_spans,
    relative_state,
    whole_approach,
)
from astro.risk.encounter import Cloud, Pair
from astro.risk.sampling import share_interval
from bus.budget import Budget, anytime
from messages.base import FieldError
from messages.dynamics import Dynamics, gravity_only
from messages.navigation.screen import Encounter, MonteCarlo, PairRisk, ScreenReply, ScreenRequest, UnassessedModule
from messages.navigation.tuning import NavigationTuning
from messages.orbits import Module, State, TrackedModule, cartesian_of, is_bare_element_set
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.covariances import burn_errors, cluster_factor, has_errors, linear_times, note_exact
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, fly_around
from services.navigation.filter.belief import DRAG, Belief
from services.navigation.filter.contradiction import is_contradicted
from services.navigation.filter.run import Run
from services.navigation.measurements.table import tabulate
from services.navigation.neighbourhoods import stored_groups
from services.navigation.plans import with_plan

_MOST_PAIRS = 1000
_DRAWN_POINTS = 300
_SAMPLES_PER_CHECK = 2000
_NOTABLE_OVERLAP = 0.01  # of pc


def _beliefs(
    request: ScreenRequest, tracked: list[TrackedModule], tuning: NavigationTuning, resolver: Resolver, budget: Budget
) -> Iterator[Belief]:
    """At the epoch, of each of the filter's neighbourhoods."""
    for _, stored in stored_groups(request.filter):
        held = {index: module for index, module in enumerate(tracked) if stored and module.name in stored.modules}
        run = Run(held, stored, tabulate([], resolver.propagator), resolver, tuning.filter, budget)
        run.filter(0.0)
        yield run.motion.advanced(run.belief, 0.0)


def _unassessed(modules: list[TrackedModule], beliefs: list[Belief]) -> Iterator[UnassessedModule]:
    holders = {name: belief for belief in beliefs for name in belief.modules}
    exact = {module.name for module in modules if module.name not in holders and not has_errors(module)}
    for module in modules:
        # One alone may be what the others' errors are relative to.
        if module.name in exact and (len(exact) > 1 or is_bare_element_set(module)):
            yield UnassessedModule(module=module.name, reason="no_covariance")
        elif module.name in holders and is_contradicted(holders[module.name], module.name):
            yield UnassessedModule(module=module.name, reason="contradicted")


def _start(
    request: ScreenRequest, tracked: list[TrackedModule], beliefs: list[Belief], resolver: Resolver
) -> tuple[Start, Floats]:
    """The cluster at the epoch, and the factor of its joint covariance."""
    known = {name: state for belief in beliefs for name, state in zip(belief.modules, belief.states, strict=True)}
    modules = []
    for index, module in enumerate(tracked):
        fields = dict(module)
        if module.name in known:
            state = State(cartesian=cartesian_of(known[module.name][:6]))
            fields |= {"state": state, "sigma_rtn": None, "covariance_rtn": None}
        elif module.state is None:
            raise FieldError(f"modules[{index}].state", "required, since the filter needs other modules for this one")
        modules.append(Module.model_construct(**fields))
    note_exact([module for module in modules if module.name not in known], resolver)
    start, names = resolver.cluster(modules, request.reference), [module.name for module in modules]
    for name in known if resolver.propagator.forces.atmosphere is not None else ():
        craft = start.fleet[names.index(name)]
        start.fleet[names.index(name)] = replace(craft, drag_area_m2=craft.drag_area_m2 * max(1 + known[name][DRAG], 0))
    factors = [cluster_factor(modules, start.states, start.fleet, resolver)]
    for belief in beliefs:
        shared = np.zeros((len(modules), 6, belief.factor.shape[1]))
        shared[[names.index(name) for name in belief.modules]] = belief.state_factors[:, :6]
        factors.append(shared.reshape(6 * len(modules), -1))
    return start, np.hstack(factors)


class _Screening:
    def __init__(self, request: ScreenRequest, tuning: NavigationTuning, budget: Budget) -> None:
        dynamics = request.dynamics or (gravity_only(degree=0) if request.conjunction else Dynamics())
        stated = {module.name for module in request.modules} - set(request.filter.modules if request.filter else [])
        request = with_assumptions(request, dynamics, budget, [] if request.radius_m else ["radius_m"], stated)
        assert request.dynamics is not None
        self._request = request
        self.resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
        tracked = with_plan(request.modules, request.plan, request.epoch)
        beliefs = list(_beliefs(request, tracked, tuning, self.resolver, budget))
        self._start, self._factor = _start(request, tracked, beliefs, self.resolver)
        self.unassessed = list(_unassessed(tracked, beliefs)) if request.max_pc else []
        reach_s = math.pi / max(mean_motion(keplerian(state).a_m) for state in self._start.states)
        window = (request.window.start_s, request.window.end_s) if request.window else (-reach_s, reach_s)
        self._times_s = linear_times(self._start.states, *window)
        span_s, fields = self._times_s[[0, -1]].tolist(), [f"modules[{k}]" for k in range(len(request.modules))]
        self.resolver.note_span(*span_s)
        self._paths = fly_around(self.resolver.propagator, self._start.states, self._start.fleet, span_s, fields)
        self.window = window if request.window else whole_approach(self._paths, reach_s)
        self._sampled = Sampled(self._paths, self._paths.sample(self._times_s))
        burns = [
            (craft.burns, burn_errors(module.execution))
            for craft, module in zip(self._start.fleet, request.modules, strict=True)
        ]
        self._cloud = Cloud(self._paths, self._times_s, self.resolver.propagator.gravity, self._factor, burns)

    def pair(self, first: int, second: int) -> Pair:
        modules = self._request.modules
        if not (radius_m := self._request.radius_m or modules[first].radius_m + modules[second].radius_m):
            raise FieldError(f"modules[{second}].radius_m", f"is 0, and so is that of modules[{first}]")
        return self._cloud.pair(first, second, radius_m)

    def _closest(self, pair: Pair) -> tuple[float, Floats, Floats]:
        """A time near the closest approach, and the relative state and its factor then."""
        if self._request.conjunction:
            return 0.0, self._start.states[1] - self._start.states[0], self._factor[6:] - self._factor[:6]
        pairs, spans = np.array([pair.satellites]), np.array([self.window])
        found = extreme_approaches(self._times_s, self._sampled, self._sampled, pairs, spans, CLOSEST, math.inf)
        return float(found[0, 0]), *relative_state(pair, float(found[0, 0]))

    def risk(self, pair: Pair, *, drawn: bool = False) -> PairRisk:
        try:
            found = entries(pair, *self.window)
        except ValueError as error:
            raise FieldError(f"modules[{pair.satellites[1]}]", f"with modules[{pair.satellites[0]}]: {error}") from None
        tca_s, relative, factor = self._closest(pair)
        # At an edge of the window the two are still closing, or already parting: there is no pass.
        passes = self._request.conjunction or self.window[0] < tca_s < self.window[1]
        plane = encounter_plane(relative, factor[:3]) if passes else None
        pc_2d = plane.probability(pair.radius_m) if plane else None
        pc, method = by_best_method(pc_2d, found.probability)
        return PairRisk(
            modules=[self._request.modules[index].name for index in pair.satellites],
            pc=pc,
            method=method,
            pc_2d=pc_2d,
            pc_3d=found.probability,
            pc_at_start=found.at_start,
            radius_m=pair.radius_m,
            tca_s=tca_s + (plane.after_s if plane else 0.0),
            miss_distance_m=plane.miss_m if plane else float(np.linalg.norm(relative[:3])),
            relative_speed_mps=float(np.linalg.norm(relative[3:])),
            encounter=self._drawn(pair, found, plane, tca_s) if drawn else None,
        )

    def _drawn(self, pair: Pair, found: Entries, plane: Plane | None, tca_s: float) -> Encounter:
        """Around the time over which the probability builds up, and the closest approach."""
        first_s, last_s = self.window
        if (total := found.so_far[-1]) > 0:
            low, high = np.searchsorted(found.so_far, [1e-4 * total, (1 - 1e-4) * total])
            low_s, high_s = min(found.times_s[low - 1], tca_s), max(found.times_s[high], tca_s)
            first_s, last_s = max(1.3 * low_s - 0.3 * high_s, first_s), min(1.3 * high_s - 0.3 * low_s, last_s)
        times_s = np.linspace(first_s, last_s, _DRAWN_POINTS)
        first, second = (self._paths.of(index, times_s)[:, :3] for index in pair.satellites)
        return Encounter(
            times_s=times_s.tolist(),
            pc=np.interp(times_s, found.times_s, found.so_far).clip(0, 1).tolist(),
            distance_m=np.linalg.norm(second - first, axis=1).tolist(),
            miss_m=[plane.miss_m, 0.0] if plane else [],
            covariance_m2=plane.covariance_m2.tolist() if plane else [],
        )


def _is_over(risk: PairRisk, max_pc: float | None) -> bool:
    """By the integral, or by samples that leave no doubt."""
    sampled = risk.monte_carlo.interval[0] if risk.monte_carlo else 0.0
    return max_pc is not None and max(risk.pc + risk.pc_at_start, sampled) > max_pc


def _reply(request: ScreenRequest, screening: _Screening, risks: list[PairRisk]) -> ScreenReply:
    worst, warnings = risks[0], list(screening.resolver.warnings)
    warnings += [
        f"{' and '.join(risk.modules)} already overlap when the window opens, with probability {risk.pc_at_start:.3g}"
        for risk in risks[:10]
        if risk.pc_at_start > max(_NOTABLE_OVERLAP * risk.pc, 1e-12)
    ]
    over_limit = _is_over(worst, request.max_pc)
    return ScreenReply(
        epoch=request.epoch,
        feasible=not (over_limit or screening.unassessed),
        over_limit=over_limit,
        unassessed=screening.unassessed,
        warnings=warnings,
        weather=screening.resolver.weather,
        window_s=list(screening.window),
        pairs=risks[:_MOST_PAIRS],
        **worst.model_dump(include=ScreenReply.model_fields.keys() & PairRisk.model_fields.keys()),
    )


@anytime
def screen(request: ScreenRequest, tuning: NavigationTuning, budget: Budget) -> ScreenReply:
    screening, found = _Screening(request, tuning, budget), []
    for indices in combinations(range(len(request.modules)), 2):
        budget.check("screening")
        found.append((screening.risk(screening.pair(*indices), drawn=len(request.modules) == 2), indices))
    found.sort(key=lambda item: (-item[0].pc - item[0].pc_at_start, item[0].miss_distance_m))
    risks, pair = [risk for risk, _ in found], screening.pair(*found[0][1])
    risks[0] = risks[0] if risks[0].encounter else screening.risk(pair, drawn=True)
    budget.offer(reply := _reply(request, screening, risks))
    if not request.monte_carlo_samples:
        return reply
    random, spans, hits, samples = np.random.default_rng(request.seed), reachable_spans(pair, *screening.window), 0, 0
    while (count := min(request.monte_carlo_samples - samples, max(min(samples, _SAMPLES_PER_CHECK), 50))) > 0:
        budget.check("sampling")
        hits += count_entries(pair, spans, random.standard_normal((count, pair.factor.shape[2])))
        samples += count
        sampled = MonteCarlo(pc=hits / samples, interval=share_interval(hits, samples), hits=hits, samples=samples)
        checked = risks[0].model_copy(update={"monte_carlo": sampled})
        budget.offer(reply := _reply(request, screening, [checked, *risks[1:]]))
    return reply
