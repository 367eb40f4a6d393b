"""Checks spans of high drag against the rules of steering by drag. The planner and truth both use it."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from messages.drag_control import DragControl, HighDrag
from messages.to_astro.engine_rules import Breach, merged_spans, time_within

ROUNDING_S = 1e-4  # spans this near each other are one, and a rule may be broken by so much


class Lasting(Protocol):
    """Any span with a start and a duration, as a request, a plan or a command has it."""

    @property
    def start_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...


def joined(*parts: Floats) -> Floats:
    """Rows of start and end, in order and apart, that cover the same times as the parts."""
    spans = np.concatenate(parts)
    spans = spans[spans[:, 1] > spans[:, 0]]
    return np.asarray(merged_spans(spans + np.array([0.0, ROUNDING_S])) - np.array([0.0, ROUNDING_S]))


def clipped(spans: Floats, first_s: float, last_s: float) -> Floats:
    spans = spans.clip(first_s, last_s)
    return spans[spans[:, 1] - spans[:, 0] > ROUNDING_S]


def drag_rows(spans: Iterable[Lasting]) -> Floats:
    return joined(np.array([(span.start_s, span.start_s + span.duration_s) for span in spans]).reshape(-1, 2))


def committed_drag(rows: Floats, shift_s: float = 0.0) -> list[HighDrag]:
    """The rows as spans of a request whose epoch is `shift_s` before theirs."""
    return [HighDrag(start_s=start_s + shift_s, duration_s=end_s - start_s) for start_s, end_s in rows.tolist()]


def busiest_day(every: Floats, judged: Floats) -> tuple[float, float]:
    """The most seconds of `every` in a day that holds some of `judged`, and when that day starts."""
    # The busiest day starts or ends with a span, or else overlaps a judged one by only a second.
    firsts_s = np.concatenate([every[:, 0], every[:, 1] - DAY, judged[:, 0] + 1 - DAY, judged[:, 1] - 1])
    totals_s = time_within(every, firsts_s, firsts_s + DAY)
    totals_s[time_within(judged, firsts_s, firsts_s + DAY) <= 0] = 0.0
    return float(totals_s.max()), float(firsts_s[totals_s.argmax()])


def _holds_s(every: Floats, judged: Floats) -> Floats:
    """The time in one attitude from each edge of `every` to the next, or infinity where no judged span bears on it."""
    is_judged = time_within(judged, *every.T) > 0
    gap_is_judged = is_judged | np.append(is_judged[1:], False)  # the gap after a span, by the spans on both sides
    counted = np.column_stack([is_judged, gap_is_judged]).ravel()[:-1]
    return np.where(counted, np.diff(every.ravel()), np.inf)


def drag_breaches(control: DragControl, no_burn: Floats, judged: Floats, others: Floats) -> Iterator[Breach]:
    """The rules that the `judged` spans break. Others count where they join them, lie near or share a day with them."""
    if not len(judged):
        return
    forbidden_s = time_within(merged_spans(no_burn), *judged.T)
    if forbidden_s.max() > ROUNDING_S:
        yield Breach("no_burn", judged[forbidden_s.argmax(), 0], forbidden_s.max(), 0.0, "s")
    every = joined(judged, others)
    holds_s = _holds_s(every, judged)
    if holds_s.min() < control.min_hold_s - 10 * ROUNDING_S:
        yield Breach("min_hold", every.ravel()[holds_s.argmin()], holds_s.min(), control.min_hold_s, "s")
    total_s, first_s = busiest_day(every, judged)
    if total_s > control.max_share * DAY + 100 * ROUNDING_S:
        yield Breach("max_share", first_s, total_s / DAY, control.max_share, "")
