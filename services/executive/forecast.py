"""Where the commanded burns will take the cluster, in flight code's own model."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from astro.constants import DAY
from astro.relative.approaches import CLOSEST, FARTHEST, Sampled, extreme_approaches
from astro.relative.roe import ReferenceOrbit, slot_error_m
from messages.to_astro.covariances import linear_times
from services.executive.engines import after_free_time_s
from services.executive.situation import Situation

_LOOK_AHEAD_ORBITS = 1.5
_LONGEST_NOTICE_S = DAY


class Approach(NamedTuple):
    pair: tuple[str, str]
    time_s: float
    distance_m: float


def _horizon_s(situation: Situation) -> float:
    """Far enough for the slowest module to step aside: 1.5 orbits in which it may burn, and more for a weak engine."""
    first_s, period_s = situation.now_s + situation.lead_s, situation.orbit.period_s
    step_mps = situation.orbit.latitude_rate_radps * (situation.mission.constraints.min_distance_m + situation.margin_m)
    horizon_s = first_s + _LOOK_AHEAD_ORBITS * period_s
    for name in situation.movable():
        engine, mass_kg = situation.members[name].propulsion, situation.memory.modules[name].mass_kg
        burning_s = step_mps * mass_kg / (engine.thrust_n * engine.duty) if engine.thrust_n and mass_kg else 0.0
        ready_s = after_free_time_s(situation, name, first_s, _LOOK_AHEAD_ORBITS * period_s + burning_s)
        horizon_s = max(horizon_s, min(ready_s, first_s + _LOOK_AHEAD_ORBITS * period_s + _LONGEST_NOTICE_S))
    return horizon_s


class Forecast:
    def __init__(self, situation: Situation, ends_s: Iterable[float] = ()) -> None:
        """Distances are followed as far ahead as a dodge needs. The paths reach to `ends_s` too."""
        self._situation, self._names, memory = situation, situation.known(), situation.memory
        own = [memory.modules[name] for name in self._names]
        self._ghosts = [name for name in self._names if memory.modules[name].unscattered]
        states = np.array([*(one.state for one in own), memory.reference])
        self._soon_s = _horizon_s(situation)
        self._end_s = max([self._soon_s, *ends_s])
        fleet = [*map(situation.spacecraft, self._names), situation.reference_craft]
        self.paths = situation.propagator.fly(states, fleet, situation.now_s, self._end_s)
        self._times_s = situation.now_s + linear_times(states[-1:], 0.0, self._soon_s - situation.now_s)
        self._sampled = Sampled(self.paths, self.paths.sample(self._times_s))
        self._orbit_at = cache(self._reference_at)

    def _reference_at(self, time_s: float) -> ReferenceOrbit:
        return self._situation.orbit_at(time_s, self.paths.of(len(self._names), np.array([time_s]))[0])

    def reaches(self, time_s: float) -> bool:
        return time_s <= self._end_s

    def slot_error_m(self, name: str, time_s: float) -> float:
        own = self._situation.memory.modules[name]
        slot = (own.move and own.move.aside) or own.slot
        assert slot is not None
        state = self.paths.of(self._names.index(name), np.array([time_s]), after_impulses=True)[0]
        return slot_error_m(self._orbit_at(time_s).roe_of(state), self._situation.slot_at(slot, time_s))

    def drift_sigma_m(self, name: str, time_s: float) -> float:
        """How far along the track its estimate could be off by then."""
        sigma_m = self._situation.memory.modules[name].drift_sigma_m
        return 1.5 * self._situation.orbit.latitude_rate_radps * sigma_m * (time_s - self._situation.now_s)

    def _beyond(
        self, others: Sampled, pairs: list[tuple[int, int]], from_s: float, sense: float, limit_m: float
    ) -> list[tuple[int, int, float, float]]:
        if not pairs or from_s >= self._soon_s:
            return []
        spans = np.tile([max(from_s, self._situation.now_s), self._times_s[-1]], (len(pairs), 1))
        found = extreme_approaches(self._times_s, self._sampled, others, np.array(pairs), spans, sense, float(limit_m))
        return [
            (*pair, time_s, distance)
            for pair, (time_s, distance) in zip(pairs, found.tolist(), strict=True)
            if sense * distance < sense * limit_m
        ]

    def pairs_beyond(self, names: list[str], limit_m: float, *, farthest: bool = False) -> list[Approach]:
        """The pairs among these that will soon be nearer than the limit, or farther."""
        indices = [self._names.index(name) for name in names]
        pairs = [(first, second) for first in indices for second in indices if first < second]
        found = self._beyond(self._sampled, pairs, 0.0, FARTHEST if farthest else CLOSEST, limit_m)
        return [Approach((self._names[first], self._names[second]), *when) for first, second, *when in found]

    def inside_keep_out(self, from_s: float, limit_m: float) -> list[Approach]:
        """Of a module to where the second of the pair would have been with no scatter."""
        if not self._ghosts:
            return []
        situation = self._situation
        states = np.array([situation.memory.modules[name].unscattered for name in self._ghosts])
        fleet = [situation.spacecraft(name, coasting=True) for name in self._ghosts]
        paths = situation.propagator.fly(states, fleet, situation.now_s, self._times_s[-1])
        pairs = [(self._names.index(name), ghost) for name in self._ghosts for ghost in range(len(self._ghosts))]
        found = self._beyond(Sampled(paths, paths.sample(self._times_s)), pairs, from_s, CLOSEST, limit_m)
        return [Approach((self._names[first], self._ghosts[ghost]), *when) for first, ghost, *when in found]
