"""The flight model's legs: a rigid body that turns one axis to a target, around its cones, in whole seconds."""

import math
from typing import NamedTuple

from astro.arrays import Floats
from astro.attitude import (
    Quaternion,
    angular_acceleration,
    matrix_times,
    max_abs,
    rotated,
    shortest_rotation,
    to_body,
    to_inertial,
)
from astro.compiled import kernel
from astro.torques import gravity_gradient, other_torques
from astro.vectors import Vector, combine, cross, dot, norm, scale, subtract, unit, vector
from services.pointing import cones
from services.pointing.model import SUN, ZERO, Hardware, Model, State, log_state
from services.pointing.reserved import ALLOWED_RAD, AXIS, DIRECTION, DIRECTION_RATE, NUMBER, ROLL_AXIS, ROLL_DIRECTION

# The columns of the references, after the direction.
WAIT_S = 3  # of a target: until the next chance to link
LIGHT = 3  # of the Sun
RESERVE = 4  # of the Sun: what the battery must hold above its floor
REFERENCE_COLUMNS = 5

_AIMED_RAD = 0.002
_SETTLED_RADPS = 2e-4
_RATE_OVERSHOOT = 1.02  # the factor by which the rate may exceed the planning limit
_PD_GAIN = 0.04
# Shares of the torque. The rest covers the gyroscopic torque, and a large roll takes its share from the braking.
_BRAKING_SHARE = 0.85
_ROLL_SHARE = 0.35
_SMALL_ROLL_RAD = 0.05
# Shares of the wheels' limit.
_SLEWING_MOMENTUM = 0.9
_UNLOADED_MOMENTUM = 0.3


class _Aim(NamedTuple):
    boresight: Vector  # in body axes; the rest are in GCRF
    direction: Vector
    next_direction: Vector  # a second later
    rate: Vector  # between the two
    next_rate: Vector


@kernel
def _end_of_tables_s(model: Model) -> int:
    """The last second that can be flown, since a step reads the references two seconds ahead."""
    return int(model.references.shape[1] - 3)


@kernel
def _is_reserved(model: Model, t: int) -> bool:
    return t < len(model.reserved) and model.reserved[t, NUMBER] > 0.0


@kernel
def _aim(model: Model, t: int, target: int) -> _Aim:
    """The axis to point and where to point it at second `t`. A reserved span overrides the leg's target."""
    if _is_reserved(model, t):
        row = model.reserved[t]
        direction = vector(row, DIRECTION)
        rate = vector(row, DIRECTION_RATE)
        next_direction = unit(combine(1.0, direction, 1.0, cross(rate, direction)))
        return _Aim(vector(row, AXIS), direction, next_direction, rate, rate)
    table = model.references[target]
    direction = vector(table[t], 0)
    next_direction = vector(table[t + 1], 0)
    next_rate = cross(next_direction, vector(table[t + 2], 0))
    boresight = model.hardware.panel_axis if target == SUN else model.hardware.antenna_axis
    return _Aim(boresight, direction, next_direction, cross(direction, next_direction), next_rate)


@kernel
def _is_roll_reserved(model: Model, t: int) -> bool:
    return _is_reserved(model, t) and norm(vector(model.reserved[t], ROLL_AXIS)) > 0.0


@kernel
def _reserved_roll(
    model: Model, t: int, ahead_s: float, attitude: Quaternion, boresight: Vector, axis: Vector, angle: float
) -> float:
    """The roll that a reserved attitude still needs after the turn that aims the boresight."""
    row = model.reserved[t]
    roll_axis = vector(row, ROLL_AXIS)
    direction = vector(row, ROLL_DIRECTION)
    direction = combine(1.0, direction, ahead_s, cross(vector(row, DIRECTION_RATE), direction))
    in_body = cones.after_turn(to_body(attitude, direction), axis, angle)
    return math.atan2(dot(cross(roll_axis, in_body), boresight), dot(roll_axis, in_body))


@kernel
def _limit_by_momentum(hardware: Hardware, total_momentum: Vector, rate: Vector) -> Vector:
    """Scale a rate down until the wheels can hold the momentum that the body does not."""
    body_momentum = matrix_times(hardware.inertia, rate)
    limit = _SLEWING_MOMENTUM * hardware.max_momentum_nms
    share = 1.0
    for k in range(3):
        if abs(total_momentum[k] - body_momentum[k]) > max(limit, abs(total_momentum[k])):
            allowed = max(limit + math.copysign(1.0, body_momentum[k]) * total_momentum[k], 0.0)
            share = min(share, allowed / abs(body_momentum[k]))
    return scale(share, rate)


@kernel
def _commanded_rate(model: Model, state: State, aim: _Aim, next_attitude: Quaternion) -> Vector:
    """The rate to reach in this second: the target's rate, a turn toward it and a roll, within all limits."""
    hardware = model.hardware
    t = state.t
    axis, angle = shortest_rotation(aim.boresight, to_body(next_attitude, aim.next_direction))
    if model.eigen_axis:
        closing = cones.closing_rate(hardware, axis, angle, _BRAKING_SHARE)
    else:
        closing = _PD_GAIN * math.sin(angle / 2)
    roll = 0.0
    if _is_roll_reserved(model, t):
        roll = _reserved_roll(model, t, 1.0, next_attitude, aim.boresight, axis, angle)
    elif len(hardware.cones):
        roll = cones.roll_for_clearance(model, t, next_attitude, aim.boresight, axis, angle)
    roll_speed = min(cones.closing_rate(hardware, aim.boresight, abs(roll), _ROLL_SHARE), hardware.max_rate_radps)
    if abs(roll) > _SMALL_ROLL_RAD:
        closing = min(closing, cones.closing_rate(hardware, axis, angle, _BRAKING_SHARE - _ROLL_SHARE))
    rate = combine(1.0, to_body(next_attitude, aim.next_rate), min(closing, hardware.max_rate_radps), axis)
    rate = combine(1.0, rate, math.copysign(roll_speed, roll), aim.boresight)

    if hardware.sun_cone_rad > 0.0:
        rate = cones.around_sun_cone(hardware, to_body(next_attitude, vector(model.references[SUN, t], 0)), rate)
    if len(hardware.cones):
        rate = cones.limit_rate(model, t, next_attitude, aim.boresight, angle, rate)
    rate = scale(min(1.0, hardware.max_rate_radps / max(norm(rate), 1e-300)), rate)
    if hardware.max_momentum_nms < math.inf:
        rate = _limit_by_momentum(hardware, to_body(next_attitude, state.momentum), rate)
    return rate


@kernel
def _disturbances(model: Model, state: State) -> tuple[Vector, Vector]:
    """The external torque on the whole craft; and that with the wheels' gyroscopic torque, which the body feels."""
    hardware = model.hardware
    if hardware.max_momentum_nms == math.inf:
        return ZERO, ZERO
    environment = model.environment[state.t]
    total_momentum = to_body(state.attitude, state.momentum)
    wheel_momentum = subtract(total_momentum, matrix_times(hardware.inertia, state.rate))
    gradient = gravity_gradient(hardware.inertia, state.attitude, environment)
    others = other_torques(hardware.torquing, state.attitude, environment, total_momentum)
    external = combine(1.0, gradient, 1.0, others)
    return external, subtract(external, cross(state.rate, wheel_momentum))


@kernel
def _step(model: Model, state: State, target: int, linking: bool) -> tuple[State, float, float]:
    """Advance by one second. Returns the new state, and the errors of aim and of rate at the second's start."""
    hardware = model.hardware
    t, attitude, rate, battery, momentum = state
    aim = _aim(model, t, target)
    axis, aim_error = shortest_rotation(aim.boresight, to_body(attitude, aim.direction))
    rate_error = norm(cross(subtract(rate, to_body(attitude, aim.rate)), aim.boresight))
    if _is_roll_reserved(model, t):
        aim_error = math.hypot(aim_error, _reserved_roll(model, t, 0.0, attitude, aim.boresight, axis, aim_error))

    coasted_attitude = rotated(attitude, rate)
    gain = 1.0 if model.eigen_axis else _PD_GAIN
    acceleration = scale(gain, subtract(_commanded_rate(model, state, aim, coasted_attitude), rate))
    external, disturbance = _disturbances(model, state)
    gyroscopic = cross(rate, matrix_times(hardware.inertia, rate))
    control = subtract(combine(1.0, matrix_times(hardware.inertia, acceleration), 1.0, gyroscopic), disturbance)
    effort = max_abs(control) / hardware.max_torque_nm
    torque = combine(1.0 / max(effort, 1.0), control, 1.0, disturbance)

    midpoint_rate = combine(
        1.0, rate, 0.5, angular_acceleration(hardware.inertia, hardware.inverse_inertia, rate, torque)
    )
    next_rate = combine(
        1.0, rate, 1.0, angular_acceleration(hardware.inertia, hardware.inverse_inertia, midpoint_rate, torque)
    )
    next_attitude = rotated(attitude, combine(0.5, rate, 0.5, next_rate))
    next_momentum = combine(1.0, momentum, 1.0, to_inertial(attitude, external))

    sun_cosine = dot(to_body(coasted_attitude, vector(model.references[SUN, t], 0)), hardware.panel_axis)
    power_w = hardware.solar_w * model.references[SUN, t, LIGHT] * max(sun_cosine, 0.0) - hardware.base_w
    power_w -= hardware.wheels_w * min(effort, 1.0) + (hardware.link_w if linking else 0.0)
    next_battery = min(battery + power_w, model.capacity)
    return State(t + 1, next_attitude, next_rate, next_battery, next_momentum), aim_error, rate_error


@kernel
def _is_saturated(hardware: Hardware, state: State) -> bool:
    wheel_momentum = subtract(to_body(state.attitude, state.momentum), matrix_times(hardware.inertia, state.rate))
    return max_abs(wheel_momentum) > hardware.max_momentum_nms


@kernel
def _is_in_sun_cone(model: Model, state: State) -> bool:
    sun = to_body(state.attitude, vector(model.references[SUN, state.t], 0))
    return dot(model.hardware.antenna_axis, sun) > math.cos(model.hardware.sun_cone_rad)


@kernel
def _is_allowed(model: Model, before: State, after: State, aim_error: float, floor: float) -> bool:
    """Whether a step crosses no limit. A state that is already past a cone, rate or momentum limit may continue."""
    hardware = model.hardware
    if hardware.sun_cone_rad > 0.0 and _is_in_sun_cone(model, after) and not _is_in_sun_cone(model, before):
        return False
    if cones.enters_a_cone(model, before.t, before.attitude, after.attitude):
        return False
    if hardware.max_momentum_nms < math.inf and _is_saturated(hardware, after) and not _is_saturated(hardware, before):
        return False
    if _is_reserved(model, before.t) and 0.0 < model.reserved[before.t, ALLOWED_RAD] < aim_error:
        return False
    max_rate = max(_RATE_OVERSHOOT * hardware.max_rate_radps, norm(before.rate))
    return after.battery >= floor and norm(after.rate) <= max_rate


@kernel
def link(model: Model, state: State, target: int, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """Slew to a target and dwell on it. Returns the state, and whether the link was made with the reserve intact."""
    until_s = min(until_s, _end_of_tables_s(model))
    linking = False
    linked_s = 0
    while state.t < until_s and (linking or state.t <= model.last_chance_s[target]):
        after, aim_error, rate_error = _step(model, state, target, linking)
        if linking:  # once it has begun, a link need only stay on target
            linking = aim_error < 2.0 * _AIMED_RAD
            linked_s += 1
        elif aim_error < _AIMED_RAD and (rate_error < _SETTLED_RADPS or not model.settled):
            linking = model.references[target, state.t, WAIT_S] == 0.0
            linked_s = 0
        if not _is_allowed(model, state, after, aim_error, floor):
            break
        state = after
        log_state(log, state, aim_error)
        if linking and linked_s >= model.dwells_s[target]:
            return state, state.battery - model.references[SUN, state.t, RESERVE] >= floor
    return state, False


@kernel
def charge(model: Model, state: State, enough: float, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """Face the Sun until the battery holds enough above the reserve and the wheels are unloaded, or until the time."""
    hardware = model.hardware
    until_s = min(until_s, _end_of_tables_s(model))
    can_unload = hardware.torquing.coils > 0.0 or hardware.torquing.jets > 0.0
    while state.t < until_s:
        wanted = min(enough + model.references[SUN, state.t, RESERVE], model.capacity)
        is_charged = enough < math.inf and state.battery >= wanted
        if is_charged and not (can_unload and norm(state.momentum) > _UNLOADED_MOMENTUM * hardware.max_momentum_nms):
            break
        after, aim_error, _ = _step(model, state, SUN, False)
        if not _is_allowed(model, state, after, aim_error, floor):
            return state, False
        state = after
        log_state(log, state, aim_error)
    return state, True


@kernel
def idle(model: Model, state: State, until_s: int, log: Floats) -> State:
    """Face the Sun, and hold each reserved span, with no check of the limits. The log shows whether they held."""
    while state.t < min(until_s, _end_of_tables_s(model)):
        state, aim_error, _ = _step(model, state, SUN, False)
        log_state(log, state, aim_error)
    return state
