"""A receiver's log in NMEA 0183, through pynmeagps: positions from GGA or GNS, and their dates from RMC or ZDA."""

import math
import re
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from astro.arrays import Floats
from astro.constants import DAY
from ground.files.documents import FileError, read_text
from ground.files.gnss.logs import Log
from ground.files.tables.columns import Columns, Use
from ground.files.tables.instants import from_days
from ground.files.tables.units import from_geodetic
from ground.files.zones import Clock

_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|GNS|RMC|ZDA),[^$*\n]*(\*[0-9A-Fa-f]{2})?")
_FAULTS = (NMEAMessageError, NMEAParseError, NMEATypeError, ValueError, TypeError, AttributeError, OverflowError)
_MJD_ORIGIN = date(1858, 11, 17)
_MEASURED_QUALITIES, _MEASURED_MODES = (1, 2, 3, 4, 5, 8, 9), set("ADPRFS")  # the rest are none, estimated or typed in
_USES = [
    Use("GGA or GNS, with RMC or ZDA", "time", "date and time"),
    Use("latitude, longitude", "latitude, longitude", "deg"),
    Use("altitude and geoid separation", "height", "m"),
    Use("quality", "validity"),
]


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _seconds(message: Any) -> float:
    clock = message.time
    if not isinstance(clock, time):
        return math.nan
    return 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def _day(message: Any) -> float:
    day = message.date if message.msgID == "RMC" else date(message.year, message.month, message.day)
    return (day - _MJD_ORIGIN).days if isinstance(day, date) else math.nan


def _has_fix(message: Any) -> bool:
    return (
        message.quality in _MEASURED_QUALITIES
        if message.msgID == "GGA"
        else bool(_MEASURED_MODES & set(message.posMode))
    )


def _days(lines: Floats, seconds: Floats, dates: Floats) -> Floats:
    """Of each position, from the dated sentence before or after it that is nearer to its time of day."""
    after = np.searchsorted(dates[:, 0], lines)
    neighbours = dates[np.stack([after - 1, after]).clip(0, len(dates) - 1)]
    ahead_s = (seconds - neighbours[..., 2] + DAY / 2) % DAY - DAY / 2
    days = neighbours[..., 1] + np.floor((neighbours[..., 2] + ahead_s + 1e-6) / DAY)
    return np.asarray(np.where(np.abs(ahead_s[0]) <= np.abs(ahead_s[1]), days[0], days[1]))


def read_nmea(path: Path) -> Columns:
    log, dates, text = Log(path, 5), list[tuple[int, float, float]](), read_text(path)
    line, counted = 1, 0
    for match in _SENTENCE.finditer(text):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        try:
            message = NMEAReader.parse(match[0])
            if match[1] in ("RMC", "ZDA"):
                if math.isfinite((day := _day(message)) + (seconds := _seconds(message))):
                    dates.append((line, day, seconds))
                continue
            height_m = _number(message.alt) + (0.0 if message.sep == "" else _number(message.sep))
            numbers = [line, _seconds(message), _number(message.lat), _number(message.lon), height_m]
            log.add(line, numbers, has_fix=_has_fix(message))
        except _FAULTS:
            if match[1] in ("GGA", "GNS"):
                log.add(line, None)
    if not len(log):
        raise FileError(f"{path}: is NMEA with no GGA or GNS sentence, so it has no height")
    if not dates:
        raise FileError(f"{path}: is NMEA with no whole RMC or ZDA sentence, so its times have no date")
    lines, seconds_s, latitudes_deg, longitudes_deg, heights_m = log.numbers()
    times = from_days(_days(lines, seconds_s, np.array(dates)), seconds_s, Clock("UTC"))
    values = from_geodetic(np.radians(latitudes_deg), np.radians(longitudes_deg), heights_m)
    return log.columns(times, values, "UTC", _USES)
