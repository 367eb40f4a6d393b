"""A covariance's square root as small whole numbers, which take a fifth of the room of doubles.

Rounding each entry alone would spoil the close correlations that hold a cluster's relative orbits. So each row is
rounded in steps of its own conditional sigma, and makes up for the rounding of the rows above it (Babai 1986). The
variance of any combination of states then changes by under a thousandth.
"""

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import add_multiple

_STEP_SHARE = 2.0**-14
_FINEST_SHARE = 2.0**-50  # of a row's largest entry, so that the whole numbers stay exact


def row_steps(lower: Floats) -> Floats:
    finest = _FINEST_SHARE * np.abs(lower).max(axis=1)
    return np.asarray(np.maximum(_STEP_SHARE * np.abs(lower.diagonal()), finest).clip(1e-200))


@kernel
def rounded_triangle(lower: Floats, steps: Floats) -> Ints:
    """The lower triangle, row after row, in each row's steps."""
    size = len(lower)
    counts, errors, aim = np.empty(size * (size + 1) // 2, np.int64), np.empty((size, size)), np.empty(size)
    for row in range(size):
        for k in range(row + 1):
            aim[k] = lower[row, k]
        for above in range(row):
            add_multiple(aim, lower[row, above], errors[above, : above + 1])
        first, per_step = row * (row + 1) // 2, 1.0 / steps[row]
        share = _STEP_SHARE if lower[row, row] > 0.0 else -_STEP_SHARE
        for k in range(row + 1):
            whole = np.rint(aim[k] * per_step)
            counts[first + k], errors[row, k] = whole, (whole - aim[k] * per_step) * share
    return counts
