"""The verdict on a flown journey, and the reply that gives it."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from messages.maneuver.phasing import HighDragSpan, PhasingOutcome
from messages.maneuver.plan_reply import Approach, ChosenRoe, FlownCraft, ModulePlan, PlanReply, Violation
from messages.orbits import StateVector, state_fields
from messages.to_astro.drag_rules import drag_breaches
from messages.to_astro.sky import weather_used
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.journey import Journey
from services.maneuver.phasing.leg import Leg
from services.maneuver.phasing.patterns import XD, YD, Pattern, gaps
from services.maneuver.phasing.spans import without
from services.maneuver.phasing.track import paths_of, track_of, whole
from services.maneuver.verification.reply import MOST_VIOLATIONS, committed_spans, force_model, violation_of
from services.maneuver.verification.verifier import Fault

_MOST_NAMED = 4


def _gap_faults(fleet: Fleet, ring: Pattern, leg: Leg) -> Iterator[Fault]:
    phasing = fleet.phasing
    for pair, gap_deg, drift in zip(*gaps(fleet, ring, leg.phases), strict=True):
        who, error_deg = tuple(fleet.indices[k] for k in pair), abs(gap_deg - phasing.gap_for(len(ring.members)))
        if error_deg > phasing.tolerance_deg:
            yield Fault("gap", who, leg.end_s, error_deg, phasing.tolerance_deg, "deg")
        if abs(drift) > phasing.drift_deg_per_day:
            yield Fault("drift", who, leg.end_s, abs(drift), phasing.drift_deg_per_day, "deg/day")


def _held_plans(journey: Journey, leg: Leg, plans: list[ModulePlan]) -> Iterator[Fault]:
    """Gives each held module its target, whose free elements are those that it arrived with."""
    fleet, station = journey.fleet, journey.station
    if station is None or fleet.anchor is None:
        return
    anchor = fleet.indices[fleet.anchor]
    orbit, elements = fleet.orbit_at(leg.end_s, leg.states[anchor]), station.elements(leg.end_s, leg.states)
    elements[:, [YD, XD]] = np.where(np.isnan(station.wanted_m), elements[:, [YD, XD]], station.wanted_m)
    targets = {fleet.indices[k]: roe for k, roe in zip(fleet.held, elements, strict=True)}
    if anchor < len(plans) and fleet.request.modules[anchor].holds_by_drag:
        targets[anchor] = np.zeros(6)
    for index, roe in targets.items():
        plan, tolerance, state = plans[index], fleet.request.modules[index].tolerance, orbit.state_of(roe)
        miss_m, miss_mps = np.linalg.norm((leg.states[index] - state).reshape(2, 3), axis=1).tolist()
        roe[[YD, XD]] += station.origin_m
        plan.target_roe = ChosenRoe(**dict(zip(ChosenRoe.model_fields, [*roe[:4], *np.degrees(roe[4:])], strict=True)))
        plan.target, plan.target_time_s = StateVector(**state_fields(state)), leg.end_s
        plan.miss_m, plan.miss_mps = miss_m, miss_mps
        if miss_m > tolerance.position_m:
            yield Fault("target_position", (index,), leg.end_s, miss_m, tolerance.position_m, "m")
        if miss_mps > tolerance.velocity_mps:
            yield Fault("target_velocity", (index,), leg.end_s, miss_mps, tolerance.velocity_mps, "m/s")


def _drag_plans(fleet: Fleet, legs: list[Leg], plans: list[ModulePlan]) -> Iterator[Fault]:
    """Gives each member its spans and the height that it loses, and holds the spans to its rules."""
    for k, member in enumerate(fleet.members):
        if member.index == len(plans):
            continue
        plan, planned = plans[member.index], without(legs[-1].controls.spans[k], member.craft.high_drag)
        new = [HighDragSpan(start_s=start_s, duration_s=end_s - start_s) for start_s, end_s in planned.tolist()]
        plan.high_drag = sorted(committed_spans(member.craft) + new, key=lambda span: span.start_s)
        plan.height_lost_m = float(legs[0].phases.radii_m[k] - legs[-1].phases.radii_m[k])
        for breach in (
            drag_breaches(member.control, member.no_burn, planned, member.craft.high_drag) if member.control else ()
        ):
            yield Fault(breach.rule, (member.index,), *breach[1:])


def _worst_of_each(faults: list[Fault]) -> list[Fault]:
    """A pair or a module that breaks a rule in several legs is named once."""
    ordered = sorted(faults, key=lambda fault: fault.severity)
    return list({(fault.constraint, fault.modules, fault.inherited): fault for fault in ordered}.values())[::-1]


def too_slow(journey: Journey) -> Violation:
    fleet, needed_s, late = journey.fleet, journey.aim.needed_s, journey.aim.late
    names = [fleet.names[fleet.indices[k]] for k in late]
    who = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    means = "drag" if fleet.by_drag else "thrust"
    known = needed_s is not None and needed_s < math.inf
    need = f"it needs about {needed_s / DAY:.3g} days" if needed_s and known else "no length of window would do"
    return Violation(
        constraint=means,
        modules=[name for k, name in zip(late, names, strict=True) if fleet.indices[k] < len(fleet.request.modules)],
        time_s=fleet.end_s,
        excess=needed_s - fleet.end_s if needed_s and known else 0.0,
        unit="s",
        needed_s=needed_s if known else None,
        message=f"{means} cannot bring {who} into place in {fleet.end_s / DAY:.3g} days; {need}",
    )


def _done_s(journey: Journey, ring: Pattern, legs: list[Leg]) -> float | None:
    fleet, done_s = journey.fleet, None
    if fleet.last_s < fleet.end_s and next(_gap_faults(fleet, ring, legs[-1]), None):
        return None if journey.aim.late else journey.aim.end_s
    for leg in reversed([leg for leg in legs if leg.end_s <= fleet.last_s]):
        if leg.fallen or next(_gap_faults(fleet, ring, leg), None):
            break
        done_s = leg.end_s
    return done_s


def _outcome(journey: Journey, legs: list[Leg], plans: list[ModulePlan]) -> PhasingOutcome:
    fleet, ring, last = journey.fleet, journey.ring, legs[-1]
    members = (ring or journey.patterns[0]).members if journey.patterns else np.arange(len(fleet.members))
    if ring is None:
        members = members[np.argsort(last.phases.angles_rad[members])]
    indices = [fleet.indices[k] for k in members if fleet.indices[k] < len(plans)]
    lost_m = max(plans[index].height_lost_m or 0.0 for index in indices)
    outcome = PhasingOutcome(order=[fleet.names[index] for index in indices], height_lost_m=lost_m)
    if ring is not None:
        outcome.done_s = _done_s(journey, ring, legs)
        outcome.gaps_deg, outcome.drifts_deg_per_day = (own.tolist() for own in gaps(fleet, ring, last.phases)[1:])
    if parts := [leg.samples for leg in legs if leg.samples]:
        outcome.track = track_of(whole(parts), indices[0])
    return outcome


def _replan_by_s(journey: Journey) -> float | None:
    """When three standard deviations of the density would first have moved a pair by what their bands allow."""
    fleet, schedule = journey.fleet, journey.first_schedule
    if not fleet.by_drag or fleet.end_s <= DAY:
        return None
    phases, edges_s, times_s = schedule.course.phases, schedule.edges_s, []
    by_drag = phases.angles_rad - phases.angles_rad[:, :1] - phases.rates_radps[:, :1] * edges_s
    unpowered = [k for k, member in enumerate(fleet.members) if not member.thrust_mps2]
    for pattern in (own.only(unpowered) for own in journey.patterns):
        allowed = (pattern.bands[1:, :1] + pattern.bands[:-1, :1]).clip(1e-300)
        errors = 3 * fleet.request.density_error_share * np.abs(np.diff(by_drag[pattern.members], axis=0)) / allowed
        roots: Floats = np.sqrt(np.maximum.accumulate(errors.max(axis=0, initial=0.0)))  # they grow as time squared
        times_s.append(float(np.interp(1.0, roots, edges_s, right=math.inf)))
    return min([*times_s, fleet.last_s])


def _bare_reply(fleet: Fleet) -> PlanReply:
    """What the ordinary search would say of modules that have no burns."""
    plans = [
        ModulePlan(
            name=module.name,
            initial=StateVector(**state_fields(state)),
            craft=FlownCraft.of(module),
            high_drag=committed_spans(craft),
        )
        for module, state, craft in zip(fleet.request.modules, fleet.initial, fleet.crafts, strict=False)
    ]
    return PlanReply(
        epoch=fleet.request.epoch,
        objective=0.0,
        dynamics=force_model(fleet.request, fleet.propagator),
        weather=weather_used(fleet.propagator, 0.0, fleet.horizon_s),
        modules=plans,
    )


def make_reply(journey: Journey, legs: list[Leg], searched: PlanReply | None) -> PlanReply:
    """`searched` is the ordinary search's reply, if there were burns."""
    fleet = journey.fleet
    reply = _bare_reply(fleet) if searched is None else searched.model_copy(deep=True)
    faults = [*(fault for leg in legs for fault in leg.faults), *_drag_plans(fleet, legs, reply.modules)]
    arrival = next((leg for leg in legs if leg.end_s == fleet.end_s and not leg.fallen), None)
    misses = list(_held_plans(journey, arrival, reply.modules)) if arrival else []
    if arrival and journey.ring:
        misses += _gap_faults(fleet, journey.ring, arrival)
    late = [too_slow(journey)] if journey.aim.late and (misses or not arrival) else []
    named = {(own.constraint, *own.modules) for own in reply.violations}
    faults = [
        own
        for own in _worst_of_each(faults) + _worst_of_each(misses)
        if (own.constraint, *(fleet.names[k] for k in own.modules)) not in named
    ]
    violations = late + reply.violations + [violation_of(fault, fleet.names) for fault in faults]
    reply.violations, reply.feasible = violations[:MOST_VIOLATIONS], not violations
    reply.severity = (reply.severity or 0.0) + sum(fault.severity for fault in faults) + 2 * len(late)
    reply.warnings = list(dict.fromkeys(fleet.warnings + reply.warnings))
    closest: list[Approach] = list(filter(None, [reply.closest, *(leg.extremes[0] for leg in legs)]))
    farthest: list[Approach] = list(filter(None, [reply.farthest, *(leg.extremes[1] for leg in legs)]))
    reply.closest = min(closest, key=lambda own: own.distance_m, default=None)
    reply.farthest = max(farthest, key=lambda own: own.distance_m, default=None)
    reply.horizon_s, reply.phasing = legs[-1].end_s, _outcome(journey, legs, reply.modules)
    if journey.ring is None and arrival and not misses:
        reply.phasing.done_s = fleet.end_s
    reply.replan_by_s = min(filter(None, [reply.replan_by_s, _replan_by_s(journey)]), default=None)
    if reply.paths is None and (parts := [leg.samples for leg in legs if leg.samples]):
        reply.paths = paths_of(whole(parts))
    return reply
