"""What the verifier finds: broken constraints, and the extreme approaches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from astro.risk.encounter import Pair
from messages.maneuver.plan_reply import Approach
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.distance_rules import Rule

MOST_SEVERITY = 2.0  # of one fault
_LEAST_SCALE = 1e-3  # in the fault's unit; stands in for a limit of zero


@dataclass(frozen=True)
class Fault:
    """The worst case of one broken constraint."""

    constraint: str
    modules: tuple[int, ...]
    time_s: float
    value: float
    limit: float
    unit: str
    rule: Rule | None = None  # set for a fault of distance
    inherited: bool = False  # the request started so, and no plan could have prevented it
    pair: Pair | None = None  # set for a fault of collision probability between modules
    threat: Threat | None = None  # set for a fault at a conjunction

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def severity(self) -> float:
        """A score from 1 to 2 that grows with the excess, logarithmically so that large violations still differ."""
        is_probability = self.pair is not None or self.threat is not None
        scale = self.limit if is_probability else max(self.limit, _LEAST_SCALE)
        growth = math.log1p(self.excess / scale)
        return 1 + growth / (1 + growth)


@dataclass(eq=False)
class Findings:
    """The faults and extreme approaches of the flight from `start_s` to `end_s`."""

    start_s: float
    end_s: float
    faults: list[Fault]
    closest: Approach | None = None
    farthest: Approach | None = None

    @property
    def severity(self) -> float:
        return sum(fault.severity for fault in self.faults)

    @property
    def clean(self) -> bool:
        """Whether every fault is one that no plan could have prevented."""
        return all(fault.inherited for fault in self.faults)


def closest_of(approaches: Sequence[Approach | None]) -> Approach | None:
    return min(filter(None, approaches), key=lambda approach: approach.distance_m, default=None)


def farthest_of(approaches: Sequence[Approach | None]) -> Approach | None:
    return max(filter(None, approaches), key=lambda approach: approach.distance_m, default=None)


def combined(legs: Sequence[Findings], horizon_s: float) -> Findings:
    """The findings of a whole flight. A constraint that is broken in several legs counts once, at its worst.

    Raises `ValueError` if some time before the horizon was not judged, unless a fault ended the flight.
    """
    judged_s = 0.0
    worst: dict[tuple[str, tuple[int, ...], bool], Fault] = {}
    for leg in legs:
        if leg.start_s != judged_s:
            raise ValueError(f"a leg starts at {leg.start_s} s, but the flight was judged until {judged_s} s")
        judged_s = leg.end_s
        for fault in leg.faults:
            key = (fault.constraint, fault.modules, fault.inherited)
            if key not in worst or fault.severity >= worst[key].severity:
                worst[key] = fault
    if judged_s < horizon_s and not worst:
        raise ValueError(f"the flight was judged until {judged_s} s of {horizon_s} s")
    closest = closest_of([leg.closest for leg in legs])
    farthest = farthest_of([leg.farthest for leg in legs])
    return Findings(0.0, judged_s, list(worst.values()), closest, farthest)
