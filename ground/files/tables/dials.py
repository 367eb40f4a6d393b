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
from ground.files.tables.numbers import Numbers, is_absent
from messages.errors import excerpt

WEEK_S, ROLL_OVER_WEEKS, SAMPLE_ROWS = 7 * DAY, 1024, 200
DAY_COUNTS = {"mjd": 0.0, "gmat_mjd": 29999.5, "jd": -2400000.5}  # with what makes each a modified Julian date
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_USUAL_COUNTS_S = {"Unix": (9e8, 4.2e9), "GPS": (6e8, 4.2e9)}  # from about 2000, so that the size tells the unit
_GPS_ORIGIN_S, _AHEAD_S = 315_964_800, 2 * 365 * DAY  # the first in Unix time
_RANKS = ("mjd", "gmat_mjd", "epoch", "date", "time", "unix", "jd")
_YEAR = re.compile(r"(?<![\d.])(19|20)\d\d|\.(19|20)\d\d\s")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}(\d{6})?")


class Dial(NamedTuple):
    form: str
    columns: list[str]
    unit: str = ""
    fraction: tuple[str, str] | None = None  # a column of the parts of a second, and its unit

    @property
    def is_gps(self) -> bool:
        return self.form in ("week", "GPS")

    @property
    def headings(self) -> list[str]:
        return [*self.columns, *(self.fraction or ())[:1]]

    def __str__(self) -> str:
        counts = {
            "Unix": "Unix time in {}",
            "GPS": "{} since 1980-01-06",
            "week": "GPS week and {}",
            "jd": "Julian date",
        }
        words = counts.get(self.form, "modified Julian date" if self.form in DAY_COUNTS else "date and time")
        return words.format(self.unit) + (f", and {self.fraction[1]}" if self.fraction else "")


class _Candidates:
    def __init__(self, numbers: Numbers, times: dict[str, Heading], *, is_gps: bool) -> None:
        self._table, self._path, self._times, self._is_gps = numbers.table, numbers.table.path, times, is_gps
        self._samples = {key: _sample(numbers, key) for key in times}
        self._typical = {key: float(np.median([n for n in own if n] or 0)) for key, own in self._samples.items() if own}
        self._ordered = sorted(times, key=self._rank)
        self._first = {times[key].quantity: key for key in reversed(self._ordered)}

    def _rank(self, key: str) -> tuple[bool, bool, bool, int]:
        """The receiver's own time before that of the packet, and then UTC before other systems."""
        own = self._times[key]
        place = _RANKS.index(own.quantity) if own.quantity in _RANKS else 0
        return not own.of_the_fix, bool(own.source), own.clock not in ("", "UTC"), place

    def _weekly(self) -> Iterator[Dial]:
        for key in self._ordered if "week" in self._first else ():
            own, typical = self._times[key], self._typical.get(key, math.inf)
            is_within = own.quantity in ("week_seconds", "seconds") or (own.quantity == "time" and own.clock == "GPS")
            if is_within and typical < 1000 * WEEK_S and not self._is_fraction(key):
                yield Dial("week", [self._first["week"], key], own.unit or ("ms" if typical > WEEK_S else "s"))

    def _counter(self, key: str) -> Iterator[Dial]:
        own, typical = self._times[key], self._typical[key]
        is_gps = own.quantity != "unix" and (own.clock == "GPS" or (self._is_gps and not own.clock))
        least_s, most_s = _USUAL_COUNTS_S[form := "GPS" if is_gps else "Unix"]
        for unit in [unit for unit, per in PER_SECOND.items() if least_s < typical / per < most_s]:
            if is_gps and _GPS_ORIGIN_S + typical / PER_SECOND[unit] > time.time() + _AHEAD_S:
                cause = "counted from 1980, its times are years ahead; if they count from 1970, call it `unix_time`"
                raise FileError(f"{self._path}: the column {excerpt(key)}: {cause}")
            if own.unit in ("", unit):
                yield Dial(form, [key], unit)

    def _is_fraction(self, key: str) -> bool:
        own, sample = self._times[key], self._samples[key]
        if own.quantity == "fraction":
            return bool(sample)
        return (
            own.quantity in ("time", "unix")
            and own.unit not in ("", "s")
            and bool(sample)
            and max(sample) < PER_SECOND[own.unit]
        )

    def with_fraction(self, dial: Dial) -> Dial:
        """A column of parts of a second goes with a time that is in whole ones, or with a receiver's milliseconds."""
        last = self._samples[dial.columns[-1]]
        cells = self._table.columns[dial.columns[-1]].sample(SAMPLE_ROWS)
        has_its_own = any(own % 1 for own in last) or any(re.search(r":\d\d[.,]0*[1-9]", cell) for cell in cells)
        if has_its_own or (dial.unit not in ("", "s") and dial.form != "week"):
            return dial
        for key in filter(self._is_fraction, self._ordered):
            if not (unit := self._times[key].unit) and max(self._samples[key]) >= 1:
                raise FileError(f"{self._path}: the column {excerpt(key)}: it needs a unit of {', '.join(PER_SECOND)}")
            if dial.unit != "ms" or unit == "ns":
                return dial._replace(fraction=(key, unit or "s"))
        return dial

    def _has_date_and_time(self) -> bool:
        first = self._first
        if not first.keys() >= {"date", "time"}:
            return False
        cells = self._table.columns[first["time"]].sample(SAMPLE_ROWS)
        return any(_TIME_OF_DAY.match(cell) for cell in cells)

    def _has_dates(self, key: str) -> bool:
        if key in self._typical:
            return bool(_COMPACT_DATE.fullmatch(f"{self._typical[key]:.0f}"))
        return any(_YEAR.search(cell) for cell in self._table.columns[key].sample(SAMPLE_ROWS))

    def __iter__(self) -> Iterator[Dial]:
        """The best first."""
        yield from self._weekly()
        first, ranked = self._first, [key for key in self._ordered if self._times[key].quantity in _RANKS]
        for key in ranked:
            quantity = self._times[key].quantity
            if quantity in DAY_COUNTS:
                yield Dial(quantity, [key, *(first[name] for name in ["seconds"] if name in first)])
            elif key in (first.get("date"), first.get("time")) and self._has_date_and_time():
                yield Dial("text", [first["date"], first["time"]])
            elif self._has_dates(key):
                yield Dial("text", [key])
            elif key in self._typical:
                yield from self._counter(key)
        if first.keys() >= set(CALENDAR):
            yield Dial("calendar", [first[name] for name in CALENDAR])
        yield from (Dial("text", [key]) for key in ranked)  # which then says what is wrong


def _sample(numbers: Numbers, column: str) -> list[float]:
    """Empty unless it is a column of numbers."""
    found, cells = [], [cell for cell in numbers.table.columns[column].sample(SAMPLE_ROWS) if not is_absent(cell)]
    for cell in cells:
        with suppress(ValueError):
            found.append(min(abs(numbers.number(cell)), 1e30))
    return found if len(found) > len(cells) / 2 else []


def dials_of(numbers: Numbers, times: dict[str, Heading], *, is_gps: bool) -> tuple[Dial, Dial | None]:
    """The best, and another that can tell how often a GPS week has rolled over. `is_gps` is what the table says."""
    candidates = _Candidates(numbers, times, is_gps=is_gps)
    if (best := next(iter(candidates), None)) is None:
        raise FileError(f"{numbers.table.path}: its seconds of the week need a column of the GPS `week`, both numbers")
    others = (own for own in candidates if not own.is_gps and not {*own.columns} & {*best.columns})
    return candidates.with_fraction(best), next(others, None) if best.is_gps else None
