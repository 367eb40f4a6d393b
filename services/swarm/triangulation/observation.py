"""What a learned policy sees, and how its outputs become actions of −1, 0 or 1 on each axis."""

import math

import numpy as np

from astro.arrays import Floats, Singles
from astro.attitude import arc
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

SET_INPUTS, SET_OUTPUTS, PUBLISHED_OUTPUTS = 26, 4, 9
IMPULSE_MPS = 0.1
STATION_M = 5000.0
OUTPUT_GAIN = 3.0

_Axes = tuple[Vector, Vector, Vector]


def published_inputs(count: int) -> int:
    return 12 + 15 * (count - 1)


@kernel
def _put_local(row: Floats, first: int, axes: _Axes, a: Vector) -> None:
    put(row, first, (dot(axes[0], a), dot(axes[1], a), dot(axes[2], a)))


@kernel
def outward(agents: Floats, i: int, target: Floats) -> Vector:
    away = subtract(vector(agents[i], 0), vector(target, 0))
    return unit(away) if norm(away) > 0.0 else (1.0, 0.0, 0.0)


@kernel
def _partners(agents: Floats, i: int, target: Floats, axes: _Axes, row: Floats) -> None:
    mean, leaning, nearest, least = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), i, math.inf
    for j in range(len(agents)):
        if j != i:
            other, share = outward(agents, j, target), 1.0 / (len(agents) - 1)
            mean, leaning = (
                combine(1.0, mean, share, other),
                combine(1.0, leaning, 2.0 * share * dot(other, axes[0]), other),
            )
            distance = norm(subtract(vector(agents[j], 0), vector(agents[i], 0)))
            nearest, least = (j, distance) if distance < least else (nearest, least)
    closeness = math.exp(-least / 2000.0)
    _put_local(row, 13, axes, mean)
    _put_local(row, 16, axes, leaning)
    _put_local(
        row,
        19,
        axes,
        scale(2.0 * closeness / (least + 1.0), subtract(vector(agents[nearest], 0), vector(agents[i], 0))),
    )
    _put_local(row, 22, axes, scale(closeness, subtract(vector(agents[nearest], 3), vector(agents[i], 3))))
    row[25] = 2.0 / len(agents)


@kernel
def set_form(agents: Floats, target: Floats, sun: Vector, n: float, rows: Singles, frames: Singles) -> None:
    """For any number of agents, in axes of each one's own, which go into `frames` [agent, axis, 3]."""
    for i in range(len(agents)):
        away, first, row = subtract(vector(agents[i], 0), vector(target, 0)), outward(agents, i, target), rows[i]
        third, phase = arc(first, sun)
        axes, distance = (first, cross(third, first), third), max(norm(away), 1.0)
        inertial = combine(1.0, subtract(vector(agents[i], 3), vector(target, 3)), n, cross((0.0, 0.0, 1.0), away))
        row[0], row[1] = math.log(distance / STATION_M), math.tanh((distance - STATION_M) / 1000.0)
        row[2], row[3] = math.cos(phase), math.sin(phase)
        _put_local(row, 4, axes, scale(0.25, inertial))
        _put_local(row, 7, axes, scale(1.0 / (norm(inertial) + 0.5), inertial))
        _put_local(row, 10, axes, (1.0, 0.0, 0.0))
        _partners(agents, i, target, axes, row)
        for axis in range(3):
            put(frames[i, axis], 0, axes[axis])


@kernel
def published_form(agents: Floats, target: Floats, sun: Vector, rows: Singles) -> None:
    """Free of noise, with the partners in turn from each agent on."""
    for i in range(len(agents)):
        put(rows[i], 9, sun)
        for turn in range(len(agents)):
            j, first = (i + turn) % len(agents), 15 * turn - 3 if turn else 0
            put(rows[i], first, scale(1 / 20e3, vector(agents[j], 0)))
            put(rows[i], first + 3, scale(0.5, vector(agents[j], 3)))
            if turn:
                put(rows[i], first + 6, scale(1 / 20e3, subtract(vector(agents[j], 0), vector(agents[i], 0))))
                put(rows[i], first + 9, scale(0.5, subtract(vector(agents[j], 3), vector(agents[i], 3))))
            put(rows[i], first + (12 if turn else 6), scale(-1.0, outward(agents, j, target)))


@kernel
def sampled(outputs: Singles, frames: Singles, draws: Floats) -> Floats:
    """Actions [agent, axis] from uniform draws. The likeliest would keep agents that start together so for good."""
    actions = np.empty(draws.shape)
    for i in range(len(outputs)):
        for axis in range(3):
            if outputs.shape[1] == SET_OUTPUTS:
                push = outputs[i, 0] * frames[i, 0, axis] + outputs[i, 1] * frames[i, 1, axis]
                push = OUTPUT_GAIN * (push + outputs[i, 2] * frames[i, 2, axis])
                back, idle, on = -push, OUTPUT_GAIN * outputs[i, 3], push
            else:
                back, idle, on = outputs[i, 3 * axis], outputs[i, 3 * axis + 1], outputs[i, 3 * axis + 2]
            top = max(back, max(idle, on))
            back, idle, on = math.exp(back - top), math.exp(idle - top), math.exp(on - top)
            draw = draws[i, axis] * (back + idle + on)
            actions[i, axis] = -1.0 if draw < back else 0.0 if draw < back + idle else 1.0
    return actions
