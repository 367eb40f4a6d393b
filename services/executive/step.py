"""The handler of `executive.step`: a list of behaviours, each a function of the situation."""

import math

from bus.budget import Budget, anytime
from bus.recording import abridged, long_texts
from messages.executive.step import Call, ExecutiveTuning, Frame, StepReply, StepRequest
from messages.orbits import state_fields
from services.executive import conjunctions
from services.executive.behaviours import (
    inspecting,
    keeping,
    listening,
    navigating,
    orders,
    phasing,
    pointing,
    scattering,
    targeting,
    triangulating,
)
from services.executive.calls import Ask, over_the_bus
from services.executive.situation import Situation

EVERY_STEP = (
    listening.take_reports,
    phasing.take_reports,
    pointing.take_reports,
    inspecting.take_reports,
    orders.accept,
    conjunctions.accept,
    navigating.navigate,
)
AFTER_NAVIGATION = (
    orders.obey,
    targeting.attend,
    triangulating.attend,
    inspecting.attend,
    scattering.attend,
    phasing.attend,
    keeping.keep,
    pointing.attend,
)


def _idle_until_s(situation: Situation) -> float | None:
    """Everything waits for navigation, so this is its next update, or anything that might bring that forward."""
    memory, now_s = situation.memory, situation.now_s
    wakes_s = [navigating.due_s(situation), *(own.plan_s for own in memory.pointing.values() if own.plan_s is not None)]
    for own in memory.modules.values():
        wakes_s += [time_s for time_s in (own.trial_s, *(burn.start_s for burn in own.burns)) if time_s >= now_s]
    return min(wakes_s) if min(wakes_s) > now_s else None


def step_with(request: StepRequest, ask: Ask, budget: Budget) -> StepReply:
    situation = Situation(request, ask, budget)
    for behaviour in EVERY_STEP:
        behaviour(situation)
    reply, memory = situation.reply, situation.memory
    if situation.navigated:
        for behaviour in AFTER_NAVIGATION:
            behaviour(situation)
        reply.frame = Frame(
            phase_deg=math.degrees(memory.phase_rad),
            turned_s=situation.turned_s(situation.now_s),
            **state_fields(memory.reference),
        )
        reply.conjunctions = conjunctions.risks(situation)
    reply.idle_until_s = _idle_until_s(situation)
    reply.state = memory.model_dump(exclude_none=True)
    known = long_texts([request.state or {}, reply.state]) if reply.calls else []
    reply.calls = [Call.model_construct(**abridged(dict(call), known)) for call in reply.calls]
    return reply


@anytime
def step(request: StepRequest, tuning: ExecutiveTuning, budget: Budget) -> StepReply:
    return step_with(request, over_the_bus(tuning), budget)
