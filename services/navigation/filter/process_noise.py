"""How large the forces are that the filter's model leaves out. The sizes follow from the model and the orbit.

Gravity's ripples are white noise across the track and upward. Along the track they only lend speed and take it back,
since the field conserves energy. Neighbours feel the same ripples, and nearly the same air and light.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import (
    ASTRONOMICAL_UNIT,
    DAY,
    GRAVITY_RADIUS,
    MU_EARTH,
    MU_MOON,
    MU_SUN,
    SOLAR_PRESSURE,
)
from astro.forces.air.exponential import Atmosphere
from astro.forces.fields import GravityField, shipped_field
from astro.forces.model import Forces
from messages.navigation.tuning import FilterTuning

# Scales the drag state where the model has no drag. It is within a few times of average air from 250 to 800 km.
STANDARD_AIR = Atmosphere(3e-12, 400e3, 65e3)
DRAG_TIME_S = float(DAY)
EMPIRICAL_RAD = 2.0  # the angle of orbit over which an empirical acceleration lasts

_DEGREES = np.arange(2, 201)
_KAULA = 1e-5 / _DEGREES**2  # the size of a coefficient beyond a field's last degree
_JGM3_ERROR = np.clip(4e-12 * _DEGREES**2, 1.7e-10, 1.3e-9)  # as it differs from the GRACE field ITU_GRACE16
# A field from GRACE is better known than the ocean tides and moving water that no static field holds.
_MODERN_ERROR = np.clip(3e-10 / _DEGREES, 2e-11, None)
_TIDAL_RATE2 = 0.8 * (MU_MOON / 3.844e8**3 + MU_SUN / ASTRONOMICAL_UNIT**3)  # on each axis, for each metre of radius
_SOLID_TIDE_SHARE, _OCEAN_TIDE_SHARE = 0.1, 0.03  # of that, at the surface


@lru_cache(maxsize=16)
def _missing_power(field: GravityField, degree: int, order: int) -> Floats:
    power = field.omitted_power(degree, order)[2:]
    own = _JGM3_ERROR if field == shipped_field("jgm3") else _MODERN_ERROR
    error = np.where(field.max_degree >= _DEGREES, own, _KAULA)
    return np.asarray(np.pad(power, (0, len(_DEGREES) - len(power))) + (2 * _DEGREES + 1) * error**2)


@lru_cache(maxsize=4096)
def _ripples(field: GravityField, degree: int, order: int, radius_km: int) -> tuple[float, float]:
    """The root of the white noise's density, and the time over which lent speed is taken back."""
    radius = max(1000.0 * radius_km, GRAVITY_RADIUS)
    rate = math.sqrt(MU_EARTH / radius**3)
    power = _missing_power(field, degree, order)
    potential2 = (MU_EARTH / radius) ** 2 * (GRAVITY_RADIUS / radius) ** (2 * _DEGREES) * power
    # Along a great circle degree l has the autocorrelation of a Legendre polynomial, whose integral is 2 / (l rate).
    density = float((2 * potential2 * ((_DEGREES + 1) / radius) ** 2 / (_DEGREES * rate)).sum())
    return math.sqrt(density), 2 * float(potential2.sum()) / (rate * radius) ** 2 / density


class Unmodelled(NamedTuple):
    """For each module. A mixing matrix is a factor of the covariance of one kind of noise between the modules."""

    times_s: Floats  # [module, 2]: the correlation times of lent speed and of the empirical accelerations
    mixing: Floats  # [ripples, empirical or drag; module, module], of white noise
    longest_step_s: float

    def steady_sigmas(self, index: int) -> list[float]:
        """Of one module's states beyond its orbit, after a long time."""
        times_s = np.array([*self.times_s[index], DRAG_TIME_S])
        ripple, empirical, drag = (np.linalg.norm(self.mixing[:, index], axis=1) * np.sqrt(times_s / 2)).tolist()
        return [ripple, empirical, empirical, empirical, drag]


def unmodelled(
    states: Floats, light_errors_m2pkg: Floats, drags_mps2: Floats, forces: Forces, tuning: FilterTuning
) -> Unmodelled:
    radii = np.linalg.norm(states[:, :3], axis=1)
    rates, alone = np.sqrt(MU_EARTH / radii**3), np.eye(len(states))
    gravity = forces.field, forces.degree, forces.order
    strengths, lent_s = np.array([_ripples(*gravity, round(r / 1000)) for r in radii.tolist()]).T
    apart2 = np.square(states[:, None, :3] - states[:, :3]).sum(axis=2)
    ripples = np.exp(-apart2 / (4 * float(np.mean(radii * rates * lent_s)) ** 2)) + 1e-9 * alone

    # Air and light are alike over an orbit's breadth, but not for satellites in other orbits.
    near = np.exp(-apart2 / (2 * GRAVITY_RADIUS**2))
    surface = (1 - tuning.own_share**2) * near + tuning.own_share**2 * alone
    light = SOLAR_PRESSURE * light_errors_m2pkg / math.sqrt(3)
    tide_share = _OCEAN_TIDE_SHARE if forces.tides else _SOLID_TIDE_SHARE
    tides = _TIDAL_RATE2 * radii * np.hypot(tide_share * (GRAVITY_RADIUS / radii) ** 5, not forces.sun_moon)
    empirical = np.outer(tides, tides) * near + np.outer(light, light) * surface + tuning.acceleration_mps2**2 * alone
    empirical += tuning.gust_share**2 * np.outer(drags_mps2, drags_mps2) * surface
    drag = (tuning.density_share**2 + 1e-12 if forces.atmosphere else 1.0) * surface

    mixing = np.linalg.cholesky(np.array([ripples, empirical + 1e-9 * empirical * alone, drag + 1e-9 * drag * alone]))
    empirical_s = EMPIRICAL_RAD / rates
    mixing *= np.array([strengths, np.sqrt(2 / empirical_s), np.full(len(states), math.sqrt(2 / DRAG_TIME_S))])[
        ..., None
    ]
    return Unmodelled(np.column_stack([lent_s, empirical_s]), mixing, float(np.minimum(3 * lent_s, 0.1 / rates).min()))
