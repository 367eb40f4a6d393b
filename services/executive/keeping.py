"""Keeps each module near its slot and clear of the others, and plans again only when the forecast calls for it."""

from collections.abc import Sequence

import numpy as np

from messages.screen import ScreenReply
from services.executive.forecast import Forecast
from services.executive.planning import FARTHEST_SHARE, KEEP_OUT_SHARE, fuel_left_mps, replan
from services.executive.situation import SETTLING_S, Situation

_LAST_ORBITS = 0.6  # of a move: a miss that shows so late is cheaper to mend after it
_MOST_SPARING = 4.0
_HOLD_LOOSENESS = 10.0  # hold orbits are kilometres apart
_SCREEN_PERIOD_ORBITS = 0.25

Concern = tuple[str, Sequence[str]]  # what is foreseen, and for whom


def _tolerances_m(situation: Situation, names: list[str]) -> dict[str, float]:
    """A module that is short of fuel may stray farther."""
    fuel = {name: left for name in names if (left := fuel_left_mps(situation, name)) is not None}
    usual_m = situation.mission.slot_tolerance_m
    if situation.memory.scatter.phase in ("leaving", "holding"):
        usual_m *= _HOLD_LOOSENESS
    middle = float(np.median(list(fuel.values()))) if fuel else 0.0
    return {name: usual_m * min(max(middle / fuel.get(name, np.inf), 1.0), _MOST_SPARING) for name in names}


def _drifting(situation: Situation, forecast: Forecast, names: list[str]) -> dict[str, str]:
    reasons, now_s, period_s = {}, situation.now_s, situation.orbit.period_s
    for name, tolerance_m in _tolerances_m(situation, names).items():
        move = (own := situation.memory.modules[name]).move
        if now_s < own.retry_s:
            continue
        if move is not None and not move.planned:
            reasons[name] = move.maneuver.replace("_", " ")
        elif now_s >= SETTLING_S and (move is None or move.end_s - now_s > _LAST_ORBITS * period_s):
            when_s = move.end_s if move else now_s + period_s
            if forecast.slot_error_m(name, when_s) > tolerance_m + 2 * forecast.drift_sigma_m(name, when_s):
                reasons[name] = "a predicted miss" if move else "drift"
    return reasons


def _risky(situation: Situation) -> list[tuple[str, str]]:
    memory, limit, period_s = situation.memory, situation.mission.constraints.max_pc, situation.orbit.period_s
    if (
        limit is None
        or len(situation.known()) < 2
        or situation.now_s < memory.screened_s + _SCREEN_PERIOD_ORBITS * period_s
    ):
        return []
    memory.screened_s = situation.now_s
    body = {
        "epoch": situation.epoch_at(situation.now_s),
        "dynamics": situation.mission.dynamics.model_dump(exclude_none=True),
        "modules": [situation.craft_fields(name, situation.now_s) for name in situation.known()],
        "filter": memory.filter,
        "window": {"start_s": 0.0, "end_s": period_s},
    }
    reply = situation.call("navigation.screen", body, ScreenReply)
    return [(pair.modules[0], pair.modules[1]) for pair in (reply.pairs if reply else []) if pair.pc > limit]


def _dangers(situation: Situation, forecast: Forecast) -> list[Concern]:
    mission = situation.mission
    near = forecast.pairs_beyond(situation.known(), mission.constraints.min_distance_m + mission.margin_m / 2)
    found: list[Concern] = [("collision probability", pair) for pair in _risky(situation)]
    found += [("a near pass", pair) for pair in near]
    if mission.scatter is not None:
        from_s, limit_m = situation.memory.scatter.commanded_s + mission.scatter.time_s, mission.scatter.distance_m
        if inside := forecast.inside_keep_out(from_s, limit_m * (1 + KEEP_OUT_SHARE) / 2):
            found.append(("the keep-out", inside))
    return found


def _far_pairs(situation: Situation, forecast: Forecast, movable: list[str]) -> list[Concern]:
    if (limit_m := situation.mission.constraints.max_distance_m) is None:
        return []
    pairs = forecast.pairs_beyond(movable, limit_m * (1 + FARTHEST_SHARE) / 2, farthest=True)
    return [("a far pair", pair) for pair in pairs]


def _reasons(concerns: list[Concern], movable: list[str]) -> dict[str, str]:
    return {name: why for why, names in concerns for name in names if name in movable}


def keep(situation: Situation) -> None:
    modules = situation.memory.modules
    for own in modules.values():
        if own.move is not None and own.move.planned and own.move.end_s <= situation.now_s:
            own.move = None
    if not (movable := situation.movable()):
        return
    forecast = Forecast(situation)
    dangers = _dangers(situation, forecast)
    breaches = _reasons(_far_pairs(situation, forecast, movable) + dangers, movable)
    for move in filter(None, (modules[name].move for name in breaches)):
        move.start_s = min(move.start_s, situation.now_s)  # a window that opens after the breach could not avert it
    reasons = _drifting(situation, forecast, movable) | breaches
    if not reasons or replan(situation, {name: reasons[name] for name in movable if name in reasons}):
        return
    # What others cannot mend must not keep a pair from dodging.
    for danger in dangers:
        if (alone := _reasons([danger], movable)) and "maneuver" not in situation.reply.unanswered:
            replan(situation, alone, urgent=True)
