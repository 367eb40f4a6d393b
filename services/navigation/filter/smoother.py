"""A square-root smoother for chosen times, whatever states come and go between them.

At each such time the state is mean + factor × ξ, with ξ standard normal. ξ then rides along in the filter as
passengers, so that at the next time it is known in terms of that time's ξ. The backward pass inverts nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from messages.base import FieldError
from services.navigation.filter.belief import Belief, triangular

_MOST_BYTES = 200e6


class Smoother:
    def __init__(self) -> None:
        self._marks: list[Belief] = []  # each with the passengers of the one before
        self._bytes = 0

    def marked(self, belief: Belief) -> Belief:
        """Remember this time. The filter goes on from what is returned."""
        belief = replace(belief, factor=triangular(belief.factor))
        self._marks.append(belief)
        self._bytes += belief.factor.nbytes
        if self._bytes > _MOST_BYTES:
            raise FieldError("smooth", f"the memory for it ran out after {len(self._marks)} times; ask for fewer")
        count = min(belief.size, belief.factor.shape[1])
        mean = np.concatenate([belief.mean[: belief.size], np.zeros(count)])
        factor = np.vstack([belief.factor[: belief.size, :count], np.eye(count)])
        return replace(belief, mean=mean, factor=factor, passengers=count)

    def backward(self, last: Belief) -> Iterator[Belief]:
        """The smoothed belief at each marked time, the latest first."""
        mean: Floats = last.mean[last.size :]
        factor: Floats = last.factor[last.size :]
        for mark in reversed(self._marks):
            known = mark.factor[:, : len(mean)]
            means = mark.mean + known @ mean
            factors = np.hstack([known @ factor, mark.factor[:, len(mean) :]])
            yield replace(mark, mean=means[: mark.size], factor=factors[: mark.size], passengers=0)
            if mark.passengers:
                mean, factor = means[mark.size :], triangular(factors[mark.size :])
