"""The force model, and the kernel that sums it for a block of satellites."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.borrowing import borrowed
from astro.compiled import kernel
from astro.constants import EARTH_SPIN, MU_MOON, MU_SUN
from astro.forces.air.cells import NO_AIR, AirTable, air_density
from astro.forces.air.exponential import Atmosphere, exponential_density
from astro.forces.corrections import add_relativity, add_tides
from astro.forces.environment import MOON, SUN, Matrix, body_position, itrf_matrix, tabulate
from astro.forces.fields import GravityField, shipped_field
from astro.forces.gravity import acceleration_table, degree_felt, sum_harmonics
from astro.forces.light import blurred_fraction, light_pressure, sunlit_fraction
from astro.lanes import WIDTH, Lanes, LaneVector, inner, lane_of, load, splat, sqrt, store
from astro.time_frames.earth_orientation import OrientationRows
from astro.time_frames.time import Epoch
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

if TYPE_CHECKING:  # so that no kernel is compiled anew when that changes
    from astro.forces.air.thermosphere import Thermosphere

# A node holds nine rows of lanes: position, velocity and acceleration.
NODE_ROWS = 9

# Rows of a block's `craft` array, which holds while no burn starts or ends. The first three are the thrust
# acceleration at time `SINCE`; `FLOW` is the share of the mass at that time that leaves each second.
FLOW, SINCE, DRAG_AREA_PER_MASS, LIGHT_AREA_PER_MASS = 3, 4, 5, 6
# Three more hold thrust along the satellite's own RTN axes. `STEERING` is 1 in the first lane if any lane has some.
RTN_THRUST, STEERING = 7, 10
# The first lane of `STEP` holds the length of the integrator's step.
STEP, CRAFT_ROWS = 11, 12


class ForceTables(NamedTuple):
    """A force model made ready for the kernels, over one span."""

    harmonics: Floats
    environment: Floats
    first_node_s: float
    exponential: Vector
    air: AirTable
    sun_moon: bool
    srp: bool
    tides: bool
    relativity: bool
    degree_by_height: bool


@dataclass(frozen=True)
class Forces:
    degree: int = 20
    order: int = 20
    atmosphere: "Atmosphere | Thermosphere | None" = None
    sun_moon: bool = False
    srp: bool = False
    field: GravityField = dataclasses.field(default_factory=lambda: shipped_field("jgm3"), repr=False)
    tides: bool = False
    relativity: bool = False
    degree_by_height: bool = False  # leave out the harmonics that have faded at the satellites' height
    orientation: OrientationRows = ()  # in place of the installed table's

    @property
    def j2(self) -> float:
        return self.field.j2 if self.degree >= 2 else 0.0

    @cached_property
    def _harmonics(self) -> Floats:
        field = self.field.without_permanent_tide() if self.tides else self.field
        return acceleration_table(field, self.degree, self.order)

    def tables(self, epoch: Epoch, first_s: float, last_s: float) -> ForceTables:
        """They hold scratch space, so each thread needs its own."""
        nodes, first_node_s = tabulate(epoch.tt_s, first_s, last_s, self.orientation)
        given, exponential, air = self.atmosphere, (0.0, 0.0, 1.0), NO_AIR
        if isinstance(given, Atmosphere):
            exponential = float(given.density_kgpm3), float(given.altitude_m), float(given.scale_height_m)
        elif given is not None:
            air = given.table(epoch)
        switches = self.sun_moon, self.srp, self.tides, self.relativity, self.degree_by_height
        return ForceTables(self._harmonics, nodes, first_node_s, exponential, air, *switches)


def earth_axes(epoch: Epoch) -> Floats:
    """GCRF to ITRF as the forces see it. The last row is the Earth's axis, a seventh of a degree from GCRF's z."""
    nodes, first_node_s = tabulate(epoch.tt_s, 0.0, 0.0)
    return np.array(itrf_matrix(nodes, -first_node_s))


@kernel
def borrowed_tables(tables: ForceTables) -> ForceTables:
    """The same, with each array `borrowed`."""
    harmonics, environment = borrowed(tables.harmonics), borrowed(tables.environment)
    air = AirTable(borrowed(tables.air.slots), *tables.air[1:])
    return ForceTables(harmonics, environment, tables.first_node_s, tables.exponential, air, *tables[5:])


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
def _add_steered_thrust(total: LaneVector, craft: Floats, lighter: Lanes, r: LaneVector, v: LaneVector) -> LaneVector:
    h = r[1] * v[2] - r[2] * v[1], r[2] * v[0] - r[0] * v[2], r[0] * v[1] - r[1] * v[0]
    per_r, per_h = (
        1.0 / sqrt(r[0] * r[0] + r[1] * r[1] + r[2] * r[2]),
        1.0 / sqrt(h[0] * h[0] + h[1] * h[1] + h[2] * h[2]),
    )
    up, ahead = lighter * per_r * load(craft, RTN_THRUST), lighter * per_r * per_h * load(craft, RTN_THRUST + 1)
    across = lighter * per_h * load(craft, RTN_THRUST + 2)
    return (
        total[0] + up * r[0] + ahead * (h[1] * r[2] - h[2] * r[1]) + across * h[0],
        total[1] + up * r[1] + ahead * (h[2] * r[0] - h[0] * r[2]) + across * h[1],
        total[2] + up * r[2] + ahead * (h[0] * r[1] - h[1] * r[0]) + across * h[2],
    )


@kernel
def _to_itrf(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@kernel
def density_at(tables: ForceTables, t: float, pole: Vector, r: Vector) -> float:
    """Of the air at one GCRF position."""
    if tables.air.callback == 0:
        return exponential_density(tables.exponential, pole, r) if tables.exponential[0] > 0.0 else 0.0
    x, y, z = _to_itrf(itrf_matrix(tables.environment, t - tables.first_node_s), r)
    return lane_of(air_density(tables.air, t, (splat(x), splat(y), splat(z))), 0)


@kernel
def densities(tables: ForceTables, times_s: Floats, states: Floats) -> Floats:
    """[satellite, time], for states [satellite, time, 3 or more]."""
    found, block = np.zeros(states.shape[:2]), np.empty((3, WIDTH))
    for k in range(len(times_s)):
        to_itrf = itrf_matrix(tables.environment, times_s[k] - tables.first_node_s)
        for first in range(0, len(states), WIDTH):
            last = min(first + WIDTH, len(states)) - 1
            if tables.air.callback == 0:
                for index in range(first, last + 1):
                    found[index, k] = density_at(tables, times_s[k], to_itrf[2], vector(states[index, k], 0))
                continue
            for lane in range(WIDTH):
                for axis in range(3):
                    block[axis, lane] = states[min(first + lane, last), k, axis]
            own = air_density(tables.air, times_s[k], _turn(to_itrf, (load(block, 0), load(block, 1), load(block, 2))))
            for index in range(first, last + 1):
                found[index, k] = lane_of(own, index - first)
    return found


@kernel
def drag(density: float, pole: Vector, r: Vector, v: Vector) -> Vector:
    """Per unit of drag area over mass, in air that turns with the Earth."""
    wind = combine(1.0, v, -EARTH_SPIN, cross(pole, r))
    return scale(-0.5 * density * norm(wind), wind)


@kernel
def _add_surface_forces(
    tables: ForceTables, craft: Floats, t: float, pole: Vector, fixed: LaneVector, nodes: Floats, k: int
) -> None:
    """Drag and radiation pressure branch and call libm, so they go lane by lane. `fixed` is the position in ITRF."""
    sun = body_position(tables.environment, t - tables.first_node_s, SUN)
    density = air_density(tables.air, t, fixed) if tables.air.callback else splat(0.0)
    for lane in range(WIDTH):
        r = nodes[k, 0, lane], nodes[k, 1, lane], nodes[k, 2, lane]
        v = nodes[k, 3, lane], nodes[k, 4, lane], nodes[k, 5, lane]
        push = (0.0, 0.0, 0.0)
        own = exponential_density(tables.exponential, pole, r) if tables.exponential[0] else lane_of(density, lane)
        if own > 0.0:
            push = scale(craft[DRAG_AREA_PER_MASS, lane], drag(own, pole, r, v))
        if tables.srp:
            lit = blurred_fraction(r, v, sun, craft[STEP, 0])
            push = combine(1.0, push, craft[LIGHT_AREA_PER_MASS, lane], light_pressure(sun, r, lit))
        for axis in range(3):
            nodes[k, 6 + axis, lane] += push[axis] / (1.0 - craft[FLOW, lane] * (t - craft[SINCE, lane]))


@kernel
def _size_felt(harmonics: Floats, r: LaneVector) -> int:
    """How many of the table's degrees the lowest satellite feels."""
    radii2, least2 = inner(r, r), math.inf
    for lane in range(WIDTH):
        least2 = min(least2, lane_of(radii2, lane))
    return degree_felt(math.sqrt(least2), harmonics.shape[1] - 2) + 2 if least2 < math.inf else 2


@kernel
def accelerate(tables: ForceTables, craft: Floats, t: float, nodes: Floats, k: int) -> None:
    """Fill in node `k`'s acceleration from its position and velocity."""
    row, since_node = NODE_ROWS * k, t - tables.first_node_s
    r = load(nodes, row), load(nodes, row + 1), load(nodes, row + 2)
    to_itrf = itrf_matrix(tables.environment, since_node)
    fixed = _turn(to_itrf, r)
    size = _size_felt(tables.harmonics, r) if tables.degree_by_height else tables.harmonics.shape[1]
    total = sum_harmonics(tables.harmonics, fixed, size)
    sun = moon = (0.0, 0.0, 0.0)
    if tables.sun_moon or tables.tides:
        sun = body_position(tables.environment, since_node, SUN)
        moon = body_position(tables.environment, since_node, MOON)
    if tables.tides:
        total = add_tides(total, _to_itrf(to_itrf, sun), _to_itrf(to_itrf, moon), fixed)
    total = _turn(_transpose(to_itrf), total)
    if tables.sun_moon:
        total = _add_third_body(_add_third_body(total, MU_SUN, sun, r), MU_MOON, moon, r)
    v = load(nodes, row + 3), load(nodes, row + 4), load(nodes, row + 5)
    if tables.relativity:
        total = add_relativity(total, r, v)
    lighter = 1.0 / (1.0 - load(craft, FLOW) * (t - load(craft, SINCE)))
    if craft[STEERING, 0] > 0.0:
        total = _add_steered_thrust(total, craft, lighter, r, v)
    store(nodes, row + 6, total[0] + lighter * load(craft, 0))
    store(nodes, row + 7, total[1] + lighter * load(craft, 1))
    store(nodes, row + 8, total[2] + lighter * load(craft, 2))
    if tables.srp or tables.exponential[0] > 0.0 or tables.air.callback:
        _add_surface_forces(tables, craft, t, to_itrf[2], fixed, nodes, k)
