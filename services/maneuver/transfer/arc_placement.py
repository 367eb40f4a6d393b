"""Placing thrust arcs: spans of time that keep every rule of the engine even if it fires through all of them.

`arcs` has a row of start and end for each cell, which is NaN until an arc has been placed at that cell.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.trajectory import interval

_NO_ROOM = -1.0  # in place of an arc's length
_SLACK_S = 1e-6  # for rounding
_SHORTEST_SHARE = 0.25  # of the length wanted; a shorter arc would cost a burn and a wait for little Δv
_SHORT_SPAN_SHARE = 0.9  # of an open span that is shorter still, which is enough to use it

# `arcs_at_peaks` is error diffusion: what whole arcs fail to deliver in one orbit is carried to the next.
_FEEDBACK_GAIN = 0.1  # on the effect still owed, against a cell's merit of up to 1
_LEAST_MERIT = 0.05  # of the orbit's best, below which the relaxed solution does not really thrust in a cell
_DUE_SHARE = 0.6  # of an arc's Δv, that must be owed before one is placed
_MOST_OWED_ARCS = 2.0  # a backlog that the rules will not let be cleared must not grow until it outweighs the merits
_CARRIED_SHARE = 0.9  # of the effect owed, from one orbit to the next

_IN_STEP_DUE_SHARE = 0.45  # of an arc, that must be due by its middle: just under the half that is exactly in step
_IN_STEP_SPARE = 1.05  # on an arc's length, so that its burn can be corrected upwards


class ArcRules(NamedTuple):
    length_s: float  # wanted
    shortest_s: float
    wait_s: float
    period_s: float
    duty_s: float  # the most thrust in any one period
    committed: Floats  # the spans of burns that count towards it


class Cells(NamedTuple):
    """Short stretches of the open time, in order. Each can have one arc, which stays inside the cell's open span."""

    centres_s: Floats
    lengths_s: Floats
    spans_s: Floats


@kernel
def _list_neighbours(cells: Cells, arcs: Floats, rules: ArcRules, cell: int, near: Floats) -> int:
    """Fill `near` with the arcs and committed burns that could constrain an arc at this cell. Returns how many."""
    reach = 2.0 * rules.length_s + max(rules.wait_s, rules.period_s if rules.duty_s < math.inf else 0.0)
    centre = cells.centres_s[cell]
    count = 0
    for side in (-1, 1):
        k = cell + side
        while 0 <= k < len(arcs) and abs(cells.centres_s[k] - centre) <= reach:
            if not math.isnan(arcs[k, 0]):
                near[count, 0] = arcs[k, 0]
                near[count, 1] = arcs[k, 1]
                count += 1
            k += side
    for k in range(len(rules.committed)):
        if rules.committed[k, 0] < centre + reach and rules.committed[k, 1] > centre - reach:
            near[count, 0] = rules.committed[k, 0]
            near[count, 1] = rules.committed[k, 1]
            count += 1
    return count


@kernel
def _duty_excess_s(near: Floats, count: int, rules: ArcRules, start: float, end: float) -> float:
    """By how much the busiest period that holds some of a new arc would exceed the duty cycle."""
    near[count, 0] = start
    near[count, 1] = end
    worst = 0.0
    for k in range(count + 1):
        for first in (near[k, 0], near[k, 1] - rules.period_s):
            if first < end and first + rules.period_s > start:
                load = 0.0
                for other in range(count + 1):
                    load += max(min(near[other, 1], first + rules.period_s) - max(near[other, 0], first), 0.0)
                worst = max(worst, load - rules.duty_s)
    return worst


@kernel
def _place(
    cells: Cells, arcs: Floats, rules: ArcRules, cell: int, near: Floats, wanted_start: float, wanted_length: float
) -> float:
    """Place the arc at a cell that is nearest to the one wanted and fits. Returns its length, or `_NO_ROOM`."""
    first = cells.spans_s[cell, 0]
    last = cells.spans_s[cell, 1]
    shortest = max(rules.shortest_s, min(_SHORTEST_SHARE * wanted_length, _SHORT_SPAN_SHARE * (last - first)))
    count = _list_neighbours(cells, arcs, rules, cell, near)
    middle = max(cells.centres_s[cell], wanted_start)
    for k in range(count):
        if near[k, 1] <= middle:
            first = max(first, near[k, 1] + rules.wait_s)
        else:
            last = min(last, near[k, 0] - rules.wait_s)
    length = min(wanted_length, last - first)
    if not first <= middle + _SLACK_S or middle > last or length < shortest:
        return _NO_ROOM
    start = min(max(wanted_start, first), last - length)
    end = start + length
    excess = _duty_excess_s(near, count, rules, start, end) if rules.duty_s < math.inf else 0.0
    # Trim any excess from both ends, or else from one.
    for from_start, from_end in ((0.5, 0.5), (1.0, 0.0), (0.0, 1.0)):
        new_start = start + from_start * excess
        new_end = end - from_end * excess
        long_enough = new_end - new_start >= shortest
        if excess == 0.0 or (long_enough and _duty_excess_s(near, count, rules, new_start, new_end) < _SLACK_S):
            arcs[cell, 0] = new_start
            arcs[cell, 1] = new_end
            return float(new_end - new_start)
    return _NO_ROOM


@kernel
def _place_centred(cells: Cells, arcs: Floats, rules: ArcRules, cell: int, near: Floats) -> float:
    return _place(cells, arcs, rules, cell, near, cells.centres_s[cell] - 0.5 * rules.length_s, rules.length_s)


@kernel
def _room_for_neighbours(cells: Cells, rules: ArcRules) -> Floats:
    return np.empty((len(cells.centres_s) + len(rules.committed) + 1, 2))


@kernel
def _best_cell(merits: Floats, effects: Floats, owed: Floats, tried: Floats, first: int, last: int, full: float) -> int:
    """The untried cell from `first` to before `last` that most deserves an arc, or −1 if none does."""
    best = -1
    best_score = -math.inf
    peak = merits[first:last].max()
    for k in range(first, last):
        if tried[k] == 0.0 and merits[k] > _LEAST_MERIT * peak:
            score = merits[k] / peak
            for column in range(len(owed)):
                score += _FEEDBACK_GAIN * effects[k, column] * owed[column] / full
            if score > best_score:
                best = k
                best_score = score
    return best


@kernel
def arcs_at_peaks(
    cells: Cells, rules: ArcRules, sizes: Floats, effects: Floats, merits: Floats, full_mps: float
) -> Floats:
    """Place arcs for a relaxed solution with these `sizes` and unit `effects`. One arc delivers `full_mps`.

    Orbit by orbit, whole arcs go where that solution thrusts hardest, and where they make up for what earlier arcs
    left undone.
    """
    arcs = np.full((len(sizes), 2), math.nan)
    tried = np.zeros(len(sizes))
    near = _room_for_neighbours(cells, rules)
    owed_effect = np.zeros(effects.shape[1])
    owed_mps = 0.0
    first = 0
    while first < len(sizes):
        last = first
        while last < len(sizes) and cells.centres_s[last] < cells.centres_s[first] + max(rules.period_s, rules.wait_s):
            owed_mps += sizes[last]
            for column in range(len(owed_effect)):
                owed_effect[column] += sizes[last] * effects[last, column]
            last += 1
        while owed_mps > _DUE_SHARE * full_mps:
            cell = _best_cell(merits, effects, owed_effect, tried, first, last, full_mps)
            if cell < 0:
                break
            tried[cell] = 1.0
            length = _place_centred(cells, arcs, rules, cell, near)
            if length >= 0.0:
                share = length / rules.length_s if rules.length_s > 0.0 else 1.0
                given_mps = min(owed_mps, full_mps * share)
                owed_mps -= given_mps
                for column in range(len(owed_effect)):
                    owed_effect[column] -= given_mps * effects[cell, column]
        kept = min(1.0, _MOST_OWED_ARCS * full_mps / owed_mps) if owed_mps > 0.0 else 1.0
        owed_mps *= kept
        for column in range(len(owed_effect)):
            owed_effect[column] *= _CARRIED_SHARE * kept
        first = last
    return arcs


@kernel
def _thrust_time(edges_s: Floats, totals_s: Floats, t: float) -> float:
    k = interval(edges_s, t, True)
    share = min(max((t - edges_s[k]) / max(edges_s[k + 1] - edges_s[k], 1e-9), 0.0), 1.0)
    return float(totals_s[k] + share * (totals_s[k + 1] - totals_s[k]))


@kernel
def arcs_in_step(cells: Cells, rules: ArcRules, edges_s: Floats, totals_s: Floats) -> Floats:
    """Place arcs that keep pace with a relaxed solution, whose total thrust time is `totals_s` at `edges_s`.

    Each arc starts as soon as it is due and the wait is over, which packs them tightly when time is short.
    """
    arcs = np.full((len(cells.centres_s), 2), math.nan)
    near = _room_for_neighbours(cells, rules)
    whole_s = rules.length_s
    done_s = 0.0
    free_from_s = -math.inf
    for cell in range(len(arcs)):
        closes_s = cells.spans_s[cell, 1]
        quarter_s = 0.25 * cells.lengths_s[cell]
        for quarter in range(-2, 2):
            start = cells.centres_s[cell] + quarter * quarter_s
            if free_from_s >= start + quarter_s:
                continue
            start = max(start, free_from_s)
            done_s = max(done_s, _thrust_time(edges_s, totals_s, start) - whole_s)  # at most one arc is owed
            due_by_end_s = _thrust_time(edges_s, totals_s, min(start + whole_s, closes_s)) - done_s
            length = min(due_by_end_s, whole_s, closes_s - start)
            due_by_middle_s = _thrust_time(edges_s, totals_s, start + 0.5 * length) - done_s
            if length > _SHORTEST_SHARE * whole_s and due_by_middle_s > _IN_STEP_DUE_SHARE * length:
                placed = _place(cells, arcs, rules, cell, near, start, min(_IN_STEP_SPARE * length, whole_s))
                if placed >= 0.0:
                    done_s += min(placed, length)
                    free_from_s = arcs[cell, 1] + rules.wait_s
                    break
    return arcs


@kernel
def add_spare_arcs(cells: Cells, rules: ArcRules, arcs: Floats, order: Ints) -> None:
    """Add arcs wherever there is still room, trying the cells in the given order."""
    near = _room_for_neighbours(cells, rules)
    for cell in order:
        if math.isnan(arcs[cell, 0]):
            _place_centred(cells, arcs, rules, cell, near)
