"""The handler of `executive.step`: a list of behaviours, each a function of the situation."""

import math

from bus.budget import Budget, anytime
from bus.recording import abridged, long_texts
from messages.executive import Call, ExecutiveTuning, Frame, StepReply, StepRequest
from messages.orbits import state_fields
from services.executive import (
    inspecting,
    keeping,
    listening,
    navigating,
    orders,
    pointing,
    scattering,
    targeting,
    triangulating,
)
from services.executive.calls import Ask, over_the_bus
from services.executive.situation import Situation

EVERY_STEP = (
    listening.take_reports,
    pointing.take_reports,
    inspecting.take_reports,
    orders.accept,
    navigating.navigate,
)
AFTER_NAVIGATION = (
    orders.obey,
    targeting.attend,
    triangulating.attend,
    inspecting.attend,
    scattering.attend,
    keeping.keep,
    pointing.attend,
)


def step_with(request: StepRequest, ask: Ask, budget: Budget) -> StepReply:
    situation = Situation(request, ask, budget)
    for behaviour in EVERY_STEP:
        behaviour(situation)
    reply, memory = situation.reply, situation.memory
    if situation.navigated:
        for behaviour in AFTER_NAVIGATION:
            behaviour(situation)
        reply.frame = Frame(phase_deg=math.degrees(memory.phase_rad), **state_fields(memory.reference))
    reply.state = memory.model_dump(exclude_none=True)
    known = long_texts([request.state or {}, reply.state]) if reply.calls else []
    reply.calls = [Call.model_construct(**abridged(dict(call), known)) for call in reply.calls]
    return reply


@anytime
def step(request: StepRequest, tuning: ExecutiveTuning, budget: Budget) -> StepReply:
    return step_with(request, over_the_bus(tuning), budget)
