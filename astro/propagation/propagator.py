"""The numerical propagator: many satellites at once, forward or backward, through impulsive and finite burns.

Satellites fly in blocks of eight that share their steps. Integration restarts wherever a burn in the block
starts or ends, so a burn shorter than a step is delivered whole, and wherever a drag area changes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from astro.arrays import Floats
from astro.borrowing import borrowed
from astro.compiled import kernel
from astro.constants import DAY
from astro.cores import in_order
from astro.forces.model import NODE_ROWS, STEP, Forces, ForceTables, accelerate, borrowed_tables, densities, earth_axes
from astro.lanes import WIDTH, load, store
from astro.propagation.integrators import (
    HISTORY,
    gauss_jackson_steps,
    runge_kutta_pair,
    runge_kutta_step,
)
from astro.propagation.spacecraft import (
    START,
    BurnTable,
    Spacecraft,
    areas_per_mass,
    burn_ends,
    burn_table,
    describe_segment,
    start_burns,
)
from astro.propagation.stepping import Integrator, Stepping, derived_step_s, plan_steps, stepping_for
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import Gravity
from astro.time_frames.earth_orientation import orientation
from astro.time_frames.frames import EarthRotation, earth_rotation
from astro.time_frames.time import Epoch
from astro.vectors import vector

_LONGEST_SEGMENT_S = 32 * DAY  # a segment's nodes are all held until it ends


@dataclass(frozen=True)
class Propagator:
    """A force model and a method. Times are SI seconds after `epoch`."""

    epoch: Epoch
    forces: Forces = field(default_factory=Forces)
    integrator: Integrator = "gauss_jackson"
    step_s: float | None = None

    def fly(
        self,
        states: Floats,
        fleet: Sequence[Spacecraft],
        start_s: float,
        end_s: float,
        known: Mapping[int, tuple[Floats, Floats]] | None = None,
    ) -> Trajectories:
        """Propagate states [satellite, 6], which are those before any impulse at `start_s`.

        `known` holds the times and nodes of blocks that have been flown already, by their first satellites.
        """
        first_s, last_s = sorted((start_s, end_s))
        stepping = self._stepping(last_s - first_s)

        def flown(first: int) -> tuple[Floats, Floats]:
            if known and first in known:
                return known[first]
            tables = self.forces.tables(self.epoch, first_s, last_s)
            block = slice(first, first + WIDTH)
            return _fly_block(tables, stepping, states[block], fleet[block], start_s, end_s)

        spread = repays_threads(len(fleet), end_s - start_s)
        blocks = list(in_order(flown, range(0, len(fleet), WIDTH), spread=spread))
        times, nodes = zip(*blocks, strict=True)
        offsets = np.array([0, *accumulate(map(len, times))])
        if len(blocks) == 1 and end_s >= start_s:  # spare a copy of the nodes
            return Trajectories(times[0], nodes[0], offsets, len(fleet))
        return Trajectories(np.concatenate(times), np.concatenate(nodes), offsets, len(fleet))

    @property
    def gravity(self) -> Gravity:
        """The Earth's pole and J2, which transition matrices need."""
        return vector(earth_axes(self.epoch)[2], 0), self.forces.j2

    def density(self, times_s: Floats, states: Floats) -> Floats:
        """The model's air density in kg/m³, [..., time], at GCRF positions or states [..., time, 3 or 6]."""
        times_s = np.ascontiguousarray(times_s, dtype=float)
        tables = self.forces.tables(self.epoch, float(times_s.min()), float(times_s.max()))
        paths = np.ascontiguousarray(states, dtype=float).reshape(-1, len(times_s), states.shape[-1])
        return densities(tables, times_s, paths).reshape(states.shape[:-1])

    def earth_rotation(self, times_s: Floats) -> EarthRotation:
        """The Earth's rotation at these times, using the model's own Earth orientation rows if it has any."""
        tt_s = self.epoch.tt_s + times_s
        return earth_rotation(tt_s, orientation(tt_s, self.forces.orientation))

    def step_count(self, states: Floats, span_s: float) -> int:
        """About how many steps a coast of these states stores, summed over its blocks."""
        stepping = self._stepping(abs(span_s))
        step_s = self.step_s or stepping.stride * min(derived_step_s(stepping, state) for state in states)
        return math.ceil(abs(span_s) / step_s) * math.ceil(len(states) / WIDTH)

    def _stepping(self, span_s: float) -> Stepping:
        return stepping_for(self.integrator, self.forces, self.step_s, span_s)


def repays_threads(satellites: int, span_s: float) -> bool:
    """Whether the propagation is enough work to be worth spreading over the cores."""
    return satellites > 4 * WIDTH and abs(span_s) > 3 * 3600


def _segment_edges(burns: BurnTable, block: Sequence[Spacecraft], start_s: float, end_s: float) -> Floats:
    """The times at which integration restarts, in order from the start to the end."""
    first_s, last_s = sorted((float(start_s), float(end_s)))
    long_segments = math.ceil((last_s - first_s) / _LONGEST_SEGMENT_S)
    changes_s = [first_s + k * _LONGEST_SEGMENT_S for k in range(1, long_segments)]
    for craft in block:
        if len(craft.high_drag):
            changes_s += craft.high_drag.ravel().tolist()
    if len(burns.rows):
        changes_s += burns.rows[:, START].tolist() + burn_ends(burns.rows).tolist()
    edges_s = [first_s, *sorted({t for t in changes_s if first_s < t < last_s}), last_s]
    return np.array(edges_s if end_s >= start_s else edges_s[::-1])


def _fly_block(
    tables: ForceTables, stepping: Stepping, states: Floats, block: Sequence[Spacecraft], start_s: float, end_s: float
) -> tuple[Floats, Floats]:
    """Propagate one block. Returns the times and the nodes, in rising order of time."""
    burns = burn_table(block)
    edges_s = _segment_edges(burns, block, start_s, end_s)
    # Spare lanes coast from the first satellite's state, which keeps their numbers finite.
    lanes = [*range(len(block)), *[0] * (WIDTH - len(block))]
    areas = areas_per_mass(block, edges_s).take(lanes, axis=1)
    start = np.zeros((1, NODE_ROWS, WIDTH))
    start[0, :6] = states[lanes].T
    times, nodes = _fly_segments(tables, stepping, burns, areas, edges_s, start)
    if end_s < start_s:
        return times[::-1], nodes[::-1]
    return times, nodes


@kernel
def _copy_rows(source: Floats, first: int, target: Floats, to: int, count: int) -> None:
    for row in range(count):
        store(target, to + row, load(source, first + row))


@kernel
def _with_capacity(times: Floats, nodes: Floats, needed: int) -> tuple[Floats, Floats]:
    if needed <= len(times):
        return times, nodes
    size = max(needed, 2 * len(times))
    more_times = np.empty(size)
    more_nodes = np.empty((size, NODE_ROWS, WIDTH))
    for k in range(len(times)):
        more_times[k] = times[k]
    _copy_rows(nodes, 0, more_nodes, 0, NODE_ROWS * len(nodes))
    return more_times, more_nodes


@kernel
def _integrate(
    tables: ForceTables, stepping: Stepping, craft: Floats, times: Floats, nodes: Floats, multistep: bool
) -> None:
    """Fill a segment's nodes from its first. Runge-Kutta starts the multistep method, and ends it for the restart."""
    tables = borrowed_tables(tables)
    craft = borrowed(craft)
    nodes = borrowed(nodes)
    stages = np.empty((len(stepping.butcher) + 1, NODE_ROWS, WIDTH))
    last = len(times) - 1
    h = (times[last] - times[0]) / last
    craft[STEP, 0] = abs(h)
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
def _thin(times: Floats, nodes: Floats, steps: int, stride: int) -> int:
    """Keep about every `stride`th node of a segment, and its last. Returns how many steps are left."""
    kept = (steps + stride - 1) // stride
    for k in range(1, kept + 1):
        source = k * steps // kept
        times[k] = times[source]
        _copy_rows(nodes, NODE_ROWS * source, nodes, NODE_ROWS * k, NODE_ROWS)
    return kept


@kernel
def _fly_segments(
    tables: ForceTables, stepping: Stepping, burns: BurnTable, areas: Floats, edges: Floats, nodes: Floats
) -> tuple[Floats, Floats]:
    """Integrate from edge to edge. Each edge gets one node before its impulses and one after."""
    sign = 1.0 if edges[-1] >= edges[0] else -1.0
    times = edges[:1].copy()
    k = 0
    for segment in range(len(edges)):
        t = edges[segment]
        times, nodes = _with_capacity(times, nodes, k + 2)
        _copy_rows(nodes, NODE_ROWS * k, nodes, NODE_ROWS * (k + 1), NODE_ROWS)
        k += 1
        times[k] = t
        if sign > 0.0 or segment > 0:  # going backward, an impulse at the start has not happened yet
            start_burns(burns, t, sign, nodes[k])
        if segment == len(edges) - 1 or edges[segment + 1] == t:
            break
        span = edges[segment + 1] - t
        steps, multistep = plan_steps(stepping, nodes[k], abs(span))
        times, nodes = _with_capacity(times, nodes, k + steps + 2)
        for step in range(1, steps):
            times[k + step] = t + step * span / steps
        times[k + steps] = edges[segment + 1]
        segment_areas = areas[min(segment, len(areas) - 1)]
        craft = describe_segment(burns, segment_areas, t + 0.5 * span)
        _integrate(tables, stepping, craft, times[k : k + steps + 1], nodes[k:], multistep)
        if stepping.stride > 1:
            steps = _thin(times[k:], nodes[k:], steps, stepping.stride)
        k += steps
    return times[: k + 1], nodes[: k + 1]
