"""Burns for any engine, under any rules, in a window of any length.

A relaxed program says when and which way to thrust. Thrust arcs that keep every rule are laid over its answer, and a
second program puts one capped burn in the middle of each arc that is worth using.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import ARC_HEADROOM, Engine, Span
from services.maneuver.transfer.arc_layouts import ArcLayouts, LayoutStyle, arc_inputs
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS, Solution
from services.maneuver.transfer.goal import HEADROOM, Goal, Transfer
from services.maneuver.transfer.minimum_burn import padded, solved_on, without_small_burns
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, OpenTime, open_spans
from services.maneuver.transfer.thrust_program import ThrustProgram
from services.maneuver.transfer.timing import BurnTiming, clustering_bias

_ACCEPTED_LOSS = 0.015  # a layout that costs no more than this over the relaxed program ends the search for one
_MOST_RETRIES = 4  # the most layouts to try, once an earlier solution has shown which style is best

# The relaxed program's cells. More of them place thrust better, and its time grows with their number.
_FEWEST_CELLS_PER_ORBIT = 20
_MOST_CELLS_PER_ORBIT = 96
_FEWEST_CELLS = 64
_AFFORDABLE_CELLS = 1200
_RELAXED_GAP = 2e-3  # well inside `_ACCEPTED_LOSS`, which is measured from this solution

# In a window of many orbits, the relaxed program is first tried on a sample of them.
_SAMPLED_ORBITS = 45  # evenly spread, and as many again of the cheapest
_END_ORBITS = 15  # at each end of the window, which are all kept
_SMALLEST_STRIDE = 3  # a denser sample would save too little
_MOST_BUSY_SHARE = 0.05  # of the sample's time; an engine that thrusts for more needs every orbit

# Sizes, in multiples of the minimum burn. Padding is a set of burns with no net effect; see `minimum_burn.padded`.
_PAD_BELOW = 10  # a need under this may be cheapest with padding
_RAISE_ABOVE = 2  # a need over this may be cheapest with its small burns dropped or raised
_PADDED_SIZE = 1.1  # leaves room to correct

_SPARSITY_BIAS = 0.004  # the most Δv, as a share, that one pass gives up for fewer burns
_FULL_SHARE = 0.98  # of its cap, above which a burn cannot take over another's work

Weights = Callable[[Floats], Floats]  # the cost of 1 m/s at each of some times


@dataclass
class LayoutMemory:
    """What one module's earlier solutions have shown, which saves trials. It outlasts the module's linear model."""

    style: LayoutStyle | None = None  # the style that did best
    accepted_loss: float = _ACCEPTED_LOSS  # raised if even the best style loses more
    sample_suffices: bool = True  # whether the relaxed program can be solved on a sample of the orbits


class _Trial(NamedTuple):
    style: LayoutStyle
    arcs: Floats
    program: ThrustProgram
    solution: Solution


class ArcSolver:
    def __init__(self, model: LinearModel, engine: Engine, memory: LayoutMemory) -> None:
        self._model = model
        self._engine = engine
        self._memory = memory
        self._open_times: dict[Span, OpenTime] = {}  # of the last span only

    def solve(self, goal: Goal, span: Span, timing: BurnTiming, cost_bias: Floats | None) -> Transfer:
        engine = self._engine
        open_time = self._open_time(span)
        if not len(open_time.cells.centres_s):
            return Transfer(met=False)
        if cost_bias is None:
            cost_bias = clustering_bias(timing.centre)
        weights = partial(timing.weights, cost_bias=cost_bias, engine=engine)
        open_time, relaxed = self._solve_relaxed(goal, open_time, weights)
        best = self._best_layout(goal, ArcLayouts(engine, open_time, relaxed), relaxed, weights)
        program = self._with_true_durations(best.program, best.solution)
        program, solution = self._with_fewer_burns(program, best.solution)
        solution = self._with_minimum_burn(program, solution)
        used = solution.used
        burns = engine.schedule(program.centres_s[used], solution.dv_mps[used], engine.frame)
        caps_mps = program.caps_mps[used] * ARC_HEADROOM
        return Transfer(burns, caps_mps, solution.met, in_arcs=True, cost_bias=cost_bias, spare_arcs=best.arcs[~used])

    def _open_time(self, span: Span) -> OpenTime:
        if span not in self._open_times:
            engine = self._engine
            length_s = span[1] - span[0]
            affordable = _AFFORDABLE_CELLS * engine.period_s // length_s
            per_orbit = np.clip(affordable, _FEWEST_CELLS_PER_ORBIT, _MOST_CELLS_PER_ORBIT) * engine.perigee_rate_ratio
            cell_s = min(engine.period_s / math.ceil(per_orbit - 0.5), length_s / _FEWEST_CELLS)
            spans = open_spans(self._model, engine, span, SHADOW_MARGIN_RAD)
            self._open_times = {span: OpenTime(self._model, engine, spans, cell_s)}
        return self._open_times[span]

    def _solve_relaxed(self, goal: Goal, whole: OpenTime, weights_at: Weights) -> tuple[OpenTime, Solution]:
        """Solve the relaxed program. Returns the cells that it was solved on, and the solution.

        In a long window, an engine with time to spare needs only the first and last orbits, the cheapest, and an even
        sample of the rest, so those are tried first.
        """
        engine = self._engine
        centres_s = whole.cells.centres_s
        weights = weights_at(centres_s)
        orbits = (centres_s - centres_s[0]) // engine.period_s
        stride = int(orbits[-1] / _SAMPLED_ORBITS)
        if self._memory.sample_suffices and stride >= _SMALLEST_STRIDE:
            kept = orbits % stride == 0
            kept |= np.minimum(orbits, orbits[-1] - orbits) < _END_ORBITS
            kept |= weights <= np.quantile(weights, _SAMPLED_ORBITS / orbits[-1])
            sample = whole.only(kept)
            relaxed = sample.relaxed(goal, weights[kept], 1 / ARC_HEADROOM).solve(_RELAXED_GAP, keep_residue=True)
            busy_s = relaxed.sizes_mps.sum() / engine.acceleration_mps2
            if relaxed.met and busy_s < _MOST_BUSY_SHARE * engine.limits.duty * sample.cells.lengths_s.sum():
                return sample, relaxed
            # Path constraints can fail for reasons that have nothing to do with the sample.
            self._memory.sample_suffices = goal.has_path_constraints
        return whole, whole.relaxed(goal, weights, 1 / ARC_HEADROOM).solve(_RELAXED_GAP, keep_residue=True)

    def _best_layout(self, goal: Goal, layouts: ArcLayouts, relaxed: Solution, weights_at: Weights) -> _Trial:
        """Solve on layouts until one costs little more than the relaxed solution, starting with the last best style."""
        memory = self._memory
        trials: list[_Trial] = []
        for style, arcs in layouts.each(memory.style):
            centres_s, lengths_s = arcs.T
            inputs = arc_inputs(self._model, self._engine, arcs)
            caps_mps = self._engine.arc_caps_mps(lengths_s)
            program = ThrustProgram.of(goal, centres_s, inputs, weights_at(centres_s), caps_mps)
            solution = program.solve()
            trials.append(_Trial(style, arcs, program, solution))
            if solution.merit_mps < (1 + memory.accepted_loss) * relaxed.merit_mps or not relaxed.met:
                break
            retried_enough = memory.style is not None and len(trials) >= _MOST_RETRIES
            if retried_enough and any(trial.solution.met for trial in trials):
                break
        best = min(trials, key=lambda trial: trial.solution.merit_mps)
        memory.style = best.style
        if best.solution.met and len(trials) > 1:
            loss = best.solution.merit_mps / relaxed.merit_mps - 1
            memory.accepted_loss = max(_ACCEPTED_LOSS, loss + _ACCEPTED_LOSS / 2)
        return best

    def _with_true_durations(self, program: ThrustProgram, solution: Solution) -> ThrustProgram:
        """Recompute the used arcs' inputs for their burns' real durations, which have less gravity loss."""
        used = solution.used
        arcs = np.column_stack([program.centres_s, solution.sizes_mps / self._engine.acceleration_mps2])
        inputs = program.inputs.copy()
        inputs[used] = arc_inputs(self._model, self._engine, arcs[used])
        return replace(program, inputs=inputs)

    def _with_fewer_burns(self, program: ThrustProgram, solution: Solution) -> tuple[ThrustProgram, Solution]:
        """Concentrate the Δv in fewer burns, by solving again with a small surcharge on the small ones."""
        for second_pass in (False, True):
            sizes_mps = solution.sizes_mps
            used = np.flatnonzero(solution.used)
            part_full = sizes_mps[used] < _FULL_SHARE * program.caps_mps[used]
            # A vertex of the program has no more part-full burns than constraints.
            if second_pass and part_full.sum() <= len(program.demands):
                break
            shares = sizes_mps / np.minimum(program.caps_mps, sizes_mps.max(initial=NEGLIGIBLE_MPS))
            reweighted = replace(program, weights=program.weights + _SPARSITY_BIAS * (1 - np.sqrt(shares)))
            sparser = solved_on(reweighted, used)
            if sparser.merit_mps > (1 + 2 * _SPARSITY_BIAS) * solution.merit_mps + NEGLIGIBLE_MPS:
                break
            program = reweighted
            solution = sparser
        return program, solution

    def _with_minimum_burn(self, program: ThrustProgram, solution: Solution) -> Solution:
        engine = self._engine
        need_mps = solution.merit_mps
        least_mps = engine.limits.min_burn_mps
        found = []
        if 0 < need_mps < _PAD_BELOW * least_mps:
            with_padding = padded(program, engine.axes, _PADDED_SIZE * least_mps, engine.period_s)
            if with_padding is not None:
                found.append(with_padding)
        if not found or need_mps > _RAISE_ABOVE * least_mps:
            found.append(without_small_burns(program, solution, least_mps, least_mps * HEADROOM))
        return min(found, key=lambda candidate: candidate.merit_mps)
