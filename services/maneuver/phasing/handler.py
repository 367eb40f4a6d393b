"""Plans a request in which some module phases, or steers by drag."""

import numpy as np

from bus.budget import Budget
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.phasing.engines import Search, needs_search, with_burns
from services.maneuver.phasing.fleet import make_fleet
from services.maneuver.phasing.journey import Journey
from services.maneuver.phasing.reply import make_reply, too_slow


def plan_phasing(request: PlanRequest, tuning: ManeuverTuning, budget: Budget, search: Search) -> PlanReply:
    """`search` plans a request that has neither."""
    with np.errstate(all="ignore"):  # a fleet that comes down may overflow on its way
        journey = Journey(make_fleet(request, tuning, budget), budget)
        if journey.aim.late:
            # That is known long before the plan has been flown, and is the answer if time runs out.
            early = request.unanswered()
            early.violations.insert(0, too_slow(journey))
            budget.offer(early)
        journey.run()
        searched, legs = None, journey.legs
        if needs_search(journey.fleet) and not legs[-1].reentered:
            searched, legs = with_burns(journey, search, budget)
        budget.offer(reply := make_reply(journey, legs, searched))
    return reply
