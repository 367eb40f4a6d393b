"""Where the commanded burns will take the cluster, in flight code's own model."""

import math
from functools import cache

import numpy as np

from astro.constants import MU_EARTH
from astro.proximity import CLOSEST, FARTHEST, Sampled, extreme_approaches
from astro.relative import ReferenceOrbit, slot_error_m
from services.executive.situation import Situation
from services.uncertain import linear_times

_LOOK_AHEAD_ORBITS = 1.5


class Forecast:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._names, memory = situation, situation.known(), situation.memory
        own = [memory.modules[name] for name in self._names]
        self._ghosts = [name for name in self._names if memory.modules[name].unscattered]
        states = np.array([*(one.state for one in own), memory.reference])
        self._soon_s = situation.now_s + _LOOK_AHEAD_ORBITS * situation.orbit.period_s
        end_s = max([self._soon_s, *(one.move.end_s for one in own if one.move and one.move.planned)])
        fleet = [*map(situation.spacecraft, self._names), situation.reference_craft]
        self.paths = situation.propagator.fly(states, fleet, situation.now_s, end_s)
        self._times_s = situation.now_s + linear_times(states[-1:], 0.0, self._soon_s - situation.now_s)
        self._sampled = Sampled(self.paths, self.paths.sample(self._times_s))
        self._orbit_at = cache(self._reference_at)

    def _reference_at(self, time_s: float) -> ReferenceOrbit:
        return self._situation.orbit_at(time_s, self.paths.of(len(self._names), np.array([time_s]))[0])

    def slot_error_m(self, name: str, time_s: float) -> float:
        own = self._situation.memory.modules[name]
        slot = (own.move and own.move.aside) or own.slot
        assert slot is not None
        state = self.paths.of(self._names.index(name), np.array([time_s]), after_impulses=True)[0]
        return slot_error_m(self._orbit_at(time_s).roe_of(state), self._situation.slot_at(slot, time_s))

    def drift_sigma_m(self, name: str, time_s: float) -> float:
        """How far along the track its estimate could be off by then."""
        own = self._situation.memory.modules[name]
        r, v = np.array(own.state).reshape(2, 3)
        radius = float(np.linalg.norm(r))
        by_state = 2 * radius**2 * np.concatenate([r / radius**3, v / MU_EARTH])
        sigma_m = math.sqrt(max(by_state @ np.array(own.covariance) @ by_state, 0.0))
        return 1.5 * self._situation.orbit.latitude_rate_radps * sigma_m * (time_s - self._situation.now_s)

    def _beyond(
        self, others: Sampled, pairs: list[tuple[int, int]], from_s: float, sense: float, limit_m: float
    ) -> list[tuple[int, int]]:
        if not pairs or from_s >= self._soon_s:
            return []
        spans = np.tile([max(from_s, self._situation.now_s), self._times_s[-1]], (len(pairs), 1))
        found = extreme_approaches(self._times_s, self._sampled, others, np.array(pairs), spans, sense, float(limit_m))
        return [
            pair
            for pair, (_, distance) in zip(pairs, found.tolist(), strict=True)
            if sense * distance < sense * limit_m
        ]

    def pairs_beyond(self, names: list[str], limit_m: float, *, farthest: bool = False) -> list[tuple[str, str]]:
        """The pairs among these that will soon be nearer than the limit, or farther."""
        indices = [self._names.index(name) for name in names]
        pairs = [(first, second) for first in indices for second in indices if first < second]
        found = self._beyond(self._sampled, pairs, 0.0, FARTHEST if farthest else CLOSEST, limit_m)
        return [(self._names[first], self._names[second]) for first, second in found]

    def inside_keep_out(self, from_s: float, limit_m: float) -> list[str]:
        if not self._ghosts:
            return []
        situation = self._situation
        states = np.array([situation.memory.modules[name].unscattered for name in self._ghosts])
        fleet = [situation.spacecraft(name, coasting=True) for name in self._ghosts]
        paths = situation.propagator.fly(states, fleet, situation.now_s, self._times_s[-1])
        pairs = [(self._names.index(name), ghost) for name in self._ghosts for ghost in range(len(self._ghosts))]
        found = self._beyond(Sampled(paths, paths.sample(self._times_s)), pairs, from_s, CLOSEST, limit_m)
        return [self._names[index] for index in sorted({index for index, _ in found})]
