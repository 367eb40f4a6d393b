"""The instants that a table's columns tell: as dates, as counts of days or seconds, or as GPS weeks and seconds."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import repeat
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.tables.numbers import Factor, Numbers, is_absent
from ground.files.tables.spreadsheet import Table
from ground.files.tables.time_formats import DAY_COUNTS, PER_SECOND, ROLL_OVER_WEEKS, SAMPLE_ROWS, WEEK_S, TimeFormat
from ground.files.times import DateOrder, as_iso, from_mjd, order_shown
from ground.files.zones import SYSTEMS, ZONE_PATTERN, Clock, UnclearTime, clock_named
from messages.errors import excerpt

UNSET = Epoch(-20 * 365 * DAY)  # stands for any time before UTC had leap seconds, such as Unix's zero

_LAST_ROLL_OVER = Epoch.parse("2019-04-07", "GPS")
# Modified Julian dates.
_UNIX_DAY = 40587
_GPS_DAY = 44244
_LAST_DAY = 124_000  # about the year 2200
# Bounds that keep a damaged cell from overflowing the arithmetic.
_LARGEST_COUNT = 1e20
_MOST_SECONDS = 1e10
_MOST_ROLL_OVERS = 4
_SECONDS = re.compile(r"([^:]*:\d\d:)([0-5]\d(?:\.\d+)?)((?:[^\d.,:].*)?)", re.ASCII)
_TOO_EARLY = re.compile(r"(0000|1[6-8]\d\d|19[0-6]\d|197[01])-")
_WITH_OFFSET = re.compile(r"(.*\d:\d\d(?:[.,]\d+)?) ?(Z|[+-]\d\d(?::?\d\d)?)", re.IGNORECASE)
_WITH_CLOCK = re.compile(rf"(.*[\dM]) ?\(?({ZONE_PATTERN}|{'|'.join(SYSTEMS)})\)?")


class Instants(NamedTuple):
    """The rows' times. Each is `Epoch(whole_s) + after_s`, and `after_s` is NaN where a row has no time."""

    whole_s: Ints
    after_s: Floats


def _in_clock(text: str, iso: str, clock: Clock, order: DateOrder | None) -> Epoch:
    """Read a time by a clock.

    `iso` is `text` as ISO 8601. An offset from UTC in the text must agree with the clock's zone.
    """
    match = _WITH_OFFSET.fullmatch(text) if clock.zone else None
    if match is None:
        return clock.epoch(iso)
    epoch = Epoch.parse(iso)
    with suppress(UnclearTime):  # the offset resolves it
        if epoch != clock.epoch(as_iso(match[1], order)):
            raise ValueError(f"it has another offset than {clock.name}, which the table is said to be in")
    return epoch


def _from_text(text: str, clock: Clock | None, order: DateOrder | None) -> Epoch:
    """Read a cell's time. `clock` is None if nothing names one. Raises ValueError."""
    suffixed = _WITH_CLOCK.fullmatch(text)
    if suffixed:
        cell_clock = clock_named(suffixed[2])
        if clock and not clock.agrees(cell_clock):
            raise ValueError(f"{excerpt(text)!r} is in {cell_clock.name}, and the table is said to be in {clock.name}")
        text = suffixed[1]
        clock = cell_clock
    try:
        iso = as_iso(text, order)
    except ValueError as error:
        raise ValueError(f"{error}; write it as 2024-03-01, or give `date_order`") from None
    if _TOO_EARLY.match(iso):
        return UNSET
    try:
        return _in_clock(text, iso, clock or Clock("UTC"), order)
    except UnclearTime:
        raise
    except ValueError as error:
        raise ValueError(f"{excerpt(text)!r}: {error}") from None


def _minute(
    table: Table, row: int, column: str, minute_text: str, cell: str, clock: Clock | None, order: DateOrder | None
) -> Epoch | None:
    """The start of a row's minute, or None if it has no clear time. `minute_text` is `cell` with zero seconds."""
    if is_absent(minute_text.strip()):
        return None
    try:
        return _from_text(minute_text, clock, order)
    except UnclearTime:
        return None
    except ValueError as error:
        table.note(table.error(row, column, str(error).replace(minute_text, cell)))
        return None


def _from_calendar(parts: Sequence[str]) -> str:
    year, month, day, hour, minute = (part.removesuffix(".0") for part in parts[:5])
    whole, _, fraction = parts[5].replace(",", ".").partition(".")
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{whole:0>2}.{fraction or 0}" if any(parts) else ""


def _from_texts(
    table: Table, time_format: TimeFormat, clocks: Iterable[Clock | None], order: DateOrder | None
) -> Instants:
    """Read a column of times. For speed, a date is parsed once for each minute, and the seconds are added."""
    first, *more = (table.columns[column] for column in time_format.columns)
    if order is None and not all(re.match(r"\d{4}|$", text) for text in first.sample(SAMPLE_ROWS)):
        order = order_shown(first)
    joined = _from_calendar if time_format.form == "calendar" else " ".join
    texts = map(joined, zip(first, *more, strict=True)) if more else first
    seconds = array("d")
    first_rows = array("q")  # of each run of rows that share a minute
    minutes: list[Epoch | None] = []
    last_key = None
    for text, clock in zip(texts, clocks, strict=False):
        match = _SECONDS.fullmatch(text)
        head, second, tail = match.groups() if match else (text, "0", "")
        if (head, tail, clock) != last_key:
            row = len(seconds)
            minute_text = f"{head}00{tail}" if match else text
            minute = _minute(table, row, time_format.columns[0], minute_text, text, clock, order)
            first_rows.append(row)
            minutes.append(minute)
            last_key = (head, tail, clock) if minute else None  # each damaged row is reported
        seconds.append(float(second))
    counts = np.diff([*first_rows, len(seconds)])
    wholes_s = np.repeat([minute.whole_s if minute else 0 for minute in minutes], counts)
    fractions_s = np.repeat([minute.fraction_s if minute else math.nan for minute in minutes], counts)
    return Instants(wholes_s, fractions_s + seconds)


def from_days(days: Floats, seconds: Floats, clock: Clock) -> Instants:
    """Make instants from whole modified Julian dates, and the seconds after their start. Raises ValueError."""
    known = np.isfinite(seconds) & (np.abs(seconds) < _MOST_SECONDS) & (days < _LAST_DAY)
    distinct_days, indices = np.unique(np.where(known, days, 0).clip(0), return_inverse=True)
    dates = [from_mjd(day)[0] for day in distinct_days.tolist()]
    starts = [UNSET if _TOO_EARLY.match(date) else clock.epoch(date) for date in dates]
    whole_s = np.array([start.whole_s for start in starts])[indices]
    fractions_s = np.array([start.fraction_s for start in starts])[indices]
    return Instants(whole_s, fractions_s + np.where(known, seconds, math.nan))


def from_weeks(weeks: Floats, seconds: Floats) -> Instants:
    within_s = np.where((seconds >= 0) & (seconds <= WEEK_S), seconds, math.nan)
    return from_days(_GPS_DAY + 7 * np.floor(weeks), within_s, Clock("GPS", "GPS"))


def _counts(numbers: Numbers, column: str, factor: Factor | None = None) -> Floats:
    counts, _ = numbers.read(column, factor)
    return counts.clip(-_LARGEST_COUNT, _LARGEST_COUNT)


def _from_counts(numbers: Numbers, time_format: TimeFormat, clock: Clock) -> Instants:
    def factor(unit: str) -> float:
        if unit != time_format.unit:
            raise ValueError(f"{excerpt(unit)!r} is not the unit of {time_format}")
        return 1.0

    first, *others = (_counts(numbers, column, factor) for column in time_format.columns)
    if time_format.form == "week":
        return from_weeks(first, others[0] / PER_SECOND[time_format.unit])
    if time_format.form in DAY_COUNTS:
        days, shares = np.divmod(first + DAY_COUNTS[time_format.form], 1.0)
        return from_days(days, shares * DAY + sum(others), clock)
    per_second = PER_SECOND[time_format.unit]
    origin_day = _GPS_DAY if time_format.form == "GPS" else _UNIX_DAY
    days, remainders = np.divmod(first, DAY * per_second)
    return from_days(days + origin_day, remainders / per_second, clock)


def instants_of(
    numbers: Numbers, time_format: TimeFormat, clocks: list[Clock | None], clock_indices: Ints, order: DateOrder | None
) -> Instants:
    """Read the rows' times in this format. `clock_indices` gives each row's place in `clocks`."""
    table = numbers.table
    if time_format.form in ("text", "calendar"):
        row_clocks = repeat(clocks[0]) if len(clocks) == 1 else map(clocks.__getitem__, clock_indices)
        instants = _from_texts(table, time_format, row_clocks, order)
    else:
        instants = Instants(np.zeros(len(clock_indices), dtype=int), np.zeros(len(clock_indices)))
        for index, clock in enumerate(clocks):
            if clock and clock.zone:
                cause = f"{time_format} has no time zone, and the table is said to be in {clock.name}"
                raise FileError(f"{table.path}: {cause}")
            in_clock = _from_counts(numbers, time_format, clock or Clock("UTC"))
            rows = clock_indices == index
            instants.whole_s[rows] = in_clock.whole_s[rows]
            instants.after_s[rows] = in_clock.after_s[rows]
    if time_format.fraction:
        instants.after_s[:] += _counts(numbers, time_format.fraction.column) / PER_SECOND[time_format.fraction.unit]
    return instants


def is_before_last_roll_over(times: Instants) -> bool:
    return bool((times.whole_s + times.after_s < _LAST_ROLL_OVER.whole_s).any())


def unrolled(times: Instants, dates: Instants) -> Instants:
    """A receiver's times, with the roll-overs of its week that another clock's `dates` show."""
    behind_s = np.nan_to_num((dates.whole_s - times.whole_s) + (dates.after_s - times.after_s))
    roll_overs = np.rint(behind_s / (ROLL_OVER_WEEKS * WEEK_S))
    shifts_s = roll_overs.clip(0, _MOST_ROLL_OVERS).astype(int) * ROLL_OVER_WEEKS * WEEK_S
    explains_lag = np.abs(behind_s - shifts_s) < WEEK_S
    return times._replace(whole_s=times.whole_s + np.where(explains_lag, shifts_s, 0))
