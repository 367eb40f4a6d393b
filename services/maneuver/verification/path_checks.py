"""Checks of where modules go: their altitude, their targets, and their pattern round the plane."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_RADIUS
from astro.propagation.propagator import Propagator
from astro.relative.phase import wrapped
from astro.relative.roe import ReferenceOrbit
from messages.maneuver.phasing import Phasing
from messages.propulsion import Tolerance
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.leg import FlownLeg

YD_XD = [2, 1]  # where yd and xd stand among the relative orbit elements


class Miss(NamedTuple):
    position_m: float
    velocity_mps: float


def miss_between(state: Floats, target: Floats) -> Miss:
    return Miss(*np.linalg.norm((state - target).reshape(2, 3), axis=1).tolist())


def _miss_faults(module: int, time_s: float, miss: Miss, tolerance: Tolerance) -> Iterator[Fault]:
    if miss.position_m > tolerance.position_m:
        yield Fault("target_position", (module,), time_s, miss.position_m, tolerance.position_m, "m")
    if miss.velocity_mps > tolerance.velocity_mps:
        yield Fault("target_velocity", (module,), time_s, miss.velocity_mps, tolerance.velocity_mps, "m/s")


@dataclass(frozen=True)
class AltitudeCheck:
    module: int
    least_m: float

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        time_s, radius_m = leg.paths.lowest(self.module)
        altitude_m = max(radius_m - EARTH_RADIUS, 0.0)
        if altitude_m < self.least_m:
            yield Fault("altitude", (self.module,), time_s, altitude_m, self.least_m, "m")


@dataclass(frozen=True, eq=False)
class TargetCheck:
    """Checks that a module is at its target state at a time, after any burn then."""

    module: int
    time_s: float
    target: Floats
    tolerance: Tolerance

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        if leg.includes(self.time_s):
            arrival = leg.paths.of(self.module, np.array([self.time_s]), after_impulses=True)[0]
            yield from _miss_faults(self.module, self.time_s, miss_between(arrival, self.target), self.tolerance)


class RelativeTarget(NamedTuple):
    roe: Floats  # about the anchor
    state: Floats
    miss: Miss


@dataclass(frozen=True, eq=False)
class RelativeTargetCheck:
    """Checks a module's yd and xd about another flown satellite, the anchor. Its other elements are free."""

    module: int
    anchor: int
    time_s: float
    wanted_m: Floats  # yd and xd; NaN for one that is free
    tolerance: Tolerance

    def target(self, propagator: Propagator, states: Floats) -> RelativeTarget:
        """The target and its miss, from all states at `time_s`. Free elements take the values of the arrival."""
        orbit = ReferenceOrbit(states[self.anchor], propagator.epoch + self.time_s, propagator.forces)
        roe = np.zeros(6)
        if self.module != self.anchor:
            roe = orbit.roe_of(states[self.module])
            roe[YD_XD] = np.where(np.isnan(self.wanted_m), roe[YD_XD], self.wanted_m)
        state = orbit.state_of(roe)
        return RelativeTarget(roe, state, miss_between(states[self.module], state))

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        if leg.includes(self.time_s):
            miss = self.target(leg.propagator, leg.states_at(self.time_s)).miss
            yield from _miss_faults(self.module, self.time_s, miss, self.tolerance)


class Gap(NamedTuple):
    """The angle from a module to its neighbour ahead, in mean argument of latitude, and its drift."""

    modules: tuple[int, int]
    angle_deg: float
    drift_deg_per_day: float


@dataclass(frozen=True, eq=False)
class PatternCheck:
    """Checks that neighbours round the orbit are the wanted gap apart, and drift slowly enough."""

    order: list[int]  # the modules, from the rearmost forwards
    time_s: float
    phasing: Phasing

    def gaps(self, satellites: list[int], angles_rad: Floats, rates_radps: Floats) -> list[Gap]:
        """The pattern's gaps, from the mean angles and rates of `satellites`, which include its modules."""
        count = len(self.order)
        wanted_rad = math.radians(self.phasing.gap_for(count))
        gaps = []
        for place in range(count if self.phasing.closes(count) else count - 1):
            modules = (self.order[place], self.order[(place + 1) % count])
            behind, ahead = map(satellites.index, modules)
            angle_rad = wanted_rad + wrapped(angles_rad[ahead] - angles_rad[behind] - wanted_rad)
            drift_radps = rates_radps[ahead] - rates_radps[behind]
            gaps.append(Gap(modules, math.degrees(angle_rad), math.degrees(drift_radps) * DAY))
        return gaps

    def gap_faults(self, gaps: list[Gap]) -> Iterator[Fault]:
        phasing = self.phasing
        for gap in gaps:
            error_deg = abs(gap.angle_deg - phasing.gap_for(len(self.order)))
            if error_deg > phasing.tolerance_deg:
                yield Fault("gap", gap.modules, self.time_s, error_deg, phasing.tolerance_deg, "deg")
            drift = abs(gap.drift_deg_per_day)
            if drift > phasing.drift_deg_per_day:
                yield Fault("drift", gap.modules, self.time_s, drift, phasing.drift_deg_per_day, "deg/day")

    def faults(self, leg: FlownLeg) -> Iterator[Fault]:
        if leg.includes(self.time_s):
            satellites = sorted(self.order)
            phases = leg.phases_at(self.time_s, satellites)
            yield from self.gap_faults(self.gaps(satellites, phases.angles_rad, phases.rates_radps))
