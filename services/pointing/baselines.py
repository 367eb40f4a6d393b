"""The published policies. Each picks the next leg when the last has ended, and none keeps a floor."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import norm
from bus.budget import Budget
from services.pointing.benchmark import FULL, errors, leg
from services.pointing.model import NO_LOG, SUN, Model, State
from services.pointing.moves import NEVER_S, STATE_COLUMNS, put_state, state_in

_DISCOUNT, _DECAY_PER_S = 0.75, 1.7783e-4
_LOW, _EMPTY = 0.2 * FULL, 0.01 * FULL


@kernel
def _urgency(battery: float) -> float:
    return (1.0 - max(battery / FULL, 0.0)) ** 2


@kernel
def _tried(model: Model, state: State, action: int, when_empty: float, log: Floats) -> tuple[State, float]:
    """Where a leg leads, and its reward."""
    after, _ = leg(model, state, action, NEVER_S, -math.inf, log)
    weight = _urgency(state.battery) if action == SUN else 1.0 - _urgency(state.battery)
    reward = weight * math.exp(-_DECAY_PER_S * (after.t - state.t))
    return after, when_empty if action != SUN and state.battery <= _EMPTY else reward


@kernel
def _searched(model: Model, state: State, action: int, is_open: Floats, depth: int, log: Floats) -> float:
    """Forward search's value of one action. The recursion is unrolled, since a kernel cannot call itself."""
    states, actions = np.empty((depth + 1, STATE_COLUMNS)), np.empty(depth + 1, np.int64)
    rewards, best = np.zeros(depth + 1), np.zeros(depth + 1)
    put_state(states, 0, state)
    level, actions[0] = 0, action
    while True:
        after, value = _tried(model, state_in(states, level), actions[level], 0.0, log)
        if actions[level] != SUN and level + 1 < depth:
            rewards[level], is_open[actions[level]] = value, 0.0
            level += 1
            put_state(states, level, after)
            actions[level], best[level] = SUN, 0.0
            continue
        while level > 0:
            best[level] = max(best[level], value)
            actions[level] += 1
            while actions[level] < len(is_open) and not is_open[actions[level]]:
                actions[level] += 1
            if actions[level] < len(is_open):
                break
            value = rewards[level - 1] + _DISCOUNT * (1.0 - _urgency(states[level, 8])) * best[level]
            level -= 1
            is_open[actions[level]] = 1.0
        if level == 0:
            return float(value)


def legs(model: Model, state: State, policy: str, depth: int, seed: int, budget: Budget) -> Iterator[int]:
    is_open, values, random = np.sign(model.priorities), np.zeros(len(model.priorities)), np.random.default_rng(seed)
    while (deputies := np.flatnonzero(is_open).tolist()) and state.t < model.references.shape[1] - 2:
        scores = {}
        for action in [SUN, *deputies]:
            budget.check()
            if policy == "forward_search":
                scores[action] = _searched(model, state, action, is_open, depth, NO_LOG)
            elif policy == "look_ahead":
                urgency, reward = _urgency(state.battery), _tried(model, state, action, -1.0, NO_LOG)[1]
                scores[action] = reward + _DISCOUNT * (urgency * values[SUN] + (1 - urgency) * values[action])
            elif action == SUN:
                scores[action] = math.inf if state.battery <= _LOW else -math.inf
            else:
                p, slip = errors(model, state, action)
                score = {"greedy_angle": p[3], "greedy_rate": -norm(slip), "random": random.random()}[policy]
                scores[action] = -1e9 if math.isnan(slip[0]) else score
        values[list(scores)] = list(scores.values())
        action = max(scores, key=scores.__getitem__)
        yield action
        state, is_open[action] = leg(model, state, action, NEVER_S, -math.inf, NO_LOG)[0], 0.0
