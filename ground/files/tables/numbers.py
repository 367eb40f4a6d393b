"""The numbers in a table's cells: with either decimal mark, with thousands set off, or with a unit."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from astro.arrays import Floats
from ground.files.tables.spreadsheet import NUMBER, Table
from messages.errors import excerpt

LARGEST_NUMBER = 1e30  # larger ones are clipped, so that squares and cubes do not overflow

_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3})")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"([^a-zA-Z]*\d(?:[eE][+-]?\d+)?)\s*\[?([a-zA-Z°][a-zA-Z/]*)\]?")
_ABSENT = re.compile(
    r"[-–—?*.]*|[+-]?(nan(\(\w*\))?|1\.#\w+|inf|infinity)|n/?a|#n/a|<na>|nat|null|nil|none|undefined|no.?(fix|data)|\\N",
    re.I,
)
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST_CELL = 64
_SAMPLE_ROWS = 500
_STRAY_SHARE = 0.02  # of the cells, which may show the other decimal mark because they are damaged

Factor = Callable[[str], float]  # of a unit. Raises ValueError.


def is_absent(cell: str) -> bool:
    """Whether a cell says that there is no value, in any of the ways that databases and spreadsheets do."""
    return _ABSENT.fullmatch(cell) is not None


def _number_and_unit(cell: str) -> tuple[str, str]:
    if len(cell) > _LONGEST_CELL:
        return "?", ""
    match = _WITH_UNIT.fullmatch(cell)
    number, unit = match.groups() if match else (cell, "")
    return _GROUPING.sub("", number).replace("−", "-"), unit


def _decimal_mark(number: str) -> str | None:
    """The decimal mark that a number shows, or None if it has none or could have either."""
    marks = re.findall(r"[.,]", number)
    if not marks or _EITHER_MARK.fullmatch(number):
        return None
    last = marks[-1]
    return last if marks.count(last) == 1 else _OTHER_MARK[last]  # one that is repeated sets off thousands


def _extended(values: "array[float]", cells: Iterator[str]) -> bool:
    """Append cells to `values` up to the first that `float` refuses, which is consumed. Returns whether none was."""
    try:
        values.extend(map(float, cells))
    except ValueError:
        return False
    return True


class Numbers:
    """Reads the numbers of several columns together, since one may show the decimal mark of another."""

    def __init__(self, table: Table, columns: Iterable[str]) -> None:
        self.table = table
        samples = [cell for name in columns for cell in table.columns[name].sample(_SAMPLE_ROWS)]
        sample_numbers = [number for number, _ in map(_number_and_unit, samples)]
        shown = Counter(filter(None, map(_decimal_mark, sample_numbers)))
        self._marks = {mark for mark, count in shown.items() if count > _STRAY_SHARE * shown.total()}
        self.units: dict[str, str] = {}  # by column, the first that a cell has

    def is_ambiguous(self, cell: str) -> bool:
        return len(self._marks) != 1 and bool(_EITHER_MARK.fullmatch(cell) and (self._marks or "," in cell))

    def number(self, cell: str) -> float:
        """Parse one cell's number. Raises ValueError if it is none, or its decimal mark is ambiguous."""
        number, _ = _number_and_unit(cell)
        if self.is_ambiguous(number):
            cause = "is ambiguous: its mark could be the decimal one, or set off thousands; save it with more decimals"
            raise ValueError(f"{cell!r} {cause}")
        mark = _decimal_mark(number) or next(iter(self._marks), ".")
        thousands_mark = rf"(?<=\d)\{_OTHER_MARK[mark]}(?=\d{{3}}(\D|$))"
        plain = re.sub(thousands_mark, "", number).replace(mark, ".")
        if not NUMBER.fullmatch(plain):
            raise ValueError(f"should be a number, not {excerpt(cell)!r}")
        return float(plain)

    def _read_irregular(self, column: str, row: int, cell: str, factor: Factor | None) -> tuple[float, float]:
        """The number in a cell that `float` refuses, and the factor of its unit. Each is NaN if there is none."""
        if is_absent(cell):
            return math.nan, math.nan
        _, unit = _number_and_unit(cell)
        try:
            if not unit:
                return self.number(cell), math.nan
            if factor is None:
                raise ValueError(f"should be a number, not {excerpt(cell)!r}")
            found = self.number(cell), factor(unit)
        except ValueError as error:
            self.table.note(self.table.error(row, column, str(error)))
            return math.nan, math.nan
        self.units.setdefault(column, unit)
        return found

    def _float_literals(self, part: str) -> list[str] | None:
        """A chunk's cells as Python literals, or None if its decimal marks need each cell to be looked at."""
        if self._marks == {","} and "." not in part:
            return part.replace(",", ".").split("\n")
        return None if "," in self._marks else part.split("\n")

    def read(self, column: str, factor: Factor | None = None) -> tuple[Floats, Floats | None]:
        """Read a column's numbers, with NaN where there is none.

        Also returns each cell's unit factor, if any has a unit.
        """
        values = array("d")
        factors = None
        for part in self.table.columns[column].parts:
            first_row = len(values)
            cells: list[str] = []  # split only when one is irregular
            # With no literals, a placeholder for each cell sends them all to the slow path.
            literals = iter(self._float_literals(part) or ["?"] * (part.count("\n") + 1))
            while not _extended(values, literals):
                cells = cells or part.split("\n")
                row = len(values)
                value, cell_factor = self._read_irregular(column, row, cells[row - first_row], factor)
                if not math.isnan(cell_factor):
                    if factors is None:
                        factors = np.full(len(self.table.lines), math.nan)
                    factors[row] = cell_factor
                values.append(value)
        finite = np.nan_to_num(np.frombuffer(values), copy=False, nan=math.nan, posinf=math.nan, neginf=math.nan)
        return finite, factors

    def spelt(self, column: str) -> list[str]:
        """Each cell as a Python literal, then any unit. One that is no number stays, so that it spoils only its row."""
        texts = []
        for row, cell in enumerate(self.table.columns[column]):
            _, unit = _number_and_unit(cell)
            try:
                texts.append(f"{self.number(cell)!r} {unit}".strip())
            except ValueError as error:
                if self.is_ambiguous(cell):
                    raise self.table.error(row, column, str(error)) from None
                texts.append(cell)
        return texts
