"""Collects a reply's states as the filter passes their times. It never alters the filter's own course."""

import math

from messages.navigation.estimate import EstimatedState, EstimateRequest, RelativeState
from services.navigation.filter.belief import UNSEEN, Belief, triangular
from services.navigation.filter.outputs import absolute_states, relative_states
from services.navigation.filter.smoother import Smoother
from services.navigation.filter.time_update import Motion


class ReportedStates:
    def __init__(
        self, request: EstimateRequest, motion: Motion, times_s: list[float], chiefs: dict[float, Belief]
    ) -> None:
        """`chiefs` holds the chief alone at each time. Its own filter fills that in, and runs before any other."""
        self._request, self._motion, self._chiefs = request, motion, chiefs
        self._ahead = sorted(set(times_s), reverse=True)
        self._smoother = Smoother() if request.smooth else None
        self._missed: list[float] = []  # times before some module had an orbit
        self._first_whole: Belief | None = None
        self.absolute: dict[str, dict[float, EstimatedState]] = {name: {} for name in motion.fleet}
        self.relative: dict[str, dict[float, RelativeState]] = {name: {} for name in motion.fleet}
        self.latest: Belief | None = None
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
        for name, state in zip(
            belief.modules, absolute_states(belief, self._request.output_frame, propagator), strict=True
        ):
            if not (only_missing and belief.time_s in self.absolute[name]):
                self.absolute[name][belief.time_s] = state
        if self.latest is None or belief.time_s > self.latest.time_s:
            self.latest = belief
        if self._request.relative and len(self._request.modules) > 1 and belief.modules:
            for name, offset in self._offsets(belief).items():
                if not (only_missing and belief.time_s in self.relative[name]):
                    self.relative[name][belief.time_s] = offset

    def _offsets(self, belief: Belief) -> dict[str, RelativeState]:
        names, chief = belief.modules, self._request.chief
        if chief not in self.absolute and (alone := self._chiefs.get(belief.time_s)):
            belief = belief.with_module(chief, alone.mean, alone.factor, UNSEEN)
        if chief not in belief.modules:
            return {}
        index = belief.modules.index(chief)
        if chief in self.absolute and len(self.absolute) < len(self._request.modules):
            root = triangular(belief.state_factors[index])
            self._chiefs[belief.time_s] = Belief(belief.time_s).with_module(chief, belief.states[index], root, UNSEEN)
        return dict(zip(names, relative_states(belief, index, self._motion.propagator), strict=False))
