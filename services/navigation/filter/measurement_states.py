"""The states that measurements bring with them: clocks, biases, antennas, carrier ambiguities and the ionosphere."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from messages.base import FieldError
from messages.limits import MAX_FILTER_STATES
from services.navigation.filter.belief import KEEP_S, USED_S, Belief
from services.navigation.measurements.models import BIASED, CLOCKED, OWN, observe
from services.navigation.measurements.table import (
    ANTENNA,
    ANTENNA_SIGMA,
    BEARING,
    BIAS,
    BIAS_SIGMA,
    BIAS_TIME,
    CARRIER,
    CLOCK,
    IONOSPHERE,
    KIND,
    MODULE,
    OFFSET,
    OFFSET_SIGMA,
    OTHER,
    PSEUDORANGE,
)

# A clock is solved afresh at each instant, about the median residual, so that no jump or drift can mislead the filter.
_CLOCK_SIGMA_M = 1e4
_SLOTS = [BIAS, CLOCK, IONOSPHERE, ANTENNA, OFFSET]
_IONOSPHERE_TIME_S = 600.0
_AMBIGUITY_KEEP_S = 300.0
_OFFSET_KEEP_S = 86400.0


def _keys(rows: Floats) -> Floats:
    keys = rows[:, _SLOTS]
    keys[:, -1] *= rows[:, KIND] == PSEUDORANGE
    if (cameras := (rows[:, KIND] == BEARING) & (rows[:, BIAS] != 0)).any():
        keys[cameras, 2::2] = rows[cameras, BIAS, None] + (1, 2)
    return keys


def places_of(belief: Belief, rows: Floats) -> Ints:
    modules = belief.columns_of_modules(rows[:, [MODULE, OTHER]])
    return np.concatenate([modules, belief.columns_of_parameters(_keys(rows))], axis=1)


def _describe(row: list[float], column: int, ionosphere_m: float) -> tuple[float, float, float]:
    """The sigma, correlation time and lifetime of a row's parameter."""
    if row[KIND] == BEARING and column != ANTENNA:
        column = BIAS
    if column == CLOCK:
        return _CLOCK_SIGMA_M, math.inf, -1.0
    if column == ANTENNA:
        return row[ANTENNA_SIGMA], math.inf, math.inf
    if column == OFFSET:
        return row[OFFSET_SIGMA], math.inf, _OFFSET_KEEP_S
    if column == IONOSPHERE:
        return ionosphere_m, _IONOSPHERE_TIME_S, 3 * _IONOSPHERE_TIME_S
    return row[BIAS_SIGMA], row[BIAS_TIME], _AMBIGUITY_KEEP_S if row[KIND] == CARRIER else row[BIAS_TIME]


def with_parameters(belief: Belief, rows: Floats, ionosphere_m: float) -> tuple[Belief, Ints]:
    """Add the parameters that these rows lack. Also returns each row's places."""
    places = places_of(belief, rows)
    if not rows[:, _SLOTS].any():  # as plain fixes have none
        return belief, places
    lacking = (places[:, BIASED:] < 0) & ((keys := _keys(rows)) != 0)
    new = {}
    for index, slot in np.argwhere(lacking).tolist():
        own = float(keys[index, slot])
        new[own] = (own, *_describe(rows[index].tolist(), _SLOTS[slot], ionosphere_m), belief.time_s)
    if new:
        if belief.size + len(new) > MAX_FILTER_STATES:
            raise FieldError("measurements", f"they need more than {MAX_FILTER_STATES} states at {belief.time_s:g} s")
        belief = belief.with_parameters(np.array(list(new.values())), np.zeros(len(new)))
        places = places_of(belief, rows)
        _centre(belief.mean, rows, places, lacking[:, 0] & (rows[:, KIND] == CARRIER))
    parameters = belief.parameters.copy()
    parameters[(used := places[:, BIASED:])[used >= 0] - belief.first_parameter, USED_S] = belief.time_s
    return replace(belief, parameters=parameters), places


def _centre(mean: Floats, rows: Floats, places: Ints, new_ambiguity: NDArray[np.bool_]) -> None:
    """Give new clocks and ambiguities the values that the measurements suggest."""
    residuals, _ = observe(rows, places, mean)
    for clock in set(places[:, CLOCKED].tolist()) - {-1}:
        own = places[:, CLOCKED] == clock
        known = sorted(residuals[own & ~new_ambiguity].tolist()) or [0.0]
        mean[clock] = known[len(known) // 2]
        residuals[own] -= mean[clock]
    mean[places[new_ambiguity, BIASED]] = residuals[new_ambiguity]


def tidied(belief: Belief, slipped: Ints | None = None) -> Belief:
    """Without the parameters that have outlived their use, and those at the `slipped` places."""
    if not len(belief.parameters):
        return belief
    spent = belief.time_s - belief.parameters[:, USED_S] > belief.parameters[:, KEEP_S]
    if slipped is not None:
        spent[slipped - belief.first_parameter] = True
    return belief.without(np.flatnonzero(spent))


def has_orbits(belief: Belief, rows: Floats) -> NDArray[np.bool_]:
    """Which rows involve only modules that the filter holds."""
    places = belief.columns_of_modules(rows[:, [MODULE, OTHER]])
    return np.asarray((places[:, OWN] >= 0) & ((places[:, 1] >= 0) | (rows[:, OTHER] == 0)))
