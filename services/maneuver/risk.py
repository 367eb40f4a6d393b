"""`max_pc`: the collision probabilities of a flown plan, and the ellipsoids by which the search lowers a pair's."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.collision import entries, relative_state
from astro.encounter import Cloud, Pair
from astro.proximity import CLOSEST
from astro.spacecraft import DV
from astro.transition import inverse, transitions_from_zero
from bus.budget import Budget
from messages.base import FieldError
from services.maneuver.conflicts import Conflict, scan
from services.maneuver.engine import burn_centres
from services.maneuver.flight import Flight
from services.maneuver.threats import Odds, Threat
from services.uncertain import burn_errors

_MARGIN = 0.01  # of an ellipsoid's size
_EXTRA = 0.15  # the share by which a widening aims below the limit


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
    for first, second in np.argwhere(np.triu(np.isfinite(problem.rules[0].from_s))).tolist():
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
    return np.hstack(list(onward @ burn_errors(execution).factor(burns[:, DV])))


def threat_odds(flight: Flight, threat: Threat) -> Odds:
    burns = [flight.planned[index] for index in threat.modules]
    if not any(map(len, burns)):
        return threat.unmoved
    shifts = flight.paths.sample(np.array([threat.time_s]))[list(threat.modules), 0] - threat.coasting
    return threat.odds(shifts, burns, _execution_errors(flight, threat))


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """Around one module of a pair, shaped like their covariance. A plain distance would push along its long axis."""

    times_s: Floats
    whitening: Floats  # [time, 3, 3]
    sigmas: float = 0.0

    @classmethod
    def of(cls, pair: Pair, times_s: Floats) -> "Ellipsoid":
        factors = np.array([relative_state(pair, t)[1][:3] for t in times_s.tolist()])
        variances, axes = np.linalg.eigh(factors @ factors.mT + pair.radius_m**2 / 3 * np.eye(3))
        return cls(times_s, axes / np.sqrt(variances)[:, None] @ axes.mT)

    def _scan(self, offsets_m: Floats, sigmas: float) -> Floats:
        whitened, span = (self.whitening @ offsets_m[..., None])[..., 0], (self.times_s[:1], self.times_s[-1:])
        return scan(self.times_s, whitened, np.zeros((1, *whitened.shape)), *span, np.array([sigmas]), CLOSEST)

    def widened(self, offsets_m: Floats, excess: float) -> "Ellipsoid":
        """So that a path that is `excess` times too risky would no longer be, were the probability Gaussian."""
        nearest = float(self._scan(offsets_m, 1e9)[:, 2].min(initial=1e9))
        return Ellipsoid(self.times_s, self.whitening, math.sqrt(nearest**2 + 2 * math.log(excess * (1 + _EXTRA))))

    def conflicts(self, rule: int, other: int, offsets_m: Floats, share: float) -> list[Conflict]:
        found, aim = [], self.sigmas * (1 + _MARGIN)
        for _, time_s, sigmas, *outward in self._scan(offsets_m, self.sigmas * (1 + share * _MARGIN)).tolist():
            normal = self.whitening[np.abs(self.times_s - time_s).argmin()] @ outward
            metres = 1 / float(np.linalg.norm(normal))
            x, y, z = (metres * normal).tolist()
            found.append(
                Conflict(rule, other, time_s, sigmas * metres, (x, y, z), 1 - sigmas / aim, aim_m=aim * metres)
            )
        return found
