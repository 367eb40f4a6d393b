"""Neighbours that start close are made to part from the first day, so that none drifts into the next while it waits."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY, MU_EARTH
from astro.relative.phase import Phases, wrapped
from messages.to_astro.drag_rules import clipped
from services.maneuver.phasing.drift_model import Course
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import LinearProgram
from services.maneuver.phasing.spans import covering

_ENOUGH_M = 50e3
_TIGHT_M = 15e3  # beyond their least distance, within which it matters when in a bin each of a pair turns
_MARGIN = 1.3  # on the least distance
_DOUBT_MPS = 300 / DAY  # of a pair's drift: two metres of semi-major axis
_EFFORT = 0.2  # the share of all that drag can do, which the fleet as a whole spends on parting
_PRICE, _SPARE_PRICE = 300.0, 3.0  # for each kilometre that is needed or only wanted, against 1 for one of height


class Neighbours(NamedTuple):
    pairs: Ints  # rows of the member behind and the member ahead
    gaps_m: Floats
    least_m: Floats
    most_m: float  # that is asked of any

    @property
    def tight(self) -> Ints:
        return self.pairs[self.gaps_m < self.least_m + _TIGHT_M]


def close_neighbours(fleet: Fleet, ring: Pattern, phases: Phases, passing: set[frozenset[int]]) -> Neighbours:
    """Those that steer by drag alone and are in their order but under half their gap apart, unless `passing`."""
    ring = ring.only([k for k, member in enumerate(fleet.members) if member.by_drag_alone])
    pairs, radius_m = np.column_stack([ring.members[:-1], ring.members[1:]]), float(phases.radii_m.mean())
    ahead, wanted = np.diff(phases.angles_rad[pairs])[:, 0], np.diff(ring.places[:, 0])
    gaps_m, left = radius_m * wrapped(ahead), wanted - ahead
    close = (gaps_m > 0) & (radius_m * left > gaps_m)
    close &= np.array([frozenset(pair) not in passing for pair in pairs.tolist()], dtype=bool)
    r, v = np.split(fleet.initial[fleet.indices], 2, axis=1)
    eccentricities = np.cross(v, np.cross(r, v)) / MU_EARTH - r / np.linalg.norm(r, axis=1, keepdims=True)
    swings_m = 2 * radius_m * np.linalg.norm(np.diff(eccentricities[pairs], axis=1)[:, 0], axis=1)
    least_m = np.minimum(_MARGIN * fleet.request.constraints.min_distance_m + swings_m, gaps_m)
    most_m = min(_ENOUGH_M, radius_m * np.radians(fleet.phasing.gap_for(len(fleet.ring))) / 2)
    return Neighbours(pairs[close], gaps_m[close], least_m[close], most_m)


def nested(
    fleet: Fleet, neighbours: Neighbours, openings: list[Floats], spans: list[Floats], until_s: float
) -> list[Floats]:
    """Of two that are very close, the one ahead is in high drag whenever the other is, however spans were rounded."""
    spans = list(spans)
    for behind, ahead in neighbours.tight.tolist():
        if (control := fleet.members[ahead].control) is not None:
            spans[ahead] = covering(control, openings[ahead], spans[ahead], clipped(spans[behind], 0.0, until_s))
    return spans


def part(
    program: LinearProgram, neighbours: Neighbours, columns: Ints, edges_s: Floats, course: Course, shares: Floats
) -> None:
    """Add rows at a few times. `columns` and `shares`, about which the course is linear, are [member, bin]."""
    angles_rad, rates, radii_m = course.phases
    middles_s, chosen_s = (edges_s[1:] + edges_s[:-1]) / 2, 0.0
    for edge, since_s in enumerate((edges_s - edges_s[0])[:-1].tolist()):
        if since_s <= 1.6 * chosen_s:
            continue
        chosen_s = since_s
        levers_m = 1.5 * rates[:, :edge] * course.sinks_m[:, :edge] * (edges_s[edge] - middles_s[:edge])
        idle_m = radii_m.mean() * (angles_rad[:, edge] - angles_rad[:, 0]) - (levers_m * shares[:, :edge]).sum(axis=1)
        growth_m = _DOUBT_MPS * since_s + _EFFORT / len(shares) * levers_m.sum(axis=1).mean()
        for pair, gap_m, least_m in zip(*neighbours[:3], strict=True):
            spare_m = max(min(gap_m + growth_m, neighbours.most_m) - least_m, 0.0)
            wanted_m = least_m + spare_m - gap_m - np.diff(idle_m[pair])[0]
            indices = np.append(columns[pair, :edge], program.columns(np.array([_SPARE_PRICE]), 0.0, spare_m / 1e3))
            values = np.append(levers_m[pair] * [[-1.0], [1.0]] / 1e3, 1.0)
            program.soft_row(indices, values, wanted_m / 1e3, np.inf, _PRICE)


def nest(program: LinearProgram, neighbours: Neighbours, columns: Ints) -> None:
    """Of two that are very close, the one ahead takes at least the other's share of each of these bins."""
    for pair in columns[neighbours.tight].transpose(0, 2, 1).reshape(-1, 2):
        program.soft_row(pair, np.array([-1.0, 1.0]), 0.0, np.inf, _PRICE)
