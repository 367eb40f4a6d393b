"""Asking for a plan for some modules, layered over what the others have been commanded, and adopting it."""

import math
from collections.abc import Mapping

import numpy as np

from astro.arrays import Floats
from messages.codec import Body
from messages.orbits import Roe, state_fields
from messages.plan_reply import ModulePlan, PlanReply, Violation
from services.executive.memory import Move
from services.executive.situation import Situation
from services.resolve import roe_array

FARTHEST_SHARE = 0.96  # of the greatest distance, that a plan may use
KEEP_OUT_SHARE = 1.02
_USABLE_MARGIN = 0.1
_SHORTEST_ORBITS = 0.6
_RETRY_S = 600.0
_TO_ANYWHERE = 2  # the last attempt


def roe_fields(roe: Floats) -> Body:
    return dict(zip(Roe.model_fields, [*roe[:4].tolist(), *np.degrees(roe[4:]).tolist()], strict=True))


def burn_rows(plan: ModulePlan, since_s: float) -> list[list[float]]:
    return [[since_s + burn.start_s, burn.duration_s, *burn.dv_mps] for burn in plan.burns if not burn.committed]


def fuel_left_mps(situation: Situation, name: str) -> float | None:
    """A burn in progress is not yet spent, since the planner counts it."""
    limit, own, now_s = situation.members[name].dv_limit_mps, situation.memory.modules[name], situation.now_s
    under_way = sum(math.hypot(*b.dv_mps) for b in own.burns if b.start_s < now_s < b.start_s + b.duration_s)
    return None if limit is None else max(limit - own.spent_mps + under_way, 1e-6)


def cluster_fields(situation: Situation, time_s: float, reference: Floats | list[float], margin_share: float) -> Body:
    """What every plan request holds, at the epoch `time_s`."""
    mission = situation.mission
    constraints = mission.constraints.model_dump(exclude_none=True)
    constraints["min_distance_m"] += margin_share * mission.margin_m
    if mission.constraints.max_distance_m:
        constraints["max_distance_m"] *= 1 - min(margin_share, 1.0) * (1 - FARTHEST_SHARE)
    return {
        "epoch": situation.epoch_at(time_s),
        "reference": {"cartesian": state_fields(reference)},
        "dynamics": mission.dynamics.model_dump(exclude_none=True),
        "constraints": constraints,
    }


def _room_to_choose(target: Body, room_m: float) -> Body:
    """For when an obstacle sits on the slot itself."""
    wider = {
        name: {"min": target[name], "max": target[name] + 4 * room_m, "step": room_m} for name in ("ae_m", "zmax_m")
    }
    return (
        target
        | wider
        | {"yd_m": {"min": target["yd_m"] - 4 * room_m, "max": target["yd_m"] + 4 * room_m, "step": room_m}}
    )


def _module(situation: Situation, name: str, move: Move | None, room_m: float) -> Body:
    own, now_s = situation.memory.modules[name], situation.now_s
    assert own.state is not None
    effective_s = now_s + situation.mission.plan_time_s
    fields = situation.craft_fields(name, now_s, effective_s if move else math.inf)
    fields["state"] = {"cartesian": state_fields(own.state)}
    if situation.mission.constraints.max_pc is not None:
        fields["state"]["cartesian"]["covariance"] = own.covariance
        fields.pop("execution", None)  # a burn's error is corrected long before the plan ends
    if own.unscattered is not None:
        fields["unscattered"] = state_fields(own.unscattered)
    if move is None or own.slot is None:
        return fields
    target = roe_fields(situation.slot_at(move.aside or own.slot, move.end_s))
    rested_s = own.last_burn_s + situation.members[name].propulsion.burn_wait_s + 1.0
    return fields | {
        "maneuver": move.maneuver,
        "target": {"roe": _room_to_choose(target, room_m) if room_m else target},
        "window": {
            "start_s": min(max(move.start_s, effective_s, rested_s), move.end_s - 1) - now_s,
            "end_s": move.end_s - now_s,
        },
        "dv_limit_mps": fuel_left_mps(situation, name),
    }


def _warm_start(situation: Situation, moves: Mapping[str, Move]) -> Body:
    modules = []
    for name, move in moves.items():
        own = situation.memory.modules[name]
        burns = situation.craft_fields(name, situation.now_s)["burns"]
        if own.slot and sum(burn["start_s"] >= situation.mission.plan_time_s for burn in burns) > 1:
            modules.append(
                {
                    "name": name,
                    "burns": burns,
                    "target_roe": roe_fields(situation.slot_at(move.aside or own.slot, move.end_s)),
                }
            )
    return {"warm_start": {"modules": modules}} if modules else {}


def in_reach(situation: Situation, name: str) -> bool:
    """An object that has left for good should not be held to the greatest distance."""
    own, limit_m = situation.memory.modules[name], situation.mission.constraints.max_distance_m or math.inf
    return (
        bool(own.slot and own.can_thrust)
        or math.dist((own.state or [])[:3], situation.memory.reference[:3]) < limit_m / 2
    )


def is_safe(situation: Situation, reply: PlanReply) -> bool:
    """Flown in the full model, it breaks only our own margins, or what no plan could mend."""
    limits, modules = situation.mission.constraints, situation.memory.modules
    for violation in reply.violations:
        if violation.constraint == "min_distance":
            # A pair that is too near already can only be led out.
            slack_m = (
                math.inf if "start in violation" in violation.message else _USABLE_MARGIN * situation.mission.margin_m
            )
        elif violation.constraint == "max_distance":
            stranded = not all(modules[name].can_thrust for name in violation.modules)
            slack_m = math.inf if stranded else _USABLE_MARGIN * (limits.max_distance_m or 0) * (1 - FARTHEST_SHARE)
        else:
            return False
        if violation.excess > slack_m:
            return False
    return True


def _ask(situation: Situation, moves: Mapping[str, Move], attempt: int, urgent: bool) -> PlanReply | None:
    mission, now_s = situation.mission, situation.now_s
    room_m = (mission.constraints.min_distance_m + mission.margin_m) / 2 * (attempt == _TO_ANYWHERE)
    body: Body = cluster_fields(situation, now_s, situation.memory.reference, 0.6 if attempt else 1.0) | {
        "window": {"start_s": 0.0, "end_s": max(move.end_s for move in moves.values()) - now_s},
        "modules": [_module(situation, n, moves.get(n), room_m) for n in situation.known() if in_reach(situation, n)],
    }
    if urgent:
        body["constraints"].pop("max_distance_m", None)
    if mission.scatter and any(own.unscattered for own in situation.memory.modules.values()):
        from_s = situation.memory.scatter.commanded_s + mission.scatter.time_s - now_s
        share = 1 + (KEEP_OUT_SHARE - 1) * (0.6 if attempt else 1.0)
        body["scatter"] = {"distance_m": share * mission.scatter.distance_m, "time_s": max(from_s, 1e-3)}
    return situation.call("maneuver.plan", body | ({} if attempt else _warm_start(situation, moves)), PlanReply)


def _move_of(situation: Situation, name: str) -> Move:
    """The move under way, unless too little of it is left to steer in."""
    move, period_s = situation.memory.modules[name].move, situation.orbit.period_s
    if move is not None and move.end_s - situation.now_s > _SHORTEST_ORBITS * period_s:
        return move.model_copy()
    end_s = round(situation.now_s + situation.mission.keeping_orbits * period_s)
    return Move(maneuver=move.maneuver if move else "station_keep", start_s=situation.now_s, end_s=end_s)


def _in_the_way(situation: Situation, reply: PlanReply) -> list[str]:
    """Modules under way that spoil this plan. One may have strayed, and no plan can keep up with it."""
    named = {name for violation in reply.violations for name in violation.modules}
    modules = {name: situation.memory.modules[name] for name in situation.movable() if name in named}
    return [name for name, own in modules.items() if own.move and own.retry_s <= situation.now_s]


def _adopt(situation: Situation, reply: PlanReply, moves: Mapping[str, Move], aside: bool) -> None:
    for plan in reply.modules:
        if plan.name in moves:
            move = situation.memory.modules[plan.name].move = moves[plan.name].model_copy(update={"planned": True})
            if aside and plan.target_roe:  # or it would seem to miss, and be put off again and again
                move.aside = situation.slot_of(roe_array(plan.target_roe), move.end_s)
            situation.schedule(
                plan.name, burn_rows(plan, situation.now_s), situation.now_s + situation.mission.plan_time_s
            )


def replan(situation: Situation, reasons: Mapping[str, str], *, urgent: bool = False) -> bool:
    """First as commanded; then afresh with a thinner margin and more time; last, to anywhere near the slots.

    An `urgent` plan leaves the greatest distance to a later one. Returns whether a plan was adopted.
    """
    moves, why = {name: _move_of(situation, name) for name in reasons}, ", ".join(dict.fromkeys(reasons.values()))
    attempt, violations = 0, list[Violation]()
    while attempt <= _TO_ANYWHERE and (reply := _ask(situation, moves, attempt, urgent)) is not None:
        if is_safe(situation, reply):
            _adopt(situation, reply, moves, aside=attempt == _TO_ANYWHERE)
            situation.note("plan", f"{why}: {reply.total_dv_mps:.3f} m/s", moves)
            return True
        violations = reply.violations
        if others := [name for name in _in_the_way(situation, reply) if name not in moves]:
            moves |= {name: _move_of(situation, name) for name in others}
            continue
        attempt += 1
        for move in moves.values():
            move.end_s += round(0.5 * situation.orbit.period_s)
    # One that fails by itself, as for lack of fuel, must not hold up the rest.
    unable = {own.modules[0] for own in violations if len(own.modules) == 1} & reasons.keys() or reasons.keys()
    for name in unable:
        situation.memory.modules[name].retry_s = situation.now_s + _RETRY_S
    trouble = f": {violations[0].message}" if violations else ""
    situation.note("warning", f"no new plan for {why}, so the last one flies on{trouble}", sorted(unable))
    rest = {name: reason for name, reason in reasons.items() if name not in unable}
    return bool(rest) and replan(situation, rest, urgent=urgent)
