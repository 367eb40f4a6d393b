"""Whether a table's axes are inertial or turn with the Earth: only in the right ones does it move as an orbit does.

Short arcs of it are compared with two-body motion under each reading. It takes no kernel, so nothing is compiled.
"""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.oblateness import circular_rate, lengths, oblate_gravity

_SPINS = {"GCRF": 0.0, "ITRF": EARTH_SPIN}
_ARCS, _ARC_RAD, _LONGEST_RAD, _STEP_RAD = 15, 0.4, 14.0, 0.1
_CORRECTIONS = 6
_SPEED_ROWS, _FIX_DOUBT_M, _SPEED_DOUBT_MPS = 200, 300.0, 20.0
# What a true orbit may miss by: the noise of fixes, the Earth's bulge as a share of gravity, and the Sun and Moon.
_NOISE_M, _NOISE_MPS, _BULGE_SHARE, _TIDES_MPS2 = 30.0, 0.1, 2e-3, 2e-5
_MARGIN = 5.0  # how many times worse the other reading must fit
_MOST_MISS_SHARE = 0.05  # of the radius, beyond which a reading is no orbit however long the arc


def _radii(states: Floats) -> Floats:
    return np.asarray(np.linalg.norm(states[..., :3], axis=-1, keepdims=True))


def _rates(states: Floats) -> Floats:
    return np.concatenate([states[..., 3:], oblate_gravity(states[..., :3], 0.0)], axis=-1)


def _coasted(states: Floats, spans_s: Floats, steps: int) -> Floats:
    step_s = spans_s / steps
    for _ in range(steps):
        first = _rates(states)
        second = _rates(states + step_s / 2 * first)
        third = _rates(states + step_s / 2 * second)
        fourth = _rates(states + step_s * third)
        states = states + step_s / 6 * (first + 2 * second + 2 * third + fourth)
    return states


def _unspun(states: Floats, times_s: Floats, spin: float) -> Floats:
    """In the inertial axes that are the table's at time zero."""
    vectors = states.reshape(*states.shape[:-1], -1, 3).copy()
    vectors[..., 1:, :] += np.cross([0.0, 0.0, spin], vectors[..., :1, :])
    turned = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * spin * times_s)
    vectors[..., 0], vectors[..., 1] = turned.real, turned.imag
    return vectors.reshape(states.shape)


def _arcs(times_s: Floats, rates: Floats, *, both_sides: bool) -> Ints:
    """[arc, row]: a row, and then its partner or the one on each side, as near to `_ARC_RAD` away as there are."""
    arcs = []
    for row in np.unique(np.linspace(0, len(times_s) - 1, _ARCS).round().astype(int)):
        angles = (times_s - times_s[row]) * rates[row]
        sides = [-angles, angles] if both_sides else [np.abs(angles)]
        choices = [np.flatnonzero((side > 0) & (side <= _LONGEST_RAD)) for side in sides]
        if all(map(len, choices)):
            arcs.append([row, *(own[np.abs(np.log(np.abs(angles[own]) / _ARC_RAD)).argmin()] for own in choices)])
    return np.array(arcs, dtype=int)


def _fitted(starts: Floats, ends: Floats, spans_s: Floats, allowed: Floats, steps: int) -> Floats:
    """The states at `starts` that pass nearest both `ends`, by Gauss and Newton from a circular orbit's."""
    rates = np.sqrt(MU_EARTH / _radii(starts) ** 3)
    along, across = np.cos(rates * spans_s), np.sin(rates * spans_s) / rates
    velocities = (across * (ends - along * starts)).sum(1, keepdims=True) / (across**2).sum(1, keepdims=True)
    states = np.concatenate([starts, velocities], axis=-1)
    nudges = np.vstack([np.zeros(6), np.eye(6)[3:]])[:, None, None]  # of 1 m/s
    for _ in range(_CORRECTIONS):
        misses = (_coasted(states + nudges, spans_s, steps)[..., :3] - ends) / allowed
        misses = np.nan_to_num(misses, posinf=0.0, neginf=0.0).reshape(len(nudges), len(starts), -1)
        slopes = (misses[1:] - misses[0]).transpose(1, 2, 0)
        states[..., 3:] -= (np.linalg.pinv(slopes) @ misses[0][..., None]).mT
    return states


def _misfit(arcs: Floats, times_s: Floats) -> tuple[float, float]:
    """Of inertial arcs: the typical miss in units of what is allowed, and as a share of the radius."""
    starts, ends, spans_s = arcs[:, :1], arcs[:, 1:], times_s[:, 1:]
    radii_m = _radii(arcs).min(1, keepdims=True)
    steps = math.ceil(min((np.abs(spans_s) * np.sqrt(MU_EARTH / radii_m**3)).max(), _LONGEST_RAD) / _STEP_RAD)
    unmodelled_mps2 = _BULGE_SHARE * MU_EARTH * EARTH_RADIUS**2 / radii_m**4 + _TIDES_MPS2
    allowed_m = _NOISE_M + unmodelled_mps2 * spans_s**2 / 2
    allowed_mps = _NOISE_MPS + unmodelled_mps2 * np.abs(spans_s)
    if arcs.shape[-1] == 3:
        starts = _fitted(starts, ends, spans_s, allowed_m, steps)
    misses = _coasted(starts, spans_s, steps)[..., : arcs.shape[-1]] - ends
    allowed = np.concatenate([allowed_m, allowed_mps], axis=-1).repeat(3, axis=-1)[..., : arcs.shape[-1]]
    scaled = np.linalg.norm(misses / allowed, axis=(1, 2))
    shares = (_radii(misses) / radii_m).max(axis=(1, 2))
    return float(np.median(np.nan_to_num(scaled, nan=1e30))), float(np.median(np.nan_to_num(shares, nan=1e30)))


def frame_by_motion(times_s: Floats, states: Floats) -> str | None:
    """GCRF or ITRF, from positions or states in time order. None unless one fits, and the other clearly does not."""
    rows = _arcs(times_s, circular_rate(states[:, :3]), both_sides=states.shape[1] == 3)
    if not len(rows):
        return None
    since_s = (times_s[rows] - times_s[rows[:, :1]])[..., None]
    with np.errstate(all="ignore"):  # the wrong reading may fall through the Earth's centre
        fits = {frame: _misfit(_unspun(states[rows], since_s, spin), since_s) for frame, spin in _SPINS.items()}
    best, other = sorted(fits, key=fits.__getitem__)
    (misfit, share), (other_misfit, _) = fits[best], fits[other]
    return best if share < _MOST_MISS_SHARE and other_misfit > _MARGIN * max(misfit, 1.0) else None


def speed_fault(times_s: Floats, states: Floats) -> str | None:
    """Why positions in time order cannot be a satellite's as they were read, or do not go with their velocities."""
    rows = np.unique(np.linspace(0, len(times_s) - 1, _SPEED_ROWS, endpoint=False).astype(int))
    rows = rows[rows < len(times_s) - 1]
    steps_s = times_s[rows + 1] - times_s[rows]
    angles = steps_s * circular_rate(states[rows, :3])
    if not (near := (steps_s > 0) & (angles < _ARC_RAD)).any():
        return None
    rows, steps_s, angles = rows[near], steps_s[near], angles[near]
    chords_mps = (states[rows + 1, :3] - states[rows, :3]) / steps_s[:, None]
    noise_mps, speeds_mps = _FIX_DOUBT_M / steps_s, lengths(chords_mps)
    radii_m = lengths(states[rows, :3])
    if np.median(speeds_mps - noise_mps - 3 * np.sqrt(MU_EARTH / radii_m) - EARTH_SPIN * radii_m) > 0:
        cause = f"its positions move at {np.median(speeds_mps) / 1000:,.0f} km/s, as no orbit does"
        return f"{cause}; check their unit, and the times"
    if states.shape[1] == 3:
        return None
    errors_mps = lengths(chords_mps - (states[rows, 3:] + states[rows + 1, 3:]) / 2)
    if np.median(errors_mps - noise_mps - _SPEED_DOUBT_MPS - speeds_mps * (angles + EARTH_SPIN * steps_s) ** 2 / 2) > 0:
        cause = f"its velocities are {np.median(errors_mps):,.0f} m/s from how its positions move"
        return f"{cause}; check their unit, that both are in one frame, and that the times are exact"
    return None
