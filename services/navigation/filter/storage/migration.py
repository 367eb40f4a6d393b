"""A stored filter of an earlier format, brought up to today's. Nothing else knows the earlier ones.

Format 1 has no frame for its burns. Formats 1 to 3 have no record of the instants that contradicted a module's orbit.
Each text is judged by its own layout, since a replay puts today's texts in a recorded filter that has an old `version`.
"""

import numpy as np

from astro.propagation.spacecraft import GCRF
from messages.base import FieldError
from messages.navigation.estimate import FILTER_FORMAT, JointFilter, Snapshot
from services.navigation.filter.belief import RECORDED, STRIKES
from services.navigation.filter.contradiction import LONGEST_RECORD
from services.navigation.filter.storage.packing import compact_text, is_compact, plain_text
from services.navigation.filter.storage.stored_state import BURN_COLUMNS, joint_filter, recent_arrays, stored_arrays


def _with_record(snapshot: Snapshot) -> Snapshot:
    """All that is known of it is how many instants in a row have been rejected."""
    fields = {name: getattr(snapshot, name) for name in Snapshot.model_fields}
    try:
        time_s, mean, factor, watch, parameters, seeds, *wholes = stored_arrays(snapshot, watched=RECORDED)
    except FieldError:  # it has its record, or is damaged and will be refused when it is unpacked
        return Snapshot(**fields)
    misfits = 2 ** watch[:, STRIKES].clip(0, LONGEST_RECORD) - 1
    watch = np.column_stack([watch, np.full(len(watch), LONGEST_RECORD), misfits])
    counts, parts = (len(parameters), len(seeds)), [time_s, mean, factor, watch, parameters, seeds]
    if is_compact(snapshot.data):
        data = compact_text(counts, parts, wholes[0].astype(np.int64))
    else:
        data = plain_text(counts, parts)
    return Snapshot(**fields | {"data": data})


def migrated(stored: JointFilter) -> JointFilter:
    if stored.version == FILTER_FORMAT:
        return stored
    if stored.version == 1 and not is_compact(stored.recent):
        rows, burns = recent_arrays(stored, BURN_COLUMNS - 1)
        burns = np.column_stack([burns, np.full(len(burns), GCRF)])
    else:
        rows, burns = recent_arrays(stored)
    return joint_filter(_with_record(stored), [_with_record(own) for own in stored.earlier], rows, burns)
