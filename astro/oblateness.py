"""Gravity with the Earth's bulge alone, for arrays. It takes no kernel, so that reading a file compiles nothing."""

import numpy as np

from astro.arrays import Floats
from astro.constants import GRAVITY_RADIUS, MU_EARTH

_NORTH = np.array([0.0, 0.0, 1.0])


def lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def circular_rate(positions_m: Floats) -> Floats:
    """In radians a second, of a circular orbit at each one's distance."""
    return np.asarray(np.sqrt(MU_EARTH / lengths(positions_m).clip(1.0) ** 3))


def oblate_gravity(positions_m: Floats, j2: float, pole: Floats = _NORTH) -> Floats:
    radii_m = lengths(positions_m)[..., None]
    up = positions_m / radii_m
    sines = (up @ pole)[..., None]
    bulge = 1.5 * j2 * (GRAVITY_RADIUS / radii_m) ** 2
    return np.asarray(-MU_EARTH / radii_m**2 * (up * (1 + bulge * (1 - 5 * sines**2)) + 2 * bulge * sines * pole))
