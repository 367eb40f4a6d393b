"""NRLMSISE-00 under given space weather, fitted cell by cell as flights first come to each."""

import ctypes
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from weakref import WeakValueDictionary

import numpy as np

from astro.arrays import Floats
from astro.callback import callback_address
from astro.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from astro.forces.air import msis
from astro.forces.air.cells import EDGES_M, PARTS, PERIOD_S, AirTable, empty_table
from astro.forces.air.weather import Indices, Weather
from astro.time_frames.time import Epoch

_SAMPLES = 520  # for each cell, about one and a half for each term
# These share no factor, so that samples taken in turn meet every pair.
_SAMPLE_TIMES = 5
_SAMPLE_HEIGHTS = 8
_KEPT_CELLS = 12_000  # 40 MB, and every layer for 100 days

_OWNERS: WeakValueDictionary[int, Weather] = WeakValueDictionary()


@dataclass(frozen=True)
class Thermosphere:
    weather: Weather
    scale: float = 1.0

    def table(self, epoch: Epoch) -> AirTable:
        """The kernels' table of this atmosphere. It is valid for any span, for as long as the weather object lives."""
        _OWNERS[id(self.weather)] = self.weather
        return empty_table(_FILL_ADDRESS, id(self.weather), epoch.utc_s, float(self.scale))


def _harmonics(up: Floats, degree: int) -> Floats:
    """The harmonics [term, sample] of these directions, in the kernel's order."""
    x, y, z = up
    of_degree = [np.ones_like(z)]
    terms = of_degree
    for order in range(1, degree + 1):
        sectoral = (x + 1j * y) ** order
        of_degree = [*(z * term for term in of_degree), sectoral.real, sectoral.imag]
        terms = terms + of_degree
    return np.array(terms)


def _chebyshev_nodes(count: int) -> Floats:
    return np.cos(math.pi * (np.arange(count) + 0.5) / count)


@cache
def _design() -> tuple[Floats, Floats]:
    """The samples' latitude, hour angle, height and time, and the matrix that fits a cell's terms to their values."""
    k = np.arange(_SAMPLES)
    # A Fibonacci lattice.
    latitude = np.arcsin((2 * k + 1) / _SAMPLES - 1)
    hour_angle = math.pi * (3 - 5**0.5) * k
    shuffled = np.argsort((k * k * 2**0.5) % 1.0)  # so that no height or time keeps to one of its spirals
    height = _chebyshev_nodes(_SAMPLE_HEIGHTS)[shuffled % _SAMPLE_HEIGHTS]
    time = _chebyshev_nodes(_SAMPLE_TIMES)[shuffled % _SAMPLE_TIMES]
    up = np.array([np.cos(latitude) * np.cos(hour_angle), np.cos(latitude) * np.sin(hour_angle), np.sin(latitude)])
    terms = np.vstack([height**i * time**j * _harmonics(up, degree) for i, j, degree in PARTS.tolist()])
    least_squares = np.asarray(np.linalg.solve(terms @ terms.T, terms), dtype=float)
    return np.array([latitude, hour_angle, height, time]), least_squares


@lru_cache(maxsize=_KEPT_CELLS)
def _cell(day: int, indices: Indices, layer: int) -> bytes:
    (latitude, hour_angle, height, time), least_squares = _design()
    seconds = np.round(PERIOD_S * (indices.period_of_day + (time + 1) / 2))
    height_m = EDGES_M[layer] + (EDGES_M[layer + 1] - EDGES_M[layer]) * (height + 1) / 2
    geodetic = latitude + EARTH_FLATTENING * np.sin(2 * latitude) * EARTH_RADIUS / (EARTH_RADIUS + height_m)
    east_deg = (np.degrees(hour_angle) - 360 * seconds / DAY + 180) % 360 - 180
    points = np.column_stack([seconds, np.degrees(geodetic), east_deg, height_m / 1000])
    densities = np.array(msis.densities(day, indices, points.tolist()))
    # In the greatest storms the model has no value at some places near 110 km.
    valid = np.isfinite(densities) & (densities > 0)
    logarithms = np.log(densities, where=valid, out=np.zeros(_SAMPLES))
    if not valid.all():
        profile = np.polyfit(height[valid], logarithms[valid], 2)
        logarithms[~valid] = np.polyval(profile, height[~valid])
    return bytes((least_squares @ logarithms).tobytes())


def _fill(owner: int, period: int, layer: int, address: int) -> None:
    terms = _cell(period // 8, _OWNERS[owner].indices(period), layer)
    ctypes.memmove(address, terms, len(terms))


_FILL_ADDRESS = callback_address(_fill)
