"""The state of a search: each module's present plan, and its path as the linear model predicts it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import burn_sizes, no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import CLOSEST
from astro.relative.neighbours import FEWEST, Capsules
from astro.risk.encounter import Pair
from bus.budget import Budget
from messages.maneuver.plan_reply import PlanReply
from services.maneuver.linear.model import LinearModel
from services.maneuver.linear.secular import SecularModel
from services.maneuver.linear.variational import VariationalModel
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.problem.targets import Choice
from services.maneuver.separation.conflicts import Conflict, scan
from services.maneuver.separation.conjunction_geometry import SPARE, Lever, Side
from services.maneuver.separation.corridor import Band, Corridor, Track
from services.maneuver.separation.risk_ellipsoid import Ellipsoid
from services.maneuver.separation.stopped_paths import NO_BRANCHES, Branches, scan_branches, stopped_paths
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.freedom import held_effects
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.slot_solver import Habits
from services.maneuver.transfer.stages import Stage
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.verifier import Fault

# Margins as multiples of the tuning's. Those rules have limits of tens of kilometres, which the linear model
# predicts far better in proportion; a missed burn's path lies far from the one that it was linearised about.
_MARGIN_SCALES = {"min_distance": 1.0, "max_distance": 0.2, "scatter": 0.1, "passive_safety": 4.0, "max_pc": 0.0}
_LONG_MARGINS = 6.0  # a long plan is predicted less well, and room costs it little


@dataclass(frozen=True, eq=False)
class Option:
    """One module's plan, with its predicted paths."""

    transfer: Transfer
    choice: Choice
    effects: Floats
    positions: Floats
    dv_mps: float
    miss_mps: float  # what is left of the wanted effect, if the engine cannot deliver it
    branches: Branches = NO_BRANCHES  # with passive safety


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
        self.flown: Flight | None = None  # the last flight in the full model
        self.complete_reply: Callable[[], PlanReply] | None = None  # if the best offer left something out
        self.solvers: dict[int, BurnSolver] = {}
        self.habits = {index: Habits() for index in self.movers}
        self.corridors: dict[int, Corridor] = {}
        self.stages: dict[int, list[Stage]] = {}  # of the modules that pass each other on rings
        self.held: dict[int, Floats | None] = {}
        self._coast = problem.unscattered.states[: len(problem.names), :, :3].copy()
        self._positions = problem.coast.states[:-1, :, :3].copy()
        self._capsules = self._coast_capsules = None
        if len(problem.names) >= FEWEST:
            self._capsules = Capsules(problem.times_s, problem.coast.states[-1], self._positions)
            self._coast_capsules = self._capsules.alike(self._coast) if problem.request.scatter else None
        self._gravity = problem.propagator.gravity
        self._passive = problem.request.constraints.passive_safety
        rules = [rule for rule in problem.rules if 0 < rule.limit_m < math.inf]
        if self._passive:
            rules.append(
                Rule("passive_safety", CLOSEST, problem.rules.min_distance.limit_m, problem.rules.min_distance.from_s)
            )
        if problem.request.constraints.max_pc is not None:
            rules.append(Rule("max_pc", CLOSEST, 0.0, problem.rules.min_distance.from_s))
        self._ellipsoids: dict[tuple[int, ...], Ellipsoid] = {}  # of the pairs that have been too risky
        self.levers: dict[Threat, Lever] = {}
        self.sides: dict[Threat, Side] = {}  # of the conjunctions that have been too risky
        self.limits = [self._with_margins(rule) for rule in rules]
        self._stops: dict[int, Branches] = {}
        self._error_shapes = np.zeros((len(problem.names), 1, 3, 3))  # in GCRF, of the last flight that was unsafe
        for index, craft in enumerate(problem.fleet):
            if self._passive and index not in self.movers and len(craft.burns):
                model = self._model(problem.coast.paths, index, no_burns(), problem.horizon_s)
                self._stops[index] = stopped_paths(problem, index, model, no_burns(), np.empty((0, 6)))

    def limit_of(self, rule: Rule) -> Limit:
        """Only for a rule whose distance is finite and above zero."""
        return next(limit for limit in self.limits if limit.rule is rule)

    def _with_margins(self, rule: Rule) -> Limit:
        margin_m = _MARGIN_SCALES[rule.constraint] * self.problem.tuning.distance_margin * rule.limit_m + 1.0
        margin_m *= _LONG_MARGINS if self.problem.long else 1.0
        return Limit(rule, np.full(rule.from_s.shape, margin_m))

    def _model(self, paths: Trajectories, index: int, burns: Floats, end_s: float) -> LinearModel:
        problem = self.problem
        if problem.long:
            sink_mps = problem.sink_mps(problem.fleet[index])
            return SecularModel(paths, index, burns, problem.times_s, end_s, problem.propagator, sink_mps)
        return VariationalModel(paths, index, burns, problem.times_s, end_s, self._gravity)

    def linearise(self, paths: Trajectories, flown: dict[int, Floats], indices: Iterable[int]) -> None:
        """Renew these modules' models about a flight. Their options must be made again afterwards."""
        for index in indices:
            self.budget.check()
            engine, burns = self.movers[index].engine, flown.get(index, no_burns())
            self.solvers[index] = BurnSolver(
                model := self._model(paths, index, burns, engine.end_s), engine, self.habits[index]
            )
            self.held[index] = held_effects(model, self.movers[index])
            if index in self.corridors:
                self.corridors[index].linearise(model)
            self.levers |= {t: Lever(t, model, paths, burns) for t in self.problem.threats if t.modules[0] == index}

    def _sides_of(self, mover: Mover) -> list[tuple[Lever, Side]]:
        return [(self.levers[threat], side) for threat, side in self.sides.items() if threat.modules[0] == mover.index]

    def goal(self, mover: Mover, choice: Choice) -> Goal:
        return self.goal_with_effect(mover, self.solvers[mover.index].model.required(mover.targets.state(choice)))

    def goal_with_effect(self, mover: Mover, effect: Floats) -> Goal:
        goal = Goal(effect, held=self.held[mover.index])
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
        return bool(miss[0] < 0.7 * mover.tolerance.position_m and miss[1] < 0.7 * mover.tolerance.velocity_mps)

    def option(self, mover: Mover, transfer: Transfer, choice: Choice) -> Option:
        model, burns = self.solvers[mover.index].model, transfer.burns
        effects = model.effects(burns)
        miss_mps = float(np.abs(self.goal(mover, choice).shortfall(effects.sum(axis=0))).max(initial=0.0))
        stops = stopped_paths(self.problem, mover.index, model, burns, effects) if self._passive else NO_BRANCHES
        positions, dv_mps = model.positions(burns, effects), float(burn_sizes(burns).sum())
        return Option(transfer, choice, effects, positions, dv_mps, miss_mps, stops)

    def place(self, mover: Mover, option: Option) -> None:
        self.options[mover.index] = option
        self._positions[mover.index] = option.positions
        if self._capsules:
            self._capsules.replace(mover.index, option.positions)
        if self._passive:
            self._stops[mover.index] = option.branches

    def confine(self, bands: Callable[[Problem, Track, Floats], dict[int, Band]]) -> None:
        """From now on, hold every planned module in a band along the track."""
        track = Track(self.problem)
        for index, band in bands(self.problem, track, self._positions).items():
            self.corridors[index] = Corridor(track, band, self.movers[index].engine)
            self.corridors[index].linearise(self.solvers[index].model)

    def departure_m(self, mover: Mover) -> float:
        """How far a module's plan takes it from the path that its model is about."""
        offsets_m = self.options[mover.index].positions[::7] - self.solvers[mover.index].model.states[::7, :3]
        return float(np.linalg.norm(offsets_m, axis=1).max())

    def widen_margins(self, faults: list[Fault]) -> None:
        """Where the full model broke a rule and the linear one sees nothing wrong, that pair's margin was too thin."""
        if self.flown and any(fault.constraint == "passive_safety" for fault in faults) and self.flown.errors:
            self._error_shapes = np.array([own.axes.mT @ own.shapes @ own.axes for own in self.flown.errors])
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
        spans_s, bars_m = np.full((len(others), 2), self.problem.horizon_s), limit.bar(index, share)
        spans_s[:, 0] = np.maximum(rule.from_s[index], from_s)
        if capsules := self._coast_capsules if rule.to_coast else self._capsules:
            capsules.alike(path[None]).narrow(0, capsules, spans_s, rule.sense, bars_m)
        return self._described(number, index, scan(self.problem.times_s, path, others, spans_s, bars_m, rule.sense))

    def _missed_burn_conflicts(self, number: int, index: int, option: Option, share: float) -> list[Conflict]:
        """Our missed burns against the others' plans, and our plan against their missed burns."""
        limit, times_s, shapes = self.limits[number], self.problem.times_s, self._error_shapes
        from_s, bars = limit.rule.from_s[index], limit.bar(index, share)
        found = [scan_branches(times_s, option.branches, shapes[index], self._positions, shapes, from_s, bars)]
        for other, branches in self._stops.items():
            pair, ours = slice(other, other + 1), shapes[index : index + 1]
            rows = scan_branches(
                times_s, branches, shapes[other], option.positions[None], ours, from_s[pair], bars[pair]
            )
            if len(rows):
                rows[:, 0], rows[:, 3:6], rows[:, 6] = other, -rows[:, 3:6], math.inf
                found.append(rows)
        conflicts, aims_m = self._described(number, index, np.concatenate(found)), limit.bar(index, 1.0)
        return [own._replace(aim_m=aims_m[own.other]) for own in conflicts if own.distance_m < bars[own.other]]

    def _described(self, number: int, index: int, rows: Floats) -> list[Conflict]:
        limit = self.limits[number]
        rule, found = limit.rule, []
        for other, time_s, distance_m, x, y, z, stop_s in rows.tolist():
            short_m = rule.sense * (rule.limit_m - distance_m) + limit.margins_m[index, int(other)]
            found.append(Conflict(number, int(other), time_s, distance_m, (x, y, z), short_m / rule.limit_m, stop_s))
        return found
