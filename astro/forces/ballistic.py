"""The ballistic coefficient that an element set's B* stands for.

The usual conversion, 12.74 B*, holds in SGP4's own atmosphere, which is that of a very active Sun and never changes.
Here the coefficient is the one that lowers the orbit as fast as SGP4 does, in the air of the day before the epoch.
"""

import math

import numpy as np
from sgp4.api import Satrec

from astro.constants import DAY, EARTH_SPIN, MU_EARTH
from astro.forces.air.thermosphere import Thermosphere
from astro.forces.model import Forces, densities
from astro.orbits.tle import epoch_of

# Higher up, B* holds as much radiation pressure as drag. On an eccentric orbit it holds the Sun's and the Moon's pull.
_HIGHEST_PERIGEE_M = 700e3
_MAX_ECCENTRICITY = 0.1
# From a dense sphere to a small satellite with a sail. Beyond these, the fit has absorbed a maneuver.
_CREDIBLE_M2PKG = (0.002, 0.3)
_SAMPLES = 300


def _mean_axis_m(satellite: Satrec, minutes: float) -> float:
    error = satellite.sgp4_tsince(minutes)[0]
    return math.nan if error else 1000 * satellite.radiusearthkm * satellite.am


def drag_area_per_mass(satellite: Satrec, air: Thermosphere) -> float | None:
    """Cd A / m in m²/kg, or None if the element set gives no credible one."""
    perigee_m = 1000 * satellite.radiusearthkm * satellite.altp
    if satellite.bstar <= 0 or perigee_m > _HIGHEST_PERIGEE_M or satellite.ecco > _MAX_ECCENTRICITY:
        return None
    times_s = np.linspace(-DAY, 0.0, _SAMPLES)
    days = np.full(_SAMPLES, satellite.jdsatepoch)
    errors, positions_km, velocities_kmps = satellite.sgp4_array(days, satellite.jdsatepochF + times_s / DAY)
    if errors.any():
        return None
    positions = 1000 * positions_km  # TEME is near enough to GCRF for the air
    velocities = 1000 * velocities_kmps
    tables = Forces(degree=0, order=0, atmosphere=air).tables(epoch_of(satellite), -DAY, 0.0)
    airspeeds = velocities - np.cross([0.0, 0.0, EARTH_SPIN], positions)
    # The power that drag takes, for each unit of mass and of the coefficient.
    powers = densities(tables, times_s, positions[None])[0] * np.linalg.norm(airspeeds, axis=1)
    powers *= (airspeeds * velocities).sum(axis=1) / 2
    before_m = _mean_axis_m(satellite, -DAY / 60)
    now_m = _mean_axis_m(satellite, 0.0)
    energy_lost = MU_EARTH / 2 * (1 / now_m - 1 / before_m)
    area_per_mass = float(energy_lost / (DAY * powers.mean()))
    return area_per_mass if _CREDIBLE_M2PKG[0] <= area_per_mass <= _CREDIBLE_M2PKG[1] else None
