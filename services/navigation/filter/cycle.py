"""One cycle of the filter: time update, start of new modules, measurement update, and maneuver detection."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from messages.navigation.estimate import Upset
from services.navigation.filter.contradiction import record_misfits
from services.navigation.filter.initial_orbit import initialise_module
from services.navigation.filter.layout import MODULE_STATES, RANGE_OBSERVED, SOLE_OBSERVER, UNOBSERVED
from services.navigation.filter.maneuver_detection import detect_maneuver, inflate_covariance
from services.navigation.filter.measurement_update import measurement_update
from services.navigation.filter.parameters import add_parameters, drop_expired, has_orbits
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel
from services.navigation.measurements.models import BIAS_INDEX, MODULE_INDICES
from services.navigation.measurements.table import BEARING, CARRIER, KIND, MODULE, TIME

# The columns of each measurement's result. One whose module has no orbit yet is neither accepted nor rejected.
ACCEPTED, REJECTED, RESIDUAL, NORMALISED_RESIDUAL, RESULT_COLUMNS = range(5)


class Cycle(NamedTuple):
    state: FilterState
    results: Floats
    upsets: list[Upset]


def _record_observers(monitor: Floats, rows: Floats, indices: Ints) -> None:
    """Note which modules have been measured by more than the bearings of a single observer."""
    observers = monitor[:, SOLE_OBSERVER]
    if (observers == RANGE_OBSERVED).all():
        return
    pairs = indices[:, MODULE_INDICES] // MODULE_STATES
    for row, (module, other) in zip(rows.tolist(), pairs.tolist(), strict=True):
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


def filter_cycle(state: FilterState, rows: Floats, model: ProcessModel) -> Cycle:
    """For the rows of one measurement time."""
    time_s = float(rows[0, TIME])
    state = drop_expired(model.propagate(state, time_s))
    state = _start_new_modules(replace(state, last_update_s=time_s), rows, model)
    results = np.zeros((len(rows), RESULT_COLUMNS))
    usable = has_orbits(state, rows)
    if not usable.any():
        return Cycle(state, results, [])
    rows = rows[usable]
    state, indices = add_parameters(state, rows, model.tuning.ionosphere_m)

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
    results[usable] = np.column_stack([accepted, ~accepted, update.residuals, update.normalised_residuals])
    inflated = [state.modules.index(upset.module) for upset in upsets]
    record_misfits(monitor, rows, indices, accepted, inflated)
    _record_observers(monitor, rows[accepted], indices[accepted])
    slipped_ambiguities = indices[~accepted & (rows[:, KIND] == CARRIER), BIAS_INDEX]
    state = drop_expired(replace(update.state, monitor=monitor), slipped_ambiguities)
    return Cycle(state, results, upsets)
