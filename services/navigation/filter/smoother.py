"""A square-root smoother for chosen times, whatever states come and go between them.

At each such time the state is mean + factor × ξ, with ξ standard normal. The filter then carries ξ as cloned states,
so that at the next chosen time it is known in terms of that time's ξ. The backward pass inverts nothing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from messages.base import FieldError
from services.navigation.filter.covariance import SquareRoot, triangular
from services.navigation.filter.state import FilterState

_MOST_BYTES = 200e6


class Smoother:
    def __init__(self) -> None:
        self._saved: list[FilterState] = []  # each with the cloned states of the one before
        self._bytes = 0

    def save(self, state: FilterState) -> FilterState:
        """Save this state for the backward pass. The filter must go on from the state that is returned."""
        factor = triangular(state.factor)
        self._saved.append(replace(state, covariance=SquareRoot(factor), arc=None))
        self._bytes += factor.nbytes
        if self._bytes > _MOST_BYTES:
            raise FieldError("smooth", f"the memory for it ran out after {len(self._saved)} times; ask for fewer")
        count = min(state.size, factor.shape[1])
        mean = np.concatenate([state.mean[: state.size], np.zeros(count)])
        factor = np.vstack([factor[: state.size, :count], np.eye(count)])
        return replace(state, mean=mean, covariance=SquareRoot(factor), cloned_states=count)

    def backward_pass(self, last: FilterState) -> Iterator[FilterState]:
        """The smoothed state at each chosen time, the latest first."""
        clone_mean: Floats = last.mean[last.size :]
        clone_factor: Floats = last.factor[last.size :]
        for saved in reversed(self._saved):
            by_clone = saved.factor[:, : len(clone_mean)]
            independent = saved.factor[:, len(clone_mean) :]
            mean = saved.mean + by_clone @ clone_mean
            factor = np.hstack([by_clone @ clone_factor, independent])
            yield replace(saved, mean=mean[: saved.size], covariance=SquareRoot(factor[: saved.size]), cloned_states=0)
            if saved.cloned_states:
                clone_mean = mean[saved.size :]
                clone_factor = triangular(factor[saved.size :])
