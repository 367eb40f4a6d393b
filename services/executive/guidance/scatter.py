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
from services.executive.planning.request import faults, plan_request, with_margins
from services.executive.situation import LEAD_S, Situation
from services.executive.state import backoff, transitions
from services.executive.state.records import NEVER_S, Move, ReadyPlan, Scattered

_MARGINS = 2.5  # the first burns are large, and cannot be corrected for some minutes
_STAGE_SHARE = 0.6
_MOST_SEEDS, _DEAR = 4, 1.02


def _members(situation: Situation) -> list[str]:
    return [name for name in situation.members if situation.state.modules[name].slot and situation.can_command(name)]


def _own_start_s(situation: Situation, name: str, start_s: float) -> float:
    """Later, if its engine has yet to rest."""
    return max(start_s, situation.last_burn_s(name) + situation.members[name].propulsion.burn_wait_s + LEAD_S)


def _burns(situation: Situation, plan: ReadyPlan, name: str, start_s: float) -> list[Burn]:
    """Its burns from then, turned as the orbit has turned since the time that they were made for."""
    own_s, turn = (
        _own_start_s(situation, name, start_s),
        rtn_axes(np.array(situation.state.reference.state)).T @ plan.axes,
    )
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
    state, best, trouble = situation.state.scatter, None, ""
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
        craft = situation.craft(name, start_s, burns=[])
        module = plan_module(situation, craft, State(cartesian=cartesian_of(state)), start_s)
        if (slot := situation.state.modules[name].slot) and name in members:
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
    known = situation.known()
    fleet = [*(situation.spacecraft(name, []) for name in known), situation.reference_craft]
    states = np.array([*(situation.estimate(name).state for name in known), situation.state.reference.state])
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
    state, now_s = situation.state, situation.now_s
    burns = {name: _burns(situation, plan, name, start_s) for name in filter(situation.can_command, plan.burns)}
    # The slots will be about the middle of the hold orbits.
    along = rules.hold.yd_m
    if along == "free":
        along = float(np.mean([hold[2] for hold in plan.holds.values()]))
    centre = np.array([0, 0, (along.min + along.max) / 2 if isinstance(along, Range) else along, 0, 0, 0.0])
    state.reference.state = situation.orbit_at(now_s, np.array(state.reference.state)).state_of(centre).tolist()
    state.scatter.phase, state.scatter.plans = "leaving", []
    state.scatter.until_s = round(start_s + rules.transfer_orbits * situation.orbit.period_s)
    behind = [name for name, record in state.modules.items() if record.slot and name not in burns]
    for name in behind:
        transitions.scatter(state.modules[name], None, None)
    for name, own_burns in burns.items():
        # One that had to wait for its engine may have run into a rule. Keeping then plans for it at once.
        own_s, lawful = _own_start_s(situation, name, start_s), not breaks_a_rule(situation, name, own_burns)
        situation.schedule(name, own_burns if lawful else [], now_s)
        move = Move(
            maneuver="reconfigure", start_s=own_s, end_s=state.scatter.until_s + own_s - start_s, planned=lawful
        )
        transitions.scatter(state.modules[name], (plan.holds[name] - centre).tolist(), move)
        state.scatter.unscattered[name] = situation.estimate(name).state
        backoff.start_afresh(state, name)
    state.alert_until_s = now_s + rules.time_s
    situation.note("plan", f"scatter, on {'the ready' if plan.usable_s <= now_s else 'a new'} plan", burns)
    if behind:
        situation.note("warning", "it cannot be commanded to scatter, and stays behind until the regather", behind)


def scatter(situation: Situation, order: GroundCommand) -> None:
    """The order waits for as long as no module can be commanded, or no plan is found."""
    rules, state, now_s = situation.mission.scatter, situation.state.scatter, situation.now_s
    if rules is None or state.phase != "ready":
        cause = "already scattered" if rules else "the mission has no `scatter`"
        situation.note("warning", f"cannot scatter: {cause}")
        return
    if not _members(situation):
        if any(order is new for new in situation.request.ground_commands):
            situation.note("warning", "no module can be commanded, so the scatter waits")
        situation.state.orders.append(order)
        return
    usable = [plan for plan in state.plans if plan.usable_s <= now_s < plan.start_s + rules.refresh_s]
    usable = [plan for plan in usable if any(map(situation.can_command, plan.burns))]
    usable = [plan for plan in usable if _keeps_the_rules(situation, plan, now_s + LEAD_S)]
    start_s = now_s + (LEAD_S if usable else situation.mission.plan_time_s)
    plan = (
        min(usable, key=lambda plan: abs(plan.start_s - start_s)) if usable else _make_plan(situation, rules, start_s)
    )
    if plan is None:
        situation.state.orders.append(order)
        return
    state.commanded_s = now_s
    _depart(situation, rules, plan, start_s)


def regather(situation: Situation, order: GroundCommand | None = None) -> None:
    rules, state, now_s = situation.mission.scatter, situation.state, situation.now_s
    if rules is None or state.scatter.phase not in ("leaving", "holding"):
        waiting = [other for other in state.orders if other.command == "scatter"]
        state.orders = [other for other in state.orders if other.command != "scatter"]
        outcome = "the scatter that was waiting is called off" if waiting else "the cluster is not scattered"
        situation.note("warning", f"cannot regather: {outcome}")
        return
    length_s = ((order and order.orbits) or rules.regather_orbits) * situation.orbit.period_s
    scattered = {name: record for name, record in state.modules.items() if isinstance(record.mode, Scattered)}
    sizes_m = {name: record.slot[0] if record.slot else 0.0 for name, record in scattered.items()}
    smallest_m, largest_m = min(sizes_m.values(), default=0.0), max(sizes_m.values(), default=0.0)
    staged = rules.stages == 2 and smallest_m < largest_m
    for name, record in scattered.items():
        first, last = 0.0, 1.0
        if staged:
            is_small = sizes_m[name] < (smallest_m + largest_m) / 2
            first, last = (0.0, _STAGE_SHARE) if is_small else (1 - _STAGE_SHARE, 1.0)
        move = Move(maneuver="regather", start_s=now_s + first * length_s, end_s=round(now_s + last * length_s))
        transitions.regather(record, move)
        backoff.start_afresh(state, name)
    state.scatter.phase, state.scatter.until_s = "regathering", now_s + length_s
    situation.note("mode", "regathering in two stages" if staged else "regathering")


def attend(situation: Situation) -> None:
    rules, state, now_s = situation.mission.scatter, situation.state.scatter, situation.now_s
    if rules is None:
        return
    if state.phase == "ready":
        if now_s >= max(state.asked_s + rules.refresh_s, rules.ready_from_s) and _members(situation):
            state.asked_s = now_s
            plan = _make_plan(situation, rules, now_s + situation.mission.plan_time_s + rules.refresh_s / 2)
            state.plans = state.plans[-1:] + ([plan] if plan else [])
    elif now_s < state.until_s:
        return
    elif state.phase == "leaving":
        state.phase, state.until_s = "holding", NEVER_S if rules.hold_s is None else now_s + rules.hold_s
        situation.note("mode", "holding")
    elif state.phase == "holding":
        regather(situation)
    else:
        state.phase, state.cheapest_mps, state.unscattered = "ready", None, {}
        state.asked_s = state.asked_s if rules.again else NEVER_S
        situation.note("mode", "regathered")
