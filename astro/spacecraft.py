"""Spacecraft and their burns, and how both enter the equations of motion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.forces import CRAFT_ROWS, DRAG_AREA_PER_MASS, FLOW, LIGHT_AREA_PER_MASS, SINCE
from astro.vectors import norm, vector

# Columns of a burn's row: start, duration (0 for an impulse), and the GCRF Δv, whose direction a finite burn holds.
START, DURATION, DV = 0, 1, slice(2, 5)
# A block's table of burns adds whose each is.
_LANE, _EXHAUST = 5, 6


def no_burns() -> Floats:
    return np.empty((0, 5))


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

    def with_burns(self, burns: Floats) -> Self:
        return replace(self, burns=burns)

    def mass_at(self, times_s: Floats) -> Floats:
        """The mass at each time, before any impulse then."""
        burns = burn_table([self])
        return np.array([self.mass_kg * _mass_ratio(burns, 0, t) for t in times_s.tolist()])


def burn_table(block: Sequence[Spacecraft]) -> Floats:
    """The burns of a block of spacecraft as one table for the kernels."""
    counts = [len(craft.burns) for craft in block]
    table = np.empty((sum(counts), 7))
    table[:, :5] = np.concatenate([craft.burns for craft in block])
    table[:, 5:] = np.repeat([(lane, craft.exhaust_mps) for lane, craft in enumerate(block)], counts, axis=0)
    return table


@kernel
def _spent_share(burn: Floats) -> float:
    """The share of the mass at its start that a burn uses."""
    return -math.expm1(-norm(vector(burn, 2)) / burn[_EXHAUST])


@kernel
def _progress(burn: Floats, t: float) -> float:
    if t <= burn[START]:
        return 0.0
    return 1.0 if t >= burn[START] + burn[DURATION] else (t - burn[START]) / burn[DURATION]


@kernel
def _mass_ratio(burns: Floats, lane: int, t: float) -> float:
    """The mass at `t` over the mass at time zero."""
    ratio = 1.0
    for index in range(len(burns)):
        burn = burns[index]
        if burn[_LANE] == lane and burn[_EXHAUST] < math.inf:
            spent = _spent_share(burn)
            ratio *= (1.0 - spent * _progress(burn, t)) / (1.0 - spent * _progress(burn, 0.0))
    return ratio


@kernel
def describe_segment(burns: Floats, areas_per_mass: Floats, middle_s: float) -> Floats:
    """The `craft` array of `astro.forces` for the segment around `middle_s`, in which no burn starts or ends."""
    craft = np.zeros((CRAFT_ROWS, len(areas_per_mass)))
    for lane in range(len(areas_per_mass)):
        ratio = _mass_ratio(burns, lane, middle_s)
        craft[SINCE, lane] = middle_s
        craft[DRAG_AREA_PER_MASS, lane] = areas_per_mass[lane, 0] / ratio
        craft[LIGHT_AREA_PER_MASS, lane] = areas_per_mass[lane, 1] / ratio
    for index in range(len(burns)):
        burn = burns[index]
        if burn[START] < middle_s < burn[START] + burn[DURATION]:
            lane, spent = int(burn[_LANE]), _spent_share(burn)
            per_second = 1.0 / (burn[DURATION] * (1.0 - spent * _progress(burn, middle_s)))
            craft[FLOW, lane] = spent * per_second
            # By the rocket equation, thrust over starting mass is a little under Δv over duration.
            dilution = spent / -math.log1p(-spent) if spent > 0.0 else 1.0
            for axis in range(3):
                craft[axis, lane] = burn[2 + axis] * dilution * per_second
    return craft


@kernel
def apply_impulses(burns: Floats, t: float, sign: float, node: Floats) -> None:
    """Add the impulses at exactly `t` to a node, or with a sign of −1 undo them."""
    for index in range(len(burns)):
        if burns[index, START] == t == burns[index, START] + burns[index, DURATION]:
            for axis in range(3):
                node[3 + axis, int(burns[index, _LANE])] += sign * burns[index, 2 + axis]
