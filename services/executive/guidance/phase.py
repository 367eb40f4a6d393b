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
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Propulsion, Span
from messages.to_astro.drag_rules import clipped, committed_drag, drag_rows, joined
from services.executive.engines import fuel_left_mps, plan_module
from services.executive.planning.request import plan_request, with_margins
from services.executive.situation import Situation
from services.executive.state import backoff, transitions
from services.executive.state.records import Phase, Spreading

_SUBJECT = ("phase",)
_RETRIES = backoff.Schedule(DAY / 4, DAY)
_AHEAD_S = 2 * DAY  # so that one plan may fail to come
_HOLDING_S = 3 * DAY  # the window, once the time that was given is up
_RISKY_PERIOD_S = DAY / 4  # between plans, while the last one comes too near or too low
_BEST_THERE_IS = ("gap", "drift", "drag", "thrust", "min_distance", "altitude")  # a plan that breaks these is flown


def take_reports(situation: Situation) -> None:
    for name, report in situation.reports.items():
        if report.kept_high_drag is not None:
            situation.state.modules[name].high_drag = (drag_rows(report.kept_high_drag) + situation.shift_s).tolist()
            situation.note("warning", "its schedule of high drag was rejected", [name])
            if situation.state.spreading is not None:
                situation.state.spreading.due_s = 0.0


def begin(situation: Situation, order: GroundCommand) -> None:
    assert order.within_s is not None
    names, records = order.phased(situation.mission.modules), situation.state.modules
    for record in records.values():
        if isinstance(record.mode, Phase):
            transitions.release(record)
    transitions.take_over([records[name] for name in names], Phase())
    pattern = order.phasing.model_copy(update={"gap_deg": order.phasing.gap_for(len(names))})
    situation.state.spreading = Spreading(pattern=pattern, end_s=situation.now_s + order.within_s)
    backoff.clear(situation.state, _SUBJECT)


def _module(situation: Situation, name: str, length_s: float) -> PlanModule:
    record, member, now_s = situation.state.modules[name], situation.members[name], situation.now_s
    state, from_s = State(cartesian=cartesian_of(situation.estimate(name).state)), now_s + situation.mission.plan_time_s
    if not isinstance(record.mode, Phase):
        return plan_module(situation, situation.craft(name, now_s), state, now_s)
    linked = situation.is_linked(name)
    craft = situation.craft(name, now_s, from_s if linked else np.inf)
    module = plan_module(situation, craft, state, now_s)
    changes: dict[str, Any] = {
        "maneuver": "phase",
        "loose": False,
        "cd": craft.cd * situation.state.air.mean_factor,
        "execution": None,
    }
    if linked and member.drag_control is not None:
        # The span that it is in must last its hold; the rest are planned anew.
        spans = np.reshape(record.high_drag, (-1, 2))
        spans = spans[spans[:, 0] < from_s]
        spans[:, 1] = np.minimum(spans[:, 1], np.maximum(from_s, spans[:, 0] + member.drag_control.min_hold_s))
        changes["high_drag"] = committed_drag(spans, -now_s)
    if not record.engine.usable and member.drag_control is not None:
        changes["propulsion"] = Propulsion(fitted=False)
    elif member.propulsion.fitted:
        changes["dv_limit_mps"] = fuel_left_mps(situation, name)
    if not linked or not (record.engine.usable or member.drag_control):
        changes["no_burn"] = [*module.no_burn, Span(start_s=0.0, end_s=MAX_SPAN_S if linked else _AHEAD_S)]
    rested_s = max(situation.last_burn_s(name) + member.propulsion.burn_wait_s + 1.0, now_s + situation.turning_s(name))
    changes["window"] = Window(start_s=min(max(from_s, rested_s) - now_s, length_s / 2), end_s=length_s)
    return PlanModule(**given_fields(module) | changes)


def _request(situation: Situation, spreading: Spreading, names: list[str]) -> PlanRequest:
    left_s = spreading.end_s - situation.now_s
    length_s = min(left_s, MAX_WINDOW_S) if left_s >= DAY else _HOLDING_S
    modules = [_module(situation, name, length_s) for name in situation.known()]
    limits = with_margins(situation, 1.0).model_copy(update={"max_distance_m": None, "max_pc": None})
    order = [name for name in spreading.pattern.order or [] if name in names]
    pattern = spreading.pattern.model_copy(update={"ahead_s": _AHEAD_S, "order": order or None})
    request = plan_request(situation, situation.now_s, situation.state.reference.state, length_s, limits, modules, None)
    # Each module's `cd` holds what navigation has found of the air.
    changes = {"phasing": pattern, "dynamics": situation.mission.dynamics, "reference": Reference(module=names[0])}
    return request.model_copy(update=changes)


def _adopt(situation: Situation, reply: PlanReply, names: list[str]) -> None:
    now_s = situation.now_s
    for plan in (own for own in reply.modules if own.name in names and situation.is_linked(own.name)):
        own, member = situation.state.modules[plan.name], situation.members[plan.name]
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
    state, spreading, now_s = situation.state, situation.state.spreading, situation.now_s
    for record in state.modules.values():  # forget the spans that neither navigation nor a rule still needs
        record.high_drag = [span for span in record.high_drag if span[1] > min(now_s - DAY, state.filtered_s)]
    if spreading is None or now_s < max(spreading.due_s, situation.settled_s, backoff.until_s(state, _SUBJECT)):
        return
    names = [name for name in situation.members if isinstance(state.modules[name].mode, Phase)]
    if len(names) < 2:
        state.spreading = None
        for name in names:
            transitions.release(state.modules[name])
        return
    if not set(names) <= set(situation.known()):
        return
    reply = situation.call("maneuver.plan", lambda: _request(situation, spreading, names), PlanReply)
    if reply is None or reply.phasing is None or any(own.constraint not in _BEST_THERE_IS for own in reply.violations):
        backoff.fail(state, _SUBJECT, now_s, _RETRIES)
        trouble = f": {reply.violations[0].message}" if reply and reply.violations else ""
        situation.note("warning", f"no new plan for phasing, so the last one flies on{trouble}", names)
        return
    backoff.clear(state, _SUBJECT)
    _adopt(situation, reply, names)
    spreading.pattern = spreading.pattern.model_copy(update={"order": reply.phasing.order})
    done_s = reply.phasing.done_s
    done = "not done in time" if done_s is None else f"in place in {done_s / DAY:.1f} days" if done_s else "in place"
    situation.note("plan", f"phasing: {done}", names)
    risks = [own for own in reply.violations if own.constraint in ("min_distance", "altitude")]
    for violation in risks[:3] or reply.violations[:1]:
        situation.note("warning", f"phasing: {violation.message}", violation.modules)
    spreading.due_s = now_s + (_RISKY_PERIOD_S if risks else DAY)
