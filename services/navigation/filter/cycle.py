"""One cycle of the filter: time update, start of new modules, measurement update, and maneuver detection."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from messages.navigation.estimate import Upset
from services.navigation.filter.contradiction import record_misfits
from services.navigation.filter.covariance import fastest_safe_form
from services.navigation.filter.initial_orbit import initialise_module
from services.navigation.filter.layout import MODULE_STATES, RANGE_OBSERVED, SOLE_OBSERVER, UNOBSERVED
from services.navigation.filter.maneuver_detection import detect_maneuver, inflate_covariance
from services.navigation.filter.measurement_update import measurement_update
from services.navigation.filter.parameters import add_parameters, drop_expired
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel
from services.navigation.measurements.state_indices import BIAS_INDEX, MODULE_INDICES, state_indices, state_keys
from services.navigation.measurements.table import BEARING, CARRIER, KIND, MODULE, TIME

# The columns of each measurement's result. One whose module has no orbit yet is neither accepted nor rejected.
ACCEPTED, REJECTED, RESIDUAL, NORMALISED_RESIDUAL, RESULT_COLUMNS = range(5)


class Cycle(NamedTuple):
    state: FilterState
    results: Floats
    upsets: list[Upset]


def _record_observers(monitor: Floats, rows: Floats, indices: Ints, accepted: NDArray[np.bool_]) -> None:
    """Note which modules have been measured by more than the bearings of a single observer."""
    observers = monitor[:, SOLE_OBSERVER]
    if (observers == RANGE_OBSERVED).all():
        return
    pairs = indices[accepted, MODULE_INDICES] // MODULE_STATES
    for row, (module, other) in zip(rows[accepted].tolist(), pairs.tolist(), strict=True):
        if row[KIND] != BEARING:
            observers[module] = RANGE_OBSERVED
            if other >= 0:
                observers[other] = RANGE_OBSERVED
        elif observers[other] in (UNOBSERVED, row[MODULE]):
            observers[other] = row[MODULE]
        else:
            observers[other] = RANGE_OBSERVED


def _start_new_modules(state: FilterState, rows: Floats, model: ProcessModel) -> FilterState:
    waiting = sorted(model.fleet.keys() - set(state.modules))
    for _ in range(2):  # an object's observers may start after it in the first pass
        for name in waiting:
            if name not in state.modules:
                state = initialise_module(state, name, rows, model)
    return state


def _in_fastest_form(state: FilterState) -> FilterState:
    """Cloned states make the covariance singular, so they need the square root."""
    covariance = state.covariance if state.cloned_states else fastest_safe_form(state.covariance)
    return state if covariance is state.covariance else replace(state, covariance=covariance)


def filter_cycle(state: FilterState, rows: Floats, model: ProcessModel, later_s: list[float]) -> Cycle:
    """For the rows of one measurement time. `later_s` are the next such times."""
    time_s = float(rows[0, TIME])
    state = drop_expired(model.propagate(_in_fastest_form(state), time_s, later_s))
    state = _start_new_modules(replace(state, last_update_s=time_s), rows, model)
    results = np.zeros((len(rows), RESULT_COLUMNS))
    keys = state_keys(rows)
    indices = state_indices(keys, state.keys)
    lacks_orbit = (indices[:, MODULE_INDICES] < 0) & (keys[:, MODULE_INDICES] != 0)
    usable = np.flatnonzero(~lacks_orbit.any(axis=1)) if lacks_orbit.any() else slice(None)
    rows = rows[usable]
    if not len(rows):
        return Cycle(state, results, [])
    state, indices = add_parameters(state, rows, keys[usable], indices[usable], model.tuning.ionosphere_m)
    state = _in_fastest_form(state)

    upsets: list[Upset] = []
    while True:
        update = measurement_update(state, rows, indices, model.tuning.gate)
        monitor, maneuver = detect_maneuver(update, indices, model.tuning.gate, after_alarm=bool(upsets))
        if maneuver is None or len(upsets) == len(state.modules):
            break
        offset_m = math.hypot(*maneuver.offset[:3])
        upsets.append(Upset(module=state.modules[maneuver.module], time_s=time_s, offset_m=offset_m))
        state = inflate_covariance(state, maneuver)

    accepted = update.accepted
    results[usable, ACCEPTED] = accepted
    results[usable, REJECTED] = ~accepted
    results[usable, RESIDUAL] = update.residuals
    results[usable, NORMALISED_RESIDUAL] = update.normalised_residuals
    inflated = [state.modules.index(upset.module) for upset in upsets]
    record_misfits(monitor, rows, indices, accepted, inflated)
    _record_observers(monitor, rows, indices, accepted)
    state = replace(update.state, monitor=monitor)
    if not accepted.all():  # an outlier in carrier phase is a cycle slip, so its ambiguity starts afresh
        slipped = indices[~accepted & (rows[:, KIND] == CARRIER), BIAS_INDEX]
        state = state.without_parameters(slipped - state.first_parameter)
    return Cycle(drop_expired(state), results, upsets)
