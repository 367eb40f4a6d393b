"""Initial orbit determination with no first guess: from a fix with a velocity, or from positions at two times."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import mean_motion, perigee
from messages.base import FieldError
from messages.to_astro.states import SURFACE_M, check_orbit
from services.navigation.filter.layout import FIX_KEY, FIX_POSITION, FIX_SIGMA_M, FIX_TIME_S, RANGE_OBSERVED
from services.navigation.filter.plausibility import is_orbit
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel
from services.navigation.measurements.state_indices import MODULE_INDEX, state_indices, state_keys
from services.navigation.measurements.table import (
    AXIS_XYZ,
    BEARING,
    GROUND_ANGLE,
    GROUND_RANGE,
    KIND,
    MODULE,
    MODULUS,
    OTHER,
    POINT_XYZ,
    POSITION,
    PSEUDORANGE,
    SIGHT_XYZ,
    SIGMA,
    SOURCE,
    VALUE,
    VELOCITY,
    key,
)

_INFLATION = 30.0  # of the first orbit's sigmas: its measurements are used again, and must not count twice
_LEAST_PARALLAX = 10.0  # times the bearings' noise
_LONGEST_ARC_RAD = 1.5  # between two positions: just under a quarter of an orbit
_WORST_SIGMA_MPS = 30.0  # of the velocity from two positions; beyond it, a later second position is awaited
_LAMBERT_ITERATIONS = 5
_VELOCITY_ALLOWANCE = 5.0  # in sigmas of the velocity from two positions, before those are said to make no orbit

# A position from pseudoranges alone.
_POINT_ITERATIONS = 12
_POINT_TOLERANCE_M = 1.0
_LEAST_RANGE_SIGMA_M = 5.0  # since the transmitters' errors and the ionosphere are not estimated yet
_WORST_POINT_SIGMA_M = 1000.0


class _Fix(NamedTuple):
    position: Floats
    sigma_m: float  # the largest in any direction


def _from_pseudoranges(rows: Floats) -> _Fix | None:
    if len(rows) < 4:
        return None
    solution = np.zeros(4)  # the position and the clock
    for _ in range(_POINT_ITERATIONS):
        paths = solution[:3] - rows[:, POINT_XYZ]
        distances = np.linalg.norm(paths, axis=1).clip(1.0)
        partials = np.column_stack([paths / distances[:, None], np.ones(len(rows))])
        step, _, _, singular_values = np.linalg.lstsq(partials, rows[:, VALUE] - distances - solution[3])
        solution += step
    sigma_m = max(rows[:, SIGMA].max(), _LEAST_RANGE_SIGMA_M) / max(singular_values[-1], 1e-12)
    if np.abs(step).max() < _POINT_TOLERANCE_M and sigma_m < _WORST_POINT_SIGMA_M:
        return _Fix(solution[:3], float(sigma_m))
    return None


def _from_bearings(rows: Floats, state: FilterState) -> _Fix | None:
    """The position at which the lines of sight of two or more modules cross, if they do."""
    first_states = state_indices(state_keys(rows), state.keys)[:, MODULE_INDEX]
    has_orbit = first_states >= 0
    rows = rows[has_orbit]
    if len(rows) < 4:  # each bearing is two rows
        return None
    observers = state.mean[first_states[has_orbit, None] + np.arange(3)]
    axes = rows[:, AXIS_XYZ]
    offset, _, _, singular_values = np.linalg.lstsq(axes, np.einsum("ki,ki->k", axes, observers - observers[0]))
    position = observers[0] + offset
    ranges_m = np.einsum("ki,ki->k", rows[:, SIGHT_XYZ], position - observers)
    parallax = singular_values[-1]
    sigma_rad = rows[:, SIGMA].max()
    if parallax < _LEAST_PARALLAX * sigma_rad or ranges_m.min() <= 0:
        return None
    return _Fix(position, float(ranges_m.max() * sigma_rad / parallax) + 1.0)


def _from_ground(ranges: Floats, angles: Floats) -> _Fix | None:
    """The position from the first station that has both an unambiguous range and angles."""
    for ranging in ranges[ranges[:, MODULUS] == 0]:
        for angle in angles[angles[:, SOURCE] == ranging[SOURCE]]:
            position = ranging[POINT_XYZ] + ranging[VALUE] * angle[SIGHT_XYZ]
            return _Fix(position, math.hypot(ranging[SIGMA], ranging[VALUE] * angle[SIGMA]))
    return None


def _of_kind(rows: Floats, kind: int) -> Floats:
    return np.asarray(rows[rows[:, KIND] == kind])


def _position_fix(name: str, rows: Floats, state: FilterState) -> _Fix | None:
    by_module = rows[rows[:, MODULE] == key(name)]
    of_module = rows[rows[:, OTHER] == key(name)]
    positions = _of_kind(by_module, POSITION)
    if len(positions):
        return _Fix(positions[:, VALUE], float(positions[0, SIGMA]))
    return (
        _from_pseudoranges(_of_kind(by_module, PSEUDORANGE))
        or _from_bearings(_of_kind(of_module, BEARING), state)
        or _from_ground(_of_kind(by_module, GROUND_RANGE), _of_kind(by_module, GROUND_ANGLE))
    )


def _arrival_velocity(model: ProcessModel, name: str, first_fix: Floats, time_s: float, position: Floats) -> Floats:
    """The velocity at `position` of the orbit through it and the first fix.

    This solves Lambert's problem in the full force model, by Newton's method from a circular orbit.
    """
    first_s = first_fix[FIX_TIME_S]
    first_position = first_fix[FIX_POSITION]
    rate = mean_motion(float(np.linalg.norm(position)))
    angle = rate * (time_s - first_s)
    velocity = (math.cos(angle) * position - first_position) * rate / math.sin(angle)
    steps_mps = np.vstack([np.zeros(3), np.eye(3)])
    for _ in range(_LAMBERT_ITERATIONS):
        states = np.hstack([np.tile(position, (4, 1)), velocity + steps_mps])
        paths = model.propagator.fly(states, [model.fleet[name]] * 4, time_s, first_s)
        ends = paths.sample(np.array([first_s]))[:, 0, :3]
        if not np.isfinite(ends).all():
            break
        correction, *_ = np.linalg.lstsq((ends[1:] - ends[0]).T, first_position - ends[0])
        velocity = velocity + correction
    return np.asarray(velocity)


def _with_first_fix(state: FilterState, name: str, fix: _Fix) -> FilterState:
    others = state.without_first_fix(name).first_fixes
    return replace(state, first_fixes=np.vstack([others, [key(name), state.time_s, *fix.position, fix.sigma_m]]))


def check_rejected_position(
    state: FilterState, name: str, rows: Floats, model: ProcessModel
) -> tuple[FilterState, bool]:
    """Test whether a module's rejected position and the one rejected before it could lie on any orbit.

    Returns the state with this position as the module's first fix, and False only if they could not.
    """
    fix = _position_fix(name, rows, state)
    if fix is None:
        return state, True
    if np.linalg.norm(fix.position) < SURFACE_M:
        return state, False
    earlier = state.first_fixes[state.first_fixes[:, FIX_KEY] == key(name)]
    state = _with_first_fix(state, name, fix)
    if not len(earlier):
        return state, True
    estimate = state.module_states[state.modules.index(name), :6].copy()
    gap_s = state.time_s - earlier[0, FIX_TIME_S]
    if gap_s * mean_motion(max(perigee(estimate)[0], SURFACE_M)) > _LONGEST_ARC_RAD:
        return state, True
    change = _arrival_velocity(model, name, earlier[0], state.time_s, fix.position) - estimate[3:]
    allowance_mps = _VELOCITY_ALLOWANCE * math.hypot(fix.sigma_m, earlier[0, FIX_SIGMA_M]) / gap_s
    change *= 1 - allowance_mps / max(float(np.linalg.norm(change)), allowance_mps)
    return state, is_orbit(np.concatenate([fix.position, estimate[3:] + change]))


def initialise_module(state: FilterState, name: str, rows: Floats, model: ProcessModel) -> FilterState:
    """Start a module from the rows of one time and any earlier fix, or else keep their position as its first fix."""
    fix = _position_fix(name, rows, state)
    if fix is None or np.linalg.norm(fix.position) < SURFACE_M:
        return state
    velocities = _of_kind(rows[rows[:, MODULE] == key(name)], VELOCITY)
    first_fixes = state.first_fixes[state.first_fixes[:, FIX_KEY] == key(name)]
    if len(velocities):
        velocity = velocities[:, VALUE]
        sigma_mps = velocities[0, SIGMA]
    elif len(first_fixes):
        first_fix = first_fixes[0]
        gap_s = state.time_s - first_fix[FIX_TIME_S]
        if gap_s * mean_motion(float(np.linalg.norm(fix.position))) > _LONGEST_ARC_RAD:
            return _with_first_fix(state, name, fix)
        baseline_sigma_m = math.hypot(fix.sigma_m, first_fix[FIX_SIGMA_M])
        if baseline_sigma_m >= _WORST_SIGMA_MPS * gap_s:
            return state
        sigma_mps = baseline_sigma_m / gap_s
        velocity = _arrival_velocity(model, name, first_fix, state.time_s, fix.position)
    else:
        return _with_first_fix(state, name, fix)
    try:
        orbit = check_orbit(np.concatenate([fix.position, velocity]), name)
    except FieldError:  # one of the two was an outlier
        return _with_first_fix(state, name, fix)
    factor = np.diag([_INFLATION * fix.sigma_m] * 3 + [_INFLATION * sigma_mps] * 3)
    return model.add_module(state, name, state.time_s, orbit, factor, RANGE_OBSERVED)
