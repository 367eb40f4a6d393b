"""A whole catalogue against a few tracks, a day at a time, so that memory does not grow with the span."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.catalogue.minima import Minimum, minima
from astro.catalogue.sieve import CELLS_IN_STEP, OBJECT, STEP_S, near_element_sets, near_track, sampled
from astro.catalogue.tracks import ElementSet, Track, states_of_all
from astro.constants import DAY
from astro.orbits.tle import from_numbers
from astro.time_frames.time import Epoch

_SETS_AT_ONCE = 1024
_CELLS_AT_ONCE = 20_000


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
    """Yield the approaches to the tracks, a day at a time, over the tracks' spans, which must be finite.

    `reaches_m` has the screening distance of each element set, and then of each other object.
    """
    start_s = min(track.span_s[0] for track in tracks)
    end_s = max(track.span_s[1] for track in tracks)
    objects = [*sets, *others]
    spans_s = np.array([element_set.span_s for element_set in sets]).reshape(-1, 2)
    for first_s in np.arange(start_s // STEP_S * STEP_S, end_s, DAY).tolist():
        until_s = min(first_s + DAY, end_s)
        cells = list[Ints]()
        alive = np.flatnonzero((spans_s[:, 0] < until_s) & (spans_s[:, 1] > first_s))
        steps = math.ceil((until_s - first_s) / STEP_S)
        fleet = sampled(tracks, first_s, steps * CELLS_IN_STEP)
        for done in range(0, len(alive), _SETS_AT_ONCE):
            reached_s = first_s + (until_s - first_s) * done / len(alive)
            on_progress(max(reached_s - start_s, 0.0) / (end_s - start_s))
            indices = alive[done : done + _SETS_AT_ONCE]
            nodes = states_of_all([sets[index] for index in indices], first_s + STEP_S * np.arange(steps + 1))
            near = near_element_sets(nodes, float(reaches_m[indices].max()), fleet)
            near[:, OBJECT] = indices[near[:, OBJECT]]
            cells.append(near)
        for index, other in enumerate(others, start=len(sets)):
            near = near_track(sampled([other], first_s, steps * CELLS_IN_STEP), float(reaches_m[index]), fleet)
            near[:, OBJECT] = index
            cells.append(near)
        rows = np.concatenate([np.empty((0, 3), dtype=np.int64), *cells])
        parts = (rows[done : done + _CELLS_AT_ONCE] for done in range(0, len(rows), _CELLS_AT_ONCE))
        yield Day(until_s, [minimum for part in parts for minimum in minima(objects, tracks, part, first_s, reaches_m)])


def warm_up() -> None:
    """Compile the sieve's kernels, or load them."""
    start = Epoch(0)
    satellite = from_numbers(start, 15.0, 0.0, [0.0] * 4, 0.0)
    track = ElementSet(satellite, start.utc_julian_date(), (0.0, STEP_S))
    list(search([track], [track], [track], np.ones(2)))
