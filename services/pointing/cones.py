"""Keeping axes out of their cones: a roll that makes room, and limits on the rate towards each cone."""

import math

from astro.arrays import Floats
from astro.attitude import Quaternion, applied, arc, largest, to_body
from astro.compiled import kernel
from astro.torques import EARTH_ANGLE, NADIR
from astro.vectors import Vector, combine, cross, dot, vector
from messages.to_astro.bodies import HALF_ANGLE, OF_EARTH
from services.pointing.model import SUN, Hardware, Model

_BRAKING_SHARE, _BUFFER_RAD = 0.4, 0.01
_COMFORT_RAD, _NEARLY_RAD = math.radians(8.0), math.radians(1.0)
ROLLS = 18  # that are tried on each side
_SWEEPS = 200  # two cones that form a narrow wedge need many
# How much more readily a limit is met by rolling than by leaving the aim.
_SLEWING_ROLL, _AIMED_ROLL, _AIMED_RAD = 1.0, 200.0, 0.02


@kernel
def closing_rate(hardware: Hardware, axis: Vector, angle: float, share: float) -> float:
    """The fastest turn about an axis that can still stop within an angle."""
    braking = share * hardware.torque / largest(applied(hardware.inertia, axis))
    return min(0.7 * angle, math.sqrt(0.25 * braking**2 + 2.0 * braking * angle) - 0.5 * braking)


@kernel
def _most_inward(hardware: Hardware, axis: Vector, clearance: float) -> float:
    room = clearance - _BUFFER_RAD
    return math.copysign(closing_rate(hardware, axis, abs(room), _BRAKING_SHARE), room)


@kernel
def around_cone(hardware: Hardware, sun: Vector, wanted: Vector) -> Vector:
    """Turn the antenna towards the Sun no faster than can be stopped at its cone, and slide around it instead."""
    axis, angle = arc(hardware.antenna, sun)
    most = _most_inward(hardware, axis, angle - hardware.cone)
    inward, around = dot(wanted, axis), cross(hardware.antenna, axis)
    if inward <= most:
        return wanted
    sliding = dot(wanted, around)
    faster = math.copysign(math.sqrt(sliding**2 + 0.25 * (inward - max(most, 0.0)) ** 2 * (inward > 0.0)), sliding)
    return combine(1.0, combine(1.0, wanted, most - inward, axis), faster - sliding, around)


@kernel
def spun(a: Vector, axis: Vector, angle: float) -> Vector:
    """A fixed direction in the axes of a body that has turned so far."""
    along = dot(a, axis)
    across = combine(math.cos(angle), combine(1.0, a, -along, axis), -math.sin(angle), cross(axis, a))
    return combine(along, axis, 1.0, across)


@kernel
def _clearance(cone: Floats, sun: Vector, nadir: Vector, earth_angle: float) -> float:
    cosine = dot(vector(cone, 0), nadir if cone[OF_EARTH] else sun)
    return float(math.acos(min(max(cosine, -1.0), 1.0)) - cone[HALF_ANGLE] - cone[OF_EARTH] * earth_angle)


@kernel
def _least_clearance(model: Model, t: int, sun: Vector, nadir: Vector, own: Vector, roll: float) -> float:
    """Of the cones that a roll about `own` moves."""
    least, cones = math.inf, model.hardware.cones
    sun, nadir = spun(sun, own, roll), spun(nadir, own, roll)
    for k in range(len(cones)):
        if abs(dot(vector(cones[k], 0), own)) < 0.9999:
            least = min(least, _clearance(cones[k], sun, nadir, model.around[t, EARTH_ANGLE]))
    return least


@kernel
def _roll_to(model: Model, t: int, sun: Vector, nadir: Vector, own: Vector, enough: float) -> tuple[float, float]:
    """The least roll that gives enough clearance without passing through a cone, or NaN; and the most that was seen."""
    first = _least_clearance(model, t, sun, nadir, own, 0.0)
    found, most, step = math.nan, first, math.pi / ROLLS
    if first >= enough:
        return 0.0, first
    for sense in (1.0, -1.0):
        before = first
        for k in range(1, ROLLS + 1):
            if (k - 1) * step >= abs(found):
                break
            clearance = _least_clearance(model, t, sun, nadir, own, sense * k * step)
            most = max(most, clearance)
            if clearance >= enough:
                roll = step * (k - (clearance - enough) / (clearance - before))
                found = found if abs(found) <= roll else sense * roll
                break
            if clearance < 0.0 <= before:
                break
            before = clearance
    return found, most


@kernel
def roll_for_room(model: Model, t: int, q: Quaternion, own: Vector, axis: Vector, angle: float) -> float:
    """About `own`, that should go with the turn which aims it."""
    sun = spun(to_body(q, vector(model.references[SUN, t], 0)), axis, angle)
    nadir = spun(to_body(q, vector(model.around[t], NADIR)), axis, angle)
    roll, most = _roll_to(model, t, sun, nadir, own, _COMFORT_RAD)
    return _roll_to(model, t, sun, nadir, own, most - _NEARLY_RAD)[0] if math.isnan(roll) else roll


@kernel
def within_cones(model: Model, t: int, q: Quaternion, own: Vector, off_rad: float, wanted: Vector) -> Vector:
    """The wanted rate, projected in turn on each cone's limit."""
    hardware, rolling = model.hardware, _AIMED_ROLL if off_rad < _AIMED_RAD else _SLEWING_ROLL
    sun, down = to_body(q, vector(model.references[SUN, t], 0)), vector(model.around[t], NADIR)
    nadir, orbiting = to_body(q, down), to_body(q, cross(down, vector(model.around[t + 1], NADIR)))
    for _ in range(_SWEEPS):
        changed = False
        for k in range(len(hardware.cones)):
            cone = hardware.cones[k]
            axis = arc(vector(cone, 0), nadir if cone[OF_EARTH] else sun)[0]
            most = _most_inward(hardware, axis, _clearance(cone, sun, nadir, model.around[t, EARTH_ANGLE]))
            excess = dot(wanted, axis) - cone[OF_EARTH] * dot(orbiting, axis) - most
            if excess > 1e-9:
                give = combine(1.0, axis, rolling * dot(axis, own), own)
                wanted, changed = combine(1.0, wanted, -excess / dot(give, axis), give), True
        if not changed:
            break
    return wanted


@kernel
def enters_a_cone(model: Model, t: int, before: Quaternion, after: Quaternion) -> bool:
    """In the second that starts at t."""
    cones, suns = model.hardware.cones, model.references[SUN]
    for k in range(len(cones)):
        sun, nadir = to_body(after, vector(suns[t + 1], 0)), to_body(after, vector(model.around[t + 1], NADIR))
        if _clearance(cones[k], sun, nadir, model.around[t + 1, EARTH_ANGLE]) < 0.0:
            sun, nadir = to_body(before, vector(suns[t], 0)), to_body(before, vector(model.around[t], NADIR))
            if _clearance(cones[k], sun, nadir, model.around[t, EARTH_ANGLE]) >= 0.0:
                return True
    return False


@kernel
def best_clearances(model: Model, own: Vector, directions: Floats, found: Floats) -> None:
    """At each second, with `own` along the direction and the best roll about it."""
    for t in range(len(found)):
        axis, angle = arc(own, vector(directions[t], 0))
        sun, nadir = (
            spun(vector(model.references[SUN, t], 0), axis, angle),
            spun(vector(model.around[t], NADIR), axis, angle),
        )
        found[t] = -math.inf
        for k in range(2 * ROLLS):
            least, roll = math.inf, k * math.pi / ROLLS
            for cone in model.hardware.cones:
                least = min(
                    least, _clearance(cone, spun(sun, own, roll), spun(nadir, own, roll), model.around[t, EARTH_ANGLE])
                )
            found[t] = max(found[t], least)
            if least > _COMFORT_RAD:
                break
