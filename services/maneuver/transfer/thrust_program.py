"""One module's cone program when each candidate burn has a cap, and groups of them a budget."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.transfer.barrier import Candidates, Rows, burns_for, centre, primer_vectors
from services.maneuver.transfer.cone_program import Solution
from services.maneuver.transfer.goal import Goal

# The price of missing a row by what 1 m/s could do for it at best.
_TARGET_PRICE, _FLOOR_PRICE, _DISTANCE_PRICE = 1e4, 1e3, 1e2
_SHRINK = 0.15  # of the barrier, from one centring to the next
_MOST_CENTRINGS, _MOST_ATTEMPTS = 16, 4
_FIRST_CAPACITY, _CAP_GROWTH = 100.0, 4.0
_FEW = 200  # candidates, below which none is worth setting aside


class _End(NamedTuple):
    """Of the central path."""

    duals: Floats
    barrier: float
    most_mps: float  # a cap that no burn came near
    kept: Ints  # the candidates that were still worth having


@dataclass(frozen=True)
class ThrustProgram:
    """Each row holds gradient · (the effects of the candidates in its span of time) to a demand."""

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
        """Rows are scaled to what 1 m/s can do for them, which in a month is thousands of times more for some."""
        held = np.eye(6) if goal.held is None else goal.held
        gradients = np.concatenate([held, goal.gradients])
        until_s = np.concatenate([np.full(len(held), np.inf), goal.until_s])
        few = slice(None, None, len(centres_s) // 97 + 1)
        reach = np.linalg.norm(inputs[few] @ gradients.T, axis=1) * (centres_s[few, None] < until_s)
        scales = 1 / reach.max(axis=0, initial=0.3)
        prices = np.tile([_DISTANCE_PRICE, 0.0], (len(gradients), 1))
        prices[: len(held) + goal.exact] = _TARGET_PRICE
        spans_s = np.column_stack([np.full(len(until_s), -np.inf), until_s])
        demands = np.concatenate([held @ goal.effect, goal.demands]) * scales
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
        """Make these burns at least so large along these directions: the convex part of a least burn size."""
        gradients = (np.linalg.pinv(self.inputs[candidates]) @ directions[..., None])[..., 0]
        return replace(
            self,
            gradients=np.concatenate([self.gradients, gradients]),
            spans_s=np.concatenate([self.spans_s, self.centres_s[candidates, None] + (-1e-6, 1e-6)]),
            demands=np.concatenate([self.demands, np.full(len(candidates), least_mps)]),
            prices=np.concatenate([self.prices, np.tile([_FLOOR_PRICE, 0.0], (len(candidates), 1))]),
        )

    def _for_kernels(self) -> tuple[Candidates, Rows]:
        runs = np.searchsorted(self.centres_s, self.spans_s)
        edges = np.union1d(runs, [0, len(self.centres_s)])
        segments = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        firsts, lasts = np.searchsorted(edges, runs).T.copy()
        inputs, caps_mps = np.ascontiguousarray(self.inputs), np.ascontiguousarray(self.caps_mps)
        bounds = -self.prices[:, 1], self.prices[:, 0].copy()
        rows = Rows(self.gradients, firsts, lasts, self.demands, *bounds, self.budgets_mps, len(edges) - 1)
        return Candidates(inputs, self.weights, caps_mps, segments, self.groups), rows

    def _follow_path(self, own: Candidates, rows: Rows, scale_mps: float, gap: float, chosen: Ints | None) -> _End:
        """With the `chosen` candidates, or with all, of which the hopeless are set aside on the way."""
        duals = np.concatenate(
            [np.where(self.prices[:, 1] == 0, 0.3 / len(self.demands), 0.0), np.full(len(rows.budgets), 0.1)]
        )
        kept = np.arange(len(own.caps)) if chosen is None else chosen
        own, terms = own if chosen is None else Candidates._make(column[kept] for column in own), len(kept) + len(duals)
        earlier = barrier = scale_mps / terms
        # A cap far above the need is a wall that Newton's method crawls along, so caps start low and are let out.
        most_mps = _FIRST_CAPACITY * scale_mps / max(len(kept), 1)
        for _ in range(_MOST_CENTRINGS):
            held = own._replace(caps=np.minimum(own.caps, most_mps))
            centre(held, rows, duals, barrier, earlier, 1.0)
            burns, gains = burns_for(held, rows, duals, barrier)
            sizes = np.linalg.norm(burns, axis=1)
            open_share = barrier * (len(kept) + len(duals)) / max(scale_mps, float(sizes.sum()))
            cramped = bool((sizes[own.caps > most_mps] > 0.3 * most_mps).any())
            if open_share < gap and not cramped:
                break
            if chosen is None and len(kept) > _FEW and open_share < 0.15:
                near = gains > -max(4 * open_share, 0.03)
                own, kept = Candidates._make(column[near] for column in own), kept[near]
            earlier, barrier = barrier, barrier * min(max(_SHRINK, 0.7 * gap / open_share), 1.0)
            most_mps *= _CAP_GROWTH
        centre(own._replace(caps=np.minimum(own.caps, most_mps)), rows, duals, barrier, barrier, 1e-7)
        return _End(duals, barrier, most_mps, kept)

    def solve(self, tolerance: float = 1e-4, *, traces: bool = False) -> Solution:
        """To a relative gap. The barrier leaves a trace of a burn everywhere, which is dropped unless asked for."""
        count = len(self.demands)
        wanted = np.where(self.prices[:, 1] == 0, self.demands.clip(0), np.abs(self.demands))
        scale_mps = float(wanted.max(initial=1e-7))
        own, rows = self._for_kernels()
        chosen: Ints | None = None
        for attempt in range(_MOST_ATTEMPTS):
            duals, barrier, most_mps, kept = self._follow_path(own, rows, scale_mps, tolerance, chosen)
            burns, gains = burns_for(own._replace(caps=np.minimum(own.caps, most_mps)), rows, duals, barrier)
            if np.delete(gains, kept).max(initial=-1.0) < -3 * tolerance:
                break
            # Some that were set aside would pay after all.
            chosen = np.union1d(kept, np.flatnonzero((gains > -0.05) | (attempt == _MOST_ATTEMPTS - 2)))
        burns[np.delete(np.arange(len(burns)), kept)] *= 1e-4  # those set aside do no work, but still show their merit
        sizes = np.linalg.norm(burns, axis=1)
        totals = np.zeros((len(kept) + 1, 6))
        np.cumsum((burns[kept, None] @ self.inputs[kept])[:, 0], axis=0, out=totals[1:])
        firsts, lasts = np.searchsorted(self.centres_s[kept], self.spans_s).T
        shortfall = self.demands - (self.gradients * (totals[lasts] - totals[firsts])).sum(axis=1)
        missed = np.maximum(shortfall[:, None] * (1.0, -1.0) - 3e-5 * max(scale_mps, sizes.sum()), 0.0)
        total_mps = float(sizes.sum())
        if not traces:
            idle = (gains < -np.sqrt(barrier / max(sizes.sum(), scale_mps))) & (sizes < 0.01 * self.caps_mps)
            burns[idle], sizes[idle] = 0.0, 0.0
        primers = np.linalg.norm(primer_vectors(own, rows, duals), axis=1)
        return Solution(
            burns, sizes, duals[:count], primers, float(np.vdot(missed, self.prices)), total_mps - sizes.sum()
        )
