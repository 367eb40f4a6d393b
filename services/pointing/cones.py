"""Keeping axes out of their cones: a roll that makes room, and limits on the rate towards each cone.

Directions are in body axes. `boresight` is the axis that is being aimed, and a roll is a turn about it.
"""

import math

from astro.arrays import Floats
from astro.attitude import Quaternion, matrix_times, max_abs, shortest_rotation, to_body
from astro.compiled import kernel
from astro.torques import EARTH_ANGLE, NADIR
from astro.vectors import Vector, combine, cross, dot, vector
from messages.to_astro.bodies import HALF_ANGLE, OF_EARTH
from services.pointing.model import SUN, Hardware, Model

_BRAKING_SHARE = 0.4  # the share of the torque that is assumed for stopping before a cone
_BUFFER_RAD = 0.01
_FINAL_GAIN_PER_S = 0.7  # the last of an angle closes by this share each second
_PREFERRED_CLEARANCE_RAD = math.radians(8.0)
# How far below the best clearance to accept, if the preferred one cannot be had.
_CLEARANCE_SLACK_RAD = math.radians(1.0)
_ROLLS = 18  # how many roll angles are tried on each side
_ALONG_BORESIGHT_COS = 0.9999
_MAX_SWEEPS = 200  # two cones that form a narrow wedge need many
# How much more readily a limit is met by rolling than by leaving the aim, while slewing and once aimed.
_SLEWING_ROLL_WEIGHT = 1.0
_AIMED_ROLL_WEIGHT = 200.0
_AIMED_RAD = 0.02


@kernel
def closing_rate(hardware: Hardware, axis: Vector, angle: float, torque_share: float) -> float:
    """The fastest turn about an axis that can still stop within an angle."""
    braking = torque_share * hardware.max_torque_nm / max_abs(matrix_times(hardware.inertia, axis))
    return min(_FINAL_GAIN_PER_S * angle, math.sqrt(0.25 * braking**2 + 2.0 * braking * angle) - 0.5 * braking)


@kernel
def _max_inward_rate(hardware: Hardware, axis: Vector, clearance: float) -> float:
    """The fastest allowed turn toward a cone. It is negative inside the buffer, which leads the axis out."""
    room = clearance - _BUFFER_RAD
    return math.copysign(closing_rate(hardware, axis, abs(room), _BRAKING_SHARE), room)


@kernel
def around_sun_cone(hardware: Hardware, sun: Vector, rate: Vector) -> Vector:
    """Turn the antenna towards the Sun no faster than can be stopped at its cone, and slide around it instead."""
    inward_axis, sun_angle = shortest_rotation(hardware.antenna_axis, sun)
    max_inward = _max_inward_rate(hardware, inward_axis, sun_angle - hardware.sun_cone_rad)
    inward = dot(rate, inward_axis)
    if inward <= max_inward:
        return rate
    sliding_axis = cross(hardware.antenna_axis, inward_axis)
    sliding = dot(rate, sliding_axis)
    diverted = inward - max(max_inward, 0.0) if inward > 0.0 else 0.0
    faster = math.copysign(math.sqrt(sliding**2 + 0.25 * diverted**2), sliding)
    return combine(1.0, combine(1.0, rate, max_inward - inward, inward_axis), faster - sliding, sliding_axis)


@kernel
def after_turn(direction: Vector, axis: Vector, angle: float) -> Vector:
    """The body components of an inertially fixed direction, after the body turns by `angle` about `axis`."""
    along = dot(direction, axis)
    across = combine(math.cos(angle), combine(1.0, direction, -along, axis), -math.sin(angle), cross(axis, direction))
    return combine(along, axis, 1.0, across)


@kernel
def _sun_and_nadir(model: Model, t: int, attitude: Quaternion) -> tuple[Vector, Vector]:
    sun = to_body(attitude, vector(model.references[SUN, t], 0))
    nadir = to_body(attitude, vector(model.environment[t], NADIR))
    return sun, nadir


@kernel
def _clearance(cone: Floats, sun: Vector, nadir: Vector, earth_angle: float) -> float:
    """The angle by which an axis is outside its cone. A cone about the Earth is measured from the limb."""
    angle = math.acos(min(max(dot(vector(cone, 0), nadir if cone[OF_EARTH] else sun), -1.0), 1.0))
    return float(angle - cone[HALF_ANGLE] - (earth_angle if cone[OF_EARTH] else 0.0))


@kernel
def _clearance_at_roll(model: Model, t: int, sun: Vector, nadir: Vector, boresight: Vector, roll: float) -> float:
    """The least clearance after this roll, among the cones whose axes a roll moves."""
    cones = model.hardware.cones
    sun = after_turn(sun, boresight, roll)
    nadir = after_turn(nadir, boresight, roll)
    least = math.inf
    for k in range(len(cones)):
        if abs(dot(vector(cones[k], 0), boresight)) < _ALONG_BORESIGHT_COS:
            least = min(least, _clearance(cones[k], sun, nadir, model.environment[t, EARTH_ANGLE]))
    return least


@kernel
def _least_roll(
    model: Model, t: int, sun: Vector, nadir: Vector, boresight: Vector, enough: float
) -> tuple[float, float]:
    """Find the least roll that gives enough clearance without passing through a cone.

    Returns that roll, or NaN if there is none, and the greatest clearance that was found.
    """
    unrolled = _clearance_at_roll(model, t, sun, nadir, boresight, 0.0)
    if unrolled >= enough:
        return 0.0, unrolled
    step = math.pi / _ROLLS
    best_roll = math.nan
    best_clearance = unrolled
    for sense in (1.0, -1.0):
        previous = unrolled
        for k in range(1, _ROLLS + 1):
            if (k - 1) * step >= abs(best_roll):
                break
            clearance = _clearance_at_roll(model, t, sun, nadir, boresight, sense * k * step)
            best_clearance = max(best_clearance, clearance)
            if clearance >= enough:
                roll = step * (k - (clearance - enough) / (clearance - previous))
                if not abs(best_roll) <= roll:
                    best_roll = sense * roll
                break
            if clearance < 0.0 <= previous:
                break
            previous = clearance
    return best_roll, best_clearance


@kernel
def roll_for_clearance(
    model: Model, t: int, attitude: Quaternion, boresight: Vector, axis: Vector, angle: float
) -> float:
    """The roll that should go with the turn which aims the boresight."""
    sun, nadir = _sun_and_nadir(model, t, attitude)
    sun = after_turn(sun, axis, angle)
    nadir = after_turn(nadir, axis, angle)
    roll, best_clearance = _least_roll(model, t, sun, nadir, boresight, _PREFERRED_CLEARANCE_RAD)
    if math.isnan(roll):
        roll, _ = _least_roll(model, t, sun, nadir, boresight, best_clearance - _CLEARANCE_SLACK_RAD)
    return roll


@kernel
def limit_rate(model: Model, t: int, attitude: Quaternion, boresight: Vector, aim_error: float, rate: Vector) -> Vector:
    """Limit a rate so that each axis can stop before its cone, by projecting it on each cone's limit in turn."""
    hardware = model.hardware
    roll_weight = _AIMED_ROLL_WEIGHT if aim_error < _AIMED_RAD else _SLEWING_ROLL_WEIGHT
    sun, nadir = _sun_and_nadir(model, t, attitude)
    nadir_rate = to_body(attitude, cross(vector(model.environment[t], NADIR), vector(model.environment[t + 1], NADIR)))
    for _ in range(_MAX_SWEEPS):
        changed = False
        for k in range(len(hardware.cones)):
            cone = hardware.cones[k]
            inward_axis, _angle = shortest_rotation(vector(cone, 0), nadir if cone[OF_EARTH] else sun)
            clearance = _clearance(cone, sun, nadir, model.environment[t, EARTH_ANGLE])
            inward = dot(rate, inward_axis)
            if cone[OF_EARTH]:
                inward -= dot(nadir_rate, inward_axis)
            excess = inward - _max_inward_rate(hardware, inward_axis, clearance)
            if excess > 1e-9:
                correction = combine(1.0, inward_axis, roll_weight * dot(inward_axis, boresight), boresight)
                rate = combine(1.0, rate, -excess / dot(correction, inward_axis), correction)
                changed = True
        if not changed:
            break
    return rate


@kernel
def enters_a_cone(model: Model, t: int, before: Quaternion, after: Quaternion) -> bool:
    """Whether an axis goes from outside its cone to inside it, in the second that starts at `t`."""
    cones = model.hardware.cones
    for k in range(len(cones)):
        sun, nadir = _sun_and_nadir(model, t + 1, after)
        if _clearance(cones[k], sun, nadir, model.environment[t + 1, EARTH_ANGLE]) < 0.0:
            sun, nadir = _sun_and_nadir(model, t, before)
            if _clearance(cones[k], sun, nadir, model.environment[t, EARTH_ANGLE]) >= 0.0:
                return True
    return False


@kernel
def best_clearances(model: Model, boresight: Vector, directions: Floats, clearances: Floats) -> None:
    """Write each second's cone clearance, with the boresight along that second's GCRF direction, at the best roll."""
    for t in range(len(clearances)):
        axis, angle = shortest_rotation(boresight, vector(directions[t], 0))
        sun = after_turn(vector(model.references[SUN, t], 0), axis, angle)
        nadir = after_turn(vector(model.environment[t], NADIR), axis, angle)
        clearances[t] = -math.inf
        for k in range(2 * _ROLLS):
            roll = k * math.pi / _ROLLS
            rolled_sun = after_turn(sun, boresight, roll)
            rolled_nadir = after_turn(nadir, boresight, roll)
            least = math.inf
            for cone in model.hardware.cones:
                least = min(least, _clearance(cone, rolled_sun, rolled_nadir, model.environment[t, EARTH_ANGLE]))
            clearances[t] = max(clearances[t], least)
            if least > _PREFERRED_CLEARANCE_RAD:
                break
