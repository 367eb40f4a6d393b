"""Spreads modules round their plane and holds them there, planning again each day from the estimates."""

from typing import Any

import numpy as np

from astro.constants import DAY
from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.limits import MAX_SPAN_S, MAX_WINDOW_S
from messages.maneuver.phasing import HighDragSpan
from messages.maneuver.plan import PlanModule, PlanRequest, Window
from messages.maneuver.plan_reply import PlanReply
from messages.navigation.estimate import EstimateReply
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Propulsion, Span
from messages.to_astro.drag_rules import clipped, committed_drag, drag_rows, joined
from services.executive.engines import fuel_left_mps, plan_module
from services.executive.memory import Spreading
from services.executive.planning import plan_request, with_margins
from services.executive.situation import Situation

DUTY = "phase"
_AHEAD_S = 2 * DAY  # so that one plan may fail to come
_HOLDING_S = 3 * DAY  # the window, once the time that was given is up
_RETRY_S = DAY / 4
_DRAG_MEMORY_S = 3 * DAY  # the filter follows each storm, and a plan of weeks wants the mean
_BEST_THERE_IS = ("gap", "drift", "drag", "thrust", "min_distance", "altitude")  # a plan that breaks these is flown


def take_reports(situation: Situation) -> None:
    for name, report in situation.reports.items():
        if report.kept_high_drag is not None:
            situation.memory.modules[name].high_drag = drag_rows(report.kept_high_drag).tolist()
            situation.note("warning", "its schedule of high drag was rejected", [name])
            if situation.memory.spreading is not None:
                situation.memory.spreading.due_s = 0.0


def learn_drag(situation: Situation, reply: EstimateReply) -> None:
    """Follow each module's drag, and forget the spans that neither navigation nor a rule still needs."""
    now_s, memory = situation.now_s, situation.memory
    weight = min((now_s - memory.navigated_s) / max(min(now_s, _DRAG_MEMORY_S), 1.0), 1.0)
    since_s = min(now_s - DAY, reply.filtered_until_s or 0.0)
    for found in reply.modules:
        own = memory.modules[found.name]
        own.high_drag = [span for span in own.high_drag if span[1] > since_s]
        if own.duty == DUTY and found.drag_factor is not None and situation.mission.dynamics.drag is not None:
            own.drag_factor += weight * (min(max(found.drag_factor, 0.2), 5.0) - own.drag_factor)


def begin(situation: Situation, order: GroundCommand) -> None:
    assert order.within_s is not None
    names = order.phased(situation.mission.modules)
    for own in situation.memory.modules.values():
        own.duty = None if own.duty == DUTY else own.duty
    situation.take_over(names, DUTY)
    pattern = order.phasing.model_copy(update={"gap_deg": order.phasing.gap_for(len(names))})
    situation.memory.spreading = Spreading(pattern=pattern, end_s=situation.now_s + order.within_s)


def _module(situation: Situation, name: str, length_s: float) -> PlanModule:
    own, member, now_s = situation.memory.modules[name], situation.members[name], situation.now_s
    assert own.state is not None
    state, from_s = State(cartesian=cartesian_of(own.state)), now_s + situation.mission.plan_time_s
    if own.duty != DUTY:
        return plan_module(situation, situation.craft(name, now_s), state, now_s)
    linked = name in situation.reports
    craft = situation.craft(name, now_s, from_s if linked else np.inf)
    module = plan_module(situation, craft, state, now_s)
    changes: dict[str, Any] = {
        "maneuver": "phase",
        "loose": False,
        "cd": member.cd * own.drag_factor,
        "execution": None,
    }
    if linked and member.drag_control is not None:
        # The span that it is in must last its hold; the rest are planned anew.
        spans = np.reshape(own.high_drag, (-1, 2))
        spans = spans[spans[:, 0] < from_s]
        spans[:, 1] = np.minimum(spans[:, 1], np.maximum(from_s, spans[:, 0] + member.drag_control.min_hold_s))
        changes["high_drag"] = committed_drag(spans, -now_s)
    if not own.can_thrust and member.drag_control is not None:
        changes["propulsion"] = Propulsion(fitted=False)
    elif member.propulsion.fitted:
        changes["dv_limit_mps"] = fuel_left_mps(situation, name)
    if not linked or not (own.can_thrust or member.drag_control):
        changes["no_burn"] = [*module.no_burn, Span(start_s=0.0, end_s=MAX_SPAN_S if linked else _AHEAD_S)]
    rested_s = max(own.last_burn_s + member.propulsion.burn_wait_s + 1.0, situation.now_s + situation.turning_s(name))
    changes["window"] = Window(start_s=min(max(from_s, rested_s) - now_s, length_s / 2), end_s=length_s)
    return PlanModule(**given_fields(module) | changes)


def _request(situation: Situation, spreading: Spreading, names: list[str]) -> PlanRequest:
    left_s = spreading.end_s - situation.now_s
    length_s = min(left_s, MAX_WINDOW_S) if left_s >= DAY else _HOLDING_S
    modules = [_module(situation, name, length_s) for name in situation.known()]
    limits = with_margins(situation, 1.0).model_copy(update={"max_distance_m": None, "max_pc": None})
    order = [name for name in spreading.pattern.order or [] if name in names]
    pattern = spreading.pattern.model_copy(update={"ahead_s": _AHEAD_S, "order": order or None})
    request = plan_request(situation, situation.now_s, situation.memory.reference, length_s, limits, modules, None)
    # Each module's `cd` holds what navigation has found of the air.
    changes = {"phasing": pattern, "dynamics": situation.mission.dynamics, "reference": Reference(module=names[0])}
    return request.model_copy(update=changes)


def _adopt(situation: Situation, reply: PlanReply, names: list[str]) -> None:
    now_s = situation.now_s
    for plan in (own for own in reply.modules if own.name in names and own.name in situation.reports):
        own, member = situation.memory.modules[plan.name], situation.members[plan.name]
        if member.drag_control is not None:
            spans = joined(clipped(np.reshape(own.high_drag, (-1, 2)), 0.0, now_s), drag_rows(plan.high_drag) + now_s)
            own.high_drag = spans.tolist()
            situation.command(plan.name).high_drag = [
                HighDragSpan(start_s=start_s, duration_s=end_s - start_s)
                for start_s, end_s in own.high_drag
                if end_s > now_s
            ]
        if situation.can_command(plan.name):
            burns = [one.model_copy(update={"start_s": now_s + one.start_s}) for one in plan.burns if not one.committed]
            situation.schedule(plan.name, burns, now_s + situation.mission.plan_time_s)


def attend(situation: Situation) -> None:
    memory, now_s = situation.memory, situation.now_s
    if (spreading := memory.spreading) is None or now_s < max(spreading.due_s, situation.settled_s):
        return
    names = [name for name, own in memory.modules.items() if own.duty == DUTY]
    if len(names) < 2:
        memory.spreading = None
        return
    if not set(names) <= set(situation.known()):
        return
    spreading.due_s = now_s + _RETRY_S
    reply = situation.call("maneuver.plan", lambda: _request(situation, spreading, names), PlanReply)
    if reply is None:
        return
    if reply.phasing is None or any(own.constraint not in _BEST_THERE_IS for own in reply.violations):
        trouble = f": {reply.violations[0].message}" if reply.violations else ""
        situation.note("warning", f"no new plan for phasing, so the last one flies on{trouble}", names)
        return
    _adopt(situation, reply, names)
    spreading.pattern = spreading.pattern.model_copy(update={"order": reply.phasing.order})
    done_s = reply.phasing.done_s
    done = "not done in time" if done_s is None else f"in place in {done_s / DAY:.1f} days" if done_s else "in place"
    situation.note("plan", f"phasing: {done}", names)
    risks = [own for own in reply.violations if own.constraint in ("min_distance", "altitude")]
    for violation in risks[:3] or reply.violations[:1]:
        situation.note("warning", f"phasing: {violation.message}", violation.modules)
    spreading.due_s = now_s + (_RETRY_S if risks else DAY)
