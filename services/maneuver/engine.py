"""What a module's propulsion allows, and when."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.spacecraft import DURATION, DV, START, Spacecraft, burn_ends, burn_sizes
from messages.orbits import Propulsion

_SLACK_S = 1e-6  # keeps a rounded burn end inside the window


def burn_centres(burns: Floats) -> Floats:
    return burns[:, START] + burns[:, DURATION] / 2


@dataclass(frozen=True)
class Engine:
    limits: Propulsion
    craft: Spacecraft  # with the committed burns
    start_s: float
    end_s: float

    @property
    def most_mps(self) -> float:
        return self.limits.max_burn_mps or math.inf

    @property
    def acceleration_mps2(self) -> float:
        """At the epoch; it only grows afterwards."""
        return (self.limits.thrust_n or math.inf) / self.craft.mass_kg

    def free_spans(self, first_s: float, last_s: float) -> list[tuple[float, float]]:
        """The parts of a span in which a burn keeps the wait from every committed one."""
        spans, wait_s = [], self.limits.burn_wait_s + 2 * _SLACK_S
        for start_s, end_s in zip(
            self.craft.burns[:, START].tolist(), burn_ends(self.craft.burns).tolist(), strict=True
        ):
            spans.append((first_s, min(start_s - wait_s, last_s)))
            first_s = max(first_s, end_s + wait_s)
        return [(a, b) for a, b in [*spans, (first_s, last_s)] if a <= b]

    def fits(self, burns: Floats) -> NDArray[np.bool_]:
        """Which burns lie inside the window and clear of committed ones."""
        inside = np.zeros(len(burns), dtype=bool)
        for first_s, last_s in self.free_spans(self.start_s, self.end_s):
            inside |= (burns[:, START] >= first_s) & (burn_ends(burns) <= last_s)
        return inside

    def durations(self, centres_s: Floats, sizes_mps: Floats) -> Floats:
        """By the rocket equation, for burns in time order."""
        if self.limits.thrust_n is None:
            return np.zeros(len(sizes_mps))
        exhaust = self.craft.exhaust_mps
        committed = self.craft.mass_at(centres_s) if len(self.craft.burns) else self.craft.mass_kg
        mass = committed * np.exp((sizes_mps - sizes_mps.cumsum()) / exhaust)
        return np.asarray(-mass * np.expm1(-sizes_mps / exhaust) * exhaust / self.limits.thrust_n)

    def schedule(self, centres_s: Floats, dv_mps: Floats) -> Floats:
        """Burn rows centred on the given times, or as near as the window allows."""
        burns = np.zeros((len(centres_s), 5))
        burns[:, START], burns[:, DV] = centres_s, dv_mps
        if self.limits.thrust_n is not None:
            durations = burns[:, DURATION] = self.durations(centres_s, np.linalg.norm(dv_mps, axis=1))
            burns[:, START] = np.maximum(
                np.minimum(centres_s - durations / 2, self.end_s - durations - _SLACK_S), self.start_s
            )
        return burns

    def room_mps(self, burns: Floats) -> float:
        """A size that no burn of a plan in time order could pass without crowding its neighbour."""
        if self.limits.thrust_n is None or len(burns) < 2:
            return self.most_mps
        between_s = np.diff(burn_centres(burns)).min() - self.limits.burn_wait_s - _SLACK_S
        return min(self.most_mps, float(max(between_s * self.acceleration_mps2, burn_sizes(burns).max() * (1 + 1e-8))))
