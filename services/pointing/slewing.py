"""The flight model's legs: a rigid body that turns one axis to a target, around its cones, in whole seconds."""

import math
from typing import NamedTuple

from astro.arrays import Floats
from astro.attitude import Quaternion, applied, arc, largest, rotated, spin_rate, to_body, to_inertial
from astro.compiled import kernel
from astro.torques import gravity_gradient, other_torques
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, unit, vector
from services.pointing import cones, reserving
from services.pointing.model import AT_REST, SUN, Hardware, Model, State, note

WAIT_S, LIGHT, RESERVE, COLUMNS = 3, 3, 4, 5  # of the references, after the direction

_AIM_RAD, _SETTLED_RADPS = 0.002, 2e-4
_BRAKING_SHARE = 0.85  # the rest covers the gyroscopic torque
_ROLL_SHARE, _SMALL_ROLL_RAD = 0.35, 0.05
_TURNING_MOMENTUM, _UNLOADED = 0.9, 0.3  # shares of the wheels' limit
_PD_GAIN = 0.04


class _Aim(NamedTuple):
    own: Vector  # the body's axis
    now: Vector
    then: Vector
    rate: Vector  # from now until then, and the next is in the second after
    next_rate: Vector


@kernel
def _is_held(model: Model, t: int) -> bool:
    return t < len(model.held) and model.held[t, reserving.NUMBER] > 0.0


@kernel
def _aim(model: Model, t: int, target: int) -> _Aim:
    """A reserved span overrides the leg."""
    if _is_held(model, t):
        now, rate = vector(model.held[t], reserving.DIRECTION), vector(model.held[t], reserving.RATE)
        return _Aim(
            vector(model.held[t], reserving.AXIS), now, unit(combine(1.0, now, 1.0, cross(rate, now))), rate, rate
        )
    table = model.references[target]
    now, then = vector(table[t], 0), vector(table[t + 1], 0)
    own = model.hardware.panel if target == SUN else model.hardware.antenna
    return _Aim(own, now, then, cross(now, then), cross(then, vector(table[t + 2], 0)))


@kernel
def _holds_roll(model: Model, t: int) -> bool:
    return _is_held(model, t) and norm(vector(model.held[t], reserving.ROLL_AXIS)) > 0.0


@kernel
def _held_roll(model: Model, t: int, later_s: float, q: Quaternion, own: Vector, axis: Vector, angle: float) -> float:
    """That which is left to make after the turn that aims the first axis."""
    row = model.held[t]
    second, given = vector(row, reserving.ROLL_AXIS), vector(row, reserving.ROLL_DIRECTION)
    given = combine(1.0, given, later_s, cross(vector(row, reserving.RATE), given))
    seen = cones.spun(to_body(q, given), axis, angle)
    return math.atan2(dot(cross(second, seen), own), dot(second, seen))


@kernel
def _within_momentum(hardware: Hardware, momentum: Vector, wanted: Vector) -> Vector:
    """Slow enough that the wheels can hold what the body does not."""
    share, spin, most = 1.0, applied(hardware.inertia, wanted), _TURNING_MOMENTUM * hardware.momentum
    for k in range(3):
        if abs(momentum[k] - spin[k]) > max(most, abs(momentum[k])):
            share = min(share, max(most + math.copysign(1.0, spin[k]) * momentum[k], 0.0) / abs(spin[k]))
    return scale(share, wanted)


@kernel
def _wanted_rate(model: Model, state: State, aim: _Aim, ahead: Quaternion) -> Vector:
    hardware, t = model.hardware, state.t
    axis, angle = arc(aim.own, to_body(ahead, aim.then))
    closing = (
        cones.closing_rate(hardware, axis, angle, _BRAKING_SHARE)
        if model.eigen_axis
        else _PD_GAIN * math.sin(angle / 2)
    )
    roll = 0.0
    if _holds_roll(model, t):
        roll = _held_roll(model, t, 1.0, ahead, aim.own, axis, angle)
    elif len(hardware.cones):
        roll = cones.roll_for_room(model, t, ahead, aim.own, axis, angle)
    rolling = math.copysign(min(cones.closing_rate(hardware, aim.own, abs(roll), _ROLL_SHARE), hardware.rate), roll)
    if abs(roll) > _SMALL_ROLL_RAD:  # the two share the torque
        closing = min(closing, cones.closing_rate(hardware, axis, angle, _BRAKING_SHARE - _ROLL_SHARE))
    wanted = combine(1.0, to_body(ahead, aim.next_rate), min(closing, hardware.rate), axis)
    wanted = combine(1.0, wanted, rolling, aim.own)
    if hardware.cone > 0.0:
        wanted = cones.around_cone(hardware, to_body(ahead, vector(model.references[SUN, t], 0)), wanted)
    if len(hardware.cones):
        wanted = cones.within_cones(model, t, ahead, aim.own, angle, wanted)
    wanted = scale(min(1.0, hardware.rate / max(norm(wanted), 1e-300)), wanted)
    return (
        _within_momentum(hardware, to_body(ahead, state.momentum), wanted) if hardware.momentum < math.inf else wanted
    )


@kernel
def _from_outside(model: Model, state: State) -> tuple[Vector, Vector]:
    """The torque on the whole craft; and what it and the wheels' own momentum add to the body's."""
    hardware, (t, q, w, _, momentum) = model.hardware, state
    if hardware.momentum == math.inf:
        return AT_REST, AT_REST
    whole = to_body(q, momentum)
    gradient = gravity_gradient(hardware.inertia, q, model.around[t])
    outside = combine(1.0, gradient, 1.0, other_torques(hardware.torquing, q, model.around[t], whole))
    return outside, subtract(outside, cross(w, subtract(whole, applied(hardware.inertia, w))))


@kernel
def _step(model: Model, state: State, target: int, linking: bool) -> tuple[State, float, float]:
    """One second on. Also the error of the aim and of its rate, at the second's start."""
    hardware, (t, q, w, battery, momentum), aim = model.hardware, state, _aim(model, state.t, target)
    (axis, error), ahead = arc(aim.own, to_body(q, aim.now)), rotated(q, w)
    slip = norm(cross(subtract(w, to_body(q, aim.rate)), aim.own))
    if _holds_roll(model, t):
        error = math.hypot(error, _held_roll(model, t, 0.0, q, aim.own, axis, error))
    change = scale(1.0 if model.eigen_axis else _PD_GAIN, subtract(_wanted_rate(model, state, aim, ahead), w))
    outside, extra = _from_outside(model, state)
    torque = subtract(
        combine(1.0, applied(hardware.inertia, change), 1.0, cross(w, applied(hardware.inertia, w))), extra
    )
    effort = largest(torque) / hardware.torque
    torque = combine(1.0 / max(effort, 1.0), torque, 1.0, extra)
    middle = combine(1.0, w, 0.5, spin_rate(hardware.inertia, hardware.inverse, w, torque))
    after = combine(1.0, w, 1.0, spin_rate(hardware.inertia, hardware.inverse, middle, torque))
    sun = to_body(ahead, vector(model.references[SUN, t], 0))
    power = hardware.solar * model.references[SUN, t, LIGHT] * max(dot(sun, hardware.panel), 0.0) - hardware.base
    power -= hardware.wheels * min(effort, 1.0) + (hardware.link if linking else 0.0)
    q, momentum = rotated(q, combine(0.5, w, 0.5, after)), combine(1.0, momentum, 1.0, to_inertial(q, outside))
    return State(t + 1, q, after, min(battery + power, model.full), momentum), error, slip


@kernel
def _fullest_wheel(hardware: Hardware, state: State) -> float:
    return largest(subtract(to_body(state.q, state.momentum), applied(hardware.inertia, state.w)))


@kernel
def _sun_cosine(model: Model, state: State) -> float:
    return dot(model.hardware.antenna, to_body(state.q, vector(model.references[SUN, state.t], 0)))


@kernel
def _is_allowed(model: Model, before: State, after: State, error: float, floor: float) -> bool:
    """A start inside a cone, or above a limit of rate or momentum, is led out."""
    hardware = model.hardware
    if hardware.cone > 0.0 and _sun_cosine(model, after) > math.cos(hardware.cone) >= _sun_cosine(model, before):
        return False
    if cones.enters_a_cone(model, before.t, before.q, after.q):
        return False
    if hardware.momentum < math.inf and _fullest_wheel(hardware, after) > hardware.momentum >= _fullest_wheel(
        hardware, before
    ):
        return False
    if _is_held(model, before.t) and 0.0 < model.held[before.t, reserving.ALLOWED_RAD] < error:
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
        if not _is_allowed(model, state, after, error, floor):
            break
        state = after
        note(log, state, error)
        if held_s >= model.dwells_s[target]:
            return state, state.battery - model.references[SUN, state.t, RESERVE] >= floor
    return state, False


@kernel
def bask(model: Model, state: State, enough: float, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """Face the Sun until the battery holds enough above the reserve and the wheels are unloaded, or until the time."""
    until_s, torquing = min(until_s, model.references.shape[1] - 3), model.hardware.torquing
    unloads = torquing.coils > 0.0 or torquing.jets > 0.0
    while state.t < until_s:
        charged = enough < math.inf and state.battery >= min(
            enough + model.references[SUN, state.t, RESERVE], model.full
        )
        if charged and not (unloads and norm(state.momentum) > _UNLOADED * model.hardware.momentum):
            break
        after, error, _ = _step(model, state, SUN, False)
        if not _is_allowed(model, state, after, error, floor):
            return state, False
        state = after
        note(log, state, error)
    return state, True


@kernel
def linger(model: Model, state: State, until_s: int, log: Floats) -> State:
    """Face the Sun, and hold each reserved span, whatever comes of it. The log shows what did."""
    while state.t < min(until_s, model.references.shape[1] - 3):
        state, error, _ = _step(model, state, SUN, False)
        note(log, state, error)
    return state
