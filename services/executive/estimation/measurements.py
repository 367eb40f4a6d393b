"""The measurements that the state holds until they can be used."""

from collections.abc import Iterable

from messages.navigation.measurements import Batch, Columns
from services.executive.state.records import Measurements

_MOST_WAITING = 200_000  # values in columns; while navigation is down, the oldest measurements go first


def _label(batch: Batch, kind: str) -> tuple[object, ...]:
    """All that it says, apart from its columns."""
    given: Columns = getattr(batch, kind)
    columns = given.columns()
    settings = [value if name not in columns else ... for name, value in given.__dict__.items()]
    return batch.module, batch.other, kind, *[tuple(one) if type(one) is list else one for one in settings]


def counted_from(held: Measurements, base_s: float) -> list[Batch]:
    if held.base_s == base_s:
        return list(held.batches)
    batches = []
    for batch in held.batches:
        times_s = [time_s + (held.base_s - base_s) for time_s in batch.times_s]
        columns = getattr(batch, batch.kind).model_copy(update={"times_s": times_s})
        batches.append(batch.model_copy(update={batch.kind: columns}))
    return batches


def joined(held: Measurements, batches: Iterable[Batch], base_s: float) -> Measurements:
    """`batches` count from `base_s`. Those that differ only in their columns become one, which is quicker to read."""
    found = counted_from(held, base_s)
    places = {_label(batch, batch.kind): index for index, batch in enumerate(found)}
    for batch in batches:
        kind = batch.kind
        index = places.setdefault(_label(batch, kind), len(found))
        if index == len(found):
            found.append(batch)
            continue
        old, new = getattr(found[index], kind), getattr(batch, kind)
        columns = {name: getattr(old, name) + more for name, more in new.columns().items()}
        found[index] = found[index].model_copy(update={kind: old.model_copy(update=columns)})
    return Measurements.model_construct(base_s=base_s, batches=found)


def newest(held: Measurements) -> Measurements:
    most = _MOST_WAITING // (10 * max(len(held.batches), 1))
    batches = [batch.with_rows(range(len(batch.times_s))[-most:]) for batch in held.batches]
    return Measurements.model_construct(base_s=held.base_s, batches=batches)


def latest_times_s(held: Measurements) -> dict[str, float]:
    """Of the measurements by each module, or of it."""
    found: dict[str, float] = {}
    for batch in held.batches:
        for name in filter(None, (batch.module, batch.other)) if batch.times_s else ():
            time_s = held.base_s + max(batch.times_s)
            found[name] = max(time_s, found.get(name, time_s))
    return found
