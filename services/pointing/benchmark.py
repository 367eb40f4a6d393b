"""The published model (Low and Kochenderfer 2022), in whole seconds. docs/pointing.md has its equations."""

import math

import numpy as np

from astro.arrays import Floats
from astro.attitude import Quaternion, angle_of, attitude_error, from_axes, rotated_to_first_order, to_body
from astro.compiled import kernel
from astro.orbits.elements import eccentric_longitude
from astro.vectors import Vector, combine, cross, norm, put, scale, subtract, unit, vector, vector_at
from services.pointing.model import SUN, ZERO, Model, State, log_state

CAPACITY = 2000.0
CHARGE_PER_S = 5.0
LONGEST_SLEW_S = 5000
CHUNK_S = 64  # references are worked out this many seconds at a time
REFERENCE_COLUMNS = 7
_REFERENCE_RATE = 4  # its column, after the quaternion

_MU = 3.986004418e14
_SLEWING_PER_S = -1.0  # the change of the battery in each second of a slew
_INERTIA = 10.0
_PROPORTIONAL_GAIN = 0.016
_DERIVATIVE_GAIN = 0.4
_LINK_ATTITUDE_ERROR = 0.001
_LINK_RATE_ERROR_RADPS = 2e-4
_SUN_ATTITUDE = 0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0
_NEAREST_M = 1e-3
# The eigen-axis controller's limits. It plans to brake with 90% of its torque.
_MAX_TORQUE_NM = 0.016
_BRAKING_RADPS2 = 0.00144


def orbit_row(state: Floats, mu: float) -> list[float]:
    """Convert a state, made with the gravitational parameter `mu`, to the elements that `position` takes."""
    r, v = state[:3], state[3:]
    radius = np.linalg.norm(r)
    a = 1 / (2 / radius - v @ v / mu)
    e_cos = 1 - radius / a
    e_sin = r @ v / math.sqrt(mu * a)
    e = math.hypot(e_cos, e_sin)
    eccentric_anomaly = math.atan2(e_sin, e_cos)
    true_anomaly = math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric_anomaly), math.cos(eccentric_anomaly) - e)
    radial = r / radius
    along = np.cross(np.cross(r, v), r)
    along /= np.linalg.norm(along)
    major = a * (math.cos(true_anomaly) * radial - math.sin(true_anomaly) * along)
    minor = a * math.sqrt(1 - e * e) * (math.sin(true_anomaly) * radial + math.cos(true_anomaly) * along)
    return [e, float(eccentric_anomaly - e_sin), math.sqrt(_MU / a**3), *major.tolist(), *minor.tolist()]


@kernel
def position(orbit: Floats, t: float) -> Vector:
    """The position at time `t`.

    `orbit` holds e, the mean anomaly, the mean motion, and the two semi-axes as vectors.
    """
    e, mean_anomaly, mean_motion = vector(orbit, 0)
    anomaly = eccentric_longitude(mean_anomaly + mean_motion * t, e, 0.0)
    return combine(math.cos(anomaly) - e, vector(orbit, 3), math.sin(anomaly), vector(orbit, 6))


@kernel
def _target_axes(sight: Vector) -> tuple[Vector, Vector, Vector]:
    """The axes of the attitude that points along `sight`. They are NaN if it is zero or along the third axis."""
    x = unit(sight) if math.hypot(sight[0], sight[1]) > _NEAREST_M else scale(math.nan, sight)
    y = unit(cross(x, (0.0, 0.0, 1.0)))
    return x, y, cross(x, y)


@kernel
def _fill_chunk(model: Model, target: int, chunk: int) -> None:
    first = CHUNK_S * chunk
    chief_path = model.references[SUN]  # the Sun's attitude is constant, so its table is free to hold this
    if not model.filled[SUN, chunk]:
        for t in range(first, first + CHUNK_S):
            put(chief_path[t], 0, position(model.orbits[0], float(t)))
    orbit = model.orbits[target]
    previous = _target_axes(subtract(position(orbit, first - 1.0), position(model.orbits[0], first - 1.0)))
    for t in range(first, first + CHUNK_S):
        axes = _target_axes(subtract(position(orbit, float(t)), vector(chief_path[t], 0)))
        row = model.references[target, t]
        row[0], row[1], row[2], row[3] = from_axes(axes[0], axes[1], axes[2])
        for k in range(3):  # the rate is the off-diagonal part of the last second's rotation matrix
            i, j = (k + 2) % 3, (k + 1) % 3
            element = axes[0][i] * previous[0][j] + axes[1][i] * previous[1][j] + axes[2][i] * previous[2][j]
            row[_REFERENCE_RATE + k] = element
        previous = axes
    model.filled[SUN, chunk] = model.filled[target, chunk] = 1.0


@kernel
def _ensure_references(model: Model, target: int, t: int) -> None:
    """Compute the target's references for this second and the next, if that has not been done."""
    for chunk in range(t // CHUNK_S, (t + 1) // CHUNK_S + 1):
        if target != SUN and not model.filled[target, chunk]:
            _fill_chunk(model, target, chunk)


@kernel
def _reference(table: Floats, target: int, t: int) -> tuple[Quaternion, Vector]:
    if target == SUN:
        return _SUN_ATTITUDE, ZERO
    return (table[t, 0], table[t, 1], table[t, 2], table[t, 3]), vector_at(table, t, _REFERENCE_RATE)


@kernel
def tracking_errors(model: Model, state: State, target: int) -> tuple[Quaternion, Vector]:
    """The errors of attitude and of rate from the target's reference."""
    _ensure_references(model, target, state.t)
    reference, reference_rate = _reference(model.references[target], target, state.t)
    return attitude_error(reference, state.attitude), subtract(state.rate, to_body(state.attitude, reference_rate))


@kernel
def _eigen_axis_acceleration(
    reference: Quaternion, reference_rate: Vector, attitude: Quaternion, rate: Vector
) -> Vector:
    error = attitude_error(reference, attitude)
    angle = angle_of(error)
    # The fastest rate from which steps of a second can still brake within the angle.
    braking_rate = math.sqrt(0.25 * _BRAKING_RADPS2**2 + 2.0 * _BRAKING_RADPS2 * angle) - 0.5 * _BRAKING_RADPS2
    closing_rate = min(angle, braking_rate)
    to_match = subtract(to_body(attitude, reference_rate), rate)
    change = combine(1.0, to_match, -closing_rate / max(norm(error[:3]), 1e-300), error[:3])
    return scale(min(1.0, _MAX_TORQUE_NM / _INERTIA / max(norm(change), 1e-300)), change)


@kernel
def _track(model: Model, state: State, target: int, until_s: int, charging: bool, log: Floats) -> tuple[State, bool]:
    """Slew until the link test passes, or charge until the battery is full. Returns the state, and whether it did."""
    t, attitude, rate, battery, _ = state
    table = model.references[target]
    energy_per_s = CHARGE_PER_S if charging else _SLEWING_PER_S
    done = charging and battery >= CAPACITY
    _ensure_references(model, target, t)
    while t < until_s and not done:
        if (t + 1) % CHUNK_S == 0:
            _ensure_references(model, target, t)
        reference, reference_rate = _reference(table, target, t)
        error = attitude_error(reference, attitude)
        rate_error = subtract(rate, to_body(attitude, reference_rate))
        if math.isnan(rate_error[0]):
            break
        t += 1
        attitude = rotated_to_first_order(attitude, rate)
        battery = min(battery + energy_per_s, CAPACITY)
        if charging:
            done = battery >= CAPACITY
        else:
            is_aimed = abs(error[0]) + abs(error[1]) + abs(error[2]) < _LINK_ATTITUDE_ERROR
            done = is_aimed and (not model.settled or norm(rate_error) < _LINK_RATE_ERROR_RADPS)
        if model.eigen_axis:
            reference, reference_rate = _reference(table, target, t)
            acceleration = _eigen_axis_acceleration(reference, reference_rate, attitude, rate)
        else:
            acceleration = combine(-_PROPORTIONAL_GAIN / _INERTIA, error[:3], -_DERIVATIVE_GAIN / _INERTIA, rate_error)
        if not math.isnan(acceleration[0]):
            rate = combine(1.0, rate, 1.0, acceleration)
        if len(log):
            log_state(log, State(t, attitude, rate, battery, ZERO), angle_of(error))
    return State(t, attitude, rate, battery, ZERO), done


@kernel
def leg(model: Model, state: State, target: int, until_s: int, floor: float, log: Floats) -> tuple[State, bool]:
    """Fly one leg, and return whether it was completed. It stops at `until_s`, or where the battery reaches `floor`."""
    until_s = min(until_s, model.references.shape[1] - 2)
    slew_until_s = min(until_s, state.t + int(min(float(LONGEST_SLEW_S), state.battery - floor)))
    state, arrived = _track(model, state, target, slew_until_s, False, log)
    if target == SUN and arrived:
        return _track(model, state, SUN, until_s, True, log)
    return state, arrived
