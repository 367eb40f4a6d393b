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

import numpy as np

from astro.arrays import Ints
from ground.files.documents import FileError, RowError, read_text
from ground.files.tables.cells import Cells
from ground.files.truncation import CUT_SHORT, is_cut
from messages.errors import excerpt

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
UNNAMED = "Unnamed: 0"  # as pandas calls a first column with no heading, which it writes for an index of times

_SEPARATORS = ",;\t| "
_MOST_TITLE_ROWS, _HEAD = 50, 100_000  # the second in characters
_PART_ROWS, _COMPARED_ROWS, _MOST_DAMAGED = 2000, 50, 10_000
_ODD_LINE = re.compile(r"\n(?!-?\w)")
_UNIT = re.compile(r"[\[(]?([kdcm]?m|ft|deg|rad|rev)((/|p)(s|sec|day))?[\])]?", re.IGNORECASE)
_RULE = re.compile(r"[-=_: ]*")
# Between spaces, a cell is one word, unless it is quoted, a date with its time, or has a unit in brackets.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d\d? [A-Za-z]{3} \d{4} +\d\d?:[\d:.,]+|\S+(?: [\[(][^\s\])]*[\])](?!\S))?)')

Row = tuple[int, list[str]]  # with its line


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
        """Of a row that cannot be read. A table with very many is given up at once."""
        self.damage.setdefault(fault.line, fault)
        if len(self.damage) > _MOST_DAMAGED:
            self.check_whole()

    def check_whole(self) -> None:
        if self.damage:
            raise self.damage[min(self.damage)]


def number_cells(line: str) -> list[str]:
    """Of a line of a format that sets numbers apart by spaces, also when a spreadsheet has saved it."""
    if len(cells := re.split(r"[\s;]+", line.strip(" \t;,"))) == 1 or ", " in line:
        return [cell for cell in re.split(r"[\s,]+", line.strip(" \t;")) if cell]
    return [cell.replace(",", ".") for cell in cells]


def _spaced_cells(line: str) -> list[str]:
    if "(" in line and "  " in line.strip() and '"' not in line:  # headings in columns, which may be of several words
        return [
            cell for part in re.split(r" {2,}", line.strip()) for cell in (re.findall(r"\S[^(]*\([^)]*\)|\S+", part))
        ]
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


def _first_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    rows = ((line, [cell.strip() for cell in cells]) for line, cells in _rows(path, text[:_HEAD], separator))
    return islice((row for row in rows if any(row[1])), _MOST_TITLE_ROWS)


def first_rows(path: Path, text: str) -> Iterator[tuple[str, Row]]:
    """Each of the rows that could be the headings, as each separator would split it."""
    return ((separator, row) for separator in _SEPARATORS for row in _first_rows(path, text, separator))


def bare_headings(cells: Sequence[str]) -> list[str]:
    return [cell.lstrip("#% ") or UNNAMED * (place == 0) for place, cell in enumerate(cells)]


def _filled(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


class _Body:
    """Sorts the rows under the headings into data, units, comments and damage."""

    def __init__(self, table: Table, names: list[str], headings: list[str], separator: str) -> None:
        self._table, self._names, self._headings, self._separator = table, names, headings, separator
        self.lines = array("q")
        self.last_rows = deque[Row](maxlen=_COMPARED_ROWS)

    def _took_units(self, cells: list[str]) -> bool:
        if self.last_rows or self._table.units or not any(map(_UNIT.fullmatch, cells)):
            return False
        if any(map(NUMBER.fullmatch, cells)):
            return False
        if self._separator == " ":  # the first columns have no unit
            cells = [""] * (len(self._names) - len(cells)) + cells
        self._table.units.update((name, unit) for name, unit in zip(self._names, cells, strict=False) if name and unit)
        return True

    def _data(self, line: int, cells: list[str]) -> list[str] | None:
        width, filled = len(self._names), _filled(cells)
        if cells[:filled] == self._headings or _RULE.fullmatch("".join(cells)) or self._took_units(cells):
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

    def _plain(self, text: str) -> list[list[str]] | None:
        """The columns of lines that are all plainly data, which need only be split. Most of a long table is so."""
        if self._separator == " " or '"' in text or not self.last_rows or _ODD_LINE.search(f"\n{text}"):
            return None
        width, lines = len(self._names), text.split("\n")
        if set(map(methodcaller("count", self._separator), lines)) != {width - 1}:
            return None
        cells = self._separator.join(lines).split(self._separator)
        cells = list(map(str.strip, cells)) if " " in text or "\t" in text else cells
        return (
            None if self._headings and self._headings[0] in cells[::width] else [cells[k::width] for k in range(width)]
        )

    def _add(self, lines: Iterable[int], columns: Iterable[Iterable[str]]) -> None:
        self.lines.extend(lines)
        for name, cells in zip(self._names, columns, strict=True):
            if name:
                self._table.columns[name].extend(cells)

    def _add_rows(self, rows: Iterator[Row]) -> None:
        found = ((line, self._data(line, [cell.strip().replace("\n", " ") for cell in cells])) for line, cells in rows)
        data = (row for row in found if row[1])
        while part := list(islice(data, _PART_ROWS)):
            lines, cells = zip(*part, strict=True)
            self._add(lines, zip(*cells, strict=True))

    def read(self, text: str, first_line: int) -> None:
        line, start = 1, 0
        while start < len(text):
            # A part ends with a line, outside any quotes.
            end = text.find("\n", start + _HEAD) + 1 or len(text)
            if text.count('"', start, end) % 2:
                end = text.find("\n", text.find('"', end, end + _HEAD) + 1 or end) + 1 or len(text)
            part, count = text[start:end], text.count("\n", start, end)
            if end < len(text) and (columns := self._plain(part[:-1])):
                self._add(range(line, line + count), columns)
            else:
                rows = _rows(self._table.path, part, self._separator, line)
                self._add_rows(row for row in rows if row[0] >= first_line)
            line, start = line + count, end


def _cut(text: str, last_rows: list[list[str]], width: int) -> str | None:
    if not text.endswith("\n") and len(last_rows[-1]) < min(map(len, last_rows[-2:-1]), default=width):
        return "the file is cut short in this row"
    return CUT_SHORT if is_cut(text, last_rows) else None


def read_table(
    path: Path, named: Callable[[str], str], needed: Callable[[list[str]], bool], headings: Sequence[str] | None = None
) -> Table | None:
    """`named` gives a heading's column, and `needed` knows the row of headings by its columns. None if there is none.

    Given `headings` replace the file's own. The table then starts at the first row of as many cells, most with digits.
    """
    text = read_text(path)

    def fits(cells: list[str]) -> bool:
        if headings is None:
            return needed(list(map(named, bare_headings(cells))))
        return _filled(cells) == len(headings) <= 2 * sum(bool(re.search(r"\d", cell)) for cell in cells)

    if (found := next((own for own in first_rows(path, text) if fits(own[1][1])), None)) is None:
        return None
    separator, (first_line, first) = found
    spelt = list(headings or first)
    names = list(map(named, bare_headings(spelt)))
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise FileError(f"{path}: the column {excerpt(spelt[names.index(repeated[0])])} is repeated")
    table = Table(
        path,
        np.zeros(0, dtype=int),
        {name: Cells() for name in names if name},
        dict(zip(names, spelt, strict=True)),
        titles=list(enumerate(text[:_HEAD].split("\n")[: first_line - 1], start=1)),
        ignored=[heading for name, heading in zip(names, spelt, strict=True) if heading and not name],
    )
    body = _Body(table, names, [] if headings else first[: _filled(first)], separator)
    body.read(text, first_line)
    if not body.lines:
        raise FileError(f"{path}: the table has no rows")
    table = replace(table, lines=np.array(body.lines))
    if fault := _cut(text, [cells for _, cells in body.last_rows], len(names)):
        table.note(RowError(f"{path}: line {body.last_rows[-1][0]}: {fault}", body.last_rows[-1][0]))
    return table
