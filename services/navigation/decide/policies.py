"""The benchmark's policies that look only at sigma and at whether there has been a burn."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and most flights never decide

from astro.arrays import Floats
from astro.compiled import kernel
from services.navigation.decide.benchmark import (
    ACTIONS,
    ARRIVAL_REWARD,
    BURN,
    DISCOUNT,
    MOST_ACTIONS,
    SIGMA_GROWTH,
    SIGMA_SHRINKAGE,
    STEP_REWARD,
    TRACK,
    WAIT,
    Setting,
    State,
    dv99,
    has_arrived,
    orbit_after_transfer,
    step,
)

_LOG_SIGMAS = np.linspace(math.log(1e-4), math.log(1e4), 8001)  # the grid of a table of values
_ERROR_POWERS = range(-30, 21)  # of two: the estimation errors between which the largest that arrives is sought
_BISECTIONS = 40


class Policy(NamedTuple):
    """A policy that takes the best action in `values` [has burnt, action, log sigma].

    If that table is empty, it tracks until sigma is under `burn_below`, and then burns.
    """

    values: Floats
    burn_below: float = 0.0  # a sigma


TRANSFER = Policy(np.empty((0, 0, 0)), math.inf)
TRACK_TRANSFER = Policy(np.empty((0, 0, 0)), 2 - 1e-9)  # two nominal tracks give exactly 2, and a third follows


@kernel
def action_value(policy: Policy, has_burnt: int, action: int, sigma: float) -> float:
    position = (math.log(max(sigma, 1e-300)) - _LOG_SIGMAS[0]) / (_LOG_SIGMAS[1] - _LOG_SIGMAS[0])
    position = min(max(position, 0.0), len(_LOG_SIGMAS) - 1.000001)
    below = int(position)
    share = position - below
    values = policy.values[has_burnt, action]
    return float((1.0 - share) * values[below] + share * values[below + 1])


@kernel
def choose_action(policy: Policy, has_burnt: int, sigma: float) -> int:
    if len(policy.values) == 0:
        return BURN if sigma < policy.burn_below else TRACK
    best = BURN
    for action in (TRACK, WAIT):
        if action_value(policy, has_burnt, action, sigma) > action_value(policy, has_burnt, best, sigma):
            best = action
    return best


@kernel
def episode_score(policy: Policy, state: State, actions: int, setting: Setting, random: np.random.Generator) -> float:
    score = 0.0
    discount = 1.0
    has_burnt = 0
    for _ in range(actions):
        _a, _e, sigma = state
        action = choose_action(policy, has_burnt, sigma)
        state, reward, done = step(state, action, setting, random)
        score += discount * reward
        if done:
            break
        discount *= DISCOUNT
        if action == BURN:
            has_burnt = 1
    return score


@kernel
def episode_scores(policy: Policy, state: State, count: int, setting: Setting, random: np.random.Generator) -> Floats:
    scores = np.empty(count)
    for number in range(count):
        scores[number] = episode_score(policy, state, MOST_ACTIONS, setting, random)
    return scores


def _largest_error(a: float, e: float, sign: float, setting: Setting) -> float:
    """The largest estimation error of one sign with which a burn still arrives."""

    def arrives(error: float) -> bool:
        return has_arrived(*orbit_after_transfer(a, e, a + sign * error, setting.target), setting)

    for power in _ERROR_POWERS:
        high = 2.0**power
        if not arrives(high):
            break
    low = high / 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if arrives(middle):
            low = middle
        else:
            high = middle
    return low


@kernel
def _burn_costs(a: float, e: float, target: float) -> Floats:
    costs = np.empty(len(_LOG_SIGMAS))
    for k in range(len(costs)):
        costs[k] = dv99((a, e, math.exp(_LOG_SIGMAS[k])), target)
    return costs


def _at_scaled_sigma(values: Floats, factor: float) -> Floats:
    return np.array([np.interp(_LOG_SIGMAS + math.log(factor), _LOG_SIGMAS, row) for row in values])


def optimal_policy(a: float, e: float, setting: Setting) -> Policy:
    """Find the optimal policy by backward induction.

    Burns after the first are priced from the target orbit, so its values err high.
    """
    sigmas = np.exp(_LOG_SIGMAS)
    arrival_chances = np.empty((2, len(sigmas)))
    burn_rewards = np.empty((2, len(sigmas)))
    for has_burnt, orbit in enumerate([(a, e), (setting.target, 0.0)]):
        above, below = (_largest_error(*orbit, sign, setting) for sign in (1.0, -1.0))
        chances = scipy.special.ndtr(above / sigmas) - scipy.special.ndtr(-below / sigmas)
        arrival_chances[has_burnt] = chances
        burn_rewards[has_burnt] = STEP_REWARD - _burn_costs(*orbit, setting.target) + ARRIVAL_REWARD * chances
    values = np.zeros((2, ACTIONS, len(sigmas)))
    for _ in range(MOST_ACTIONS):
        future = DISCOUNT * values.max(axis=1)
        grown = _at_scaled_sigma(future, SIGMA_GROWTH)
        shrunk = _at_scaled_sigma(future, SIGMA_SHRINKAGE)
        values[:, TRACK] = setting.track_reward + _at_scaled_sigma(future, setting.gain)
        values[:, WAIT] = STEP_REWARD + (grown + shrunk) / 2
        values[:, BURN] = burn_rewards + (1 - arrival_chances) * grown[1]
    return Policy(values)
