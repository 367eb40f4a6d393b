"""Has modules inspect an object. The swarm service retargets them every few minutes, and plans again if it must."""

import math

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import relative_rtn
from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.maneuver.plan_reply import Burn
from messages.orbits import State, cartesian_of
from messages.swarm.inspection import Aim, Hull, Inspector, InspectorPlan, InspectReply, InspectRequest
from services.executive.context import StepContext
from services.executive.engines import at_full_thrust, fuel_left_mps, in_steering_frame
from services.executive.state import transitions
from services.executive.state.records import Inspecting, InspectionTask

_RETARGET_PERIOD_S = 240.0
_LARGE_BURN_MPS = 0.1
_AFTER_LARGE_BURN_S = 100.0  # by then navigation has seen the burn's error, so the modules are retargeted
_MIN_BURN_GAP_S = 10.0
_COVERAGE_MARGIN = 0.02  # added to the coverage asked for, since the count of lit points is uncertain by about one


def start(context: StepContext, order: GroundCommand) -> None:
    state = context.state
    target = str(order.target)
    task = order.inspection.model_copy(update={"coverage": min(order.inspection.coverage + _COVERAGE_MARGIN, 1.0)})
    transitions.release_all(state, Inspecting(target=target))
    state.inspections[target] = InspectionTask(agents=order.modules, task=task, ordered_s=context.now_s)
    transitions.start_task([state.modules[name] for name in order.modules], Inspecting(target=target))


def apply_reports(context: StepContext) -> None:
    for task in context.state.inspections.values():
        for report in [context.reports[name] for name in task.agents if name in context.reports]:
            task.seen = sorted({*task.seen, *report.seen})
            if any(outcome.status != "executed" for outcome in report.burns):
                task.due_s = context.now_s


def _hull(context: StepContext, name: str) -> Hull:
    fields = given_fields(context.craft(name, context.now_s, burns=[]), Hull)
    return Hull(**{key: value for key, value in fields.items() if value is not None})


def _inspector(context: StepContext, task: InspectionTask, name: str, state_rtn: Floats, epoch_s: float) -> Inspector:
    waypoints = task.waypoints.get(name, [])
    inspector = Inspector(
        **given_fields(_hull(context, name)),
        name=name,
        position_rtn_m=state_rtn[:3].tolist(),
        velocity_rtn_mps=state_rtn[3:].tolist(),
        waypoints=[Aim(time_s=time_s - epoch_s, position_rtn_m=position_m) for time_s, *position_m in waypoints],
    )
    fuel_mps = fuel_left_mps(context, name)
    return inspector.model_copy(update={"dv_limit_mps": fuel_mps}) if fuel_mps else inspector


def _request(
    context: StepContext, target: str, task: InspectionTask, agents: list[str], epoch_s: float
) -> InspectRequest:
    """Build the request from where the modules will be at `epoch_s`, when the answer takes effect."""
    names = [target, *agents]
    fleet = [context.spacecraft(name) for name in names]
    target_state, *agent_states = context.states_at(epoch_s, context.estimated_states(names), fleet, context.now_s)
    inspectors = [
        _inspector(context, task, name, relative_rtn(target_state, state), epoch_s)
        for name, state in zip(agents, agent_states, strict=True)
    ]
    limits_mps = [context.members[name].propulsion.max_burn_mps or math.inf for name in agents]
    changes: dict[str, object] = {"max_burn_mps": max(min(task.task.max_burn_mps, *limits_mps), 1e-3)}
    attitude = task.task.attitude
    if attitude.mode == "tumbling":
        changes["attitude"] = attitude.model_copy(update={"at_s": attitude.at_s + task.ordered_s - epoch_s})
    return InspectRequest(
        **given_fields(task.task.model_copy(update=changes)),
        epoch=context.epoch_at(epoch_s),
        dynamics=context.dynamics,
        object=State(cartesian=cartesian_of(target_state)),
        object_hull=_hull(context, target),
        inspectors=inspectors,
        seen=task.seen,
        lit=task.lit,
    )


def _flyable_burns(context: StepContext, plan: InspectorPlan, epoch_s: float) -> list[Burn]:
    """The burns that the module's engine can make. The next retargeting makes up for those that are left out."""
    engine = context.members[plan.name].propulsion
    wait_s = max(engine.burn_wait_s, _MIN_BURN_GAP_S) - 1e-9
    ready_s = context.ledger(plan.name).last_burn_s(epoch_s) + wait_s
    burns = []
    for impulse in plan.burns:
        if math.hypot(*impulse.dv_mps) >= engine.min_burn_mps:
            burn = at_full_thrust(context, plan.name, max(epoch_s + impulse.start_s, ready_s), np.array(impulse.dv_mps))
            burns.append(burn)
            ready_s = burn.start_s + burn.duration_s + wait_s
    return in_steering_frame(context, plan.name, burns)


def _adopt(context: StepContext, task: InspectionTask, plan: InspectorPlan, epoch_s: float) -> None:
    task.waypoints[plan.name] = [[epoch_s + aim.time_s, *aim.position_rtn_m] for aim in plan.waypoints]
    burns = _flyable_burns(context, plan, epoch_s)
    context.schedule(plan.name, burns, epoch_s)
    for burn in burns:
        if math.hypot(*burn.dv_mps) > _LARGE_BURN_MPS:
            task.due_s = min(task.due_s, burn.start_s + _AFTER_LARGE_BURN_S)


def _retarget(context: StepContext, target: str, task: InspectionTask) -> None:
    agents = [name for name in task.agents if context.can_command(name)]
    if not agents or target not in context.known():
        return
    epoch_s = context.first_burn_s
    task.due_s = context.now_s + _RETARGET_PERIOD_S
    reply = context.call("swarm.inspect", lambda: _request(context, target, task, agents, epoch_s), InspectReply)
    if reply is None:
        return
    task.lit = reply.lit or task.lit
    if not reply.safe:
        context.note("warning", f"no safe inspection plan, so the last flies on: {'; '.join(reply.violations)}", agents)
        return
    if reply.searched:
        partly = "" if reply.feasible else f", for {reply.coverage:.0%} of the points"
        context.note("plan", f"inspection: {reply.total_dv_mps:.3f} m/s{partly}", agents)
    elif task.ends_s is None and not any(plan.waypoints for plan in reply.inspectors):
        task.ends_s = context.now_s + reply.period_s  # the departure is watched for an orbit
        context.note("mode", "inspected; departing", agents)
    for plan in reply.inspectors:
        _adopt(context, task, plan, epoch_s)


def update(context: StepContext) -> None:
    state = context.state
    for target, task in list(state.inspections.items()):
        inspecting = transitions.modules_in(state, Inspecting(target=target))
        task.agents = [name for name in task.agents if name in inspecting]
        if not task.agents or context.now_s >= (task.ends_s or math.inf):
            del state.inspections[target]
            for name in task.agents:
                transitions.release(state.modules[name])
        elif context.now_s >= task.due_s:
            _retarget(context, target, task)
