"""The model that schedules are made in: each member's mean angle and radius, under drag and along-track thrust.

A satellite that sinks goes round faster, and meets denser air. The air is tabled by time and radius, as the mean over
an orbit of the request's own atmosphere.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.stepping import fastest_rate
from astro.relative.phase import Phases
from services.maneuver.phasing.fleet import Fleet

FLOOR_M = EARTH_RADIUS + 150e3  # below it a satellite has hours left
_LEVELS, _POINTS = 8, 16  # radii in the table, and samples round an orbit
_SPACING_S = DAY / 4
_FORECASTS = 8  # orbits sampled beyond the end of the schedule, where the weather is a guess in any case
_SOLAR_ROTATION_S = 27 * DAY
_VACUUM = 1e-30


def braking_mps2(propagator: Propagator, times_s: Floats, states: Floats) -> Floats:
    """Drag against the velocity at states [..., time, 6], for each m²/kg of drag area over mass."""
    velocities = states[..., 3:]
    wind = velocities - EARTH_SPIN * np.cross(propagator.gravity[0], states[..., :3])
    facing = (wind * velocities).sum(axis=-1) / np.linalg.norm(velocities, axis=-1)
    return np.asarray(0.5 * propagator.density(times_s, states) * np.linalg.norm(wind, axis=-1) * facing)


class Course(NamedTuple):
    phases: Phases  # [member, edge]
    sinks_m: Floats  # [member, bin]: what a whole bin in high drag would add to the height lost
    lifts_s: Floats  # [member, bin]: the metres that 1 m/s along the track would add
    angles_per_m: Floats  # [member, bin]: what a metre gained then does to the last angle
    radii_per_m: Floats  # and to the last radius

    @property
    def ends(self) -> Floats:
        """[member, angle or rate]"""
        return np.column_stack([self.phases.angles_rad[:, -1], self.phases.rates_radps[:, -1]])

    @property
    def effects(self) -> Floats:
        """[member, angle or rate, bin]: of a metre gained."""
        rates_per_m = -1.5 * self.phases.rates_radps[:, -1:] / self.phases.radii_m[:, -1:]
        return np.stack([self.angles_per_m, rates_per_m * self.radii_per_m], axis=1)


class DriftModel:
    def __init__(self, fleet: Fleet, start: Phases) -> None:
        crafts = [member.craft for member in fleet.members]
        self._low = np.array([craft.drag_area_m2 / craft.mass_kg for craft in crafts])
        self._extra = self._low * [craft.high_drag_ratio - 1 for craft in crafts]
        self._top_m, self._level_m = float(start.radii_m.max()) + 5e3, 1e4
        self._edges_s, self._sums = np.array([0.0, 1.0]), np.outer([0.0, _VACUUM], np.ones(_LEVELS))
        if fleet.propagator.forces.atmosphere is not None:
            self._tabulate(fleet, start)

    def _tabulate(self, fleet: Fleet, start: Phases) -> None:
        chosen = next((k for k, member in enumerate(fleet.members) if member.control), 0)
        state, period_s = fleet.initial[fleet.indices[chosen]], math.tau / start.rates_radps[chosen]
        near_s = np.linspace(0.0, fleet.last_s, math.ceil(fleet.last_s / _SPACING_S) + 1)
        edges_s = np.union1d(near_s, np.linspace(fleet.last_s, fleet.end_s, _FORECASTS + 1))
        firsts_s = ((edges_s[1:] + edges_s[:-1] - period_s) / 2).clip(0.0)
        times_s = (firsts_s[:, None] + period_s * np.arange(_POINTS) / _POINTS).ravel()
        # The low zonal terms are enough to say where the orbit lies in the air.
        forces = fleet.propagator.forces
        zonal = replace(forces, degree=min(forces.degree, 4), order=0, atmosphere=None, srp=False, tides=False)
        sketch = Propagator(fleet.propagator.epoch, zonal, step_s=0.09 / fastest_rate(state))
        order = np.argsort(times_s, kind="stable")
        path = sketch.fly(state[None], [Spacecraft()], 0.0, times_s.max()).of(0, times_s)

        def brakings(radii_m: Floats, count: int) -> Floats:
            scales = (radii_m / start.radii_m[chosen])[:, None, None] ** np.repeat([1.0, -0.5], 3)
            found, some = np.zeros((len(radii_m), len(times_s))), order[order < count * _POINTS]
            found[:, some] = braking_mps2(fleet.propagator, times_s[some], path[some] * scales)
            return np.asarray(found.reshape(len(radii_m), -1, _POINTS).mean(axis=2).T.clip(_VACUUM))

        first_mps2 = brakings(start.radii_m[[chosen]], 1)[0, 0] * (self._low + self._extra).max()
        lowest_m = max(start.radii_m.min() - 5e3 - first_mps2 * period_s / math.pi * fleet.end_s, FLOOR_M)
        self._level_m = max(self._top_m - lowest_m, 1e4) / (_LEVELS - 1)
        table = brakings(self._top_m - self._level_m * np.arange(_LEVELS), len(firsts_s))
        # Beyond the window, which matters only to how long a job would need, the last weeks go on.
        table = np.vstack([table, table[edges_s[1:] > fleet.end_s - _SOLAR_ROTATION_S].mean(axis=0)])
        self._edges_s = np.append(edges_s, 1e10)
        self._sums = np.vstack([np.zeros(_LEVELS), np.cumsum(table * np.diff(self._edges_s)[:, None], axis=0)])

    def _log_brakings(self, edges_s: Floats) -> Floats:
        """[bin, level]"""
        sums = np.column_stack([np.interp(edges_s, self._edges_s, own) for own in self._sums.T])
        return np.asarray(np.log((np.diff(sums, axis=0) / np.diff(edges_s)[:, None]).clip(_VACUUM)))

    def _sinking(self, logs: Floats, radii_m: Floats) -> tuple[Floats, Floats]:
        """In m/s for each m²/kg, and the share by which that grows for each metre lost."""
        places = (self._top_m - radii_m) / self._level_m
        levels = places.astype(np.int64).clip(0, _LEVELS - 2)
        slopes = logs[levels + 1] - logs[levels]
        brakings = np.exp(np.minimum(logs[levels] + slopes * (places - levels), 0.0))
        return 2 * brakings * np.sqrt(radii_m**3 / MU_EARTH), slopes / self._level_m

    def extra_sinks_mps(self, first_s: float, last_s: float, radii_m: Floats) -> Floats:
        """How much faster each member sinks in high drag, over a span."""
        return np.asarray(self._extra * self._sinking(self._log_brakings(np.array([first_s, last_s]))[0], radii_m)[0])

    def course(self, start: Phases, edges_s: Floats, shares: Floats, dv_mps: Floats) -> Course:
        """With a share [member, bin] of each bin in high drag, and Δv along the track spread over it."""
        widths_s, areas = np.diff(edges_s), self._low[:, None] + self._extra[:, None] * shares
        radii_m = np.repeat(start.radii_m[:, None], len(edges_s), axis=1)
        sinks_m, lifts_s, growths = (np.empty(shares.shape) for _ in range(3))
        for k, logs in enumerate(self._log_brakings(edges_s)):
            middles_m = radii_m[:, k]
            for _ in range(2):
                sinking, thickening = self._sinking(logs, middles_m)
                lifts_s[:, k], lost_m = 2 * np.sqrt(middles_m**3 / MU_EARTH), sinking * areas[:, k] * widths_s[k]
                after_m = (radii_m[:, k] - lost_m + lifts_s[:, k] * dv_mps[:, k]).clip(FLOOR_M, 4 * start.radii_m)
                middles_m = (radii_m[:, k] + after_m) / 2
            radii_m[:, k + 1], sinks_m[:, k] = after_m, sinking * self._extra * widths_s[k]
            growths[:, k] = np.where(after_m > FLOOR_M, np.minimum(lost_m * thickening, 0.5), 0.0)
        rates = start.rates_radps[:, None] * (start.radii_m[:, None] / radii_m) ** 1.5
        swept = (rates[:, 1:] + rates[:, :-1]) / 2 * widths_s
        angles = start.angles_rad[:, None] + np.pad(np.cumsum(swept, axis=1), ((0, 0), (1, 0)))
        # A metre gained in a bin has grown by exp(later) at the end, and by exp(later − later then) at a bin between.
        later = np.cumsum(growths[:, ::-1], axis=1)[:, ::-1] - growths / 2
        turning = -1.5 * swept / radii_m[:, 1:] * np.exp(-later)
        angles_per_m = np.exp(later) * (np.cumsum(turning[:, ::-1], axis=1)[:, ::-1] - turning / 2)
        return Course(Phases(angles, rates, radii_m), sinks_m, lifts_s, angles_per_m, np.exp(later))
