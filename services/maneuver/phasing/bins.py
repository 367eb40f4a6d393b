"""The time bins of a schedule, and what each member may do in each."""

from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_ends
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.fleet import Fleet

_FEWEST_BINS = 4
_MOST_BINS = 40  # even ones; more would be finer, but slower to solve
_BIN_HOLDS = 4  # a fine bin is this many holds long, so that rounding a span to a hold changes its share little
_SHORTEST_BIN_S = 2 * 3600.0  # longer than a low orbit, since the model knows only means over one
_ENGINE_EDGES = 0.25 ** np.arange(2, 5)  # shares of the span from each end, where engines do best to burn
_CUT_EDGES = range(-2, 2)  # in fine bins from a cut
_PARTING_EDGES = (1, 2, 4)  # in fine bins from the start


def bin_edges(
    now_s: float, end_s: float, stop_s: float | None, hold_s: float, cuts_s: Sequence[float], parting: bool
) -> Floats:
    """Even bins, with finer ones about each cut and, if neighbours are `parting`, at the start. `stop_s` is an edge.

    `hold_s` is the longest hold of any member, or 0 if none steers by drag.
    """
    span_s = end_s - now_s
    fine_s = max(_BIN_HOLDS * hold_s, _SHORTEST_BIN_S)
    count = min(max(int(span_s / fine_s), _FEWEST_BINS), _MOST_BINS)
    edges_s = np.linspace(now_s, end_s, count + 1)
    if not hold_s:
        edges_s = np.union1d(edges_s, np.append(now_s + span_s * _ENGINE_EDGES, end_s - span_s * _ENGINE_EDGES))

    def with_marks(edges_s: Floats, marks_s: list[float]) -> Floats:
        """The marks take the place of the edges near them."""
        if not marks_s:
            return edges_s
        apart = np.abs(edges_s[:, None] - marks_s).min(axis=1) > min(fine_s, span_s / count) / 2
        return np.union1d(edges_s[apart], [now_s, *marks_s, end_s])

    fine = {int((time_s - now_s) / fine_s) + offset for time_s in cuts_s for offset in _CUT_EDGES}
    if parting:
        fine.update(_PARTING_EDGES)
    edges_s = with_marks(edges_s, [now_s + k * fine_s for k in sorted(fine) if 0 < k < span_s / fine_s - 1])
    if stop_s is not None and stop_s < end_s:
        edges_s = with_marks(edges_s, [stop_s])
    return edges_s


def rebinned(amounts: Floats, old_edges_s: Floats, new_edges_s: Floats) -> Floats:
    """Redistribute amounts [member, bin] over new bins, taking each as spread evenly over its old bin."""
    running_totals = np.pad(np.cumsum(amounts, axis=1), ((0, 0), (1, 0)))
    return np.diff([np.interp(new_edges_s, old_edges_s, totals) for totals in running_totals])


def time_in_bins_s(spans: list[Floats], edges_s: Floats) -> Floats:
    """The time [member, bin] that each member's spans cover in each bin."""
    return np.array([time_within(member_spans, edges_s[:-1], edges_s[1:]) for member_spans in spans])


def usable_time_s(left: list[Floats], whole: list[Floats], edges_s: Floats, window_end_s: float) -> Floats:
    """The time [member, bin] that lies in the spans that are `left`.

    Past the window's end, a member may use the same share of the time as its `whole` spans take of the window.
    """
    times_s = time_in_bins_s(left, np.minimum(edges_s, window_end_s))
    if edges_s[-1] > window_end_s:
        shares = [np.diff(spans).sum() / (window_end_s - spans[0, 0]) if len(spans) else 0.0 for spans in whole]
        times_s += np.outer(shares, np.diff(np.maximum(edges_s, window_end_s)))
    return times_s


def most_dv_mps(fleet: Fleet, edges_s: Floats) -> Floats:
    """The most Δv [member, bin] that each member's engine can give in each bin."""
    if not any(member.thrust_mps2 for member in fleet.members):
        return np.zeros((len(fleet.members), len(edges_s) - 1))
    spans = [member.thrust_spans for member in fleet.members]
    times_s = usable_time_s(spans, spans, edges_s, fleet.end_s)
    for k, member in enumerate(fleet.members):
        burns = member.craft.burns  # a bin's burn lasts for all of it, so it cannot share that with a committed one
        overlaps = (burns[:, [START]] <= edges_s[1:]) & (burn_ends(burns)[:, None] >= edges_s[:-1])
        times_s[k, overlaps.any(axis=0)] = 0.0
    return np.asarray(times_s * [[member.thrust_mps2] for member in fleet.members])


def committed_dv_mps(fleet: Fleet, edges_s: Floats) -> Floats:
    """The along-track Δv [member, bin] of the committed burns."""
    rows = []
    for member in fleet.members:
        times_s, dv_mps = member.committed_dv.T
        totals_mps, _ = np.histogram(times_s, edges_s, weights=dv_mps)
        rows.append(totals_mps)
    return np.array(rows)
