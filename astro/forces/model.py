"""The force model, and the kernel that sums it for a block of satellites."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.borrowing import borrowed
from astro.compiled import inlined_kernel, kernel
from astro.constants import EARTH_SPIN, MU_MOON, MU_SUN
from astro.forces.air.cells import NO_AIR, AirTable, air_density
from astro.forces.air.exponential import Atmosphere, exponential_density
from astro.forces.corrections import add_relativity, add_tides
from astro.forces.environment import MOON, SUN, Matrix, body_position, itrf_matrix, tabulate
from astro.forces.fields import GravityField, shipped_field
from astro.forces.gravity.grid import NO_GRID, GridTable, grid_acceleration, grid_covers
from astro.forces.gravity.grid_fit import GravityGrid, gravity_grid
from astro.forces.gravity.harmonics import acceleration_table, effective_degree, sum_harmonics
from astro.forces.light import add_radiation_pressure, sunlit_fraction
from astro.lane_math import (
    add_scaled,
    cross_product,
    inner,
    lane_range,
    load_vector,
    splat_vector,
    store_vector,
    vector_in_lane,
)
from astro.lanes import WIDTH, Lanes, LaneVector, lane_of, load, splat, sqrt, with_lane
from astro.time_frames.earth_orientation import OrientationRows
from astro.time_frames.time import Epoch
from astro.vectors import Vector, combine, cross, dot, norm, put, scale, subtract, unit, vector

if TYPE_CHECKING:  # so that no kernel is compiled anew when that changes
    from astro.forces.air.thermosphere import Thermosphere

# A node holds nine rows of lanes, three for each vector.
POSITION, VELOCITY, ACCELERATION, NODE_ROWS = 0, 3, 6, 9

# Rows of a block's `craft` array, which holds while no burn starts or ends. Masses are those at the time `SINCE`.
GCRF_THRUST = 0  # three rows of thrust acceleration
FLOW = 3  # the share of the mass that leaves each second
SINCE = 4
DRAG_AREA_PER_MASS = 5
LIGHT_AREA_PER_MASS = 6
RTN_THRUST = 7  # three rows of thrust acceleration along the satellite's RTN axes
STEERING = 10  # 1 in the first lane if any lane has `RTN_THRUST`
STEP = 11  # the length of the integrator's step, in the first lane
CRAFT_ROWS = 12

_NO_EXPONENTIAL_AIR = (0.0, 0.0, 1.0)


class ForceTables(NamedTuple):
    """A force model made ready for the kernels, over one span."""

    harmonics: Floats
    grid: GridTable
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
    def _gravity(self) -> tuple[Floats, GravityGrid | None]:
        field = self.field.without_permanent_tide() if self.tides else self.field
        return acceleration_table(field, self.degree, self.order), gravity_grid(field, self.degree, self.order)

    def tables(self, epoch: Epoch, first_s: float, last_s: float) -> ForceTables:
        """Make the kernels' tables for a span.

        They hold scratch space, so each thread needs its own. They are valid for as long as this model lives.
        """
        harmonics, grid = self._gravity
        environment, first_node_s = tabulate(epoch.tt_s, first_s, last_s, self.orientation)
        exponential = _NO_EXPONENTIAL_AIR
        air = NO_AIR
        if isinstance(self.atmosphere, Atmosphere):
            density, altitude, scale_height = map(float, self.atmosphere)
            exponential = density, altitude, scale_height
        elif self.atmosphere is not None:
            air = self.atmosphere.table(epoch)
        return ForceTables(
            harmonics,
            grid.table() if grid else NO_GRID,
            environment,
            first_node_s,
            exponential,
            air,
            self.sun_moon,
            self.srp,
            self.tides,
            self.relativity,
            self.degree_by_height,
        )


def earth_axes(epoch: Epoch) -> Floats:
    """GCRF to ITRF as the forces see it. The last row is the Earth's axis, a seventh of a degree from GCRF's z."""
    nodes, first_node_s = tabulate(epoch.tt_s, 0.0, 0.0)
    return np.array(itrf_matrix(nodes, -first_node_s))


@inlined_kernel
def borrowed_tables(tables: ForceTables) -> ForceTables:
    """The same tables, with each array `borrowed`."""
    grid = tables.grid
    air = tables.air
    return ForceTables(
        borrowed(tables.harmonics),
        GridTable(borrowed(grid.shells), borrowed(grid.nodes), borrowed(grid.scratch), *grid[3:]),
        borrowed(tables.environment),
        tables.first_node_s,
        tables.exponential,
        AirTable(borrowed(air.cells), borrowed(air.harmonics), *air[2:]),
        *tables[6:],
    )


@kernel
def sunlight(tables: ForceTables, times_s: Floats, positions: Floats) -> Floats:
    """Rows of the unit vector to the Sun and the share of its light."""
    rows = np.empty((len(times_s), 4))
    for k in range(len(times_s)):
        r = vector(positions[k], 0)
        sun = body_position(tables.environment, times_s[k] - tables.first_node_s, SUN)
        put(rows[k], 0, unit(subtract(sun, r)))
        rows[k, 3] = sunlit_fraction(r, sun)
    return rows


@kernel
def _add_third_body(total: LaneVector, mu: float, body: Vector, r: LaneVector) -> LaneVector:
    x, y, z = body[0] - r[0], body[1] - r[1], body[2] - r[2]
    distance2 = x * x + y * y + z * z
    direct = mu / (distance2 * sqrt(distance2))
    on_earth = scale(mu / norm(body) ** 3, body)
    return (
        total[0] + (direct * x - on_earth[0]),
        total[1] + (direct * y - on_earth[1]),
        total[2] + (direct * z - on_earth[2]),
    )


@kernel
def _rotate(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@kernel
def _rotate_lanes(matrix: Matrix, a: LaneVector) -> LaneVector:
    return inner(splat_vector(matrix[0]), a), inner(splat_vector(matrix[1]), a), inner(splat_vector(matrix[2]), a)


@kernel
def _transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@kernel
def _add_rtn_thrust(total: LaneVector, craft: Floats, mass_factor: Lanes, r: LaneVector, v: LaneVector) -> LaneVector:
    momentum = cross_product(r, v)
    per_r = 1.0 / sqrt(inner(r, r))
    per_momentum = 1.0 / sqrt(inner(momentum, momentum))
    radial, along_track, normal = load_vector(craft, RTN_THRUST)
    total = add_scaled(total, mass_factor * per_r * radial, r)
    total = add_scaled(total, mass_factor * per_r * per_momentum * along_track, cross_product(momentum, r))
    return add_scaled(total, mass_factor * per_momentum * normal, momentum)


@kernel
def density_at(tables: ForceTables, t: float, pole: Vector, r: Vector) -> float:
    """The air's density at one GCRF position."""
    if tables.air.callback == 0:
        return exponential_density(tables.exponential, pole, r) if tables.exponential[0] > 0.0 else 0.0
    r_itrf = _rotate(itrf_matrix(tables.environment, t - tables.first_node_s), r)
    return lane_of(air_density(tables.air, t, splat_vector(r_itrf)), 0)


@inlined_kernel
def _block_density(tables: ForceTables, t: float, pole: Vector, r: LaneVector, r_itrf: LaneVector) -> Lanes:
    if tables.air.callback:
        return air_density(tables.air, t, r_itrf)
    density = splat(0.0)
    if tables.exponential[0] > 0.0:
        for lane in range(WIDTH):
            density = with_lane(density, lane, exponential_density(tables.exponential, pole, vector_in_lane(r, lane)))
    return density


@kernel
def densities(tables: ForceTables, times_s: Floats, states: Floats) -> Floats:
    """The air's density [satellite, time], for states [satellite, time, 3 or more]."""
    found = np.zeros(states.shape[:2])
    positions = np.empty((3, WIDTH))
    for k in range(len(times_s)):
        to_itrf = itrf_matrix(tables.environment, times_s[k] - tables.first_node_s)
        for first in range(0, len(states), WIDTH):
            last = min(first + WIDTH, len(states)) - 1
            for lane in range(WIDTH):
                for axis in range(3):
                    positions[axis, lane] = states[min(first + lane, last), k, axis]
            r = load_vector(positions, 0)
            density = _block_density(tables, times_s[k], to_itrf[2], r, _rotate_lanes(to_itrf, r))
            for satellite in range(first, last + 1):
                found[satellite, k] = lane_of(density, satellite - first)
    return found


@kernel
def drag(density: float, pole: Vector, r: Vector, v: Vector) -> Vector:
    """The drag acceleration per unit of drag area over mass, in air that turns with the Earth."""
    airspeed = combine(1.0, v, -EARTH_SPIN, cross(pole, r))
    return scale(-0.5 * density * norm(airspeed), airspeed)


@kernel
def _add_drag(
    total: LaneVector, area_per_mass: Lanes, density: Lanes, pole: Vector, r: LaneVector, v: LaneVector
) -> LaneVector:
    """Add the drag acceleration of a block of satellites to `total`."""
    airspeed = add_scaled(v, -EARTH_SPIN, cross_product(splat_vector(pole), r))
    return add_scaled(total, -0.5 * density * area_per_mass * sqrt(inner(airspeed, airspeed)), airspeed)


@inlined_kernel
def _earth_gravity(tables: ForceTables, r_itrf: LaneVector) -> LaneVector:
    if grid_covers(tables.grid, r_itrf):
        return grid_acceleration(tables.grid, r_itrf)
    size = tables.harmonics.shape[1]  # the table has degree 0, and one more than the field's
    if tables.degree_by_height:
        lowest = math.sqrt(lane_range(inner(r_itrf, r_itrf))[0])
        size = effective_degree(lowest, size - 2) + 2 if lowest < math.inf else 2
    return sum_harmonics(tables.harmonics, r_itrf, size)


@kernel
def accelerate(tables: ForceTables, craft: Floats, t: float, nodes: Floats, k: int) -> None:
    """Fill in node `k`'s acceleration from its position and velocity."""
    tables = borrowed_tables(tables)
    craft = borrowed(craft)
    nodes = borrowed(nodes)

    r = load_vector(nodes, NODE_ROWS * k + POSITION)
    v = load_vector(nodes, NODE_ROWS * k + VELOCITY)
    table_s = t - tables.first_node_s
    to_itrf = itrf_matrix(tables.environment, table_s)
    r_itrf = _rotate_lanes(to_itrf, r)
    sun = moon = (0.0, 0.0, 0.0)
    if tables.sun_moon or tables.tides or tables.srp:
        sun = body_position(tables.environment, table_s, SUN)
        moon = body_position(tables.environment, table_s, MOON)

    total = _earth_gravity(tables, r_itrf)
    if tables.tides:
        total = add_tides(total, _rotate(to_itrf, sun), _rotate(to_itrf, moon), r_itrf)
    total = _rotate_lanes(_transpose(to_itrf), total)
    if tables.sun_moon:
        total = _add_third_body(total, MU_SUN, sun, r)
        total = _add_third_body(total, MU_MOON, moon, r)
    if tables.relativity:
        total = add_relativity(total, r, v)

    # The mass at the time `SINCE` over the mass now.
    mass_factor = 1.0 / (1.0 - load(craft, FLOW) * (t - load(craft, SINCE)))
    if craft[STEERING, 0] > 0.0:
        total = _add_rtn_thrust(total, craft, mass_factor, r, v)
    total = add_scaled(total, mass_factor, load_vector(craft, GCRF_THRUST))
    if tables.air.callback or tables.exponential[0] > 0.0:
        pole = to_itrf[2]
        density = _block_density(tables, t, pole, r, r_itrf)
        total = _add_drag(total, mass_factor * load(craft, DRAG_AREA_PER_MASS), density, pole, r, v)
    if tables.srp:
        total = add_radiation_pressure(total, mass_factor * load(craft, LIGHT_AREA_PER_MASS), sun, r, v, craft[STEP, 0])
    store_vector(nodes, NODE_ROWS * k + ACCELERATION, total)
