"""What daily tables have in common: named columns, numbers, dates, and their order. Faults are ValueErrors."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import Protocol, TypeVar

from ground.files.times import as_iso
from messages.errors import excerpt


class Dated(Protocol):
    @property
    def day(self) -> date: ...
    @property
    def line(self) -> int: ...


Row = TypeVar("Row", bound=Dated)


def number_in(text: str, name: str) -> float:
    """Parse a finite number, which may have a decimal comma, or Fortran's D before the exponent."""
    try:
        value = float(text.lower().replace("d", "e").replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name}: {excerpt(text.strip())!r} is not a number")
    return value


def delimited(lines: list[str], wanted: Sequence[str]) -> list[tuple[int, list[str]]]:
    """The line number and the wanted cells of each row below the header, which is the first line to name a column."""
    naming = (index for index, line in enumerate(lines) if wanted[0] in line.upper() and wanted[1] in line.upper())
    header_index = next(naming, 0)
    separator = max(",;\t", key=lines[header_index].count)
    header, *rows = csv.reader(lines[header_index:], delimiter=separator, skipinitialspace=True)
    names = [name.strip().upper() for name in header]
    for name in wanted:
        if name not in names:
            raise ValueError(f"line {header_index + 1}: the header has no column {name}")
    places = [names.index(name) for name in wanted]
    width = max(place for place, name in enumerate(names) if name) + 1
    table = []
    for line, cells in enumerate(rows, start=header_index + 2):
        if not any(map(str.strip, cells)) or cells[0].startswith("#") or cells == header:
            continue
        if len(cells) < width or any(map(str.strip, cells[width:])):
            raise ValueError(f"line {line}: has {len(cells)} fields, where the header has {width}")
        table.append((line, [cells[place] for place in places]))
    return table


def day_in(column: list[str]) -> Callable[[str], date]:
    """A reader for a column's dates. A spreadsheet may have put the day or the month first; the column tells which."""
    day_first = False
    if column and column[0][4:5] != "-":  # not ISO 8601
        firsts = (re.match(r"\s*(\d\d?)[-/.]", text) for text in column)
        day_first = any(match and int(match[1]) > 12 for match in firsts)

    def read(text: str) -> date:
        try:
            return date.fromisoformat(text if text[4:5] == "-" and len(text) == 10 else _spelt(text, day_first))
        except ValueError:
            raise ValueError(f"DATE: {excerpt(text)!r} is no date") from None

    return read


def _spelt(text: str, day_first: bool) -> str:
    return as_iso(text.strip(), "dmy" if day_first else "mdy")[:10]


def in_order(rows: Iterable[Row]) -> list[Row]:
    ordered = sorted(rows, key=lambda row: (row.day, row.line))
    for earlier, later in pairwise(ordered):
        if later.day == earlier.day:
            raise ValueError(f"line {later.line}: {later.day} is on line {earlier.line} too")
    return ordered
