"""The minutes in which an object may come within reach of a module. Every bound errs wide, so that none is lost.

SGP4 is called only every 15 minutes. Between those nodes an object follows a quintic, with a margin for its error.
Within a cell of one minute, one body's path about another stays near its chord, since gravity bends both nearly alike.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.catalogue.tracks import Track
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.vectors import Vector, combine, dot, norm, scale, subtract, vector, vector_at

CELL_S = 60.0
CELLS_IN_STEP = 15
STEP_S = CELL_S * CELLS_IN_STEP
OBJECT, TRACK, CELL = range(3)  # columns of what the sieve finds

_LEAST_MARGIN_M = 4000.0
_MARGIN_SHARE = 1 / 24
_BEND = 3.5e-6 * CELL_S**2 / 8  # of the distance: how far the strongest gravity gradient takes a path off its chord
_LEAST_SLACK_M = 50.0
_NOWHERE_M = 1e15


class Sampled(NamedTuple):
    """Tracks over a run of cells."""

    edges: Floats  # [cell + 1, track, 3]
    slacks_m: Floats  # [cell, track]: what burns take each off its chord, or NaN where it has no path
    middles: Floats  # [cell, 3, track], of the chords
    sweeps_m: Floats  # [cell]: how far any track is from the middle of its chord
    centres: Floats  # [cell, 3], of a sphere about all the middles
    radii_m: Floats  # [cell]


def sampled(tracks: Sequence[Track], first_s: float, cell_count: int) -> Sampled:
    times_s = first_s + CELL_S / 2 * np.arange(2 * cell_count + 1)
    positions = np.stack([track.states(times_s)[:, :3] for track in tracks], axis=1)
    edges = np.ascontiguousarray(positions[::2])
    halfway = positions[1::2]
    middles = (edges[1:] + edges[:-1]) / 2
    sag = MU_EARTH * CELL_S**2 / 8 * halfway / np.linalg.norm(halfway, axis=2, keepdims=True) ** 3
    # Wherever in the cell an impulse is, at least half of its greatest effect shows halfway.
    slacks_m = 2 * np.linalg.norm(halfway - middles - sag, axis=2) + _LEAST_SLACK_M
    has_path = np.isfinite(slacks_m)
    sweeps_m = np.where(has_path, np.linalg.norm(np.diff(edges, axis=0), axis=2) / 2 + slacks_m, 0.0).max(axis=1)
    centres = np.where(has_path[..., None], middles, 0.0).sum(axis=1) / has_path.sum(axis=1, keepdims=True).clip(1)
    radii_m = np.where(has_path, np.linalg.norm(middles - centres[:, None], axis=2), 0.0).max(axis=1)
    middles = np.ascontiguousarray(np.where(has_path[..., None], middles, _NOWHERE_M).swapaxes(1, 2))
    return Sampled(edges, slacks_m, middles, sweeps_m, centres, radii_m)


@kernel
def _gravity(r: Vector) -> Vector:
    return scale(-MU_EARTH / norm(r) ** 3, r)


@kernel
def fill_path(nodes: Floats, path: Floats, margins_m: Floats) -> None:
    """Positions at the cells' edges, and a margin for each cell: infinite if one node is missing, and NaN if both.

    The margin grows with the quintic's last coefficient, and so does the error: at an eccentric orbit's perigee, and
    where drag makes SGP4's velocity disagree with its positions.
    """
    margins_m[:] = math.nan
    for step in range(len(nodes) - 1):
        first = step * CELLS_IN_STEP
        if math.isnan(nodes[step, 0] + nodes[step + 1, 0]):
            if not (math.isnan(nodes[step, 0]) and math.isnan(nodes[step + 1, 0])):
                margins_m[first : first + CELLS_IN_STEP] = math.inf
            continue
        # The quintic is r + v u + a u² + c3 u³ + c4 u⁴ + c5 u⁵.
        r = vector(nodes[step], 0)
        end = vector(nodes[step + 1], 0)
        v, a = scale(STEP_S, vector(nodes[step], 3)), scale(STEP_S**2 / 2, _gravity(r))
        dr = subtract(subtract(subtract(end, r), v), a)
        dv = combine(1.0, combine(STEP_S, vector(nodes[step + 1], 3), -1.0, v), -2.0, a)
        da = combine(STEP_S**2 / 2, _gravity(end), -1.0, a)
        c3 = combine(1.0, combine(10.0, dr, -4.0, dv), 1.0, da)
        c4 = combine(1.0, combine(-15.0, dr, 7.0, dv), -2.0, da)
        c5 = combine(1.0, combine(6.0, dr, -3.0, dv), 1.0, da)
        margins_m[first : first + CELLS_IN_STEP] = _LEAST_MARGIN_M + _MARGIN_SHARE * norm(c5)
        for cell in range(CELLS_IN_STEP + 1):
            u = cell / CELLS_IN_STEP
            for axis in range(3):
                higher = c3[axis] + u * (c4[axis] + u * c5[axis])
                path[first + cell, axis] = r[axis] + u * (v[axis] + u * (a[axis] + u * higher))


@kernel
def _least_distance(start: Vector, end: Vector) -> float:
    """The least distance from the origin of a relative path with these ends."""
    chord = subtract(end, start)
    along = min(max(-dot(start, chord) / (dot(chord, chord) + 1e-9), 0.0), 1.0)
    return norm(combine(1.0, start, along, chord)) - _BEND * max(norm(start), norm(end))


@kernel
def _add_near(
    index: int, path: Floats, margins_m: Floats, reach_m: float, fleet: Sampled, found: Ints, count: int
) -> int:
    """Add a row of object, track and cell for each that may be near. The count goes on when `found` is full."""
    edges, slacks_m, middles, sweeps_m, centres, radii_m = fleet
    for cell in range(len(margins_m)):
        start = vector_at(path, cell, 0)
        end = vector_at(path, cell + 1, 0)
        padded_reach_m = reach_m + margins_m[cell]
        middle = combine(0.5, start, 0.5, end)
        unbounded = padded_reach_m == math.inf
        ball_m = (norm(subtract(end, start)) / 2 + sweeps_m[cell] + padded_reach_m) * (1 + 4 * _BEND)
        from_centre = subtract(middle, vector_at(centres, cell, 0))
        if not (unbounded or dot(from_centre, from_centre) < (ball_m + radii_m[cell]) ** 2):
            continue
        inside = 0
        for track in range(middles.shape[2]):  # with no branch, so that it is vectorised
            x = middles[cell, 0, track] - middle[0]
            y = middles[cell, 1, track] - middle[1]
            z = middles[cell, 2, track] - middle[2]
            inside += x * x + y * y + z * z < ball_m * ball_m
        if not (inside or unbounded):
            continue
        for track in range(middles.shape[2]):
            track_start = vector_at(edges[cell], track, 0)
            track_end = vector_at(edges[cell + 1], track, 0)
            least_m = 0.0 if unbounded else _least_distance(subtract(start, track_start), subtract(end, track_end))
            if least_m < padded_reach_m + slacks_m[cell, track]:
                if count < len(found):
                    found[count, OBJECT] = index
                    found[count, TRACK] = track
                    found[count, CELL] = cell
                count += 1
    return count


@kernel
def _near_of_nodes(nodes: Floats, reach_m: float, fleet: Sampled, found: Ints) -> int:
    path = np.zeros((len(fleet.edges), 3))
    margins_m = np.empty(len(fleet.radii_m))
    count = 0
    for index in range(len(nodes)):
        fill_path(nodes[index], path, margins_m)
        count = _add_near(index, path, margins_m, reach_m, fleet, found, count)
    return count


def _rows(search: Callable[[Ints], int]) -> Ints:
    """Run a search, and again with more room if its rows did not fit."""
    found = np.empty((65536, 3), dtype=np.int64)
    count = search(found)
    if count > len(found):
        found = np.empty((count, 3), dtype=np.int64)
        search(found)
    return found[:count].copy()


def near_element_sets(nodes: Floats, reach_m: float, fleet: Sampled) -> Ints:
    """Rows of object, track and cell, from states [object, node, 6] that are `STEP_S` apart."""
    return _rows(lambda found: _near_of_nodes(nodes, reach_m, fleet, found))


def near_track(other: Sampled, reach_m: float, fleet: Sampled) -> Ints:
    """Like `near_element_sets`, for one object that is sampled as the modules are, since it may burn."""
    path = np.ascontiguousarray(other.edges[:, 0])
    margins_m = np.ascontiguousarray(other.slacks_m[:, 0])
    return _rows(lambda found: _add_near(0, path, margins_m, reach_m, fleet, found, 0))
