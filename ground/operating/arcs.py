"""Short arcs of fixes as orbits: whether the fixes follow one, and whether two such orbits can be one satellite's.

The bounds are generous. They tell another satellite, frame or clock from this one, and leave the rest to the filter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.oblateness import circular_rate, oblate_gravity
from astro.orbits.elements import perigee
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import START, Spacecraft, burn_ends, burn_sizes
from astro.time_frames.frames import curvilinear_rtn
from messages.base import FieldError
from messages.to_astro.states import check_orbit

_LONGEST_STEP_RAD = 0.35  # between fixes that can be held against each other
_SIGMAS = 6.0
_UNMODELLED_MPS2 = 1e-3  # what J2 leaves of gravity, and a weak engine
_NOISIEST_M = 50.0  # that fixes are taken to be, if they scatter more than is stated

_ARC_RAD, _MOST_FITTED, _ITERATIONS = math.pi, 30, 8
_NUDGES = np.repeat([1.0, 1e-3], 3)
_LEAST_M, _LEAST_MPS = 20.0, 5e-3

_STEP_RAD = 0.07  # between the times at which two orbits are compared
_LARGEST_BURN_MPS = 30.0  # that nobody announces
_POINT_BURN_MPS = 1.0  # the same, before a fix that cannot show an orbit
_STORM_DENSITY_KGPM3, _STORM_ALTITUDE_M, _SCALE_HEIGHT_M = 4e-12, 500e3, 60e3
_SUNLIGHT_PA = 4.6e-6


def _gravity(propagator: Propagator, positions_m: Floats) -> Floats:
    return oblate_gravity(positions_m, propagator.gravity[1], np.array(propagator.gravity[0]))


def _within_any(triples: NDArray[np.bool_], count: int, width: int) -> NDArray[np.bool_]:
    """Of `count` rows, of which a triple has three, or steps between rows, of which it has two."""
    found = np.zeros(count, dtype=bool)
    for first in range(width):
        found[first : first + len(triples)] |= triples
    return found


def runs_of(propagator: Propagator, times_s: Floats, positions_m: Floats, sigma_m: float) -> tuple[list[Ints], Ints]:
    """The stretches of rows that follow gravity without a jump, and the rows that follow no orbit at all.

    Each three neighbours are held to Numerov's relation. A row with no near neighbours is a stretch of its own.
    """
    radii_m = np.linalg.norm(positions_m, axis=1)
    rows = np.flatnonzero((radii_m > 0.99 * EARTH_RADIUS) & (radii_m < 1e10))
    points_m, steps_s = positions_m[rows], np.diff(times_s[rows])[:, None]
    pull, before_s, after_s = _gravity(propagator, points_m), steps_s[:-1], steps_s[1:]
    span_s, product_s2 = before_s + after_s, before_s * after_s
    first = (before_s**2 + product_s2 - after_s**2) / (12 * before_s)
    last = (after_s**2 + product_s2 - before_s**2) / (12 * after_s)
    expected_mps = first * pull[:-2] + (span_s / 2 - first - last) * pull[1:-1] + last * pull[2:]
    kinks_mps = np.diff(np.diff(points_m, axis=0) / steps_s, axis=0) - expected_mps
    offsets_m = np.linalg.norm(kinks_mps * product_s2 / span_s, axis=1)  # of the middle one from where it should be
    angles = circular_rate(points_m[1:-1]) * np.maximum(before_s, after_s)[:, 0]
    tested = angles < _LONGEST_STEP_RAD
    scatter_m = float(np.median(offsets_m[tested])) / 1.9 if tested.any() else 0.0
    allowed_m = _SIGMAS * 1.5 * max(sigma_m, min(scatter_m, _NOISIEST_M))
    allowed = allowed_m + _UNMODELLED_MPS2 * product_s2[:, 0] / 2 + radii_m[rows[1:-1]] * angles**5 / 50
    good = tested & (offsets_m < allowed)
    sound = _within_any(good, len(rows), 3) | ~_within_any(tested, len(rows), 3)
    stretches = np.split(np.arange(len(rows)), np.flatnonzero(~_within_any(good, max(len(rows) - 1, 0), 2)) + 1)
    runs = [rows[own] for own in stretches if len(own) and sound[own[0]]]
    return runs, np.setdiff1d(np.arange(len(times_s)), rows[sound])


class KnownOrbit(NamedTuple):
    time_s: float
    state: Floats
    span_s: tuple[float, float]  # of the data behind it
    error_m: float  # the most that it can be off within that span
    error_mps: float
    along_m: float = 0.0  # and besides, along the track


def is_orbit(state: Floats) -> bool:
    try:
        check_orbit(state, "")
    except FieldError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Flier:
    """A module with the burns that we expect of it."""

    propagator: Propagator
    craft: Spacecraft
    doubtful_burns: Floats  # rows of all those that it may or may not have made

    def _flown(self, states: Floats, from_s: float, times_s: Floats) -> Floats:
        found, fleet = np.empty((len(states), len(times_s), 6)), [self.craft] * len(states)
        for side, end_s in ((times_s < from_s, times_s.min()), (times_s >= from_s, max(times_s.max(), from_s + 1))):
            if side.any():
                found[:, side] = self.propagator.fly(states, fleet, from_s, float(end_s)).sample(times_s[side])
        return found

    def arc_s(self, position_m: Floats) -> float:
        return _ARC_RAD / float(circular_rate(position_m))

    def fitted(self, times_s: Floats, states: Floats, sigma_m: float, sigma_mps: float) -> KnownOrbit | None:
        """From one run, by least squares on its positions. None if that finds no orbit."""
        span_s = float(times_s[0]), float(times_s[-1])
        if len(times_s) < 3:
            errors = _SIGMAS * sigma_m + _LEAST_M, _SIGMAS * sigma_mps
            return KnownOrbit(span_s[0], states[0], span_s, *errors) if is_orbit(states[0]) else None
        rows = np.unique(np.linspace(0, len(times_s) - 1, _MOST_FITTED).round().astype(int))
        near = max(int(np.searchsorted(times_s, times_s[0] + 0.1 / circular_rate(states[0, :3]))) - 1, 1)
        step_s, pull = times_s[near] - times_s[0], _gravity(self.propagator, states[[0, near], :3])
        velocity_mps = (states[near, :3] - states[0, :3]) / step_s - step_s * (2 * pull[0] + pull[1]) / 6
        state = np.append(states[0, :3], velocity_mps)
        for _ in range(_ITERATIONS):
            if not is_orbit(state):
                return None
            flown = self._flown(np.vstack([state, state + np.diag(_NUDGES)]), span_s[0], times_s[rows])[..., :3]
            if not np.isfinite(flown).all():
                return None
            residuals_m = (states[rows, :3] - flown[0]).ravel()
            solver = np.linalg.pinv((flown[1:] - flown[0]).reshape(6, -1).T)
            state = state + _NUDGES * (change := solver @ residuals_m)
            if np.abs(change).max() < 1.0:
                break
        rms_m = float(np.sqrt(np.mean(residuals_m**2)))
        noise_m, unexplained_m = max(sigma_m, rms_m), max(rms_m - 1.5 * sigma_m, 0.0)
        error_mps = _SIGMAS * noise_m * float(np.linalg.norm(_NUDGES[3:, None] * solver[3:], axis=1).max())
        error_mps += _LEAST_MPS + _SIGMAS * unexplained_m * float(circular_rate(state[:3]))
        return KnownOrbit(span_s[0], state, span_s, _SIGMAS * noise_m + _LEAST_M, error_mps)

    def _bounds_m(self, known: KnownOrbit, times_s: Floats) -> Floats:
        """[time, 3]: how far the module may be from this orbit, in RTN, with no burn."""
        rate, mass_kg = float(circular_rate(known.state[:3])), self.craft.mass_kg
        away_s = np.maximum(known.span_s[0] - times_s, times_s - known.span_s[1]).clip(0)
        lowest_m = perigee(known.state)[0]
        density = _STORM_DENSITY_KGPM3 * math.exp((_STORM_ALTITUDE_M + EARTH_RADIUS - lowest_m) / _SCALE_HEIGHT_M)
        pressures = (
            density * MU_EARTH / lowest_m / 2 * self.craft.drag_area_m2 + _SUNLIGHT_PA * self.craft.light_area_m2
        )
        pushed_mps = pressures / mass_kg * away_s
        across_m = known.error_m + (known.error_mps + pushed_mps) * np.minimum(away_s, 3 / rate)
        along_m = across_m + known.along_m + (3 * known.error_mps + 1.5 * pushed_mps) * away_s
        return np.column_stack([across_m, along_m, across_m])

    def _reach_m(self, times_s: Floats, rate: float) -> Floats:
        """The same, for the burns within these times."""
        burns = self.doubtful_burns
        burns = burns[(burn_ends(burns) >= times_s[0]) & (burns[:, START] <= times_s[-1])]
        sizes_mps, away_s = burn_sizes(burns), np.abs(times_s[:, None] - burns[:, START]) + burns[:, 1]
        across_m = np.minimum(away_s, 4 / rate) @ sizes_mps
        return np.column_stack([across_m, across_m + 3 * away_s @ sizes_mps, across_m])

    def meets(self, earlier: KnownOrbit, later: KnownOrbit) -> bool:
        """Whether the two cross between their data, so that one burn, or none, leads from one to the other."""
        rate = float(circular_rate(earlier.state[:3]))
        step_s = _STEP_RAD / rate
        first_s, last_s = min(earlier.span_s[1], later.span_s[0]) - 2 * step_s, later.span_s[0] + 2 * step_s
        times_s = np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 1)
        ours, theirs = (self._flown(own.state[None], own.time_s, times_s)[0] for own in (earlier, later))
        offsets_m = curvilinear_rtn(ours, theirs)
        rates_mps = np.abs(np.gradient(offsets_m, times_s, axis=0))
        bounds_m = self._bounds_m(earlier, times_s) + self._bounds_m(later, times_s) + self._reach_m(times_s, rate)
        near = (np.abs(offsets_m) < bounds_m + rates_mps * step_s / 2).all(axis=1)
        most_mps = _LARGEST_BURN_MPS + earlier.error_mps + later.error_mps + burn_sizes(self.doubtful_burns).sum()
        return bool((near & (np.linalg.norm(rates_mps, axis=1) < most_mps)).any())

    def reaches(self, known: KnownOrbit, times_s: Floats, positions_m: Floats, sigma_m: float) -> bool:
        """Whether the module can have been at these positions, which are too sparse to show an orbit."""
        ours = self._flown(known.state[None], known.time_s, times_s)[0]
        offsets_m = curvilinear_rtn(ours, np.hstack([positions_m, ours[:, 3:]]))
        loose = known._replace(error_m=known.error_m + _SIGMAS * sigma_m, error_mps=known.error_mps + _POINT_BURN_MPS)
        reach_m = self._reach_m(np.append(known.span_s[1], times_s), float(circular_rate(known.state[:3])))[1:]
        return bool((np.abs(offsets_m) < self._bounds_m(loose, times_s) + reach_m).all())
