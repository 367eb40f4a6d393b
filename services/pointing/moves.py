"""A move of the search, in either model: one link, with or without a stop to charge before it."""

import math

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import vector_at
from services.pointing import benchmark, slewing
from services.pointing.model import SUN, Model, State
from services.pointing.slewing import RESERVE, WAIT_S

NEVER_S = 2**40
STATE_COLUMNS = 12  # of a state as a row, which starts with its time


@kernel
def _must_charge(model: Model, state: State) -> bool:
    reserve = model.references[SUN, state.t, RESERVE] if model.flight else 0.0
    return state.battery < model.floor + reserve


@kernel
def prepare(
    model: Model, state: State, target: int, charging: bool, targets_left: int, until_s: int, log: Floats
) -> tuple[State, bool]:
    """Do what precedes the slew to a target: any charge, and any wait facing the Sun.

    Returns the new state, and False if that is impossible or if the charge would take no time.
    """
    must_charge = _must_charge(model, state)
    if must_charge and not charging:
        return state, False
    floor = -math.inf if must_charge else model.floor
    if not model.flight:
        return benchmark.leg(model, state, SUN, until_s, floor, log) if charging else (state, True)
    if charging:
        enough = model.floor + targets_left * model.leg_energy + model.hardware.link_w * model.dwells_s[target]
        latest_s = min(until_s, int(model.last_chance_s[target]) - model.slew_s)
        charged, allowed = slewing.charge(model, state, enough, latest_s, floor, log)
        if not allowed or charged.t == state.t:
            return charged, False
        state = charged
    # If the target's next chance is over a slew away, it charges until three quarters of a slew are left.
    earliest_arrival_s = min(state.t + model.slew_s // 4, model.references.shape[1] - 1)
    wait_s = model.references[target, earliest_arrival_s, WAIT_S]
    if model.slew_s < wait_s < math.inf:
        leave_s = min(until_s, state.t + int(wait_s) - 3 * model.slew_s // 4)
        return slewing.charge(model, state, math.inf, leave_s, floor, log)
    return state, True


@kernel
def link(model: Model, state: State, target: int, until_s: int, log: Floats) -> tuple[State, bool]:
    if model.flight:
        return slewing.link(model, state, target, until_s, model.floor, log)
    return benchmark.leg(model, state, target, until_s, model.floor, log)


@kernel
def state_in(rows: Floats, row: int) -> State:
    attitude = rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
    return State(int(rows[row, 0]), attitude, vector_at(rows, row, 5), rows[row, 8], vector_at(rows, row, 9))


@kernel
def put_state(rows: Floats, row: int, state: State) -> None:
    values = (float(state.t), *state.attitude, *state.rate, state.battery, *state.momentum)
    for column in range(STATE_COLUMNS):
        rows[row, column] = values[column]


@kernel
def attainable_priority(model: Model, served: Floats, t: int) -> float:
    """The total priority of the targets that have been served or still could be at time `t`."""
    total = 0.0
    for target in range(1, len(served)):
        if served[target] or t <= model.last_chance_s[target]:
            total += model.priorities[target]
    return total
