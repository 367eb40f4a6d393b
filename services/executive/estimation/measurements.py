"""The measurements that the state holds until they can be filtered."""

from collections.abc import Iterable

from messages.navigation.measurements import Batch, Columns
from services.executive.state.records import Measurements

_MAX_WAITING_VALUES = 200_000  # while navigation is down; the oldest measurements are dropped first
_VALUES_PER_ROW = 10  # roughly


def _merge_key(batch: Batch, kind: str) -> tuple[object, ...]:
    """A key that is equal for batches that can be merged: all of a batch but the contents of its columns."""
    data: Columns = getattr(batch, kind)
    columns = data.columns()
    key: list[object] = [batch.module, batch.other, kind]
    for name, value in data.__dict__.items():
        if name in columns:
            key.append(...)
        else:
            key.append(tuple(value) if type(value) is list else value)
    return tuple(key)


def rebased(stored: Measurements, base_s: float) -> list[Batch]:
    """The batches, with their times counted from `base_s`."""
    if stored.base_s == base_s:
        return list(stored.batches)
    batches = []
    for batch in stored.batches:
        times_s = [time_s + (stored.base_s - base_s) for time_s in batch.times_s]
        columns = getattr(batch, batch.kind).model_copy(update={"times_s": times_s})
        batches.append(batch.model_copy(update={batch.kind: columns}))
    return batches


def merged(stored: Measurements, batches: Iterable[Batch], base_s: float) -> Measurements:
    """Add batches whose times count from `base_s`.

    Batches that differ only in their columns become one, which is quicker to validate.
    """
    result = rebased(stored, base_s)
    indices = {_merge_key(batch, batch.kind): index for index, batch in enumerate(result)}
    for batch in batches:
        kind = batch.kind
        index = indices.setdefault(_merge_key(batch, kind), len(result))
        if index == len(result):
            result.append(batch)
            continue
        old = getattr(result[index], kind)
        new = getattr(batch, kind)
        columns = {name: getattr(old, name) + values for name, values in new.columns().items()}
        result[index] = result[index].model_copy(update={kind: old.model_copy(update=columns)})
    return Measurements.model_construct(base_s=base_s, batches=result)


def newest(stored: Measurements) -> Measurements:
    """As many of the newest measurements as the state may hold."""
    max_rows = _MAX_WAITING_VALUES // (_VALUES_PER_ROW * max(len(stored.batches), 1))
    batches = [batch.with_rows(range(len(batch.times_s))[-max_rows:]) for batch in stored.batches]
    return Measurements.model_construct(base_s=stored.base_s, batches=batches)


def latest_times_s(stored: Measurements) -> dict[str, float]:
    """For each module, the time of the newest measurement by it or of it."""
    latest_s: dict[str, float] = {}
    for batch in stored.batches:
        times_s = batch.times_s
        if not times_s:
            continue
        time_s = stored.base_s + max(times_s)
        for name in filter(None, (batch.module, batch.other)):
            latest_s[name] = max(time_s, latest_s.get(name, time_s))
    return latest_s
