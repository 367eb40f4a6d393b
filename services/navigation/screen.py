"""The handler of `navigation.screen`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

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
from astro.risk.encounter import Pair, UncertainCluster
from astro.risk.sampling import share_interval
from bus.budget import Budget, anytime
from messages.base import FieldError
from messages.dynamics import Dynamics, gravity_only
from messages.errors import excerpt
from messages.navigation.screen import Encounter, MonteCarlo, PairRisk, ScreenReply, ScreenRequest, UnassessedModule
from messages.navigation.tuning import NavigationTuning
from messages.orbits import Module, State, TrackedModule, cartesian_of, is_bare_element_set
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.covariances import burn_errors, cluster_factor, has_errors, linear_times, note_exact
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, fly_around
from services.navigation.filter.contradiction import is_contradicted
from services.navigation.filter.filter_run import FilterRun
from services.navigation.filter.layout import DRAG
from services.navigation.filter.state import FilterState
from services.navigation.measurements.tabulation import tabulate
from services.navigation.neighbourhoods import stored_groups
from services.navigation.plans import with_plan

_MOST_PAIRS = 1000  # that a reply lists
_MOST_OVERLAP_WARNINGS = 10
_NOTABLE_OVERLAP_SHARE = 0.01  # of pc
_LEAST_NOTABLE_OVERLAP = 1e-12

# An encounter is drawn over the time in which all but a tail of its probability builds up, and a margin at each end.
_DRAWN_POINTS = 300
_DRAWN_TAIL = 1e-4
_DRAWN_MARGIN = 0.3

# The batches of samples between two offers start small, and double up to the largest.
_FIRST_BATCH = 50
_LARGEST_BATCH = 2000


class _ScreenedPair(NamedTuple):
    risk: PairRisk
    indices: tuple[int, int]


def _filter_states(
    request: ScreenRequest, tracked: list[TrackedModule], tuning: NavigationTuning, resolver: Resolver, budget: Budget
) -> Iterator[FilterState]:
    """The state of each of the stored filter's neighbourhoods, propagated to the request's epoch."""
    for _, stored in stored_groups(request.filter):
        held = {index: module for index, module in enumerate(tracked) if stored and module.name in stored.modules}
        run = FilterRun(held, stored, tabulate([], resolver.propagator), resolver, tuning.filter, budget)
        run.process(0.0)
        state = run.model.propagate(run.state, 0.0)
        lost = sorted(run.had_orbit - set(state.modules))
        if lost:
            raise FieldError("filter", f"the orbit estimated for {excerpt(lost[0])!r} reaches the ground by the epoch")
        yield state


def _unassessed(modules: list[TrackedModule], filters: list[FilterState]) -> Iterator[UnassessedModule]:
    filter_of = {name: state for state in filters for name in state.modules}
    exact = {module.name for module in modules if module.name not in filter_of and not has_errors(module)}
    for module in modules:
        # One exact module alone may be what the others' errors are relative to.
        if module.name in exact and (len(exact) > 1 or is_bare_element_set(module)):
            yield UnassessedModule(module=module.name, reason="no_covariance")
        elif module.name in filter_of and is_contradicted(filter_of[module.name], module.name):
            yield UnassessedModule(module=module.name, reason="contradicted")
        elif module.name in filter_of and filter_of[module.name].is_poorly_observed(module.name):
            yield UnassessedModule(module=module.name, reason="poorly_observed")


def _with_estimated_states(tracked: list[TrackedModule], estimated: dict[str, Floats]) -> list[Module]:
    modules = []
    for index, module in enumerate(tracked):
        fields = dict(module)
        if module.name in estimated:
            state = State(cartesian=cartesian_of(estimated[module.name][:6]))
            fields |= {"state": state, "sigma_rtn": None, "covariance_rtn": None}
        elif module.state is None:
            raise FieldError(f"modules[{index}].state", "required, since the filter needs other modules for this one")
        modules.append(Module.model_construct(**fields))
    return modules


def _initial_cluster(
    request: ScreenRequest, tracked: list[TrackedModule], filters: list[FilterState], resolver: Resolver
) -> tuple[Start, Floats]:
    """The cluster at the epoch, and the factor of its joint covariance."""
    estimated: dict[str, Floats] = {}
    for state in filters:
        estimated.update(zip(state.modules, state.module_states, strict=True))
    modules = _with_estimated_states(tracked, estimated)
    names = [module.name for module in modules]
    note_exact([module for module in modules if module.name not in estimated], resolver)
    start = resolver.cluster(modules, request.reference)
    if resolver.propagator.forces.atmosphere is not None:
        for name, states in estimated.items():
            index = names.index(name)
            drag_area_m2 = start.fleet[index].drag_area_m2 * max(1 + states[DRAG], 0)
            start.fleet[index] = replace(start.fleet[index], drag_area_m2=drag_area_m2)
    factors = [cluster_factor(modules, start.states, start.fleet, resolver)]
    for state in filters:
        factor = np.zeros((len(modules), 6, state.factor.shape[1]))
        factor[[names.index(name) for name in state.modules]] = state.module_factors[:, :6]
        factors.append(factor.reshape(6 * len(modules), -1))
    return start, np.hstack(factors)


def _completed(request: ScreenRequest, budget: Budget) -> ScreenRequest:
    """The request with its force model, and with the values that it leaves out, filled in."""
    default = gravity_only(degree=0) if request.conjunction else Dynamics()
    filtered = request.filter.modules if request.filter else []
    stated = {module.name for module in request.modules} - set(filtered)
    defaults_to_list = [] if request.radius_m else ["radius_m"]
    return with_assumptions(request, request.dynamics or default, budget, defaults_to_list, stated)


class _Screening:
    def __init__(self, request: ScreenRequest, tuning: NavigationTuning, budget: Budget) -> None:
        request = self._request = _completed(request, budget)
        assert request.dynamics is not None
        propagator = make_propagator(request.epoch, request.dynamics, tuning.propagator)
        self.resolver = Resolver(propagator, budget)
        tracked = with_plan(request.modules, request.plan, request.epoch)
        filters = list(_filter_states(request, tracked, tuning, self.resolver, budget))
        self._start, self._factor = _initial_cluster(request, tracked, filters, self.resolver)
        self.unassessed = list(_unassessed(tracked, filters)) if request.max_pc else []

        half_orbit_s = math.pi / max(mean_motion(keplerian(state).a_m) for state in self._start.states)
        window = (request.window.start_s, request.window.end_s) if request.window else (-half_orbit_s, half_orbit_s)
        self._times_s = linear_times(self._start.states, *window)
        span_s = self._times_s[[0, -1]].tolist()
        self.resolver.note_span(*span_s)
        fields = [f"modules[{index}]" for index in range(len(request.modules))]
        self._paths = fly_around(propagator, self._start.states, self._start.fleet, span_s, fields)
        self.window = window if request.window else whole_approach(self._paths, half_orbit_s)
        self._sampled = Sampled(self._paths, self._paths.sample(self._times_s))
        burns = [
            (craft.burns, burn_errors(module.execution))
            for craft, module in zip(self._start.fleet, request.modules, strict=True)
        ]
        self._cloud = UncertainCluster(self._paths, self._times_s, propagator.gravity, self._factor, burns)

    def pair(self, first: int, second: int) -> Pair:
        modules = self._request.modules
        radius_m = self._request.radius_m or modules[first].radius_m + modules[second].radius_m
        if not radius_m:
            raise FieldError(f"modules[{second}].radius_m", f"is 0, and so is that of modules[{first}]")
        return self._cloud.pair(first, second, radius_m)

    def _closest_approach(self, pair: Pair) -> tuple[float, Floats, Floats]:
        """A time near the pair's closest approach, and their relative state and its covariance factor at that time."""
        if self._request.conjunction:
            return 0.0, self._start.states[1] - self._start.states[0], self._factor[6:] - self._factor[:6]
        pairs = np.array([pair.satellites])
        spans = np.array([self.window])
        approaches = extreme_approaches(self._times_s, self._sampled, self._sampled, pairs, spans, CLOSEST, math.inf)
        time_s = float(approaches[0, 0])
        return time_s, *relative_state(pair, time_s)

    def risk(self, pair: Pair, *, drawn: bool = False) -> PairRisk:
        try:
            integral = entries(pair, *self.window)
        except ValueError as error:
            first, second = pair.satellites
            raise FieldError(f"modules[{second}]", f"with modules[{first}]: {error}") from None
        tca_s, relative, factor = self._closest_approach(pair)
        # At an edge of the window the two are still closing, or already parting, so there is no encounter plane.
        start_s, end_s = self.window
        has_plane = self._request.conjunction or start_s < tca_s < end_s
        plane = encounter_plane(relative, factor[:3]) if has_plane else None
        pc_2d = plane.probability(pair.radius_m) if plane else None
        pc, method = by_best_method(pc_2d, integral.probability)
        return PairRisk(
            modules=[self._request.modules[index].name for index in pair.satellites],
            pc=pc,
            method=method,
            pc_2d=pc_2d,
            pc_3d=integral.probability,
            pc_at_start=integral.at_start,
            radius_m=pair.radius_m,
            tca_s=tca_s + (plane.after_s if plane else 0.0),
            miss_distance_m=plane.miss_m if plane else float(np.linalg.norm(relative[:3])),
            relative_speed_mps=float(np.linalg.norm(relative[3:])),
            encounter=self._encounter(pair, integral, plane, tca_s) if drawn else None,
        )

    def _encounter(self, pair: Pair, integral: Entries, plane: Plane | None, tca_s: float) -> Encounter:
        """Sample the encounter for drawing, over the closest approach and the time in which `pc` builds up."""
        first_s, last_s = self.window
        total = integral.so_far[-1]
        if total > 0:
            low, high = np.searchsorted(integral.so_far, [_DRAWN_TAIL * total, (1 - _DRAWN_TAIL) * total])
            low_s = min(integral.times_s[low - 1], tca_s)
            high_s = max(integral.times_s[high], tca_s)
            first_s = max((1 + _DRAWN_MARGIN) * low_s - _DRAWN_MARGIN * high_s, first_s)
            last_s = min((1 + _DRAWN_MARGIN) * high_s - _DRAWN_MARGIN * low_s, last_s)
        times_s = np.linspace(first_s, last_s, _DRAWN_POINTS)
        first, second = (self._paths.of(index, times_s)[:, :3] for index in pair.satellites)
        return Encounter(
            times_s=times_s.tolist(),
            pc=np.interp(times_s, integral.times_s, integral.so_far).clip(0, 1).tolist(),
            distance_m=np.linalg.norm(second - first, axis=1).tolist(),
            miss_m=[plane.miss_m, 0.0] if plane else [],
            covariance_m2=plane.covariance_m2.tolist() if plane else [],
        )


def _is_over_limit(risk: PairRisk, max_pc: float | None) -> bool:
    """Whether the integral, or the lower end of the Monte Carlo confidence interval, is above `max_pc`."""
    least_sampled = risk.monte_carlo.interval[0] if risk.monte_carlo else 0.0
    return max_pc is not None and max(risk.pc + risk.pc_at_start, least_sampled) > max_pc


def _reply(request: ScreenRequest, screening: _Screening, risks: list[PairRisk]) -> ScreenReply:
    worst = risks[0]
    overlap_warnings = [
        f"{' and '.join(risk.modules)} already overlap when the window opens, with probability {risk.pc_at_start:.3g}"
        for risk in risks[:_MOST_OVERLAP_WARNINGS]
        if risk.pc_at_start > max(_NOTABLE_OVERLAP_SHARE * risk.pc, _LEAST_NOTABLE_OVERLAP)
    ]
    over_limit = _is_over_limit(worst, request.max_pc)
    return ScreenReply(
        epoch=request.epoch,
        feasible=not (over_limit or screening.unassessed),
        over_limit=over_limit,
        unassessed=screening.unassessed,
        warnings=screening.resolver.warnings + overlap_warnings,
        weather=screening.resolver.weather,
        window_s=list(screening.window),
        pairs=risks[:_MOST_PAIRS],
        **worst.model_dump(include=ScreenReply.model_fields.keys() & PairRisk.model_fields.keys()),
    )


def _monte_carlo(
    request: ScreenRequest, pair: Pair, window: tuple[float, float], budget: Budget
) -> Iterator[MonteCarlo]:
    """The result after each batch of samples."""
    random = np.random.default_rng(request.seed)
    spans = reachable_spans(pair, *window)
    hits = samples = 0
    while samples < request.monte_carlo_samples:
        budget.check("sampling")
        batch = max(min(samples, _LARGEST_BATCH), _FIRST_BATCH)
        count = min(batch, request.monte_carlo_samples - samples)
        hits += count_entries(pair, spans, random.standard_normal((count, pair.factor.shape[2])))
        samples += count
        yield MonteCarlo(pc=hits / samples, interval=share_interval(hits, samples), hits=hits, samples=samples)


@anytime
def screen(request: ScreenRequest, tuning: NavigationTuning, budget: Budget) -> ScreenReply:
    screening = _Screening(request, tuning, budget)
    screened = []
    for indices in combinations(range(len(request.modules)), 2):
        budget.check("screening")
        risk = screening.risk(screening.pair(*indices), drawn=len(request.modules) == 2)
        screened.append(_ScreenedPair(risk, indices))
    screened.sort(key=lambda entry: (-entry.risk.pc - entry.risk.pc_at_start, entry.risk.miss_distance_m))
    worst, *others = (entry.risk for entry in screened)
    worst_pair = screening.pair(*screened[0].indices)
    if not worst.encounter:
        worst = screening.risk(worst_pair, drawn=True)
    reply = _reply(request, screening, [worst, *others])
    budget.offer(reply)
    if not request.monte_carlo_samples:
        return reply
    for sampled in _monte_carlo(request, worst_pair, screening.window, budget):
        reply = _reply(request, screening, [worst.model_copy(update={"monte_carlo": sampled}), *others])
        budget.offer(reply)
    return reply
