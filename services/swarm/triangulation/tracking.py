"""From bearings to the target: the fix of one step, and an iterated Kalman filter of its motion."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

BLIND_RAD = 0.1  # a bearing this noisy is left out of the track
A_PRIORI_SIGMAS = np.repeat([10.0, 1.0], 3)  # m and m/s
# The columns of a bearing, after its direction: its sigma, and that of the agent's position.
SIGMA, POSITION_SIGMA, BEARING_COLUMNS = range(3, 6)

_PROCESS_NOISE_MPS = 0.001  # in each step
_ITERATIONS = 2
_Matrix = tuple[Vector, Vector, Vector]
_ZERO = 0.0, 0.0, 0.0


@kernel
def _add_projector(total: _Matrix, weight: float, v: Vector) -> _Matrix:
    """Add weight × (I − v vᵀ)."""
    return (
        combine(1.0, total[0], weight, combine(1.0, (1.0, 0.0, 0.0), -v[0], v)),
        combine(1.0, total[1], weight, combine(1.0, (0.0, 1.0, 0.0), -v[1], v)),
        combine(1.0, total[2], weight, combine(1.0, (0.0, 0.0, 1.0), -v[2], v)),
    )


@kernel
def _multiply(matrix: _Matrix, v: Vector) -> Vector:
    return dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v)


@kernel
def _inverse_transpose(matrix: _Matrix) -> _Matrix:
    x, y, z = matrix
    factor = 1.0 / dot(x, cross(y, z))
    return scale(factor, cross(y, z)), scale(factor, cross(z, x)), scale(factor, cross(x, y))


@kernel
def _upper_left(matrix: Floats) -> _Matrix:
    return vector(matrix[0], 0), vector(matrix[1], 0), vector(matrix[2], 0)


@kernel
def triangulate(agents: Floats, bearings: Floats) -> Vector:
    """The point nearest to all lines of sight, by least squares with equal weights."""
    centre = _ZERO
    for i in range(len(agents)):
        centre = combine(1.0, centre, 1.0 / len(agents), vector(agents[i], 0))
    normal_matrix = (1e-12, 0.0, 0.0), (0.0, 1e-12, 0.0), (0.0, 0.0, 1e-12)  # so that parallel lines are not singular
    right_side = _ZERO
    for i in range(len(agents)):
        direction = vector(bearings[i], 0)
        offset = subtract(vector(agents[i], 0), centre)
        normal_matrix = _add_projector(normal_matrix, 1.0, direction)
        right_side = combine(1.0, right_side, 1.0, combine(1.0, offset, -dot(offset, direction), direction))
    return combine(1.0, centre, 1.0, _multiply(_inverse_transpose(normal_matrix), right_side))


@kernel
def _transform_covariance(matrix: Floats, covariance: Floats, scratch: Floats) -> None:
    """covariance ← matrix × covariance × matrixᵀ."""
    for i in range(6):
        for j in range(6):
            total = 0.0
            for k in range(6):
                total += matrix[i, k] * covariance[j, k]
            scratch[i, j] = total
    for i in range(6):
        for j in range(i + 1):
            total = 0.0
            for k in range(6):
                total += scratch[i, k] * matrix[j, k]
            covariance[i, j] = covariance[j, i] = total


@kernel
def predict(state: Floats, covariance: Floats, transition: Floats, scratch: Floats) -> None:
    """The time update, in place. `scratch` is [3, 6, 6]."""
    position, velocity = vector(state, 0), vector(state, 3)
    _transform_covariance(transition, covariance, scratch[0])
    for i in range(6):
        state[i] = dot(vector(transition[i], 0), position) + dot(vector(transition[i], 3), velocity)
        for j in range(6):
            covariance[i, j] += _PROCESS_NOISE_MPS**2 * dot(vector(transition[i], 3), vector(transition[j], 3))


@kernel
def _information(agents: Floats, bearings: Floats, estimate: Vector, predicted: Vector) -> tuple[_Matrix, Vector]:
    """The bearings' information on the position, Hᵀ R⁻¹ H, and Hᵀ R⁻¹ times their residuals from the prediction.

    Both are linearised about `estimate`.
    """
    information = _ZERO, _ZERO, _ZERO
    weighted_residual = _ZERO
    for i in range(len(agents)):
        sight = subtract(estimate, vector(agents[i], 0))
        if bearings[i, SIGMA] < BLIND_RAD and norm(sight) > 0.0:
            range_m = max(norm(sight), 1.0)
            expected = unit(sight)
            measured = vector(bearings[i], 0)
            weight = 1.0 / ((bearings[i, SIGMA] * range_m) ** 2 + bearings[i, POSITION_SIGMA] ** 2 + 1e-8)
            residual_rad = combine(1.0, measured, -dot(measured, expected), expected)
            information = _add_projector(information, weight, expected)
            weighted_residual = combine(1.0, weighted_residual, weight * range_m, residual_rad)
    return information, combine(1.0, weighted_residual, 1.0, _multiply(information, subtract(estimate, predicted)))


@kernel
def update(state: Floats, covariance: Floats, agents: Floats, bearings: Floats, scratch: Floats) -> None:
    """The measurement update, in place. `scratch` is [3, 6, 6].

    With the bearings' information W on the position, only the 3×3 matrix I + W P is inverted, however many they are.
    """
    gains = scratch[1]  # three columns G that multiply the weighted residual; and then G W, which is K H
    joseph = scratch[2]  # I − K H
    predicted = vector(state, 0)
    position_covariance = _upper_left(covariance)
    estimate = predicted
    for _ in range(_ITERATIONS):
        information, weighted_residual = _information(agents, bearings, estimate, predicted)
        identity_plus_wp = (
            combine(1.0, _multiply(position_covariance, information[0]), 1.0, (1.0, 0.0, 0.0)),
            combine(1.0, _multiply(position_covariance, information[1]), 1.0, (0.0, 1.0, 0.0)),
            combine(1.0, _multiply(position_covariance, information[2]), 1.0, (0.0, 0.0, 1.0)),
        )
        inverse = _inverse_transpose(identity_plus_wp)
        for i in range(6):
            put(gains[i], 0, _multiply(inverse, vector(covariance[i], 0)))
        estimate = combine(1.0, predicted, 1.0, _multiply(_upper_left(gains), weighted_residual))
    for i in range(6):
        state[i] += dot(vector(gains[i], 0), weighted_residual)
        put(gains[i], 3, _multiply(information, vector(gains[i], 0)))
        put(joseph[i], 0, scale(-1.0, vector(gains[i], 3)))
        put(joseph[i], 3, _ZERO)
        joseph[i, i] += 1.0
    _transform_covariance(joseph, covariance, scratch[0])
    for i in range(6):  # plus K R Kᵀ, which is G W Gᵀ
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] + dot(vector(gains[i], 3), vector(gains[j], 0))
