"""Earth orientation parameters, from the IERS table that astropy-iers-data installs."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time import MJD_OF_2000, TT_MINUS_TAI, leap_table

_ARCSECOND = np.pi / 648000


class Orientation(NamedTuple):
    """The measured part of the Earth's rotation, at one or many times."""

    ut1_minus_tai_s: Floats
    xp_rad: Floats
    yp_rad: Floats
    dx_rad: Floats
    dy_rad: Floats
    lod_s: Floats


@cache
def _table() -> tuple[Floats, Orientation]:
    """Bulletin A values of finals2000A, against TT seconds since J2000."""
    lines = Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines()
    text = np.array([line for line in lines if line[58:68].strip()], dtype="S125").view("S1").reshape(-1, 125)

    def column(start: int, end: int) -> Floats:
        cells = text[:, start:end].copy().view(f"S{end - start}")[:, 0]
        return np.where(np.strings.strip(cells) == b"", b"0", cells).astype(float)

    days = column(7, 15) - MJD_OF_2000
    leap_days, leap_counts = np.array(leap_table()).T
    leaps = leap_counts[np.searchsorted(leap_days, days, side="right") - 1]
    # UT1 − UTC jumps at a leap second; UT1 − TAI does not, so it can be interpolated.
    return (days - 0.5) * DAY + leaps + TT_MINUS_TAI, Orientation(
        column(58, 68) - leaps,
        column(18, 27) * _ARCSECOND,
        column(37, 46) * _ARCSECOND,
        column(97, 106) * _ARCSECOND / 1000,
        column(116, 125) * _ARCSECOND / 1000,
        column(79, 86) / 1000,
    )


def orientation(tt_s: Floats) -> Orientation:
    """Interpolate the table. Outside it the nearest row holds: see `covers`."""
    times, columns = _table()
    return Orientation(*(np.interp(tt_s, times, column) for column in columns))


def covers(first_tt_s: float, last_tt_s: float) -> bool:
    times, _ = _table()
    return bool(times[0] <= first_tt_s and last_tt_s <= times[-1])
