"""Dense output: the states of many satellites at any time of a propagation."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.lanes import WIDTH

_BROKEN_SHARE = 0.25  # of the speed; a sound step errs by this only if it spans a quarter of an orbit


class Trajectories(NamedTuple):
    """Integration nodes in blocks of `WIDTH` satellites; block b has those from `offsets[b]` up to `offsets[b + 1]`.

    A time appears more than once where a burn starts or ends, so that no interpolation crosses it.
    """

    times_s: Floats
    nodes: Floats
    offsets: Ints
    satellites: int

    def sample(self, times_s: Floats, *, after_impulses: bool = False) -> Floats:
        """States [satellite, time, 6]. At the time of an impulse, the state before it unless asked otherwise."""
        return _sample(self, 0, self.satellites, np.ascontiguousarray(times_s, dtype=float), after_impulses)

    def of(self, satellite: int, times_s: Floats, *, after_impulses: bool = False) -> Floats:
        """One satellite's states [time, 6]."""
        return _sample(self, satellite, 1, np.ascontiguousarray(times_s, dtype=float), after_impulses).reshape(-1, 6)

    def block_of(self, satellite: int) -> tuple[Floats, Floats]:
        """The times and nodes of the block that it flew in."""
        block = satellite // WIDTH
        first, end = self.offsets[block : block + 2].tolist()
        return self.times_s[first:end], self.nodes[first:end]

    def lowest(self, satellite: int) -> tuple[float, float]:
        """The time and radius of a satellite's lowest node; a radius of 0 where the integration broke down."""
        return _lowest(*self.block_of(satellite), satellite % WIDTH)


@kernel
def interval(times: Floats, t: float, after: bool) -> int:
    """The index of the interval that holds `t`. On a boundary it is the earlier one, or with `after` the later."""
    low, high = 0, len(times) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] < t or (after and times[middle] == t):
            low = middle
        else:
            high = middle
    return low


@kernel
def interval_after(times: Floats, last: int, t: float, after: bool) -> int:
    """Like `interval`, but it tries the `last` one found and the next first, since times mostly come in order."""
    k = last + 1 if t > times[last + 1] and last + 2 < len(times) else last
    inside = times[k] <= t < times[k + 1] if after else times[k] < t <= times[k + 1]
    return k if inside else interval(times, t, after)


@kernel
def _interpolate(times: Floats, nodes: Floats, lane: int, k: int, t: float, after: bool, state: Floats) -> None:
    """Quintic Hermite interpolation through the position, velocity and acceleration at both ends of interval `k`."""
    h = times[k + 1] - times[k]
    if h < 1e-6:  # too short to divide by
        if after:
            k += 1
        for axis in range(3):
            state[axis] = nodes[k, axis, lane] + (t - times[k]) * nodes[k, 3 + axis, lane]
            state[3 + axis] = nodes[k, 3 + axis, lane]
        return
    u = (t - times[k]) / h
    for axis in range(3):
        # The polynomial is r + v u + a u² + c3 u³ + c4 u⁴ + c5 u⁵.
        r = nodes[k, axis, lane]
        v = h * nodes[k, 3 + axis, lane]
        a = 0.5 * h * h * nodes[k, 6 + axis, lane]
        dr = nodes[k + 1, axis, lane] - r - v - a
        dv = h * nodes[k + 1, 3 + axis, lane] - v - 2.0 * a
        da = 0.5 * h * h * nodes[k + 1, 6 + axis, lane] - a
        if h < 0.1:  # the positions' rounding would swamp the higher terms
            dr = dv = da = 0.0
        c3 = 10.0 * dr - 4.0 * dv + da
        c4 = -15.0 * dr + 7.0 * dv - 2.0 * da
        c5 = 6.0 * dr - 3.0 * dv + da
        state[axis] = r + u * (v + u * (a + u * (c3 + u * (c4 + u * c5))))
        state[3 + axis] = (v + u * (2.0 * a + u * (3.0 * c3 + u * (4.0 * c4 + u * 5.0 * c5)))) / h


@kernel
def _sample_lane(times: Floats, nodes: Floats, lane: int, wanted: Floats, after: bool, states: Floats) -> None:
    k = 0
    for index in range(len(wanted)):
        k = interval_after(times, k, wanted[index], after)
        _interpolate(times, nodes, lane, k, wanted[index], after, states[index])


@kernel
def _sample(paths: Trajectories, first: int, count: int, wanted: Floats, after: bool) -> Floats:
    states = np.empty((count, len(wanted), 6))
    for index in range(count):
        block, lane = divmod(first + index, WIDTH)
        start, end = paths.offsets[block], paths.offsets[block + 1]
        _sample_lane(paths.times_s[start:end], paths.nodes[start:end], lane, wanted, after, states[index])
    return states


@kernel
def state_at(paths: Trajectories, satellite: int, t: float, after: bool, state: Floats) -> None:
    """Write one satellite's state at one time."""
    first, last = paths.offsets[satellite // WIDTH], paths.offsets[satellite // WIDTH + 1]
    k = first + interval(paths.times_s[first:last], t, after)
    _interpolate(paths.times_s, paths.nodes, satellite % WIDTH, k, t, after, state)


@kernel
def next_node(paths: Trajectories, satellite: int, t: float) -> float:
    """The time of the satellite's first node after `t`. Its path is smooth until then."""
    times = paths.times_s[paths.offsets[satellite // WIDTH] : paths.offsets[satellite // WIDTH + 1]]
    return float(times[interval(times, t, True) + 1]) if t < times[-1] else math.inf


@kernel
def _breaks_down(times: Floats, nodes: Floats, lane: int, k: int) -> bool:
    """Whether the step to node `k` changed the velocity by far other than its accelerations say.

    Dense air does that to a light satellite, and can throw it out into space before any node is below the ground.
    """
    h = times[k] - times[k - 1]
    speed2 = 0.0
    error2 = 0.0
    for row in range(3, 6):
        before = nodes[k - 1, row, lane]
        mean_acceleration = 0.5 * (nodes[k - 1, row + 3, lane] + nodes[k, row + 3, lane])
        speed2 += before**2
        error2 += (nodes[k, row, lane] - before - h * mean_acceleration) ** 2
    return h > 0.0 and not error2 < _BROKEN_SHARE**2 * speed2


@kernel
def _lowest(times: Floats, nodes: Floats, lane: int) -> tuple[float, float]:
    when = times[0]
    least = math.inf
    for k in range(len(times)):
        radius2 = nodes[k, 0, lane] ** 2 + nodes[k, 1, lane] ** 2 + nodes[k, 2, lane] ** 2
        if not radius2 < math.inf or (k > 0 and _breaks_down(times, nodes, lane, k)):
            return times[k], 0.0
        if radius2 < least:
            when = times[k]
            least = radius2
    return when, math.sqrt(least)
