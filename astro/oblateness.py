"""Gravity with J2 alone, for arrays. It takes no kernel, so that reading a file compiles nothing."""

import numpy as np

from astro.arrays import Floats
from astro.constants import GRAVITY_RADIUS, MU_EARTH

_NORTH = np.array([0.0, 0.0, 1.0])


def lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def circular_rate(positions_m: Floats) -> Floats:
    """The angular rate, in radians a second, of a circular orbit at each position's distance."""
    return np.asarray(np.sqrt(MU_EARTH / lengths(positions_m).clip(1.0) ** 3))


def oblate_gravity(positions_m: Floats, j2: float, pole: Floats = _NORTH) -> Floats:
    radii_m = lengths(positions_m)[..., None]
    up = positions_m / radii_m
    sin_latitudes = (up @ pole)[..., None]
    oblateness = 1.5 * j2 * (GRAVITY_RADIUS / radii_m) ** 2
    radial = 1 + oblateness * (1 - 5 * sin_latitudes**2)
    polar = 2 * oblateness * sin_latitudes
    return np.asarray(-MU_EARTH / radii_m**2 * (up * radial + polar * pole))
