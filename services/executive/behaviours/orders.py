"""Ground commands. Each waits in the memory until navigation knows the modules."""

from collections.abc import Callable
from typing import cast

from messages.executive.mission import GroundCommand
from messages.maneuver.plan import Maneuver
from messages.to_astro.states import roe_array
from services.executive import pattern
from services.executive.behaviours import inspecting, phasing, pointing, scattering, targeting, triangulating
from services.executive.memory import Move
from services.executive.situation import Situation

_USUAL_ORBITS = 2.0


def _move(situation: Situation, order: GroundCommand) -> None:
    end_s = situation.first_burn_s + (order.orbits or _USUAL_ORBITS) * situation.orbit.period_s
    for name, slot in order.slots.items():
        own = situation.memory.modules[name]
        own.slot, own.duty = roe_array(slot).tolist(), None
        situation.start_afresh(name)
        own.move = Move(maneuver=cast(Maneuver, order.command), start_s=situation.now_s, end_s=end_s)


_OBEY: dict[str, Callable[[Situation, GroundCommand], None]] = {
    "ingress": _move,
    "egress": _move,
    "reconfigure": _move,
    "scatter": scattering.scatter,
    "regather": scattering.regather,
    "track_or_target": targeting.begin,
    "phase": phasing.begin,
    "point": pointing.begin,
    "triangulate": triangulating.begin,
    "inspect": inspecting.begin,
}


def accept(situation: Situation) -> None:
    situation.memory.orders += situation.request.ground_commands


def obey(situation: Situation) -> None:
    if situation.memory.pattern is None:
        pattern.survey(situation)
    orders, situation.memory.orders = situation.memory.orders, []
    for order in orders:
        _OBEY[order.command](situation, order)
    if given := {name for order in orders for name in order.slots}:
        slotted = {name for name, own in situation.memory.modules.items() if own.slot}
        pattern.survey(situation, anew=given >= slotted)
