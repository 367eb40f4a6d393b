"""Vector algebra and elementary functions on `Lanes`."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.lanes import WIDTH, Lanes, LaneVector, copysign, if_less, lane_of, load, multiply_add, splat, store
from astro.vectors import Vector

_TAN_22_5_DEG = math.tan(math.pi / 8)
_ARCTANGENT_TERMS = 15  # of its series, which then errs by under 1e-13 rad up to 22.5°


@kernel
def load_vector(array: Floats, row: int) -> LaneVector:
    """Three rows."""
    return load(array, row), load(array, row + 1), load(array, row + 2)


@kernel
def store_vector(array: Floats, row: int, value: LaneVector) -> None:
    store(array, row, value[0])
    store(array, row + 1, value[1])
    store(array, row + 2, value[2])


@kernel
def splat_vector(value: Vector) -> LaneVector:
    return splat(value[0]), splat(value[1]), splat(value[2])


@kernel
def vector_in_lane(value: LaneVector, lane: int) -> Vector:
    return lane_of(value[0], lane), lane_of(value[1], lane), lane_of(value[2], lane)


@kernel
def inner(a: LaneVector, b: LaneVector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross_product(a: LaneVector, b: LaneVector) -> LaneVector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def add_scaled(total: LaneVector, factor: Lanes | float, a: LaneVector) -> LaneVector:
    """total + factor × a."""
    return total[0] + factor * a[0], total[1] + factor * a[1], total[2] + factor * a[2]


@kernel
def minimum(a: Lanes, b: Lanes | float) -> Lanes:
    return if_less(b, a, b, a)


@kernel
def maximum(a: Lanes, b: Lanes | float) -> Lanes:
    return if_less(a, b, b, a)


@kernel
def lane_range(value: Lanes) -> tuple[float, float]:
    """The least and the greatest of the lanes, leaving out any NaN."""
    least = math.inf
    greatest = -math.inf
    for lane in range(WIDTH):
        number = lane_of(value, lane)
        least = number if number < least else least
        greatest = number if number > greatest else greatest
    return least, greatest


@kernel
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """As `math.atan2`, away from the origin."""
    size_x = copysign(x, 1.0)
    size_y = copysign(y, 1.0)
    smaller = minimum(size_x, size_y)
    larger = maximum(size_x, size_y)

    # Measure the angle from the nearer of 0° and 45°, where the series converges quickly.
    limit = _TAN_22_5_DEG * larger
    tangent = if_less(smaller, limit, smaller, smaller - larger) / if_less(smaller, limit, larger, smaller + larger)
    minus_square = 0.0 - tangent * tangent
    series = splat(0.0)
    for term in range(_ARCTANGENT_TERMS - 1, -1, -1):
        series = multiply_add(minus_square, series, splat(1.0 / (2 * term + 1)))
    angle = multiply_add(tangent, series, if_less(smaller, limit, 0.0, math.pi / 4))

    angle = if_less(size_x, size_y, math.pi / 2 - angle, angle)
    angle = if_less(x, 0.0, math.pi - angle, angle)
    return copysign(angle, y)
