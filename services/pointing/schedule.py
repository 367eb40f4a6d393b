"""The handler of `pointing.schedule`: ever wider beams, and then the proof."""

import numpy as np

from bus.budget import Budget, anytime
from messages.pointing.schedule import PointingTuning, ScheduleReply, ScheduleRequest
from services.pointing import baselines
from services.pointing.beam import Found, beam
from services.pointing.moves import NEVER_S
from services.pointing.proof import better_plans
from services.pointing.reply import Replay
from services.pointing.setting import of_benchmark, of_flight

_FIRST_LEGS = 300  # about what the first beam flies at each depth, times the number of targets
_WIDENING = 4
_WIDEST_BEFORE_PROOF = 32


@anytime
def schedule(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> ScheduleReply:
    setting = (of_flight if request.model == "flight" else of_benchmark)(request, tuning, budget)
    model, start, count = setting.model, setting.start, int(np.count_nonzero(setting.model.priorities))
    if request.policy != "optimal":
        replay = Replay(request, setting)
        for target in baselines.legs(model, start, request.policy, request.depth, request.seed, budget):
            replay.baseline_leg(target)
        return replay.reply()

    best: Found = [], 0.0, 0

    def consider(found: Found) -> None:
        nonlocal best
        if (-found[1], found[2]) < (-best[1], best[2]):
            best = found
            budget.offer(Replay(request, setting).plan(best[0]).reply())

    provable = count <= tuning.most_proven
    width, widest = max(_FIRST_LEGS // max(count, 6) ** 2, 1), _WIDEST_BEFORE_PROOF if provable else tuning.widest_beam
    while width <= max(widest, 1):
        budget.check(f"a beam of {width}")
        until_s = best[2] - 1 if len(best[0]) == count else NEVER_S
        if found := list(beam(model, start, width, until_s, budget)):
            consider(min(found, key=lambda one: (-one[1], one[2])))
        width *= _WIDENING
    if provable:
        budget.check("proving")
        for better in better_plans(model, start, best, budget):
            consider(better)
    reply = Replay(request, setting).plan(best[0]).reply(proven=provable)
    return reply.model_copy(update={"stop_reason": "converged" if provable else "effort"})
