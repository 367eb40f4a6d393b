"""How near the origin an error ellipsoid comes, when its centre may lie anywhere on a segment."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.relative.approaches import GOLDEN, nearest_on_chord
from astro.vectors import Vector, combine, dot, norm, scale, subtract, unit

Shape = tuple[Vector, Vector, Vector]  # the rows of a covariance, scaled to the ellipsoid's number of sigmas

_THINNEST_M2 = 1e-4
_SHARE_RESOLUTION = 1e-5


@kernel
def shape_of(first: Floats, second: Floats) -> Shape:
    """The sum of two 3×3 matrices."""
    return (
        (first[0, 0] + second[0, 0], first[0, 1] + second[0, 1], first[0, 2] + second[0, 2]),
        (first[1, 0] + second[1, 0], first[1, 1] + second[1, 1], first[1, 2] + second[1, 2]),
        (first[2, 0] + second[2, 0], first[2, 1] + second[2, 1], first[2, 2] + second[2, 2]),
    )


@kernel
def blended(share: float, start: Shape, end: Shape) -> Shape:
    rest = 1.0 - share
    return (
        combine(rest, start[0], share, end[0]),
        combine(rest, start[1], share, end[1]),
        combine(rest, start[2], share, end[2]),
    )


@kernel
def longest_reach(shape: Shape) -> float:
    """A bound on its longest semi-axis."""
    return math.sqrt(shape[0][0] + shape[1][1] + shape[2][2])


@kernel
def _times(shape: Shape, a: Vector) -> Vector:
    return dot(shape[0], a), dot(shape[1], a), dot(shape[2], a)


@kernel
def _solved(shape: Shape, shift: float, a: Vector) -> Vector:
    """(shape + shift I)⁻¹ a, by LDLᵀ, which is stable for a needle."""
    d0 = shape[0][0] + shift
    l10 = shape[1][0] / d0
    l20 = shape[2][0] / d0
    d1 = max(shape[1][1] + shift - l10 * shape[1][0], shift)
    l21 = (shape[2][1] - l20 * shape[1][0]) / d1
    d2 = max(shape[2][2] + shift - l20 * shape[2][0] - l21 * l21 * d1, shift)
    forward = a[1] - l10 * a[0]
    z = (a[2] - l20 * a[0] - l21 * forward) / d2
    y = forward / d1 - l21 * z
    return a[0] / d0 - l10 * y - l20 * z, y, z


@kernel
def clearance_along(normal: Vector, centre: Vector, shape: Shape) -> float:
    """How far the whole ellipsoid lies beyond the origin along a unit vector."""
    return dot(normal, centre) - math.sqrt(max(dot(normal, _times(shape, normal)), 0.0))


@kernel
def _best_normal(centre: Vector, shape: Shape) -> Vector:
    """Towards the ellipsoid's nearest point, by Newton's method on the Lagrange multiplier (Moré and Sorensen 1983).

    If the origin is inside, it is the direction in which the centre is the most sigmas away.
    """
    multiplier = _THINNEST_M2
    normal = _solved(shape, multiplier, centre)
    for _ in range(30):
        stretched = _times(shape, normal)
        size2 = dot(normal, stretched)
        if size2 <= 1.0 + 1e-6:
            break
        multiplier += size2 * (math.sqrt(size2) - 1.0) / dot(stretched, _solved(shape, multiplier, normal))
        normal = _solved(shape, multiplier, centre)
    length = norm(normal)
    return scale(1.0 / length, normal) if length > 0.0 else (1.0, 0.0, 0.0)


@kernel
def _at_share(share: float, start: Vector, end: Vector, first: Shape, last: Shape) -> tuple[float, float]:
    centre = combine(1.0 - share, start, share, end)
    shape = blended(share, first, last)
    return clearance_along(_best_normal(centre, shape), centre, shape), share


@kernel
def _across(axis: Vector, a: Vector) -> Vector:
    return combine(1.0, a, -dot(axis, a), axis)


@kernel
def least_clearance(start: Vector, end: Vector, shape: Shape) -> tuple[float, Vector]:
    """The distance, which is negative inside, and its direction."""
    chord = subtract(end, start)
    normal = _best_normal(start, shape)
    if dot(normal, chord) >= 0.0:
        return clearance_along(normal, start, shape), normal
    normal = _best_normal(end, shape)
    if dot(normal, chord) <= 0.0:
        return clearance_along(normal, end, shape), normal
    # It is nearest between the ends, where only the view along the segment matters.
    axis = unit(chord)
    x, y, z = _across(axis, shape[0]), _across(axis, shape[1]), _across(axis, shape[2])
    seen = _across(axis, (x[0], y[0], z[0])), _across(axis, (x[1], y[1], z[1])), _across(axis, (x[2], y[2], z[2]))
    normal = _best_normal(_across(axis, start), seen)
    return min(clearance_along(normal, start, shape), clearance_along(normal, end, shape)), normal


@kernel
def least_changing_clearance(start: Vector, end: Vector, first: Shape, last: Shape) -> tuple[float, float]:
    """The same distance for a shape that changes evenly, and the share of the segment at which it is least.

    It is convex in the share, so golden section finds it.
    """
    if longest_reach(first) + longest_reach(last) == 0.0:
        return _at_share(nearest_on_chord(start, end), start, end, first, last)
    low, high = 0.0, 1.0
    best = _at_share(GOLDEN, start, end, first, last)
    while abs(high - low) > _SHARE_RESOLUTION:
        probe = _at_share(high + GOLDEN * (low - high), start, end, first, last)
        if probe[0] < best[0]:
            high, best = best[1], probe
        else:
            low, high = high, probe[1]
    return best
