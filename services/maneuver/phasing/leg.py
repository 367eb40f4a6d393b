"""One leg of a plan, flown in the full model and verified. Only its findings are kept, to spare memory."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import EARTH_RADIUS
from astro.propagation.spacecraft import Spacecraft, no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.relative.phase import Phases
from bus.budget import Budget
from messages.maneuver.plan import LOWEST_ALTITUDE_M
from messages.maneuver.plan_reply import Approach
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.track import Samples, sampled
from services.maneuver.problem.distance_rules import Rule
from services.maneuver.verification.flight import merged
from services.maneuver.verification.verifier import Fault

_WIDEST_PAIRS = 3  # that are searched for the farthest approach, when it has no limit


@dataclass(frozen=True, eq=False)
class Controls:
    """For each member, from the epoch on: its spans of high drag, committed ones too, and its planned burns."""

    spans: list[Floats]
    burns: list[Floats]


@dataclass(frozen=True, eq=False)
class Leg:
    end_s: float
    states: Floats
    controls: Controls
    phases: Phases  # the last that were surveyed, at its end unless that is past the schedule's
    faults: list[Fault] = field(default_factory=list)
    extremes: tuple[Approach | None, Approach | None] = (None, None)  # the closest and the farthest
    samples: Samples | None = None
    fallen: bool = False  # a module has come down, so the flight ends here


def departure(fleet: Fleet, phases: Phases) -> Leg:
    controls = Controls([member.craft.high_drag for member in fleet.members], [no_burns()] * len(fleet.members))
    return Leg(0.0, fleet.initial, controls, phases)


def crafts_with(fleet: Fleet, controls: Controls) -> list[Spacecraft]:
    """A reference that is a module's orbit turns as that module does."""
    crafts = list(fleet.crafts)
    for member, spans, burns in zip(fleet.members, controls.spans, controls.burns, strict=True):
        crafts[member.index] = replace(member.craft, high_drag=spans, burns=merged(member.craft.burns, burns))
    if (followed := fleet.request.reference.module) is not None:
        crafts[-1] = replace(crafts[-1], high_drag=crafts[fleet.names.index(followed)].high_drag)
    return crafts


class Flown:
    def __init__(self, fleet: Fleet, last: Leg, controls: Controls, end_s: float, budget: Budget) -> None:
        self._fleet, self._budget, self.controls = fleet, budget, controls
        self.start_s, self.end_s, self.radii_m = last.end_s, end_s, last.phases.radii_m
        budget.check()
        self.paths: Trajectories = fleet.propagator.fly(last.states, crafts_with(fleet, controls), last.end_s, end_s)
        self._lowest = [self.paths.lowest(index) for index in range(len(fleet.crafts) - 1)]
        self.fallen = min(radius_m for _, radius_m in self._lowest) < EARTH_RADIUS + LOWEST_ALTITUDE_M
        self.states = self.paths.sample(np.array([end_s]))[:, 0]
        self.times_s = np.linspace(last.end_s, end_s, math.ceil((end_s - last.end_s) / fleet.sample_step_s) + 1)

    def _widest(self, states: Floats, pairs: Ints) -> Ints:
        coarse = states[:, :: max(len(self.times_s) // 24, 1), :3]
        widths_m = np.linalg.norm(coarse[pairs[:, 0]] - coarse[pairs[:, 1]], axis=2).max(axis=1)
        return pairs[np.argsort(-widths_m)[:_WIDEST_PAIRS]]

    def _judged(self, rule: Rule, flight: Sampled, faults: list[Fault]) -> Approach | None:
        """Adds the pairs that break a rule to the faults, and returns the most extreme approach."""
        self._budget.check()
        if not len(pairs := np.argwhere(np.triu(np.isfinite(rule.from_s)))):
            return None
        if rule.limit_m == math.inf:
            pairs = self._widest(flight.states, pairs)
        # A pair that starts in violation is judged apart while it is led out.
        from_s = rule.from_s[pairs[:, 0], pairs[:, 1]].clip(self.start_s, self.end_s)
        spans = np.vstack(
            [np.c_[from_s, np.full(len(pairs), self.end_s)], np.c_[np.full(len(pairs), self.start_s), from_s]]
        )
        lasting = spans[:, 1] > spans[:, 0]
        inherited, pairs = (np.arange(len(spans)) >= len(pairs))[lasting], np.vstack([pairs, pairs])[lasting]
        times_s, distances_m = extreme_approaches(
            self.times_s, flight, flight, np.ascontiguousarray(pairs), spans[lasting], rule.sense, rule.limit_m
        ).T
        for row in np.flatnonzero(rule.sense * distances_m < rule.sense * rule.limit_m).tolist():
            who, early = tuple(pairs[row].tolist()), bool(inherited[row])
            faults.append(Fault(rule.constraint, who, times_s[row], distances_m[row], rule.limit_m, "m", rule, early))
        row = int((distances_m.argmin if rule.sense == CLOSEST else distances_m.argmax)())
        names = [self._fleet.names[index] for index in pairs[row]]
        return Approach(modules=names, time_s=times_s[row], distance_m=distances_m[row])

    def verified(self, phases: Phases) -> Leg:
        fleet, faults = self._fleet, []
        least_m = fleet.request.constraints.min_altitude_m
        for index, (when_s, radius_m) in enumerate(self._lowest):
            floor_m = least_m if fleet.request.modules[index].maneuver else LOWEST_ALTITUDE_M
            if radius_m - EARTH_RADIUS < floor_m:
                faults.append(Fault("altitude", (index,), when_s, max(radius_m - EARTH_RADIUS, 0.0), floor_m, "m"))
        if self.fallen:
            return Leg(self.end_s, self.states, self.controls, phases, faults, fallen=True)
        flight = Sampled(self.paths, self.paths.sample(self.times_s))
        closest, farthest = (self._judged(rule, flight, faults) for rule in fleet.rules)
        samples = sampled(fleet, self.times_s, flight) if fleet.request.path_samples else None
        return Leg(self.end_s, self.states, self.controls, phases, faults, (closest, farthest), samples)
