"""The process noise: the size of the forces that the filter's model leaves out, derived from the model and the orbit.

Unmodelled gravity harmonics are white noise in the radial and cross-track directions. Along the track they cause only
a short-period velocity error, since the field conserves energy. Neighbours feel the same harmonics, and nearly the
same air and light, so the noise is correlated between modules.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import ASTRONOMICAL_UNIT, DAY, GRAVITY_RADIUS, MU_EARTH, MU_MOON, MU_SUN, SOLAR_PRESSURE
from astro.forces.air.exponential import Atmosphere
from astro.forces.fields import GravityField, shipped_field
from astro.forces.model import Forces
from astro.vectors import norm, subtract, vector
from messages.navigation.tuning import FilterTuning

# Scales the drag state where the model has no drag. It is within a few times of average air from 250 to 800 km.
STANDARD_AIR = Atmosphere(3e-12, 400e3, 65e3)

# Each kind of noise drives Gauss-Markov states: the velocity error, the empirical accelerations, and the drag.
GRAVITY_NOISE, EMPIRICAL_NOISE, DRAG_NOISE, NOISE_KINDS = range(4)
_DRAG_CORRELATION_S = float(DAY)
_EMPIRICAL_CORRELATION_RAD = 2.0  # of the orbit

# A step of the time update spans at most so many of the velocity error's correlation times, and this angle of orbit.
_STEP_CORRELATION_TIMES = 3
_STEP_RAD = 0.1
_JITTER = 1e-9  # a share of each variance, added so that the covariance between close neighbours can be factored
_LEAST_DRAG_VARIANCE = 1e-12  # for the same reason

# Sigmas of the normalised coefficients of each degree.
_DEGREES = np.arange(2, 201)
_KAULA = 1e-5 / _DEGREES**2  # the size of a coefficient beyond a field's last degree
_JGM3_ERROR = np.clip(4e-12 * _DEGREES**2, 1.7e-10, 1.3e-9)  # as it differs from the GRACE field ITU_GRACE16
# A field from GRACE is better known than the ocean tides and moving water that no static field holds.
_MODERN_ERROR = np.clip(3e-10 / _DEGREES, 2e-11, None)

_MOON_DISTANCE_M = 3.844e8
# The tidal acceleration by Sun and Moon on each axis, for each metre of radius.
_TIDAL_GRADIENT = 0.8 * (MU_MOON / _MOON_DISTANCE_M**3 + MU_SUN / ASTRONOMICAL_UNIT**3)
_SOLID_TIDE_SHARE = 0.1  # of that, at the surface
_OCEAN_TIDE_SHARE = 0.03

# The columns of each module's unmodelled accelerations: tides, radiation pressure, and the short-term changes of drag
# from storms and winds, which `tuning.gust_share` sizes.
_TIDE, _LIGHT, _GUSTS = range(3)


@lru_cache(maxsize=16)
def _unmodelled_power(field: GravityField, degree: int, order: int) -> Floats:
    """By degree: the power of the harmonics that the model omits, and of the errors of the field's coefficients."""
    omitted = field.omitted_power(degree, order)[2:]
    omitted = np.pad(omitted, (0, len(_DEGREES) - len(omitted)))
    field_error = _JGM3_ERROR if field == shipped_field("jgm3") else _MODERN_ERROR
    error = np.where(field.max_degree >= _DEGREES, field_error, _KAULA)
    return np.asarray(omitted + (2 * _DEGREES + 1) * error**2)


@lru_cache(maxsize=4096)
def _gravity_noise(field: GravityField, degree: int, order: int, radius_km: int) -> tuple[float, float]:
    """The root of the spectral density of unmodelled gravity, and the correlation time of its along-track error."""
    radius = max(1000.0 * radius_km, GRAVITY_RADIUS)
    rate = math.sqrt(MU_EARTH / radius**3)
    power = _unmodelled_power(field, degree, order)
    potential2 = (MU_EARTH / radius) ** 2 * (GRAVITY_RADIUS / radius) ** (2 * _DEGREES) * power
    # Along a great circle degree l has the autocorrelation of a Legendre polynomial, whose integral is 2 / (l rate).
    density = float((2 * potential2 * ((_DEGREES + 1) / radius) ** 2 / (_DEGREES * rate)).sum())
    return math.sqrt(density), 2 * float(potential2.sum()) / (rate * radius) ** 2 / density


class ProcessNoise(NamedTuple):
    correlation_s: Floats  # [module, kind]
    factors: Floats  # [kind, module, module]: lower triangular factors of the white noise's spectral density
    longest_step_s: float

    def steady_sigmas(self, module: int) -> list[float]:
        """The steady-state sigmas of one module's states other than its position and velocity."""
        strengths = np.linalg.norm(self.factors[:, module], axis=1)
        velocity_error, empirical, drag = (strengths * np.sqrt(self.correlation_s[module] / 2)).tolist()
        return [velocity_error, empirical, empirical, empirical, drag]


@kernel
def _covariances(
    states: Floats, accelerations: Floats, gravity_length_m: float, independent_share: float, drag_variance: float,
    other_variance: float,
) -> Floats:  # fmt: skip
    """The noise's covariance between modules, [kind, module, module], as lower triangles. Gravity's is a correlation.

    `independent_share` is the part of the surface forces' errors that a module does not have in common with others.
    """
    covariances = np.zeros((NOISE_KINDS, len(states), len(states)))
    for i in range(len(states)):
        for j in range(i + 1):
            distance_m = norm(subtract(vector(states[i], 0), vector(states[j], 0)))
            identity = 1.0 if i == j else 0.0
            # Air and light are alike across a cluster, but not for satellites in other orbits.
            nearness = math.exp(-(distance_m**2) / (2 * GRAVITY_RADIUS**2))
            surface_correlation = (1 - independent_share**2) * nearness + independent_share**2 * identity
            tide = accelerations[i, _TIDE] * accelerations[j, _TIDE]
            light = accelerations[i, _LIGHT] * accelerations[j, _LIGHT]
            gusts = accelerations[i, _GUSTS] * accelerations[j, _GUSTS]
            empirical = tide * nearness + (light + gusts) * surface_correlation + other_variance * identity
            jitter = _JITTER * identity
            covariances[GRAVITY_NOISE, i, j] = math.exp(-(distance_m**2) / (4 * gravity_length_m**2)) + jitter
            covariances[EMPIRICAL_NOISE, i, j] = empirical * (1 + jitter)
            covariances[DRAG_NOISE, i, j] = drag_variance * surface_correlation * (1 + jitter)
    return covariances


@kernel
def _module_terms(
    states: Floats, gravity_s: Floats, light_errors_m2pkg: Floats, gusts_pm: Floats, tide_share: float,
    third_body_share: float,
) -> tuple[Floats, Floats, float, float]:  # fmt: skip
    """Each module's unmodelled accelerations and correlation times; gravity's correlation length; the longest step."""
    accelerations = np.empty((len(states), 3))
    correlation_s = np.empty((len(states), NOISE_KINDS))
    gravity_length_m = 0.0
    longest_step_s = math.inf
    for module in range(len(states)):
        radius = norm(vector(states[module], 0))
        rate = math.sqrt(MU_EARTH / radius**3)
        tidal_share = math.hypot(tide_share * (GRAVITY_RADIUS / radius) ** 5, third_body_share)
        accelerations[module, _TIDE] = _TIDAL_GRADIENT * radius * tidal_share
        accelerations[module, _LIGHT] = SOLAR_PRESSURE * light_errors_m2pkg[module] / math.sqrt(3)
        accelerations[module, _GUSTS] = gusts_pm[module] * norm(vector(states[module], 3)) ** 2
        correlation_s[module, GRAVITY_NOISE] = gravity_s[module]
        correlation_s[module, EMPIRICAL_NOISE] = _EMPIRICAL_CORRELATION_RAD / rate
        correlation_s[module, DRAG_NOISE] = _DRAG_CORRELATION_S
        gravity_length_m += radius * rate * gravity_s[module] / len(states)
        longest_step_s = min(longest_step_s, _STEP_CORRELATION_TIMES * gravity_s[module], _STEP_RAD / rate)
    return accelerations, correlation_s, gravity_length_m, longest_step_s


def process_noise(
    states: Floats, light_errors_m2pkg: Floats, drags_pm: Floats, forces: Forces, tuning: FilterTuning
) -> ProcessNoise:
    """The process noise at these states. `drags_pm` are the accelerations by drag, divided by the speed squared."""
    states = np.ascontiguousarray(states)
    radii_km = [round(math.hypot(*position) / 1000) for position in states[:, :3].tolist()]
    by_radius = {km: _gravity_noise(forces.field, forces.degree, forces.order, km) for km in set(radii_km)}
    gravity_strengths, gravity_s = zip(*(by_radius[km] for km in radii_km), strict=True)
    accelerations, correlation_s, gravity_length_m, longest_step_s = _module_terms(
        states,
        np.array(gravity_s),
        light_errors_m2pkg,
        tuning.gust_share * drags_pm,
        _OCEAN_TIDE_SHARE if forces.tides else _SOLID_TIDE_SHARE,
        0.0 if forces.sun_moon else 1.0,
    )
    drag_variance = tuning.density_share**2 + _LEAST_DRAG_VARIANCE if forces.atmosphere else 1.0
    other_variance = float(tuning.acceleration_mps2) ** 2
    covariances = _covariances(
        states, accelerations, gravity_length_m, float(tuning.own_share), drag_variance, other_variance
    )
    strengths = np.sqrt(2 / correlation_s.T)  # of the white noise that keeps up a unit variance
    strengths[GRAVITY_NOISE] = gravity_strengths
    return ProcessNoise(correlation_s, np.linalg.cholesky(covariances) * strengths[..., None], longest_step_s)
