"""The rule: safety first, then orders, then keeping.

Each danger gets a plan for the modules in it, the earliest first. Then the moves that were ordered get one, and then
the modules that have strayed. Every plan sees those before it as committed. What a plan fails to remove is borne, for a
pause that doubles each time, unless it is a danger and grows.
"""

from collections.abc import Sequence

from messages.executive.step import Priority
from services.executive import concerns, conjunctions
from services.executive.concerns import Concern
from services.executive.deciding import decide, pause_s
from services.executive.forecast import Forecast
from services.executive.memory import Borne
from services.executive.situation import Situation

_GROWTH = 0.15  # of a shortfall, which makes a danger a new one
_FORGOTTEN_ORBITS = 2.0  # after its pause


def _forecast(situation: Situation) -> Forecast:
    return Forecast(situation, [move.end_s for move in concerns.moves_to_check(situation).values()])


def _record(situation: Situation, concern: Concern) -> Borne | None:
    same = (own for own in situation.memory.borne if (own.reason, tuple(own.modules)) == concern[:2])
    return next(same, None)


def _is_new(situation: Situation, concern: Concern) -> bool:
    borne = _record(situation, concern)
    return borne is None or situation.now_s >= borne.until_s or concern.shortfall > borne.shortfall + _GROWTH


def _bear(situation: Situation, concern: Concern) -> None:
    before = _record(situation, concern)
    setbacks = before.setbacks + 1 if before else 1
    borne = Borne(
        reason=concern.reason,
        modules=list(concern.modules),
        shortfall=concern.shortfall,
        until_s=situation.now_s + pause_s(situation, setbacks),
        setbacks=setbacks,
    )
    situation.memory.borne = [own for own in situation.memory.borne if own is not before] + [borne]


def _movers(situation: Situation, group: Sequence[Concern]) -> list[str]:
    named = {name for concern in group for name in concern.modules}
    return [name for name in situation.movable() if name in named]


def _earliest_group(situation: Situation, dangers: list[Concern]) -> list[Concern]:
    """The first danger, and all that are linked to it through modules that can move."""
    group = [min(dangers, key=lambda danger: danger.time_s)]
    for member in group:
        movers = set(_movers(situation, [member]))
        group += [own for own in dangers if own not in group and movers & set(own.modules)]
    return group


def _make_safe(situation: Situation, forecast: Forecast) -> Forecast:
    dangers, attended = list(concerns.safety(situation, forecast)), set()
    while pressing := [
        own for own in dangers if own[:2] not in attended and _movers(situation, [own]) and _is_new(situation, own)
    ]:
        group = _earliest_group(situation, pressing)
        attended |= (keys := {own[:2] for own in group})
        if decide(situation, "safety", group, _movers(situation, group)):
            forecast = _forecast(situation)
            # Probabilities within the cluster are screened only now and then, so the others' still stand.
            standing = [own for own in dangers if own.reason == "collision_probability" and own[:2] not in attended]
            dangers = [*concerns.safety(situation, forecast), *standing]
        if "maneuver" in situation.reply.unanswered:
            break
        for danger in (own for own in dangers if own[:2] in keys):
            _bear(situation, danger)
    return forecast


def _attend(situation: Situation, priority: Priority, forecast: Forecast) -> Forecast:
    find = concerns.orders if priority == "orders" else concerns.keeping
    if not (found := [own for own in find(situation, forecast) if _is_new(situation, own)]):
        return forecast
    if decide(situation, priority, found, _movers(situation, found)):
        forecast = _forecast(situation)
    if far := {own[:2] for own in found if own.reason == "far_pair"}:
        for concern in (own for own in find(situation, forecast) if own[:2] in far):
            _bear(situation, concern)
    return forecast


def keep(situation: Situation) -> None:
    memory, now_s = situation.memory, situation.now_s
    for own in memory.modules.values():
        if own.move is not None and own.move.planned and own.move.end_s <= now_s:
            own.move = None
    memory.borne = [own for own in memory.borne if now_s < own.until_s + _FORGOTTEN_ORBITS * situation.orbit.period_s]
    conjunctions.place(situation)
    if situation.movable():
        forecast = _make_safe(situation, _forecast(situation))
        _attend(situation, "keeping", _attend(situation, "orders", forecast))
