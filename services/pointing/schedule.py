"""The handler of `pointing.schedule`: beam searches of growing width, then an exhaustive search if targets are few."""

import numpy as np

from bus.budget import Budget, anytime
from messages.pointing.schedule import PointingTuning, ScheduleReply, ScheduleRequest
from services.pointing import baselines
from services.pointing.beam import Plan, beam_search
from services.pointing.moves import NEVER_S
from services.pointing.proof import better_plans
from services.pointing.reply import Replay
from services.pointing.setting import Setting, benchmark_setting, flight_setting

_FIRST_BEAM_LEGS = 300  # about what the first beam flies in all, so that there is an answer at once
_WIDENING = 4
_WIDEST_BEFORE_PROOF = 32


def _reply_for(request: ScheduleRequest, setting: Setting, plan: Plan, *, proven: bool = False) -> ScheduleReply:
    replay = Replay(request, setting)
    replay.fly_moves(plan.moves)
    return replay.reply(proven=proven)


def _baseline_schedule(request: ScheduleRequest, setting: Setting, budget: Budget) -> ScheduleReply:
    replay = Replay(request, setting)
    for target in baselines.legs(setting.model, setting.start, request.policy, request.depth, request.seed, budget):
        replay.fly_baseline_leg(target)
    return replay.reply()


def _optimal_schedule(
    request: ScheduleRequest, setting: Setting, tuning: PointingTuning, budget: Budget
) -> ScheduleReply:
    best = Plan(moves=[], priority=0.0, end_s=0)

    def consider(plan: Plan) -> None:
        nonlocal best
        if plan.rank() < best.rank():
            best = plan
            budget.offer(_reply_for(request, setting, best))

    target_count = int(np.count_nonzero(setting.model.priorities))
    provable = target_count <= tuning.most_proven
    widest = _WIDEST_BEFORE_PROOF if provable else max(tuning.widest_beam, 1)
    width = max(_FIRST_BEAM_LEGS // max(target_count, 6) ** 2, 1)
    while width <= widest:
        budget.check(f"a beam of {width}")
        until_s = best.end_s - 1 if len(best.moves) == target_count else NEVER_S
        plans = list(beam_search(setting.model, setting.start, width, until_s, budget))
        if plans:
            consider(min(plans, key=Plan.rank))
        width *= _WIDENING
    if provable:
        budget.check("proving")
        for plan in better_plans(setting.model, setting.start, best, budget):
            consider(plan)
    reply = _reply_for(request, setting, best, proven=provable)
    return reply.model_copy(update={"stop_reason": "converged" if provable else "effort"})


@anytime
def schedule(request: ScheduleRequest, tuning: PointingTuning, budget: Budget) -> ScheduleReply:
    make_setting = flight_setting if request.model == "flight" else benchmark_setting
    setting = make_setting(request, tuning, budget)
    if request.policy == "optimal":
        return _optimal_schedule(request, setting, tuning, budget)
    return _baseline_schedule(request, setting, budget)
