"""The annealing planner: many short runs from rough guesses, and ever longer ones from the best of them."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.cores import in_order
from bus.budget import Budget
from services.swarm.inspection.annealing.energy import (
    IN_USE,
    LEG,
    PLAN_COLUMNS,
    TICK,
    USUAL_POINTS,
    Goal,
    cost_and_burn_violation,
    coverage_shortfall,
    empty_cache,
    evaluate_paths,
    separation_violation,
)
from services.swarm.inspection.annealing.guesses import random_route
from services.swarm.inspection.annealing.moves import IMPOSSIBLE, random_move
from services.swarm.inspection.model.legs import unseen_point_columns
from services.swarm.inspection.model.orbit import Orbit, orbit_ticks
from services.swarm.inspection.model.rules import UNSEEN, Rules
from services.swarm.inspection.model.setting import Setting


class _Stage(NamedTuple):
    """One stage of the schedule. Each pair is a first and a last value, between which it changes geometrically."""

    runs: int
    moves: int
    temperature: tuple[float, float]
    coverage_weight: tuple[float, float]
    violation_weight: tuple[float, float] = (3.0, 3.0)


# The schedule is empirical, and trades planning time against cost. These are its sizes at an `effort` of 1.
_STAGES = (
    _Stage(48, 5_000, (0.01, 0.0008), (0.2, 1.5)),
    _Stage(10, 20_000, (0.004, 0.0003), (0.4, 2.0)),
    _Stage(2, 50_000, (0.0012, 0.00005), (1.0, 4.0)),
)
# While no plan is complete and safe: coverage at any cost, and then as much of it as the limits allow.
_FALLBACK_STAGES = (
    _Stage(2, 20_000, (0.015, 0.001), (3.0, 20.0), (3.0, 20.0)),
    _Stage(2, 20_000, (0.05, 0.001), (1.0, 1.0), (10.0, 3000.0)),
)
_MAX_ROWS_PER_INSPECTOR = 29
_LONGEST_ORBITS = 5
_MOVES_PER_TEMPERATURE = 2000
_MIN_TEMPERATURES = 8
# These rank plans, and do not steer the search.
_INCOMPLETE_RANK = 100.0
_UNSAFE_RANK = 1e5
_CURRENT, _BEST, _TRIAL = range(3)  # the plans of a run


class _Weights(NamedTuple):
    temperature: float
    coverage: float
    violation: float


class _Progress(NamedTuple):
    rows: int  # of the current plan
    energy: float
    best_rows: int
    best_rank: float


@kernel
def _copy_plan(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        for column in range(PLAN_COLUMNS):
            target[row, column] = source[row, column]


@kernel
def _set_in_use(plan: Floats, count: int, legs: Floats, in_use: float) -> None:
    for row in range(count):
        if plan[row, TICK] > 0:
            legs[int(plan[row, LEG]), IN_USE] = in_use


@kernel
def _rank(cost: float, missing: int, violation: float) -> float:
    if missing > 0:
        cost += _INCOMPLETE_RANK + missing
    if violation > 0:
        cost += _UNSAFE_RANK * (1 + violation)
    return cost


@kernel
def _metropolis(
    orbit: Orbit,
    rules: Rules,
    goal: Goal,
    starts: Floats,
    points: Singles,
    cache: tuple[Floats, Singles],
    plans: Floats,
    progress: _Progress,
    moves: int,
    weights: _Weights,
    random: np.random.Generator,
) -> _Progress:
    """Try Metropolis moves at one temperature.

    The acceptance threshold is drawn first, so that a trial can be rejected before its costly terms are computed.
    """
    legs, margins = cache
    rows, _, best_rows, best_rank = progress
    plan = plans[_CURRENT]
    trial = plans[_TRIAL]
    energy = math.inf
    legs[:, IN_USE] = 0
    for move in range(moves):
        _copy_plan(plan, trial, rows)
        # The first trial is the plan itself, which fills the cache and gives its energy under these weights.
        trial_rows = random_move(orbit, random, trial, rows, legs) if move else rows
        if trial_rows == IMPOSSIBLE:
            continue
        threshold = energy + weights.temperature * random.standard_exponential()
        cost, violation = cost_and_burn_violation(orbit, rules, goal, starts, trial, trial_rows, legs)
        if not cost + weights.violation * violation < threshold:
            if move == 0:
                break
            continue
        violation += evaluate_paths(orbit, rules, points, trial, trial_rows, legs, margins)
        missing, shortfall = coverage_shortfall(goal, margins[-1])
        if goal.inspectors > 1 and cost + weights.violation * violation + weights.coverage * shortfall < threshold:
            violation += separation_violation(orbit, rules, trial, trial_rows, legs)
        trial_energy = cost + weights.violation * violation + weights.coverage * shortfall
        if not trial_energy < threshold:
            continue

        _set_in_use(plan, rows, legs, 0.0)
        _set_in_use(trial, trial_rows, legs, 1.0)
        _copy_plan(trial, plan, trial_rows)
        rows = trial_rows
        energy = trial_energy
        rank = _rank(cost, missing, violation)
        if rank < best_rank:
            best_rows = rows
            best_rank = rank
            _copy_plan(plan, plans[_BEST], rows)
    return _Progress(rows, energy, best_rows, best_rank)


@dataclass
class _Run:
    plans: Floats
    progress: _Progress
    random: np.random.Generator

    def best_route(self) -> list[Floats]:
        waypoints = self.plans[_BEST, : self.progress.best_rows, :LEG]
        start_rows = np.flatnonzero(waypoints[:, TICK] == 0)
        return [rows[1:].copy() for rows in np.split(waypoints, start_rows[1:])]


def _geometric(ends: tuple[float, float], share: float) -> float:
    first, last = ends
    return float(first * (last / first) ** share)


class _Annealer:
    def __init__(self, setting: Setting, budget: Budget, seed: int) -> None:
        self._setting = setting
        self._budget = budget
        self.random = np.random.default_rng(seed)
        self.goal = Goal(
            cost_per_mps=setting.cost_per_mps / len(setting.starts),
            cost_per_tick=setting.cost_per_tick,
            unseen=int((setting.seen_ticks == UNSEEN).sum()),
            missing=setting.missing,
            last_tick=min(_LONGEST_ORBITS * orbit_ticks(setting.orbit), setting.last_tick),
            inspectors=len(setting.starts),
        )
        self._starts = np.column_stack([setting.starts, setting.fuel_mps])
        self._points = unseen_point_columns(setting)
        # With a mesh the runs are long enough to run in parallel. Each has its own random stream, so order does not
        # matter.
        self.is_parallel = setting.shape is not None

    def new_run(self, route: list[Floats]) -> _Run:
        rows = []
        for start, waypoints in zip(self._starts, route, strict=True):
            rows += [[0, *start[:3]], *waypoints]
        plans = np.zeros((3, _MAX_ROWS_PER_INSPECTOR * len(route), PLAN_COLUMNS))
        plans[_CURRENT, : len(rows), :LEG] = rows
        progress = _Progress(rows=len(rows), energy=math.inf, best_rows=0, best_rank=math.inf)
        return _Run(plans, progress, self.random.spawn(1)[0] if self.is_parallel else self.random)

    def anneal(self, run: _Run, stage: _Stage) -> _Run:
        cache = empty_cache(run.plans.shape[1], self._points)
        problem = self._setting.orbit, self._setting.planning, self.goal, self._starts, self._points
        temperature_count = max(stage.moves // _MOVES_PER_TEMPERATURE, _MIN_TEMPERATURES)
        moves = stage.moves // temperature_count + 1
        for share in np.linspace(0, 1, temperature_count).tolist():
            self._budget.check("annealing")
            weights = _Weights(
                temperature=_geometric(stage.temperature, share),
                coverage=_geometric(stage.coverage_weight, share),
                violation=_geometric(stage.violation_weight, share),
            )
            run.progress = _metropolis(*problem, cache, run.plans, run.progress, moves, weights, run.random)
        return run


def _fits_a_plan(route: list[Floats]) -> bool:
    """Whether every inspector has waypoints, none has too many, and all end at the same tick."""
    return all(0 < len(rows) < _MAX_ROWS_PER_INSPECTOR and rows[-1, TICK] == route[0][-1, TICK] for rows in route)


def routes(setting: Setting, budget: Budget, earlier: list[Floats] | None, seed: int) -> Iterator[list[Floats]]:
    """Yield ever better routes. `earlier` is a previous route, which is annealed along with the random guesses."""
    annealer = _Annealer(setting, budget, seed)
    size = math.sqrt(setting.request.effort)  # it scales both the number of runs and their length
    if setting.shape is not None:  # a move costs in proportion to the points, and a mesh has many
        size *= math.sqrt(min(USUAL_POINTS / annealer.goal.unseen, 1.0))
    stages = [stage._replace(runs=math.ceil(size * stage.runs), moves=round(size * stage.moves)) for stage in _STAGES]
    runs = [annealer.new_run(random_route(setting, annealer.random)) for _ in range(stages[0].runs)]
    if earlier and _fits_a_plan(earlier):
        runs.insert(0, annealer.new_run(earlier))
    best_rank = math.inf
    for number, stage in enumerate([*stages, *_FALLBACK_STAGES]):
        if number >= len(stages) and best_rank < _INCOMPLETE_RANK:
            return
        if number > 0:
            runs = sorted(runs, key=lambda run: run.progress.energy)[: stage.runs]
        with closing(in_order(partial(annealer.anneal, stage=stage), runs, spread=annealer.is_parallel)) as finished:
            for run in finished:
                if run.progress.best_rank < best_rank:
                    best_rank = run.progress.best_rank
                    yield run.best_route()
