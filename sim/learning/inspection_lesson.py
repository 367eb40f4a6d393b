"""Inspection as a lesson for the trainer: many episodes at once, discounted by the time that each step takes."""

import math
from typing import Any, NamedTuple

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.vectors import Vector, norm, vector
from messages.swarm.inspection import Inspection
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import (
    ACTIONS,
    COMPLETE,
    FAILED,
    INPUTS,
    MISSING,
    RUNNING,
    STATE_COLUMNS,
    TICK,
    Scene,
)
from services.swarm.inspection.learned.policy import FORM, OUTPUTS
from services.swarm.inspection.model.orbit import TABLE_COLUMNS, USUAL_TICK_S, Orbit, fixed_sun, kepler_orbit
from services.swarm.inspection.model.rules import UNSEEN, Rules, initial_seen_ticks, rules_of
from sim.learning.inspection_cases import Case, draw_case, draw_start
from sim.learning.lessons import Array, Outcome

DISCOUNT = 0.9999  # for each second
TASK = Inspection()
POINTS = np.array(TASK.surface())

_FUEL_MPS = 10.0
_PENALTY_PER_ORBIT = 0.05
_EPISODES = 128
_EPISODE_ORBITS = 5
_EPISODES_PER_CASE = 12  # an orbit's table costs more than an episode, so it is reused
_LONGEST_PERIOD_S = 6430  # among the cases
_TABLE_ROWS = math.ceil((_EPISODE_ORBITS + 1.1) * _LONGEST_PERIOD_S / USUAL_TICK_S)
_INITIAL_LOG_SIGMA = -0.6


class _Episodes(NamedTuple):
    """What differs between the episodes, with a row for each."""

    tables: Floats
    perifocal_axes: Floats
    orbit_constants: Floats  # e, the rate and the period
    states: Floats
    seen_ticks: Ints


def scene_of(case: Case, orbits: float) -> tuple[Scene, Ints]:
    """The scene, and its points' first `seen_ticks`."""
    sun = fixed_sun(case.sun_longitude_rad)
    rules = rules_of(TASK)
    orbit = kepler_orbit(case.elements, sun, orbits + 1.05)  # an observation looks an orbit ahead
    axes = episode.perifocal_axes_in_sun_frame(case.elements, sun)
    scene = Scene(orbit, rules, POINTS, episode.regions_of(POINTS), axes, int(orbits * orbit.period_s / orbit.tick_s))
    return scene, initial_seen_ticks(orbit, rules, POINTS)


def first_state(start: Floats, seen_ticks: Ints) -> Floats:
    return np.array([*start, 0, _FUEL_MPS, TASK.needed(int((seen_ticks == UNSEEN).sum()))])


@kernel
def step_with_reward(
    scene: Scene, state: Floats, seen_ticks: Ints, dv: Vector, drift_ticks: int, fuel_weight: float
) -> tuple[int, float, float]:
    """Make one step. Returns its outcome, the published reward and the seconds that it took."""
    tick_before = state[TICK]
    missing_before = state[MISSING]
    outcome = episode.advance(scene, state, seen_ticks, dv, drift_ticks)
    duration_s = (state[TICK] - tick_before) * scene.orbit.tick_s
    coverage_gain = (missing_before - state[MISSING]) / len(seen_ticks)
    penalty = fuel_weight * norm(dv) + _PENALTY_PER_ORBIT * duration_s / scene.orbit.period_s
    final_reward = int(outcome == COMPLETE) - int(outcome == FAILED)
    return outcome, coverage_gain - penalty + final_reward, duration_s


@kernel
def _scene_of_episode(shared: Scene, episodes: _Episodes, index: int) -> Scene:
    e, rate, period_s = vector(episodes.orbit_constants[index], 0)
    orbit = Orbit(episodes.tables[index], e, rate, shared.orbit.tick_s, period_s, shared.orbit.mesh)
    last_tick = int(_EPISODE_ORBITS * period_s / orbit.tick_s)
    return Scene(orbit, shared.rules, shared.points, shared.regions, episodes.perifocal_axes[index], last_tick)


@kernel
def _observe_all(shared: Scene, episodes: _Episodes) -> Singles:
    rows = np.empty((len(episodes.states), INPUTS), np.float32)
    for index in range(len(rows)):
        scene = _scene_of_episode(shared, episodes, index)
        episode.observe(scene, episodes.states[index], episodes.seen_ticks[index], rows[index])
    return rows


@kernel
def _step_all(shared: Scene, episodes: _Episodes, actions: Floats, planning: Rules, fuel_weight: float) -> Floats:
    """Rows of what `step_with_reward` returns."""
    results = np.empty((len(actions), 3))
    for index in range(len(actions)):
        scene = _scene_of_episode(shared, episodes, index)
        state = episodes.states[index]
        dv, drift_ticks = episode.burn_and_drift(scene, planning, state, actions[index])
        result = step_with_reward(scene, state, episodes.seen_ticks[index], dv, drift_ticks, fuel_weight)
        results[index, 0], results[index, 1], results[index, 2] = result
    return results


def _log_sigmas(xp: Any, outputs: Array) -> Array:
    """The log standard deviations of the actions, bounded so that exploration neither vanishes nor explodes."""
    return _INITIAL_LOG_SIGMA + 1.5 * xp.tanh(outputs[:, ACTIONS:] / 3)


class InspectionLesson:
    form = FORM
    inputs = INPUTS
    outputs = OUTPUTS
    measure = "share completed"

    def __init__(self, fuel_weight: float) -> None:
        self._planning = rules_of(TASK, margin_m=TASK.margin_m)
        self._fuel_weight = float(fuel_weight)
        self._episodes = _Episodes(
            tables=np.zeros((_EPISODES, _TABLE_ROWS, TABLE_COLUMNS)),
            perifocal_axes=np.zeros((_EPISODES, 3, 3)),
            orbit_constants=np.zeros((_EPISODES, 3)),
            states=np.zeros((_EPISODES, STATE_COLUMNS)),
            seen_ticks=np.zeros((_EPISODES, len(POINTS)), np.int64),
        )
        self._initial_seen_ticks = np.zeros_like(self._episodes.seen_ticks)
        self._completions: list[bool] = []

    def _restart(self, index: int, *, new_case: bool) -> None:
        episodes = self._episodes
        if new_case:
            scene, self._initial_seen_ticks[index] = scene_of(draw_case(self._random), _EPISODE_ORBITS)
            self._shared_scene = scene  # any one has what they all share
            orbit = scene.orbit
            episodes.tables[index, : len(orbit.table)] = orbit.table
            episodes.perifocal_axes[index] = scene.perifocal_axes
            episodes.orbit_constants[index] = orbit.e, orbit.rate, orbit.period_s
        episodes.seen_ticks[index] = self._initial_seen_ticks[index]
        episodes.states[index] = first_state(draw_start(self._random), episodes.seen_ticks[index])

    def start(self, random: np.random.Generator) -> None:
        self._random = random
        for index in range(_EPISODES):
            self._restart(index, new_case=True)

    def observe(self) -> tuple[Singles, Singles]:
        rows = _observe_all(self._shared_scene, self._episodes)
        return rows, np.empty((len(rows), 0), np.float32)

    def sample(self, outputs: Singles, context: Singles) -> Floats:
        noise = self._random.standard_normal((len(outputs), ACTIONS))
        return np.asarray(outputs[:, :ACTIONS] + np.exp(_log_sigmas(np, outputs)) * noise)

    def step(self, actions: Floats) -> Outcome:
        results = _step_all(self._shared_scene, self._episodes, actions, self._planning, self._fuel_weight)
        outcomes, rewards, durations_s = results.T
        ended = outcomes != RUNNING
        discounts = DISCOUNT**durations_s
        self._completions += (outcomes[ended] == COMPLETE).tolist()
        for index in np.flatnonzero(ended).tolist():
            self._restart(index, new_case=self._random.random() < 1 / _EPISODES_PER_CASE)
        return Outcome(
            rewards=discounts * rewards,
            discounts=np.where(ended, 0.0, discounts),
            ended=ended,
            final_observations=np.zeros((ended.sum(), INPUTS), np.float32),
        )

    def log_probability(self, xp: Any, outputs: Array, context: Array, actions: Array) -> tuple[Array, Array]:
        """Each action's log probability and its distribution's entropy, both up to a constant."""
        log_sigmas = _log_sigmas(xp, outputs)
        normalised = (actions - outputs[:, :ACTIONS]) * xp.exp(-log_sigmas)
        return (-0.5 * normalised**2 - log_sigmas).sum(axis=1), log_sigmas.sum(axis=1)

    def score(self) -> float:
        share = float(np.mean(self._completions)) if self._completions else math.nan
        self._completions = []
        return share
