"""The constraints between modules, as the search checks them on predicted paths.

Each has a margin for the linear model's error. The search aims to clear the whole margin and accepts half. A margin is
widened where the verifier finds that it was too thin, and is never narrowed again.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST
from astro.risk.encounter import Pair
from astro.vectors import Vector
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.separation.conflicts import DIRECTION, DISTANCE, OTHER, STOP
from services.maneuver.separation.predicted_paths import PredictedPaths
from services.maneuver.separation.risk_ellipsoid import Ellipsoid
from services.maneuver.separation.state import Option
from services.maneuver.separation.stopped_paths import scan_branches
from services.maneuver.verification.path_errors import PathErrors

# Shares of a margin, by which a limit is tightened when paths are checked against it.
ACCEPTED, AIMED_AT = 0.5, 1.0
NEARLY_ACTIVE = 8.0  # an approach within this would probably become a conflict if the plan were solved without it

# Margins as multiples of the tuning's. The greatest distance and a scatter's are tens of kilometres, which the linear
# model predicts far better in proportion; a missed burn's path lies far from the one that it was linearised about.
_MARGIN_SCALES = {"min_distance": 1.0, "max_distance": 0.2, "scatter": 0.1, "passive_safety": 4.0}
_LEAST_MARGIN_M = 1.0
_WIDENING = 1 / ACCEPTED + 0.5  # times the violation, so that the accepted share grows by a quarter more than it


class Conflict(NamedTuple):
    """The deepest point of one stretch of time over which a module's path breaks a limit against one other."""

    limit: "Limit"
    other: int
    time_s: float
    distance_m: float
    direction: Vector  # from the other module
    aim_m: float  # the distance along `direction` that would clear the whole margin
    depth: float  # how far it is from that, as a share of the limit
    stop_s: float = math.inf  # when the module stops thrusting, if the path is that of a missed burn


class Limit(ABC):
    """A new kind of constraint subclasses this, and is listed in `Limits`. Each conflict becomes a half-space."""

    sense = CLOSEST
    to_coast = False  # whether it is kept from fixed paths, and so holds whatever the other modules do
    is_spherical = False  # whether any direction from the other module serves as the half-space's normal

    def conflicts(self, paths: PredictedPaths, index: int, option: Option, share: float) -> list[Conflict]:
        """The conflicts of a module's option with this limit, tightened by `share` of its margin."""
        return self.path_conflicts(paths, index, option.positions, share, 0.0)

    @abstractmethod
    def path_conflicts(
        self, paths: PredictedPaths, index: int, path: Floats, share: float, from_s: float
    ) -> list[Conflict]:
        """The conflicts of a bare path, whose burns are not known, from `from_s` on."""


class _PairLimit(Limit):
    """A rule with a margin for each pair."""

    def __init__(self, problem: Problem, rule: Rule, margin_factor: float) -> None:
        self.rule = rule
        self.sense = rule.sense
        self.to_coast = rule.to_coast
        margin_m = _MARGIN_SCALES[rule.constraint] * problem.tuning.distance_margin * rule.limit_m + _LEAST_MARGIN_M
        self.margins_m = np.full(rule.from_s.shape, margin_m * margin_factor)

    def widen(self, index: int, other: int, violation_m: float) -> None:
        margin_m = self.margins_m[index, other] + _WIDENING * violation_m
        self.margins_m[index, other] = self.margins_m[other, index] = margin_m

    def _thresholds_m(self, index: int, share: float) -> Floats:
        return np.asarray(self.rule.limit_m + self.sense * share * self.margins_m[index])

    def _described(self, index: int, rows: Floats) -> list[Conflict]:
        if not len(rows):
            return []
        limit_m = self.rule.limit_m
        margins_m = self.margins_m[index, rows[:, OTHER].astype(int)]
        depths = (self.sense * (limit_m - rows[:, DISTANCE]) + margins_m) / limit_m
        aims_m = limit_m + self.sense * margins_m
        table = np.column_stack([rows, aims_m, depths]).tolist()
        return [
            Conflict(self, int(other), time_s, distance_m, (x, y, z), aim_m, depth, stop_s)
            for other, time_s, distance_m, x, y, z, stop_s, aim_m, depth in table
        ]


class DistanceLimit(_PairLimit):
    is_spherical = True

    def path_conflicts(
        self, paths: PredictedPaths, index: int, path: Floats, share: float, from_s: float
    ) -> list[Conflict]:
        starts_s = np.maximum(self.rule.from_s[index], from_s)
        rows = paths.kept_from(self.rule).scan(path, starts_s, self._thresholds_m(index, share), self.sense)
        return self._described(index, rows)


class PassiveSafetyLimit(_PairLimit):
    def __init__(self, problem: Problem, margin_factor: float) -> None:
        least = problem.rules.min_distance
        super().__init__(problem, Rule("passive_safety", CLOSEST, least.limit_m, least.from_s), margin_factor)
        self._times_s = problem.times_s
        self._error_shapes = np.zeros((len(problem.names), 1, 3, 3))  # in GCRF

    def allow_for(self, errors: list[PathErrors]) -> None:
        """From now on, keep these error ellipsoids apart. They are those of the last flight that was unsafe."""
        self._error_shapes = np.array([module.axes.mT @ module.shapes @ module.axes for module in errors])

    def conflicts(self, paths: PredictedPaths, index: int, option: Option, share: float) -> list[Conflict]:
        """The conflicts of this module's branches with the others' plans, and of its plan with their branches."""
        shapes = self._error_shapes
        from_s = self.rule.from_s[index]
        thresholds_m = self._thresholds_m(index, share)
        others = paths.planned.positions
        found = [scan_branches(self._times_s, option.branches, shapes[index], others, shapes, from_s, thresholds_m)]
        path = option.positions[None]
        shape = shapes[index : index + 1]
        for other, branches in paths.stopped.items():
            pair = slice(other, other + 1)
            rows = scan_branches(self._times_s, branches, shapes[other], path, shape, from_s[pair], thresholds_m[pair])
            if len(rows):  # as this module sees them
                rows[:, OTHER] = other
                rows[:, DIRECTION] *= -1
                rows[:, STOP] = math.inf
                found.append(rows)
        conflicts = self._described(index, np.concatenate(found))
        return [conflict for conflict in conflicts if conflict.distance_m < thresholds_m[conflict.other]]

    def path_conflicts(
        self, paths: PredictedPaths, index: int, path: Floats, share: float, from_s: float
    ) -> list[Conflict]:
        return []  # it depends on the burns


class ProbabilityLimit(Limit):
    """`max_pc`, as a keep-out ellipsoid for each pair that the verifier has found too risky."""

    def __init__(self, problem: Problem) -> None:
        self._times_s = problem.times_s
        self._ellipsoids: dict[tuple[int, ...], Ellipsoid] = {}

    def widen(self, paths: PredictedPaths, modules: tuple[int, ...], pair: Pair, excess: float) -> None:
        """Set or enlarge the keep-out ellipsoid of a pair whose probability is `excess` times the limit."""
        first, second = paths.planned.positions[list(modules)]
        self._ellipsoids[modules] = Ellipsoid.of(pair, self._times_s).widened(first - second, excess)

    def path_conflicts(
        self, paths: PredictedPaths, index: int, path: Floats, share: float, from_s: float
    ) -> list[Conflict]:
        found = []
        for (first, second), ellipsoid in self._ellipsoids.items():
            if index not in (first, second):
                continue
            other = second if index == first else first
            intrusions = ellipsoid.intrusions(path - paths.planned.positions[other], share)
            found += [Conflict(self, other, *intrusion) for intrusion in intrusions if intrusion.time_s >= from_s]
        return found


class Limits:
    """The limits that a request sets. Iterating gives them all."""

    def __init__(self, problem: Problem, margin_factor: float) -> None:
        constraints = problem.request.constraints
        rules = [rule for rule in problem.rules if 0 < rule.limit_m < math.inf]
        self.distances = {rule: DistanceLimit(problem, rule, margin_factor) for rule in rules}
        self.passive_safety = PassiveSafetyLimit(problem, margin_factor) if constraints.passive_safety else None
        self.probability = ProbabilityLimit(problem) if constraints.max_pc is not None else None

    def __iter__(self) -> Iterator[Limit]:
        yield from self.distances.values()
        if self.passive_safety:
            yield self.passive_safety
        if self.probability:
            yield self.probability
