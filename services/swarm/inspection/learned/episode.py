"""Inspection as a decision process: burn, drift, and observe. Training, the environment and flight share it.

The scales of the observations and actions are part of what a policy has learnt. To change one, train them again.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.orbits.elements import Keplerian
from astro.vectors import Vector, combine, dot, norm, put, scale, subtract, unit, vector, vector_at
from messages.swarm.inspection import spiral
from services.swarm.inspection.model.legs import MIN_LEG_TICKS, sunward_position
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
from services.swarm.inspection.model.rules import NORMAL, UNSEEN, Rules, mark_seen, nearest_point, to_sphere

TICK, FUEL, MISSING, STATE_COLUMNS = range(6, 10)  # of a state, after the position and the velocity
RUNNING, COMPLETE, FAILED, OUT_OF_TIME = range(4)
PUBLISHED_INPUTS = 37
INPUTS = 57
ACTIONS = 4

_REGIONS = 15  # of the object's surface, whose coverage is observed
_LOOK_AHEAD_ORBITS = (0.06, 0.2, 0.45)
_RANGE_SAMPLES = 12
_LONGEST_TRANSFER_ORBITS = 0.46  # at half an orbit there is none


class Scene(NamedTuple):
    orbit: Orbit
    rules: Rules
    points: Floats
    regions: Ints  # of each point
    perifocal_axes: Floats  # in the Sun's frame
    last_tick: int


def regions_of(points: Floats) -> Ints:
    return np.asarray((points[:, NORMAL:] @ np.array(spiral(_REGIONS)).T).argmax(axis=1))


def perifocal_axes_in_sun_frame(elements: Keplerian, sun: Floats) -> Floats:
    """The perifocal axes in the Sun's frame, which has x from the Sun to the Earth and z to the ecliptic's north."""
    north = np.array([0, -math.sin(OBLIQUITY_RAD), math.cos(OBLIQUITY_RAD)])
    return np.asarray(perifocal_axes(elements) @ np.array([-sun, np.cross(sun, north), north]).T)


@kernel
def advance(scene: Scene, state: Floats, seen_ticks: Ints, dv: Vector, drift_ticks: int) -> int:
    """Burn and drift. It stops at the instant of completion or failure, and returns the outcome."""
    orbit = scene.orbit
    rules = scene.rules
    tick = int(state[TICK])
    end = tick + drift_ticks
    r = vector(state, 0)
    arc = coast(orbit, tick, r, combine(1.0, vector(state, 3), 1.0, dv))
    state[FUEL] -= norm(dv)
    outcome = FAILED if state[FUEL] < -1e-9 else RUNNING
    while outcome == RUNNING and tick < end:
        tick += 1
        previous = r
        r = position_on(orbit, arc, tick)
        if norm(r) < 2 * rules.camera_range_m:
            state[MISSING] -= mark_seen(orbit, rules, scene.points, seen_ticks, tick, r)
        closest = nearest_point(to_sphere(rules, previous), to_sphere(rules, r))
        if norm(closest) < rules.keep_out_m or norm(r) > rules.max_range_m:
            outcome = FAILED
        elif state[MISSING] <= 0:
            outcome = COMPLETE
        elif tick >= scene.last_tick:
            outcome = OUT_OF_TIME
    put(state, 0, r)
    put(state, 3, velocity_on(orbit, arc, tick))
    state[TICK] = tick
    return outcome


@kernel
def _seconds_until_light(orbit: Orbit, tick: int, light: float) -> float:
    """The time until the next eclipse starts, or with a `light` of 1 until it ends.

    One period if that never happens.
    """
    for later in range(tick + 1, tick + orbit_ticks(orbit)):
        if orbit.table[later, LIGHT] == light and orbit.table[later - 1, LIGHT] != light:
            return (later - tick) * orbit.tick_s
    return orbit.period_s


@kernel
def _observe_published(scene: Scene, state: Floats, seen_ticks: Ints, row: Singles) -> None:
    orbit = scene.orbit
    axes = scene.perifocal_axes
    tick = int(state[TICK])
    sin, cos = orbit.table[tick, SIN], orbit.table[tick, COS]
    semi_latus_m = (MU_EARTH / orbit.rate**2) ** (1 / 3)
    radius_m = semi_latus_m / (1 + orbit.e * cos)
    for k in range(3):
        row[k] = state[k] / 500
        row[3 + k] = state[3 + k] / 5
        row[6 + k] = sun_at(orbit, tick)[k]
        # The object's eccentricity vector, angular momentum and position.
        row[9 + k] = orbit.e * axes[0, k] / 0.04184
        row[12 + k] = math.sqrt(MU_EARTH * semi_latus_m) * axes[2, k] / 5e10
        row[15 + k] = radius_m * (cos * axes[0, k] + sin * axes[1, k]) / 7e6
    row[18] = min(state[FUEL] / 10, 1.0)
    row[19] = tick * orbit.tick_s / (10 * orbit.period_s)
    row[20] = _seconds_until_light(orbit, tick, 0.0) / 5700
    row[21] = _seconds_until_light(orbit, tick, 1.0) / 5700

    region_sizes = np.zeros(_REGIONS)
    seen_shares = row[PUBLISHED_INPUTS - _REGIONS : PUBLISHED_INPUTS]
    seen_shares[:] = 0
    for point in range(len(seen_ticks)):
        region_sizes[scene.regions[point]] += 1
        seen_shares[scene.regions[point]] += seen_ticks[point] >= 0
    for region in range(_REGIONS):
        seen_shares[region] /= max(region_sizes[region], 1.0)


@kernel
def _to_sun_axes(sun: Vector, rtn: Vector) -> Vector:
    """Rotate an RTN vector about the orbit's normal, into axes whose first points toward the Sun's projection."""
    in_plane = max(math.hypot(sun[0], sun[1]), 1e-9)
    return (rtn[0] * sun[0] + rtn[1] * sun[1]) / in_plane, (rtn[1] * sun[0] - rtn[0] * sun[1]) / in_plane, rtn[2]


@kernel
def _observe_lit_points(scene: Scene, seen_ticks: Ints, tick: int, row: Singles, first: int) -> None:
    """Write four inputs: the mean offset from the Sun of the unseen points that face it at `tick`, and their number."""
    sun = sun_at(scene.orbit, tick)
    total_offset = 0.0, 0.0, 0.0
    count = 0
    for point in range(len(seen_ticks)):
        normal = vector_at(scene.points, point, NORMAL)
        if seen_ticks[point] == UNSEEN and dot(normal, sun) > scene.rules.sun_cos:
            total_offset = combine(1.0, total_offset, 1.0, subtract(normal, sun))
            count += 1
    put(row, first, _to_sun_axes(sun, scale(2 / (count + 0.02 * len(seen_ticks)), total_offset)))
    eclipse_sign = 2 * scene.orbit.table[tick, LIGHT] - 1
    row[first + 3] = (6 * count / len(seen_ticks) + 0.5) * eclipse_sign


@kernel
def observe(scene: Scene, state: Floats, seen_ticks: Ints, row: Singles) -> None:
    """Write the observation: the published inputs, then the motion and what will soon be lit, in Sun-following axes."""
    _observe_published(scene, state, seen_ticks, row)
    orbit = scene.orbit
    tick = int(state[TICK])
    sun = sun_at(orbit, tick)
    r = vector(state, 0)
    metres_per_radian = scale(orbit.period_s / math.tau, vector(state, 3))
    velocity = scale(1 / (norm(r) + norm(metres_per_radian) / 2), metres_per_radian)
    put(row, PUBLISHED_INPUTS, _to_sun_axes(sun, scale(1 / norm(r), r)))
    put(row, PUBLISHED_INPUTS + 3, _to_sun_axes(sun, velocity))
    row[PUBLISHED_INPUTS + 6] = math.log(norm(r) / 50)
    row[PUBLISHED_INPUTS + 7] = 3 * state[MISSING] / len(seen_ticks)
    for k in range(len(_LOOK_AHEAD_ORBITS)):
        later = tick + int(_LOOK_AHEAD_ORBITS[k] * orbit_ticks(orbit))
        _observe_lit_points(scene, seen_ticks, later, row, PUBLISHED_INPUTS + 8 + 4 * k)


@kernel
def _leaves_range(orbit: Orbit, planning: Rules, arc: Arc, tick: int, drift_ticks: int) -> bool:
    greatest_m = 0.0
    for k in range(1, _RANGE_SAMPLES):
        greatest_m = max(greatest_m, norm(position_on(orbit, arc, tick + k * drift_ticks // _RANGE_SAMPLES)))
    return not greatest_m < max(0.98 * planning.max_range_m, norm(position_on(orbit, arc, tick)))


@kernel
def burn_and_drift(scene: Scene, planning: Rules, state: Floats, action: Floats) -> tuple[Vector, int]:
    """Convert a policy's action to a burn and the ticks to drift after it.

    The action gives the next waypoint's azimuth and elevation from the Sun, its range and its time. A transfer that
    would stray out of range is shortened. A burn that had to be cut gets the shortest drift.
    """
    orbit = scene.orbit
    tick = int(state[TICK])
    r = vector(state, 0)
    log_range = math.log(max(norm(r) / (3 * planning.keep_out_m), 1.0))  # from afar, it aims later and farther
    azimuth = 0.6 * action[0]
    elevation = 0.7 * action[1]
    radii = 1 + math.exp(min(0.5 + 0.25 * log_range + action[2], 4.0))
    orbits = min((0.11 + 0.05 * log_range) * math.exp(0.6 * action[3]), _LONGEST_TRANSFER_ORBITS)
    drift_ticks = int(orbits * orbit_ticks(orbit))
    while True:
        drift_ticks = max(drift_ticks, MIN_LEG_TICKS)
        aim = sunward_position(orbit, planning, tick + drift_ticks, azimuth, elevation, radii)
        arc = transfer(orbit, tick, r, tick + drift_ticks, aim)
        if drift_ticks == MIN_LEG_TICKS or not _leaves_range(orbit, planning, arc, tick, drift_ticks):
            break
        drift_ticks = int(0.8 * drift_ticks)
    dv = subtract(velocity_on(orbit, arc, tick), vector(state, 3))
    max_burn_mps = min(planning.max_burn_mps, state[FUEL])
    if norm(dv) <= max_burn_mps:
        return dv, drift_ticks
    if not math.isfinite(norm(dv)):
        return (0.0, 0.0, 0.0), MIN_LEG_TICKS
    return scale(max(max_burn_mps, 0.0), unit(dv)), MIN_LEG_TICKS
