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


class Party(NamedTuple):
    orbit: Ephemeris
    track: Track
    sigma_m: float  # its largest


class Probability(NamedTuple):
    pc: float
    method: Literal["2d", "3d"]


def _edge_s(parties: tuple[Party, Party], time_s: float, limit_s: float, step_s: float, far_m: float) -> float:
    """Going from the closest approach towards a limit: where the two turn to close again, or are too far to meet."""
    while time_s != limit_s:
        times_s = time_s + math.copysign(step_s, limit_s - time_s) * np.arange(_STEPS_AT_ONCE)
        times_s = times_s.clip(min(time_s, limit_s), max(time_s, limit_s))
        own, other = (party.track.states(times_s)[:, :3] for party in parties)
        distances_m = np.linalg.norm(other - own, axis=1)
        if len(ends := np.flatnonzero((distances_m[1:] > far_m) | (np.diff(distances_m) < 0))):
            return float(times_s[ends[0] + 1])
        time_s = float(times_s[-1])
    return limit_s


def _times_s(parties: tuple[Party, Party], tca_s: float, radius_m: float) -> Floats:
    """Through the whole approach, as far as both have a path."""
    r, v = np.linalg.norm(parties[0].track.states(np.array([tca_s])).reshape(2, 3), axis=1).tolist()
    step_s = _STEP_RAD * r / v
    far_m = radius_m + FARTHEST_SIGMAS * math.hypot(*(party.sigma_m for party in parties))
    opens_s, ends_s = zip(*(party.track.span_s for party in parties), strict=True)
    first_s, last_s = (_edge_s(parties, tca_s, limit_s, step_s, far_m) for limit_s in (max(opens_s), min(ends_s)))
    return np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 2)


def _paths(times_s: Floats, states: Floats) -> Trajectories:
    """From states [object, time, 6]. Over such short steps, central gravity will do for the acceleration."""
    positions = states[..., :3]
    gravity = -MU_EARTH * positions / np.linalg.norm(positions, axis=2, keepdims=True) ** 3
    nodes = np.zeros((len(times_s), 9, WIDTH))
    nodes[..., :2] = np.concatenate([states, gravity], axis=2).transpose(1, 2, 0)
    return Trajectories(times_s, nodes, np.array([0, len(times_s)]), 2)


def _element_factors(party: Party, axes: Floats, start: Epoch, times_s: Floats) -> Floats:
    """[time, 6, 6]. Where the file's covariances begin or end, the nearest one holds."""
    found = [party.orbit.covariance_rtn(start + time_s) for time_s in times_s.tolist()]
    known = {time_s: factor_of(own)[0] for time_s, own in zip(times_s.tolist(), found, strict=True) if own is not None}
    factors = [
        known[time_s if time_s in known else min(known, key=lambda own_s: abs(own_s - time_s))]
        for time_s in times_s.tolist()
    ]
    states = party.track.states(times_s)
    return np.linalg.solve(state_jacobians(axes, states), from_rtn(states) @ np.array(factors))


def probability(parties: tuple[Party, Party], start: Epoch, tca_s: float, radius_m: float, passes: bool) -> Probability:
    """Both have a covariance at `tca_s`. Raises ValueError if a covariance cannot be used.

    `passes` is false at an end of the span, where the encounter plane means nothing.
    """
    times_s = _times_s(parties, tca_s, radius_m)
    states = np.array([party.track.states(times_s) for party in parties])
    axes = rtn_axes(states[:, 0])
    marks_s = np.union1d(times_s[::_STEPS_PER_COVARIANCE], [tca_s, times_s[-1]])
    factor = np.zeros((len(marks_s), 12, 12))
    factor[:, :6, :6] = _element_factors(parties[0], axes[0], start, marks_s)
    factor[:, 6:, 6:] = _element_factors(parties[1], axes[1], start, marks_s)
    pair = Pair(_paths(times_s, states), (0, 1), axes, marks_s, factor, np.array([math.inf]), float(radius_m))
    found = entries(pair, times_s[0], times_s[-1])
    relative, errors = relative_state(pair, tca_s)
    plane = encounter_plane(relative, errors[:3]) if passes else None
    pc_3d = min(found.probability + found.at_start, 1.0)
    return Probability(*by_best_method(plane.probability(radius_m) if plane else None, pc_3d))
