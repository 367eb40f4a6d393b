"""True attitude: a rigid body whose wheels follow a commanded profile, and its battery."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import applied, largest, offset, quaternion, rotated, spin_rate, to_body
from astro.compiled import kernel
from astro.torques import Torquing, gravity_gradient, other_torques
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector
from messages.pointing.schedule import Battery, Body
from messages.to_astro.bodies import torquing

# A row of the record: the quaternion, the rate, the battery in joules, the second's largest torque, and
# the wheels' momentum.
RATE, ENERGY, TORQUE, WHEELS, COLUMNS = 4, 7, 8, 9, 12

_SUBSTEPS = 5
_STIFFNESS, _DAMPING = 0.09, 0.6  # critical, at 0.3 rad/s
_MOST_CORRECTION_RAD = 0.05
_INERTIA_SIGMA, _PANEL_SIGMA, _KNOWLEDGE_RAD = 0.02, 0.01, 5e-5
_DISTURBANCE_SIGMA = 0.1


class Vehicle(NamedTuple):
    inertia: Floats
    inverse: Floats
    believed: Floats  # the inertia that its controller assumes
    panel: Vector
    torque: float
    capacity: float
    solar: float
    base: float
    wheels: float
    link: float
    knowledge: float  # the noise of its attitude sensor
    momentum: float  # the most of each wheel; with infinity they are taken to hold none
    torquing: Torquing


def vehicle(body: Body, battery: Battery, random: np.random.Generator, *, perfect: bool) -> Vehicle:
    believed, real = np.array(body.inertia_kgm2, dtype=float), float(not perfect)
    stretch = np.sqrt(1 + real * _INERTIA_SIGMA * random.standard_normal(3).clip(-3, 3))
    inertia, panel = believed * np.outer(stretch, stretch), unit(vector(np.array(body.panel_axis, dtype=float), 0))
    solar_w = battery.solar_w * (1 + real * _PANEL_SIGMA * random.standard_normal())
    numbers = body.max_torque_nm, 3600 * battery.capacity_wh, solar_w, battery.base_w, battery.wheels_w, battery.link_w
    momentum, torques = math.inf, torquing(body)
    if body.wheels is not None:
        steady, dipole = (1 + real * _DISTURBANCE_SIGMA * random.standard_normal(2)).tolist()
        momentum, torques = (
            body.wheels.momentum_nms,
            torques._replace(steady=scale(steady, torques.steady), dipole=scale(dipole, torques.dipole)),
        )
    inverse = np.linalg.inv(inertia)
    torque, capacity, solar, base, wheels, link, most = map(float, (*numbers, momentum))
    return Vehicle(
        inertia,
        inverse,
        believed,
        panel,
        torque,
        capacity,
        solar,
        base,
        wheels,
        link,
        real * _KNOWLEDGE_RAD,
        most,
        torques,
    )


@kernel
def _given(craft: Vehicle, torque: float, momentum: float) -> float:
    """A saturated wheel can only slow."""
    return 0.0 if abs(momentum) >= craft.momentum and torque * momentum < 0.0 else torque


@kernel
def _control(
    craft: Vehicle, seen: tuple[float, float, float, float], w: Vector, wheels: Vector, aims: Floats, share: float
) -> Vector:
    """Between two rows of the profile: feed its acceleration forward, and correct the rest."""
    first, last = vector(aims[0], RATE), vector(aims[1], RATE)
    wanted = rotated(quaternion(aims[0], 0), combine(share - 0.5 * share**2, first, 0.5 * share**2, last))
    error = scale(2.0, offset(wanted, seen)[:3])
    error = scale(min(1.0, _MOST_CORRECTION_RAD / max(norm(error), 1e-300)), error)
    change = combine(-_STIFFNESS, error, -_DAMPING, subtract(w, combine(1.0 - share, first, share, last)))
    torque = applied(craft.believed, combine(1.0, change, 1.0, subtract(last, first)))
    torque = combine(1.0, torque, 1.0, cross(w, combine(1.0, applied(craft.believed, w), 1.0, wheels)))
    x, y, z = scale(1.0 / max(largest(torque) / craft.torque, 1.0), torque)
    return _given(craft, x, wheels[0]), _given(craft, y, wheels[1]), _given(craft, z, wheels[2])


@kernel
def follow(
    craft: Vehicle, start: Floats, aims: Floats, suns: Floats, around: Floats, linking: Floats, noise: Floats
) -> Floats:
    """The record at the end of each second. `aims` has one row more than the other tables."""
    record, h = np.empty((len(suns), COLUMNS)), 1.0 / _SUBSTEPS
    q, w, energy, wheels = quaternion(start, 0), vector(start, RATE), start[ENERGY], vector(start, WHEELS)
    for t in range(len(suns)):
        hardest = 0.0
        for step in range(_SUBSTEPS):
            torque = _control(
                craft, rotated(q, scale(craft.knowledge, vector(noise[t], 0))), w, wheels, aims[t : t + 2], step * h
            )
            total = combine(1.0, torque, 1.0, gravity_gradient(craft.inertia, q, around[t]))
            if craft.momentum < math.inf:
                whole = combine(1.0, applied(craft.inertia, w), 1.0, wheels)
                total = combine(
                    1.0, subtract(total, cross(w, wheels)), 1.0, other_torques(craft.torquing, q, around[t], whole)
                )
                wheels = combine(1.0, wheels, -h, torque)
            middle = combine(1.0, w, 0.5 * h, spin_rate(craft.inertia, craft.inverse, w, total))
            q, w = (
                rotated(q, scale(h, middle)),
                combine(1.0, w, h, spin_rate(craft.inertia, craft.inverse, middle, total)),
            )
            power = craft.solar * suns[t, 3] * max(dot(to_body(q, vector(suns[t], 0)), craft.panel), 0.0)
            power -= craft.base + craft.wheels * largest(torque) / craft.torque + craft.link * linking[t]
            energy, hardest = min(max(energy + h * power, 0.0), craft.capacity), max(hardest, largest(torque))
        record[t, 0], record[t, 1], record[t, 2], record[t, 3] = q
        put(record[t], RATE, w)
        put(record[t], WHEELS, wheels)
        record[t, ENERGY], record[t, TORQUE] = energy, hardest
    return record


def angles_deg(first: Floats, second: Floats) -> Floats:
    across, along = np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(axis=-1)
    return np.asarray(np.arctan2(across, along) * 180 / math.pi)
