"""The handler of `executive.step`: reports, then navigation, then guidance, and last the monitor's verdict."""

from astro.constants import DAY
from bus.budget import Budget, anytime
from bus.recording import abridged, long_texts
from messages.executive.mission import SERVICE_OF_COMMAND
from messages.executive.step import Call, ExecutiveTuning, StepReply, StepRequest
from services.executive import membership, monitoring, reply_fields, reports
from services.executive.calls import Ask, over_the_bus
from services.executive.context import StepContext
from services.executive.engines import DUTY_ORBITS
from services.executive.estimation import navigation, reference
from services.executive.guidance import (
    inspect,
    orders,
    phase,
    pointing,
    priorities,
    scatter,
    target,
    transfer,
    triangulate,
)
from services.executive.state import backoff
from services.executive.state.checkpoints import checkpoint_of
from services.executive.state.records import State

# How long the ground keeps burns beyond `stale_s`: a cycle may filter those days again, and a report may come late.
_GROUND_MEMORY_S = 4 * DAY

_REPORT_HANDLERS = (reports.apply_reports, phase.apply_reports, pointing.apply_reports, inspect.apply_reports)
_MODE_UPDATES = (orders.execute, target.update, triangulate.update, inspect.update, scatter.update, phase.update)


def _forget_old_burns(context: StepContext) -> None:
    state = context.state
    mission = context.mission
    memory_s = _GROUND_MEMORY_S + mission.stale_s if mission.on_ground else DUTY_ORBITS * context.orbit.period_s
    for name, record in state.modules.items():
        if not mission.on_ground and name not in context.reports:
            continue  # its link is down, so its report of these burns is still to come
        needed_s = state.filtered_s
        if record.tracking.arc is not None:
            needed_s = min(needed_s, record.tracking.arc.start_s)
        context.ledger(name).forget_until(min(context.now_s - memory_s, needed_s))


def _run_guidance(context: StepContext) -> monitoring.StepFindings:
    reports.apply_burn_outcomes(context)
    if context.mission.on_ground:  # there, no module reports the cost of the burns that were just measured
        reports.update_fuel(context)
    reference.advance(context)
    for update in _MODE_UPDATES:
        update(context)
    transfer.end_moves(context)

    before_plans = priorities.make_forecast(context)
    monitoring.match_conjunctions(context, before_plans)
    monitoring.screen_pairs(context, before_plans)
    committed = monitoring.findings(context, before_plans)

    transfer.withdraw_unflyable_burns(context)
    forecast = before_plans if before_plans.is_current else priorities.make_forecast(context)
    forecast = priorities.plan_all(context, forecast)
    pointing.update(context)
    if not forecast.is_current:  # pointing has withdrawn a burn that the body cannot slew to
        forecast = priorities.make_forecast(context)
    proposed = committed if forecast is before_plans else monitoring.findings(context, forecast)

    context.reply.conjunctions = [assessment.risk() for assessment in forecast.assessments]
    context.reply.frame = reply_fields.frame(context)
    _forget_old_burns(context)
    return monitoring.StepFindings(committed, proposed)


def _idle_until_s(context: StepContext) -> float | None:
    """The time, on the request's clock, before which a step has nothing to do; None if there is work now.

    It is navigation's next update, or any earlier event that might bring that forward.
    """
    state = context.state
    events_s = [burn.start_s for name in state.modules for burn in context.ledger(name).active()]
    if state.backoffs:
        events_s += [backoff.until_s(state, backoff.engine_subject(name)) for name in state.modules]
    wake_s = min(
        [
            navigation.next_update_s(context),
            *(task.plan_s for task in state.pointing.values() if task.plan_s is not None),
            *(time_s for time_s in events_s if time_s >= context.now_s),
        ]
    )
    return wake_s - context.shift_s if wake_s > context.now_s else None


def _services_needed(state: State) -> list[str]:
    """The services that the present tasks and orders need, besides the planner and navigation."""
    tasks = {"point": state.pointing, "triangulate": state.triangulations, "inspect": state.inspections}
    commands = {order.command for order in state.orders} | {command for command, task in tasks.items() if task}
    return sorted({SERVICE_OF_COMMAND[command] for command in commands if command in SERVICE_OF_COMMAND})


def _add_ground_products(context: StepContext) -> None:
    state = context.state
    stage = context.request.stage
    reply_fields.add_ledger(context)
    if stage is None:
        return
    if stage.name == "navigation" and state.navigated_s == context.now_s:
        context.reply.checkpoint = checkpoint_of(state).model_dump(exclude_none=True)
    if stage.predict_until_s is not None and context.navigated:
        names = context.known()
        if stage.name == "planning":  # only the proposal changes a covariance since the navigation stage
            names = [name for name in names if name in state.before_proposal]
        context.reply.prediction = reply_fields.prediction(context, stage.predict_until_s + context.shift_s, names)


def _finish_reply(context: StepContext) -> StepReply:
    reply = context.reply
    reply_fields.shift_commands(context)
    reply.idle_until_s = _idle_until_s(context)
    context.state.services = _services_needed(context.state)
    reply.state = context.state.model_dump(exclude_none=True)
    if reply.calls:
        texts_in_states = long_texts([context.request.state or {}, reply.state])
        reply.calls = [Call.model_construct(**abridged(dict(call), texts_in_states)) for call in reply.calls]
    return reply


def step_with(request: StepRequest, ask: Ask, budget: Budget) -> StepReply:
    context = StepContext(request, ask, budget)
    reports.settle_proposal(context)
    membership.follow_mission(context)
    if context.has_stage("reports"):
        for apply_reports in _REPORT_HANDLERS:
            apply_reports(context)
    orders.accept(context)
    monitoring.accept_conjunctions(context)
    if context.has_stage("navigation") or context.has_stage("planning"):
        navigation.navigate(context)
    step_findings = _run_guidance(context) if context.navigated and context.has_stage("planning") else None
    if request.mission.on_ground:
        _add_ground_products(context)
    monitoring.set_verdict(context, step_findings)
    return _finish_reply(context)


@anytime
def step(request: StepRequest, tuning: ExecutiveTuning, budget: Budget) -> StepReply:
    return step_with(request, over_the_bus(tuning), budget)
