"""Kernels for the matrix operations at which BLAS and LAPACK are slow at the filter's sizes. Arrays are C-ordered."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.lanes import WIDTH, load, multiply_add, splat, store

_PANEL = 4 * WIDTH  # columns that are summed together, in registers


@kernel
def mirror_lower(matrix: Floats) -> None:
    """Copy the lower triangle of a matrix into its upper triangle."""
    for row in range(len(matrix)):
        for column in range(row + 1, len(matrix)):
            matrix[row, column] = matrix[column, row]


@kernel
def is_lower_triangular(matrix: Floats) -> bool:
    if matrix.shape[0] != matrix.shape[1]:
        return False
    for row in range(len(matrix)):
        for column in range(row + 1, len(matrix)):
            if matrix[row, column] != 0.0:
                return False
    return True


@kernel
def padded_zeros(size: int) -> Floats:
    """A square matrix with spare columns, as `sum_rows_above` needs."""
    return np.zeros((size, -(-size // _PANEL) * _PANEL))


@kernel
def sum_rows_above(weights: Floats, lower: Floats, row: int) -> None:
    """A step of forward substitution: `lower[row] = weights[row, :row] @ lower[:row]`, for a padded lower triangle."""
    stride = lower.shape[1] // WIDTH
    for first in range(0, row, _PANEL):
        block = first // WIDTH
        sum0 = sum1 = sum2 = sum3 = splat(0.0)
        for above in range(first, row):
            weight = weights[row, above]
            source = above * stride + block
            sum0 = multiply_add(weight, load(lower, source), sum0)
            sum1 = multiply_add(weight, load(lower, source + 1), sum1)
            sum2 = multiply_add(weight, load(lower, source + 2), sum2)
            sum3 = multiply_add(weight, load(lower, source + 3), sum3)
        target = row * stride + block
        store(lower, target, sum0)
        store(lower, target + 1, sum1)
        store(lower, target + 2, sum2)
        store(lower, target + 3, sum3)


@kernel
def _padded_inverse(lower: Floats) -> Floats:
    inverse = padded_zeros(len(lower))
    for row in range(len(lower)):
        sum_rows_above(lower, inverse, row)
        inverse[row, row] = -1.0
        scale = -1.0 / lower[row, row]
        for column in range(row + 1):
            inverse[row, column] *= scale
    return inverse


def lower_inverse(lower: Floats) -> Floats:
    """Invert a lower triangular matrix. The entries above the diagonal are not read."""
    return np.ascontiguousarray(_padded_inverse(np.ascontiguousarray(lower))[:, : len(lower)])
