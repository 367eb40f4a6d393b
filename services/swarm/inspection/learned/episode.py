"""Inspection as a decision process: burn, drift, and observe. Training, the environment and flight share it."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.orbits.elements import Keplerian
from astro.vectors import Vector, combine, dot, norm, put, scale, subtract, unit, vector
from messages.swarm.inspection import spiral
from services.swarm.inspection.model.legs import SHORTEST, off_the_sun
from services.swarm.inspection.model.orbit import (
    COS,
    LIGHT,
    OBLIQUITY_RAD,
    SIN,
    Arc,
    Orbit,
    coast,
    orbit_ticks,
    perifocal_axes,
    position_on,
    sun_at,
    transfer,
    velocity_on,
)
from services.swarm.inspection.model.rules import NORMAL, UNSEEN, Rules, look, nearest, squeezed

TICK, FUEL, MISSING, STATE = 6, 7, 8, 9  # a state is the position, the velocity and these
GOING, COMPLETE, FAILED, OUT_OF_TIME = 0, 1, 2, 3
REGIONS, OBSERVED, INPUTS, OUTPUTS = 15, 37, 57, 4

_LOOK_AHEAD = (0.06, 0.2, 0.45)  # orbits
_RANGE_SAMPLES = 12


class Scene(NamedTuple):
    orbit: Orbit
    rules: Rules
    points: Floats
    regions: Ints  # of each point
    axes: Floats  # the perifocal ones, in the Sun's frame
    last_tick: int


def regions_of(points: Floats) -> Ints:
    return np.asarray((points[:, NORMAL:] @ np.array(spiral(REGIONS)).T).argmax(axis=1))


def axes_from_sun(elements: Keplerian, sun: Floats) -> Floats:
    """That frame has x from the Sun to the Earth, and z to the ecliptic's north."""
    north = np.array([0, -math.sin(OBLIQUITY_RAD), math.cos(OBLIQUITY_RAD)])
    return np.asarray(perifocal_axes(elements) @ np.array([-sun, np.cross(sun, north), north]).T)


@kernel
def advance(scene: Scene, state: Floats, record: Ints, dv: Vector, drift: int) -> int:
    """It stops at the instant of completion or failure, and says which."""
    orbit, rules, start = scene.orbit, scene.rules, int(state[TICK])
    arc = coast(orbit, start, vector(state, 0), combine(1.0, vector(state, 3), 1.0, dv))
    state[FUEL] -= norm(dv)
    r, tick, outcome = vector(state, 0), start, FAILED if state[FUEL] < -1e-9 else GOING
    while outcome == GOING and tick < start + drift:
        tick += 1
        before, r = r, position_on(orbit, arc, tick)
        if norm(r) < 2 * rules.view_m:
            state[MISSING] -= look(orbit, rules, scene.points, record, tick, r)
        if norm(nearest(squeezed(rules, before), squeezed(rules, r))) < rules.keep_out_m or norm(r) > rules.range_m:
            outcome = FAILED
        elif state[MISSING] <= 0 or tick >= scene.last_tick:
            outcome = COMPLETE if state[MISSING] <= 0 else OUT_OF_TIME
    put(state, 0, r)
    put(state, 3, velocity_on(orbit, arc, tick))
    state[TICK] = tick
    return outcome


@kernel
def _until_light_turns(orbit: Orbit, tick: int, light: float) -> float:
    """In seconds; an orbit if it never does."""
    for later in range(tick + 1, tick + orbit_ticks(orbit)):
        if orbit.sky[later, LIGHT] == light and orbit.sky[later - 1, LIGHT] != light:
            return (later - tick) * orbit.tick_s
    return orbit.period_s


@kernel
def _published(scene: Scene, state: Floats, record: Ints, row: Singles) -> None:
    orbit, axes, tick = scene.orbit, scene.axes, int(state[TICK])
    p_m, sin, cos = (MU_EARTH / orbit.rate**2) ** (1 / 3), orbit.sky[tick, SIN], orbit.sky[tick, COS]
    for k in range(3):
        row[k], row[3 + k], row[6 + k] = state[k] / 500, state[3 + k] / 5, sun_at(orbit, tick)[k]
        row[9 + k], row[12 + k] = orbit.e * axes[0, k] / 0.04184, math.sqrt(MU_EARTH * p_m) * axes[2, k] / 5e10
        row[15 + k] = p_m / (1 + orbit.e * cos) * (cos * axes[0, k] + sin * axes[1, k]) / 7e6
    row[18], row[19] = min(state[FUEL] / 10, 1.0), tick * orbit.tick_s / (10 * orbit.period_s)
    row[20], row[21] = _until_light_turns(orbit, tick, 0.0) / 5700, _until_light_turns(orbit, tick, 1.0) / 5700
    sizes, shares = np.zeros(REGIONS), row[OBSERVED - REGIONS : OBSERVED]
    shares[:] = 0
    for j in range(len(record)):
        sizes[scene.regions[j]] += 1
        shares[scene.regions[j]] += record[j] >= 0
    for region in range(REGIONS):
        shares[region] /= max(sizes[region], 1.0)


@kernel
def _turned(sun: Vector, a: Vector) -> Vector:
    """Into axes that follow the Sun about the orbit's normal."""
    flat = max(math.hypot(sun[0], sun[1]), 1e-9)
    return (a[0] * sun[0] + a[1] * sun[1]) / flat, (a[1] * sun[0] - a[0] * sun[1]) / flat, a[2]


@kernel
def observe(scene: Scene, state: Floats, record: Ints, row: Singles) -> None:
    """The published observation, and then our own: the motion, and what will soon be lit, as seen from the Sun."""
    _published(scene, state, record, row)
    orbit, tick, r = scene.orbit, int(state[TICK]), vector(state, 0)
    sun, slow = sun_at(orbit, tick), scale(orbit.period_s / math.tau, vector(state, 3))
    put(row, OBSERVED, _turned(sun, scale(1 / norm(r), r)))
    put(row, OBSERVED + 3, _turned(sun, scale(1 / (norm(r) + norm(slow) / 2), slow)))
    row[OBSERVED + 6], row[OBSERVED + 7] = math.log(norm(r) / 50), 3 * state[MISSING] / len(record)
    for k in range(len(_LOOK_AHEAD)):
        later = tick + int(_LOOK_AHEAD[k] * orbit_ticks(orbit))
        sun, total, count = sun_at(orbit, later), (0.0, 0.0, 0.0), 0
        for j in range(len(record)):
            normal = scene.points[j, NORMAL], scene.points[j, NORMAL + 1], scene.points[j, NORMAL + 2]
            if record[j] == UNSEEN and dot(normal, sun) > scene.rules.sun_cos:
                total, count = combine(1.0, total, 1.0, subtract(normal, sun)), count + 1
        put(row, OBSERVED + 8 + 4 * k, _turned(sun, scale(2 / (count + 0.02 * len(record)), total)))
        row[OBSERVED + 11 + 4 * k] = (6 * count / len(record) + 0.5) * (2 * orbit.sky[later, LIGHT] - 1)


@kernel
def _strays(orbit: Orbit, planning: Rules, arc: Arc, tick: int, drift: int) -> bool:
    greatest_m = 0.0
    for k in range(1, _RANGE_SAMPLES):
        greatest_m = max(greatest_m, norm(position_on(orbit, arc, tick + k * drift // _RANGE_SAMPLES)))
    return not greatest_m < max(0.98 * planning.range_m, norm(position_on(orbit, arc, tick)))


@kernel
def action_of(scene: Scene, planning: Rules, state: Floats, outputs: Floats) -> tuple[Vector, int]:
    """A network chooses when and where to be next, about the Sun line. That makes the burn and the drift.

    A transfer that would stray out of range is hastened. After a burn that had to be cut, it decides again at once.
    """
    orbit, tick, r = scene.orbit, int(state[TICK]), vector(state, 0)
    far = math.log(max(norm(r) / (3 * planning.keep_out_m), 1.0))
    orbits = min((0.11 + 0.05 * far) * math.exp(0.6 * outputs[3]), 0.46)  # at half an orbit there is no transfer
    clearances, drift = 1 + math.exp(min(0.5 + 0.25 * far + outputs[2], 4.0)), int(orbits * orbit_ticks(orbit))
    while True:
        drift = max(drift, SHORTEST)
        place = off_the_sun(orbit, planning, tick + drift, 0.6 * outputs[0], 0.7 * outputs[1], clearances)
        arc = transfer(orbit, tick, r, tick + drift, place)
        if drift == SHORTEST or not _strays(orbit, planning, arc, tick, drift):
            break
        drift = int(0.8 * drift)
    dv, most_mps = subtract(velocity_on(orbit, arc, tick), vector(state, 3)), min(planning.burn_mps, state[FUEL])
    if norm(dv) <= most_mps:
        return dv, drift
    return scale(max(most_mps, 0.0), unit(dv)) if math.isfinite(norm(dv)) else (0.0, 0.0, 0.0), SHORTEST
