"""What each measurement should read, and how that depends on the states."""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.constants import EARTH_SPIN, LIGHT_SPEED, MU_EARTH
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector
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
    PSEUDORANGE,
    RANGE,
    RATE,
    SIGHT,
    SIGMA,
    VALUE,
    VELOCITY,
)

# Each row's places in the state vector, or −1. A camera's bias is at BIASED, DELAYED and LOWERED.
OWN, OTHERS, BIASED, CLOCKED, DELAYED, RAISED, LOWERED = range(7)
_USUAL_SINE, _LEAST_SINE = math.sin(math.radians(25)), 0.1  # of a transmitter's elevation
_ZERO = (0.0, 0.0, 0.0)
_SIGMAS_IN_MODULUS, _WORTHLESS = 10.0, 1e8

_Reading = tuple[float, Vector, Vector]  # and its partials by relative position and velocity


@kernel
def _relative(row: Floats, places: Ints, mean: Floats) -> tuple[Vector, Vector]:
    """The one seen, from the one that sees it. From the ground, it is as it was when the signal turned."""
    r, v = vector(mean, places[OWN]), vector(mean, places[OWN] + 3)
    if places[OTHERS] >= 0:
        return subtract(vector(mean, places[OTHERS]), r), subtract(vector(mean, places[OTHERS] + 3), v)
    apart, moving = subtract(r, vector(row, POINT)), subtract(v, vector(row, POINT + 3))
    delay_s = norm(apart) / LIGHT_SPEED
    return (
        combine(1.0, apart, -delay_s, v if row[KIND] == GROUND_ANGLE else moving),
        combine(1.0, moving, delay_s * MU_EARTH / norm(r) ** 3, r),
    )


@kernel
def _sighting(row: Floats, r: Vector, v: Vector) -> _Reading:
    distance = max(norm(r), 1e-3)
    line = scale(1.0 / distance, r)
    if row[KIND] == RANGE or row[KIND] == GROUND_RANGE:
        return distance, line, _ZERO
    if row[KIND] == RATE or row[KIND] == GROUND_RATE:
        rate = dot(line, v)
        stretched = rate * (1.0 - rate / LIGHT_SPEED) if row[KIND] == GROUND_RATE else rate  # the light time grows
        return stretched, combine(1.0 / distance, v, -rate / distance, line), line
    axis, sight = vector(row, AXIS), vector(row, SIGHT)
    across, ahead = dot(axis, r), dot(sight, r)
    length2 = max(across * across + ahead * ahead, 1e-6)
    return math.atan2(across, ahead), combine(ahead / length2, axis, -across / length2, sight), _ZERO


@kernel
def _pseudorange(row: Floats, places: Ints, mean: Floats, partials: Floats) -> float:
    own = places[OWN]
    early_s = mean[places[CLOCKED]] / LIGHT_SPEED if places[CLOCKED] >= 0 else 0.0
    r = combine(1.0, vector(mean, own), -early_s, vector(mean, own + 3))
    apart = subtract(r, vector(row, POINT))
    put(partials, own, unit(apart))
    sine = -dot(unit(apart), unit(r))
    if places[RAISED] >= 0:
        partials[places[RAISED]] = -sine
    if places[LOWERED] >= 0:
        partials[places[LOWERED]] = dot(unit(apart), unit(vector(row, POINT)))
    if places[DELAYED] >= 0:  # Lear's (1987) mapping of the vertical delay, for a receiver in orbit
        sine = max(sine, 0.0)
        partials[places[DELAYED]] = 2.037 / (math.sqrt(sine * sine + 0.076) + sine)
    return norm(apart)


@kernel
def _carrier(row: Floats, places: Ints, mean: Floats, partials: Floats) -> float:
    own, other, source = vector(mean, places[OWN]), vector(mean, places[OTHERS]), vector(row, POINT)
    turn = EARTH_SPIN * norm(subtract(own, source)) / LIGHT_SPEED
    source = combine(1.0, source, -turn, cross(vector(row, AXIS), source))
    later_s = (norm(subtract(own, source)) - norm(subtract(other, source))) / LIGHT_SPEED
    first, second = subtract(own, source), subtract(other, combine(1.0, source, later_s, vector(row, POINT + 3)))
    put(partials, places[OWN], unit(first))
    put(partials, places[OTHERS], scale(-1.0, unit(second)))
    return norm(first) - norm(second)


@kernel
def _camera(row: Floats, places: Ints, distance: float, partials: Floats) -> float:
    """The partials by its bias and by the lit radius. Returns the angle of the centre of light at the given radius."""
    if places[BIASED] >= 0:
        turn = cross(vector(row, SIGHT), vector(row, AXIS))
        partials[places[BIASED]], partials[places[DELAYED]], partials[places[LOWERED]] = turn
    if places[RAISED] >= 0:
        partials[places[RAISED]] = row[LIGHT_OFFSET] / distance
    return float(row[LIT_RADIUS] * row[LIGHT_OFFSET] / distance)


@kernel
def _reading(row: Floats, places: Ints, mean: Floats, partials: Floats) -> float:
    if row[KIND] <= VELOCITY:
        first = places[OWN] + 3 * int(row[KIND])
        put(partials, first, vector(row, AXIS))
        return dot(vector(row, AXIS), vector(mean, first))
    if row[KIND] == PSEUDORANGE:
        return _pseudorange(row, places, mean, partials)
    if row[KIND] == CARRIER:
        return _carrier(row, places, mean, partials)
    r, v = _relative(row, places, mean)
    value, by_position, by_velocity = _sighting(row, r, v)
    seen = places[OTHERS] if places[OTHERS] >= 0 else places[OWN]
    put(partials, seen, by_position)
    put(partials, seen + 3, by_velocity)
    if places[OTHERS] >= 0:
        put(partials, places[OWN], scale(-1.0, by_position))
        put(partials, places[OWN] + 3, scale(-1.0, by_velocity))
    if row[KIND] == BEARING:
        value += _camera(row, places, max(norm(r), 1e-3), partials)
    return value


@kernel
def observe(rows: Floats, places: Ints, mean: Floats) -> tuple[Floats, Floats]:
    """Measured less predicted, and the partials [row, state] of the predicted."""
    residuals, partials = np.empty(len(rows)), np.zeros((len(rows), len(mean)))
    for k in range(len(rows)):
        predicted = _reading(rows[k], places[k], mean, partials[k])
        for slot in range(BIASED, LOWERED + 1):
            place = places[k, slot]
            if place >= 0:
                if slot < DELAYED and rows[k, KIND] != BEARING:
                    partials[k, place] = 1.0
                predicted += partials[k, place] * mean[place]
        residuals[k] = rows[k, VALUE] - predicted
        if rows[k, KIND] == GROUND_RANGE and rows[k, MODULUS] > 0:
            residuals[k] -= rows[k, MODULUS] * np.rint(residuals[k] / rows[k, MODULUS])
    return residuals, partials


@kernel
def _spread(places: Ints, factor: Floats, first: int, line: Vector) -> tuple[float, float]:
    """The variances of relative position or velocity, along a line and across it."""
    along = total = 0.0
    own, other = places[OWN] + first, places[OTHERS] + first
    for source in range(factor.shape[1]):
        error = factor[own, source], factor[own + 1, source], factor[own + 2, source]
        if places[OTHERS] >= 0:
            error = subtract(error, (factor[other, source], factor[other + 1, source], factor[other + 2, source]))
        along += dot(error, line) ** 2
        total += dot(error, error)
    return along, max(total - along, 0.0)


@kernel
def _curvature_variances(rows: Floats, places: Ints, mean: Floats, factor: Floats) -> Floats:
    """What the second-order terms add to each measurement's noise. Without it a wide covariance would collapse."""
    variances = np.zeros(len(rows))
    for k in range(len(rows)):
        kind = rows[k, KIND]
        if kind < RANGE:
            continue
        r, _ = _relative(rows[k], places[k], mean)
        distance = max(norm(r), 1e-3)
        along, across = _spread(places[k], factor, 0, scale(1.0 / distance, r))
        if kind in (BEARING, GROUND_ANGLE):
            variances[k] = 0.5 * along * across / distance**4
        elif kind in (RATE, GROUND_RATE):
            variances[k] = across * _spread(places[k], factor, 3, scale(1.0 / distance, r))[1] / distance**2
        elif kind == GROUND_RANGE and 0 < rows[k, MODULUS] < _SIGMAS_IN_MODULUS * math.sqrt(along):
            variances[k] = _WORTHLESS * along  # its multiple cannot be told
        else:
            variances[k] = 0.5 * (across / distance) ** 2
    return variances


@kernel
def noise_sigmas(rows: Floats, places: Ints, mean: Floats, factor: Floats) -> Floats:
    variances, sigmas = _curvature_variances(rows, places, mean, factor), np.empty(len(rows))
    for k in range(len(rows)):
        sigma = rows[k, SIGMA]
        if rows[k, KIND] == PSEUDORANGE and rows[k, BY_ELEVATION]:
            r = vector(mean, places[k, OWN])
            sine = dot(unit(subtract(vector(rows[k], POINT), r)), unit(r))
            sigma *= _USUAL_SINE / max(abs(sine), _LEAST_SINE)
        sigmas[k] = math.sqrt(sigma * sigma + variances[k])
    return sigmas
