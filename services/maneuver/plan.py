"""The handler of `maneuver.plan`."""

from typing import cast

import numpy as np

from bus.budget import Budget, anytime
from messages.base import StopReason
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.tuning import ManeuverTuning
from messages.orbits import is_uncertain
from messages.to_astro.assumptions import with_assumptions
from services.maneuver.linear.model import Diverged
from services.maneuver.phasing.handler import plan_phasing
from services.maneuver.search.anneal import AnnealSearch
from services.maneuver.search.convex import ConvexSearch
from services.maneuver.search.feasibility import TooWeak
from services.maneuver.search.incumbent import Incumbent
from services.maneuver.search.preparation import prepare
from services.maneuver.separation.workspace import Workspace
from services.maneuver.verification.reply import coasting_reply


@anytime
def plan(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> PlanReply:
    defaults_used = ["radius_m"] if request.constraints.max_pc and any(map(is_uncertain, request.modules)) else []
    request = with_assumptions(request, request.dynamics, budget, defaults_used)
    if any(module.maneuver == "phase" or module.holds_by_drag for module in request.modules):
        return plan_phasing(request, tuning, budget, lambda part, part_budget: _plan_burns(part, tuning, part_budget))
    return _plan_burns(request, tuning, budget)


def _plan_burns(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> PlanReply:
    try:
        problem, strategy = prepare(request, tuning, budget, check_engines=True)
    except TooWeak as refusal:
        return refusal.reply
    workspace = Workspace(problem, strategy, budget)
    incumbent = Incumbent(workspace)
    method = AnnealSearch if request.method == "anneal" and problem.movers else ConvexSearch
    search = method(workspace, strategy, incumbent)
    stop_reason: StopReason = "effort"
    warnings: list[str] = []
    try:
        with np.errstate(all="ignore"):  # a hopeless request may overflow on its way to `Diverged`
            stop_reason = search.run()
    except (Diverged, np.linalg.LinAlgError):
        warnings = ["the search stopped at a transfer too large for relative motion to describe"]
    incumbent.complete()
    best = cast(PlanReply | None, budget.best) or coasting_reply(problem, budget)
    trace = search.trace() if isinstance(search, AnnealSearch) else None
    return best.model_copy(update={"stop_reason": stop_reason, "warnings": best.warnings + warnings, "anneal": trace})
