"""Brings a module with no navigation of its own to its slot, buying ground passes while they are worth their price."""

import numpy as np

from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.executive.step import PassCommand
from messages.navigation.decide import BurnError, DecideReply, DecideRequest
from messages.orbits import Module, Reference, State, cartesian_of
from messages.propulsion import Execution
from messages.to_astro.states import roe_array
from services.executive.planning.deciding import decide
from services.executive.planning.question import Want
from services.executive.situation import Situation
from services.executive.state import backoff, transitions
from services.executive.state.records import NEVER_S, Move, Targeting

_BURN_TIMES_PER_ORBIT = 8
_CLEAN_UP_ORBITS = 0.78  # clear of the half and whole orbit, in which a transfer is singular
_NOTICE_S = 180.0


def begin(situation: Situation, order: GroundCommand) -> None:
    assert order.orbits is not None
    for name, slot in order.slots.items():
        arrival_s = round(situation.now_s + order.orbits * situation.orbit.period_s)
        transitions.target(situation.state.modules[name], roe_array(slot).tolist(), arrival_s)


def _request(situation: Situation, name: str, task: Targeting) -> DecideRequest:
    own, now_s, period_s = situation.state.modules[name], situation.now_s, situation.orbit.period_s
    estimate = situation.estimate(name)
    assert own.slot is not None
    slot = situation.orbit_at(now_s, np.array(situation.state.reference.state)).state_of(
        situation.slot_at(own.slot, now_s)
    )
    errors, left_s = situation.members[name].execution or Execution(), task.arrival_s - now_s
    state = State(cartesian=cartesian_of(estimate.state, estimate.covariance))
    # On a grid that is fixed to the arrival, so that one decision can confirm the last.
    times_s = np.arange(left_s - period_s, 0.0, -period_s / _BURN_TIMES_PER_ORBIT)[::-1].tolist() or [0.0]
    return DecideRequest(
        epoch=situation.epoch_at(now_s),
        dynamics=situation.dynamics,
        module=Module(**given_fields(situation.craft(name, now_s, burns=[])), state=state),
        reference=Reference(cartesian=cartesian_of(slot)),
        stations=situation.mission.stations,
        burn_times_s=times_s,
        arrival_s=left_s,
        clean_up_s=_CLEAN_UP_ORBITS * period_s,
        execution=BurnError(fixed_mps=errors.magnitude_mps, share=errors.magnitude_share),
        delay_s=_NOTICE_S,
        now_s=_NOTICE_S,
    )


def _act(situation: Situation, name: str, task: Targeting) -> float:
    """Returns when to decide again."""
    now_s, record = situation.now_s, situation.state.modules[name]
    reply = situation.call("navigation.decide", lambda: _request(situation, name, task), DecideReply)
    if reply is None or reply.plan is None:
        return now_s + _NOTICE_S
    passes = [reply.passes[index] for index in reply.plan.passes]
    situation.note("mode", f"{reply.action}: {len(passes)} more passes, for a ΔV99 of {reply.dv99_mps:.2f} m/s", [name])
    if reply.action == "track":
        times_s = [round(now_s + time_s, 3) for time_s in passes[0].times_s]
        situation.command(name).passes = [PassCommand(station=passes[0].name, times_s=times_s)]
        return times_s[-1]
    if reply.action == "burn":
        transitions.set_move(
            record, Move(maneuver="ingress", start_s=now_s + reply.plan.burn_time_s, end_s=task.arrival_s)
        )
        planned = decide(
            situation, "orders", [Want("order", (name,), now_s, f"{name} has been tracked enough")], [name]
        )
        return NEVER_S if planned else backoff.until_s(situation.state, backoff.plan_of(name))
    return now_s + min([reply.plan.burn_time_s, *(one.start_s for one in passes)]) - _NOTICE_S


def attend(situation: Situation) -> None:
    for name, record in situation.state.modules.items():
        if not isinstance(task := record.mode, Targeting):
            continue
        if situation.now_s >= task.arrival_s:
            transitions.release(record)
            situation.note("mode", "targeting is over", [name])
        elif situation.now_s >= task.decide_s and situation.can_command(name):
            transitions.decide_later(record, _act(situation, name, task))
