"""The handler of `swarm.guide`."""

import math
from functools import cache

import numpy as np

from astro.arrays import Floats
from astro.relative.hill import hill_transition
from astro.risk.covariance import factor_of
from astro.vectors import Vector, unit, vector
from bus.budget import Budget
from messages.base import FieldError, Input
from messages.swarm.guide import GuideMemory, GuideReply, GuideRequest, Thrust, Track
from services.swarm.network import Network, forward, network_of, shipped
from services.swarm.triangulation import observation, stations, tracking
from services.swarm.triangulation.observation import IMPULSE_MPS, SET_INPUTS, SET_OUTPUTS
from services.swarm.triangulation.shield import shield

_MIN_PARALLAX_SIGMAS = 10.0  # of the bearings' noise, by which two must differ to give a fix
_MIN_PARALLAX_RAD = 1e-6
# A fix or a track beyond these has diverged.
_FARTHEST_M = 1e7
_MAX_VARIANCE = 1e18


@cache
def _shipped_network(name: str) -> Network:
    return network_of(shipped(name), "set", SET_INPUTS, SET_OUTPUTS)


def _bearing_rows(request: GuideRequest) -> Floats:
    rows = np.zeros((len(request.agents), tracking.BEARING_COLUMNS))
    for row, agent in zip(rows, request.agents, strict=True):
        if agent.bearing_rtn:
            row[:] = *agent.bearing_rtn, agent.bearing_sigma_rad, agent.position_sigma_m
        else:
            row[:] = 1, 0, 0, tracking.BLIND_RAD, 0
    rows[:, :3] /= np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
    return rows


def _fix(agents: Floats, bearings: Floats) -> Floats | None:
    """The triangulated target, or None unless the bearings cross in front of every agent that sees it."""
    sees_target = bearings[:, tracking.SIGMA] < tracking.BLIND_RAD
    if sees_target.sum() < 2:
        return None
    agents = agents[sees_target]
    bearings = bearings[sees_target]
    directions = bearings[:, :3]
    widest_sin2 = 1 - np.abs(directions @ directions.T).min() ** 2
    if widest_sin2 < max(_MIN_PARALLAX_SIGMAS * bearings[:, tracking.SIGMA].min(), _MIN_PARALLAX_RAD) ** 2:
        return None
    point = np.array(tracking.triangulate(agents, bearings))
    ranges_m = ((point - agents[:, :3]) * directions).sum(axis=1)
    return point if ranges_m.min() > 0 and np.abs(point).max() < _FARTHEST_M else None


def _state_and_covariance(track: Track, field: str) -> tuple[Floats, Floats]:
    covariance = np.array(track.covariance) if track.covariance else np.diag(tracking.A_PRIORI_SIGMAS**2)
    try:
        factor, _ = factor_of(covariance)
    except ValueError as error:
        raise FieldError(f"{field}.covariance", str(error)) from None
    return np.array(track.position_rtn_m + track.velocity_rtn_mps, dtype=float), factor @ factor.T


def _updated_track(request: GuideRequest, agents: Floats, bearings: Floats, fix: Floats | None) -> Track | None:
    scratch = np.empty((3, 6, 6))
    if request.memory and request.memory.track:
        state, covariance = _state_and_covariance(request.memory.track, "memory.track")
        transition = hill_transition(float(request.mean_motion_radps), float(request.step_s))
        tracking.predict(state, covariance, transition, scratch)
    elif request.target_prior:
        state, covariance = _state_and_covariance(request.target_prior, "target_prior")
    elif fix is not None:
        # The a priori covariance is so wide that the bearings are not counted twice.
        sigma_m = float(np.linalg.norm(agents[:, :3] - fix, axis=1).max()) / 100
        state = np.append(fix, np.zeros(3))
        covariance = np.diag(np.repeat([max(sigma_m, 10.0) ** 2, 1.0], 3))
    else:
        return None
    tracking.update(state, covariance, agents, bearings, scratch)
    covariance_is_sound = covariance.diagonal().min() >= 0 and np.abs(covariance).max() < _MAX_VARIANCE
    if not (np.abs(state).max() < _FARTHEST_M and covariance_is_sound):
        return None
    return Track(position_rtn_m=state[:3].tolist(), velocity_rtn_mps=state[3:].tolist(), covariance=covariance.tolist())


def _learned_actions(request: GuideRequest, agents: Floats, target: Floats, sun: Vector, step: int) -> Floats:
    if request.weights is None:
        network = _shipped_network(request.policy)
    else:
        network = network_of(request.weights, "set", SET_INPUTS, SET_OUTPUTS)
    rows = np.empty((len(agents), SET_INPUTS), np.float32)
    frames = np.empty((len(agents), 3, 3), np.float32)
    observation.set_form(agents, target, sun, float(request.mean_motion_radps), rows, frames)
    draws = np.random.default_rng([request.seed, step]).random((len(agents), 3))
    return observation.sample_actions(forward(network, rows), frames, draws)


def _model_based_actions(
    request: GuideRequest, agents: Floats, target: Floats, sun: Vector, memory: GuideMemory
) -> Floats:
    """The actions that steer each agent to its station. If one has joined or left, `memory` gets new stations."""
    names = [agent.name for agent in request.agents]
    angles_rad = np.array([memory.stations_rad.get(name, math.nan) for name in names])
    if memory.stations_rad.keys() != set(names) or len(set(angles_rad.tolist())) < len(names):
        stations.assign(agents, target, sun, angles_rad)
        memory.stations_rad = dict(zip(names, angles_rad.tolist(), strict=True))
    mean_motion = float(request.mean_motion_radps)
    timing = stations.Timing(mean_motion, sun_rate=mean_motion, step_s=float(request.step_s))
    actions = np.empty((len(agents), 3))
    stations.steer(agents, target, sun, angles_rad, stations.GAINS[request.policy], timing, actions)
    return actions


def guide(request: GuideRequest, tuning: Input, budget: Budget) -> GuideReply:
    agents = np.array([agent.position_rtn_m + agent.velocity_rtn_mps for agent in request.agents], dtype=float)
    bearings = _bearing_rows(request)
    sun = unit(vector(np.array(request.sun_rtn, dtype=float), 0))
    fix = _fix(agents, bearings)
    track = _updated_track(request, agents, bearings, fix)
    earlier = request.memory or GuideMemory()
    memory = GuideMemory(steps=earlier.steps + 1, track=track, stations_rad=earlier.stations_rad)

    if track is None:
        target = np.full(6, math.nan)
        proposed = np.zeros((len(agents), 3))
    else:
        target = np.array(track.position_rtn_m + track.velocity_rtn_mps)
        if request.weights or request.policy not in stations.GAINS:
            proposed = _learned_actions(request, agents, target, sun, memory.steps)
        else:
            proposed = _model_based_actions(request, agents, target, sun, memory)
    actions = proposed.copy()
    if request.shield:
        shield(agents, target, float(request.step_s), actions)

    warnings = []
    if fix is None:
        consequence = "the track's range rests on earlier steps" if track else "there is no track yet"
        warnings.append(f"no two bearings cross, so {consequence}")
    dvs_mps = (IMPULSE_MPS * actions + 0.0).tolist()  # the sum turns −0 into 0
    shielded = (actions != proposed).any(axis=1).tolist()
    return GuideReply(
        feasible=track is not None,
        warnings=warnings,
        commands=[
            Thrust(name=agent.name, dv_rtn_mps=dvs_mps[index], shielded=shielded[index])
            for index, agent in enumerate(request.agents)
        ],
        fix_rtn_m=None if fix is None else fix.tolist(),
        track=track,
        memory=memory,
    )
