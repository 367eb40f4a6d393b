"""Converts a stored filter of an earlier format to the current one. Nothing else knows the earlier formats.

Format 1 has no frame for its burns. Formats 1 to 3 have no history of the times that contradicted a module's orbit.
Each text is judged by its own layout, since a replay puts current texts in a recorded filter with an old `version`.
"""

import numpy as np

from astro.propagation.spacecraft import GCRF
from messages.base import FieldError
from messages.navigation.estimate import FILTER_FORMAT, JointFilter, Snapshot
from services.navigation.filter.contradiction import LONG_WINDOW
from services.navigation.filter.layout import HISTORY_LENGTH, REJECTION_RUN
from services.navigation.filter.storage.packing import is_compact
from services.navigation.filter.storage.stored_state import (
    STORED_BURN_COLUMNS,
    joint_filter,
    recent_arrays,
    stored_arrays,
)

_EARLIER_HEALTH_COLUMNS = HISTORY_LENGTH  # they ended where the history now begins


def _with_history(snapshot: Snapshot) -> Snapshot:
    """Add a history of misfits to an earlier snapshot, from its count of consecutive rejected measurement times."""
    fields = {name: getattr(snapshot, name) for name in Snapshot.model_fields}
    try:
        arrays = stored_arrays(snapshot, _EARLIER_HEALTH_COLUMNS)
    except FieldError:  # it has its history, or is damaged and will be refused when it is unpacked
        return Snapshot(**fields)
    lengths = np.full(len(arrays.health), LONG_WINDOW)
    misfit_bits = 2 ** arrays.health[:, REJECTION_RUN].clip(0, LONG_WINDOW) - 1
    health = np.column_stack([arrays.health, lengths, misfit_bits])
    return Snapshot(**fields | {"data": arrays._replace(health=health).encode()})


def migrate(stored: JointFilter) -> JointFilter:
    if stored.version == FILTER_FORMAT:
        return stored
    if stored.version == 1 and not is_compact(stored.recent):
        rows, burns = recent_arrays(stored, STORED_BURN_COLUMNS - 1)
        burns = np.column_stack([burns, np.full(len(burns), GCRF)])
    else:
        rows, burns = recent_arrays(stored)
    earlier = [_with_history(snapshot) for snapshot in stored.earlier]
    return joint_filter(_with_history(stored), earlier, rows, burns)
