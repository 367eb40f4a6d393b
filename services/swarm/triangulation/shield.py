"""Replaces an action after which an agent could no longer keep clear of the target or of another agent."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, dot, norm, put, subtract, vector
from services.swarm.triangulation.observation import IMPULSE_MPS

# A kilometre and a hundred metres, with room for the error of the estimates and for the orbit's dynamics.
_TARGET_DISTANCE_M = 1300.0
_PARTNER_DISTANCE_M = 150.0
_THRUST_SHARE = 0.5  # the share of one axis's thrust that an escape is assumed to have
_CHANGE_PENALTY_M = 1e-3  # so small that it only chooses among actions that are equally safe


@kernel
def _margin_m(position: Vector, velocity: Vector, min_distance_m: float, step_s: float) -> float:
    """By how much a pair can still clear the least distance, if it coasts for a step and then brakes or dodges."""
    next_position = combine(1.0, position, step_s, velocity)
    if norm(position) < min_distance_m:  # too near already, so all that counts is to part
        return min(norm(combine(1.0, next_position, 2.0 * step_s, velocity)) - min_distance_m, 1.0)
    closest_s = -dot(position, velocity) / max(dot(velocity, velocity), 1e-12)
    miss_m = norm(combine(1.0, position, max(closest_s, 0.0), velocity))
    if closest_s <= step_s:
        return miss_m - min_distance_m
    acceleration = _THRUST_SHARE * IMPULSE_MPS / step_s
    range_rate = dot(next_position, velocity) / norm(next_position)
    braked_m = norm(next_position) - range_rate**2 / (2.0 * acceleration)
    dodging_s = max(closest_s - step_s - min_distance_m / norm(velocity), 0.0)
    dodged_m = miss_m + 0.5 * acceleration * dodging_s**2
    return max(braked_m, dodged_m) - min_distance_m


@kernel
def _least_margin_m(agents: Floats, target: Floats, actions: Floats, i: int, action: Vector, step_s: float) -> float:
    """Agent i's least margin from the target and the other agents, if it takes this action and they take `actions`."""
    r = vector(agents[i], 0)
    v = combine(1.0, vector(agents[i], 3), IMPULSE_MPS, action)
    least_m = math.inf
    if not math.isnan(target[0]):
        least_m = _margin_m(subtract(r, vector(target, 0)), subtract(v, vector(target, 3)), _TARGET_DISTANCE_M, step_s)
    for j in range(len(agents)):
        if j != i:
            position = subtract(r, vector(agents[j], 0))
            velocity = subtract(v, combine(1.0, vector(agents[j], 3), IMPULSE_MPS, vector(actions[j], 0)))
            least_m = min(least_m, _margin_m(position, velocity, _PARTNER_DISTANCE_M, step_s))
    return least_m


@kernel
def shield(agents: Floats, target: Floats, step_s: float, actions: Floats) -> None:
    """Replace each unsafe action in place by the nearest safe one, or else the least unsafe.

    An unknown target is NaN.
    """
    for i in range(len(agents)):
        proposed = vector(actions[i], 0)
        if _least_margin_m(agents, target, actions, i, proposed, step_s) >= 0.0:
            continue
        best = proposed
        best_merit = -math.inf
        for code in range(3**3):
            action = code % 3 - 1.0, code // 3 % 3 - 1.0, code // 9 - 1.0
            margin_m = _least_margin_m(agents, target, actions, i, action, step_s)
            merit = min(margin_m, 0.0) - _CHANGE_PENALTY_M * norm(subtract(action, proposed))
            if merit > best_merit:
                best = action
                best_merit = merit
        put(actions[i], 0, best)
