"""An estimate with more measurements than one request holds, sent in parts that hand the filter on."""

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
_COUNTS = ("elapsed_s", "repeated", "late", "crossing")
_TOO_EARLY = "it had no orbit at the first of times_s; ask for later ones"


def _size(value: Any) -> int:
    """About as the service counts values, taking a column's first entry for all."""
    if isinstance(value, dict):
        return 1 + sum(map(_size, value.values()))
    if isinstance(value, list) and value:
        return sum(map(_size, value)) if isinstance(value[0], dict) else len(value) * (1 + _size(value[0]))
    return 0


def is_long(body: Body) -> bool:
    return _size(body.get("measurements")) > 0.9 * MAX_VALUES


def _between(columns: Columns, edges_s: list[float], part: int) -> Body:
    rows = [row for row, time_s in enumerate(columns.times_s) if bisect_right(edges_s, time_s) == part]
    cut = {name: [column[row] for row in rows] for name, column in columns.columns().items()}
    return {name: value for name, value in columns if value is not None} | cut


def _merged_residuals(entries: list[Body]) -> list[Body]:
    merged: dict[tuple[str, str], Body] = {}
    for entry in entries:
        if (total := merged.setdefault((entry["module"], entry["kind"]), entry)) is not entry:
            for name in ("rms", "normalised_rms"):
                squares = total["used"] * total[name] ** 2 + entry["used"] * entry[name] ** 2
                total[name] = math.sqrt(squares / max(total["used"] + entry["used"], 1))
            total |= {name: total[name] + entry[name] for name in ("used", "outliers", "times_s", "normalised")}
            total |= {"last_used_s": entry["last_used_s"]} if entry["used"] else {}
    return list(merged.values())


def _joined(replies: list[Body], asked: list[list[float]], times_s: list[float]) -> Body:
    reply: Body = replies[-1] | {name: sum(part[name] for part in replies) for name in _COUNTS}
    reply |= {name: [entry for part in replies for entry in part[name]] for name in ("outliers", "upsets")}
    reply["residuals"] = _merged_residuals([entry for part in replies for entry in part["residuals"]])
    if reply["stop_reason"] != "converged" or not times_s:
        return reply
    for index, module in enumerate(reply["modules"]):
        for name in ("states", "relative"):
            found = {
                time_s: state
                for part, own_s in zip(replies, asked, strict=True)
                for time_s, state in zip(own_s, part["modules"][index][name], strict=False)
            }
            if found and len(found) < len(set(times_s)):
                reply["feasible"] = False
                module.setdefault("problem", _TOO_EARLY)
                reply["warnings"].append(f"{module['name']}: {_TOO_EARLY}")
            module[name] = [found[time_s] for time_s in times_s] if len(found) == len(set(times_s)) else []
    return reply | {"times_s": times_s}


def estimate_in_parts(body: Body, ask: Callable[[Body], Body]) -> Body:
    request, started_s = validate(EstimateRequest, body), time.monotonic()
    if request.smooth:
        raise Refusal("too_large", "smooth: the measurements do not fit in one request; smooth a shorter arc")
    batches = [(batch, getattr(batch, batch.kind)) for batch in request.measurements]
    ordered = sorted(time_s for _, columns in batches for time_s in columns.times_s)
    count = math.ceil(_size(body["measurements"]) / _PART_VALUES)
    edges_s = [ordered[len(ordered) * part // count] for part in range(1, count)]
    times_s = listed(request.times_s) if request.times_s else []
    asked = [[time_s for time_s in times_s if bisect_right(edges_s, time_s) == part] for part in range(count)]
    replies: list[Body] = []
    for part in range(count):
        measurements = [
            {"module": batch.module, "other": batch.other, batch.kind: _between(columns, edges_s, part)}
            for batch, columns in batches
        ]
        own: Body = {"measurements": measurements, "times_s": asked[part] or None}
        own |= {"time_limit_s": max(started_s + request.time_limit_s - time.monotonic(), 1e-3)}
        own |= {"residual_samples": math.ceil(request.residual_samples / count)}
        replies.append(ask(body | own | ({"filter": replies[-1].get("filter")} if replies else {})))
        if replies[-1]["stop_reason"] != "converged":
            break
    return _joined(replies, asked, times_s)
