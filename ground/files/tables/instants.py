"""The instants that a table's columns tell: as dates, as counts of days or seconds, or as GPS weeks and seconds."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.tables.dials import DAY_COUNTS, PER_SECOND, ROLL_OVER_WEEKS, SAMPLE_ROWS, WEEK_S, Dial
from ground.files.tables.numbers import Numbers, is_absent
from ground.files.tables.spreadsheet import Table
from ground.files.times import DateOrder, as_iso, from_mjd, order_shown
from ground.files.zones import SYSTEMS, ZONE_PATTERN, Clock, UnclearTime, clock_named
from messages.errors import excerpt

UNSET = Epoch(-20 * 365 * DAY)  # stands for any time before UTC had leap seconds, such as Unix's zero

_LAST_ROLL_OVER = Epoch.parse("2019-04-07", "GPS")
_UNIX_DAY, _GPS_DAY, _LAST_DAY = 40587, 44244, 124_000  # as modified Julian dates
_SECONDS = re.compile(r"([^:]*:\d\d:)([0-5]\d(?:\.\d+)?)((?:[^\d.,:].*)?)", re.ASCII)
_TOO_EARLY = re.compile(r"(0000|1[6-8]\d\d|19[0-6]\d|197[01])-")
_OWN_OFFSET = re.compile(r"(.*\d:\d\d(?:[.,]\d+)?) ?(Z|[+-]\d\d(?::?\d\d)?)", re.IGNORECASE)
_OWN_CLOCK = re.compile(rf"(.*[\dM]) ?\(?({ZONE_PATTERN}|{'|'.join(SYSTEMS)})\)?")


class Instants(NamedTuple):
    """Each is `Epoch(whole_s) + after_s`, which is NaN where a row has no time."""

    whole_s: Ints
    after_s: Floats


def _from_text(text: str, clock: Clock | None, order: DateOrder | None) -> Epoch:
    """`clock` is None if nothing says one. Raises ValueError."""
    if match := _OWN_CLOCK.fullmatch(text):
        own = clock_named(match[2])
        if clock and not clock.agrees(own):
            raise ValueError(f"{excerpt(text)!r} is in {own.name}, and the table is said to be in {clock.name}")
        text, clock = match[1], own
    try:
        iso = as_iso(text, order)
    except ValueError as error:
        raise ValueError(f"{error}; write it as 2024-03-01, or give `date_order`") from None
    if _TOO_EARLY.match(iso):
        return UNSET
    try:
        if clock is None or clock.zone is None or not (match := _OWN_OFFSET.fullmatch(text)):
            return (clock or Clock("UTC")).epoch(iso)
        if (epoch := Epoch.parse(iso)) != clock.epoch(as_iso(match[1], order)):
            raise ValueError(f"it has another offset than {clock.name}, which the table is said to be in")
    except UnclearTime:
        if match:
            return Epoch.parse(iso)
        raise
    except ValueError as error:
        raise ValueError(f"{excerpt(text)!r}: {error}") from None
    return epoch


def _minute(
    table: Table, row: int, column: str, texts: tuple[str, str], clock: Clock | None, order: DateOrder | None
) -> Epoch | None:
    """`texts` are the cell with no seconds, and as it is."""
    try:
        return None if is_absent(texts[0].strip()) else _from_text(texts[0], clock, order)
    except UnclearTime:
        return None
    except ValueError as error:
        table.note(table.error(row, column, str(error).replace(*texts)))
        return None


def _from_calendar(parts: Sequence[str]) -> str:
    year, month, day, hour, minute = (part.removesuffix(".0") for part in parts[:5])
    whole, _, fraction = parts[5].replace(",", ".").partition(".")
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{whole:0>2}.{fraction or 0}" if any(parts) else ""


def _from_texts(table: Table, dial: Dial, clocks: Iterable[Clock | None], order: DateOrder | None) -> Instants:
    """A date is read once for each minute, and the seconds are added."""
    first, *more = (table.columns[column] for column in dial.columns)
    if order is None and not all(re.match(r"\d{4}|$", text) for text in first.sample(SAMPLE_ROWS)):
        order = order_shown(first)
    joined = _from_calendar if dial.form == "calendar" else " ".join
    texts = map(joined, zip(first, *more, strict=True)) if more else first
    seconds, starts, minutes, last = array("d"), array("q"), list[Epoch | None](), None
    for text, clock in zip(texts, clocks, strict=False):
        head, second, tail = match.groups() if (match := _SECONDS.fullmatch(text)) else (text, "0", "")
        if (head, tail, clock) != last:
            whole = f"{head}00{tail}" if match else text
            starts.append(len(seconds))
            minutes.append(minute := _minute(table, len(seconds), dial.columns[0], (whole, text), clock, order))
            last = minute and (head, tail, clock)
        seconds.append(float(second))
    counts = np.diff([*starts, len(seconds)])
    wholes_s = np.repeat([own.whole_s if own else 0 for own in minutes], counts)
    return Instants(wholes_s, np.repeat([own.fraction_s if own else math.nan for own in minutes], counts) + seconds)


def from_days(days: Floats, seconds: Floats, clock: Clock) -> Instants:
    """From whole modified Julian dates, and the seconds after their start. Raises ValueError."""
    known = np.isfinite(seconds) & (np.abs(seconds) < 1e10) & (days < _LAST_DAY)
    counts, which = np.unique(np.where(known, days, 0).clip(0), return_inverse=True)
    texts = [from_mjd(count)[0] for count in counts.tolist()]
    starts = [UNSET if _TOO_EARLY.match(text) else clock.epoch(text) for text in texts]
    after_s = np.array([own.fraction_s for own in starts])[which] + np.where(known, seconds, math.nan)
    return Instants(np.array([own.whole_s for own in starts])[which], after_s)


def from_weeks(weeks: Floats, seconds: Floats) -> Instants:
    within_s = np.where((seconds >= 0) & (seconds <= WEEK_S), seconds, math.nan)
    return from_days(_GPS_DAY + 7 * np.floor(weeks), within_s, Clock("GPS", "GPS"))


def _from_counts(numbers: Numbers, dial: Dial, clock: Clock) -> Instants:
    def factor(unit: str) -> float:
        if unit != dial.unit:
            raise ValueError(f"{excerpt(unit)!r} is not the unit of {dial}")
        return 1.0

    first, *others = (numbers.read(column, factor)[0].clip(-1e20, 1e20) for column in dial.columns)
    if dial.form == "week":
        return from_weeks(first, others[0] / PER_SECOND[dial.unit])
    if dial.form in DAY_COUNTS:
        days, shares = np.divmod(first + DAY_COUNTS[dial.form], 1.0)
        return from_days(days, shares * DAY + sum(others), clock)
    days, rests = np.divmod(first, DAY * PER_SECOND[dial.unit])
    return from_days(days + (_GPS_DAY if dial.form == "GPS" else _UNIX_DAY), rests / PER_SECOND[dial.unit], clock)


def instants_of(
    numbers: Numbers, dial: Dial, clocks: list[Clock | None], which: Ints, order: DateOrder | None
) -> Instants:
    """`which` gives each row's place in `clocks`."""
    table = numbers.table
    if dial.form in ("text", "calendar"):
        each = repeat(clocks[0]) if len(clocks) == 1 else map(clocks.__getitem__, which)
        found = _from_texts(table, dial, each, order)
    else:
        found = Instants(np.zeros(len(which), dtype=int), np.zeros(len(which)))
        for index, clock in enumerate(clocks):
            if clock and clock.zone:
                raise FileError(f"{table.path}: {dial} has no time zone, and the table is said to be in {clock.name}")
            own, rows = _from_counts(numbers, dial, clock or Clock("UTC")), which == index
            found.whole_s[rows], found.after_s[rows] = own.whole_s[rows], own.after_s[rows]
    if dial.fraction:
        found.after_s[:] += numbers.read(dial.fraction[0])[0].clip(-1e20, 1e20) / PER_SECOND[dial.fraction[1]]
    return found


def is_before_last_roll_over(times: Instants) -> bool:
    return bool((times.whole_s + times.after_s < _LAST_ROLL_OVER.whole_s).any())


def unrolled(times: Instants, dates: Instants) -> Instants:
    """A receiver's times, with the roll-overs of its week that another clock's `dates` show."""
    behind_s = np.nan_to_num((dates.whole_s - times.whole_s) + (dates.after_s - times.after_s))
    turns = np.rint(behind_s / (ROLL_OVER_WEEKS * WEEK_S))
    shifts_s = turns.clip(0, 4).astype(int) * ROLL_OVER_WEEKS * WEEK_S
    return times._replace(whole_s=times.whole_s + shifts_s * (np.abs(behind_s - shifts_s) < WEEK_S))
