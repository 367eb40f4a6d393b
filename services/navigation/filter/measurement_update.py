"""The measurement update: all measurements of one time at once, by Householder reflections of the square root."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtpmqrt, dtpqrt, dtrtri

from astro.arrays import Floats, Ints
from services.navigation.filter.state import FilterState
from services.navigation.measurements.models import noise_sigmas, residuals_and_partials

_MOST_ITERATIONS = 12
_LINEARITY_TOLERANCE = 0.1  # of a measurement's sigma
_QR_BLOCK = 24  # LAPACK's block size
_LEAST_NORM = 1e-9  # of a direction that outliers' removal has emptied


class Innovations:
    """Pre-fit residuals. `whitening` is the inverse of a triangular square root of their covariance."""

    def __init__(self, residuals: Floats, partials: Floats, sigmas: Floats, factor: Floats) -> None:
        self.partials = partials
        self._factor = factor
        block = min(len(sigmas), _QR_BLOCK)
        root, self._reflectors, self._blocks, _ = dtpqrt(0, block, np.diag(sigmas), (partials @ factor).T)
        self.whitening: Floats = dtrtri(root)[0].T
        self.whitened = self.whitening @ residuals

    def normalised(self, whitened: Floats) -> Floats:
        """How many sigma each measurement lies from what the state and all the others predict (Baarda 1968)."""
        return np.asarray(whitened @ self.whitening / np.linalg.norm(self.whitening, axis=0))

    def reject_outliers(self, gate: float) -> tuple[NDArray[np.bool_], Floats]:
        """Which are accepted, and the normalised residuals. The worst goes first: it makes good ones look bad."""
        normalised = self.normalised(self.whitened)
        accepted = np.ones(len(normalised), dtype=bool)
        if np.abs(normalised).max() <= gate:
            return accepted, normalised
        directions = self.whitening / np.linalg.norm(self.whitening, axis=0)
        while accepted.any():
            worst = int(np.abs(normalised * accepted).argmax())
            if not abs(normalised[worst]) > gate:
                break
            accepted[worst] = False
            removed = directions[:, worst] / np.linalg.norm(directions[:, worst])
            directions -= np.outer(removed, removed @ directions)
            norms = np.linalg.norm(directions, axis=0).clip(_LEAST_NORM)
            normalised[accepted] = (self.whitened @ directions / norms)[accepted]
        return accepted, normalised

    def posterior(self) -> tuple[Floats, Floats]:
        """The correction to the mean, and the new factor."""
        gains = np.zeros((len(self.whitened), len(self._factor)), order="F")
        gains, factor, _ = dtpmqrt(0, self._reflectors, self._blocks, gains, self._factor.T, trans="T", overwrite_a=1)
        return self.whitened @ gains, np.ascontiguousarray(factor.T)


class Update(NamedTuple):
    state: FilterState
    accepted: NDArray[np.bool_]
    normalised_residuals: Floats
    residuals: Floats  # post-fit
    all_innovations: Innovations
    accepted_innovations: Innovations | None


def measurement_update(prior: FilterState, rows: Floats, indices: Ints, gate: float) -> Update:
    """Iterated, until the measurements are linear over the last correction."""
    mean = prior.mean
    factor = np.ascontiguousarray(prior.factor)
    residuals, partials = residuals_and_partials(rows, indices, mean)
    sigmas = noise_sigmas(rows, indices, mean, factor)
    for _ in range(_MOST_ITERATIONS):
        prior_residuals = residuals + partials @ (mean - prior.mean)
        all_innovations = Innovations(prior_residuals, partials, sigmas, prior.factor)
        accepted, normalised = all_innovations.reject_outliers(gate)
        if not accepted.any():
            return Update(prior, accepted, normalised, prior_residuals, all_innovations, None)
        innovations = all_innovations
        if not accepted.all():
            innovations = Innovations(prior_residuals[accepted], partials[accepted], sigmas[accepted], prior.factor)
        correction, factor = innovations.posterior()
        mean = prior.mean + correction

        linear_residuals = prior_residuals - partials @ correction
        previous_sigmas = sigmas
        residuals, partials = residuals_and_partials(rows, indices, mean)
        sigmas = noise_sigmas(rows, indices, mean, factor)
        nonlinearity = (np.abs(residuals - linear_residuals) + np.abs(sigmas - previous_sigmas)) / sigmas
        if nonlinearity[accepted].max() < _LINEARITY_TOLERANCE:
            break
    posterior = replace(prior, mean=mean, factor=factor)
    return Update(posterior, accepted, normalised, residuals, all_innovations, innovations)
