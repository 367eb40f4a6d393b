"""Integrals of a Gaussian over a disc and a ball, and its flux into a sphere.

Each works in the Gaussian's principal axes, narrowest first, and puts its nodes only where the Gaussian has mass. So a
Gaussian far smaller than the body costs no more than one far larger.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, dot, vector

_ROOT_TAU = math.sqrt(math.tau)
_REACH = 7.0  # standard deviations
_AXIS_PAIRS = ((0, 1), (0, 2), (1, 2))
# Gauss-Legendre rules: a row of nodes and a row of weights.
_COARSE, _FINE, _FINEST = (np.array(np.polynomial.legendre.leggauss(count)) for count in (6, 16, 96))


class MovingGaussian(NamedTuple):
    """A Gaussian position, with the velocity that goes with each position, all in the position's principal axes."""

    mean: Vector
    sigma: Vector
    velocity: Vector  # the mean
    gain: Floats  # row j: how the velocity's mean changes with one sigma of position j
    scatter: Floats  # the velocity's covariance at a given position


@kernel
def _rotate_columns(matrix: Floats, p: int, q: int, cos: float, sin: float) -> None:
    for k in range(3):
        first, second = matrix[k, p], matrix[k, q]
        matrix[k, p] = cos * first - sin * second
        matrix[k, q] = sin * first + cos * second


@kernel
def principal_axes(matrix: Floats) -> Floats:
    """Make a symmetric 3×3 matrix diagonal and rising, by Jacobi's rotations. Returns the axes, as columns."""
    axes = np.zeros((3, 3))
    axes[0, 0] = axes[1, 1] = axes[2, 2] = 1.0
    for rotation in range(24):
        p, q = _AXIS_PAIRS[rotation % 3]
        if matrix[p, q] ** 2 <= 1e-24 * abs(matrix[p, p] * matrix[q, q]) and matrix[p, p] <= matrix[q, q]:
            continue
        angle = 0.5 * math.atan2(2.0 * matrix[p, q], matrix[q, q] - matrix[p, p])
        cos, sin = math.cos(angle), math.sin(angle)
        _rotate_columns(axes, p, q, cos, sin)
        _rotate_columns(matrix, p, q, cos, sin)
        for k in range(3):
            first, second = matrix[p, k], matrix[q, k]
            matrix[p, k] = cos * first - sin * second
            matrix[q, k] = sin * first + cos * second
    return axes


@kernel
def _support(mean: float, sigma: float, radius: float, reach: float) -> tuple[float, float]:
    """The part of [−radius, radius] that matters; for a mean outside it, the part nearest to that."""
    return max(min(mean, radius) - reach * sigma, -radius), min(max(mean, -radius) + reach * sigma, radius)


@kernel
def disc_probability(
    narrow_mean: float, narrow_sigma: float, wide_mean: float, wide_sigma: float, radius: float
) -> float:
    """The probability that a 2-D Gaussian lies within a disc. It keeps its relative accuracy far into the tail."""
    low, high = _support(wide_mean, wide_sigma, radius, 2.0 * _REACH)
    low, high = math.asin(low / radius), math.asin(high / radius)
    total = 0.0
    scale = 1.0 / (math.sqrt(2.0) * narrow_sigma)
    # A thin Gaussian makes a step where the chord reaches it, so the range is split there.
    step = math.acos(min(abs(narrow_mean) / radius, 1.0))
    edges = low, min(max(-step, low), high), min(max(step, low), high), high
    for part in range(3):
        half = 0.5 * (edges[part + 1] - edges[part])
        if not half > 0.0:
            continue
        for node in range(_FINEST.shape[1]):
            angle = edges[part] + half * (1.0 + _FINEST[0, node])
            chord = radius * math.cos(angle)
            z = (radius * math.sin(angle) - wide_mean) / wide_sigma
            across = math.erfc((abs(narrow_mean) - chord) * scale) - math.erfc((abs(narrow_mean) + chord) * scale)
            total += half * _FINEST[1, node] * chord * math.exp(-0.5 * z * z) * 0.5 * across
    return total / (_ROOT_TAU * wide_sigma)


@kernel
def ball_probability(mean: Vector, sigma: Vector, radius: float) -> float:
    low, high = _support(mean[0], sigma[0], radius, _REACH)
    total = 0.0
    half = 0.5 * (high - low)
    for node in range(_FINEST.shape[1]):
        x = low + half * (1.0 + _FINEST[0, node])
        disc = disc_probability(mean[1], sigma[1], mean[2], sigma[2], math.sqrt(radius * radius - x * x))
        total += half * _FINEST[1, node] * math.exp(-0.5 * ((x - mean[0]) / sigma[0]) ** 2) * disc
    return total / (_ROOT_TAU * sigma[0])


@kernel
def _half_support(gaussian: MovingGaussian, axis: int, sign: float, radius: float) -> tuple[float, float]:
    """The support along one half of an axis. It is empty if the first is not below the second."""
    low, high = _support(sign * gaussian.mean[axis], gaussian.sigma[axis], radius, _REACH)
    return max(low, 0.0), high


@kernel
def _arc(sines: tuple[float, float], cosines: tuple[float, float], radius: float) -> tuple[float, float]:
    """The angles at which a quarter circle lies inside a box."""
    low = max(math.asin(min(sines[0] / radius, 1.0)), math.acos(min(cosines[1] / radius, 1.0)))
    return low, min(math.asin(min(sines[1] / radius, 1.0)), math.acos(min(cosines[0] / radius, 1.0)))


@kernel
def _inflow(gaussian: MovingGaussian, normal: Vector, radius: float) -> float:
    """The density at a point of the sphere, unscaled, times the expected speed inward there."""
    exponent = 0.0
    inward = -dot(normal, gaussian.velocity)
    variance = 0.0
    for axis in range(3):
        z = (radius * normal[axis] - gaussian.mean[axis]) / gaussian.sigma[axis]
        exponent += z * z
        inward -= z * dot(normal, vector(gaussian.gain[axis], 0))
        variance += normal[axis] * dot(normal, vector(gaussian.scatter[axis], 0))
    spread = math.sqrt(max(variance, 1e-30))
    ratio = inward / spread
    if ratio < -_REACH:
        return 0.0
    if ratio < _REACH:
        inward = 0.5 * inward * math.erfc(-ratio / math.sqrt(2.0)) + spread * math.exp(-0.5 * ratio * ratio) / _ROOT_TAU
    return math.exp(-0.5 * exponent) * inward


@kernel
def _octant_flux(gaussian: MovingGaussian, signs: Vector, radius: float, rule: Floats) -> float:
    xs = _half_support(gaussian, 0, signs[0], radius)
    ys = _half_support(gaussian, 1, signs[1], radius)
    zs = _half_support(gaussian, 2, signs[2], radius)
    if xs[0] >= xs[1] or ys[0] >= ys[1] or zs[0] >= zs[1]:
        return 0.0
    first, last = _arc(xs, (math.hypot(ys[0], zs[0]), math.hypot(ys[1], zs[1])), radius)
    if not first < last:
        return 0.0
    total = 0.0
    for ring in range(rule.shape[1]):
        latitude = first + 0.5 * (last - first) * (1.0 + rule[0, ring])
        sin, cos = math.sin(latitude), math.cos(latitude)
        low, high = _arc(ys, zs, radius * cos)
        if not low < high:
            continue
        weight = 0.25 * (last - first) * (high - low) * rule[1, ring] * cos
        for node in range(rule.shape[1]):
            longitude = low + 0.5 * (high - low) * (1.0 + rule[0, node])
            normal = signs[0] * sin, signs[1] * cos * math.sin(longitude), signs[2] * cos * math.cos(longitude)
            total += weight * rule[1, node] * _inflow(gaussian, normal, radius)
    return total


@kernel
def entry_rate(gaussian: MovingGaussian, radius: float) -> float:
    """The expected number of entries into the sphere about the origin, each second (Coppola 2012)."""
    total = 0.0
    sigma = gaussian.sigma
    rule = _COARSE if sigma[0] > radius else _FINE
    for z_sign in (1.0, -1.0):
        for y_sign in (1.0, -1.0):
            for x_sign in (1.0, -1.0):
                total += _octant_flux(gaussian, (x_sign, y_sign, z_sign), radius, rule)
    return radius * radius * total / (_ROOT_TAU**3 * sigma[0] * sigma[1] * sigma[2])
