"""Relative motion about an ellipse in closed form (Yamanaka and Ankersen 2002), at whole ticks of a table.

The solution is in scaled coordinates: positions times rho = 1 + e cos(anomaly), with the true anomaly as the variable.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.orbits.elements import Keplerian, eccentric_longitude, mean_motion
from astro.vectors import Vector, combine, cross, dot, put, scale, subtract, vector, vector_at

# The columns of the orbit's table.
SIN = 0  # of the true anomaly
COS = 1
SUN = 2  # its direction in RTN
LIGHT = 5  # 0 in eclipse
TABLE_COLUMNS = 6

OBLIQUITY_RAD = math.radians(23.44)
USUAL_TICK_S = 5.0

# The six constants of a coast: three of the in-plane motion; then the along-track offset, and two across the plane.
Arc = tuple[Vector, Vector]


class MeshModel(NamedTuple):
    """An object that has a mesh, as the search knows it."""

    rtn_to_body: Floats  # at each tick, the three rows of the matrix
    distances_m: Floats  # from the mesh, on a cubic grid about it
    half_side_m: float  # of the grid
    clearance_m: float


class Orbit(NamedTuple):
    table: Floats  # a row for each tick
    e: float
    rate: float  # √(μ/p³)
    tick_s: float
    period_s: float
    mesh: MeshModel  # with no rows if there is no mesh


@kernel
def _fill_table(table: Floats, a_m: float, e: float, first_mean_anomaly: float, per_tick: float, sun: Vector) -> None:
    """Fill in the anomaly, the Sun and the eclipses at each tick.

    `sun` is in perifocal axes; the shadow is a cylinder.
    """
    for tick in range(len(table)):
        eccentric = eccentric_longitude(first_mean_anomaly + per_tick * tick, e, 0.0)
        radius_over_a = 1 - e * math.cos(eccentric)
        sin = math.sqrt(1 - e * e) * math.sin(eccentric) / radius_over_a
        cos = (math.cos(eccentric) - e) / radius_over_a
        sun_radial = sun[0] * cos + sun[1] * sin
        in_shadow = sun_radial < 0 and (a_m * radius_over_a) ** 2 * (1 - sun_radial * sun_radial) < EARTH_RADIUS**2
        table[tick, SIN] = sin
        table[tick, COS] = cos
        put(table[tick], SUN, (sun_radial, sun[1] * cos - sun[0] * sin, sun[2]))
        table[tick, LIGHT] = not in_shadow


def perifocal_axes(elements: Keplerian) -> Floats:
    position, velocity = elements._replace(true_anomaly_rad=0.0).state().reshape(2, 3)
    perigee = position / np.linalg.norm(position)
    ahead = velocity / np.linalg.norm(velocity)
    return np.array([perigee, ahead, cross(vector(perigee, 0), vector(ahead, 0))])


def fixed_sun(longitude_rad: float) -> Floats:
    """The direction in GCRF of an ecliptic longitude."""
    sin = math.sin(longitude_rad)
    return np.array([math.cos(longitude_rad), sin * math.cos(OBLIQUITY_RAD), sin * math.sin(OBLIQUITY_RAD)])


def kepler_orbit(elements: Keplerian, sun: Floats, orbits: float, tick_s: float = USUAL_TICK_S) -> Orbit:
    a_m = elements.a_m
    e = elements.e
    half_anomaly = elements.true_anomaly_rad / 2
    eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half_anomaly), math.sqrt(1 + e) * math.cos(half_anomaly))
    mean_anomaly = eccentric - e * math.sin(eccentric)
    period_s = math.tau / mean_motion(a_m)
    perifocal_sun = vector(perifocal_axes(elements) @ sun, 0)
    table = np.empty((math.ceil(orbits * period_s / tick_s) + 2, TABLE_COLUMNS))
    _fill_table(table, a_m, e, mean_anomaly, math.tau * tick_s / period_s, perifocal_sun)
    rate = math.sqrt(MU_EARTH / (a_m * (1 - e * e)) ** 3)
    no_mesh = MeshModel(np.empty((0, 9)), np.empty((0, 0, 0)), 0.0, 0.0)
    return Orbit(table, e, rate, tick_s, period_s, no_mesh)


@kernel
def orbit_ticks(orbit: Orbit) -> int:
    return math.ceil(orbit.period_s / orbit.tick_s)


@kernel
def sun_at(orbit: Orbit, tick: int) -> Vector:
    return orbit.table[tick, SUN], orbit.table[tick, SUN + 1], orbit.table[tick, SUN + 2]


@kernel
def in_body(orbit: Orbit, tick: int, rtn: Vector) -> Vector:
    rows = orbit.mesh.rtn_to_body
    return dot(vector_at(rows, tick, 0), rtn), dot(vector_at(rows, tick, 3), rtn), dot(vector_at(rows, tick, 6), rtn)


@kernel
def _phase(orbit: Orbit, tick: int) -> tuple[float, float, float, float]:
    """The anomaly's sine and cosine, rho, and the scaled time."""
    cos = orbit.table[tick, COS]
    return orbit.table[tick, SIN], cos, 1 + orbit.e * cos, orbit.rate * orbit.tick_s * tick


@kernel
def _position_rows(e: float, sin: float, cos: float, rho: float, tau: float) -> tuple[Vector, Vector]:
    """How the scaled radial and along-track positions depend on the in-plane constants."""
    radial = rho * sin, rho * cos, 2 - 3 * e * rho * sin * tau
    along = cos * (1 + rho), -sin * (1 + rho), -3 * rho * rho * tau
    return radial, along


@kernel
def _radial_rate_row(e: float, sin: float, cos: float, rho: float, tau: float) -> Vector:
    """How the scaled radial rate depends on the in-plane constants."""
    slope = cos + e * (cos * cos - sin * sin)
    return slope, -sin * (1 + 2 * e * cos), -3 * e * (slope * tau + sin / rho)


@kernel
def position_on(orbit: Orbit, arc: Arc, tick: int) -> Vector:
    sin, cos, rho, tau = _phase(orbit, tick)
    radial, along = _position_rows(orbit.e, sin, cos, rho, tau)
    in_plane, (along_offset, normal_cos, normal_sin) = arc
    scaled = dot(radial, in_plane), dot(along, in_plane) + along_offset, normal_cos * cos + normal_sin * sin
    return scale(1 / rho, scaled)


@kernel
def velocity_on(orbit: Orbit, arc: Arc, tick: int) -> Vector:
    sin, cos, rho, tau = _phase(orbit, tick)
    e = orbit.e
    r = position_on(orbit, arc, tick)
    in_plane, (_, normal_cos, normal_sin) = arc
    scaled_rates = (
        dot(_radial_rate_row(e, sin, cos, rho, tau), in_plane),
        e * in_plane[1] + in_plane[2] - 2 * rho * r[0],
        normal_sin * cos - normal_cos * sin,
    )
    return combine(orbit.rate * rho, scaled_rates, orbit.rate * rho * e * sin, r)


@kernel
def coast(orbit: Orbit, tick: int, r: Vector, v: Vector) -> Arc:
    """The coast through a state."""
    sin, cos, rho, tau = _phase(orbit, tick)
    e = orbit.e
    x, y, z = scale(rho, r)
    x_rate, y_rate, z_rate = combine(1 / (orbit.rate * rho), v, -e * sin, r)
    radial, along = _position_rows(e, sin, cos, rho, tau)
    radial_rate = _radial_rate_row(e, sin, cos, rho, tau)
    # The scaled along-track rate plus 2x is conserved, and equals e c₂ + c₃. That leaves two equations:
    # a c₁ + b c₂ = p and c c₁ + d c₂ = q.
    invariant = y_rate + 2 * x
    a = radial[0]
    b = radial[1] - e * radial[2]
    p = x - invariant * radial[2]
    c = radial_rate[0]
    d = radial_rate[1] - e * radial_rate[2]
    q = x_rate - invariant * radial_rate[2]
    determinant = a * d - b * c
    c1 = (p * d - b * q) / determinant
    c2 = (a * q - c * p) / determinant
    in_plane = c1, c2, invariant - e * c2
    return in_plane, (y - dot(along, in_plane), z * cos - z_rate * sin, z * sin + z_rate * cos)


@kernel
def transfer(orbit: Orbit, start: int, r0: Vector, end: int, r1: Vector) -> Arc:
    """The coast between two positions. Where there is none, its speeds are huge or NaN."""
    sin0, cos0, rho0, tau0 = _phase(orbit, start)
    sin1, cos1, rho1, tau1 = _phase(orbit, end)
    radial0, along0 = _position_rows(orbit.e, sin0, cos0, rho0, tau0)
    radial1, along1 = _position_rows(orbit.e, sin1, cos1, rho1, tau1)
    x0, y0, z0 = scale(rho0, r0)
    x1, y1, z1 = scale(rho1, r1)
    # Cramer's rule, for the two radial positions and the change along the track.
    along_change = subtract(along1, along0)
    determinant = dot(radial0, cross(radial1, along_change))
    radial_terms = combine(x0, cross(radial1, along_change), x1, cross(along_change, radial0))
    in_plane = combine(1 / determinant, radial_terms, (y1 - y0) / determinant, cross(radial0, radial1))
    sin_swept = cos0 * sin1 - sin0 * cos1
    normal_cos = (z0 * sin1 - z1 * sin0) / sin_swept
    normal_sin = (z1 * cos0 - z0 * cos1) / sin_swept
    return in_plane, (y0 - dot(along0, in_plane), normal_cos, normal_sin)


@kernel
def states_on(orbit: Orbit, arc: Arc, start: int, end: int) -> Floats:
    """The states along an arc at every tick from `start` to `end`, both included."""
    states = np.empty((end - start + 1, 6))
    for tick in range(start, end + 1):
        put(states[tick - start], 0, position_on(orbit, arc, tick))
        put(states[tick - start], 3, velocity_on(orbit, arc, tick))
    return states
