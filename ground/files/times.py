"""Times as files give them: in any absolute time system, and spelt as people and spreadsheets spell them."""

import re
from calendar import month_name
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal

from astro.constants import DAY
from astro.time_frames.time import J2000_JD, Epoch
from messages.errors import excerpt

DateOrder = Literal["dmy", "mdy"]

# For each system at a fixed offset: the nearest one that `Epoch` reads, and the seconds to add.
_FIXED: dict[str, tuple[str, float]] = {name: (name, 0) for name in ("UTC", "TAI", "GPS", "GAL", "TT")} | {
    "GST": ("GAL", 0),
    "QZS": ("GPS", 0),
    "IRN": ("GPS", 0),
    "A1": ("TAI", -0.0343817),
    "BDT": ("GPS", 14),
    "GLO": ("UTC", 0),  # RINEX and SP3 leave out GLONASS's three hours
    "TDT": ("TT", 0),
}
_VARYING = ("TDB", "TCB", "TCG", "UT1")
MJD_ORIGIN = date(1858, 11, 17)
_MONTHS = [name.lower() for name in month_name[1:]]
_TIME_OF_DAY = re.compile(
    r"[T_, ](?:at )?(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_ALREADY_ISO = re.compile(r" *\d{4}-(\d\d-\d\d|\d{3})([Tt ]\d\d:[\d:.,]+)? ?([Zz]|UTC|[+-][\d:]+)? *", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)([.,]\d+)?)?Z?", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})\b", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?", re.ASCII)
_LONGEST_TIME = 64
_LARGEST_MJD = 1e6  # keeps a date within the calendar


def _in_varying_system(text: str, system: str) -> Epoch:
    import erfa
    import numpy as np

    from astro.time_frames.earth_orientation import orientation

    if system == "UT1":
        near = Epoch.parse(text, "TAI")
        return near + -float(orientation(np.array([near.tt_s])).ut1_minus_tai_s[0])
    near = Epoch.parse(text, "TT")
    days = near.tt_s / DAY
    if system == "TCB":
        whole, part = erfa.tcbtdb(J2000_JD, days)
    elif system == "TCG":
        whole, part = erfa.tcgtt(J2000_JD, days)
    else:
        whole = J2000_JD
        part = days
    periodic_s = 0.0 if system == "TCG" else erfa.dtdb(J2000_JD, days, 0.0, 0.0, 0.0, 0.0)
    return near + float(((whole - J2000_JD) + (part - days)) * DAY - periodic_s)


def in_system(text: str, system: str) -> Epoch:
    """Read an ISO 8601 time in the named time system. Raises ValueError."""
    if system in _VARYING:
        return _in_varying_system(text, system)
    if system not in _FIXED:
        known = "UTC, TAI, TT, GPS, GAL, BDT, " + ", ".join(_VARYING)
        raise ValueError(f"{excerpt(system)!r} is no absolute time system; it should be one of {known}")
    nearest, added_s = _FIXED[system]
    return Epoch.parse(text, nearest) + added_s


def from_mjd(days: float) -> tuple[str, float]:
    """The date of a modified Julian date, and the seconds into it."""
    whole, part = divmod(min(max(days, 0.0), _LARGEST_MJD), 1)
    return (MJD_ORIGIN + timedelta(days=whole)).isoformat(), part * DAY


def order_shown(texts: Iterable[str]) -> DateOrder | None:
    """Whether a column's dates put the day or the month first, if one of them shows it."""
    for match in filter(None, map(_NUMERIC.match, texts)):
        first = int(match[1])
        if max(first, int(match[3])) > 12:
            return "dmy" if first > 12 else "mdy"
    return None


def _named_month(date: str) -> tuple[int, int, int] | None:
    """The year, month and day of a date such as `Fri 1 March 2024`."""
    words = re.findall(r"[a-z]{3,}", date.lower())
    months = [month for word in words for month, name in enumerate(_MONTHS, start=1) if name.startswith(word)]
    numbers = sorted(re.findall(r"[0-9]+", date), key=len)
    if len(months) != 1 or len(words) > 2 or len(numbers) != 2 or len(numbers[1]) != 4:  # one word may be a weekday
        return None
    return int(numbers[1]), months[0], int(numbers[0])


def _day(date: str, order: DateOrder | None) -> tuple[int, int, int] | None:
    """The year, month and day, or None if the text is no date."""
    match = _YEAR_FIRST.fullmatch(date)
    if match:
        return int(match[1]), int(match[3]), int(match[4])
    match = _NUMERIC.fullmatch(date)
    if match is None:
        return _named_month(date)
    first, second, year = map(int, match.group(1, 3, 4))
    order = order or order_shown([date])
    if order is None and (match[2] == "." or first == second):  # those who write dots put the day first
        order = "dmy"
    if order is None:
        raise ValueError(f"{date!r} is ambiguous: either number could be the month")
    return (year, second, first) if order == "dmy" else (year, first, second)


def as_iso(text: str, order: DateOrder | None = None) -> str:
    """Respell a date or time as ISO 8601. Other text is returned as it is. Raises ValueError if it is ambiguous."""
    if len(text) > _LONGEST_TIME or _ALREADY_ISO.fullmatch(text):
        return text
    text = " ".join(text.split())
    compact = _COMPACT.fullmatch(text)
    if compact:
        return "{}-{}-{}T{}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
    time_of_day = _TIME_OF_DAY.search(text)
    date_text = text[: time_of_day.start()] if time_of_day else text
    year_month_day = _day(date_text.strip(" ,"), order)
    if year_month_day is None:
        return text
    date = "{}-{:02}-{:02}".format(*year_month_day)
    if time_of_day is None:
        return date
    hour_text, minute, second, fraction, half_day, offset = time_of_day.groups("")
    hour = int(hour_text)
    if half_day and hour <= 12:
        hour = hour % 12 + (12 if half_day.upper() == "PM" else 0)
    return f"{date}T{hour:02}:{minute}:{second or '00'}{fraction}{offset or 'Z'}"
