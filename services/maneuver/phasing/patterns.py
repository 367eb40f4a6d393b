"""Where members must end among themselves: evenly round the plane, or at relative elements about an anchor."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.relative.phase import Phases, wrapped
from messages.base import Range
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.verification.path_checks import YD_XD

TINY = 1e-300  # keeps a tolerance of zero from dividing by zero
_ELEMENT_SHARE = 0.6  # of a module's tolerance, for each of yd and xd; 1/√2 would leave nothing for the other elements


def angles_and_rates(phases: Phases) -> Floats:
    return np.column_stack([phases.angles_rad, phases.rates_radps])


@dataclass(frozen=True, eq=False)
class Pattern:
    """The members' final angles and rates, up to an offset common to all. Arrays are [member, angle or rate]."""

    members: Ints
    places: Floats  # angles count whole turns, so they say which way round each goes
    tolerances: Floats  # how far off its place each may be; infinite if that is free

    def only(self, kept: list[int]) -> Self:
        rows = np.isin(self.members, kept)
        return replace(self, members=self.members[rows], places=self.places[rows], tolerances=self.tolerances[rows])

    def errors(self, phases: Phases) -> Floats:
        return np.asarray(angles_and_rates(phases)[self.members] - self.places)

    def miss(self, phases: Phases) -> float:
        """The largest relative error of any pair of members, as a multiple of what their tolerances allow."""
        errors = self.errors(phases)
        allowed = (self.tolerances[:, None] + self.tolerances).clip(TINY)
        return float(((errors[:, None] - errors) / allowed).max(initial=0.0))


def ring_tolerances(fleet: Fleet) -> Floats:
    """The tolerances of one member's angle and rate: half of what is allowed between neighbours."""
    return np.asarray(np.radians([fleet.phasing.tolerance_deg, fleet.phasing.drift_deg_per_day / DAY]) / 2)


def _chosen_m(given: float | Range | Literal["free"], now_m: float) -> float:
    """The value to hold: the one given, the step of a range nearest to `now_m`, or NaN if the element is free."""
    if isinstance(given, Range):
        steps = round((now_m - given.min) / given.step)
        return given.min + given.step * min(max(steps, 0), given.count - 1)
    return math.nan if given == "free" else given


class HeldElements:
    """The yd and xd that members hold by drag about the anchor, and the same as angles and rates."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.anchor is not None
        self._fleet = fleet
        self._anchor = fleet.anchor
        orbit = fleet.orbit_at(0.0, fleet.initial[fleet.indices[self._anchor]])
        self._rate_radps = math.tau / orbit.period_s
        self._angle_and_rate_per_m = np.array([1.0, -1.5 * self._rate_radps]) / orbit.a_m
        # The anchor's target says only where it stands among the others.
        self.origin_m = np.nan_to_num(self._target_m(self._anchor, np.zeros(2)))
        wanted_m = [
            self._target_m(member, now_m + self.origin_m) - self.origin_m
            for member, now_m in zip(fleet.held, self._elements_m(0.0, fleet.initial), strict=True)
        ]
        self.wanted_m = np.reshape(wanted_m, (-1, 2))  # [held, yd or xd]; NaN if free

    def _target_m(self, member: int, now_m: Floats) -> Floats:
        index = self._fleet.indices[member]
        modules = self._fleet.request.modules
        target = modules[index].target if index < len(modules) else None
        if target is None or target.roe is None:
            return np.zeros(2)
        yd_m, xd_m = now_m.tolist()
        return np.array([_chosen_m(target.roe.yd_m, yd_m), _chosen_m(target.roe.xd_m, xd_m)])

    def _elements_m(self, time_s: float, states: Floats) -> Floats:
        """The held members' elements [held, yd or xd] about the anchor."""
        fleet = self._fleet
        orbit = fleet.orbit_at(time_s, states[fleet.indices[self._anchor]])
        return np.reshape([orbit.roe_of(states[fleet.indices[k]]) for k in fleet.held], (-1, 6))[:, YD_XD]

    def restated(self, phases: Phases, time_s: float, states: Floats) -> Phases:
        """The phases, with the held members' taken from their relative elements, which are what the verifier judges."""
        held = self._fleet.held
        angles_rad, rates_radps = angles_and_rates(phases).T
        offsets_rad, drifts_radps = (self._elements_m(time_s, states) * self._angle_and_rate_per_m).T
        angles_rad[held] += wrapped(angles_rad[self._anchor] + offsets_rad - angles_rad[held])
        rates_radps[held] = rates_radps[self._anchor] + drifts_radps
        return Phases(angles_rad, rates_radps, phases.radii_m)

    def pattern(self, start: Phases) -> Pattern:
        """The pattern of the wanted elements, whose first member is the anchor."""
        fleet = self._fleet
        places = np.nan_to_num(self.wanted_m) * self._angle_and_rate_per_m
        ahead_rad = start.angles_rad[fleet.held] - start.angles_rad[self._anchor]
        places[:, 0] = ahead_rad + wrapped(places[:, 0] - ahead_rad)
        limits = [fleet.request.modules[fleet.indices[k]].tolerance for k in fleet.held]
        within_m = np.array([min(limit.position_m, limit.velocity_mps / self._rate_radps) for limit in limits])
        tolerances = _ELEMENT_SHARE * within_m[:, None] * np.abs(self._angle_and_rate_per_m)
        tolerances[np.isnan(self.wanted_m)] = math.inf
        members = np.array([self._anchor, *fleet.held])
        return Pattern(members, np.vstack([np.zeros(2), places]), np.vstack([np.zeros(2), tolerances]))


def unwrapped(phases: Phases, expected_rad: Floats) -> Phases:
    """Add the whole turns that bring the angles nearest to those expected, apart from an error common to all."""
    errors_rad = phases.angles_rad - expected_rad
    return phases._replace(angles_rad=expected_rad + wrapped(errors_rad[:1]) + wrapped(errors_rad - errors_rad[0]))
