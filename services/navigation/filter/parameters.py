"""The states that measurements add to the filter: clocks, biases, antennas, carrier ambiguities and the ionosphere."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from messages.base import FieldError
from messages.limits import MAX_FILTER_STATES
from services.navigation.filter.layout import LAST_USED_S, LIFETIME_S
from services.navigation.filter.state import FilterState
from services.navigation.measurements.models import residuals_and_partials
from services.navigation.measurements.state_indices import (
    ANTENNA_INDEX,
    BIAS_INDEX,
    CLOCK_INDEX,
    IONOSPHERE_INDEX,
    OFFSET_INDEX,
    PARAMETER_INDICES,
    RADIUS_INDEX,
    state_indices,
)
from services.navigation.measurements.table import (
    ANTENNA_SIGMA,
    BIAS_SIGMA,
    BIAS_TIME,
    CARRIER,
    KIND,
    OFFSET_SIGMA,
    RADIUS_SIGMA,
)

# A clock is solved afresh at each measurement time, about the median residual, so that no jump or drift can mislead.
_CLOCK_SIGMA_M = 1e4
_CLOCK_LIFETIME_S = -1.0  # so it has expired as soon as it has been used
_IONOSPHERE_CORRELATION_S = 600.0
_IONOSPHERE_LIFETIME_S = 3 * _IONOSPHERE_CORRELATION_S
_AMBIGUITY_LIFETIME_S = 300.0
_OFFSET_LIFETIME_S = 86400.0


class _Process(NamedTuple):
    steady_sigma: float
    correlation_s: float
    lifetime_s: float


def _process_of(row: list[float], column: int, ionosphere_m: float) -> _Process:
    """The Gauss-Markov process of the parameter in this column of a row's indices."""
    if column == CLOCK_INDEX:
        return _Process(_CLOCK_SIGMA_M, math.inf, _CLOCK_LIFETIME_S)
    if column == ANTENNA_INDEX:
        return _Process(row[ANTENNA_SIGMA], math.inf, math.inf)
    if column == RADIUS_INDEX:
        return _Process(row[RADIUS_SIGMA], math.inf, math.inf)
    if column == OFFSET_INDEX:
        return _Process(row[OFFSET_SIGMA], math.inf, _OFFSET_LIFETIME_S)
    if column == IONOSPHERE_INDEX:
        return _Process(ionosphere_m, _IONOSPHERE_CORRELATION_S, _IONOSPHERE_LIFETIME_S)
    lifetime_s = _AMBIGUITY_LIFETIME_S if row[KIND] == CARRIER else row[BIAS_TIME]
    return _Process(row[BIAS_SIGMA], row[BIAS_TIME], lifetime_s)


def _initialise_clocks(mean: Floats, rows: Floats, indices: Ints, is_new_ambiguity: NDArray[np.bool_]) -> None:
    """Give new clocks and ambiguities the values that the measurements suggest."""
    residuals, _ = residuals_and_partials(rows, indices, mean)
    for clock in set(indices[:, CLOCK_INDEX].tolist()) - {-1}:
        uses_clock = indices[:, CLOCK_INDEX] == clock
        unambiguous = sorted(residuals[uses_clock & ~is_new_ambiguity].tolist()) or [0.0]
        mean[clock] = unambiguous[len(unambiguous) // 2]
        residuals[uses_clock] -= mean[clock]
    mean[indices[is_new_ambiguity, BIAS_INDEX]] = residuals[is_new_ambiguity]


def add_parameters(
    state: FilterState, rows: Floats, keys: Floats, indices: Ints, ionosphere_m: float
) -> tuple[FilterState, Ints]:
    """The state with every parameter that these rows need, and their new indices into it."""
    is_missing = (indices < 0) & (keys != 0)
    if is_missing.any():
        new = {}
        for row, column in np.argwhere(is_missing).tolist():
            key = float(keys[row, column])
            new[key] = (key, *_process_of(rows[row].tolist(), column, ionosphere_m), state.time_s)
        if state.size + len(new) > MAX_FILTER_STATES:
            raise FieldError("measurements", f"they need more than {MAX_FILTER_STATES} states at {state.time_s:g} s")
        state = state.with_parameters(np.array(list(new.values())))
        indices = state_indices(keys, state.keys)
        _initialise_clocks(state.mean, rows, indices, is_missing[:, BIAS_INDEX] & (rows[:, KIND] == CARRIER))
    used = indices[:, PARAMETER_INDICES]
    parameters = state.parameters.copy()
    parameters[used[used >= 0] - state.first_parameter, LAST_USED_S] = state.time_s
    return replace(state, parameters=parameters), indices


def drop_expired(state: FilterState) -> FilterState:
    """Remove the parameters that no measurement has used for their lifetime."""
    is_expired = state.time_s - state.parameters[:, LAST_USED_S] > state.parameters[:, LIFETIME_S]
    return state.without_parameters(is_expired.nonzero()[0])
