"""Cost biases: small surcharges on burns, by their time in the window, which choose among plans of equal Δv.

A bias is an array of shares of a burn's Δv, at evenly spaced times from the window's start to its end.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from astro.arrays import Floats
from services.maneuver.problem.engine import Engine

CLUSTERING_BIAS = 0.004  # the most Δv, as a share, that is given up to keep burns close together in time
_BIAS_SAMPLES = 4001  # about three an orbit in the longest window, of 90 days
_PENALTY_GROWTH = 4
_MOST_PENALTY = 0.256  # a higher penalty would lead to long, wasteful arcs
_PENALTY_FREE_ORBITS = 1.5  # on either side of the preferred time


def clustering_bias(centre: float, size: float = CLUSTERING_BIAS, flat: float = 0.0) -> Floats:
    """A bias that is zero within `flat` of `centre`, both shares of the window, and rises beyond.

    Many plans share the least Δv over a long window. This picks one whose burns lie close together, so that the drift
    which one burn starts is soon stopped by the next.
    """
    distances = np.abs(np.linspace(0, 1, _BIAS_SAMPLES) - centre)
    return np.asarray(size * np.sqrt((distances - flat).clip(0)))


def bias_at(times_s: Floats, bias: Floats, engine: Engine) -> Floats:
    return np.asarray(np.interp(times_s, np.linspace(engine.start_s, engine.end_s, len(bias)), bias))


@dataclass(frozen=True)
class BurnTiming:
    """When in its window a module should make its thrust arcs."""

    centre: float = 0.75  # the preferred time, as a share of the window
    penalty: float = 0.0  # a further bias against burns far from that time, for a module that has left its band

    def tightened(self) -> Self:
        penalty = _PENALTY_GROWTH * max(self.penalty, CLUSTERING_BIAS)
        return replace(self, penalty=min(penalty, _MOST_PENALTY))

    def weights(self, times_s: Floats, cost_bias: Floats, engine: Engine) -> Floats:
        """The cost of 1 m/s at each time."""
        weights = 1.0 + bias_at(times_s, cost_bias, engine)
        if self.penalty > 0:
            flat = _PENALTY_FREE_ORBITS * engine.period_s / engine.window_s
            weights += bias_at(times_s, clustering_bias(self.centre, self.penalty, flat), engine)
        return weights
