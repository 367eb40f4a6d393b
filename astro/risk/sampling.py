"""Confidence intervals of what Monte Carlo runs estimate. Both hold at 95%, whatever the distribution."""

import numpy as np
import scipy  # its parts load on first use, and most flights never sample

from astro.arrays import Floats


def share_interval(hits: int, samples: int) -> list[float]:
    """The Clopper-Pearson interval of a proportion."""
    low = scipy.special.betaincinv(hits, samples - hits + 1, 0.025) if hits else 0.0
    high = scipy.special.betaincinv(hits + 1, samples - hits, 0.975) if hits < samples else 1.0
    return [float(low), float(high)]


def quantile_interval(ordered: Floats, share: float) -> list[float | None]:
    """The two samples between which a quantile lies. An end is None if there are too few to bound it."""
    below = scipy.special.bdtr(np.arange(len(ordered) + 1), len(ordered), share)
    ranks = np.searchsorted(below, 0.025) - 1, np.searchsorted(below, 0.975)
    return [float(ordered[rank]) if 0 <= rank < len(ordered) else None for rank in ranks]
