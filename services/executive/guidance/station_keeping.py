"""What triggers a correction: a module that drifts from its slot, or a pair that nears the maximum distance."""

import statistics
from collections.abc import Iterator

from services.executive.context import StepContext
from services.executive.engines import can_keep_station, fuel_left_mps
from services.executive.forecast import Forecast
from services.executive.guidance.safety import how_soon
from services.executive.monitor import distances
from services.executive.planning.acceptance import MAX_DISTANCE_SHARE
from services.executive.planning.spec import Trigger
from services.executive.state import backoff

# Factors on the slot tolerance.
_MAX_LOW_FUEL_FACTOR = 4.0
_HOLD_ORBIT_FACTOR = 10.0  # hold orbits are kilometres apart
_DRIFT_SIGMAS = 2  # by which a slot error must exceed its tolerance


def is_escaping(context: StepContext) -> bool:
    """Whether the cluster is in the first part of a scatter, whose burns are too large for a reliable forecast."""
    scatter = context.state.scatter
    rules = context.mission.scatter
    return rules is not None and scatter.phase == "leaving" and context.now_s < scatter.commanded_s + rules.time_s


def plannable(context: StepContext) -> list[str]:
    """The modules that may get a plan for something other than safety."""
    state = context.state
    return [
        name
        for name in context.movable()
        if backoff.is_due(state, backoff.plan_subject(name), context.now_s)
        and context.now_s >= state.modules[name].tracking.doubt_s
        and not context.is_misfit(name)
    ]


def tolerances_m(context: StepContext) -> dict[str, float]:
    """The slot tolerance of each movable module. One with less fuel than the median may drift farther."""
    fuel_mps = {name: fuel_left_mps(context, name) for name in context.movable()}
    limited_mps = [left_mps for left_mps in fuel_mps.values() if left_mps is not None]
    median_mps = statistics.median(limited_mps) if limited_mps else 0.0
    usual_m = context.slot_tolerance_m
    if context.state.scatter.phase in ("leaving", "holding"):
        usual_m = _HOLD_ORBIT_FACTOR * context.mission.slot_tolerance_m
    tolerances = {}
    for name, left_mps in fuel_mps.items():
        factor = 1.0 if left_mps is None else median_mps / left_mps
        tolerances[name] = usual_m * min(max(factor, 1.0), _MAX_LOW_FUEL_FACTOR)
    return tolerances


def drift_triggers(
    context: StepContext, forecast: Forecast, allowed_m: dict[str, float], time_s: float
) -> Iterator[Trigger]:
    """Yield a trigger for each module whose slot error will exceed its allowance by more than navigation errors."""
    for name, error_m in zip(allowed_m, forecast.slot_errors_m(list(allowed_m), time_s), strict=True):
        if error_m > allowed_m[name] + _DRIFT_SIGMAS * forecast.drift_sigma_m(name, time_s):
            evidence = f"{name} would be {error_m:.0f} m from its slot {how_soon(context, time_s)}"
            yield Trigger("drift", (name,), time_s, evidence, distance_m=error_m)


def _far_pairs(context: StepContext, forecast: Forecast, names: list[str]) -> Iterator[Trigger]:
    max_distance_m = context.mission.constraints.max_distance_m
    if max_distance_m is None:
        return
    able = [name for name in names if can_keep_station(context, name)]
    limit_m = max_distance_m * (1 + MAX_DISTANCE_SHARE) / 2  # half of the margin
    for pair, time_s, distance_m in distances.far_pairs(forecast.prediction, able, limit_m):
        evidence = f"{' and '.join(pair)} would be {distance_m:.0f} m apart {how_soon(context, time_s)}"
        yield Trigger("far_pair", pair, time_s, evidence)


def find_triggers(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    if is_escaping(context):
        return
    names = plannable(context)
    yield from _far_pairs(context, forecast, names)
    if context.now_s < context.converged_s:
        return
    time_s = context.now_s + context.reaction_s + context.orbit.period_s
    tolerances = tolerances_m(context)
    allowed_m = {name: tolerances[name] for name in names if context.state.modules[name].move is None}
    yield from drift_triggers(context, forecast, allowed_m, time_s)
