"""The two forms of the filter's covariance, and when each is used.

The square-root form is safe however ill-conditioned the problem is. The conventional form, which holds the matrix
itself, has half the precision, but can use the sparsity of the transition and of the measurements, and is several times
faster for a cluster. A large filter is in that form only while two tests show its rounding to be negligible.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrt, dlauum, dpotrf

from astro.arrays import Floats
from services.navigation.filter.matrices import is_lower_triangular, mirror_lower
from services.navigation.measurements.jacobian import Jacobian

MOST_SMALL_STATES = 100  # a filter of up to this size is always in square-root form, and is stored without rounding
# The matrix holds a variance to about 1e-16 of itself. So a state's variance given the states before it must be over
# this share of its whole variance, and is then held to 1e-4, which is finer than a large filter is stored.
_LEAST_CONDITIONAL_SHARE = 1e-12
# The a priori sigmas of a measurement's terms may sum to this many times its noise. An update then loses at most six
# digits of any variance.
_MOST_SIGMA_RATIO = 1e3
_LEAST_EIGENVALUE = 1e-14  # of a correlation matrix: about what its rounding leaves uncertain
_QR_BLOCK = 32  # LAPACK's block size


def triangular(factor: Floats) -> Floats:
    """A lower triangular factor of the same covariance, with no more columns than rows."""
    size = min(factor.shape)
    packed, _, _ = dgeqrt(min(size, _QR_BLOCK), factor.T)
    return np.asarray(np.triu(packed[:size]).T)


@dataclass(frozen=True, eq=False)
class SquareRoot:
    factor: Floats  # of any width; the covariance is factor @ factor.T


@dataclass(frozen=True, eq=False)
class Conventional:
    matrix: Floats

    @cached_property
    def factor(self) -> Floats:
        """The Cholesky factor. If rounding has made the matrix indefinite, that of the nearest definite matrix."""
        upper, failed = dpotrf(self.matrix.T)
        if not failed:
            return np.asarray(upper.T)
        sigmas = np.sqrt(np.abs(self.matrix.diagonal())).clip(1e-150)
        values, axes = np.linalg.eigh(self.matrix / sigmas / sigmas[:, None])
        return triangular(sigmas[:, None] * axes * np.sqrt(values.clip(_LEAST_EIGENVALUE)))


Covariance = SquareRoot | Conventional


def as_kernel_arguments(covariance: Covariance) -> tuple[Floats, bool]:
    """The array that holds a covariance, and whether that is a square root."""
    if isinstance(covariance, Conventional):
        return covariance.matrix, False
    return np.ascontiguousarray(covariance.factor), True


def fastest_safe_form(covariance: Covariance) -> Covariance:
    """The conventional form, if this is a large triangular factor whose diagonal shows that it is well-conditioned."""
    if isinstance(covariance, Conventional) or len(covariance.factor) <= MOST_SMALL_STATES:
        return covariance
    lower = np.ascontiguousarray(covariance.factor)
    if not is_lower_triangular(lower):
        return covariance
    variances = np.einsum("ij,ij->i", lower, lower)
    if not (lower.diagonal() ** 2 > _LEAST_CONDITIONAL_SHARE * variances).all():
        return covariance
    # LAPACK multiplies an upper triangle by its transpose. The states in reverse order have such a factor.
    reversed_product, _ = dlauum(lower[::-1, ::-1])
    matrix = np.ascontiguousarray(reversed_product[::-1, ::-1])
    mirror_lower(matrix)
    return Conventional(matrix)


def form_for_update(covariance: Covariance, partials: Jacobian, sigmas: Floats) -> Covariance:
    """The square-root form, if some measurement is so precise that a conventional update would lose too many digits."""
    if isinstance(covariance, Conventional):
        prior_sigmas = partials.largest_sigmas(np.sqrt(covariance.matrix.diagonal()))
        if not (prior_sigmas < _MOST_SIGMA_RATIO * sigmas).all():
            return SquareRoot(covariance.factor)
    return covariance
