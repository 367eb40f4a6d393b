"""The Earth's gravity field, by Cunningham's recursion in the form of Montenbruck and Gill (2000, §3.2).

The acceleration is linear in the solid harmonics of one degree higher, so every constant is multiplied out
beforehand. Each harmonic then costs one step of a recurrence and six multiply-adds.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from math import factorial, prod

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.forces.fields import GravityField
from astro.lane_math import inner
from astro.lanes import WIDTH, LaneVector, load, multiply_add, splat, sqrt, store

_FADED = 16.0  # e-foldings with height, after which a degree's pull is under 1e-12 m/s²
_LARGEST_EXACT_FACTORIAL = 140  # beyond it a ratio of factorials can be too small for a float, though its root is not


def _normalisation(n: int, m: int) -> float:
    """The factor from a fully normalised coefficient to an unnormalised one."""
    numerator = (2 if m else 1) * (2 * n + 1) * factorial(n - m)
    denominator = factorial(n + m)
    if n + m <= _LARGEST_EXACT_FACTORIAL:
        return float((numerator / denominator) ** 0.5)
    return math.exp((math.log(numerator) - math.log(denominator)) / 2)


def _coefficients(field: GravityField, degree: int, order: int) -> Iterator[tuple[int, int, float, float]]:
    """Degree, order, and unnormalised C and S."""
    for n, row in enumerate(field.coefficients[: degree + 1].tolist()):
        for m, (c, s) in enumerate(row[: min(n, order) + 1]):
            factor = _normalisation(n, m)
            yield n, m, factor * c, factor * s


def _tabulate(weights: Floats) -> Floats:
    """[m, n]: the recurrence's constant, then the weights of the cosine and sine harmonic in each of three sums."""
    table = np.zeros((*weights.shape[:2], 7))
    for m in range(table.shape[0]):
        for n in range(m, table.shape[1]):
            # Scaling each Legendre polynomial to a leading coefficient of one saves a product in the recurrence.
            leading = prod(range(1, 2 * n, 2)) / factorial(n - m)
            table[m, n, 0] = (n + m) * (n - m) / ((2 * n + 1) * (2 * n - 1))
            table[m, n, 1:] = leading * weights[m, n].ravel()
    return table


@lru_cache(maxsize=16)
def acceleration_table(field: GravityField, degree: int, order: int) -> Floats:
    """The table whose three sums are the acceleration in ITRF."""
    weights = np.zeros((order + 2, degree + 2, 3, 2))
    for n, m, c, s in _coefficients(field, degree, order):
        weights[m + 1, n + 1, :2] += np.array([[-c, -s], [s, -c]]) / (2 if m else 1)
        weights[m, n + 1, 2] -= (n - m + 1) * np.array([c, s])
        if m:
            weights[m - 1, n + 1, :2] += (n - m + 2) * (n - m + 1) / 2 * np.array([[c, s], [s, -c]])
    return _tabulate(MU_EARTH / GRAVITY_RADIUS**2 * weights)


@lru_cache(maxsize=16)
def potential_table(field: GravityField, degree: int, order: int) -> Floats:
    """The table whose first sum is the potential, positive as in geodesy."""
    weights = np.zeros((order + 1, degree + 1, 3, 2))
    for n, m, c, s in _coefficients(field, degree, order):
        weights[m, n, 0] = c, s
    return _tabulate(MU_EARTH / GRAVITY_RADIUS * weights)


@kernel
def effective_degree(radius: float, max_degree: int) -> int:
    """The highest degree that matters this far from the centre."""
    fading_per_degree = math.log(radius / GRAVITY_RADIUS)
    if fading_per_degree * max_degree > _FADED:
        return min(math.ceil(_FADED / fading_per_degree) + 1, max_degree)
    return max_degree


@kernel
def sum_harmonics(table: Floats, position: LaneVector, size: int) -> LaneVector:
    """A table's three sums at an ITRF position, over its first `size` degrees."""
    inverse = GRAVITY_RADIUS / inner(position, position)
    x, y, z = position[0] * inverse, position[1] * inverse, position[2] * inverse
    ratio2 = GRAVITY_RADIUS * inverse  # (R / r)²
    minus_ratio2 = 0.0 - ratio2
    zero = splat(0.0)
    ax = ay = az = zero
    # The real and imaginary part of (R / r) (x + iy)^m.
    cosine, sine = sqrt(ratio2), zero
    for m in range(min(table.shape[0], size)):
        xc = xs = yc = ys = zc = zs = previous = zero
        legendre = splat(1.0)
        for n in range(m, size):
            row = table[m, n]  # iterating over a slice would hide from the compiler that a row is contiguous
            xc, xs = multiply_add(row[1], legendre, xc), multiply_add(row[2], legendre, xs)
            yc, ys = multiply_add(row[3], legendre, yc), multiply_add(row[4], legendre, ys)
            zc, zs = multiply_add(row[5], legendre, zc), multiply_add(row[6], legendre, zs)
            previous, legendre = legendre, multiply_add(z, legendre, row[0] * minus_ratio2 * previous)
        ax = multiply_add(xc, cosine, multiply_add(xs, sine, ax))
        ay = multiply_add(yc, cosine, multiply_add(ys, sine, ay))
        az = multiply_add(zc, cosine, multiply_add(zs, sine, az))
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
    return ax, ay, az


@kernel
def longitude_series(table: Floats, colatitudes: Floats, radii: Floats) -> Floats:
    """A potential table's Fourier series in longitude: [colatitude, order, cosine or sine, radius].

    There are `WIDTH` radii. The central term is left out.
    """
    orders, degrees = table.shape[0], table.shape[1]
    series = np.empty((len(colatitudes), orders, 2, WIDTH))
    ratio = GRAVITY_RADIUS / load(radii, 0)
    for index, colatitude in enumerate(colatitudes):
        z = math.cos(colatitude) * ratio
        sectoral = ratio
        for m in range(orders):
            cosine_sum = sine_sum = previous = splat(0.0)
            legendre = splat(1.0)
            for n in range(m, degrees):
                if n > 0:
                    cosine_sum = multiply_add(table[m, n, 1], legendre, cosine_sum)
                    sine_sum = multiply_add(table[m, n, 2], legendre, sine_sum)
                previous, legendre = legendre, z * legendre - table[m, n, 0] * ratio * ratio * previous
            row = 2 * (index * orders + m)
            store(series, row, sectoral * cosine_sum)
            store(series, row + 1, sectoral * sine_sum)
            sectoral = math.sin(colatitude) * ratio * sectoral
    return series
