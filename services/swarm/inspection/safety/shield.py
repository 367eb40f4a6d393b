"""The shield: the least change to a burn after which its coast stays clear of the keep-out."""

import math
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from astro.arrays import Floats
from astro.compiled import kernel
from astro.orbits.elements import Keplerian
from astro.vectors import Vector, combine, cross, dot, norm, put, subtract, unit, vector
from messages.swarm.inspection import Inspection, spiral
from services.swarm.inspection.model.orbit import Orbit, coast, fixed_sun, kepler_orbit, orbit_ticks, position_on
from services.swarm.inspection.model.rules import Rules, nearest_point, rules_of, to_sphere

# As shares of the largest burn: 14 sizes, from the smallest up, in each of 60 directions.
_TRIAL_BURNS = (np.array(spiral(60)) * np.geomspace(0.002, 1, 14)[:, None, None]).reshape(-1, 3)
_MARGIN_GROWTH = 0.02  # the margin grows by this share of the greatest range, each orbit
_BUFFER_M = 1.0
_OVERSHOOT_M = 0.1  # a correction aims so far past the limit, since it is linear
_MAX_PROJECTIONS = 10
_INTRUSIONS_PER_PROJECTION = 8
_ANY_DIRECTION = 0.36, 0.48, 0.8  # used to pick an outward direction for a path that goes through the centre
# The columns of an intrusion: its worst tick, the limit then, and the unit vector to push along.
_TICK, _LIMIT, _OUTWARD = range(3)


class Shielded(NamedTuple):
    dv_mps: Floats
    alarm: bool = False  # no safe burn was found, and `dv_mps` is zero


def trial_burns(max_burn_mps: float) -> Floats:
    """The candidate burns in order of size, starting with no burn."""
    return np.vstack([np.zeros(3), max_burn_mps * _TRIAL_BURNS])


@kernel
def intrusions(
    orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, ticks: int, margin_growth: float, max_count: int
) -> Floats:
    """A row for each interval in which the coast comes too near the keep-out."""
    arc = coast(orbit, tick, r, v)
    previous = to_sphere(rules, r)
    first_limit_m = min(rules.keep_out_m + _BUFFER_M, norm(previous) - 0.01)  # a start inside the buffer is allowed
    greatest_range_m = norm(r)
    rows = np.empty((max_count, 5))
    count = 0
    worst_depth_m = 0.0  # of the intrusion under way; 0 outside one
    for later in range(tick + 1, min(tick + ticks + 1, len(orbit.table))):
        position = position_on(orbit, arc, later)
        scaled = to_sphere(rules, position)
        closest = nearest_point(previous, scaled)
        greatest_range_m = max(greatest_range_m, norm(position))
        limit_m = first_limit_m + margin_growth * greatest_range_m * (later - tick) * orbit.tick_s / orbit.period_s
        depth_m = limit_m - norm(closest)
        if depth_m > worst_depth_m:
            if worst_depth_m == 0:
                if count == max_count:
                    break
                count += 1
            worst_depth_m = depth_m
            outward = closest if norm(closest) > 1e-6 else cross(subtract(scaled, previous), _ANY_DIRECTION)
            rows[count - 1, _TICK] = later
            rows[count - 1, _LIMIT] = limit_m
            put(rows[count - 1], _OUTWARD, unit(outward))
        elif depth_m <= 0:
            worst_depth_m = 0.0
        previous = scaled
    return rows[:count]


@kernel
def _half_space(orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, intrusion: Floats) -> Floats:
    """A row a and a number b such that a·Δv ≥ b removes the intrusion."""
    later = int(intrusion[_TICK])
    outward = vector(intrusion, _OUTWARD)
    row = np.empty(4)
    for axis, unit_dv in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        response = position_on(orbit, coast(orbit, tick, (0.0, 0.0, 0.0), unit_dv), later)
        row[axis] = dot(outward, to_sphere(rules, response))
    with_no_burn = position_on(orbit, coast(orbit, tick, r, v), later)
    row[3] = intrusion[_LIMIT] + _OVERSHOOT_M - dot(outward, to_sphere(rules, with_no_burn))
    return row


def _project(proposal: Floats, half_spaces: Floats, max_burn_mps: float) -> Floats | None:
    """The nearest burn that lies in all half-spaces and is small enough, if there is one."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows = sparse.csc_matrix(np.vstack([-half_spaces[:, :3], np.zeros(3), -np.eye(3)]))
    bounds = np.concatenate([-half_spaces[:, 3], [max_burn_mps * (1 - 1e-6), 0, 0, 0]])
    cones = [clarabel.NonnegativeConeT(len(half_spaces)), clarabel.SecondOrderConeT(4)]
    solution = clarabel.DefaultSolver(sparse.eye(3, format="csc"), -proposal, rows, bounds, cones, settings).solve()
    return np.array(solution.x) if str(solution.status) == "Solved" else None


def limited(dv_mps: Floats, max_burn_mps: float) -> Floats:
    return dv_mps * min(max_burn_mps / max(math.hypot(*dv_mps), 1e-300), 1.0)


def shield(
    orbit: Orbit, rules: Rules, tick: int, state: Floats, proposal: Floats, drift_ticks: int, max_burn_mps: float
) -> Shielded:
    """Return the burn nearest to the proposal whose coast clears the keep-out for the drift and one more orbit.

    A safe proposal within `max_burn_mps` passes unchanged.

    Each intrusion adds a half-space, on which the proposal is projected. If that fails, the trial burns are searched.
    """
    r, v = vector(state, 0), vector(state, 3)
    horizon = drift_ticks + orbit_ticks(orbit)

    def intrusions_after(dv: Floats, max_count: int) -> Floats:
        velocity = combine(1.0, v, 1.0, vector(dv, 0))
        return intrusions(orbit, rules, tick, r, velocity, horizon, _MARGIN_GROWTH, max_count)

    half_spaces: list[Floats] = []
    dv: Floats | None = limited(proposal, max_burn_mps)
    for _ in range(_MAX_PROJECTIONS + 1):
        if dv is None:
            break
        found = intrusions_after(dv, _INTRUSIONS_PER_PROJECTION)
        if not len(found):
            return Shielded(dv)
        half_spaces += [_half_space(orbit, rules, tick, r, v, intrusion) for intrusion in found]
        dv = _project(proposal, np.array(half_spaces), max_burn_mps)
    trials = trial_burns(max_burn_mps)
    for trial in trials[np.argsort(np.linalg.norm(trials - proposal, axis=1))]:
        if not len(intrusions_after(trial, 1)):
            return Shielded(trial)
    return Shielded(np.zeros(3), alarm=True)


def warm_up() -> None:
    """Compile the correction of a burn, which an ordinary warm-up plan seldom needs."""
    orbit = kepler_orbit(Keplerian(7e6, 0.0, 1.0, 0.0, 0.0, 0.0), fixed_sun(0.0), 2.0)
    shield(orbit, rules_of(Inspection()), 0, np.array([0, 0, 20.0, 0, 0, 0]), np.zeros(3), 10, 1.0)
