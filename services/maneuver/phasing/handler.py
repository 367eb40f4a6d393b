"""Plans a request in which some module phases, or steers by drag."""

import numpy as np

from bus.budget import Budget
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.phasing.burn_planning import BurnPlanner, has_burns, plan_burns
from services.maneuver.phasing.fleet import make_fleet
from services.maneuver.phasing.planner import PhasingPlanner
from services.maneuver.phasing.reply import make_reply, too_slow


def plan_phasing(request: PlanRequest, tuning: ManeuverTuning, budget: Budget, search: BurnPlanner) -> PlanReply:
    """Plan the drag and then the burns. `search` is the burn planner, for requests with no phasing in them."""
    with np.errstate(all="ignore"):  # a fleet that comes down may overflow on its way
        planner = PhasingPlanner(make_fleet(request, tuning, budget), budget)
        if planner.deadline.late:
            # That is known long before the plan has been flown, and is the answer if time runs out.
            early = request.unanswered()
            early.violations.insert(0, too_slow(planner))
            budget.offer(early)
        planner.run()
        legs = planner.legs
        burn_reply = None
        if has_burns(planner.fleet) and not legs[-1].reentered:
            burn_reply, legs = plan_burns(planner, search, tuning, budget)
        reply = make_reply(planner, legs, burn_reply)
        budget.offer(reply)
    return reply
