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

# The system that `Epoch` reads which is nearest each, and what to add.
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
_CLOCK = re.compile(
    r"[T_, ](?:at )?(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([AP]M)? ?(?:Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_ALREADY_ISO = re.compile(r" *\d{4}-(\d\d-\d\d|\d{3})([Tt ]\d\d:[\d:.,]+)? ?([Zz]|UTC|[+-][\d:]+)? *", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)([.,]\d+)?)?Z?", re.ASCII)
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})\b", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?", re.ASCII)


def _varying(text: str, system: str) -> Epoch:
    import erfa
    import numpy as np

    from astro.time_frames.earth_orientation import orientation

    if system == "UT1":
        near = Epoch.parse(text, "TAI")
        return near + -float(orientation(np.array([near.tt_s])).ut1_minus_tai_s[0])
    near = Epoch.parse(text, "TT")
    days = near.tt_s / DAY
    whole, part = {"TCB": erfa.tcbtdb, "TCG": erfa.tcgtt}.get(system, lambda *date: date)(J2000_JD, days)
    periodic_s = 0.0 if system == "TCG" else erfa.dtdb(J2000_JD, days, 0.0, 0.0, 0.0, 0.0)
    return near + float(((whole - J2000_JD) + (part - days)) * DAY - periodic_s)


def in_system(text: str, system: str) -> Epoch:
    """From ISO 8601. Raises ValueError."""
    if system in _VARYING:
        return _varying(text, system)
    if system not in _FIXED:
        known = "UTC, TAI, TT, GPS, GAL, BDT, " + ", ".join(_VARYING)
        raise ValueError(f"{excerpt(system)!r} is no absolute time system; it should be one of {known}")
    nearest, added_s = _FIXED[system]
    return Epoch.parse(text, nearest) + added_s


def from_mjd(days: float) -> tuple[str, float]:
    """The date of a modified Julian date, and the seconds into it."""
    whole, part = divmod(min(max(days, 0.0), 1e6), 1)
    return (MJD_ORIGIN + timedelta(days=whole)).isoformat(), part * DAY


def order_shown(texts: Iterable[str]) -> DateOrder | None:
    """Whether a column's dates put the day or the month first, if one of them shows it."""
    for match in filter(None, map(_NUMERIC.match, texts)):
        if max(first := int(match[1]), int(match[3])) > 12:
            return "dmy" if first > 12 else "mdy"
    return None


def _named_month(date: str) -> tuple[int, int, int] | None:
    words = re.findall(r"[a-z]{3,}", date.lower())
    months = [k for word in words for k, name in enumerate(_MONTHS, start=1) if name.startswith(word)]
    numbers = sorted(re.findall(r"[0-9]+", date), key=len)
    if len(months) != 1 or len(words) > 2 or len(numbers) != 2 or len(numbers[1]) != 4:  # the other is the weekday
        return None
    return int(numbers[1]), months[0], int(numbers[0])


def _day(date: str, order: DateOrder | None) -> tuple[int, int, int] | None:
    if match := _YEAR_FIRST.fullmatch(date):
        return int(match[1]), int(match[3]), int(match[4])
    if (match := _NUMERIC.fullmatch(date)) is None:
        return _named_month(date)
    first, second, year = int(match[1]), int(match[3]), int(match[4])
    # Those who write dots put the day first.
    if (order := order or order_shown([date]) or ("dmy" if match[2] == "." or first == second else None)) is None:
        raise ValueError(f"{date!r} is ambiguous: either number could be the month")
    return (year, second, first) if order == "dmy" else (year, first, second)


def as_iso(text: str, order: DateOrder | None = None) -> str:
    """Text that is no date of another spelling is returned as it is. Raises ValueError if it could be two dates."""
    if len(text) > 64 or _ALREADY_ISO.fullmatch(text):
        return text
    text = " ".join(text.split())
    if match := _COMPACT.fullmatch(text):
        return "{}-{}-{}T{}:{}:{}".format(*match.groups("00")[:6]) + (match[7] or "")
    clock = _CLOCK.search(text)
    if (day := _day(text[: clock.start() if clock else None].strip(" ,"), order)) is None:
        return text
    date = f"{day[0]}-{day[1]:02}-{day[2]:02}"
    if clock is None:
        return date
    hour = int(clock[1])
    if clock[5] and hour <= 12:
        hour = hour % 12 + 12 * (clock[5].upper() == "PM")
    return f"{date}T{hour:02}:{clock[2]}:{clock[3] or '00'}{clock[4] or ''}{clock[6] or 'Z'}"
