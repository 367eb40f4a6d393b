"""The handler of `navigation.estimate`."""

import math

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
from services.navigation.filter.belief import DRAG, WITNESS, Belief
from services.navigation.filter.contradiction import is_contradicted
from services.navigation.filter.maneuver_detection import in_doubt
from services.navigation.filter.outputs import centre_sigmas_m, drift_sigmas_m
from services.navigation.filter.reported_states import ReportedStates
from services.navigation.filter.run import Run
from services.navigation.measurements.table import MODULE, OTHER, TIME, key, rounded, tabulate
from services.navigation.neighbourhoods import Group, groups_of, whole_filter

_OFFER_PERIOD_S = 0.2


def _problem(name: str, run: Run) -> str | None:
    belief = run.belief
    if name not in belief.modules:
        if key(name) not in run.rows[:, [MODULE, OTHER]] and key(name) not in belief.seeds[:, 0]:
            return "it has no measurement and no first guess"
        return (
            "its orbit is not observable yet. With no first guess it needs a fix with a velocity, or a position at two "
            "instants: from a fix, four pseudoranges, crossing bearings of two modules, or a station's range and angles"
            ". If it has those, they make no orbit: check their frame"
        )
    if is_contradicted(belief, name):
        return (
            "most of its recent measurements contradict its orbit. Check their frame, sigma and satellite, and any "
            "first guess; after a burn, send more"
        )
    if belief.watch[belief.modules.index(name), WITNESS] > 0:
        return "its range is not observable from one module's bearings: along that line, only its first guess holds"
    return None


def _module(name: str, run: Run, states: ReportedStates, times_s: list[float], chief: str) -> ModuleEstimate:
    module = ModuleEstimate(name=name, problem=_problem(name, run))
    if name in run.belief.modules:
        module.contradicted = is_contradicted(run.belief, name)
        nominal = run.motion.propagator.forces.atmosphere is not None
        module.drag_factor = nominal + float(run.belief.states[run.belief.modules.index(name), DRAG])
        module.states = [states.absolute[name][time_s] for time_s in times_s]
        if name != chief and states.relative[name]:
            module.relative = [states.relative[name][time_s] for time_s in times_s]
    return module


def _add_sigmas(request: EstimateRequest, latest: Belief, modules: list[ModuleEstimate]) -> None:
    drifts_m = dict(zip(latest.modules, drift_sigmas_m(latest), strict=True)) if request.drift_sigmas else {}
    for module in modules:
        module.drift_sigma_m = drifts_m.get(module.name)
        module.centre_sigma_rtn_m = centre_sigmas_m(latest, module.name, request.centres.get(module.name, []))


def _warnings(runs: list[Run], states: list[ReportedStates], modules: list[ModuleEstimate], crossing: int) -> list[str]:
    warnings = [text for module in modules for text in module.warnings()]
    if late := sum(run.late for run in runs):
        warnings.append(f"{late} measurements came too late or again, and were left out; `late_s` sets how late")
    if crossing:
        warnings.append(f"{crossing} measurements between neighbourhoods were left out; see `neighbourhood_size`")
    if any(own.hindsight for own in states):
        warnings.append("states from before the filter had an orbit were flown backward from later measurements")
    return warnings


def _rows_within(rows: Floats, names: list[str]) -> Floats:
    keys = [0.0, *map(key, names)]
    return np.asarray(rows[np.isin(rows[:, [MODULE, OTHER]], keys).all(axis=1)])


class _Filtering:
    """The runs of a request, one for each neighbourhood. The chief's is the first."""

    def __init__(self, request: EstimateRequest, resolver: Resolver, tuning: FilterTuning, budget: Budget) -> None:
        self._request, self._budget, self._offered_s = request, budget, 0.0
        self._groups = sorted(groups_of(request), key=lambda group: request.chief not in group.names)
        rows = tabulate(request.measurements, resolver.propagator)
        shares = [_rows_within(rows, names) for names, _ in self._groups] if len(self._groups) > 1 else [rows]
        self.crossing = len(rows) - sum(map(len, shares))
        self.runs = []
        for (names, stored), own_rows in zip(self._groups, shares, strict=True):
            modules = {index: own for index, own in enumerate(request.modules) if own.name in names}
            self.runs.append(Run(modules, stored, own_rows, resolver, tuning, budget))

    def stored(self) -> Filter:
        epoch, pairs = self._request.epoch, zip(self._groups, self.runs, strict=True)
        return whole_filter([Group(group.names, run.stored(epoch)) for group, run in pairs], epoch)

    def _offer(self) -> None:
        if self._budget.elapsed_s() < self._offered_s + _OFFER_PERIOD_S * len(self.runs):
            return
        reached_s = [run.belief.closed_s for run in self.runs]
        if max(reached_s) > -math.inf:
            until_s = min(reached_s) if min(reached_s) > -math.inf else None
            progress = {"filter": self.stored(), "filtered_until_s": until_s}
            self._budget.offer(self._request.unanswered().model_copy(update=progress))
            self._offered_s = self._budget.elapsed_s()

    def filtered(self, run: Run, states: ReportedStates) -> ReportedStates:
        def before(belief: Belief, next_s: float) -> Belief:
            self._offer()
            return states.before(belief, next_s)

        run.filter(self._request.late_s, before)
        states.finish(run.belief)
        return states


def _modules(request: EstimateRequest, run: Run, states: ReportedStates, times_s: list[float]) -> list[ModuleEstimate]:
    doubted = in_doubt(run.belief)
    modules = [_module(name, run, states, times_s, request.chief) for name in run.motion.fleet]
    for module in modules:
        module.in_doubt = module.name in doubted
    if states.latest is not None:
        _add_sigmas(request, states.latest, modules)
    return modules


@anytime
def estimate(request: EstimateRequest, tuning: NavigationTuning, budget: Budget) -> EstimateReply:
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    filtering = _Filtering(request, resolver, tuning.filter, budget)
    runs, newest_s = filtering.runs, max(run.newest_s for run in filtering.runs)
    asked_s = listed(request.times_s) if request.times_s else [newest_s if newest_s > -math.inf else 0.0]
    times_s = rounded(np.array(asked_s)).tolist()
    span_s = min(run.rows[:, TIME].min(initial=min(times_s)) for run in runs), max(newest_s, *times_s)
    resolver.note_span(*span_s)
    chiefs, names = dict[float, Belief](), [module.name for module in request.modules]
    states = [filtering.filtered(run, ReportedStates(request, run.motion, times_s, chiefs)) for run in runs]
    found = {own.name: own for pair in zip(runs, states, strict=True) for own in _modules(request, *pair, times_s)}
    modules = [found[name] for name in names]
    for module, given in zip(modules, request.modules, strict=True):
        module.craft = FlownCraft.of(given) if request.dynamics.drag else None
    rows = np.concatenate([run.rows[run.is_new > 0] for run in runs])
    fates = np.concatenate([run.fates[run.is_new > 0] for run in runs])
    scales = [scale for run in runs if (scale := run.drag_scale()) is not None]
    orbits = [state[:6].copy() for run in runs for state in run.belief.states]
    if request.dynamics.preset == "auto" and orbits:  # which only now can be settled
        meet_air = min(perigee(orbit)[0] for orbit in orbits) < TOP_OF_AIR_M
        budget.assumed[:1] = assumed_preset(request.dynamics, request.dynamics.for_orbits(meet_air=meet_air))
        if not meet_air:
            of_air = weather_warnings(resolver.propagator, *span_s)
            resolver.warnings = [text for text in resolver.warnings if text not in of_air]
            scales, resolver.weather = [], None
    return EstimateReply(
        epoch=request.epoch,
        output_frame=request.output_frame,
        feasible=not any(module.problem for module in modules),
        warnings=resolver.warnings + _warnings(runs, states, modules, filtering.crossing),
        times_s=asked_s,
        modules=modules,
        drag_scale=sum(scales) / len(scales) if scales else None,
        weather=resolver.weather,
        relative_to=request.chief if any(module.relative for module in modules) else None,
        residuals=residuals.statistics(rows, fates, names, request.residual_samples),
        outliers=residuals.outliers(rows, fates, names),
        upsets=[upset for run in runs for upset in run.upsets],
        repeated=sum(run.repeated for run in runs),
        late=sum(run.late for run in runs),
        crossing=filtering.crossing,
        filter=filtering.stored(),
        filtered_until_s=newest_s if newest_s > -math.inf else None,
    )
