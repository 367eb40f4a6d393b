"""A stretch of flight in the full force model: all that a check of the verifier sees."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import Sampled, nearest_on_chord
from astro.relative.neighbours import FEWEST, Capsules
from astro.relative.phase import Phases, mean_phases
from astro.vectors import combine, norm, subtract, vector_at
from services.maneuver.problem.distance_rules import Rule


class DistanceRange(NamedTuple):
    """The nearest and farthest distances at each sample, among the pairs that a rule binds."""

    nearest_m: Floats  # [module, sample]: to any other module, since the sample before
    farthest_m: Floats  # [sample]: of any pair


@kernel
def _distance_range(states: Floats, from_s: Floats, sag: float) -> tuple[Floats, Floats]:
    nearest = np.full((len(from_s), states.shape[1]), math.inf)
    farthest = np.zeros(states.shape[1])
    for first in range(len(from_s)):
        for second in range(first):
            if from_s[first, second] == math.inf:
                continue
            end = subtract(vector_at(states[first], 0, 0), vector_at(states[second], 0, 0))
            for k in range(states.shape[1]):
                start = end
                end = subtract(vector_at(states[first], k, 0), vector_at(states[second], k, 0))
                along = nearest_on_chord(start, end)
                distance = norm(combine(1.0 - along, start, along, end)) - sag * norm(subtract(end, start))
                nearest[first, k] = min(nearest[first, k], distance)
                nearest[second, k] = min(nearest[second, k], distance)
                farthest[k] = max(farthest[k], norm(end))
    return nearest, farthest


class FlownLeg:
    """The `paths` of `fleet`, from the first of `times_s` to the last. Distances are searched between those times.

    The request's modules come first in the fleet, each with all its commands from the epoch on. `centre` holds the
    states at `times_s` of a path that the modules stay near, if there is one.
    """

    def __init__(
        self,
        propagator: Propagator,
        fleet: list[Spacecraft],
        paths: Trajectories,
        times_s: Floats,
        centre: Floats | None = None,
    ) -> None:
        self.propagator = propagator
        self.fleet = fleet
        self.paths = paths
        self.times_s = times_s
        self.start_s = float(times_s[0])
        self.end_s = float(times_s[-1])
        self._centre = centre
        self._phases: dict[tuple[float, ...], Phases] = {}

    def includes(self, time_s: float) -> bool:
        """Whether a time lies in this leg. A time at which two legs meet belongs to the earlier."""
        return self.start_s < time_s <= self.end_s or time_s == self.start_s == 0

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled(self.paths, self.paths.sample(self.times_s))

    @cached_property
    def capsules(self) -> Capsules | None:
        """The bounding capsules for a neighbour search, or None if the cluster is too small or has no `centre`."""
        if self._centre is None or len(self.fleet) < FEWEST:
            return None
        return Capsules(self.times_s, self._centre, self.sampled.states)

    def states_at(self, time_s: float) -> Floats:
        """The states [satellite, 6] at a time."""
        return self.paths.sample(np.array([time_s]))[:, 0]

    def phases_at(self, time_s: float, satellites: Sequence[int]) -> Phases:
        """The satellites' mean angles and rates, after any impulse then. Each takes a day's flight, so it is cached."""
        key = (time_s, *satellites)
        if key not in self._phases:
            states = self.paths.sample(np.array([time_s]), after_impulses=True)[list(satellites), 0]
            self._phases[key] = mean_phases(self.propagator, time_s, states)
        return self._phases[key]

    def distance_range(self, rule: Rule, sag: float = 0.0) -> DistanceRange:
        """The range of distances, with paths taken as chords between samples.

        The nearest distance is reduced by `sag` for each metre of chord, to allow for the path's curve.
        """
        return DistanceRange(*_distance_range(self.sampled.states, rule.from_s, sag))
