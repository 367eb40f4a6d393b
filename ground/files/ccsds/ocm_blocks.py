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
        """The keyword's value, which must be one of `known`. The first is the standard's default."""
        text = self.block.text(key, known[0]).upper()
        if text not in known:
            raise self.block[key].error(f"{excerpt(text)} is not supported; give {' or '.join(known)}")
        return text

    def time(self, entry: Entry, text: str) -> Epoch:
        """A date, or seconds after EPOCH_TZERO."""
        if "T" in text.upper():
            return entry.epoch(self.time_system, text)
        after_s = entry.number(text)
        if abs(after_s) > _FARTHEST_S:
            raise entry.error(f"{excerpt(text)} s is too far from EPOCH_TZERO")
        return self.origin + after_s

    def epoch(self, key: str) -> Epoch | None:
        entry = self.block.get(key)
        return self.time(entry, entry.text) if entry else None

    def frame(self, prefix: str, usual: str) -> tuple[str, Epoch | None]:
        """An Earth-centred frame, and the epoch at which it is frozen, if it is."""
        self.block.check_centre()
        key = f"{prefix}_REF_FRAME"
        name = self.block.text(key, usual)
        frame = self.block.frame(key, dated=True) if self.block.get(key) else "GCRF"
        frozen = self.epoch(f"{prefix}_FRAME_EPOCH") or (self.origin if needs_epoch(name) else None)
        return frame, (frozen if frame in OF_DATE else None)

    def listed(self, key: str) -> list[str]:
        entry = self.block[key]
        return [word.strip() for word in (entry.text or entry.unit).strip("[] ").split(",")]

    def factors(self, key: str, columns: Sequence[Units]) -> Floats:
        """Each column's factor to SI, from the units that the keyword lists."""
        usual = [next(iter(units), "") for units in columns]
        names = self.listed(key) if key in self.block else usual
        if len(names) != len(columns):
            raise self.block[key].error(f"should give {len(columns)} units, not {len(names)}")
        for name, units in zip(names, columns, strict=True):
            if units and name not in units:
                raise self.block[key].error(f"{excerpt(name)!r} should be {' or '.join(units)}")
        return np.array([units.get(name, 1.0) for name, units in zip(names, columns, strict=True)])

    def cells(self, count: int) -> list[tuple[Entry, list[str]]]:
        if not self.lines:
            raise self.first.error("the block has no line of data")
        rows = [(line, line.text.split()) for line in self.lines]
        for line, cells in rows:
            if len(cells) != count:
                raise line.error(f"expected {count} values, not {len(cells)}")
        return rows

    def table(self, count: int) -> tuple[list[Epoch], Floats]:
        """The times and numbers of lines that each have a time and `count` numbers."""
        rows = self.cells(count + 1)
        numbers = [[line.number(cell) for cell in cells[1:]] for line, cells in rows]
        return [self.time(line, cells[0]) for line, cells in rows], np.array(numbers)


def _stop_key(part: list[Entry]) -> str:
    return part[0].key.replace("START", "STOP")


def _is_open(part: list[Entry]) -> bool:
    return part[-1].key != _stop_key(part)


def sections_of(path: Path, entries: list[Entry]) -> tuple[Block, list[Section]]:
    """One message's metadata, and its other blocks."""
    parts: list[list[Entry]] = []
    for entry in entries:
        kind, _, mark = entry.key.partition("_")
        if parts and _is_open(parts[-1]):
            parts[-1].append(entry)
        elif kind in _KINDS and mark == "START":
            parts.append([entry])
    if not parts or parts[0][0].key != "META_START":
        raise FileError(f"{path}: has no metadata; is the file cut short?")
    if _is_open(parts[-1]):
        raise parts[-1][0].error(f"has no {_stop_key(parts[-1])}; is the file cut short?")
    meta = Block(parts[0], path, "the metadata")
    system = meta.time_system if meta.get("TIME_SYSTEM") else "UTC"
    origin = meta["EPOCH_TZERO"].epoch(system)
    sections = []
    for first, *rest in parts[1:]:
        block = Block(rest, path, f"the block at line {first.line}")
        lines = [entry for entry in rest if not entry.key]
        sections.append(Section(first.key.removesuffix("_START"), first, block, lines, origin, system))
    return meta, sections
