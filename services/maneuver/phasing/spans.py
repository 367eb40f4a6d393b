"""Turning a schedule's shares of its bins into spans of high drag that keep the rules.

Spans are rows of start and end, in order and apart. `fixed` ones have been flown or committed, and cannot change.
"""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.propagation.spacecraft import no_spans
from messages.drag_control import DragControl
from messages.to_astro.drag_rules import ROUNDING_S, clipped, joined
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.allowed_spans import hold_of, span_around
from services.maneuver.verification.actuator_checks import without

FULL_TOLERANCE = 1e-6  # a share this near the most allowed fills its bin


def straddling(used: NDArray[np.bool_], full: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark [..., bin] the first of each two partly used bins that lie between unused ones. They share one span."""
    padding = [(0, 0)] * (used.ndim - 1) + [(1, 2)]
    partial = np.pad(used & ~full, padding)
    unused = ~np.pad(used, padding)
    return np.asarray(unused[..., :-3] & partial[..., 1:-2] & partial[..., 2:-1] & unused[..., 3:])


def _pieces(edges_s: Floats, amounts_s: Floats, early: bool) -> Floats:
    """Spans that take `amounts_s` of each bin: in its middle, against a full neighbour, or if `early` at its start."""
    widths_s = np.diff(edges_s)
    full = (amounts_s >= (1 - FULL_TOLERANCE) * widths_s) & (widths_s > 0)
    used = amounts_s > ROUNDING_S
    pieces = []
    if not early:
        for k in np.flatnonzero(straddling(used, full)).tolist():
            both = slice(k, k + 2)
            used[both] = False
            amount_s = amounts_s[both].sum()
            middle_s = amounts_s[both] @ (edges_s[both] + widths_s[both] / 2) / amount_s
            start_s = min(max(middle_s - amount_s / 2, edges_s[k]), edges_s[k + 2] - amount_s)
            pieces.append((start_s, start_s + amount_s))
    follows_full = np.append(False, full[:-1])
    precedes_full = np.append(full[1:], False)
    for k in np.flatnonzero(used).tolist():
        first_s, last_s = edges_s[k : k + 2]
        amount_s = widths_s[k] if full[k] else amounts_s[k]
        if follows_full[k] and precedes_full[k] and not early:
            pieces += [(first_s, first_s + amount_s / 2), (last_s - amount_s / 2, last_s)]
            continue
        if follows_full[k] or early:
            start_s = first_s
        elif precedes_full[k]:
            start_s = last_s - amount_s
        else:
            start_s = (first_s + last_s - amount_s) / 2
        pieces.append((start_s, start_s + amount_s))
    return joined(np.reshape(pieces, (-1, 2)))


def _placed(allowed: Floats, edges_s: Floats, amounts_s: Floats, early: bool) -> Floats:
    """Spans inside the allowed ones that take `amounts_s` of each bin.

    They are laid out on a clock that runs only during allowed spans, and then mapped back to real time.
    """
    clock_edges_s = time_within(allowed, np.full(len(edges_s), edges_s[0]), edges_s)
    pieces = _pieces(clock_edges_s, amounts_s, early)
    spans = [no_spans()]
    clock_s = 0.0
    for start_s, end_s in clipped(allowed, edges_s[0], edges_s[-1]).tolist():
        spans.append(clipped(pieces - clock_s + start_s, start_s, end_s))
        clock_s += end_s - start_s
    return np.concatenate(spans)


def _lengths_s(spans: Floats) -> Floats:
    return spans[:, 1] - spans[:, 0]


def _pauses(spans: Floats) -> Floats:
    """The intervals between consecutive spans."""
    return spans.ravel()[1:-1].reshape(-1, 2)


def _round_brief_spans(spans: Floats, allowed: Floats, hold_s: float) -> Floats:
    spans = spans.copy()
    for row in np.flatnonzero(_lengths_s(spans) < hold_s).tolist():
        start_s, end_s = spans[row]
        first_s, last_s = span_around(allowed, (start_s + end_s) / 2)
        if end_s - start_s >= hold_s / 2 and last_s - first_s >= hold_s:
            start_s = min(max((start_s + end_s - hold_s) / 2, first_s), last_s - hold_s)
            spans[row] = start_s, start_s + hold_s
        else:
            spans[row] = start_s, start_s
    return spans


def _round_brief_pauses(spans: Floats, fixed: Floats, allowed: Floats, hold_s: float) -> Floats:
    filled = []
    widened = []
    for start_s, end_s in _pauses(spans).tolist():
        pause_s = end_s - start_s
        if pause_s >= hold_s - ROUNDING_S:
            continue
        first_s, last_s = span_around(allowed, (start_s + end_s) / 2)
        may_fill = min(end_s, last_s) - max(start_s, first_s) >= pause_s - ROUNDING_S
        if pause_s < hold_s / 2 and may_fill:
            filled.append((start_s, end_s))
        elif time_within(fixed, np.array([end_s]), np.array([start_s + hold_s]))[0] > ROUNDING_S:
            widened.append((end_s - hold_s, end_s))  # the span after it is fixed
        else:
            widened.append((start_s, start_s + hold_s))
    return without(joined(spans, np.reshape(filled, (-1, 2))), joined(np.reshape(widened, (-1, 2))))


def _rounded_to_holds(spans: Floats, fixed: Floats, allowed: Floats, hold_s: float) -> Floats:
    """Join the spans to the fixed ones, and round each span or pause briefer than a hold to zero or to a hold."""
    spans = _round_brief_spans(joined(spans, fixed), allowed, hold_s)
    spans = _round_brief_pauses(joined(spans, fixed), fixed, allowed, hold_s)
    long_enough = (_lengths_s(spans) >= hold_s - ROUNDING_S) | (time_within(fixed, *spans.T) > 0)
    return joined(spans[long_enough], fixed)


def scheduled_spans(
    control: DragControl, allowed: Floats, fixed: Floats, edges_s: Floats, shares: Floats, until_s: float, early: bool
) -> Floats:
    """The fixed spans, and new ones for each bin's share up to `until_s`. One ends later only to complete a hold."""
    hold_s = hold_of(control)
    spans = _rounded_to_holds(_placed(allowed, edges_s, shares * np.diff(edges_s), early), fixed, allowed, hold_s)
    spans = spans[spans[:, 0] < until_s]
    spans[:, 1] = np.minimum(spans[:, 1], np.maximum(until_s, spans[:, 0] + hold_s))
    return joined(spans, fixed)


def _intersection(spans: Floats, others: Floats) -> Floats:
    return without(spans, without(spans, others))


def covering(control: DragControl, allowed: Floats, spans: Floats, others: Floats) -> Floats:
    """The spans, widened to cover the others where that is allowed, with any pause briefer than a hold filled."""
    hold_s = hold_of(control)
    widened = joined(spans, _intersection(others, allowed))
    pauses = _pauses(widened)
    brief = pauses[_lengths_s(pauses) < hold_s]
    return _rounded_to_holds(joined(widened, _intersection(brief, allowed)), spans, allowed, hold_s)
