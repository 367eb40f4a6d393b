"""What a search works on.

- The problem and the strategy are fixed.
- `state` holds the search's decisions. It is a value, which can be kept and restored.
- The linear models and the margins hold what flights in the full model have shown, and are never taken back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import burn_sizes, no_burns
from astro.propagation.trajectory import Trajectories
from bus.budget import Budget
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.definition import Mover, Problem
from services.maneuver.problem.targets import Choice
from services.maneuver.separation.bands import Band, BandConstraint, Track
from services.maneuver.separation.conjunction_geometry import LOG_PC_MARGIN, ShiftModel, Side
from services.maneuver.separation.limits import ACCEPTED, Conflict, Limits
from services.maneuver.separation.predicted_paths import PredictedPaths
from services.maneuver.separation.state import Option, SearchState
from services.maneuver.separation.stopped_paths import NO_BRANCHES, stopped_paths
from services.maneuver.transfer.arc_solver import LayoutMemory
from services.maneuver.transfer.burn_solver import BurnSolver
from services.maneuver.transfer.free_elements import required_projection
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.timing import BurnTiming
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.flight import Flight


class PathStrategy(ABC):
    """The part of a planning strategy that says how paths are predicted and kept apart."""

    margin_factor: float  # multiplies the margins of the distance limits

    @abstractmethod
    def linear_model(
        self, problem: Problem, paths: Trajectories, index: int, burns: Floats, end_s: float
    ) -> LinearModel:
        """Build the linear model about the path of one module, which flew these planned burns."""

    @abstractmethod
    def conflicts_to_cut(self, deepest_first: list[Conflict]) -> list[Conflict]:
        """Select the conflicts that are each to become a half-space constraint, the most useful first."""


class Linearisation(NamedTuple):
    """One module's linear model, and the objects that must be rebuilt whenever it is."""

    model: LinearModel
    solver: BurnSolver
    projection: Floats | None  # the `Goal.projection` of its goals
    shifts: dict[Threat, ShiftModel]  # of the conjunctions that threaten it


class Workspace:
    def __init__(self, problem: Problem, strategy: PathStrategy, budget: Budget) -> None:
        self.problem = problem
        self.strategy = strategy
        self.budget = budget
        self.movers = {mover.index: mover for mover in problem.movers}
        self.linearisations: dict[int, Linearisation] = {}
        self.limits = Limits(problem, strategy.margin_factor)
        self._layout_memories = {index: LayoutMemory() for index in self.movers}
        self.paths = PredictedPaths(problem)  # always those of the state's options
        self._state = SearchState(timings=dict.fromkeys(self.movers, BurnTiming()))
        for index, craft in enumerate(problem.fleet):
            if self.limits.passive_safety and index not in self.movers and len(craft.burns):
                model = strategy.linear_model(problem, problem.coast.paths, index, no_burns(), problem.horizon_s)
                self.paths.stopped[index] = stopped_paths(problem, index, model, no_burns(), np.empty((0, 6)))

    @property
    def state(self) -> SearchState:
        return self._state

    @property
    def options(self) -> Mapping[int, Option]:
        return self._state.options

    def restore(self, state: SearchState) -> None:
        """Replace the state by an earlier one, or by a changed copy of the present one, and update the paths."""
        if state.options is not self.options:
            for index, option in state.options.items():
                if option is not self.options.get(index):
                    self._predict(index, option)
        self._state = state

    def start_again(self) -> None:
        """Forget every decision but the sides of conjunctions. The modules must then be linearised and planned."""
        self._layout_memories = {index: LayoutMemory() for index in self.movers}
        self._state = SearchState(self.options, dict.fromkeys(self.movers, BurnTiming()), sides=self._state.sides)

    def place(self, options: Mapping[int, Option]) -> None:
        """Give these modules new plans."""
        for index, option in options.items():
            if option is not self.options.get(index):
                self._predict(index, option)
        self._state = replace(self._state, options={**self.options, **options})

    def _predict(self, index: int, option: Option) -> None:
        self.paths.planned.replace(index, option.positions)
        if self.limits.passive_safety:
            self.paths.stopped[index] = option.branches

    def set_timings(self, timings: Mapping[int, BurnTiming]) -> None:
        self._state = replace(self._state, timings={**self._state.timings, **timings})

    def set_bands(self, bands: Mapping[int, BandConstraint]) -> None:
        self._state = replace(self._state, bands={**self._state.bands, **bands})

    def set_side(self, threat: Threat, side: Side | None) -> None:
        sides = dict(self._state.sides)
        if side is None:
            sides.pop(threat, None)
        else:
            sides[threat] = side
        self._state = replace(self._state, sides=sides)

    def confine(self, make_bands: Callable[[Problem, Track, Floats], dict[int, Band]]) -> None:
        """From now on, hold every planned module in a band along the track."""
        track = Track(self.problem)
        bands = make_bands(self.problem, track, self.paths.planned.positions)
        self.set_bands(
            {
                index: BandConstraint.of(track, band, self.movers[index].engine, self.model(index))
                for index, band in bands.items()
            }
        )

    def linearise(self, paths: Trajectories, flown: Mapping[int, Floats], indices: Iterable[int]) -> None:
        """Renew these modules' models about a flight. Their options must be made again afterwards."""
        for index in indices:
            self.budget.check()
            mover = self.movers[index]
            burns = flown.get(index, no_burns())
            model = self.strategy.linear_model(self.problem, paths, index, burns, mover.engine.end_s)
            solver = BurnSolver(model, mover.engine, self._layout_memories[index])
            threats = [threat for threat in self.problem.threats if threat.modules[0] == index]
            shifts = {threat: ShiftModel(threat, model, paths, burns) for threat in threats}
            self.linearisations[index] = Linearisation(model, solver, required_projection(model, mover), shifts)
            if index in self._state.bands:
                self.set_bands({index: self._state.bands[index].linearised(model)})

    def linearise_about_coast(self) -> None:
        self.linearise(self.problem.coast.paths, {}, self.movers)

    def model(self, index: int) -> LinearModel:
        return self.linearisations[index].model

    def solver(self, index: int) -> BurnSolver:
        return self.linearisations[index].solver

    def goal(self, mover: Mover, choice: Choice) -> Goal:
        return self.goal_with_effect(mover, self.model(mover.index).required(mover.targets.state(choice)))

    def goal_with_effect(self, mover: Mover, effect: Floats) -> Goal:
        goal = Goal(effect, projection=self.linearisations[mover.index].projection)
        for shift_model, side in self._sides_of(mover):
            goal = shift_model.constrained(goal, side)
        return goal

    def _sides_of(self, mover: Mover) -> list[tuple[ShiftModel, Side]]:
        shifts = self.linearisations[mover.index].shifts
        return [(shifts[threat], side) for threat, side in self._state.sides.items() if threat in shifts]

    def option(self, mover: Mover, transfer: Transfer, choice: Choice) -> Option:
        model = self.model(mover.index)
        burns = transfer.burns
        effects = model.effects(burns)
        miss_mps = float(np.abs(self.goal(mover, choice).shortfall(effects.sum(axis=0))).max(initial=0.0))
        branches = NO_BRANCHES
        if self.limits.passive_safety:
            branches = stopped_paths(self.problem, mover.index, model, burns, effects)
        dv_mps = float(burn_sizes(burns).sum())
        return Option(transfer, choice, effects, model.positions(burns, effects), dv_mps, miss_mps, branches)

    def objective(self) -> float:
        return sum(mover.weight * self.options[index].dv_mps for index, mover in self.movers.items())

    def conflicts(self, index: int, option: Option, share: float = ACCEPTED, *, alone: bool = False) -> list[Conflict]:
        """The conflicts of a module's option with every limit, each tightened by `share` of its margin.

        If `alone`, only the limits that do not depend on other modules' plans are checked: a scatter's keep-out.
        """
        found = []
        for limit in self.limits:
            if limit.to_coast or not alone:
                found += limit.conflicts(self.paths, index, option, share)
        return found

    def present_conflicts(self, index: int) -> list[Conflict]:
        return self.conflicts(index, self.options[index])

    def conjunction_shortfalls(self, mover: Mover, option: Option) -> list[float]:
        """How far the option falls short of each conjunction's side that it misses, in log probability."""
        shortfalls = [
            side.level - float(side.normal @ shift_model.shift(option.transfer.burns, option.effects))
            for shift_model, side in self._sides_of(mover)
        ]
        return [shortfall for shortfall in shortfalls if shortfall > ACCEPTED * LOG_PC_MARGIN]

    def widen_margins(self, faults: list[Fault], flight: Flight) -> None:
        """Widen the margin of each pair that broke a rule in the full model but shows no conflict in the linear one.

        Faults of collision probability widen the pair's keep-out ellipsoid, and those of passive safety renew the error
        ellipsoids.
        """
        limits = self.limits
        if limits.passive_safety and any(fault.constraint == "passive_safety" for fault in faults) and flight.errors:
            limits.passive_safety.allow_for(flight.errors)
        for fault in faults:
            if len(fault.modules) < 2 or fault.inherited:
                continue
            self.budget.check()
            if fault.pair is not None:
                assert limits.probability is not None
                limits.probability.widen(self.paths, fault.modules, fault.pair, fault.value / fault.limit)
                continue
            limit = limits.passive_safety if fault.rule is None else limits.distances[fault.rule]
            assert limit is not None
            index, other = fault.modules if fault.modules[0] in self.movers else fault.modules[::-1]
            predicted = limit.conflicts(self.paths, index, self.options[index], ACCEPTED)
            if all(conflict.other != other for conflict in predicted):
                limit.widen(index, other, fault.excess)
