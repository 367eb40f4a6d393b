"""A belief, and the measurements and burns since an earlier one, as the stored filter format lays them out."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import DAY
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.limits import MAX_FILTER_STATES, MAX_SPAN_S
from messages.navigation.estimate import FILTER_FORMAT, JointFilter, Snapshot
from services.navigation.filter.belief import DRAG, MEASURED_S, USED_S, WATCHED, WIDTH, Belief, triangular
from services.navigation.filter.storage.packing import arrays_of, compact_text, is_compact, plain_text
from services.navigation.filter.storage.rounding import rounded_triangle, row_steps
from services.navigation.measurements.table import COLUMNS, TIME, rounded

BURN_COLUMNS = 7  # a module's key, then a burn's row
_MOST_EXACT_STATES = 100  # the factor of a larger filter is rounded


@lru_cache(maxsize=8)
def _lower(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def packed(belief: Belief, epoch: str, drag_scale: float) -> Snapshot:
    belief = belief.restricted(list(belief.modules))
    square = np.zeros((belief.size, belief.size))
    if belief.size:
        square[:, : min(belief.factor.shape)] = triangular(belief.factor)
    counts, first = (len(belief.parameters), len(belief.seeds)), [np.array([belief.time_s]), belief.mean]
    last = [belief.watch, belief.parameters, belief.seeds]
    if belief.size <= _MOST_EXACT_STATES:
        data = plain_text(counts, [*first, square[_lower(belief.size)], *last])
    else:
        data = compact_text(counts, [*first, steps := row_steps(square), *last], rounded_triangle(square, steps))
    closed_s = belief.closed_s if belief.closed_s > -math.inf else None
    return Snapshot(epoch=epoch, until_s=closed_s, modules=list(belief.modules), data=data, drag_scale=drag_scale)


def until_s(snapshot: Snapshot, epoch: Epoch) -> float:
    if snapshot.until_s is None:
        return -math.inf
    return float(rounded(np.array(snapshot.until_s + (Epoch.parse(snapshot.epoch) - epoch))))


def stored_arrays(snapshot: Snapshot, watched: int = WATCHED) -> list[Floats]:
    """The time, the mean, the factor or its rows' steps, the watch, parameters, seeds and any rounded factor."""
    compact, count = is_compact(snapshot.data), len(snapshot.modules)

    def shapes(parameters: int, seeds: int) -> list[tuple[int, ...]]:
        if (size := WIDTH * count + parameters) > 2 * MAX_FILTER_STATES:
            raise ValueError
        triangle, tables = (size * (size + 1) // 2,), [(count, watched), (parameters, 5), (seeds, 6)]
        return [(1, 1), (size,), (size, 1), *tables, triangle] if compact else [(1, 1), (size,), triangle, *tables]

    return arrays_of(snapshot.data, shapes, "filter.data", last_is_whole=compact)


def _arrays(snapshot: Snapshot) -> list[Floats]:
    """The time, the mean, the factor, the watch, the parameters and the seeds."""
    arrays, compact = stored_arrays(snapshot), is_compact(snapshot.data)
    factor = np.zeros((size := len(arrays[1]), size))
    factor[_lower(size)] = arrays.pop() if compact else arrays[2]
    arrays[2] = factor * arrays[2] if compact else factor
    return arrays


def unpacked(snapshot: Snapshot, epoch: Epoch, drag_scale: float) -> Belief:
    """With its times counted from `epoch`, and its drag against a model with this scale."""
    time_s, mean, factor, watch, parameters, seeds = _arrays(snapshot)
    for table, column in ((time_s, 0), (watch, MEASURED_S), (parameters, USED_S), (seeds, 1)):
        table[:, column] = rounded(table[:, column] + (Epoch.parse(snapshot.epoch) - epoch))
    if abs(time_s.item()) > MAX_SPAN_S:
        raise FieldError("filter.epoch", f"the filter is more than {MAX_SPAN_S // DAY} days from the request's epoch")
    if drag_scale != snapshot.drag_scale and drag_scale * snapshot.drag_scale > 0:
        drags, ratio = slice(DRAG, WIDTH * len(snapshot.modules), WIDTH), snapshot.drag_scale / drag_scale
        mean[drags], factor[drags] = ratio * (1 + mean[drags]) - 1, ratio * factor[drags]
    return Belief(
        time_s.item(), until_s(snapshot, epoch), tuple(snapshot.modules), mean, factor, parameters, watch, seeds
    )


def joint_filter(latest: Snapshot, earlier: list[Snapshot], rows: Floats, burns: Floats) -> JointFilter:
    recent = compact_text((len(rows), len(burns)), [rows, burns])
    return JointFilter(**dict(latest), earlier=earlier, version=FILTER_FORMAT, recent=recent)


def recent_arrays(stored: JointFilter, burn_columns: int = BURN_COLUMNS) -> list[Floats]:
    """The measurements and the burns."""
    return arrays_of(stored.recent, lambda rows, burns: [(rows, COLUMNS), (burns, burn_columns)], "filter.recent")


def unpacked_recent(stored: JointFilter | None, epoch: Epoch) -> tuple[Floats, Floats]:
    if stored is None:
        return np.empty((0, COLUMNS)), np.empty((0, BURN_COLUMNS))
    rows, burns = recent_arrays(stored)
    for table, column in ((rows, TIME), (burns, 1)):
        table[:, column] = rounded(table[:, column] + (Epoch.parse(stored.epoch) - epoch))
    return rows, burns
