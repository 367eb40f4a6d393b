"""Fits the gravity grid to a field's harmonic series, shell by shell as flights first come to each.

A shell depends only on the field, so no result depends on what was flown before.
"""

import math
import threading
from itertools import pairwise
from weakref import WeakValueDictionary

import numpy as np

from astro.arrays import Floats
from astro.callback import callback_address
from astro.constants import GRAVITY_RADIUS, MU_EARTH
from astro.forces.fields import GravityField
from astro.forces.gravity.grid import (
    FIRST_NODE,
    FITTED,
    INNER_RADIUS,
    NODES_AROUND,
    OUTER_RADIUS,
    SCRATCH_ROWS,
    SHELL_COLUMNS,
    SPLINE_ORDER,
    GridTable,
)
from astro.forces.gravity.harmonics import longitude_series, potential_table
from astro.lanes import WIDTH

# The shells' edges above the equator. They thicken as the high degrees fade. Higher up, the series is short anyway.
_HEIGHTS_M = 1e3 * np.array([130, 230, 350, 490, 660, 860, 1100, 1400, 1800, 2300, 3000, 4000, 5500], dtype=float)
# An error of this size at random in each step moves a low orbit by 5 mm in a day.
ERROR_BOUND_MPS2 = 2e-11
_NODE_COUNTS = range(96, 1025, 32)  # around a great circle: multiples of 32 suit the FFT, and 1,024 take 34 MB
_FEWEST_TERMS = 400  # of a series that takes longer than the grid
_CACHE_LINE_BYTES = 64
# Besides the grid in use, a process keeps earlier ones up to these limits.
_MOST_IDLE_GRIDS = 3
MOST_IDLE_BYTES = 32e6

_OWNERS: WeakValueDictionary[int, "GravityGrid"] = WeakValueDictionary()


def _error_bound_mps2(power: Floats, inner_radius: float, outer_radius: float, nodes_around: int) -> float:
    """Bound the RMS error in acceleration over a shell. `power` is each degree's sum of squared coefficients."""
    n = np.arange(1, len(power))
    gravity = MU_EARTH / inner_radius**2
    pull = gravity * (GRAVITY_RADIUS / inner_radius) ** n * np.sqrt((n + 1) * (2 * n + 1) * power[1:])
    # A spline answers a wave of n cycles with an alias of `nodes_around` − n, and the gradient amplifies that.
    aliased = (n / (nodes_around - n)) ** (SPLINE_ORDER - 1)
    # The slope of the error of Chebyshev interpolation, for a function that falls by `decay` e-foldings to the middle.
    decay = (n + 1) * (outer_radius - inner_radius) / (2 * inner_radius)
    truncated = WIDTH**2 * (decay / 2) ** (WIDTH - 1) / math.factorial(WIDTH) * np.exp(-decay)
    return float(np.linalg.norm(pull * np.hypot(aliased, truncated)))


def _nodes_around(power: Floats, inner_radius: float, outer_radius: float) -> int | None:
    """The fewest nodes around a great circle that meet the error bound, if any do."""
    for count in _NODE_COUNTS:
        resolves_field = count >= 2 * len(power)
        if resolves_field and _error_bound_mps2(power, inner_radius, outer_radius, count) <= ERROR_BOUND_MPS2:
            return count
    return None


def _shape(nodes_around: int) -> tuple[int, int]:
    """A shell's rows and columns. It has margins, so that no stencil wraps around."""
    return nodes_around // 2 + SPLINE_ORDER, nodes_around + SPLINE_ORDER


def _plan_shells(power: Floats) -> tuple[Floats, int]:
    """The shells from the top down to the last that can meet the error bound, and their number of nodes."""
    rows: list[tuple[float, float, int, int, bool]] = []
    node_count = 0
    for outer_radius, inner_radius in pairwise(GRAVITY_RADIUS + _HEIGHTS_M[::-1]):
        around = _nodes_around(power, inner_radius, outer_radius)
        if around is None:
            break
        rows.insert(0, (inner_radius, outer_radius, around, node_count, False))
        node_count += math.prod(_shape(around))
    return np.array(rows, dtype=float).reshape(-1, SHELL_COLUMNS), node_count


def _aligned_nodes(count: int) -> Floats:
    """Allocate nodes, each on a cache line of its own. Memory is taken only as it is written."""
    memory = np.empty((count + 1) * WIDTH)
    first = -memory.ctypes.data % _CACHE_LINE_BYTES // memory.itemsize
    return memory[first : first + count * WIDTH].reshape(count, WIDTH)


def _fit_shell(potential: Floats, inner_radius: float, outer_radius: float, nodes: Floats) -> None:
    """Fill nodes [colatitude, longitude, power] from a potential table.

    Continued over the poles, the potential is a finite Fourier series in both angles. The spline's coefficients are
    that series with each wave divided by the spline's response to it.
    """
    around = nodes.shape[1] - SPLINE_ORDER
    heights = np.cos(math.pi * (np.arange(WIDTH) + 0.5) / WIDTH)  # Chebyshev's nodes
    radii = inner_radius + (outer_radius - inner_radius) * (heights + 1) / 2
    samples = 2 * potential.shape[1]
    at_radii = longitude_series(potential, math.tau * np.arange(samples) / samples, radii)
    by_power = at_radii @ np.linalg.inv(np.vander(heights, increasing=True)).T

    def response(count: int) -> Floats:
        return np.asarray(np.sinc(np.arange(count) / around) ** SPLINE_ORDER)

    spectrum = np.fft.rfft(by_power, axis=0, norm="forward")[:-1]
    spectrum /= response(len(spectrum))[:, None, None, None]
    rings = np.fft.irfft(spectrum, around, axis=0, norm="forward")

    margin = SPLINE_ORDER // 2 - 1
    orders = np.arange(potential.shape[0])
    # Each order but the first is shared with its negative, and the sign moves the origin to 180° west.
    weights = np.where(orders == 0, 1.0, 0.5) * (-1.0) ** orders / response(len(orders))
    columns = (np.arange(nodes.shape[1]) - margin) % around
    for row in range(len(nodes)):
        ring = rings[row - margin]
        waves = weights[:, None] * (ring[:, 0] - 1j * ring[:, 1])
        nodes[row] = np.fft.irfft(waves, around, axis=0, norm="forward")[columns]


class GravityGrid:
    """The grid of one field, to one degree and order."""

    def __init__(self, field: GravityField, degree: int, order: int) -> None:
        kept = field.coefficients[: degree + 1, : order + 1]
        self._potential = potential_table(field, degree, order)
        self._mu = MU_EARTH * float(kept[0, 0, 0])
        self._shells, node_count = _plan_shells(np.square(kept).sum(axis=(1, 2)))
        self._nodes = _aligned_nodes(node_count)
        self._lock = threading.Lock()
        self.fitted_bytes = 0
        _OWNERS[id(self)] = self

    def table(self) -> GridTable:
        """The table for the kernels, which is valid for as long as this grid is kept."""
        return GridTable(self._shells, self._nodes, np.empty((SCRATCH_ROWS, WIDTH)), self._mu, _FIT_ADDRESS, id(self))

    def fit(self, index: int) -> None:
        shell = self._shells[index]
        rows, columns = _shape(int(shell[NODES_AROUND]))
        first = int(shell[FIRST_NODE])
        nodes = self._nodes[first : first + rows * columns].reshape(rows, columns, WIDTH)
        with self._lock:
            if not shell[FITTED]:
                _fit_shell(self._potential, shell[INNER_RADIUS], shell[OUTER_RADIUS], nodes)
                shell[FITTED] = True
                self.fitted_bytes += nodes.nbytes


_recent_grids: dict[tuple[GravityField, int, int], GravityGrid] = {}  # the latest last
_recent_lock = threading.Lock()


def gravity_grid(field: GravityField, degree: int, order: int) -> GravityGrid | None:
    """The field's grid, which is kept for later flights; or None for a series that is quicker to sum."""
    terms = sum(degree + 1 - m for m in range(order + 1))
    if terms < _FEWEST_TERMS:
        return None
    key = (field, degree, order)
    with _recent_lock:
        grid = _recent_grids.pop(key, None) or GravityGrid(field, degree, order)
        while (
            len(_recent_grids) > _MOST_IDLE_GRIDS
            or sum(idle.fitted_bytes for idle in _recent_grids.values()) > MOST_IDLE_BYTES
        ):
            del _recent_grids[next(iter(_recent_grids))]
        _recent_grids[key] = grid
    return grid


_FIT_ADDRESS = callback_address(lambda owner, shell, *unused: _OWNERS[owner].fit(shell))
