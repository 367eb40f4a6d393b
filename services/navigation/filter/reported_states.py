"""Collects a reply's states as the filter passes their times. It never alters the filter's estimates."""

import math

from messages.navigation.estimate import EstimatedState, EstimateRequest, RelativeState
from services.navigation.filter.covariance import triangular
from services.navigation.filter.layout import UNOBSERVED
from services.navigation.filter.outputs import absolute_states, relative_states
from services.navigation.filter.smoother import Smoother
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel


class ReportedStates:
    def __init__(
        self, request: EstimateRequest, model: ProcessModel, times_s: list[float], chiefs: dict[float, FilterState]
    ) -> None:
        """`chiefs` holds the chief's own state at each time. The chief's neighbourhood runs first, and fills it in."""
        self._request = request
        self._model = model
        self._chiefs = chiefs
        self._pending_s = sorted(set(times_s), reverse=True)
        self._missed_s: list[float] = []  # times before some module had an orbit
        self._gaps_s: list[float] = []  # later times, at which some module had lost its orbit
        self._smoother = Smoother() if request.smooth else None
        self._first_complete: FilterState | None = None  # the first state in which every module had an orbit
        self.absolute: dict[str, dict[float, EstimatedState]] = {name: {} for name in model.fleet}
        self.relative: dict[str, dict[float, RelativeState]] = {name: {} for name in model.fleet}
        self.latest: FilterState | None = None
        self.propagated_backward = False  # whether an unsmoothed state rests on later measurements

    def record_before(self, state: FilterState, next_s: float) -> FilterState:
        """Record the times before `next_s`. The filter must go on from the state that is returned."""
        is_complete = len(state.modules) == len(self.absolute)
        if is_complete and self._first_complete is None:
            self._first_complete = state
            if self._smoother:
                state = self._smoother.save(state)
        if is_complete:
            self._fill_gaps(state)
        predicted = state
        while self._pending_s and self._pending_s[-1] < next_s:
            time_s = self._pending_s.pop()
            if not state.modules or time_s < state.time_s:
                self._note_missing(time_s)
                continue
            predicted = self._model.propagate(predicted, time_s)
            if len(predicted.modules) < len(self.absolute):
                self._note_missing(time_s)
            if is_complete and self._smoother and next_s < math.inf:
                state = predicted = self._smoother.save(predicted)
            else:
                self._record(predicted)
        return state

    def _note_missing(self, time_s: float) -> None:
        is_gap = self._first_complete is not None and time_s >= self._first_complete.time_s
        (self._gaps_s if is_gap else self._missed_s).append(time_s)

    def _fill_gaps(self, state: FilterState) -> None:
        """Give the modules that were started again their missing states, by propagating backward."""
        while self._gaps_s:
            time_s = self._gaps_s.pop()
            if any(time_s not in self.absolute[name] for name in state.modules) and time_s < state.time_s:
                self.propagated_backward = True
                state = self._model.propagate(state, time_s)
                self._record(state, only_missing=True)

    def finish(self, last: FilterState) -> None:
        """Record the times after the last measurement, then the smoothed ones, and then those that were missed."""
        last = self.record_before(last, math.inf)
        self._fill_gaps(last)
        earliest = self._first_complete or last
        if self._smoother:
            for earliest in self._smoother.backward_pass(last):
                self._record(earliest)
        if not earliest.modules:
            return
        for time_s in reversed(self._missed_s):
            if not self._smoother and time_s < earliest.last_update_s:
                self.propagated_backward = True
            earliest = self._model.propagate(earliest, time_s)
            self._record(earliest, only_missing=self._smoother is None)

    def _record(self, state: FilterState, *, only_missing: bool = False) -> None:
        if not state.modules:
            return
        estimates = absolute_states(state, self._request.output_frame, self._model.propagator)
        for name, estimate in zip(state.modules, estimates, strict=True):
            if not (only_missing and state.time_s in self.absolute[name]):
                self.absolute[name][state.time_s] = estimate
        if self.latest is None or state.time_s > self.latest.time_s:
            self.latest = state
        if self._request.relative and len(self._request.modules) > 1:
            for name, relative in self._relative_to_chief(state).items():
                if not (only_missing and state.time_s in self.relative[name]):
                    self.relative[name][state.time_s] = relative

    def _relative_to_chief(self, state: FilterState) -> dict[str, RelativeState]:
        names = state.modules
        chief = self._request.chief
        holds_chief = chief in self.absolute
        if not holds_chief and state.time_s in self._chiefs:
            alone = self._chiefs[state.time_s]
            state = state.with_module(chief, alone.mean, alone.factor, UNOBSERVED)
        if chief not in state.modules:
            return {}
        index = state.modules.index(chief)
        is_split = len(self.absolute) < len(self._request.modules)
        if holds_chief and is_split:
            factor = triangular(state.module_factors[index])
            alone = FilterState(state.time_s).with_module(chief, state.module_states[index], factor, UNOBSERVED)
            self._chiefs[state.time_s] = alone
        return dict(zip(names, relative_states(state, index, self._model.propagator), strict=False))
