"""The state of a search: each module's present plan, and its path as the linear model predicts it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from astro.arrays import Floats
from astro.encounter import Pair
from astro.proximity import CLOSEST
from astro.spacecraft import START, burn_sizes, no_burns
from astro.trajectory import Trajectories
from bus.budget import Budget
from services.maneuver.burns import BurnSolver, Goal, Transfer
from services.maneuver.conflicts import Conflict, scan
from services.maneuver.linear import LinearModel
from services.maneuver.missed_burns import stop_times
from services.maneuver.problem import MISS_TOLERANCE_M, MISS_TOLERANCE_MPS, Mover, Problem
from services.maneuver.risk import Ellipsoid
from services.maneuver.separation import Rule
from services.maneuver.sides import SPARE, Lever, Side
from services.maneuver.targets import Choice
from services.maneuver.threats import Threat
from services.maneuver.verify import Fault

# Margins as multiples of the tuning's. Those rules have limits of tens of kilometres, which the linear model
# predicts far better in proportion; a missed burn's path lies far from the one that it was linearised about.
_MARGIN_SCALES = {"min_distance": 1.0, "max_distance": 0.2, "scatter": 0.1, "passive_safety": 4.0, "max_pc": 0.0}


@dataclass(frozen=True, eq=False)
class Option:
    """One module's plan, with its predicted paths."""

    transfer: Transfer
    choice: Choice
    effects: Floats
    positions: Floats
    dv_mps: float
    miss_mps: float  # what is left of the wanted effect, if the engine cannot deliver it
    stops_s: Floats = field(default_factory=lambda: np.empty(0))
    stopped_positions: Floats = field(default_factory=lambda: np.empty((0, 0, 3)))  # [missed burn, time, 3]


@dataclass(frozen=True, eq=False)
class Limit:
    """A rule with a margin for each pair. The search aims to clear the whole margin, and accepts half."""

    rule: Rule
    margins_m: Floats

    def bar(self, index: int, share: float) -> Floats:
        return np.asarray(self.rule.limit_m + self.rule.sense * share * self.margins_m[index])


class Board:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self.movers = {mover.index: mover for mover in problem.movers}
        self.options: dict[int, Option] = {}
        self.solvers: dict[int, BurnSolver] = {}
        self._coast = problem.unscattered.states[: len(problem.names), :, :3].copy()
        self._positions = problem.coast.states[:-1, :, :3].copy()
        self._horizons_s = np.full(len(problem.names), problem.horizon_s)
        self._gravity = problem.propagator.gravity
        self._passive = problem.request.constraints.passive_safety
        rules = [rule for rule in problem.rules if 0 < rule.limit_m < math.inf]
        if self._passive:
            rules.append(Rule("passive_safety", CLOSEST, problem.rules[0].limit_m, problem.rules[0].from_s))
        if problem.request.constraints.max_pc is not None:
            rules.append(Rule("max_pc", CLOSEST, 0.0, problem.rules[0].from_s))
        self._ellipsoids: dict[tuple[int, ...], Ellipsoid] = {}  # of the pairs that have been too risky
        self.levers: dict[Threat, Lever] = {}
        self.sides: dict[Threat, Side] = {}  # of the conjunctions that have been too risky
        self.limits = [self._with_margins(rule) for rule in rules]
        self._stops: dict[int, tuple[Floats, Floats]] = {}
        for index, craft in enumerate(problem.fleet):
            if self._passive and index not in self.movers and len(craft.burns):
                model = self._model(problem.coast.paths, index, no_burns(), problem.horizon_s)
                self._stops[index] = self._stopped_paths(index, model, no_burns(), np.empty((0, 6)))

    def _with_margins(self, rule: Rule) -> Limit:
        margin_m = _MARGIN_SCALES[rule.constraint] * self.problem.tuning.distance_margin * rule.limit_m + 1.0
        return Limit(rule, np.full(rule.from_s.shape, margin_m))

    def _model(self, paths: Trajectories, index: int, burns: Floats, end_s: float) -> LinearModel:
        return LinearModel(paths, index, burns, self.problem.times_s, end_s, self._gravity)

    def linearise(self, paths: Trajectories, flown: dict[int, Floats], indices: Iterable[int]) -> None:
        """Renew these modules' models about a flight. Their options must be made again afterwards."""
        for index in indices:
            self.budget.check()
            engine, burns = self.movers[index].engine, flown.get(index, no_burns())
            self.solvers[index] = BurnSolver(model := self._model(paths, index, burns, engine.end_s), engine)
            self.levers |= {t: Lever(t, model, paths, burns) for t in self.problem.threats if t.modules[0] == index}

    def _sides_of(self, mover: Mover) -> list[tuple[Lever, Side]]:
        return [(self.levers[threat], side) for threat, side in self.sides.items() if threat.modules[0] == mover.index]

    def goal(self, mover: Mover, choice: Choice) -> Goal:
        goal = Goal(self.solvers[mover.index].model.required(mover.targets.state(choice)))
        for lever, side in self._sides_of(mover):
            goal = lever.beyond(goal, side)
        return goal

    def shortfalls(self, mover: Mover, option: Option) -> list[float]:
        """For each side of a conjunction that the option does not reach, by how much."""
        burns, effects = option.transfer.burns, option.effects
        gaps = [side.level - float(side.normal @ lever.shift(burns, effects)) for lever, side in self._sides_of(mover)]
        return [gap for gap in gaps if gap > SPARE / 2]

    def coasts_to_target(self, mover: Mover, choice: Choice) -> bool:
        arrival = self.problem.coast.paths.of(mover.index, np.array([mover.engine.end_s]), after_impulses=True)[0]
        miss = np.linalg.norm((arrival - mover.targets.state(choice)).reshape(2, 3), axis=1)
        return bool(miss[0] < 0.7 * MISS_TOLERANCE_M and miss[1] < 0.7 * MISS_TOLERANCE_MPS)

    def option(self, mover: Mover, transfer: Transfer, choice: Choice) -> Option:
        model, burns = self.solvers[mover.index].model, transfer.burns
        effects = model.effects(burns)
        miss_mps = float(np.abs(self.goal(mover, choice).effect - effects.sum(axis=0)).max())
        stops = self._stopped_paths(mover.index, model, burns, effects) if self._passive else ()
        positions, dv_mps = model.positions(burns, effects), float(burn_sizes(burns).sum())
        return Option(transfer, choice, effects, positions, dv_mps, miss_mps, *stops)

    def _stopped_paths(self, index: int, model: LinearModel, burns: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """When the module could stop thrusting, and its path after each. A committed burn is missed by undoing it."""
        committed = self.problem.fleet[index].burns
        committed = committed[(committed[:, START] >= 0) & (committed[:, START] < self.problem.horizon_s)]
        every, changes = np.concatenate([burns, committed]), np.concatenate([effects, -model.effects(committed)])
        is_planned = np.arange(len(every)) < len(burns)
        stops_s = stop_times(every, self.problem.horizon_s)
        paths = np.empty((len(stops_s), len(model.times_s), 3))
        for row, stop_s in enumerate(stops_s):
            differs = (every[:, START] < stop_s) == is_planned
            paths[row] = model.positions(every[differs], changes[differs])
        return stops_s, paths

    def place(self, mover: Mover, option: Option) -> None:
        self.options[mover.index] = option
        self._positions[mover.index] = option.positions
        if self._passive:
            self._stops[mover.index] = option.stops_s, option.stopped_positions

    def widen_margins(self, faults: list[Fault]) -> None:
        """Where the full model broke a rule and the linear one sees nothing wrong, that pair's margin was too thin."""
        for fault in faults:
            if len(fault.modules) < 2 or fault.inherited:
                continue
            self.budget.check()
            if fault.pair is not None:
                self._widen_ellipsoid(fault.modules, fault.pair, fault.value / fault.limit)
                continue
            ours, theirs = fault.modules if fault.modules[0] in self.movers else fault.modules[::-1]
            foreseen = {c.rule for c in self.conflicts(self.movers[ours], self.options[ours]) if c.other == theirs}
            for number, limit in enumerate(self.limits):
                if (
                    limit.rule.constraint == fault.constraint
                    and fault.rule in (None, limit.rule)
                    and number not in foreseen
                ):
                    margin_m = limit.margins_m[ours, theirs] + 2.5 * fault.excess
                    limit.margins_m[ours, theirs] = limit.margins_m[theirs, ours] = margin_m

    def _widen_ellipsoid(self, modules: tuple[int, ...], pair: Pair, excess: float) -> None:
        offsets_m = self._positions[modules[0]] - self._positions[modules[1]]
        self._ellipsoids[modules] = Ellipsoid.of(pair, self.problem.times_s).widened(offsets_m, excess)

    def conflicts(self, mover: Mover, option: Option, share: float = 0.5, *, alone: bool = False) -> list[Conflict]:
        """Where this option comes within a share of the margins; if `alone`, of the scatter's keep-out only."""
        found = []
        for number, limit in enumerate(self.limits):
            if alone and not limit.rule.to_coast:
                continue
            if limit.rule.constraint == "passive_safety":
                found += self._missed_burn_conflicts(number, mover.index, option, share)
            else:
                found += self.path_conflicts(number, mover.index, option.positions, share)
        return found

    def path_conflicts(
        self, number: int, index: int, path: Floats, share: float, from_s: float = 0.0
    ) -> list[Conflict]:
        limit = self.limits[number]
        if limit.rule.constraint == "max_pc":
            return [
                conflict
                for modules, ellipsoid in self._ellipsoids.items()
                for other in (set(modules) - {index} if index in modules else ())
                for conflict in ellipsoid.conflicts(number, other, path - self._positions[other], share)
                if conflict.time_s >= from_s
            ]
        rule, others = limit.rule, self._coast if limit.rule.to_coast else self._positions
        begins_s = np.maximum(rule.from_s[index], from_s)
        rows = scan(self.problem.times_s, path, others, begins_s, self._horizons_s, limit.bar(index, share), rule.sense)
        return self._described(number, index, rows)

    def _missed_burn_conflicts(self, number: int, index: int, option: Option, share: float) -> list[Conflict]:
        """Our missed burns against the others' plans, and our plan against their missed burns."""
        limit, times_s, after_s = self.limits[number], self.problem.times_s, self.problem.after_s
        from_s, bars = limit.rule.from_s[index], limit.bar(index, share)
        found = []
        for stop_s, path in zip(option.stops_s.tolist(), option.stopped_positions, strict=True):
            span = np.maximum(from_s, stop_s), np.minimum(self._horizons_s, stop_s + after_s)
            found += self._described(number, index, scan(times_s, path, self._positions, *span, bars, CLOSEST), stop_s)
        for other, (stops_s, paths) in self._stops.items():
            span = np.maximum(stops_s, from_s[other]), np.minimum(stops_s + after_s, times_s[-1])
            rows = scan(times_s, option.positions, paths, *span, np.full(len(stops_s), bars[other]), CLOSEST)
            if len(rows):
                rows[:, 0] = other
                found += self._described(number, index, rows)
        return found

    def _described(self, number: int, index: int, rows: Floats, stop_s: float = math.inf) -> list[Conflict]:
        limit = self.limits[number]
        rule, found = limit.rule, []
        for other, time_s, distance_m, x, y, z in rows.tolist():
            short_m = rule.sense * (rule.limit_m - distance_m) + limit.margins_m[index, int(other)]
            found.append(Conflict(number, int(other), time_s, distance_m, (x, y, z), short_m / rule.limit_m, stop_s))
        return found
