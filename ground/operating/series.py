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
    """Position fixes, with or without velocities, in time order and in GCRF."""

    file: str
    module: str
    times_s: Floats
    states: Floats  # three columns, or six
    noise: Body  # as a batch of fixes has it
    rough: bool = False  # from an element set, and so kilometres off

    @property
    def has_velocities(self) -> bool:
        return bool(self.states.shape[1] == 6)

    def rows(self, rows: Ints | slice) -> Self:
        return replace(self, times_s=self.times_s[rows], states=self.states[rows])

    def contents(self) -> bytes:
        return self.states.round(3).tobytes() + repr(self.noise).encode()

    def batch(self) -> Batch:
        columns = {"times_s": self.times_s.tolist(), "position_m": self.states[:, :3].tolist(), "frame": "GCRF"}
        if self.has_velocities:
            columns["velocity_mps"] = self.states[:, 3:].tolist()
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


def between(measurements: Sequence[Series], after_s: float, until_s: float) -> list[Series]:
    parts: list[Series] = []
    for series in measurements:
        rows = np.flatnonzero((series.times_s > after_s) & (series.times_s <= until_s))
        if len(rows):
            parts.append(series if len(rows) == len(series.times_s) else series.rows(rows))
    return parts


def milliseconds(times_s: Floats, epoch: Epoch) -> Ints:
    """Times on a scale that is the same for every cycle, whatever its epoch."""
    return np.rint(1000 * (times_s + epoch.fraction_s)).astype(np.int64) + 1000 * epoch.whole_s


def first_in_bins(times_s: Floats, epoch: Epoch, period_s: float) -> tuple[Ints, Ints]:
    """With time cut into bins of one period: the bins that hold any of these times, and the first row in each."""
    bins = milliseconds(times_s, epoch) // max(round(1000 * period_s), 1)
    return np.unique(bins, return_index=True)


def _preference(fixes: Fixes) -> tuple[bool, bool, int, str]:
    """Lower is better: precise fixes, then those with velocities, then the longer file."""
    return fixes.rough, not fixes.has_velocities, -len(fixes.times_s), fixes.file


def thinned(files: Sequence[Fixes], epoch: Epoch, period_s: float) -> list[Fixes]:
    """Keep one fix in each period across all files of one module, so that a fix that is in two files counts once."""
    filled_bins: set[int] = set()
    kept = []
    for fixes in sorted(files, key=_preference):
        bins, rows = first_in_bins(fixes.times_s, epoch, period_s)
        rows = rows[[number not in filled_bins for number in bins.tolist()]]
        filled_bins.update(bins.tolist())
        if len(rows):
            kept.append(fixes.rows(rows))
    return kept
