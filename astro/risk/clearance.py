"""How near the origin an error ellipsoid comes, when its centre may lie anywhere on a segment."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.relative.approaches import GOLDEN, nearest_on_chord
from astro.vectors import Vector, combine, dot, norm, scale, subtract, unit

Ellipsoid = tuple[Vector, Vector, Vector]  # the rows of a covariance, scaled to the ellipsoid's number of sigmas

_MIN_VARIANCE_M2 = 1e-4
_SHARE_RESOLUTION = 1e-5


@kernel
def ellipsoid_sum(first: Floats, second: Floats) -> Ellipsoid:
    """The sum of two 3×3 matrices."""
    return (
        (first[0, 0] + second[0, 0], first[0, 1] + second[0, 1], first[0, 2] + second[0, 2]),
        (first[1, 0] + second[1, 0], first[1, 1] + second[1, 1], first[1, 2] + second[1, 2]),
        (first[2, 0] + second[2, 0], first[2, 1] + second[2, 1], first[2, 2] + second[2, 2]),
    )


@kernel
def blended(share: float, start: Ellipsoid, end: Ellipsoid) -> Ellipsoid:
    rest = 1.0 - share
    return (
        combine(rest, start[0], share, end[0]),
        combine(rest, start[1], share, end[1]),
        combine(rest, start[2], share, end[2]),
    )


@kernel
def semi_axis_bound(shape: Ellipsoid) -> float:
    """A bound on its longest semi-axis."""
    return math.sqrt(shape[0][0] + shape[1][1] + shape[2][2])


@kernel
def _times(shape: Ellipsoid, a: Vector) -> Vector:
    return dot(shape[0], a), dot(shape[1], a), dot(shape[2], a)


@kernel
def _solve(shape: Ellipsoid, shift: float, a: Vector) -> Vector:
    """(shape + shift I)⁻¹ a, by LDLᵀ, which is stable for a very elongated ellipsoid."""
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
def clearance_along(normal: Vector, centre: Vector, shape: Ellipsoid) -> float:
    """How far the whole ellipsoid lies beyond the origin along a unit vector."""
    return dot(normal, centre) - math.sqrt(max(dot(normal, _times(shape, normal)), 0.0))


@kernel
def _nearest_direction(centre: Vector, shape: Ellipsoid) -> Vector:
    """The direction to the ellipsoid's nearest point, by Newton's method on the Lagrange multiplier.

    The method is Moré and Sorensen's (1983).

    If the origin is inside, it is the direction in which the centre is the most sigmas away.
    """
    multiplier = _MIN_VARIANCE_M2
    normal = _solve(shape, multiplier, centre)
    for _ in range(30):
        stretched = _times(shape, normal)
        size2 = dot(normal, stretched)
        if size2 <= 1.0 + 1e-6:
            break
        multiplier += size2 * (math.sqrt(size2) - 1.0) / dot(stretched, _solve(shape, multiplier, normal))
        normal = _solve(shape, multiplier, centre)
    length = norm(normal)
    return scale(1.0 / length, normal) if length > 0.0 else (1.0, 0.0, 0.0)


@kernel
def _at_share(share: float, start: Vector, end: Vector, first: Ellipsoid, last: Ellipsoid) -> tuple[float, float]:
    centre = combine(1.0 - share, start, share, end)
    shape = blended(share, first, last)
    return clearance_along(_nearest_direction(centre, shape), centre, shape), share


@kernel
def _perpendicular_part(axis: Vector, a: Vector) -> Vector:
    return combine(1.0, a, -dot(axis, a), axis)


@kernel
def least_clearance(start: Vector, end: Vector, shape: Ellipsoid) -> tuple[float, Vector]:
    """The distance, which is negative inside, and its direction."""
    chord = subtract(end, start)
    normal = _nearest_direction(start, shape)
    if dot(normal, chord) >= 0.0:
        return clearance_along(normal, start, shape), normal
    normal = _nearest_direction(end, shape)
    if dot(normal, chord) <= 0.0:
        return clearance_along(normal, end, shape), normal
    # It is nearest between the ends, where only the view along the segment matters.
    axis = unit(chord)
    x = _perpendicular_part(axis, shape[0])
    y = _perpendicular_part(axis, shape[1])
    z = _perpendicular_part(axis, shape[2])
    projected = (
        _perpendicular_part(axis, (x[0], y[0], z[0])),
        _perpendicular_part(axis, (x[1], y[1], z[1])),
        _perpendicular_part(axis, (x[2], y[2], z[2])),
    )
    normal = _nearest_direction(_perpendicular_part(axis, start), projected)
    return min(clearance_along(normal, start, shape), clearance_along(normal, end, shape)), normal


@kernel
def least_changing_clearance(start: Vector, end: Vector, first: Ellipsoid, last: Ellipsoid) -> tuple[float, float]:
    """The same distance for a shape that changes evenly, and the share of the segment at which it is least.

    It is convex in the share, so golden section finds it.
    """
    if semi_axis_bound(first) + semi_axis_bound(last) == 0.0:
        return _at_share(nearest_on_chord(start, end), start, end, first, last)
    low, high = 0.0, 1.0
    least, best_share = _at_share(GOLDEN, start, end, first, last)
    while abs(high - low) > _SHARE_RESOLUTION:
        clearance, share = _at_share(high + GOLDEN * (low - high), start, end, first, last)
        if clearance < least:
            high = best_share
            least = clearance
            best_share = share
        else:
            low, high = high, share
    return least, best_share
