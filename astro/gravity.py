"""The Earth's gravity field, JGM-3, by Cunningham's recursion in the form of Montenbruck and Gill (2000, §3.2).

The acceleration is linear in the solid harmonics of one degree higher, so every constant is multiplied out
beforehand. Each harmonic then costs one step of a recurrence and six multiply-adds.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from math import factorial, prod
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.lanes import Lanes, multiply_add, splat, sqrt

LaneVector = tuple[Lanes, Lanes, Lanes]


@cache
def _normalised() -> list[tuple[int, int, float, float]]:
    lines = (Path(__file__).parent / "data" / "jgm3.gfc").read_text(encoding="ascii").splitlines()
    rows = [line.split() for line in lines if line.startswith("gfc")]
    return [(int(n), int(m), float(c), float(s)) for _, n, m, c, s in rows]


def omitted_power(degree: int, order: int) -> Floats:
    """By degree, the sum of the squared normalised coefficients that a truncation leaves out."""
    n, m, c, s = np.array(_normalised()).T
    return np.asarray(np.bincount(n.astype(int), (c * c + s * s) * ((n > degree) | (m > order))), dtype=float)


def _coefficients(degree: int, order: int) -> Iterator[tuple[int, int, float, float]]:
    """Degree, order, and unnormalised C and S."""
    for n, m, c, s in _normalised():
        if n <= degree and m <= order:
            factor = ((2 if m else 1) * (2 * n + 1) * factorial(n - m) / factorial(n + m)) ** 0.5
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
def acceleration_table(degree: int, order: int) -> Floats:
    """The table whose three sums are the acceleration in ITRF."""
    weights = np.zeros((order + 2, degree + 2, 3, 2))
    for n, m, c, s in _coefficients(degree, order):
        weights[m + 1, n + 1, :2] += np.array([[-c, -s], [s, -c]]) / (2 if m else 1)
        weights[m, n + 1, 2] -= (n - m + 1) * np.array([c, s])
        if m:
            weights[m - 1, n + 1, :2] += (n - m + 2) * (n - m + 1) / 2 * np.array([[c, s], [s, -c]])
    return _tabulate(MU_EARTH / GRAVITY_RADIUS**2 * weights)


@lru_cache(maxsize=16)
def potential_table(degree: int, order: int) -> Floats:
    """The table whose first sum is the potential, positive as in geodesy."""
    weights = np.zeros((order + 1, degree + 1, 3, 2))
    for n, m, c, s in _coefficients(degree, order):
        weights[m, n, 0] = c, s
    return _tabulate(MU_EARTH / GRAVITY_RADIUS * weights)


@kernel
def sum_harmonics(table: Floats, position: LaneVector) -> LaneVector:
    """A table's three sums at an ITRF position."""
    x, y, z = position
    inverse = GRAVITY_RADIUS / (x * x + y * y + z * z)
    x, y, z, ratio2 = x * inverse, y * inverse, z * inverse, GRAVITY_RADIUS * inverse
    zero = splat(0.0)
    ax = ay = az = sine = zero
    cosine, minus_ratio2 = sqrt(ratio2), 0.0 - ratio2
    for m in range(table.shape[0]):
        xc = xs = yc = ys = zc = zs = previous = zero
        legendre = splat(1.0)
        for row in table[m, m:]:
            xc, xs = multiply_add(row[1], legendre, xc), multiply_add(row[2], legendre, xs)
            yc, ys = multiply_add(row[3], legendre, yc), multiply_add(row[4], legendre, ys)
            zc, zs = multiply_add(row[5], legendre, zc), multiply_add(row[6], legendre, zs)
            previous, legendre = legendre, multiply_add(z, legendre, row[0] * minus_ratio2 * previous)
        ax = multiply_add(xc, cosine, multiply_add(xs, sine, ax))
        ay = multiply_add(yc, cosine, multiply_add(ys, sine, ay))
        az = multiply_add(zc, cosine, multiply_add(zs, sine, az))
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
    return ax, ay, az
