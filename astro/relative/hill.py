"""Linear motion about a circular orbit (Hill; Clohessy and Wiltshire), in its rotating RTN frame."""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, put, vector


@kernel
def propagate_hill(r: Vector, v: Vector, n: float, t: float, sin: float, cos: float) -> tuple[Vector, Vector]:
    """The position and velocity after `t` seconds.

    The sine and cosine of n t are passed in, since callers reuse them.
    """
    x = (4.0 - 3.0 * cos) * r[0] + (sin * v[0] + 2.0 * (1.0 - cos) * v[1]) / n
    y = 6.0 * (sin - n * t) * r[0] + r[1] + (2.0 * (cos - 1.0) * v[0] + (4.0 * sin - 3.0 * n * t) * v[1]) / n
    vx = 3.0 * n * sin * r[0] + cos * v[0] + 2.0 * sin * v[1]
    vy = 6.0 * n * (cos - 1.0) * r[0] - 2.0 * sin * v[0] + (4.0 * cos - 3.0) * v[1]
    return (x, y, cos * r[2] + sin * v[2] / n), (vx, vy, cos * v[2] - n * sin * r[2])


@kernel
def hill_transition(n: float, t: float) -> Floats:
    columns = np.zeros((6, 6))
    for k in range(6):
        columns[k, k] = 1.0
        column = columns[k]
        r, v = propagate_hill(vector(column, 0), vector(column, 3), n, t, math.sin(n * t), math.cos(n * t))
        put(column, 0, r)
        put(column, 3, v)
    return columns.T.copy()


@kernel
def departure_velocity(start: Vector, end: Vector, n: float, t: float) -> Vector:
    """The velocity at `start` that reaches `end` after `t` seconds."""
    sin, cos = math.sin(n * t), math.cos(n * t)
    x, y, z = propagate_hill(start, (0.0, 0.0, 0.0), n, t, sin, cos)[0]
    # In the plane, the velocity moves the end by [[a, b], [−b, d]] / n.
    a = sin
    b = 2.0 * (1.0 - cos)
    d = 4.0 * sin - 3.0 * n * t
    miss_x = end[0] - x
    miss_y = end[1] - y
    scale = n / (a * d + b * b)
    return scale * (d * miss_x - b * miss_y), scale * (b * miss_x + a * miss_y), n * (end[2] - z) / sin
