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
from astro.compiled import kernel
from astro.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from astro.lanes import WIDTH, Lanes, LaneVector, inner, lane_of, multiply_add, splat, sqrt, with_lane

PERIOD_S = DAY / 8
# Below the first edge its density holds, which keeps a falling satellite's equations tame. Above the last is none.
EDGES_M = 1e3 * np.array([100, 115, 135, 165, 210, 270, 350, 460, 630, 860, 1150, 1600, 2500], dtype=float)
LAYERS = len(EDGES_M) - 1
BLEND_M, _BLEND_S = 3e3, 150.0  # to each side of an edge

# The parts of a cell's polynomial: powers of height and of time, and the degree of the harmonics that they multiply.
PARTS = np.array([(0, 0, 9), (1, 0, 7), (2, 0, 5), (3, 0, 3), (4, 0, 1), (0, 1, 7), (1, 1, 4), (0, 2, 4)])
TERMS = int(np.square(PARTS[:, 2] + 1).sum())
# What a callback returns.
FAILED, FILLED, INTERRUPTED = 0, 1, 2


class AirTable(NamedTuple):
    slots: Floats  # [even or odd period, layer]: a cell's terms, then its period
    callback: int  # the address of fill(owner, period, layer, slot's address), or 0 for no air
    owner: int
    start_s: float  # time zero, in UTC seconds since 2000
    scale: float


class _Interrupted(KeyboardInterrupt, Exception):
    """Ctrl-C, as a kind of exception that a kernel can raise."""


NO_AIR = AirTable(np.empty((0, 0, 0)), 0, 0, 0.0, 0.0)


def empty_slots() -> Floats:
    slots = np.empty((2, LAYERS, TERMS + 1))
    slots[..., TERMS] = math.nan
    return slots


@kernel
def _fetch(air: AirTable, period: int, layer: int) -> None:
    outcome = call_back(air.callback, air.owner, period, layer, air.slots[period & 1, layer].ctypes.data)
    if outcome == INTERRUPTED:
        raise _Interrupted
    if outcome != FILLED:
        raise RuntimeError("the atmosphere's library failed")
    air.slots[period & 1, layer, TERMS] = period


@kernel
def _harmonics(slots: Floats, side: int, layer: int, first: int, degree: int, up: LaneVector) -> Lanes:
    """The terms are those of (x + iy)^m z^k: by m, then by falling k, the real part before the imaginary."""
    x, y, z = up
    total = splat(0.0)
    for term in range(first, first + degree + 1):
        total = multiply_add(z, total, splat(slots[side, layer, term]))
    first += degree + 1
    cosine, sine = x, y
    for m in range(1, degree + 1):
        real = imaginary = splat(0.0)
        for _ in range(degree + 1 - m):
            real = multiply_add(z, real, splat(slots[side, layer, first]))
            imaginary = multiply_add(z, imaginary, splat(slots[side, layer, first + 1]))
            first += 2
        total = multiply_add(real, cosine, multiply_add(imaginary, sine, total))
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
    return total


@kernel
def _logarithm(slots: Floats, side: int, layer: int, up: LaneVector, height: Lanes, time: float) -> Lanes:
    """Height and time run from −1 to 1 across the cell."""
    total, first = splat(0.0), 0
    for part in range(len(PARTS)):
        value = time ** PARTS[part, 1] * _harmonics(slots, side, layer, first, PARTS[part, 2], up)
        for _ in range(PARTS[part, 0]):
            value = value * height
        total, first = total + value, first + (PARTS[part, 2] + 1) ** 2
    return total


@kernel
def _past(x: float) -> float:
    """Rises smoothly from 0 at −1 to 1 at 1."""
    if not -1.0 < x < 1.0:
        return 1.0 if x > 0.0 else 0.0
    return 0.5 + x * (0.9375 - x * x * (0.625 - 0.1875 * x * x))


@kernel
def _layer_share(layer: int, height_m: float) -> float:
    above_floor = _past((height_m - EDGES_M[layer]) / BLEND_M) if layer else 1.0
    return above_floor - _past((height_m - EDGES_M[layer + 1]) / BLEND_M)


@kernel
def _in_period(air: AirTable, period: int, utc_s: float, up: LaneVector, height_m: Lanes) -> Lanes:
    density, lowest, highest = splat(0.0), math.inf, -math.inf
    for lane in range(WIDTH):
        own = lane_of(height_m, lane)
        lowest, highest = own if own < lowest else lowest, own if own > highest else highest
    for layer in range(LAYERS):
        floor, ceiling = EDGES_M[layer], EDGES_M[layer + 1]
        if highest <= floor - BLEND_M or lowest >= ceiling + BLEND_M:
            continue
        if air.slots[period & 1, layer, TERMS] != period:
            _fetch(air, period, layer)
        height = (2.0 * height_m - (floor + ceiling)) / (ceiling - floor)
        logarithm = _logarithm(air.slots, period & 1, layer, up, height, 2.0 * (utc_s / PERIOD_S - period) - 1.0)
        for lane in range(WIDTH):
            share = _layer_share(layer, lane_of(height_m, lane))
            if share > 0.0:
                density = with_lane(density, lane, lane_of(density, lane) + share * math.exp(lane_of(logarithm, lane)))
    return density


@kernel
def _geodetic_height(radius: Lanes, sine: Lanes) -> Lanes:
    """From the sine of the geocentric latitude, by a series in the flattening that is good to a metre."""
    sin2 = sine * sine
    second_order = 2.0 * EARTH_FLATTENING * (1.0 - sin2) * (EARTH_RADIUS / radius - 0.25)
    height = radius - EARTH_RADIUS + EARTH_RADIUS * EARTH_FLATTENING * sin2 * (1.0 + second_order)
    for lane in range(WIDTH):
        if lane_of(height, lane) < EDGES_M[0]:
            height = with_lane(height, lane, EDGES_M[0])
    return height


@kernel
def air_density(air: AirTable, t: float, r: LaneVector) -> Lanes:
    """At ITRF positions. A cell's axes turn with the mean Sun: x is at midnight, and z at the pole."""
    utc_s, radius = air.start_s + t, sqrt(inner(r, r))
    hour_angle = math.tau * (utc_s % DAY) / DAY
    sin, cos, per_r = math.sin(hour_angle), math.cos(hour_angle), 1.0 / radius
    up = (cos * r[0] - sin * r[1]) * per_r, (sin * r[0] + cos * r[1]) * per_r, r[2] * per_r
    height_m = _geodetic_height(radius, up[2])
    edge = math.floor(utc_s / PERIOD_S + 0.5)
    later, density = _past((utc_s - edge * PERIOD_S) / _BLEND_S), splat(0.0)
    for period in range(edge - 1, edge + 1):
        share = later if period == edge else 1.0 - later
        if share > 0.0:
            density = multiply_add(air.scale * share, _in_period(air, period, utc_s, up, height_m), density)
    return density
