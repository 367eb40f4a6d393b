"""Ground commands. Each waits in the state until it can be executed."""

from collections.abc import Callable
from typing import cast

from messages.executive.mission import GroundCommand
from messages.maneuver.plan import Maneuver
from messages.to_astro.states import roe_array
from services.executive.context import StepContext
from services.executive.guidance import inspect, phase, pointing, scatter, target, triangulate
from services.executive.pattern import update_pattern
from services.executive.state import backoff, transitions
from services.executive.state.records import Move, Scattered

# The default length of a move.
_DEFAULT_ORBITS = 2.0
_DEFAULT_CYCLES = 2.0  # on the ground, so that the next cycle can correct it
_TASK_COMMANDS = ("track_or_target", "phase", "triangulate", "inspect")  # these take a module out of station-keeping


def _move_length_s(context: StepContext, order: GroundCommand) -> float:
    period_s = context.orbit.period_s
    if order.orbits:
        return order.orbits * period_s
    if context.mission.on_ground:
        return max(_DEFAULT_ORBITS * period_s, _DEFAULT_CYCLES * context.mission.look_ahead_s)
    return _DEFAULT_ORBITS * period_s


def _start_moves(context: StepContext, order: GroundCommand) -> None:
    end_s = min(context.first_burn_s + _move_length_s(context, order), context.latest_end_s)
    for name, slot in order.slots.items():
        record = context.state.modules[name]
        move = Move(maneuver=cast(Maneuver, order.command), start_s=context.now_s, end_s=end_s)
        transitions.assign(record, roe_array(slot).tolist(), move)
        backoff.reset_module(context.state, name)
        if isinstance(record.mode, Scattered):
            context.note("mode", "it goes to its new slot when the cluster regathers", [name])


_HANDLERS: dict[str, Callable[[StepContext, GroundCommand], None]] = {
    "ingress": _start_moves,
    "egress": _start_moves,
    "reconfigure": _start_moves,
    "scatter": scatter.scatter,
    "regather": scatter.regather,
    "track_or_target": target.start,
    "phase": phase.start,
    "point": pointing.start,
    "triangulate": triangulate.start,
    "inspect": inspect.start,
}


def _must_wait(context: StepContext, order: GroundCommand) -> bool:
    """A scattered module takes on no other task until it has left its hold orbit."""
    if order.command not in _TASK_COMMANDS:
        return False
    names = order.phased(context.mission.modules) if order.command == "phase" else [*order.slots, *order.modules]
    return any(isinstance(context.state.modules[name].mode, Scattered) for name in names)


def accept(context: StepContext) -> None:
    """Queue the request's commands."""
    for order in context.request.ground_commands:
        context.state.orders.append(order)
        if _must_wait(context, order):
            context.note("mode", f"`{order.command}` waits until the cluster regathers", order.named())


def execute(context: StepContext) -> None:
    """Execute the queued commands that need not wait."""
    state = context.state
    if state.needs_survey:
        update_pattern(context)
    queued = state.orders
    state.orders = []
    reassigned: set[str] = set()
    for order in queued:
        if _must_wait(context, order):
            state.orders.append(order)
            continue
        _HANDLERS[order.command](context, order)
        reassigned |= order.slots.keys()
    if reassigned:
        slotted = {name for name, record in state.modules.items() if record.slot}
        update_pattern(context, reset_precession=reassigned >= slotted)
