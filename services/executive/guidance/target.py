"""Brings a module with no navigation of its own to its slot, ordering tracking passes while they repay their cost."""

import numpy as np

from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.executive.step import PassCommand
from messages.navigation.decide import BurnError, DecideReply, DecideRequest
from messages.orbits import Module, Reference, State, cartesian_of
from messages.propulsion import Execution
from messages.to_astro.states import roe_array
from services.executive.context import StepContext
from services.executive.planning.decision import decide
from services.executive.planning.spec import Trigger
from services.executive.state import backoff, transitions
from services.executive.state.records import NEVER_S, Move, Targeting

_BURN_TIMES_PER_ORBIT = 8
_CLEAN_UP_ORBITS = 0.78  # clear of the half and whole orbit, in which a transfer is singular
_NOTICE_S = 180.0  # from a decision until the pass or burn that it calls for


def start(context: StepContext, order: GroundCommand) -> None:
    assert order.orbits is not None
    arrival_s = round(context.now_s + order.orbits * context.orbit.period_s)
    for name, slot in order.slots.items():
        transitions.target(context.state.modules[name], roe_array(slot).tolist(), arrival_s)


def _request(context: StepContext, name: str, task: Targeting) -> DecideRequest:
    now_s = context.now_s
    period_s = context.orbit.period_s
    slot = context.state.modules[name].slot
    assert slot is not None
    slot_state = context.orbit_at(now_s, context.state.reference.state).state_of(context.slot_at(slot, now_s))
    estimate = context.estimate(name)
    state = State(cartesian=cartesian_of(estimate.state, estimate.covariance))
    execution = context.members[name].execution or Execution()
    left_s = task.arrival_s - now_s
    # The grid counts back from the arrival, so that one decision can confirm the last.
    latest_first_s = np.arange(left_s - period_s, 0.0, -period_s / _BURN_TIMES_PER_ORBIT)
    return DecideRequest(
        epoch=context.epoch_at(now_s),
        dynamics=context.dynamics,
        module=Module(**given_fields(context.craft(name, now_s, burns=[])), state=state),
        reference=Reference(cartesian=cartesian_of(slot_state)),
        stations=context.mission.stations,
        burn_times_s=latest_first_s[::-1].tolist() or [0.0],
        arrival_s=left_s,
        clean_up_s=_CLEAN_UP_ORBITS * period_s,
        execution=BurnError(fixed_mps=execution.magnitude_mps, share=execution.magnitude_share),
        delay_s=_NOTICE_S,
        now_s=_NOTICE_S,
    )


def _track_or_burn(context: StepContext, name: str, task: Targeting) -> float:
    """Do what navigation recommends. Returns when to decide again."""
    now_s = context.now_s
    reply = context.call("navigation.decide", lambda: _request(context, name, task), DecideReply)
    if reply is None or reply.plan is None:
        return now_s + _NOTICE_S
    passes = [reply.passes[index] for index in reply.plan.passes]
    context.note("mode", f"{reply.action}: {len(passes)} more passes, for a ΔV99 of {reply.dv99_mps:.2f} m/s", [name])
    if reply.action == "track":
        times_s = [round(now_s + time_s, 3) for time_s in passes[0].times_s]
        context.command(name).passes = [PassCommand(station=passes[0].name, times_s=times_s)]
        return times_s[-1]
    if reply.action == "burn":
        move = Move(maneuver="ingress", start_s=now_s + reply.plan.burn_time_s, end_s=task.arrival_s)
        transitions.set_move(context.state.modules[name], move)
        trigger = Trigger("order", (name,), now_s, f"{name} has been tracked enough")
        planned = decide(context, "orders", [trigger], [name])
        return NEVER_S if planned else backoff.until_s(context.state, backoff.plan_subject(name))
    next_action_s = min([reply.plan.burn_time_s, *(ground_pass.start_s for ground_pass in passes)])
    return now_s + next_action_s - _NOTICE_S


def update(context: StepContext) -> None:
    for name, record in context.state.modules.items():
        task = record.mode
        if not isinstance(task, Targeting):
            continue
        if context.now_s >= task.arrival_s:
            transitions.release(record)
            context.note("mode", "targeting is over", [name])
        elif context.now_s >= task.decide_s and context.can_command(name):
            transitions.set_decision_time(record, _track_or_burn(context, name, task))
