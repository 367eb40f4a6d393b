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
from astro.propagation.spacecraft import DURATION, START, Spacecraft, burn_ends, burn_sizes
from astro.time_frames.frames import curvilinear_rtn
from messages.base import FieldError
from messages.to_astro.states import check_orbit

# An error bound is this many standard deviations, plus a floor.
BOUND_SIGMAS = 6.0
LEAST_BOUND_M = 20.0
LEAST_BOUND_MPS = 5e-3

# The test of three neighbouring fixes against gravity.
_PLAUSIBLE_RADII_M = (0.99 * EARTH_RADIUS, 1e10)
_LONGEST_STEP_RAD = 0.35  # of orbit between fixes that can be tested against each other
_UNMODELLED_MPS2 = 1e-3  # what J2 leaves of gravity, and a weak engine
_NOISIEST_M = 50.0  # the most noise that is allowed for, if fixes scatter more than is stated
# With equal steps the middle fix's offset has √1.5 σ on each axis, so its length has a median of 1.9 σ.
_MEDIAN_OFFSET_SIGMAS = 1.9
_OFFSET_SIGMAS = 1.5  # the same √1.5, with a margin

# The least-squares fit of an orbit to an arc.
_ARC_RAD = math.pi
FEWEST_FITTED = 3  # fixes
_MOST_FITTED = 30
_ITERATIONS = 8
_BASELINE_RAD = 0.1  # between the two fixes that give the first guess of the velocity
_PERTURBATIONS = np.repeat([1.0, 1e-3], 3)  # m and m/s, for finite differences
_EXPLAINED_SIGMAS = 1.5  # an RMS residual beyond this is not put down to noise

# The comparison of two orbits.
_STEP_RAD = 0.07  # between the times at which they are compared
_LARGEST_BURN_MPS = 30.0  # the largest unannounced burn that is allowed for
_POINT_BURN_MPS = 1.0  # the same, before a fix that cannot determine an orbit
# An exponential atmosphere during a geomagnetic storm, which bounds the drag.
_STORM_DENSITY_KGPM3 = 4e-12
_STORM_ALTITUDE_M = 500e3
_SCALE_HEIGHT_M = 60e3
_SUNLIGHT_PA = 4.6e-6


def _gravity(propagator: Propagator, positions_m: Floats) -> Floats:
    return oblate_gravity(positions_m, propagator.gravity[1], np.array(propagator.gravity[0]))


def _in_any_triple(triples: NDArray[np.bool_], count: int, width: int) -> NDArray[np.bool_]:
    """Which of `count` items belong to a marked triple of fixes. A triple spans three rows, or two steps (`width`)."""
    marked = np.zeros(count, dtype=bool)
    for first in range(width):
        marked[first : first + len(triples)] |= triples
    return marked


def _numerov_offsets_m(propagator: Propagator, points_m: Floats, steps_s: Floats) -> Floats:
    """How far each inner fix is from where its two neighbours and gravity put it, by Numerov's relation."""
    steps_s = steps_s[:, None]
    before_s, after_s = steps_s[:-1], steps_s[1:]
    span_s = before_s + after_s
    product_s2 = before_s * after_s
    first_weight_s = (before_s**2 + product_s2 - after_s**2) / (12 * before_s)
    last_weight_s = (after_s**2 + product_s2 - before_s**2) / (12 * after_s)
    middle_weight_s = span_s / 2 - first_weight_s - last_weight_s
    gravity = _gravity(propagator, points_m)
    expected_mps = first_weight_s * gravity[:-2] + middle_weight_s * gravity[1:-1] + last_weight_s * gravity[2:]
    mean_velocities_mps = np.diff(points_m, axis=0) / steps_s
    unexplained_mps = np.diff(mean_velocities_mps, axis=0) - expected_mps
    return np.asarray(np.linalg.norm(unexplained_mps * product_s2 / span_s, axis=1))


def runs_of(propagator: Propagator, times_s: Floats, positions_m: Floats, sigma_m: float) -> tuple[list[Ints], Ints]:
    """The runs of rows that follow gravity without a jump, and the rows that follow no orbit at all.

    Every three neighbours are tested against Numerov's relation. A row with no near neighbours is a run by itself.
    """
    radii_m = np.linalg.norm(positions_m, axis=1)
    lowest_m, highest_m = _PLAUSIBLE_RADII_M
    rows = np.flatnonzero((radii_m > lowest_m) & (radii_m < highest_m))
    points_m = positions_m[rows]
    steps_s = np.diff(times_s[rows])
    before_s, after_s = steps_s[:-1], steps_s[1:]
    offsets_m = _numerov_offsets_m(propagator, points_m, steps_s)
    angles_rad = circular_rate(points_m[1:-1]) * np.maximum(before_s, after_s)
    tested = angles_rad < _LONGEST_STEP_RAD

    scatter_m = float(np.median(offsets_m[tested])) / _MEDIAN_OFFSET_SIGMAS if tested.any() else 0.0
    noise_m = BOUND_SIGMAS * _OFFSET_SIGMAS * max(sigma_m, min(scatter_m, _NOISIEST_M))
    unmodelled_m = _UNMODELLED_MPS2 * (before_s * after_s) / 2
    truncation_m = radii_m[rows[1:-1]] * angles_rad**5 / 50  # the relation's error is of fifth order in the step
    passed = tested & (offsets_m < noise_m + unmodelled_m + truncation_m)

    sound = _in_any_triple(passed, len(rows), 3) | ~_in_any_triple(tested, len(rows), 3)
    smooth_steps = _in_any_triple(passed, max(len(rows) - 1, 0), 2)
    stretches = np.split(np.arange(len(rows)), np.flatnonzero(~smooth_steps) + 1)
    runs = [rows[stretch] for stretch in stretches if len(stretch) and sound[stretch[0]]]
    return runs, np.setdiff1d(np.arange(len(times_s)), rows[sound])


class KnownOrbit(NamedTuple):
    """A state with bounds on its error."""

    time_s: float
    state: Floats
    span_s: tuple[float, float]  # of the data behind it
    error_m: float  # the most that it can be off within that span
    error_mps: float
    along_m: float = 0.0  # further error along the track


def is_orbit(state: Floats) -> bool:
    try:
        check_orbit(state, "")
    except FieldError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class ModuleDynamics:
    """A module's dynamics, with the burns that are expected of it."""

    propagator: Propagator
    craft: Spacecraft
    doubtful_burns: Floats  # rows of all those that it may or may not have made

    def _flown(self, states: Floats, from_s: float, times_s: Floats) -> Floats:
        """Propagate states to these times, as [state, time, 6]. The times may lie on both sides of `from_s`."""
        flown = np.empty((len(states), len(times_s), 6))
        fleet = [self.craft] * len(states)
        backward = (times_s < from_s, times_s.min())
        forward = (times_s >= from_s, max(times_s.max(), from_s + 1))
        for side, end_s in (backward, forward):
            if side.any():
                flown[:, side] = self.propagator.fly(states, fleet, from_s, float(end_s)).sample(times_s[side])
        return flown

    def _path(self, known: KnownOrbit, times_s: Floats) -> Floats:
        return np.asarray(self._flown(known.state[None], known.time_s, times_s)[0])

    def arc_s(self, position_m: Floats) -> float:
        """The length of the arcs that are fitted at this height."""
        return _ARC_RAD / float(circular_rate(position_m))

    def _first_guess(self, times_s: Floats, states: Floats) -> Floats:
        """The state at the first fix, from its position and that of a fix a little later."""
        baseline_s = _BASELINE_RAD / circular_rate(states[0, :3])
        later = max(int(np.searchsorted(times_s, times_s[0] + baseline_s)) - 1, 1)
        step_s = times_s[later] - times_s[0]
        gravity = _gravity(self.propagator, states[[0, later], :3])
        velocity_mps = (states[later, :3] - states[0, :3]) / step_s - step_s * (2 * gravity[0] + gravity[1]) / 6
        return np.append(states[0, :3], velocity_mps)

    def fitted(self, times_s: Floats, states: Floats, sigma_m: float, sigma_mps: float) -> KnownOrbit | None:
        """The orbit of one run, by Gauss-Newton least squares on its positions. None if that finds no orbit."""
        start_s = float(times_s[0])
        span_s = start_s, float(times_s[-1])
        if len(times_s) < FEWEST_FITTED:
            if not is_orbit(states[0]):
                return None
            error_m = BOUND_SIGMAS * sigma_m + LEAST_BOUND_M
            return KnownOrbit(start_s, states[0], span_s, error_m, BOUND_SIGMAS * sigma_mps)

        rows = np.unique(np.linspace(0, len(times_s) - 1, _MOST_FITTED).round().astype(int))
        state = self._first_guess(times_s, states)
        for _ in range(_ITERATIONS):
            if not is_orbit(state):
                return None
            trial_states = np.vstack([state, state + np.diag(_PERTURBATIONS)])
            flown_m = self._flown(trial_states, start_s, times_s[rows])[..., :3]
            if not np.isfinite(flown_m).all():
                return None
            residuals_m = (states[rows, :3] - flown_m[0]).ravel()
            jacobian = (flown_m[1:] - flown_m[0]).reshape(6, -1).T
            pseudo_inverse = np.linalg.pinv(jacobian)
            correction = pseudo_inverse @ residuals_m  # in units of the perturbations
            state = state + _PERTURBATIONS * correction
            if np.abs(correction).max() < 1.0:
                break

        rms_m = float(np.sqrt(np.mean(residuals_m**2)))
        noise_m = max(sigma_m, rms_m)
        unexplained_m = max(rms_m - _EXPLAINED_SIGMAS * sigma_m, 0.0)
        velocity_per_noise = float(np.linalg.norm(_PERTURBATIONS[3:, None] * pseudo_inverse[3:], axis=1).max())
        error_mps = BOUND_SIGMAS * noise_m * velocity_per_noise
        error_mps += LEAST_BOUND_MPS + BOUND_SIGMAS * unexplained_m * float(circular_rate(state[:3]))
        return KnownOrbit(start_s, state, span_s, BOUND_SIGMAS * noise_m + LEAST_BOUND_M, error_mps)

    def _coast_bounds_m(self, known: KnownOrbit, times_s: Floats) -> Floats:
        """[time, 3]: how far the module may be from this orbit, in RTN, with no burn."""
        rate = float(circular_rate(known.state[:3]))
        first_s, last_s = known.span_s
        outside_s = np.maximum(first_s - times_s, times_s - last_s).clip(0)
        perigee_m, _ = perigee(known.state)
        density = _STORM_DENSITY_KGPM3 * math.exp((_STORM_ALTITUDE_M + EARTH_RADIUS - perigee_m) / _SCALE_HEIGHT_M)
        drag_n = density * MU_EARTH / perigee_m / 2 * self.craft.drag_area_m2
        sunlight_n = _SUNLIGHT_PA * self.craft.light_area_m2
        perturbed_mps = (drag_n + sunlight_n) / self.craft.mass_kg * outside_s
        # In Hill's equations an error stays bounded across the track. Along it, a velocity error drifts as 3 Δv t,
        # and a steady acceleration as 1.5 a t².
        across_m = known.error_m + (known.error_mps + perturbed_mps) * np.minimum(outside_s, 3 / rate)
        along_m = across_m + known.along_m + (3 * known.error_mps + 1.5 * perturbed_mps) * outside_s
        return np.column_stack([across_m, along_m, across_m])

    def _burn_bounds_m(self, times_s: Floats, rate: float) -> Floats:
        """[time, 3]: how far the doubtful burns within these times can move the module, in RTN."""
        burns = self.doubtful_burns
        burns = burns[(burn_ends(burns) >= times_s[0]) & (burns[:, START] <= times_s[-1])]
        sizes_mps = burn_sizes(burns)
        from_burn_s = np.abs(times_s[:, None] - burns[:, START]) + burns[:, DURATION]
        across_m = np.minimum(from_burn_s, 4 / rate) @ sizes_mps  # an impulse moves it radially by 4 Δv / n at most
        return np.column_stack([across_m, across_m + 3 * from_burn_s @ sizes_mps, across_m])

    def meets(self, earlier: KnownOrbit, later: KnownOrbit) -> bool:
        """Whether the two cross between their data, so that one burn, or none, leads from one to the other."""
        rate = float(circular_rate(earlier.state[:3]))
        step_s = _STEP_RAD / rate
        first_s = min(earlier.span_s[1], later.span_s[0]) - 2 * step_s
        last_s = later.span_s[0] + 2 * step_s
        times_s = np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 1)
        offsets_m = curvilinear_rtn(self._path(earlier, times_s), self._path(later, times_s))
        rates_mps = np.abs(np.gradient(offsets_m, times_s, axis=0))
        bounds_m = self._coast_bounds_m(earlier, times_s) + self._coast_bounds_m(later, times_s)
        bounds_m += self._burn_bounds_m(times_s, rate)
        near = (np.abs(offsets_m) < bounds_m + rates_mps * step_s / 2).all(axis=1)
        most_mps = _LARGEST_BURN_MPS + earlier.error_mps + later.error_mps + burn_sizes(self.doubtful_burns).sum()
        return bool((near & (np.linalg.norm(rates_mps, axis=1) < most_mps)).any())

    def reaches(self, known: KnownOrbit, times_s: Floats, positions_m: Floats, sigma_m: float) -> bool:
        """Whether the module can have been at these positions, which are too sparse to determine an orbit."""
        predicted = self._path(known, times_s)
        offsets_m = curvilinear_rtn(predicted, np.hstack([positions_m, predicted[:, 3:]]))
        widened = known._replace(
            error_m=known.error_m + BOUND_SIGMAS * sigma_m, error_mps=known.error_mps + _POINT_BURN_MPS
        )
        rate = float(circular_rate(known.state[:3]))
        since_data_s = np.append(known.span_s[1], times_s)  # burns count from the end of the orbit's data
        burn_bounds_m = self._burn_bounds_m(since_data_s, rate)[1:]
        return bool((np.abs(offsets_m) < self._coast_bounds_m(widened, times_s) + burn_bounds_m).all())
