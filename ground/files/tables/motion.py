"""Whether a table's axes are inertial or turn with the Earth: only in the right ones does it move as an orbit does.

Short arcs are compared with two-body motion under each hypothesis. It uses no numba kernel, so nothing is compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.oblateness import circular_rate, lengths, oblate_gravity

_SPINS = {"GCRF": 0.0, "ITRF": EARTH_SPIN}
_ARCS = 15  # that are sampled along the table
_ARC_RAD = 0.4  # the preferred length of an arc, as an angle of the orbit
_LONGEST_RAD = 14.0
_STEP_RAD = 0.1  # of the integrator
_CORRECTIONS = 6  # Gauss-Newton iterations

# What a true orbit may miss by: the noise of fixes, oblateness as a share of gravity, and the Sun and Moon.
_NOISE_M = 30.0
_NOISE_MPS = 0.1
_OBLATENESS_SHARE = 2e-3
_TIDES_MPS2 = 2e-5
_MARGIN = 5.0  # how many times worse the other hypothesis must fit
_MOST_MISS_SHARE = 0.05  # of the radius, beyond which the motion is no orbit however long the arc
_DIVERGED = 1e30  # stands for a miss that is NaN

# The check of speeds.
_SPEED_ROWS = 200
_FIX_TOLERANCE_M = 300.0
_SPEED_TOLERANCE_MPS = 20.0
_MOST_CIRCULAR_SPEEDS = 3  # well over the escape speed, which is 1.41


class _Misfit(NamedTuple):
    """The median miss of some arcs."""

    normalised: float  # in units of what is allowed
    radius_share: float


def _radii(states: Floats) -> Floats:
    return np.asarray(np.linalg.norm(states[..., :3], axis=-1, keepdims=True))


def _two_body_derivatives(states: Floats) -> Floats:
    return np.concatenate([states[..., 3:], oblate_gravity(states[..., :3], 0.0)], axis=-1)


def _propagated(states: Floats, spans_s: Floats, steps: int) -> Floats:
    """Propagate states under two-body gravity, by the classical Runge-Kutta method."""
    step_s = spans_s / steps
    for _ in range(steps):
        first = _two_body_derivatives(states)
        second = _two_body_derivatives(states + step_s / 2 * first)
        third = _two_body_derivatives(states + step_s / 2 * second)
        fourth = _two_body_derivatives(states + step_s * third)
        states = states + step_s / 6 * (first + 2 * second + 2 * third + fourth)
    return states


def _in_inertial_axes(states: Floats, times_s: Floats, spin: float) -> Floats:
    """Convert states from axes that turn at `spin` to the inertial axes that match them at time zero."""
    vectors = states.reshape(*states.shape[:-1], -1, 3).copy()
    vectors[..., 1:, :] += np.cross([0.0, 0.0, spin], vectors[..., :1, :])
    turned = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * spin * times_s)
    vectors[..., 0] = turned.real
    vectors[..., 1] = turned.imag
    return vectors.reshape(states.shape)


def _arcs(times_s: Floats, rates: Floats, *, both_sides: bool) -> Ints:
    """Choose sample arcs, as [arc, row]. Each has a row, and its partner or one on each side, about `_ARC_RAD` away."""
    arcs = []
    for row in np.unique(np.linspace(0, len(times_s) - 1, _ARCS).round().astype(int)):
        angles = (times_s - times_s[row]) * rates[row]
        sides = [-angles, angles] if both_sides else [np.abs(angles)]
        candidates = [np.flatnonzero((side > 0) & (side <= _LONGEST_RAD)) for side in sides]
        if not all(map(len, candidates)):
            continue
        arc = [row]
        for rows in candidates:
            mismatch = np.abs(np.log(np.abs(angles[rows]) / _ARC_RAD))
            arc.append(rows[mismatch.argmin()])
        arcs.append(arc)
    return np.array(arcs, dtype=int)


def _fitted(starts: Floats, ends: Floats, spans_s: Floats, allowed: Floats, steps: int) -> Floats:
    """The states at the positions `starts` that pass nearest both `ends`, by Gauss-Newton from a circular orbit."""
    rates = np.sqrt(MU_EARTH / _radii(starts) ** 3)
    # Lagrange's coefficients of a circular orbit: end = f * start + g * velocity.
    f = np.cos(rates * spans_s)
    g = np.sin(rates * spans_s) / rates
    velocities = (g * (ends - f * starts)).sum(1, keepdims=True) / (g**2).sum(1, keepdims=True)
    states = np.concatenate([starts, velocities], axis=-1)
    perturbations = np.vstack([np.zeros(6), np.eye(6)[3:]])[:, None, None]  # of 1 m/s
    for _ in range(_CORRECTIONS):
        misses = (_propagated(states + perturbations, spans_s, steps)[..., :3] - ends) / allowed
        misses = np.nan_to_num(misses, posinf=0.0, neginf=0.0).reshape(len(perturbations), len(starts), -1)
        jacobians = (misses[1:] - misses[0]).transpose(1, 2, 0)
        states[..., 3:] -= (np.linalg.pinv(jacobians) @ misses[0][..., None]).mT
    return states


def _misfit(arcs: Floats, times_s: Floats) -> _Misfit:
    """How far inertial arcs depart from two-body motion."""
    starts = arcs[:, :1]
    ends = arcs[:, 1:]
    spans_s = times_s[:, 1:]
    width = arcs.shape[-1]
    radii_m = _radii(arcs).min(1, keepdims=True)
    longest_rad = (np.abs(spans_s) * np.sqrt(MU_EARTH / radii_m**3)).max()
    steps = math.ceil(min(longest_rad, _LONGEST_RAD) / _STEP_RAD)
    unmodelled_mps2 = _OBLATENESS_SHARE * MU_EARTH * EARTH_RADIUS**2 / radii_m**4 + _TIDES_MPS2
    allowed_m = _NOISE_M + unmodelled_mps2 * spans_s**2 / 2
    allowed_mps = _NOISE_MPS + unmodelled_mps2 * np.abs(spans_s)
    if width == 3:
        starts = _fitted(starts, ends, spans_s, allowed_m, steps)
    misses = _propagated(starts, spans_s, steps)[..., :width] - ends
    allowed = np.concatenate([allowed_m, allowed_mps], axis=-1).repeat(3, axis=-1)[..., :width]
    scaled = np.linalg.norm(misses / allowed, axis=(1, 2))
    shares = (_radii(misses) / radii_m).max(axis=(1, 2))
    return _Misfit(
        normalised=float(np.median(np.nan_to_num(scaled, nan=_DIVERGED))),
        radius_share=float(np.median(np.nan_to_num(shares, nan=_DIVERGED))),
    )


def frame_by_motion(times_s: Floats, states: Floats) -> str | None:
    """GCRF or ITRF, from positions or states in time order. None unless one fits, and the other clearly does not."""
    rows = _arcs(times_s, circular_rate(states[:, :3]), both_sides=states.shape[1] == 3)
    if not len(rows):
        return None
    since_s = (times_s[rows] - times_s[rows[:, :1]])[..., None]
    with np.errstate(all="ignore"):  # in the wrong axes, an arc may fall through the Earth's centre
        fits = {
            frame: _misfit(_in_inertial_axes(states[rows], since_s, spin), since_s) for frame, spin in _SPINS.items()
        }
    best, other = sorted(fits, key=fits.__getitem__)
    is_orbit = fits[best].radius_share < _MOST_MISS_SHARE
    is_clear = fits[other].normalised > _MARGIN * max(fits[best].normalised, 1.0)
    return best if is_orbit and is_clear else None


def speed_fault(times_s: Floats, states: Floats) -> str | None:
    """Why positions in time order cannot be a satellite's as they were read, or do not go with their velocities."""
    rows = np.unique(np.linspace(0, len(times_s) - 1, _SPEED_ROWS, endpoint=False).astype(int))
    rows = rows[rows < len(times_s) - 1]
    steps_s = times_s[rows + 1] - times_s[rows]
    angles = steps_s * circular_rate(states[rows, :3])
    near = (steps_s > 0) & (angles < _ARC_RAD)
    if not near.any():
        return None
    rows = rows[near]
    steps_s = steps_s[near]
    angles = angles[near]
    chords_mps = (states[rows + 1, :3] - states[rows, :3]) / steps_s[:, None]
    noise_mps = _FIX_TOLERANCE_M / steps_s
    speeds_mps = lengths(chords_mps)
    radii_m = lengths(states[rows, :3])
    fastest_mps = _MOST_CIRCULAR_SPEEDS * np.sqrt(MU_EARTH / radii_m)
    if np.median(speeds_mps - noise_mps - fastest_mps - EARTH_SPIN * radii_m) > 0:
        cause = f"its positions move at {np.median(speeds_mps) / 1000:,.0f} km/s, as no orbit does"
        return f"{cause}; check their unit, and the times"
    if states.shape[1] == 3:
        return None
    errors_mps = lengths(chords_mps - (states[rows, 3:] + states[rows + 1, 3:]) / 2)
    curvature_mps = speeds_mps * (angles + EARTH_SPIN * steps_s) ** 2 / 2  # by which a chord may differ from its arc
    if np.median(errors_mps - noise_mps - _SPEED_TOLERANCE_MPS - curvature_mps) > 0:
        cause = f"its velocities are {np.median(errors_mps):,.0f} m/s from how its positions move"
        return f"{cause}; check their unit, that both are in one frame, and that the times are exact"
    return None
