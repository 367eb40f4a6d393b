"""From bearings to the target: the fix of one step, and an iterated Kalman filter of its motion."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

BLIND_RAD = 0.1  # a bearing this noisy is left out of the track
FIRST_SIGMAS = np.repeat([10.0, 1.0], 3)
# A sight is a direction, its sigma, and the sigma of the agent's own position.
SIGMA, OWN_SIGMA, SIGHT_COLUMNS = 3, 4, 5

_KICK_MPS = 0.001  # the process noise of a step
_Matrix = tuple[Vector, Vector, Vector]
_ZERO = 0.0, 0.0, 0.0


@kernel
def _plus_across(total: _Matrix, weight: float, v: Vector) -> _Matrix:
    """Add weight × (I − v vᵀ)."""
    return (
        combine(1.0, total[0], weight, combine(1.0, (1.0, 0.0, 0.0), -v[0], v)),
        combine(1.0, total[1], weight, combine(1.0, (0.0, 1.0, 0.0), -v[1], v)),
        combine(1.0, total[2], weight, combine(1.0, (0.0, 0.0, 1.0), -v[2], v)),
    )


@kernel
def _times(m: _Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@kernel
def _inverse_columns(m: _Matrix) -> _Matrix:
    first = cross(m[1], m[2])
    shrink = 1.0 / dot(m[0], first)
    return scale(shrink, first), scale(shrink, cross(m[2], m[0])), scale(shrink, cross(m[0], m[1]))


@kernel
def fix(agents: Floats, sights: Floats) -> Vector:
    """The point nearest to all lines of sight, with equal weights."""
    centre, pull, total = _ZERO, _ZERO, ((1e-12, 0.0, 0.0), (0.0, 1e-12, 0.0), (0.0, 0.0, 1e-12))
    for i in range(len(agents)):
        centre = combine(1.0, centre, 1.0 / len(agents), vector(agents[i], 0))
    for i in range(len(agents)):
        line, away = vector(sights[i], 0), subtract(vector(agents[i], 0), centre)
        total, pull = (
            _plus_across(total, 1.0, line),
            combine(1.0, pull, 1.0, combine(1.0, away, -dot(away, line), line)),
        )
    return combine(1.0, centre, 1.0, _times(_inverse_columns(total), pull))


@kernel
def _sandwich(matrix: Floats, covariance: Floats, scratch: Floats) -> None:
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
    """`scratch` is [3, 6, 6], here and below."""
    for i in range(6):
        scratch[1, 0, i] = dot(vector(transition[i], 0), vector(state, 0)) + dot(
            vector(transition[i], 3), vector(state, 3)
        )
    _sandwich(transition, covariance, scratch[0])
    for i in range(6):
        state[i] = scratch[1, 0, i]
        for j in range(6):
            covariance[i, j] += _KICK_MPS**2 * dot(vector(transition[i], 3), vector(transition[j], 3))


@kernel
def _information(agents: Floats, sights: Floats, point: Vector, predicted: Vector) -> tuple[_Matrix, Vector]:
    weights, pull = (_ZERO, _ZERO, _ZERO), _ZERO
    for i in range(len(agents)):
        apart = subtract(point, vector(agents[i], 0))
        if sights[i, SIGMA] < BLIND_RAD and norm(apart) > 0.0:
            distance, line, seen = max(norm(apart), 1.0), unit(apart), vector(sights[i], 0)
            weight = 1.0 / ((sights[i, SIGMA] * distance) ** 2 + sights[i, OWN_SIGMA] ** 2 + 1e-8)
            weights = _plus_across(weights, weight, line)
            pull = combine(1.0, pull, weight * distance, combine(1.0, seen, -dot(seen, line), line))
    return weights, combine(1.0, pull, 1.0, _times(weights, subtract(point, predicted)))


@kernel
def update(state: Floats, covariance: Floats, agents: Floats, sights: Floats, scratch: Floats) -> None:
    predicted, gains, keeps = vector(state, 0), scratch[1], scratch[2]
    point, block = predicted, (vector(covariance[0], 0), vector(covariance[1], 0), vector(covariance[2], 0))
    for _ in range(2):
        weights, pull = _information(agents, sights, point, predicted)
        grown = (
            combine(1.0, _times(block, weights[0]), 1.0, (1.0, 0.0, 0.0)),
            combine(1.0, _times(block, weights[1]), 1.0, (0.0, 1.0, 0.0)),
            combine(1.0, _times(block, weights[2]), 1.0, (0.0, 0.0, 1.0)),
        )
        columns = _inverse_columns(grown)
        for i in range(6):
            put(gains[i], 0, _times(columns, vector(covariance[i], 0)))
        point = combine(
            1.0, predicted, 1.0, _times((vector(gains[0], 0), vector(gains[1], 0), vector(gains[2], 0)), pull)
        )
    for i in range(6):
        state[i] += dot(vector(gains[i], 0), pull)
        put(gains[i], 3, _times(weights, vector(gains[i], 0)))
        put(keeps[i], 0, scale(-1.0, vector(gains[i], 3)))
        put(keeps[i], 3, _ZERO)
        keeps[i, i] += 1.0
    _sandwich(keeps, covariance, scratch[0])  # Joseph's form
    for i in range(6):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] + dot(vector(gains[i], 3), vector(gains[j], 0))
