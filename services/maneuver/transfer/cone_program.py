"""One module's cone program over a set of candidate times for impulses."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.transfer.simplex import least_dv

# The price in m/s of missing a row by 1 m/s. Every row is soft, so an impossible program still gives its best
# attempt; reaching the target outranks keeping a distance.
EQUALITY_PRICE, INEQUALITY_PRICE = 1e5, 1e2
NEGLIGIBLE_MPS = 1e-6


class Solution(NamedTuple):
    dv_mps: Floats  # [candidate, 3]
    sizes_mps: Floats
    duals: Floats
    primers: Floats  # above 1 where a burn would pay
    penalty_mps: float  # the price of the rows that are missed
    traces_mps: float = 0.0  # of burns too small to list, whose work the others would have to do

    @property
    def merit_mps(self) -> float:
        return float(self.sizes_mps.sum()) + self.penalty_mps + self.traces_mps

    @property
    def met(self) -> bool:
        """Whether every row holds."""
        return self.penalty_mps < 1e-3 * (1 + float(self.sizes_mps.sum()))


@dataclass(frozen=True)
class Program:
    """Least Σ weight × ‖burn‖ with rows · burns = demands where `exact`, and ≥ elsewhere."""

    centres_s: Floats
    rows: Floats  # [row, axis, candidate]
    demands: Floats
    prices: Floats  # [row]: of falling short, and of overshooting
    weights: Floats

    def only(self, candidates: Ints) -> Self:
        rows = self.rows.take(candidates, axis=2)
        return replace(self, centres_s=self.centres_s[candidates], rows=rows, weights=self.weights[candidates])

    def with_floors(self, candidates: Ints, directions: Floats, least_mps: float) -> Self:
        """Make these burns at least so large along these directions: the convex part of a least burn size."""
        floors = np.zeros((len(candidates), *self.rows.shape[1:]))
        floors[np.arange(len(candidates)), :, candidates] = directions
        return replace(
            self,
            rows=np.concatenate([self.rows, floors]),
            demands=np.concatenate([self.demands, np.full(len(floors), least_mps)]),
            prices=np.concatenate([self.prices, np.tile([EQUALITY_PRICE / 10, 0.0], (len(floors), 1))]),
        )

    def solve(self, tolerance: float = 2e-4) -> Solution:
        dv, duals, primers = least_dv(self.rows, self.demands, self.prices, self.weights, tolerance)
        shortfall = self.demands - self.rows.reshape(len(self.rows), dv.size) @ dv.T.ravel()
        missed = np.maximum(shortfall[:, None] * (1.0, -1.0) - 1e-7, 0.0)
        return Solution(dv, np.sqrt(np.square(dv).sum(axis=1)), duals, primers, float(np.vdot(missed, self.prices)))


def row_prices(exact: int, inexact: int) -> Floats:
    """For so many equalities followed by so many inequalities."""
    return np.array([(EQUALITY_PRICE, EQUALITY_PRICE)] * exact + [(INEQUALITY_PRICE, 0.0)] * inexact).reshape(-1, 2)
