"""Torques on a body from outside: gravity gradient, the Earth's magnetic field, and those that unload its wheels."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import Quaternion, matrix_times, max_abs, to_body
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.time_frames.frames import EarthRotation, itrf_to_gcrf
from astro.vectors import Vector, combine, cross, dot, scale, vector

# A row of the surroundings, in GCRF: the nadir, the gravity gradient 3 μ / r³, the magnetic field in tesla, and the
# Earth's angular radius.
NADIR, GRADIENT, FIELD, EARTH_ANGLE, COLUMNS = 0, 3, 4, 7, 8

_DIPOLE_T = np.array([-1450.9, 4652.5, -29404.8]) * 1e-9  # IGRF-13 for 2020: g11, h11, g10
_DIPOLE_RADIUS_M = 6371.2e3
_UNLOADING_S = 200.0  # the time constant, while the coils or jets are not at their limit


class TorqueSources(NamedTuple):
    """A body's sources of torque, in body axes."""

    steady: Vector
    dipole: Vector
    coils: float  # the largest dipole about each axis
    jets: float  # the largest torque


def torque_environment(positions: Floats, earth: EarthRotation) -> Floats:
    radii = np.linalg.norm(positions, axis=1, keepdims=True)
    up = positions / radii
    dipole_as_states = np.tile([*_DIPOLE_T, 0, 0, 0], (len(positions), 1))
    dipoles = itrf_to_gcrf(dipole_as_states, earth)[:, :3]
    fields = (_DIPOLE_RADIUS_M / radii) ** 3 * (3 * (dipoles * up).sum(axis=1, keepdims=True) * up - dipoles)
    earth_angles = np.arcsin((EARTH_RADIUS / radii).clip(max=1))
    return np.hstack([-up, 3 * MU_EARTH / radii**3, fields, earth_angles])


@kernel
def _saturated(command: Vector, limit: float) -> Vector:
    return scale(min(1.0, limit / max(max_abs(command), 1e-300)), command)


@kernel
def gravity_gradient(inertia: Floats, q: Quaternion, row: Floats) -> Vector:
    down = to_body(q, vector(row, NADIR))
    return scale(row[GRADIENT], cross(down, matrix_times(inertia, down)))


@kernel
def other_torques(sources: TorqueSources, q: Quaternion, row: Floats, momentum: Vector) -> Vector:
    """The steady and magnetic disturbances, and the unloading of a momentum that is given in body axes.

    Coils follow the cross-product law, which removes only the part across the field.
    """
    field = to_body(q, vector(row, FIELD))
    unloading = scale(-1.0 / _UNLOADING_S, momentum)
    coils = _saturated(scale(1.0 / dot(field, field), cross(field, unloading)), sources.coils)
    magnetic = cross(combine(1.0, sources.dipole, 1.0, coils), field)
    return combine(1.0, combine(1.0, sources.steady, 1.0, magnetic), 1.0, _saturated(unloading, sources.jets))
