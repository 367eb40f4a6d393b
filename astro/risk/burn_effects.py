"""What a change to a burn does to an orbit, to first order. A long burn is taken in parts, each along its own axes."""

import math

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DURATION, FRAME, RTN, START
from astro.risk.covariance import from_rtn

_PART_RAD = 0.25  # of the orbit


def part_times(burn: Floats, state: Floats) -> Floats:
    """The middles of a burn's equal parts, on about the orbit of `state`."""
    rate_radps = math.hypot(*state[3:]) / math.hypot(*state[:3])
    count = max(math.ceil(burn[DURATION] * rate_radps / _PART_RAD), 1)
    return np.asarray(burn[START] + burn[DURATION] * (np.arange(count) + 0.5) / count)


def from_burn_frame(burn: Floats, states: Floats) -> Floats:
    """Matrices [..., 6, 6] that take a change of state from the frame in which the burn is held to GCRF."""
    return from_rtn(states) if burn[FRAME] == RTN else np.broadcast_to(np.eye(6), (*states.shape, 6))
