"""A whole catalogue against a few tracks, a day at a time, so that memory does not grow with the span."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Ints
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
    decayed: list[int]  # the element sets on which SGP4 failed in it


def search(
    sets: Sequence[ElementSet],
    others: Sequence[Track],
    tracks: Sequence[Track],
    reach_m: float,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Iterator[Day]:
    """Over the tracks' spans, which are finite."""
    start_s, end_s = min(own.span_s[0] for own in tracks), max(own.span_s[1] for own in tracks)
    objects, alive = [*sets, *others], list(range(len(sets)))
    for first_s in np.arange(start_s // STEP_S * STEP_S, end_s, DAY).tolist():
        until_s, decayed, cells = min(first_s + DAY, end_s), list[int](), list[Ints]()
        steps = math.ceil((until_s - first_s) / STEP_S)
        fleet = sampled(tracks, first_s, steps * CELLS_IN_STEP)
        for done in range(0, len(alive), _SETS_AT_ONCE):
            on_progress(max(first_s + (until_s - first_s) * done / len(alive) - start_s, 0.0) / (end_s - start_s))
            indices = np.array(alive[done : done + _SETS_AT_ONCE])
            nodes = states_of_all([sets[index] for index in indices], first_s + STEP_S * np.arange(steps + 1))
            decayed += indices[np.isnan(nodes[..., 0]).any(axis=1)].tolist()
            cells.append(near_element_sets(nodes, reach_m, fleet))
            cells[-1][:, 0] = indices[cells[-1][:, 0]]
        for index, other in enumerate(others, start=len(sets)):
            cells.append(near_track(sampled([other], first_s, steps * CELLS_IN_STEP), reach_m, fleet))
            cells[-1][:, 0] = index
        rows = np.concatenate([np.empty((0, 3), dtype=np.int64), *cells])
        parts = (rows[done : done + _CELLS_AT_ONCE] for done in range(0, len(rows), _CELLS_AT_ONCE))
        yield Day(until_s, [one for part in parts for one in minima(objects, tracks, part, first_s, reach_m)], decayed)
        alive = sorted(set(alive) - set(decayed))


def warm_up() -> None:
    """Compile the sieve's kernels, or load them."""
    satellite = from_numbers(start := Epoch(0), 15.0, 0.0, [0.0] * 4, 0.0)
    own = ElementSet(satellite, start.utc_julian_date(), (0.0, STEP_S))
    list(search([own], [own], [own], 1.0))
