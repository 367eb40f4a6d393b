"""Catalogues of two-line element sets, with or without name lines."""

import re
from dataclasses import dataclass
from pathlib import Path

from astro.time import Epoch
from ground.documents import FileError, read_text
from ground.formats.orbit import Orbit
from messages.codec import Body


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoLines(Orbit):
    lines: list[str]
    where: str

    def span(self) -> tuple[Epoch, Epoch]:
        from astro.tle import epoch_of, from_lines

        try:
            epoch = epoch_of(from_lines(*self.lines))
        except ValueError as error:
            raise FileError(f"{self.where}: in this TLE, {error}") from None
        return epoch, epoch

    def state(self, epoch: Epoch | None) -> Body:
        return {"tle": self.lines}


def holds_tles(text: str) -> bool:
    return re.search(r"^[ \t]*1 [ \w]{5}[A-Z ] .{32}", text, re.MULTILINE) is not None


def read_tles(path: Path) -> list[Orbit]:
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), start=1) if line.strip()]
    sets, name = list[Orbit](), ""
    rest = iter(lines)
    for number, line in rest:
        if line.startswith("1 ") and len(line) > 40:
            _, second = next(rest, (0, ""))
            if not second.startswith("2 "):
                raise FileError(f"{path}: line {number}: a TLE's line 1 is not followed by its line 2")
            ids, where = (line[2:7].strip(),), f"{path}: line {number}"
            sets.append(TwoLines(name=name or ids[0], ids=ids, frame="TEME", lines=[line, second], where=where))
            name = ""
        else:
            name = " ".join(line.removeprefix("0 ").split())
    return sets
