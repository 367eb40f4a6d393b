"""The verifier: every constraint, judged on a flight in the full model. It uses nothing of a linear one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from astro.propagation.spacecraft import burn_sizes
from astro.relative.approaches import Sampled
from bus.budget import Budget
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.distance_rules import DistanceRules
from services.maneuver.verification.actuator_checks import CommittedThrustCheck, EngineCheck
from services.maneuver.verification.collision_risk import pair_risks, probability_faults, threat_probability
from services.maneuver.verification.distances import judge_distances, widest_pairs_only
from services.maneuver.verification.findings import Fault, Findings
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.leg import FlownLeg
from services.maneuver.verification.missed_burns import NearMiss, near_misses
from services.maneuver.verification.passive_safety import passive_safety_faults, worst_stops
from services.maneuver.verification.path_checks import AltitudeCheck, TargetCheck


class Check(Protocol):
    """One constraint. It is shown every leg, so one that holds at a single time asks `leg.includes` first."""

    def faults(self, leg: FlownLeg) -> Iterable[Fault]: ...


@dataclass(frozen=True, eq=False)
class Verifier:
    """The constraints of one plan."""

    names: list[str]
    rules: DistanceRules
    checks: Sequence[Check]
    unscattered: Sampled | None = None  # the flight that a scatter keeps away from, at the leg's times
    # With no greatest distance, search only the widest few pairs for the farthest. Round an orbit, many nearly tie.
    estimates_farthest: bool = False

    def judge(self, leg: FlownLeg, budget: Budget) -> Findings:
        findings = Findings(leg.start_s, leg.end_s, [])
        for rule in self.rules:
            budget.check()
            is_estimated = self.estimates_farthest and rule.limit_m == math.inf
            searched = widest_pairs_only(leg, rule) if is_estimated else rule
            faults, extreme = judge_distances(leg, searched, self.names, self.unscattered)
            findings.faults += faults
            if rule is self.rules.min_distance:
                findings.closest = extreme
            elif rule is self.rules.max_distance:
                findings.farthest = extreme
        for check in self.checks:
            findings.faults += check.faults(leg)
        return findings

    def judge_reentry(self, leg: FlownLeg) -> Findings:
        """Judge only the altitudes, for a leg in which a module has come down and the paths then mean nothing."""
        checks = [check for check in self.checks if isinstance(check, AltitudeCheck)]
        return Findings(leg.start_s, leg.end_s, [fault for check in checks for fault in check.faults(leg)])


def _burn_checks(flight: Flight) -> Iterator[Check]:
    problem = flight.problem
    for mover in problem.movers:
        yield TargetCheck(mover.index, mover.engine.end_s, flight.targets[mover.index], mover.tolerance)
        yield AltitudeCheck(mover.index, problem.request.constraints.min_altitude_m)
        yield EngineCheck(mover, flight.planned[mover.index])
    for index, (module, craft) in enumerate(zip(problem.request.modules, problem.fleet, strict=True)):
        if module.propulsion.thrust_n is not None and module.mass_kg is not None and len(craft.burns):
            yield CommittedThrustCheck(index, craft, module.propulsion.thrust_n)


class Verdict(Findings):
    """The findings on a plan of burns, and its cost.

    Passive safety and collision probabilities carry errors from the epoch on, so they are judged on the whole flight.
    """

    def __init__(self, flight: Flight, budget: Budget) -> None:
        self.flight = flight
        self._budget = budget
        problem = flight.problem
        constraints = problem.request.constraints
        verifier = Verifier(problem.names, problem.rules, list(_burn_checks(flight)), problem.unscattered)
        found = verifier.judge(flight, budget)
        super().__init__(found.start_s, found.end_s, found.faults, found.closest, found.farthest)
        if constraints.passive_safety:
            self.faults += passive_safety_faults(self.near_misses, constraints.min_distance_m)
        self.risks = pair_risks(flight, budget)
        self.probabilities = {threat: threat_probability(flight, threat) for threat in problem.threats}
        if constraints.max_pc is not None:
            self.faults += probability_faults(self.risks, self.probabilities, constraints.max_pc)
        self.objective = sum(mover.weight * self.total_dv(mover) for mover in problem.movers)

    @cached_property
    def near_misses(self) -> list[NearMiss]:
        """What would happen if a burn failed, the nearest first."""
        if self.flight.problem.request.constraints.passive_safety:
            return worst_stops(self.flight, self._budget)
        return near_misses(self.flight, self._budget)

    def total_dv(self, mover: Mover) -> float:
        return float(burn_sizes(self.flight.planned[mover.index]).sum()) + mover.committed_mps
