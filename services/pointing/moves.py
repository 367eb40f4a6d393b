"""A move of the search, in either model: one link, with or without a stop in the Sun before it."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from services.pointing import benchmark, slewing
from services.pointing.model import SUN, Model, State
from services.pointing.slewing import RESERVE, WAIT_S

NEVER_S = 2**40
STATE_COLUMNS = 12


@kernel
def _must_charge(model: Model, state: State) -> bool:
    return state.battery < model.floor + (model.references[SUN, state.t, RESERVE] if model.flight else 0.0)


@kernel
def stop(
    model: Model, state: State, target: int, charging: bool, left: int, until_s: int, log: Floats
) -> tuple[State, bool]:
    """What comes before the slew to a target, with `left` targets to go. False if this move is impossible or idle."""
    floor = -math.inf if _must_charge(model, state) else model.floor
    if not model.flight:
        return benchmark.leg(model, state, SUN, until_s, floor, log) if charging else (state, floor > -math.inf)
    if charging:
        enough = model.floor + left * model.drain + model.hardware.link * model.dwells_s[target]
        after, allowed = slewing.bask(
            model, state, enough, min(until_s, int(model.last_chance_s[target]) - model.turn_s), floor, log
        )
        if not allowed or after.t == state.t:
            return after, False
        state = after
    elif floor == -math.inf:
        return state, False
    wait_s = model.references[target, min(state.t + model.turn_s // 4, model.references.shape[1] - 1), WAIT_S]
    if model.turn_s < wait_s < math.inf:
        return slewing.bask(
            model, state, math.inf, min(until_s, state.t + int(wait_s) - 3 * model.turn_s // 4), floor, log
        )
    return state, True


@kernel
def link(model: Model, state: State, target: int, until_s: int, log: Floats) -> tuple[State, bool]:
    if model.flight:
        return slewing.link(model, state, target, until_s, model.floor, log)
    return benchmark.leg(model, state, target, until_s, model.floor, log)


@kernel
def state_in(rows: Floats, k: int) -> State:
    return State(
        int(rows[k, 0]),
        (rows[k, 1], rows[k, 2], rows[k, 3], rows[k, 4]),
        (rows[k, 5], rows[k, 6], rows[k, 7]),
        rows[k, 8],
        (rows[k, 9], rows[k, 10], rows[k, 11]),
    )


@kernel
def put_state(rows: Floats, k: int, state: State) -> None:
    values = (float(state.t), *state.q, *state.w, state.battery, *state.momentum)
    for column in range(STATE_COLUMNS):
        rows[k, column] = values[column]


@kernel
def within_reach(model: Model, served: Floats, t: int) -> float:
    """The priority of the targets that have been served or still could be."""
    total = 0.0
    for target in range(1, len(served)):
        total += model.priorities[target] if served[target] or t <= model.last_chance_s[target] else 0.0
    return total
