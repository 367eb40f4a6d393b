"""Ground commands. Each waits in the state until it can be obeyed."""

from collections.abc import Callable
from typing import cast

from messages.executive.mission import GroundCommand
from messages.maneuver.plan import Maneuver
from messages.to_astro.states import roe_array
from services.executive import pattern
from services.executive.guidance import inspect, phase, pointing, scatter, target, triangulate
from services.executive.situation import Situation
from services.executive.state import backoff, transitions
from services.executive.state.records import Move, Scattered

_USUAL_ORBITS = 2.0
_USUAL_CYCLES = 2.0  # on the ground, so that the next one can correct the move
_TAKING_OVER = ("track_or_target", "phase", "triangulate", "inspect")


def _move(situation: Situation, order: GroundCommand) -> None:
    period_s, mission = situation.orbit.period_s, situation.mission
    usual_s = max(_USUAL_ORBITS * period_s, _USUAL_CYCLES * mission.look_ahead_s if mission.on_ground else 0.0)
    length_s = order.orbits * period_s if order.orbits else usual_s
    end_s = min(situation.first_burn_s + length_s, situation.latest_end_s)
    for name, slot in order.slots.items():
        record = situation.state.modules[name]
        move = Move(maneuver=cast(Maneuver, order.command), start_s=situation.now_s, end_s=end_s)
        transitions.assign(record, roe_array(slot).tolist(), move)
        backoff.start_afresh(situation.state, name)
        if isinstance(record.mode, Scattered):
            situation.note("mode", "it goes to its new slot when the cluster regathers", [name])


_OBEY: dict[str, Callable[[Situation, GroundCommand], None]] = {
    "ingress": _move,
    "egress": _move,
    "reconfigure": _move,
    "scatter": scatter.scatter,
    "regather": scatter.regather,
    "track_or_target": target.begin,
    "phase": phase.begin,
    "point": pointing.begin,
    "triangulate": triangulate.begin,
    "inspect": inspect.begin,
}


def _must_wait(situation: Situation, order: GroundCommand) -> bool:
    """A scattered module takes on no other task until it has left its hold orbit."""
    if order.command not in _TAKING_OVER:
        return False
    names = order.phased(situation.mission.modules) if order.command == "phase" else [*order.slots, *order.modules]
    return any(isinstance(situation.state.modules[name].mode, Scattered) for name in names)


def accept(situation: Situation) -> None:
    for order in situation.request.ground_commands:
        situation.state.orders.append(order)
        if _must_wait(situation, order):
            situation.note("mode", f"`{order.command}` waits until the cluster regathers", order.named())


def obey(situation: Situation) -> None:
    state, given = situation.state, set[str]()
    if state.needs_survey:
        pattern.survey(situation)
    orders, state.orders = state.orders, []
    for order in orders:
        if _must_wait(situation, order):
            state.orders.append(order)
            continue
        _OBEY[order.command](situation, order)
        given |= order.slots.keys()
    if given:
        pattern.survey(situation, anew=given >= {name for name, record in state.modules.items() if record.slot})
