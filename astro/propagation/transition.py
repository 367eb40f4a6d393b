"""State transition matrices along any path, from the variational equations of two-body gravity with J2."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.propagation.trajectory import Trajectories
from astro.vectors import Vector, combine, dot, norm, scale, vector

# Ω: a transition matrix Φ satisfies Φ Ω Φᵀ = Ω, so its inverse is −Ω Φᵀ Ω.
SYMPLECTIC = np.block([[np.zeros((3, 3)), np.eye(3)], [-np.eye(3), np.zeros((3, 3))]])

Gradient = tuple[Vector, Vector, float, float, float, float]
Gravity = tuple[Vector, float]  # the pole and J2


def with_midpoints(times_s: Floats) -> Floats:
    interleaved = np.empty(2 * len(times_s) - 1)
    interleaved[::2] = times_s
    interleaved[1::2] = (times_s[:-1] + times_s[1:]) / 2
    return interleaved


@kernel
def gravity_gradient(r: Vector, pole: Vector, j2: float) -> Gradient:
    """The gradient as the radial unit vector u, the pole p, and the weights of I, uuᵀ, upᵀ + puᵀ and ppᵀ."""
    radius = norm(r)
    up = scale(1.0 / radius, r)
    sin_latitude = dot(up, pole)
    central = MU_EARTH / radius**3
    oblate = 1.5 * j2 * central * (GRAVITY_RADIUS / radius) ** 2
    return (
        up,
        pole,
        -central + oblate * (5.0 * sin_latitude * sin_latitude - 1.0),
        3.0 * central + oblate * (5.0 - 35.0 * sin_latitude * sin_latitude),
        10.0 * oblate * sin_latitude,
        -2.0 * oblate,
    )


@kernel
def gradient_times(gradient: Gradient, offset: Vector) -> Vector:
    """The change of gravity over a small offset."""
    up, pole, identity, radial, mixed, polar = gradient
    height = dot(up, offset)
    north = dot(pole, offset)
    directed = combine(radial * height + mixed * north, up, mixed * height + polar * north, pole)
    return combine(identity, offset, 1.0, directed)


@kernel
def transition_matrices(times_s: Floats, path: Floats, pole: Vector, j2: float) -> Floats:
    """Φ(t, times_s[0]) at each time, given the path's states at `with_midpoints(times_s)`.

    The steps are Chin's (1997) fourth-order symplectic ones, so that `SYMPLECTIC` inverts each matrix exactly.
    """
    matrices = np.zeros((len(times_s), 6, 6))
    for column in range(6):
        matrices[0, column, column] = 1.0
    end = gravity_gradient(vector(path[0], 0), pole, j2)
    for k in range(len(times_s) - 1):
        h = times_s[k + 1] - times_s[k]
        start = end
        middle = gravity_gradient(vector(path[2 * k + 1], 0), pole, j2)
        end = gravity_gradient(vector(path[2 * k + 2], 0), pole, j2)
        for column in range(6):
            r = matrices[k, 0, column], matrices[k, 1, column], matrices[k, 2, column]
            v = matrices[k, 3, column], matrices[k, 4, column], matrices[k, 5, column]
            v = combine(1.0, v, h / 6.0, gradient_times(start, r))
            r = combine(1.0, r, h / 2.0, v)
            corrected = combine(1.0, r, h * h / 24.0, gradient_times(middle, r))
            v = combine(1.0, v, 2.0 * h / 3.0, gradient_times(middle, corrected))
            r = combine(1.0, r, h / 2.0, v)
            v = combine(1.0, v, h / 6.0, gradient_times(end, r))
            for axis in range(3):
                matrices[k + 1, axis, column] = r[axis]
                matrices[k + 1, 3 + axis, column] = v[axis]
    return matrices


def transitions_from_zero(paths: Trajectories, satellite: int, times_s: Floats, gravity: Gravity) -> Floats:
    """Φ(t, 0) at rising times that include zero, and that lie no more than about 0.1 rad apart."""
    zero = int(np.searchsorted(times_s, 0.0))
    before, after = (
        transition_matrices(side, paths.of(satellite, with_midpoints(side)), *gravity)
        for side in (times_s[zero::-1].copy(), times_s[zero:].copy())
    )
    return np.concatenate([before[:0:-1], after])


def inverse(transitions: Floats) -> Floats:
    """The inverses of symplectic matrices."""
    return np.asarray(-SYMPLECTIC @ transitions.mT @ SYMPLECTIC)
