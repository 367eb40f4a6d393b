"""Small corrections to gravity: solid Earth tides and relativity, by the IERS Conventions (2010)."""

from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, LIGHT_SPEED, MU_EARTH, MU_MOON, MU_SUN
from astro.lane_math import add_scaled, inner, splat_vector
from astro.lanes import LaneVector, sqrt
from astro.vectors import Vector, norm, unit

# Love numbers of an anelastic Earth (table 6.3). The imaginary parts are the bulge's lag.
_K20 = 0.30190
_K21 = 0.29830 - 0.00144j
_K22 = 0.30102 - 0.00130j
_K3 = 0.093


@kernel
def _bulge(mu: float, body: Vector) -> tuple[float, complex, complex]:
    """The weights of orders 0, 1 and 2 in the potential of the bulge that a body raises."""
    x, y, z = unit(body)
    size = mu * GRAVITY_RADIUS**5 / norm(body) ** 3
    phase = complex(x, -y)
    zonal = size * _K20 * (1.5 * z * z - 0.5)
    diurnal = size * 3.0 * z * _K21 * phase
    semidiurnal = size * 0.75 * _K22 * phase * phase
    return zonal, diurnal, semidiurnal


@kernel
def _add_third_degree(total: LaneVector, moon: Vector, r: LaneVector) -> LaneVector:
    to_moon = splat_vector(unit(moon))
    per_r = 1.0 / sqrt(inner(r, r))
    cos = inner(to_moon, r) * per_r
    size = _K3 * MU_MOON * GRAVITY_RADIUS**7 / norm(moon) ** 4 * (per_r * per_r) * (per_r * per_r) * per_r
    total = add_scaled(total, size * per_r * cos * (7.5 - 17.5 * cos * cos), r)
    return add_scaled(total, size * (7.5 * cos * cos - 1.5), to_moon)


@kernel
def add_tides(total: LaneVector, sun: Vector, moon: Vector, r: LaneVector) -> LaneVector:
    """Step 1 of §6.2.1, to degree 2 for the Sun and 3 for the Moon, with its permanent part. All is in ITRF."""
    solar = _bulge(MU_SUN, sun)
    lunar = _bulge(MU_MOON, moon)
    zonal = solar[0] + lunar[0]
    diurnal = solar[1] + lunar[1]
    semidiurnal = solar[2] + lunar[2]
    x, y, z = r
    # The potential is a quadratic form over the radius to the fifth.
    form_gradient = (
        (2.0 * semidiurnal.real - zonal) * x - 2.0 * semidiurnal.imag * y + diurnal.real * z,
        -2.0 * semidiurnal.imag * x - (2.0 * semidiurnal.real + zonal) * y - diurnal.imag * z,
        diurnal.real * x - diurnal.imag * y + 2.0 * zonal * z,
    )
    per_r2 = 1.0 / inner(r, r)
    per_r5 = per_r2 * per_r2 * sqrt(per_r2)
    gradient = add_scaled(form_gradient, -2.5 * inner(form_gradient, r) * per_r2, r)
    total = add_scaled(total, per_r5, gradient)
    return _add_third_degree(total, moon, r)


@kernel
def add_relativity(total: LaneVector, r: LaneVector, v: LaneVector) -> LaneVector:
    """The Schwarzschild term of equation 10.12. Near the Earth the others are a hundred times smaller."""
    per_r = 1.0 / sqrt(inner(r, r))
    size = MU_EARTH / LIGHT_SPEED**2 * per_r * per_r * per_r
    total = add_scaled(total, size * (4.0 * MU_EARTH * per_r - inner(v, v)), r)
    return add_scaled(total, 4.0 * size * inner(r, v), v)
