"""The flight model's legs: a rigid body that turns one axis to a target, around the Sun's cone, in whole seconds."""

import math

from astro.arrays import Floats
from astro.attitude import applied, arc, largest, rotated, spin_rate, to_body
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, vector
from services.pointing.model import SUN, Hardware, Model, State, note

WAIT_S, LIGHT, RESERVE, COLUMNS = 3, 3, 4, 5  # of the references, after the direction

_AIM_RAD, _SETTLED_RADPS = 0.002, 2e-4
_BRAKING_SHARE = 0.85  # the rest covers the gyroscopic torque
_CONE_BRAKING_SHARE, _CONE_BUFFER_RAD = 0.4, 0.01
_PD_GAIN = 0.04


@kernel
def _closing_rate(hardware: Hardware, axis: Vector, angle: float, share: float) -> float:
    """The fastest turn about an axis that can still stop within an angle."""
    braking = share * hardware.torque / largest(applied(hardware.inertia, axis))
    return min(0.7 * angle, math.sqrt(0.25 * braking**2 + 2.0 * braking * angle) - 0.5 * braking)


@kernel
def _around_cone(hardware: Hardware, sun: Vector, wanted: Vector) -> Vector:
    """Turn towards the Sun no faster than can be stopped at the cone, and slide around it instead."""
    axis, angle = arc(hardware.antenna, sun)
    room = angle - hardware.cone - _CONE_BUFFER_RAD
    most = math.copysign(_closing_rate(hardware, axis, abs(room), _CONE_BRAKING_SHARE), room)
    inward, around = dot(wanted, axis), cross(hardware.antenna, axis)
    if inward <= most:
        return wanted
    sliding = dot(wanted, around)
    faster = math.copysign(math.sqrt(sliding**2 + 0.25 * (inward - max(most, 0.0)) ** 2 * (inward > 0.0)), sliding)
    return combine(1.0, combine(1.0, wanted, most - inward, axis), faster - sliding, around)


@kernel
def _step(model: Model, state: State, target: int, linking: bool) -> tuple[State, float, float]:
    """One second on. Also the error of the aim and of its rate, at the second's start."""
    hardware, (t, q, w, battery), table = model.hardware, state, model.references[target]
    own, now, then = hardware.panel if target == SUN else hardware.antenna, vector(table[t], 0), vector(table[t + 1], 0)
    error, slip = arc(own, to_body(q, now))[1], norm(cross(subtract(w, to_body(q, cross(now, then))), own))
    ahead = rotated(q, w)
    (axis, angle), sun = arc(own, to_body(ahead, then)), to_body(ahead, vector(model.references[SUN, t], 0))
    closing = (
        _closing_rate(hardware, axis, angle, _BRAKING_SHARE) if model.eigen_axis else _PD_GAIN * math.sin(angle / 2)
    )
    wanted = combine(1.0, to_body(ahead, cross(then, vector(table[t + 2], 0))), min(closing, hardware.rate), axis)
    if hardware.cone > 0.0:
        wanted = _around_cone(hardware, sun, wanted)
    wanted = scale(min(1.0, hardware.rate / max(norm(wanted), 1e-300)), wanted)
    change = scale(1.0 if model.eigen_axis else _PD_GAIN, subtract(wanted, w))
    torque = combine(1.0, applied(hardware.inertia, change), 1.0, cross(w, applied(hardware.inertia, w)))
    effort = largest(torque) / hardware.torque
    torque = scale(1.0 / max(effort, 1.0), torque)
    middle = combine(1.0, w, 0.5, spin_rate(hardware.inertia, hardware.inverse, w, torque))
    after = combine(1.0, w, 1.0, spin_rate(hardware.inertia, hardware.inverse, middle, torque))
    power = hardware.solar * model.references[SUN, t, LIGHT] * max(dot(sun, hardware.panel), 0.0) - hardware.base
    power -= hardware.wheels * min(effort, 1.0) + (hardware.link if linking else 0.0)
    return State(t + 1, rotated(q, combine(0.5, w, 0.5, after)), after, min(battery + power, model.full)), error, slip


@kernel
def _sun_cosine(model: Model, state: State) -> float:
    return dot(model.hardware.antenna, to_body(state.q, vector(model.references[SUN, state.t], 0)))


@kernel
def _is_allowed(model: Model, before: State, after: State, floor: float) -> bool:
    """A start inside the cone, or above the rate limit, is led out."""
    hardware = model.hardware
    if hardware.cone > 0.0 and _sun_cosine(model, after) > math.cos(hardware.cone) >= _sun_cosine(model, before):
        return False
    return after.battery >= floor and norm(after.w) <= max(1.02 * hardware.rate, norm(before.w))


@kernel
def link(model: Model, state: State, target: int, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    until_s, held_s = min(until_s, model.references.shape[1] - 3), -1
    while state.t < until_s and (held_s >= 0 or state.t <= model.last_chance_s[target]):
        after, error, slip = _step(model, state, target, held_s >= 0)
        if held_s >= 0:  # once it has begun, a link need only stay on target
            held_s = held_s + 1 if error < 2.0 * _AIM_RAD else -1
        elif error < _AIM_RAD and (slip < _SETTLED_RADPS or not model.settled):
            held_s = 0 if model.references[target, state.t, WAIT_S] == 0.0 else -1
        if not _is_allowed(model, state, after, floor):
            break
        state = after
        note(log, state, error)
        if held_s >= model.dwells_s[target]:
            return state, state.battery - model.references[SUN, state.t, RESERVE] >= floor
    return state, False


@kernel
def bask(model: Model, state: State, enough: float, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """Face the Sun until the battery holds enough above the reserve, or until the time."""
    until_s = min(until_s, model.references.shape[1] - 3)
    while state.t < until_s:
        if enough < math.inf and state.battery >= min(enough + model.references[SUN, state.t, RESERVE], model.full):
            break
        after, error, _ = _step(model, state, SUN, False)
        if not _is_allowed(model, state, after, floor):
            return state, False
        state = after
        note(log, state, error)
    return state, True
