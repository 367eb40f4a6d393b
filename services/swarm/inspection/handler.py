"""The handler of `swarm.inspect`. Every route is flown and judged before it is offered."""

from typing import cast

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget, anytime
from messages.swarm.inspection import InspectReply, InspectRequest
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.annealing import search as annealing
from services.swarm.inspection.learned import policy
from services.swarm.inspection.model.legs import SHORTEST, route_rows
from services.swarm.inspection.model.setting import Setting, setting_of
from services.swarm.inspection.roadmap import search as roadmap
from services.swarm.inspection.verification.flying import fly
from services.swarm.inspection.verification.verdict import judged

_ATTEMPTS = 3


def _earlier_route(setting: Setting) -> list[Floats]:
    """The request's waypoints that lie ahead, at whole ticks."""
    route = []
    for own in setting.request.inspectors:
        ticks, places = list[int](), []
        for aim in own.waypoints:
            tick = round(aim.time_s / setting.orbit.tick_s)
            if (ticks[-1] + SHORTEST if ticks else 1) <= tick <= setting.last_tick:
                ticks.append(tick)
                places.append(aim.position_rtn_m)
        route.append(route_rows(ticks, np.array(places).clip(-1e6, 1e6)))
    return route


@anytime
def inspect(request: InspectRequest, tuning: SwarmTuning, budget: Budget) -> InspectReply:
    setting = setting_of(request, tuning, budget)
    idle, earlier = [np.empty((0, 4))] * len(setting.starts), _earlier_route(setting)
    if not setting.missing:
        return judged(setting, fly(setting, idle), searched=False)
    if any(map(len, earlier)):
        if (followed := judged(setting, fly(setting, earlier, under_way=True), searched=False)).feasible:
            return followed
        budget.offer(followed)
    budget.offer(judged(setting, fly(setting, idle)))

    def offer(route: list[Floats]) -> bool:
        budget.offer(reply := judged(setting, fly(setting, route)))
        return reply.feasible

    proven = False
    if request.method == "policy":
        offer(policy.route(setting, budget))
    elif request.method == "roadmap":
        proven = roadmap.search(setting, budget, offer)
    else:
        for attempt in range(_ATTEMPTS):
            if sum(map(offer, annealing.routes(setting, budget, earlier, request.seed + attempt))):
                break
    best = cast(InspectReply, budget.best)
    return best.model_copy(update={"stop_reason": "converged" if proven else "effort", "proven_optimal": proven})
