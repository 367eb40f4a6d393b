"""Laying out slots: spans of time that keep every rule of the engine even if it fires through all of them."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.trajectory import interval

_STEERING_GAIN = 0.1  # of the effect still owed, against a cell's own merit of up to 1
_SHORTEST_SHARE = 0.25  # of the length wanted
_GENEROSITY = 1.05


class SlotRules(NamedTuple):
    length_s: float  # wanted
    shortest_s: float
    wait_s: float
    period_s: float
    duty_s: float  # the most thrust in any one period
    committed: Floats  # the spans of burns that count towards it


class Cells(NamedTuple):
    """Short stretches of the open time, in order. Each can seed one slot, which stays inside the cell's open span."""

    centres_s: Floats
    lengths_s: Floats
    spans_s: Floats


@kernel
def _neighbours(cells: Cells, slots: Floats, rules: SlotRules, seed: int, near: Floats) -> int:
    """List the slots and committed burns that could bear on one at this seed. Returns how many."""
    reach = 2.0 * rules.length_s + max(rules.wait_s, rules.period_s if rules.duty_s < math.inf else 0.0)
    centre, count = cells.centres_s[seed], 0
    for side in (-1, 1):
        k = seed + side
        while 0 <= k < len(slots) and abs(cells.centres_s[k] - centre) <= reach:
            if not math.isnan(slots[k, 0]):
                near[count, 0], near[count, 1], count = slots[k, 0], slots[k, 1], count + 1
            k += side
    for k in range(len(rules.committed)):
        if rules.committed[k, 0] < centre + reach and rules.committed[k, 1] > centre - reach:
            near[count, 0], near[count, 1], count = rules.committed[k, 0], rules.committed[k, 1], count + 1
    return count


@kernel
def _overload_s(near: Floats, count: int, rules: SlotRules, start: float, end: float) -> float:
    """By how much the busiest period that holds some of a new slot would pass the duty."""
    near[count, 0], near[count, 1], worst = start, end, 0.0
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
    cells: Cells, slots: Floats, rules: SlotRules, seed: int, near: Floats, wanted_start: float, wanted_length: float
) -> float:
    """Put the slot that fits about a seed nearest to the one wanted. Returns its length, or −1 if none does."""
    centre, first, last = cells.centres_s[seed], cells.spans_s[seed, 0], cells.spans_s[seed, 1]
    shortest = max(rules.shortest_s, min(_SHORTEST_SHARE * wanted_length, 0.9 * (last - first)))
    count, middle = _neighbours(cells, slots, rules, seed, near), max(centre, wanted_start)
    for k in range(count):
        if near[k, 1] <= middle:
            first = max(first, near[k, 1] + rules.wait_s)
        else:
            last = min(last, near[k, 0] - rules.wait_s)
    length = min(wanted_length, last - first)
    if not first <= middle + 1e-6 or middle > last or length < shortest:
        return -1.0
    start = min(max(wanted_start, first), last - length)
    end = start + length
    over = _overload_s(near, count, rules, start, end) if rules.duty_s < math.inf else 0.0
    for early, late in ((0.5, 0.5), (1.0, 0.0), (0.0, 1.0)):
        a, b = start + early * over, end - late * over
        if over == 0.0 or (b - a >= shortest and _overload_s(near, count, rules, a, b) < 1e-6):
            slots[seed, 0], slots[seed, 1] = a, b
            return float(b - a)
    return -1.0


@kernel
def _place_about(cells: Cells, slots: Floats, rules: SlotRules, seed: int, near: Floats) -> float:
    return _place(cells, slots, rules, seed, near, cells.centres_s[seed] - 0.5 * rules.length_s, rules.length_s)


@kernel
def _scratch(cells: Cells, rules: SlotRules) -> Floats:
    return np.empty((len(cells.centres_s) + len(rules.committed) + 1, 2))


@kernel
def _best_seed(merits: Floats, effects: Floats, owed: Floats, tried: Floats, first: int, last: int, full: float) -> int:
    best, most, peak = -1, -math.inf, merits[first:last].max()
    for k in range(first, last):
        if tried[k] == 0.0 and merits[k] > 0.05 * peak:
            score = merits[k] / peak
            for column in range(len(owed)):
                score += _STEERING_GAIN * effects[k, column] * owed[column] / full
            best, most = (k, score) if score > most else (best, most)
    return best


@kernel
def slots_at_peaks(
    cells: Cells, rules: SlotRules, sizes: Floats, effects: Floats, merits: Floats, full_mps: float
) -> Floats:
    """Rows of start and end for each seed, or NaN. `sizes` and unit `effects` are those of a relaxed solution.

    Orbit by orbit, whole slots go where that thrusts hardest, and where they make up for what those before them left
    undone. `full_mps` is what one delivers.
    """
    slots, tried = np.full((len(sizes), 2), math.nan), np.zeros(len(sizes))
    near, owed = _scratch(cells, rules), np.zeros(effects.shape[1])
    first, due = 0, 0.0
    while first < len(sizes):
        last = first
        while last < len(sizes) and cells.centres_s[last] < cells.centres_s[first] + max(rules.period_s, rules.wait_s):
            due += sizes[last]
            for column in range(len(owed)):
                owed[column] += sizes[last] * effects[last, column]
            last += 1
        while due > 0.6 * full_mps:
            seed = _best_seed(merits, effects, owed, tried, first, last, full_mps)
            if seed < 0:
                break
            tried[seed] = 1.0
            length = _place_about(cells, slots, rules, seed, near)
            if length >= 0.0:
                given = min(due, full_mps * (length / rules.length_s if rules.length_s > 0.0 else 1.0))
                due -= given
                for column in range(len(owed)):
                    owed[column] -= given * effects[seed, column]
        # A debt that the rules will not let be paid must not grow until it outweighs the merits.
        kept = min(1.0, 2.0 * full_mps / due) if due > 0.0 else 1.0
        due *= kept
        for column in range(len(owed)):
            owed[column] *= 0.9 * kept
        first = last
    return slots


@kernel
def _thrust_time(edges_s: Floats, totals_s: Floats, t: float) -> float:
    k = interval(edges_s, t, True)
    share = min(max((t - edges_s[k]) / max(edges_s[k + 1] - edges_s[k], 1e-9), 0.0), 1.0)
    return float(totals_s[k] + share * (totals_s[k + 1] - totals_s[k]))


@kernel
def slots_in_step(cells: Cells, rules: SlotRules, edges_s: Floats, totals_s: Floats) -> Floats:
    """The same, keeping step with a relaxed solution that has thrust for `totals_s` by each time of `edges_s`.

    Each slot starts as soon as it is due and the wait is over, which packs them tightly when time is short.
    """
    slots, near = np.full((len(cells.centres_s), 2), math.nan), _scratch(cells, rules)
    done_s, free_s, whole_s = 0.0, -math.inf, rules.length_s
    for seed in range(len(slots)):
        closes_s, quarter_s = cells.spans_s[seed, 1], 0.25 * cells.lengths_s[seed]
        for quarter in range(-2, 2):
            start = cells.centres_s[seed] + quarter * quarter_s
            if free_s >= start + quarter_s:
                continue
            start = max(start, free_s)
            done_s = max(done_s, _thrust_time(edges_s, totals_s, start) - whole_s)
            length = min(
                _thrust_time(edges_s, totals_s, min(start + whole_s, closes_s)) - done_s, whole_s, closes_s - start
            )
            due_s = _thrust_time(edges_s, totals_s, start + 0.5 * length) - done_s
            if length > _SHORTEST_SHARE * whole_s and due_s > 0.45 * length:
                placed = _place(cells, slots, rules, seed, near, start, min(_GENEROSITY * length, whole_s))
                if placed >= 0.0:
                    done_s, free_s = done_s + min(placed, length), slots[seed, 1] + rules.wait_s
                    break
    return slots


@kernel
def add_spare_slots(cells: Cells, rules: SlotRules, slots: Floats, order: Ints) -> None:
    """Wherever there is still room, in the given order of seeds."""
    near = _scratch(cells, rules)
    for seed in order:
        if math.isnan(slots[seed, 0]):
            _place_about(cells, slots, rules, seed, near)
