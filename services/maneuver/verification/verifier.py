"""The verifier: every constraint, judged on a flight in the full model. It uses nothing of the linear one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from astro.constants import EARTH_RADIUS
from astro.propagation.spacecraft import START, burn_ends, burn_sizes
from astro.relative.approaches import CLOSEST, extreme_approaches
from astro.relative.neighbours import near_pairs
from astro.risk.encounter import Pair
from bus.budget import Budget
from messages.maneuver.plan_reply import Approach
from messages.to_astro.engine_rules import breaches
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.verification.collision_risk import pair_risks, threat_odds
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.missed_burns import NearMiss, near_misses
from services.maneuver.verification.passive_safety import worst_stops

_THRUST_SLACK = 1.05  # for a mass or a thrust that is known only so well


@dataclass(frozen=True)
class Fault:
    constraint: str
    modules: tuple[int, ...]
    time_s: float
    value: float
    limit: float
    unit: str
    rule: Rule | None = None
    inherited: bool = False  # the pair started so, and no plan could have prevented it
    pair: Pair | None = None  # of a collision probability
    threat: Threat | None = None  # of a conjunction

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def severity(self) -> float:
        """From 1 to 2. The logarithm still tells large violations apart."""
        growth = math.log1p(self.excess / (self.limit if self.pair or self.threat else max(self.limit, 1e-3)))
        return 1 + growth / (1 + growth)


def _engine_faults(flight: Flight, mover: Mover) -> Iterator[Fault]:
    who, engine, burns = (mover.index,), mover.engine, flight.planned[mover.index]
    sizes, starts_s, ends_s = burn_sizes(burns), burns[:, START], burn_ends(burns)
    if (total := float(sizes.sum()) + mover.committed_mps) > mover.dv_limit_mps:
        yield Fault("dv_limit", who, engine.end_s, total, mover.dv_limit_mps, "m/s")
    if not len(burns):
        return
    if sizes.min() < engine.limits.min_burn_mps:
        yield Fault("min_burn", who, starts_s[sizes.argmin()], sizes.min(), engine.limits.min_burn_mps, "m/s")
    if sizes.max() > engine.most_mps:
        yield Fault("max_burn", who, starts_s[sizes.argmax()], sizes.max(), engine.most_mps, "m/s")
    if starts_s.min() < engine.start_s:
        yield Fault("window", who, starts_s.min(), starts_s.min(), engine.start_s, "s")
    if ends_s.max() > engine.end_s:
        yield Fault("window", who, ends_s.max(), ends_s.max(), engine.end_s, "s")
    # Waits between two committed burns are the user's own affair.
    every = flight.fleet[mover.index].burns
    ours = np.isin(every[:, START], starts_s)
    waits_s = np.where(ours[1:] | ours[:-1], every[1:, START] - burn_ends(every)[:-1], math.inf)
    if waits_s.min(initial=math.inf) < engine.limits.burn_wait_s:
        yield Fault("burn_wait", who, every[waits_s.argmin() + 1, START], waits_s.min(), engine.limits.burn_wait_s, "s")
    path_at = partial(flight.paths.of, mover.index)
    for broken in breaches(engine.limits, engine.no_burn, every, ours, engine.epoch, path_at, engine.period_s):
        yield Fault(broken.rule, who, broken.time_s, broken.value, broken.limit, broken.unit)


def _committed_faults(flight: Flight) -> Iterator[Fault]:
    """A plan that counts on a burn which its engine cannot make is not feasible, whatever else it does."""
    for index, module in enumerate(flight.problem.request.modules):
        craft, most_n = flight.problem.fleet[index], module.propulsion.thrust_n
        if most_n is None or module.mass_kg is None or not len(craft.burns):
            continue
        needed_n = craft.thrusts_n() * (burn_ends(craft.burns) > 0)
        if needed_n.max() > _THRUST_SLACK * most_n:
            start_s = craft.burns[needed_n.argmax(), START]
            yield Fault("committed_thrust", (index,), start_s, needed_n.max(), most_n, "N", inherited=True)


def _path_faults(flight: Flight, mover: Mover) -> Iterator[Fault]:
    who, end_s = (mover.index,), mover.engine.end_s
    miss_m, miss_mps = flight.miss(mover.index)
    if miss_m > mover.tolerance.position_m:
        yield Fault("target_position", who, end_s, miss_m, mover.tolerance.position_m, "m")
    if miss_mps > mover.tolerance.velocity_mps:
        yield Fault("target_velocity", who, end_s, miss_mps, mover.tolerance.velocity_mps, "m/s")
    when_s, radius_m = flight.paths.lowest(mover.index)
    if radius_m - EARTH_RADIUS < (least_m := flight.problem.request.constraints.min_altitude_m):
        yield Fault("altitude", who, when_s, radius_m - EARTH_RADIUS, least_m, "m")


class Verdict:
    def __init__(self, flight: Flight, budget: Budget) -> None:
        self.flight, self._budget = flight, budget
        problem = flight.problem
        self.faults: list[Fault] = []
        self.closest, self.farthest, *_ = [self._judge(rule) for rule in problem.rules]
        for mover in problem.movers:
            self.faults += [*_path_faults(flight, mover), *_engine_faults(flight, mover)]
        self.faults += _committed_faults(flight)
        if problem.request.constraints.passive_safety:
            self._judge_missed_burns(problem.rules.min_distance.limit_m)
        self.risks = pair_risks(flight, budget)
        self.odds = {threat: threat_odds(flight, threat) for threat in problem.threats}
        if (most := problem.request.constraints.max_pc) is not None:
            self._judge_probabilities(most)
        self.severity = sum(fault.severity for fault in self.faults)
        self.objective = sum(mover.weight * self.total_dv(mover) for mover in problem.movers)

    @property
    def clean(self) -> bool:
        """Whether nothing is wrong that a plan could mend."""
        return all(fault.inherited for fault in self.faults)

    @cached_property
    def near_misses(self) -> list[NearMiss]:
        passive = self.flight.problem.request.constraints.passive_safety
        return (worst_stops if passive else near_misses)(self.flight, self._budget)

    def total_dv(self, mover: Mover) -> float:
        return float(burn_sizes(self.flight.planned[mover.index]).sum()) + mover.committed_mps

    def _judge(self, rule: Rule) -> Approach | None:
        """Record the pairs that break a rule, and return the most extreme approach."""
        self._budget.check()
        flight, problem = self.flight, self.flight.problem
        bound = np.isfinite(rule.from_s) if rule.to_coast else np.triu(np.isfinite(rule.from_s))
        if not bound.any():
            return None
        others = problem.unscattered if rule.to_coast else flight.sampled
        spans = np.stack([np.where(bound, rule.from_s, math.inf), np.full(bound.shape, problem.horizon_s)], axis=2)
        if ours := flight.capsules:
            theirs = ours.alike(others.states[: len(bound)]) if rule.to_coast else ours
            pairs, spans = near_pairs(ours, theirs, spans, rule.sense, rule.limit_m)
        else:
            pairs, spans = np.argwhere(bound), spans[bound]
        ruled = len(pairs)
        if rule.constraint != "scatter":  # a pair that starts in violation is judged apart while it is led out
            late = bound & (rule.from_s > 0)
            pairs = np.vstack([pairs, np.argwhere(late)])
            spans = np.vstack([spans, np.outer(rule.from_s[late], (0, 1))])
        if not len(pairs):
            return None
        pairs = np.ascontiguousarray(pairs)
        times_s, distances_m = extreme_approaches(
            problem.times_s, flight.sampled, others, pairs, spans, rule.sense, rule.limit_m
        ).T
        for row in np.flatnonzero(rule.sense * distances_m < rule.sense * rule.limit_m).tolist():
            modules, value = tuple(pairs[row].tolist()), distances_m[row]
            self.faults.append(
                Fault(rule.constraint, modules, times_s[row], value, rule.limit_m, "m", rule, row >= ruled)
            )
        row = int((distances_m.argmin if rule.sense == CLOSEST else distances_m.argmax)())
        names = [problem.names[index] for index in pairs[row]]
        return Approach(modules=names, time_s=times_s[row], distance_m=distances_m[row])

    def _judge_probabilities(self, most: float) -> None:
        for pc, time_s, at_start, pair in self.risks:
            if pc > most:
                self.faults.append(Fault("max_pc", pair.satellites, time_s, pc, most, "", None, at_start > most, pair))
        for threat, odds in self.odds.items():
            if odds.pc > most:
                self.faults.append(
                    Fault("conjunction", threat.modules[:1], threat.time_s, odds.pc, most, "", threat=threat)
                )

    def _judge_missed_burns(self, limit_m: float) -> None:
        worst = {(miss.module, miss.other): miss for miss in reversed(self.near_misses) if miss.distance_m < limit_m}
        self.faults += [Fault("passive_safety", who, m.time_s, m.distance_m, limit_m, "m") for who, m in worst.items()]
