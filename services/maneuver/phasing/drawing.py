"""A phasing plan sampled for drawing, leg by leg."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.relative.phase import mean_latitudes_rad, wrapped
from astro.time_frames.frames import curvilinear_rtn
from messages.maneuver.phasing import PhaseTrack
from messages.maneuver.plan_reply import Paths
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.verification.leg import DistanceRange, FlownLeg
from services.maneuver.verification.paths import distance_envelope, paths_message

_ORBIT_POINTS = 12  # over which a radius is averaged


class LegDrawing(NamedTuple):
    times_s: Floats  # those of the plan's drawn times that lie in the leg
    rtn_m: Floats  # [module, time, axis]
    angles_rad: Floats  # [module, time]
    radii_m: Floats  # [module, time]
    distances: DistanceRange  # at all of the plan's drawn times


def _mean_radii_m(fleet: Fleet, flown: FlownLeg, times_s: Floats) -> Floats:
    """Radii [module, time], averaged over the orbit about each time, or the nearest orbit that lies in the leg."""
    firsts_s = np.maximum(np.minimum(times_s - fleet.period_s / 2, flown.end_s - fleet.period_s), flown.start_s)
    orbits_s = (firsts_s[:, None] + fleet.period_s * np.arange(_ORBIT_POINTS) / _ORBIT_POINTS).clip(max=flown.end_s)
    radii_m = np.linalg.norm(flown.paths.sample(orbits_s.ravel())[:-1, :, :3], axis=2)
    return np.asarray(radii_m.reshape(len(radii_m), *orbits_s.shape).mean(axis=2))


def draw_leg(fleet: Fleet, flown: FlownLeg) -> LegDrawing:
    drawn_s = np.linspace(0.0, fleet.horizon_s, fleet.request.path_samples)
    distances = distance_envelope(flown, fleet.rules.min_distance, drawn_s)
    times_s = np.array([time_s for time_s in drawn_s.tolist() if flown.includes(time_s)])
    if not len(times_s):
        nothing = np.empty((len(fleet.request.modules), 0))
        return LegDrawing(times_s, np.empty((*nothing.shape, 3)), nothing, nothing, distances)
    states = flown.paths.sample(times_s)
    rtn_m = curvilinear_rtn(states[-1], states[:-1])
    angles_rad = mean_latitudes_rad(states[:-1], np.array(fleet.propagator.gravity[0]))
    return LegDrawing(times_s, rtn_m, angles_rad, _mean_radii_m(fleet, flown, times_s), distances)


def drawn_paths(legs: list[LegDrawing]) -> Paths:
    times_s = np.concatenate([leg.times_s for leg in legs])
    flown = slice(len(times_s))  # a reentry ends the flight early
    nearest_m = np.min([leg.distances.nearest_m[:, flown] for leg in legs], axis=0)
    farthest_m = np.max([leg.distances.farthest_m[flown] for leg in legs], axis=0)
    rtn_m = np.concatenate([leg.rtn_m for leg in legs], axis=1)
    return paths_message(times_s, rtn_m, DistanceRange(nearest_m, farthest_m))


def phase_track(legs: list[LegDrawing], origin: int) -> PhaseTrack:
    """The modules' angles and altitudes over all legs, with the angles counted from module `origin`."""
    angles_rad = np.hstack([leg.angles_rad for leg in legs])
    angles_deg = np.degrees(np.unwrap(wrapped(angles_rad - angles_rad[origin])))
    altitudes_m = np.hstack([leg.radii_m for leg in legs]) - EARTH_RADIUS
    return PhaseTrack(
        times_s=np.concatenate([leg.times_s for leg in legs]).tolist(),
        angle_deg=angles_deg.round(5).tolist(),
        altitude_m=altitudes_m.round().tolist(),
    )
