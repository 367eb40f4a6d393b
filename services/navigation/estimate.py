"""The handler of `navigation.estimate`."""

import math

import numpy as np

from bus.budget import Budget, anytime
from messages.estimate import EstimateReply, EstimateRequest, ModuleEstimate
from messages.navigation_tuning import NavigationTuning
from messages.orbits import listed
from messages.to_astro import make_propagator
from services.navigation import residuals
from services.navigation.belief import DRAG, WITNESS, Belief
from services.navigation.instant import KEPT, REJECTED
from services.navigation.outputs import Fields, absolute_states, relative_states
from services.navigation.rows import MODULE, OTHER, TIME, key, rounded, tabulate
from services.navigation.run import Run
from services.navigation.smoothing import Smoother
from services.navigation.upsets import in_doubt
from services.resolve import Resolver

_OFFER_PERIOD_S = 0.2
_MOST_REJECTED = 0.5


class _States:
    """Collects the reply's states as the filter passes their times. It never alters the filter's own course."""

    def __init__(self, request: EstimateRequest, run: Run, times_s: list[float]) -> None:
        self._request, self._motion = request, run.motion
        self._ahead = sorted(set(times_s), reverse=True)
        self._smoother = Smoother() if request.smooth else None
        self._missed: list[float] = []  # times before some module had an orbit
        self._first_whole: Belief | None = None
        self.chief = request.relative_to or request.modules[0].name
        self.absolute: dict[str, dict[float, Fields]] = {module.name: {} for module in request.modules}
        self.relative: dict[str, dict[float, Fields]] = {module.name: {} for module in request.modules}
        self.hindsight = False

    def before(self, belief: Belief, next_s: float) -> Belief:
        """Record the times before `next_s`."""
        whole, ahead = len(belief.modules) == len(self.absolute), belief
        if whole and self._first_whole is None:
            self._first_whole = belief
            if self._smoother:
                belief = ahead = self._smoother.marked(belief)
        while self._ahead and self._ahead[-1] < next_s:
            time_s = self._ahead.pop()
            if not belief.modules or time_s < belief.time_s:
                self._missed.append(time_s)
                continue
            ahead = self._motion.advanced(ahead, time_s)
            if not whole:
                self._missed.append(time_s)
            if whole and self._smoother and next_s < math.inf:
                belief = ahead = self._smoother.marked(ahead)
            else:
                self._record(ahead)
        return belief

    def finish(self, last: Belief) -> None:
        last = self.before(last, math.inf)
        earliest = self._first_whole or last
        for earliest in self._smoother.backward(last) if self._smoother else ():
            self._record(earliest)
        for time_s in reversed(self._missed if earliest.modules else []):
            self.hindsight |= not self._smoother and time_s < earliest.closed_s
            earliest = self._motion.advanced(earliest, time_s)
            self._record(earliest, only_missing=self._smoother is None)

    def _record(self, belief: Belief, *, only_missing: bool = False) -> None:
        propagator = self._motion.propagator
        found = [(self.absolute, absolute_states(belief, self._request.output_frame, propagator))]
        if self._request.relative and self.chief in belief.modules and len(belief.modules) > 1:
            found.append((self.relative, relative_states(belief, belief.modules.index(self.chief), propagator)))
        for table, states in found:
            for name, state in zip(belief.modules, states, strict=True):
                if not (only_missing and belief.time_s in table[name]):
                    table[name][belief.time_s] = state


def _problem(name: str, run: Run) -> str | None:
    belief, own = run.belief, (run.rows[:, [MODULE, OTHER]] == key(name)).any(axis=1)
    if name not in belief.modules:
        if not own.any() and key(name) not in belief.seeds[:, 0]:
            return "it has no measurement and no first guess"
        return (
            "its orbit is not observable yet. With no first guess it needs a fix with a velocity, or a position at two "
            "instants: from a fix, four pseudoranges, crossing bearings of two modules, or a station's range and angles"
        )
    if belief.watch[belief.modules.index(name), WITNESS] > 0:
        return "its range is not observable from one module's bearings: along that line, only its first guess holds"
    kept, rejected = run.fates[own][:, [KEPT, REJECTED]].sum(axis=0).tolist()
    if rejected > max(_MOST_REJECTED * (kept + rejected), 20):
        return f"{rejected:.0f} of its {kept + rejected:.0f} measurements were rejected: check their frame and sigma"
    return None


def _module(name: str, run: Run, states: _States, times_s: list[float]) -> ModuleEstimate:
    fields: Fields = {"name": name, "problem": _problem(name, run)}
    if name in run.belief.modules:
        nominal = run.motion.propagator.forces.atmosphere is not None
        fields["drag_factor"] = nominal + run.belief.states[run.belief.modules.index(name), DRAG]
        fields["states"] = [states.absolute[name][time_s] for time_s in times_s]
        if name != states.chief and states.relative[name]:
            fields["relative"] = [states.relative[name][time_s] for time_s in times_s]
    return ModuleEstimate.model_validate(fields)


def _warnings(run: Run, states: _States, modules: list[ModuleEstimate]) -> list[str]:
    warnings = [f"{module.name}: {module.problem}" for module in modules if module.problem]
    warnings += [f"{name}: its latest measurements pull one way; it may have burnt" for name in in_doubt(run.belief)]
    if run.late:
        warnings.append(f"{run.late} measurements came too late or again, and were left out; `late_s` sets how late")
    if states.hindsight:
        warnings.append("states from before the filter had an orbit were flown backward from later measurements")
    return warnings


@anytime
def estimate(request: EstimateRequest, tuning: NavigationTuning, budget: Budget) -> EstimateReply:
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    rows = tabulate(request.measurements, resolver.propagator.epoch)
    run = Run(request.modules, request.filter, rows, resolver, tuning.filter, budget)
    asked_s = listed(request.times_s) if request.times_s else [run.newest_s if run.newest_s > -math.inf else 0.0]
    times_s = rounded(np.array(asked_s)).tolist()
    resolver.note_span(run.rows[:, TIME].min(initial=min(times_s)), max(run.newest_s, *times_s))
    states, offered_s = _States(request, run, times_s), 0.0

    def before(belief: Belief, next_s: float) -> Belief:
        nonlocal offered_s
        if budget.elapsed_s() > offered_s + _OFFER_PERIOD_S and belief.closed_s > -math.inf:
            progress = {"filter": run.stored(request.epoch), "filtered_until_s": belief.closed_s}
            budget.offer(request.unanswered().model_copy(update=progress))
            offered_s = budget.elapsed_s()
        return states.before(belief, next_s)

    run.filter(request.late_s, before)
    states.finish(run.belief)
    names, new = [module.name for module in request.modules], run.is_new > 0
    modules = [_module(name, run, states, times_s) for name in names]
    return EstimateReply(
        epoch=request.epoch,
        output_frame=request.output_frame,
        feasible=not any(module.problem for module in modules),
        warnings=resolver.warnings + _warnings(run, states, modules),
        times_s=asked_s,
        modules=modules,
        relative_to=states.chief if any(module.relative for module in modules) else None,
        residuals=residuals.statistics(run.rows[new], run.fates[new], names, request.residual_samples),
        outliers=residuals.outliers(run.rows[new], run.fates[new], names),
        upsets=run.upsets,
        repeated=run.repeated,
        late=run.late,
        filter=run.stored(request.epoch),
        filtered_until_s=run.newest_s if run.newest_s > -math.inf else None,
    )
