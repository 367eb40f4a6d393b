"""`max_pc`: the collision probabilities of a flown plan."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV
from astro.propagation.transition import inverse, transitions_from_zero
from astro.risk.burn_effects import from_burn_frame
from astro.risk.collision import entries
from astro.risk.encounter import Pair, UncertainCluster
from bus.budget import Budget
from messages.base import FieldError
from messages.to_astro.conjunctions import CollisionProbability
from messages.to_astro.covariances import burn_errors
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.engine import burn_centres
from services.maneuver.verification.findings import Fault
from services.maneuver.verification.flight import Flight

_LEAST_RADIUS_M = 1e-3  # of a pair's hard body, which must not be a point


class PairRisk(NamedTuple):
    pc: float
    time_s: float
    at_start: float  # the part of `pc` that is there at the epoch
    pair: Pair


def pair_risks(flight: Flight, budget: Budget) -> list[PairRisk]:
    """The collision risks of the pairs with a planned module: the riskiest, then any others over the limit."""
    problem = flight.problem
    modules = problem.request.modules
    limit = problem.request.constraints.max_pc
    if limit is None or problem.factor is None:
        return []
    burns = [(craft.burns, burn_errors(module.execution)) for craft, module in zip(flight.fleet, modules, strict=True)]
    cloud = UncertainCluster(flight.paths, problem.times_s, problem.propagator.gravity, problem.factor, burns)
    risks = []
    for first, second in np.argwhere(np.triu(np.isfinite(problem.rules.min_distance.from_s))).tolist():
        budget.check()
        radius_m = max(modules[first].radius_m + modules[second].radius_m, _LEAST_RADIUS_M)
        pair = cloud.pair(first, second, radius_m)
        try:
            found = entries(pair, 0.0, problem.horizon_s)
        except ValueError as error:
            raise FieldError("constraints.max_pc", f"modules[{first}] and modules[{second}]: {error}") from None
        risks.append(PairRisk(min(found.probability + found.at_start, 1.0), found.peak_s, found.at_start, pair))
        risks.sort(key=lambda risk: -risk.pc)
        risks[1:] = [risk for risk in risks[1:] if risk.pc > limit]
    return risks


def _execution_errors(flight: Flight, threat: Threat) -> Floats | None:
    """A square-root factor of the covariance that its planned burns add to the threatened module by the conjunction."""
    problem = flight.problem
    index = threat.modules[0]
    execution = problem.request.modules[index].execution
    burns = flight.planned[index][burn_centres(flight.planned[index]) < threat.time_s]
    if execution is None or not len(burns):
        return None
    centres_s = burn_centres(burns)
    times_s = np.union1d(problem.times_s[problem.times_s <= threat.time_s], centres_s)
    transitions = transitions_from_zero(flight.paths, index, times_s, problem.propagator.gravity)
    burn_to_conjunction = transitions[-1] @ inverse(transitions[np.searchsorted(times_s, centres_s)])
    states = flight.paths.of(index, centres_s)
    error_to_state = np.array([from_burn_frame(burn, state) for burn, state in zip(burns, states, strict=True)])
    return np.hstack(list(burn_to_conjunction @ error_to_state @ burn_errors(execution).factor(burns[:, DV])))


def threat_probability(flight: Flight, threat: Threat) -> CollisionProbability:
    """The collision probability of a conjunction after the planned burns."""
    burns = [flight.planned[index] for index in threat.modules]
    if not any(map(len, burns)):
        return threat.unmoved
    shifts = flight.states_at(threat.time_s)[list(threat.modules)] - threat.coasting
    return threat.probability(shifts, burns, _execution_errors(flight, threat))


def probability_faults(
    risks: list[PairRisk], probabilities: Mapping[Threat, CollisionProbability], limit: float
) -> Iterator[Fault]:
    for pc, time_s, at_start, pair in risks:
        if pc > limit:
            yield Fault("max_pc", pair.satellites, time_s, pc, limit, "", inherited=at_start > limit, pair=pair)
    for threat, after_burns in probabilities.items():
        if after_burns.pc > limit:
            yield Fault("conjunction", threat.modules[:1], threat.time_s, after_burns.pc, limit, "", threat=threat)
