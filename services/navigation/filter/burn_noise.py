"""The execution errors of announced burns, as process noise and as measurement noise."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DURATION, DV, START, burn_ends, burn_sizes
from astro.propagation.trajectory import Trajectories
from astro.risk.burn_effects import from_burn_frame
from astro.risk.covariance import BurnErrors

_TIMING_SIGMAS = 3.0  # of timing error, by which a burn may start early or end late


def timing_sigma_mps(burns: Floats, errors: BurnErrors, time_s: float) -> float:
    """The velocity error that an early or late burn causes while it is under way; 0 at other times.

    It is gone when the burn ends, so it is noise on the measurements of that moment, and not on the state.
    """
    slack_s = _TIMING_SIGMAS * errors.timing_s
    under_way = burns[(burns[:, START] - slack_s < time_s) & (time_s < burn_ends(burns) + slack_s)]
    shares = errors.timing_s / np.maximum(under_way[:, DURATION], errors.timing_s)
    return float(shares @ burn_sizes(under_way))


def burn_noise_factors(
    burns: Floats, errors: BurnErrors, paths: Trajectories, satellite: int, start_s: float, end_s: float
) -> Iterator[Floats]:
    """For the part of each burn that lies in a step, a factor of the covariance of its errors at that step's end."""
    earlier_s, later_s = sorted((start_s, end_s))
    for burn in burns[(burns[:, START] < later_s) & (burn_ends(burns) >= earlier_s)]:
        first_s = max(burn[START], earlier_s)
        last_s = min(burn[START] + burn[DURATION], later_s)
        share = (last_s - first_s) / burn[DURATION] if burn[DURATION] else 1.0
        if share <= 0:
            continue
        middle_s = (first_s + last_s) / 2
        to_gcrf = from_burn_frame(burn, paths.of(satellite, np.array([middle_s]))[0])
        factor = to_gcrf @ (math.sqrt(share) * errors.factor(burn[DV]))  # the parts' variances sum to the whole burn's
        factor[:3] += (end_s - middle_s) * factor[3:]
        yield factor
