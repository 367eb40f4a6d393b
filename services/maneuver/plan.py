"""The handler of `maneuver.plan`."""

from typing import cast

import numpy as np

from bus.budget import Budget, anytime
from messages.base import StopReason
from messages.maneuver_tuning import ManeuverTuning
from messages.plan import PlanRequest
from messages.plan_reply import PlanReply
from services.maneuver.anneal import AnnealSearch
from services.maneuver.board import Board
from services.maneuver.convex import ConvexSearch
from services.maneuver.flight import Flight
from services.maneuver.linear import Diverged
from services.maneuver.problem import Problem, make_problem
from services.maneuver.reply import make_reply
from services.maneuver.verify import Verdict


def _coasting_reply(problem: Problem, budget: Budget) -> PlanReply:
    """The answer when no plan could even be flown: what happens with no burn."""
    choices = {mover.index: mover.targets.middle for mover in problem.movers}
    targets = {mover.index: mover.targets.state(mover.targets.middle) for mover in problem.movers}
    return make_reply(Verdict(Flight(problem, {}, targets), budget), choices, 0.0)


@anytime
def plan(request: PlanRequest, tuning: ManeuverTuning, budget: Budget) -> PlanReply:
    problem = make_problem(request, tuning, budget)
    board = Board(problem, budget)
    search = AnnealSearch(board) if request.method == "anneal" and problem.movers else ConvexSearch(board)
    stop_reason: StopReason = "effort"
    warnings = problem.warnings
    try:
        with np.errstate(all="ignore"):  # a hopeless request may overflow on its way to `Diverged`
            stop_reason = search.run()
    except (Diverged, np.linalg.LinAlgError):
        warnings = [*warnings, "the search stopped at a transfer too large for relative motion to describe"]
    best = cast(PlanReply | None, budget.best) or _coasting_reply(problem, budget)
    trace = search.trace() if isinstance(search, AnnealSearch) else None
    return best.model_copy(update={"stop_reason": stop_reason, "warnings": warnings, "anneal": trace})
