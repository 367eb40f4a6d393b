"""Has a swarm triangulate an object: navigation's states and the cameras' bearings in, small burns out."""

import math

import numpy as np

from astro.arrays import Floats
from astro.forces.model import sunlight
from astro.time_frames.frames import relative_rtn, rtn_axes
from messages.executive.mission import GroundCommand
from messages.executive.step import Estimate
from messages.orbits import state_fields
from messages.swarm.guide import Agent, GuideReply, GuideRequest, Track
from services.executive.engines import at_full_thrust, steered
from services.executive.situation import LEAD_S, Situation
from services.executive.state import transitions
from services.executive.state.records import Triangulating, TriangulationTask

_LEAST_PERIOD_S = 59.0  # the policies were made for steps of a minute


def begin(situation: Situation, order: GroundCommand) -> None:
    state, target = situation.state, str(order.target)
    for record in state.modules.values():
        if record.mode == Triangulating(target=target):
            transitions.release(record)
    state.triangulations[target] = TriangulationTask(agents=order.modules, policy=order.policy)
    transitions.take_over([state.modules[name] for name in order.modules], Triangulating(target=target))


def _agent(situation: Situation, name: str, target: str, reference: Floats) -> Agent:
    own, time_s = situation.estimate(name), situation.request.time_s
    position, velocity = relative_rtn(reference, np.array(own.state)).reshape(2, 3).tolist()
    sigma_m = math.sqrt(sum(own.covariance[axis][axis] for axis in range(3)) / 3)
    agent = Agent(name=name, position_rtn_m=position, velocity_rtn_mps=velocity, position_sigma_m=min(sigma_m, 1e5))
    for batch in situation.request.measurements:
        if (seen := batch.bearings) and (batch.module, batch.other) == (name, target) and time_s in seen.times_s:
            line = rtn_axes(reference) @ seen.direction[seen.times_s.index(time_s)]
            unit, sigma_rad = (
                (line / np.linalg.norm(line)).tolist(),
                min(math.radians(math.hypot(seen.sigma_deg, seen.bias_sigma_deg)), 0.1),
            )
            agent = agent.model_copy(update={"bearing_rtn": unit, "bearing_sigma_rad": sigma_rad})
    return agent


def _estimate(target: str, track: Track, reference: Floats, rate: float) -> Estimate:
    turning = np.cross([0, 0, rate], track.position_rtn_m)
    state = (
        reference + (np.array([track.position_rtn_m, track.velocity_rtn_mps + turning]) @ rtn_axes(reference)).ravel()
    )
    return Estimate(
        name=target, sigma_rtn_m=np.sqrt(np.diag(np.array(track.covariance))[:3]).tolist(), **state_fields(state)
    )


def _request(situation: Situation, target: str, task: TriangulationTask, agents: list[str]) -> GuideRequest:
    now_s, reference, propagator = situation.now_s, np.array(situation.state.reference.state), situation.propagator
    tables = propagator.forces.tables(propagator.epoch, now_s, now_s)
    sun = sunlight(tables, np.array([float(now_s)]), reference[None, :3])
    return GuideRequest(
        agents=[_agent(situation, name, target, reference) for name in agents],
        sun_rtn=(rtn_axes(reference) @ sun[0, :3]).tolist(),
        mean_motion_radps=situation.orbit.latitude_rate_radps,
        step_s=60.0 if task.guided_s is None else min(now_s - task.guided_s, 3600.0),
        policy=task.policy,
        memory=task.memory,
    )


def _guide(situation: Situation, target: str, task: TriangulationTask) -> None:
    now_s, reference, rate = (
        situation.now_s,
        np.array(situation.state.reference.state),
        situation.orbit.latitude_rate_radps,
    )
    agents = [name for name in task.agents if name in situation.reports and name in situation.known()]
    if not agents:
        return
    reply = situation.call("swarm.guide", lambda: _request(situation, target, task, agents), GuideReply)
    if reply is None or reply.memory is None:
        return
    task.guided_s, task.memory = now_s, reply.memory
    for thrust in reply.commands:
        if any(thrust.dv_rtn_mps) and situation.can_command(thrust.name):
            burn = at_full_thrust(situation, thrust.name, now_s + LEAD_S, thrust.dv_rtn_mps @ rtn_axes(reference))
            situation.schedule(thrust.name, steered(situation, thrust.name, [burn]), now_s)
    # Navigation estimates the agents and the target together, so its track is far better than the one that guides.
    if joint := [own for own in situation.reply.estimates if own.name == target]:
        situation.reply.tracks += joint
    elif reply.track is not None:
        situation.reply.tracks.append(_estimate(target, reply.track, reference, rate))


def attend(situation: Situation) -> None:
    for target, task in list(situation.state.triangulations.items()):
        working = [
            name for name, record in situation.state.modules.items() if record.mode == Triangulating(target=target)
        ]
        task.agents = [name for name in task.agents if name in working]
        if not task.agents:
            del situation.state.triangulations[target]
        elif task.guided_s is None or situation.now_s >= task.guided_s + _LEAST_PERIOD_S:
            _guide(situation, target, task)
