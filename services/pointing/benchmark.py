"""The published model (Low and Kochenderfer 2022), in whole seconds. docs/pointing.md has its equations."""

import math

import numpy as np

from astro.arrays import Floats
from astro.attitude import Quaternion, angle_of, from_axes, offset, to_body, turned
from astro.compiled import kernel
from astro.orbits.elements import eccentric_longitude
from astro.vectors import Vector, combine, cross, norm, put, scale, subtract, unit, vector
from services.pointing.model import AT_REST, SUN, Model, State, note

MU = 3.986004418e14
FULL, CHARGE, LONGEST_SLEW_S = 2000.0, 5.0, 5000
CHUNK_S = 64  # references are worked out this many seconds at a time
COLUMNS = 7

_INERTIA, _TORQUE, _BRAKING = 10.0, 0.016, 0.00144
_SUN_REFERENCE = 0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0
_ZERO = 0.0, 0.0, 0.0
_NEAREST_M = 1e-3


@kernel
def position(orbit: Floats, t: float) -> Vector:
    """`orbit` holds e, the mean anomaly, the mean motion, and the two semi-axes as vectors."""
    anomaly = eccentric_longitude(orbit[1] + orbit[2] * t, orbit[0], 0.0)
    return combine(math.cos(anomaly) - orbit[0], vector(orbit, 3), math.sin(anomaly), vector(orbit, 6))


@kernel
def _axes(sight: Vector) -> tuple[Vector, Vector, Vector]:
    """NaN for a deputy on top of the chief, or along the third axis."""
    x = unit(sight) if math.hypot(sight[0], sight[1]) > _NEAREST_M else scale(math.nan, sight)
    y = unit(cross(x, (0.0, 0.0, 1.0)))
    return x, y, cross(x, y)


@kernel
def _fill(model: Model, target: int, chunk: int) -> None:
    first, chief = CHUNK_S * chunk, model.references[SUN]  # the Sun's table is free to hold the chief's path
    if not model.filled[SUN, chunk]:
        for t in range(first, first + CHUNK_S):
            put(chief[t], 0, position(model.orbits[0], float(t)))
    old = _axes(subtract(position(model.orbits[target], first - 1.0), position(model.orbits[0], first - 1.0)))
    for t in range(first, first + CHUNK_S):
        new, row = (
            _axes(subtract(position(model.orbits[target], float(t)), vector(chief[t], 0))),
            model.references[target, t],
        )
        row[0], row[1], row[2], row[3] = from_axes(new[0], new[1], new[2])
        for column in range(3):
            i, j = (column + 2) % 3, (column + 1) % 3
            row[4 + column] = new[0][i] * old[0][j] + new[1][i] * old[1][j] + new[2][i] * old[2][j]
        old = new
    model.filled[SUN, chunk] = model.filled[target, chunk] = 1.0


@kernel
def _prepare(model: Model, target: int, t: int) -> None:
    """Make sure of this second and the next."""
    for chunk in range(t // CHUNK_S, (t + 1) // CHUNK_S + 1):
        if target != SUN and not model.filled[target, chunk]:
            _fill(model, target, chunk)


@kernel
def _reference(table: Floats, target: int, t: int) -> tuple[Quaternion, Vector]:
    if target == SUN:
        return _SUN_REFERENCE, _ZERO
    return (table[t, 0], table[t, 1], table[t, 2], table[t, 3]), (table[t, 4], table[t, 5], table[t, 6])


@kernel
def errors(model: Model, state: State, target: int) -> tuple[Quaternion, Vector]:
    """Of attitude and rate."""
    _prepare(model, target, state.t)
    reference, rate = _reference(model.references[target], target, state.t)
    return offset(reference, state.q), subtract(state.w, to_body(state.q, rate))


@kernel
def _eigen_axis_change(reference: Quaternion, rate: Vector, q: Quaternion, w: Vector) -> Vector:
    p = offset(reference, q)
    angle = angle_of(p)
    closing = min(angle, math.sqrt(0.25 * _BRAKING**2 + 2.0 * _BRAKING * angle) - 0.5 * _BRAKING)
    change = combine(1.0, subtract(to_body(q, rate), w), -closing / max(norm(p[:3]), 1e-300), p[:3])
    return scale(min(1.0, _TORQUE / _INERTIA / max(norm(change), 1e-300)), change)


@kernel
def _steps(model: Model, state: State, target: int, until_s: int, gain: float, log: Floats) -> tuple[State, bool]:
    """Slew until the test passes; or with a positive gain, charge until the battery is full."""
    (t, q, w, battery, _), table = state, model.references[target]
    eigen_axis, settled, passed = model.eigen_axis, model.settled, False
    _prepare(model, target, t)
    while t < until_s and not (battery >= FULL if gain > 0.0 else passed):
        if (t + 1) % CHUNK_S == 0:
            _prepare(model, target, t)
        reference, rate = _reference(table, target, t)
        p, slip = offset(reference, q), subtract(w, to_body(q, rate))
        if math.isnan(slip[0]):
            break
        passed = abs(p[0]) + abs(p[1]) + abs(p[2]) < 0.001 and (not settled or norm(slip) < 2e-4)
        q, t, battery = turned(q, w), t + 1, min(battery + gain, FULL)
        if eigen_axis:
            reference, rate = _reference(table, target, t)
            change = _eigen_axis_change(reference, rate, q, w)
        else:
            change = combine(-0.016 / _INERTIA, p[:3], -0.4 / _INERTIA, slip)
        w = w if math.isnan(change[0]) else combine(1.0, w, 1.0, change)
        if len(log):
            note(log, State(t, q, w, battery, AT_REST), angle_of(p))
    return State(t, q, w, battery, AT_REST), battery >= FULL if gain > 0.0 else passed


@kernel
def leg(model: Model, state: State, target: int, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """It is dropped at `until_s`, or where the battery would go below `floor`."""
    until_s = min(until_s, model.references.shape[1] - 2)
    slew_s = min(until_s, state.t + int(min(float(LONGEST_SLEW_S), state.battery - floor)))
    state, passed = _steps(model, state, target, slew_s, -1.0, log)
    return _steps(model, state, SUN, until_s, CHARGE, log) if target == SUN and passed else (state, passed)


def orbit_row(state: Floats, mu: float) -> list[float]:
    """Of a state that was made with another gravitational parameter."""
    r, v = state[:3], state[3:]
    a, normal = 1 / (2 / np.linalg.norm(r) - v @ v / mu), np.cross(r, v)
    e_cos, e_sin = 1 - np.linalg.norm(r) / a, r @ v / math.sqrt(mu * a)
    e, anomaly = math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)
    radial, ahead = r / np.linalg.norm(r), np.cross(normal, r) / np.linalg.norm(np.cross(normal, r))
    true = math.atan2(math.sqrt(1 - e * e) * math.sin(anomaly), math.cos(anomaly) - e)
    major, minor = math.cos(true) * radial - math.sin(true) * ahead, math.sin(true) * radial + math.cos(true) * ahead
    axes = np.concatenate([a * major, a * math.sqrt(1 - e * e) * minor])
    return [e, float(anomaly - e_sin), math.sqrt(MU / a**3), *axes.tolist()]
