"""The collision probability of an approach, from the covariances in two ephemerides."""

import math
from typing import Literal, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.catalogue.tracks import Track
from astro.constants import MU_EARTH
from astro.lanes import WIDTH
from astro.propagation.trajectory import Trajectories
from astro.risk.collision import by_best_method, encounter_plane, entries, relative_state
from astro.risk.covariance import factor_of, from_rtn
from astro.risk.encounter import FARTHEST_SIGMAS, Pair, state_jacobians
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.files.ephemeris import Ephemeris

_STEP_RAD = 0.01  # between the states of a path
_STEPS_AT_ONCE = 128
_STEPS_PER_COVARIANCE = 6


class UncertainPath(NamedTuple):
    orbit: Ephemeris
    track: Track
    sigma_m: float  # of its position, at its largest


class Probability(NamedTuple):
    pc: float
    method: Literal["2d", "3d"]


def _encounter_edge_s(
    paths: tuple[UncertainPath, UncertainPath], tca_s: float, limit_s: float, step_s: float, far_m: float
) -> float:
    """The end of the encounter on one side of the closest approach.

    It is where the two start to close again, or are too far apart to meet.
    """
    time_s = tca_s
    while time_s != limit_s:
        times_s = time_s + math.copysign(step_s, limit_s - time_s) * np.arange(_STEPS_AT_ONCE)
        times_s = times_s.clip(min(time_s, limit_s), max(time_s, limit_s))
        primary_m, secondary_m = (path.track.states(times_s)[:, :3] for path in paths)
        distances_m = np.linalg.norm(secondary_m - primary_m, axis=1)
        ends = np.flatnonzero((distances_m[1:] > far_m) | (np.diff(distances_m) < 0))
        if len(ends):
            return float(times_s[ends[0] + 1])
        time_s = float(times_s[-1])
    return limit_s


def _encounter_times_s(paths: tuple[UncertainPath, UncertainPath], tca_s: float, radius_m: float) -> Floats:
    """Sample times through the whole encounter, as far as both objects have a path."""
    state = paths[0].track.states(np.array([tca_s]))
    r, v = np.linalg.norm(state.reshape(2, 3), axis=1).tolist()
    step_s = _STEP_RAD * r / v
    far_m = radius_m + FARTHEST_SIGMAS * math.hypot(*(path.sigma_m for path in paths))
    starts_s, ends_s = zip(*(path.track.span_s for path in paths), strict=True)
    first_s = _encounter_edge_s(paths, tca_s, max(starts_s), step_s, far_m)
    last_s = _encounter_edge_s(paths, tca_s, min(ends_s), step_s, far_m)
    return np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 2)


def _trajectories(times_s: Floats, states: Floats) -> Trajectories:
    """Make trajectories from states [object, time, 6].

    Over such short steps, central gravity is enough for the acceleration.
    """
    positions = states[..., :3]
    gravity = -MU_EARTH * positions / np.linalg.norm(positions, axis=2, keepdims=True) ** 3
    nodes = np.zeros((len(times_s), 9, WIDTH))
    nodes[..., :2] = np.concatenate([states, gravity], axis=2).transpose(1, 2, 0)
    return Trajectories(times_s, nodes, np.array([0, len(times_s)]), 2)


def _element_factors(path: UncertainPath, axes: Floats, start: Epoch, times_s: Floats) -> Floats:
    """Square roots [time, 6, 6] of the covariance in elements. Beyond the file's covariances, the nearest holds."""
    rtn_factors = {}
    for time_s in times_s.tolist():
        covariance = path.orbit.covariance_rtn(start + time_s)
        if covariance is not None:
            rtn_factors[time_s] = factor_of(covariance)[0]

    def nearest_factor(time_s: float) -> Floats:
        if time_s in rtn_factors:
            return rtn_factors[time_s]
        return rtn_factors[min(rtn_factors, key=lambda known_s: abs(known_s - time_s))]

    factors = np.array([nearest_factor(time_s) for time_s in times_s.tolist()])
    states = path.track.states(times_s)
    return np.linalg.solve(state_jacobians(axes, states), from_rtn(states) @ factors)


def probability(
    paths: tuple[UncertainPath, UncertainPath], start: Epoch, tca_s: float, radius_m: float, *, at_edge: bool
) -> Probability:
    """The collision probability of two paths that both have a covariance at `tca_s`.

    Raises ValueError if a covariance cannot be used.

    `at_edge` is true at an end of the span, where the encounter plane means nothing.
    """
    times_s = _encounter_times_s(paths, tca_s, radius_m)
    states = np.array([path.track.states(times_s) for path in paths])
    axes = rtn_axes(states[:, 0])
    covariance_times_s = np.union1d(times_s[::_STEPS_PER_COVARIANCE], [tca_s, times_s[-1]])
    factor = np.zeros((len(covariance_times_s), 12, 12))  # the two objects' errors are independent
    factor[:, :6, :6] = _element_factors(paths[0], axes[0], start, covariance_times_s)
    factor[:, 6:, 6:] = _element_factors(paths[1], axes[1], start, covariance_times_s)
    trajectories = _trajectories(times_s, states)
    pair = Pair(trajectories, (0, 1), axes, covariance_times_s, factor, np.array([math.inf]), float(radius_m))

    integral = entries(pair, times_s[0], times_s[-1])
    pc_3d = min(integral.probability + integral.at_start, 1.0)
    relative, errors = relative_state(pair, tca_s)
    plane = None if at_edge else encounter_plane(relative, errors[:3])
    pc_2d = plane.probability(radius_m) if plane else None
    return Probability(*by_best_method(pc_2d, pc_3d))
