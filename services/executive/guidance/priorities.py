"""The order of planning: safety first, then orders, then station-keeping.

Each danger gets a plan for the modules in it, the earliest first. Then the moves that were ordered get one, and then
the modules that have drifted. Every plan sees those before it as committed. A danger that a plan fails to remove waits
out a back-off, unless it grows.
"""

from collections.abc import Callable, Iterable, Sequence

from messages.executive.step import Priority
from services.executive import monitoring
from services.executive.context import StepContext
from services.executive.forecast import Forecast
from services.executive.guidance import safety, station_keeping, transfer
from services.executive.planning.decision import decide
from services.executive.planning.spec import Trigger
from services.executive.state import backoff

FindTriggers = Callable[[StepContext, Forecast], Iterable[Trigger]]


def make_forecast(context: StepContext) -> Forecast:
    """Forecast the cluster with the commanded burns, as far as the end of every move that is due for a check."""
    return Forecast(context, transfer.arrivals_to_check_s(context))


def _is_due(context: StepContext, trigger: Trigger) -> bool:
    return backoff.is_due(context.state, trigger.subject, context.now_s, trigger.shortfall)


def _back_off(context: StepContext, triggers: Iterable[Trigger]) -> None:
    schedule = backoff.plan_schedule(context.orbit.period_s)
    for trigger in triggers:
        backoff.fail(context.state, trigger.subject, context.now_s, schedule, trigger.shortfall)


def _movers(context: StepContext, triggers: Sequence[Trigger]) -> list[str]:
    named = {name for trigger in triggers for name in safety.movers(context, trigger)}
    return [name for name in context.members if name in named]


def _earliest_group(context: StepContext, dangers: list[Trigger]) -> list[Trigger]:
    """The first danger, and all that are linked to it through modules that can move."""
    group = [min(dangers, key=lambda danger: danger.time_s)]
    for member in group:  # which grows as the loop runs
        movers = set(safety.movers(context, member))
        group += [danger for danger in dangers if danger not in group and movers & set(danger.modules)]
    return group


def _forecast_after_plan(context: StepContext) -> Forecast:
    forecast = make_forecast(context)
    if context.state.pair_risks or context.mission.on_ground:
        monitoring.screen_pairs(context, forecast, force=True)
    return forecast


def _planner_answers(context: StepContext) -> bool:
    return "maneuver" not in context.reply.unanswered


def _plan_for_safety(context: StepContext, forecast: Forecast) -> Forecast:
    dangers = safety.find_triggers(context, forecast)
    handled: set[backoff.Subject] = set()
    while _planner_answers(context):
        pending = [
            danger
            for danger in dangers
            if danger.subject not in handled and safety.movers(context, danger) and _is_due(context, danger)
        ]
        if not pending:
            break
        group = _earliest_group(context, pending)
        subjects = {danger.subject for danger in group}
        handled |= subjects
        if decide(context, "safety", group, _movers(context, group)):
            forecast = _forecast_after_plan(context)
            dangers = safety.find_triggers(context, forecast)
        if _planner_answers(context):
            _back_off(context, (danger for danger in dangers if danger.subject in subjects))
    return forecast


def _plan_for(context: StepContext, priority: Priority, find_triggers: FindTriggers, forecast: Forecast) -> Forecast:
    triggers = [trigger for trigger in find_triggers(context, forecast) if _is_due(context, trigger)]
    if not triggers:
        return forecast
    if decide(context, priority, triggers, _movers(context, triggers)):
        forecast = _forecast_after_plan(context)
    far_pairs = {trigger.subject for trigger in triggers if trigger.reason == "far_pair"}
    if far_pairs:
        _back_off(context, [trigger for trigger in find_triggers(context, forecast) if trigger.subject in far_pairs])
    return forecast


def plan_all(context: StepContext, forecast: Forecast) -> Forecast:
    """Plan for safety, orders and station-keeping in turn. Returns the forecast with every adopted plan."""
    state = context.state
    on_ground = context.mission.on_ground
    backoff.forget_old_dangers(state, context.now_s, context.orbit.period_s)
    if on_ground:  # an operator who runs a cycle wants every plan tried, whatever failed before
        for name in state.modules:
            backoff.reset_module(state, name)
    after_safety = _plan_for_safety(context, forecast)
    forecast = _plan_for(context, "orders", transfer.find_triggers, after_safety)
    forecast = _plan_for(context, "keeping", station_keeping.find_triggers, forecast)
    if on_ground and forecast is not after_safety:
        # A plan is verified over a shorter span than the monitor judges, and the next step is a cycle away.
        forecast = _plan_for_safety(context, forecast)
    return forecast
