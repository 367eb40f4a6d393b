"""The execution errors of announced burns, as noise in a step of the filter."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DURATION, DV, START, burn_ends
from astro.propagation.trajectory import Trajectories
from astro.risk.burn_effects import from_burn_frame
from astro.risk.covariance import BurnErrors


def burn_noises(
    burns: Floats, errors: BurnErrors, paths: Trajectories, satellite: int, span: tuple[float, float]
) -> Iterator[Floats]:
    """For the part of each burn that lies in a step, the factor of its errors at that step's end."""
    if not len(burns):
        return
    for burn in burns[(burns[:, START] < max(span)) & (burn_ends(burns) >= min(span))]:
        first_s, last_s = max(burn[START], min(span)), min(burn[START] + burn[DURATION], max(span))
        if (share := (last_s - first_s) / burn[DURATION] if burn[DURATION] else 1.0) <= 0:
            continue
        middle_s = (first_s + last_s) / 2
        turn = from_burn_frame(burn, paths.of(satellite, np.array([middle_s]))[0])
        factor = turn @ (math.sqrt(share) * errors.factor(burn[DV]))  # the parts' variances add up to the whole burn's
        factor[:3] += (span[1] - middle_s) * factor[3:]
        yield factor
