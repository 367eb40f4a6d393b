"""Each module's engine limits: how they are put in a plan request, and checks of burns that the executive makes."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START
from astro.propagation.trajectory import Trajectories
from astro.time_frames.frames import rtn_axes
from messages.base import given_fields
from messages.executive.step import BurnCommand
from messages.limits import MAX_SPAN_S
from messages.maneuver.plan import PlanModule
from messages.maneuver.plan_reply import Burn, ModulePlan
from messages.orbits import Craft, State
from messages.propulsion import Span
from messages.to_astro.engine_rules import breaches, merged_spans, span_rows, time_within
from messages.to_astro.models import HeldBurn, committed, rows_of
from services.executive.context import StepContext

DUTY_ORBITS = 1.05  # how long a past burn counts towards the duty cycle
_USABLE_DUTY_SHARE = 0.98  # a module's period is not quite the reference's, so a plan may not use all of its duty
_CALIBRATION_ALLOWANCE = 1.1  # a factor on thrust and fuel, since calibration may change after a plan is made
# A `no_burn` span is widened by these.
_TIMING_SIGMAS = 3.0
_ROUNDING_S = 1e-3
_MIN_FUEL_MPS = 1e-6  # a request's `dv_limit_mps` must be positive


def mission_spans(context: StepContext, spans: Sequence[Span]) -> Floats:
    """Convert the mission's spans to rows of start and end on the state's clock."""
    return span_rows(spans) + context.shift_s


def request_spans(context: StepContext, rows_s: Floats, epoch_s: float) -> list[Span]:
    """The spans that have yet to end, counted from `epoch_s`, and widened by the burns' timing errors."""
    timing_s = max((module.execution.timing_s for module in context.mission.modules if module.execution), default=0.0)
    padding_s = _TIMING_SIGMAS * timing_s + _ROUNDING_S
    return [
        Span(start_s=max(start_s - padding_s - epoch_s, -1.0), end_s=min(end_s + padding_s - epoch_s, MAX_SPAN_S))
        for start_s, end_s in rows_s.tolist()
        if end_s + padding_s > epoch_s and start_s < epoch_s + MAX_SPAN_S
    ]


def _no_burn_rows(context: StepContext, name: str) -> Floats:
    return merged_spans(mission_spans(context, context.mission.no_burn + context.members[name].no_burn))


def free_time_s(context: StepContext, name: str, first_s: float, last_s: float) -> float:
    """How much of an interval lies outside the module's `no_burn` spans."""
    forbidden_s = time_within(_no_burn_rows(context, name), np.array([first_s]), np.array([last_s]))
    return last_s - first_s - float(forbidden_s[0])


def end_of_free_time_s(context: StepContext, name: str, first_s: float, length_s: float) -> float:
    """When the module will have had `length_s` outside its `no_burn` spans, counting from `first_s`."""
    last_s = first_s + length_s
    if not context.mission.no_burn and not context.members[name].no_burn:
        return last_s
    for start_s, end_s in _no_burn_rows(context, name).tolist():
        if start_s < last_s and end_s > first_s:
            last_s += end_s - max(start_s, first_s)
    return last_s


def can_keep_station(context: StepContext, name: str) -> bool:
    """Whether the module has a slot, a working engine and enough fuel to stay with the cluster."""
    record = context.state.modules[name]
    return bool(record.kept_slot and record.engine.usable and not record.engine.stranded)


def _past_duty_burns(context: StepContext, name: str) -> list[BurnCommand]:
    """The burns that the filter has passed, but that still count towards the duty cycle."""
    since_s = context.now_s - DUTY_ORBITS * context.orbit.period_s
    unfiltered_ids = {burn.id for burn in context.burns(name)}
    return [burn for burn in context.ledger(name).delivered(since_s) if burn.id not in unfiltered_ids]


def plan_module(context: StepContext, craft: Craft, state: State, epoch_s: float) -> PlanModule:
    """Build a module's entry in a plan request whose epoch is `epoch_s`, with its engine's rules.

    The last orbit's burns are included, since they count towards the duty cycle.
    """
    member = context.members[craft.name]
    fields = given_fields(craft)
    if member.propulsion.duty < 1:
        past = [committed(burn, -epoch_s) for burn in _past_duty_burns(context, craft.name)]
        fields["burns"] = past + craft.burns
        usable_duty = _USABLE_DUTY_SHARE * member.propulsion.duty
        fields["propulsion"] = member.propulsion.model_copy(update={"duty": usable_duty})
    barred_s = np.reshape(context.state.modules[craft.name].barred, (-1, 2))
    no_burn = request_spans(context, np.vstack([mission_spans(context, member.no_burn), barred_s]), epoch_s)
    if no_burn:
        fields["no_burn"] = no_burn
    if "tolerance" in member.model_fields_set:
        fields["tolerance"] = member.tolerance
    if context.mission.constraints.max_distance_m is not None and not can_keep_station(context, craft.name):
        fields["loose"] = True
    return PlanModule(**fields, state=state)


def new_burns(context: StepContext, plan: ModulePlan) -> list[Burn]:
    """The burns that a plan with the present epoch adds, on the state's clock."""
    added = [burn for burn in plan.burns if not burn.committed]
    return [burn.model_copy(update={"start_s": context.now_s + burn.start_s}) for burn in added]


def _started_burns(context: StepContext, name: str) -> list[BurnCommand]:
    return _past_duty_burns(context, name) + context.burns(name, context.now_s)


def _path_with(context: StepContext, name: str, burns: Sequence[HeldBurn]) -> Trajectories:
    """Propagate the module with these burns in place of those that have yet to start."""
    under_way = [burn for burn in _started_burns(context, name) if burn.end_s > context.now_s]
    craft = context.spacecraft(name, []).with_burns(rows_of([*under_way, *burns]))
    end_s = max(burn.start_s + burn.duration_s for burn in burns) + 1.0
    return context.propagator.fly(context.estimated_states([name]), [craft], context.now_s, end_s)


def in_steering_frame(context: StepContext, name: str, burns: Sequence[Burn]) -> list[Burn]:
    """The same burns, held in the frame that the engine steers in, with the Δv at their midpoints in both frames."""
    frame = "rtn" if context.members[name].propulsion.steering == "rtn" else "gcrf"
    if all(burn.frame == frame == "gcrf" for burn in burns):
        return list(burns)
    midpoints_s = np.array([burn.start_s + burn.duration_s / 2 for burn in burns])
    states = _path_with(context, name, burns).of(0, midpoints_s)
    converted = []
    for burn, axes in zip(burns, rtn_axes(states), strict=True):
        dv_rtn_mps = np.array(burn.dv_rtn_mps) if burn.frame == "rtn" else axes @ burn.dv_mps
        changes = {"dv_mps": (dv_rtn_mps @ axes).tolist(), "dv_rtn_mps": dv_rtn_mps.tolist(), "frame": frame}
        converted.append(burn.model_copy(update=changes))
    return converted


def at_full_thrust(context: StepContext, name: str, start_s: float, dv_mps: Floats) -> Burn:
    """A GCRF impulse as a burn of the duration that the module's engine needs."""
    thrust_n = context.members[name].propulsion.thrust_n
    mass_kg = context.state.modules[name].mass_kg
    duration_s = mass_kg * float(np.linalg.norm(dv_mps)) / thrust_n if thrust_n and mass_kg else 0.0
    return Burn(start_s=start_s, duration_s=duration_s, dv_mps=dv_mps.tolist())


def breaks_a_rule(context: StepContext, name: str, burns: Sequence[HeldBurn]) -> bool:
    """Whether these burns would break one of the engine's rules, in place of those that have yet to start."""
    rows = rows_of([*_started_burns(context, name), *burns])
    path = cache(lambda: _path_with(context, name, burns))
    violations = breaches(
        context.members[name].propulsion,
        _no_burn_rows(context, name),
        rows,
        rows[:, START] >= context.now_s,
        context.propagator.epoch,
        lambda times_s: path().of(0, times_s),
        context.orbit.period_s,
    )
    return next(violations, None) is not None


def unflyable_burns(context: StepContext, name: str) -> list[BurnCommand]:
    """The approved burns that the module can no longer fly, because its properties were edited on the ground.

    If the burns that start too soon to be replanned are at fault, only they are returned; otherwise all future burns.
    """
    if not context.mission.on_ground:
        return []
    future = [burn for burn in context.burns(name) if burn.start_s >= context.now_s]
    if not future or _can_fly(context, name, future):
        return []
    imminent = [burn for burn in future if burn.start_s < context.first_burn_s]
    if imminent and not _can_fly(context, name, imminent):
        return imminent
    return future


def _can_fly(context: StepContext, name: str, burns: Sequence[BurnCommand]) -> bool:
    member = context.members[name]
    if member.passive or not member.propulsion.fitted:
        return False
    sizes_mps = [math.hypot(*burn.held_mps) for burn in burns]
    if sum(sizes_mps) > _CALIBRATION_ALLOWANCE * (fuel_left_mps(context, name) or math.inf):
        return False
    thrust_n = member.propulsion.thrust_n
    mass_kg = context.state.modules[name].mass_kg
    if thrust_n and mass_kg:
        for size_mps, burn in zip(sizes_mps, burns, strict=True):
            if size_mps * mass_kg > _CALIBRATION_ALLOWANCE * thrust_n * burn.duration_s:
                return False
    return not breaks_a_rule(context, name, burns)


def fuel_left_mps(context: StepContext, name: str) -> float | None:
    """The Δv that the module can still deliver, or None if there is no limit.

    A burn in progress is not yet counted as spent, since the planner counts it.
    """
    limit_mps = context.members[name].dv_limit_mps
    if limit_mps is None:
        return None
    record = context.state.modules[name]
    under_way = [burn for burn in context.burns(name, context.now_s) if context.now_s < burn.end_s]
    under_way_mps = sum(math.hypot(*burn.dv_mps) for burn in under_way)
    efficiency = min(record.engine.scale, 1.0)  # a weak engine spends more than it delivers
    return max((limit_mps - record.spent_mps) * efficiency + under_way_mps, _MIN_FUEL_MPS)
