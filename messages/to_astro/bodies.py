"""A pointing body in numbers: its torques, its keep-out cones, and how long it may need for a turn."""

import math

import numpy as np

from astro.arrays import Floats
from astro.torques import EARTH_ANGLE, NADIR, Torquing
from astro.vectors import vector
from messages.pointing.schedule import Body, PointingTuning, Wheels

# A row of cones: the axis in the body, 1 for the Earth and 0 for the Sun, and the half-angle.
OF_EARTH, HALF_ANGLE = 3, 4
_FREE_SHARE = 0.5  # of the wheels' momentum, that a turn can count on
_DETOUR = 1.5  # round further cones


def direction(given: list[float]) -> Floats:
    return np.asarray(np.divide(given, math.hypot(*given)))


def in_space(quaternions: Floats, in_body: Floats) -> Floats:
    """Vectors in a body's axes, turned by its attitudes [..., 4]."""
    unit = quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)
    twice = 2 * np.cross(unit[..., :3], in_body)
    return np.asarray(in_body + unit[..., 3:] * twice + np.cross(unit[..., :3], twice))


def torquing(body: Body) -> Torquing:
    wheels = body.wheels or Wheels(momentum_nms=1.0)
    steady, dipole = (
        vector(np.array(own, dtype=float), 0) for own in (wheels.disturbance_nm, wheels.residual_dipole_am2)
    )
    return Torquing(steady, dipole, float(wheels.unloading_am2), float(wheels.unloading_nm))


def cone_rows(body: Body, margin_deg: float = 0.0) -> Floats:
    """The antenna's own comes last, if it has one."""
    rows = [[*direction(own.axis), own.of == "earth", own.angle_deg + margin_deg] for own in body.keep_out]
    rows += [[*direction(body.antenna_axis), 0, body.sun_keep_out_deg + margin_deg]] * bool(body.sun_keep_out_deg)
    return np.asarray(np.reshape(rows, (-1, 5)) * [1, 1, 1, 1, math.pi / 180])


def cone_clearances_rad(cones: Floats, quaternions: Floats, suns: Floats, around: Floats) -> Floats:
    """[cone, second]: how far outside each one the axis is."""
    found = np.empty((len(cones), len(quaternions)))
    for row, cone in zip(found, cones, strict=True):
        towards = around[:, NADIR : NADIR + 3] if cone[OF_EARTH] else suns[:, :3]
        angles = np.arccos((in_space(quaternions, cone[:3]) * towards).sum(axis=1).clip(-1, 1))
        row[:] = angles - cone[HALF_ANGLE] - (around[:, EARTH_ANGLE] if cone[OF_EARTH] else 0.0)
    return found


def longest_turn_s(body: Body, tuning: PointingTuning | None = None) -> int:
    """From rest to any attitude, settled."""
    tuning, moment = tuning or PointingTuning(), float(np.linalg.eigvalsh(np.array(body.inertia_kgm2, dtype=float))[-1])
    rate, braking = (
        tuning.rate_share * math.radians(body.max_rate_degps),
        tuning.torque_share * body.max_torque_nm / moment,
    )
    if body.wheels is not None:
        rate = min(rate, _FREE_SHARE * body.wheels.momentum_nms / moment)
    turn_s = 1.3 * (math.pi / rate + min(rate / braking, 2 * math.sqrt(math.pi / braking))) + 10
    return math.ceil(min(turn_s * (_DETOUR if body.keep_out else 1.0), 1e5))
