"""Has modules inspect an object. The swarm service aims them anew every few minutes, and plans again if it must."""

import math

import numpy as np

from astro.arrays import Floats
from astro.frames import relative_rtn
from messages.codec import Body
from messages.inspection import Hull, InspectorPlan, InspectReply
from messages.mission import GroundCommand
from messages.orbits import state_fields
from services.executive.memory import Inspecting
from services.executive.planning import fuel_left_mps
from services.executive.situation import Situation

_AIM_PERIOD_S = 240.0
_AFTER_LARGE_BURN_S, _LARGE_BURN_MPS = 100.0, 0.1  # navigation has seen its error by then
_BURN_GAP_S = 10.0
_SPARE_COVERAGE = 0.02  # which points count as lit is known only to a point or so


def begin(situation: Situation, order: GroundCommand) -> None:
    task = order.inspection.model_dump(exclude_unset=True)
    task["coverage"] = min(order.inspection.coverage + _SPARE_COVERAGE, 1.0)
    situation.memory.inspections[str(order.target)] = Inspecting(agents=order.modules, task=task)
    situation.take_over(order.modules, "inspecting")


def take_reports(situation: Situation) -> None:
    for task in situation.memory.inspections.values():
        for report in [situation.reports[name] for name in task.agents if name in situation.reports]:
            task.seen = sorted({*task.seen, *report.seen})
            if any(outcome.status != "executed" for outcome in report.burns):
                task.due_s = situation.now_s


def _hull(situation: Situation, name: str) -> Body:
    return {k: v for k, v in situation.craft_fields(name).items() if k in Hull.model_fields and v is not None}


def _request(situation: Situation, target: str, task: Inspecting, agents: list[str], at_s: float) -> Body:
    """From where they will be at `at_s`, when the answer takes effect."""
    names = [target, *agents]
    states = np.array([situation.memory.modules[name].state for name in names])
    paths = situation.propagator.fly(states, [situation.spacecraft(name) for name in names], situation.now_s, at_s)
    chief, *others = paths.sample(np.array([at_s]))[:, 0]
    inspectors = []
    for name, state in zip(agents, others, strict=True):
        position, velocity = relative_rtn(chief, state).reshape(2, 3).tolist()
        aims = [{"time_s": row[0] - at_s, "position_rtn_m": row[1:]} for row in task.waypoints.get(name, [])]
        own = {"name": name, "position_rtn_m": position, "velocity_rtn_mps": velocity, "waypoints": aims}
        fuel_mps = fuel_left_mps(situation, name)
        inspectors.append(own | _hull(situation, name) | ({"dv_limit_mps": fuel_mps} if fuel_mps else {}))
    limits = [situation.members[name].propulsion.max_burn_mps or math.inf for name in agents]
    return task.task | {
        "epoch": situation.epoch_at(at_s),
        "dynamics": situation.mission.dynamics.model_dump(exclude_none=True),
        "object": {"cartesian": state_fields(chief)},
        "object_hull": _hull(situation, target),
        "inspectors": inspectors,
        "max_burn_mps": max(min(task.task.get("max_burn_mps", 1.0), *limits), 1e-3),
        "seen": task.seen,
        "lit": task.lit,
    }


def _rows(situation: Situation, plan: InspectorPlan, at_s: float) -> list[list[float]]:
    """The burns that its engine can make. What is left out is made up for when it is next aimed."""
    limits, own, rows = situation.members[plan.name].propulsion, situation.memory.modules[plan.name], []
    wait_s = max(limits.burn_wait_s, _BURN_GAP_S) - 1e-9
    free_s = max([own.last_burn_s, *(b.start_s + b.duration_s for b in own.burns if b.start_s < at_s)]) + wait_s
    for burn in plan.burns:
        dv: Floats = np.array(burn.dv_mps)
        if math.hypot(*dv) >= limits.min_burn_mps:
            rows.append(situation.burn_row(plan.name, max(at_s + burn.start_s, free_s), dv))
            free_s = rows[-1][0] + rows[-1][1] + wait_s
    return rows


def _aim(situation: Situation, target: str, task: Inspecting) -> None:
    now_s, agents = situation.now_s, [name for name in task.agents if situation.can_command(name)]
    at_s = now_s + situation.mission.plan_time_s
    if not agents or target not in situation.known():
        return
    task.due_s = now_s + _AIM_PERIOD_S
    if (
        reply := situation.call("swarm.inspect", _request(situation, target, task, agents, at_s), InspectReply)
    ) is None:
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
        situation.schedule(plan.name, rows := _rows(situation, plan, at_s), at_s)
        task.due_s = min(
            [task.due_s, *(r[0] + _AFTER_LARGE_BURN_S for r in rows if math.hypot(*r[2:]) > _LARGE_BURN_MPS)]
        )


def attend(situation: Situation) -> None:
    modules = situation.memory.modules
    for target, task in list(situation.memory.inspections.items()):
        task.agents = [name for name in task.agents if modules[name].duty == "inspecting"]
        if not task.agents or situation.now_s >= (task.ends_s or math.inf):
            del situation.memory.inspections[target]
            for name in task.agents:
                modules[name].duty = None
        elif situation.now_s >= task.due_s:
            _aim(situation, target, task)
