"""Every module's predicted path, in the arrays that the scans for conflicts read."""

import numpy as np

from astro.arrays import Floats
from astro.relative.neighbours import FEWEST, Capsules
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.separation.conflicts import scan
from services.maneuver.separation.stopped_paths import Branches


class PathSet:
    """Positions [module, sample, 3], with a neighbour search if the cluster is large."""

    def __init__(self, problem: Problem, states: Floats) -> None:
        self._times_s = problem.times_s
        self.positions = states[: len(problem.names), :, :3].copy()
        self._capsules = None
        if len(problem.names) >= FEWEST:
            self._capsules = Capsules(problem.times_s, problem.coast.states[-1], self.positions)
            self._scanned = self._capsules.alike(self.positions[:1])  # of the path that is being scanned

    def replace(self, index: int, positions: Floats) -> None:
        self.positions[index] = positions
        if self._capsules:
            self._capsules.replace(index, positions)

    def scan(self, path: Floats, from_s: Floats, limits_m: Floats, sense: float) -> Floats:
        """Scan one path against each of these, from that one's time in `from_s` on. See `conflicts.scan`."""
        spans_s = np.full((len(self.positions), 2), self._times_s[-1])
        spans_s[:, 0] = from_s
        if self._capsules:
            self._scanned.replace(0, path)
            self._scanned.narrow(0, self._capsules, spans_s, sense, limits_m)
        return scan(self._times_s, path, self.positions, spans_s, limits_m, sense)


class PredictedPaths:
    def __init__(self, problem: Problem) -> None:
        self.planned = PathSet(problem, problem.coast.states)
        self._unscattered = PathSet(problem, problem.unscattered.states) if problem.rules.scatter else None
        self.stopped: dict[int, Branches] = {}  # with passive safety, by module index

    def kept_from(self, rule: Rule) -> PathSet:
        """The paths to which a rule measures the distance."""
        if not rule.to_coast:
            return self.planned
        assert self._unscattered is not None
        return self._unscattered
