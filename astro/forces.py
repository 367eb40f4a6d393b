"""The force model, and the kernel that sums it for a block of satellites."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import (
    ASTRONOMICAL_UNIT,
    EARTH_FLATTENING,
    EARTH_RADIUS,
    EARTH_SPIN,
    J2,
    MU_MOON,
    MU_SUN,
    SOLAR_PRESSURE,
    SUN_RADIUS,
)
from astro.environment import MOON, SUN, Matrix, body_position, itrf_matrix, tabulate
from astro.gravity import LaneVector, acceleration_table, sum_harmonics
from astro.lanes import WIDTH, Lanes, load, sqrt, store
from astro.time import Epoch
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

# A node holds nine rows of lanes: position, velocity and acceleration.
NODE_ROWS = 9

# Rows of a block's `craft` array, which holds while no burn starts or ends. The first three are the thrust
# acceleration at time `SINCE`; `FLOW` is the share of the mass at that time that leaves each second.
FLOW, SINCE, DRAG_AREA_PER_MASS, LIGHT_AREA_PER_MASS, CRAFT_ROWS = 3, 4, 5, 6, 7


class Atmosphere(NamedTuple):
    """Density that falls exponentially with geodetic height, in air that turns with the Earth."""

    density_kgpm3: float
    altitude_m: float
    scale_height_m: float


class ForceTables(NamedTuple):
    """A force model made ready for the kernels, over one span."""

    harmonics: Floats
    environment: Floats
    first_node_s: float
    atmosphere: Vector
    sun_moon: bool
    srp: bool


@dataclass(frozen=True)
class Forces:
    degree: int = 20
    order: int = 20
    atmosphere: Atmosphere | None = None
    sun_moon: bool = False
    srp: bool = False

    @property
    def j2(self) -> float:
        return J2 if self.degree >= 2 else 0.0

    def tables(self, epoch: Epoch, first_s: float, last_s: float) -> ForceTables:
        nodes, first_node_s = tabulate(epoch.tt_s, first_s, last_s)
        density, altitude, height = map(float, self.atmosphere or (0, 0, 1))
        harmonics = acceleration_table(self.degree, self.order)
        return ForceTables(harmonics, nodes, first_node_s, (density, altitude, height), self.sun_moon, self.srp)


def earth_axes(epoch: Epoch) -> Floats:
    """GCRF to ITRF as the forces see it. The last row is the Earth's axis, a seventh of a degree from GCRF's z."""
    nodes, first_node_s = tabulate(epoch.tt_s, 0.0, 0.0)
    return np.array(itrf_matrix(nodes, -first_node_s))


@kernel
def geodetic_height(radius: float, polar: float) -> float:
    """Height above WGS-84 of a point at `radius` from the centre and `polar` above the equator (Bowring 1976)."""
    squash = 1.0 - EARTH_FLATTENING
    e2 = 1.0 - squash * squash
    equatorial = math.sqrt(max(radius * radius - polar * polar, 0.0))
    reduced = 1.0 / math.sqrt(polar * polar + (squash * equatorial) ** 2)
    sin = polar + e2 / squash * EARTH_RADIUS * (polar * reduced) ** 3
    cos = equatorial - e2 * EARTH_RADIUS * (squash * equatorial * reduced) ** 3
    length = math.sqrt(sin * sin + cos * cos)
    return (equatorial * cos + polar * sin) / length - EARTH_RADIUS * math.sqrt(1.0 - e2 * (sin / length) ** 2)


@kernel
def drag(atmosphere: Vector, pole: Vector, r: Vector, v: Vector) -> Vector:
    """Per unit of drag area over mass."""
    density, altitude, scale_height = atmosphere
    density *= math.exp((altitude - geodetic_height(norm(r), dot(r, pole))) / scale_height)
    wind = combine(1.0, v, -EARTH_SPIN, cross(pole, r))
    return scale(-0.5 * density * norm(wind), wind)


@kernel
def sunlit_fraction(r: Vector, sun: Vector) -> float:
    """The share of the Sun's disc that a spherical Earth leaves in view."""
    to_sun = subtract(sun, r)
    a, b = math.asin(SUN_RADIUS / norm(to_sun)), math.asin(min(EARTH_RADIUS / norm(r), 1.0))
    apart = math.atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    if apart >= a + b:
        return 1.0
    if apart <= abs(b - a):
        return max(1.0 - (b / a) ** 2, 0.0)
    chord_at = (apart * apart + a * a - b * b) / (2.0 * apart)
    half_chord = math.sqrt(max(a * a - chord_at * chord_at, 0.0))
    hidden = a * a * math.atan2(half_chord, chord_at) + b * b * math.atan2(half_chord, apart - chord_at)
    return 1.0 - (hidden - apart * half_chord) / (math.pi * a * a)


@kernel
def sunlight(tables: ForceTables, times_s: Floats, positions: Floats) -> Floats:
    """Rows of the unit vector to the Sun and the share of its light."""
    rows = np.empty((len(times_s), 4))
    for k in range(len(times_s)):
        r, sun = vector(positions[k], 0), body_position(tables.environment, times_s[k] - tables.first_node_s, SUN)
        put(rows[k], 0, unit(subtract(sun, r)))
        rows[k, 3] = sunlit_fraction(r, sun)
    return rows


@kernel
def _light_pressure(sun: Vector, r: Vector) -> Vector:
    """Per unit of reflecting area over mass."""
    away = subtract(r, sun)
    return scale(sunlit_fraction(r, sun) * SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 / norm(away) ** 3, away)


@kernel
def _add_surface_forces(tables: ForceTables, craft: Floats, t: float, pole: Vector, nodes: Floats, k: int) -> None:
    """Drag and radiation pressure branch and call libm, so they go lane by lane."""
    sun = body_position(tables.environment, t - tables.first_node_s, SUN)
    for lane in range(WIDTH):
        r = nodes[k, 0, lane], nodes[k, 1, lane], nodes[k, 2, lane]
        v = nodes[k, 3, lane], nodes[k, 4, lane], nodes[k, 5, lane]
        push = (0.0, 0.0, 0.0)
        if tables.atmosphere[0] > 0.0:
            push = scale(craft[DRAG_AREA_PER_MASS, lane], drag(tables.atmosphere, pole, r, v))
        if tables.srp:
            push = combine(1.0, push, craft[LIGHT_AREA_PER_MASS, lane], _light_pressure(sun, r))
        for axis in range(3):
            nodes[k, 6 + axis, lane] += push[axis] / (1.0 - craft[FLOW, lane] * (t - craft[SINCE, lane]))


@kernel
def _add_third_body(total: LaneVector, mu: float, body: Vector, r: LaneVector) -> LaneVector:
    x, y, z = body[0] - r[0], body[1] - r[1], body[2] - r[2]
    distance2 = x * x + y * y + z * z
    direct, on_earth = mu / (distance2 * sqrt(distance2)), scale(mu / norm(body) ** 3, body)
    return (
        total[0] + (direct * x - on_earth[0]),
        total[1] + (direct * y - on_earth[1]),
        total[2] + (direct * z - on_earth[2]),
    )


@kernel
def _along(direction: Vector, a: LaneVector) -> Lanes:
    return direction[0] * a[0] + direction[1] * a[1] + direction[2] * a[2]


@kernel
def _turn(matrix: Matrix, a: LaneVector) -> LaneVector:
    return _along(matrix[0], a), _along(matrix[1], a), _along(matrix[2], a)


@kernel
def _transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@kernel
def accelerate(tables: ForceTables, craft: Floats, t: float, nodes: Floats, k: int) -> None:
    """Fill in node `k`'s acceleration from its position and velocity."""
    row, since_node = NODE_ROWS * k, t - tables.first_node_s
    r = load(nodes, row), load(nodes, row + 1), load(nodes, row + 2)
    to_itrf = itrf_matrix(tables.environment, since_node)
    total = _turn(_transpose(to_itrf), sum_harmonics(tables.harmonics, _turn(to_itrf, r)))
    if tables.sun_moon:
        total = _add_third_body(total, MU_SUN, body_position(tables.environment, since_node, SUN), r)
        total = _add_third_body(total, MU_MOON, body_position(tables.environment, since_node, MOON), r)
    lighter = 1.0 / (1.0 - load(craft, FLOW) * (t - load(craft, SINCE)))
    store(nodes, row + 6, total[0] + lighter * load(craft, 0))
    store(nodes, row + 7, total[1] + lighter * load(craft, 1))
    store(nodes, row + 8, total[2] + lighter * load(craft, 2))
    if tables.srp or tables.atmosphere[0] > 0.0:
        _add_surface_forces(tables, craft, t, to_itrf[2], nodes, k)
