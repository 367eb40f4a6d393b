"""The blocks of an OCM: keywords, and then lines of a time and numbers whose meaning and units the keywords give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import Block, Entry
from ground.files.documents import FileError
from ground.files.frames import OF_DATE, needs_epoch
from messages.errors import excerpt

Units = Mapping[str, float]  # with their factors to SI, the standard's first; empty where the unit does not matter

LENGTH: Units = {"km": 1e3, "m": 1.0}
SPEED: Units = {"km/s": 1e3, "m/s": 1.0}
ANGLE: Units = {"deg": math.radians(1), "rad": 1.0}
PLAIN: Units = {}

_KINDS = ("META", "TRAJ", "PHYS", "COV", "MAN", "PERT", "OD", "USER")
_FARTHEST_S = 1e9


@dataclass(frozen=True)
class Section:
    kind: str
    first: Entry
    block: Block
    lines: list[Entry]
    origin: Epoch
    time_system: str

    def choice(self, key: str, known: Sequence[str]) -> str:
        """The first is the standard's default."""
        if (text := self.block.text(key, known[0]).upper()) not in known:
            raise self.block[key].error(f"{excerpt(text)} is not supported; give {' or '.join(known)}")
        return text

    def time(self, entry: Entry, text: str) -> Epoch:
        """A date, or seconds after EPOCH_TZERO."""
        if "T" in text.upper():
            return entry.epoch(self.time_system, text)
        if abs(after_s := entry.number(text)) > _FARTHEST_S:
            raise entry.error(f"{excerpt(text)} s is too far from EPOCH_TZERO")
        return self.origin + after_s

    def epoch(self, key: str) -> Epoch | None:
        return self.time(entry, entry.text) if (entry := self.block.get(key)) else None

    def frame(self, prefix: str, usual: str) -> tuple[str, Epoch | None]:
        """An Earth-centred frame, and the epoch at which it is frozen, if it is."""
        self.block.check_centre()
        name = self.block.text(key := f"{prefix}_REF_FRAME", usual)
        frame = self.block.frame(key, dated=True) if self.block.get(key) else "GCRF"
        frozen = self.epoch(f"{prefix}_FRAME_EPOCH") or (self.origin if needs_epoch(name) else None)
        return frame, frozen if frame in OF_DATE else None

    def listed(self, key: str) -> list[str]:
        entry = self.block[key]
        return [word.strip() for word in (entry.text or entry.unit).strip("[] ").split(",")]

    def factors(self, key: str, columns: Sequence[Units]) -> Floats:
        usual = [next(iter(own), "") for own in columns]
        if len(names := self.listed(key) if key in self.block else usual) != len(columns):
            raise self.block[key].error(f"should give {len(columns)} units, not {len(names)}")
        for name, own in zip(names, columns, strict=True):
            if own and name not in own:
                raise self.block[key].error(f"{excerpt(name)!r} should be {' or '.join(own)}")
        return np.array([own.get(name, 1.0) for name, own in zip(names, columns, strict=True)])

    def cells(self, count: int) -> list[tuple[Entry, list[str]]]:
        if not self.lines:
            raise self.first.error("the block has no line of data")
        for line in [line for line in self.lines if len(line.text.split()) != count]:
            raise line.error(f"expected {count} values, not {len(line.text.split())}")
        return [(line, line.text.split()) for line in self.lines]

    def table(self, count: int) -> tuple[list[Epoch], Floats]:
        """Of lines that have a time and so many numbers."""
        rows = self.cells(count + 1)
        numbers = [[line.number(cell) for cell in cells[1:]] for line, cells in rows]
        return [self.time(line, cells[0]) for line, cells in rows], np.array(numbers)


def sections_of(path: Path, entries: list[Entry]) -> tuple[Block, list[Section]]:
    """One message's metadata, and its other blocks."""
    parts: list[list[Entry]] = []
    for entry in entries:
        kind, _, mark = entry.key.partition("_")
        is_open = bool(parts) and parts[-1][-1].key != parts[-1][0].key.replace("START", "STOP")
        if is_open:
            parts[-1].append(entry)
        elif kind in _KINDS and mark == "START":
            parts.append([entry])
    if not parts or parts[0][0].key != "META_START":
        raise FileError(f"{path}: has no metadata; is the file cut short?")
    if parts[-1][-1].key != (stop := parts[-1][0].key.replace("START", "STOP")):
        raise parts[-1][0].error(f"has no {stop}; is the file cut short?")
    meta = Block(parts[0], path, "the metadata")
    system = meta.time_system if meta.get("TIME_SYSTEM") else "UTC"
    origin, sections = meta["EPOCH_TZERO"].epoch(system), []
    for first, *own in parts[1:]:
        block, lines = Block(own, path, f"the block at line {first.line}"), [entry for entry in own if not entry.key]
        sections.append(Section(first.key.removesuffix("_START"), first, block, lines, origin, system))
    return meta, sections
