"""Applies what the modules report of their engines and burns, and the approval or lapse of a proposal."""

from messages.executive.step import ModuleReport
from services.executive.context import StepContext
from services.executive.state import backoff, transitions
from services.executive.state.burn_ledger import scaled
from services.executive.state.records import LedgerEntry

_ALERT_S = 600.0  # how long navigation runs at every step after an engine fails


def settle_proposal(context: StepContext) -> None:
    stage = context.request.stage
    approved = stage is not None and stage.approved
    for name in context.state.before_proposal:
        context.ledger(name).settle_proposal(approved=approved)
    transitions.settle_proposal(context.state, approved=approved)


def _reconcile_held_burns(context: StepContext, report: ModuleReport) -> None:
    if report.held_burns is None:
        return
    state = context.state
    held = [scaled(burn, 1.0) for burn in report.held_burns]  # copies, to shift to the state's clock
    for burn in held:
        burn.start_s += context.shift_s
    differ = context.ledger(report.module).reconcile(held, min(state.navigated_s, state.filtered_s))
    if not differ:
        return
    backoff.reset_module(state, report.module)
    record = state.modules[report.module]
    if record.move is not None and record.move.maneuver == "station_keep":
        transitions.set_move(record, None)  # a correction must be triggered again, but an order still stands
    transitions.invalidate_plan(record)


def _handle_missed_burn(context: StepContext, name: str, entry: LedgerEntry) -> None:
    """Have the module's move replanned.

    On board the miss also counts against the engine; on the ground a person decides whether to trust it.
    """
    state = context.state
    on_board = not context.mission.on_ground
    if on_board:
        backoff.fail(state, backoff.engine_subject(name), context.now_s, backoff.ENGINE_SCHEDULE)
    backoff.reset_module(state, name)
    transitions.invalidate_plan(state.modules[name])
    context.stay_alert_until(context.now_s)
    if on_board and entry.outcome in (None, "executed"):
        context.note("warning", f"a burn was missed: the orbit shows {entry.share or 0:z.0%} of it", [name])


def apply_burn_outcomes(context: StepContext) -> None:
    """Act once on each burn's outcome.

    A missed burn leaves its move without a plan, and counts against its engine until a burn fires.
    """
    for name in context.state.modules:
        for entry in context.ledger(name).entries:
            if entry.heeded or not (entry.missed or entry.outcome == "executed"):
                continue
            entry.heeded = True
            if entry.missed:
                _handle_missed_burn(context, name, entry)
            else:
                backoff.clear(context.state, backoff.engine_subject(name))


def _update_engine_status(context: StepContext, name: str) -> None:
    """Update whether the module's engine is usable.

    It is not while the module says so, nor for a while after it has missed several burns in a row.
    """
    state = context.state
    now_s = context.now_s
    record = state.modules[name]
    engine = record.engine
    subject = backoff.engine_subject(name)
    if not engine.reported_working:
        backoff.clear(state, subject)  # the failure explains its missed burns
    usable = engine.reported_working and now_s >= backoff.until_s(state, subject)
    if usable == engine.usable:
        return
    engine.usable = usable
    context.stay_alert_until(now_s if usable else now_s + _ALERT_S)
    for other in state.modules:
        backoff.reset_module(state, other)
    if usable:
        tried_again = backoff.failures(state, subject) > 0
        context.note("mode", "its engine is tried again" if tried_again else "can thrust again", [name])
        return
    transitions.set_move(record, None)
    context.ledger(name).record_engine_failure(now_s, time_unknown=not engine.reported_working)
    context.command(name).burns = []
    context.note("mode", "cannot thrust; it is now an obstacle", [name])


def _apply_report(context: StepContext, report: ModuleReport) -> None:
    name = report.module
    ledger = context.ledger(name)
    on_board = not context.mission.on_ground
    for outcome in report.burns:
        ledger.record_outcome(outcome)
        if outcome.status != "executed" and on_board:
            context.note("warning", f"a burn was {outcome.status}: {outcome.reason or 'so it was reported'}", [name])
    if on_board:
        ledger.acknowledge()
    _reconcile_held_burns(context, report)
    if on_board or "can_thrust" in report.model_fields_set:
        context.state.modules[name].engine.reported_working = report.can_thrust


def update_fuel(context: StepContext) -> None:
    for name, member in context.members.items():
        context.ledger(name).update_fuel(context.now_s, member.propulsion.isp_s)


def apply_reports(context: StepContext) -> None:
    state = context.state
    for order in context.request.ground_commands:
        for name in (*order.slots, *order.modules):
            backoff.end_pause(state, backoff.engine_subject(name))
    for report in context.reports.values():
        _apply_report(context, report)
    apply_burn_outcomes(context)
    for name in context.reports:
        _update_engine_status(context, name)
    update_fuel(context)
    # A mass or a Δv that a module reports replaces the ledger's.
    for name, report in context.reports.items():
        record = state.modules[name]
        record.mass_kg = report.mass_kg or record.mass_kg
        if "spent_mps" in report.model_fields_set:
            record.spent_mps = report.spent_mps
