"""Hands a phasing plan to the burn planner, with a target for each engine and the spans of high drag as committed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget
from messages.base import Answer
from messages.maneuver.plan import PlanRequest, Target, TargetRoe
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.tuning import ManeuverTuning
from messages.propulsion import Tolerance
from messages.to_astro.drag_rules import committed_drag
from messages.to_astro.models import rows_of
from services.maneuver.phasing.fleet import Fleet, burns_planned
from services.maneuver.phasing.leg import Leg
from services.maneuver.phasing.patterns import Pattern, ring_tolerances
from services.maneuver.phasing.planner import PhasingPlanner
from services.maneuver.search.preparation import prepare
from services.maneuver.verification.findings import Findings
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.path_checks import YD_XD
from services.maneuver.verification.reply import nearest_missed_burn
from services.maneuver.verification.verifier import Verdict
from services.maneuver.verification.violations import record_findings

BurnPlanner = Callable[[PlanRequest, Budget], PlanReply]

_TARGET_SHARE = 0.2  # of the ring's tolerances, by which burns may miss a module's target
_ACCEPTED_SHARE = 0.9  # of the ring's tolerances, within which the targets need no further correction
_MOST_CORRECTIONS = 3  # each with a new plan of burns
# The range of a target's tolerances. The lower ends are the least that a request may have.
_POSITION_TOLERANCES_M = (0.01, 1e4)
_VELOCITY_TOLERANCES_MPS = (1e-5, 10.0)


class _InnerBudget(Budget):
    """Shares another budget's time limit but keeps its own offers, in which the pattern has not been verified."""

    def __init__(self, budget: Budget) -> None:
        super().__init__(math.inf)
        self._budget = budget

    def check(self, stage: str | None = None) -> None:
        self._budget.check(stage)

    def should_stop(self) -> bool:
        return self._budget.should_stop()

    def offer(self, answer: Answer) -> None:
        if self.best is None or answer.rank() <= self.best.rank():
            self.best = answer


def has_burns(fleet: Fleet) -> bool:
    """Whether the burn planner is needed. It also reports committed burns, and what happens if one is missed."""
    return any(burns_planned(module) or module.burns for module in fleet.request.modules)


def _arrival(fleet: Fleet, legs: list[Leg]) -> Leg:
    return next((leg for leg in legs if leg.end_s >= fleet.schedule_end_s), legs[-1])


def _corrected(fleet: Fleet, ring: Pattern, targets_m: dict[int, Floats], arrival: Leg) -> dict[int, Floats]:
    """Each engine's target yd and xd, less the error from the pattern with which it arrived.

    The pattern is taken to lie where the members with no engine are, if there are any.
    """
    errors = ring.errors(arrival.phases)
    unpowered = np.isin(ring.members, fleet.unpowered)
    errors -= errors[unpowered].mean(axis=0) if unpowered.any() else errors.mean(axis=0)
    radii_m = arrival.phases.radii_m[ring.members]
    rates_radps = arrival.phases.rates_radps[ring.members]
    errors_m = errors * np.column_stack([radii_m, -radii_m / (1.5 * rates_radps)])
    by_member_m = dict(zip(ring.members.tolist(), errors_m, strict=True))
    return {k: target_m - by_member_m[k] for k, target_m in targets_m.items()}


def _target_fields(planner: PhasingPlanner, member: int, target_m: Floats) -> dict[str, object]:
    start = planner.legs[0].phases
    rate_radps = start.rates_radps[member]
    angle_rad, drift_radps = _TARGET_SHARE * ring_tolerances(planner.fleet)
    within_m = start.radii_m[member] * min(angle_rad, drift_radps / (1.5 * rate_radps))
    within_m = max(within_m, min(_POSITION_TOLERANCES_M))
    tolerance = Tolerance(
        position_m=np.clip(within_m, *_POSITION_TOLERANCES_M),
        velocity_mps=np.clip(within_m * rate_radps, *_VELOCITY_TOLERANCES_MPS),
    )
    yd_m, xd_m = target_m.tolist()
    roe = TargetRoe(ae_m="free", xd_m=xd_m, yd_m=yd_m, zmax_m="free", beta_deg="free", gamma_deg="free")
    return {"maneuver": "reconfigure", "target": Target(roe=roe), "tolerance": tolerance}


def _burn_request(planner: PhasingPlanner, targets_m: dict[int, Floats]) -> PlanRequest:
    """The request for the burn planner, in which only the members in `targets_m` are planned."""
    fleet = planner.fleet
    request = fleet.request
    modules = list(request.modules)
    for k, member in enumerate(fleet.members):
        if member.index == len(modules):  # the reference
            continue
        changes: dict[str, object] = {"high_drag": committed_drag(planner.legs[-1].controls.spans[k])}
        if k in targets_m:
            changes |= _target_fields(planner, k, targets_m[k])
        else:
            changes |= {"maneuver": None, "target": None, "window": None}
        modules[member.index] = modules[member.index].model_copy(update=changes)
    changes = {"modules": modules, "phasing": None}
    if fleet.is_partial:
        changes["window"] = request.window.model_copy(update={"start_s": 0.0, "end_s": fleet.schedule_end_s})
        changes["constraints"] = request.constraints.model_copy(update={"after_s": 0.0})
    return request.model_copy(update=changes)


def _planned_burns(fleet: Fleet, reply: PlanReply, powered: list[int]) -> list[Floats]:
    """Each member's planned burns in the reply, without the committed ones."""
    burns = [rows_of([])] * len(fleet.members)
    for k in powered:
        burns[k] = rows_of(burn for burn in reply.modules[fleet.indices[k]].burns if not burn.committed)
    return burns


def _judge_committed_burns(
    fleet: Fleet, request: PlanRequest, tuning: ManeuverTuning, budget: Budget, reply: PlanReply
) -> None:
    """Add passive safety for the pairs with no planned engine. The burn planner's `request` leaves them free."""
    could_fail = any(module.burns and not burns_planned(module) for module in fleet.request.modules)
    if not (request.constraints.passive_safety and could_fail and np.isfinite(fleet.rules.min_distance.from_s).any()):
        return
    problem, _ = prepare(request, tuning, budget)
    problem = replace(problem, rules=fleet.rules, after_s=fleet.after_s, movers=[], threats=[])
    verdict = Verdict(Flight(problem, {}, {}), budget)
    unsafe = [fault for fault in verdict.faults if fault.constraint == "passive_safety"]
    record_findings(reply, Findings(verdict.start_s, verdict.end_s, unsafe), fleet.names)
    missed_burns = filter(None, [reply.missed_burn, nearest_missed_burn(verdict)])
    reply.missed_burn = min(missed_burns, key=lambda missed: missed.distance_m, default=None)


def plan_burns(
    planner: PhasingPlanner, search: BurnPlanner, tuning: ManeuverTuning, budget: Budget
) -> tuple[PlanReply, list[Leg]]:
    """Plan the real burns. Returns the burn planner's reply, and the legs as flown with those burns."""
    fleet = planner.fleet
    ring = planner.ring
    legs = planner.legs
    ideal = _arrival(fleet, legs)
    reference = fleet.orbit_at(ideal.end_s, ideal.states[-1])
    powered = [k for k in fleet.ring if fleet.members[k].thrust_mps2]
    targets_m = {k: reference.roe_of(ideal.states[fleet.indices[k]])[YD_XD] for k in powered}
    for _ in range(_MOST_CORRECTIONS):
        if ring is not None and not planner.deadline.late:
            targets_m = _corrected(fleet, ring, targets_m, _arrival(fleet, legs))
        request = _burn_request(planner, targets_m)
        reply = search(request, _InnerBudget(budget))
        budget.check("verifying the pattern")
        was_flown = reply.modules[0].initial is not None
        if not powered or ring is None or not was_flown:
            break
        legs = planner.flown_with(_planned_burns(fleet, reply, powered))
        if not reply.feasible or planner.deadline.late or ring.miss(_arrival(fleet, legs).phases) <= _ACCEPTED_SHARE:
            break
    _judge_committed_burns(fleet, request, tuning, budget, reply)
    return reply, legs
