"""Two-body orbit elements: classical ones for people, equinoctial ones for computing.

Equinoctial elements are (a, ex, ey, ix, iy, mean longitude), with (ix, iy) = tan(i/2) (cos Ω, sin Ω). They are
singular only at i = 180°, which callers avoid by working in axes that lie near the orbit's own plane.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import MU_EARTH
from astro.vectors import Vector, combine, cross, dot, norm, put, unit, vector

_NEGLIGIBLE = 1e-12


class Keplerian(NamedTuple):
    """Osculating elements of an ellipse. With no node or no perigee, the angle to it is zero."""

    a_m: float
    e: float
    i_rad: float
    raan_rad: float
    argp_rad: float
    true_anomaly_rad: float

    def state(self) -> Floats:
        a, e, i, raan, argp, anomaly = self
        node = np.array([math.cos(raan), math.sin(raan), 0.0])
        antinode = np.array([-math.sin(raan) * math.cos(i), math.cos(raan) * math.cos(i), math.sin(i)])
        p = a * (1 - e * e)
        u = argp + anomaly
        position = p / (1 + e * math.cos(anomaly)) * (math.cos(u) * node + math.sin(u) * antinode)
        direction = (math.cos(u) + e * math.cos(argp)) * antinode - (math.sin(u) + e * math.sin(argp)) * node
        return np.concatenate([position, math.sqrt(MU_EARTH / p) * direction])


def keplerian(state: Floats) -> Keplerian:
    r, v = vector(state, 0), vector(state, 3)
    normal = unit(cross(r, v))
    eccentricity = eccentricity_vector(r, v)
    sin_i = math.hypot(normal[0], normal[1])
    e = norm(eccentricity)
    raan = math.atan2(normal[0], -normal[1]) if sin_i > _NEGLIGIBLE else 0.0
    node = (math.cos(raan), math.sin(raan), 0.0)
    antinode = cross(normal, node)
    argp = math.atan2(dot(eccentricity, antinode), dot(eccentricity, node)) if e > _NEGLIGIBLE else 0.0
    anomaly = math.atan2(dot(r, antinode), dot(r, node)) - argp
    angles = (angle % math.tau for angle in (raan, argp, anomaly))
    return Keplerian(semi_major_axis(r, v), e, math.atan2(sin_i, normal[2]), *angles)


def true_anomaly(mean_anomaly_rad: float, e: float) -> float:
    eccentric = eccentric_longitude(mean_anomaly_rad, e, 0.0)
    return math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric), math.cos(eccentric) - e)


@kernel
def semi_major_axis(r: Vector, v: Vector) -> float:
    return 1.0 / (2.0 / norm(r) - dot(v, v) / MU_EARTH)


@kernel
def eccentricity_vector(r: Vector, v: Vector) -> Vector:
    return combine(dot(v, v) / MU_EARTH - 1.0 / norm(r), r, -dot(r, v) / MU_EARTH, v)


@kernel
def perigee(state: Floats) -> tuple[float, float]:
    """The radius at perigee and the angular momentum, of any conic."""
    r, v = vector(state, 0), vector(state, 3)
    momentum = norm(cross(r, v))
    return momentum * momentum / (MU_EARTH * (1.0 + norm(eccentricity_vector(r, v)))), momentum


@kernel
def mean_motion(a_m: float) -> float:
    return math.sqrt(MU_EARTH / (a_m * a_m * a_m))


@kernel
def eccentric_longitude(mean_longitude: float, ex: float, ey: float) -> float:
    """Solve Kepler's equation by Newton's method, from Danby's starting value."""
    e_sin_mean = ex * math.sin(mean_longitude) - ey * math.cos(mean_longitude)
    longitude = mean_longitude + math.copysign(0.85 * math.hypot(ex, ey), e_sin_mean)
    for _ in range(50):
        sin, cos = math.sin(longitude), math.cos(longitude)
        step = (longitude - ex * sin + ey * cos - mean_longitude) / (1.0 - ex * cos - ey * sin)
        longitude -= step
        if abs(step) < 1e-13:
            break
    return longitude


@kernel
def equation_of_centre(e_cos: float, e_sin: float) -> float:
    """True minus mean anomaly, from e cos f and e sin f; smooth through e = 0."""
    eta = math.sqrt(1.0 - e_cos * e_cos - e_sin * e_sin)
    return 2.0 * math.atan(e_sin / (1.0 + eta + e_cos)) + eta * e_sin / (1.0 + e_cos)


@kernel
def equinoctial_axes(ix: float, iy: float) -> tuple[Vector, Vector]:
    """The in-plane axes from which longitudes are counted."""
    s = 1.0 / (1.0 + ix * ix + iy * iy)
    return (
        (s * (1.0 + ix * ix - iy * iy), 2.0 * s * ix * iy, -2.0 * s * iy),
        (2.0 * s * ix * iy, s * (1.0 - ix * ix + iy * iy), 2.0 * s * ix),
    )


@kernel
def to_equinoctial(state: Floats) -> Floats:
    r, v = vector(state, 0), vector(state, 3)
    normal = unit(cross(r, v))
    eccentricity = eccentricity_vector(r, v)
    ix, iy = -normal[1] / (1.0 + normal[2]), normal[0] / (1.0 + normal[2])
    f, g = equinoctial_axes(ix, iy)
    ex, ey = dot(eccentricity, f), dot(eccentricity, g)
    longitude = math.atan2(dot(r, g), dot(r, f))
    sin, cos = math.sin(longitude), math.cos(longitude)
    mean_longitude = longitude - equation_of_centre(ex * cos + ey * sin, ex * sin - ey * cos)
    elements = np.empty(6)
    put(elements, 0, (semi_major_axis(r, v), ex, ey))
    put(elements, 3, (ix, iy, mean_longitude))
    return elements


@kernel
def from_equinoctial(elements: Floats) -> Floats:
    a, ex, ey = vector(elements, 0)
    f, g = equinoctial_axes(elements[3], elements[4])
    longitude = eccentric_longitude(elements[5], ex, ey)
    sin, cos = math.sin(longitude), math.cos(longitude)
    b = 1.0 / (1.0 + math.sqrt(1.0 - ex * ex - ey * ey))
    xx = 1.0 - b * ey * ey
    xy = b * ex * ey
    yy = 1.0 - b * ex * ex
    speed = a * mean_motion(a) / (1.0 - ex * cos - ey * sin)
    state = np.empty(6)
    put(state, 0, combine(a * (xx * cos + xy * sin - ex), f, a * (yy * sin + xy * cos - ey), g))
    put(state, 3, combine(speed * (xy * cos - xx * sin), f, speed * (yy * cos - xy * sin), g))
    return state


@kernel
def from_rtn(r: Vector, v: Vector, local: Vector) -> Vector:
    """A vector along a state's RTN axes, in the state's own frame."""
    up = unit(r)
    normal = unit(cross(r, v))
    return combine(1.0, combine(local[0], up, local[1], cross(normal, up)), local[2], normal)


@kernel
def to_rtn(r: Vector, v: Vector, given: Vector) -> Vector:
    up = unit(r)
    normal = unit(cross(r, v))
    return dot(up, given), dot(cross(normal, up), given), dot(normal, given)


@kernel
def propagate_kepler(r: Vector, v: Vector, span_s: float) -> tuple[Vector, Vector]:
    """Two-body motion on an ellipse, by Lagrange's f and g."""
    if span_s == 0.0:
        return r, v
    a = semi_major_axis(r, v)
    radius = norm(r)
    rate = mean_motion(a)
    e_cos, e_sin = 1.0 - radius / a, dot(r, v) / (rate * a * a)
    anomaly_change = eccentric_longitude(rate * span_s - e_sin, e_cos, -e_sin)
    sin = math.sin(anomaly_change)
    versine = 1.0 - math.cos(anomaly_change)
    f = 1.0 - a * versine / radius
    g = span_s - (anomaly_change - sin) / rate
    later = combine(f, r, g, v)
    f_rate = -rate * a * a * sin / (radius * norm(later))
    g_rate = 1.0 - a * versine / norm(later)
    return later, combine(f_rate, r, g_rate, v)
