"""Paths in TEME, at seconds after a screening's start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from sgp4.api import Satrec, SatrecArray

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.orbits.decay import has_decayed, reach_s

JulianDate = tuple[float, float]  # in UTC, as a day and its fraction


class Track(Protocol):
    @property
    def span_s(self) -> tuple[float, float]: ...

    def states(self, times_s: Floats) -> Floats:
        """States [time, 6]. They continue smoothly for a minute beyond the span, and are NaN where there are none."""


def _dates(start: JulianDate, times_s: Floats) -> tuple[Floats, Floats]:
    days, seconds = np.divmod(times_s, DAY)
    return start[0] + days, start[1] + seconds / DAY


def _in_metres(errors: Ints, positions_km: Floats, velocities_kmps: Floats) -> Floats:
    states = np.concatenate([positions_km, velocities_kmps], axis=-1)
    states *= 1000
    states[errors != 0] = math.nan
    return states


@dataclass(frozen=True, slots=True)
class ElementSet:
    satellite: Satrec
    start: JulianDate
    span_s: tuple[float, float] = (-math.inf, math.inf)

    def states(self, times_s: Floats) -> Floats:
        return _in_metres(*self.satellite.sgp4_array(*_dates(self.start, times_s)))

    @property
    def age_s(self) -> float:
        """The element set's age at the start of the screening."""
        return float(self.start[0] - self.satellite.jdsatepoch + self.start[1] - self.satellite.jdsatepochF) * DAY

    def while_it_holds(self, end_s: float) -> Self | None:
        """A copy whose span is the part from the start to `end_s` in which SGP4 works; None if there is none."""
        first_age_s = self.age_s
        last_age_s = self.age_s + end_s
        if has_decayed(self.satellite, min(max(first_age_s, 0.0), last_age_s)):
            return None
        lost_first_s = reach_s(self.satellite, first_age_s) - first_age_s if first_age_s < 0 else 0.0
        lost_last_s = last_age_s - reach_s(self.satellite, last_age_s) if last_age_s > 0 else 0.0
        span_s = lost_first_s, end_s - lost_last_s
        return replace(self, span_s=span_s) if span_s[0] < span_s[1] else None


def states_of_all(sets: Sequence[ElementSet], times_s: Floats) -> Floats:
    """The states [set, time, 6] of all these element sets, whatever their spans."""
    return _in_metres(
        *SatrecArray([element_set.satellite for element_set in sets]).sgp4(*_dates(sets[0].start, times_s))
    )


def states_of_each(tracks: Sequence[Track], which: Ints, times_s: Floats) -> Floats:
    """States [row, time, 6]: for each row, those of the track `which[row]` at that row's times."""
    states = np.empty((*times_s.shape, 6))
    order = np.argsort(which, kind="stable")
    if not len(order):
        return states
    for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        states[rows] = tracks[which[rows[0]]].states(times_s[rows].ravel()).reshape(len(rows), -1, 6)
    return states
