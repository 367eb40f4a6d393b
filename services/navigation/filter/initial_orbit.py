"""A first orbit with no first guess: from a fix with a velocity, or from positions at two instants."""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import mean_motion
from messages.base import FieldError
from messages.to_astro.states import SURFACE_M, check_orbit
from services.navigation.filter.belief import RANGED, Belief
from services.navigation.filter.time_update import Motion
from services.navigation.measurements.table import (
    AXIS,
    BEARING,
    GROUND_ANGLE,
    GROUND_RANGE,
    KIND,
    MODULE,
    MODULUS,
    OTHER,
    POINT,
    POSITION,
    PSEUDORANGE,
    SIGHT,
    SIGMA,
    SOURCE,
    VALUE,
    VELOCITY,
    key,
)

_WIDENING = 30.0  # the measurements that made the seed are used again, so it must count for nothing beside them
_LEAST_PARALLAX = 10.0  # times the bearings' noise
_LONGEST_ARC_RAD = 1.5
_WORST_SPEED_MPS = 30.0

Fix = tuple[Floats, float]  # a position, and its largest sigma


def _from_pseudoranges(rows: Floats) -> Fix | None:
    if len(rows) < 4:
        return None
    solution = np.zeros(4)
    for _ in range(12):
        apart = solution[:3] - rows[:, POINT : POINT + 3]
        distances = np.linalg.norm(apart, axis=1).clip(1.0)
        partials = np.column_stack([apart / distances[:, None], np.ones(len(rows))])
        step, _, _, gains = np.linalg.lstsq(partials, rows[:, VALUE] - distances - solution[3])
        solution += step
    sigma_m = max(rows[:, SIGMA].max(), 5.0) / max(gains[-1], 1e-12)
    return (solution[:3], float(sigma_m)) if np.abs(step).max() < 1 and sigma_m < 1000 else None


def _from_bearings(rows: Floats, belief: Belief) -> Fix | None:
    """Where the lines of sight of two or more modules cross."""
    places = belief.columns_of_modules(rows[:, MODULE])
    rows, places = rows[places >= 0], places[places >= 0]
    if len(rows) < 4:
        return None
    observers, axes = belief.mean[places[:, None] + np.arange(3)], rows[:, AXIS:POINT]
    offset, _, _, gains = np.linalg.lstsq(axes, np.einsum("ki,ki->k", axes, observers - observers[0]))
    ahead_m = np.einsum("ki,ki->k", rows[:, SIGHT : SIGHT + 3], observers[0] + offset - observers)
    if gains[-1] < _LEAST_PARALLAX * rows[:, SIGMA].max() or ahead_m.min() <= 0:
        return None
    return observers[0] + offset, float(ahead_m.max() * rows[:, SIGMA].max() / gains[-1]) + 1.0


def _from_ground(ranges: Floats, angles: Floats) -> Fix | None:
    for row in ranges:
        for angle in angles[angles[:, SOURCE] == row[SOURCE]]:
            position = row[POINT : POINT + 3] + row[VALUE] * angle[SIGHT : SIGHT + 3]
            return position, math.hypot(row[SIGMA], row[VALUE] * angle[SIGMA])
    return None


def _position(name: str, rows: Floats, belief: Belief) -> Fix | None:
    own = {kind: rows[(rows[:, MODULE] == key(name)) & (rows[:, KIND] == kind)] for kind in range(GROUND_ANGLE + 1)}
    if len(own[POSITION]):
        return own[POSITION][:, VALUE], float(own[POSITION][0, SIGMA])
    return (
        _from_pseudoranges(own[PSEUDORANGE])
        or _from_bearings(rows[(rows[:, OTHER] == key(name)) & (rows[:, KIND] == BEARING)], belief)
        or _from_ground(own[GROUND_RANGE][own[GROUND_RANGE][:, MODULUS] == 0], own[GROUND_ANGLE])
    )


def _arrival_velocity(motion: Motion, name: str, seed: Floats, time_s: float, position: Floats) -> Floats:
    """Lambert's problem, by Newton's method on flights back to the earlier position."""
    rate, earlier = mean_motion(float(np.linalg.norm(position))), seed[2:5]
    angle = rate * (time_s - seed[1])
    velocity = (math.cos(angle) * position - earlier) * rate / math.sin(angle)
    for _ in range(5):
        states = np.hstack([np.tile(position, (4, 1)), velocity + np.vstack([np.zeros(3), np.eye(3)])])
        ends = motion.propagator.fly(states, [motion.fleet[name]] * 4, time_s, seed[1]).sample(seed[1:2])[:, 0, :3]
        if not np.isfinite(ends).all():
            break
        velocity = velocity + np.linalg.lstsq((ends[1:] - ends[0]).T, earlier - ends[0])[0]
    return np.asarray(velocity)


def seeded(belief: Belief, name: str, rows: Floats, motion: Motion) -> Belief:
    """Start a module from one instant's rows if they and its seed allow, or else keep what they give as its seed."""
    fix = _position(name, rows, belief)
    if fix is None or np.linalg.norm(fix[0]) < SURFACE_M:
        return belief
    (position, sigma_m), is_own = fix, belief.seeds[:, 0] == key(name)
    velocities = rows[(rows[:, MODULE] == key(name)) & (rows[:, KIND] == VELOCITY)]
    as_seed = replace(belief, seeds=np.vstack([belief.seeds[~is_own], [key(name), belief.time_s, *position, sigma_m]]))
    if len(velocities):
        velocity, sigma_mps = velocities[:, VALUE], velocities[0, SIGMA]
    elif is_own.any():
        seed = belief.seeds[is_own][0]
        if (gap_s := belief.time_s - seed[1]) * mean_motion(float(np.linalg.norm(position))) > _LONGEST_ARC_RAD:
            return as_seed
        if math.hypot(sigma_m, seed[5]) >= _WORST_SPEED_MPS * gap_s:
            return belief
        sigma_mps = math.hypot(sigma_m, seed[5]) / gap_s
        velocity = _arrival_velocity(motion, name, seed, belief.time_s, position)
    else:
        return as_seed
    try:
        state = check_orbit(np.concatenate([position, velocity]), name)
    except FieldError:  # one of the two was an outlier
        return as_seed
    sigmas = [_WIDENING * sigma_m] * 3 + [_WIDENING * sigma_mps] * 3
    return motion.started(belief, name, belief.time_s, state, np.diag(sigmas), RANGED)
