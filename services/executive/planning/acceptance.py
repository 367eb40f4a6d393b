"""The margins that a plan is asked to keep, and which of the planner's violations make it unacceptable."""

import math

from messages.executive.hazards import USUAL_MAX_PC
from messages.maneuver.plan import Constraints
from messages.maneuver.plan_reply import PlanReply, Violation
from services.executive.context import StepContext

MAX_DISTANCE_SHARE = 0.96  # of `max_distance_m`, that a plan may use
KEEP_OUT_FACTOR = 1.02  # on a scatter's keep-out distance
MAX_PC_SHARE = 0.95  # of `max_pc`, that a plan may reach
NOTABLE_PC_SHARE = 0.01  # of `max_pc`: a conjunction that has never exceeded it does not constrain later burns
REDUCED_MARGIN_SHARE = 0.7  # of the margin, for a plan that has failed with all of it
_USABLE_MARGIN_SHARE = 0.1  # a plan that cuts into a margin by no more is still accepted
_INHERITED_MARGIN_SHARE = 0.25  # of the margin, which is enough for a pair that starts inside it


def max_pc(context: StepContext) -> float:
    return context.mission.constraints.max_pc or USUAL_MAX_PC


def with_margins(context: StepContext, margin_share: float) -> Constraints:
    """The mission's constraints, tightened by this share of the margins."""
    limits = context.mission.constraints
    tighter = {"min_distance_m": limits.min_distance_m + margin_share * context.margin_m}
    if limits.max_distance_m:
        tighter["max_distance_m"] = limits.max_distance_m * (1 - min(margin_share, 1.0) * (1 - MAX_DISTANCE_SHARE))
    return limits.model_copy(update=tighter)


def distance_m(context: StepContext, first: str, second: str) -> float:
    """Between two modules, now."""
    return math.dist(context.estimate(first).state[:3], context.estimate(second).state[:3])


def _is_far_enough(context: StepContext, violation: Violation, requested_m: float) -> bool:
    allowance_m = _USABLE_MARGIN_SHARE * context.margin_m
    enough_m = requested_m - allowance_m
    if violation.inherited:  # a pair that is too near already can only be moved apart
        present_m = distance_m(context, *violation.modules)
        reduced_m = context.mission.constraints.min_distance_m + _INHERITED_MARGIN_SHARE * context.margin_m
        enough_m = min(enough_m, present_m - allowance_m, reduced_m)
    return requested_m - violation.excess >= enough_m


def _is_acceptable(context: StepContext, violation: Violation, requested: Constraints, reply: PlanReply) -> bool:
    highest_pc = MAX_PC_SHARE * max_pc(context)
    match violation.constraint:
        case "min_distance":
            return _is_far_enough(context, violation, requested.min_distance_m)
        case "max_distance":
            limit_m = context.mission.constraints.max_distance_m or 0
            return violation.inherited or violation.excess <= _USABLE_MARGIN_SHARE * limit_m * (1 - MAX_DISTANCE_SHARE)
        case "conjunction":
            return all(risk.pc <= highest_pc for risk in reply.conjunctions)
        case "max_pc":
            return reply.riskiest is not None and reply.riskiest.pc <= highest_pc
        case "committed_thrust":  # no plan can change it, and the monitor reports it
            return True
    return False


def blocking_violations(context: StepContext, margin_share: float, reply: PlanReply) -> list[Violation]:
    """What a plan violates in the full model, apart from a little of our margins and what no plan could change."""
    requested = with_margins(context, margin_share)
    return [violation for violation in reply.violations if not _is_acceptable(context, violation, requested, reply)]
