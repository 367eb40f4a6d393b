"""CelesTrak's space weather, as CSV (SW-All.csv, SW-Last5Years.csv) or as text (SW-All.txt, sw19571001.txt)."""

import csv
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ground.files.documents import FileError, opening, read_text
from ground.files.sky.rows import day_in, delimited, in_order, number_in
from messages.codec import Body
from messages.errors import excerpt
from messages.sky import MAX_AP, MAX_FLUX, MAX_MEAN_FLUX, MIN_FLUX

_VALUES = ("F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG", *(f"AP{k}" for k in range(1, 9)))
_TEXT_COLUMNS = ((112, 118), (118, 124), (78, 82), *((k, k + 4) for k in range(46, 78, 4)))
_TEXT_WIDTH = 130
_LIMITS = ((MIN_FLUX, MAX_FLUX), (MIN_FLUX, MAX_MEAN_FLUX), *[(0, MAX_AP)] * 9)
_CSV_KINDS = {"OBS": "observed", "INT": "observed", "PRD": "predicted", "PRM": "monthly"}
_SECTIONS = {"OBSERVED": "observed", "DAILY_PREDICTED": "predicted", "MONTHLY_PREDICTED": "monthly"}
_MISSING = -1
_HEAD_CHARACTERS = 5000


class WeatherRow(NamedTuple):
    day: date
    line: int
    kind: str
    values: tuple[float | None, ...]  # in the order of `_VALUES`

    def as_message(self) -> Body:
        f107, f107a, ap, *ap_3h = self.values
        fields = {"f107": f107, "f107a": f107a, "ap": ap, "ap_3h": ap_3h if set(ap_3h) != {None} else None}
        return {"date": str(self.day), "kind": self.kind} | {k: v for k, v in fields.items() if v is not None}


def _value(text: str, name: str, least: float, most: float) -> float | None:
    """Parse a cell. Blank and −1 mark a missing value, and so does a flux of 0."""
    text = text.strip()
    if not text:
        return None
    value = number_in(text, name)
    if value == _MISSING or (value == 0 and least > 0):
        return None
    if not least <= value <= most:
        raise ValueError(f"{name}: {excerpt(text)} is outside {least} to {most}")
    return value


class _RowReader:
    """Reads the rows. Most cells of a file repeat, so each distinct text is parsed once."""

    def __init__(self) -> None:
        self._known: list[dict[str, float | None]] = [{} for _ in _VALUES]

    def row(self, day: date, line: int, kind: str, cells: list[str]) -> WeatherRow:
        try:
            values = tuple(map(dict.__getitem__, self._known, cells))
        except KeyError:
            columns = zip(cells, _VALUES, _LIMITS, strict=True)
            values = tuple(_value(text, name, least, most) for text, name, (least, most) in columns)
            for known, text, value in zip(self._known, cells, values, strict=True):
                known[text] = value
        return WeatherRow(day, line, "predicted" if kind == "monthly" and day.day != 1 else kind, values)


def _csv_rows(lines: list[str]) -> Iterator[WeatherRow]:
    table = delimited(lines, ("DATE", "F10.7_DATA_TYPE", *_VALUES))
    rows = _RowReader()
    days = day_in([cells[0] for _, cells in table])
    known: str | None = "observed"  # a row with no flux may have no type either, and is like the one before
    for line, (when, kind, *cells) in table:
        try:
            if kind.strip():
                known = _CSV_KINDS.get(kind.strip().upper())
            if known is None:
                raise ValueError(f"F10.7_DATA_TYPE: {excerpt(kind)!r} is none of {', '.join(_CSV_KINDS)}")
            yield rows.row(days(when), line, known, cells)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None


def _text_row(rows: _RowReader, line: int, kind: str, text: str) -> WeatherRow:
    if len(text) != _TEXT_WIDTH:
        raise ValueError(f"has {len(text)} characters, where a row has {_TEXT_WIDTH}")
    try:
        day = date(int(text[:4]), int(text[4:7]), int(text[7:10]))
    except ValueError:
        raise ValueError(f"{text[:10]!r} is no date") from None
    return rows.row(day, line, kind, [text[start:end] for start, end in _TEXT_COLUMNS])


def _text_rows(lines: list[str]) -> Iterator[WeatherRow]:
    section = None
    rows = _RowReader()
    for line, text in enumerate(lines, start=1):
        word, _, rest = text.strip().partition(" ")
        if word in ("BEGIN", "END"):
            section = rest.strip() if word == "BEGIN" else None
        elif section in _SECTIONS and word and word[0] != "#":
            try:
                yield _text_row(rows, line, _SECTIONS[str(section)], text.strip())
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
    if section is not None:
        raise ValueError(f"line {len(lines)}: the file ends before END {excerpt(section)}, so it was cut short")


def _is_text_form(text: str) -> bool:
    return any(sign in text[:_HEAD_CHARACTERS].upper() for sign in ("BEGIN OBSERVED", "CSSISPACEWEATHER"))


def is_weather(text: str) -> bool:
    return _is_text_form(text) or "F10.7" in text[:_HEAD_CHARACTERS].upper()


def read_weather(path: Path) -> list[WeatherRow]:
    text = read_text(path)
    lines = text.rstrip().split("\n")
    if not is_weather(text):
        raise FileError(f"{path}: line 1: is not CelesTrak's space weather, as CSV or text; {opening(text)}")
    try:
        rows = in_order(_text_rows(lines) if _is_text_form(text) else _csv_rows(lines))
    except (ValueError, csv.Error) as error:
        raise FileError(f"{path}: {error}") from None
    if all(row.values[0] is None for row in rows):
        raise FileError(f"{path}: line {len(lines)}: the file ends with no row that has an observed flux")
    return rows
