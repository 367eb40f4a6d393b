"""Polynomials through the rows of a table that are nearest each wanted time. It takes no kernel."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats


class Interpolated(NamedTuple):
    """Each is [time, column]. A doubt is the polynomial's last term, which overstates its error."""

    values: Floats
    slopes: Floats
    value_doubts: Floats
    slope_doubts: Floats


def interpolate(
    times: Floats, values: Floats, wanted: Floats, count: int, slopes: Floats | None = None
) -> Interpolated:
    """Through `count` rows, or all if there are fewer: Lagrange's polynomial, or with `slopes` Hermite's."""
    count = min(count, len(times))
    rows = np.arange(count)[:, None] + (np.searchsorted(times, wanted) - count // 2).clip(0, len(times) - count)
    # With the nearest row first, the result is exact at a row, and the last term is that of the farthest.
    rows = np.take_along_axis(rows, np.abs(times[rows] - wanted).argsort(axis=0), axis=0)
    rows = rows if slopes is None else rows.repeat(2, axis=0)
    offsets, differences = (times[rows] - wanted)[..., None], values[rows]
    value, slope = differences[0], np.zeros_like(differences[0])
    term, term_slope = np.full_like(value, np.inf), np.full_like(value, np.inf)
    basis, basis_slope = np.ones_like(offsets[0]), np.zeros_like(offsets[0])
    for order in range(1, len(rows)):
        spans, differences = offsets[order:] - offsets[:-order], np.diff(differences, axis=0)
        if order == 1 and slopes is not None:
            spans[::2], differences[::2] = 1.0, slopes[rows[::2]]
        differences /= spans
        basis, basis_slope = -offsets[order - 1] * basis, basis - offsets[order - 1] * basis_slope
        term, term_slope = differences[0] * basis, differences[0] * basis_slope
        value, slope = value + term, slope + term_slope
    return Interpolated(value, slope, np.abs(term), np.abs(term_slope))
