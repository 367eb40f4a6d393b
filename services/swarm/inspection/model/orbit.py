"""Relative motion about an ellipse in closed form (Yamanaka and Ankersen 2002), at whole ticks of a table."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import EARTH_RADIUS, MU_EARTH
from astro.orbits.elements import Keplerian, eccentric_longitude, mean_motion
from astro.vectors import Vector, cells, combine, cross, dot, put, scale, subtract, vector

SIN, COS, SUN, LIGHT = 0, 1, 2, 5  # columns of the sky: the true anomaly, the Sun in RTN, and 0 in eclipse
OBLIQUITY_RAD = math.radians(23.44)

Arc = tuple[Vector, Vector]  # the six constants of a coast


class Solid(NamedTuple):
    """An object that has a mesh, as the search knows it."""

    turns: Floats  # at each tick, the rows of the matrix from RTN to its own axes
    distances_m: Floats  # from the mesh, on a grid about it
    half_m: float  # of the grid's side
    clearance_m: float


class Orbit(NamedTuple):
    sky: Floats
    e: float
    rate: float  # √(μ/p³)
    tick_s: float
    period_s: float
    solid: Solid  # with no rows if there is no mesh


@kernel
def _fill(sky: Floats, a_m: float, e: float, first: float, per_tick: float, sun: Vector) -> None:
    """`first` is the mean anomaly, and the Sun is in perifocal axes."""
    for tick in range(len(sky)):
        eccentric = eccentric_longitude(first + per_tick * tick, e, 0.0)
        height = 1 - e * math.cos(eccentric)
        sin, cos = math.sqrt(1 - e * e) * math.sin(eccentric) / height, (math.cos(eccentric) - e) / height
        up = sun[0] * cos + sun[1] * sin
        sky[tick, SIN], sky[tick, COS] = sin, cos
        put(sky[tick], SUN, (up, sun[1] * cos - sun[0] * sin, sun[2]))
        sky[tick, LIGHT] = not (up < 0 and (a_m * height) ** 2 * (1 - up * up) < EARTH_RADIUS**2)


def perifocal_axes(elements: Keplerian) -> Floats:
    position, velocity = elements._replace(true_anomaly_rad=0.0).state().reshape(2, 3)
    towards, ahead = position / np.linalg.norm(position), velocity / np.linalg.norm(velocity)
    return np.array([towards, ahead, cross(vector(towards, 0), vector(ahead, 0))])


def fixed_sun(longitude_rad: float) -> Floats:
    sin = math.sin(longitude_rad)
    return np.array([math.cos(longitude_rad), sin * math.cos(OBLIQUITY_RAD), sin * math.sin(OBLIQUITY_RAD)])


def kepler_orbit(elements: Keplerian, sun: Floats, orbits: float, tick_s: float = 5.0) -> Orbit:
    a_m, e, half = elements.a_m, elements.e, elements.true_anomaly_rad / 2
    eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
    period_s, own_sun = math.tau / mean_motion(a_m), vector(perifocal_axes(elements) @ sun, 0)
    sky = np.empty((math.ceil(orbits * period_s / tick_s) + 2, 6))
    _fill(sky, a_m, e, eccentric - e * math.sin(eccentric), math.tau * tick_s / period_s, own_sun)
    return Orbit(
        sky,
        e,
        math.sqrt(MU_EARTH / (a_m * (1 - e * e)) ** 3),
        tick_s,
        period_s,
        Solid(np.empty((0, 9)), np.empty((0, 0, 0)), 0.0, 0.0),
    )


@kernel
def orbit_ticks(orbit: Orbit) -> int:
    return math.ceil(orbit.period_s / orbit.tick_s)


@kernel
def sun_at(orbit: Orbit, tick: int) -> Vector:
    return orbit.sky[tick, SUN], orbit.sky[tick, SUN + 1], orbit.sky[tick, SUN + 2]


@kernel
def in_body(orbit: Orbit, tick: int, a: Vector) -> Vector:
    turns = orbit.solid.turns
    return dot(cells(turns, tick, 0), a), dot(cells(turns, tick, 3), a), dot(cells(turns, tick, 6), a)


@kernel
def _phase(orbit: Orbit, tick: int) -> tuple[float, float, float, float]:
    """The anomaly's sine and cosine, p over the radius, and the scaled time."""
    cos = orbit.sky[tick, COS]
    return orbit.sky[tick, SIN], cos, 1 + orbit.e * cos, orbit.rate * orbit.tick_s * tick


@kernel
def _place_rows(e: float, sin: float, cos: float, rho: float, tau: float) -> tuple[Vector, Vector]:
    """How the scaled radial and along-track positions depend on the first three constants."""
    radial = rho * sin, rho * cos, 2 - 3 * e * rho * sin * tau
    return radial, (cos * (1 + rho), -sin * (1 + rho), -3 * rho * rho * tau)


@kernel
def _climb_row(e: float, sin: float, cos: float, rho: float, tau: float) -> Vector:
    """Likewise the scaled radial rate."""
    slope = cos + e * (cos * cos - sin * sin)
    return slope, -sin * (1 + 2 * e * cos), -3 * e * (slope * tau + sin / rho)


@kernel
def position_on(orbit: Orbit, arc: Arc, tick: int) -> Vector:
    sin, cos, rho, tau = _phase(orbit, tick)
    radial, along = _place_rows(orbit.e, sin, cos, rho, tau)
    rest = arc[1]
    return scale(1 / rho, (dot(radial, arc[0]), dot(along, arc[0]) + rest[0], rest[1] * cos + rest[2] * sin))


@kernel
def velocity_on(orbit: Orbit, arc: Arc, tick: int) -> Vector:
    sin, cos, rho, tau = _phase(orbit, tick)
    r, e = position_on(orbit, arc, tick), orbit.e
    ahead = e * arc[0][1] + arc[0][2] - 2 * rho * r[0]
    rates = dot(_climb_row(e, sin, cos, rho, tau), arc[0]), ahead, arc[1][2] * cos - arc[1][1] * sin
    return combine(orbit.rate * rho, rates, orbit.rate * rho * e * sin, r)


@kernel
def coast(orbit: Orbit, tick: int, r: Vector, v: Vector) -> Arc:
    sin, cos, rho, tau = _phase(orbit, tick)
    e, (x, y, z) = orbit.e, scale(rho, r)
    rates = combine(1 / (orbit.rate * rho), v, -e * sin, r)
    (radial, along), climb, momentum = (
        _place_rows(e, sin, cos, rho, tau),
        _climb_row(e, sin, cos, rho, tau),
        rates[1] + 2 * x,
    )
    a, b, p = radial[0], radial[1] - e * radial[2], x - momentum * radial[2]
    c, d, q = climb[0], climb[1] - e * climb[2], rates[0] - momentum * climb[2]
    second = (a * q - c * p) / (a * d - b * c)
    first = (p * d - b * q) / (a * d - b * c), second, momentum - e * second
    return first, (y - dot(along, first), z * cos - rates[2] * sin, z * sin + rates[2] * cos)


@kernel
def transfer(orbit: Orbit, start: int, r0: Vector, end: int, r1: Vector) -> Arc:
    """The coast between two places. Where there is none, its speeds are huge or NaN."""
    sin0, cos0, rho0, tau0 = _phase(orbit, start)
    sin1, cos1, rho1, tau1 = _phase(orbit, end)
    first, along0 = _place_rows(orbit.e, sin0, cos0, rho0, tau0)
    second, along1 = _place_rows(orbit.e, sin1, cos1, rho1, tau1)
    third, p, q = subtract(along1, along0), scale(rho0, r0), scale(rho1, r1)
    both = combine(p[0], cross(second, third), q[0], cross(third, first))
    volume, sine = dot(first, cross(second, third)), cos0 * sin1 - sin0 * cos1
    plane = combine(1 / volume, both, (q[1] - p[1]) / volume, cross(first, second))
    return plane, (p[1] - dot(along0, plane), (p[2] * sin1 - q[2] * sin0) / sine, (q[2] * cos0 - p[2] * cos1) / sine)


@kernel
def states_on(orbit: Orbit, arc: Arc, start: int, end: int) -> Floats:
    """At every tick, both ends included."""
    states = np.empty((end - start + 1, 6))
    for tick in range(start, end + 1):
        put(states[tick - start], 0, position_on(orbit, arc, tick))
        put(states[tick - start], 3, velocity_on(orbit, arc, tick))
    return states
