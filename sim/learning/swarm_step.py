"""One step of many triangulation episodes (Yielding, Curro and Cain 2025), as kernels."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.relative.approaches import nearest_on_chord
from astro.relative.hill import propagate_hill
from astro.vectors import Vector, combine, cross, dot, norm, put, subtract, unit, vector
from services.swarm.triangulation import observation, stations, tracking
from services.swarm.triangulation.observation import IMPULSE_MPS, STATION_M, outward
from services.swarm.triangulation.shield import shield
from sim.photometry import Tracker, detection_and_noise

MEAN_MOTION = math.sqrt(3.986004418e14 / 42164000.0**3)  # geostationary
SUN_RATE = math.tau / 86400
STEP_S = 60.0
STEPS = 720
LOST_M = 400e3  # an agent so far from the target ends the episode
REWARDS = ("spread", "sunvec", "sunvec5k", "error", "three")
_SPREAD, _SUNVEC, _SUNVEC_5K, _ERROR, _THREE = range(len(REWARDS))
NO_REWARD = -1
# What is totalled over an episode. The gaps are the least so far.
FIX_ERROR, TRACK_ERROR, DV, STEPS_FLOWN, TARGET_GAP, AGENT_GAP, LOST, TOTALS = range(8)

# The columns of an agent's geometry.
_OFFSET = 0  # from the target
_PREVIOUS_OFFSET = 3
_DETECTION = 6  # its probability
_GEOMETRY_COLUMNS = 7

_STEP_SIN = math.sin(MEAN_MOTION * STEP_S)
_STEP_COS = math.cos(MEAN_MOTION * STEP_S)
_TARGET_BURN_STEP = STEPS // 2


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
    reward: int  # an index of `REWARDS`, or `NO_REWARD`
    fuel_weight: float
    target_burn_mps: float  # that the target gains halfway
    agent_gap_from_step: int


@kernel
def _sun_direction(episodes: Episodes, episode: int) -> Vector:
    azimuth = episodes.suns[episode, 0] - SUN_RATE * STEP_S * episodes.steps[episode]
    elevation = episodes.suns[episode, 1]
    return math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)


@kernel
def _coast(state: Floats) -> None:
    r, v = propagate_hill(vector(state, 0), vector(state, 3), MEAN_MOTION, STEP_S, _STEP_SIN, _STEP_COS)
    put(state, 0, r)
    put(state, 3, v)


@kernel
def _chord_distance_m(start: Vector, end: Vector) -> float:
    share = nearest_on_chord(start, end)
    return norm(combine(1.0 - share, start, share, end))


@kernel
def _progress_reward(kind: int, before: Vector, after: Vector, previous_sun: Vector, sun: Vector) -> float:
    """The reward for nearing the Sun line, or the point on it at the stations' range."""
    if kind == _SUNVEC:
        gain_m = norm(cross(before, previous_sun)) - norm(cross(after, sun))
    else:
        gain_m = norm(combine(1.0, before, -STATION_M, previous_sun)) - norm(combine(1.0, after, -STATION_M, sun))
    return min(max(gain_m / 100.0, -1.0), 1.0)


@kernel
def _spread_reward(geometry: Floats, i: int, sun: Vector) -> float:
    """The reward for keeping the stations' range, a lit view, and a line of sight unlike the other agents'."""
    offset = vector(geometry[i], _OFFSET)
    range_m = max(norm(offset), 1.0)
    alignment = 0.0  # the mean squared cosine to the other lines of sight
    nearest_m = math.inf
    for j in range(len(geometry)):
        if j != i:
            other = vector(geometry[j], _OFFSET)
            cos2 = dot(offset, other) ** 2 / max(dot(offset, offset) * dot(other, other), 1.0)
            alignment += cos2 / (len(geometry) - 1)
            nearest_m = min(nearest_m, norm(subtract(offset, other)))
    near_target = max(0.0, 1.0 - range_m / STATION_M)
    on_dark_side = max(0.0, 0.3 - dot(offset, sun) / range_m)
    near_partner = max(0.0, 1.0 - nearest_m / 1000.0)
    penalty = near_target + on_dark_side + alignment + near_partner + 1.0 - geometry[i, _DETECTION]
    return float(-abs(math.log(range_m / STATION_M)) - 2.0 * penalty)


@kernel
def _reward(kind: int, geometry: Floats, i: int, previous_sun: Vector, sun: Vector, error_m: float) -> float:
    if kind == _SPREAD:
        return _spread_reward(geometry, i, sun)
    if kind == _ERROR:
        return -min(error_m, 1.0)
    before = vector(geometry[i], _PREVIOUS_OFFSET)
    progress = _progress_reward(kind, before, vector(geometry[i], _OFFSET), previous_sun, sun)
    if kind == _THREE:
        return float(progress + geometry[i, _DETECTION] - min(error_m, 1.0))
    return progress


@kernel
def _update_gaps(geometry: Floats, totals: Floats, between_agents: bool) -> None:
    for i in range(len(geometry)):
        before = vector(geometry[i], _PREVIOUS_OFFSET)
        after = vector(geometry[i], _OFFSET)
        totals[TARGET_GAP] = min(totals[TARGET_GAP], _chord_distance_m(before, after))
        if norm(after) > LOST_M:
            totals[LOST] = 1.0
        if between_agents:
            for j in range(i):
                relative_before = subtract(before, vector(geometry[j], _PREVIOUS_OFFSET))
                relative_after = subtract(after, vector(geometry[j], _OFFSET))
                totals[AGENT_GAP] = min(totals[AGENT_GAP], _chord_distance_m(relative_before, relative_after))


@kernel
def _measure_bearings(
    agents: Floats, target: Floats, sun: Vector, tracker: Tracker, noise: Floats, geometry: Floats, bearings: Floats
) -> None:
    for i in range(len(agents)):
        offset = subtract(vector(agents[i], 0), vector(target, 0))
        direction = outward(agents, i, target)
        detection, sigma = detection_and_noise(tracker, norm(offset), dot(direction, sun))
        put(geometry[i], _OFFSET, offset)
        geometry[i, _DETECTION] = detection
        across = unit(cross(direction, (0.0, 0.0, 1.0) if abs(direction[2]) < 0.9 else (1.0, 0.0, 0.0)))
        error = combine(noise[i, 0], across, noise[i, 1], cross(direction, across))
        put(bearings[i], 0, unit(combine(-1.0, direction, sigma, error)))
        bearings[i, tracking.SIGMA] = sigma


@kernel
def advance(episodes: Episodes, rules: Rules, actions: Floats, noise: Floats) -> Floats:
    """Advance all episodes by one step, and return the rewards [episode, agent]. Ended episodes stay as they are."""
    count = episodes.agents.shape[1]
    rewards = np.zeros((len(actions), count))
    scratch = np.empty((3, 6, 6))
    geometry = np.empty((count, _GEOMETRY_COLUMNS))
    bearings = np.zeros((count, tracking.BEARING_COLUMNS))
    for episode in range(len(actions)):
        agents = episodes.agents[episode]
        target = episodes.targets[episode]
        track = episodes.tracks[episode]
        totals = episodes.totals[episode]
        if totals[LOST] or episodes.steps[episode] >= STEPS:
            continue
        previous_sun = _sun_direction(episodes, episode)
        if episodes.steps[episode] == _TARGET_BURN_STEP:
            target[5] += rules.target_burn_mps
        for i in range(count):
            put(geometry[i], _PREVIOUS_OFFSET, subtract(vector(agents[i], 0), vector(target, 0)))
            put(agents[i], 3, combine(1.0, vector(agents[i], 3), IMPULSE_MPS, vector(actions[episode, i], 0)))
            _coast(agents[i])
        _coast(target)
        episodes.steps[episode] += 1

        sun = _sun_direction(episodes, episode)
        _measure_bearings(agents, target, sun, rules.tracker, noise[episode], geometry, bearings)
        error_m = norm(subtract(tracking.triangulate(agents, bearings), vector(target, 0)))
        error_m = error_m if error_m < LOST_M else LOST_M  # NaN too
        tracking.predict(track, episodes.covariances[episode], rules.transition, scratch)
        tracking.update(track, episodes.covariances[episode], agents, bearings, scratch)

        _update_gaps(geometry, totals, episodes.steps[episode] > rules.agent_gap_from_step)
        totals[STEPS_FLOWN] += 1.0
        totals[FIX_ERROR] += error_m
        totals[TRACK_ERROR] += norm(subtract(vector(track, 0), vector(target, 0)))
        for i in range(count):
            dv_mps = IMPULSE_MPS * norm(vector(actions[episode, i], 0))
            totals[DV] += dv_mps / count
            if rules.reward != NO_REWARD:
                reward = _reward(rules.reward, geometry, i, previous_sun, sun, error_m)
                rewards[episode, i] = reward - rules.fuel_weight * dv_mps
    return rewards


@kernel
def observe(episodes: Episodes, published: bool, rows: Singles, frames: Singles) -> None:
    for episode in range(len(rows)):
        agents = episodes.agents[episode]
        sun = _sun_direction(episodes, episode)
        if published:
            observation.published_form(agents, episodes.targets[episode], sun, rows[episode])
        else:
            observation.set_form(agents, episodes.tracks[episode], sun, MEAN_MOTION, rows[episode], frames[episode])


@kernel
def steer_all(episodes: Episodes, gains: stations.Gains) -> Floats:
    actions = np.empty((len(episodes.agents), episodes.agents.shape[1], 3))
    timing = stations.Timing(MEAN_MOTION, SUN_RATE, STEP_S)
    for episode in range(len(actions)):
        agents = episodes.agents[episode]
        track = episodes.tracks[episode]
        sun = _sun_direction(episodes, episode)
        if math.isnan(episodes.stations[episode, 0]):
            stations.assign(agents, track, sun, episodes.stations[episode])
        stations.steer(agents, track, sun, episodes.stations[episode], gains, timing, actions[episode])
    return actions


@kernel
def shield_all(episodes: Episodes, actions: Floats) -> None:
    for episode in range(len(actions)):
        shield(episodes.agents[episode], episodes.tracks[episode], STEP_S, actions[episode])
