"""The path between two states of an orbit: motion under gravity, plus the cubic that then joins them.

Only the two states around a time are used. So uneven steps do no harm, and noise is never amplified, as it is by a
polynomial through many. Gravity is integrated by collocation at Gauss's nodes. States are inertial.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from astro.arrays import Floats
from astro.constants import J2
from astro.oblateness import circular_rate, lengths, oblate_gravity

_NODES = (legendre.leggauss(7)[0] + 1) / 2  # as shares of a step
_POWERS = np.arange(len(_NODES) + 2)
_AT_NODES = _NODES[:, None] ** _POWERS
# From accelerations at the nodes to the coefficients of their second integral, which starts from rest.
_TWICE_INTEGRATED = polynomial.polyint(np.linalg.inv(_AT_NODES[:, :-2]), 2)
_TOLERANCE = 1e-9  # the share of gravity's effect that further iterations would change
_J2_TEST_STEPS = 32

_UNMODELLED_MPS2 = 5e-4  # the most that J2 leaves of the natural forces, in the lowest orbits
_UNMODELLED_FREQUENCY = 6.0  # how much faster than the orbit that changes


class Steps(NamedTuple):
    """The steps of a path, each as a polynomial in the fraction of its span."""

    spans_s: Floats
    coefficients: Floats  # [step, power, axis]

    def leaving_mps(self) -> Floats:
        return self.coefficients[:, 1] / self.spans_s[:, None]

    def arriving_mps(self) -> Floats:
        return _POWERS @ self.coefficients / self.spans_s[:, None]


class StepResiduals(NamedTuple):
    """A step's residuals after gravity: a change of velocity, and a jump in position if that came steadily."""

    dv_mps: Floats
    jumps_m: Floats


def _gravity_displacement(coefficients: Floats, spans_s: Floats, j2: float) -> Floats:
    """The polynomials of the displacement from rest that the gravity along these paths causes."""
    return np.asarray(_TWICE_INTEGRATED @ oblate_gravity(_AT_NODES @ coefficients, j2) * spans_s[:, None, None] ** 2)


def _iteration_count(starts_m: Floats, ends_m: Floats, spans_s: Floats) -> int:
    """The number of Picard iterations needed. Each scales the error by about a fifth of the step's angle squared."""
    rates = np.maximum(circular_rate(starts_m), circular_rate(ends_m))
    angle = float((spans_s * rates).max(initial=0.0))
    contraction = np.clip(angle**2 / 5, 1e-12, 0.3)
    return int(np.ceil(np.log(_TOLERANCE) / np.log(contraction)))


def lambert_arcs(starts_m: Floats, ends_m: Floats, spans_s: Floats, j2: float) -> Steps:
    """The arcs from each position to the next under gravity alone: Lambert's problem, for steps of up to a radian."""
    chords = np.zeros((len(spans_s), len(_POWERS), 3))
    chords[:, 0] = starts_m
    chords[:, 1] = ends_m - starts_m
    coefficients = chords
    for _ in range(_iteration_count(starts_m, ends_m, spans_s)):
        displacement = _gravity_displacement(coefficients, spans_s, j2)
        displacement[:, 1] -= displacement.sum(axis=1)
        coefficients = chords + displacement
    return Steps(spans_s, coefficients)


def _join(starts: Floats, ends: Floats, spans_s: Floats, j2: float) -> tuple[Steps, StepResiduals]:
    """Join each pair of states by gravity and one more acceleration, which changes linearly with time."""
    step_s = spans_s[:, None]
    displacement = np.zeros((len(spans_s), len(_POWERS), 3))
    for remaining in reversed(range(max(_iteration_count(starts[:, :3], ends[:, :3], spans_s), 2))):
        dv_mps = ends[:, 3:] - starts[:, 3:] - _POWERS @ displacement / step_s
        jumps_m = ends[:, :3] - starts[:, :3] - displacement.sum(axis=1) - step_s * (starts[:, 3:] + dv_mps / 2)
        cubic = starts[:, :3], step_s * starts[:, 3:], step_s * dv_mps / 2 + 3 * jumps_m, -2 * jumps_m
        coefficients = displacement
        coefficients[:, :4] += np.stack(cubic, axis=1)
        if remaining:
            displacement = _gravity_displacement(coefficients, spans_s, j2)
    return Steps(spans_s, coefficients), StepResiduals(dv_mps, jumps_m)


def step_residuals(times_s: Floats, states: Floats, j2: float) -> StepResiduals:
    return _join(states[:-1], states[1:], np.diff(times_s), j2)[1]


def j2_of(times_s: Floats, states: Floats) -> float:
    """The J2 that an ephemeris was made with, the Earth's or zero, as judged from its longest steps."""
    rows = np.argsort(np.diff(times_s))[-_J2_TEST_STEPS:]
    steps = states[rows], states[rows + 1], times_s[rows + 1] - times_s[rows]
    return min((J2, 0.0), key=lambda j2: float(lengths(_join(*steps, j2)[1].dv_mps).sum()))


def natural_residual_bounds(times_s: Floats) -> tuple[Floats, Floats]:
    """The most that natural forces leave unexplained in each step: in metres a second, and in metres."""
    spans_s = np.diff(times_s)
    return _UNMODELLED_MPS2 * spans_s, _UNMODELLED_MPS2 * spans_s**2 / 12


def _noise_m(starts: Floats, spans_s: Floats, residuals: StepResiduals) -> Floats:
    """The part of each jump that is too large to come from a changing force."""
    changing_mps2 = _UNMODELLED_FREQUENCY * _UNMODELLED_MPS2 + 2 * lengths(residuals.dv_mps) / spans_s
    largest_m = changing_mps2 * circular_rate(starts[:, :3]) * spans_s**3 / 12
    noise_share = 1 - (largest_m / lengths(residuals.jumps_m).clip(largest_m)) ** 2
    return np.asarray(residuals.jumps_m * noise_share[:, None])


def interpolate(times_s: Floats, states: Floats, wanted_s: Floats, j2: float) -> Floats:
    """Interpolate states [time, 6], exactly at the given times, which increase. It reaches a moment past their ends."""
    if len(times_s) == 1:
        return np.tile(states[0], (len(wanted_s), 1))
    row_before = (np.searchsorted(times_s, wanted_s) - 1).clip(0, len(times_s) - 2)
    rows, step_of_time = np.unique(row_before, return_inverse=True)
    spans_s = times_s[rows + 1] - times_s[rows]
    steps, residuals = _join(states[rows], states[rows + 1], spans_s, j2)
    # Noise is spread evenly over the position, and kept out of the velocity, which in a short step it would swamp.
    noise_m = _noise_m(states[rows], spans_s, residuals)
    steps.coefficients[:, 2] -= 3 * noise_m
    steps.coefficients[:, 3] += 2 * noise_m
    shares = (wanted_s - times_s[rows][step_of_time]) / spans_s[step_of_time]
    powers = np.vander(shares, len(_POWERS), increasing=True)[:, None]
    coefficients = steps.coefficients[step_of_time]
    positions_m = (powers @ coefficients)[:, 0] + shares[:, None] * noise_m[step_of_time]
    velocities_mps = (_POWERS[1:] * powers[..., :-1] @ coefficients[:, 1:])[:, 0] / spans_s[step_of_time, None]
    return np.hstack([positions_m, velocities_mps])
