"""Paths in TEME, at seconds after a screening's start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sgp4.api import Satrec, SatrecArray

from astro.arrays import Floats, Ints
from astro.constants import DAY

JulianDate = tuple[float, float]  # in UTC, as a day and its fraction

_DECAY_SHARES = np.geomspace(1e-3, 1.0, 24)  # of an element set's age


class Track(Protocol):
    @property
    def span_s(self) -> tuple[float, float]: ...

    def states(self, times_s: Floats) -> Floats:
        """[time, 6]. They go on smoothly for a minute beyond its span, and are NaN where there is none."""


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
        """At the start."""
        return float(self.start[0] - self.satellite.jdsatepoch + self.start[1] - self.satellite.jdsatepochF) * DAY

    def has_decayed(self) -> bool:
        """By the start. Long after it fails, SGP4 gives states again, so the time since the epoch is searched."""
        fractions = self.satellite.jdsatepochF + self.age_s / DAY * _DECAY_SHARES
        return bool(self.satellite.sgp4_array(np.full(len(fractions), self.satellite.jdsatepoch), fractions)[0].any())


def states_of_all(sets: Sequence[ElementSet], times_s: Floats) -> Floats:
    """[set, time, 6]."""
    return _in_metres(*SatrecArray([own.satellite for own in sets]).sgp4(*_dates(sets[0].start, times_s)))


def states_of_each(tracks: Sequence[Track], which: Ints, times_s: Floats) -> Floats:
    """[row, time, 6]: for each row, one track at that row's times."""
    states, order = np.empty((*times_s.shape, 6)), np.argsort(which, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(order) else []:
        states[rows] = tracks[which[rows[0]]].states(times_s[rows].ravel()).reshape(len(rows), -1, 6)
    return states
