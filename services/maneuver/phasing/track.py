"""A flown plan sampled for drawing, leg by leg."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.relative.approaches import Sampled
from astro.relative.phase import mean_latitudes_rad, wrapped
from astro.time_frames.frames import curvilinear_rtn
from messages.maneuver.phasing import PhaseTrack
from messages.maneuver.plan_reply import Paths
from services.maneuver.phasing.fleet import Fleet

_ORBIT_POINTS = 12
_THINNING = 3  # of the verifier's samples, for distances


class Samples(NamedTuple):
    """The arrays are [module, time], with the axis last in `rtn_m`."""

    times_s: Floats
    rtn_m: Floats
    angles_rad: Floats
    radii_m: Floats
    nearest_m: Floats
    farthest_m: Floats


def _distances_m(fleet: Fleet, positions: Floats) -> tuple[Floats, Floats]:
    """Each module's least and greatest distance from those that it is bound to, over positions [module, time, 3]."""
    local = (positions - positions.mean(axis=0)).transpose(1, 0, 2)
    squares, bound = np.square(local).sum(axis=2), np.isfinite(fleet.rules.min_distance.from_s)
    apart2 = (squares[:, :, None] + squares[:, None] - 2 * local @ local.mT).clip(0.0)
    return np.sqrt(apart2.min(axis=(0, 2), where=bound, initial=np.inf)), np.sqrt(
        apart2.max(axis=(0, 2), where=bound, initial=0.0)
    )


def sampled(fleet: Fleet, dense_s: Floats, flight: Sampled) -> Samples:
    """At those of the plan's times that lie in a leg."""
    every_s, (first_s, last_s) = np.linspace(0.0, fleet.horizon_s, fleet.request.path_samples), dense_s[[0, -1]]
    times_s = every_s[((every_s > first_s) | (first_s == 0)) & (every_s <= last_s)]
    states, count = flight.paths.sample(times_s), len(fleet.crafts) - 1
    if not len(times_s):
        return Samples(times_s, np.empty((count, 0, 3)), *[np.empty((count, 0))] * 4)
    orbits_s = np.maximum(np.minimum(times_s, last_s - fleet.period_s / 2) - fleet.period_s / 2, first_s)
    around_s = (orbits_s[:, None] + fleet.period_s * np.arange(_ORBIT_POINTS) / _ORBIT_POINTS).clip(max=last_s)
    around = flight.paths.sample(around_s.ravel())[:-1].reshape(count, *around_s.shape, 6)
    stops = np.searchsorted(dense_s, times_s, side="right")
    distances_m = [
        _distances_m(fleet, flight.states[:-1, min(start, stop - 1) : stop : _THINNING, :3])
        for start, stop in zip([0, *stops], stops, strict=False)
    ]
    return Samples(
        times_s,
        curvilinear_rtn(states[-1], states[:-1]),
        mean_latitudes_rad(states[:-1], np.array(fleet.propagator.gravity[0])),
        np.linalg.norm(around[..., :3], axis=3).mean(axis=2),
        *np.transpose(distances_m, (1, 2, 0)),
    )


def whole(parts: list[Samples]) -> Samples:
    times_s, *rest = zip(*parts, strict=True)
    return Samples(np.concatenate(times_s), *(np.concatenate(own, axis=1) for own in rest))


def paths_of(samples: Samples) -> Paths:
    return Paths(
        times_s=samples.times_s.tolist(),
        rtn_m=samples.rtn_m.round(2).tolist(),
        burn_rtn_m=[[] for _ in samples.rtn_m],
        nearest_m=[own.round(2).tolist() if np.isfinite(own).all() else [] for own in samples.nearest_m],
        farthest_m=samples.farthest_m.max(axis=0).round(2).tolist(),
    )


def track_of(samples: Samples, first: int) -> PhaseTrack:
    """With angles counted from one module."""
    angles_deg = np.degrees(np.unwrap(wrapped(samples.angles_rad - samples.angles_rad[first])))
    altitudes_m = samples.radii_m - EARTH_RADIUS
    return PhaseTrack(
        times_s=samples.times_s.tolist(),
        angle_deg=angles_deg.round(5).tolist(),
        altitude_m=altitudes_m.round().tolist(),
    )
