"""Velocities from positions alone, however they are spaced and however noisy, each with its uncertainty.

Gravity is taken out first. What is left is nearly a straight line, to which a polynomial is fitted around each
position. Its higher terms are held to what other forces can do, so that it does not follow the noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from astro.arrays import Floats, Ints
from astro.constants import EARTH_RADIUS, J2
from astro.interpolation import interpolate, lambert_arcs
from astro.oblateness import circular_rate, lengths

_CLOSEST_RAD = 0.025  # between the positions that are fitted
_NEIGHBOURS = 13
_DEGREE = 5
_J2_TEST_ROWS = 40
_PART_ROWS = 50_000
_FACTORIALS = np.array([math.factorial(power) for power in range(_DEGREE + 2)], dtype=float)
# The usual sizes of the forces beside J2.
_FIELD_MPS2 = 1.5e-4  # the rest of the field, at the surface
_TIDE_PER_S2 = 3e-13  # the Moon's tide, for each metre from the Earth's centre
_FREQUENCY = 6.0  # at which they change, in cycles an orbit
_STEADY_FORCE_RATIO = 5.0  # how much larger a steady force may be, such as a weak engine's
_NOISE_ROWS = 5
_LEAST_NOISE_M = 3e-4
_UNKNOWN_NOISE_M = 10.0
_MEDIAN_SIGMAS = 1.538  # the median length of a normal error in three axes


class Velocities(NamedTuple):
    values_mps: Floats
    sigmas_mps: Floats  # in each axis
    misfits: Floats  # about 1 or less, unless there is a burn, a wild fix or an unusual force nearby


def _thinned_rows(times_s: Floats, positions_m: Floats) -> Ints:
    """The first, the last, and rows between that are not too close together."""
    angles = np.append(0.0, np.cumsum(np.diff(times_s) * circular_rate(positions_m[1:])))
    spacing_rad = min(_CLOSEST_RAD, angles[-1] / (2 * _NEIGHBOURS))
    next_rows = np.searchsorted(angles, angles + spacing_rad)
    rows = [0]
    while (row := max(int(next_rows[rows[-1]]), rows[-1] + 1)) < len(times_s):
        rows.append(row)
    return np.array([*rows[:-1], len(times_s) - 1])


def _noise_m(times_s: Floats, deviations_m: Floats) -> float:
    """Estimate the positions' noise from divided differences, in which a smooth path cancels."""
    if len(times_s) < _NOISE_ROWS:
        return _UNKNOWN_NOISE_M
    windows_s = sliding_window_view(times_s, _NOISE_ROWS)
    weights = 1 / (windows_s[:, :, None] - windows_s[:, None] + np.eye(_NOISE_ROWS)).prod(axis=2)
    differences_m = np.einsum("wk,wik->wi", weights, sliding_window_view(deviations_m, _NOISE_ROWS, axis=0))
    return max(float(np.median(lengths(differences_m) / lengths(weights))) / _MEDIAN_SIGMAS, _LEAST_NOISE_M)


def _fit_slopes(times_s: Floats, deviations_m: Floats, positions_m: Floats) -> Velocities:
    count = min(_NEIGHBOURS, len(times_s))
    centres = np.arange(len(times_s))
    rows = (centres - count // 2).clip(0, len(times_s) - count)[:, None] + np.arange(count)
    radii_m = lengths(positions_m)
    rates = _FREQUENCY * circular_rate(positions_m)
    scales_m = (_FIELD_MPS2 * (EARTH_RADIUS / radii_m) ** 5 + _TIDE_PER_S2 * radii_m) / rates**2
    # In these units each of the polynomial's terms is about 1, but for the first three.
    phases = rates[:, None] * (times_s[rows] - times_s[:, None])
    terms = phases[..., None] ** np.arange(_DEGREE + 2) / _FACTORIALS
    # The first term that is left out of the fit counts as noise.
    sigmas = np.hypot(_noise_m(times_s, deviations_m) / scales_m[:, None], terms[..., -1])[..., None]
    priors = np.diag([0.0, 0.0, 1 / _STEADY_FORCE_RATIO, *[1.0] * (_DEGREE - 2)])[2:]
    design = np.concatenate([terms[..., :-1] / sigmas, np.broadcast_to(priors, (len(centres), *priors.shape))], axis=1)
    observed = np.zeros((*design.shape[:2], 3))
    observed[:, :count] = (deviations_m[rows] - deviations_m[:, None]) / scales_m[:, None, None] / sigmas
    solver = np.linalg.pinv(design)
    fit = solver @ observed
    misfits = np.sqrt(((design @ fit - observed) ** 2).sum(axis=(1, 2)) / (3 * max(count - 2, 1)))
    units_mps = scales_m * rates
    sigmas_mps = units_mps * lengths(solver[:, 1]) * np.maximum(misfits, 1.0)
    return Velocities(units_mps[:, None] * fit[:, 1], sigmas_mps, misfits)


def _velocities_with(j2: float, times_s: Floats, positions_m: Floats) -> Velocities:
    """Fit what gravity leaves: the sums of the jumps in velocity between Lambert arcs."""
    steps = lambert_arcs(positions_m[:-1], positions_m[1:], np.diff(times_s), j2)
    leaving_mps = np.vstack([steps.leaving_mps(), steps.arriving_mps()[-1]])
    drifts_mps = np.vstack([np.zeros(3), np.cumsum(leaving_mps[1:] - steps.arriving_mps(), axis=0)])
    deviations_m = np.vstack([np.zeros(3), np.cumsum(drifts_mps[:-1] * steps.spans_s[:, None], axis=0)])
    slopes = _fit_slopes(times_s, deviations_m, positions_m)
    return slopes._replace(values_mps=leaving_mps - drifts_mps + slopes.values_mps)


def velocities(times_s: Floats, positions_m: Floats) -> Velocities:
    """Estimate velocities from three or more inertial positions in time order, at most a radian of orbit apart."""
    rows = _thinned_rows(times_s, positions_m)
    nodes_s = times_s[rows]
    nodes_m = positions_m[rows]
    sample = nodes_s[:_J2_TEST_ROWS], nodes_m[:_J2_TEST_ROWS]
    # An ephemeris may have been made without J2.
    j2 = min((J2, 0.0), key=lambda j2: float(np.median(_velocities_with(j2, *sample).misfits)))
    found = _velocities_with(j2, nodes_s, nodes_m)
    states = np.hstack([nodes_m, found.values_mps])
    parts_s = np.array_split(times_s, 1 + len(times_s) // _PART_ROWS)
    values_mps = np.vstack([interpolate(nodes_s, states, part_s, j2)[:, 3:] for part_s in parts_s])
    sigmas_mps = np.interp(times_s, nodes_s, found.sigmas_mps)
    misfits = np.interp(times_s, nodes_s, found.misfits)
    return Velocities(values_mps, sigmas_mps, misfits)
