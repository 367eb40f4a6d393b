"""Finds GNSS receivers whose positions lie on no orbit, such as one that repeats its last fix.

Such positions are off in the same direction time after time, so maneuver detection would take them for a burn. But
after a burn, or with a wrong estimate, successive positions still lie on some orbit.
"""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from services.navigation.filter.initial_orbit import check_rejected_position
from services.navigation.filter.layout import FIX_KEY
from services.navigation.filter.maneuver_detection import FAILING_SHARE
from services.navigation.filter.state import FilterState
from services.navigation.filter.time_update import ProcessModel
from services.navigation.measurements.table import KIND, MODULE, POSITION, PSEUDORANGE, VELOCITY, key


def find_receiver_faults(
    state: FilterState, rows: Floats, accepted: NDArray[np.bool_], model: ProcessModel
) -> tuple[FilterState, NDArray[np.bool_]]:
    """Return the state with each module's latest rejected position noted, and which rows a faulty receiver gave."""
    is_faulty = np.zeros(len(rows), dtype=bool)
    if not len(state.first_fixes) and accepted.all():
        return state, is_faulty
    gives_position = (rows[:, KIND] == POSITION) | (rows[:, KIND] == PSEUDORANGE)
    suspects = {*rows[gives_position & ~accepted, MODULE].tolist(), *state.first_fixes[:, FIX_KEY].tolist()}
    for name in state.modules:
        if key(name) not in suspects:
            continue
        is_own = rows[:, MODULE] == key(name)
        positions = is_own & gives_position
        if not positions.any():
            continue
        if np.mean(~accepted[positions]) < FAILING_SHARE:
            state = state.without_first_fix(name)
            continue
        state, is_possible = check_rejected_position(state, name, rows[positions], model)
        if not is_possible:
            is_faulty |= positions | (is_own & (rows[:, KIND] == VELOCITY))
    return state, is_faulty
