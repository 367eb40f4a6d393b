"""A filter state, and the measurements and burns since an earlier one, as the stored filter format lays them out."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.propagation.spacecraft import BURN_COLUMNS, START
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.limits import MAX_FILTER_STATES, MAX_SPAN_S
from messages.navigation.estimate import FILTER_FORMAT, JointFilter, Snapshot
from services.navigation.filter.covariance import MOST_SMALL_STATES, Conventional, SquareRoot, triangular
from services.navigation.filter.layout import (
    DRAG,
    FIX_COLUMNS,
    FIX_TIME_S,
    HEALTH_COLUMNS,
    LAST_MEASURED_S,
    LAST_USED_S,
    MODULE_STATES,
    PARAMETER_COLUMNS,
)
from services.navigation.filter.state import FilterState
from services.navigation.filter.storage.packing import compact_text, decode_arrays, is_compact, plain_text
from services.navigation.filter.storage.rounding import rounded_triangle, row_steps
from services.navigation.measurements.table import COLUMNS, TIME, rounded_times

# A stored burn is its module's key, and then the burn's row.
BURN_KEY = 0
BURN_ROW = slice(1, None)
STORED_BURN_COLUMNS = 1 + BURN_COLUMNS


class StoredArrays(NamedTuple):
    """What a snapshot's `data` holds, in its order."""

    time_s: Floats
    mean: Floats
    scales: Floats  # the factor's lower triangle, or if that is rounded, the step of each of its rows
    health: Floats
    parameters: Floats
    first_fixes: Floats
    rounded: Ints | None = None  # the lower triangle in those steps

    def encode(self) -> str:
        counts = len(self.parameters), len(self.first_fixes)
        doubles = [self.time_s, self.mean, self.scales, self.health, self.parameters, self.first_fixes]
        return plain_text(counts, doubles) if self.rounded is None else compact_text(counts, doubles, self.rounded)

    def factor(self) -> Floats:
        size = len(self.mean)
        factor = np.zeros((size, size))
        if self.rounded is None:
            factor[_lower_triangle(size)] = self.scales
            return factor
        factor[_lower_triangle(size)] = self.rounded
        return factor * self.scales[:, None]


@lru_cache(maxsize=8)
def _lower_triangle(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def _shift_times(times_s: Floats, shift_s: float) -> None:
    times_s[:] = rounded_times(times_s + shift_s)


def _square_factor(state: FilterState) -> Floats:
    """A square, lower triangular factor of the state's covariance."""
    if isinstance(state.covariance, Conventional):
        return np.ascontiguousarray(state.factor)
    lower = np.zeros((state.size, state.size))
    if state.size:
        lower[:, : min(state.factor.shape)] = triangular(state.factor)
    return lower


def pack_state(state: FilterState, epoch: str, drag_scale: float) -> Snapshot:
    state = state.restricted_to(list(state.modules))
    lower = _square_factor(state)
    if state.size <= MOST_SMALL_STATES:
        scales = lower[_lower_triangle(state.size)]
        rounded = None
    else:
        scales = row_steps(lower)
        rounded = rounded_triangle(lower, scales)
    time_s = np.array([state.time_s])
    arrays = StoredArrays(time_s, state.mean, scales, state.health, state.parameters, state.first_fixes, rounded)
    return Snapshot(
        epoch=epoch,
        until_s=state.last_update_s if state.last_update_s > -math.inf else None,
        modules=list(state.modules),
        data=arrays.encode(),
        drag_scale=drag_scale,
    )


def until_s(snapshot: Snapshot, epoch: Epoch) -> float:
    """The time of its last measurement, counted from `epoch`; −∞ if it has none."""
    if snapshot.until_s is None:
        return -math.inf
    return float(rounded_times(np.array(snapshot.until_s + (Epoch.parse(snapshot.epoch) - epoch))))


def stored_arrays(snapshot: Snapshot, health_columns: int = HEALTH_COLUMNS) -> StoredArrays:
    is_rounded = is_compact(snapshot.data)
    module_count = len(snapshot.modules)

    def shapes(parameter_count: int, fix_count: int) -> list[tuple[int, ...]]:
        size = MODULE_STATES * module_count + parameter_count
        if size > 2 * MAX_FILTER_STATES:
            raise ValueError
        triangle = size * (size + 1) // 2
        tables = [(module_count, health_columns), (parameter_count, PARAMETER_COLUMNS), (fix_count, FIX_COLUMNS)]
        if is_rounded:
            return [(1,), (size,), (size,), *tables, (triangle,)]
        return [(1,), (size,), (triangle,), *tables]

    doubles, rounded = decode_arrays(snapshot.data, shapes, "filter.data", ends_in_integers=is_rounded)
    return StoredArrays._make([*doubles, rounded])


def unpack_state(snapshot: Snapshot, epoch: Epoch, drag_scale: float) -> FilterState:
    """Unpack a snapshot, with its times counted from `epoch` and its drag relative to this density scale."""
    arrays = stored_arrays(snapshot)
    shift_s = Epoch.parse(snapshot.epoch) - epoch
    _shift_times(arrays.time_s, shift_s)
    _shift_times(arrays.health[:, LAST_MEASURED_S], shift_s)
    _shift_times(arrays.parameters[:, LAST_USED_S], shift_s)
    _shift_times(arrays.first_fixes[:, FIX_TIME_S], shift_s)
    time_s = arrays.time_s.item()
    if abs(time_s) > MAX_SPAN_S:
        raise FieldError("filter.epoch", f"the filter is more than {MAX_SPAN_S // DAY} days from the request's epoch")
    mean = arrays.mean
    factor = arrays.factor()
    if drag_scale != snapshot.drag_scale and drag_scale * snapshot.drag_scale > 0:
        drags = slice(DRAG, MODULE_STATES * len(snapshot.modules), MODULE_STATES)
        ratio = snapshot.drag_scale / drag_scale
        mean[drags] = ratio * (1 + mean[drags]) - 1
        factor[drags] *= ratio
    return FilterState(
        time_s=time_s,
        last_update_s=until_s(snapshot, epoch),
        modules=tuple(snapshot.modules),
        mean=mean,
        covariance=SquareRoot(factor),
        parameters=arrays.parameters,
        health=arrays.health,
        first_fixes=arrays.first_fixes,
    )


def joint_filter(latest: Snapshot, earlier: list[Snapshot], rows: Floats, burns: Floats) -> JointFilter:
    recent = compact_text((len(rows), len(burns)), [rows, burns])
    return JointFilter(**dict(latest), earlier=earlier, version=FILTER_FORMAT, recent=recent)


def recent_arrays(stored: JointFilter, burn_columns: int = STORED_BURN_COLUMNS) -> tuple[Floats, Floats]:
    """Decode the stored measurements and burns."""

    def shapes(row_count: int, burn_count: int) -> list[tuple[int, ...]]:
        return [(row_count, COLUMNS), (burn_count, burn_columns)]

    (rows, burns), _ = decode_arrays(stored.recent, shapes, "filter.recent")
    return rows, burns


def unpack_recent(stored: JointFilter | None, epoch: Epoch) -> tuple[Floats, Floats]:
    """The measurements and the burns, with their times counted from `epoch`."""
    if stored is None:
        return np.empty((0, COLUMNS)), np.empty((0, STORED_BURN_COLUMNS))
    rows, burns = recent_arrays(stored)
    shift_s = Epoch.parse(stored.epoch) - epoch
    _shift_times(rows[:, TIME], shift_s)
    _shift_times(burns[:, BURN_ROW][:, START], shift_s)
    return rows, burns
