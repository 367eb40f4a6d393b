"""Has modules inspect an object. The swarm service aims them anew every few minutes, and plans again if it must."""

import math

import numpy as np

from astro.time_frames.frames import relative_rtn
from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.maneuver.plan_reply import Burn
from messages.orbits import State, cartesian_of
from messages.swarm.inspection import Aim, Hull, Inspector, InspectorPlan, InspectReply, InspectRequest
from services.executive.engines import at_full_thrust, fuel_left_mps, steered
from services.executive.situation import Situation
from services.executive.state import transitions
from services.executive.state.records import Inspecting, InspectionTask

_AIM_PERIOD_S = 240.0
_AFTER_LARGE_BURN_S, _LARGE_BURN_MPS = 100.0, 0.1  # navigation has seen its error by then
_BURN_GAP_S = 10.0
_SPARE_COVERAGE = 0.02  # which points count as lit is known only to a point or so


def begin(situation: Situation, order: GroundCommand) -> None:
    task = order.inspection.model_copy(update={"coverage": min(order.inspection.coverage + _SPARE_COVERAGE, 1.0)})
    state, target = situation.state, str(order.target)
    for record in state.modules.values():
        if record.mode == Inspecting(target=target):
            transitions.release(record)
    state.inspections[target] = InspectionTask(agents=order.modules, task=task, ordered_s=situation.now_s)
    transitions.take_over([state.modules[name] for name in order.modules], Inspecting(target=target))


def take_reports(situation: Situation) -> None:
    for task in situation.state.inspections.values():
        for report in [situation.reports[name] for name in task.agents if name in situation.reports]:
            task.seen = sorted({*task.seen, *report.seen})
            if any(outcome.status != "executed" for outcome in report.burns):
                task.due_s = situation.now_s


def _hull(situation: Situation, name: str) -> Hull:
    fields = given_fields(situation.craft(name, situation.now_s, burns=[]), Hull)
    return Hull(**{key: value for key, value in fields.items() if value is not None})


def _request(situation: Situation, target: str, task: InspectionTask, agents: list[str], at_s: float) -> InspectRequest:
    """From where they will be at `at_s`, when the answer takes effect."""
    names = [target, *agents]
    states = np.array([situation.estimate(name).state for name in names])
    paths = situation.propagator.fly(states, [situation.spacecraft(name) for name in names], situation.now_s, at_s)
    chief, *others = paths.sample(np.array([at_s]))[:, 0]
    inspectors = []
    for name, state in zip(agents, others, strict=True):
        position, velocity = relative_rtn(chief, state).reshape(2, 3).tolist()
        own = Inspector(
            **given_fields(_hull(situation, name)),
            name=name,
            position_rtn_m=position,
            velocity_rtn_mps=velocity,
            waypoints=[Aim(time_s=row[0] - at_s, position_rtn_m=row[1:]) for row in task.waypoints.get(name, [])],
        )
        fuel_mps = fuel_left_mps(situation, name)
        inspectors.append(own.model_copy(update={"dv_limit_mps": fuel_mps}) if fuel_mps else own)
    limits = [situation.members[name].propulsion.max_burn_mps or math.inf for name in agents]
    changes: dict[str, object] = {"max_burn_mps": max(min(task.task.max_burn_mps, *limits), 1e-3)}
    if (attitude := task.task.attitude).mode == "tumbling":
        changes["attitude"] = attitude.model_copy(update={"at_s": attitude.at_s + task.ordered_s - at_s})
    return InspectRequest(
        **given_fields(task.task.model_copy(update=changes)),
        epoch=situation.epoch_at(at_s),
        dynamics=situation.dynamics,
        object=State(cartesian=cartesian_of(chief)),
        object_hull=_hull(situation, target),
        inspectors=inspectors,
        seen=task.seen,
        lit=task.lit,
    )


def _burns(situation: Situation, plan: InspectorPlan, at_s: float) -> list[Burn]:
    """The burns that its engine can make. What is left out is made up for when it is next aimed."""
    limits, burns = situation.members[plan.name].propulsion, []
    wait_s = max(limits.burn_wait_s, _BURN_GAP_S) - 1e-9
    free_s = situation.ledger(plan.name).last_burn_s(at_s) + wait_s
    for wanted in plan.burns:
        if math.hypot(*wanted.dv_mps) >= limits.min_burn_mps:
            burn = at_full_thrust(situation, plan.name, max(at_s + wanted.start_s, free_s), np.array(wanted.dv_mps))
            burns.append(burn)
            free_s = burn.start_s + burn.duration_s + wait_s
    return steered(situation, plan.name, burns)


def _aim(situation: Situation, target: str, task: InspectionTask) -> None:
    now_s, agents = situation.now_s, [name for name in task.agents if situation.can_command(name)]
    at_s = now_s + situation.mission.plan_time_s
    if not agents or target not in situation.known():
        return
    task.due_s = now_s + _AIM_PERIOD_S
    reply = situation.call("swarm.inspect", lambda: _request(situation, target, task, agents, at_s), InspectReply)
    if reply is None:
        return
    task.lit = reply.lit or task.lit
    if not reply.safe:
        situation.note(
            "warning", f"no safe inspection plan, so the last flies on: {'; '.join(reply.violations)}", agents
        )
        return
    if reply.searched:
        partly = "" if reply.feasible else f", for {reply.coverage:.0%} of the points"
        situation.note("plan", f"inspection: {reply.total_dv_mps:.3f} m/s{partly}", agents)
    elif task.ends_s is None and not any(plan.waypoints for plan in reply.inspectors):
        task.ends_s = now_s + reply.period_s  # the departure is watched for an orbit
        situation.note("mode", "inspected; departing", agents)
    for plan in reply.inspectors:
        task.waypoints[plan.name] = [[at_s + aim.time_s, *aim.position_rtn_m] for aim in plan.waypoints]
        situation.schedule(plan.name, burns := _burns(situation, plan, at_s), at_s)
        large = [burn for burn in burns if math.hypot(*burn.dv_mps) > _LARGE_BURN_MPS]
        task.due_s = min([task.due_s, *(burn.start_s + _AFTER_LARGE_BURN_S for burn in large)])


def attend(situation: Situation) -> None:
    modules = situation.state.modules
    for target, task in list(situation.state.inspections.items()):
        working = [name for name, record in modules.items() if record.mode == Inspecting(target=target)]
        task.agents = [name for name in task.agents if name in working]
        if not task.agents or situation.now_s >= (task.ends_s or math.inf):
            del situation.state.inspections[target]
            for name in task.agents:
                transitions.release(modules[name])
        elif situation.now_s >= task.due_s:
            _aim(situation, target, task)
