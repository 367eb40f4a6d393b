"""Instants and time scales. Plain Python, so that messages can check an epoch without loading numpy."""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Self

import astropy_iers_data

from astro.constants import DAY

J2000_JD = 2451545.0
MJD_OF_2000 = 51544
TT_MINUS_TAI = 32.184

_BEHIND_TAI = {"TAI": 0.0, "GPS": 19.0, "GAL": 19.0, "TT": -TT_MINUS_TAI}
_ORIGIN = date(2000, 1, 1)
_ISO = re.compile(
    r"(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<ordinal>\d{3}))"
    r"(?:[Tt ](?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:[Zz]|UTC|(?P<sign>[+-])(?P<zone_hour>[01]\d)(?::?(?P<zone_minute>[0-5]\d))?)?",
    re.ASCII,
)


@cache
def leap_table() -> list[tuple[int, int]]:
    """(day counted from 2000-01-01, TAI − UTC from that day on)."""
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text(encoding="ascii").splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return [(int(float(row[0])) - MJD_OF_2000, int(row[4])) for row in rows]


def tai_minus_utc(day: int) -> int:
    """The leap seconds in force on a UTC day, counted from 2000-01-01."""
    table = leap_table()
    return table[max(bisect_right(table, (day, math.inf)) - 1, 0)][1]


def date_of(day: int) -> date:
    return _ORIGIN + timedelta(days=day)


def day_of(given: date) -> int:
    return (given - _ORIGIN).days


def _midnight(day: int) -> int:
    return day * DAY + tai_minus_utc(day)


def _calendar_day(match: re.Match[str]) -> int:
    year = int(match["year"])
    if not 1972 <= year < 2200:
        raise ValueError("the year must be from 1972, when leap seconds began, to 2199")
    if match["ordinal"] is None:
        return (date(year, int(match["month"]), int(match["day"])) - _ORIGIN).days
    day = date(year, 1, 1) + timedelta(days=int(match["ordinal"]) - 1)
    if day.year != year:
        raise ValueError(f"{year} has no day {match['ordinal']}")
    return (day - _ORIGIN).days


@dataclass(frozen=True, order=True)
class Epoch:
    """An instant: TAI seconds since 2000-01-01T00:00:00 TAI, in two parts so that nanoseconds survive."""

    whole_s: int
    fraction_s: float = 0.0

    @classmethod
    def parse(cls, text: str, system: str = "UTC") -> Self:
        """Read ISO 8601, by month and day or by day of the year, as a time in UTC or one of `_BEHIND_TAI`."""
        if system != "UTC" and system not in _BEHIND_TAI:
            raise ValueError(f"the time system should be UTC or one of {', '.join(_BEHIND_TAI)}, not {system[:20]!r}")
        match = _ISO.fullmatch(text.strip())
        if match is None:
            raise ValueError("expected a UTC time in ISO 8601, such as 2024-03-01T00:00:00Z")
        hour, minute, second, zone_hour, zone_minute = (
            int(match[part] or 0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
        )
        if hour > 23 or minute > 59 or second > 60:
            raise ValueError("the time of day is out of range")
        zone = (zone_hour * 60 + zone_minute) * (-1 if match["sign"] == "-" else 1)
        day, minutes = divmod(_calendar_day(match) * 1440 + hour * 60 + minute - zone, 1440)
        if second == 60 and (minutes != 1439 or tai_minus_utc(day + 1) == tai_minus_utc(day)):
            raise ValueError("there was no leap second in that minute")
        midnight = _midnight(day) if system == "UTC" else day * DAY
        epoch = cls(midnight + minutes * 60 + second, float("0." + (match["fraction"] or "0")))
        return epoch if system == "UTC" else epoch + _BEHIND_TAI[system]

    def __add__(self, seconds: float) -> Self:
        whole, fraction = divmod(self.fraction_s + seconds, 1.0)
        return type(self)(self.whole_s + int(whole), fraction)

    def __sub__(self, other: "Epoch") -> float:
        return (self.whole_s - other.whole_s) + (self.fraction_s - other.fraction_s)

    @property
    def tt_s(self) -> float:
        """Terrestrial Time in seconds since J2000, good to 0.1 µs."""
        return self.whole_s - DAY // 2 + (self.fraction_s + TT_MINUS_TAI)

    @property
    def utc_s(self) -> float:
        """Seconds since 2000-01-01T00:00:00 UTC without the leap seconds, so that each day has 86400."""
        return self.whole_s - tai_minus_utc(self._utc_day(self.whole_s)) + self.fraction_s

    def utc_julian_date(self) -> tuple[float, float]:
        """The Julian date of UTC midnight and the fraction of a day since, as element sets count time."""
        day = self._utc_day(self.whole_s)
        return J2000_JD - 0.5 + day, (self.whole_s - _midnight(day) + self.fraction_s) / DAY

    def __str__(self) -> str:
        """UTC in ISO 8601, to the microsecond."""
        whole, microseconds = divmod(self.whole_s * 10**6 + round(self.fraction_s * 1e6), 10**6)
        day = self._utc_day(whole)
        seconds = whole - _midnight(day)
        minutes = min(seconds // 60, 1439)  # a leap second belongs to the day's last minute
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds - 60 * minutes:02}.{microseconds:06}"
        return f"{date_of(day)}T{clock.rstrip('0').rstrip('.')}Z"

    @staticmethod
    def _utc_day(whole_s: int) -> int:
        day = whole_s // DAY
        return day if _midnight(day) <= whole_s else day - 1
