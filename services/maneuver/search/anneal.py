"""`method: anneal`: the simulated annealing of the DARPA System F6 Maneuver Planning Service.

A module's state is a point on a grid: its earliest and latest burn time, its six target elements, and for a scatter
the azimuth, elevation and range of a point that it must pass. The burn solver turns a state into burns.
"""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_ends
from messages.base import StopReason
from messages.maneuver.plan_reply import AnnealTrace
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.targets import Choice, moved
from services.maneuver.search.differential_correction import Realiser
from services.maneuver.separation.conjunction_avoidance import dodge
from services.maneuver.separation.deconfliction import Navigator
from services.maneuver.separation.predicted_paths import Board, Option
from services.maneuver.separation.scatter_direction import clearance_m, escape_directions
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.warm_start import earlier_plans

State = tuple[int, ...]
EARLIEST, LATEST, TARGET, AZIMUTH, ELEVATION, RANGE = 0, 1, slice(2, 8), 8, 9, 10

_ANGLE_STEP = math.radians(5)
_RANGE_STEP = 0.01  # of the scatter distance
_POINT_COUNTS = (72, 37, 101)
_MOST_CACHED = 20_000
_TRACE_POINTS = 500
_VIOLATION = 1.0 + 1e-6  # with every Δv inside its limit, the objective is at most 1


class Space:
    """One module's grid of states, and the burns of each."""

    def __init__(self, board: Board, mover: Mover) -> None:
        self._board, self.mover = board, mover
        engine, steps = mover.engine, mover.tuning.anneal.time_steps_per_orbit
        count = max(math.ceil((engine.end_s - engine.start_s) / board.problem.period_s * steps), 4) + 1
        self._times_s = np.linspace(engine.start_s, engine.end_s, count)
        self._counts = (count, count, *mover.targets.counts, *(_POINT_COUNTS if mover.scatters else ()))
        self._free = [element for element, size in enumerate(self._counts) if size > 1]
        self.cache: dict[State, Transfer] = {}

    def first_state(self, choice: Choice, escape: Floats | None) -> State:
        """The whole window, and for a scatter the nearest clear point in the given direction."""
        state = (0, len(self._times_s) - 1, *choice)
        if escape is None:
            return state
        problem = self._board.problem
        distance_m = problem.keep_out.distance_m
        radial, along, normal = problem.keep_out.rtn_axes @ escape
        azimuth, elevation = math.atan2(along, radial), math.asin(min(max(normal, -1), 1)) + math.pi / 2
        state += (round(azimuth / _ANGLE_STEP) % _POINT_COUNTS[0], round(elevation / _ANGLE_STEP))
        steps = (clearance_m(problem, self.mover, self._direction(state)) / distance_m - 1) / _RANGE_STEP
        return (*state, min(math.ceil(steps), _POINT_COUNTS[2] - 1))

    def neighbour(self, state: State, random: np.random.Generator) -> State:
        """Change one element by a bounded amount, small moves being likelier. An illegal move changes nothing."""
        element = self._free[random.integers(len(self._free))]
        count = self._counts[element]
        reach = max(self.mover.tuning.anneal.move_share * count, 1.0)
        index = state[element] + round(reach ** random.random()) * (1 if random.random() < 0.5 else -1)
        new = moved(state, element, index % count if element == AZIMUTH else min(max(index, 0), count - 1))
        earliest_s, latest_s = self._span(new)
        if latest_s - earliest_s < max(self.mover.engine.limits.burn_wait_s, 1e-3):
            return state
        if self.mover.scatters and not earliest_s < self._board.problem.keep_out.time_s < latest_s:
            return state
        return new

    def option(self, state: State) -> Option:
        if state not in self.cache:
            if len(self.cache) * len(self._board.movers) > _MOST_CACHED:
                self.cache.clear()
            self.cache[state] = self._solve(state)
        return self._board.option(self.mover, self.cache[state], state[TARGET])

    def _span(self, state: State) -> tuple[float, float]:
        return float(self._times_s[state[EARLIEST]]), float(self._times_s[state[LATEST]])

    def _direction(self, state: State) -> Floats:
        """Azimuth turns from radial towards along-track, and elevation rises to the orbit normal."""
        azimuth, elevation = state[AZIMUTH] * _ANGLE_STEP, state[ELEVATION] * _ANGLE_STEP - math.pi / 2
        level = math.cos(elevation)
        rtn = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
        return np.asarray(rtn @ self._board.problem.keep_out.rtn_axes)

    def _solve(self, state: State) -> Transfer:
        board, mover = self._board, self.mover
        goal = board.goal(mover, state[TARGET])
        if mover.scatters:
            time_s, distance_m = board.problem.keep_out.time_s, board.problem.keep_out.distance_m
            point_m = distance_m * (1 + _RANGE_STEP * state[RANGE]) * self._direction(state)
            pinned = replace(Navigator(board, mover).displaced(Goal(goal.effect), time_s, np.eye(3), point_m), exact=3)
            goal = pinned.adding(goal.gradients, goal.until_s, goal.demands, firm=goal.firm)
        elif not len(goal.demands) and board.coasts_to_target(mover, state[TARGET]):
            return Transfer()
        return board.solvers[mover.index].solve(goal, self._span(state))


class Energy:
    """The objective, plus more than 1 for each violated constraint. It is kept by module and by pair."""

    def __init__(self, board: Board) -> None:
        self._board = board
        count = len(board.problem.names)
        self._own, self._pairs = np.zeros(count), np.zeros((count, count))
        for mover in board.problem.movers:
            self.accept(mover, self.terms(mover, board.options[mover.index]))

    @property
    def total(self) -> float:
        return float(self._own.sum() + self._pairs.sum() / 2)

    def terms(self, mover: Mover, option: Option) -> tuple[float, Floats]:
        """What an option adds on its own, and with each other module."""
        board, burns = self._board, option.transfer.burns
        own = mover.weight * (option.dv_mps + mover.committed_mps) + Navigator(board, mover).trouble(option, [])
        if (burns[1:, START] - burn_ends(burns)[:-1] < mover.engine.limits.burn_wait_s).any():
            own += _VIOLATION
        depths: dict[tuple[int, int], float] = {}
        for conflict in board.conflicts(mover, option):
            key = conflict.rule, conflict.other
            depths[key] = max(depths.get(key, 0.0), conflict.depth)
        pairs = np.zeros(len(self._own))
        for (rule, other), depth in depths.items():
            if board.limits[rule].rule.to_coast:
                own += _VIOLATION + depth
            else:
                pairs[other] += _VIOLATION + depth
        return own, pairs

    def change(self, mover: Mover, terms: tuple[float, Floats]) -> float:
        return float(terms[0] + terms[1].sum() - self._own[mover.index] - self._pairs[mover.index].sum())

    def accept(self, mover: Mover, terms: tuple[float, Floats]) -> None:
        self._own[mover.index] = terms[0]
        self._pairs[mover.index] = self._pairs[:, mover.index] = terms[1]


class AnnealSearch:
    def __init__(self, board: Board) -> None:
        self._board, self._realiser = board, Realiser(board)
        self._random = np.random.default_rng(board.problem.request.seed)
        self._spaces = [Space(board, mover) for mover in board.problem.movers]
        tunings = [mover.tuning.anneal for mover in board.problem.movers]
        self._max_steps = sum(tuning.max_steps for tuning in tunings)
        self._steps_per_temperature = sum(tuning.steps_per_temperature for tuning in tunings)
        self._acceptances_per_temperature = sum(tuning.acceptances_per_temperature for tuning in tunings)
        self._max_exhausted = max(tuning.max_exhausted_temperatures for tuning in tunings)
        self._cooling = max(tuning.cooling for tuning in tunings)
        self._temperature = max(tuning.start_temperature for tuning in tunings) / len(tunings)
        self._history: list[tuple[float, float, float]] = []
        self._states: list[State] = []
        self._best: tuple[float, list[State], dict[int, Option]] = (math.inf, [], {})

    def run(self) -> StopReason:
        self._start()
        clean, exhausted = self._fly_best(), 0
        while len(self._history) < self._max_steps and not (clean and exhausted >= self._max_exhausted):
            before = self._best[0]
            ran_out = self._hold_temperature()
            gained = before - self._best[0] > 1e-4 * min(before, 1.0)
            exhausted = exhausted + 1 if ran_out and not gained else 0
            self._temperature *= self._cooling
            if gained or not clean:
                clean = self._fly_best()
        return "converged" if clean and exhausted >= self._max_exhausted else "effort"

    def trace(self) -> AnnealTrace:
        steps = sorted(
            set(np.linspace(0, len(self._history) - 1, min(len(self._history), _TRACE_POINTS), dtype=int).tolist())
        )
        energy, best, temperature = np.array([self._history[step] for step in steps]).reshape(-1, 3).T.tolist()
        return AnnealTrace(step=steps, energy=energy, best_energy=best, temperature=temperature)

    def _start(self) -> None:
        board, earlier = self._board, earlier_plans(self._board.problem)
        board.budget.check("solving each module alone")
        board.linearise(board.problem.coast.paths, {}, board.movers)
        escape = escape_directions(board)[0] if any(space.mover.scatters for space in self._spaces) else None
        for space in self._spaces:
            board.budget.check()
            mover, known = space.mover, earlier.get(space.mover.index)
            state = space.first_state(known[1] if known else mover.targets.middle, escape if mover.scatters else None)
            self._states.append(state)
            board.place(mover, board.option(mover, *known) if known else space.option(state))
        self._best = (math.inf, list(self._states), dict(board.options))

    def _fly_best(self) -> bool:
        """Verify the best state, which also renews the linear models, and go on from it. Says whether it held."""
        board = self._board
        _, states, options = self._best
        for space in self._spaces:
            board.place(space.mover, options[space.mover.index])
            space.cache.clear()
        verdict = self._realiser.realise(self.trace())
        board.widen_margins(verdict.faults)
        dodge(board, verdict.faults)
        for space, state in zip(self._spaces, states, strict=True):
            if any(fault.modules == (space.mover.index,) for fault in verdict.faults):
                board.place(space.mover, space.option(state))
        self._states, self._energy = list(states), Energy(board)
        self._best = (self._energy.total, states, dict(board.options))
        return verdict.clean

    def _hold_temperature(self) -> bool:
        """Step at one temperature. Says whether its steps ran out before its acceptances did."""
        accepted = 0
        for _ in range(min(self._steps_per_temperature, self._max_steps - len(self._history))):
            self._board.budget.check("annealing")
            accepted += self._step()
            total = self._energy.total
            if total < self._best[0]:
                self._best = (total, list(self._states), dict(self._board.options))
            self._history.append((total, self._best[0], self._temperature))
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
        self._board.place(space.mover, option)
        self._energy.accept(space.mover, terms)
        return abs(change) > 1e-3 * space.mover.weight * option.dv_mps
