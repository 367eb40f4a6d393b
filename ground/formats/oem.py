"""Orbit ephemeris messages (CCSDS 502.0-B-2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import KroghInterpolator

from astro.arrays import Floats
from astro.frames import to_gcrf
from astro.time import Epoch
from ground.documents import FileError
from ground.formats.ccsds import Block, Entry, read_entries, split_at

_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_USUAL_DEGREE, _MOST_NODES = 7, 12


@dataclass(frozen=True, eq=False)
class Segment:
    """States in GCRF, at seconds after `start`. Interpolation stays within one segment."""

    meta: Block
    start: Epoch
    times_s: Floats
    states: Floats
    useable_s: tuple[float, float]

    @property
    def name(self) -> str:
        return self.meta.text("OBJECT_NAME")

    def covers(self, epoch: Epoch) -> bool:
        return self.useable_s[0] - 1e-6 <= epoch - self.start <= self.useable_s[1] + 1e-6

    def at(self, epoch: Epoch) -> Floats:
        degree = int(entry.number()) if (entry := self.meta.get("INTERPOLATION_DEGREE")) else _USUAL_DEGREE
        hermite = self.meta.text("INTERPOLATION", "HERMITE").upper() == "HERMITE"
        count = min(max((degree + 1) // 2 if hermite else degree + 1, 2), _MOST_NODES, len(self.times_s))
        offsets_s = self.times_s - (epoch - self.start)
        first = min(max(int(np.searchsorted(offsets_s, 0.0)) - count // 2, 0), len(offsets_s) - count)
        offsets_s, states = offsets_s[first : first + count], self.states[first : first + count]
        if not hermite:
            return np.asarray(KroghInterpolator(offsets_s, states)(0.0))
        return np.asarray(KroghInterpolator(offsets_s.repeat(2), states.reshape(-1, 3)).derivatives(0.0, 2).ravel())


def _records(entries: list[Entry], system: str) -> Iterator[tuple[Entry, Epoch, list[float]]]:
    """A line of KVN, or in XML the keywords from one EPOCH to the next."""
    for entry in entries:
        if not entry.key:
            when, *numbers = entry.text.split()
            if len(numbers) not in (6, 9):
                raise entry.error(f"expected a time and 6 or 9 numbers, not {len(numbers)}; is the file cut short?")
            yield entry, entry.epoch(system, when), [1000 * entry.number(text) for text in numbers[:6]]
    for own in split_at(entries, "EPOCH")[1:]:
        block = Block(own, own[0].path, f"the state at line {own[0].line}")
        yield own[0], own[0].epoch(system), [block[name].scaled("km") for name in _COMPONENTS]


def _segment(entries: list[Entry], path: Path) -> Segment:
    head, *rest = split_at(entries, "META_STOP")
    meta = Block(head, path, f"the segment at line {entries[0].line}")
    frame, system = meta.frame(), meta["TIME_SYSTEM"].text.upper()
    meta["START_TIME"].epoch(system)
    records = list(_records(split_at(rest[0], "COVARIANCE_START")[0] if rest else [], system))
    if not records:
        raise entries[-1].error("the segment holds no state; is the file cut short?")
    start = records[0][1]
    times_s = np.array([epoch - start for _, epoch, _ in records])
    if (np.diff(times_s) <= 0).any():
        raise records[int((np.diff(times_s) <= 0).argmax()) + 1][0].error("the time is not after the one before")
    of_frame = given.epoch(system) if frame == "TOD" and (given := meta.get("REF_FRAME_EPOCH")) else None
    states = to_gcrf(
        np.array([state for *_, state in records]), frame, (of_frame or start).tt_s + times_s * (not of_frame)
    )
    first_s, last_s = (
        entry.epoch(system) - start if (entry := meta.get(f"USEABLE_{edge}_TIME")) else usual
        for edge, usual in (("START", 0.0), ("STOP", times_s[-1]))
    )
    return Segment(meta, start, times_s, states, (max(first_s, 0.0), min(last_s, times_s[-1])))


def read_oem(path: Path) -> list[Segment]:
    _, *parts = split_at(read_entries(path, "OEM"), "META_START")
    if not parts:
        raise FileError(f"{path}: holds no segment; is the file cut short?")
    return [_segment(part, path) for part in parts]


def state_at(segments: list[Segment], epoch: Epoch) -> Floats | None:
    """Where two segments meet, the earlier one's: the state before any burn then."""
    return next((segment.at(epoch) for segment in segments if segment.covers(epoch)), None)
