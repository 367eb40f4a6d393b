"""One module's cone program over a set of candidate times for impulses."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.maneuver.transfer.simplex import least_dv

# The price in m/s of missing a row by 1 m/s. Every row is soft, so an impossible program still gives its best
# attempt; reaching the target outranks keeping a distance.
EQUALITY_PRICE = 1e5
INEQUALITY_PRICE = 1e2
_FLOOR_PRICE = EQUALITY_PRICE / 10  # the price of missing a minimum burn size, which ranks between those two
NEGLIGIBLE_MPS = 1e-6  # a smaller burn is rounding error
ROW_TOLERANCE_MPS = 1e-7  # 0.1 mm in low orbit
_MET_PENALTY = 1e-3  # a penalty under this share of (Δv + 1 m/s) is the solver's own error
ROUGH_GAP = 1e-3  # for a solution that only ranks alternatives, or is corrected afterwards


class Solution(NamedTuple):
    dv_mps: Floats  # [candidate, 3]
    sizes_mps: Floats
    duals: Floats
    primers: Floats  # above 1 where a burn would pay
    penalty_mps: float  # the price of the rows that are missed
    residue_mps: float = 0.0  # of burns too small to list, whose work the others would have to do

    @property
    def used(self) -> NDArray[np.bool_]:
        return self.sizes_mps > NEGLIGIBLE_MPS

    @property
    def merit_mps(self) -> float:
        return float(self.sizes_mps.sum()) + self.penalty_mps + self.residue_mps

    @property
    def met(self) -> bool:
        """Whether every row holds."""
        return self.penalty_mps < _MET_PENALTY * (1 + float(self.sizes_mps.sum()))


@dataclass(frozen=True)
class Program:
    """Least Σ weight × ‖burn‖ with rows · burns = demands, or ≥ where overshooting has no price."""

    centres_s: Floats
    rows: Floats  # [row, axis, candidate]
    demands: Floats
    prices: Floats  # [row]: of falling short, and of overshooting
    weights: Floats

    def only(self, candidates: Ints) -> Self:
        rows = self.rows.take(candidates, axis=2)
        return replace(self, centres_s=self.centres_s[candidates], rows=rows, weights=self.weights[candidates])

    def with_floors(self, candidates: Ints, directions: Floats, least_mps: float) -> Self:
        """Require these burns to be at least `least_mps` along these directions: a convex form of a minimum burn."""
        floors = np.zeros((len(candidates), *self.rows.shape[1:]))
        floors[np.arange(len(candidates)), :, candidates] = directions
        return replace(
            self,
            rows=np.concatenate([self.rows, floors]),
            demands=np.concatenate([self.demands, np.full(len(floors), least_mps)]),
            prices=np.concatenate([self.prices, np.tile([_FLOOR_PRICE, 0.0], (len(floors), 1))]),
        )

    def solve(self, gap: float = 2e-4) -> Solution:
        """Solve by the simplex method, to within a relative duality gap."""
        dv_mps, duals, primers = least_dv(self.rows, self.demands, self.prices, self.weights, gap)
        shortfall = self.demands - self.rows.reshape(len(self.rows), dv_mps.size) @ dv_mps.T.ravel()
        sizes_mps = np.sqrt(np.square(dv_mps).sum(axis=1))
        return Solution(dv_mps, sizes_mps, duals, primers, penalty_mps(shortfall, self.prices, ROW_TOLERANCE_MPS))


def row_prices(equalities: int, inequalities: int) -> Floats:
    """The prices [row, short or over] for a number of equalities followed by a number of inequalities."""
    prices = [(EQUALITY_PRICE, EQUALITY_PRICE)] * equalities + [(INEQUALITY_PRICE, 0.0)] * inequalities
    return np.array(prices).reshape(-1, 2)


def is_equality(prices: Floats) -> NDArray[np.bool_]:
    return prices[:, 1] > 0


def penalty_mps(shortfall: Floats, prices: Floats, tolerance_mps: float) -> float:
    """The price of the rows that are missed by more than the tolerance."""
    short_and_over = np.maximum(shortfall[:, None] * (1.0, -1.0) - tolerance_mps, 0.0)
    return float(np.vdot(short_and_over, prices))
