"""What a run keeps for its report. However long the run, it stays the same size."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from messages.executive.step import Note

_MAX_SAMPLES = 1600
_MAX_ENTRIES_OF_A_KIND = 3000


class Series:
    """Samples in time. When it is full, every other one is dropped, and so are half of those to come."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, Floats]] = []
        self._stride = 1
        self._offered_count = 0

    def add(self, time_s: float, value: Floats | list[float]) -> None:
        if self._offered_count % self._stride == 0:
            self._samples.append((time_s, np.array(value, dtype=np.float32)))
        self._offered_count += 1
        if len(self._samples) == _MAX_SAMPLES:
            self._samples = self._samples[::2]
            self._stride *= 2

    def __bool__(self) -> bool:
        return bool(self._samples)

    def arrays(self) -> tuple[Floats, Floats]:
        """The times and the values."""
        return np.array([time_s for time_s, _ in self._samples]), np.array([value for _, value in self._samples])


class TimelineEntry(NamedTuple):
    time_s: float
    kind: str
    text: str
    modules: list[str]


class History:
    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        self.timeline: list[TimelineEntry] = []
        self.decisions: list[tuple[float, Note]] = []
        self.counts: Counter[str] = Counter()

    def add_sample(self, name: str, time_s: float, value: Floats | list[float]) -> None:
        if name not in self.series:
            self.series[name] = Series()
        self.series[name].add(time_s, value)

    def log(self, time_s: float, kind: str, text: str, modules: list[str]) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= _MAX_ENTRIES_OF_A_KIND:
            self.timeline.append(TimelineEntry(time_s, kind, text, modules))

    def log_executive_note(self, time_s: float, note: Note) -> None:
        self.log(time_s, note.kind, note.text, note.modules)
        if note.priority is not None and len(self.decisions) < _MAX_ENTRIES_OF_A_KIND:
            self.decisions.append((time_s, note))
