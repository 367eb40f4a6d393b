"""Chikine's track-or-target benchmark, made exact as docs/track-or-target.md says. Its units are km and km/s."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from astro.compiled import kernel

TRACK, WAIT, BURN, ACTIONS = range(4)
DISCOUNT = 0.95
MOST_ACTIONS = 50  # in an episode
STEP_REWARD = -0.1
ARRIVAL_REWARD = 5.0
FAILURE_REWARD = -100.0
SIGMA_GROWTH = 1.1  # after a burn, and after half of all waits
SIGMA_SHRINKAGE = 0.8  # after the other half

_MU = 398600.4418
_ARRIVAL_ECCENTRICITY = 1e-3
_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 500) for i in range(500)])
_DV99_RANK = 6  # ΔV99 is the sixth largest cost of the 500

State = tuple[float, float, float]  # a, e and sigma
SIGMA = 2


class Setting(NamedTuple):
    target: float
    tolerance: float
    gain: float
    track_reward: float


@kernel
def hohmann_impulses(estimate: float, e: float, target: float) -> tuple[float, float]:
    """The two impulses of a Hohmann transfer from the periapsis of the orbit whose semi-major axis is `estimate`."""
    r = estimate * (1.0 - e)
    first = math.sqrt(2.0 * _MU * target / (r * (r + target))) - math.sqrt(_MU * (1.0 + e) / r)
    second = math.sqrt(_MU / target) - math.sqrt(2.0 * _MU * r / (target * (r + target)))
    return first, second


@kernel
def orbit_after_transfer(a: float, e: float, estimate: float, target: float) -> tuple[float, float]:
    """The true a and e after a transfer that was designed for `estimate`. The a is 0 if the orbit is lost."""
    if estimate <= 0.0:
        return 0.0, 0.0
    first, second = hohmann_impulses(estimate, e, target)
    r = a * (1.0 - e)
    v = math.sqrt(_MU * (1.0 + e) / r) + first
    energy_ratio = r * v * v / _MU  # 1 on a circle, and 2 at escape
    if v <= 0.0 or energy_ratio >= 2.0:
        return 0.0, 0.0
    far_r = r * energy_ratio / (2.0 - energy_ratio)
    far_v = r * v / far_r + second
    energy_ratio = far_r * far_v * far_v / _MU
    if far_v <= 0.0 or energy_ratio >= 2.0:
        return 0.0, 0.0
    return far_r / (2.0 - energy_ratio), abs(energy_ratio - 1.0)


@kernel
def has_arrived(a: float, e: float, setting: Setting) -> bool:
    return abs(a - setting.target) < setting.tolerance and e < _ARRIVAL_ECCENTRICITY


@kernel
def _cost(state: State, quantile: int, target: float) -> float:
    a, e, sigma = state
    first, second = hohmann_impulses(max(a + sigma * _QUANTILES[quantile], 1.0), e, target)
    return abs(first) + abs(second)


@kernel
def _dv99_from_ends(state: State, target: float) -> float:
    """ΔV99 for a cost with one minimum over the estimates, whose largest values therefore lie at the two ends."""
    low = 0
    high = len(_QUANTILES) - 1
    low_cost = _cost(state, low, target)
    high_cost = _cost(state, high, target)
    for _ in range(_DV99_RANK - 1):
        if low_cost > high_cost:
            low += 1
            low_cost = _cost(state, low, target)
        else:
            high -= 1
            high_cost = _cost(state, high, target)
    return max(low_cost, high_cost)


@kernel
def dv99(state: State, target: float) -> float:
    a, e, sigma = state
    has_one_minimum = a + 4.0 * sigma < 3.0 * target and e < 0.1  # as it has unless the estimates reach very far
    if has_one_minimum:
        return _dv99_from_ends(state, target)
    largest = np.zeros(_DV99_RANK)  # in falling order
    for quantile in range(len(_QUANTILES)):
        cost = _cost(state, quantile, target)
        for rank in range(_DV99_RANK):
            if cost > largest[rank]:
                largest[rank], cost = cost, largest[rank]
    return float(largest[-1])


@kernel
def step(state: State, action: int, setting: Setting, random: np.random.Generator) -> tuple[State, float, bool]:
    """The next state, the reward, and whether the episode has ended."""
    a, e, sigma = state
    if action == TRACK:
        return (a, e, setting.gain * sigma), setting.track_reward, False
    if action == WAIT:
        factor = SIGMA_GROWTH if random.random() < 0.5 else SIGMA_SHRINKAGE
        return (a, e, sigma * factor), STEP_REWARD, False
    estimate = a + sigma * random.standard_normal()
    a, e = orbit_after_transfer(a, e, estimate, setting.target)
    if a == 0.0:
        return state, FAILURE_REWARD, True
    done = has_arrived(a, e, setting)
    reward = STEP_REWARD - dv99(state, setting.target)
    if done:
        reward += ARRIVAL_REWARD
    return (a, e, SIGMA_GROWTH * sigma), reward, done
