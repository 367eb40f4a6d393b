"""Brings a module with no navigation of its own to its slot, buying ground passes while they are worth their price."""

import math

import numpy as np

from messages.base import given_fields
from messages.executive.mission import GroundCommand
from messages.executive.step import PassCommand
from messages.navigation.decide import BurnError, DecideReply, DecideRequest
from messages.orbits import Module, Reference, State, cartesian_of
from messages.propulsion import Execution
from messages.to_astro.states import roe_array
from services.executive.concerns import Concern
from services.executive.deciding import decide
from services.executive.memory import Move, Targeting
from services.executive.situation import Situation

_BURN_TIMES_PER_ORBIT = 8
_CLEAN_UP_ORBITS = 0.78  # clear of the half and whole orbit, in which a transfer is singular
_NOTICE_S = 180.0


def begin(situation: Situation, order: GroundCommand) -> None:
    assert order.orbits is not None
    for name, slot in order.slots.items():
        own = situation.memory.modules[name]
        own.slot, own.duty, own.move = roe_array(slot).tolist(), "targeting", None
        arrival_s = round(situation.now_s + order.orbits * situation.orbit.period_s)
        situation.memory.targeting[name] = Targeting(arrival_s=arrival_s)


def _request(situation: Situation, name: str, task: Targeting) -> DecideRequest:
    own, now_s, period_s = situation.memory.modules[name], situation.now_s, situation.orbit.period_s
    assert own.state is not None and own.slot is not None
    slot = situation.orbit_at(now_s, np.array(situation.memory.reference)).state_of(situation.slot_at(own.slot, now_s))
    errors, left_s = situation.members[name].execution or Execution(), task.arrival_s - now_s
    state = State(cartesian=cartesian_of(own.state, own.covariance))
    # On a grid that is fixed to the arrival, so that one decision can confirm the last.
    times_s = np.arange(left_s - period_s, 0.0, -period_s / _BURN_TIMES_PER_ORBIT)[::-1].tolist() or [0.0]
    return DecideRequest(
        epoch=situation.epoch_at(now_s),
        dynamics=situation.dynamics,
        module=Module(**given_fields(situation.craft(name, before_s=-math.inf)), state=state),
        reference=Reference(cartesian=cartesian_of(slot)),
        stations=situation.mission.stations,
        burn_times_s=times_s,
        arrival_s=left_s,
        clean_up_s=_CLEAN_UP_ORBITS * period_s,
        execution=BurnError(fixed_mps=errors.magnitude_mps, share=errors.magnitude_share),
        delay_s=_NOTICE_S,
        now_s=_NOTICE_S,
    )


def _act(situation: Situation, name: str, task: Targeting) -> None:
    now_s = situation.now_s
    reply = situation.call("navigation.decide", lambda: _request(situation, name, task), DecideReply)
    if reply is None or reply.plan is None:
        task.decide_s = now_s + _NOTICE_S
        return
    passes = [reply.passes[index] for index in reply.plan.passes]
    situation.note("mode", f"{reply.action}: {len(passes)} more passes, for a ΔV99 of {reply.dv99_mps:.2f} m/s", [name])
    if reply.action == "track":
        times_s = [round(now_s + time_s, 3) for time_s in passes[0].times_s]
        situation.command(name).passes = [PassCommand(station=passes[0].name, times_s=times_s)]
        task.decide_s = times_s[-1]
    elif reply.action == "burn":
        task.burn_s, own = now_s + reply.plan.burn_time_s, situation.memory.modules[name]
        own.move = Move(maneuver="ingress", start_s=task.burn_s, end_s=task.arrival_s)
        decide(situation, "orders", [Concern("order", (name,), now_s, f"{name} has been tracked enough")], [name])
        task.decide_s = 1e12 if own.move.planned else own.retry_s
    else:
        task.decide_s = now_s + min([reply.plan.burn_time_s, *(one.start_s for one in passes)]) - _NOTICE_S


def attend(situation: Situation) -> None:
    for name, task in list(situation.memory.targeting.items()):
        own = situation.memory.modules[name]
        if own.duty != "targeting" or situation.now_s >= task.arrival_s:
            del situation.memory.targeting[name]
            own.duty = None if own.duty == "targeting" else own.duty
            situation.note("mode", "targeting is over", [name])
        elif situation.now_s >= task.decide_s and situation.can_command(name):
            _act(situation, name, task)
