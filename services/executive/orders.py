"""Ground commands. Each waits in the memory until navigation knows the modules."""

from collections.abc import Callable

from messages.mission import GroundCommand
from services.executive import inspecting, pointing, scattering, targeting, triangulating
from services.executive.memory import Move
from services.executive.situation import Situation
from services.resolve import roe_array

_USUAL_ORBITS = 2.0


def _move(situation: Situation, order: GroundCommand) -> None:
    end_s = situation.now_s + (order.orbits or _USUAL_ORBITS) * situation.orbit.period_s
    for name, slot in order.slots.items():
        own = situation.memory.modules[name]
        own.slot, own.duty, own.retry_s = roe_array(slot).tolist(), None, 0.0
        own.move = Move.model_validate({"maneuver": order.command, "start_s": situation.now_s, "end_s": end_s})


_OBEY: dict[str, Callable[[Situation, GroundCommand], None]] = {
    "ingress": _move,
    "egress": _move,
    "reconfigure": _move,
    "scatter": scattering.scatter,
    "regather": scattering.regather,
    "track_or_target": targeting.begin,
    "point": pointing.begin,
    "triangulate": triangulating.begin,
    "inspect": inspecting.begin,
}


def accept(situation: Situation) -> None:
    situation.memory.orders += [order.model_dump(exclude_unset=True) for order in situation.request.ground_commands]


def obey(situation: Situation) -> None:
    orders, situation.memory.orders = situation.memory.orders, []
    for order in map(GroundCommand.model_validate, orders):
        _OBEY[order.command](situation, order)
