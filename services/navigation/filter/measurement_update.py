"""The measurement update: all of one instant's measurements at once, by Householder reflections of the square root."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtpmqrt, dtpqrt, dtrtri

from astro.arrays import Floats, Ints
from services.navigation.filter.belief import Belief
from services.navigation.measurements.models import noise_sigmas, observe

_MOST_ITERATIONS = 12
_LINEAR_ENOUGH = 0.1  # of a measurement's sigma


class Innovations:
    """Residuals, with a root of their covariance."""

    def __init__(self, residuals: Floats, partials: Floats, sigmas: Floats, factor: Floats) -> None:
        self.partials, self._factor = partials, factor
        root, self._reflectors, self._blocks, _ = dtpqrt(
            0, min(len(sigmas), 24), np.diag(sigmas), (partials @ factor).T
        )
        self.whitening: Floats = dtrtri(root)[0].T
        self.whitened = self.whitening @ residuals

    def surprises(self, whitened: Floats) -> Floats:
        """How many sigma each measurement lies from what the state and all the others predict (Baarda 1968)."""
        return np.asarray(whitened @ self.whitening / np.linalg.norm(self.whitening, axis=0))

    def gated(self, gate: float) -> tuple[NDArray[np.bool_], Floats]:
        """Which to keep, and their surprises. The worst goes first, since an outlier makes good ones look bad."""
        surprises = self.surprises(self.whitened)
        kept = np.ones(len(surprises), dtype=bool)
        if np.abs(surprises).max() <= gate:
            return kept, surprises
        basis = self.whitening / np.linalg.norm(self.whitening, axis=0)
        while kept.any() and abs(surprises[worst := int(np.abs(surprises * kept).argmax())]) > gate:
            kept[worst] = False
            direction = basis[:, worst] / np.linalg.norm(basis[:, worst])
            basis -= np.outer(direction, direction @ basis)
            surprises[kept] = (self.whitened @ basis / np.linalg.norm(basis, axis=0).clip(1e-9))[kept]
        return kept, surprises

    def applied(self) -> tuple[Floats, Floats]:
        """The correction to the mean, and the new factor."""
        gains = np.zeros((len(self.whitened), len(self._factor)), order="F")
        gains, factor, _ = dtpmqrt(0, self._reflectors, self._blocks, gains, self._factor.T, trans="T", overwrite_a=1)
        return self.whitened @ gains, np.ascontiguousarray(factor.T)


class Update(NamedTuple):
    belief: Belief
    kept: NDArray[np.bool_]
    surprises: Floats
    residuals: Floats  # afterwards
    of_all: Innovations
    of_kept: Innovations | None


def updated(belief: Belief, rows: Floats, places: Ints, gate: float) -> Update:
    """Iterated, until the measurements are linear over the last correction."""
    mean, factor = belief.mean, np.ascontiguousarray(belief.factor)
    residuals, partials = observe(rows, places, mean)
    sigmas = noise_sigmas(rows, places, mean, factor)
    for _ in range(_MOST_ITERATIONS):
        prior_residuals = residuals + partials @ (mean - belief.mean)
        of_all = Innovations(prior_residuals, partials, sigmas, belief.factor)
        kept, surprises = of_all.gated(gate)
        if not kept.any():
            return Update(belief, kept, surprises, prior_residuals, of_all, None)
        of_kept = of_all
        if not kept.all():
            of_kept = Innovations(prior_residuals[kept], partials[kept], sigmas[kept], belief.factor)
        correction, factor = of_kept.applied()
        mean, foreseen, before = belief.mean + correction, prior_residuals - partials @ correction, sigmas
        residuals, partials = observe(rows, places, mean)
        sigmas = noise_sigmas(rows, places, mean, factor)
        if ((np.abs(residuals - foreseen) + np.abs(sigmas - before)) / sigmas)[kept].max() < _LINEAR_ENOUGH:
            break
    return Update(replace(belief, mean=mean, factor=factor), kept, surprises, residuals, of_all, of_kept)
