"""A plan flown in the full force model."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.proximity import Sampled
from astro.spacecraft import START, no_burns
from services.maneuver.problem import Problem


def merged(committed: Floats, planned: Floats) -> Floats:
    if not len(committed):
        return planned
    burns = np.concatenate([committed, planned])
    return burns[np.argsort(burns[:, START], kind="stable")]


class Flight:
    """`planned` and `targets` hold the planned burns and the target state by module index."""

    def __init__(self, problem: Problem, planned: Mapping[int, Floats], targets: Mapping[int, Floats]) -> None:
        self.problem, self.targets = problem, targets
        self.planned = [planned.get(index, no_burns()) for index in range(len(problem.fleet))]
        self.fleet = [
            craft.with_burns(merged(craft.burns, burns))
            for craft, burns in zip(problem.fleet, self.planned, strict=True)
        ]
        self.paths = problem.propagator.fly(problem.initial, self.fleet, 0.0, problem.horizon_s)
        self.arrivals = {
            mover.index: self.paths.of(mover.index, np.array([mover.engine.end_s]), after_impulses=True)[0]
            for mover in problem.movers
        }

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled(self.paths, self.paths.sample(self.problem.times_s))

    def miss(self, index: int) -> tuple[float, float]:
        """In position and in velocity."""
        position, velocity = np.linalg.norm((self.arrivals[index] - self.targets[index]).reshape(2, 3), axis=1).tolist()
        return position, velocity
