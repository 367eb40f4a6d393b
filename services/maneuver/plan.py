"""The handler of `maneuver.plan`."""

from functools import partial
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
from services.maneuver.problem.definition import make_problem
from services.maneuver.search.anneal import AnnealSearch
from services.maneuver.search.convex import ConvexSearch
from services.maneuver.search.feasibility import TooWeak, vet
from services.maneuver.separation.predicted_paths import Board
from services.maneuver.verification.reply import coasting_reply


@anytime
def plan(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> PlanReply:
    usual = ["radius_m"] if request.constraints.max_pc and any(map(is_uncertain, request.modules)) else []
    request = with_assumptions(request, request.dynamics, budget, usual)
    if any(module.maneuver == "phase" or module.holds_by_drag for module in request.modules):
        return plan_phasing(request, tuning, budget, lambda ordinary, own: _plan_burns(ordinary, tuning, own))
    return _plan_burns(request, tuning, budget)


def _plan_burns(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> PlanReply:
    try:
        problem = make_problem(request, tuning, budget, partial(vet, budget=budget))
    except TooWeak as refusal:
        return refusal.reply
    board = Board(problem, budget)
    search = AnnealSearch(board) if request.method == "anneal" and problem.movers else ConvexSearch(board)
    stop_reason: StopReason = "effort"
    warnings: list[str] = []
    try:
        with np.errstate(all="ignore"):  # a hopeless request may overflow on its way to `Diverged`
            stop_reason = search.run()
    except (Diverged, np.linalg.LinAlgError):
        warnings = ["the search stopped at a transfer too large for relative motion to describe"]
    if board.complete_reply:
        budget.offer(board.complete_reply())
    best = cast(PlanReply | None, budget.best) or coasting_reply(problem, budget)
    trace = search.trace() if isinstance(search, AnnealSearch) else None
    return best.model_copy(update={"stop_reason": stop_reason, "warnings": best.warnings + warnings, "anneal": trace})
