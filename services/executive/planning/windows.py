"""The time window of a move."""

import math

from services.executive.context import StepContext
from services.executive.engines import end_of_free_time_s, free_time_s
from services.executive.state.records import Move

_SHORTEST_ORBITS = 0.6  # with less of its window left, a move gets a new one
_MIN_FREE_SHARE = 0.75  # of a window, outside `no_burn` spans
_MAX_RESTORED_ORBITS = 2.0  # of free time, that a window gets back for its `no_burn` spans
# A fast return from far off costs much Δv. So beyond this many slot tolerances, the window grows as the square root
# of the distance, up to this factor.
_NEAR_TOLERANCES = 10.0
_MAX_DISTANCE_FACTOR = 3.0


def opens_s(context: StepContext, name: str, move: Move) -> float:
    """The earliest burn that a new plan for the move can have."""
    slewed_s = context.now_s + context.slew_delay_s(name)
    return max(move.start_s, context.first_burn_s, slewed_s, context.engine_ready_s(name))


def free_s(context: StepContext, name: str, move: Move) -> float:
    """For how much of the rest of its window the module may burn."""
    return free_time_s(context, name, opens_s(context, name, move), move.end_s)


def lengthen(context: StepContext, name: str, move: Move, wanted_s: float) -> bool:
    """Extend the window until it has `wanted_s` of free time, or to the planner's limit. Returns whether it grew."""
    end_s = end_of_free_time_s(context, name, opens_s(context, name, move), wanted_s)
    end_s = math.floor(min(end_s, context.latest_end_s))
    if end_s <= move.end_s:
        return False
    move.end_s = end_s
    move.stretched = True
    return True


def _usual_window_s(context: StepContext, slot_error_m: float) -> float:
    mission = context.mission
    factor = math.sqrt(slot_error_m / (_NEAR_TOLERANCES * mission.slot_tolerance_m))
    factor = min(max(factor, 1.0), _MAX_DISTANCE_FACTOR)
    return max(factor * mission.keeping_orbits * context.orbit.period_s, mission.look_ahead_s)


def move_to_plan(context: StepContext, name: str, slot_error_m: float = 0.0) -> Move:
    """A copy of the move under way, or a new one if too little of that is left. It is extended past `no_burn` spans."""
    period_s = context.orbit.period_s
    usual_s = _usual_window_s(context, slot_error_m)
    current = context.state.modules[name].move
    if current is not None and current.end_s - context.first_burn_s > _SHORTEST_ORBITS * period_s:
        move = current.model_copy(update={"aside": None})
    else:
        maneuver = current.maneuver if current else "station_keep"
        move = Move(maneuver=maneuver, start_s=context.now_s, end_s=round(context.first_burn_s + usual_s))
    window_s = move.end_s - opens_s(context, name, move)
    if free_s(context, name, move) < min(_MIN_FREE_SHARE * window_s, usual_s) or window_s <= 0:
        lengthen(context, name, move, max(usual_s, min(window_s, _MAX_RESTORED_ORBITS * period_s)))
    return move
