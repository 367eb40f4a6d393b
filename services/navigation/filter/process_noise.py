"""How large the forces are that the filter's model leaves out. The sizes follow from the model and the orbit.

Gravity's ripples are white noise across the track and upward. Along the track they only lend speed and take it back,
since the field conserves energy. Neighbours feel the same ripples, and nearly the same air and light.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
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
from astro.vectors import combine, norm, vector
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


@kernel
def _covariances(states: Floats, sizes: Floats, breadth_m: float, shares: tuple[float, float, float]) -> Floats:
    """The lower triangles, by kind of noise. `sizes` has a row of each module's tide, light and gusts.

    `shares` are of the surface forces that are a module's own, the variance of the drag, and that of any other force.
    """
    own_share, drag_variance, other_variance = shares
    found = np.zeros((3, len(states), len(states)))
    for i in range(len(states)):
        for j in range(i + 1):
            apart_m = norm(combine(1.0, vector(states[i], 0), -1.0, vector(states[j], 0)))
            alone = 1.0 if i == j else 0.0
            # Air and light are alike over an orbit's breadth, but not for satellites in other orbits.
            near = math.exp(-(apart_m**2) / (2 * GRAVITY_RADIUS**2))
            surface = (1 - own_share**2) * near + own_share**2 * alone
            on_surface = sizes[i, 1] * sizes[j, 1] + sizes[i, 2] * sizes[j, 2]
            empirical = sizes[i, 0] * sizes[j, 0] * near + on_surface * surface + other_variance * alone
            found[0, i, j] = math.exp(-(apart_m**2) / (4 * breadth_m**2)) + 1e-9 * alone
            found[1, i, j] = empirical * (1 + 1e-9 * alone)
            found[2, i, j] = drag_variance * surface * (1 + 1e-9 * alone)
    return found


def unmodelled(
    states: Floats, light_errors_m2pkg: Floats, drags_mps2: Floats, forces: Forces, tuning: FilterTuning
) -> Unmodelled:
    """In plain floats and a kernel, since the filter calls it at each step for a few modules."""
    tide_share = _OCEAN_TIDE_SHARE if forces.tides else _SOLID_TIDE_SHARE
    sizes, strengths, times_s, breadth_m, longest_s = [], [], [], 0.0, math.inf
    for state, light, drag in zip(states.tolist(), light_errors_m2pkg.tolist(), drags_mps2.tolist(), strict=True):
        radius = math.hypot(*state[:3])
        rate = math.sqrt(MU_EARTH / radius**3)
        strength, lent_s = _ripples(forces.field, forces.degree, forces.order, round(radius / 1000))
        tide = _TIDAL_RATE2 * radius * math.hypot(tide_share * (GRAVITY_RADIUS / radius) ** 5, not forces.sun_moon)
        strengths.append((strength, math.sqrt(2 * rate / EMPIRICAL_RAD), math.sqrt(2 / DRAG_TIME_S)))
        sizes.append((tide, SOLAR_PRESSURE * light / math.sqrt(3), tuning.gust_share * drag))
        times_s.append((lent_s, EMPIRICAL_RAD / rate))
        breadth_m += radius * rate * lent_s / len(states)
        longest_s = min(longest_s, 3 * lent_s, 0.1 / rate)
    drag_variance = tuning.density_share**2 + 1e-12 if forces.atmosphere else 1.0
    shares = float(tuning.own_share), drag_variance, float(tuning.acceleration_mps2) ** 2
    roots = np.linalg.cholesky(_covariances(np.ascontiguousarray(states), np.array(sizes), breadth_m, shares))
    return Unmodelled(np.array(times_s), roots * np.array(strengths).T[..., None], longest_s)
