"""The instants that a table's columns tell: as dates, as counts of days or seconds, or as GPS weeks and seconds."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import repeat
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.tables.headings import Heading
from ground.files.tables.numbers import Numbers, is_absent
from ground.files.tables.spreadsheet import Table
from ground.files.times import DateOrder, as_iso, order_shown
from ground.files.zones import SYSTEMS, ZONE_PATTERN, Clock, UnclearTime, clock_named
from messages.errors import excerpt

WEEK_S, ROLL_OVER_WEEKS = 7 * DAY, 1024
UNSET = Epoch(-20 * 365 * DAY)  # stands for any time before UTC had leap seconds, such as Unix's zero

_UNIX_DAY, _GPS_DAY, _LAST_DAY = 40587, 44244, 124_000  # as modified Julian dates
_DAY_COUNTS = {"mjd": 0.0, "gmat_mjd": 29999.5, "jd": -2400000.5}  # with what makes each a modified Julian date
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_USUAL_COUNTS_S = {"Unix": (9e8, 4.2e9), "GPS": (6e8, 4.2e9)}  # from about 2000, so that the size tells the unit
_SECONDS = re.compile(r"([^:]*:\d\d:)([0-5]\d(?:\.\d+)?)((?:[^\d.,:].*)?)", re.ASCII)
_TOO_EARLY = re.compile(r"(0000|1[6-8]\d\d|19[0-6]\d|197[01])-")
_OWN_OFFSET = re.compile(r"(.*\d:\d\d(?:[.,]\d+)?) ?(Z|[+-]\d\d(?::?\d\d)?)", re.IGNORECASE)
_OWN_CLOCK = re.compile(rf"(.*[\dM]) ?\(?({ZONE_PATTERN}|{'|'.join(SYSTEMS)})\)?")
_SAMPLE_ROWS = 200


class Instants(NamedTuple):
    """Each is `Epoch(whole_s) + after_s`, which is NaN where a row has no time."""

    whole_s: Ints
    after_s: Floats


class Dial(NamedTuple):
    """The columns that tell the time, and how."""

    form: str
    columns: list[str]
    unit: str = ""


def _typical(table: Table, column: str) -> float | None:
    """Of a column of numbers, among those that are not zero."""
    filled = [cell for cell in table.columns[column].sample(_SAMPLE_ROWS) if not is_absent(cell)]
    numbers = [
        float(own) for cell in filled if re.fullmatch(r"\d+\.?\d*([eE]\+?\d\d?)?", own := cell.replace(",", "."))
    ]
    return float(np.median([own for own in numbers if own] or [0.0])) if len(numbers) > len(filled) / 2 else None


def _counter(column: str, heading: Heading, typical: float, *, is_gps: bool) -> Dial | None:
    form = "GPS" if is_gps and heading.quantity != "unix" else "Unix"
    least_s, most_s = _USUAL_COUNTS_S[form]
    fitting = [unit for unit, per in _PER_SECOND.items() if least_s < typical / per < most_s]
    return Dial(form, [column], fitting[0]) if fitting and heading.unit in ("", fitting[0]) else None


def _dials(table: Table, times: dict[str, Heading], *, is_gps: bool) -> Iterator[Dial]:
    """The best first: a receiver's own time before that of the packet, and UTC before other systems."""
    ordered = sorted(times, key=lambda key: (bool(times[key].source), times[key].clock not in ("", "UTC")))
    first = {times[key].quantity: key for key in reversed(ordered)}
    typical = {key: _typical(table, key) for key in times}
    within = [key for key in ordered if times[key].quantity in ("week_seconds", "seconds", "time")]
    within = [key for key in within if times[key].quantity != "time" or times[key].clock == "GPS"]
    within = [key for key in within if (own := typical[key]) is not None and own < 1000 * WEEK_S]
    weekly = []
    if "week" in first and within:
        unit = times[within[0]].unit or ("ms" if (typical[within[0]] or 0) > WEEK_S else "s")
        weekly = [Dial("week", [first["week"], within[0]], unit)]
    yield from (own for own in weekly if (typical[own.columns[0]] or 0) >= ROLL_OVER_WEEKS)
    ranks = ("mjd", "gmat_mjd", "epoch", "date", "time", "unix", "jd")
    ranked = [key for key in ordered if times[key].quantity in ranks]
    ranked.sort(
        key=lambda key: (bool(times[key].source), times[key].clock not in ("", "UTC"), ranks.index(times[key].quantity))
    )
    for key in ranked:
        heading, count = times[key], typical[key]
        if heading.quantity in _DAY_COUNTS:
            yield Dial(heading.quantity, [key, *(first[name] for name in ["seconds"] if name in first)])
        elif heading.quantity == "date" and "time" in first and typical[first["time"]] is None:
            yield Dial("text", [key, first["time"]])
        elif count is None or re.fullmatch(r"(19|20)\d{6}(\d{6})?", f"{count:.0f}"):
            yield Dial("text", [key])
        elif dial := _counter(key, heading, count, is_gps=heading.clock == "GPS" or (is_gps and not heading.clock)):
            yield dial
    yield from weekly
    yield from (Dial("text", [key]) for key in ranked)  # which then says what is wrong


def dial_of(table: Table, times: dict[str, Heading], *, is_gps: bool) -> Dial:
    """`is_gps` tells that the table is said to be in GPS time."""
    if (dial := next(_dials(table, times, is_gps=is_gps), None)) is None:
        raise FileError(f"{table.path}: its seconds of the week need a column of the GPS `week`")
    return dial


def described(dial: Dial) -> str:
    counts = {"Unix": f"Unix time in {dial.unit}", "GPS": f"{dial.unit} since 1980-01-06", "text": "date and time"}
    return (counts | {"week": f"GPS week and {dial.unit}", "jd": "Julian date"}).get(dial.form, "modified Julian date")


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


def _from_texts(table: Table, dial: Dial, clocks: Iterable[Clock | None], order: DateOrder | None) -> Instants:
    """A date is read once for each minute, and the seconds are added."""
    first, *more = (table.columns[column] for column in dial.columns)
    if order is None and not all(re.match(r"\d{4}|$", text) for text in first.sample(_SAMPLE_ROWS)):
        order = order_shown(first)
    texts = map(" ".join, zip(first, *more, strict=True)) if more else first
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
    texts = [(date(1858, 11, 17) + timedelta(days=count)).isoformat() for count in counts.tolist()]
    starts = [UNSET if _TOO_EARLY.match(text) else clock.epoch(text) for text in texts]
    after_s = np.array([own.fraction_s for own in starts])[which] + np.where(known, seconds, math.nan)
    return Instants(np.array([own.whole_s for own in starts])[which], after_s)


def from_weeks(weeks: Floats, seconds: Floats) -> Instants:
    within_s = np.where((seconds >= 0) & (seconds <= WEEK_S), seconds, math.nan)
    return from_days(_GPS_DAY + 7 * np.floor(weeks), within_s, Clock("GPS", "GPS"))


def _from_counts(table: Table, dial: Dial, clock: Clock) -> Instants:
    numbers = Numbers(table, dial.columns)
    first, *others = (numbers.read(column)[0].clip(-1e20, 1e20) for column in dial.columns)
    if dial.form == "week":
        return from_weeks(first, others[0] / _PER_SECOND[dial.unit])
    if dial.form in _DAY_COUNTS:
        days, shares = np.divmod(first + _DAY_COUNTS[dial.form], 1.0)
        return from_days(days, shares * DAY + sum(others), clock)
    days, rests = np.divmod(first, DAY * _PER_SECOND[dial.unit])
    return from_days(days + (_GPS_DAY if dial.form == "GPS" else _UNIX_DAY), rests / _PER_SECOND[dial.unit], clock)


def instants_of(table: Table, dial: Dial, clocks: list[Clock | None], which: Ints, order: DateOrder | None) -> Instants:
    """`which` gives each row's place in `clocks`."""
    if dial.form == "text":
        each = repeat(clocks[0]) if len(clocks) == 1 else map(clocks.__getitem__, which)
        return _from_texts(table, dial, each, order)
    found = Instants(np.zeros(len(which), dtype=int), np.zeros(len(which)))
    for index, clock in enumerate(clocks):
        if clock and clock.zone:
            raise FileError(
                f"{table.path}: {described(dial)} has no time zone, and the table is said to be in {clock.name}"
            )
        own, rows = _from_counts(table, dial, clock or Clock("UTC")), which == index
        found.whole_s[rows], found.after_s[rows] = own.whole_s[rows], own.after_s[rows]
    return found
