"""Earth orientation parameters, from the IERS table that astropy-iers-data installs."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time import MJD_OF_2000, TT_MINUS_TAI, tai_minus_utc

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
    lines = [line for line in Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines() if line[58:68].strip()]

    def column(start: int, end: int) -> Floats:
        return np.array([float(line[start:end].strip() or 0) for line in lines])

    days = column(7, 15) - MJD_OF_2000
    leaps = np.array([tai_minus_utc(int(day)) for day in days])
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
