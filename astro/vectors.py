"""Three-vectors as tuples, which kernels keep in registers where small arrays would be allocated."""

import math

from astro.arrays import Floats, Singles
from astro.compiled import kernel

Vector = tuple[float, float, float]


@kernel
def vector(array: Floats, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@kernel
def put(array: Floats | Singles, first: int, value: Vector) -> None:
    array[first], array[first + 1], array[first + 2] = value


@kernel
def vector_at(table: Floats, row: int, first: int) -> Vector:
    """Like `vector`, without the cost of a view of the row."""
    return table[row, first], table[row, first + 1], table[row, first + 2]


@kernel
def put_at(table: Floats, row: int, first: int, value: Vector) -> None:
    table[row, first], table[row, first + 1], table[row, first + 2] = value


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def scale(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def unit(a: Vector) -> Vector:
    return scale(1.0 / norm(a), a)


@kernel
def combine(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def add_multiple(total: Floats, weight: float, row: Floats) -> None:
    """Add `weight` times a row of any length to the start of `total`."""
    for k in range(len(row)):
        total[k] += weight * row[k]
