"""True attitude: a rigid body whose wheels follow a commanded profile, and its battery."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.attitude import applied, largest, offset, quaternion, rotated, spin_rate, to_body
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector
from messages.pointing import Battery, Body

# A row of the record: the quaternion, the rate, the battery in joules, and the second's largest torque.
RATE, ENERGY, TORQUE, COLUMNS = 4, 7, 8, 9

_SUBSTEPS = 5
_STIFFNESS, _DAMPING = 0.09, 0.6  # critical, at 0.3 rad/s
_MOST_CORRECTION_RAD = 0.05
_INERTIA_SIGMA, _PANEL_SIGMA, _KNOWLEDGE_RAD = 0.02, 0.01, 5e-5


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


def vehicle(body: Body, battery: Battery, random: np.random.Generator, *, perfect: bool) -> Vehicle:
    believed, real = np.array(body.inertia_kgm2, dtype=float), float(not perfect)
    stretch = np.sqrt(1 + real * _INERTIA_SIGMA * random.standard_normal(3).clip(-3, 3))
    inertia, panel = believed * np.outer(stretch, stretch), unit(vector(np.array(body.panel_axis, dtype=float), 0))
    solar_w = battery.solar_w * (1 + real * _PANEL_SIGMA * random.standard_normal())
    numbers = body.max_torque_nm, 3600 * battery.capacity_wh, solar_w, battery.base_w, battery.wheels_w, battery.link_w
    return Vehicle(inertia, np.linalg.inv(inertia), believed, panel, *map(float, (*numbers, real * _KNOWLEDGE_RAD)))


@kernel
def _control(craft: Vehicle, seen: tuple[float, float, float, float], w: Vector, aims: Floats, share: float) -> Vector:
    """Between two rows of the profile: feed its acceleration forward, and correct the rest."""
    first, last = vector(aims[0], RATE), vector(aims[1], RATE)
    wanted = rotated(quaternion(aims[0], 0), combine(share - 0.5 * share**2, first, 0.5 * share**2, last))
    error = scale(2.0, offset(wanted, seen)[:3])
    error = scale(min(1.0, _MOST_CORRECTION_RAD / max(norm(error), 1e-300)), error)
    change = combine(-_STIFFNESS, error, -_DAMPING, subtract(w, combine(1.0 - share, first, share, last)))
    torque = applied(craft.believed, combine(1.0, change, 1.0, subtract(last, first)))
    torque = combine(1.0, torque, 1.0, cross(w, applied(craft.believed, w)))
    return scale(1.0 / max(largest(torque) / craft.torque, 1.0), torque)


@kernel
def follow(
    craft: Vehicle, start: Floats, aims: Floats, suns: Floats, positions: Floats, linking: Floats, noise: Floats
) -> Floats:
    """The record at the end of each second. `aims` has one row more than the other tables."""
    record, h = np.empty((len(suns), COLUMNS)), 1.0 / _SUBSTEPS
    q, w, energy = quaternion(start, 0), vector(start, RATE), start[ENERGY]
    for t in range(len(suns)):
        hardest, r = 0.0, vector(positions[t], 0)
        for step in range(_SUBSTEPS):
            torque = _control(
                craft, rotated(q, scale(craft.knowledge, vector(noise[t], 0))), w, aims[t : t + 2], step * h
            )
            up = to_body(q, unit(r))
            total = combine(1.0, torque, 3.0 * MU_EARTH / norm(r) ** 3, cross(up, applied(craft.inertia, up)))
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
        record[t, ENERGY], record[t, TORQUE] = energy, hardest
    return record


def angles_deg(first: Floats, second: Floats) -> Floats:
    across, along = np.linalg.norm(np.cross(first, second), axis=-1), (first * second).sum(axis=-1)
    return np.asarray(np.arctan2(across, along) * 180 / math.pi)
