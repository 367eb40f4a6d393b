"""Element sets, as two lines or as numbers. They are SGP4's own mean elements, so only SGP4 ever reads them."""

import math
import re
from datetime import date, timedelta

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from sgp4.io import compute_checksum

from astro.arrays import Floats
from astro.constants import DAY
from astro.orbits.decay import has_decayed
from astro.time_frames.frames import teme_to_gcrf
from astro.time_frames.time import Epoch

_SGP4_ORIGIN_JD = 2433281.5
_COLUMNS = 68  # and then a checksum, which some sources leave out
# The library reads garbled columns as zeros, so the layout is checked first.
_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
_LAYOUTS = (
    re.compile(
        rf"1 [ \w]{{5}}. .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_POWER} {_POWER} . .{{4}}\d?", re.ASCII
    ),
    re.compile(rf"2 [ \w]{{5}} {_ANGLE} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}.{{5}}\d?", re.ASCII),
)


def from_lines(line1: str, line2: str) -> Satrec:
    lines = [re.sub(r"\s", " ", line).strip() for line in (line1, line2)]
    for number, (line, layout) in enumerate(zip(lines, _LAYOUTS, strict=True), start=1):
        if not (line.isascii() and layout.fullmatch(line)):
            raise ValueError(f"line {number} does not have the 69 columns of a TLE's line {number}")
        if len(line) > _COLUMNS and compute_checksum(line) != int(line[-1]):
            raise ValueError(f"line {number} fails its checksum")
    if lines[0][2:7] != lines[1][2:7]:
        raise ValueError("the two lines have different catalogue numbers")
    kind = lines[0][62]
    if kind in "456789":
        raise ValueError(
            f"its ephemeris type, {kind}, says that the elements are not SGP4's, but such as SGP4-XP's or SP's"
        )
    return Satrec.twoline2rv(*lines)


def from_numbers(epoch: Epoch, motion_revpday: float, e: float, angles_deg: list[float], bstar: float) -> Satrec:
    """Make an element set from numbers. The angles are the inclination, node, argument of perigee and mean anomaly."""
    satellite = Satrec()
    (day, fraction) = epoch.utc_julian_date()
    i, raan, argp, anomaly = map(math.radians, angles_deg)
    since_1949 = day - _SGP4_ORIGIN_JD + fraction
    motion_radpmin = motion_revpday * math.tau / 1440
    satellite.sgp4init(WGS72, "i", 0, since_1949, bstar, 0.0, 0.0, e, argp, i, anomaly, motion_radpmin, raan)
    satellite.jdsatepoch = day  # in one number it loses a microsecond
    satellite.jdsatepochF = fraction
    return satellite


def epoch_of(satellite: Satrec) -> Epoch:
    midnight = date(1949, 12, 31) + timedelta(days=round(satellite.jdsatepoch - _SGP4_ORIGIN_JD))
    return Epoch.parse(midnight.isoformat()) + float(satellite.jdsatepochF * DAY)


def sgp4_state(satellite: Satrec, epoch: Epoch) -> tuple[Floats, float]:
    """The GCRF state at `epoch`, and the element set's age then in seconds."""
    day, fraction = epoch.utc_julian_date()
    error, position_km, velocity_kmps = satellite.sgp4(day, fraction)
    if error:
        raise ValueError(f"SGP4 cannot reach {epoch}: {SGP4_ERRORS[error]}")
    age_s = DAY * ((day - satellite.jdsatepoch) + (fraction - satellite.jdsatepochF))
    if has_decayed(satellite, age_s):
        raise ValueError(f"SGP4 cannot reach {epoch}: the orbit decays between the element set's epoch and then")
    teme = 1000 * np.array([[*position_km, *velocity_kmps]])
    return teme_to_gcrf(teme, np.array([epoch.tt_s]))[0], age_s
