"""Neighbours that start close are made to part from the first day, so that none drifts into the next while it waits."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY, MU_EARTH
from astro.relative.phase import Phases, wrapped
from messages.to_astro.drag_rules import clipped
from services.maneuver.phasing.drift_model import Prediction
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import KM, LinearProgram
from services.maneuver.phasing.spans import covering

# The distances and the effort are empirical: larger values lose more height, and leave fewer close passes to prevent.
_FAR_ENOUGH_M = 50e3  # no pair is asked to part farther
_TIGHT_M = 15e3  # a pair is tight if its gap is within this of its least distance
_DISTANCE_MARGIN = 1.3  # on the least distance
_DRIFT_ERROR_MPS = 300 / DAY  # of a pair: two metres of semi-major axis
_EFFORT = 0.2  # the share of all that drag can do, which the fleet as a whole spends on parting
_ROW_SPACING = 1.6  # each row is so many times later than the one before, which keeps them few
_NEEDED_PRICE = 300.0  # for each kilometre that a gap is under its least distance
_WANTED_PRICE = 3.0  # and for each kilometre of further growth that is given up


class Neighbours(NamedTuple):
    pairs: Ints  # rows of the member behind and the member ahead
    gaps_m: Floats
    least_m: Floats
    most_m: float  # the largest gap that is asked of any pair

    @property
    def tight(self) -> Ints:
        """The pairs so close that the timing of their spans within a bin matters."""
        return self.pairs[self.gaps_m < self.least_m + _TIGHT_M]


def _eccentricity_vectors(states: Floats) -> Floats:
    r, v = np.split(states, 2, axis=1)
    return np.asarray(np.cross(v, np.cross(r, v)) / MU_EARTH - r / np.linalg.norm(r, axis=1, keepdims=True))


def close_neighbours(fleet: Fleet, ring: Pattern, phases: Phases, passing: set[frozenset[int]]) -> Neighbours | None:
    """The ring's neighbours that steer by drag alone, are in their final order, and are under half a gap apart.

    Pairs in `passing` are left out. Returns None if there are none.
    """
    ring = ring.only([k for k, member in enumerate(fleet.members) if member.by_drag_alone])
    pairs = np.column_stack([ring.members[:-1], ring.members[1:]])
    behind, ahead = pairs.T
    radius_m = float(phases.radii_m.mean())
    apart_rad = phases.angles_rad[ahead] - phases.angles_rad[behind]
    gaps_m = radius_m * wrapped(apart_rad)
    still_to_part_m = radius_m * (np.diff(ring.places[:, 0]) - apart_rad)
    close = (gaps_m > 0) & (still_to_part_m > gaps_m)
    close &= np.array([frozenset(pair) not in passing for pair in pairs.tolist()], dtype=bool)
    if not close.any():
        return None
    eccentricities = _eccentricity_vectors(fleet.initial[fleet.indices])
    swings_m = 2 * radius_m * np.linalg.norm(eccentricities[ahead] - eccentricities[behind], axis=1)  # along the track
    least_m = np.minimum(_DISTANCE_MARGIN * fleet.request.constraints.min_distance_m + swings_m, gaps_m)
    most_m = min(_FAR_ENOUGH_M, radius_m * np.radians(fleet.phasing.gap_for(len(fleet.ring))) / 2)
    return Neighbours(pairs[close], gaps_m[close], least_m[close], most_m)


def add_parting_rows(
    program: LinearProgram, neighbours: Neighbours, columns: Ints, edges_s: Floats, about: Prediction, shares: Floats
) -> None:
    """Require each gap to have grown at a few times. `columns` and the predicted `shares` are [member, bin]."""
    angles_rad, rates_radps, radii_m = about.phases
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    last_row_s = 0.0
    for edge, since_s in enumerate((edges_s - edges_s[0])[:-1].tolist()):
        if since_s <= _ROW_SPACING * last_row_s:
            continue
        last_row_s = since_s
        # How far ahead each whole bin in high drag puts each member by then.
        advances_m = 1.5 * rates_radps[:, :edge] * about.extra_decay_m[:, :edge] * (edges_s[edge] - middles_s[:edge])
        travelled_m = radii_m.mean() * (angles_rad[:, edge] - angles_rad[:, 0])
        coasted_m = travelled_m - (advances_m * shares[:, :edge]).sum(axis=1)
        growth_m = _DRIFT_ERROR_MPS * since_s + _EFFORT / len(shares) * advances_m.sum(axis=1).mean()
        for pair, gap_m, least_m in zip(neighbours.pairs, neighbours.gaps_m, neighbours.least_m, strict=True):
            behind, ahead = pair
            spare_m = max(min(gap_m + growth_m, neighbours.most_m) - least_m, 0.0)
            wanted_m = least_m + spare_m - gap_m - (coasted_m[ahead] - coasted_m[behind])
            spare_given_up = program.add_columns(np.array([_WANTED_PRICE]), 0.0, spare_m / KM)
            indices = np.append(columns[pair, :edge], spare_given_up)
            values = np.concatenate([-advances_m[behind] / KM, advances_m[ahead] / KM, [1.0]])
            program.add_soft_row(indices, values, wanted_m / KM, np.inf, _NEEDED_PRICE)


def add_nesting_rows(program: LinearProgram, neighbours: Neighbours, columns: Ints) -> None:
    """In each tight pair, require the member ahead to have at least the other's high drag in each of these bins."""
    for pair in neighbours.tight:
        for behind_and_ahead in columns[pair].T:
            program.add_soft_row(behind_and_ahead, np.array([-1.0, 1.0]), 0.0, np.inf, _NEEDED_PRICE)


def nested_spans(
    fleet: Fleet, neighbours: Neighbours, allowed: list[Floats], spans: list[Floats], until_s: float
) -> list[Floats]:
    """Widen the spans of the member ahead in each tight pair to cover the other's, which rounding may have moved."""
    spans = list(spans)
    for behind, ahead in neighbours.tight.tolist():
        control = fleet.members[ahead].control
        assert control is not None
        spans[ahead] = covering(control, allowed[ahead], spans[ahead], clipped(spans[behind], 0.0, until_s))
    return spans
