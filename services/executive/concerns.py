"""What the forecast shows that calls for a plan, at each priority."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from messages.base import given_fields
from messages.executive.step import Reason
from messages.navigation.screen import ScreenReply, ScreenRequest
from messages.orbits import TrackedModule
from messages.propulsion import Span, Tolerance
from services.executive import conjunctions
from services.executive.engines import fuel_left_mps, is_able
from services.executive.forecast import Forecast
from services.executive.memory import Move
from services.executive.planning import FARTHEST_SHARE, KEEP_OUT_SHARE, tolerance_of
from services.executive.situation import Situation

_LAST_ORBITS = 0.6  # of a move: a miss that shows so late is cheaper to mend after it
_PATIENT_ORBITS = 5.0  # with more of a move left than this, a miss may be larger in proportion
_CHECKS_OF_A_MOVE = 30  # in the time that it has left
_EARLY_SHARE = 0.25  # of the time to a pass
_MOST_SPARING = 4.0
_HOLD_LOOSENESS = 10.0  # hold orbits are kilometres apart
_SCREEN_PERIOD_ORBITS = 0.25


class Concern(NamedTuple):
    reason: Reason
    modules: tuple[str, ...]
    time_s: float
    evidence: str
    shortfall: float = 0.0
    """For a danger: in margins, or in powers of ten of a probability."""
    distance_m: float | None = None
    """Of a near pass."""


def _screen_request(situation: Situation) -> ScreenRequest:
    return ScreenRequest(
        epoch=situation.epoch_at(situation.now_s),
        dynamics=situation.dynamics,
        modules=[TrackedModule(**given_fields(situation.craft(name, situation.now_s))) for name in situation.known()],
        filter=situation.memory.filter,
        window=Span(start_s=0.0, end_s=situation.orbit.period_s + situation.mission.look_ahead_s),
    )


def _likely_collisions(situation: Situation) -> Iterator[Concern]:
    memory, limit, now_s = situation.memory, situation.mission.constraints.max_pc, situation.now_s
    due = now_s >= memory.screened_s + _SCREEN_PERIOD_ORBITS * situation.orbit.period_s
    if limit is None or len(situation.known()) < 2 or not due:
        return
    memory.screened_s = now_s
    reply = situation.call("navigation.screen", lambda: _screen_request(situation), ScreenReply)
    for pair in (pair for pair in (reply.pairs if reply else []) if pair.pc > limit):
        evidence = f"{' and '.join(pair.modules)} would collide with a probability of {pair.pc:.1e}"
        yield Concern("collision_probability", tuple(pair.modules), now_s, evidence, float(np.log10(pair.pc / limit)))


def _conjunctions(situation: Situation) -> Iterator[Concern]:
    limit = conjunctions.most_pc(situation)
    for watched in conjunctions.assessed(situation):
        if watched.pc is not None and watched.pc > limit:
            ours, theirs = (own.name for own in watched.conjunction.objects)
            evidence = (
                f"{ours} would hit {theirs} at {watched.conjunction.epoch} with a probability of {watched.pc:.1e}"
            )
            yield Concern("conjunction", (ours,), watched.time_s, evidence, float(np.log10(watched.pc / limit)))


def _when(situation: Situation, time_s: float) -> str:
    minutes = (time_s - situation.now_s) / 60
    return f"in {minutes:.0f} min" if minutes < 180 else f"in {minutes / 60:.1f} h"


def _is_too_early(situation: Situation, forecast: Forecast, name: str, time_s: float) -> bool:
    """A rough new estimate sharpens quickly, and a dodge that is made on its noise does harm."""
    age_s = situation.now_s - situation.memory.modules[name].found_s
    can_wait = age_s + situation.lead_s < _EARLY_SHARE * (time_s - situation.now_s)
    return can_wait and forecast.drift_sigma_m(name, time_s) > situation.margin_m / 2


def safety(situation: Situation, forecast: Forecast) -> Iterator[Concern]:
    mission, margin_m = situation.mission, situation.margin_m
    limit_m = mission.constraints.min_distance_m + margin_m / 2
    for pair, time_s, distance_m in forecast.pairs_beyond(situation.known(), limit_m):
        if any(_is_too_early(situation, forecast, name, time_s) for name in pair):
            continue
        evidence = f"{' and '.join(pair)} would pass at {distance_m:.0f} m {_when(situation, time_s)}"
        yield Concern("near_pass", pair, time_s, evidence, (limit_m - distance_m) / max(margin_m, 1.0), distance_m)
    yield from _likely_collisions(situation)
    yield from _conjunctions(situation)
    if mission.scatter is not None:
        from_s = situation.memory.scatter.commanded_s + mission.scatter.time_s
        limit_m = mission.scatter.distance_m * (1 + KEEP_OUT_SHARE) / 2
        for (name, _), time_s, distance_m in forecast.inside_keep_out(from_s, limit_m):
            evidence = f"{name} would be {distance_m:.0f} m from the old cluster {_when(situation, time_s)}"
            yield Concern("keep_out", (name,), time_s, evidence, (limit_m - distance_m) / max(margin_m, 1.0))


def _is_escaping(situation: Situation) -> bool:
    """The first burns of a scatter are so large that their end cannot be forecast until they are over."""
    scatter, rules = situation.memory.scatter, situation.mission.scatter
    return bool(rules and scatter.phase == "leaving" and situation.now_s < scatter.commanded_s + rules.time_s)


def _ready(situation: Situation) -> list[str]:
    """Those that may have a plan for something less than safety."""
    modules = situation.memory.modules
    return [
        name for name in situation.movable() if situation.now_s >= max(modules[name].retry_s, modules[name].doubt_s)
    ]


def moves_to_check(situation: Situation) -> dict[str, Move]:
    """Those under way whose end is due to be forecast again."""
    now_s, found = situation.now_s, {}
    if now_s >= situation.settled_s and not _is_escaping(situation):
        for name in _ready(situation):
            if (move := situation.memory.modules[name].move) and move.planned:
                left_s, period_s = move.end_s - now_s, situation.orbit.period_s
                wait_s = left_s / _CHECKS_OF_A_MOVE if left_s > _PATIENT_ORBITS * period_s else 0.0
                if (
                    left_s > _LAST_ORBITS * period_s + situation.mission.plan_time_s
                    and now_s >= move.checked_s + wait_s
                ):
                    found[name] = move
    return found


def _tolerances_m(situation: Situation) -> dict[str, float]:
    """Of the movable modules. One that is short of fuel may stray farther."""
    fuel = {own: left for own in situation.movable() if (left := fuel_left_mps(situation, own)) is not None}
    usual_m = situation.slot_tolerance_m
    if situation.memory.scatter.phase in ("leaving", "holding"):
        usual_m = _HOLD_LOOSENESS * situation.mission.slot_tolerance_m
    middle = float(np.median(list(fuel.values()))) if fuel else 0.0
    sparing = {name: min(max(middle / fuel.get(name, np.inf), 1.0), _MOST_SPARING) for name in situation.movable()}
    return {name: usual_m * factor for name, factor in sparing.items()}


def _leeway_m(situation: Situation, name: str, move: Move) -> float:
    """How far from its slot a module that ends a move just within a loose tolerance can get, drift aside."""
    if (tolerance := tolerance_of(situation, name, move)) == Tolerance():
        return 0.0
    return 6 * (tolerance.position_m + tolerance.velocity_mps / situation.orbit.latitude_rate_radps)


def _astray(
    situation: Situation, forecast: Forecast, reason: Reason, name: str, time_s: float, allowed_m: float
) -> Iterator[Concern]:
    error_m = forecast.slot_error_m(name, time_s)
    if error_m > allowed_m + 2 * forecast.drift_sigma_m(name, time_s):
        evidence = f"{name} would be {error_m:.0f} m from its slot {_when(situation, time_s)}"
        yield Concern(reason, (name,), time_s, evidence, distance_m=error_m)


def orders(situation: Situation, forecast: Forecast) -> Iterator[Concern]:
    for name in _ready(situation):
        if (move := situation.memory.modules[name].move) is not None and not move.planned:
            yield Concern("order", (name,), situation.now_s, f"{name} has no plan for its move")
    for name, move in moves_to_check(situation).items():
        if forecast.reaches(move.end_s):
            move.checked_s = situation.now_s
            patience = max((move.end_s - situation.now_s) / (_PATIENT_ORBITS * situation.orbit.period_s), 1.0)
            allowed_m = patience * _tolerances_m(situation)[name] + _leeway_m(situation, name, move)
            yield from _astray(situation, forecast, "predicted_miss", name, move.end_s, allowed_m)


def keeping(situation: Situation, forecast: Forecast) -> Iterator[Concern]:
    if _is_escaping(situation):
        return
    mission, ready = situation.mission, _ready(situation)
    if (limit_m := mission.constraints.max_distance_m) is not None:
        able = [name for name in ready if is_able(situation, name)]
        for pair, time_s, distance_m in forecast.pairs_beyond(able, limit_m * (1 + FARTHEST_SHARE) / 2, farthest=True):
            evidence = f"{' and '.join(pair)} would be {distance_m:.0f} m apart {_when(situation, time_s)}"
            yield Concern("far_pair", pair, time_s, evidence)
    time_s, tolerances_m = situation.now_s + situation.lead_s + situation.orbit.period_s, _tolerances_m(situation)
    for name in ready:
        if situation.now_s >= situation.settled_s and situation.memory.modules[name].move is None:
            yield from _astray(situation, forecast, "drift", name, time_s, tolerances_m[name])
