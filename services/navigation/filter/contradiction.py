"""Whether a module's recent measurements contradict its orbit. The history is stored, so it spans requests."""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.navigation.filter.layout import HISTORY_LENGTH, MISFIT_BITS, MODULE_STATES
from services.navigation.filter.maneuver_detection import FAILING_SHARE, in_doubt
from services.navigation.filter.state import FilterState
from services.navigation.measurements.state_indices import MODULE_INDEX, MODULE_INDICES, OTHER_INDEX
from services.navigation.measurements.table import KIND, KIND_NAMES

# The windows count measurement times. The short one detects data that have just gone bad. The long one detects an
# orbit that is lost again and again, and fits for a moment each time that its covariance is inflated.
_SHORT_WINDOW = 7
LONG_WINDOW = 21
_LATEST_THREE = 0b111


def _rejected_shares(groups: Ints, accepted: NDArray[np.bool_], group_count: int) -> Floats:
    """The share of each group's rows that were rejected, or −1 for a group with no rows."""
    counts = np.bincount(groups, minlength=group_count)
    rejected = np.bincount(groups, ~accepted, group_count)
    return np.where(counts > 0, rejected / counts.clip(1), -1.0)


def record_misfits(
    health: Floats, rows: Floats, indices: Ints, accepted: NDArray[np.bool_], inflated: list[int]
) -> None:
    """Add this measurement time to the history of each module that was measured.

    A module's links count only if it has no measurement of its own, since a link's fault may be at the other end.
    """
    is_clean = (health[:, HISTORY_LENGTH] == LONG_WINDOW).all() and not health[:, MISFIT_BITS].any()
    if is_clean and accepted.all() and not inflated:
        return
    module_count = len(health)
    kind_count = len(KIND_NAMES)
    is_link = indices[:, OTHER_INDEX] >= 0
    groups = indices[~is_link, MODULE_INDEX] // MODULE_STATES * kind_count + rows[~is_link, KIND].astype(int)
    shares_by_kind = _rejected_shares(groups, accepted[~is_link], module_count * kind_count)
    worst_shares = shares_by_kind.reshape(module_count, kind_count).max(axis=1)
    link_ends = indices[is_link, MODULE_INDICES].ravel() // MODULE_STATES
    link_shares = _rejected_shares(link_ends, accepted[is_link].repeat(2), module_count)

    is_misfit = np.where(worst_shares >= 0, worst_shares >= FAILING_SHARE, link_shares > 1 / 2)
    is_misfit[inflated] = True  # an orbit whose covariance has just been inflated fits anything
    measured = (worst_shares >= 0) | (link_shares >= 0)
    health[measured, MISFIT_BITS] = (2 * health[measured, MISFIT_BITS] + is_misfit[measured]) % 2**LONG_WINDOW
    health[measured, HISTORY_LENGTH] = np.minimum(health[measured, HISTORY_LENGTH] + 1, LONG_WINDOW)


def is_contradicted(state: FilterState, name: str) -> bool:
    """Whether its last three measurement times were misfits, or most in either window, or it is `in_doubt`."""
    health = state.health[state.modules.index(name)]
    length = int(health[HISTORY_LENGTH])
    misfits = int(health[MISFIT_BITS])
    for window in (min(length, _SHORT_WINDOW), length):
        if 2 * (misfits % 2**window).bit_count() > window:
            return True
    return misfits & _LATEST_THREE == _LATEST_THREE or name in in_doubt(state)
