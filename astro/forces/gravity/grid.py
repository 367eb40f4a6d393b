"""The Earth's gravity in the kernels, as the gradient of a spline of its potential.

A series to degree 70 has 2,556 terms, and the spline has 64 at any place. It covers spherical shells. In each, the
disturbing potential is a B-spline of degree 7 in colatitude and longitude, whose coefficients are polynomials of
degree 7 in the radius. One such polynomial fills a `Lanes`, so satellites are evaluated one at a time. A kernel
calls back to Python for a shell that has not been fitted yet.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.callback import call_back
from astro.compiled import inlined_kernel, kernel
from astro.lane_math import atan2, inner, lane_range, vector_in_lane
from astro.lanes import (
    WIDTH,
    Lanes,
    LaneVector,
    floor,
    if_less,
    lane_of,
    lane_sum,
    load,
    multiply_add,
    splat,
    sqrt,
    store,
    with_lane,
)
from astro.vectors import Vector

SPLINE_ORDER = 8  # nodes that a point depends on, in each direction
# Columns of a shell's row: its radii, its nodes around a great circle, its first node, and 1 once it is fitted.
INNER_RADIUS, OUTER_RADIUS, NODES_AROUND, FIRST_NODE, FITTED, SHELL_COLUMNS = 0, 1, 2, 3, 4, 5

# Of the radius. Nearer the axis than half a cell, the derivative in longitude loses its accuracy.
_POLAR_CAP = 0.01
# Rows of the scratch space: the weights of the nodes in colatitude and in longitude, each followed by their slopes.
_COLATITUDE = 0
_LONGITUDE = 2 * SPLINE_ORDER
SCRATCH_ROWS = 4 * SPLINE_ORDER


class GridTable(NamedTuple):
    shells: Floats  # from the lowest up, with no gaps
    nodes: Floats  # [node, power of the radius]; a shell's go by colatitude, then by longitude
    scratch: Floats
    mu: float  # of the central term, which the grid leaves out
    callback: int  # the address of fit(owner, shell)
    owner: int


NO_GRID = GridTable(np.empty((0, SHELL_COLUMNS)), np.empty((0, WIDTH)), np.empty((0, WIDTH)), 0.0, 0, 0)


def _spline_pieces() -> Floats:
    """[node, power]: each node's weight as a polynomial in the position within a cell, by truncated powers."""
    degree = SPLINE_ORDER - 1
    pieces = np.zeros((SPLINE_ORDER, SPLINE_ORDER))
    for node in range(SPLINE_ORDER):
        for knot in range(SPLINE_ORDER - node):
            factor = (-1) ** knot * math.comb(SPLINE_ORDER, knot)
            shift = degree - node - knot
            pieces[node] += [factor * math.comb(degree, k) * shift ** (degree - k) for k in range(SPLINE_ORDER)]
    return pieces / math.factorial(degree)


_PIECES = _spline_pieces()


@inlined_kernel
def grid_covers(grid: GridTable, r: LaneVector) -> bool:
    """Whether the grid holds all these ITRF positions."""
    if len(grid.shells) == 0:
        return False
    radius2 = inner(r, r)
    inside = if_less(_POLAR_CAP**2 * radius2, r[0] * r[0] + r[1] * r[1], 1.0, 0.0)
    inside = if_less(grid.shells[0, INNER_RADIUS] ** 2, radius2, inside, 0.0)
    inside = if_less(radius2, grid.shells[-1, OUTER_RADIUS] ** 2, inside, 0.0)
    return lane_sum(inside) == WIDTH


@inlined_kernel
def _store_weights(scratch: Floats, first_row: int, position: Lanes) -> Lanes:
    """The nodes' weights and their slopes, at a position in units of cells. Returns the cell."""
    cell = floor(position)
    within = position - cell
    for node in range(SPLINE_ORDER):
        weight = splat(_PIECES[node, SPLINE_ORDER - 1])
        slope = splat(0.0)
        for power in range(SPLINE_ORDER - 2, -1, -1):
            slope = multiply_add(within, slope, weight)
            weight = multiply_add(within, weight, splat(_PIECES[node, power]))
        store(scratch, first_row + node, weight)
        store(scratch, first_row + SPLINE_ORDER + node, slope)
    return cell


@kernel
def _powers(height: float) -> tuple[Lanes, Lanes]:
    """The powers 0 to 7 of a number, one in each lane, and their derivatives."""
    powers = slopes = splat(0.0)
    power = 1.0
    for exponent in range(WIDTH):
        powers = with_lane(powers, exponent, power)
        if exponent + 1 < WIDTH:
            slopes = with_lane(slopes, exponent + 1, (exponent + 1) * power)
        power *= height
    return powers, slopes


@inlined_kernel
def _slopes(nodes: Floats, scratch: Floats, lane: int, corner: int, row_length: int, height: float) -> Vector:
    """One satellite's derivatives of the potential by height, colatitude and longitude, in the grid's units."""
    value = by_colatitude = by_longitude = splat(0.0)
    for row in range(SPLINE_ORDER):
        row_value = row_slope = splat(0.0)
        for column in range(SPLINE_ORDER):
            polynomial = load(nodes, corner + row * row_length + column)
            row_value = multiply_add(scratch[_LONGITUDE + column, lane], polynomial, row_value)
            row_slope = multiply_add(scratch[_LONGITUDE + SPLINE_ORDER + column, lane], polynomial, row_slope)
        value = multiply_add(scratch[_COLATITUDE + row, lane], row_value, value)
        by_longitude = multiply_add(scratch[_COLATITUDE + row, lane], row_slope, by_longitude)
        by_colatitude = multiply_add(scratch[_COLATITUDE + SPLINE_ORDER + row, lane], row_value, by_colatitude)
    powers, power_slopes = _powers(height)
    return lane_sum(power_slopes * value), lane_sum(powers * by_colatitude), lane_sum(powers * by_longitude)


@inlined_kernel
def _spherical_gradient(grid: GridTable, r: LaneVector, radius: Lanes, axial: Lanes) -> LaneVector:
    """The disturbing potential's derivatives by radius, colatitude and longitude. `axial` is from the Earth's axis."""
    shells = grid.shells
    colatitude = atan2(axial, r[2])
    longitude = atan2(r[1], r[0]) + math.pi  # the grid starts at 180° west
    lowest, highest = lane_range(radius)
    by_radius = by_colatitude = by_longitude = splat(0.0)
    for shell in range(len(shells)):
        inner_radius, outer_radius = shells[shell, INNER_RADIUS], shells[shell, OUTER_RADIUS]
        if highest < inner_radius or lowest > outer_radius:
            continue
        if shells[shell, FITTED] == 0.0:
            call_back(grid.callback, grid.owner, shell, 0, 0)

        cells_per_rad = shells[shell, NODES_AROUND] / math.tau
        row_length = int(shells[shell, NODES_AROUND]) + SPLINE_ORDER
        rows = _store_weights(grid.scratch, _COLATITUDE, cells_per_rad * colatitude)
        columns = _store_weights(grid.scratch, _LONGITUDE, cells_per_rad * longitude)
        corners = shells[shell, FIRST_NODE] + float(row_length) * rows + columns
        heights_per_m = 2.0 / (outer_radius - inner_radius)
        heights = heights_per_m * (radius - inner_radius) - 1.0

        slopes = (0.0, 0.0, 0.0)
        evaluated_at = (0.0, 0.0, 0.0)
        for lane in range(WIDTH):
            if not inner_radius <= lane_of(radius, lane) <= outer_radius:
                continue
            if vector_in_lane(r, lane) != evaluated_at:  # a block's spare lanes all repeat one position
                evaluated_at = vector_in_lane(r, lane)
                corner = int(lane_of(corners, lane))
                slopes = _slopes(grid.nodes, grid.scratch, lane, corner, row_length, lane_of(heights, lane))
            by_radius = with_lane(by_radius, lane, heights_per_m * slopes[0])
            by_colatitude = with_lane(by_colatitude, lane, cells_per_rad * slopes[1])
            by_longitude = with_lane(by_longitude, lane, cells_per_rad * slopes[2])
    return by_radius, by_colatitude, by_longitude


@inlined_kernel
def grid_acceleration(grid: GridTable, r: LaneVector) -> LaneVector:
    """The acceleration in ITRF, at positions that the grid covers."""
    x, y, z = r
    axial2 = x * x + y * y
    axial = sqrt(axial2)
    radius2 = axial2 + z * z
    radius = sqrt(radius2)
    by_radius, by_colatitude, by_longitude = _spherical_gradient(grid, r, radius, axial)

    # Each is an acceleration over the length of the vector that gives its direction.
    up = (by_radius - grid.mu / radius2) / radius
    south = by_colatitude / (radius2 * axial)
    east = by_longitude / axial2
    from_axis = up + south * z
    return from_axis * x - east * y, from_axis * y + east * x, up * z - south * axial2
