"""Reserved spans as a table of what the body must hold at each second, from the turn before each one to its end."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from messages.pointing.schedule import Reserved
from messages.to_astro.bodies import direction

# A row: the direction and its rate in GCRF, the body's axis; the same for the roll, if that is held too; the span's
# number from 1; and the error that it allows, which is 0 while it does not bind.
DIRECTION, RATE, AXIS, ROLL_DIRECTION, ROLL_AXIS, NUMBER, ALLOWED_RAD, COLUMNS = 0, 3, 6, 9, 12, 15, 16, 17


def _in_frame(span: Reserved) -> tuple[Floats, Floats]:
    """The body's two axes and their directions. The second pair is zero if the roll is free."""
    if span.quaternion is not None:
        return np.eye(3)[:2], Rotation.from_quat(span.quaternion).as_matrix().T[:2]
    assert span.axis is not None and span.direction is not None
    return np.array([direction(span.axis), np.zeros(3)]), np.array([direction(span.direction), np.zeros(3)])


def held_table(spans: Sequence[Reserved], chief: Floats, turn_s: int) -> Floats:
    """From the chief's states at each second. A turn starts `turn_s` before its span, or when the last one ends."""
    table, free_s = np.zeros((len(chief) if spans else 0, COLUMNS)), 0
    for index in sorted(range(len(spans)), key=lambda index: spans[index].start_s):
        span = spans[index]
        first_s, last_s = max(math.floor(span.start_s), 0), min(math.ceil(span.end_s), len(chief) - 2)
        if (turning_s := max(first_s - turn_s, free_s)) > last_s:
            continue
        rows, (axes, directions) = table[turning_s : last_s + 1], _in_frame(span)
        states = chief[turning_s : last_s + 2]
        held = directions @ rtn_axes(states) if span.frame == "rtn" else np.tile(directions, (len(states), 1, 1))
        rows[:, DIRECTION:RATE], rows[:, ROLL_DIRECTION:ROLL_AXIS] = held[:-1].swapaxes(0, 1)
        if span.frame == "rtn":
            rows[:, RATE:AXIS] = (
                np.cross(states[:-1, :3], states[:-1, 3:]) / (states[:-1, :3] ** 2).sum(axis=1)[:, None]
            )
        rows[:, AXIS:ROLL_DIRECTION], rows[:, ROLL_AXIS:NUMBER], rows[:, NUMBER] = *axes, index + 1
        table[max(first_s, turning_s) : last_s + 1, ALLOWED_RAD], free_s = math.radians(span.tolerance_deg), last_s + 1
    return table
