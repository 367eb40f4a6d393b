"""One step of many triangulation episodes (Yielding, Curro and Cain 2025), as kernels."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.relative.approaches import nearest_on_chord
from astro.relative.hill import coasted
from astro.vectors import Vector, combine, cross, dot, norm, put, subtract, unit, vector
from services.swarm.triangulation import observation, stations, tracking
from services.swarm.triangulation.observation import IMPULSE_MPS, STATION_M, outward
from services.swarm.triangulation.shield import shield
from sim.photometry import Tracker, detection_and_noise

MEAN_MOTION, STEP_S, STEPS, LOST_M = math.sqrt(3.986004418e14 / 42164000.0**3), 60.0, 720, 400e3
SUN_RATE = math.tau / 86400
REWARDS = ("spread", "sunvec", "sunvec5k", "error", "three")
# What is totalled over an episode. The gaps are the least so far.
FIX_ERROR, TRACK_ERROR, DV, FLOWN, TARGET_GAP, AGENT_GAP, LOST, TOTALS = range(8)

_SIN, _COS = math.sin(MEAN_MOTION * STEP_S), math.cos(MEAN_MOTION * STEP_S)
_KICK_STEP = 360


class Episodes(NamedTuple):
    agents: Floats  # [episode, agent, 6]
    targets: Floats
    suns: Floats  # azimuth at the start, and elevation
    steps: Ints
    tracks: Floats
    covariances: Floats
    stations: Floats
    totals: Floats


class Rules(NamedTuple):
    tracker: Tracker
    transition: Floats
    reward: int  # into `REWARDS`, or −1 for none
    fuel_weight: float
    kick_mps: float  # that the target gains halfway
    gaps_from: int  # the step from which the agents' gap counts


@kernel
def sun_of(episodes: Episodes, e: int) -> Vector:
    azimuth, elevation = episodes.suns[e, 0] - SUN_RATE * STEP_S * episodes.steps[e], episodes.suns[e, 1]
    return math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)


@kernel
def _coast(state: Floats) -> None:
    r, v = coasted(vector(state, 0), vector(state, 3), MEAN_MOTION, STEP_S, _SIN, _COS)
    put(state, 0, r)
    put(state, 3, v)


@kernel
def _gap(start: Vector, end: Vector) -> float:
    share = nearest_on_chord(start, end)
    return norm(combine(1.0 - share, start, share, end))


@kernel
def _progress(kind: int, before: Vector, after: Vector, old_sun: Vector, sun: Vector) -> float:
    if kind == 1:
        gain = norm(cross(before, old_sun)) - norm(cross(after, sun))
    else:
        gain = norm(combine(1.0, before, -STATION_M, old_sun)) - norm(combine(1.0, after, -STATION_M, sun))
    return min(max(gain / 100.0, -1.0), 1.0)


@kernel
def _spread(aways: Floats, i: int, sun: Vector, detection: float) -> float:
    distance, crowding, nearest = max(norm(vector(aways[i], 0)), 1.0), 0.0, math.inf
    for j in range(len(aways)):
        if j != i:
            ours, theirs = vector(aways[i], 0), vector(aways[j], 0)
            crowding += dot(ours, theirs) ** 2 / max(dot(ours, ours) * dot(theirs, theirs), 1.0) / (len(aways) - 1)
            nearest = min(nearest, norm(subtract(ours, theirs)))
    dark = max(0.0, 0.3 - dot(vector(aways[i], 0), sun) / distance)
    faults = max(0.0, 1.0 - distance / STATION_M) + dark + crowding + max(0.0, 1.0 - nearest / 1000.0) + 1.0 - detection
    return -abs(math.log(distance / STATION_M)) - 2.0 * faults


@kernel
def _reward(kind: int, aways: Floats, i: int, suns: tuple[Vector, Vector], error_m: float) -> float:
    """A row of `aways` is the agent's offset from the target now and a step ago, and its chance of detection."""
    if kind == 0:
        return _spread(aways, i, suns[1], aways[i, 6])
    progress = _progress(kind, vector(aways[i], 3), vector(aways[i], 0), suns[0], suns[1])
    return progress if kind < 3 else -min(error_m, 1.0) + (progress + aways[i, 6] if kind == 4 else 0.0)


@kernel
def _note_gaps(aways: Floats, totals: Floats, between_agents: bool) -> None:
    for i in range(len(aways)):
        totals[TARGET_GAP] = min(totals[TARGET_GAP], _gap(vector(aways[i], 3), vector(aways[i], 0)))
        totals[LOST] = 1.0 if norm(vector(aways[i], 0)) > LOST_M else totals[LOST]
        for j in range(i if between_agents else 0):
            before, after = (
                subtract(vector(aways[i], 3), vector(aways[j], 3)),
                subtract(vector(aways[i], 0), vector(aways[j], 0)),
            )
            totals[AGENT_GAP] = min(totals[AGENT_GAP], _gap(before, after))


@kernel
def _look(
    agents: Floats, target: Floats, sun: Vector, tracker: Tracker, noise: Floats, aways: Floats, sights: Floats
) -> None:
    for i in range(len(agents)):
        put(aways[i], 0, subtract(vector(agents[i], 0), vector(target, 0)))
        line = outward(agents, i, target)
        aways[i, 6], sigma = detection_and_noise(tracker, norm(vector(aways[i], 0)), dot(line, sun))
        first = unit(cross(line, (0.0, 0.0, 1.0) if abs(line[2]) < 0.9 else (1.0, 0.0, 0.0)))
        error = combine(noise[i, 0], first, noise[i, 1], cross(line, first))
        put(sights[i], 0, unit(combine(-1.0, line, sigma, error)))
        sights[i, tracking.SIGMA] = sigma


@kernel
def advance(episodes: Episodes, rules: Rules, actions: Floats, noise: Floats) -> Floats:
    """Returns the rewards [episode, agent]. An episode that has ended stays as it is."""
    count = episodes.agents.shape[1]
    rewards, scratch = np.zeros((len(actions), count)), np.empty((3, 6, 6))
    aways, sights = np.empty((count, 7)), np.zeros((count, tracking.SIGHT_COLUMNS))
    for e in range(len(actions)):
        agents, target, totals, track = episodes.agents[e], episodes.targets[e], episodes.totals[e], episodes.tracks[e]
        if totals[LOST] or episodes.steps[e] >= STEPS:
            continue
        old_sun = sun_of(episodes, e)
        target[5] += rules.kick_mps if episodes.steps[e] == _KICK_STEP else 0.0
        for i in range(count):
            put(aways[i], 3, subtract(vector(agents[i], 0), vector(target, 0)))
            put(agents[i], 3, combine(1.0, vector(agents[i], 3), IMPULSE_MPS, vector(actions[e, i], 0)))
            _coast(agents[i])
        _coast(target)
        episodes.steps[e] += 1
        sun = sun_of(episodes, e)
        _look(agents, target, sun, rules.tracker, noise[e], aways, sights)
        error_m = norm(subtract(tracking.fix(agents, sights), vector(target, 0)))
        error_m = error_m if error_m < LOST_M else LOST_M
        tracking.predict(track, episodes.covariances[e], rules.transition, scratch)
        tracking.update(track, episodes.covariances[e], agents, sights, scratch)
        _note_gaps(aways, totals, episodes.steps[e] > rules.gaps_from)
        totals[FIX_ERROR], totals[FLOWN] = totals[FIX_ERROR] + error_m, totals[FLOWN] + 1.0
        totals[TRACK_ERROR] += norm(subtract(vector(track, 0), vector(target, 0)))
        for i in range(count):
            dv_mps = IMPULSE_MPS * norm(vector(actions[e, i], 0))
            totals[DV] += dv_mps / count
            if rules.reward >= 0:
                rewards[e, i] = _reward(rules.reward, aways, i, (old_sun, sun), error_m) - rules.fuel_weight * dv_mps
    return rewards


@kernel
def observe(episodes: Episodes, published: bool, rows: Singles, frames: Singles) -> None:
    for e in range(len(rows)):
        if published:
            observation.published_form(episodes.agents[e], episodes.targets[e], sun_of(episodes, e), rows[e])
        else:
            observation.set_form(
                episodes.agents[e], episodes.tracks[e], sun_of(episodes, e), MEAN_MOTION, rows[e], frames[e]
            )


@kernel
def steer_all(episodes: Episodes, temper: stations.Temper) -> Floats:
    actions, clock = (
        np.empty((len(episodes.agents), episodes.agents.shape[1], 3)),
        stations.Clock(MEAN_MOTION, SUN_RATE, STEP_S),
    )
    for e in range(len(actions)):
        agents, track, sun = episodes.agents[e], episodes.tracks[e], sun_of(episodes, e)
        if math.isnan(episodes.stations[e, 0]):
            stations.assign(agents, track, sun, episodes.stations[e])
        stations.steer(agents, track, sun, episodes.stations[e], temper, clock, actions[e])
    return actions


@kernel
def shield_all(episodes: Episodes, actions: Floats) -> None:
    for e in range(len(actions)):
        shield(episodes.agents[e], episodes.tracks[e], STEP_S, actions[e])
