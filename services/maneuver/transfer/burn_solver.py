"""The burn solver: the cheapest burns that meet a goal within one engine's limits, as impulses or in thrust arcs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import Engine, Span, burn_centres
from services.maneuver.transfer.arc_solver import ArcSolver, LayoutMemory
from services.maneuver.transfer.correction import correct
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.impulse_solver import ImpulseSolver
from services.maneuver.transfer.least_change import LeastChange
from services.maneuver.transfer.timing import BurnTiming

_MET_MPS = 1e-4  # a tenth of the default velocity tolerance; smaller misses count as equal
_ACCEPTED_GROWTH = 0.03  # of the Δv; a correction that adds more is tried in other ways


class _Rank(NamedTuple):
    """Orders corrected transfers by their miss and then their Δv. Lower is better."""

    miss_mps: float
    dv_mps: float


class BurnSolver:
    def __init__(self, model: LinearModel, engine: Engine, memory: LayoutMemory) -> None:
        self.model = model
        self.engine = engine
        self.impulses = ImpulseSolver(model, engine)
        self.least_change = LeastChange(model, engine)
        self._arcs = ArcSolver(model, engine, memory)

    def solve(
        self, goal: Goal, timing: BurnTiming, span: Span | None = None, cost_bias: Floats | None = None
    ) -> Transfer:
        """Meet the goal with impulses if the engine allows, or else in thrust arcs. `span` narrows the window."""
        span = span or self.engine.window
        if self.engine.allows_impulses and goal.projection is None:
            transfer = self.impulses.solve(goal, span, cost_bias)
            if transfer is not None:
                return transfer
        return self.solve_in_arcs(goal, timing, span, cost_bias)

    def solve_in_arcs(self, goal: Goal, timing: BurnTiming, span: Span, cost_bias: Floats | None = None) -> Transfer:
        return self.corrected(self._arcs.solve(goal, span, timing, cost_bias), goal)

    def corrected(self, transfer: Transfer, goal: Goal) -> Transfer:
        """Adjust a transfer to have the goal's total effect. If that is costly in its own arcs, burns may be added."""
        direct = replace(transfer, burns=correct(self.model, self.engine, transfer.burns, goal, transfer.cap_mps))
        if not (transfer.in_arcs and transfer.met):
            return direct
        accepted = _Rank(_MET_MPS, (1 + _ACCEPTED_GROWTH) * burn_sizes(transfer.burns).sum())
        best = direct
        best_rank = self._rank(direct, goal)
        # A few burns at one phase of the orbit barely control some effects, so the direct correction may be very large.
        for start, add_burns in ((transfer, False), (transfer, True), (direct, False)):
            if best_rank <= accepted:
                break
            adjusted = self.least_change.adjust(start, goal, add_burns=add_burns)
            rank = self._rank(adjusted, goal)
            if rank < best_rank:
                best = adjusted
                best_rank = rank
        return best

    def _rank(self, transfer: Transfer, goal: Goal) -> _Rank:
        left = goal.after(burn_centres(transfer.burns), self.model.effects(transfer.burns))
        misses_mps = np.concatenate([np.abs(left.shortfall(np.zeros(6))), left.demands[left.hard]])
        return _Rank(float(misses_mps.max(initial=_MET_MPS)), float(burn_sizes(transfer.burns).sum()))
