"""The closest approaches within the cells that the sieve leaves, from the true paths.

The slope of the distance is taken from positions alone. SGP4's velocity is not quite their derivative, which would move
a slow neighbour's closest approach by a large part of a second.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.catalogue.sieve import CELL, CELL_S, OBJECT, TRACK
from astro.catalogue.tracks import Track, states_of_each

_PARTS = 3  # of a cell, each of which may hold one minimum
_HALF_WIDTH_S = 0.5  # of a central difference
_TOLERANCE_S = 2e-5
_MAX_ITERATIONS = 30


class Minimum(NamedTuple):
    object: int
    track: int
    time_s: float
    track_state: Floats
    relative: Floats  # the object's state minus the track's
    at_edge: bool  # the minimum is at an end of the span, where the two are still closing or already parting


class _Pairs(NamedTuple):
    objects: Sequence[Track]
    tracks: Sequence[Track]
    rows: Ints  # as the sieve gives them

    def only(self, rows: Ints) -> "_Pairs":
        return self._replace(rows=self.rows[rows])

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        track_states = states_of_each(self.tracks, self.rows[:, TRACK], times_s)
        return track_states, states_of_each(self.objects, self.rows[:, OBJECT], times_s) - track_states

    def squares(self, times_s: Floats) -> Floats:
        return np.asarray((self.states(times_s)[1][..., :3] ** 2).sum(axis=-1))


def _refine(pairs: _Pairs, low_s: Floats, high_s: Floats, times_s: Floats) -> Floats:
    """Newton's method on the square of the distance, kept within its bracket by bisection."""
    active = np.arange(len(times_s))
    for _ in range(_MAX_ITERATIONS):
        if not len(active):
            break
        now_s = times_s[active]
        before, middle, after = pairs.only(active).squares(now_s[:, None] + _HALF_WIDTH_S * np.arange(-1, 2)).T
        falling = after < before
        rising = after >= before
        low_s[active[falling]] = now_s[falling]
        high_s[active[rising]] = now_s[rising]
        next_s = now_s - _HALF_WIDTH_S * (after - before) / (2 * (after - 2 * middle + before)).clip(1e-30)
        inside = (next_s >= low_s[active]) & (next_s <= high_s[active])
        times_s[active] = np.where(inside, next_s, (low_s[active] + high_s[active]) / 2)
        active = active[np.abs(times_s[active] - now_s) > _TOLERANCE_S]
    return times_s


def minima(
    objects: Sequence[Track], tracks: Sequence[Track], cells: Ints, first_s: float, reaches_m: Floats
) -> list[Minimum]:
    """Find the closest approaches in the sieve's rows of object, track and cell.

    Cells count from `first_s`, and every track's span must be finite.
    """
    object_spans = np.array([objects[index].span_s for index in cells[:, OBJECT].tolist()]).reshape(-1, 2)
    track_spans = np.array([track.span_s for track in tracks])[cells[:, TRACK]]
    opens_s = np.maximum(track_spans[:, :1], object_spans[:, :1])
    ends_s = np.minimum(track_spans[:, 1:], object_spans[:, 1:])
    edges_s = first_s + CELL_S * cells[:, CELL, None] + CELL_S / _PARTS * np.arange(_PARTS + 1)
    edges_s = edges_s.clip(opens_s, ends_s)
    shared = np.flatnonzero(edges_s[:, 0] < edges_s[:, -1])
    pairs = _Pairs(objects, tracks, cells[shared])
    edges_s = edges_s[shared]

    # A minimum lies where the distance turns from falling to rising.
    before, after = np.hsplit(pairs.squares(np.hstack([edges_s - _HALF_WIDTH_S, edges_s + _HALF_WIDTH_S])), 2)
    slopes = after - before
    rows, parts = np.nonzero((slopes[:, :-1] < 0) & (slopes[:, 1:] >= 0))
    low_s, high_s = edges_s[rows, parts], edges_s[rows, parts + 1]
    falling = slopes[rows, parts]
    guesses_s = low_s + (high_s - low_s) * falling / (falling - slopes[rows, parts + 1])
    refined_s = _refine(pairs.only(rows), low_s, high_s, guesses_s)

    # Or at an end of the span.
    parting = np.flatnonzero((edges_s[:, 0] == opens_s[shared, 0]) & (slopes[:, 0] >= 0))
    closing = np.flatnonzero((edges_s[:, -1] == ends_s[shared, 0]) & (slopes[:, -1] < 0))
    times_s = np.concatenate([refined_s, edges_s[parting, 0], edges_s[closing, -1]])
    pairs = pairs.only(np.concatenate([rows, parting, closing]))

    track_states, relative = (states[:, 0] for states in pairs.states(times_s[:, None]))
    within_reach = np.linalg.norm(relative[:, :3], axis=1) <= reaches_m[pairs.rows[:, OBJECT]]
    return [
        Minimum(
            int(pairs.rows[k, OBJECT]),
            int(pairs.rows[k, TRACK]),
            float(times_s[k]),
            track_states[k],
            relative[k],
            at_edge=k >= len(rows),
        )
        for k in np.flatnonzero(within_reach).tolist()
    ]
