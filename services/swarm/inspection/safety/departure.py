"""The smallest trial burn after which an inspector drifts away for good."""

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, norm, subtract, vector
from services.swarm.inspection.model.orbit import Orbit, coast, orbit_ticks, position_on
from services.swarm.inspection.model.rules import Rules
from services.swarm.inspection.model.setting import DEPARTURE_ORBITS
from services.swarm.inspection.safety.shield import intrusions, trial_burns

_MIN_DRIFT_M = 100.0  # along the track, in each orbit
_MARGIN_GROWTH = 0.1  # the keep-out's margin grows by this share of the greatest range, each orbit
# A coast with no burn need meet only this share of those margins, so that small errors do not call for a new departure.
_COASTING_STRICTNESS = 0.5
_SAMPLE_TICKS = 10


@kernel
def _departs(orbit: Orbit, rules: Rules, tick: int, r: Vector, v: Vector, others: Floats, strictness: float) -> bool:
    arc = coast(orbit, tick, r, v)
    period = orbit_ticks(orbit)
    last_orbit = tick + (DEPARTURE_ORBITS - 1) * period
    drift_m = position_on(orbit, arc, last_orbit + period)[1] - position_on(orbit, arc, last_orbit)[1]
    if abs(drift_m) < strictness * _MIN_DRIFT_M:
        return False
    # Its last loop must lie wholly on the side to which it drifts.
    for later in range(last_orbit, last_orbit + period, _SAMPLE_TICKS):
        if position_on(orbit, arc, later)[1] * np.sign(drift_m) < strictness * _MIN_DRIFT_M:
            return False
    for path in others:
        separation_m = min(rules.separation_m, 0.99 * norm(subtract(r, vector(path[0], 0))))
        for k in range(len(path)):
            distance_m = norm(subtract(position_on(orbit, arc, tick + k), vector(path[k], 0)))
            if distance_m < separation_m * (1 + strictness * k / period):
                return False
    return len(intrusions(orbit, rules, tick, r, v, DEPARTURE_ORBITS * period, strictness * _MARGIN_GROWTH, 1)) == 0


@kernel
def _first_that_departs(orbit: Orbit, rules: Rules, tick: int, state: Floats, others: Floats, trials: Floats) -> int:
    for trial in range(len(trials)):
        v = combine(1.0, vector(state, 3), 1.0, vector(trials[trial], 0))
        strictness = _COASTING_STRICTNESS if trial == 0 else 1.0
        if _departs(orbit, rules, tick, vector(state, 0), v, others, strictness):
            return trial
    return -1


def departure_burn(
    orbit: Orbit, rules: Rules, tick: int, state: Floats, others: Floats, fuel_mps: float
) -> Floats | None:
    """The smallest trial burn after which the inspector drifts away safely, or None.

    `others` are the paths [inspector, tick, 3] of the inspectors whose departures are already chosen, from this tick
    on.
    """
    trials = trial_burns(min(rules.max_burn_mps, fuel_mps))
    trial = _first_that_departs(orbit, rules, tick, state, others, trials)
    return None if trial < 0 else trials[trial]
