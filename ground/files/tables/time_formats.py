"""Which of a table's columns tell the time, and in what form."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from astro.constants import DAY
from ground.files.documents import FileError
from ground.files.tables.headings import CALENDAR, Heading
from ground.files.tables.numbers import LARGEST_NUMBER, Numbers, is_absent
from messages.errors import excerpt

WEEK_S = 7 * DAY
ROLL_OVER_WEEKS = 1024  # GPS broadcasts its week in ten bits
SAMPLE_ROWS = 200
DAY_COUNTS = {"mjd": 0.0, "gmat_mjd": 29999.5, "jd": -2400000.5}  # with what makes each a modified Julian date
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_USUAL_COUNTS_S = {"Unix": (9e8, 4.2e9), "GPS": (6e8, 4.2e9)}  # from about 2000, so that the size tells the unit
_GPS_ORIGIN_S = 315_964_800  # in Unix time
_AHEAD_S = 2 * 365 * DAY  # a count that lies further in the future has another origin
_PREFERENCE = ("mjd", "gmat_mjd", "epoch", "date", "time", "unix", "jd")
_YEAR = re.compile(r"(?<![\d.])(19|20)\d\d|\.(19|20)\d\d\s")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}(\d{6})?")


class FractionColumn(NamedTuple):
    """A separate column for the parts of a second."""

    column: str
    unit: str


class TimeFormat(NamedTuple):
    """The columns that together give a row's time, and how to read them."""

    form: str  # text, calendar, week, Unix, GPS, or one of `DAY_COUNTS`
    columns: list[str]
    unit: str = ""
    fraction: FractionColumn | None = None

    @property
    def is_gps(self) -> bool:
        return self.form in ("week", "GPS")

    @property
    def headings(self) -> list[str]:
        return [*self.columns, self.fraction.column] if self.fraction else list(self.columns)

    def __str__(self) -> str:
        counts = {
            "Unix": "Unix time in {}",
            "GPS": "{} since 1980-01-06",
            "week": "GPS week and {}",
            "jd": "Julian date",
        }
        words = counts.get(self.form, "modified Julian date" if self.form in DAY_COUNTS else "date and time")
        return words.format(self.unit) + (f", and {self.fraction.unit}" if self.fraction else "")


class _Candidates:
    """The time formats that a table's columns could make up."""

    def __init__(self, numbers: Numbers, times: dict[str, Heading], *, is_gps: bool) -> None:
        self._table = numbers.table
        self._path = numbers.table.path
        self._times = times
        self._is_gps = is_gps
        self._samples = {key: _sample(numbers, key) for key in times}
        self._typical = {key: _nonzero_median(sample) for key, sample in self._samples.items() if sample}
        self._ordered = sorted(times, key=self._rank)
        self._best_column = {times[key].quantity: key for key in reversed(self._ordered)}

    def _rank(self, key: str) -> tuple[bool, bool, bool, int]:
        """A sort key that puts the receiver's own time before the packet's, and then UTC before other systems."""
        heading = self._times[key]
        place = _PREFERENCE.index(heading.quantity) if heading.quantity in _PREFERENCE else 0
        return not heading.from_receiver, bool(heading.source), heading.clock not in ("", "UTC"), place

    def _weekly(self) -> Iterator[TimeFormat]:
        if "week" not in self._best_column:
            return
        for key in self._ordered:
            heading = self._times[key]
            typical = self._typical.get(key, math.inf)
            is_gps_time = heading.quantity == "time" and heading.clock == "GPS"
            is_time_of_week = heading.quantity in ("week_seconds", "seconds") or is_gps_time
            if is_time_of_week and typical < PER_SECOND["ms"] * WEEK_S and not self._is_fraction(key):
                unit = heading.unit or ("ms" if typical > WEEK_S else "s")
                yield TimeFormat("week", [self._best_column["week"], key], unit)

    def _counter(self, key: str) -> Iterator[TimeFormat]:
        """A count since the Unix or the GPS epoch, in the unit that its size shows."""
        heading = self._times[key]
        is_gps = heading.quantity != "unix" and (heading.clock == "GPS" or (self._is_gps and not heading.clock))
        form = "GPS" if is_gps else "Unix"
        least_s, most_s = _USUAL_COUNTS_S[form]
        for unit, per_second in PER_SECOND.items():
            count_s = self._typical[key] / per_second
            if not least_s < count_s < most_s:
                continue
            if is_gps and _GPS_ORIGIN_S + count_s > time.time() + _AHEAD_S:
                cause = "counted from 1980, its times are years ahead; if they count from 1970, call it `unix_time`"
                raise FileError(f"{self._path}: the column {excerpt(key)}: {cause}")
            if heading.unit in ("", unit):
                yield TimeFormat(form, [key], unit)

    def _is_fraction(self, key: str) -> bool:
        heading = self._times[key]
        sample = self._samples[key]
        if heading.quantity == "fraction":
            return bool(sample)
        return (
            heading.quantity in ("time", "unix")
            and heading.unit not in ("", "s")
            and bool(sample)
            and max(sample) < PER_SECOND[heading.unit]
        )

    def with_fraction(self, time_format: TimeFormat) -> TimeFormat:
        """Add a column of fractions of a second to a time in whole seconds, or to a receiver's milliseconds."""
        last_column = time_format.columns[-1]
        cells = self._table.columns[last_column].sample(SAMPLE_ROWS)
        numbers_have_fraction = any(number % 1 for number in self._samples[last_column])
        texts_have_fraction = any(re.search(r":\d\d[.,]0*[1-9]", cell) for cell in cells)
        is_fine_count = time_format.unit not in ("", "s") and time_format.form != "week"
        if numbers_have_fraction or texts_have_fraction or is_fine_count:
            return time_format
        for key in filter(self._is_fraction, self._ordered):
            unit = self._times[key].unit
            if not unit and max(self._samples[key]) >= 1:
                raise FileError(f"{self._path}: the column {excerpt(key)}: it needs a unit of {', '.join(PER_SECOND)}")
            if time_format.unit != "ms" or unit == "ns":
                return time_format._replace(fraction=FractionColumn(key, unit or "s"))
        return time_format

    def _has_date_and_time(self) -> bool:
        if not self._best_column.keys() >= {"date", "time"}:
            return False
        cells = self._table.columns[self._best_column["time"]].sample(SAMPLE_ROWS)
        return any(_TIME_OF_DAY.match(cell) for cell in cells)

    def _has_dates(self, key: str) -> bool:
        if key in self._typical:
            return bool(_COMPACT_DATE.fullmatch(f"{self._typical[key]:.0f}"))
        return any(_YEAR.search(cell) for cell in self._table.columns[key].sample(SAMPLE_ROWS))

    def __iter__(self) -> Iterator[TimeFormat]:
        """Yield the possible formats, the best first."""
        yield from self._weekly()
        best = self._best_column
        ranked = [key for key in self._ordered if self._times[key].quantity in _PREFERENCE]
        for key in ranked:
            quantity = self._times[key].quantity
            if quantity in DAY_COUNTS:
                yield TimeFormat(quantity, [key, best["seconds"]] if "seconds" in best else [key])
            elif key in (best.get("date"), best.get("time")) and self._has_date_and_time():
                yield TimeFormat("text", [best["date"], best["time"]])
            elif self._has_dates(key):
                yield TimeFormat("text", [key])
            elif key in self._typical:
                yield from self._counter(key)
        if best.keys() >= set(CALENDAR):
            yield TimeFormat("calendar", [best[name] for name in CALENDAR])
        for key in ranked:  # reading one of these as text gives the user a specific error
            yield TimeFormat("text", [key])


def _nonzero_median(sample: list[float]) -> float:
    nonzero = [number for number in sample if number]
    return float(np.median(nonzero)) if nonzero else 0.0


def _sample(numbers: Numbers, column: str) -> list[float]:
    """The sizes of some of a column's numbers. Empty unless most of its cells are numbers."""
    cells = [cell for cell in numbers.table.columns[column].sample(SAMPLE_ROWS) if not is_absent(cell)]
    sizes = []
    for cell in cells:
        with suppress(ValueError):
            sizes.append(min(abs(numbers.number(cell)), LARGEST_NUMBER))
    return sizes if len(sizes) > len(cells) / 2 else []


def time_formats_of(
    numbers: Numbers, times: dict[str, Heading], *, is_gps: bool
) -> tuple[TimeFormat, TimeFormat | None]:
    """The best time format, and another that can tell how often a GPS week has rolled over.

    `is_gps` is what the table says.
    """
    candidates = _Candidates(numbers, times, is_gps=is_gps)
    best = next(iter(candidates), None)
    if best is None:
        raise FileError(f"{numbers.table.path}: its seconds of the week need a column of the GPS `week`, both numbers")
    others = (other for other in candidates if not other.is_gps and set(other.columns).isdisjoint(best.columns))
    return candidates.with_fraction(best), (next(others, None) if best.is_gps else None)
