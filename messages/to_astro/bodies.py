"""A pointing body in numbers: its torques, its keep-out cones, and how long it may need for a turn."""

import math

import numpy as np

from astro.arrays import Floats
from astro.torques import EARTH_ANGLE, NADIR, TorqueSources
from astro.vectors import vector
from messages.pointing.schedule import Body, PointingTuning, Wheels

# A row of cones: the axis in the body, 1 for the Earth and 0 for the Sun, and the half-angle.
OF_EARTH, HALF_ANGLE = 3, 4
_FREE_SHARE = 0.5  # of the wheels' momentum, that a turn can count on
_DETOUR = 1.5  # how much longer a turn may be, to go round the cones of `keep_out`
# Margins on a rest-to-rest slew: a factor on its length, and a time to settle.
_SLEW_MARGIN = 1.3
_SETTLING_S = 10
_LONGEST_TURN_S = 1e5


def direction(given: list[float]) -> Floats:
    return np.asarray(np.divide(given, math.hypot(*given)))


def body_to_inertial(quaternions: Floats, in_body: Floats) -> Floats:
    """Vectors in a body's axes, turned by its attitudes [..., 4]."""
    unit = quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)
    twice_cross = 2 * np.cross(unit[..., :3], in_body)
    return np.asarray(in_body + unit[..., 3:] * twice_cross + np.cross(unit[..., :3], twice_cross))


def torquing(body: Body) -> TorqueSources:
    wheels = body.wheels or Wheels(momentum_nms=1.0)
    steady = vector(np.array(wheels.disturbance_nm, dtype=float), 0)
    dipole = vector(np.array(wheels.residual_dipole_am2, dtype=float), 0)
    return TorqueSources(steady, dipole, float(wheels.unloading_am2), float(wheels.unloading_nm))


def cone_rows(body: Body, margin_deg: float = 0.0) -> Floats:
    """The keep-out cones. The antenna's comes last, if it has one."""
    rows = [[*direction(cone.axis), cone.of == "earth", cone.angle_deg + margin_deg] for cone in body.keep_out]
    if body.sun_keep_out_deg:
        rows.append([*direction(body.antenna_axis), 0, body.sun_keep_out_deg + margin_deg])
    cones = np.array(rows, dtype=float).reshape(-1, HALF_ANGLE + 1)
    cones[:, HALF_ANGLE] *= math.pi / 180
    return cones


def cone_clearances_rad(cones: Floats, quaternions: Floats, suns: Floats, around: Floats) -> Floats:
    """The angle by which each keep-out cone is cleared, [cone, second]."""
    clearances = np.empty((len(cones), len(quaternions)))
    for row, cone in zip(clearances, cones, strict=True):
        towards = around[:, NADIR : NADIR + 3] if cone[OF_EARTH] else suns[:, :3]
        angles = np.arccos((body_to_inertial(quaternions, cone[:3]) * towards).sum(axis=1).clip(-1, 1))
        row[:] = angles - cone[HALF_ANGLE] - (around[:, EARTH_ANGLE] if cone[OF_EARTH] else 0.0)
    return clearances


def longest_turn_s(body: Body, tuning: PointingTuning | None = None) -> int:
    """An upper estimate of the time to slew from rest to any attitude, and settle."""
    tuning = tuning or PointingTuning()
    largest_moment = float(np.linalg.eigvalsh(np.array(body.inertia_kgm2, dtype=float))[-1])
    acceleration = tuning.torque_share * body.max_torque_nm / largest_moment
    rate = tuning.rate_share * math.radians(body.max_rate_degps)
    if body.wheels is not None:
        rate = min(rate, _FREE_SHARE * body.wheels.momentum_nms / largest_moment)
    coast_s = math.pi / rate
    ramps_s = min(rate / acceleration, 2 * math.sqrt(math.pi / acceleration))  # at most a whole bang-bang slew
    turn_s = _SLEW_MARGIN * (coast_s + ramps_s) + _SETTLING_S
    if body.keep_out:
        turn_s *= _DETOUR
    return math.ceil(min(turn_s, _LONGEST_TURN_S))
