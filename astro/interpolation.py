"""The path between two states of an orbit: what gravity makes of it, and the least that then joins them.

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
_SETTLED = 1e-9  # the share of gravity's effect that further rounds would change
_TELLING_STEPS = 32

_UNMODELLED_MPS2 = 5e-4  # the most that J2 leaves of the natural forces, in the lowest orbits
_UNMODELLED_TURNS = 6.0  # how much faster than the orbit that changes


class Steps(NamedTuple):
    """Each has a polynomial in the share of its span."""

    spans_s: Floats
    coefficients: Floats  # [step, power, axis]

    def leaving_mps(self) -> Floats:
        return self.coefficients[:, 1] / self.spans_s[:, None]

    def arriving_mps(self) -> Floats:
        return _POWERS @ self.coefficients / self.spans_s[:, None]


class Unexplained(NamedTuple):
    """What gravity leaves of each step: a change of velocity, and the jump that remains if that came evenly."""

    dv_mps: Floats
    jumps_m: Floats


def _falls(coefficients: Floats, spans_s: Floats, j2: float) -> Floats:
    """Under the gravity along these paths."""
    return np.asarray(_TWICE_INTEGRATED @ oblate_gravity(_AT_NODES @ coefficients, j2) * spans_s[:, None, None] ** 2)


def _rounds(starts_m: Floats, ends_m: Floats, spans_s: Floats) -> int:
    """Each leaves about a fifth of the square of the step's angle."""
    angle = float((spans_s * np.maximum(circular_rate(starts_m), circular_rate(ends_m))).max(initial=0.0))
    return int(np.ceil(np.log(_SETTLED) / np.log(np.clip(angle**2 / 5, 1e-12, 0.3))))


def coasts(starts_m: Floats, ends_m: Floats, spans_s: Floats, j2: float) -> Steps:
    """From each position to the next under gravity alone: Lambert's problem, for steps of up to a radian."""
    chords = np.zeros((len(spans_s), len(_POWERS), 3))
    chords[:, 0], chords[:, 1] = starts_m, ends_m - starts_m
    coefficients = chords
    for _ in range(_rounds(starts_m, ends_m, spans_s)):
        falls = _falls(coefficients, spans_s, j2)
        falls[:, 1] -= falls.sum(axis=1)
        coefficients = chords + falls
    return Steps(spans_s, coefficients)


def _joined(starts: Floats, ends: Floats, spans_s: Floats, j2: float) -> tuple[Steps, Unexplained]:
    """With an acceleration beside gravity that changes evenly."""
    step_s, falls = spans_s[:, None], np.zeros((len(spans_s), len(_POWERS), 3))
    for remaining in reversed(range(max(_rounds(starts[:, :3], ends[:, :3], spans_s), 2))):
        dv_mps = ends[:, 3:] - starts[:, 3:] - _POWERS @ falls / step_s
        jumps_m = ends[:, :3] - starts[:, :3] - falls.sum(axis=1) - step_s * (starts[:, 3:] + dv_mps / 2)
        rest = starts[:, :3], step_s * starts[:, 3:], step_s * dv_mps / 2 + 3 * jumps_m, -2 * jumps_m
        coefficients = falls
        coefficients[:, :4] += np.stack(rest, axis=1)
        if remaining:
            falls = _falls(coefficients, spans_s, j2)
    return Steps(spans_s, coefficients), Unexplained(dv_mps, jumps_m)


def unexplained(times_s: Floats, states: Floats, j2: float) -> Unexplained:
    return _joined(states[:-1], states[1:], np.diff(times_s), j2)[1]


def j2_of(times_s: Floats, states: Floats) -> float:
    """The Earth's, or zero for an ephemeris that was made without it. Some of the longest steps tell."""
    rows = np.argsort(np.diff(times_s))[-_TELLING_STEPS:]
    steps = states[rows], states[rows + 1], times_s[rows + 1] - times_s[rows]
    return min((J2, 0.0), key=lambda j2: float(lengths(_joined(*steps, j2)[1].dv_mps).sum()))


def natural(times_s: Floats) -> tuple[Floats, Floats]:
    """The most that natural forces leave unexplained in each step: in metres a second, and in metres."""
    spans_s = np.diff(times_s)
    return _UNMODELLED_MPS2 * spans_s, _UNMODELLED_MPS2 * spans_s**2 / 12


def _noise_m(starts: Floats, spans_s: Floats, left: Unexplained) -> Floats:
    """The part of each jump that is too large to come from a changing force."""
    turning_mps2 = _UNMODELLED_TURNS * _UNMODELLED_MPS2 + 2 * lengths(left.dv_mps) / spans_s
    most_m = turning_mps2 * circular_rate(starts[:, :3]) * spans_s**3 / 12
    return np.asarray(left.jumps_m * (1 - (most_m / lengths(left.jumps_m).clip(most_m)) ** 2)[:, None])


def interpolate(times_s: Floats, states: Floats, wanted_s: Floats, j2: float) -> Floats:
    """[time, 6], exact at the given times, which increase. It reaches a moment past their ends."""
    if len(times_s) == 1:
        return np.tile(states[0], (len(wanted_s), 1))
    rows, which = np.unique((np.searchsorted(times_s, wanted_s) - 1).clip(0, len(times_s) - 2), return_inverse=True)
    spans_s = times_s[rows + 1] - times_s[rows]
    steps, left = _joined(states[rows], states[rows + 1], spans_s, j2)
    # Noise is spread evenly over the position, and kept out of the velocity, which in a short step it would swamp.
    noise_m = _noise_m(states[rows], spans_s, left)
    steps.coefficients[:, 2] -= 3 * noise_m
    steps.coefficients[:, 3] += 2 * noise_m
    shares = (wanted_s - times_s[rows][which]) / spans_s[which]
    powers, coefficients = np.vander(shares, len(_POWERS), increasing=True)[:, None], steps.coefficients[which]
    positions_m = (powers @ coefficients)[:, 0] + shares[:, None] * noise_m[which]
    velocities_mps = (_POWERS[1:] * powers[..., :-1] @ coefficients[:, 1:])[:, 0] / spans_s[which, None]
    return np.hstack([positions_m, velocities_mps])
