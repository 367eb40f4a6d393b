"""Earth orientation parameters: the IERS table that astropy-iers-data installs, and any newer rows that replace it."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time_frames.time import MJD_OF_2000, TT_MINUS_TAI, leap_table

_ARCSECOND = np.pi / 648000
_LONGEST_GAP_S = 10 * DAY  # between rows that are interpolated without a warning

# Rows of the modified Julian date, UT1 − UTC in s, the pole's x and y and the celestial pole's dX and dY in arcseconds,
# and the excess length of day in s. They are in order of date.
OrientationRows = tuple[tuple[float, ...], ...]


class Orientation(NamedTuple):
    """The measured part of the Earth's rotation, at one or many times."""

    ut1_minus_tai_s: Floats
    xp_rad: Floats
    yp_rad: Floats
    dx_rad: Floats
    dy_rad: Floats
    lod_s: Floats


def _against_tt(mjd: Floats, measured: Orientation) -> tuple[Floats, Orientation]:
    """Put a table on TT, and convert its UT1 − UTC, which jumps at a leap second, to UT1 − TAI, which does not."""
    days = mjd - MJD_OF_2000
    leap_days, leap_counts = np.array(leap_table()).T
    leaps = leap_counts[np.maximum(np.searchsorted(leap_days, days, side="right") - 1, 0)]
    tt_s = (days - 0.5) * DAY + leaps + TT_MINUS_TAI
    return tt_s, measured._replace(ut1_minus_tai_s=measured.ut1_minus_tai_s - leaps)


@cache
def _installed() -> tuple[Floats, Orientation]:
    """Bulletin A values of finals2000A, against TT seconds since J2000."""
    lines = Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines()
    text = np.array([line for line in lines if line[58:68].strip()], dtype="S125").view("S1").reshape(-1, 125)

    def column(start: int, end: int) -> Floats:
        cells = text[:, start:end].copy().view(f"S{end - start}")[:, 0]
        return np.where(np.strings.strip(cells) == b"", b"0", cells).astype(float)

    measured = Orientation(
        ut1_minus_tai_s=column(58, 68),
        xp_rad=column(18, 27) * _ARCSECOND,
        yp_rad=column(37, 46) * _ARCSECOND,
        dx_rad=column(97, 106) * _ARCSECOND / 1000,
        dy_rad=column(116, 125) * _ARCSECOND / 1000,
        lod_s=column(79, 86) / 1000,
    )
    return _against_tt(column(7, 15), measured)


@lru_cache(maxsize=8)
def _table(newer: OrientationRows) -> tuple[Floats, Orientation]:
    if not newer:
        return _installed()
    mjd, *measured = (np.array(newer) * [1, 1, *[_ARCSECOND] * 4, 1]).T
    times, columns = _against_tt(mjd, Orientation(*measured))
    old_times, old_columns = _installed()
    before, after = old_times < times[0], old_times > times[-1]

    def spliced(old: Floats, new: Floats) -> Floats:
        return np.concatenate([old[before], new, old[after]])

    return spliced(old_times, times), Orientation(*map(spliced, old_columns, columns))


def orientation(tt_s: Floats, newer: OrientationRows = ()) -> Orientation:
    """Interpolate the table. Outside it the nearest row holds: see `covers`."""
    times, columns = _table(newer)
    return Orientation(*(np.interp(tt_s, times, column) for column in columns))


def covers(first_tt_s: float, last_tt_s: float, newer: OrientationRows = ()) -> bool:
    """Whether the span lies within the table, and in no gap between its end and the newer rows."""
    times, _ = _table(newer)
    first, last = np.searchsorted(times, first_tt_s, side="right") - 1, np.searchsorted(times, last_tt_s)
    if first < 0 or last >= len(times):
        return False
    return bool(np.diff(times[first : last + 1]).max(initial=0) < _LONGEST_GAP_S)
