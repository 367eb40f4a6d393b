"""What a module wants that keeps its slot: to stay in it, and near the others."""

from collections.abc import Iterator

import numpy as np

from services.executive.engines import fuel_left_mps, is_able
from services.executive.forecast import Forecast
from services.executive.guidance.safety import how_soon
from services.executive.monitor import distances
from services.executive.planning.question import Want
from services.executive.planning.request import FARTHEST_SHARE
from services.executive.situation import Situation
from services.executive.state import backoff

_MOST_SPARING = 4.0
_HOLD_LOOSENESS = 10.0  # hold orbits are kilometres apart


def is_escaping(situation: Situation) -> bool:
    """The first burns of a scatter are so large that their end cannot be forecast until they are over."""
    scatter, rules = situation.state.scatter, situation.mission.scatter
    return bool(rules and scatter.phase == "leaving" and situation.now_s < scatter.commanded_s + rules.time_s)


def ready(situation: Situation) -> list[str]:
    """Those that may have a plan for something less than safety."""
    state, now_s = situation.state, situation.now_s
    return [
        name
        for name in situation.movable()
        if backoff.is_due(state, backoff.plan_of(name), now_s) and now_s >= state.modules[name].tracking.doubt_s
        if not situation.is_misfit(name)
    ]


def tolerances_m(situation: Situation) -> dict[str, float]:
    """Of the movable modules. One that is short of fuel may stray farther."""
    fuel_mps = {name: fuel_left_mps(situation, name) for name in situation.movable()}
    limited_mps = [left for left in fuel_mps.values() if left is not None]
    middle_mps = float(np.median(limited_mps)) if limited_mps else 0.0
    usual_m = situation.slot_tolerance_m
    if situation.state.scatter.phase in ("leaving", "holding"):
        usual_m = _HOLD_LOOSENESS * situation.mission.slot_tolerance_m
    return {
        name: usual_m * min(max(middle_mps / (left or np.inf), 1.0), _MOST_SPARING) for name, left in fuel_mps.items()
    }


def straying(situation: Situation, forecast: Forecast, name: str, time_s: float, allowed_m: float) -> Want | None:
    """If it will surely be farther than that from its slot."""
    error_m = forecast.slot_error_m(name, time_s)
    if not error_m > allowed_m + 2 * forecast.drift_sigma_m(name, time_s):
        return None
    evidence = f"{name} would be {error_m:.0f} m from its slot {how_soon(situation, time_s)}"
    return Want("drift", (name,), time_s, evidence, distance_m=error_m)


def wants(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    if is_escaping(situation):
        return
    names, limit_m = ready(situation), situation.mission.constraints.max_distance_m
    if limit_m is not None:
        able = [name for name in names if is_able(situation, name)]
        for pair, time_s, distance_m in distances.far_pairs(
            forecast.prediction, able, limit_m * (1 + FARTHEST_SHARE) / 2
        ):
            evidence = f"{' and '.join(pair)} would be {distance_m:.0f} m apart {how_soon(situation, time_s)}"
            yield Want("far_pair", pair, time_s, evidence)
    if situation.now_s < situation.settled_s:
        return
    time_s, allowed_m = situation.now_s + situation.lead_s + situation.orbit.period_s, tolerances_m(situation)
    for name in names:
        if situation.state.modules[name].move is None:
            yield from filter(None, [straying(situation, forecast, name, time_s, allowed_m[name])])
