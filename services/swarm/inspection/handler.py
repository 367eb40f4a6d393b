"""The handler of `swarm.inspect`. Every route is flown and judged before it is offered."""

from typing import cast

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget, anytime
from messages.swarm.inspection import InspectReply, InspectRequest
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.annealing import search as annealing
from services.swarm.inspection.learned import policy
from services.swarm.inspection.model.legs import MIN_LEG_TICKS, route_rows
from services.swarm.inspection.model.setting import Setting, setting_of
from services.swarm.inspection.roadmap import search as roadmap
from services.swarm.inspection.verification.flying import fly
from services.swarm.inspection.verification.verdict import judged

_ANNEALING_ATTEMPTS = 3  # each with another seed, until one gives a feasible plan
_FARTHEST_WAYPOINT_M = 1e6


def _earlier_route(setting: Setting) -> list[Floats]:
    """The request's waypoints that lie ahead, at whole ticks."""
    route = []
    for inspector in setting.request.inspectors:
        ticks = []
        positions = []
        earliest = 1
        for waypoint in inspector.waypoints:
            tick = round(waypoint.time_s / setting.orbit.tick_s)
            if earliest <= tick <= setting.last_tick:
                ticks.append(tick)
                positions.append(waypoint.position_rtn_m)
                earliest = tick + MIN_LEG_TICKS
        route.append(route_rows(ticks, np.array(positions).clip(-_FARTHEST_WAYPOINT_M, _FARTHEST_WAYPOINT_M)))
    return route


@anytime
def inspect(request: InspectRequest, tuning: SwarmTuning, budget: Budget) -> InspectReply:
    setting = setting_of(request, tuning, budget)
    no_waypoints = [np.empty((0, 4))] * len(setting.starts)
    if not setting.missing:
        return judged(setting, fly(setting, no_waypoints), searched=False)
    earlier = _earlier_route(setting)
    if any(map(len, earlier)):
        followed = judged(setting, fly(setting, earlier, under_way=True), searched=False)
        if followed.feasible:
            return followed
        budget.offer(followed)

    def offer(route: list[Floats]) -> bool:
        """Fly and judge a route, offer the reply, and return whether it is feasible."""
        reply = judged(setting, fly(setting, route))
        budget.offer(reply)
        return reply.feasible

    offer(no_waypoints)
    proven = False
    if request.method == "policy":
        offer(policy.route(setting, budget))
    elif request.method == "roadmap":
        proven = roadmap.search(setting, budget, offer)
    else:
        for attempt in range(_ANNEALING_ATTEMPTS):
            feasible = [offer(route) for route in annealing.routes(setting, budget, earlier, request.seed + attempt)]
            if any(feasible):
                break
    best = cast(InspectReply, budget.best)
    return best.model_copy(update={"stop_reason": "converged" if proven else "effort", "proven_optimal": proven})
