"""A whole catalogue against a few tracks, a day at a time, so that memory does not grow with the span."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.catalogue.minima import Minimum, minima
from astro.catalogue.sieve import CELLS_IN_STEP, STEP_S, near_element_sets, near_track, sampled
from astro.catalogue.tracks import ElementSet, Track, states_of_all
from astro.constants import DAY
from astro.orbits.tle import from_numbers
from astro.time_frames.time import Epoch

_SETS_AT_ONCE, _CELLS_AT_ONCE = 1024, 20_000


class Day(NamedTuple):
    until_s: float
    minima: list[Minimum]  # their objects count through the element sets, and then the other objects


def search(
    sets: Sequence[ElementSet],
    others: Sequence[Track],
    tracks: Sequence[Track],
    reaches_m: Floats,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Day]:
    """Over the tracks' spans, which are finite. Each element set, and then each other object, has its reach."""
    start_s, end_s = min(own.span_s[0] for own in tracks), max(own.span_s[1] for own in tracks)
    objects, spans_s = [*sets, *others], np.array([own.span_s for own in sets]).reshape(-1, 2)
    for first_s in np.arange(start_s // STEP_S * STEP_S, end_s, DAY).tolist():
        until_s, cells = min(first_s + DAY, end_s), list[Ints]()
        alive = np.flatnonzero((spans_s[:, 0] < until_s) & (spans_s[:, 1] > first_s))
        steps = math.ceil((until_s - first_s) / STEP_S)
        fleet = sampled(tracks, first_s, steps * CELLS_IN_STEP)
        for done in range(0, len(alive), _SETS_AT_ONCE):
            on_progress(max(first_s + (until_s - first_s) * done / len(alive) - start_s, 0.0) / (end_s - start_s))
            indices = alive[done : done + _SETS_AT_ONCE]
            nodes = states_of_all([sets[index] for index in indices], first_s + STEP_S * np.arange(steps + 1))
            cells.append(near_element_sets(nodes, float(reaches_m[indices].max()), fleet))
            cells[-1][:, 0] = indices[cells[-1][:, 0]]
        for index, other in enumerate(others, start=len(sets)):
            cells.append(near_track(sampled([other], first_s, steps * CELLS_IN_STEP), float(reaches_m[index]), fleet))
            cells[-1][:, 0] = index
        rows = np.concatenate([np.empty((0, 3), dtype=np.int64), *cells])
        parts = (rows[done : done + _CELLS_AT_ONCE] for done in range(0, len(rows), _CELLS_AT_ONCE))
        yield Day(until_s, [one for part in parts for one in minima(objects, tracks, part, first_s, reaches_m)])


def warm_up() -> None:
    """Compile the sieve's kernels, or load them."""
    satellite = from_numbers(start := Epoch(0), 15.0, 0.0, [0.0] * 4, 0.0)
    own = ElementSet(satellite, start.utc_julian_date(), (0.0, STEP_S))
    list(search([own], [own], [own], np.ones(2)))
