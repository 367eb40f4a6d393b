"""Every change of a module's mode or slot. Nothing else assigns either."""

from collections.abc import Iterable

from services.executive.state.records import (
    Drift,
    Inspecting,
    Keep,
    Mode,
    Move,
    Phase,
    Record,
    Scattered,
    State,
    Targeting,
    Transfer,
    Triangulating,
)


def _at_rest(record: Record) -> Mode:
    return Drift() if record.slot is None else Keep()


def join(state: State, name: str, slot: list[float] | None) -> None:
    record = Record(slot=slot)
    record.mode = _at_rest(record)
    state.modules[name] = record
    state.burns[name] = []


def leave(state: State, name: str) -> None:
    """Nothing of it stays behind."""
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
    state.backoffs = [backoff for backoff in state.backoffs if name not in backoff.subject[1:]]
    state.waiting.batches = [batch for batch in state.waiting.batches if name not in (batch.module, batch.other)]


def assign(record: Record, slot: list[float] | None, move: Move | None = None) -> None:
    """A new slot, and the move to it. A scattered module goes there when the cluster regathers."""
    record.slot = slot
    if not isinstance(record.mode, Scattered):
        record.mode = Transfer(move=move) if slot is not None and move is not None else _at_rest(record)


def set_move(record: Record, move: Move | None) -> None:
    """Begin, change or end a move, within whatever the module is doing."""
    if isinstance(record.mode, Keep | Transfer):
        record.mode = Keep() if move is None else Transfer(move=move)
    elif isinstance(record.mode, Drift | Scattered | Targeting):
        record.mode = record.mode.model_copy(update={"move": move})


def unplan(record: Record) -> None:
    """Its burns no longer make its move."""
    if record.move is not None:
        still_wanted = record.kept_slot is not None
        set_move(record, record.move.model_copy(update={"planned": False}) if still_wanted else None)


def scatter(record: Record, hold: list[float] | None, move: Move | None) -> None:
    record.mode = Scattered(hold=hold, move=move)


def regather(record: Record, move: Move) -> None:
    record.mode = Drift() if record.slot is None else Transfer(move=move)


def target(record: Record, slot: list[float], arrival_s: float) -> None:
    record.slot = slot
    record.mode = Targeting(arrival_s=arrival_s)


def decide_later(record: Record, decide_s: float) -> None:
    assert isinstance(record.mode, Targeting)
    record.mode = record.mode.model_copy(update={"decide_s": decide_s})


def take_over(records: Iterable[Record], mode: Phase | Triangulating | Inspecting) -> None:
    """The modules give up their slots."""
    for record in records:
        record.slot = None
        record.mode = mode


def release(record: Record) -> None:
    """Its task is over. A move that is under way goes on."""
    move = record.move
    record.mode = _at_rest(record)
    set_move(record, move)


def note_proposal(state: State, name: str) -> None:
    """Before a proposal first changes a module's mode."""
    state.before_proposal.setdefault(name, state.modules[name].mode.model_copy(deep=True))


def settle_proposal(state: State, *, approved: bool) -> None:
    if not approved:
        for name, mode in state.before_proposal.items():
            state.modules[name].mode = mode
    state.before_proposal = {}
