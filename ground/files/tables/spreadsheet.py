"""Tables as spreadsheets save them: any usual separator or decimal mark, with title rows and blank ones."""

import csv
import io
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import numpy as np

from astro.arrays import Ints
from ground.files.documents import FileError, RowError, read_text
from ground.files.tables.cells import Cells
from ground.files.truncation import COMPARED_ROWS, CUT_SHORT, is_cut
from messages.errors import excerpt

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
UNNAMED = "Unnamed: 0"  # as pandas calls a first column with no heading, which it writes for an index of times

_SEPARATORS = ",;\t| "
_MOST_TITLE_ROWS = 50
_PART_CHARACTERS = 100_000  # that are split at once; the headings must lie in the first part
_PART_ROWS = 2000
_MOST_DAMAGED = 10_000
_ODD_LINE = re.compile(r"\n(?!-?\w)")  # one that does not begin as data do
_UNIT = re.compile(r"[\[(]?([kdcm]?m|ft|deg|rad|rev)((/|p)(s|sec|day))?[\])]?", re.IGNORECASE)
_HORIZONTAL_RULE = re.compile(r"[-=_: ]*")
# Between spaces, a cell is one word, unless it is quoted, a date with its time, or has a unit in brackets.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d\d? [A-Za-z]{3} \d{4} +\d\d?:[\d:.,]+|\S+(?: [\[(][^\s\])]*[\])](?!\S))?)')

Row = tuple[int, list[str]]  # with its line


class CandidateRow(NamedTuple):
    """A row that could be the headings, as one separator splits it."""

    separator: str
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    lines: Ints
    columns: dict[str, Cells]
    headings: dict[str, str] = field(default_factory=dict)  # as the file spells them
    units: dict[str, str] = field(default_factory=dict)  # from a row under the headings
    titles: list[tuple[int, str]] = field(default_factory=list)  # the lines above the headings, and comments
    ignored: list[str] = field(default_factory=list)  # headings
    damage: dict[int, RowError] = field(default_factory=dict)  # by line

    def error(self, row: int, column: str, cause: str) -> RowError:
        line = int(self.lines[row])
        return RowError(f"{self.path}: line {line}: {excerpt(self.headings.get(column, column))}: {cause}", line)

    def note(self, fault: RowError) -> None:
        """Record a row that cannot be read. A table with very many is refused at once."""
        self.damage.setdefault(fault.line, fault)
        if len(self.damage) > _MOST_DAMAGED:
            self.check_whole()

    def check_whole(self) -> None:
        if self.damage:
            raise self.damage[min(self.damage)]


def number_cells(line: str) -> list[str]:
    """Split a line of space-separated numbers, also when a spreadsheet has saved it with other separators."""
    cells = re.split(r"[\s;]+", line.strip(" \t;,"))
    if len(cells) == 1 or ", " in line:
        return [cell for cell in re.split(r"[\s,]+", line.strip(" \t;")) if cell]
    return [cell.replace(",", ".") for cell in cells]


def _spaced_cells(line: str) -> list[str]:
    if "(" in line and "  " in line.strip() and '"' not in line:  # headings in columns, which may be of several words
        parts = re.split(r" {2,}", line.strip())
        return [cell for part in parts for cell in re.findall(r"\S[^(]*\([^)]*\)|\S+", part)]
    return [quoted.strip() or plain for quoted, plain in _SPACED_CELL.findall(line)]


def _rows(path: Path, text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Cells may end in spaces, and a row may be empty."""
    if separator == " ":
        yield from enumerate(map(_spaced_cells, text.split("\n")), start=first_line)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield first_line - 1 + reader.line_num, cells
    except csv.Error as error:
        raise FileError(f"{path}: line {first_line - 1 + reader.line_num}: {error}") from None


def _filled_rows(path: Path, text: str, separator: str) -> Iterator[CandidateRow]:
    for line, cells in _rows(path, text, separator):
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield CandidateRow(separator, line, stripped)


def first_rows(path: Path, text: str) -> Iterator[CandidateRow]:
    """Each of the rows that could be the headings, as each separator would split it."""
    for separator in _SEPARATORS:
        yield from islice(_filled_rows(path, text[:_PART_CHARACTERS], separator), _MOST_TITLE_ROWS)


def bare_headings(cells: Sequence[str]) -> list[str]:
    """Strip comment marks from headings. An empty first heading becomes `UNNAMED`."""
    headings = [cell.lstrip("#% ") for cell in cells]
    if headings and not headings[0]:
        headings[0] = UNNAMED
    return headings


def _filled_width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _part_end(text: str, start: int) -> int:
    """Where the part that begins at `start` ends: after a line break that is outside any quotes."""
    end = text.find("\n", start + _PART_CHARACTERS) + 1 or len(text)
    is_in_quotes = text.count('"', start, end) % 2
    if is_in_quotes:
        after_quote = text.find('"', end, end + _PART_CHARACTERS) + 1 or end
        end = text.find("\n", after_quote) + 1 or len(text)
    return end


class _Body:
    """Sorts the rows under the headings into data, units, comments and damage."""

    def __init__(self, table: Table, names: list[str], headings: list[str], separator: str) -> None:
        self._table = table
        self._names = names
        self._headings = headings
        self._separator = separator
        self.lines = array("q")
        self.last_rows = deque[Row](maxlen=COMPARED_ROWS)

    def _took_units(self, cells: list[str]) -> bool:
        """If this is a row of units under the headings, record them and return True."""
        if self.last_rows or self._table.units or not any(map(_UNIT.fullmatch, cells)):
            return False
        if any(map(NUMBER.fullmatch, cells)):
            return False
        if self._separator == " ":  # the first columns have no unit
            cells = [""] * (len(self._names) - len(cells)) + cells
        self._table.units.update((name, unit) for name, unit in zip(self._names, cells, strict=False) if name and unit)
        return True

    def _data(self, line: int, cells: list[str]) -> list[str] | None:
        """The row's cells, one for each column, or None if it is not data."""
        width = len(self._names)
        filled = _filled_width(cells)
        if cells[:filled] == self._headings or _HORIZONTAL_RULE.fullmatch("".join(cells)) or self._took_units(cells):
            return None
        # A name may begin with #, so a row is a comment only if it is too short to be data, or has no number.
        if cells[0].startswith("#") and (filled < 3 or not any(NUMBER.match(cell) for cell in cells)):
            self._table.titles.append((line, " ".join(cells)))
            return None
        self.last_rows.append((line, cells))
        if filled > width:
            cause = f"has {filled} cells for {width} columns; are decimal commas mixed with separators?"
            self._table.note(RowError(f"{self._table.path}: line {line}: {cause}", line))
            return [""] * width
        return (cells + [""] * width)[:width]

    def _split_plain(self, text: str) -> list[list[str]] | None:
        """The fast path for most of a long table: its columns, if every line is plain data that need only be split."""
        if self._separator == " " or '"' in text or not self.last_rows or _ODD_LINE.search(f"\n{text}"):
            return None
        width = len(self._names)
        lines = text.split("\n")
        if set(map(methodcaller("count", self._separator), lines)) != {width - 1}:
            return None
        cells = self._separator.join(lines).split(self._separator)
        if " " in text or "\t" in text:
            cells = list(map(str.strip, cells))
        if self._headings and self._headings[0] in cells[::width]:  # the headings are repeated
            return None
        return [cells[column::width] for column in range(width)]

    def _add(self, lines: Iterable[int], columns: Iterable[Iterable[str]]) -> None:
        self.lines.extend(lines)
        for name, cells in zip(self._names, columns, strict=True):
            if name:
                self._table.columns[name].extend(cells)

    def _data_rows(self, rows: Iterator[Row], first_line: int) -> Iterator[Row]:
        for line, cells in rows:
            if line >= first_line:
                data = self._data(line, [cell.strip().replace("\n", " ") for cell in cells])
                if data:
                    yield line, data

    def _add_rows(self, data: Iterator[Row]) -> None:
        while part := list(islice(data, _PART_ROWS)):
            lines, cells = zip(*part, strict=True)
            self._add(lines, zip(*cells, strict=True))

    def read(self, text: str, first_line: int) -> None:
        line = 1
        start = 0
        while start < len(text):
            end = _part_end(text, start)
            part = text[start:end]
            line_count = part.count("\n")
            # The last part takes the slow path, which keeps its rows for the check of truncation.
            columns = self._split_plain(part[:-1]) if end < len(text) else None
            if columns:
                self._add(range(line, line + line_count), columns)
            else:
                rows = _rows(self._table.path, part, self._separator, line)
                self._add_rows(self._data_rows(rows, first_line))
            line += line_count
            start = end


def _truncation_fault(text: str, last_rows: list[list[str]], width: int) -> str | None:
    usual_width = len(last_rows[-2]) if len(last_rows) > 1 else width
    if not text.endswith("\n") and len(last_rows[-1]) < usual_width:
        return "the file is cut short in this row"
    return CUT_SHORT if is_cut(text, last_rows) else None


def read_table(
    path: Path,
    column_name: Callable[[str], str],
    is_header: Callable[[list[str]], bool],
    headings: Sequence[str] | None = None,
) -> Table | None:
    """Read a table, or return None if no row is the header.

    `column_name` maps a heading to its column's name, which is empty to ignore it.

    `column_name` maps a heading to its column's name, which is empty to ignore it. `is_header` takes a row's names.
    Given `headings` replace the file's own. The table then starts at the first row of as many cells, most with digits.
    """
    text = read_text(path)

    def starts_table(cells: list[str]) -> bool:
        if headings is None:
            return is_header(list(map(column_name, bare_headings(cells))))
        with_digits = sum(bool(re.search(r"\d", cell)) for cell in cells)
        return _filled_width(cells) == len(headings) and 2 * with_digits >= len(headings)

    first = next((row for row in first_rows(path, text) if starts_table(row.cells)), None)
    if first is None:
        return None
    spelt = list(headings or first.cells)
    names = list(map(column_name, bare_headings(spelt)))
    for name, count in Counter(names).items():
        if name and count > 1:
            raise FileError(f"{path}: the column {excerpt(spelt[names.index(name)])} is repeated")
    title_lines = text[:_PART_CHARACTERS].split("\n")[: first.line - 1]
    table = Table(
        path,
        lines=np.zeros(0, dtype=int),
        columns={name: Cells() for name in names if name},
        headings=dict(zip(names, spelt, strict=True)),
        titles=list(enumerate(title_lines, start=1)),
        ignored=[heading for name, heading in zip(names, spelt, strict=True) if heading and not name],
    )
    header_cells = [] if headings else first.cells[: _filled_width(first.cells)]
    body = _Body(table, names, header_cells, first.separator)
    body.read(text, first.line)
    if not body.lines:
        raise FileError(f"{path}: the table has no rows")
    table = replace(table, lines=np.array(body.lines))
    fault = _truncation_fault(text, [cells for _, cells in body.last_rows], len(names))
    if fault:
        last_line, _ = body.last_rows[-1]
        table.note(RowError(f"{path}: line {last_line}: {fault}", last_line))
    return table
