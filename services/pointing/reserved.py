"""Reserved spans as a table of what the body must hold at each second, from the turn before each one to its end."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.pointing.schedule import Reserved
from messages.to_astro.bodies import direction

# The columns of a row. Directions are in GCRF, and axes in the body's frame.
DIRECTION = 0
DIRECTION_RATE = 3
AXIS = 6
ROLL_DIRECTION = 9  # zero, as is the next, if the roll is free
ROLL_AXIS = 12
NUMBER = 15  # of the span, from 1
ALLOWED_RAD = 16  # the pointing error that the span allows, or 0 where none is enforced
_COLUMNS = 17


def _axes_and_directions(span: Reserved) -> tuple[Floats, Floats]:
    """The body's two axes, and their directions in the span's frame. The second pair is zero if the roll is free."""
    if span.quaternion is not None:
        return np.eye(3)[:2], Rotation.from_quat(span.quaternion).as_matrix().T[:2]
    assert span.axis is not None and span.direction is not None
    return np.array([direction(span.axis), np.zeros(3)]), np.array([direction(span.direction), np.zeros(3)])


def _fill_aims(rows: Floats, span: Reserved, chief: Floats) -> None:
    axes, directions = _axes_and_directions(span)
    if span.frame == "rtn":
        directions = directions @ rtn_axes(chief)
        r, v = chief[:, :3], chief[:, 3:]
        rows[:, DIRECTION_RATE:AXIS] = np.cross(r, v) / (r**2).sum(axis=1)[:, None]
    rows[:, DIRECTION:DIRECTION_RATE] = directions[..., 0, :]
    rows[:, ROLL_DIRECTION:ROLL_AXIS] = directions[..., 1, :]
    rows[:, AXIS:ROLL_DIRECTION] = axes[0]
    rows[:, ROLL_AXIS:NUMBER] = axes[1]


def reserved_table(spans: Sequence[Reserved], chief: Floats, slew_s: int) -> Floats:
    """Build the table from the chief's state at each second.

    The turn to a span starts `slew_s` before it, or when the previous span ends if that is later.
    """
    table = np.zeros((len(chief) if spans else 0, _COLUMNS))
    free_from_s = 0
    for number, span in sorted(enumerate(spans, start=1), key=lambda numbered: numbered[1].start_s):
        first_s = max(math.floor(span.start_s), 0)
        last_s = min(math.ceil(span.end_s), len(chief) - 2)
        turn_start_s = max(first_s - slew_s, free_from_s)
        if turn_start_s > last_s:
            continue
        seconds = slice(turn_start_s, last_s + 1)
        _fill_aims(table[seconds], span, chief[seconds])
        table[seconds, NUMBER] = number
        table[max(first_s, turn_start_s) : last_s + 1, ALLOWED_RAD] = math.radians(span.tolerance_deg)
        free_from_s = last_s + 1
    return table
