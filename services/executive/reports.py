"""What the modules report of their engines and burns, and what has become of a proposal."""

from messages.executive.step import ModuleReport
from services.executive.situation import Situation
from services.executive.state import backoff, transitions
from services.executive.state.burn_ledger import scaled

_ALERT_S = 600.0


def settle_proposal(situation: Situation) -> None:
    stage = situation.request.stage
    approved = stage is not None and stage.approved
    for name in situation.state.before_proposal:
        situation.ledger(name).settle_proposal(approved=approved)
    transitions.settle_proposal(situation.state, approved=approved)


def _take_held_burns(situation: Situation, report: ModuleReport) -> None:
    if report.held_burns is None:
        return
    state, record = situation.state, situation.state.modules[report.module]
    held = [scaled(burn, 1.0) for burn in report.held_burns]
    for burn in held:
        burn.start_s += situation.shift_s
    if situation.ledger(report.module).take_held(held, min(state.navigated_s, state.filtered_s)):
        backoff.start_afresh(state, report.module)
        if record.move is not None and record.move.maneuver == "station_keep":
            transitions.set_move(record, None)  # a correction must be called for again, but an order still stands
        transitions.unplan(record)


def heed_burns(situation: Situation) -> None:
    """A missed burn leaves its move without a plan, and counts against its engine until one fires."""
    state = situation.state
    for name, record in state.modules.items():
        for entry in situation.ledger(name).entries:
            if entry.heeded or not (entry.missed or entry.outcome == "executed"):
                continue
            entry.heeded = True
            if not entry.missed:
                backoff.clear(state, backoff.engine_of(name))
                continue
            if not situation.mission.on_ground:  # where a person decides whether the engine is still to be trusted
                backoff.fail(state, backoff.engine_of(name), situation.now_s, backoff.ENGINE_SCHEDULE)
            backoff.start_afresh(state, name)
            transitions.unplan(record)
            state.alert_until_s = max(state.alert_until_s, situation.now_s)
            if entry.outcome in (None, "executed") and not situation.mission.on_ground:  # where the ledger tells
                situation.note("warning", f"a burn was missed: the orbit shows {entry.share or 0:z.0%} of it", [name])


def _follow_engine(situation: Situation, name: str) -> None:
    """It is out of use while the module says so, and for a while after it has missed several burns in a row."""
    state, record, now_s = situation.state, situation.state.modules[name], situation.now_s
    engine, subject = record.engine, backoff.engine_of(name)
    if not engine.reported_working:
        backoff.clear(state, subject)  # its misses are explained
    usable = engine.reported_working and now_s >= backoff.until_s(state, subject)
    if usable == engine.usable:
        return
    engine.usable = usable
    state.alert_until_s = max(state.alert_until_s, now_s if usable else now_s + _ALERT_S)
    for other in state.modules:
        backoff.start_afresh(state, other)
    if usable:
        tried_again = backoff.failures(state, subject) > 0
        situation.note("mode", "its engine is tried again" if tried_again else "can thrust again", [name])
        return
    transitions.set_move(record, None)
    situation.ledger(name).lose_engine(now_s, unknown_since=not engine.reported_working)
    situation.command(name).burns = []
    situation.note("mode", "cannot thrust; it is now an obstacle", [name])


def _take_report(situation: Situation, report: ModuleReport) -> None:
    name, given = report.module, report.model_fields_set
    ledger, on_board = situation.ledger(name), not situation.mission.on_ground
    for outcome in report.burns:
        ledger.take_outcome(outcome)
        if outcome.status != "executed" and on_board:
            situation.note("warning", f"a burn was {outcome.status}: {outcome.reason or 'so it was reported'}", [name])
    if on_board:
        ledger.acknowledge()
    _take_held_burns(situation, report)
    if on_board or "can_thrust" in given:
        situation.state.modules[name].engine.reported_working = report.can_thrust


def account_for_burns(situation: Situation) -> None:
    """A mass or a Δv that a module reports then replaces what this finds."""
    for name, member in situation.members.items():
        situation.ledger(name).account(situation.now_s, member.propulsion.isp_s)


def take_reports(situation: Situation) -> None:
    state = situation.state
    for order in situation.request.ground_commands:
        for name in (*order.slots, *order.modules):
            backoff.end_pause(state, backoff.engine_of(name))
    for report in situation.reports.values():
        _take_report(situation, report)
    heed_burns(situation)
    for name in situation.reports:
        _follow_engine(situation, name)
    account_for_burns(situation)
    for name, report in situation.reports.items():
        record = state.modules[name]
        record.mass_kg = report.mass_kg or record.mass_kg
        if "spent_mps" in report.model_fields_set:
            record.spent_mps = report.spent_mps
