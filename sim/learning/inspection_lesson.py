"""Inspection as a lesson for the trainer: many episodes at once, discounted by the time that each step takes."""

import math
from typing import Any

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.vectors import Vector, norm, vector
from messages.swarm.inspection import Inspection
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import (
    COMPLETE,
    FAILED,
    GOING,
    INPUTS,
    MISSING,
    OUTPUTS,
    STATE,
    TICK,
    Scene,
)
from services.swarm.inspection.learned.policy import FORM
from services.swarm.inspection.model.orbit import Orbit, fixed_sun, kepler_orbit
from services.swarm.inspection.model.rules import UNSEEN, Rules, first_record, rules_of
from sim.learning.inspection_cases import Case, draw_case, draw_start
from sim.learning.lessons import Array, Outcome

DISCOUNT = 0.9999  # for each second
TASK = Inspection()
POINTS = np.array(TASK.surface())

_FUEL_MPS, _PER_ORBIT = 10.0, 0.05
_EPISODES, _ORBITS, _STARTS_PER_ORBIT = 128, 5, 12  # an orbit's table costs more than an episode, so it is reused
_TICKS = math.ceil((_ORBITS + 1.1) * 6430 / 5)  # the longest period among the cases
_FIRST_SPREAD = -0.6


def scene_of(case: Case, orbits: float) -> tuple[Scene, Ints]:
    """And its first record."""
    sun, rules = fixed_sun(case.sun_longitude_rad), rules_of(TASK)
    orbit, axes = kepler_orbit(case.elements, sun, orbits + 1.05), episode.axes_from_sun(case.elements, sun)
    scene = Scene(orbit, rules, POINTS, episode.regions_of(POINTS), axes, int(orbits * orbit.period_s / orbit.tick_s))
    return scene, first_record(orbit, rules, POINTS)


def first_state(start: Floats, record: Ints) -> Floats:
    return np.array([*start, 0, _FUEL_MPS, TASK.needed(int((record == UNSEEN).sum()))])


@kernel
def rewarded(
    scene: Scene, state: Floats, record: Ints, dv: Vector, drift: int, fuel_weight: float
) -> tuple[int, float, float]:
    """Make a step. Returns how it ended, the published reward and the seconds that it took."""
    tick, missing = state[TICK], state[MISSING]
    outcome = episode.advance(scene, state, record, dv, drift)
    took_s, prize = (state[TICK] - tick) * scene.orbit.tick_s, int(outcome == COMPLETE) - int(outcome == FAILED)
    price = fuel_weight * norm(dv) + _PER_ORBIT * took_s / scene.orbit.period_s
    return outcome, (missing - state[MISSING]) / len(record) - price + prize, took_s


@kernel
def _own_scene(like: Scene, skies: Floats, numbers: Floats, k: int) -> Scene:
    """A row of `numbers` holds the three axes, and then the orbit's own three."""
    e, rate, period_s = vector(numbers[k, 3], 0)
    orbit = Orbit(skies[k], e, rate, like.orbit.tick_s, period_s, like.orbit.solid)
    return Scene(orbit, like.rules, like.points, like.regions, numbers[k], int(_ORBITS * period_s / orbit.tick_s))


@kernel
def _observe_all(like: Scene, skies: Floats, numbers: Floats, states: Floats, records: Ints) -> Singles:
    rows = np.empty((len(states), INPUTS), np.float32)
    for k in range(len(states)):
        episode.observe(_own_scene(like, skies, numbers, k), states[k], records[k], rows[k])
    return rows


@kernel
def _step_all(
    like: Scene,
    skies: Floats,
    numbers: Floats,
    states: Floats,
    records: Ints,
    actions: Floats,
    aims: tuple[Rules, float],
) -> Floats:
    results = np.empty((len(states), 3))
    for k in range(len(states)):
        scene = _own_scene(like, skies, numbers, k)
        dv, drift = episode.action_of(scene, aims[0], states[k], actions[k])
        results[k, 0], results[k, 1], results[k, 2] = rewarded(scene, states[k], records[k], dv, drift, aims[1])
    return results


class InspectionLesson:
    form, inputs, outputs, measure = FORM, INPUTS, 2 * OUTPUTS, "share completed"

    def __init__(self, fuel_weight: float) -> None:
        self._aims = rules_of(TASK, margin_m=TASK.margin_m), float(fuel_weight)
        self._skies, self._numbers = np.zeros((_EPISODES, _TICKS, 6)), np.zeros((_EPISODES, 4, 3))
        self._states, self._ends = np.zeros((_EPISODES, STATE)), list[bool]()
        self._records, self._first_records = np.zeros((2, _EPISODES, len(POINTS)), np.int64)

    def _restart(self, k: int, *, anew: bool) -> None:
        if anew:
            self._like, self._first_records[k] = scene_of(draw_case(self._random), _ORBITS)
            orbit = self._like.orbit
            self._skies[k, : len(orbit.sky)] = orbit.sky
            self._numbers[k] = [*self._like.axes, [orbit.e, orbit.rate, orbit.period_s]]
        self._records[k] = self._first_records[k]
        self._states[k] = first_state(draw_start(self._random), self._records[k])

    def start(self, random: np.random.Generator) -> None:
        self._random = random
        for k in range(_EPISODES):
            self._restart(k, anew=True)

    def observe(self) -> tuple[Singles, Singles]:
        rows = _observe_all(self._like, self._skies, self._numbers, self._states, self._records)
        return rows, rows[:, :0]

    def sample(self, outputs: Singles, context: Singles) -> Floats:
        noise = self._random.standard_normal((len(outputs), OUTPUTS))
        return np.asarray(outputs[:, :OUTPUTS] + np.exp(_log_spreads(np, outputs)) * noise)

    def step(self, actions: Floats) -> Outcome:
        arrays = self._skies, self._numbers, self._states, self._records
        outcomes, rewards, took_s = _step_all(self._like, *arrays, actions, self._aims).T
        ended, discounts = outcomes != GOING, DISCOUNT**took_s
        self._ends += (outcomes[ended] == COMPLETE).tolist()
        for k in np.flatnonzero(ended).tolist():
            self._restart(k, anew=self._random.random() < 1 / _STARTS_PER_ORBIT)
        return Outcome(discounts * rewards, discounts * ~ended, ended, np.zeros((ended.sum(), INPUTS), np.float32))

    def log_probability(self, xp: Any, outputs: Array, context: Array, actions: Array) -> tuple[Array, Array]:
        logs = _log_spreads(xp, outputs)
        return (-0.5 * ((actions - outputs[:, :OUTPUTS]) * xp.exp(-logs)) ** 2 - logs).sum(axis=1), logs.sum(axis=1)

    def score(self) -> float:
        ends, self._ends = self._ends, []
        return float(np.mean(ends)) if ends else math.nan


def _log_spreads(xp: Any, outputs: Array) -> Array:
    return _FIRST_SPREAD + 1.5 * xp.tanh(outputs[:, OUTPUTS:] / 3)
