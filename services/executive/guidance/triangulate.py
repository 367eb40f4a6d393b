"""Has a swarm triangulate an object: it turns navigation's states and the cameras' bearings into small burns."""

import math

import numpy as np

from astro.arrays import Floats
from astro.forces.model import sunlight
from astro.time_frames.frames import relative_rtn, rtn_axes
from messages.executive.mission import GroundCommand
from messages.executive.step import Estimate
from messages.orbits import state_fields
from messages.swarm.guide import Agent, GuideReply, GuideRequest, Track
from services.executive.context import COMMAND_DELAY_S, StepContext
from services.executive.engines import at_full_thrust, in_steering_frame
from services.executive.state import transitions
from services.executive.state.records import Triangulating, TriangulationTask

_POLICY_STEP_S = 60.0  # the step that the policies were made for
_MIN_PERIOD_S = _POLICY_STEP_S - 1.0
# The largest values that a request may have.
_MAX_STEP_S = 3600.0
_MAX_POSITION_SIGMA_M = 1e5
_MAX_BEARING_SIGMA_RAD = 0.1


def start(context: StepContext, order: GroundCommand) -> None:
    state = context.state
    target = str(order.target)
    transitions.release_all(state, Triangulating(target=target))
    state.triangulations[target] = TriangulationTask(agents=order.modules, policy=order.policy)
    transitions.start_task([state.modules[name] for name in order.modules], Triangulating(target=target))


def _agent(context: StepContext, name: str, target: str, reference: Floats) -> Agent:
    """Build an agent's entry in the request, with its bearing of the target if it took one at this step's time."""
    estimate = context.estimate(name)
    state_rtn = relative_rtn(reference, np.array(estimate.state))
    agent = Agent(
        name=name,
        position_rtn_m=state_rtn[:3].tolist(),
        velocity_rtn_mps=state_rtn[3:].tolist(),
        position_sigma_m=min(math.sqrt(estimate.position_variance_m2 / 3), _MAX_POSITION_SIGMA_M),
    )
    time_s = context.request.time_s
    for batch in context.request.measurements:
        bearings = batch.bearings
        if bearings is None or (batch.module, batch.other) != (name, target) or time_s not in bearings.times_s:
            continue
        direction = rtn_axes(reference) @ bearings.direction[bearings.times_s.index(time_s)]
        sigma_rad = math.radians(math.hypot(bearings.sigma_deg, bearings.bias_sigma_deg))
        bearing = {
            "bearing_rtn": (direction / np.linalg.norm(direction)).tolist(),
            "bearing_sigma_rad": min(sigma_rad, _MAX_BEARING_SIGMA_RAD),
        }
        agent = agent.model_copy(update=bearing)
    return agent


def _track_in_gcrf(target: str, track: Track, reference: Floats, rate_radps: float) -> Estimate:
    frame_velocity_mps = np.cross([0, 0, rate_radps], track.position_rtn_m)
    offset_rtn = np.array([track.position_rtn_m, track.velocity_rtn_mps + frame_velocity_mps])
    state = reference + (offset_rtn @ rtn_axes(reference)).ravel()
    sigma_rtn_m = np.sqrt(np.diag(np.array(track.covariance))[:3])
    return Estimate(name=target, sigma_rtn_m=sigma_rtn_m.tolist(), **state_fields(state))


def _request(context: StepContext, target: str, task: TriangulationTask, agents: list[str]) -> GuideRequest:
    now_s = context.now_s
    reference = np.array(context.state.reference.state)
    tables = context.propagator.forces.tables(context.propagator.epoch, now_s, now_s)
    to_sun = sunlight(tables, np.array([float(now_s)]), reference[None, :3])[0, :3]
    return GuideRequest(
        agents=[_agent(context, name, target, reference) for name in agents],
        sun_rtn=(rtn_axes(reference) @ to_sun).tolist(),
        mean_motion_radps=context.orbit.latitude_rate_radps,
        step_s=_POLICY_STEP_S if task.guided_s is None else min(now_s - task.guided_s, _MAX_STEP_S),
        policy=task.policy,
        memory=task.memory,
    )


def _guide(context: StepContext, target: str, task: TriangulationTask) -> None:
    now_s = context.now_s
    reference = np.array(context.state.reference.state)
    agents = [name for name in task.agents if name in context.reports and name in context.known()]
    if not agents:
        return
    reply = context.call("swarm.guide", lambda: _request(context, target, task, agents), GuideReply)
    if reply is None or reply.memory is None:
        return
    task.guided_s = now_s
    task.memory = reply.memory
    for command in reply.commands:
        if any(command.dv_rtn_mps) and context.can_command(command.name):
            dv_mps = command.dv_rtn_mps @ rtn_axes(reference)
            burn = at_full_thrust(context, command.name, now_s + COMMAND_DELAY_S, dv_mps)
            context.schedule(command.name, in_steering_frame(context, command.name, [burn]), now_s)
    # Navigation estimates the agents and the target together, so its track is far better than the swarm service's.
    navigated = [estimate for estimate in context.reply.estimates if estimate.name == target]
    if navigated:
        context.reply.tracks += navigated
    elif reply.track is not None:
        context.reply.tracks.append(_track_in_gcrf(target, reply.track, reference, context.orbit.latitude_rate_radps))


def update(context: StepContext) -> None:
    state = context.state
    for target, task in list(state.triangulations.items()):
        triangulating = transitions.modules_in(state, Triangulating(target=target))
        task.agents = [name for name in task.agents if name in triangulating]
        if not task.agents:
            del state.triangulations[target]
        elif task.guided_s is None or context.now_s >= task.guided_s + _MIN_PERIOD_S:
            _guide(context, target, task)
