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

_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3})")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"([^a-zA-Z]*\d(?:[eE][+-]?\d+)?)\s*\[?([a-zA-Z°][a-zA-Z/]*)\]?")
_ABSENT = re.compile(
    r"[-–—?*.]*|[+-]?(nan(\(\w*\))?|1\.#\w+|inf|infinity)|n/?a|#n/a|<na>|nat|null|nil|none|undefined|no.?(fix|data)|\\N",
    re.I,
)
_LONGEST, _SAMPLE_ROWS, _STRAY_SHARE = 64, 500, 0.02

Factor = Callable[[str], float]  # of a unit. Raises ValueError.


def is_absent(cell: str) -> bool:
    """As databases and spreadsheets write that there is no value."""
    return _ABSENT.fullmatch(cell) is not None


def _parts(cell: str) -> tuple[str, str]:
    """The number and the unit."""
    if len(cell) > _LONGEST:
        return "?", ""
    match = _WITH_UNIT.fullmatch(cell)
    return _GROUPING.sub("", match[1] if match else cell).replace("−", "-"), match[2] if match else ""


def _decimal_mark(number: str) -> str | None:
    """The one that it shows, if it does."""
    marks = re.findall(r"[.,]", number)
    if not marks or _EITHER_MARK.fullmatch(number):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]


def _extended(values: "array[float]", cells: Iterator[str]) -> bool:
    """Whether all were numbers. If not, it has taken them up to the first that is none."""
    try:
        values.extend(map(float, cells))
    except ValueError:
        return False
    return True


class Numbers:
    """Of some columns together, since one may show the decimal mark of another."""

    def __init__(self, table: Table, columns: Iterable[str]) -> None:
        self.table, columns = table, list(columns)
        samples = [cell for name in columns for cell in table.columns[name].sample(_SAMPLE_ROWS)]
        shown = Counter(filter(None, (_decimal_mark(_parts(cell)[0]) for cell in samples)))
        # A damaged cell here and there does not unsettle the mark.
        self._marks = {mark for mark, count in shown.items() if count > _STRAY_SHARE * shown.total()}
        self.units: dict[str, str] = {}  # by column, the first that a cell has

    def is_ambiguous(self, cell: str) -> bool:
        return len(self._marks) != 1 and bool(_EITHER_MARK.fullmatch(cell) and (self._marks or "," in cell))

    def number(self, cell: str) -> float:
        """Raises ValueError."""
        if self.is_ambiguous(number := _parts(cell)[0]):
            cause = "is ambiguous: its mark could be the decimal one, or set off thousands; save it with more decimals"
            raise ValueError(f"{cell!r} {cause}")
        mark = _decimal_mark(number) or next(iter(self._marks), ".")
        plain = re.sub(rf"(?<=\d)\{',.'[mark == ',']}(?=\d{{3}}(\D|$))", "", number).replace(mark, ".")
        if not NUMBER.fullmatch(plain):
            raise ValueError(f"should be a number, not {excerpt(cell)!r}")
        return float(plain)

    def _odd(self, column: str, row: int, cell: str, factor: Factor | None) -> tuple[float, float]:
        """Its number, and the factor of its unit, or NaN if it has none."""
        if is_absent(cell):
            return math.nan, math.nan
        try:
            if not (unit := _parts(cell)[1]):
                return self.number(cell), math.nan
            if factor is None:
                raise ValueError(f"should be a number, not {excerpt(cell)!r}")
            found = self.number(cell), factor(unit)
        except ValueError as error:
            self.table.note(self.table.error(row, column, str(error)))
            return math.nan, math.nan
        self.units.setdefault(column, unit)
        return found

    def _plain(self, part: str) -> list[str] | None:
        """Its cells as Python would spell them, if one mark is the decimal one and the other is not there."""
        if self._marks == {","} and "." not in part:
            return part.replace(",", ".").split("\n")
        return None if "," in self._marks else part.split("\n")

    def read(self, column: str, factor: Factor | None = None) -> tuple[Floats, Floats | None]:
        """NaN where there is no value. With the factor of each cell's own unit, if any has one."""
        values, factors = array("d"), None
        for part in self.table.columns[column].parts:
            first, plain, cells = len(values), self._plain(part), list[str]()
            rest = iter(plain or ["?"] * (part.count("\n") + 1))
            while not _extended(values, rest):
                cells = cells or part.split("\n")
                value, own = self._odd(column, len(values), cells[len(values) - first], factor)
                if not math.isnan(own):
                    factors = np.full(len(self.table.lines), math.nan) if factors is None else factors
                    factors[len(values)] = own
                values.append(value)
        return np.nan_to_num(np.frombuffer(values), copy=False, nan=math.nan, posinf=math.nan, neginf=math.nan), factors

    def spelt(self, column: str) -> list[str]:
        """As Python does, with any unit after it. A cell that is no number stays, so that it spoils only its row."""
        texts = []
        for row, cell in enumerate(self.table.columns[column]):
            try:
                texts.append(f"{self.number(cell)!r} {_parts(cell)[1]}".strip())
            except ValueError as error:
                if self.is_ambiguous(cell):
                    raise self.table.error(row, column, str(error)) from None
                texts.append(cell)
        return texts
