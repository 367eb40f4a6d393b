"""The lower bound that allows for the thrust limit and the rules, and whether the engine can do the job at all.

For any costate λ, burns with the total effect b gather λ·b, and 1 m/s gathers at most the primer's length at its time.
Spending all that the engine can give on the longest primers first gathers it for the least Δv, if it does at all.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import burn_sizes
from services.maneuver.bounds.duality import TargetBox
from services.maneuver.linear.model import ENERGY, LONGITUDE, LinearModel
from services.maneuver.problem.definition import Mover
from services.maneuver.transfer.freedom import held_effects
from services.maneuver.transfer.goal import Goal
from services.maneuver.transfer.open_time import OpenTime, open_spans
from services.maneuver.transfer.thrust_program import ThrustProgram

_COARSE_CELLS, _FINE_CELLS = 24, (96, 288)  # in an orbit; the fine ones for a long plan and a short one
_SKETCH_CELLS = 500
_MOST_MPS = 1e5  # stands for no cap
_MOST_STRETCH = 4096


class EngineBound:
    def __init__(self, model: LinearModel, mover: Mover) -> None:
        self._model, self._mover, self._engine = model, mover, mover.engine
        self._box = TargetBox(model, mover)
        self._goal = Goal(self._box.centre, held=held_effects(model, mover, loosely=True))
        self._spans = open_spans(model, mover.engine, (mover.engine.start_s, mover.engine.end_s), 0.0)
        self._coarse = self._open_time(_COARSE_CELLS if mover.engine.long else 2 * _COARSE_CELLS)

    def _open_time(self, per_orbit: int) -> OpenTime:
        engine = self._engine
        cell_s = min(
            engine.period_s / round(per_orbit * engine.perigee_haste), (engine.end_s - engine.start_s) / per_orbit
        )
        return OpenTime(self._model, engine, self._spans, cell_s)

    def _strength(self, dv_mps: float) -> float:
        """How far the acceleration grows as so much is spent."""
        return math.exp(min((dv_mps + self._mover.committed_mps) / self._engine.craft.exhaust_mps, 5.0))

    @staticmethod
    def _costate(program: ThrustProgram) -> Floats:
        return np.asarray(program.solve(5e-4).duals @ program.gradients)

    def _least_mps(self, cells: OpenTime, costate: Floats, strength: float, slack_mps: float = 0.0) -> float:
        """Infinite if the engine cannot gather enough."""
        if (wanted := self._box.least(costate) - slack_mps * np.linalg.norm(costate)) <= 0:
            return 0.0
        centres_s, lengths_s, spans_s = cells.cells
        program = cells.relaxed(self._goal, np.ones(len(centres_s)), strength)
        primers = np.linalg.norm(cells.inputs.reshape(-1, 6).dot(costate).reshape(-1, 3), axis=1)
        # A primer may be longest at the edge of an open span, or between the middles of two cells.
        firsts = np.flatnonzero(np.diff(spans_s[:, 0], prepend=math.inf))
        for side, edges in enumerate((firsts, np.append(firsts[1:], len(spans_s)) - 1)):
            inputs = self._model.local_inputs(spans_s[edges, side]) * self._engine.axes[:, None]
            primers[edges] = np.maximum(primers[edges], np.linalg.norm(inputs @ costate, axis=1))
        primers *= 1 + (self._model.rate_radps * self._engine.perigee_haste * lengths_s.max()) ** 2 / 2
        order = np.argsort(-primers)
        spent = _within_budgets(program, primers)[order]
        gathered = np.cumsum(spent * primers[order])
        if gathered[-1] < wanted:
            return math.inf
        return float(np.interp(wanted, np.append(0.0, gathered), np.append(0.0, spent.cumsum())))

    def dv_mps(self, known: Floats) -> float:
        """For plans that cost no more than these burns. If there is none at all, the bound for a stronger engine."""
        count = len(self._coarse.cells.centres_s)
        if not count or (self._goal.held is not None and not len(self._goal.held)):
            return 0.0
        # Among many targets, the one that was chosen gives the best costate.
        goal = (
            replace(self._goal, effect=self._model.effects(known).sum(axis=0))
            if self._mover.targets.ranged
            else self._goal
        )
        fine = self._open_time(_FINE_CELLS[not self._engine.long])
        for strength in (self._strength(float(burn_sizes(known).sum())), _MOST_MPS):
            costate = self._costate(self._coarse.relaxed(goal, np.ones(count), strength))
            if (least_mps := self._least_mps(fine, costate, strength)) < math.inf:
                return least_mps
        return 0.0

    def rough_dv_mps(self) -> float:
        """A quicker and weaker bound, which takes no account of the thrust limit."""
        if not len(self._coarse.cells.centres_s) or (self._goal.held is not None and not len(self._goal.held)):
            return 0.0
        costate = self._costate(self._stretched(1.0, _MOST_MPS))
        longest = np.linalg.norm(self._coarse.inputs @ costate, axis=1).max() * (
            1 + (math.tau / _COARSE_CELLS) ** 2 / 2
        )
        return max(self._box.least(costate) / float(longest), 0.0)

    def _stretched(self, stretch: float, strength: float) -> ThrustProgram:
        """A sketch of the program for a window so many times as long, in which drifts go on that much longer."""
        engine, effect = self._engine, self._goal.effect.copy()
        effect[LONGITUDE] -= (
            1.5 * self._model.rate_radps * (stretch - 1) * (engine.end_s - engine.start_s) * effect[ENERGY]
        )
        inputs = self._sketch.inputs * np.append(np.ones(LONGITUDE), stretch)
        caps_mps, budgets_mps = (stretch * strength * own for own in (self._sketch.caps_mps, self._sketch.budgets_mps))
        program = ThrustProgram.of(
            replace(self._goal, effect=effect), self._sketch.centres_s, inputs, self._sketch.weights, caps_mps
        )
        return replace(program, groups=self._sketch.groups, budgets_mps=budgets_mps)

    @cached_property
    def _sketch(self) -> ThrustProgram:
        """A few of the cells, at all phases of the orbit, each standing for those left out."""
        count = len(self._coarse.cells.centres_s)
        whole, stride = self._coarse.relaxed(self._goal, np.ones(count)), count // _SKETCH_CELLS + 1
        firsts = np.arange(0, count, stride)
        picks = np.minimum(firsts + np.random.default_rng(0).integers(stride, size=len(firsts)), count - 1)
        sketch = replace(whole.only(picks), caps_mps=np.add.reduceat(whole.caps_mps, firsts))
        if not len(whole.budgets_mps):
            return sketch
        merged = np.add.reduceat(whole.budgets_mps, np.arange(0, len(whole.budgets_mps), stride))
        return replace(sketch, groups=sketch.groups // stride, budgets_mps=merged)

    def stretch_needed(self, slack_mps: float) -> float:
        """1 unless no plan can reach the target, even with `slack_mps` of help. Then about how many times as long the
        window would have to be, which is infinite if time is not what is lacking."""
        if self._goal.held is not None and not len(self._goal.held):
            return 1.0
        if not len(self._coarse.cells.centres_s):
            return math.inf if np.abs(self._goal.shortfall(np.zeros(6))).max() > slack_mps else 1.0
        sketch = self._sketch
        most_mps = min(sketch.caps_mps.sum(), sketch.budgets_mps.sum() or math.inf, self._mover.dv_limit_mps)
        strength = self._strength(min(most_mps, _MOST_MPS))
        program = self._stretched(1.0, strength)
        solution = program.solve(1e-2)
        if (
            solution.met
            or self._least_mps(self._coarse, solution.duals @ program.gradients, strength, slack_mps) < math.inf
        ):
            return 1.0
        short, long = 1.0, 2.0
        while not self._stretched(long, 1.0).solve(3e-2).met:
            if (short := long) >= _MOST_STRETCH:
                return math.inf
            long *= max(long, 2.0) if long < 16 else 16.0
        while long > 1.05 * short:
            middle = math.sqrt(short * long)
            short, long = (short, middle) if self._stretched(middle, 1.0).solve(3e-2).met else (middle, long)
        return long


def _within_budgets(program: ThrustProgram, primers: Floats) -> Floats:
    """The most that each candidate can spend, if each group spends on its longest primers first."""
    caps_mps = np.minimum(program.caps_mps, _MOST_MPS)
    if not len(program.budgets_mps):
        return np.asarray(caps_mps)
    budgets_mps, order = program.budgets_mps[program.groups], np.lexsort((-primers, program.groups))
    wanted = np.minimum(caps_mps, budgets_mps)[order]
    before = wanted.cumsum() - wanted
    before -= before[np.searchsorted(program.groups, program.groups)]
    caps_mps[order] = (budgets_mps - before).clip(0.0, wanted)
    return np.asarray(caps_mps)
