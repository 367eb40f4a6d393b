"""Where a camera sees an object that it cannot resolve."""

import numpy as np

from astro.arrays import Floats


def light_offsets(sights: Floats, suns: Floats) -> Floats:
    """A matt sphere's centre of light from its centre, in radii, across the lines of sight. Both are unit vectors."""
    cosines = -(sights * suns).sum(axis=1, keepdims=True)
    phases = np.arccos(cosines.clip(-0.999, 1))  # short of 180°, where the sphere is dark
    lambert_phase_function = np.sin(phases) + (np.pi - phases) * np.cos(phases)
    sun_across_sight = suns + cosines * sights
    return np.asarray(3 * np.pi / 16 * (1 + np.cos(phases)) / lambert_phase_function * sun_across_sight)
