"""The measurement models: each row's predicted value, its partial derivatives and its noise."""

import math

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.constants import EARTH_SPIN, LIGHT_SPEED, MU_EARTH
from astro.orbits.elements import mean_motion
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector
from services.navigation.measurements.jacobian import Jacobian
from services.navigation.measurements.state_indices import (
    ANTENNA_INDEX,
    BIAS_INDEX,
    CAMERA_X_INDEX,
    CAMERA_Y_INDEX,
    CAMERA_Z_INDEX,
    CLOCK_INDEX,
    INDEX_COLUMNS,
    IONOSPHERE_INDEX,
    MODULE_INDEX,
    OFFSET_INDEX,
    OTHER_INDEX,
    RADIUS_INDEX,
)
from services.navigation.measurements.table import (
    AXIS,
    BEARING,
    BY_ELEVATION,
    CARRIER,
    GROUND_ANGLE,
    GROUND_RANGE,
    GROUND_RATE,
    KIND,
    LIGHT_OFFSET,
    LIT_RADIUS,
    MODULUS,
    POINT,
    POSITION,
    PSEUDORANGE,
    RANGE,
    RATE,
    SIGHT,
    SIGMA,
    VALUE,
    VELOCITY,
)

# Sines of a transmitter's elevation: where its noise is as stated, and below which that grows no further.
_REFERENCE_SINE = math.sin(math.radians(25))
_LEAST_SINE = 0.1
_LEAST_DISTANCE_M = 1e-3  # keeps the partials finite
_SIGMAS_IN_MODULUS = 10.0  # an ambiguous range is used only if the orbit is known this much better than its modulus
_DEWEIGHTING = 1e8  # otherwise its variance is this many times the orbit's
_MOST_PARTIALS = 2 * 6 + INDEX_COLUMNS - BIAS_INDEX  # by two orbits and every parameter
_WIDEST_LINK_RAD = 0.1  # the largest sigma of a crosslink's direction at which the filter can be trusted
_ZERO = (0.0, 0.0, 0.0)


@kernel
def _relative_state(row: Floats, indices: Ints, mean: Floats) -> tuple[Vector, Vector]:
    """The target's position and velocity relative to the observer. From the ground, they allow for light time."""
    r = vector(mean, indices[MODULE_INDEX])
    v = vector(mean, indices[MODULE_INDEX] + 3)
    other = indices[OTHER_INDEX]
    if other >= 0:
        return subtract(vector(mean, other), r), subtract(vector(mean, other + 3), v)
    relative_r = subtract(r, vector(row, POINT))
    relative_v = subtract(v, vector(row, POINT + 3))
    light_time_s = norm(relative_r) / LIGHT_SPEED
    return (
        combine(1.0, relative_r, -light_time_s, v if row[KIND] == GROUND_ANGLE else relative_v),
        combine(1.0, relative_v, light_time_s * MU_EARTH / norm(r) ** 3, r),
    )


@kernel
def _line_of_sight_value(row: Floats, r: Vector, v: Vector) -> tuple[float, Vector, Vector]:
    """A range, range rate or angle, and its partials by relative position and by relative velocity."""
    distance = max(norm(r), _LEAST_DISTANCE_M)
    line = scale(1.0 / distance, r)
    if row[KIND] == RANGE or row[KIND] == GROUND_RANGE:
        return distance, line, _ZERO
    if row[KIND] == RATE or row[KIND] == GROUND_RATE:
        rate = dot(line, v)
        by_position = combine(1.0 / distance, v, -rate / distance, line)
        if row[KIND] == GROUND_RATE:
            rate *= 1.0 - rate / LIGHT_SPEED  # the light time grows with the range
        return rate, by_position, line
    axis = vector(row, AXIS)
    sight = vector(row, SIGHT)
    across = dot(axis, r)
    ahead = dot(sight, r)
    length2 = max(across * across + ahead * ahead, _LEAST_DISTANCE_M**2)
    return math.atan2(across, ahead), combine(ahead / length2, axis, -across / length2, sight), _ZERO


@kernel
def _pseudorange(row: Floats, indices: Ints, mean: Floats, partials: Floats) -> float:
    module = indices[MODULE_INDEX]
    clock_s = mean[indices[CLOCK_INDEX]] / LIGHT_SPEED if indices[CLOCK_INDEX] >= 0 else 0.0
    receiver = combine(1.0, vector(mean, module), -clock_s, vector(mean, module + 3))
    transmitter = vector(row, POINT)
    path = subtract(receiver, transmitter)
    line = unit(path)
    put(partials, module, line)
    elevation_sine = -dot(line, unit(receiver))
    if indices[ANTENNA_INDEX] >= 0:
        partials[indices[ANTENNA_INDEX]] = -elevation_sine
    if indices[OFFSET_INDEX] >= 0:
        partials[indices[OFFSET_INDEX]] = dot(line, unit(transmitter))
    if indices[IONOSPHERE_INDEX] >= 0:  # Lear's (1987) mapping of the vertical delay, for a receiver in orbit
        sine = max(elevation_sine, 0.0)
        partials[indices[IONOSPHERE_INDEX]] = 2.037 / (math.sqrt(sine * sine + 0.076) + sine)
    return norm(path)


@kernel
def _carrier_difference(row: Floats, indices: Ints, mean: Floats, partials: Floats) -> float:
    first_receiver = vector(mean, indices[MODULE_INDEX])
    second_receiver = vector(mean, indices[OTHER_INDEX])
    transmitter = vector(row, POINT)
    # The Earth turned while the signal travelled.
    angle = EARTH_SPIN * norm(subtract(first_receiver, transmitter)) / LIGHT_SPEED
    transmitter = combine(1.0, transmitter, -angle, cross(vector(row, AXIS), transmitter))
    first_path = subtract(first_receiver, transmitter)
    # The signal that reached the second receiver left at a slightly different time.
    later_s = (norm(first_path) - norm(subtract(second_receiver, transmitter))) / LIGHT_SPEED
    second_path = subtract(second_receiver, combine(1.0, transmitter, later_s, vector(row, POINT + 3)))
    put(partials, indices[MODULE_INDEX], unit(first_path))
    put(partials, indices[OTHER_INDEX], scale(-1.0, unit(second_path)))
    return norm(first_path) - norm(second_path)


@kernel
def _camera_offset(row: Floats, indices: Ints, distance: float, partials: Floats) -> float:
    """The angle of the centre of light at the given radius. Writes the partials by camera bias and radius."""
    if indices[CAMERA_X_INDEX] >= 0:
        by_rotation = cross(vector(row, SIGHT), vector(row, AXIS))
        partials[indices[CAMERA_X_INDEX]] = by_rotation[0]
        partials[indices[CAMERA_Y_INDEX]] = by_rotation[1]
        partials[indices[CAMERA_Z_INDEX]] = by_rotation[2]
    if indices[RADIUS_INDEX] >= 0:
        partials[indices[RADIUS_INDEX]] = row[LIGHT_OFFSET] / distance
    return float(row[LIT_RADIUS] * row[LIGHT_OFFSET] / distance)


@kernel
def _geometric_value(row: Floats, indices: Ints, mean: Floats, partials: Floats) -> float:
    """The predicted value without the parameters' linear terms. Writes all partials but those of biases and clocks."""
    module = indices[MODULE_INDEX]
    other = indices[OTHER_INDEX]
    if row[KIND] == POSITION or row[KIND] == VELOCITY:
        first = module if row[KIND] == POSITION else module + 3
        put(partials, first, vector(row, AXIS))
        return dot(vector(row, AXIS), vector(mean, first))
    if row[KIND] == PSEUDORANGE:
        return _pseudorange(row, indices, mean, partials)
    if row[KIND] == CARRIER:
        return _carrier_difference(row, indices, mean, partials)
    r, v = _relative_state(row, indices, mean)
    value, by_position, by_velocity = _line_of_sight_value(row, r, v)
    target = other if other >= 0 else module
    put(partials, target, by_position)
    put(partials, target + 3, by_velocity)
    if other >= 0:
        put(partials, module, scale(-1.0, by_position))
        put(partials, module + 3, scale(-1.0, by_velocity))
    if row[KIND] == BEARING:
        value += _camera_offset(row, indices, max(norm(r), _LEAST_DISTANCE_M), partials)
    return value


@kernel
def _take_entries(partials: Floats, indices: Ints, values: Floats, states: Ints) -> None:
    """Move a dense row of partials into a row of a `Jacobian`, and leave zeros."""
    count = 0
    for column in range(INDEX_COLUMNS):
        if indices[column] < 0:
            continue
        width = 6 if column in (MODULE_INDEX, OTHER_INDEX) else 1
        for state in range(indices[column], indices[column] + width):
            if partials[state] != 0.0:
                values[count] = partials[state]
                states[count] = state
                partials[state] = 0.0
                count += 1


@kernel
def _linearise(rows: Floats, indices: Ints, mean: Floats) -> tuple[Floats, Floats, Ints]:
    residuals = np.empty(len(rows))
    values = np.zeros((len(rows), _MOST_PARTIALS + 1))
    states = np.zeros((len(rows), _MOST_PARTIALS + 1), np.int64)
    partials = np.zeros(len(mean))
    for k in range(len(rows)):
        predicted = _geometric_value(rows[k], indices[k], mean, partials)
        for column in range(BIAS_INDEX, INDEX_COLUMNS):
            index = indices[k, column]
            if index >= 0:
                if column in (BIAS_INDEX, CLOCK_INDEX):
                    partials[index] = 1.0
                predicted += partials[index] * mean[index]
        _take_entries(partials, indices[k], values[k], states[k])
        residuals[k] = rows[k, VALUE] - predicted
        if rows[k, KIND] == GROUND_RANGE and rows[k, MODULUS] > 0:
            residuals[k] -= rows[k, MODULUS] * np.rint(residuals[k] / rows[k, MODULUS])
    return residuals, values, states


def residuals_and_partials(rows: Floats, indices: Ints, mean: Floats) -> tuple[Floats, Jacobian]:
    """The residuals (measured less predicted), and the partials of the predicted values."""
    residuals, values, states = _linearise(rows, indices, mean)
    return residuals, Jacobian(values, states)


@kernel
def _relative_covariance(covariance: Floats, is_factor: bool, module: int, other: int, i: int, j: int) -> float:
    """The covariance of components i and j of one module's state less another's. `other` is negative if none."""
    if not is_factor:
        entry = covariance[module + i, module + j]
        if other >= 0:
            entry += covariance[other + i, other + j]
            entry -= covariance[module + i, other + j] + covariance[other + i, module + j]
        return float(entry)
    entry = 0.0
    for column in range(covariance.shape[1]):
        first = covariance[module + i, column]
        second = covariance[module + j, column]
        if other >= 0:
            first -= covariance[other + i, column]
            second -= covariance[other + j, column]
        entry += first * second
    return float(entry)


@kernel
def _relative_variances(
    indices: Ints, covariance: Floats, is_factor: bool, first: int, line: Vector
) -> tuple[float, float]:
    """The variances of relative position (`first` is 0) or velocity (3), along a line and across it."""
    module = indices[MODULE_INDEX]
    other = indices[OTHER_INDEX]
    along = total = 0.0
    for i in range(3):
        for j in range(i + 1):
            entry = _relative_covariance(covariance, is_factor, module, other, first + i, first + j)
            if i == j:
                along += entry * line[i] ** 2
                total += entry
            else:
                along += 2.0 * entry * line[i] * line[j]
    return max(along, 0.0), max(total - along, 0.0)


@kernel
def _second_order_variance(row: Floats, indices: Ints, mean: Floats, covariance: Floats, is_factor: bool) -> float:
    """The variance that nonlinearity adds to a range, rate or angle. Without it a wide covariance would collapse."""
    r, _ = _relative_state(row, indices, mean)
    distance = max(norm(r), _LEAST_DISTANCE_M)
    line = scale(1.0 / distance, r)
    along, across = _relative_variances(indices, covariance, is_factor, 0, line)
    kind = row[KIND]
    if kind in (BEARING, GROUND_ANGLE):
        return 0.5 * along * across / distance**4
    if kind in (RATE, GROUND_RATE):
        _, velocity_across = _relative_variances(indices, covariance, is_factor, 3, line)
        return across * velocity_across / distance**2
    if kind == GROUND_RANGE and 0 < row[MODULUS] < _SIGMAS_IN_MODULUS * math.sqrt(along):
        return _DEWEIGHTING * along
    return 0.5 * (across / distance) ** 2


@kernel
def _correlation_factor(indices: Ints, mean: Floats, gaps_s: Floats) -> float:
    """The factor on a crosslink's second-order variance that allows for its correlation in time.

    The second-order error follows the error of the relative orbit, which lasts for about a radian of the orbit. Taken
    as white noise it would seem to average out, and the covariance would shrink across the link with no real
    information. This is the variance ratio of the white noise that averages as slowly as that Gauss-Markov process.
    """
    gap_s = max(gaps_s[indices[MODULE_INDEX]], gaps_s[indices[OTHER_INDEX]])
    angle = gap_s * mean_motion(norm(vector(mean, indices[MODULE_INDEX])))
    return 1.0 / math.tanh(angle / 2.0) if angle > 0.0 else 1.0


@kernel
def poorly_observed(
    rows: Floats, indices: Ints, mean: Floats, covariance: Floats, is_factor: bool
) -> NDArray[np.bool_]:
    """For both ends of each row: whether it is a crosslink whose direction that end's errors leave too uncertain."""
    is_poor = np.zeros((len(rows), 2), np.bool_)
    for k in range(len(rows)):
        if rows[k, KIND] != RANGE and rows[k, KIND] != RATE:
            continue
        r, _ = _relative_state(rows[k], indices[k], mean)
        distance = max(norm(r), _LEAST_DISTANCE_M)
        _, across = _relative_variances(indices[k], covariance, is_factor, 0, scale(1.0 / distance, r))
        if across < (_WIDEST_LINK_RAD * distance) ** 2:
            continue
        for end in (MODULE_INDEX, OTHER_INDEX):
            variance = 0.0
            for axis in range(3):
                variance += _relative_covariance(covariance, is_factor, indices[k, end], -1, axis, axis)
            is_poor[k, end] = variance >= across / 4  # at least one end has half the sigma of the difference
    return is_poor


@kernel
def noise_sigmas(
    rows: Floats, indices: Ints, mean: Floats, covariance: Floats, is_factor: bool, gaps_s: Floats
) -> Floats:
    """The sigma of each row's noise, including its second-order error.

    `covariance` is the state's matrix, or with `is_factor` a square root of that. `gaps_s` gives, for each state of a
    module, the time since that module was last measured.
    """
    sigmas = np.empty(len(rows))
    for k in range(len(rows)):
        sigma = rows[k, SIGMA]
        if rows[k, KIND] == PSEUDORANGE and rows[k, BY_ELEVATION]:
            receiver = vector(mean, indices[k, MODULE_INDEX])
            elevation_sine = dot(unit(subtract(vector(rows[k], POINT), receiver)), unit(receiver))
            sigma *= _REFERENCE_SINE / max(abs(elevation_sine), _LEAST_SINE)
        variance = sigma * sigma
        if rows[k, KIND] >= RANGE:
            second_order = _second_order_variance(rows[k], indices[k], mean, covariance, is_factor)
            if rows[k, KIND] == RANGE or rows[k, KIND] == RATE:
                second_order *= _correlation_factor(indices[k], mean, gaps_s)
            variance += second_order
        sigmas[k] = math.sqrt(variance)
    return sigmas
