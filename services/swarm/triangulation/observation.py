"""What a learned policy sees, and how its outputs become actions of −1, 0 or 1 on each axis.

The order and scales of the inputs are part of what a policy has learnt. To change one, train them again.
"""

import math

import numpy as np

from astro.arrays import Floats, Singles
from astro.attitude import shortest_rotation
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

SET_INPUTS = 26
SET_OUTPUTS = 4  # a thrust direction in the agent's local axes, and the logit of no thrust
PUBLISHED_OUTPUTS = 9  # three logits for each axis
OUTPUT_GAIN = 3.0
IMPULSE_MPS = 0.1
STATION_M = 5000.0  # the range to keep from the target

_PUBLISHED_AGENT_INPUTS = 12
_PUBLISHED_PARTNER_INPUTS = 15
_PUBLISHED_PER_M = 1 / 20e3
_PUBLISHED_PER_MPS = 0.5
_Axes = tuple[Vector, Vector, Vector]


def published_inputs(agent_count: int) -> int:
    return _PUBLISHED_AGENT_INPUTS + _PUBLISHED_PARTNER_INPUTS * (agent_count - 1)


@kernel
def _put_local(row: Floats, first: int, axes: _Axes, rtn: Vector) -> None:
    put(row, first, (dot(axes[0], rtn), dot(axes[1], rtn), dot(axes[2], rtn)))


@kernel
def outward(agents: Floats, i: int, target: Floats) -> Vector:
    """The direction from the target to an agent."""
    offset = subtract(vector(agents[i], 0), vector(target, 0))
    return unit(offset) if norm(offset) > 0.0 else (1.0, 0.0, 0.0)


@kernel
def _observe_partners(agents: Floats, i: int, target: Floats, axes: _Axes, row: Floats) -> None:
    """Write the inputs on an agent's partners.

    They are the partners' mean direction from the target, the same weighted by alignment with the agent's, and the
    nearest partner's relative state.
    """
    mean_direction = 0.0, 0.0, 0.0
    aligned_direction = 0.0, 0.0, 0.0
    nearest = i
    nearest_m = math.inf
    share = 1.0 / (len(agents) - 1)
    for j in range(len(agents)):
        if j != i:
            direction = outward(agents, j, target)
            mean_direction = combine(1.0, mean_direction, share, direction)
            aligned_direction = combine(1.0, aligned_direction, 2.0 * share * dot(direction, axes[0]), direction)
            distance_m = norm(subtract(vector(agents[j], 0), vector(agents[i], 0)))
            if distance_m < nearest_m:
                nearest = j
                nearest_m = distance_m
    closeness = math.exp(-nearest_m / 2000.0)
    nearest_position = subtract(vector(agents[nearest], 0), vector(agents[i], 0))
    nearest_velocity = subtract(vector(agents[nearest], 3), vector(agents[i], 3))
    _put_local(row, 13, axes, mean_direction)
    _put_local(row, 16, axes, aligned_direction)
    _put_local(row, 19, axes, scale(2.0 * closeness / (nearest_m + 1.0), nearest_position))
    _put_local(row, 22, axes, scale(closeness, nearest_velocity))
    row[25] = 2.0 / len(agents)


@kernel
def set_form(agents: Floats, target: Floats, sun: Vector, mean_motion: float, rows: Singles, frames: Singles) -> None:
    """Write the observations for a policy that takes any number of agents, each in its local axes.

    The axes go into `frames` [agent, axis, 3]. They point away from the target, toward the Sun's side, and normal to
    both.
    """
    for i in range(len(agents)):
        row = rows[i]
        direction = outward(agents, i, target)
        normal, sun_angle = shortest_rotation(direction, sun)
        axes = direction, cross(normal, direction), normal
        offset = subtract(vector(agents[i], 0), vector(target, 0))
        range_m = max(norm(offset), 1.0)
        velocity = subtract(vector(agents[i], 3), vector(target, 3))
        inertial_velocity = combine(1.0, velocity, mean_motion, cross((0.0, 0.0, 1.0), offset))
        row[0] = math.log(range_m / STATION_M)
        row[1] = math.tanh((range_m - STATION_M) / 1000.0)
        row[2] = math.cos(sun_angle)
        row[3] = math.sin(sun_angle)
        _put_local(row, 4, axes, scale(0.25, inertial_velocity))
        _put_local(row, 7, axes, scale(1.0 / (norm(inertial_velocity) + 0.5), inertial_velocity))
        _put_local(row, 10, axes, (1.0, 0.0, 0.0))
        _observe_partners(agents, i, target, axes, row)
        for axis in range(3):
            put(frames[i, axis], 0, axes[axis])


@kernel
def published_form(agents: Floats, target: Floats, sun: Vector, rows: Singles) -> None:
    """Write the published observations, free of noise. Each agent's partners follow it in cyclic order."""
    for i in range(len(agents)):
        row = rows[i]
        put(row, 0, scale(_PUBLISHED_PER_M, vector(agents[i], 0)))
        put(row, 3, scale(_PUBLISHED_PER_MPS, vector(agents[i], 3)))
        put(row, 6, scale(-1.0, outward(agents, i, target)))
        put(row, 9, sun)
        for partner in range(len(agents) - 1):
            j = (i + 1 + partner) % len(agents)
            first = _PUBLISHED_AGENT_INPUTS + _PUBLISHED_PARTNER_INPUTS * partner
            put(row, first, scale(_PUBLISHED_PER_M, vector(agents[j], 0)))
            put(row, first + 3, scale(_PUBLISHED_PER_MPS, vector(agents[j], 3)))
            put(row, first + 6, scale(_PUBLISHED_PER_M, subtract(vector(agents[j], 0), vector(agents[i], 0))))
            put(row, first + 9, scale(_PUBLISHED_PER_MPS, subtract(vector(agents[j], 3), vector(agents[i], 3))))
            put(row, first + 12, scale(-1.0, outward(agents, j, target)))


@kernel
def sample_actions(outputs: Singles, frames: Singles, draws: Floats) -> Floats:
    """Sample actions [agent, axis] from the policy's outputs, with uniform draws.

    Taking the likeliest action would never separate agents that start together.
    """
    actions = np.empty(draws.shape)
    for i in range(len(outputs)):
        for axis in range(3):
            # The logits of thrusting back, not at all and forward; and then their softmax weights.
            if outputs.shape[1] == SET_OUTPUTS:
                thrust = outputs[i, 0] * frames[i, 0, axis] + outputs[i, 1] * frames[i, 1, axis]
                forward = OUTPUT_GAIN * (thrust + outputs[i, 2] * frames[i, 2, axis])
                back = -forward
                idle = OUTPUT_GAIN * outputs[i, 3]
            else:
                back, idle, forward = outputs[i, 3 * axis], outputs[i, 3 * axis + 1], outputs[i, 3 * axis + 2]
            largest = max(back, max(idle, forward))
            back, idle, forward = math.exp(back - largest), math.exp(idle - largest), math.exp(forward - largest)
            draw = draws[i, axis] * (back + idle + forward)
            if draw < back:
                actions[i, axis] = -1.0
            elif draw < back + idle:
                actions[i, axis] = 0.0
            else:
                actions[i, axis] = 1.0
    return actions
