"""Spacecraft and their burns, and how both enter the equations of motion."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.forces.model import (
    CRAFT_ROWS,
    DRAG_AREA_PER_MASS,
    FLOW,
    GCRF_THRUST,
    LIGHT_AREA_PER_MASS,
    RTN_THRUST,
    SINCE,
    STEERING,
)
from astro.lanes import WIDTH
from astro.orbits.elements import from_rtn, propagate_kepler
from astro.vectors import Vector, combine, norm, put, vector

# Columns of a burn's row: start, duration (0 for an impulse), Δv, and the frame that the Δv is in.
START, DURATION, _DV_X, FRAME, BURN_COLUMNS = 0, 1, 2, 5, 6
DV = slice(_DV_X, _DV_X + 3)
# A burn holds its direction in `GCRF`, or in the satellite's own `RTN`. An `AIMED` one is given in the RTN axes that
# it will have at its middle, and is fixed in GCRF when it starts: it flies forward only, and is for planning.
GCRF = 0.0
RTN = 1.0
AIMED = 2.0
# A block's table of burns adds the exhaust speed, and the mass at the burn's start over the mass at time zero.
_EXHAUST = 6
_MASS = 7


class BurnTable(NamedTuple):
    """The burns of a block of spacecraft. A lane's are in time order, from `offsets[lane]` to `offsets[lane + 1]`."""

    rows: Floats
    offsets: Ints


def no_burns() -> Floats:
    return np.empty((0, BURN_COLUMNS))


def no_spans() -> Floats:
    return np.empty((0, 2))


def burn_rows(rows: Iterable[Sequence[float]]) -> Floats:
    """Make an array of burn rows, in time order."""
    return np.array(sorted(map(list, rows)), dtype=float).reshape(-1, BURN_COLUMNS)


def burn_sizes(burns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.square(burns[:, DV]).sum(axis=1)))


def burn_ends(burns: Floats) -> Floats:
    return burns[:, START] + burns[:, DURATION]


@dataclass(frozen=True, eq=False)
class Spacecraft:
    """What the propagator needs besides the state. The mass is that at time zero.

    A finite burn delivers its Δv at constant thrust. With an infinite exhaust speed no mass leaves.
    """

    mass_kg: float = 100.0
    drag_area_m2: float = 0.0  # area times drag coefficient
    light_area_m2: float = 0.0  # area times reflectivity coefficient
    exhaust_mps: float = math.inf
    burns: Floats = field(default_factory=no_burns)
    high_drag: Floats = field(default_factory=no_spans)  # rows of start and end, in order and apart
    high_drag_ratio: float = 1.0  # of the drag area in those spans to that outside them

    def with_burns(self, burns: Floats) -> Self:
        return replace(self, burns=burns)

    def stopped(self, burn: int, share: float) -> Self:
        """A copy whose thrust ends for good after this share of a burn's duration, or of an impulse's Δv."""
        burns = self.burns[: burn + 1].copy()
        log_mass_ratio = burn_sizes(burns)[-1] / self.exhaust_mps
        delivered = share
        if log_mass_ratio and burns[-1, DURATION]:  # the Δv comes faster as the mass falls
            delivered = -math.log1p(share * math.expm1(-log_mass_ratio)) / log_mass_ratio
        burns[-1, DV] *= delivered
        burns[-1, DURATION] *= share
        return self.with_burns(burns)

    def drag_areas_m2(self, times_s: Floats) -> Floats:
        in_high_drag = np.searchsorted(self.high_drag.ravel(), times_s, side="right") % 2
        return np.asarray(self.drag_area_m2 * np.where(in_high_drag, self.high_drag_ratio, 1.0))

    def mean_drag_area_m2(self, start_s: float, end_s: float) -> float:
        if not len(self.high_drag) or start_s == end_s:
            return self.drag_area_m2
        high_s = float(np.diff(self.high_drag.clip(min(start_s, end_s), max(start_s, end_s))).sum())
        return self.drag_area_m2 * (1 + (self.high_drag_ratio - 1) * high_s / abs(end_s - start_s))

    def thrusts_n(self) -> Floats:
        """The thrust that each burn needs, or 0 for an impulse."""
        sizes_mps = burn_sizes(self.burns)
        durations_s = self.burns[:, DURATION]
        log_mass_ratios = np.maximum(sizes_mps / self.exhaust_mps, 1e-300)
        impulses_ns = self.mass_at(self.burns[:, START]) * sizes_mps * -np.expm1(-log_mass_ratios) / log_mass_ratios
        return np.asarray(impulses_ns / np.where(durations_s > 0, durations_s, math.inf))

    def mass_at(self, times_s: Floats) -> Floats:
        """The mass at each time, before any impulse then."""
        burns = burn_table([self])
        return np.array([self.mass_kg * _mass_ratio(burns, 0, t) for t in times_s.tolist()])


def burn_table(block: Sequence[Spacecraft]) -> BurnTable:
    counts = [len(craft.burns) for craft in block]
    if not any(counts):
        return BurnTable(np.empty((0, _MASS + 1)), np.zeros(WIDTH + 1, dtype=np.int64))
    burns = np.concatenate([craft.burns for craft in block])
    rows = np.empty((len(burns), _MASS + 1))
    lanes = np.repeat(range(len(block)), counts)
    rows[:, :BURN_COLUMNS] = burns[np.lexsort((burns[:, DURATION], burns[:, START], lanes))]
    rows[:, _EXHAUST] = np.repeat([craft.exhaust_mps for craft in block], counts)
    table = BurnTable(rows, np.array([0, *accumulate(counts + [0] * (WIDTH - len(block)))]))
    _fill_masses(table)
    return table


def areas_per_mass(block: Sequence[Spacecraft], edges_s: Floats) -> Floats:
    """Area over the mass at time zero, as [segment, spacecraft, drag or light].

    If no area changes, one segment serves all.
    """
    areas = np.array([[(craft.drag_area_m2 / craft.mass_kg, craft.light_area_m2 / craft.mass_kg) for craft in block]])
    if any(len(craft.high_drag) for craft in block):
        areas = areas.repeat(len(edges_s) - 1, axis=0)
        middles_s = (edges_s[1:] + edges_s[:-1]) / 2
        areas[:, :, 0] = np.transpose([craft.drag_areas_m2(middles_s) / craft.mass_kg for craft in block])
    return areas


@kernel
def _spent_share(burn: Floats) -> float:
    """The share of the mass at its start that a burn uses."""
    return -math.expm1(-norm(vector(burn, _DV_X)) / burn[_EXHAUST])


@kernel
def _progress(burn: Floats, t: float) -> float:
    if t <= burn[START]:
        return 0.0
    return 1.0 if t >= burn[START] + burn[DURATION] else (t - burn[START]) / burn[DURATION]


@kernel
def _fill_masses(burns: BurnTable) -> None:
    for lane in range(WIDTH):
        lane_burns = burns.rows[burns.offsets[lane] : burns.offsets[lane + 1]]
        ratio = 1.0
        for burn in lane_burns:
            ratio /= 1.0 - _spent_share(burn) * _progress(burn, 0.0)
        for burn in lane_burns:
            burn[_MASS] = ratio
            ratio *= 1.0 - _spent_share(burn)


@kernel
def _started_before(burns: BurnTable, lane: int, t: float) -> int:
    """The index after that of the lane's last burn to start before `t`."""
    low, high = burns.offsets[lane], burns.offsets[lane + 1]
    while low < high:
        middle = (low + high) // 2
        if burns.rows[middle, START] < t:
            low = middle + 1
        else:
            high = middle
    return int(low)


@kernel
def _mass_ratio(burns: BurnTable, lane: int, t: float) -> float:
    """The mass at `t` over the mass at time zero."""
    if burns.offsets[lane] == burns.offsets[lane + 1]:
        return 1.0
    burn = burns.rows[max(_started_before(burns, lane, t) - 1, burns.offsets[lane])]
    return float(burn[_MASS] * (1.0 - _spent_share(burn) * _progress(burn, t)))


@kernel
def describe_segment(burns: BurnTable, areas: Floats, middle_s: float) -> Floats:
    """The `craft` array of the force model for the segment around `middle_s`, in which no burn starts or ends."""
    craft = np.zeros((CRAFT_ROWS, WIDTH))
    for lane in range(WIDTH):
        ratio = _mass_ratio(burns, lane, middle_s)
        craft[SINCE, lane] = middle_s
        craft[DRAG_AREA_PER_MASS, lane] = areas[lane, 0] / ratio
        craft[LIGHT_AREA_PER_MASS, lane] = areas[lane, 1] / ratio
        latest = _started_before(burns, lane, middle_s) - 1
        if latest >= burns.offsets[lane] and middle_s < burns.rows[latest, START] + burns.rows[latest, DURATION]:
            _describe_thrust(burns.rows[latest], middle_s, lane, craft)
    return craft


@kernel
def _describe_thrust(burn: Floats, middle_s: float, lane: int, craft: Floats) -> None:
    spent = _spent_share(burn)
    per_second = 1.0 / (burn[DURATION] * (1.0 - spent * _progress(burn, middle_s)))
    craft[FLOW, lane] = spent * per_second
    # By the rocket equation, thrust over starting mass is a little under Δv over duration.
    thrust_factor = spent / -math.log1p(-spent) if spent > 0.0 else 1.0
    steered = burn[FRAME] != GCRF
    first_row = RTN_THRUST if steered else GCRF_THRUST
    for axis in range(3):
        craft[first_row + axis, lane] = burn[_DV_X + axis] * thrust_factor * per_second
    if steered:
        craft[STEERING, 0] = 1.0


@kernel
def aimed_dv(burn: Floats, r: Vector, v: Vector) -> Vector:
    """The GCRF Δv of an `AIMED` burn, from the state at its start."""
    r, v = propagate_kepler(r, v, 0.5 * burn[DURATION])
    return from_rtn(r, v, vector(burn, _DV_X))


@kernel
def _impulse(burn: Floats, sign: float, r: Vector, v: Vector) -> Vector:
    if burn[FRAME] == GCRF:
        return vector(burn, _DV_X)
    dv = from_rtn(r, v, vector(burn, _DV_X))
    if sign < 0.0:  # its axes are those of the state before it, which is found by fixed-point iteration
        for _ in range(6):
            dv = from_rtn(r, combine(1.0, v, -1.0, dv), vector(burn, _DV_X))
    return dv


@kernel
def start_burns(burns: BurnTable, t: float, sign: float, node: Floats) -> None:
    """Add the impulses at exactly `t` to a node, or with a sign of −1 undo them; and aim the burns that start then."""
    for lane in range(WIDTH):
        for index in range(_started_before(burns, lane, t), burns.offsets[lane + 1]):
            burn = burns.rows[index]
            if burn[START] != t:
                break
            r = node[0, lane], node[1, lane], node[2, lane]
            v = node[3, lane], node[4, lane], node[5, lane]
            if burn[FRAME] == AIMED:
                put(burn, _DV_X, aimed_dv(burn, r, v))
                burn[FRAME] = GCRF
            if t + burn[DURATION] == t:
                dv = _impulse(burn, sign, r, v)
                for axis in range(3):
                    node[3 + axis, lane] += sign * dv[axis]
