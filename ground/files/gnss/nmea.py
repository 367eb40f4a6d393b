"""A receiver's log in NMEA 0183, through pynmeagps: positions from GGA or GNS, and their dates from RMC or ZDA."""

import math
import re
from array import array
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from astro.arrays import Floats
from astro.constants import DAY
from ground.files.documents import FileError, read_text
from ground.files.gnss.logs import Log, matches_by_line
from ground.files.tables.columns import Columns, Use
from ground.files.tables.instants import from_days
from ground.files.tables.units import from_geodetic
from ground.files.times import MJD_ORIGIN
from ground.files.zones import Clock

_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|GNS|RMC|ZDA),[^$*\n]*(\*[0-9A-Fa-f]{2})?")
_FAULTS = (NMEAMessageError, NMEAParseError, NMEATypeError, ValueError, TypeError, AttributeError, OverflowError)
# Of GGA and of GNS. The other values mean no fix, or one that is estimated or typed in.
_MEASURED_QUALITIES = (1, 2, 3, 4, 5, 8, 9)
_MEASURED_MODES = set("ADPRFS")
_LONGEST_GAP_S = 3600.0
_NO_GEOID = "it gives no geoid separation, so its altitude is taken as above the ellipsoid, and may be 100 m off"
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
    """The modified Julian date of an RMC or ZDA sentence, or NaN."""
    if message.msgID == "RMC" and message.status != "A":  # its clock may not be set
        return math.nan
    day = message.date if message.msgID == "RMC" else date(message.year, message.month, message.day)
    return (day - MJD_ORIGIN).days if isinstance(day, date) else math.nan


def _has_fix(message: Any) -> bool:
    if message.msgID == "GGA":
        return message.quality in _MEASURED_QUALITIES
    return bool(_MEASURED_MODES & set(message.posMode))


def _days(seconds: Floats, given: Floats) -> Floats:
    """Each sentence's date, from a neighbour that gives one. None is carried over a gap, which may be of days."""
    steps_s = (np.diff(seconds) + DAY / 2) % DAY - DAY / 2
    runs = np.append(0, np.cumsum(np.abs(steps_s) > _LONGEST_GAP_S))
    midnights = np.append(0, np.cumsum(np.rint((steps_s - np.diff(seconds)) / DAY)))
    dated = np.flatnonzero(np.isfinite(given))
    following = np.searchsorted(dated, np.arange(len(seconds)))
    before = dated[(following - 1).clip(0)]
    after = dated[following.clip(0, len(dated) - 1)]
    nearest = np.where(runs[before] == runs, before, after)
    nearest = np.where((runs[after] == runs) & (seconds[after] == seconds), after, nearest)
    return np.where(runs[nearest] == runs, given[nearest] + midnights - midnights[nearest], math.nan)


def read_nmea(path: Path) -> Columns:
    log = Log(path, width=4)
    text = read_text(path)
    sentences = array("d")  # for each that has a time: the seconds of its day, and its date or NaN
    no_geoid = False
    fixes = "GGA" if "GGA," in text else "GNS"  # a receiver may write both
    for line, match in matches_by_line(_SENTENCE, text):
        try:
            if match[1] in ("RMC", "ZDA"):
                message = NMEAReader.parse(match[0])
                day = _day(message)
                seconds = _seconds(message)
                if math.isfinite(day + seconds):
                    sentences.extend((seconds, day))
            elif match[1] == fixes:
                message = NMEAReader.parse(match[0])
                seconds = _seconds(message)
                has_fix = _has_fix(message)
                height_m = _number(message.alt) + (0.0 if message.sep == "" else _number(message.sep))
                place = len(sentences) // 2 if math.isfinite(seconds) else math.nan
                log.add(line, [place, _number(message.lat), _number(message.lon), height_m], has_fix=has_fix)
                if math.isfinite(seconds):
                    sentences.extend((seconds, math.nan))
                no_geoid |= has_fix and message.sep == ""
        except _FAULTS:
            if match[1] == fixes:
                log.add(line, None)
    seconds_s, given = np.array(sentences).reshape(-1, 2).T
    if not len(log):
        raise FileError(f"{path}: is NMEA with no GGA or GNS sentence, so it has no height")
    if not np.isfinite(given).any():
        raise FileError(f"{path}: is NMEA with no valid RMC or ZDA sentence, so its times have no date")
    places, latitudes_deg, longitudes_deg, heights_m = log.numbers()
    indices = np.nan_to_num(places).astype(int)
    fix_seconds_s = np.where(np.isnan(places), math.nan, seconds_s[indices])
    times = from_days(_days(seconds_s, given)[indices], fix_seconds_s, Clock("UTC"))
    values = from_geodetic(np.radians(latitudes_deg), np.radians(longitudes_deg), heights_m)
    doubts = []
    if no_geoid:
        doubts.append(_NO_GEOID)
    if "BESTXYZ" in text:
        doubts.append("its BESTXYZ is passed over")
    return log.columns(times, values, "UTC", _USES, doubts)
