"""When a module may be in high drag. Spans are rows of start and end, in order and apart."""

from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from messages.drag_control import DragControl
from messages.to_astro.drag_rules import ROUNDING_S, busiest_day, clipped, joined
from services.maneuver.verification.actuator_checks import without

_SHORTEST_HOLD_S = 1.0  # stands in for a hold of zero
_SCAN_S = 900.0  # the step in which a start is sought, before bisection
_PRECISION_S = 0.01  # of that bisection
_EDGE_SLACK_S = 10 * ROUNDING_S  # for an edge that has been rounded several times


def hold_of(control: DragControl) -> float:
    """The least time that a module must stay in either attitude."""
    return max(control.min_hold_s, _SHORTEST_HOLD_S)


def _bisect(holds: Callable[[float], bool], good_s: float, bad_s: float) -> float:
    """The time nearest to `bad_s` at which a condition still holds."""
    while abs(good_s - bad_s) > _PRECISION_S:
        middle_s = (good_s + bad_s) / 2
        if holds(middle_s):
            good_s = middle_s
        else:
            bad_s = middle_s
    return good_s


def _within_share(control: DragControl, taken: Floats, first_s: float, last_s: float) -> tuple[float, float] | None:
    """The earliest span between two times that keeps `max_share`, given the spans `taken`; as long as it can be."""
    hold_s = hold_of(control)
    most_s = control.max_share * DAY

    def fits(start_s: float, end_s: float) -> bool:
        span = np.array([[start_s, end_s]])
        total_s, _ = busiest_day(joined(clipped(taken, start_s - DAY, end_s + DAY), span), span)
        return total_s <= most_s

    def can_start(time_s: float) -> bool:
        return fits(time_s, time_s + hold_s)

    scanned_s = next(filter(can_start, np.arange(first_s, last_s - hold_s, _SCAN_S).tolist()), None)
    if scanned_s is None:
        return None
    start_s = _bisect(can_start, scanned_s, scanned_s - _SCAN_S) if scanned_s > first_s else scanned_s
    end_s = min(last_s, start_s + most_s)
    if not fits(start_s, end_s):
        end_s = _bisect(lambda time_s: fits(start_s, time_s), start_s + hold_s, end_s)
    return start_s, end_s


def allowed_spans(control: DragControl, free: Floats, committed: Floats) -> Floats:
    """The spans of the free time in which high drag is allowed. Using any part of them keeps `max_share`."""
    hold_s = hold_of(control)
    most_in_a_day = int(DAY / hold_s) + 1
    allowed: list[tuple[float, float]] = []
    next_start_s = -np.inf
    for free_s, last_s in without(free, committed).tolist():
        while last_s - (first_s := max(free_s, next_start_s)) > hold_s:
            span: tuple[float, float] | None = (first_s, last_s)
            if control.max_share < 1:
                recent = [(start_s, end_s) for start_s, end_s in allowed[-most_in_a_day:] if end_s > first_s - DAY]
                span = _within_share(control, joined(committed, np.reshape(recent, (-1, 2))), first_s, last_s)
            if span is None:
                break
            allowed.append(span)
            next_start_s = span[1] + hold_s
    return np.reshape(allowed, (-1, 2))


def span_around(spans: Floats, time_s: float) -> tuple[float, float]:
    """The span that contains a time, or a span of zero length at that time if none does."""
    row = int(np.searchsorted(spans[:, 1], time_s - _EDGE_SLACK_S))
    if row < len(spans) and spans[row, 0] <= time_s + _EDGE_SLACK_S:
        return spans[row, 0], spans[row, 1]
    return time_s, time_s
