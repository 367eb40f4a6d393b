"""`method: anneal`: the simulated annealing of the DARPA System F6 Maneuver Planning Service.

A module's state is a point on a grid: its earliest and latest burn time, its six target elements, and for a scatter
the azimuth, elevation and range of a point that it must pass. The burn solver turns a state into burns.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_ends
from messages.base import StopReason
from messages.maneuver.plan_reply import AnnealTrace
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.targets import Choice, moved
from services.maneuver.search.differential_correction import DifferentialCorrector
from services.maneuver.search.incumbent import Incumbent
from services.maneuver.search.strategy import Strategy
from services.maneuver.separation.conjunction_avoidance import avoid_conjunctions
from services.maneuver.separation.limits import Limit
from services.maneuver.separation.module_planner import ModulePlanner
from services.maneuver.separation.scatter_direction import clearance_m, escape_directions
from services.maneuver.separation.state import Option
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.warm_start import earlier_plans

State = tuple[int, ...]
EARLIEST = 0
LATEST = 1
TARGET = slice(2, 8)
AZIMUTH = 8
ELEVATION = 9
RANGE = 10

_ANGLE_STEP = math.radians(5)
_RANGE_STEP = 0.01  # of the scatter distance
_AZIMUTHS, _ELEVATIONS, _RANGES = 72, 37, 101  # all directions, and out to twice the scatter distance
_FEWEST_TIME_STEPS = 4  # in a short window
_SHORTEST_SPAN_S = 1e-3
_MOST_CACHED = 20_000  # transfers, over all modules
_TRACE_POINTS = 500
_VIOLATION = 1.0 + 1e-6  # with every Δv inside its limit, the objective is at most 1
_LEAST_GAIN = 1e-4  # of the energy, for a temperature to count as an improvement
_LEAST_CHANGE = 1e-3  # of a module's objective; many states have the same burns, and moves among them do not count


class _Terms(NamedTuple):
    """What one module's option adds to the energy."""

    alone: float
    pairs: Floats  # with each other module


class _Best(NamedTuple):
    energy: float
    states: tuple[State, ...]
    options: Mapping[int, Option]


class StateSpace:
    """One module's grid of states, and the burns of each."""

    def __init__(self, workspace: Workspace, mover: Mover) -> None:
        self._workspace = workspace
        self.mover = mover
        engine = mover.engine
        steps = mover.tuning.anneal.time_steps_per_orbit
        count = max(math.ceil(engine.window_s / workspace.problem.period_s * steps), _FEWEST_TIME_STEPS) + 1
        self._times_s = np.linspace(engine.start_s, engine.end_s, count)
        self._counts = (count, count, *mover.targets.counts)
        if mover.scatters:
            self._counts += (_AZIMUTHS, _ELEVATIONS, _RANGES)
        self._free = [element for element, size in enumerate(self._counts) if size > 1]
        self.cache: dict[State, Transfer] = {}

    def first_state(self, choice: Choice, escape: Floats | None) -> State:
        """The whole window, and for a scatter the nearest clear point in the given direction."""
        state = (0, len(self._times_s) - 1, *choice)
        if escape is None:
            return state
        problem = self._workspace.problem
        distance_m = problem.keep_out.distance_m
        radial, along, normal = problem.keep_out.rtn_axes @ escape
        azimuth = math.atan2(along, radial)
        elevation = math.asin(min(max(normal, -1), 1)) + math.pi / 2
        state += (round(azimuth / _ANGLE_STEP) % _AZIMUTHS, round(elevation / _ANGLE_STEP))
        steps = (clearance_m(problem, self.mover, self._direction(state)) / distance_m - 1) / _RANGE_STEP
        return (*state, min(math.ceil(steps), _RANGES - 1))

    def neighbour(self, state: State, random: np.random.Generator) -> State:
        """Change one element by a bounded amount, small moves being likelier. An illegal move changes nothing."""
        element = self._free[random.integers(len(self._free))]
        count = self._counts[element]
        reach = max(self.mover.tuning.anneal.move_share * count, 1.0)
        size = round(reach ** random.random())
        index = state[element] + (size if random.random() < 0.5 else -size)
        index = index % count if element == AZIMUTH else min(max(index, 0), count - 1)
        new = moved(state, element, index)
        earliest_s, latest_s = self._span(new)
        if latest_s - earliest_s < max(self.mover.engine.limits.burn_wait_s, _SHORTEST_SPAN_S):
            return state
        if self.mover.scatters and not earliest_s < self._workspace.problem.keep_out.time_s < latest_s:
            return state
        return new

    def option(self, state: State) -> Option:
        if state not in self.cache:
            if len(self.cache) * len(self._workspace.movers) > _MOST_CACHED:
                self.cache.clear()
            self.cache[state] = self._solve(state)
        return self._workspace.option(self.mover, self.cache[state], state[TARGET])

    def _span(self, state: State) -> tuple[float, float]:
        return float(self._times_s[state[EARLIEST]]), float(self._times_s[state[LATEST]])

    def _direction(self, state: State) -> Floats:
        """Azimuth turns from radial towards along-track, and elevation rises to the orbit normal."""
        azimuth = state[AZIMUTH] * _ANGLE_STEP
        elevation = state[ELEVATION] * _ANGLE_STEP - math.pi / 2
        level = math.cos(elevation)
        rtn = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
        return np.asarray(rtn @ self._workspace.problem.keep_out.rtn_axes)

    def _solve(self, state: State) -> Transfer:
        workspace = self._workspace
        mover = self.mover
        goal = workspace.goal(mover, state[TARGET])
        if mover.scatters:
            time_s = workspace.problem.keep_out.time_s
            distance_m = workspace.problem.keep_out.distance_m
            point_m = distance_m * (1 + _RANGE_STEP * state[RANGE]) * self._direction(state)
            through_point = ModulePlanner(workspace, mover).displaced(Goal(goal.effect), time_s, np.eye(3), point_m)
            through_point = replace(through_point, equalities=3)
            goal = through_point.adding(goal.gradients, goal.until_s, goal.demands, hard=goal.hard)
        elif not goal.has_path_constraints and mover.coasts_to(state[TARGET]):
            return Transfer()
        return workspace.solver(mover.index).solve(goal, workspace.state.timings[mover.index], self._span(state))


class Energy:
    """The objective, plus more than 1 for each violated constraint. It is kept by module and by pair."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        count = len(workspace.problem.names)
        self._alone = np.zeros(count)
        self._pairs = np.zeros((count, count))
        for mover in workspace.problem.movers:
            self.accept(mover, self.terms(mover, workspace.options[mover.index]))

    @property
    def total(self) -> float:
        return float(self._alone.sum() + self._pairs.sum() / 2)

    def terms(self, mover: Mover, option: Option) -> _Terms:
        burns = option.transfer.burns
        alone = mover.weight * (option.dv_mps + mover.committed_mps)
        alone += ModulePlanner(self._workspace, mover).infeasibility(option, conflicts=[])
        if (burns[1:, START] - burn_ends(burns)[:-1] < mover.engine.limits.burn_wait_s).any():
            alone += _VIOLATION
        depths: dict[tuple[Limit, int], float] = {}
        for conflict in self._workspace.conflicts(mover.index, option):
            key = conflict.limit, conflict.other
            depths[key] = max(depths.get(key, 0.0), conflict.depth)
        pairs = np.zeros(len(self._alone))
        for (limit, other), depth in depths.items():
            if limit.to_coast:
                alone += _VIOLATION + depth
            else:
                pairs[other] += _VIOLATION + depth
        return _Terms(alone, pairs)

    def change(self, mover: Mover, terms: _Terms) -> float:
        return float(terms.alone + terms.pairs.sum() - self._alone[mover.index] - self._pairs[mover.index].sum())

    def accept(self, mover: Mover, terms: _Terms) -> None:
        self._alone[mover.index] = terms.alone
        self._pairs[mover.index] = self._pairs[:, mover.index] = terms.pairs


class AnnealSearch:
    def __init__(self, workspace: Workspace, strategy: Strategy, incumbent: Incumbent) -> None:
        self._workspace = workspace
        self._incumbent = incumbent
        self._corrector = DifferentialCorrector(workspace, strategy)
        self._random = np.random.default_rng(workspace.problem.request.seed)
        self._spaces = [StateSpace(workspace, mover) for mover in workspace.problem.movers]
        tunings = [mover.tuning.anneal for mover in workspace.problem.movers]
        self._max_steps = sum(tuning.max_steps for tuning in tunings)
        self._steps_per_temperature = sum(tuning.steps_per_temperature for tuning in tunings)
        self._acceptances_per_temperature = sum(tuning.acceptances_per_temperature for tuning in tunings)
        self._max_exhausted = max(tuning.max_exhausted_temperatures for tuning in tunings)
        self._cooling = max(tuning.cooling for tuning in tunings)
        self._temperature = max(tuning.start_temperature for tuning in tunings) / len(tunings)
        self._history: list[tuple[float, float, float]] = []  # the energy, the best energy and the temperature
        self._states: list[State] = []
        self._best = _Best(math.inf, (), {})

    def run(self) -> StopReason:
        self._start()
        clean = self._fly_best()
        exhausted = 0
        while len(self._history) < self._max_steps and not (clean and exhausted >= self._max_exhausted):
            before = self._best.energy
            ran_out = self._hold_temperature()
            gained = before - self._best.energy > _LEAST_GAIN * min(before, 1.0)
            exhausted = exhausted + 1 if ran_out and not gained else 0
            self._temperature *= self._cooling
            if gained or not clean:
                clean = self._fly_best()
        return "converged" if clean and exhausted >= self._max_exhausted else "effort"

    def trace(self) -> AnnealTrace:
        count = len(self._history)
        steps = np.unique(np.linspace(0, count - 1, min(count, _TRACE_POINTS), dtype=int)).tolist()
        energy, best, temperature = np.array([self._history[step] for step in steps]).reshape(-1, 3).T.tolist()
        return AnnealTrace(step=steps, energy=energy, best_energy=best, temperature=temperature)

    def _start(self) -> None:
        workspace = self._workspace
        earlier = earlier_plans(self._workspace.problem)
        workspace.budget.check("solving each module alone")
        workspace.linearise_about_coast()
        escape = escape_directions(workspace)[0] if workspace.problem.scatters else None
        for space in self._spaces:
            workspace.budget.check()
            mover = space.mover
            known = earlier.get(mover.index)
            choice = known.choice if known else mover.targets.middle
            state = space.first_state(choice, escape if mover.scatters else None)
            self._states.append(state)
            workspace.place({mover.index: workspace.option(mover, *known) if known else space.option(state)})
        self._keep_as_best(math.inf)

    def _keep_as_best(self, energy: float) -> None:
        self._best = _Best(energy, tuple(self._states), self._workspace.options)

    def _fly_best(self) -> bool:
        """Verify the best state, which also renews the linear models, and go on from it. Says whether it held."""
        workspace = self._workspace
        workspace.place(self._best.options)
        self._states = list(self._best.states)
        for space in self._spaces:
            space.cache.clear()
        verdict = self._incumbent.consider(self._corrector.fly_to_targets(), self.trace())
        workspace.widen_margins(verdict.faults, verdict.flight)
        avoid_conjunctions(workspace, verdict.faults)
        for space, state in zip(self._spaces, self._states, strict=True):
            if any(fault.modules == (space.mover.index,) for fault in verdict.faults):
                workspace.place({space.mover.index: space.option(state)})
        self._energy = Energy(workspace)
        self._keep_as_best(self._energy.total)
        return verdict.clean

    def _hold_temperature(self) -> bool:
        """Step at one temperature. Says whether its steps ran out before its acceptances did."""
        accepted = 0
        for _ in range(min(self._steps_per_temperature, self._max_steps - len(self._history))):
            self._workspace.budget.check("annealing")
            accepted += self._step()
            total = self._energy.total
            if total < self._best.energy:
                self._keep_as_best(total)
            self._history.append((total, self._best.energy, self._temperature))
            if accepted >= self._acceptances_per_temperature:
                return False
        return True

    def _step(self) -> bool:
        """One Metropolis step. Says whether it was accepted and changed the energy."""
        number = int(self._random.integers(len(self._spaces)))
        space = self._spaces[number]
        state = space.neighbour(self._states[number], self._random)
        if state == self._states[number]:
            return False
        option = space.option(state)
        terms = self._energy.terms(space.mover, option)
        change = self._energy.change(space.mover, terms)
        if not change <= self._temperature * self._random.exponential():
            return False
        self._states[number] = state
        self._workspace.place({space.mover.index: option})
        self._energy.accept(space.mover, terms)
        return abs(change) > _LEAST_CHANGE * space.mover.weight * option.dv_mps
