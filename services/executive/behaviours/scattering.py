"""Keeps a scatter plan ready, flies it on command, holds, and regathers."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.base import Range, given_fields
from messages.executive.mission import GroundCommand, ScatterReadiness
from messages.maneuver.plan import PlanModule, PlanRequest, Scatter, Target, Window
from messages.maneuver.plan_reply import Burn, ModulePlan, PlanReply
from messages.orbits import State, cartesian_of
from messages.to_astro.states import roe_array
from services.executive.engines import breaks_a_rule, fuel_left_mps, plan_module, steered
from services.executive.memory import Move, ReadyPlan
from services.executive.planning import faults, plan_request, with_margins
from services.executive.situation import LEAD_S, Situation

_MARGINS = 2.5  # the first burns are large, and cannot be corrected for some minutes
_STAGE_SHARE = 0.6
_NEVER_S = 1e12
_MOST_SEEDS, _DEAR = 4, 1.02


def _members(situation: Situation) -> list[str]:
    return [name for name, own in situation.memory.modules.items() if own.slot and situation.can_command(name)]


def _own_start_s(situation: Situation, name: str, start_s: float) -> float:
    """Later, if its engine has yet to rest."""
    own = situation.memory.modules[name]
    ends_s = [own.last_burn_s, *(burn.end_s for burn in own.burns if burn.start_s < situation.now_s)]
    return max(start_s, max(ends_s) + situation.members[name].propulsion.burn_wait_s + LEAD_S)


def _burns(situation: Situation, plan: ReadyPlan, name: str, start_s: float) -> list[Burn]:
    """Its burns from then, turned as the orbit has turned since the time that they were made for."""
    own_s, turn = _own_start_s(situation, name, start_s), rtn_axes(np.array(situation.memory.reference)).T @ plan.axes
    burns = [
        Burn(start_s=own_s + after_s, duration_s=length_s, dv_mps=dv, dv_rtn_mps=dv, frame="rtn")
        if name in plan.in_rtn
        else Burn(start_s=own_s + after_s, duration_s=length_s, dv_mps=(turn @ dv).tolist())
        for after_s, length_s, *dv in plan.burns[name]
    ]
    return steered(situation, name, burns)


def _keeps_the_rules(situation: Situation, plan: ReadyPlan, start_s: float) -> bool:
    """Started at another time than it was made for, a plan may run into a shadow or a forbidden span."""
    names = filter(situation.can_command, plan.burns)
    return not any(breaks_a_rule(situation, name, _burns(situation, plan, name, start_s)) for name in names)


def _hold_target(rules: ScatterReadiness, own_deg: float) -> Target:
    if isinstance(beta := rules.hold.beta_deg, Range):
        beta = Range(min=beta.min + own_deg, max=beta.max + own_deg, step=beta.step)
    elif beta != "free":
        beta += own_deg
    return Target(roe=rules.hold.model_copy(update={"beta_deg": beta}))


def _cheapest(situation: Situation, request: Callable[[], PlanRequest]) -> PlanReply | None:
    """Scatters from different seeds differ by a tenth, so the first, and any dearer than we have seen, is retried."""
    state, best, trouble = situation.memory.scatter, None, ""
    for attempt in range(_MOST_SEEDS):
        if (reply := situation.call("maneuver.plan", request, PlanReply, attempt)) is None:
            break
        if broken := faults(situation, _MARGINS, reply):
            trouble = f": {broken[0].message}"
            continue
        best = reply if best is None or reply.total_dv_mps < best.total_dv_mps else best
        if state.cheapest_mps and best.total_dv_mps <= _DEAR * state.cheapest_mps:
            break
    if best is None:
        situation.note("warning", f"no scatter plan{trouble}")
    else:
        state.cheapest_mps = min(state.cheapest_mps or math.inf, best.total_dv_mps)
    return best


def _request(
    situation: Situation, rules: ScatterReadiness, states: Floats, start_s: float, length_s: float
) -> PlanRequest:
    """From the states of the known modules at `start_s`, and last the reference's."""
    members, modules = _members(situation), []
    for name, state in zip(situation.known(), states, strict=False):
        craft = situation.craft(name, before_s=-math.inf)
        module = plan_module(situation, craft, State(cartesian=cartesian_of(state)), start_s)
        if (slot := situation.memory.modules[name].slot) and name in members:
            module = PlanModule(
                **given_fields(module),
                maneuver="scatter",
                target=_hold_target(rules, math.degrees(situation.slot_at(slot, start_s + length_s)[4])),
                dv_limit_mps=fuel_left_mps(situation, name),
            )
            if turning_s := situation.turning_s(name):
                module = module.model_copy(update={"window": Window(start_s=turning_s, end_s=length_s)})
        modules.append(module if name in members else module.model_copy(update={"loose": True}))
    constraints = with_margins(situation, _MARGINS).model_copy(update={"max_pc": None})
    keep_out = Scatter(distance_m=(1 + rules.margin_share) * rules.distance_m, time_s=rules.time_s - LEAD_S)
    return plan_request(situation, start_s, states[-1], length_s, constraints, modules, keep_out)


def _rows(plan: ModulePlan, in_rtn: bool) -> list[list[float]]:
    burns = [burn for burn in plan.burns if not burn.committed]
    return [[burn.start_s, burn.duration_s, *(burn.dv_rtn_mps if in_rtn else burn.dv_mps)] for burn in burns]


def _make_plan(situation: Situation, rules: ScatterReadiness, start_s: float) -> ReadyPlan | None:
    """From where the modules would coast to by `start_s`."""
    memory, known = situation.memory, situation.known()
    fleet = [*(situation.spacecraft(name, coasting=True) for name in known), situation.reference_craft]
    states = np.array([*(memory.modules[name].state for name in known), memory.reference])
    states = situation.propagator.fly(states, fleet, situation.now_s, start_s).sample(np.array([start_s]))[:, 0]
    length_s = round(rules.transfer_orbits * situation.orbit.period_s)
    if (reply := _cheapest(situation, lambda: _request(situation, rules, states, start_s, length_s))) is None:
        return None
    planned = [plan for plan in reply.modules if plan.target_roe]
    engines = {plan.name: situation.members[plan.name].propulsion for plan in planned}
    in_rtn = [name for name, own in engines.items() if own.steering == "rtn" or own.directions != "any"]
    return ReadyPlan(
        usable_s=situation.now_s + situation.mission.plan_time_s,
        start_s=start_s,
        axes=rtn_axes(states[-1]).tolist(),
        burns={plan.name: _rows(plan, plan.name in in_rtn) for plan in planned},
        in_rtn=in_rtn,
        holds={
            plan.name: situation.slot_of(roe_array(plan.target_roe), start_s + length_s)
            for plan in planned
            if plan.target_roe
        },
    )


def _depart(situation: Situation, rules: ScatterReadiness, plan: ReadyPlan, start_s: float) -> None:
    memory, reference = situation.memory, np.array(situation.memory.reference)
    burns = {name: _burns(situation, plan, name, start_s) for name in filter(situation.can_command, plan.burns)}
    # The slots will be about the middle of the hold orbits.
    along = rules.hold.yd_m
    if along == "free":
        along = float(np.mean([hold[2] for hold in plan.holds.values()]))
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
        # One that had to wait for its engine may have run into a rule. Keeping then plans for it at once.
        own_s, lawful = _own_start_s(situation, name, start_s), not breaks_a_rule(situation, name, burns[name])
        situation.schedule(name, burns[name] if lawful else [], situation.now_s)
        own.home, own.slot, own.unscattered = own.slot, (plan.holds[name] - centre).tolist(), own.state
        own.move = Move(
            maneuver="reconfigure", start_s=own_s, end_s=memory.scatter.until_s + own_s - start_s, planned=lawful
        )
        own.duty = None
        situation.start_afresh(name)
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
    usable = [plan for plan in usable if _keeps_the_rules(situation, plan, now_s + LEAD_S)]
    start_s = now_s + (LEAD_S if usable else situation.mission.plan_time_s)
    plan = (
        min(usable, key=lambda plan: abs(plan.start_s - start_s)) if usable else _make_plan(situation, rules, start_s)
    )
    if plan is None:
        situation.memory.orders.append(order)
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
        own.slot, own.home = own.home, None
        situation.start_afresh(name)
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
