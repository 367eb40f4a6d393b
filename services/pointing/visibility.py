"""When each target of the flight model can be linked with, and why one never can."""

import math

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import EARTH_RADIUS
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import clearances_m
from astro.time_frames.frames import EarthRotation
from astro.time_frames.stations import Site
from bus.budget import Budget
from messages.pointing.schedule import Target
from services.pointing import cones
from services.pointing.model import SUN, Model
from services.pointing.reserved import NUMBER
from services.pointing.slewing import WAIT_S

Flags = NDArray[np.bool_]
Obstacles = dict[str, Flags]  # for each reason, the seconds at which it rules out a link

_GRAZING_RADIUS_M = EARTH_RADIUS + 100e3
_NEAREST_M = 1.0
_MASK_MARGIN_RAD = 0.0012
_CONE_MARGIN_RAD = 0.024


def _body_obstacles(model: Model, directions: Floats) -> Obstacles:
    """The seconds at which the body itself cannot point that way."""
    hardware = model.hardware
    obstacles = {}
    if hardware.sun_cone_rad:
        cosines = np.einsum("ti,ti->t", directions[:, :3], model.references[SUN, :, :3])
        obstacles["it is too near the Sun"] = cosines > math.cos(hardware.sun_cone_rad + _CONE_MARGIN_RAD)
    if len(hardware.cones):
        clearances = np.empty(len(directions))
        cones.best_clearances(model, hardware.antenna_axis, directions, clearances)
        obstacles["no roll keeps every cone"] = clearances < _CONE_MARGIN_RAD
    if len(model.reserved):
        obstacles["the time is reserved"] = model.reserved[:, NUMBER] > 0
    return obstacles


def _waits_s(blocked: Flags, dwell_s: int) -> Floats:
    """The seconds from each second to the next at which a whole link can begin."""
    count = len(blocked)
    needed_s = dwell_s + 2
    blocked_so_far = np.concatenate([[0], blocked.cumsum(), np.full(needed_s, count + 1)])  # the end blocks too
    can_begin = blocked_so_far[needed_s : needed_s + count] == blocked_so_far[:count]
    seconds = np.arange(count)
    beginnings_s = np.where(can_begin, seconds, math.inf)
    return np.asarray(np.minimum.accumulate(beginnings_s[::-1])[::-1] - seconds)


def _why_never(obstacles: Obstacles, horizon_s: int) -> str:
    always = [reason for reason, blocked in obstacles.items() if blocked[:horizon_s].all()]
    if always:
        return f"never in view within {horizon_s} s: {', or '.join(always)}"
    sometimes = [reason for reason, blocked in obstacles.items() if blocked[:horizon_s].any()]
    return f"never in view for long enough within {horizon_s} s: {', or '.join(sometimes) or 'its dwell is too long'}"


def fill_target_references(
    targets: list[Target],
    model: Model,
    paths: Trajectories,
    earth: EarthRotation | None,
    horizon_s: int,
    budget: Budget,
) -> dict[int, str]:
    """Fill in each target's direction and its wait until a link can begin. Returns why any can never be served.

    `paths` are those of the chief, and then of the targets that are satellites.
    """
    times_s = np.arange(float(model.references.shape[1]))
    chief = paths.of(0, times_s)[:, :3]
    reasons = {}
    satellite = 0
    for index, target in enumerate(targets, start=1):
        budget.check("finding when each target is in view")
        station = target.station
        if station is not None and earth is not None:
            site = Site.from_degrees(station.latitude_deg, station.longitude_deg, station.altitude_m)
            sights = site.states(earth)[:, :3] - chief
            mask_rad = math.radians(station.elevation_mask_deg) + _MASK_MARGIN_RAD
            occultation = {"it is below the station's mask": site.elevations(chief, earth) < mask_rad}
        else:
            satellite += 1
            sights = paths.of(satellite, times_s)[:, :3] - chief
            occultation = {"the Earth is in the way": clearances_m(chief, sights) < _GRAZING_RADIUS_M}
        coincident = np.linalg.norm(sights, axis=1) < _NEAREST_M
        sights[coincident] = 1.0  # any direction will do
        table = model.references[index]
        table[:, :3] = sights / np.linalg.norm(sights, axis=1, keepdims=True)

        obstacles = {"it is on top of the chief": coincident} | occultation
        window = target.window
        if window is not None:
            obstacles["it is outside its window"] = (times_s < window.start_s) | (times_s + 1 > window.end_s)
        obstacles |= _body_obstacles(model, table)
        blocked = np.any([times_s >= horizon_s, *obstacles.values()], axis=0)
        table[:, WAIT_S] = _waits_s(blocked, math.ceil(target.dwell_s))
        if table[0, WAIT_S] == math.inf:
            reasons[index] = _why_never(obstacles, horizon_s)
    return reasons
