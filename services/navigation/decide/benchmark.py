"""Chikine's track-or-target benchmark, made exact as docs/track-or-target.md says. Its units are km and km/s."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from astro.compiled import kernel

TRACK, WAIT, BURN = range(3)
DISCOUNT, MOST_ACTIONS = 0.95, 50
STEP_REWARD, ARRIVAL_REWARD, FAILURE_REWARD = -0.1, 5.0, -100.0
GROWTH, SHRINKAGE = 1.1, 0.8

_MU = 398600.4418
_ARRIVAL_ECCENTRICITY = 1e-3
_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 500) for i in range(500)])
_DEAREST = 6  # ΔV99 is the sixth largest of the 500

State = tuple[float, float, float]  # a, e and sigma


class Setting(NamedTuple):
    target: float
    tolerance: float
    gain: float
    track_reward: float


@kernel
def impulses(estimate: float, e: float, target: float) -> tuple[float, float]:
    """A Hohmann transfer from the periapsis of the estimated orbit."""
    r = estimate * (1.0 - e)
    first = math.sqrt(2.0 * _MU * target / (r * (r + target))) - math.sqrt(_MU * (1.0 + e) / r)
    return first, math.sqrt(_MU / target) - math.sqrt(2.0 * _MU * r / (target * (r + target)))


@kernel
def flown(a: float, e: float, estimate: float, target: float) -> tuple[float, float]:
    """The orbit after a transfer designed for `estimate`; a semi-major axis of 0 if it fails."""
    if estimate <= 0.0:
        return 0.0, 0.0
    first, second = impulses(estimate, e, target)
    r = a * (1.0 - e)
    v = math.sqrt(_MU * (1.0 + e) / r) + first
    x = r * v * v / _MU
    if v <= 0.0 or x >= 2.0:
        return 0.0, 0.0
    far = r * x / (2.0 - x)
    v = r * v / far + second
    y = far * v * v / _MU
    return (0.0, 0.0) if v <= 0.0 or y >= 2.0 else (far / (2.0 - y), abs(y - 1.0))


@kernel
def arrived(a: float, e: float, setting: Setting) -> bool:
    return abs(a - setting.target) < setting.tolerance and e < _ARRIVAL_ECCENTRICITY


@kernel
def _cost(state: State, rank: int, target: float) -> float:
    first, second = impulses(max(state[0] + state[2] * _QUANTILES[rank], 1.0), state[1], target)
    return abs(first) + abs(second)


@kernel
def dv99(state: State, target: float) -> float:
    """The cost has one valley over the estimates, unless they reach very far, so the dearest lie at the two ends."""
    low, high = 0, len(_QUANTILES) - 1
    if state[0] + 4.0 * state[2] < 3.0 * target and state[1] < 0.1:
        below, above = _cost(state, low, target), _cost(state, high, target)
        for _ in range(_DEAREST - 1):
            low, high = (low + 1, high) if below > above else (low, high - 1)
            below, above = (_cost(state, low, target), above) if below > above else (below, _cost(state, high, target))
        return max(below, above)
    dearest = np.zeros(_DEAREST)
    for rank in range(len(_QUANTILES)):
        cost = _cost(state, rank, target)
        for place in range(_DEAREST):
            dearest[place], cost = max(dearest[place], cost), min(dearest[place], cost)
    return float(dearest[-1])


@kernel
def step(state: State, action: int, setting: Setting, random: np.random.Generator) -> tuple[State, float, bool]:
    """The next state, the reward, and whether the episode has ended."""
    a, e, sigma = state
    if action == TRACK:
        return (a, e, setting.gain * sigma), setting.track_reward, False
    if action == WAIT:
        return (a, e, sigma * (GROWTH if random.random() < 0.5 else SHRINKAGE)), STEP_REWARD, False
    a, e = flown(a, e, a + sigma * random.standard_normal(), setting.target)
    if a == 0.0:
        return state, FAILURE_REWARD, True
    done = arrived(a, e, setting)
    return (a, e, GROWTH * sigma), STEP_REWARD - dv99(state, setting.target) + (ARRIVAL_REWARD if done else 0.0), done
