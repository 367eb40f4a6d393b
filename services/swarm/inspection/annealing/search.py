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
    HELD,
    ROW,
    SLOT,
    TICK,
    Goal,
    crowding,
    price,
    shortfall,
    survey,
    workspace,
)
from services.swarm.inspection.annealing.guesses import guess
from services.swarm.inspection.annealing.moves import change
from services.swarm.inspection.model.legs import wanted_points
from services.swarm.inspection.model.orbit import Orbit, orbit_ticks
from services.swarm.inspection.model.rules import UNSEEN, Rules
from services.swarm.inspection.model.setting import Setting


class _Stage(NamedTuple):
    """Each pair is the value at first and at last."""

    runs: int
    moves: int
    temperature: tuple[float, float]
    coverage_weight: tuple[float, float]
    strictness: tuple[float, float] = (3.0, 3.0)  # the weight of broken limits


_STAGES = (
    _Stage(48, 5_000, (0.01, 0.0008), (0.2, 1.5)),
    _Stage(10, 20_000, (0.004, 0.0003), (0.4, 2.0)),
    _Stage(2, 50_000, (0.0012, 0.00005), (1.0, 4.0)),
)
# While no plan is complete and safe: coverage at any price, and then as much of it as the limits allow.
_RESCUES = (
    _Stage(2, 20_000, (0.015, 0.001), (3.0, 20.0), (3.0, 20.0)),
    _Stage(2, 20_000, (0.05, 0.001), (1.0, 1.0), (10.0, 3000.0)),
)
_ROWS, _ORBITS, _CHUNK = 29, 5, 2000
_USUAL_POINTS = 100
_INCOMPLETE, _UNSAFE = 100.0, 1e5  # they rank plans, and do not steer the search


@kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        for k in range(ROW):
            target[row, k] = source[row, k]


@kernel
def _hold(plan: Floats, count: int, legs: Floats, held: float) -> None:
    for row in range(count):
        if plan[row, TICK] > 0:
            legs[int(plan[row, SLOT]), HELD] = held


@kernel
def _walk(
    orbit: Orbit,
    rules: Rules,
    goal: Goal,
    starts: Floats,
    points: Singles,
    room: tuple[Floats, Singles],
    plans: Floats,
    sizes: tuple[int, int, float],
    pace: tuple[int, float, float, float],
    random: np.random.Generator,
) -> tuple[int, int, float, float]:
    """`plans` are the current, the best and a trial; `sizes` the rows of the first two, and the best's rank."""
    (legs, margins), (count, best_count, best), (moves, temperature, weight, strictness) = room, sizes, pace
    plan, trial, energy = plans[0], plans[2], math.inf
    legs[:, HELD] = 0
    for move in range(moves):
        _copy(plan, trial, count)
        rows = change(orbit, random, trial, count, legs) if move else count
        if rows == 0:
            continue
        bar = energy + temperature * random.standard_exponential()
        cost, excess = price(orbit, rules, goal, starts, trial, rows, legs)
        if not cost + strictness * excess < bar:
            if move == 0:
                break
            continue
        excess += survey(orbit, rules, points, trial, rows, legs, margins)
        missing, lack = shortfall(goal, margins[-1])
        if goal.inspectors > 1 and cost + strictness * excess + weight * lack < bar:
            excess += crowding(orbit, rules, trial, rows, legs)
        if not cost + strictness * excess + weight * lack < bar:
            continue
        _hold(plan, count, legs, 0.0)
        _hold(trial, rows, legs, 1.0)
        _copy(trial, plan, rows)
        count, energy = rows, cost + strictness * excess + weight * lack
        rank = cost + (_INCOMPLETE + missing) * (missing > 0) + _UNSAFE * (1 + excess) * (excess > 0)
        if rank < best:
            best_count, best = rows, rank
            _copy(plan, plans[1], rows)
    return count, best_count, best, energy


@dataclass
class _Run:
    plans: Floats
    count: int
    random: np.random.Generator
    best_count: int = 0
    rank: float = math.inf
    energy: float = math.inf

    def route(self) -> list[Floats]:
        best = self.plans[1, : self.best_count, :SLOT]
        return [own[1:].copy() for own in np.split(best, np.flatnonzero(best[:, TICK] == 0)[1:])]


class _Annealer:
    def __init__(self, setting: Setting, budget: Budget, seed: int) -> None:
        self._setting, self._budget, self.random = setting, budget, np.random.default_rng(seed)
        orbit, count, weight = setting.orbit, len(setting.starts), setting.request.fuel_weight
        self._goal = Goal(
            max(weight, 0.01) / count,
            max(1 - weight, 0.01) * orbit.tick_s / orbit.period_s,
            int((setting.record == UNSEEN).sum()),
            setting.missing,
            min(_ORBITS * orbit_ticks(orbit), setting.last_tick),
            count,
        )
        self._starts, self._points = np.column_stack([setting.starts, setting.fuel_mps]), wanted_points(setting)
        # A mesh makes runs long enough to share the cores. Each then draws its own numbers, so their order is moot.
        self.spreads = setting.shape is not None

    def start(self, route: list[Floats]) -> _Run:
        plans = np.zeros((3, _ROWS * len(route), ROW))
        rows = np.vstack([np.vstack([[0, *start[:3]], own]) for start, own in zip(self._starts, route, strict=True)])
        plans[0, : len(rows), :SLOT] = rows
        return _Run(plans, len(rows), self.random.spawn(1)[0] if self.spreads else self.random)

    def cool(self, run: _Run, stage: _Stage) -> _Run:
        chunks, setting = max(stage.moves // _CHUNK, 8), self._setting
        room = workspace(run.plans.shape[1], self._points)
        fixed = setting.orbit, setting.planning, self._goal, self._starts, self._points, room
        for share in np.linspace(0, 1, chunks).tolist():
            self._budget.check("annealing")
            temperature, weight, strictness = (first * (last / first) ** share for first, last in stage[2:])
            sizes, pace = (
                (run.count, run.best_count, run.rank),
                (stage.moves // chunks + 1, temperature, weight, strictness),
            )
            run.count, run.best_count, run.rank, run.energy = _walk(*fixed, run.plans, sizes, pace, run.random)
        return run


def routes(setting: Setting, budget: Budget, earlier: list[Floats] | None, seed: int) -> Iterator[list[Floats]]:
    """Each is better than the last. `earlier` is one more place to start from."""
    annealer, best, share = _Annealer(setting, budget, seed), math.inf, math.sqrt(setting.request.effort)
    if setting.shape is not None:  # a move costs in proportion to the points, and a mesh has many
        share *= math.sqrt(min(_USUAL_POINTS / (setting.record == UNSEEN).sum(), 1.0))
    runs = [annealer.start(guess(setting, annealer.random)) for _ in range(math.ceil(share * _STAGES[0].runs))]
    if earlier and all(0 < len(own) < _ROWS and own[-1, TICK] == earlier[0][-1, TICK] for own in earlier):
        runs.insert(0, annealer.start(earlier))
    stages = [own._replace(runs=math.ceil(share * own.runs), moves=round(share * own.moves)) for own in _STAGES]
    for number, stage in enumerate([*stages, *_RESCUES]):
        if number >= len(_STAGES) and best < _INCOMPLETE:
            return
        runs = sorted(runs, key=lambda run: run.energy)[: stage.runs + (number == 0)]
        with closing(in_order(partial(annealer.cool, stage=stage), runs, spread=annealer.spreads)) as cooled:
            for run in cooled:
                if run.rank < best:
                    best = run.rank
                    yield run.route()
