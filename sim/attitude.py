"""True attitude: a rigid body whose wheels follow a commanded profile, and its battery."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import (
    Quaternion,
    angular_acceleration,
    attitude_error,
    matrix_times,
    max_abs,
    quaternion,
    rotated,
    to_body,
)
from astro.compiled import kernel
from astro.torques import TorqueSources, gravity_gradient, other_torques
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector
from messages.pointing.schedule import Battery, Body
from messages.to_astro.bodies import torquing

# The columns of a state, after the quaternion. A row of a profile has only the quaternion and the rate.
RATE = 4
ENERGY = 7  # of the battery, in joules
PEAK_TORQUE = 8  # within the second
WHEEL_MOMENTUM = 9
COLUMNS = 12

_SUBSTEPS = 5  # in a second
# The controller's gains damp it critically at 0.3 rad/s.
_PROPORTIONAL_GAIN = 0.09
_DERIVATIVE_GAIN = 0.6
_MAX_CORRECTED_ERROR_RAD = 0.05
# How far truth is from what flight code believes, as shares.
_INERTIA_SIGMA = 0.02
_PANEL_SIGMA = 0.01
_DISTURBANCE_SIGMA = 0.1
_ATTITUDE_NOISE_RAD = 5e-5


class Vehicle(NamedTuple):
    inertia: Floats
    inverse_inertia: Floats
    nominal_inertia: Floats  # which its controller assumes
    panel_axis: Vector
    max_torque_nm: float
    capacity_j: float
    solar_w: float
    base_w: float
    wheels_w: float
    link_w: float
    attitude_noise_rad: float
    max_momentum_nms: float  # of each wheel; with infinity they are taken to hold none
    torquing: TorqueSources


def draw_vehicle(body: Body, battery: Battery, random: np.random.Generator, *, perfect: bool) -> Vehicle:
    error_scale = 0.0 if perfect else 1.0
    nominal_inertia = np.array(body.inertia_kgm2, dtype=float)
    stretch = np.sqrt(1 + error_scale * _INERTIA_SIGMA * random.standard_normal(3).clip(-3, 3))
    inertia = nominal_inertia * np.outer(stretch, stretch)
    solar_w = battery.solar_w * (1 + error_scale * _PANEL_SIGMA * random.standard_normal())
    torques = torquing(body)
    if body.wheels is not None:
        steady, dipole = (1 + error_scale * _DISTURBANCE_SIGMA * random.standard_normal(2)).tolist()
        torques = torques._replace(steady=scale(steady, torques.steady), dipole=scale(dipole, torques.dipole))
    return Vehicle(
        inertia=inertia,
        inverse_inertia=np.linalg.inv(inertia),
        nominal_inertia=nominal_inertia,
        panel_axis=unit(vector(np.array(body.panel_axis, dtype=float), 0)),
        max_torque_nm=float(body.max_torque_nm),
        capacity_j=3600.0 * battery.capacity_wh,
        solar_w=float(solar_w),
        base_w=float(battery.base_w),
        wheels_w=float(battery.wheels_w),
        link_w=float(battery.link_w),
        attitude_noise_rad=error_scale * _ATTITUDE_NOISE_RAD,
        max_momentum_nms=math.inf if body.wheels is None else float(body.wheels.momentum_nms),
        torquing=torques,
    )


@kernel
def _wheel_torque(craft: Vehicle, torque: float, momentum: float) -> float:
    """Limit the torque on one wheel. A saturated wheel can only slow down."""
    return 0.0 if abs(momentum) >= craft.max_momentum_nms and torque * momentum < 0.0 else torque


@kernel
def _control_torque(
    craft: Vehicle, measured: Quaternion, rate: Vector, wheels: Vector, profile: Floats, share: float
) -> Vector:
    """The control torque at `share` of the way between two rows of the profile: feed-forward plus PD feedback."""
    first_rate = vector(profile[0], RATE)
    last_rate = vector(profile[1], RATE)
    rotation = combine(share - 0.5 * share**2, first_rate, 0.5 * share**2, last_rate)
    commanded = rotated(quaternion(profile[0], 0), rotation)
    error = scale(2.0, attitude_error(commanded, measured)[:3])
    error = scale(min(1.0, _MAX_CORRECTED_ERROR_RAD / max(norm(error), 1e-300)), error)
    rate_error = subtract(rate, combine(1.0 - share, first_rate, share, last_rate))
    feedback = combine(-_PROPORTIONAL_GAIN, error, -_DERIVATIVE_GAIN, rate_error)
    acceleration = combine(1.0, feedback, 1.0, subtract(last_rate, first_rate))
    momentum = combine(1.0, matrix_times(craft.nominal_inertia, rate), 1.0, wheels)
    torque = combine(1.0, matrix_times(craft.nominal_inertia, acceleration), 1.0, cross(rate, momentum))
    x, y, z = scale(1.0 / max(max_abs(torque) / craft.max_torque_nm, 1.0), torque)
    return _wheel_torque(craft, x, wheels[0]), _wheel_torque(craft, y, wheels[1]), _wheel_torque(craft, z, wheels[2])


@kernel
def follow_profile(
    craft: Vehicle, start: Floats, profile: Floats, suns: Floats, environment: Floats, links: Floats, noise: Floats
) -> Floats:
    """The state at the end of each second. `links` counts those under way, and `profile` has one row more."""
    states = np.empty((len(suns), COLUMNS))
    h = 1.0 / _SUBSTEPS
    attitude = quaternion(start, 0)
    rate = vector(start, RATE)
    energy = start[ENERGY]
    wheels = vector(start, WHEEL_MOMENTUM)
    for t in range(len(suns)):
        peak_torque = 0.0
        for step in range(_SUBSTEPS):
            measured = rotated(attitude, scale(craft.attitude_noise_rad, vector(noise[t], 0)))
            control = _control_torque(craft, measured, rate, wheels, profile[t : t + 2], step * h)
            torque = combine(1.0, control, 1.0, gravity_gradient(craft.inertia, attitude, environment[t]))
            if craft.max_momentum_nms < math.inf:
                momentum = combine(1.0, matrix_times(craft.inertia, rate), 1.0, wheels)
                external = other_torques(craft.torquing, attitude, environment[t], momentum)
                torque = combine(1.0, subtract(torque, cross(rate, wheels)), 1.0, external)
                wheels = combine(1.0, wheels, -h, control)
            midpoint_rate = combine(
                1.0, rate, 0.5 * h, angular_acceleration(craft.inertia, craft.inverse_inertia, rate, torque)
            )
            attitude = rotated(attitude, scale(h, midpoint_rate))
            rate = combine(
                1.0, rate, h, angular_acceleration(craft.inertia, craft.inverse_inertia, midpoint_rate, torque)
            )

            sun_cosine = dot(to_body(attitude, vector(suns[t], 0)), craft.panel_axis)
            generated_w = craft.solar_w * suns[t, 3] * max(sun_cosine, 0.0)
            load_w = craft.base_w + craft.wheels_w * max_abs(control) / craft.max_torque_nm + craft.link_w * links[t]
            energy = min(max(energy + h * (generated_w - load_w), 0.0), craft.capacity_j)
            peak_torque = max(peak_torque, max_abs(control))
        states[t, 0], states[t, 1], states[t, 2], states[t, 3] = attitude
        put(states[t], RATE, rate)
        put(states[t], WHEEL_MOMENTUM, wheels)
        states[t, ENERGY] = energy
        states[t, PEAK_TORQUE] = peak_torque
    return states


def angles_deg(first: Floats, second: Floats) -> Floats:
    across = np.linalg.norm(np.cross(first, second), axis=-1)
    along = (first * second).sum(axis=-1)
    return np.asarray(np.arctan2(across, along) * 180 / math.pi)
