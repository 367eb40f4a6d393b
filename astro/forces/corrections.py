"""Small corrections to gravity: solid Earth tides and relativity, by the IERS Conventions (2010)."""

from astro.compiled import kernel
from astro.constants import GRAVITY_RADIUS, LIGHT_SPEED, MU_EARTH, MU_MOON, MU_SUN
from astro.lanes import LaneVector, inner, sqrt
from astro.vectors import Vector, norm, unit

# Love numbers of an anelastic Earth (table 6.3). The imaginary parts are the bulge's lag.
_K20, _K21, _K22, _K3 = 0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j, 0.093


@kernel
def _bulge(mu: float, body: Vector) -> tuple[float, complex, complex]:
    """The weights of orders 0, 1 and 2 in the potential of the bulge that a body raises."""
    x, y, z = unit(body)
    size, west = mu * GRAVITY_RADIUS**5 / norm(body) ** 3, complex(x, -y)
    return size * _K20 * (1.5 * z * z - 0.5), size * 3.0 * z * _K21 * west, size * 0.75 * _K22 * west * west


@kernel
def _add_third_degree(total: LaneVector, moon: Vector, r: LaneVector) -> LaneVector:
    toward, per_r = unit(moon), 1.0 / sqrt(inner(r, r))
    cos = (toward[0] * r[0] + toward[1] * r[1] + toward[2] * r[2]) * per_r
    size = _K3 * MU_MOON * GRAVITY_RADIUS**7 / norm(moon) ** 4 * (per_r * per_r) * (per_r * per_r) * per_r
    up, across = size * per_r * cos * (7.5 - 17.5 * cos * cos), size * (7.5 * cos * cos - 1.5)
    return (
        total[0] + up * r[0] + across * toward[0],
        total[1] + up * r[1] + across * toward[1],
        total[2] + up * r[2] + across * toward[2],
    )


@kernel
def add_tides(total: LaneVector, sun: Vector, moon: Vector, r: LaneVector) -> LaneVector:
    """Step 1 of §6.2.1, to degree 2 for the Sun and 3 for the Moon, with its permanent part. All is in ITRF."""
    solar, lunar = _bulge(MU_SUN, sun), _bulge(MU_MOON, moon)
    zonal, daily, twice = solar[0] + lunar[0], solar[1] + lunar[1], solar[2] + lunar[2]
    x, y, z = r
    # The potential is a quadratic form over the radius to the fifth. This is the form's gradient.
    slope = (
        (2.0 * twice.real - zonal) * x - 2.0 * twice.imag * y + daily.real * z,
        -2.0 * twice.imag * x - (2.0 * twice.real + zonal) * y - daily.imag * z,
        daily.real * x - daily.imag * y + 2.0 * zonal * z,
    )
    per_r2 = 1.0 / inner(r, r)
    per_r5, inward = per_r2 * per_r2 * sqrt(per_r2), 2.5 * inner(slope, r) * per_r2
    total = (
        total[0] + per_r5 * (slope[0] - inward * x),
        total[1] + per_r5 * (slope[1] - inward * y),
        total[2] + per_r5 * (slope[2] - inward * z),
    )
    return _add_third_degree(total, moon, r)


@kernel
def add_relativity(total: LaneVector, r: LaneVector, v: LaneVector) -> LaneVector:
    """The Schwarzschild term of equation 10.12. Near the Earth the others are a hundred times smaller."""
    per_r = 1.0 / sqrt(inner(r, r))
    size = MU_EARTH / LIGHT_SPEED**2 * per_r * per_r * per_r
    up, ahead = size * (4.0 * MU_EARTH * per_r - inner(v, v)), 4.0 * size * inner(r, v)
    return (
        total[0] + up * r[0] + ahead * v[0],
        total[1] + up * r[1] + ahead * v[1],
        total[2] + up * r[2] + ahead * v[2],
    )
