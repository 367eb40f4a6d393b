"""The smallest trial burn after which an inspector drifts away for good."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, norm, subtract, vector
from services.swarm.inspection.model.orbit import Orbit, coast, orbit_ticks, position_on
from services.swarm.inspection.model.rules import Rules
from services.swarm.inspection.model.setting import DEPARTURE_ORBITS
from services.swarm.inspection.safety.shield import TRIAL_BURNS, offences

_DRIFT_M, _SPREAD = 100.0, 0.1  # for each orbit
_LENIENCE = 0.5  # on a coast that needs no burn, so that errors do not call for one departure after another


@kernel
def _leaves(orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, others: Floats, care: float) -> bool:
    arc, turn = coast(orbit, tick, r, v), orbit_ticks(orbit)
    last = tick + (DEPARTURE_ORBITS - 1) * turn
    drift_m = position_on(orbit, arc, last + turn)[1] - position_on(orbit, arc, last)[1]
    if abs(drift_m) < care * _DRIFT_M:
        return False
    for later in range(last, last + turn, 10):  # its last loop lies wholly on the side to which it drifts
        if position_on(orbit, arc, later)[1] * np.sign(drift_m) < care * _DRIFT_M:
            return False
    for path in others:
        apart_m = min(rules.separation_m, 0.99 * norm(subtract(r, vector(path[0], 0))))
        for k in range(len(path)):
            if norm(subtract(position_on(orbit, arc, tick + k), vector(path[k], 0))) < apart_m * (1 + care * k / turn):
                return False
    return len(offences(orbit, rules, tick, r, v, DEPARTURE_ORBITS * turn, care * _SPREAD, 1)) == 0


@kernel
def _first_that_leaves(orbit: Orbit, rules: Rules, tick: int, state: Floats, others: Floats, trials: Floats) -> int:
    for k in range(len(trials)):
        v = combine(1.0, vector(state, 3), 1.0, vector(trials[k], 0))
        if _leaves(orbit, rules, tick, vector(state, 0), v, others, 1.0 if k else _LENIENCE):
            return k
    return -1


def departure(orbit: Orbit, rules: Rules, tick: int, state: Floats, others: Floats, fuel_mps: float) -> Floats | None:
    """`others` are the paths [inspector, tick, 3] of those that leave before it, from this tick on."""
    trials = np.vstack([np.zeros(3), min(rules.burn_mps, fuel_mps) * TRIAL_BURNS.reshape(-1, 3)])
    found = _first_that_leaves(orbit, rules, tick, state, others, trials)
    return None if found < 0 else trials[found]
