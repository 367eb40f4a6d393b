"""The numerical propagator: many satellites at once, forward or backward, through impulsive and finite burns.

Satellites fly in blocks of eight that share their steps. Integration restarts wherever a burn in the block
starts or ends, so a burn shorter than a step is delivered whole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.constants import DAY, EARTH_RADIUS, MU_EARTH
from astro.elements import eccentricity_vector, perigee
from astro.forces import NODE_ROWS, Forces, ForceTables, accelerate, earth_axes
from astro.integrators import (
    HISTORY,
    gauss_jackson_steps,
    gauss_jackson_weights,
    runge_kutta_pair,
    runge_kutta_step,
    tableau,
)
from astro.lanes import WIDTH, load, store
from astro.spacecraft import START, Spacecraft, apply_impulses, burn_ends, burn_table, describe_segment
from astro.time import Epoch
from astro.trajectory import Trajectories
from astro.transition import Gravity
from astro.vectors import norm, vector

Integrator = Literal["gauss_jackson", "rk4", "rk5", "rk6", "rk8"]

# Each method's Runge-Kutta order, and the angle that a step may sweep at perigee for under a metre of error a day.
_METHODS: dict[Integrator, tuple[int, float]] = {
    "gauss_jackson": (8, 0.06),
    "rk4": (4, 0.005),
    "rk5": (5, 0.016),
    "rk6": (6, 0.04),
    "rk8": (8, 0.12),
}
_LONGEST_STEP_S = 1800.0  # far from the Earth, the Moon sets the pace
_GRAZING_RATE = math.sqrt(2 * MU_EARTH / EARTH_RADIUS**3)  # at the surface, at escape speed


class _Stepping(NamedTuple):
    butcher: Floats
    multistep_weights: Floats  # empty for plain Runge-Kutta
    angle_rad: float
    step_s: float  # 0 to derive the step from the angle


@dataclass(frozen=True)
class Propagator:
    """A force model and a method. Times are SI seconds after `epoch`."""

    epoch: Epoch
    forces: Forces = field(default_factory=Forces)
    integrator: Integrator = "gauss_jackson"
    step_s: float | None = None

    def fly(self, states: Floats, fleet: Sequence[Spacecraft], start_s: float, end_s: float) -> Trajectories:
        """Propagate states [satellite, 6], which are those before any impulse at `start_s`."""
        tables = self.forces.tables(self.epoch, min(start_s, end_s), max(start_s, end_s))
        stepping = self._stepping(abs(end_s - start_s))
        blocks = [
            _fly_block(tables, stepping, states[first : first + WIDTH], fleet[first : first + WIDTH], start_s, end_s)
            for first in range(0, len(fleet), WIDTH)
        ]
        times, nodes = zip(*blocks, strict=True)
        offsets = np.array([0, *accumulate(map(len, times))])
        if len(blocks) == 1 and end_s >= start_s:  # spare a copy of the nodes
            return Trajectories(times[0], nodes[0], offsets, len(fleet))
        return Trajectories(np.concatenate(times), np.concatenate(nodes), offsets, len(fleet))

    @property
    def gravity(self) -> Gravity:
        """What transition matrices need."""
        return vector(earth_axes(self.epoch)[2], 0), self.forces.j2

    def step_count(self, states: Floats, span_s: float) -> int:
        """About how many steps a coast of these states takes, summed over its blocks. Each is kept in memory."""
        step_s = self.step_s or self._stepping(abs(span_s)).angle_rad / max(map(_pace, states))
        return math.ceil(abs(span_s) / step_s) * math.ceil(len(states) / WIDTH)

    def _stepping(self, span_s: float) -> _Stepping:
        order, angle = _METHODS[self.integrator]
        weights = gauss_jackson_weights()
        # Harmonics above degree 20 pass faster than the usual step can follow.
        angle *= min(1.0, (20 / max(self.forces.degree, 1)) ** 0.7)
        # Error builds up with time, so a span of more than a day gets shorter steps.
        angle *= (DAY / max(span_s, DAY)) ** (2 / (order + 2))
        multistep = weights if self.integrator == "gauss_jackson" else weights[:0]
        return _Stepping(tableau(order), multistep, angle, float(self.step_s or 0))


def _fly_block(
    tables: ForceTables, stepping: _Stepping, states: Floats, block: Sequence[Spacecraft], start_s: float, end_s: float
) -> tuple[Floats, Floats]:
    burns = burn_table(block)
    first, last = sorted((float(start_s), float(end_s)))
    events = sorted({t for t in (*burns[:, START].tolist(), *burn_ends(burns).tolist()) if first < t < last})
    direction = 1 if end_s >= start_s else -1
    edges = np.array([first, *events, last][::direction])
    # Spare lanes coast from the first satellite's state, which keeps their numbers finite.
    lanes = [*range(len(block)), *[0] * (WIDTH - len(block))]
    areas = np.array([(craft.drag_area_m2 / craft.mass_kg, craft.light_area_m2 / craft.mass_kg) for craft in block])
    start = np.zeros((1, NODE_ROWS, WIDTH))
    start[0, :6] = states[lanes].T
    times, nodes = _fly_segments(tables, stepping, burns, areas[lanes], edges, start)
    return times[::direction], nodes[::direction]


@kernel
def fastest_rate(state: Floats) -> float:
    """The angular rate at perigee. Beyond any real orbit's it is capped, so that a wild burn cannot stall a flight."""
    radius, momentum = perigee(state)
    rate = momentum / radius**2
    return rate if rate < _GRAZING_RATE else _GRAZING_RATE


@kernel
def _pace(state: Floats) -> float:
    """The rate that steps follow. An error at perigee grows more on an eccentric orbit, so that counts for more."""
    e = norm(eccentricity_vector(vector(state, 0), vector(state, 3)))
    return fastest_rate(state) * math.sqrt(1.0 + (e if e < 1.0 else 1.0))


@kernel
def _plan_steps(stepping: _Stepping, node: Floats, span_s: float) -> tuple[int, bool]:
    """The number of steps over a segment, and whether they are multistep ones."""
    step, state = _LONGEST_STEP_S, np.empty(6)
    for lane in range(WIDTH):
        for row in range(6):
            state[row] = node[row, lane]
        step = min(step, stepping.angle_rad / _pace(state))
    if stepping.step_s > 0.0:
        step = stepping.step_s
    if len(stepping.multistep_weights) == 0:
        return math.ceil(span_s / step), False
    # A span too short to repay the multistep start is all Runge-Kutta, which can take longer steps.
    if span_s < 1.5 * HISTORY * step:
        return math.ceil(span_s / (2.0 * step)), False
    return math.ceil(span_s / step), True


@kernel
def _copy_rows(source: Floats, first: int, target: Floats, to: int, count: int) -> None:
    for row in range(count):
        store(target, to + row, load(source, first + row))


@kernel
def _with_room(times: Floats, nodes: Floats, needed: int) -> tuple[Floats, Floats]:
    if needed <= len(times):
        return times, nodes
    size = max(needed, 2 * len(times))
    more_times, more_nodes = np.empty(size), np.empty((size, NODE_ROWS, WIDTH))
    for k in range(len(times)):
        more_times[k] = times[k]
    _copy_rows(nodes, 0, more_nodes, 0, NODE_ROWS * len(nodes))
    return more_times, more_nodes


@kernel
def _integrate(
    tables: ForceTables, stepping: _Stepping, craft: Floats, times: Floats, nodes: Floats, multistep: bool
) -> None:
    """Fill a segment's nodes from its first. Runge-Kutta starts the multistep method, and ends it for the restart."""
    stages = np.empty((len(stepping.butcher) + 1, NODE_ROWS, WIDTH))
    last = len(times) - 1
    h = (times[last] - times[0]) / last
    accelerate(tables, craft, times[0], nodes, 0)
    if not multistep:
        for k in range(last):
            runge_kutta_step(tables, craft, stepping.butcher, times[k], h, nodes, k, stages)
        return
    for k in range(0, HISTORY - 1, 2):
        runge_kutta_pair(tables, craft, stepping.butcher, times[k], h, nodes, k, stages)
    gauss_jackson_steps(tables, craft, stepping.multistep_weights, times[HISTORY - 1], h, nodes, HISTORY - 1, last)
    for k in range(last - HISTORY // 2, last, 2):
        runge_kutta_pair(tables, craft, stepping.butcher, times[k], h, nodes, k, stages)


@kernel
def _fly_segments(
    tables: ForceTables, stepping: _Stepping, burns: Floats, areas_per_mass: Floats, edges: Floats, nodes: Floats
) -> tuple[Floats, Floats]:
    """Integrate from edge to edge. Each edge gets one node before its impulses and one after."""
    sign = 1.0 if edges[-1] >= edges[0] else -1.0
    times, k = edges[:1].copy(), 0
    for segment in range(len(edges)):
        t = edges[segment]
        times, nodes = _with_room(times, nodes, k + 2)
        _copy_rows(nodes, NODE_ROWS * k, nodes, NODE_ROWS * (k + 1), NODE_ROWS)
        k += 1
        times[k] = t
        if sign > 0.0 or segment > 0:  # going backward, an impulse at the start has not happened yet
            apply_impulses(burns, t, sign, nodes[k])
        if segment == len(edges) - 1 or edges[segment + 1] == t:
            break
        span = edges[segment + 1] - t
        steps, multistep = _plan_steps(stepping, nodes[k], abs(span))
        times, nodes = _with_room(times, nodes, k + steps + 2)
        for step in range(1, steps):
            times[k + step] = t + step * span / steps
        times[k + steps] = edges[segment + 1]
        craft = describe_segment(burns, areas_per_mass, t + 0.5 * span)
        _integrate(tables, stepping, craft, times[k : k + steps + 1], nodes[k:], multistep)
        k += steps
    return times[: k + 1], nodes[: k + 1]
