"""What a run keeps for its report. However long the run, it stays the same size."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from messages.executive.step import Note

_MOST_SAMPLES = 1600
_MOST_OF_A_KIND = 3000


class Series:
    """Samples in time. When it is full, every other one goes, and so do half of those to come."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, Floats]] = []
        self._stride, self._offered = 1, 0

    def add(self, time_s: float, value: Floats | list[float]) -> None:
        if self._offered % self._stride == 0:
            self._samples.append((time_s, np.array(value, dtype=np.float32)))
        self._offered += 1
        if len(self._samples) == _MOST_SAMPLES:
            self._samples, self._stride = self._samples[::2], 2 * self._stride

    def __bool__(self) -> bool:
        return bool(self._samples)

    def arrays(self) -> tuple[Floats, Floats]:
        return np.array([time_s for time_s, _ in self._samples]), np.array([value for _, value in self._samples])


class Happening(NamedTuple):
    time_s: float
    kind: str
    text: str
    modules: list[str]


class History:
    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        self.timeline: list[Happening] = []
        self.decisions: list[tuple[float, Note]] = []
        self.counts: Counter[str] = Counter()

    def add(self, name: str, time_s: float, value: Floats | list[float]) -> None:
        self.series.setdefault(name, Series()).add(time_s, value)

    def note(self, time_s: float, kind: str, text: str, modules: list[str]) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= _MOST_OF_A_KIND:
            self.timeline.append(Happening(time_s, kind, text, modules))

    def hear(self, time_s: float, note: Note) -> None:
        self.note(time_s, note.kind, note.text, note.modules)
        if note.priority is not None and len(self.decisions) < _MOST_OF_A_KIND:
            self.decisions.append((time_s, note))
