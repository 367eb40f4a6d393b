"""Where members must end among themselves: evenly round the plane, or at relative elements about an anchor."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.relative.phase import Phases, wrapped
from messages.base import Range
from services.maneuver.phasing.fleet import Fleet

XD, YD = 1, 2
_EACH = 0.6  # of a module's tolerance, for each of its two elements


def angles_and_rates(phases: Phases) -> Floats:
    return np.column_stack([phases.angles_rad, phases.rates_radps])


@dataclass(frozen=True, eq=False)
class Pattern:
    """It may lie anywhere and move at any rate. The arrays are [member of it, angle or rate]."""

    members: Ints
    places: Floats  # angles count whole turns, so they say which way round each goes
    bands: Floats  # how far off its place each may be; infinite if that is free

    def only(self, kept: list[int]) -> Self:
        rows = np.isin(self.members, kept)
        return replace(self, members=self.members[rows], places=self.places[rows], bands=self.bands[rows])

    def errors(self, phases: Phases) -> Floats:
        return np.asarray(angles_and_rates(phases)[self.members] - self.places)

    def miss(self, phases: Phases) -> float:
        """The worst of any pair, as a multiple of what their bands allow."""
        errors = self.errors(phases)
        return float(((errors[:, None] - errors) / (self.bands[:, None] + self.bands).clip(1e-300)).max(initial=0.0))


def ring_bands(fleet: Fleet) -> Floats:
    """Half of what is allowed between neighbours."""
    return np.asarray(np.radians([fleet.phasing.tolerance_deg, fleet.phasing.drift_deg_per_day / DAY]) / 2)


class Station:
    """The relative elements that members hold by drag, as angles and rates."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.anchor is not None
        self._fleet, self._anchor = fleet, fleet.anchor
        orbit = fleet.orbit_at(0.0, fleet.initial[fleet.indices[self._anchor]])
        self._rate_radps = math.tau / orbit.period_s
        self._per_m = np.array([1.0, -1.5 * self._rate_radps]) / orbit.a_m
        now_m = self.elements(0.0, fleet.initial)[:, [YD, XD]]
        # The anchor's own target says only where it stands among the others.
        self.origin_m = np.nan_to_num(self._wanted_m(self._anchor, np.zeros(2)))
        self.wanted_m = np.reshape(  # [held, yd or xd]; NaN if free
            [self._wanted_m(k, own + self.origin_m) - self.origin_m for k, own in zip(fleet.held, now_m, strict=True)],
            (-1, 2),
        )

    def _wanted_m(self, member: int, now_m: Floats) -> Floats:
        """Of a range, the value nearest to the present one."""
        index, modules = self._fleet.indices[member], self._fleet.request.modules
        if index == len(modules) or (target := modules[index].target) is None or target.roe is None:
            return np.zeros(2)
        found = []
        for given, value in zip((target.roe.yd_m, target.roe.xd_m), now_m.tolist(), strict=True):
            if isinstance(given, Range):
                given = given.min + given.step * min(max(round((value - given.min) / given.step), 0), given.count - 1)
            found.append(math.nan if given == "free" else given)
        return np.array(found)

    def elements(self, time_s: float, states: Floats) -> Floats:
        """[held, element], about the anchor."""
        fleet = self._fleet
        orbit = fleet.orbit_at(time_s, states[fleet.indices[self._anchor]])
        return np.reshape([orbit.roe_of(states[fleet.indices[k]]) for k in fleet.held], (-1, 6))

    def restated(self, phases: Phases, time_s: float, states: Floats) -> Phases:
        """With the held members where their relative elements put them, since those are what is judged."""
        held, pairs = self._fleet.held, angles_and_rates(phases)
        angles, rates = (pairs[self._anchor] + self.elements(time_s, states)[:, [YD, XD]] * self._per_m).T
        pairs[held] = np.column_stack([pairs[held, 0] + wrapped(angles - pairs[held, 0]), rates])
        return Phases(pairs[:, 0], pairs[:, 1], phases.radii_m)

    def pattern(self, start: Phases) -> Pattern:
        fleet, places = self._fleet, np.nan_to_num(self.wanted_m) * self._per_m
        ahead = start.angles_rad[fleet.held] - start.angles_rad[self._anchor]
        places[:, 0] = ahead + wrapped(places[:, 0] - ahead)
        tolerances = [fleet.request.modules[fleet.indices[k]].tolerance for k in fleet.held]
        within_m = np.array([min(own.position_m, own.velocity_mps / self._rate_radps) for own in tolerances])
        bands = np.where(np.isnan(self.wanted_m), math.inf, _EACH * within_m[:, None] * np.abs(self._per_m))
        return Pattern(
            np.array([self._anchor, *fleet.held]), *(np.vstack([np.zeros(2), own]) for own in (places, bands))
        )


def survey(
    station: Station | None, time_s: float, states: Floats, phases: Phases, expected_rad: Floats | None
) -> Phases:
    """The members' phases, with the whole turns that bring them nearest to what was expected."""
    if expected_rad is not None:
        errors = phases.angles_rad - expected_rad
        phases = phases._replace(angles_rad=expected_rad + wrapped(errors[:1]) + wrapped(errors - errors[0]))
    return station.restated(phases, time_s, states) if station else phases
