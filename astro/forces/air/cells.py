"""Density in the kernels, from cells that each hold a polynomial for its logarithm.

A cell spans the globe, one layer of height, and the three hours for which space weather indices hold. Neighbours
overlap a little and are blended, so density is a smooth function of place and time, whoever asks and in what order.
A kernel keeps a few cells at hand, and calls back to Python for one that it lacks.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.callback import call_back
from astro.compiled import inlined_kernel, kernel
from astro.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from astro.lane_math import inner, lane_range, maximum, minimum
from astro.lanes import WIDTH, Lanes, LaneVector, lane_of, load, multiply_add, splat, sqrt, store, with_lane

PERIOD_S = DAY / 8
# Density is constant below the first edge, which keeps a falling satellite's equations stable, and 0 above the last.
EDGES_M = 1e3 * np.array([100, 115, 135, 165, 210, 270, 350, 460, 630, 860, 1150, 1600, 2500], dtype=float)
LAYERS = len(EDGES_M) - 1
# Cells are blended this far to each side of an edge.
BLEND_M = 3e3
_BLEND_S = 150.0

# The parts of a cell's polynomial: powers of height and of time, and the degree of the harmonics that they multiply.
PARTS = np.array([(0, 0, 9), (1, 0, 7), (2, 0, 5), (3, 0, 3), (4, 0, 1), (0, 1, 7), (1, 1, 4), (0, 2, 4)])
_HEIGHT_POWER, _TIME_POWER, _DEGREE = 0, 1, 2
_PART_COUNT = len(PARTS)
_MAX_DEGREE = int(PARTS[:, _DEGREE].max())
TERMS = int(np.square(PARTS[:, _DEGREE] + 1).sum())


class AirTable(NamedTuple):
    cells: Floats  # [even or odd period, layer]: a cell's terms, then its period
    harmonics: Floats  # scratch space
    callback: int  # the address of fill(owner, period, layer, cell's address), or 0 for no air
    owner: int
    start_s: float  # time zero, in UTC seconds since 2000
    scale: float


NO_AIR = AirTable(np.empty((0, 0, 0)), np.empty((0, WIDTH)), 0, 0, 0.0, 0.0)


def empty_table(callback: int, owner: int, start_s: float, scale: float) -> AirTable:
    """An `AirTable` that holds no cell yet."""
    cells = np.empty((2, LAYERS, TERMS + 1))
    cells[..., TERMS] = math.nan
    return AirTable(cells, np.empty(((_MAX_DEGREE + 1) ** 2, WIDTH)), callback, owner, start_s, scale)


@kernel
def _store_harmonics(harmonics: Floats, up: LaneVector) -> None:
    """Store the harmonics of a direction.

    Each degree has z times those of the degree before, then the real and the imaginary part of (x + iy)^degree.
    """
    x, y, z = up
    store(harmonics, 0, splat(1.0))
    real, imaginary = x, y
    for degree in range(1, _MAX_DEGREE + 1):
        first = degree * degree
        count_before = 2 * degree - 1
        for term in range(first, first + count_before):
            store(harmonics, term, z * load(harmonics, term - count_before))
        store(harmonics, first + count_before, real)
        store(harmonics, first + count_before + 1, imaginary)
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real


@inlined_kernel
def _weighted_sum(weights: Floats, harmonics: Floats) -> Lanes:
    """The weighted sum of the harmonics, in four partial sums that the processor works on at once."""
    sum0 = sum1 = sum2 = sum3 = splat(0.0)
    in_fours = len(weights) // 4
    for group in range(in_fours):
        term = 4 * group
        sum0 = multiply_add(weights[term], load(harmonics, term), sum0)
        sum1 = multiply_add(weights[term + 1], load(harmonics, term + 1), sum1)
        sum2 = multiply_add(weights[term + 2], load(harmonics, term + 2), sum2)
        sum3 = multiply_add(weights[term + 3], load(harmonics, term + 3), sum3)
    for term in range(4 * in_fours, len(weights)):
        sum0 = multiply_add(weights[term], load(harmonics, term), sum0)
    return (sum0 + sum1) + (sum2 + sum3)


@inlined_kernel
def _log_density(cell: Floats, harmonics: Floats, height: Lanes, time: float) -> Lanes:
    """The logarithm of density in one cell. Height and time run from −1 to 1 across it."""
    total = splat(0.0)
    first = 0
    for part in range(_PART_COUNT):
        count = (PARTS[part, _DEGREE] + 1) ** 2
        value = _weighted_sum(cell[first : first + count], harmonics)
        for _ in range(PARTS[part, _HEIGHT_POWER]):
            value = height * value
        for _ in range(PARTS[part, _TIME_POWER]):
            value = time * value
        total = total + value
        first += count
    return total


@kernel
def _smooth_step(x: Lanes) -> Lanes:
    """Rises from 0 at −1 to 1 at 1, with two continuous derivatives."""
    x = minimum(maximum(x, -1.0), 1.0)
    return 0.5 + x * (0.9375 - x * x * (0.625 - 0.1875 * x * x))


@kernel
def _layer_share(layer: int, height_m: Lanes) -> Lanes:
    above_floor = _smooth_step((height_m - EDGES_M[layer]) * (1.0 / BLEND_M)) if layer else splat(1.0)
    above_ceiling = _smooth_step((height_m - EDGES_M[layer + 1]) * (1.0 / BLEND_M))
    return above_floor - above_ceiling


@inlined_kernel
def _density_in_period(air: AirTable, period: int, utc_s: float, height_m: Lanes) -> Lanes:
    """The density in one three-hour period, at the places whose harmonics are stored."""
    lowest_m, highest_m = lane_range(height_m)
    time = 2.0 * (utc_s / PERIOD_S - period) - 1.0
    density = splat(0.0)
    for layer in range(LAYERS):
        floor_m, ceiling_m = EDGES_M[layer], EDGES_M[layer + 1]
        if highest_m <= floor_m - BLEND_M or lowest_m >= ceiling_m + BLEND_M:
            continue
        cell = air.cells[period & 1, layer]
        if cell[TERMS] != period:
            call_back(air.callback, air.owner, period, layer, cell.ctypes.data)
            cell[TERMS] = period
        height = (2.0 * height_m - (floor_m + ceiling_m)) / (ceiling_m - floor_m)
        logarithm = _log_density(cell, air.harmonics, height, time)
        share = _layer_share(layer, height_m)
        in_layer = splat(0.0)
        for lane in range(WIDTH):
            if lane_of(share, lane) > 0.0:  # outside the cell, its polynomial may overflow
                in_layer = with_lane(in_layer, lane, math.exp(lane_of(logarithm, lane)))
        density = multiply_add(share, in_layer, density)
    return density


@kernel
def _geodetic_height(radius: Lanes, sin_latitude: Lanes) -> Lanes:
    """Geodetic height from radius and geocentric latitude, by a series in the flattening that is good to a metre."""
    sin2 = sin_latitude * sin_latitude
    second_order = 2.0 * EARTH_FLATTENING * (1.0 - sin2) * (EARTH_RADIUS / radius - 0.25)
    return radius - EARTH_RADIUS + EARTH_RADIUS * EARTH_FLATTENING * sin2 * (1.0 + second_order)


@inlined_kernel
def air_density(air: AirTable, t: float, r: LaneVector) -> Lanes:
    """The density at ITRF positions. A cell's axes turn with the mean Sun: x is at midnight, and z at the pole."""
    utc_s = air.start_s + t
    hour_angle = math.tau * (utc_s - DAY * math.floor(utc_s / DAY)) / DAY
    sin, cos = math.sin(hour_angle), math.cos(hour_angle)
    radius = sqrt(inner(r, r))
    per_r = 1.0 / radius
    up = (cos * r[0] - sin * r[1]) * per_r, (sin * r[0] + cos * r[1]) * per_r, r[2] * per_r
    _store_harmonics(air.harmonics, up)
    height_m = maximum(_geodetic_height(radius, up[2]), EDGES_M[0])

    nearest_edge = math.floor(utc_s / PERIOD_S + 0.5)
    later_share = lane_of(_smooth_step(splat((utc_s - nearest_edge * PERIOD_S) / _BLEND_S)), 0)
    density = splat(0.0)
    for period in range(nearest_edge - 1, nearest_edge + 1):
        share = later_share if period == nearest_edge else 1.0 - later_share
        if share > 0.0:
            density = multiply_add(air.scale * share, _density_in_period(air, period, utc_s, height_m), density)
    return density
