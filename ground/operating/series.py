"""One file's measurements of one module. Times count from the cycle's request epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.time_frames.time import Epoch
from messages.codec import Body
from messages.errors import validate
from messages.navigation.measurements import Batch


@dataclass(frozen=True, eq=False)
class Fixes:
    """In time order, and in GCRF."""

    file: str
    module: str
    times_s: Floats
    states: Floats  # three columns, or six
    noise: Body  # as a batch of fixes has it
    rough: bool = False  # as an element set is

    def rows(self, rows: Ints | slice) -> Self:
        return replace(self, times_s=self.times_s[rows], states=self.states[rows])

    def contents(self) -> bytes:
        return self.states.round(3).tobytes() + repr(self.noise).encode()

    def batch(self) -> Batch:
        columns = {"times_s": self.times_s.tolist(), "position_m": self.states[:, :3].tolist(), "frame": "GCRF"}
        columns |= {"velocity_mps": self.states[:, 3:].tolist()} if self.states.shape[1] == 6 else {}
        return validate(Batch, {"module": self.module, "fixes": columns | self.noise})


@dataclass(frozen=True, eq=False)
class Observations:
    """Pseudoranges, or tracking from the ground, from which only the filter can find an orbit."""

    file: str
    module: str
    times_s: Floats
    given: Batch
    source: str  # a digest of all that they were read from

    def rows(self, rows: Ints) -> Self:
        return replace(self, times_s=self.times_s[rows], given=self.given.with_rows(rows.tolist()))

    def contents(self) -> bytes:
        return self.source.encode()

    def batch(self) -> Batch:
        return self.given


Series = Fixes | Observations


def between(found: Sequence[Series], after_s: float, until_s: float) -> list[Series]:
    parts: list[Series] = []
    for series in found:
        rows = np.flatnonzero((series.times_s > after_s) & (series.times_s <= until_s))
        if len(rows):
            parts.append(series if len(rows) == len(series.times_s) else series.rows(rows))
    return parts


def milliseconds(times_s: Floats, epoch: Epoch) -> Ints:
    """On one clock for every cycle, whatever its epoch."""
    return np.rint(1000 * (times_s + epoch.fraction_s)).astype(np.int64) + 1000 * epoch.whole_s


def slots_of(times_s: Floats, epoch: Epoch, period_s: float) -> Ints:
    """Fixes are thinned to one in each."""
    return milliseconds(times_s, epoch) // max(round(1000 * period_s), 1)


def first_in_slots(times_s: Floats, epoch: Epoch, period_s: float) -> tuple[Ints, Ints]:
    """The slots that have any, and the first row of each."""
    return np.unique(slots_of(times_s, epoch, period_s), return_index=True)


def thinned(found: Sequence[Fixes], epoch: Epoch, period_s: float) -> list[Fixes]:
    """Across the files of one module, so that a fix that is seen twice counts once."""
    ordered = sorted(found, key=lambda fixes: (fixes.rough, -fixes.states.shape[1], -len(fixes.times_s), fixes.file))
    taken, kept = set[int](), []
    for fixes in ordered:
        slots, rows = first_in_slots(fixes.times_s, epoch, period_s)
        rows = rows[[slot not in taken for slot in slots.tolist()]]
        taken.update(slots.tolist())
        kept += [fixes.rows(rows)] if len(rows) else []
    return kept
