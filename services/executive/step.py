"""The handler of `executive.step`: reports, then navigation, then guidance, and last the monitor's verdict."""

from astro.constants import DAY
from bus.budget import Budget, anytime
from bus.recording import abridged, long_texts
from messages.executive.mission import SERVICE_OF_COMMAND
from messages.executive.step import Call, ExecutiveTuning, StepReply, StepRequest
from services.executive import account, membership, reports, watch
from services.executive.calls import Ask, over_the_bus
from services.executive.engines import DUTY_ORBITS
from services.executive.estimation import navigating, reference
from services.executive.guidance import inspect, orders, phase, pointing, rule, scatter, target, transfer, triangulate
from services.executive.situation import Situation
from services.executive.state import backoff
from services.executive.state.checkpoints import checkpoint_of
from services.executive.state.records import State

_GROUND_MEMORY_S = 4 * DAY  # beyond `stale_s`: a cycle may filter those days again, and a report may come late

_REPORTS = (reports.take_reports, phase.take_reports, pointing.take_reports, inspect.take_reports)
_MODES = (orders.obey, target.attend, triangulate.attend, inspect.attend, scatter.attend, phase.attend)


def _forget_old_burns(situation: Situation) -> None:
    state, mission = situation.state, situation.mission
    memory_s = _GROUND_MEMORY_S + mission.stale_s if mission.on_ground else DUTY_ORBITS * situation.orbit.period_s
    for name, record in state.modules.items():
        if mission.on_ground or name in situation.reports:  # or its word on them is still to come
            arc = record.tracking.arc
            needed_s = min(state.filtered_s, arc.start_s if arc else state.filtered_s)
            situation.ledger(name).forget_until(min(situation.now_s - memory_s, needed_s))


def _guide(situation: Situation) -> watch.Judged:
    reports.heed_burns(situation)
    if situation.mission.on_ground:  # where no module says what the burns that were just measured have cost
        reports.account_for_burns(situation)
    reference.carry_forward(situation)
    for attend in _MODES:
        attend(situation)
    transfer.end_moves(situation)
    forecast = rule.forecast_of(situation)
    watch.place_conjunctions(situation, forecast)
    watch.screen_pairs(situation, forecast)
    committed = watch.findings(situation, forecast)
    transfer.withdraw_unlawful_burns(situation)
    guided = rule.follow(
        situation, forecast if situation.scheduled == forecast.scheduled else rule.forecast_of(situation)
    )
    pointing.attend(situation)
    if situation.scheduled != guided.scheduled:  # a burn that its body cannot be turned for has been withdrawn
        guided = rule.forecast_of(situation)
    proposed = committed if guided is forecast else watch.findings(situation, guided)
    situation.reply.conjunctions = [found.risk() for found in guided.assessments]
    situation.reply.frame = account.frame(situation)
    _forget_old_burns(situation)
    return watch.Judged(committed, proposed)


def _idle_until_s(situation: Situation) -> float | None:
    """Everything waits for navigation, so this is its next update, or anything that might bring that forward."""
    state, now_s = situation.state, situation.now_s
    later_s = [backoff.until_s(state, backoff.engine_of(name)) for name in state.modules] if state.backoffs else []
    later_s += [burn.start_s for name in state.modules for burn in situation.ledger(name).active()]
    wakes_s = [
        navigating.due_s(situation),
        *(task.plan_s for task in state.pointing.values() if task.plan_s is not None),
    ]
    wake_s = min(wakes_s + [time_s for time_s in later_s if time_s >= now_s])
    return wake_s - situation.shift_s if wake_s > now_s else None


def _services(state: State) -> list[str]:
    """Those beyond the planner and navigation."""
    tasks = {"point": state.pointing, "triangulate": state.triangulations, "inspect": state.inspections}
    commands = {order.command for order in state.orders} | {command for command, task in tasks.items() if task}
    return sorted({SERVICE_OF_COMMAND[command] for command in commands if command in SERVICE_OF_COMMAND})


def _add_ground_products(situation: Situation) -> None:
    state, stage, reply = situation.state, situation.request.stage, situation.reply
    account.add_ledger(situation)
    if stage is None:
        return
    if stage.name == "navigation" and state.navigated_s == situation.now_s:
        reply.checkpoint = checkpoint_of(state).model_dump(exclude_none=True)
    if stage.predict_until_s is not None and situation.navigated:
        names = [name for name in situation.known() if stage.name != "planning" or name in state.before_proposal]
        reply.prediction = account.prediction(situation, stage.predict_until_s + situation.shift_s, names)


def step_with(request: StepRequest, ask: Ask, budget: Budget) -> StepReply:
    situation = Situation(request, ask, budget)
    state, reply = situation.state, situation.reply
    reports.settle_proposal(situation)
    membership.follow_mission(situation)
    for take_reports in _REPORTS if situation.has_stage("reports") else ():
        take_reports(situation)
    orders.accept(situation)
    watch.accept_conjunctions(situation)
    if situation.has_stage("navigation") or situation.has_stage("planning"):
        navigating.navigate(situation)
    judged = _guide(situation) if situation.navigated and situation.has_stage("planning") else None
    if request.mission.on_ground:
        _add_ground_products(situation)
    watch.pronounce(situation, judged)
    account.shift_commands(situation)
    reply.idle_until_s = _idle_until_s(situation)
    state.services = _services(state)
    reply.state = state.model_dump(exclude_none=True)
    known = long_texts([request.state or {}, reply.state]) if reply.calls else []
    reply.calls = [Call.model_construct(**abridged(dict(call), known)) for call in reply.calls]
    return reply


@anytime
def step(request: StepRequest, tuning: ExecutiveTuning, budget: Budget) -> StepReply:
    return step_with(request, over_the_bus(tuning), budget)
