"""What the modules report of their burns."""

from services.executive.situation import Situation

_MOST_MISSES = 3
_ALERT_S = 600.0


def take_reports(situation: Situation) -> None:
    memory = situation.memory
    for name, report in situation.reports.items():
        own = memory.modules[name]
        own.mass_kg, own.spent_mps = report.mass_kg, report.spent_mps
        for outcome in report.burns:
            if outcome.status == "executed":
                own.misses = 0
                continue
            own.burns, own.misses = [burn for burn in own.burns if burn.id != outcome.id], own.misses + 1
            own.retry_s, memory.alert_until_s = 0.0, max(memory.alert_until_s, situation.now_s)
            if own.move is not None:
                own.move.planned = False
            situation.note("warning", f"a burn was {outcome.status}: {outcome.reason}", [name])
        if own.can_thrust and not (report.can_thrust and own.misses < _MOST_MISSES):
            own.can_thrust, own.move = False, None
            situation.schedule(name, [], situation.now_s)
            memory.alert_until_s = situation.now_s + _ALERT_S
            situation.note("mode", "cannot thrust; it is now an obstacle", [name])
