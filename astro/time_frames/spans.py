"""The spans of time in which a condition holds."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats

_BISECTIONS = 12  # which place an edge within a 4,000th of a sample's step


def spans_between(crossings_s: Floats, times_s: Floats, holds: NDArray[np.bool_]) -> Floats:
    """Rows of start and end, from the times at which a sampled condition changes."""
    edges_s = crossings_s
    if len(holds) and holds[0]:
        edges_s = np.append(times_s[0], edges_s)
    if len(holds) and holds[-1]:
        edges_s = np.append(edges_s, times_s[-1])
    return edges_s.reshape(-1, 2)


def spans_above_zero(height: Callable[[Floats], Floats], times_s: Floats) -> Floats:
    """Rows of start and end of the spans in which a smooth function is positive, refined from its samples."""
    above = height(times_s) > 0
    crossings = np.flatnonzero(above[1:] != above[:-1])
    before, after = times_s[crossings], times_s[crossings + 1]
    if len(crossings):
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            same_side = (height(middle) > 0) == above[crossings]
            before = np.where(same_side, middle, before)
            after = np.where(same_side, after, middle)
    inside = np.where(above[crossings], before, after)
    return spans_between(inside, times_s, above)
