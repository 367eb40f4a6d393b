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

_LEAST_PARALLAX = 10.0  # times the bearings' noise
_FARTHEST_M = 1e7


@cache
def _shipped_network(name: str) -> Network:
    return network_of(shipped(name), "set", SET_INPUTS, SET_OUTPUTS)


def _fix(agents: Floats, sights: Floats) -> Floats | None:
    seeing = sights[:, tracking.SIGMA] < tracking.BLIND_RAD
    agents, sights = agents[seeing], sights[seeing]
    lines = sights[:, :3]
    if (
        len(lines) < 2
        or 1 - np.abs(lines @ lines.T).min() ** 2 < max(_LEAST_PARALLAX * sights[:, tracking.SIGMA].min(), 1e-6) ** 2
    ):
        return None
    point = np.array(tracking.fix(agents, sights))
    return (
        point if ((point - agents[:, :3]) * lines).sum(axis=1).min() > 0 and np.abs(point).max() < _FARTHEST_M else None
    )


def _arrays(track: Track, field: str) -> tuple[Floats, Floats]:
    covariance = np.array(track.covariance) if track.covariance else np.diag(tracking.FIRST_SIGMAS**2)
    try:
        factor, _ = factor_of(covariance)
    except ValueError as error:
        raise FieldError(f"{field}.covariance", str(error)) from None
    return np.array(track.position_rtn_m + track.velocity_rtn_mps, dtype=float), factor @ factor.T


def _tracked(request: GuideRequest, agents: Floats, sights: Floats, fix: Floats | None) -> Track | None:
    scratch = np.empty((3, 6, 6))
    if request.memory and request.memory.track:
        state, covariance = _arrays(request.memory.track, "memory.track")
        tracking.predict(
            state, covariance, hill_transition(float(request.mean_motion_radps), float(request.step_s)), scratch
        )
    elif request.target_prior:
        state, covariance = _arrays(request.target_prior, "target_prior")
    elif fix is not None:  # so wide that the bearings are not counted twice
        spread_m = float(np.linalg.norm(agents[:, :3] - fix, axis=1).max()) / 100
        state, covariance = np.append(fix, np.zeros(3)), np.diag(np.repeat([max(spread_m, 10.0) ** 2, 1.0], 3))
    else:
        return None
    tracking.update(state, covariance, agents, sights, scratch)
    if not (np.abs(state).max() < _FARTHEST_M and 0 <= covariance.diagonal().min() <= np.abs(covariance).max() < 1e18):
        return None
    return Track(position_rtn_m=state[:3].tolist(), velocity_rtn_mps=state[3:].tolist(), covariance=covariance.tolist())


def _learned(request: GuideRequest, agents: Floats, target: Floats, sun: Vector, step: int) -> Floats:
    own = request.weights and network_of(request.weights, "set", SET_INPUTS, SET_OUTPUTS)
    rows, frames = np.empty((len(agents), SET_INPUTS), np.float32), np.empty((len(agents), 3, 3), np.float32)
    observation.set_form(agents, target, sun, float(request.mean_motion_radps), rows, frames)
    draws = np.random.default_rng([request.seed, step]).random((len(agents), 3))
    return observation.sampled(forward(own or _shipped_network(request.policy), rows), frames, draws)


def _model_based(request: GuideRequest, agents: Floats, target: Floats, sun: Vector, memory: GuideMemory) -> Floats:
    names, rate, actions = (
        [agent.name for agent in request.agents],
        float(request.mean_motion_radps),
        np.empty((len(agents), 3)),
    )
    angles = np.array([memory.stations_rad.get(name, math.nan) for name in names])
    if memory.stations_rad.keys() != set(names) or len(set(angles.tolist())) < len(names):  # someone has joined or left
        stations.assign(agents, target, sun, angles)
        memory.stations_rad = dict(zip(names, angles.tolist(), strict=True))
    clock = stations.Clock(rate, rate, float(request.step_s))
    stations.steer(agents, target, sun, angles, stations.TEMPERS[request.policy], clock, actions)
    return actions


def guide(request: GuideRequest, tuning: Input, budget: Budget) -> GuideReply:
    agents = np.array([agent.position_rtn_m + agent.velocity_rtn_mps for agent in request.agents], dtype=float)
    sights = np.array(
        [
            [*a.bearing_rtn, a.bearing_sigma_rad, a.position_sigma_m]
            if a.bearing_rtn
            else [1, 0, 0, tracking.BLIND_RAD, 0]
            for a in request.agents
        ],
        dtype=float,
    )
    sights[:, :3] /= np.linalg.norm(sights[:, :3], axis=1, keepdims=True)
    fix, sun, earlier = (
        _fix(agents, sights),
        unit(vector(np.array(request.sun_rtn, dtype=float), 0)),
        request.memory or GuideMemory(),
    )
    memory = GuideMemory(
        steps=earlier.steps + 1, track=_tracked(request, agents, sights, fix), stations_rad=earlier.stations_rad
    )
    target, wished = np.full(6, math.nan), np.zeros((len(agents), 3))
    if memory.track is not None:
        target = np.array(memory.track.position_rtn_m + memory.track.velocity_rtn_mps)
        learned = request.weights or request.policy not in stations.TEMPERS
        wished = (
            _learned(request, agents, target, sun, memory.steps)
            if learned
            else _model_based(request, agents, target, sun, memory)
        )
    actions = wished.copy()
    if request.shield:
        shield(agents, target, float(request.step_s), actions)
    outcome = "the track's range rests on earlier steps" if memory.track else "there is no track yet"
    thrusts = zip(
        request.agents, (IMPULSE_MPS * actions + 0.0).tolist(), (actions != wished).any(axis=1).tolist(), strict=True
    )
    return GuideReply(
        feasible=memory.track is not None,
        warnings=[f"no two bearings cross, so {outcome}"] * (fix is None),
        commands=[Thrust(name=agent.name, dv_rtn_mps=dv, shielded=changed) for agent, dv, changed in thrusts],
        fix_rtn_m=None if fix is None else fix.tolist(),
        track=memory.track,
        memory=memory,
    )
