"""The lower bound that allows for the thrust limit and the rules, and whether the engine can do the job at all.

For any costate λ, burns with the total effect b must accumulate λ·b, and 1 m/s adds at most the primer's length at its
time. Spending all that the engine can give on the longest primers first gets there for the least Δv, if anything does.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import burn_sizes
from services.maneuver.bounds.duality import TargetBox, peak_allowance
from services.maneuver.linear.model import ENERGY, LONGITUDE, LinearModel
from services.maneuver.problem.definition import Discretisation, Mover
from services.maneuver.transfer.free_elements import required_projection
from services.maneuver.transfer.goal import Goal
from services.maneuver.transfer.open_time import OpenTime, open_spans
from services.maneuver.transfer.thrust_program import ThrustProgram

_UNLIMITED = 1e5  # stands for no limit, on a Δv in m/s or on the thrust
_MOST_LOG_MASS_RATIO = 5.0  # keeps the thrust factor finite when the Δv has no limit
_SAMPLED_CELLS = 500
# Relative gaps. Any costate gives a true bound, so they trade only its tightness against time.
_BOUND_GAP = 5e-4
_FEASIBILITY_GAP = 1e-2
_STRETCH_GAP = 3e-2
# The search for the window that is needed.
_MOST_STRETCH = 4096
_MOST_STRETCH_GROWTH = 16.0
_STRETCH_PRECISION = 1.05


class EngineBound:
    def __init__(self, model: LinearModel, mover: Mover, discretisation: Discretisation) -> None:
        self._model = model
        self._mover = mover
        self._engine = mover.engine
        self._discretisation = discretisation
        self._box = TargetBox(model, mover)
        self._goal = Goal(self._box.centre, projection=required_projection(model, mover, relaxed=True))
        self._spans = open_spans(model, mover.engine, mover.engine.window, 0.0)
        self._coarse = self._open_time(discretisation.costate_cells)
        self._count = len(self._coarse.cells.centres_s)

    def dv_mps(self, known: Floats) -> float:
        """A lower bound on the Δv of any plan that costs no more than the `known` burns.

        If the engine cannot reach the target at all, it is the bound for unlimited thrust.
        """
        if not self._count or self._goal.effect_is_free:
            return 0.0
        goal = self._goal
        if self._mover.targets.ranged:  # among many targets, the one that was chosen gives the best costate
            goal = replace(goal, effect=self._model.effects(known).sum(axis=0))
        fine = self._open_time(self._discretisation.primer_cells)
        for thrust_factor in (self._thrust_factor(float(burn_sizes(known).sum())), _UNLIMITED):
            costate = _costate(self._coarse.relaxed(goal, np.ones(self._count), thrust_factor))
            least_mps = self._least_mps(fine, costate, thrust_factor)
            if least_mps < math.inf:
                return least_mps
        return 0.0

    def rough_dv_mps(self) -> float:
        """A quicker and weaker bound, which takes no account of the thrust limit."""
        if not self._count or self._goal.effect_is_free:
            return 0.0
        costate = _costate(self._stretched(1.0, _UNLIMITED))
        longest = np.linalg.norm(self._coarse.inputs @ costate, axis=1).max()
        longest *= peak_allowance(math.tau / self._discretisation.costate_cells)
        return max(self._box.least(costate) / float(longest), 0.0)

    def stretch_needed(self, slack_mps: float) -> float:
        """Estimate the factor by which the window must be lengthened. It is infinite if no length would do.

        It is 1 unless no plan can reach the target, even with the effect that is needed eased by `slack_mps`.
        """
        if self._goal.effect_is_free:
            return 1.0
        if not self._count:
            return math.inf if np.abs(self._goal.shortfall(np.zeros(6))).max() > slack_mps else 1.0
        sample = self._sample
        most_mps = min(sample.caps_mps.sum(), sample.budgets_mps.sum() or math.inf, self._mover.dv_limit_mps)
        thrust_factor = self._thrust_factor(min(most_mps, _UNLIMITED))
        program = self._stretched(1.0, thrust_factor)
        solution = program.solve(_FEASIBILITY_GAP)
        if solution.met:
            return 1.0
        if self._least_mps(self._coarse, solution.duals @ program.gradients, thrust_factor, slack_mps) < math.inf:
            return 1.0
        return self._least_stretch()

    def _least_stretch(self) -> float:
        """Find the least factor on the window's length that suffices, by bracketing and then bisection."""

        def suffices(stretch: float) -> bool:
            return self._stretched(stretch, 1.0).solve(_STRETCH_GAP).met

        too_short = 1.0
        enough = 2.0
        while not suffices(enough):
            if enough >= _MOST_STRETCH:
                return math.inf
            too_short = enough
            enough *= min(enough, _MOST_STRETCH_GROWTH)
        while enough > _STRETCH_PRECISION * too_short:
            middle = math.sqrt(too_short * enough)
            if suffices(middle):
                enough = middle
            else:
                too_short = middle
        return enough

    def _open_time(self, per_orbit: int) -> OpenTime:
        engine = self._engine
        cell_s = min(engine.period_s / round(per_orbit * engine.perigee_rate_ratio), engine.window_s / per_orbit)
        return OpenTime(self._model, engine, self._spans, cell_s)

    def _thrust_factor(self, dv_mps: float) -> float:
        """The factor by which the acceleration grows as this Δv is spent and the mass falls."""
        log_mass_ratio = (dv_mps + self._mover.committed_mps) / self._engine.craft.exhaust_mps
        return math.exp(min(log_mass_ratio, _MOST_LOG_MASS_RATIO))

    def _longest_primers(self, open_time: OpenTime, costate: Floats) -> Floats:
        """An upper bound on the primer's length in each cell, allowing for peaks at span edges and between samples."""
        spans_s = open_time.cells.spans_s
        primers = np.linalg.norm(open_time.inputs.reshape(-1, 6).dot(costate).reshape(-1, 3), axis=1)
        firsts = np.flatnonzero(np.diff(spans_s[:, 0], prepend=math.inf))
        lasts = np.append(firsts[1:], len(spans_s)) - 1
        for side, cells in enumerate((firsts, lasts)):
            inputs = self._model.local_inputs(spans_s[cells, side]) * self._engine.axes[:, None]
            primers[cells] = np.maximum(primers[cells], np.linalg.norm(inputs @ costate, axis=1))
        step_rad = self._model.rate_radps * self._engine.perigee_rate_ratio * open_time.cells.lengths_s.max()
        return np.asarray(primers * peak_allowance(step_rad))

    def _least_mps(self, open_time: OpenTime, costate: Floats, thrust_factor: float, slack_mps: float = 0.0) -> float:
        """The bound that one costate gives: the Δv to accumulate λ·b at the longest primers. Infinite if none can."""
        wanted = self._box.least(costate) - slack_mps * np.linalg.norm(costate)
        if wanted <= 0:
            return 0.0
        primers = self._longest_primers(open_time, costate)
        program = open_time.relaxed(self._goal, np.ones(len(primers)), thrust_factor)
        longest_first = np.argsort(-primers)
        spent_mps = _within_budgets(program, primers)[longest_first]
        accumulated = np.cumsum(spent_mps * primers[longest_first])
        if accumulated[-1] < wanted:
            return math.inf
        return float(np.interp(wanted, np.append(0.0, accumulated), np.append(0.0, spent_mps.cumsum())))

    def _stretched(self, stretch: float, thrust_factor: float) -> ThrustProgram:
        """The sampled program for a window `stretch` times as long, in which drifts go on that much longer."""
        sample = self._sample
        effect = self._goal.effect.copy()
        effect[LONGITUDE] -= 1.5 * self._model.rate_radps * (stretch - 1) * self._engine.window_s * effect[ENERGY]
        inputs = sample.inputs * np.append(np.ones(LONGITUDE), stretch)
        capacity = stretch * thrust_factor
        goal = replace(self._goal, effect=effect)
        program = ThrustProgram.of(goal, sample.centres_s, inputs, sample.weights, capacity * sample.caps_mps)
        return replace(program, groups=sample.groups, budgets_mps=capacity * sample.budgets_mps)

    @cached_property
    def _sample(self) -> ThrustProgram:
        """The program on a few of the cells, at all phases of the orbit, each standing for those left out."""
        whole = self._coarse.relaxed(self._goal, np.ones(self._count))
        stride = self._count // _SAMPLED_CELLS + 1
        firsts = np.arange(0, self._count, stride)
        picks = np.minimum(firsts + np.random.default_rng(0).integers(stride, size=len(firsts)), self._count - 1)
        sample = replace(whole.only(picks), caps_mps=np.add.reduceat(whole.caps_mps, firsts))
        if not len(whole.budgets_mps):
            return sample
        merged_mps = np.add.reduceat(whole.budgets_mps, np.arange(0, len(whole.budgets_mps), stride))
        return replace(sample, groups=sample.groups // stride, budgets_mps=merged_mps)


def _costate(program: ThrustProgram) -> Floats:
    return np.asarray(program.solve(_BOUND_GAP).duals @ program.gradients)


def _within_budgets(program: ThrustProgram, primers: Floats) -> Floats:
    """The most that each candidate can spend, if each group spends on its longest primers first."""
    caps_mps = np.minimum(program.caps_mps, _UNLIMITED)
    if not len(program.budgets_mps):
        return np.asarray(caps_mps)
    budgets_mps = program.budgets_mps[program.groups]
    order = np.lexsort((-primers, program.groups))
    wanted_mps = np.minimum(caps_mps, budgets_mps)[order]
    spent_before_mps = wanted_mps.cumsum() - wanted_mps
    spent_before_mps -= spent_before_mps[np.searchsorted(program.groups, program.groups)]  # within the group
    caps_mps[order] = (budgets_mps - spent_before_mps).clip(0.0, wanted_mps)
    return np.asarray(caps_mps)
