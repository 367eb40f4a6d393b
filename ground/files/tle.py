"""Catalogues of two-line element sets, with or without name lines."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from astro.time_frames.time import Epoch
from ground.files.ccsds.records import json_records
from ground.files.documents import FileError, read_text
from ground.files.orbit import Orbit, Unreadable, catalogue_number
from messages.codec import Body

if TYPE_CHECKING:
    from sgp4.api import Satrec

_BEGINNING = re.compile(r"1 \w\d{4}[UCS]\b|2 \w\d{4} +\d+\.")  # of a line that may be cut
_LINE_KEY = re.compile(r"(?:TLE_?|TLE_?LINE_?|LINE_?)([012])")


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoLines(Orbit):
    lines: list[str]
    where: str

    def satellite(self) -> "Satrec":
        from astro.orbits.tle import from_lines

        try:
            return from_lines(*self.lines)
        except ValueError as error:
            raise FileError(f"{self.where}: in this TLE, {error}") from None

    def span(self) -> tuple[Epoch, Epoch]:
        from astro.orbits.tle import epoch_of

        epoch = epoch_of(self.satellite())
        return epoch, epoch

    def state(self, epoch: Epoch | None) -> Body:
        return {"tle": self.lines}


def _spaced(text: str) -> str:
    """Undo what web pages and mail do to a line: no-break spaces between its columns, and a reply's quote marks."""
    plain_spaces = re.sub(r"[^\S\n\t]", " ", text)
    return re.sub(r"(?m)^(> ?)+", "", plain_spaces).strip()


def holds_tles(text: str) -> bool:
    return re.search(r"^[ \t]*1 [ \w]{5}[A-Z ] .{32}", _spaced(text), re.MULTILINE) is not None


def _element_set(name: str, lines: list[str], where: str) -> Orbit:
    given = lines[0][2:7].strip()
    number = catalogue_number(given)
    is_alpha5 = number and not given.isdigit()
    about: Body = {"name": name or given, "ids": (given, number) if is_alpha5 else (given,)}
    if len(lines) < 2:
        fault = "line 1 is not followed by its line 2" if lines[0][0] == "1" else "line 2 does not follow its line 1"
        return Unreadable(**about, number=number, fault=f"{where}: a TLE's {fault}")
    return TwoLines(**about, number=number, frame="TEME", lines=lines, where=where)


def _is_elements(line: str) -> bool:
    """Whether it is a TLE's line, and not a bulletin's prose or its key to the columns, with letters for digits."""
    is_long = line.startswith(("1 ", "2 ")) and len(line) > 40 and sum(map(str.isdigit, line)) > len(line) / 3
    return is_long or bool(_BEGINNING.match(line))


def _name(line: str) -> str:
    is_prose = line.endswith((":", ".")) and " " in line and not line.isupper() and not line.startswith("0 ")
    return "" if is_prose else " ".join(line.removeprefix("0 ").lstrip("#").split())


def read_tles(path: Path) -> list[Orbit]:
    lines = [(n, _spaced(line)) for n, line in enumerate(read_text(path).split("\n"), start=1) if line.strip()]
    sets: list[Orbit] = []
    name = ""
    second_line = 0  # the number of a line that was taken with the one before
    for (number, line), (next_number, following) in pairwise([*lines, (0, "")]):
        if number == second_line:
            continue
        if _is_elements(line):
            is_pair = line[0] == "1" and following.startswith("2 ")
            second_line = next_number if is_pair else 0
            sets.append(_element_set(name, [line, following] if is_pair else [line], f"{path}: line {number}"))
            name = ""
        else:
            name = _name(line)
    if not sets:
        raise FileError(f"{path}: holds no element set")
    return sets


def read_tle_json(path: Path) -> list[Orbit]:
    """Records that hold the two lines, as SatNOGS serves them."""
    sets = []
    for record in json_records(path):
        parts = {}
        for key, text in record.fields.items():
            match = _LINE_KEY.fullmatch(key)
            if match:
                parts[match[1]] = text
        name = _name(parts.get("0") or record.fields.get("NAME", ""))
        lines = [parts[key] for key in "12" if key in parts]
        if lines:
            sets.append(_element_set(name, lines, f"{path}: {record.place}"))
    return sets
