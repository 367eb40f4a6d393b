"""The shield: the least change to a burn after which its coast stays clear of the keep-out."""

import math
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from astro.arrays import Floats
from astro.compiled import kernel
from astro.orbits.elements import Keplerian
from astro.vectors import Vector, combine, cross, dot, norm, subtract, unit, vector
from messages.swarm.inspection import Inspection, spiral
from services.swarm.inspection.model.orbit import Orbit, coast, fixed_sun, kepler_orbit, orbit_ticks, position_on
from services.swarm.inspection.model.rules import Rules, nearest, rules_of, squeezed

SPREAD = 0.02  # the margin grows by this share of the greatest range, each orbit
TRIAL_BURNS = np.array(spiral(60)) * np.geomspace(0.002, 1, 14)[:, None, None]  # shares of the largest burn

_BUFFER_M, _PUSH_M, _ROUNDS = 1.0, 0.1, 10


class Shielded(NamedTuple):
    dv_mps: Floats
    alarm: bool = False  # no safe burn was found, so there is none


@kernel
def offences(
    orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, ticks: int, spread: float, most: int
) -> Floats:
    """The worst instant of each spell too near: rows of its tick, the limit then, and the unit vector to push along."""
    arc, before, found, count = coast(orbit, tick, r, v), squeezed(rules, r), np.empty((most, 5)), 0
    base_m, greatest_m, worst_m = min(rules.keep_out_m + _BUFFER_M, norm(before) - 0.01), norm(r), 0.0
    for later in range(tick + 1, min(tick + ticks + 1, len(orbit.sky))):
        place = position_on(orbit, arc, later)
        now, greatest_m = squeezed(rules, place), max(greatest_m, norm(place))
        closest = nearest(before, now)
        limit_m = base_m + spread * greatest_m * (later - tick) * orbit.tick_s / orbit.period_s
        if limit_m - norm(closest) > worst_m:
            if worst_m == 0 and count == most:
                break
            count, worst_m = count + (worst_m == 0), limit_m - norm(closest)
            away = unit(closest if norm(closest) > 1e-6 else cross(subtract(now, before), (0.36, 0.48, 0.8)))
            found[count - 1] = float(later), limit_m, away[0], away[1], away[2]
        elif norm(closest) >= limit_m:
            worst_m = 0.0
        before = now
    return found[:count]


@kernel
def _half_space(orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, offence: Floats) -> Floats:
    """A row a and a number b such that a·Δv ≥ b mends the offence."""
    later, away, row, nought = int(offence[0]), vector(offence, 2), np.empty(4), (0.0, 0.0, 0.0)
    for axis, kick in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        row[axis] = dot(away, squeezed(rules, position_on(orbit, coast(orbit, tick, nought, kick), later)))
    row[3] = offence[1] + _PUSH_M - dot(away, squeezed(rules, position_on(orbit, coast(orbit, tick, r, v), later)))
    return row


def _project(proposal: Floats, half_spaces: Floats, most_mps: float) -> Floats | None:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows = sparse.csc_matrix(np.vstack([-half_spaces[:, :3], np.zeros(3), -np.eye(3)]))
    bounds = np.concatenate([-half_spaces[:, 3], [most_mps * (1 - 1e-6), 0, 0, 0]])
    cones = [clarabel.NonnegativeConeT(len(half_spaces)), clarabel.SecondOrderConeT(4)]
    solution = clarabel.DefaultSolver(sparse.eye(3, format="csc"), -proposal, rows, bounds, cones, settings).solve()
    return np.array(solution.x) if str(solution.status) == "Solved" else None


def limited(dv_mps: Floats, most_mps: float) -> Floats:
    return dv_mps * min(most_mps / max(math.hypot(*dv_mps), 1e-300), 1.0)


def shield(
    orbit: Orbit, rules: Rules, tick: int, state: Floats, proposal: Floats, drift: int, most_mps: float
) -> Shielded:
    """It looks `drift` ticks and one more orbit ahead. A safe proposal within `most_mps` passes unchanged."""
    r, v, ticks = vector(state, 0), vector(state, 3), drift + orbit_ticks(orbit)

    def faults(dv: Floats, most: int) -> Floats:
        return offences(orbit, rules, tick, r, combine(1.0, v, 1.0, vector(dv, 0)), ticks, SPREAD, most)

    half_spaces: list[Floats] = []
    dv: Floats | None = limited(proposal, most_mps)
    for _ in range(_ROUNDS + 1):
        if dv is None:
            break
        if not len(found := faults(dv, 8)):
            return Shielded(dv)
        half_spaces += [_half_space(orbit, rules, tick, r, v, offence) for offence in found]
        dv = _project(proposal, np.array(half_spaces), most_mps)
    trials = np.vstack([np.zeros(3), most_mps * TRIAL_BURNS.reshape(-1, 3)])
    for trial in trials[np.argsort(np.linalg.norm(trials - proposal, axis=1))]:
        if not len(faults(trial, 1)):
            return Shielded(trial)
    return Shielded(np.zeros(3), alarm=True)


def warm_up() -> None:
    """A plan seldom needs a correction, so this makes one."""
    orbit = kepler_orbit(Keplerian(7e6, 0.0, 1.0, 0.0, 0.0, 0.0), fixed_sun(0.0), 2.0)
    shield(orbit, rules_of(Inspection()), 0, np.array([0, 0, 20.0, 0, 0, 0]), np.zeros(3), 10, 1.0)
