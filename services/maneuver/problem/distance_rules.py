"""The distance rules of a request, as the search and the verifier both read them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST, FARTHEST
from messages.maneuver.plan import Cluster


@dataclass(frozen=True, eq=False)
class Rule:
    """Module i keeps a distance from module j from `from_s[i, j]` on. That time is infinite for a free pair."""

    constraint: str
    sense: float  # `CLOSEST` for a least distance, `FARTHEST` for a greatest
    limit_m: float
    from_s: Floats
    to_coast: bool = False  # the distance is to where j would have been with no plan


def _starting_in_violation(coast: Floats, times_s: Floats, opens_s: Floats, sense: float, limit_m: float) -> Floats:
    """1 for the pairs that break a limit before either may burn, else 0."""
    broken = np.zeros(opens_s.shape)
    for index, opens in enumerate(opens_s):
        count = int(np.searchsorted(times_s, opens[np.isfinite(opens)].max(initial=0.0), side="right"))
        distances = np.linalg.norm(coast[:, :count, :3] - coast[index, :count, :3], axis=2)
        broken[index] = ((sense * distances < sense * limit_m) & (times_s[:count] <= opens[:, None])).any(axis=1)
    return broken


def _either(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return flags[:, None] | flags


def make_rules(request: Cluster, coast: Floats, times_s: Floats, period_s: float) -> list[Rule]:
    """The least-distance rule, then the greatest-distance one (even with no limit), then any for a scatter."""
    windows = [module.window or request.window for module in request.modules]
    planned = np.array([module.maneuver is not None for module in request.modules])
    starts = np.where(planned, [window.start_s for window in windows], math.inf)
    ends = np.where(planned, [window.end_s for window in windows], 0.0)
    opens_s, closes_s = np.minimum.outer(starts, starts), np.maximum.outer(ends, ends)
    np.fill_diagonal(opens_s, math.inf)
    limits = request.constraints
    rules = []
    # A pair that starts in violation gets a quarter of an orbit to part, or the whole window to come together.
    for constraint, sense, limit_m, grace_s in (
        ("min_distance", CLOSEST, limits.min_distance_m, np.minimum(opens_s + period_s / 4, closes_s)),
        ("max_distance", FARTHEST, limits.max_distance_m or math.inf, closes_s),
    ):
        from_s = grace_s * _starting_in_violation(coast, times_s, opens_s, sense, limit_m)
        rules.append(Rule(constraint, sense, limit_m, np.where(np.isfinite(opens_s), from_s, math.inf)))
    rules[1].from_s[_either(np.array([module.loose for module in request.modules]))] = math.inf
    scatters = np.array([module.maneuver == "scatter" for module in request.modules])
    under_way = np.array([module.unscattered is not None for module in request.modules])
    if request.scatter is not None and (scatters | under_way).any():
        distance_m, time_s = request.scatter.distance_m, request.scatter.time_s
        fleeing = scatters[:, None] | ((planned & under_way)[:, None] & under_way)
        rules.append(Rule("scatter", CLOSEST, distance_m, np.where(fleeing, time_s, math.inf), to_coast=True))
        # A planned module that does not scatter would have flown its plan anyway, so that path is kept clear too.
        if (mixed := _either(scatters) & _either(planned & ~scatters)).any():
            rules.append(Rule("scatter", CLOSEST, distance_m, np.where(mixed, time_s, math.inf)))
    return rules
