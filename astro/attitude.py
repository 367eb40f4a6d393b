"""Quaternions, scalar last, that turn body axes into inertial ones; and the motion of a rigid body."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, unit

Quaternion = tuple[float, float, float, float]


@kernel
def quaternion(array: Floats, first: int) -> Quaternion:
    return array[first], array[first + 1], array[first + 2], array[first + 3]


@kernel
def quaternion_product(p: Quaternion, q: Quaternion) -> Quaternion:
    """The Hamilton product of two quaternions."""
    return (
        p[3] * q[0] + p[0] * q[3] + p[1] * q[2] - p[2] * q[1],
        p[3] * q[1] + p[1] * q[3] + p[2] * q[0] - p[0] * q[2],
        p[3] * q[2] + p[2] * q[3] + p[0] * q[1] - p[1] * q[0],
        p[3] * q[3] - p[0] * q[0] - p[1] * q[1] - p[2] * q[2],
    )


@kernel
def attitude_error(reference: Quaternion, q: Quaternion) -> Quaternion:
    """The shorter rotation from the reference to q, in either one's axes. Its scalar is never negative."""
    p = quaternion_product((-reference[0], -reference[1], -reference[2], reference[3]), q)
    return p if p[3] >= 0.0 else (-p[0], -p[1], -p[2], -p[3])


@kernel
def angle_of(p: Quaternion) -> float:
    return 2.0 * math.atan2(norm(p[:3]), abs(p[3]))


@kernel
def to_inertial(q: Quaternion, a: Vector) -> Vector:
    twice = scale(2.0, cross(q[:3], a))
    return combine(1.0, combine(1.0, a, q[3], twice), 1.0, cross(q[:3], twice))


@kernel
def to_body(q: Quaternion, a: Vector) -> Vector:
    return to_inertial((q[0], q[1], q[2], -q[3]), a)


@kernel
def rotated_to_first_order(q: Quaternion, w: Vector) -> Quaternion:
    """The attitude q after a small rotation w in body axes, to first order."""
    x, y, z, s = quaternion_product(q, (0.5 * w[0], 0.5 * w[1], 0.5 * w[2], 1.0))
    shrink = 1.0 / math.sqrt(x * x + y * y + z * z + s * s)
    return shrink * x, shrink * y, shrink * z, shrink * s


@kernel
def rotated(q: Quaternion, w: Vector) -> Quaternion:
    """The attitude q after a small rotation w in body axes, to third order."""
    return rotated_to_first_order(q, scale(1.0 + dot(w, w) / 12.0, w))


@kernel
def from_axes(x: Vector, y: Vector, z: Vector) -> Quaternion:
    """The quaternion of a body with these axes, by Shepperd's (1978) choice of the largest component."""
    trace = x[0] + y[1] + z[2]
    if trace >= max(x[0], max(y[1], z[2])):
        q = y[2] - z[1], z[0] - x[2], x[1] - y[0], 1.0 + trace
    elif x[0] >= max(y[1], z[2]):
        q = 1.0 + 2.0 * x[0] - trace, x[1] + y[0], x[2] + z[0], y[2] - z[1]
    elif y[1] >= z[2]:
        q = x[1] + y[0], 1.0 + 2.0 * y[1] - trace, y[2] + z[1], z[0] - x[2]
    else:
        q = x[2] + z[0], y[2] + z[1], 1.0 + 2.0 * z[2] - trace, x[1] - y[0]
    return rotated_to_first_order(q, (0.0, 0.0, 0.0))


@kernel
def shortest_rotation(start: Vector, end: Vector) -> tuple[Vector, float]:
    """The axis and angle of the shortest turn between unit vectors. Opposite ones get a fixed axis."""
    axis = cross(start, end)
    angle = math.atan2(norm(axis), dot(start, end))
    if norm(axis) < 1e-12:
        axis = cross(start, (0.0, 0.0, 1.0) if abs(start[2]) < 0.9 else (0.0, 1.0, 0.0))
    return unit(axis), angle


@kernel
def matrix_times(matrix: Floats, a: Vector) -> Vector:
    return (
        matrix[0, 0] * a[0] + matrix[0, 1] * a[1] + matrix[0, 2] * a[2],
        matrix[1, 0] * a[0] + matrix[1, 1] * a[1] + matrix[1, 2] * a[2],
        matrix[2, 0] * a[0] + matrix[2, 1] * a[1] + matrix[2, 2] * a[2],
    )


@kernel
def max_abs(a: Vector) -> float:
    return max(abs(a[0]), max(abs(a[1]), abs(a[2])))


@kernel
def angular_acceleration(inertia: Floats, inverse: Floats, w: Vector, torque: Vector) -> Vector:
    """A rigid body's angular acceleration, from Euler's equations."""
    return matrix_times(inverse, subtract(torque, cross(w, matrix_times(inertia, w))))
