"""The reply for a phasing plan: its spans and its outcome, with the verifier's findings."""

import math

import numpy as np

from astro.constants import DAY
from messages.maneuver.phasing import HighDragSpan, PhasingOutcome
from messages.maneuver.plan_reply import ChosenRoe, FlownCraft, ModulePlan, PlanReply, Violation
from messages.orbits import StateVector, state_fields
from messages.to_astro.sky import weather_used
from services.maneuver.phasing.drawing import drawn_paths, phase_track
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Leg
from services.maneuver.phasing.patterns import TINY
from services.maneuver.phasing.planner import PhasingPlanner
from services.maneuver.verification.actuator_checks import without
from services.maneuver.verification.findings import combined
from services.maneuver.verification.path_checks import YD_XD, Gap, PatternCheck
from services.maneuver.verification.path_errors import SIGMAS
from services.maneuver.verification.reply import committed_spans, force_model
from services.maneuver.verification.violations import record_findings

_MOST_NAMED = 4  # modules in a message
_ARRIVAL_CONSTRAINTS = ("gap", "drift", "target_position", "target_velocity")


def too_slow(planner: PhasingPlanner) -> Violation:
    """The violation that names the members which cannot be in place within the window, and the time they need."""
    fleet = planner.fleet
    late = [fleet.indices[k] for k in planner.deadline.late]
    who = ", ".join(fleet.names[index] for index in late[:_MOST_NAMED])
    if len(late) > _MOST_NAMED:
        who += f" and {len(late) - _MOST_NAMED} more"
    means = "drag" if fleet.by_drag else "thrust"
    needed_s = None if planner.deadline.needed_s == math.inf else planner.deadline.needed_s
    need = f"it needs about {needed_s / DAY:.3g} days" if needed_s else "no length of window would do"
    return Violation(
        constraint=means,
        modules=[fleet.names[index] for index in late if index < len(fleet.request.modules)],
        time_s=fleet.end_s,
        excess=needed_s - fleet.end_s if needed_s else 0.0,
        unit="s",
        needed_s=needed_s,
        message=f"{means} cannot bring {who} into place in {fleet.end_s / DAY:.3g} days; {need}",
    )


def _reply_without_burns(fleet: Fleet) -> PlanReply:
    plans = [
        ModulePlan(
            name=module.name,
            initial=StateVector(**state_fields(fleet.initial[index])),
            craft=FlownCraft.of(module),
            high_drag=committed_spans(fleet.crafts[index]),
        )
        for index, module in enumerate(fleet.request.modules)
    ]
    return PlanReply(
        epoch=fleet.request.epoch,
        objective=0.0,
        dynamics=force_model(fleet.request, fleet.propagator),
        weather=weather_used(fleet.propagator, 0.0, fleet.horizon_s),
        modules=plans,
    )


def _add_spans(fleet: Fleet, legs: list[Leg], plans: list[ModulePlan]) -> None:
    """Give each member its spans of high drag, and the height that it loses."""
    for k, member in enumerate(fleet.members):
        if member.index == len(plans):  # the reference
            continue
        planned = without(legs[-1].controls.spans[k], member.craft.high_drag)
        spans = [HighDragSpan(start_s=start_s, duration_s=end_s - start_s) for start_s, end_s in planned.tolist()]
        plan = plans[member.index]
        plan.high_drag = sorted(committed_spans(member.craft) + spans, key=lambda span: span.start_s)
        plan.height_lost_m = float(legs[0].phases.radii_m[k] - legs[-1].phases.radii_m[k])


def _add_targets(planner: PhasingPlanner, arrival: Leg, plans: list[ModulePlan]) -> None:
    """Give each module that holds elements by drag its target, and its miss."""
    if planner.held is None:
        return
    for check in planner.constraints.targets:
        roe, state, miss = check.target(planner.fleet.propagator, arrival.states)
        roe[YD_XD] += planner.held.origin_m
        roe[4:] = np.degrees(roe[4:])
        plan = plans[check.module]
        plan.target_roe = ChosenRoe(**dict(zip(ChosenRoe.model_fields, roe, strict=True)))
        plan.target = StateVector(**state_fields(state))
        plan.target_time_s = check.time_s
        plan.miss_m, plan.miss_mps = miss


def _gaps(fleet: Fleet, pattern: PatternCheck, leg: Leg) -> list[Gap]:
    return pattern.gaps(fleet.indices, leg.phases.angles_rad, leg.phases.rates_radps)


def _done_s(planner: PhasingPlanner, pattern: PatternCheck, legs: list[Leg]) -> float | None:
    """The time from which the pattern holds at the end of every leg, or None.

    For a partial schedule that has not yet reached the pattern, it is the forecast deadline.
    """
    fleet = planner.fleet

    def in_place(leg: Leg) -> bool:
        return not any(pattern.gap_faults(_gaps(fleet, pattern, leg)))

    if fleet.is_partial and not in_place(legs[-1]):
        return None if planner.deadline.late else planner.deadline.end_s
    done_s = None
    for leg in reversed([leg for leg in legs if leg.end_s <= fleet.schedule_end_s]):
        if leg.reentered or not in_place(leg):
            break
        done_s = leg.end_s
    return done_s


def _outcome(planner: PhasingPlanner, legs: list[Leg], plans: list[ModulePlan]) -> PhasingOutcome:
    fleet = planner.fleet
    pattern = planner.constraints.pattern
    if pattern is not None:
        order = pattern.order
    else:
        rearmost_first = [fleet.indices[k] for k in np.argsort(legs[-1].phases.angles_rad)]
        order = [index for index in rearmost_first if index < len(plans)]
    lost_m = max(plans[index].height_lost_m or 0.0 for index in order)
    outcome = PhasingOutcome(order=[fleet.names[index] for index in order], height_lost_m=lost_m)
    if pattern is not None:
        gaps = _gaps(fleet, pattern, legs[-1])
        outcome.done_s = _done_s(planner, pattern, legs)
        outcome.gaps_deg = [gap.angle_deg for gap in gaps]
        outcome.drifts_deg_per_day = [gap.drift_deg_per_day for gap in gaps]
    drawings = [leg.drawing for leg in legs if leg.drawing]
    if drawings:
        outcome.track = phase_track(drawings, order[0])
    return outcome


def _replan_by_s(planner: PhasingPlanner) -> float | None:
    """When an error of `SIGMAS` in the density would first have moved a pair by what their tolerances allow."""
    fleet = planner.fleet
    if not fleet.by_drag or fleet.end_s <= DAY:
        return None
    phases = planner.first_schedule.prediction.phases
    edges_s = planner.first_schedule.edges_s
    by_drag_rad = phases.angles_rad - phases.angles_rad[:, :1] - phases.rates_radps[:, :1] * edges_s
    first_s = fleet.schedule_end_s
    for whole_pattern in planner.patterns:
        pattern = whole_pattern.only(fleet.unpowered)
        allowed_rad = (pattern.tolerances[1:, :1] + pattern.tolerances[:-1, :1]).clip(TINY)
        gap_changes_rad = np.abs(np.diff(by_drag_rad[pattern.members], axis=0))
        shares = SIGMAS * fleet.request.density_error_share * gap_changes_rad / allowed_rad
        roots = np.sqrt(np.maximum.accumulate(shares.max(axis=0, initial=0.0)))  # the errors grow as time squared
        first_s = min(first_s, float(np.interp(1.0, roots, edges_s, right=math.inf)))
    return first_s


def make_reply(planner: PhasingPlanner, legs: list[Leg], burn_reply: PlanReply | None) -> PlanReply:
    """Build the reply from the verified legs, and from the burn planner's `burn_reply` if there were burns."""
    fleet = planner.fleet
    reply = _reply_without_burns(fleet) if burn_reply is None else burn_reply.model_copy(deep=True)
    # The burn planner's bound holds only for the order, targets and drag that it was given. Others may cost less.
    reply.dv_lower_bound_mps = 0.0
    findings = combined([leg.findings for leg in legs], fleet.horizon_s)
    arrival = next((leg for leg in legs if leg.end_s == fleet.end_s and not leg.reentered), None)
    arrived = arrival is not None and not any(fault.constraint in _ARRIVAL_CONSTRAINTS for fault in findings.faults)
    causes = [too_slow(planner)] if planner.deadline.late and not arrived else []
    record_findings(reply, findings, fleet.names, causes)

    _add_spans(fleet, legs, reply.modules)
    if arrival is not None:
        _add_targets(planner, arrival, reply.modules)
    reply.warnings = list(dict.fromkeys(fleet.warnings + reply.warnings))
    reply.phasing = _outcome(planner, legs, reply.modules)
    if planner.ring is None and arrived:
        reply.phasing.done_s = fleet.end_s
    reply.replan_by_s = min(filter(None, [reply.replan_by_s, _replan_by_s(planner)]), default=None)
    drawings = [leg.drawing for leg in legs if leg.drawing]
    if reply.paths is None and drawings:
        reply.paths = drawn_paths(drawings)
    return reply
