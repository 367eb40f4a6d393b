"""What the modules report of their engines and burns."""

from astro.constants import DAY
from messages.executive.step import BurnCommand, ModuleReport
from services.executive.situation import Situation

_MOST_MISSES = 3
_ALERT_S = 600.0
_FIRST_TRIAL_S = 1800.0  # doubling with each further miss


def _take_outcomes(situation: Situation, name: str, report: ModuleReport) -> None:
    memory, own = situation.memory, situation.memory.modules[name]
    for outcome in report.burns:
        if outcome.status == "executed":
            own.misses = 0
            continue
        own.burns, own.misses = [burn for burn in own.burns if burn.id != outcome.id], own.misses + 1
        own.flown = [burn for burn in own.flown if burn.id != outcome.id]
        own.trial_s = situation.now_s + min(_FIRST_TRIAL_S * 2.0 ** min(own.misses - _MOST_MISSES, 10), DAY)
        memory.alert_until_s = max(memory.alert_until_s, situation.now_s)
        situation.start_afresh(name)
        if own.move is not None:
            own.move.planned = False
        situation.note("warning", f"a burn was {outcome.status}: {outcome.reason}", [name])


def _take_held_burns(situation: Situation, name: str, held: list[BurnCommand]) -> None:
    memory, own = situation.memory, situation.memory.modules[name]
    commanded = {burn.id for burn in own.burns}
    own.burns = [burn for burn in held if burn.id in commanded or burn.start_s >= memory.navigated_s]
    memory.next_burn_id = max([memory.next_burn_id, *(burn.id + 1 for burn in held)])
    if commanded != {burn.id for burn in own.burns}:
        situation.start_afresh(name)
        if own.move is not None:  # an order still stands, but a correction must be called for again
            own.move = None if own.move.maneuver == "station_keep" else own.move.model_copy(update={"planned": False})


def _follow_engine(situation: Situation, name: str, report: ModuleReport) -> None:
    """It is out of use while the module says so, and for a while after it has missed several burns in a row."""
    memory, own, now_s = situation.memory, situation.memory.modules[name], situation.now_s
    if not report.can_thrust:
        own.misses = 0  # they are explained, and its word will do when it is mended
    usable = report.can_thrust and (own.misses < _MOST_MISSES or now_s >= own.trial_s)
    if usable == own.can_thrust:
        return
    own.can_thrust, memory.alert_until_s = usable, max(memory.alert_until_s, now_s + _ALERT_S * (not usable))
    for other in memory.modules:
        situation.start_afresh(other)
    if usable:
        situation.note("mode", "its engine is tried again" if own.misses else "can thrust again", [name])
    else:
        own.move = None
        situation.schedule(name, [], now_s)
        situation.note("mode", "cannot thrust; it is now an obstacle", [name])


def take_reports(situation: Situation) -> None:
    ordered = {name for order in situation.request.ground_commands for name in (*order.slots, *order.modules)}
    for name in ordered:
        situation.memory.modules[name].trial_s = 0.0
    for name, report in situation.reports.items():
        own = situation.memory.modules[name]
        own.mass_kg, own.spent_mps = report.mass_kg, report.spent_mps
        _take_outcomes(situation, name, report)
        if report.held_burns is not None:
            _take_held_burns(situation, name, report.held_burns)
        _follow_engine(situation, name, report)
