"""Precomputes a scatter plan, and adapts its burns to the time at which it is flown."""

import math
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.base import Range, given_fields
from messages.executive.mission import ScatterReadiness
from messages.maneuver.plan import PlanModule, PlanRequest, Scatter, Target, Window
from messages.maneuver.plan_reply import Burn, ModulePlan, PlanReply
from messages.orbits import State, cartesian_of
from messages.to_astro.states import roe_array
from services.executive.context import BETA, COMMAND_DELAY_S, StepContext
from services.executive.engines import breaks_a_rule, fuel_left_mps, in_steering_frame, plan_module
from services.executive.planning.acceptance import blocking_violations, with_margins
from services.executive.planning.request import plan_request
from services.executive.state.records import ScatterPlan

_MARGIN_SHARE = 2.5  # a factor on the safety margin: the first burns are large, and cannot be corrected for minutes
_MAX_SEEDS = 4
_ACCEPTED_COST_RATIO = 1.02  # to the cheapest scatter so far


def participants(context: StepContext) -> list[str]:
    return [name for name in context.members if context.state.modules[name].slot and context.can_command(name)]


def departure_s(context: StepContext, name: str, start_s: float) -> float:
    """When the module can make its first burn: at `start_s`, or later if its engine must wait after its last burn."""
    return max(start_s, context.engine_ready_s(name))


def burns_from(context: StepContext, plan: ScatterPlan, name: str, start_s: float) -> list[Burn]:
    """A module's burns for a departure at `start_s`, rotated by the orbit's motion since their planned time."""
    first_s = departure_s(context, name, start_s)
    rotation = rtn_axes(np.array(context.state.reference.state)).T @ plan.axes
    burns = []
    for after_s, duration_s, *dv_mps in plan.burns[name]:
        if name in plan.in_rtn:
            burn = Burn(start_s=first_s + after_s, duration_s=duration_s, dv_mps=dv_mps, dv_rtn_mps=dv_mps, frame="rtn")
        else:
            burn = Burn(start_s=first_s + after_s, duration_s=duration_s, dv_mps=(rotation @ dv_mps).tolist())
        burns.append(burn)
    return in_steering_frame(context, name, burns)


def is_usable_now(context: StepContext, rules: ScatterReadiness, plan: ScatterPlan) -> bool:
    """Whether the plan is current, and breaks no engine rule if it starts now.

    Started at another time than it was made for, it may run into an eclipse or a `no_burn` span.
    """
    if not plan.usable_s <= context.now_s < plan.start_s + rules.refresh_s:
        return False
    names = [name for name in plan.burns if context.can_command(name)]
    start_s = context.now_s + COMMAND_DELAY_S
    return bool(names) and not any(
        breaks_a_rule(context, name, burns_from(context, plan, name, start_s)) for name in names
    )


def _hold_target(rules: ScatterReadiness, slot_beta_deg: float) -> Target:
    """The target for a module's hold orbit, whose β is counted from that of the module's slot."""
    beta_deg = rules.hold.beta_deg
    if isinstance(beta_deg, Range):
        beta_deg = Range(min=beta_deg.min + slot_beta_deg, max=beta_deg.max + slot_beta_deg, step=beta_deg.step)
    elif beta_deg != "free":
        beta_deg += slot_beta_deg
    return Target(roe=rules.hold.model_copy(update={"beta_deg": beta_deg}))


def _cheapest_of_seeds(context: StepContext, build: Callable[[], PlanRequest]) -> PlanReply | None:
    """Plan the scatter with several seeds, and return the cheapest acceptable plan.

    Seeds differ by a tenth in Δv. The search stops early at a plan that is about as cheap as the cheapest earlier one.
    """
    scatter = context.state.scatter
    best = None
    defect = ""
    for attempt in range(_MAX_SEEDS):
        reply = context.call("maneuver.plan", build, PlanReply, attempt)
        if reply is None:
            break
        violations = blocking_violations(context, _MARGIN_SHARE, reply)
        if violations:
            defect = f": {violations[0].message}"
            continue
        if best is None or reply.total_dv_mps < best.total_dv_mps:
            best = reply
        if scatter.cheapest_mps and best.total_dv_mps <= _ACCEPTED_COST_RATIO * scatter.cheapest_mps:
            break
    if best is None:
        context.note("warning", f"no scatter plan{defect}")
    else:
        scatter.cheapest_mps = min(scatter.cheapest_mps or math.inf, best.total_dv_mps)
    return best


def _scattering(
    context: StepContext, rules: ScatterReadiness, module: PlanModule, start_s: float, length_s: float
) -> PlanModule:
    slot = context.state.modules[module.name].slot
    assert slot is not None
    module = PlanModule(
        **given_fields(module),
        maneuver="scatter",
        target=_hold_target(rules, math.degrees(context.slot_at(slot, start_s + length_s)[BETA])),
        dv_limit_mps=fuel_left_mps(context, module.name),
    )
    slew_s = context.slew_delay_s(module.name)
    return module.model_copy(update={"window": Window(start_s=slew_s, end_s=length_s)}) if slew_s else module


def _request(
    context: StepContext, rules: ScatterReadiness, states: Floats, start_s: float, length_s: float
) -> PlanRequest:
    """Build the scatter's plan request. `states` are the known modules' at `start_s`, and last the reference's."""
    leaving = participants(context)
    modules = []
    for name, state in zip(context.known(), states[:-1], strict=True):
        craft = context.craft(name, start_s, burns=[])
        module = plan_module(context, craft, State(cartesian=cartesian_of(state)), start_s)
        if name in leaving:
            modules.append(_scattering(context, rules, module, start_s, length_s))
        else:
            modules.append(module.model_copy(update={"loose": True}))
    constraints = with_margins(context, _MARGIN_SHARE).model_copy(update={"max_pc": None})
    keep_out = Scatter(distance_m=(1 + rules.margin_share) * rules.distance_m, time_s=rules.time_s - COMMAND_DELAY_S)
    return plan_request(context, start_s, states[-1], length_s, constraints, modules, keep_out)


def _burn_rows(plan: ModulePlan, in_rtn: bool) -> list[list[float]]:
    burns = [burn for burn in plan.burns if not burn.committed]
    return [[burn.start_s, burn.duration_s, *(burn.dv_rtn_mps if in_rtn else burn.dv_mps)] for burn in burns]


def make_plan(context: StepContext, rules: ScatterReadiness, start_s: float) -> ScatterPlan | None:
    """Plan a scatter from where the modules would coast to by `start_s`. Returns None if no plan is acceptable."""
    known = context.known()
    fleet = [*(context.spacecraft(name, []) for name in known), context.reference_craft]
    present = np.array([*(context.estimate(name).state for name in known), context.state.reference.state])
    states = context.states_at(start_s, present, fleet, context.now_s)
    length_s = round(rules.transfer_orbits * context.orbit.period_s)
    reply = _cheapest_of_seeds(context, lambda: _request(context, rules, states, start_s, length_s))
    if reply is None:
        return None
    burns = {}
    holds = {}
    in_rtn = []
    for plan in reply.modules:
        if plan.target_roe is None:
            continue
        engine = context.members[plan.name].propulsion
        if engine.steering == "rtn" or engine.directions != "any":
            in_rtn.append(plan.name)
        burns[plan.name] = _burn_rows(plan, plan.name in in_rtn)
        holds[plan.name] = context.slot_of(roe_array(plan.target_roe), start_s + length_s)
    return ScatterPlan(
        usable_s=context.first_burn_s,
        start_s=start_s,
        axes=rtn_axes(states[-1]).tolist(),
        burns=burns,
        in_rtn=in_rtn,
        holds=holds,
    )
