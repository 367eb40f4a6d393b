"""The rule: safety first, then orders, then keeping.

Each danger gets a plan for the modules in it, the earliest first. Then the moves that were ordered get one, and then
the modules that have strayed. Every plan sees those before it as committed. A danger that a plan fails to remove waits
out a back-off, unless it grows.
"""

from collections.abc import Callable, Iterable, Sequence

from messages.executive.step import Priority
from services.executive import watch
from services.executive.forecast import Forecast
from services.executive.guidance import keep, safety, transfer
from services.executive.planning.deciding import decide
from services.executive.planning.question import Want
from services.executive.situation import Situation
from services.executive.state import backoff


def forecast_of(situation: Situation) -> Forecast:
    return Forecast(situation, [move.end_s for move in transfer.moves_to_check(situation).values()])


def _is_due(situation: Situation, want: Want) -> bool:
    return backoff.is_due(situation.state, want.subject, situation.now_s, want.shortfall)


def _back_off(situation: Situation, wants: Iterable[Want]) -> None:
    schedule = backoff.plan_schedule(situation.orbit.period_s)
    for want in wants:
        backoff.fail(situation.state, want.subject, situation.now_s, schedule, want.shortfall)


def _movers(situation: Situation, group: Sequence[Want]) -> list[str]:
    named = {name for want in group for name in safety.movers(situation, want)}
    return [name for name in situation.members if name in named]


def _earliest_group(situation: Situation, dangers: list[Want]) -> list[Want]:
    """The first danger, and all that are linked to it through modules that can move."""
    group = [min(dangers, key=lambda danger: danger.time_s)]
    for member in group:
        movers = set(safety.movers(situation, member))
        group += [danger for danger in dangers if danger not in group and movers & set(danger.modules)]
    return group


def _after_a_plan(situation: Situation) -> Forecast:
    forecast = forecast_of(situation)
    if situation.state.pair_risks or situation.mission.on_ground:
        watch.screen_pairs(situation, forecast, again=True)
    return forecast


def _make_safe(situation: Situation, forecast: Forecast) -> Forecast:
    dangers, attended = safety.wants(situation, forecast), set[backoff.Subject]()
    while "maneuver" not in situation.reply.unanswered:
        pressing = [
            danger
            for danger in dangers
            if danger.subject not in attended and safety.movers(situation, danger) and _is_due(situation, danger)
        ]
        if not pressing:
            break
        group = _earliest_group(situation, pressing)
        subjects = {danger.subject for danger in group}
        attended |= subjects
        if decide(situation, "safety", group, _movers(situation, group)):
            forecast = _after_a_plan(situation)
            dangers = safety.wants(situation, forecast)
        if "maneuver" not in situation.reply.unanswered:
            _back_off(situation, (danger for danger in dangers if danger.subject in subjects))
    return forecast


def _attend(
    situation: Situation, priority: Priority, find: Callable[[Situation, Forecast], Iterable[Want]], forecast: Forecast
) -> Forecast:
    wants = [want for want in find(situation, forecast) if _is_due(situation, want)]
    if not wants:
        return forecast
    if decide(situation, priority, wants, _movers(situation, wants)):
        forecast = _after_a_plan(situation)
    far = {want.subject for want in wants if want.reason == "far_pair"}
    if far:
        _back_off(situation, [want for want in find(situation, forecast) if want.subject in far])
    return forecast


def follow(situation: Situation, forecast: Forecast) -> Forecast:
    """Returns the forecast with every plan that was adopted."""
    state, on_ground = situation.state, situation.mission.on_ground
    backoff.forget_old_dangers(state, situation.now_s, situation.orbit.period_s)
    for name in state.modules if on_ground else ():  # whoever runs a cycle wants all that can be done
        backoff.start_afresh(state, name)
    safe = _make_safe(situation, forecast)
    forecast = _attend(situation, "orders", transfer.wants, safe)
    forecast = _attend(situation, "keeping", keep.wants, forecast)
    # On the ground a plan is verified for less long than it is judged, and the next step is a cycle away.
    return _make_safe(situation, forecast) if on_ground and forecast is not safe else forecast
