"""Keeps a scatter plan ready, flies it on command, holds, and regathers."""

import math

import numpy as np

from astro.arrays import Floats
from astro.frames import rtn_axes
from messages.base import Range
from messages.codec import Body
from messages.mission import GroundCommand, ScatterReadiness
from messages.orbits import state_fields
from messages.plan_reply import PlanReply
from services.executive.memory import Move, ReadyPlan
from services.executive.planning import burn_rows, cluster_fields, fuel_left_mps, in_reach, is_safe
from services.executive.situation import LEAD_S, Situation
from services.resolve import roe_array

_MARGINS = 2.5  # the first burns are large, and cannot be corrected for some minutes
_STAGE_SHARE = 0.6
_NEVER_S = 1e12
_MOST_SEEDS, _DEAR = 4, 1.02


def _members(situation: Situation) -> list[str]:
    return [name for name, own in situation.memory.modules.items() if own.slot and situation.can_command(name)]


def _turned_rows(plan: ReadyPlan, name: str, reference: Floats, start_s: float) -> list[list[float]]:
    """Its burns from `start_s`, turned as the orbit has turned since the time that they were made for."""
    turn = rtn_axes(reference).T @ np.array(plan.axes)
    return [[start_s + after_s, length_s, *(turn @ dv).tolist()] for after_s, length_s, *dv in plan.burns[name]]


def _hold_target(rules: ScatterReadiness, own_deg: float) -> Body:
    beta = rules.hold.beta_deg
    turned = (
        {"min": beta.min + own_deg, "max": beta.max + own_deg, "step": beta.step}
        if isinstance(beta, Range)
        else beta + own_deg
    )
    return rules.hold.model_dump() | {"beta_deg": turned}


def _cheapest(situation: Situation, body: Body) -> PlanReply | None:
    """Scatters from different seeds differ by a tenth, so the first, and any dearer than we have seen, is retried."""
    state, best, trouble = situation.memory.scatter, None, ""
    for attempt in range(_MOST_SEEDS):
        if (reply := situation.call("maneuver.plan", body, PlanReply, attempt)) is None:
            break
        if not is_safe(situation, reply):
            trouble = f": {reply.violations[0].message}"
            continue
        best = reply if best is None or reply.total_dv_mps < best.total_dv_mps else best
        if state.cheapest_mps and best.total_dv_mps <= _DEAR * state.cheapest_mps:
            break
    if best is None:
        situation.note("warning", f"no scatter plan{trouble}")
    else:
        state.cheapest_mps = min(state.cheapest_mps or math.inf, best.total_dv_mps)
    return best


def _make_plan(situation: Situation, rules: ScatterReadiness, start_s: float) -> ReadyPlan | None:
    """From where the modules would coast to by `start_s`."""
    memory, known, members = situation.memory, situation.known(), _members(situation)
    fleet = [*(situation.spacecraft(name, coasting=True) for name in known), situation.reference_craft]
    states = np.array([*(memory.modules[name].state for name in known), memory.reference])
    states = situation.propagator.fly(states, fleet, situation.now_s, start_s).sample(np.array([start_s]))[:, 0]
    length_s, modules = round(rules.transfer_orbits * situation.orbit.period_s), []
    for name, state in zip(known, states, strict=False):
        fields = situation.craft_fields(name) | {"burns": [], "state": {"cartesian": state_fields(state)}}
        if (slot := memory.modules[name].slot) and name in members:
            target = _hold_target(rules, math.degrees(situation.slot_at(slot, start_s + length_s)[4]))
            fields |= {"maneuver": "scatter", "target": {"roe": target}, "dv_limit_mps": fuel_left_mps(situation, name)}
        if in_reach(situation, name):
            modules.append(fields)
    body: Body = cluster_fields(situation, start_s, states[-1], _MARGINS) | {
        "window": {"start_s": 0.0, "end_s": length_s},
        "scatter": {"distance_m": (1 + rules.margin_share) * rules.distance_m, "time_s": rules.time_s - LEAD_S},
        "modules": modules,
    }
    body["constraints"].pop("max_pc", None)
    if len(members) < len(modules):  # those that stay behind are soon far away
        body["constraints"].pop("max_distance_m", None)
    if (reply := _cheapest(situation, body)) is None:
        return None
    planned = [plan for plan in reply.modules if plan.target_roe]
    return ReadyPlan(
        usable_s=situation.now_s + situation.mission.plan_time_s,
        start_s=start_s,
        axes=rtn_axes(states[-1]).tolist(),
        burns={plan.name: burn_rows(plan, 0.0) for plan in planned},
        holds={
            plan.name: situation.slot_of(roe_array(plan.target_roe), start_s + length_s)
            for plan in planned
            if plan.target_roe
        },
    )


def _depart(situation: Situation, rules: ScatterReadiness, plan: ReadyPlan, start_s: float) -> None:
    memory, reference = situation.memory, np.array(situation.memory.reference)
    # The slots will be about the middle of the hold orbits.
    along = rules.hold.yd_m
    centre = np.array([0, 0, (along.min + along.max) / 2 if isinstance(along, Range) else along, 0, 0, 0.0])
    memory.reference = situation.orbit_at(situation.now_s, reference).state_of(centre).tolist()
    memory.scatter.phase, memory.scatter.plans = "leaving", []
    memory.scatter.until_s = round(start_s + rules.transfer_orbits * situation.orbit.period_s)
    for name in set(_members(situation)) - plan.burns.keys():
        memory.modules[name].slot = None
    for name in plan.burns:
        own = memory.modules[name]
        if not situation.can_command(name):
            own.slot = None
            continue
        ends_s = [own.last_burn_s, *(b.start_s + b.duration_s for b in own.burns if b.start_s < situation.now_s)]
        own_s = max(start_s, max(ends_s) + situation.members[name].propulsion.burn_wait_s + LEAD_S)
        situation.schedule(name, _turned_rows(plan, name, reference, own_s), situation.now_s)
        own.home, own.slot, own.unscattered = own.slot, (plan.holds[name] - centre).tolist(), own.state
        own.move = Move(
            maneuver="reconfigure", start_s=own_s, end_s=memory.scatter.until_s + own_s - start_s, planned=True
        )
        own.duty, own.retry_s = None, 0.0
    memory.alert_until_s = situation.now_s + rules.time_s
    situation.note(
        "plan", f"scatter, on {'the ready' if plan.usable_s <= situation.now_s else 'a new'} plan", plan.burns
    )


def scatter(situation: Situation, order: GroundCommand) -> None:
    rules, state, now_s = situation.mission.scatter, situation.memory.scatter, situation.now_s
    if rules is None or state.phase != "ready":
        situation.note(
            "warning", "cannot scatter: " + ("already scattered" if rules else "the mission has no `scatter`")
        )
        return
    usable = [plan for plan in state.plans if plan.usable_s <= now_s < plan.start_s + rules.refresh_s]
    start_s = now_s + (LEAD_S if usable else situation.mission.plan_time_s)
    plan = (
        min(usable, key=lambda plan: abs(plan.start_s - start_s)) if usable else _make_plan(situation, rules, start_s)
    )
    if plan is None:
        situation.memory.orders.append(order.model_dump(exclude_unset=True))
        return
    state.commanded_s = now_s
    _depart(situation, rules, plan, start_s)


def regather(situation: Situation, order: GroundCommand | None = None) -> None:
    rules, memory, now_s = situation.mission.scatter, situation.memory, situation.now_s
    if rules is None or memory.scatter.phase not in ("leaving", "holding"):
        situation.note("warning", "cannot regather: the cluster is not scattered")
        return
    length_s = ((order and order.orbits) or rules.regather_orbits) * situation.orbit.period_s
    sizes = {name: own.home[0] for name, own in memory.modules.items() if own.home}
    middle_m = (min(sizes.values()) + max(sizes.values())) / 2
    staged = rules.stages == 2 and min(sizes.values()) < middle_m
    for name, size_m in sizes.items():
        first, last = ((0.0, _STAGE_SHARE) if size_m < middle_m else (1 - _STAGE_SHARE, 1.0)) if staged else (0.0, 1.0)
        own = memory.modules[name]
        own.slot, own.home, own.retry_s = own.home, None, 0.0
        own.move = Move(maneuver="regather", start_s=now_s + first * length_s, end_s=round(now_s + last * length_s))
    memory.scatter.phase, memory.scatter.until_s = "regathering", now_s + length_s
    situation.note("mode", "regathering" + " in two stages" * staged)


def attend(situation: Situation) -> None:
    rules, state, now_s = situation.mission.scatter, situation.memory.scatter, situation.now_s
    if rules is None:
        return
    if (
        state.phase == "ready"
        and now_s >= max(state.asked_s + rules.refresh_s, rules.ready_from_s)
        and _members(situation)
    ):
        state.asked_s = now_s
        plan = _make_plan(situation, rules, now_s + situation.mission.plan_time_s + rules.refresh_s / 2)
        state.plans = state.plans[-1:] + ([plan] if plan else [])
    elif state.phase == "leaving" and now_s >= state.until_s:
        state.phase, state.until_s = "holding", _NEVER_S if rules.hold_s is None else now_s + rules.hold_s
        situation.note("mode", "holding")
    elif state.phase == "holding" and now_s >= state.until_s:
        regather(situation)
    elif state.phase == "regathering" and now_s >= state.until_s:
        state.phase, state.cheapest_mps, state.asked_s = "ready", None, state.asked_s if rules.again else _NEVER_S
        for own in situation.memory.modules.values():
            own.unscattered = None
        situation.note("mode", "regathered")
