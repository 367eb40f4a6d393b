"""The handler of `navigation.estimate`."""

import math
from typing import TypeVar

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import perigee
from bus.budget import Budget, anytime
from messages.maneuver.plan_reply import FlownCraft
from messages.navigation.estimate import EstimateReply, EstimateRequest, Filter, ModuleEstimate
from messages.navigation.tuning import FilterTuning, NavigationTuning
from messages.orbits import listed
from messages.to_astro.assumptions import TOP_OF_AIR_M, assumed_preset, with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.sky import weather_warnings
from messages.to_astro.states import Resolver
from services.navigation.filter import residuals
from services.navigation.filter.contradiction import is_contradicted
from services.navigation.filter.filter_run import FilterRun
from services.navigation.filter.layout import DRAG, FIX_KEY, SOLE_OBSERVER
from services.navigation.filter.maneuver_detection import in_doubt
from services.navigation.filter.outputs import centre_sigmas_m, drift_sigmas_m
from services.navigation.filter.plausibility import is_orbit
from services.navigation.filter.reported_states import ReportedStates
from services.navigation.filter.state import FilterState
from services.navigation.measurements.table import MODULE, OTHER, TIME, key, rounded_times
from services.navigation.measurements.tabulation import tabulate
from services.navigation.neighbourhoods import Group, groups_of, whole_filter

_State = TypeVar("_State")
_OFFER_PERIOD_S = 0.2  # for each filter; it trades the work that a stop loses against the cost of packing the state


def _rows_within(rows: Floats, names: list[str]) -> Floats:
    keys = [0.0, *map(key, names)]
    return np.asarray(rows[np.isin(rows[:, [MODULE, OTHER]], keys).all(axis=1)])


class _Filtering:
    """Holds a request's filter runs, one for each neighbourhood. The chief's run is the first."""

    def __init__(self, request: EstimateRequest, resolver: Resolver, tuning: FilterTuning, budget: Budget) -> None:
        self._request = request
        self._budget = budget
        self._offered_s = 0.0
        self._groups = sorted(groups_of(request), key=lambda group: request.chief not in group.names)
        self._chiefs: dict[float, FilterState] = {}
        rows = tabulate(request.measurements, resolver.propagator)
        self.crossing = len(rows)
        self.runs = []
        for group in self._groups:
            group_rows = _rows_within(rows, group.names) if len(self._groups) > 1 else rows
            self.crossing -= len(group_rows)
            modules = {index: module for index, module in enumerate(request.modules) if module.name in group.names}
            self.runs.append(FilterRun(modules, group.stored, group_rows, resolver, tuning, budget))

    def stored(self) -> Filter:
        epoch = self._request.epoch
        groups = [Group(group.names, run.stored(epoch)) for group, run in zip(self._groups, self.runs, strict=True)]
        return whole_filter(groups, epoch)

    def _offer_progress(self) -> None:
        if self._budget.elapsed_s() < self._offered_s + _OFFER_PERIOD_S * len(self.runs):
            return
        reached_s = [run.state.last_update_s for run in self.runs]
        if max(reached_s) > -math.inf:
            progress = {"filter": self.stored(), "filtered_until_s": _time_or_none(min(reached_s))}
            self._budget.offer(self._request.unanswered().model_copy(update=progress))
            self._offered_s = self._budget.elapsed_s()

    def process(self, run: FilterRun, times_s: list[float]) -> ReportedStates:
        reported = ReportedStates(self._request, run.model, times_s, self._chiefs)

        def before_cycle(state: FilterState, next_s: float) -> FilterState:
            self._offer_progress()
            return reported.record_before(state, next_s)

        run.process(self._request.late_s, before_cycle)
        reported.finish(run.state)
        return reported


def _time_or_none(time_s: float) -> float | None:
    """The time, or None for the −∞ that the filter holds before any measurement."""
    return time_s if time_s > -math.inf else None


def _problem(module: ModuleEstimate, run: FilterRun) -> str | None:
    name = module.name
    state = run.state
    if name not in state.modules:
        if name in run.had_orbit:
            return "its estimate reached the ground or was no orbit, and was dropped. Good fixes will start it again"
        if key(name) not in run.rows[:, [MODULE, OTHER]] and key(name) not in state.first_fixes[:, FIX_KEY]:
            return "it has no measurement and no first guess"
        return (
            "its orbit is not observable yet. With no first guess it needs a fix with a velocity, or a position at two "
            "instants: from a fix, four pseudoranges, crossing bearings of two modules, or a station's range and angles"
            ". If it has those, they make no orbit: check their frame"
        )
    if module.contradicted:
        return (
            "most of its recent measurements contradict its orbit. Check their frame, sigma and satellite, and any "
            "first guess; after a burn, send more"
        )
    if not module.states or not is_orbit(state.module_states[state.modules.index(name)]):
        return "its estimated path reaches the ground or leaves the Earth"
    if module.poorly_observed:
        return (
            "crosslinks alone no longer fix its direction from its neighbours, so neither its orbit nor its covariance "
            "can be trusted. It needs fixes, bearings or ground tracking"
        )
    if state.health[state.modules.index(name), SOLE_OBSERVER] > 0:
        return "its range is not observable from one module's bearings: along that line, only its first guess holds"
    return None


def _add_sigmas(request: EstimateRequest, latest: FilterState, modules: list[ModuleEstimate]) -> None:
    drifts_m = dict(zip(latest.modules, drift_sigmas_m(latest), strict=True)) if request.drift_sigmas else {}
    for module in modules:
        module.drift_sigma_m = drifts_m.get(module.name)
        module.centre_sigma_rtn_m = centre_sigmas_m(latest, module.name, request.centres.get(module.name, []))


def _at_all_times(by_time: dict[float, _State], times_s: list[float]) -> list[_State]:
    """The states in the order of `times_s`, or none if any is missing."""
    return [by_time[time_s] for time_s in times_s] if by_time.keys() >= set(times_s) else []


def _module_estimates(
    request: EstimateRequest, run: FilterRun, reported: ReportedStates, times_s: list[float]
) -> list[ModuleEstimate]:
    state = run.state
    doubted = in_doubt(state)
    nominal_drag = 0.0 if run.model.propagator.forces.atmosphere is None else 1.0
    modules = []
    for name in run.model.fleet:
        module = ModuleEstimate(name=name, in_doubt=name in doubted)
        if name in state.modules:
            module.contradicted = is_contradicted(state, name)
            module.poorly_observed = state.is_poorly_observed(name)
            module.drag_factor = nominal_drag + float(state.module_states[state.modules.index(name), DRAG])
            module.states = _at_all_times(reported.absolute[name], times_s)
            if name != request.chief:
                module.relative = _at_all_times(reported.relative[name], times_s)
        module.problem = _problem(module, run)
        modules.append(module)
    if reported.latest is not None:
        _add_sigmas(request, reported.latest, modules)
    return modules


def _warnings(modules: list[ModuleEstimate], late: int, crossing: int, propagated_backward: bool) -> list[str]:
    warnings = [text for module in modules for text in module.warnings()]
    if late:
        warnings.append(f"{late} measurements came too late or again, and were left out; `late_s` sets how late")
    if crossing:
        warnings.append(f"{crossing} measurements between neighbourhoods were left out; see `neighbourhood_size`")
    if propagated_backward:
        warnings.append("states from before the filter had an orbit were flown backward from later measurements")
    return warnings


def _is_above_air(request: EstimateRequest, runs: list[FilterRun], budget: Budget) -> bool:
    """Whether `preset: auto` turns out to need no drag, which is known only once there are orbits.

    It also corrects the preset that the reply lists as assumed. False for any other preset.
    """
    if request.dynamics.preset != "auto":
        return False
    perigees_m = [perigee(states[:6].copy())[0] for run in runs for states in run.state.module_states]
    if not perigees_m:
        return False
    meet_air = min(perigees_m) < TOP_OF_AIR_M
    budget.assumed[:1] = assumed_preset(request.dynamics, request.dynamics.for_orbits(meet_air=meet_air))
    return not meet_air


def _mean_drag_scale(runs: list[FilterRun]) -> float | None:
    scales = [scale for scale in map(FilterRun.drag_scale, runs) if scale is not None]
    return sum(scales) / len(scales) if scales else None


@anytime
def estimate(request: EstimateRequest, tuning: NavigationTuning, budget: Budget) -> EstimateReply:
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    filtering = _Filtering(request, resolver, tuning.filter, budget)
    runs = filtering.runs
    newest_s = max(run.newest_s for run in runs)
    default_s = newest_s if newest_s > -math.inf else 0.0
    asked_s = listed(request.times_s) if request.times_s else [default_s]
    times_s = rounded_times(np.array(asked_s)).tolist()
    first_s = min(run.rows[:, TIME].min(initial=min(times_s)) for run in runs)
    last_s = max(newest_s, *times_s)
    resolver.note_span(first_s, last_s)

    by_name: dict[str, ModuleEstimate] = {}
    propagated_backward = False
    for run in runs:
        reported = filtering.process(run, times_s)
        by_name |= {module.name: module for module in _module_estimates(request, run, reported, times_s)}
        propagated_backward |= reported.propagated_backward
    names = [module.name for module in request.modules]
    modules = [by_name[name] for name in names]
    for module, given in zip(modules, request.modules, strict=True):
        module.craft = FlownCraft.of(given) if request.dynamics.drag else None

    drag_scale = _mean_drag_scale(runs)
    if _is_above_air(request, runs, budget):
        irrelevant = weather_warnings(resolver.propagator, first_s, last_s)
        resolver.warnings = [text for text in resolver.warnings if text not in irrelevant]
        resolver.weather = None
        drag_scale = None
    new_rows = np.concatenate([run.rows[run.is_new > 0] for run in runs])
    results = np.concatenate([run.results[run.is_new > 0] for run in runs])
    late = sum(run.late for run in runs)
    return EstimateReply(
        epoch=request.epoch,
        output_frame=request.output_frame,
        feasible=not any(module.problem for module in modules),
        warnings=resolver.warnings + _warnings(modules, late, filtering.crossing, propagated_backward),
        times_s=asked_s,
        modules=modules,
        drag_scale=drag_scale,
        weather=resolver.weather,
        relative_to=request.chief if any(module.relative for module in modules) else None,
        residuals=residuals.statistics(new_rows, results, names, request.residual_samples),
        outliers=residuals.outliers(new_rows, results, names),
        upsets=[upset for run in runs for upset in run.upsets],
        repeated=sum(run.repeated for run in runs),
        late=late,
        crossing=filtering.crossing,
        filter=filtering.stored(),
        filtered_until_s=_time_or_none(newest_s),
    )
