"""Every change of a module's mode or slot. Nothing else assigns either."""

from collections.abc import Iterable

from services.executive.state.backoff import concerns
from services.executive.state.records import (
    Drift,
    Inspecting,
    Keep,
    Mode,
    ModuleRecord,
    Move,
    Phase,
    Scattered,
    State,
    Targeting,
    Transfer,
    Triangulating,
)


def _idle_mode(record: ModuleRecord) -> Mode:
    return Drift() if record.slot is None else Keep()


def join(state: State, name: str, slot: list[float] | None) -> None:
    record = ModuleRecord(slot=slot)
    record.mode = _idle_mode(record)
    state.modules[name] = record
    state.burns[name] = []


def leave(state: State, name: str) -> None:
    """Remove a module, and every reference to it."""
    tasks = (state.pointing, state.triangulations, state.inspections, state.scatter.unscattered)
    for table in (state.modules, state.burns, state.before_proposal, state.reference.witnesses, *tasks):
        table.pop(name, None)
    for record in state.modules.values():
        if isinstance(record.mode, Triangulating | Inspecting) and record.mode.target == name:
            release(record)
    state.scatter.plans = []
    state.orders = [order for order in state.orders if name not in order.named()]
    state.watched = [watched for watched in state.watched if watched.event.module != name]
    state.pair_risks = [risk for risk in state.pair_risks if name not in risk.modules]
    state.backoffs = [backoff for backoff in state.backoffs if not concerns(backoff, name)]
    state.waiting.batches = [batch for batch in state.waiting.batches if name not in (batch.module, batch.other)]


def assign(record: ModuleRecord, slot: list[float] | None, move: Move | None = None) -> None:
    """Give a module a new slot, and the move to it. A scattered module goes there when the cluster regathers."""
    record.slot = slot
    if isinstance(record.mode, Scattered):
        return
    if slot is not None and move is not None:
        record.mode = Transfer(move=move)
    else:
        record.mode = _idle_mode(record)


def set_move(record: ModuleRecord, move: Move | None) -> None:
    """Begin, change or end a move, without changing the module's task."""
    if isinstance(record.mode, Keep | Transfer):
        record.mode = Keep() if move is None else Transfer(move=move)
    elif isinstance(record.mode, Drift | Scattered | Targeting):
        record.mode = record.mode.model_copy(update={"move": move})


def invalidate_plan(record: ModuleRecord) -> None:
    """Mark the module's move as needing a new plan, or end it if the module has no slot to go to."""
    if record.move is None:
        return
    if record.kept_slot is None:
        set_move(record, None)
    else:
        set_move(record, record.move.model_copy(update={"planned": False}))


def scatter(record: ModuleRecord, hold: list[float] | None, move: Move | None) -> None:
    record.mode = Scattered(hold=hold, move=move)


def regather(record: ModuleRecord, move: Move) -> None:
    record.mode = Drift() if record.slot is None else Transfer(move=move)


def target(record: ModuleRecord, slot: list[float], arrival_s: float) -> None:
    record.slot = slot
    record.mode = Targeting(arrival_s=arrival_s)


def set_decision_time(record: ModuleRecord, decide_s: float) -> None:
    assert isinstance(record.mode, Targeting)
    record.mode = record.mode.model_copy(update={"decide_s": decide_s})


def start_task(records: Iterable[ModuleRecord], mode: Phase | Triangulating | Inspecting) -> None:
    """Put the modules in a task's mode. They give up their slots."""
    for record in records:
        record.slot = None
        record.mode = mode


def release(record: ModuleRecord) -> None:
    """End a module's task. A move that is under way continues."""
    move = record.move
    record.mode = _idle_mode(record)
    set_move(record, move)


def modules_in(state: State, mode: Mode) -> list[str]:
    return [name for name, record in state.modules.items() if record.mode == mode]


def release_all(state: State, mode: Mode) -> None:
    """End the task of every module that is in this mode."""
    for name in modules_in(state, mode):
        release(state.modules[name])


def save_mode_before_proposal(state: State, name: str) -> None:
    state.before_proposal.setdefault(name, state.modules[name].mode.model_copy(deep=True))


def settle_proposal(state: State, *, approved: bool) -> None:
    if not approved:
        for name, mode in state.before_proposal.items():
            state.modules[name].mode = mode
    state.before_proposal = {}
