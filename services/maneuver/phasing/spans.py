"""Spans of high drag: when they are allowed, and how shares of a schedule become spans that keep the rules."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import DAY
from astro.propagation.spacecraft import no_spans
from messages.drag_control import DragControl
from messages.to_astro.drag_rules import ROUNDING_S, busiest_day, clipped, joined
from messages.to_astro.engine_rules import time_within
from services.maneuver.verification.actuator_checks import without

_SHORTEST_S = 1.0
_SCAN_S = 900.0
_FULL = 1 - 1e-6


def hold_of(control: DragControl) -> float:
    return max(control.min_hold_s, _SHORTEST_S)


def _boundary(holds: Callable[[float], bool], good: float, bad: float) -> float:
    while abs(good - bad) > 0.01:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _within_share(control: DragControl, taken: Floats, first_s: float, last_s: float) -> tuple[float, float] | None:
    """The earliest span between these times that the day's share allows beside those taken, as long as it can be."""
    hold_s, most_s = hold_of(control), control.max_share * DAY

    def fits(start_s: float, end_s: float) -> bool:
        span = np.array([[start_s, end_s]])
        return busiest_day(joined(clipped(taken, start_s - DAY, end_s + DAY), span), span)[0] <= most_s

    starts_s = np.arange(first_s, last_s - hold_s, _SCAN_S).tolist()
    if (start_s := next((own for own in starts_s if fits(own, own + hold_s)), None)) is None:
        return None
    if start_s > first_s:
        start_s = _boundary(lambda own: fits(own, own + hold_s), start_s, start_s - _SCAN_S)
    end_s = min(last_s, start_s + most_s)
    return start_s, end_s if fits(start_s, end_s) else _boundary(
        lambda own: fits(start_s, own), start_s + hold_s, end_s
    )


def openings(control: DragControl, free: Floats, committed: Floats) -> Floats:
    """As much of the free time as a module could spend in high drag. No part of that can break its share."""
    hold_s, kept = hold_of(control), list[tuple[float, float]]()
    for free_s, last_s in without(free, committed).tolist():
        while last_s - (first_s := max(free_s, kept[-1][1] + hold_s if kept else free_s)) > hold_s:
            span: tuple[float, float] | None = first_s, last_s
            if control.max_share < 1:
                recent = [own for own in kept[-int(DAY / hold_s) - 1 :] if own[1] > first_s - DAY]
                span = _within_share(control, joined(committed, np.reshape(recent, (-1, 2))), first_s, last_s)
            if span is None:
                break
            kept.append(span)
    return np.reshape(kept, (-1, 2))


def couples(used: NDArray[np.bool_], full: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """[..., bin]: the first of each two bins that are part used, between unused ones. They stand for one span."""
    width = [(0, 0)] * (used.ndim - 1) + [(1, 2)]
    part, idle = np.pad(used & ~full, width), ~np.pad(used, width)
    return np.asarray(idle[..., :-3] & part[..., 1:-2] & part[..., 2:-1] & idle[..., 3:])


def _placed(open_spans: Floats, edges_s: Floats, amounts_s: Floats, early: bool) -> Floats:
    """So many seconds of each bin's open time: in its middle, or against a full neighbour; if `early`, at its start."""
    before_s = time_within(open_spans, np.full(len(edges_s), edges_s[0]), edges_s)
    rooms_s, pieces = np.diff(before_s), []
    full = np.pad((amounts_s >= _FULL * rooms_s) & (rooms_s > 0), 1)
    used = amounts_s > ROUNDING_S
    for k in np.flatnonzero(couples(used, full[1:-1]) & (not early)).tolist():
        amount, used[k : k + 2] = amounts_s[k : k + 2].sum(), False
        middle = amounts_s[k : k + 2] @ (before_s[k : k + 2] + rooms_s[k : k + 2] / 2) / amount
        start = min(max(middle - amount / 2, before_s[k]), before_s[k + 2] - amount)
        pieces.append((start, start + amount))
    for k in np.flatnonzero(used).tolist():
        first, last, amount = before_s[k], before_s[k + 1], rooms_s[k] if full[k + 1] else amounts_s[k]
        if full[k] and full[k + 2] and not early:
            pieces += [(first, first + amount / 2), (last - amount / 2, last)]
        else:
            start = first if full[k] or early else last - amount if full[k + 2] else (first + last - amount) / 2
            pieces.append((start, start + amount))
    # The pieces count open time alone, so each opening takes its own part of them.
    counted, found, passed_s = joined(np.reshape(pieces, (-1, 2))), [no_spans()], 0.0
    for start_s, end_s in clipped(open_spans, edges_s[0], edges_s[-1]).tolist():
        found.append(clipped(counted - passed_s + start_s, start_s, end_s))
        passed_s += end_s - start_s
    return np.concatenate(found)


def opening_at(open_spans: Floats, time_s: float) -> tuple[float, float]:
    """The one that holds a time, or else just that time."""
    k = int(np.searchsorted(open_spans[:, 1], time_s - 10 * ROUNDING_S))
    inside = k < len(open_spans) and open_spans[k, 0] <= time_s + 10 * ROUNDING_S
    return (open_spans[k, 0], open_spans[k, 1]) if inside else (time_s, time_s)


def _holding(spans: Floats, fixed: Floats, open_spans: Floats, hold_s: float) -> Floats:
    """With the fixed ones, and nothing briefer than the hold: each is rounded to the nearer of nothing and that."""
    spans = joined(spans, fixed)
    for row in np.flatnonzero(np.diff(spans)[:, 0] < hold_s).tolist():
        start_s, end_s = spans[row]
        first_s, last_s = opening_at(open_spans, (start_s + end_s) / 2)
        if end_s - start_s >= hold_s / 2 and last_s - first_s >= hold_s:
            start_s = min(max((start_s + end_s - hold_s) / 2, first_s), last_s - hold_s)
            spans[row] = start_s, start_s + hold_s
        else:
            spans[row] = start_s
    spans = joined(spans, fixed)
    fills, cuts = [], []
    for end_s, start_s in spans.ravel()[1:-1].reshape(-1, 2).tolist():
        if (gap_s := start_s - end_s) >= hold_s - ROUNDING_S:
            continue
        first_s, last_s = opening_at(open_spans, (start_s + end_s) / 2)
        if gap_s < hold_s / 2 and min(start_s, last_s) - max(end_s, first_s) >= gap_s - ROUNDING_S:
            fills.append((end_s, start_s))
        else:
            movable = not time_within(fixed, np.array([start_s]), np.array([end_s + hold_s]))[0] > ROUNDING_S
            cuts.append((end_s, end_s + hold_s) if movable else (start_s - hold_s, start_s))
    spans = without(joined(spans, np.reshape(fills, (-1, 2))), joined(np.reshape(cuts, (-1, 2))))
    lasting = (np.diff(spans)[:, 0] >= hold_s - ROUNDING_S) | (time_within(fixed, *spans.T) > 0)
    return joined(spans[lasting], fixed)


def scheduled(
    control: DragControl,
    open_spans: Floats,
    fixed: Floats,
    edges_s: Floats,
    shares: Floats,
    until_s: float,
    early: bool,
) -> Floats:
    """The fixed spans, and new ones for each bin's share up to a time. They pass that only to complete a hold."""
    hold_s = hold_of(control)
    spans = _holding(_placed(open_spans, edges_s, shares * np.diff(edges_s), early), fixed, open_spans, hold_s)
    spans = spans[spans[:, 0] < until_s]
    spans[:, 1] = np.minimum(spans[:, 1], np.maximum(until_s, spans[:, 0] + hold_s))
    return joined(spans, fixed)


def covering(control: DragControl, open_spans: Floats, spans: Floats, others: Floats) -> Floats:
    """The spans, widened to cover the others where that is open, with any pause briefer than a hold filled."""
    wide = joined(spans, without(others, without(others, open_spans)))
    pauses = wide.ravel()[1:-1].reshape(-1, 2)
    brief = pauses[np.diff(pauses)[:, 0] < hold_of(control)]
    return _holding(joined(wide, without(brief, without(brief, open_spans))), spans, open_spans, hold_of(control))
