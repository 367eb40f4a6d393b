"""The filter's arrays as text. The layouts are the stored format.

Each text is base64 of little-endian bytes: a CRC-32 of the rest, two counts, and then doubles.
"""

import base64
import binascii
import math
import struct
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import DAY
from astro.time import Epoch
from messages.base import FieldError
from messages.estimate import Filter, Snapshot
from messages.limits import MAX_SPAN_S
from services.navigation.belief import MEASURED_S, USED_S, WATCHED, WIDTH, Belief, triangular
from services.navigation.rows import COLUMNS, TIME, rounded

_HEAD = struct.Struct("<3I")
BURN_COLUMNS = 6  # a module's key, then a burn's row


def _text(counts: tuple[int, int], parts: Sequence[Floats]) -> str:
    body = b"".join([struct.pack("<2I", *counts), *(part.astype("<f8", copy=False).tobytes() for part in parts)])
    return base64.b64encode(struct.pack("<I", zlib.crc32(body)) + body).decode("ascii")


def _arrays(text: str, shapes_of: Callable[[int, int], list[tuple[int, ...]]], field: str) -> list[Floats]:
    try:
        data = binascii.a2b_base64(text)
        checksum, *counts = _HEAD.unpack_from(data)
        values, shapes = np.frombuffer(data, "<f8", offset=_HEAD.size).astype(float), shapes_of(*counts)
        if checksum != zlib.crc32(memoryview(data)[4:]) or np.isnan(values).any():
            raise ValueError
        parts = np.split(values, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    except (ValueError, struct.error):
        raise FieldError(field, "is damaged or cut short") from None


@lru_cache(maxsize=8)
def _lower(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def packed(belief: Belief, epoch: str) -> Snapshot:
    belief = belief.restricted(list(belief.modules))
    square = np.zeros((belief.size, belief.size))
    if belief.size:
        square[:, : min(belief.factor.shape)] = triangular(belief.factor)
    parts = np.array([belief.time_s]), belief.mean, square[_lower(belief.size)], belief.watch
    return Snapshot(
        epoch=epoch,
        until_s=belief.closed_s if belief.closed_s > -math.inf else None,
        modules=list(belief.modules),
        data=_text((len(belief.parameters), len(belief.seeds)), [*parts, belief.parameters, belief.seeds]),
    )


def until_s(snapshot: Snapshot, epoch: Epoch) -> float:
    if snapshot.until_s is None:
        return -math.inf
    return float(rounded(np.array(snapshot.until_s + (Epoch.parse(snapshot.epoch) - epoch))))


def unpacked(snapshot: Snapshot, epoch: Epoch) -> Belief:
    """With its times counted from `epoch`."""

    def shapes(parameters: int, seeds: int) -> list[tuple[int, ...]]:
        size = WIDTH * len(snapshot.modules) + parameters
        return [
            (1, 1),
            (size,),
            (size * (size + 1) // 2,),
            (len(snapshot.modules), WATCHED),
            (parameters, 5),
            (seeds, 6),
        ]

    time_s, mean, lower, watch, parameters, seeds = _arrays(snapshot.data, shapes, "filter.data")
    for table, column in ((time_s, 0), (watch, MEASURED_S), (parameters, USED_S), (seeds, 1)):
        table[:, column] = rounded(table[:, column] + (Epoch.parse(snapshot.epoch) - epoch))
    if abs(time_s.item()) > MAX_SPAN_S:
        raise FieldError("filter.epoch", f"the filter is more than {MAX_SPAN_S // DAY} days from the request's epoch")
    factor = np.zeros((len(mean), len(mean)))
    factor[_lower(len(mean))] = lower
    return Belief(
        time_s.item(), until_s(snapshot, epoch), tuple(snapshot.modules), mean, factor, parameters, watch, seeds
    )


def packed_recent(rows: Floats, burns: Floats) -> str:
    return _text((len(rows), len(burns)), [rows, burns])


def unpacked_recent(stored: Filter | None, epoch: Epoch) -> tuple[Floats, Floats]:
    if stored is None:
        return np.empty((0, COLUMNS)), np.empty((0, BURN_COLUMNS))
    rows, burns = _arrays(stored.recent, lambda rows, burns: [(rows, COLUMNS), (burns, BURN_COLUMNS)], "filter.recent")
    for table, column in ((rows, TIME), (burns, 1)):
        table[:, column] = rounded(table[:, column] + (Epoch.parse(stored.epoch) - epoch))
    return rows, burns
