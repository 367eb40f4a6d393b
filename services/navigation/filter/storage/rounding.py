"""A covariance's square root as small integers, which take a fifth of the room of doubles.

Rounding each entry alone would spoil the close correlations that hold a cluster's relative orbits. So each row is
rounded in steps of its own conditional sigma, and makes up for the rounding of the rows above it (Babai 1986). The
variance of any combination of states then changes by under a thousandth.
"""

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from services.navigation.filter.matrices import padded_zeros, sum_rows_above

_STEP_SHARE = 2.0**-14  # of a row's diagonal entry
_FINEST_SHARE = 2.0**-50  # of a row's largest entry, so that the integers stay exact as doubles
_LEAST_STEP = 1e-200  # for a row of zeros


def row_steps(lower: Floats) -> Floats:
    finest = _FINEST_SHARE * np.abs(lower).max(axis=1)
    return np.asarray(np.maximum(_STEP_SHARE * np.abs(lower.diagonal()), finest).clip(_LEAST_STEP))


@kernel
def rounded_triangle(lower: Floats, steps: Floats) -> Ints:
    """Round the lower triangle to whole multiples of each row's step, and return those row after row."""
    size = len(lower)
    rounded = np.empty(size * (size + 1) // 2, np.int64)
    errors = padded_zeros(size)  # of rounding, as shares of their row's diagonal entry
    for row in range(size):
        sum_rows_above(lower, errors, row)  # what this row must make up for
        first = row * (row + 1) // 2
        per_step = 1.0 / steps[row]
        share = _STEP_SHARE if lower[row, row] > 0.0 else -_STEP_SHARE
        for column in range(row + 1):
            exact = (lower[row, column] + errors[row, column]) * per_step
            nearest = np.rint(exact)
            rounded[first + column] = nearest
            errors[row, column] = (nearest - exact) * share
    return rounded
