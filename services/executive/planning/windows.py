"""How long a move is given."""

import math

from services.executive.engines import after_free_time_s, free_time_s
from services.executive.situation import Situation
from services.executive.state.records import Move

_SHORTEST_ORBITS = 0.6
_LEAST_FREE_SHARE = 0.75
_NEAR_TOLERANCES, _MOST_LEISURE = 10.0, 3.0  # a return from farther off is given more time, since haste is dear


def opens_s(situation: Situation, name: str, move: Move) -> float:
    rested_s = situation.last_burn_s(name) + situation.members[name].propulsion.burn_wait_s + 1.0
    return max(move.start_s, situation.first_burn_s, situation.now_s + situation.turning_s(name), rested_s)


def free_s(situation: Situation, name: str, move: Move) -> float:
    return free_time_s(situation, name, opens_s(situation, name, move), move.end_s)


def lengthen(situation: Situation, name: str, move: Move, wanted_s: float) -> bool:
    """Until the module is free to burn for that long, if the planner can look so far. Says whether it grew."""
    end_s = after_free_time_s(situation, name, opens_s(situation, name, move), wanted_s)
    end_s = math.floor(min(end_s, situation.latest_end_s))
    if grows := end_s > move.end_s:
        move.end_s, move.stretched = end_s, True
    return grows


def move_of(situation: Situation, name: str, off_m: float = 0.0) -> Move:
    """The move under way, unless too little of it is left to steer in. It outlasts spans that forbid most of it."""
    mission, move, period_s = situation.mission, situation.state.modules[name].move, situation.orbit.period_s
    leisure = min(max(math.sqrt(off_m / (_NEAR_TOLERANCES * mission.slot_tolerance_m)), 1.0), _MOST_LEISURE)
    usual_s, first_s = max(leisure * mission.keeping_orbits * period_s, mission.look_ahead_s), situation.first_burn_s
    if move is not None and move.end_s - first_s > _SHORTEST_ORBITS * period_s:
        move = move.model_copy(update={"aside": None})
    else:
        maneuver = move.maneuver if move else "station_keep"
        move = Move(maneuver=maneuver, start_s=situation.now_s, end_s=round(first_s + usual_s))
    window_s = move.end_s - opens_s(situation, name, move)
    if free_s(situation, name, move) < min(_LEAST_FREE_SHARE * window_s, usual_s) or window_s <= 0:
        lengthen(situation, name, move, max(usual_s, min(window_s, 2 * period_s)))
    return move
