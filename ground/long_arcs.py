"""An estimate with more measurements than one request holds, sent in parts that pass the filter state on."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from messages.codec import Body
from messages.errors import Refusal, validate
from messages.limits import MAX_VALUES
from messages.navigation.estimate import EstimateRequest
from messages.navigation.measurements import Columns
from messages.orbits import listed

_PART_VALUES = MAX_VALUES // 2
_LONG_SHARE = 0.9  # of the limit, since the count of values here is only approximate
_LEAST_TIME_LIMIT_S = 1e-3  # a request's must be positive, even when the whole limit is spent
_SUMMED_FIELDS = ("elapsed_s", "repeated", "late", "crossing")
_TOO_EARLY = "it had no orbit at the first of times_s; ask for later ones"


def _value_count(value: Any) -> int:
    """About how many values the service would count. A column's first entry is taken as typical of all."""
    if isinstance(value, dict):
        return 1 + sum(map(_value_count, value.values()))
    if isinstance(value, list) and value:
        return (
            sum(map(_value_count, value)) if isinstance(value[0], dict) else len(value) * (1 + _value_count(value[0]))
        )
    return 0


def is_long(body: Body) -> bool:
    return _value_count(body.get("measurements")) > _LONG_SHARE * MAX_VALUES


def _columns_of_part(columns: Columns, edges_s: list[float], part: int) -> Body:
    rows = [row for row, time_s in enumerate(columns.times_s) if bisect_right(edges_s, time_s) == part]
    given = {name: value for name, value in columns if value is not None}
    selected = {name: [column[row] for row in rows] for name, column in columns.columns().items()}
    return given | selected


def _add_residuals(total: Body, entry: Body) -> None:
    used = total["used"] + entry["used"]
    for name in ("rms", "normalised_rms"):
        sum_of_squares = total["used"] * total[name] ** 2 + entry["used"] * entry[name] ** 2
        total[name] = math.sqrt(sum_of_squares / max(used, 1))
    for name in ("used", "outliers", "times_s", "normalised"):
        total[name] = total[name] + entry[name]
    if entry["used"]:
        total["last_used_s"] = entry["last_used_s"]


def _merged_residuals(replies: list[Body]) -> list[Body]:
    """One entry for each module and kind of measurement."""
    merged: dict[tuple[str, str], Body] = {}
    for reply in replies:
        for entry in reply["residuals"]:
            key = (entry["module"], entry["kind"])
            if key in merged:
                _add_residuals(merged[key], entry)
            else:
                merged[key] = entry
    return list(merged.values())


def _joined(replies: list[Body], times_by_part: list[list[float]], times_s: list[float]) -> Body:
    """The parts' replies as one, with the last one's filter."""
    joined = dict(replies[-1])
    for name in _SUMMED_FIELDS:
        joined[name] = sum(reply[name] for reply in replies)
    for name in ("outliers", "upsets"):
        joined[name] = [entry for reply in replies for entry in reply[name]]
    joined["residuals"] = _merged_residuals(replies)
    if joined["stop_reason"] != "converged" or not times_s:
        return joined
    for index, module in enumerate(joined["modules"]):
        for name in ("states", "relative"):
            by_time: dict[float, Body] = {}
            for reply, part_times_s in zip(replies, times_by_part, strict=True):
                by_time.update(zip(part_times_s, reply["modules"][index][name], strict=False))
            is_complete = len(by_time) == len(set(times_s))
            if by_time and not is_complete:
                joined["feasible"] = False
                module.setdefault("problem", _TOO_EARLY)
                joined["warnings"].append(f"{module['name']}: {_TOO_EARLY}")
            module[name] = [by_time[time_s] for time_s in times_s] if is_complete else []
    return joined | {"times_s": times_s}


def estimate_in_parts(body: Body, ask: Callable[[Body], Body]) -> Body:
    """Estimate a long arc in parts with equal numbers of measurements. They share the request's time limit."""
    request = validate(EstimateRequest, body)
    deadline_s = time.monotonic() + request.time_limit_s
    if request.smooth:
        raise Refusal("too_large", "smooth: the measurements do not fit in one request; smooth a shorter arc")
    batches = [(batch, getattr(batch, batch.kind)) for batch in request.measurements]
    measured_s = sorted(time_s for _, columns in batches for time_s in columns.times_s)
    count = math.ceil(_value_count(body["measurements"]) / _PART_VALUES)
    edges_s = [measured_s[len(measured_s) * part // count] for part in range(1, count)]
    times_s = listed(request.times_s) if request.times_s else []
    times_by_part: list[list[float]] = [[] for _ in range(count)]
    for time_s in times_s:
        times_by_part[bisect_right(edges_s, time_s)].append(time_s)

    replies: list[Body] = []
    for part in range(count):
        measurements = [
            {"module": batch.module, "other": batch.other, batch.kind: _columns_of_part(columns, edges_s, part)}
            for batch, columns in batches
        ]
        fields: Body = {
            "measurements": measurements,
            "times_s": times_by_part[part] or None,
            "time_limit_s": max(deadline_s - time.monotonic(), _LEAST_TIME_LIMIT_S),
            "residual_samples": math.ceil(request.residual_samples / count),
        }
        if replies:
            fields["filter"] = replies[-1].get("filter")
        replies.append(ask(body | fields))
        if replies[-1]["stop_reason"] != "converged":
            break
    return _joined(replies, times_by_part, times_s)
