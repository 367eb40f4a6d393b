"""NRLMSISE-00 under given space weather, fitted cell by cell as flights first come to each."""

import ctypes
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from weakref import WeakValueDictionary

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from astro.forces.air import msis
from astro.forces.air.cells import EDGES_M, FILLED, INTERRUPTED, PARTS, PERIOD_S, AirTable, empty_slots
from astro.forces.air.weather import Indices, Weather
from astro.time_frames.time import Epoch

_SAMPLES = 520  # for each cell, about one and a half for each term
_SAMPLE_TIMES, _SAMPLE_HEIGHTS = 5, 8  # they share no factor, so that samples taken in turn meet every pair
_KEPT_CELLS = 12_000  # 40 MB, and every layer for 100 days

_OWNERS: WeakValueDictionary[int, Weather] = WeakValueDictionary()


@dataclass(frozen=True)
class Thermosphere:
    weather: Weather
    scale: float = 1.0

    def table(self, epoch: Epoch) -> AirTable:
        """It serves any span, for as long as the weather is kept."""
        _OWNERS[id(self.weather)] = self.weather
        return AirTable(empty_slots(), _FILL_ADDRESS, id(self.weather), epoch.utc_s, float(self.scale))


def _harmonics(up: Floats, degree: int) -> Floats:
    """[term, sample], in the order of the kernel's."""
    x, y, z = up
    terms = [z**k for k in range(degree, -1, -1)]
    for m in range(1, degree + 1):
        wave = (x + 1j * y) ** m
        terms += [part * z**k for k in range(degree - m, -1, -1) for part in (wave.real, wave.imag)]
    return np.array(terms)


def _chebyshev_nodes(count: int) -> Floats:
    return np.cos(math.pi * (np.arange(count) + 0.5) / count)


@cache
def _design() -> tuple[Floats, Floats]:
    """The samples' latitude, hour angle, height and time, and the matrix that fits a cell's terms to their values."""
    k = np.arange(_SAMPLES)
    latitude, angle = np.arcsin((2 * k + 1) / _SAMPLES - 1), math.pi * (3 - 5**0.5) * k  # a Fibonacci lattice
    order = np.argsort((k * k * 2**0.5) % 1.0)  # so that no height or time keeps to one of its spirals
    height = _chebyshev_nodes(_SAMPLE_HEIGHTS)[order % _SAMPLE_HEIGHTS]
    time = _chebyshev_nodes(_SAMPLE_TIMES)[order % _SAMPLE_TIMES]
    up = np.array([np.cos(latitude) * np.cos(angle), np.cos(latitude) * np.sin(angle), np.sin(latitude)])
    terms = np.vstack([height**i * time**j * _harmonics(up, degree) for i, j, degree in PARTS.tolist()])
    return np.array([latitude, angle, height, time]), np.asarray(np.linalg.solve(terms @ terms.T, terms), dtype=float)


@lru_cache(maxsize=_KEPT_CELLS)
def _cell(day: int, indices: Indices, layer: int) -> bytes:
    (latitude, angle, height, time), fit = _design()
    seconds = np.round(PERIOD_S * (indices.period_of_day + (time + 1) / 2))
    height_m = EDGES_M[layer] + (EDGES_M[layer + 1] - EDGES_M[layer]) * (height + 1) / 2
    geodetic = latitude + EARTH_FLATTENING * np.sin(2 * latitude) * EARTH_RADIUS / (EARTH_RADIUS + height_m)
    east_deg = (np.degrees(angle) - 360 * seconds / DAY + 180) % 360 - 180
    points = np.column_stack([seconds, np.degrees(geodetic), east_deg, height_m / 1000])
    found = np.array(msis.densities(day, indices, points.tolist()))
    # In the greatest storms the model has no value at some places near 110 km.
    sound = np.isfinite(found) & (found > 0)
    values = np.log(found, where=sound, out=np.zeros(_SAMPLES))
    if not sound.all():
        values[~sound] = np.polyval(np.polyfit(height[sound], values[sound], 2), height[~sound])
    return bytes((fit @ values).tobytes())


def _fill(owner: int, period: int, layer: int, slot: int) -> int:
    try:
        terms = _cell(period // 8, _OWNERS[owner].indices(period), layer)
    except KeyboardInterrupt:  # no exception can pass through the kernel that called
        return INTERRUPTED
    ctypes.memmove(slot, terms, len(terms))
    return FILLED


_FILL = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)(_fill)
_FILL_ADDRESS = int(ctypes.cast(_FILL, ctypes.c_void_p).value or 0)
