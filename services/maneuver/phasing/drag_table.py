"""Drag by time and radius, as the mean over an orbit of the request's atmosphere."""

import math
from dataclasses import dataclass, replace

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.stepping import fastest_rate
from astro.relative.phase import Phases
from services.maneuver.phasing.fleet import Fleet

FLOOR_M = EARTH_RADIUS + 150e3  # below this radius a satellite has hours left
# The table's size trades its accuracy against the cost of the atmosphere model.
_LEVELS = 8  # radii
_ORBIT_POINTS = 16
_SPACING_S = DAY / 4
_FORECASTS = 8  # orbits sampled beyond the end of the schedule, where the weather is a guess in any case
_RADIUS_MARGIN_M = 5e3  # by which the table reaches above and below the members
_LEAST_DEPTH_M = 1e4
_SOLAR_ROTATION_S = 27 * DAY
_FOR_EVER_S = 1e10
_VACUUM = 1e-30  # stands for no drag, so that its logarithm is finite
# The low zonal terms and a long step are enough to say where the orbit lies in the air.
_SKETCH_DEGREE = 4
_SKETCH_STEP_RAD = 0.09


def braking_mps2(propagator: Propagator, times_s: Floats, states: Floats) -> Floats:
    """The deceleration by drag along the velocity at states [..., time, 6], for each m²/kg of area over mass."""
    velocities = states[..., 3:]
    airspeeds = velocities - EARTH_SPIN * np.cross(propagator.gravity[0], states[..., :3])
    along_mps = (airspeeds * velocities).sum(axis=-1) / np.linalg.norm(velocities, axis=-1)
    return np.asarray(0.5 * propagator.density(times_s, states) * np.linalg.norm(airspeeds, axis=-1) * along_mps)


@dataclass(frozen=True, eq=False)
class DragTable:
    top_m: float  # the radius of the first level
    level_step_m: float
    edges_s: Floats
    integrals: Floats  # [edge, level]: of `braking_mps2` over time

    def log_brakings(self, edges_s: Floats) -> Floats:
        """The logarithm [bin, level] of the mean `braking_mps2` over each bin."""
        integrals = np.column_stack([np.interp(edges_s, self.edges_s, level) for level in self.integrals.T])
        return np.asarray(np.log((np.diff(integrals, axis=0) / np.diff(edges_s)[:, None]).clip(_VACUUM)))

    def decay(self, log_brakings: Floats, radii_m: Floats) -> tuple[Floats, Floats]:
        """In one bin, the rate at which each radius falls for each m²/kg, and the inverse scale height there."""
        depths = (self.top_m - radii_m) / self.level_step_m
        levels = depths.astype(np.int64).clip(0, _LEVELS - 2)
        slopes = log_brakings[levels + 1] - log_brakings[levels]
        brakings = np.exp(np.minimum(log_brakings[levels] + slopes * (depths - levels), 0.0))
        return 2 * brakings * np.sqrt(radii_m**3 / MU_EARTH), slopes / self.level_step_m


def _sketched_path(propagator: Propagator, state: Floats, times_s: Floats) -> Floats:
    degree = min(propagator.forces.degree, _SKETCH_DEGREE)
    zonal = replace(propagator.forces, degree=degree, order=0, atmosphere=None, srp=False, tides=False)
    sketch = Propagator(propagator.epoch, zonal, step_s=_SKETCH_STEP_RAD / fastest_rate(state))
    return sketch.fly(state[None], [Spacecraft()], 0.0, times_s.max()).of(0, times_s)


def _mean_brakings(propagator: Propagator, times_s: Floats, path: Floats, scales: Floats) -> Floats:
    """The mean braking [orbit, scale] over each orbit of the path, with its radius multiplied by each scale."""
    state_scales = scales[:, None, None] ** np.repeat([1.0, -0.5], 3)  # speed goes as the radius to the −1/2
    in_order = np.argsort(times_s, kind="stable")  # orbits may overlap
    brakings = np.zeros((len(scales), len(times_s)))
    brakings[:, in_order] = braking_mps2(propagator, times_s[in_order], path[in_order] * state_scales)
    return np.asarray(brakings.reshape(len(scales), -1, _ORBIT_POINTS).mean(axis=2).T.clip(_VACUUM))


def make_drag_table(fleet: Fleet, start: Phases, most_area_per_kg: float) -> DragTable:
    """Tabulate drag along one member's orbit, down to the lowest radius that any member could sink to."""
    top_m = float(start.radii_m.max()) + _RADIUS_MARGIN_M
    propagator = fleet.propagator
    if propagator.forces.atmosphere is None:
        return DragTable(top_m, _LEAST_DEPTH_M, np.array([0.0, 1.0]), np.outer([0.0, _VACUUM], np.ones(_LEVELS)))

    followed = next((k for k, member in enumerate(fleet.members) if member.control), 0)
    period_s = math.tau / start.rates_radps[followed]
    scheduled_s = np.linspace(0.0, fleet.schedule_end_s, math.ceil(fleet.schedule_end_s / _SPACING_S) + 1)
    edges_s = np.union1d(scheduled_s, np.linspace(fleet.schedule_end_s, fleet.end_s, _FORECASTS + 1))
    orbit_starts_s = ((edges_s[1:] + edges_s[:-1] - period_s) / 2).clip(0.0)
    times_s = (orbit_starts_s[:, None] + period_s * np.arange(_ORBIT_POINTS) / _ORBIT_POINTS).ravel()
    path = _sketched_path(propagator, fleet.initial[fleet.indices[followed]], times_s)

    first_orbit = slice(_ORBIT_POINTS)
    first_mps2 = _mean_brakings(propagator, times_s[first_orbit], path[first_orbit], np.ones(1)).item()
    decay_m = first_mps2 * most_area_per_kg * period_s / math.pi * fleet.end_s
    lowest_m = max(start.radii_m.min() - _RADIUS_MARGIN_M - decay_m, FLOOR_M)
    level_step_m = max(top_m - lowest_m, _LEAST_DEPTH_M) / (_LEVELS - 1)
    levels_m = top_m - level_step_m * np.arange(_LEVELS)
    brakings = _mean_brakings(propagator, times_s, path, levels_m / start.radii_m[followed])

    # Beyond the window, which matters only to how long a job would need, the mean of the last weeks is used.
    brakings = np.vstack([brakings, brakings[edges_s[1:] > fleet.end_s - _SOLAR_ROTATION_S].mean(axis=0)])
    edges_s = np.append(edges_s, _FOR_EVER_S)
    integrals = np.vstack([np.zeros(_LEVELS), np.cumsum(brakings * np.diff(edges_s)[:, None], axis=0)])
    return DragTable(top_m, level_step_m, edges_s, integrals)
