"""Keeps the state's modules in step with the mission's: which join, which leave, and what has been edited."""

from messages.executive.mission import GroundCommand
from messages.executive.step import burns_called
from services.executive.context import StepContext
from services.executive.state import transitions
from services.executive.state.records import DeclaredProperties, ModuleRecord, declared_by


def _remove_module(context: StepContext, name: str) -> None:
    burns = context.ledger(name).commands(context.now_s)
    to_cancel = f"; cancel its {burns_called(burns)} on board" if burns else ""
    context.note("warning", f"it has left the cluster, and is no longer watched{to_cancel}", [name])
    transitions.leave(context.state, name)


def _apply_edits(record: ModuleRecord, declared: DeclaredProperties) -> None:
    """A newly declared mass or area replaces what had been estimated."""
    if declared.mass_kg != record.declared.mass_kg:
        record.mass_kg = declared.mass_kg
    if declared.drag_area_m2 != record.declared.drag_area_m2:
        record.tracking.drag_ratio = 1.0
    record.declared = declared


def follow_mission(context: StepContext) -> None:
    state = context.state
    restart = context.request.stage is not None and context.request.stage.restart
    old_names = set(state.modules)
    for name in sorted(old_names - context.members.keys()):
        _remove_module(context, name)
    if restart or old_names != context.members.keys():
        state.needs_survey = True
    new_slots = {}
    for name, member in context.members.items():
        declared = declared_by(member)
        if name not in old_names:
            transitions.join(state, name, declared.slot)
        elif declared == state.modules[name].declared and not restart:
            continue
        record = state.modules[name]
        slot_removed = declared.slot is None and record.declared.slot is not None
        if restart or slot_removed:
            transitions.assign(record, declared.slot)
            state.needs_survey = True
        elif name in old_names and member.slot is not None and declared.slot != record.declared.slot:
            new_slots[name] = member.slot
        _apply_edits(record, declared)
    if new_slots:
        state.orders.append(GroundCommand(command="reconfigure", slots=new_slots))
    if restart:
        state.pattern = None
