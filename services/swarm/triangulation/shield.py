"""Replaces an action after which an agent could no longer keep clear of the target or of another agent."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, dot, norm, put, subtract, vector
from services.swarm.triangulation.observation import IMPULSE_MPS

# A kilometre and a hundred metres, with room for the error of the estimates and for the orbit's own pull.
_TARGET_M, _PARTNER_M = 1300.0, 150.0
_THRUST_SHARE = 0.5  # of what one axis gives, that an escape counts on


@kernel
def _room_m(apart: Vector, moving: Vector, least_m: float, step_s: float) -> float:
    """By how much the two can still miss the least distance, if they coast for a step and then brake or dodge."""
    later = combine(1.0, apart, step_s, moving)
    if norm(apart) < least_m:  # too near already: part
        return min(norm(combine(1.0, later, 2.0 * step_s, moving)) - least_m, 1.0)
    closest_s = -dot(apart, moving) / max(dot(moving, moving), 1e-12)
    miss_m = norm(combine(1.0, apart, max(closest_s, 0.0), moving))
    if closest_s <= step_s:
        return miss_m - least_m
    push, left_s = _THRUST_SHARE * IMPULSE_MPS / step_s, closest_s - step_s - least_m / norm(moving)
    braked_m = norm(later) - (dot(later, moving) / norm(later)) ** 2 / (2.0 * push)
    return max(braked_m, miss_m + 0.5 * push * max(left_s, 0.0) ** 2) - least_m


@kernel
def _least_room_m(agents: Floats, target: Floats, actions: Floats, i: int, action: Vector, step_s: float) -> float:
    r, v = vector(agents[i], 0), combine(1.0, vector(agents[i], 3), IMPULSE_MPS, action)
    room_m = (
        math.inf
        if math.isnan(target[0])
        else _room_m(subtract(r, vector(target, 0)), subtract(v, vector(target, 3)), _TARGET_M, step_s)
    )
    for j in range(len(agents)):
        if j != i:
            theirs = combine(1.0, vector(agents[j], 3), IMPULSE_MPS, vector(actions[j], 0))
            room_m = min(room_m, _room_m(subtract(r, vector(agents[j], 0)), subtract(v, theirs), _PARTNER_M, step_s))
    return room_m


@kernel
def shield(agents: Floats, target: Floats, step_s: float, actions: Floats) -> None:
    """Each agent in turn takes the nearest safe action, or else the least unsafe. An unknown target is NaN."""
    for i in range(len(agents)):
        wished = best = vector(actions[i], 0)
        if _least_room_m(agents, target, actions, i, wished, step_s) >= 0.0:
            continue
        most = -math.inf
        for code in range(27):
            action = code % 3 - 1.0, code // 3 % 3 - 1.0, code // 9 - 1.0
            merit = min(_least_room_m(agents, target, actions, i, action, step_s), 0.0) - 1e-3 * norm(
                subtract(action, wished)
            )
            best, most = (action, merit) if merit > most else (best, most)
        put(actions[i], 0, best)
