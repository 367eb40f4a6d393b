"""Covariances as factors F, with covariance F Fᵀ, which stay positive whatever is done to them."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes

# Eigenvalues of the correlation matrix: above the first a fault is rounding, and below the second it is beyond repair.
_ROUNDING = -1e-9
_BEYOND_REPAIR = -0.05


def factor_of(covariance: Floats) -> tuple[Floats, bool]:
    """A factor, and whether negative eigenvalues had to be removed. Raises ValueError if it is no covariance."""
    variances = covariance.diagonal()
    if variances.min() < 0:
        raise ValueError(f"the variance at [{variances.argmin()}][{variances.argmin()}] is negative")
    if np.abs(covariance).max() > 1e18:
        raise ValueError("an entry is over 1e18")
    sigmas = np.sqrt(variances)
    scales = np.where(sigmas > 0, sigmas, 1e-12)
    correlation = (covariance / np.outer(scales, scales)).clip(-1e6, 1e6)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > 1e-6:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(f"it is not symmetric: [{row}][{column}] differs from [{column}][{row}]")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < _BEYOND_REPAIR:
        raise ValueError(f"it is far from positive definite: its correlations have an eigenvalue of {values[0]:.3g}")
    return sigmas[:, None] * vectors * np.sqrt(values.clip(0)), bool(values[0] < _ROUNDING)


def square_factor(wide: Floats) -> Floats:
    """The lower-triangular factor with the same covariance as one that has more columns than rows."""
    return np.asarray(np.linalg.qr(wide.mT, mode="r")).mT


def from_rtn(states: Floats) -> Floats:
    """Matrices that take position and inertial velocity along each state's RTN axes to its own frame."""
    matrices = np.zeros((*states.shape, 6))
    matrices[..., :3, :3] = matrices[..., 3:, 3:] = rtn_axes(states).mT
    return matrices


def perpendiculars(directions: Floats) -> Floats:
    """For unit vectors [..., 3], two more [..., 2, 3] that complete each to a triad."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(directions, first)], axis=-2)


class BurnErrors(NamedTuple):
    """Standard deviations of a burn's execution (Gates 1963), and of its timing."""

    magnitude_share: float = 0.0
    magnitude_mps: float = 0.0
    pointing_rad: float = 0.0
    pointing_mps: float = 0.0
    timing_s: float = 0.0

    def factor(self, dv_mps: Floats) -> Floats:
        """For burns [..., 3], factors [..., 6, 4] of the state's error just after them. A burn of zero has none."""
        size = np.linalg.norm(dv_mps, axis=-1, keepdims=True)
        along = np.where(size > 0, dv_mps, 1.0) / np.where(size > 0, size, math.sqrt(3))
        magnitude = np.where(size > 0, np.hypot(self.magnitude_mps, self.magnitude_share * size), 0.0)
        across = np.where(size > 0, np.hypot(self.pointing_mps, self.pointing_rad * size), 0.0)
        factors = np.zeros((*dv_mps.shape[:-1], 6, 4))
        factors[..., 3:, 0] = magnitude * along
        factors[..., 3:, 1:3] = across[..., None] * perpendiculars(along).mT
        factors[..., :3, 3] = -self.timing_s * dv_mps
        return factors
