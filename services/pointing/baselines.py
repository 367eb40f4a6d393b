"""The published policies. Each picks the next leg when the last has ended, and none respects the battery's floor."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import norm
from bus.budget import Budget
from services.pointing.benchmark import CAPACITY, leg, tracking_errors
from services.pointing.model import NO_LOG, SUN, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, put_state, state_in

_DISCOUNT = 0.75
_REWARD_DECAY_PER_S = 1.7783e-4
_LOW_BATTERY = 0.2 * CAPACITY  # at which a greedy policy charges
_EMPTY_BATTERY = 0.01 * CAPACITY
_UNDEFINED_SCORE = -1e9  # of a target whose attitude is undefined


@kernel
def _urgency(battery: float) -> float:
    """The urgency of charging, from 0 for a full battery to 1 for an empty one."""
    return (1.0 - max(battery / CAPACITY, 0.0)) ** 2


@kernel
def _transition(model: Model, state: State, action: int, reward_when_empty: float, log: Floats) -> tuple[State, float]:
    """Where a leg leads, and its reward."""
    after, _ = leg(model, state, action, NEVER_S, -math.inf, log)
    if action != SUN and state.battery <= _EMPTY_BATTERY:
        return after, reward_when_empty
    weight = _urgency(state.battery) if action == SUN else 1.0 - _urgency(state.battery)
    return after, weight * math.exp(-_REWARD_DECAY_PER_S * (after.t - state.t))


@kernel
def _forward_search_value(model: Model, state: State, action: int, unserved: Floats, depth: int, log: Floats) -> float:
    """The value of one action, by forward search to `depth`. It uses a stack, since a kernel cannot call itself."""
    states = np.empty((depth, STATE_COLUMNS))
    actions = np.empty(depth, np.int64)
    rewards = np.zeros(depth)
    best_values = np.zeros(depth)
    level = 0
    put_state(states, level, state)
    actions[level] = action
    while True:
        after, value = _transition(model, state_in(states, level), actions[level], 0.0, log)
        if actions[level] != SUN and level + 1 < depth:  # descend
            rewards[level] = value
            unserved[actions[level]] = 0.0
            level += 1
            put_state(states, level, after)
            actions[level] = SUN
            best_values[level] = 0.0
            continue
        while level > 0:  # take the next action, and return from each level that has none
            best_values[level] = max(best_values[level], value)
            actions[level] += 1
            while actions[level] < len(unserved) and not unserved[actions[level]]:
                actions[level] += 1
            if actions[level] < len(unserved):
                break
            urgency = _urgency(state_in(states, level).battery)
            value = rewards[level - 1] + _DISCOUNT * (1.0 - urgency) * best_values[level]
            level -= 1
            unserved[actions[level]] = 1.0
        if level == 0:
            return float(value)


def _look_ahead_value(model: Model, state: State, action: int, last_values: Floats) -> float:
    urgency = _urgency(state.battery)
    _, reward = _transition(model, state, action, -1.0, NO_LOG)
    return float(reward + _DISCOUNT * (urgency * last_values[SUN] + (1 - urgency) * last_values[action]))


def _greedy_score(model: Model, state: State, action: int, policy: str, random: np.random.Generator) -> float:
    if action == SUN:
        return math.inf if state.battery <= _LOW_BATTERY else -math.inf
    attitude_error, rate_error = tracking_errors(model, state, action)
    scores = {"greedy_angle": attitude_error[3], "greedy_rate": -norm(rate_error), "random": random.random()}
    return _UNDEFINED_SCORE if math.isnan(rate_error[0]) else scores[policy]


def legs(model: Model, state: State, policy: str, depth: int, seed: int, budget: Budget) -> Iterator[int]:
    """Yield the target of each leg that the policy chooses."""
    unserved = np.sign(model.priorities)
    last_values = np.zeros(len(model.priorities))
    random = np.random.default_rng(seed)
    while unserved.any() and state.t < model.references.shape[1] - 2:
        scores = {}
        for action in [SUN, *np.flatnonzero(unserved).tolist()]:
            budget.check()
            if policy == "forward_search":
                scores[action] = _forward_search_value(model, state, action, unserved, depth, NO_LOG)
            elif policy == "look_ahead":
                scores[action] = _look_ahead_value(model, state, action, last_values)
            else:
                scores[action] = _greedy_score(model, state, action, policy, random)
        last_values[list(scores)] = list(scores.values())
        chosen = max(scores, key=scores.__getitem__)
        yield chosen
        state, _ = leg(model, state, chosen, NEVER_S, -math.inf, NO_LOG)
        unserved[chosen] = 0.0
