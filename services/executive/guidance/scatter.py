"""The phases of a scatter: keep a plan ready, fly it on command, hold, and regather."""

import numpy as np

from astro.arrays import Floats
from messages.base import Range
from messages.executive.mission import GroundCommand, ScatterReadiness
from services.executive.context import AE, COMMAND_DELAY_S, YD, StepContext
from services.executive.engines import breaks_a_rule
from services.executive.guidance.scatter_plans import burns_from, departure_s, is_usable_now, make_plan, participants
from services.executive.state import backoff, transitions
from services.executive.state.records import NEVER_S, Move, Scattered, ScatterPlan

_STAGE_SHARE = 0.6  # of a regather's time, for each of its two overlapping stages


def _centre_of_holds(rules: ScatterReadiness, plan: ScatterPlan) -> Floats:
    """The relative orbit about which the cluster will regather."""
    yd_m = rules.hold.yd_m
    centre = np.zeros(6)
    if yd_m == "free":
        centre[YD] = np.mean([hold[YD] for hold in plan.holds.values()])
    elif isinstance(yd_m, Range):
        centre[YD] = (yd_m.min + yd_m.max) / 2
    else:
        centre[YD] = yd_m
    return centre


def _depart(context: StepContext, rules: ScatterReadiness, plan: ScatterPlan, start_s: float) -> None:
    state = context.state
    now_s = context.now_s
    burns = {name: burns_from(context, plan, name, start_s) for name in plan.burns if context.can_command(name)}
    centre = _centre_of_holds(rules, plan)
    state.reference.state = context.orbit_at(now_s, state.reference.state).state_of(centre).tolist()
    state.scatter.phase = "leaving"
    state.scatter.plans = []
    state.scatter.until_s = round(start_s + rules.transfer_orbits * context.orbit.period_s)
    left_behind = [name for name, record in state.modules.items() if record.slot and name not in burns]
    for name in left_behind:
        transitions.scatter(state.modules[name], None, None)
    for name, module_burns in burns.items():
        first_s = departure_s(context, name, start_s)
        # A module that must wait for its engine may run into a rule. Its move then gets a new plan at once.
        flyable = not breaks_a_rule(context, name, module_burns)
        context.schedule(name, module_burns if flyable else [], now_s)
        end_s = state.scatter.until_s + first_s - start_s
        move = Move(maneuver="reconfigure", start_s=first_s, end_s=end_s, planned=flyable)
        transitions.scatter(state.modules[name], (plan.holds[name] - centre).tolist(), move)
        state.scatter.unscattered[name] = context.estimate(name).state
        backoff.reset_module(state, name)
    state.alert_until_s = now_s + rules.time_s
    context.note("plan", f"scatter, on {'the ready' if plan.usable_s <= now_s else 'a new'} plan", burns)
    if left_behind:
        context.note("warning", "it cannot be commanded to scatter, and stays behind until the regather", left_behind)


def scatter(context: StepContext, order: GroundCommand) -> None:
    """Start a scatter. The order stays queued while no module can be commanded, or no plan is found."""
    rules = context.mission.scatter
    state = context.state
    if rules is None or state.scatter.phase != "ready":
        cause = "already scattered" if rules else "the mission has no `scatter`"
        context.note("warning", f"cannot scatter: {cause}")
        return
    if not participants(context):
        if any(order is new for new in context.request.ground_commands):
            context.note("warning", "no module can be commanded, so the scatter waits")
        state.orders.append(order)
        return
    ready = [plan for plan in state.scatter.plans if is_usable_now(context, rules, plan)]
    plan: ScatterPlan | None
    if ready:
        start_s = context.now_s + COMMAND_DELAY_S
        plan = min(ready, key=lambda plan: abs(plan.start_s - start_s))
    else:
        start_s = context.first_burn_s
        plan = make_plan(context, rules, start_s)
    if plan is None:
        state.orders.append(order)
        return
    state.scatter.commanded_s = context.now_s
    _depart(context, rules, plan, start_s)


def _cancel_waiting_scatter(context: StepContext) -> None:
    orders = context.state.orders
    waiting = any(order.command == "scatter" for order in orders)
    context.state.orders = [order for order in orders if order.command != "scatter"]
    outcome = "the scatter that was waiting is called off" if waiting else "the cluster is not scattered"
    context.note("warning", f"cannot regather: {outcome}")


def regather(context: StepContext, order: GroundCommand | None = None) -> None:
    rules = context.mission.scatter
    state = context.state
    now_s = context.now_s
    if rules is None or state.scatter.phase not in ("leaving", "holding"):
        _cancel_waiting_scatter(context)
        return
    orbits = order.orbits if order is not None and order.orbits else rules.regather_orbits
    length_s = orbits * context.orbit.period_s
    scattered = {name: record for name, record in state.modules.items() if isinstance(record.mode, Scattered)}
    sizes_m = {name: record.slot[AE] if record.slot else 0.0 for name, record in scattered.items()}
    smallest_m = min(sizes_m.values(), default=0.0)
    largest_m = max(sizes_m.values(), default=0.0)
    staged = rules.stages == 2 and smallest_m < largest_m
    for name, record in scattered.items():
        start_share = 0.0
        end_share = 1.0
        if staged and sizes_m[name] < (smallest_m + largest_m) / 2:
            end_share = _STAGE_SHARE
        elif staged:
            start_share = 1 - _STAGE_SHARE
        start_s = now_s + start_share * length_s
        end_s = round(now_s + end_share * length_s)
        transitions.regather(record, Move(maneuver="regather", start_s=start_s, end_s=end_s))
        backoff.reset_module(state, name)
    state.scatter.phase = "regathering"
    state.scatter.until_s = now_s + length_s
    context.note("mode", "regathering in two stages" if staged else "regathering")


def _refresh_ready_plan(context: StepContext, rules: ScatterReadiness) -> None:
    """Make a new ready plan if one is due.

    It is made for the middle of its period of use, and the previous plan serves until that period begins.
    """
    scatter_state = context.state.scatter
    due_s = max(scatter_state.asked_s + rules.refresh_s, rules.ready_from_s)
    if context.now_s < due_s or not participants(context):
        return
    scatter_state.asked_s = context.now_s
    plan = make_plan(context, rules, context.first_burn_s + rules.refresh_s / 2)
    scatter_state.plans = scatter_state.plans[-1:]
    if plan is not None:
        scatter_state.plans.append(plan)


def _next_phase(context: StepContext, rules: ScatterReadiness) -> None:
    scatter_state = context.state.scatter
    if scatter_state.phase == "leaving":
        scatter_state.phase = "holding"
        scatter_state.until_s = NEVER_S if rules.hold_s is None else context.now_s + rules.hold_s
        context.note("mode", "holding")
    elif scatter_state.phase == "holding":
        regather(context)
    else:
        scatter_state.phase = "ready"
        scatter_state.cheapest_mps = None
        scatter_state.unscattered = {}
        if not rules.again:
            scatter_state.asked_s = NEVER_S
        context.note("mode", "regathered")


def update(context: StepContext) -> None:
    rules = context.mission.scatter
    if rules is None:
        return
    if context.state.scatter.phase == "ready":
        _refresh_ready_plan(context, rules)
    elif context.now_s >= context.state.scatter.until_s:
        _next_phase(context, rules)
