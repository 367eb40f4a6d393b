"""The distance rules of a request, as the search and the verifier both read them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST, FARTHEST
from messages.maneuver.plan import Cluster

_PARTING_ORBITS = 0.25  # how long a pair that starts too close has to part, once either may burn


@dataclass(frozen=True, eq=False)
class Rule:
    """Module i keeps a distance from module j from `from_s[i, j]` on. That time is infinite for a free pair."""

    constraint: str
    sense: float  # `CLOSEST` for a least distance, `FARTHEST` for a greatest
    limit_m: float
    from_s: Floats
    to_coast: bool = False  # the distance is to where j would have been with no plan


@dataclass(frozen=True, eq=False)
class DistanceRules:
    """A request's distance rules. Iterating gives those that are present, in the order of the fields."""

    min_distance: Rule
    max_distance: Rule  # its limit is infinite if the request sets none
    scatter: Rule | None = None  # from the paths that the modules would have flown with no scatter
    scatter_from_planned: Rule | None = None  # from the planned paths of the modules that do not scatter

    def __iter__(self) -> Iterator[Rule]:
        rules = (self.min_distance, self.max_distance, self.scatter, self.scatter_from_planned)
        return (rule for rule in rules if rule is not None)


def _either(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether [i, j] module i or module j has the flag."""
    return flags[:, None] | flags


def _pair_windows_s(request: Cluster) -> tuple[Floats, Floats]:
    """The first and last times [i, j] at which either module may burn. The first is infinite if neither may."""
    windows = [module.window or request.window for module in request.modules]
    planned = np.array([module.maneuver is not None for module in request.modules])
    starts_s = np.where(planned, [window.start_s for window in windows], math.inf)
    ends_s = np.where(planned, [window.end_s for window in windows], 0.0)
    opens_s = np.minimum.outer(starts_s, starts_s)
    np.fill_diagonal(opens_s, math.inf)
    return opens_s, np.maximum.outer(ends_s, ends_s)


def _starting_in_violation(
    coast: Floats, times_s: Floats, opens_s: Floats, sense: float, limit_m: float
) -> NDArray[np.bool_]:
    """Whether [i, j] each pair breaks a limit before either module may burn."""
    broken = np.zeros(opens_s.shape, dtype=bool)
    for index, pair_opens_s in enumerate(opens_s):
        latest_s = pair_opens_s[np.isfinite(pair_opens_s)].max(initial=0.0)
        count = int(np.searchsorted(times_s, latest_s, side="right"))
        distances_m = np.linalg.norm(coast[:, :count, :3] - coast[index, :count, :3], axis=2)
        before_opening = times_s[:count] <= pair_opens_s[:, None]
        broken[index] = ((sense * distances_m < sense * limit_m) & before_opening).any(axis=1)
    return broken


def _scatter_rules(request: Cluster) -> tuple[Rule | None, Rule | None]:
    planned = np.array([module.maneuver is not None for module in request.modules])
    scatters = np.array([module.maneuver == "scatter" for module in request.modules])
    under_way = np.array([module.unscattered is not None for module in request.modules])
    if request.scatter is None or not (scatters | under_way).any():
        return None, None
    distance_m = request.scatter.distance_m
    time_s = request.scatter.time_s
    leaving = scatters[:, None] | ((planned & under_way)[:, None] & under_way)
    from_coast = Rule("scatter", CLOSEST, distance_m, np.where(leaving, time_s, math.inf), to_coast=True)
    # A planned module that does not scatter would have flown its plan anyway, so that path is kept clear too.
    mixed = _either(scatters) & _either(planned & ~scatters)
    if not mixed.any():
        return from_coast, None
    return from_coast, Rule("scatter", CLOSEST, distance_m, np.where(mixed, time_s, math.inf))


def make_rules(request: Cluster, coast: Floats, times_s: Floats, period_s: float) -> DistanceRules:
    """Build a request's distance rules. `coast` holds the modules' states at `times_s` with no planned burn."""
    opens_s, closes_s = _pair_windows_s(request)

    def pair_rule(constraint: str, sense: float, limit_m: float, grace_until_s: Floats) -> Rule:
        from_s = np.where(_starting_in_violation(coast, times_s, opens_s, sense, limit_m), grace_until_s, 0.0)
        return Rule(constraint, sense, limit_m, np.where(np.isfinite(opens_s), from_s, math.inf))

    limits = request.constraints
    parted_s = np.minimum(opens_s + _PARTING_ORBITS * period_s, closes_s)
    min_distance = pair_rule("min_distance", CLOSEST, limits.min_distance_m, parted_s)
    # A pair that starts too far apart has the whole window to come together.
    max_distance = pair_rule("max_distance", FARTHEST, limits.max_distance_m or math.inf, closes_s)
    loose = np.array([module.loose for module in request.modules])
    max_distance.from_s[_either(loose)] = math.inf
    return DistanceRules(min_distance, max_distance, *_scatter_rules(request))
