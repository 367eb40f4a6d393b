"""The numerical propagator: many satellites at once, forward or backward, through impulsive and finite burns.

Satellites fly in blocks of eight that share their steps. Integration restarts wherever a burn in the block
starts or ends, so a burn shorter than a step is delivered whole, and wherever a drag area changes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.borrowing import borrowed
from astro.compiled import kernel
from astro.constants import DAY, EARTH_RADIUS, MU_EARTH
from astro.cores import in_order
from astro.forces.gravity.harmonics import effective_degree
from astro.forces.model import NODE_ROWS, STEP, Forces, ForceTables, accelerate, borrowed_tables, densities, earth_axes
from astro.lanes import WIDTH, load, store
from astro.orbits.elements import eccentricity_vector, perigee
from astro.propagation.integrators import (
    HISTORY,
    gauss_jackson_steps,
    gauss_jackson_weights,
    runge_kutta_pair,
    runge_kutta_step,
    tableau,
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
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import Gravity
from astro.time_frames.earth_orientation import orientation
from astro.time_frames.frames import EarthRotation, earth_rotation
from astro.time_frames.time import Epoch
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
_LONGEST_LIT_STEP_S = 200.0  # or a grazing eclipse could pass between two steps
_THINNED_SPAN_S = 7 * DAY  # a longer flight stores only the nodes that interpolation needs
_STORED_ANGLE_RAD = 0.11
_LONGEST_SEGMENT_S = 32 * DAY  # a segment's nodes are all held until it ends
_GRAZING_RATE = math.sqrt(2 * MU_EARTH / EARTH_RADIUS**3)  # at the surface, at escape speed


class _Stepping(NamedTuple):
    butcher: Floats
    multistep_weights: Floats  # empty for plain Runge-Kutta
    angle_rad: float
    step_s: float  # 0 to derive the step from the angle
    stride: int  # every so many nodes are stored
    ripple_angle_rad: float  # a second limit, before it is fitted to the degree and the height
    brevity: float  # 1 for a span of up to a day, falling to 0
    degree: int
    degree_by_height: bool
    longest_step_s: float


@dataclass(frozen=True)
class Propagator:
    """A force model and a method. Times are SI seconds after `epoch`."""

    epoch: Epoch
    forces: Forces = field(default_factory=Forces)
    integrator: Integrator = "gauss_jackson"
    step_s: float | None = None

    def fly(
        self, states: Floats, fleet: Sequence[Spacecraft], start_s: float, end_s: float,
        known: Mapping[int, tuple[Floats, Floats]] | None = None,
    ) -> Trajectories:  # fmt: skip
        """Propagate states [satellite, 6], which are those before any impulse at `start_s`.

        `known` holds the times and nodes of blocks that have been flown already, by their first satellites.
        """
        first_s, last_s = sorted((start_s, end_s))
        stepping = self._stepping(last_s - first_s)

        def flown(first: int) -> tuple[Floats, Floats]:
            if known and first in known:
                return known[first]
            tables, own = self.forces.tables(self.epoch, first_s, last_s), slice(first, first + WIDTH)
            return _fly_block(tables, stepping, states[own], fleet[own], start_s, end_s)

        spread = repays_threads(len(fleet), end_s - start_s)
        blocks = list(in_order(flown, range(0, len(fleet), WIDTH), spread=spread))
        times, nodes = zip(*blocks, strict=True)
        offsets = np.array([0, *accumulate(map(len, times))])
        if len(blocks) == 1 and end_s >= start_s:  # spare a copy of the nodes
            return Trajectories(times[0], nodes[0], offsets, len(fleet))
        return Trajectories(np.concatenate(times), np.concatenate(nodes), offsets, len(fleet))

    @property
    def gravity(self) -> Gravity:
        """What transition matrices need."""
        return vector(earth_axes(self.epoch)[2], 0), self.forces.j2

    def density(self, times_s: Floats, states: Floats) -> Floats:
        """Of the model's air in kg/m³, [..., time], at GCRF positions or states [..., time, 3 or 6]."""
        times_s = np.ascontiguousarray(times_s, dtype=float)
        tables = self.forces.tables(self.epoch, float(times_s.min()), float(times_s.max()))
        paths = np.ascontiguousarray(states, dtype=float).reshape(-1, len(times_s), states.shape[-1])
        return densities(tables, times_s, paths).reshape(states.shape[:-1])

    def earth_rotation(self, times_s: Floats) -> EarthRotation:
        """With the model's own Earth orientation rows, if it has any."""
        tt_s = self.epoch.tt_s + times_s
        return earth_rotation(tt_s, orientation(tt_s, self.forces.orientation))

    def step_count(self, states: Floats, span_s: float) -> int:
        """About how many steps a coast of these states stores, summed over its blocks."""
        stepping = self._stepping(abs(span_s))
        step_s = self.step_s or stepping.stride * min(_step_for(stepping, state) for state in states)
        return math.ceil(abs(span_s) / step_s) * math.ceil(len(states) / WIDTH)

    def _stepping(self, span_s: float) -> _Stepping:
        (order, usual), forces = _METHODS[self.integrator], self.forces
        weights = gauss_jackson_weights()
        # Error builds up with time, so a span of more than a day gets shorter steps.
        span_share = (DAY / max(span_s, DAY)) ** (2 / (order + 2))
        most_smoothing = _smoothing(math.inf, brevity := span_share**4)
        # The error from the field's ripples builds up far more slowly than that from the orbit's curve.
        angle, ripple_angle = usual * span_share, usual * span_share**0.25
        share = 1.0 if forces.degree_by_height else _harmonics_share(forces.degree)
        longest = min(angle, ripple_angle * share * most_smoothing)
        multistep = weights if self.integrator == "gauss_jackson" else weights[:0]
        stride = max(int(_STORED_ANGLE_RAD / longest), 1) if span_s > _THINNED_SPAN_S and not self.step_s else 1
        longest_s = _LONGEST_LIT_STEP_S if forces.srp else _LONGEST_STEP_S
        ripples = ripple_angle, brevity, forces.degree, forces.degree_by_height
        return _Stepping(tableau(order), multistep, angle, float(self.step_s or 0), stride, *ripples, longest_s)


def repays_threads(satellites: int, span_s: float) -> bool:
    """Whether flying them is enough work to spread over the cores."""
    return satellites > 4 * WIDTH and abs(span_s) > 3 * 3600


def _fly_block(
    tables: ForceTables, stepping: _Stepping, states: Floats, block: Sequence[Spacecraft], start_s: float, end_s: float
) -> tuple[Floats, Floats]:
    burns = burn_table(block)
    first, last = sorted((float(start_s), float(end_s)))
    breaks = [first + k * _LONGEST_SEGMENT_S for k in range(1, math.ceil((last - first) / _LONGEST_SEGMENT_S))]
    changes = breaks + [t for craft in block if len(craft.high_drag) for t in craft.high_drag.ravel().tolist()]
    if len(burns.rows):
        changes += burns.rows[:, START].tolist() + burn_ends(burns.rows).tolist()
    events = sorted({t for t in changes if first < t < last})
    direction = 1 if end_s >= start_s else -1
    edges = np.array([first, *events, last][::direction])
    # Spare lanes coast from the first satellite's state, which keeps their numbers finite.
    lanes = [*range(len(block)), *[0] * (WIDTH - len(block))]
    areas = areas_per_mass(block, edges).take(lanes, axis=1)
    start = np.zeros((1, NODE_ROWS, WIDTH))
    start[0, :6] = states[lanes].T
    times, nodes = _fly_segments(tables, stepping, burns, areas, edges, start)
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
def _harmonics_share(degree: int) -> float:
    """Of the usual step. Harmonics above degree 20 pass faster than that can follow."""
    return min(1.0, math.pow(20 / max(degree, 1), 0.7))


@kernel
def _smoothing(height_m: float, brevity: float) -> float:
    """How much longer steps may be where the field is smoother. Measured at 70×70, for half a metre over the span."""
    lasting = min(max(1.0 + (height_m - 350e3) / 750e3, 0.9), 1.25)
    return lasting * (1.0 + brevity * (0.12 + 0.45 * min(max((height_m - 500e3) / 200e3, 0.0), 1.0)))


@kernel
def _step_for(stepping: _Stepping, state: Floats) -> float:
    angle, lowest = stepping.angle_rad, perigee(state)[0]
    if lowest > EARTH_RADIUS:
        degree = effective_degree(lowest, stepping.degree) if stepping.degree_by_height else stepping.degree
        smoothing = _smoothing(lowest - EARTH_RADIUS, stepping.brevity)
        angle = min(angle, stepping.ripple_angle_rad * _harmonics_share(degree) * smoothing)
    return angle / _pace(state)


@kernel
def _plan_steps(stepping: _Stepping, node: Floats, span_s: float) -> tuple[int, bool]:
    """The number of steps over a segment, and whether they are multistep ones."""
    step, state = stepping.longest_step_s, np.empty(6)
    for lane in range(WIDTH):
        for row in range(6):
            state[row] = node[row, lane]
        step = min(step, _step_for(stepping, state))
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
    tables, craft, nodes = borrowed_tables(tables), borrowed(craft), borrowed(nodes)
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
    kept = -(-steps // stride)
    for k in range(1, kept + 1):
        source = k * steps // kept
        times[k] = times[source]
        _copy_rows(nodes, NODE_ROWS * source, nodes, NODE_ROWS * k, NODE_ROWS)
    return kept


@kernel
def _fly_segments(
    tables: ForceTables, stepping: _Stepping, burns: BurnTable, areas: Floats, edges: Floats, nodes: Floats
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
            start_burns(burns, t, sign, nodes[k])
        if segment == len(edges) - 1 or edges[segment + 1] == t:
            break
        span = edges[segment + 1] - t
        steps, multistep = _plan_steps(stepping, nodes[k], abs(span))
        times, nodes = _with_room(times, nodes, k + steps + 2)
        for step in range(1, steps):
            times[k + step] = t + step * span / steps
        times[k + steps] = edges[segment + 1]
        craft = describe_segment(burns, areas[min(segment, len(areas) - 1)], t + 0.5 * span)
        _integrate(tables, stepping, craft, times[k : k + steps + 1], nodes[k:], multistep)
        k += _thin(times[k:], nodes[k:], steps, stepping.stride) if stepping.stride > 1 else steps
    return times[: k + 1], nodes[: k + 1]
