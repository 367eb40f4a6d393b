"""One module's cone program when each candidate burn has a cap, and groups of them a budget."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.transfer.barrier import Candidates, Rows, burns_for, centre, primer_vectors
from services.maneuver.transfer.cone_program import Solution, is_equality, penalty_mps
from services.maneuver.transfer.goal import Goal

# The price of missing a row by what 1 m/s could do for it at best, in the order of what matters most.
_TARGET_PRICE = 1e4
_FLOOR_PRICE = 1e3
_DISTANCE_PRICE = 1e2
_SCALING_SAMPLES = 97  # candidates from which a row's scale is taken
_LEAST_REACH = 0.3  # a row that burns can hardly change is not scaled up further
_ROW_TOLERANCE = 3e-5  # of the Δv: what the barrier leaves of a row that is met

# Following the central path. These trade the number of centrings against the Newton steps in each.
_MOST_CENTRINGS = 16
_BARRIER_SHRINK = 0.15  # from one centring to the next
_GAP_AIM = 0.7  # of the gap wanted, so that the last centring does not just miss it
_ROUGH_CENTRING = 1.0  # the Newton decrement, in barriers, at which a centring on the way stops
_FINAL_CENTRING = 1e-7
_FIRST_INEQUALITY_DUALS = 0.3  # in all; duals must start strictly inside their bounds
_FIRST_GROUP_DUAL = 0.1
# A cap far above the need is a wall that Newton's method crawls along, so a working cap starts low and is let out.
_FIRST_CAPACITY = 100.0  # times the need, over all candidates
_CAP_GROWTH = 4.0
_NEAR_CAP = 0.3  # a burn above this share of the working cap is still held back by it

# Candidates whose primers fall well short of their weights are pruned on the way, and checked at the end.
_FEWEST_TO_PRUNE = 200
_PRUNE_BELOW_GAP = 0.15  # before that, the primers say too little
_PRUNED_GAPS = 4  # the shortfall of a primer at which it is pruned, in relative gaps
_LEAST_PRUNED_SHORTFALL = 0.03
_CONFIRMED_GAPS = 3  # the shortfall that every pruned primer must still have at the end
_READMITTED_SHORTFALL = 0.05  # if one does not, those with less than this are taken back
_MOST_ATTEMPTS = 4  # the last has every candidate
_PRUNED_SCALE = 1e-4  # pruned burns do no work, but their sizes still rank them
_IDLE_SHARE = 0.01  # of its cap, below which an unprofitable burn is only the barrier's residue


class _PathEnd(NamedTuple):
    """The last point that was reached on the barrier method's central path."""

    duals: Floats
    barrier: float
    working_cap_mps: float  # no burn came near it
    kept: Ints  # the candidates that were not pruned


def _capped(candidates: Candidates, most_mps: float) -> Candidates:
    return candidates._replace(caps=np.minimum(candidates.caps, most_mps))


def _subset(candidates: Candidates, which: np.ndarray) -> Candidates:
    return Candidates._make(column[which] for column in candidates)


@dataclass(frozen=True)
class ThrustProgram:
    """Least Σ weight × ‖burn‖ with capped burns. Each row holds gradient · (the effects in its span) to a demand."""

    centres_s: Floats
    inputs: Floats  # [candidate, axis, effect]
    weights: Floats
    caps_mps: Floats
    gradients: Floats
    spans_s: Floats
    demands: Floats
    prices: Floats  # [row]: of falling short, and of overshooting
    groups: Ints
    budgets_mps: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, goal: Goal, centres_s: Floats, inputs: Floats, weights: Floats, caps_mps: Floats) -> Self:
        """Build the program for a goal.

        Each row is scaled by the most that 1 m/s can change it, which over a month differs by thousands between rows.
        """
        projection = np.eye(6) if goal.projection is None else goal.projection
        gradients = np.concatenate([projection, goal.gradients])
        until_s = np.concatenate([np.full(len(projection), np.inf), goal.until_s])
        sample = slice(None, None, len(centres_s) // _SCALING_SAMPLES + 1)
        reach = np.linalg.norm(inputs[sample] @ gradients.T, axis=1) * (centres_s[sample, None] < until_s)
        scales = 1 / reach.max(axis=0, initial=_LEAST_REACH)
        prices = np.tile([_DISTANCE_PRICE, 0.0], (len(gradients), 1))
        prices[: len(projection) + goal.equalities] = _TARGET_PRICE
        spans_s = np.column_stack([np.full(len(until_s), -np.inf), until_s])
        demands = np.concatenate([projection @ goal.effect, goal.demands]) * scales
        groups = np.zeros(len(centres_s), dtype=np.int64)
        return cls(centres_s, inputs, weights, caps_mps, gradients * scales[:, None], spans_s, demands, prices, groups)

    def only(self, candidates: Ints) -> Self:
        return replace(
            self,
            centres_s=self.centres_s[candidates],
            inputs=self.inputs[candidates],
            weights=self.weights[candidates],
            caps_mps=self.caps_mps[candidates],
            groups=self.groups[candidates],
        )

    def with_floors(self, candidates: Ints, directions: Floats, least_mps: float) -> Self:
        """Require these burns to be at least `least_mps` along these directions: a convex form of a minimum burn."""
        gradients = (np.linalg.pinv(self.inputs[candidates]) @ directions[..., None])[..., 0]
        instants_s = self.centres_s[candidates, None] + (-1e-6, 1e-6)
        return replace(
            self,
            gradients=np.concatenate([self.gradients, gradients]),
            spans_s=np.concatenate([self.spans_s, instants_s]),
            demands=np.concatenate([self.demands, np.full(len(candidates), least_mps)]),
            prices=np.concatenate([self.prices, np.tile([_FLOOR_PRICE, 0.0], (len(candidates), 1))]),
        )

    def solve(self, gap: float = 1e-4, *, keep_residue: bool = False) -> Solution:
        """Solve by the barrier method, to within a relative duality gap.

        The barrier leaves a tiny burn at every candidate. Those are dropped, unless `keep_residue` is set.
        """
        needs_mps = np.where(is_equality(self.prices), np.abs(self.demands), self.demands.clip(0))
        scale_mps = float(needs_mps.max(initial=1e-7))
        candidates, rows = self._for_kernels()
        chosen: Ints | None = None
        for attempt in range(_MOST_ATTEMPTS):
            end = self._follow_path(candidates, rows, scale_mps, gap, chosen)
            burns, gains = burns_for(_capped(candidates, end.working_cap_mps), rows, end.duals, end.barrier)
            if np.delete(gains, end.kept).max(initial=-1.0) < -_CONFIRMED_GAPS * gap:
                break
            if attempt == _MOST_ATTEMPTS - 2:
                chosen = np.arange(len(gains))
            else:
                chosen = np.union1d(end.kept, np.flatnonzero(gains > -_READMITTED_SHORTFALL))
        burns[np.delete(np.arange(len(burns)), end.kept)] *= _PRUNED_SCALE
        sizes_mps = np.linalg.norm(burns, axis=1)
        total_mps = float(sizes_mps.sum())
        scale_mps = max(scale_mps, total_mps)
        penalty = penalty_mps(self._shortfall(burns, end.kept), self.prices, _ROW_TOLERANCE * scale_mps)
        if not keep_residue:
            idle = (gains < -np.sqrt(end.barrier / scale_mps)) & (sizes_mps < _IDLE_SHARE * self.caps_mps)
            burns[idle] = 0.0
            sizes_mps[idle] = 0.0
        primers = np.linalg.norm(primer_vectors(candidates, rows, end.duals), axis=1)
        return Solution(burns, sizes_mps, end.duals[: len(self.demands)], primers, penalty, total_mps - sizes_mps.sum())

    def _shortfall(self, burns: Floats, kept: Ints) -> Floats:
        """How far each row falls short of its demand, counting only the burns at the kept candidates."""
        totals = np.zeros((len(kept) + 1, 6))
        np.cumsum((burns[kept, None] @ self.inputs[kept])[:, 0], axis=0, out=totals[1:])
        firsts, lasts = np.searchsorted(self.centres_s[kept], self.spans_s).T
        return np.asarray(self.demands - (self.gradients * (totals[lasts] - totals[firsts])).sum(axis=1))

    def _for_kernels(self) -> tuple[Candidates, Rows]:
        runs = np.searchsorted(self.centres_s, self.spans_s)
        edges = np.union1d(runs, [0, len(self.centres_s)])
        segments = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        firsts, lasts = np.searchsorted(edges, runs).T.copy()
        inputs = np.ascontiguousarray(self.inputs)
        caps_mps = np.ascontiguousarray(self.caps_mps)
        lowest = -self.prices[:, 1]
        highest = self.prices[:, 0].copy()
        rows = Rows(self.gradients, firsts, lasts, self.demands, lowest, highest, self.budgets_mps, len(edges) - 1)
        return Candidates(inputs, self.weights, caps_mps, segments, self.groups), rows

    def _follow_path(
        self, candidates: Candidates, rows: Rows, scale_mps: float, wanted_gap: float, chosen: Ints | None
    ) -> _PathEnd:
        """Follow the central path to the wanted gap on the `chosen` candidates; if None, on all, pruning on the way."""
        row_duals = np.where(is_equality(self.prices), 0.0, _FIRST_INEQUALITY_DUALS / len(self.demands))
        duals = np.concatenate([row_duals, np.full(len(rows.budgets), _FIRST_GROUP_DUAL)])
        kept = np.arange(len(candidates.caps))
        if chosen is not None:
            kept = chosen
            candidates = _subset(candidates, kept)
        earlier = barrier = scale_mps / (len(kept) + len(duals))
        cap_mps = _FIRST_CAPACITY * scale_mps / max(len(kept), 1)
        for _ in range(_MOST_CENTRINGS):
            capped = _capped(candidates, cap_mps)
            centre(capped, rows, duals, barrier, earlier, _ROUGH_CENTRING)
            burns, gains = burns_for(capped, rows, duals, barrier)
            sizes_mps = np.linalg.norm(burns, axis=1)
            gap = barrier * (len(kept) + len(duals)) / max(scale_mps, float(sizes_mps.sum()))
            held_back = (sizes_mps[candidates.caps > cap_mps] > _NEAR_CAP * cap_mps).any()
            if gap < wanted_gap and not held_back:
                break
            if chosen is None and len(kept) > _FEWEST_TO_PRUNE and gap < _PRUNE_BELOW_GAP:
                promising = gains > -max(_PRUNED_GAPS * gap, _LEAST_PRUNED_SHORTFALL)
                candidates = _subset(candidates, promising)
                kept = kept[promising]
            earlier = barrier
            barrier *= min(max(_BARRIER_SHRINK, _GAP_AIM * wanted_gap / gap), 1.0)
            cap_mps *= _CAP_GROWTH
        centre(_capped(candidates, cap_mps), rows, duals, barrier, barrier, _FINAL_CENTRING)
        return _PathEnd(duals, barrier, cap_mps, kept)
