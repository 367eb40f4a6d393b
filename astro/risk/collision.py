"""Collision probability: in the encounter plane, as the rate of entry integrated over time, and by sampling."""

import math
from typing import Literal, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.orbits.elements import mean_motion
from astro.propagation.trajectory import Trajectories, interval
from astro.risk.covariance import perpendiculars
from astro.risk.encounter import (
    FARTHEST_SIGMAS,
    Pair,
    at_overlap,
    displaced,
    distribution,
    linearised,
    metres_per_unit,
    sigmas_from_surface,
    state_of,
)
from astro.risk.gaussian import MovingGaussian, ball_probability, disc_probability, entry_rate
from astro.vectors import Vector, combine, dot, norm, subtract, vector

_STEP_SIGMAS = 0.5  # how far the Gaussian moves in one step, while it is near
_STEP_GROWTH = 0.25  # the share by which a standard deviation may change in one step
_NEAR_SIGMAS = 7.0
_MAX_STEPS = 1_000_000
_SHORTEST_STEP_S = 1e-8
_SLOWEST_MPS = 1e-9
_AGREEMENT = 0.02  # the share within which the two methods count as equal


class Plane(NamedTuple):
    """A straight pass. The first axis of the encounter plane points at the other object."""

    after_s: float  # until the closest approach
    miss_m: float
    speed_mps: float
    covariance_m2: Floats

    def probability(self, radius_m: float) -> float:
        variances, axes = np.linalg.eigh(self.covariance_m2)
        narrow, wide = np.sqrt(variances.clip((1e-4 * radius_m) ** 2)).tolist()
        mean = self.miss_m * axes[0]
        return min(disc_probability(float(mean[0]), narrow, float(mean[1]), wide, radius_m), 1.0)


def encounter_plane(relative: Floats, position_factor: Floats) -> Plane | None:
    """The encounter plane of a relative state near closest approach. None if the two do not move past each other."""
    speed = float(np.linalg.norm(relative[3:]))
    if speed < _SLOWEST_MPS:
        return None
    along = relative[3:] / speed
    miss = relative[:3] - (relative[:3] @ along) * along
    miss_m = float(np.linalg.norm(miss))
    axes = np.array([miss / miss_m, np.cross(along, miss / miss_m)]) if miss_m > 1e-9 else perpendiculars(along)
    projected = axes @ position_factor
    return Plane(float(-relative[:3] @ along / speed), miss_m, speed, projected @ projected.T)


def by_best_method(pc_2d: float | None, pc_3d: float) -> tuple[float, Literal["2d", "3d"]]:
    """Choose between the encounter plane's probability and the integral over time.

    The former is the more precise, but is used only where the latter shows that the pass is short and straight.
    """
    if pc_2d is not None and abs(pc_2d - pc_3d) <= _AGREEMENT * pc_3d + 1e-30:
        return pc_2d, "2d"
    return pc_3d, "3d"


def whole_approach(paths: Trajectories, reach_s: float) -> tuple[float, float]:
    """The span from the greatest distance before the closest approach to the greatest after it."""
    edges = []
    for side in (-1, 1):
        times_s = side * np.linspace(0.0, reach_s, 257)[1:]
        distances = np.linalg.norm(np.diff(paths.sample(times_s)[..., :3], axis=0)[0], axis=1)
        falling = np.flatnonzero(np.diff(distances, append=-1.0) < 0)
        farthest = falling[0]
        well_apart = distances[farthest] > 2 * distances[0]
        edges.append(float(times_s[farthest] if well_apart else times_s[-1]))
    return edges[0], edges[1]


def relative_state(pair: Pair, t_s: float) -> tuple[Floats, Floats]:
    """The second object less the first, and the factor of its error."""
    states, elements, factor = distribution(pair, t_s)
    return states[1] - states[0], linearised(pair.axes, elements, factor, np.zeros(factor.shape[1]))[1]


@kernel
def _distance_sigma_m(elements: Floats, factor: Floats) -> float:
    """A bound on the standard deviation of the distance between the two."""
    total = 0.0
    for row in range(12):
        variance = 0.0
        for source in range(factor.shape[1]):
            variance += factor[row, source] ** 2
        side, element = divmod(row, 6)
        total += math.sqrt(variance) * metres_per_unit(elements, side, element)
    return total


@kernel
def _difference(states: Floats, column: int) -> Vector:
    return subtract(vector(states[1], column), vector(states[0], column))


@kernel
def _out_of_reach_s(pair: Pair, states: Floats, elements: Floats, factor: Floats) -> float:
    """For how long the two surely cannot meet; 0 if they are too near to say."""
    distance = norm(_difference(states, 0))
    spread = _distance_sigma_m(elements, factor)
    if distance <= pair.radius_m + 1.5 * FARTHEST_SIGMAS * spread + 0.1 * pair.radius_m:
        return 0.0
    closing = 1.5 * norm(_difference(states, 3)) + _orbit_rate(states) * distance
    return (distance - pair.radius_m - FARTHEST_SIGMAS * spread) / closing


@kernel
def _orbit_rate(states: Floats) -> float:
    return mean_motion(min(norm(vector(states[0], 0)), norm(vector(states[1], 0))))


@kernel
def _sigmas_per_s(moving: MovingGaussian, radius_m: float) -> float:
    """How many standard deviations the density on the hard body moves by in a second."""
    velocity = moving.velocity
    total = 0.0
    for axis in range(3):
        velocity = combine(1.0, velocity, -moving.mean[axis] / moving.sigma[axis], vector(moving.gain[axis], 0))
    for axis in range(3):
        speed = abs(velocity[axis]) + radius_m * abs(moving.gain[axis, axis]) / moving.sigma[axis]
        total += (speed**2 + max(moving.scatter[axis, axis], 0.0)) / moving.sigma[axis] ** 2
    return math.sqrt(total)


@kernel
def _constant_size_s(moving: MovingGaussian) -> float:
    """The time for which the Gaussian keeps about its size.

    It limits the step, since one that narrows as it comes seems, in sigmas, to stand still.
    """
    fastest = 1e-300
    for axis in range(3):
        fastest = max(fastest, abs(moving.gain[axis, axis]) / moving.sigma[axis])
    return _STEP_GROWTH / fastest


@kernel
def _next_break(pair: Pair, t: float) -> float:
    if pair.breaks_s[0] > t:
        return float(pair.breaks_s[0])
    return float(pair.breaks_s[interval(pair.breaks_s, t, True) + 1])


@kernel
def entry_rates(pair: Pair, start_s: float, end_s: float) -> Floats:
    """Rows of time and rate of entry, as close together as the rate needs. The last rate is NaN if that failed."""
    rows = np.empty((_MAX_STEPS, 2))
    count = 0
    t = start_s
    while True:
        states, elements, factor = distribution(pair, t)
        rate = 0.0
        longest = 0.1 / _orbit_rate(states)
        step = min(_out_of_reach_s(pair, states, elements, factor), 4.0 * longest)
        if step == 0.0:
            moving = at_overlap(pair, elements, factor)
            sigmas = sigmas_from_surface(moving, pair.radius_m)
            rate = 0.0 if sigmas > FARTHEST_SIGMAS else entry_rate(moving, pair.radius_m)
            stride = _STEP_SIGMAS + 0.25 * max(sigmas - _NEAR_SIGMAS, 0.0)
            step = min(stride / _sigmas_per_s(moving, pair.radius_m), _constant_size_s(moving), longest)
        failed = not (step > 0.0 and rate >= 0.0) or count == _MAX_STEPS - 1
        rows[count, 0] = t
        rows[count, 1] = math.nan if failed else rate
        count += 1
        if t >= end_s or failed:
            return rows[:count].copy()
        t = min(t + max(step, _SHORTEST_STEP_S), end_s, _next_break(pair, t))


@kernel
def overlap_probability(pair: Pair, t: float) -> float:
    states, elements, factor = distribution(pair, t)
    if _out_of_reach_s(pair, states, elements, factor) > 0.0:
        return 0.0
    moving = at_overlap(pair, elements, factor)
    if norm(moving.mean) > pair.radius_m and sigmas_from_surface(moving, pair.radius_m) > FARTHEST_SIGMAS:
        return 0.0
    return min(ball_probability(moving.mean, moving.sigma, pair.radius_m), 1.0)


class Entries(NamedTuple):
    """The expected number of entries into the hard body, accumulated over a window."""

    times_s: Floats
    so_far: Floats
    peak_s: float
    at_start: float  # the probability of overlap when the window opens, which is no entry

    @property
    def probability(self) -> float:
        """The collision probability. A pair that can enter twice counts twice, so it errs high."""
        return min(float(self.so_far[-1]), 1.0)


def entries(pair: Pair, start_s: float, end_s: float) -> Entries:
    """Integrate the rate of entry over a window. Raises ValueError if the errors are too large for orbital elements."""
    times_s, rates = entry_rates(pair, float(start_s), float(end_s)).T
    if not np.isfinite(rates[-1]):
        raise ValueError(f"at {times_s[-1]:.0f} s the uncertainty is too large for a collision probability")
    so_far = np.concatenate([[0.0], np.cumsum(np.diff(times_s) * (rates[1:] + rates[:-1]) / 2)])
    return Entries(times_s, so_far, float(times_s[rates.argmax()]), overlap_probability(pair, float(start_s)))


@kernel
def reachable_spans(pair: Pair, start_s: float, end_s: float) -> Floats:
    """Rows of start and end: the times at which any likely sample could be near. It uses no overlap point."""
    spans = np.empty((_MAX_STEPS, 2))
    count = 0
    t = start_s
    inside = False
    while t < end_s and count < _MAX_STEPS:
        states, elements, factor = distribution(pair, t)
        clear_s = _out_of_reach_s(pair, states, elements, factor)
        longest = 0.4 / _orbit_rate(states)
        crossing_s = (pair.radius_m + FARTHEST_SIGMAS * _distance_sigma_m(elements, factor)) / norm(
            _difference(states, 3)
        )
        step = min(clear_s if clear_s > 0.0 else crossing_s, longest)
        after = min(t + max(step, _SHORTEST_STEP_S), end_s, _next_break(pair, t))
        if clear_s == 0.0:
            if not inside:
                spans[count, 0] = t
                count += 1
            spans[count - 1, 1] = after
        inside = clear_s == 0.0
        t = after
    return spans[:count].copy()


@kernel
def _sample_at(pair: Pair, errors: Floats, t: float) -> tuple[Vector, Vector, float]:
    states, elements, factor = distribution(pair, t)
    first = state_of(pair.axes[0], displaced(elements, factor, 0, errors))
    second = state_of(pair.axes[1], displaced(elements, factor, 1, errors))
    r = subtract(vector(second, 0), vector(first, 0))
    v = subtract(vector(second, 3), vector(first, 3))
    return r, v, _orbit_rate(states)


@kernel
def _enters(pair: Pair, errors: Floats, t: float, end_s: float) -> bool:
    """Follow one sample, stepping to each closest approach by Newton's method."""
    outside = False
    while True:
        r, v, rate = _sample_at(pair, errors, t)
        if norm(r) >= pair.radius_m:
            outside = True
        elif outside:
            return True
        closest_s = -dot(r, v) / max(dot(v, v), 1e-30)
        step = 0.05 / rate
        if outside and 0.0 < closest_s < min(0.01 * step, end_s - t):  # near enough to be straight
            if norm(combine(1.0, r, closest_s, v)) < pair.radius_m:
                return True
        elif outside and closest_s > 0.0:
            step = min(step, 0.995 * closest_s)
        if t >= end_s:
            return False
        t = min(t + step, end_s, _next_break(pair, t))


@kernel
def count_entries(pair: Pair, spans: Floats, draws: Floats) -> int:
    """How many samples, each a row of standard normal draws, enter the hard body within the spans."""
    hits = 0
    for sample in range(len(draws)):
        for span in range(len(spans)):
            if _enters(pair, draws[sample], spans[span, 0], spans[span, 1]):
                hits += 1
                break
    return hits
