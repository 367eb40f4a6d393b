"""The innovations of one measurement time: their test for outliers, and the Kalman update in either form."""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtpmqrt, dtpqrt

from astro.arrays import Floats
from services.navigation.filter.covariance import Conventional, Covariance, SquareRoot
from services.navigation.filter.matrices import lower_inverse, mirror_lower
from services.navigation.measurements.jacobian import Jacobian

_QR_BLOCK = 24  # LAPACK's block size
_LEAST_NORM = 1e-9  # of a direction that the removal of outliers has emptied


class Innovations(ABC):
    """Pre-fit residuals. `whitening` is the inverse of `root`, a lower triangular square root of their covariance."""

    def __init__(self, residuals: Floats, partials: Jacobian, root: Floats) -> None:
        self.partials = partials
        self.whitening = lower_inverse(root)
        self.whitened = self.whitening @ residuals
        self._column_norms = np.sqrt(np.einsum("ij,ij->j", self.whitening, self.whitening))

    def normalised(self, whitened: Floats) -> Floats:
        """How many sigma each measurement lies from what the state and all the others predict (Baarda 1968)."""
        return np.asarray(whitened @ self.whitening / self._column_norms)

    def reject_outliers(self, gate: float) -> tuple[NDArray[np.bool_], Floats]:
        """Return which measurements are accepted, and their normalised residuals.

        Outliers are removed one at a time, the worst first, since an outlier makes good measurements look bad.
        """
        normalised = self.normalised(self.whitened)
        accepted = np.ones(len(normalised), dtype=bool)
        if np.abs(normalised).max() <= gate:
            return accepted, normalised
        directions = self.whitening / self._column_norms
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

    @abstractmethod
    def posterior(self) -> tuple[Floats, Covariance]:
        """The correction to the mean, and the new covariance. It may be called only once."""


class _SquareRootInnovations(Innovations):
    """The square-root update, by Householder reflections of the array [[√R, H S], [0, S]]."""

    def __init__(self, residuals: Floats, partials: Jacobian, sigmas: Floats, factor: Floats) -> None:
        self._factor = np.ascontiguousarray(factor)
        projected = partials.times(self._factor)
        block = min(len(sigmas), _QR_BLOCK)
        upper, self._reflectors, self._blocks, _ = dtpqrt(0, block, np.diag(sigmas), projected.T, overwrite_b=1)
        super().__init__(residuals, partials, upper.T)

    def posterior(self) -> tuple[Floats, Covariance]:
        gains = np.zeros((len(self.whitened), len(self._factor)), order="F")
        gains, factor, _ = dtpmqrt(0, self._reflectors, self._blocks, gains, self._factor.T, trans="T", overwrite_a=1)
        return self.whitened @ gains, SquareRoot(factor.T)


class _ConventionalInnovations(Innovations):
    """The conventional update P − G Gᵀ, where G = P Hᵀ Wᵀ is the gain of the whitened residuals. It stays symmetric."""

    def __init__(self, residuals: Floats, partials: Jacobian, sigmas: Floats, matrix: Floats) -> None:
        self._matrix = matrix
        self._cross_covariance = partials.times(matrix)
        covariance = partials.lower_of_product(self._cross_covariance)
        covariance.flat[:: len(sigmas) + 1] += sigmas**2
        upper, failed = dpotrf(covariance.T, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError
        super().__init__(residuals, partials, upper.T)

    def posterior(self) -> tuple[Floats, Covariance]:
        gains = dtrmm(1.0, self.whitening.T, self._cross_covariance.T, side=1, overwrite_b=1)
        matrix = dsyrk(-1.0, gains, 1.0, self._matrix.T).T
        mirror_lower(matrix)
        return gains @ self.whitened, Conventional(matrix)


def innovations_of(residuals: Floats, partials: Jacobian, sigmas: Floats, covariance: Covariance) -> Innovations:
    if isinstance(covariance, Conventional):
        with suppress(np.linalg.LinAlgError):  # if rounding spoils the Cholesky factor, use the square-root form
            return _ConventionalInnovations(residuals, partials, sigmas, covariance.matrix)
    return _SquareRootInnovations(residuals, partials, sigmas, covariance.factor)
