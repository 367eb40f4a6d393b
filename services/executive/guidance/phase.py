"""Spreads modules around their orbit plane and holds them there, planning again each day from the estimates."""

from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.limits import MAX_SPAN_S, MAX_WINDOW_S
from messages.maneuver.phasing import HighDragSpan
from messages.maneuver.plan import PlanModule, PlanRequest, Window
from messages.maneuver.plan_reply import ModulePlan, PlanReply
from messages.orbits import Reference, State, cartesian_of
from messages.propulsion import Propulsion, Span
from messages.to_astro.drag_rules import clipped, committed_drag, drag_rows, joined
from services.executive.context import StepContext
from services.executive.engines import fuel_left_mps, new_burns, plan_module
from services.executive.planning.acceptance import with_margins
from services.executive.planning.request import plan_request
from services.executive.state import backoff, transitions
from services.executive.state.records import Phase, PhasingTask

_SUBJECT = ("phase",)
_RETRY_SCHEDULE = backoff.Schedule(first_s=DAY / 4, longest_s=DAY)
_COMMANDED_AHEAD_S = 2 * DAY  # so that one daily plan may fail
_HOLDING_WINDOW_S = 3 * DAY  # the length of each plan once the ordered time has passed
_RISKY_PERIOD_S = DAY / 4  # the time between plans while the last one breaks the minimum distance or altitude
# A plan that violates only these is the best that there is, and is flown.
_FLYABLE_VIOLATIONS = ("gap", "drift", "drag", "thrust", "min_distance", "altitude")
_RISKY_VIOLATIONS = ("min_distance", "altitude")
_MAX_WARNINGS = 3


def apply_reports(context: StepContext) -> None:
    state = context.state
    for name, report in context.reports.items():
        if report.kept_high_drag is not None:
            state.modules[name].high_drag = (drag_rows(report.kept_high_drag) + context.shift_s).tolist()
            context.note("warning", "its schedule of high drag was rejected", [name])
            if state.spreading is not None:
                state.spreading.due_s = 0.0


def start(context: StepContext, order: GroundCommand) -> None:
    assert order.within_s is not None
    state = context.state
    names = order.phased(context.mission.modules)
    transitions.release_all(state, Phase())
    transitions.start_task([state.modules[name] for name in names], Phase())
    pattern = order.phasing.model_copy(update={"gap_deg": order.phasing.gap_for(len(names))})
    state.spreading = PhasingTask(pattern=pattern, end_s=context.now_s + order.within_s)
    backoff.clear(state, _SUBJECT)


def _fixed_drag_spans(context: StepContext, name: str, min_hold_s: float) -> Floats:
    """The spans of high drag that a plan cannot change. The one in progress must last its minimum hold."""
    from_s = context.first_burn_s
    rows = [
        (start_s, min(end_s, max(from_s, start_s + min_hold_s)))
        for start_s, end_s in context.state.modules[name].high_drag
        if start_s < from_s
    ]
    return np.reshape(rows, (-1, 2))


def _module(context: StepContext, name: str, length_s: float) -> PlanModule:
    record = context.state.modules[name]
    member = context.members[name]
    now_s = context.now_s
    state = State(cartesian=cartesian_of(context.estimate(name).state))
    if not isinstance(record.mode, Phase):
        return plan_module(context, context.craft(name, now_s), state, now_s)
    linked = context.is_linked(name)
    craft = context.craft(name, now_s, context.first_burn_s if linked else np.inf)
    module = plan_module(context, craft, state, now_s)
    drag_ratio = record.tracking.mean_drag_ratio or record.tracking.drag_ratio
    changes: dict[str, Any] = {
        "maneuver": "phase",
        "loose": False,
        "cd": member.cd * drag_ratio * context.state.air.mean_factor,
        "execution": None,
    }
    if linked and member.drag_control is not None:
        changes["high_drag"] = committed_drag(_fixed_drag_spans(context, name, member.drag_control.min_hold_s), -now_s)
    if not record.engine.usable and member.drag_control is not None:
        changes["propulsion"] = Propulsion(fitted=False)
    elif member.propulsion.fitted:
        changes["dv_limit_mps"] = fuel_left_mps(context, name)
    if not linked or not (record.engine.usable or member.drag_control):
        changes["no_burn"] = [*module.no_burn, Span(start_s=0.0, end_s=MAX_SPAN_S if linked else _COMMANDED_AHEAD_S)]
    opens_s = max(context.first_burn_s, context.engine_ready_s(name), now_s + context.slew_delay_s(name))
    changes["window"] = Window(start_s=min(opens_s - now_s, length_s / 2), end_s=length_s)
    return PlanModule(**given_fields(module) | changes)


def _request(context: StepContext, task: PhasingTask, names: list[str]) -> PlanRequest:
    left_s = task.end_s - context.now_s
    length_s = min(left_s, MAX_WINDOW_S) if left_s >= DAY else _HOLDING_WINDOW_S
    modules = [_module(context, name, length_s) for name in context.known()]
    limits = with_margins(context, 1.0).model_copy(update={"max_distance_m": None, "max_pc": None})
    order = [name for name in task.pattern.order or [] if name in names]
    pattern = task.pattern.model_copy(update={"ahead_s": _COMMANDED_AHEAD_S, "order": order or None})
    request = plan_request(context, context.now_s, context.state.reference.state, length_s, limits, modules, None)
    # The mission's dynamics serve, since each module's `cd` includes the estimated density.
    changes = {"phasing": pattern, "dynamics": context.mission.dynamics, "reference": Reference(module=names[0])}
    return request.model_copy(update=changes)


def _adopt(context: StepContext, plan: ModulePlan) -> None:
    now_s = context.now_s
    if context.members[plan.name].drag_control is not None:
        record = context.state.modules[plan.name]
        past = clipped(np.reshape(record.high_drag, (-1, 2)), 0.0, now_s)
        record.high_drag = joined(past, drag_rows(plan.high_drag) + now_s).tolist()
        context.command(plan.name).high_drag = [
            HighDragSpan(start_s=start_s, duration_s=end_s - start_s)
            for start_s, end_s in record.high_drag
            if end_s > now_s
        ]
    if context.can_command(plan.name):
        context.schedule(plan.name, new_burns(context, plan), context.first_burn_s)


def _describe_progress(done_s: float | None) -> str:
    if done_s is None:
        return "not done in time"
    return f"in place in {done_s / DAY:.1f} days" if done_s else "in place"


def _replan(context: StepContext, task: PhasingTask, names: list[str]) -> None:
    reply = context.call("maneuver.plan", lambda: _request(context, task, names), PlanReply)
    violations = [] if reply is None else reply.violations
    flyable = all(violation.constraint in _FLYABLE_VIOLATIONS for violation in violations)
    if reply is None or reply.phasing is None or not flyable:
        backoff.fail(context.state, _SUBJECT, context.now_s, _RETRY_SCHEDULE)
        defect = f": {violations[0].message}" if violations else ""
        context.note("warning", f"no new plan for phasing, so the last one flies on{defect}", names)
        return
    backoff.clear(context.state, _SUBJECT)
    for plan in reply.modules:
        if plan.name in names and context.is_linked(plan.name):
            _adopt(context, plan)
    task.pattern = task.pattern.model_copy(update={"order": reply.phasing.order})
    context.note("plan", f"phasing: {_describe_progress(reply.phasing.done_s)}", names)
    risks = [violation for violation in violations if violation.constraint in _RISKY_VIOLATIONS]
    for violation in risks[:_MAX_WARNINGS] or violations[:1]:
        context.note("warning", f"phasing: {violation.message}", violation.modules)
    task.due_s = context.now_s + (_RISKY_PERIOD_S if risks else DAY)


def _forget_old_drag_spans(context: StepContext) -> None:
    """Drop the past spans of high drag that neither navigation nor a rule still needs."""
    since_s = min(context.now_s - DAY, context.state.filtered_s)
    for record in context.state.modules.values():
        record.high_drag = [[start_s, end_s] for start_s, end_s in record.high_drag if end_s > since_s]


def update(context: StepContext) -> None:
    state = context.state
    task = state.spreading
    _forget_old_drag_spans(context)
    if task is None or context.now_s < max(task.due_s, context.converged_s, backoff.until_s(state, _SUBJECT)):
        return
    names = [name for name in context.members if isinstance(state.modules[name].mode, Phase)]
    if len(names) < 2:
        state.spreading = None
        transitions.release_all(state, Phase())
    elif set(names) <= set(context.known()):
        _replan(context, task, names)
