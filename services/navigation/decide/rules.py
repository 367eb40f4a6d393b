"""The benchmark's policies that look only at sigma and at whether there has been a burn."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and most flights never decide

from astro.arrays import Floats
from astro.compiled import kernel
from services.navigation.decide.benchmark import (
    ARRIVAL_REWARD,
    BURN,
    DISCOUNT,
    GROWTH,
    MOST_ACTIONS,
    SHRINKAGE,
    STEP_REWARD,
    TRACK,
    WAIT,
    Setting,
    State,
    arrived,
    dv99,
    flown,
    step,
)

_LOG_SIGMAS = np.linspace(math.log(1e-4), math.log(1e4), 8001)


class Rule(NamedTuple):
    """With a table of action values [burnt yet, action, log sigma], the best action; else a burn below a sigma."""

    values: Floats
    burn_below: float = 0.0


TRANSFER = Rule(np.empty((0, 0, 0)), math.inf)
TRACK_TRANSFER = Rule(np.empty((0, 0, 0)), 2 - 1e-9)  # two nominal tracks give exactly 2, and a third follows


@kernel
def action_value(rule: Rule, burnt: int, action: int, sigma: float) -> float:
    place = (math.log(max(sigma, 1e-300)) - _LOG_SIGMAS[0]) / (_LOG_SIGMAS[1] - _LOG_SIGMAS[0])
    place = min(max(place, 0.0), len(_LOG_SIGMAS) - 1.000001)
    row, share = rule.values[burnt, action], place - int(place)
    return float((1.0 - share) * row[int(place)] + share * row[int(place) + 1])


@kernel
def choose(rule: Rule, burnt: int, sigma: float) -> int:
    if len(rule.values) == 0:
        return BURN if sigma < rule.burn_below else TRACK
    best = BURN
    for action in (TRACK, WAIT):
        if action_value(rule, burnt, action, sigma) > action_value(rule, burnt, best, sigma):
            best = action
    return best


@kernel
def episode(rule: Rule, state: State, actions: int, setting: Setting, random: np.random.Generator) -> float:
    score, weight, burnt = 0.0, 1.0, 0
    for _ in range(actions):
        action = choose(rule, burnt, state[2])
        state, reward, done = step(state, action, setting, random)
        score, weight, burnt = score + weight * reward, weight * DISCOUNT, 1 if action == BURN else burnt
        if done:
            break
    return score


@kernel
def episodes(rule: Rule, state: State, count: int, setting: Setting, random: np.random.Generator) -> Floats:
    scores = np.empty(count)
    for number in range(count):
        scores[number] = episode(rule, state, MOST_ACTIONS, setting, random)
    return scores


def _largest_error(a: float, e: float, sign: float, setting: Setting) -> float:
    """The largest estimation error of one sign with which a burn still arrives."""

    def arrives(error: float) -> bool:
        return arrived(*flown(a, e, a + sign * error, setting.target), setting)

    high = next((2.0**power for power in range(-30, 20) if not arrives(2.0**power)), 2.0**20)
    low = high / 2
    for _ in range(40):
        low, high = (middle, high) if arrives(middle := (low + high) / 2) else (low, middle)
    return low


@kernel
def _burn_costs(a: float, e: float, target: float) -> Floats:
    costs = np.empty(len(_LOG_SIGMAS))
    for k in range(len(costs)):
        costs[k] = dv99((a, e, math.exp(_LOG_SIGMAS[k])), target)
    return costs


def optimal_rule(a: float, e: float, setting: Setting) -> Rule:
    """By backward induction. Every burn after the first is priced from the target orbit, so its values err high."""
    sigmas, chances, rewards = np.exp(_LOG_SIGMAS), [], []
    for orbit in ((a, e), (setting.target, 0.0)):
        above, below = (_largest_error(*orbit, sign, setting) for sign in (1.0, -1.0))
        chances.append(scipy.special.ndtr(above / sigmas) - scipy.special.ndtr(-below / sigmas))
        rewards.append(STEP_REWARD - _burn_costs(*orbit, setting.target) + ARRIVAL_REWARD * chances[-1])
    values = np.zeros((2, 3, len(sigmas)))
    for _ in range(MOST_ACTIONS):
        best = DISCOUNT * values.max(axis=1)
        tracked, grown, shrunk = (
            np.array([np.interp(_LOG_SIGMAS + math.log(factor), _LOG_SIGMAS, row) for row in best])
            for factor in (setting.gain, GROWTH, SHRINKAGE)
        )
        values[:, TRACK], values[:, WAIT] = setting.track_reward + tracked, STEP_REWARD + (grown + shrunk) / 2
        values[:, BURN] = np.array(rewards) + (1 - np.array(chances)) * grown[1]
    return Rule(values)
