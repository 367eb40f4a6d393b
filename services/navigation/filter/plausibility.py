"""Tests whether an estimate is an orbit at all."""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.compiled import kernel
from astro.orbits.elements import perigee, semi_major_axis
from astro.vectors import vector
from messages.to_astro.states import SURFACE_M


@kernel
def is_orbit(state: Floats) -> bool:
    """Whether the position and velocity that `state` begins with are on an ellipse that stays outside the Earth."""
    return perigee(state)[0] >= SURFACE_M and semi_major_axis(vector(state, 0), vector(state, 3)) > 0.0


@kernel
def orbits_lost(prior: Floats, posterior: Floats) -> NDArray[np.bool_]:
    """For each module, whether it had an orbit before an update and has none after it. Both are [module, state]."""
    lost = np.zeros(len(prior), np.bool_)
    for module in range(len(prior)):
        lost[module] = not is_orbit(posterior[module]) and is_orbit(prior[module])
    return lost
