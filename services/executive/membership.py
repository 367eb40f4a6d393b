"""Keeps the state's modules in step with the mission's: who joins, who leaves, and what has been edited."""

from messages.executive.mission import GroundCommand
from messages.executive.step import burns_called
from services.executive.situation import Situation
from services.executive.state import transitions
from services.executive.state.records import declared_by


def _leave(situation: Situation, name: str) -> None:
    burns = situation.ledger(name).commands(situation.now_s)
    to_cancel = f"; cancel its {burns_called(burns)} on board" if burns else ""
    situation.note("warning", f"it has left the cluster, and is no longer watched{to_cancel}", [name])
    transitions.leave(situation.state, name)


def follow_mission(situation: Situation) -> None:
    state, stage = situation.state, situation.request.stage
    restart = stage is not None and stage.restart
    names = set(state.modules)
    for name in sorted(names - situation.members.keys()):
        _leave(situation, name)
    moved, resurvey = {}, restart or names != situation.members.keys()
    for name, member in situation.members.items():
        declared = declared_by(member)
        if name not in names:
            transitions.join(state, name, declared.slot)
        elif declared == state.modules[name].declared and not restart:
            continue
        record = state.modules[name]
        if restart or (declared.slot is None and record.declared.slot is not None):
            transitions.assign(record, declared.slot)
            resurvey = True
        elif name in names and member.slot is not None and declared.slot != record.declared.slot:
            moved[name] = member.slot
        if declared.mass_kg != record.declared.mass_kg:
            record.mass_kg = declared.mass_kg
        if declared.drag_area_m2 != record.declared.drag_area_m2:
            record.tracking.drag_ratio = 1.0
        record.declared = declared
    if moved:
        state.orders.append(GroundCommand(command="reconfigure", slots=moved))
    if restart:
        state.pattern = None
    state.needs_survey |= resurvey
