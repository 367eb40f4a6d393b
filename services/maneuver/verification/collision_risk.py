"""`max_pc`: the collision probabilities of a flown plan."""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV
from astro.propagation.transition import inverse, transitions_from_zero
from astro.risk.burn_effects import from_burn_frame
from astro.risk.collision import entries
from astro.risk.encounter import Cloud, Pair
from bus.budget import Budget
from messages.base import FieldError
from messages.to_astro.conjunctions import Odds
from messages.to_astro.covariances import burn_errors
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.engine import burn_centres
from services.maneuver.verification.flight import Flight


class PairRisk(NamedTuple):
    pc: float
    time_s: float
    at_start: float
    pair: Pair


def pair_risks(flight: Flight, budget: Budget) -> list[PairRisk]:
    """Of the pairs with a planned module, the riskiest first. Of those below the limit, only the riskiest is kept."""
    problem = flight.problem
    modules, limit = problem.request.modules, problem.request.constraints.max_pc
    if limit is None or problem.factor is None:
        return []
    burns = [(craft.burns, burn_errors(module.execution)) for craft, module in zip(flight.fleet, modules, strict=True)]
    cloud, risks = Cloud(flight.paths, problem.times_s, problem.propagator.gravity, problem.factor, burns), []
    for first, second in np.argwhere(np.triu(np.isfinite(problem.rules.min_distance.from_s))).tolist():
        budget.check()
        pair = cloud.pair(first, second, max(modules[first].radius_m + modules[second].radius_m, 1e-3))
        try:
            found = entries(pair, 0.0, problem.horizon_s)
        except ValueError as error:
            raise FieldError("constraints.max_pc", f"modules[{first}] and modules[{second}]: {error}") from None
        risks.append(PairRisk(min(found.probability + found.at_start, 1.0), found.peak_s, found.at_start, pair))
        risks.sort(key=lambda risk: -risk.pc)
        risks[1:] = [risk for risk in risks[1:] if risk.pc > limit]
    return risks


def _execution_errors(flight: Flight, threat: Threat) -> Floats | None:
    """The factor of what the errors of its planned burns do to the threatened module by then."""
    problem, index = flight.problem, threat.modules[0]
    burns = flight.planned[index][burn_centres(flight.planned[index]) < threat.time_s]
    if (execution := problem.request.modules[index].execution) is None or not len(burns):
        return None
    times_s = np.union1d(problem.times_s[problem.times_s <= threat.time_s], burn_centres(burns))
    transitions = transitions_from_zero(flight.paths, index, times_s, problem.propagator.gravity)
    onward = transitions[-1] @ inverse(transitions[np.searchsorted(times_s, burn_centres(burns))])
    states = flight.paths.of(index, burn_centres(burns))
    onward = onward @ np.array([from_burn_frame(burn, state) for burn, state in zip(burns, states, strict=True)])
    return np.hstack(list(onward @ burn_errors(execution).factor(burns[:, DV])))


def threat_odds(flight: Flight, threat: Threat) -> Odds:
    burns = [flight.planned[index] for index in threat.modules]
    if not any(map(len, burns)):
        return threat.unmoved
    shifts = flight.paths.sample(np.array([threat.time_s]))[list(threat.modules), 0] - threat.coasting
    return threat.odds(shifts, burns, _execution_errors(flight, threat))
