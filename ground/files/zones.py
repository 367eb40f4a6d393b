"""The clock by which a table tells the time: a time system, or a zone's civil time."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from astro.time_frames.time import Epoch
from ground.files.times import in_system
from messages.errors import excerpt

SYSTEMS = {name + ending: name for name in ("UTC", "TAI", "GPS", "TT", "TDT", "TDB", "UT1") for ending in ("", "G")}
SYSTEMS |= {"GPST": "GPS", "GMT": "UTC", "ZULU": "UTC", "TDT": "TT", "TDTG": "TT", "BDT": "BDT"}

# Hours from UTC, and a place that goes by that name for part of the year or for all of it.
_NAMED = {
    "Europe/Berlin": {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    "Europe/Helsinki": {"EET": 2, "EEST": 3},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Moscow": {"MSK": 3},
    "America/New_York": {"EST": -5, "EDT": -4},
    "America/Chicago": {"CDT": -5},
    "America/Denver": {"MST": -7, "MDT": -6},
    "America/Los_Angeles": {"PST": -8, "PDT": -7},
    "Asia/Tokyo": {"JST": 9, "KST": 9},
    "Asia/Singapore": {"SGT": 8, "HKT": 8},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
}
_ABBREVIATIONS = {name: (hours, place) for place, names in _NAMED.items() for name, hours in names.items()}
_UNCLEAR = ("IST", "CST", "BST", "AST", "ET", "CT", "PT", "LT", "LOCAL")
_OFFSET = r"(?:UTC|GMT) ?([+−-]) ?(\d\d?)(?::?([0-5]\d))?"
_PLACE = r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(?:/[\w+-]+){1,2}"
_REMEDY = "write its offset, such as UTC+02:00, or its place, such as Europe/Berlin"
_LARGEST_OFFSET_HOURS = 14

ZONE_PATTERN = rf"{_OFFSET}|{_PLACE}|{'|'.join((*_ABBREVIATIONS, *_UNCLEAR))}"


class UnclearTime(ValueError):
    """A civil time that came twice, or never, as the clocks changed."""


class Clock(NamedTuple):
    name: str
    system: str = "UTC"
    zone: tzinfo | None = None
    place: str | None = None  # whose summer time an abbreviation should follow

    def _offset(self, civil: datetime) -> timedelta:
        offsets = {civil.replace(tzinfo=self.zone, fold=fold).utcoffset() or timedelta() for fold in (0, 1)}
        if len(offsets) > 1:
            raise UnclearTime
        if self.place:
            in_force = {civil.replace(tzinfo=ZoneInfo(self.place), fold=fold).utcoffset() for fold in (0, 1)}
            if not in_force & offsets and civil.year > 2000:  # people write CET all the year
                cause = f"{self.name} is not in force then in {self.place}, so it may be an hour off"
                raise ValueError(f"{cause}; {_REMEDY}")
        return offsets.pop()

    def epoch(self, text: str) -> Epoch:
        """Read an ISO 8601 time that has no zone of its own by this clock. Raises ValueError."""
        if self.zone is None:
            return in_system(text, self.system)
        civil = datetime.fromisoformat(str(Epoch.parse(text))).replace(tzinfo=None)
        return Epoch.parse((civil - self._offset(civil)).replace(tzinfo=UTC).isoformat())

    def agrees(self, other: "Clock") -> bool:
        return (
            (self.system, self.zone) == (other.system, other.zone)
            or self.name == other.place
            or self.place == other.name
        )


def clock_named(name: str) -> Clock:
    """The clock that a time system, a zone or an offset from UTC names. Raises ValueError if it is unknown."""
    match = re.fullmatch(_OFFSET, f"UTC{name}" if name.startswith(("+", "-")) else name.upper())
    if match:
        sign, offset_hours, offset_minutes = match.groups("0")
        if int(offset_hours) > _LARGEST_OFFSET_HOURS:
            raise ValueError(f"{name} is no time zone")
        offset = timedelta(hours=int(offset_hours), minutes=int(offset_minutes))
        if sign != "+":
            offset = -offset
        return Clock(name.upper(), zone=timezone(offset) if offset else None)
    if name.upper() in _ABBREVIATIONS:
        hours, place = _ABBREVIATIONS[name.upper()]
        return Clock(name.upper(), zone=timezone(timedelta(hours=hours)), place=place)
    if name.upper() in _UNCLEAR:
        raise ValueError(f"{name} could be one of several time zones; {_REMEDY}")
    if re.fullmatch(_PLACE, name):
        try:
            return Clock(name, zone=ZoneInfo(name))
        except (ZoneInfoNotFoundError, OSError):
            raise ValueError(f"{excerpt(name)} is no time zone; {_REMEDY}") from None
    system = SYSTEMS.get(name.upper(), name.upper())
    in_system("2000-01-01", system)  # raises if the system is unknown
    return Clock(system, system)
