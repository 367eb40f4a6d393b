"""A conjunction in the linear model: how burns shift the module then, and the half-space that the shift must reach."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.trajectory import Trajectories
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.engine import burn_centres
from services.maneuver.transfer.goal import Goal

LOG_PC_MARGIN = 0.02  # the share by which the search aims below the limit on the probability


class Side(NamedTuple):
    """A shift is safe if normal · shift ≥ level. Each unit further divides the probability by about e."""

    normal: Floats
    level: float


class ShiftModel:
    """The shift is `offset` + `response` × the effects of the burns before the conjunction."""

    def __init__(self, threat: Threat, model: LinearModel, paths: Trajectories, flown: Floats) -> None:
        self._time_s = threat.time_s
        self._rate_radps = model.rate_radps
        self.response = model.state_response(threat.time_s)
        self.offset = np.zeros(6)
        moved = paths.of(threat.modules[0], np.array([threat.time_s]))[0] - threat.coasting[0]
        self.offset = moved - self.shift(flown, model.effects(flown))

    def shift(self, burns: Floats, effects: Floats) -> Floats:
        return np.asarray(self.offset + self.response @ ((burn_centres(burns) < self._time_s) @ effects))

    def constrained(self, goal: Goal, side: Side) -> Goal:
        """Add the side's constraint, in m/s as the others are."""
        scale = 1 / (np.linalg.norm(side.normal[:3]) / self._rate_radps + np.linalg.norm(side.normal[3:]))
        demand = scale * (side.level - side.normal @ self.offset)
        gradient = scale * (side.normal @ self.response)
        return goal.adding(gradient[None], np.array([self._time_s]), np.array([demand]), hard=True)
