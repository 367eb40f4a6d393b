"""One cycle of the filter: time update, start of new modules, measurement update, and maneuver detection."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from messages.navigation.estimate import Upset
from services.navigation.filter.contradiction import record_misfits
from services.navigation.filter.covariance import as_kernel_arguments, fastest_safe_form
from services.navigation.filter.initial_orbit import initialise_module
from services.navigation.filter.layout import MODULE_STATES, POORLY_OBSERVED, RANGE_OBSERVED, SOLE_OBSERVER, UNOBSERVED
from services.navigation.filter.maneuver_detection import detect_maneuver, inflate_covariance
from services.navigation.filter.measurement_update import measurement_update
from services.navigation.filter.parameters import add_parameters, drop_expired
from services.navigation.filter.plausibility import orbits_lost
from services.navigation.filter.receiver_faults import find_receiver_faults
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel
from services.navigation.measurements.models import poorly_observed
from services.navigation.measurements.state_indices import (
    BIAS_INDEX,
    MODULE_INDEX,
    MODULE_INDICES,
    OTHER_INDEX,
    state_indices,
    state_keys,
)
from services.navigation.measurements.table import (
    BEARING,
    CARRIER,
    GROUND_RATE,
    KIND,
    MODULE,
    OTHER,
    RATE,
    SIGMA,
    TIME,
    VELOCITY,
    key,
)

# The columns of each measurement's result. One whose module has no orbit yet is neither accepted nor rejected.
ACCEPTED, REJECTED, RESIDUAL, NORMALISED_RESIDUAL, RESULT_COLUMNS = range(5)
_IGNORED_SIGMA = 1e15


class Cycle(NamedTuple):
    state: FilterState
    results: Floats
    upsets: list[Upset]


def _record_observers(health: Floats, rows: Floats, indices: Ints, accepted: NDArray[np.bool_]) -> None:
    """Note which modules have been measured by more than the bearings of a single observer."""
    observers = health[:, SOLE_OBSERVER]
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


def _record_poor_links(
    health: Floats, rows: Floats, indices: Ints, accepted: NDArray[np.bool_], state: FilterState
) -> None:
    """Mark each module that has no accepted measurement of its own now, and a crosslink of too uncertain direction."""
    is_poor = poorly_observed(rows, indices, state.mean, *as_kernel_arguments(state.covariance))
    if is_poor.any():
        self_measured = indices[accepted & (indices[:, OTHER_INDEX] < 0), MODULE_INDEX]
        poor = np.setdiff1d(indices[:, MODULE_INDICES][is_poor], self_measured)
        health[poor // MODULE_STATES, SOLE_OBSERVER] = POORLY_OBSERVED


def _without_weight(rows: Floats, is_ignored: NDArray[np.bool_]) -> Floats:
    """A copy in which the marked rows have so much noise that they change nothing, and still get residuals."""
    rows = rows.copy()
    rows[is_ignored, SIGMA] = _IGNORED_SIGMA
    return rows


def _with_timing_noise(rows: Floats, sigmas_mps: dict[str, float]) -> Floats:
    """The rows, with these errors of modules' velocities added to the noise of their velocities and range rates."""
    for name, sigma_mps in sigmas_mps.items():
        involves_module = (rows[:, MODULE] == key(name)) | (rows[:, OTHER] == key(name))
        is_affected = involves_module & np.isin(rows[:, KIND], (VELOCITY, RATE, GROUND_RATE))
        rows = rows.copy()
        rows[is_affected, SIGMA] = np.hypot(rows[is_affected, SIGMA], sigma_mps)
    return rows


def _start_new_modules(state: FilterState, rows: Floats, model: ProcessModel) -> FilterState:
    waiting = sorted(model.fleet.keys() - set(state.modules))
    for _ in range(2):  # an object's observers may start after it in the first pass
        for name in waiting:
            if name not in state.modules:
                state = initialise_module(state, name, rows, model)
    return state


def _in_fastest_form(state: FilterState) -> FilterState:
    """Convert the covariance to its fastest safe form. With cloned states it is singular, and stays a square root."""
    covariance = state.covariance if state.cloned_states else fastest_safe_form(state.covariance)
    return state if covariance is state.covariance else replace(state, covariance=covariance)


def filter_cycle(state: FilterState, rows: Floats, model: ProcessModel, later_s: list[float]) -> Cycle:
    """Process the rows of one measurement time. `later_s` are the measurement times that come next."""
    time_s = float(rows[0, TIME])
    state = drop_expired(model.propagate(_in_fastest_form(state), time_s, later_s))
    state = _start_new_modules(replace(state, last_update_s=time_s), rows, model)
    results = np.zeros((len(rows), RESULT_COLUMNS))
    keys = state_keys(rows)
    indices = state_indices(keys, state.keys)
    lacks_orbit = (indices[:, MODULE_INDICES] < 0) & (keys[:, MODULE_INDICES] != 0)
    usable = np.flatnonzero(~lacks_orbit.any(axis=1)) if lacks_orbit.any() else slice(None)
    rows = _with_timing_noise(rows[usable], model.timing_sigmas_mps(time_s))
    if not len(rows):
        return Cycle(state, results, [])
    state, indices = add_parameters(state, rows, keys[usable], indices[usable], model.tuning.ionosphere_m)
    state = _in_fastest_form(state)

    gate = model.tuning.gate
    first_update = update = measurement_update(state, rows, indices, gate)
    state, is_ignored = find_receiver_faults(state, rows, update.accepted, model)
    weighted_rows = rows
    if is_ignored.any():
        weighted_rows = _without_weight(rows, is_ignored)
        update = measurement_update(state, weighted_rows, indices, gate)

    upsets: list[Upset] = []
    while True:
        health, maneuver = detect_maneuver(update, indices, gate, after_alarm=bool(upsets))
        if maneuver is None or len(upsets) == len(state.modules):
            break
        offset_m = math.hypot(*maneuver.offset[:3])
        upsets.append(Upset(module=state.modules[maneuver.module], time_s=time_s, offset_m=offset_m))
        state = inflate_covariance(state, maneuver)
        update = measurement_update(state, weighted_rows, indices, gate)

    # A module that the update leaves with no possible orbit is removed, and the others are updated without it.
    is_lost = orbits_lost(state.module_states, update.state.module_states)
    if is_lost.any():
        is_ignored |= np.isin(indices[:, MODULE_INDICES], MODULE_STATES * np.flatnonzero(is_lost)).any(axis=1)
        update = measurement_update(state, _without_weight(rows, is_ignored), indices, gate)

    accepted = update.accepted & ~is_ignored
    results[usable, ACCEPTED] = accepted
    results[usable, REJECTED] = ~accepted
    results[usable, RESIDUAL] = update.residuals
    normalised = np.where(is_ignored, first_update.normalised_residuals, update.normalised_residuals)
    results[usable, NORMALISED_RESIDUAL] = normalised
    inflated = [state.modules.index(upset.module) for upset in upsets]
    record_misfits(health, rows, indices, accepted, inflated)
    _record_observers(health, rows, indices, accepted)
    _record_poor_links(health, rows, indices, accepted, update.state)
    state = replace(update.state, health=health, first_fixes=state.first_fixes)
    if not accepted.all():  # an outlier in carrier phase is a cycle slip, so its ambiguity starts afresh
        slipped = indices[~accepted & (rows[:, KIND] == CARRIER), BIAS_INDEX]
        state = state.without_parameters(slipped - state.first_parameter)
    if is_lost.any():
        state = state.without_modules(is_lost)
    return Cycle(drop_expired(state), results, upsets)
