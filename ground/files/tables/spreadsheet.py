"""Tables as spreadsheets save them: any usual separator or decimal mark, with title rows and blank ones."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ground.files.documents import FileError, RowError, read_text
from ground.files.times import DateOrder, as_iso, order_shown
from ground.files.truncation import CUT_SHORT, is_cut
from messages.errors import excerpt

_SEPARATORS = ",;\t| "
_MOST_TITLE_ROWS = 50
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3})")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = re.compile(r"[\[(]?([kdcm]?m|ft|deg|rev)((/|p)(s|sec|day))?[\])]?", re.IGNORECASE)
_RULE = re.compile(r"[-=_: ]*")
# Between spaces, a cell is one word, unless it is quoted, a date with its time, or has a unit in brackets.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d\d? [A-Za-z]{3} \d{4} +\d\d?:[\d:.,]+|\S+(?: [\[(][^\s\])]*[\])](?!\S))?)')
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# What a spreadsheet would run as a formula, or take for a number, a date or a truth value.
_NOT_PLAIN_TEXT = re.compile(
    r"\s*[=+\-@'].*|[\s\d.,:/%$()eE+-]*\d[\s\d.,:/%$()eE+-]*|true|false"
    r"|(\d+[ /-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)[ /-]?\d+",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]  # with its line


def _decimal_mark(cell: str) -> str | None:
    """The one that a number shows, if it does."""
    marks = re.findall(r"[.,]", cell)
    if not marks or _EITHER_MARK.fullmatch(cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]


@dataclass(frozen=True)
class Table:
    path: Path
    lines: list[int]
    columns: dict[str, list[str]]
    headings: dict[str, str] = field(default_factory=dict)  # as the file spells them
    units: dict[str, str] = field(default_factory=dict)  # from a row under the headings

    def error(self, row: int, column: str, cause: str) -> FileError:
        line = self.lines[row]
        return RowError(f"{self.path}: line {line}: {excerpt(self.headings.get(column, column))}: {cause}", line)

    def _number(self, row: int, name: str, cell: str, marks: set[str]) -> float:
        if len(marks) != 1 and _EITHER_MARK.fullmatch(cell) and (marks or "," in cell):
            cause = "is ambiguous: its mark could be the decimal one, or set off thousands; save it with more decimals"
            raise self.error(row, name, f"{cell!r} {cause}")
        mark = _decimal_mark(cell) or next(iter(marks), ".")
        thousands = ",."[mark == ","]
        plain = re.sub(rf"(?<=\d)\{thousands}(?=\d{{3}}(\D|$))", "", cell).replace(mark, ".")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.error(row, name, f"should be a number, not {excerpt(cell)!r}" if cell else "is empty")
        return value

    def _number_cells(self, names: Iterable[str]) -> tuple[dict[str, list[str]], set[str]]:
        """All at once, with their decimal marks, since one column may show that of another."""
        cells = {name: [_GROUPING.sub("", cell).replace("−", "-") for cell in self.columns[name]] for name in names}
        return cells, {mark for own in cells.values() for mark in map(_decimal_mark, own) if mark}

    def numbers(self, names: Iterable[str]) -> dict[str, list[float]]:
        cells, marks = self._number_cells(names)
        return {name: [self._number(k, name, cell, marks) for k, cell in enumerate(own)] for name, own in cells.items()}

    def _plain_number(self, row: int, name: str, cell: str, marks: set[str]) -> str:
        try:
            return repr(self._number(row, name, cell, marks))
        except FileError:
            if _EITHER_MARK.fullmatch(cell):
                raise
            return cell

    def plain_numbers(self, names: Iterable[str]) -> dict[str, list[str]]:
        """As Python spells them. A cell that is no number stays as it is, so that it spoils only its row."""
        cells, marks = self._number_cells(names)
        return {
            name: [self._plain_number(k, name, cell, marks) for k, cell in enumerate(own)]
            for name, own in cells.items()
        }

    def iso_times(self, texts: list[str], order: DateOrder | None) -> list[str]:
        order, times = order or order_shown(texts), []
        for row, text in enumerate(texts):
            try:
                times.append(as_iso(text, order))
            except ValueError as error:
                raise self.error(row, "epoch", f"{error}; write it as 2024-03-01, or give `date_order`") from None
        return times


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


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from ((n, cells) for n, line in enumerate(text.split("\n"), start=1) if any(cells := _spaced_cells(line)))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise FileError(f"{path}: line {reader.line_num}: {error}") from None


def _layout(path: Path, text: str, fits: Callable[[list[str]], bool]) -> tuple[str, Row] | None:
    """The separator with which one of the first rows fits, and that row."""
    for separator in _SEPARATORS:
        for _, row in zip(range(_MOST_TITLE_ROWS), _rows(path, text[:100_000], separator), strict=False):
            if fits(row[1]):
                return separator, row
    return None


def first_rows(path: Path) -> Iterator[list[str]]:
    """Each of the rows that could be the headings, as each separator would split it."""
    text = read_text(path)[:100_000]
    for separator in _SEPARATORS:
        yield from (cells for _, cells in islice(_rows(path, text, separator), _MOST_TITLE_ROWS))


def _filled(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _table(path: Path, names: list[str], headings: Sequence[str], rows: list[Row]) -> Table:
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise FileError(f"{path}: the column {excerpt(headings[names.index(repeated[0])])} is repeated")
    table = Table(path, [], {name: [] for name in names if name}, dict(zip(names, headings, strict=True)))
    if rows and any(map(_UNIT.fullmatch, units := rows[0][1])) and not any(map(_NUMBER.fullmatch, units)):
        table.units.update((name, unit) for name, unit in zip(names, units, strict=False) if name and unit)
        rows = rows[1:]
    for line, cells in rows:
        if _filled(cells) > len(names):
            cause = f"has {_filled(cells)} cells for {len(names)} columns; are decimal commas mixed with separators?"
            raise RowError(f"{path}: line {line}: {cause}", line)
        table.lines.append(line)
        for name, cell in zip(names, cells + [""] * len(names), strict=False):
            if name:
                table.columns[name].append(cell)
    if not table.lines:
        raise FileError(f"{path}: the table has no rows")
    return table


def read_table(
    path: Path, named: Callable[[str], str], needed: Callable[[set[str]], bool], headings: Sequence[str] | None = None
) -> Table | None:
    """`named` gives a heading's column, and `needed` knows the row of headings by its columns. None if there is none.

    Given `headings` replace the file's own. The table then starts at the first row of as many cells, most with digits.
    """
    text = read_text(path)

    def fits(cells: list[str]) -> bool:
        if headings is None:
            return needed({named(cell.lstrip("#% ")) for cell in cells})
        return _filled(cells) == len(headings) <= 2 * sum(bool(re.search(r"\d", cell)) for cell in cells)

    if (layout := _layout(path, text, fits)) is None:
        return None
    separator, (first_line, first) = layout
    names = [named(cell.lstrip("#% ")) for cell in headings or first]
    rows = [row for row in _rows(path, text, separator) if row[0] >= first_line and (headings or row[1] != first)]
    # A name may begin with #, so a row is a comment only if it is too short to be data.
    rows = [row for row in rows if not (row[1][0].startswith("#") and _filled(row[1]) < 3)]
    rows = [row for row in rows if not all(map(_RULE.fullmatch, row[1]))]
    if separator == " " and rows and len(rows[0][1]) < len(names) and all(map(_UNIT.fullmatch, rows[0][1])):
        rows[0] = rows[0][0], [""] * (len(names) - len(rows[0][1])) + rows[0][1]  # the first columns have no unit
    if is_cut(text, [cells for _, cells in rows]):
        raise RowError(f"{path}: line {rows[-1][0]}: {CUT_SHORT}", rows[-1][0])
    return _table(path, names, headings or first, rows)


def as_cell(name: str) -> str:
    """A name that a spreadsheet would run or convert gets an apostrophe, their mark for text."""
    return f"'{name}" if _NOT_PLAIN_TEXT.fullmatch(name) else name


def from_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NOT_PLAIN_TEXT.fullmatch(cell[1:]) else cell


def csv_text(headings: Sequence[str], rows: Iterable[tuple[str, Sequence[object]]]) -> str:
    """Each row is a name and its values. Text beyond ASCII gets a byte-order mark, without which Excel garbles it."""
    stream = io.StringIO()
    stream.write(",".join(headings) + "\n")
    for name, values in rows:
        # Always quoted, so that a spreadsheet that splits at semicolons finds no formula after one.
        stream.write(",".join(['"' + as_cell(name).replace('"', '""') + '"', *map(str, values)]) + "\n")
    return "\ufeff" * (not (text := stream.getvalue()).isascii()) + text
