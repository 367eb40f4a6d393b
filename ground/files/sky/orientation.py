"""Earth orientation: the IERS's finals2000A and C04 (series 14 and 20) and CelesTrak's EOP file, as text or CSV."""

import csv
import re
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from ground.files.documents import FileError, opening, read_text
from ground.files.sky.rows import delimited, in_order, number_in
from ground.files.times import MJD_ORIGIN
from messages.codec import Body
from messages.errors import excerpt
from messages.sky import ORIENTATION_LIMITS

_NAMES = ("MJD", "UT1-UTC", "X", "Y", "DX", "DY", "LOD")  # then the order of `ORIENTATION_LIMITS`
_IERS_NAMES = ("MJD", "UT1-UTC", "X_POLE", "Y_POLE", "DX", "DY", "LOD", "TYPE")
_FINALS = re.compile(r"[ \d]\d[ \d]\d[ \d]\d \d{5}\.\d\d( |$)")
_FINALS_COLUMNS = ((7, 15), (58, 68), (18, 27), (37, 46), (97, 106), (116, 125), (79, 86))
_FINALS_UNITS = (1, 1, 1, 1e-3, 1e-3, 1e-3)
_REQUIRED = ("UT1-UTC", "X", "Y")  # the others are zero where they are blank
# The words that hold `_NAMES`, by how many a row has: CelesTrak's text, C04 of 2014, and C04 of 2020.
_WORDS = {13: (3, 6, 4, 5, 10, 11, 7), 16: (3, 6, 4, 5, 8, 9, 7), 21: (4, 7, 5, 6, 8, 9, 12)}
_SPACED = re.compile(r"\s*(19|20)\d\d\s+\d\d?\s+\d\d?\s+(0\s+)?\d{5}(\.\d*)?(\s|$)")
_FIRST_MJD = 41317  # 1972
_LAST_MJD = 124_000  # about 2200
_FINALS_DATE_END = 15
_FINALS_REQUIRED_END = 68  # the column at which UT1-UTC ends


class OrientationRow(NamedTuple):
    day: date
    line: int
    values: list[float]

    def as_message(self) -> Body:
        return {"date": str(self.day)} | dict(zip(ORIENTATION_LIMITS, self.values, strict=True))


def _value(text: str, name: str, unit: float, most: float) -> float:
    if not text.strip() and name not in _REQUIRED:
        return 0.0
    value = unit * number_in(text, name)
    if abs(value) > most:
        hint = "; finals2000A is needed, not the finals of IAU 1980" if unit < 1 and name in ("DX", "DY") else ""
        raise ValueError(f"{name}: {excerpt(text.strip())} is beyond ±{most / unit:g}{hint}")
    return value


def _row(line: int, cells: list[str], units: tuple[float, ...] = (1,) * 6) -> Iterator[OrientationRow]:
    """Yield a line's row, or nothing if it has only its date, as those at a table's end do."""
    try:
        mjd = number_in(cells[0], "MJD")
        if mjd % 1 or not 0 < mjd < _LAST_MJD:
            raise ValueError(f"MJD: {excerpt(cells[0].strip())} is no day's start")
        if mjd < _FIRST_MJD or not any(map(str.strip, cells[1:4])):
            return
        columns = zip(cells[1:], _NAMES[1:], units, ORIENTATION_LIMITS.values(), strict=True)
        values = [_value(text, name, unit, most) for text, name, unit, most in columns]
    except ValueError as error:
        raise ValueError(f"line {line}: {error}") from None
    yield OrientationRow(MJD_ORIGIN + timedelta(mjd), line, values)


def _finals(lines: list[str]) -> Iterator[OrientationRow]:
    for line, text in enumerate(lines, start=1):
        if _FINALS_DATE_END < len(text.rstrip()) < _FINALS_REQUIRED_END:
            raise ValueError(f"line {line}: the row is cut short")
        if text.strip():
            yield from _row(line, [text[start:end] for start, end in _FINALS_COLUMNS], _FINALS_UNITS)


def _spaced(lines: list[str]) -> Iterator[OrientationRow]:
    count = None
    for line, text in enumerate(lines, start=1):
        words = text.split()
        is_row = _SPACED.match(text) or (count and words and words[0].isdigit())
        has_only_a_date = len(words) in (4, 5)
        if not is_row or has_only_a_date:
            continue
        count = count or len(words)
        if len(words) != count or count not in _WORDS:
            raise ValueError(f"line {line}: has {len(words)} columns, which is not the layout of C04 or of CelesTrak")
        yield from _row(line, [words[k] for k in _WORDS[count]])


def _iers_csv(lines: list[str]) -> Iterator[OrientationRow]:
    """Read the IERS's CSV. Finals give each row's type, and have milliseconds and milliarcseconds; C04 has neither."""
    rows = delimited(lines, _IERS_NAMES)
    units = _FINALS_UNITS if any(cells[-1].strip() for _, cells in rows) else (1,) * 6
    for line, cells in rows:
        yield from _row(line, cells[:-1], units)


def read_orientation(path: Path) -> list[OrientationRow]:
    text = read_text(path)
    lines = text.rstrip().split("\n")
    try:
        if any(_FINALS.match(line) for line in lines[:3]):
            rows = in_order(_finals(lines))
        elif any(_SPACED.match(line) for line in lines[:100]):
            rows = in_order(_spaced(lines))
        elif "X_POLE" in text[:2000].upper():
            rows = in_order(_iers_csv(lines))
        elif "UT1-UTC" in text[:2000].upper():
            rows = in_order(row for line, cells in delimited(lines, _NAMES) for row in _row(line, cells))
        else:
            raise ValueError(f"line 1: is not finals2000A, C04 or CelesTrak's EOP file; {opening(text)}")
    except (ValueError, csv.Error) as error:
        raise FileError(f"{path}: {error}") from None
    if not rows:
        raise FileError(f"{path}: line {len(lines)}: the file ends with no row that has values")
    return rows
