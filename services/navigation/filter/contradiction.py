"""Whether a module's recent measurements bear its orbit out. The record is in the belief, so it spans requests."""

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.navigation.filter.belief import MISFITS, RECORDED, WIDTH, Belief
from services.navigation.filter.maneuver_detection import in_doubt
from services.navigation.measurements.models import OTHERS, OWN
from services.navigation.measurements.table import KIND, KIND_NAMES

# The short window sees data that have just gone bad. The long one sees an orbit that is lost again and again, which
# fits for a moment each time that it is reopened.
_SHORT, LONGEST_RECORD = 7, 21
_LATEST_THREE = 0b111


def _shares(groups: Ints, kept: NDArray[np.bool_], count: int) -> Floats:
    """Of each group's rows, the share that was rejected; −1 if it has none."""
    made = np.bincount(groups, minlength=count)
    return np.where(made > 0, np.bincount(groups, ~kept, count) / made.clip(1), -1.0)


def recorded(watch: Floats, rows: Floats, places: Ints, kept: NDArray[np.bool_], reopened: list[int]) -> Floats:
    """The watch, with one more instant on the record of each module that was measured.

    Its own measurements speak first, since a link's fault may be at the other end. A third of one kind suffices, since
    a position can be far off along one axis alone.
    """
    if kept.all() and not reopened and (watch[:, RECORDED] == LONGEST_RECORD).all() and not watch[:, MISFITS].any():
        return watch  # a clean record stays as it is
    alone, count, kinds = places[:, OTHERS] < 0, len(watch), len(KIND_NAMES)
    groups = places[alone, OWN] // WIDTH * kinds + rows[alone, KIND].astype(int)
    own = _shares(groups, kept[alone], count * kinds).reshape(count, kinds).max(axis=1)
    ends = places[~alone][:, [OWN, OTHERS]].ravel() // WIDTH
    links = _shares(ends, kept[~alone].repeat(2), count)
    misfit = np.where(own >= 0, own >= 1 / 3, links > 1 / 2)
    misfit[reopened] = True  # an orbit that has just been opened up fits anything
    measured, watch = (own >= 0) | (links >= 0), watch.copy()
    watch[measured, MISFITS] = (2 * watch[measured, MISFITS] + misfit[measured]) % 2**LONGEST_RECORD
    watch[measured, RECORDED] = np.minimum(watch[measured, RECORDED] + 1, LONGEST_RECORD)
    return watch


def is_contradicted(belief: Belief, name: str) -> bool:
    """By the last three instants at which it was measured, by most of those in either window, or by a steady pull."""
    count, misfits = map(int, belief.watch[belief.modules.index(name), [RECORDED, MISFITS]])
    windows = min(count, _SHORT), count
    mostly = any(2 * (misfits % 2**window).bit_count() > window for window in windows)
    return mostly or misfits & _LATEST_THREE == _LATEST_THREE or name in in_doubt(belief)
