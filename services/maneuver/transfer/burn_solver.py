"""The burn solver: the cheapest burns that meet a goal within one engine's limits.

A short window's few short burns are found as impulses. Least burn sizes and waits are not convex, and are met by
thinning the candidate times around a first, free solution and solving again. Everything else goes to the slot solver.
"""

import math
from dataclasses import replace

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.spacecraft import burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS, Program, Solution, row_prices
from services.maneuver.transfer.correction import correct
from services.maneuver.transfer.goal import HEADROOM, Goal, Transfer
from services.maneuver.transfer.minimum_burn import best_pair, without_small_burns
from services.maneuver.transfer.nudging import Nudger
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, open_spans
from services.maneuver.transfer.slot_solver import Habits, SlotSolver

_LONGEST_PLAIN_BURN = 1 / 12  # of an orbit
_FEW_LEAST_BURNS = 15
_MOST_PASSES = 8
_MET_MPS = 1e-4
_FAIR_CORRECTION = 0.03  # of the Δv


@kernel
def _keep_apart(centres: Floats, halves: Floats, order: Ints, gap: float) -> Floats:
    """1 for the candidates that are kept when each, in order of merit, strikes out those too near it."""
    kept, struck, reach = np.zeros(len(centres)), np.zeros(len(centres)), gap + 2.0 * halves.max()
    for k in order:
        if struck[k] > 0.0:
            continue
        kept[k] = 1.0
        for side in (-1, 1):
            other = k + side
            while 0 <= other < len(centres) and abs(centres[other] - centres[k]) < reach:
                if abs(centres[other] - centres[k]) < gap + halves[k] + halves[other]:
                    struck[other] = 1.0
                other += side
    return kept


class BurnSolver:
    def __init__(self, model: LinearModel, engine: Engine, habits: Habits) -> None:
        self.model, self._engine = model, engine
        self._period_s = math.tau / model.rate_radps
        self._step_s = float(np.diff(model.times_s).max())
        self._plain_cap_mps = min(engine.most_mps, engine.acceleration_mps2 * _LONGEST_PLAIN_BURN * self._period_s)
        self._slots, self.nudge = SlotSolver(model, engine, habits), Nudger(model, engine).nudge
        self._candidates: tuple[tuple[float, float], Floats, Floats] | None = None

    def free_program(
        self, goal: Goal, span: tuple[float, float] | None = None, wobble: Floats | None = None
    ) -> Program:
        """The program with impulses at every grid time that is open, and no limit on their size or spacing."""
        span = span or (self._engine.start_s, self._engine.end_s)
        if self._candidates is None or self._candidates[0] != span:
            times = self.model.times_s
            edges = np.array(open_spans(self.model, self._engine, span, SHADOW_MARGIN_RAD)).ravel()
            centres = np.union1d(times[np.searchsorted(edges, times) % 2 == 1], edges)
            self._candidates = span, centres, self.input_rows(centres)
        return self._program(goal, *self._candidates[1:], wobble)

    def solve(self, goal: Goal, span: tuple[float, float] | None = None, wobble: Floats | None = None) -> Transfer:
        """`span` narrows the window. `wobble` holds small changes of price over it, to choose among equal plans."""
        span = span or (self._engine.start_s, self._engine.end_s)
        engine = self._engine
        plain = self._plain_burns(goal, span, wobble) if engine.is_plain and goal.held is None else None
        if plain is None:
            return self.in_slots(goal, span, wobble)
        program, solution = plain
        used = solution.sizes_mps > NEGLIGIBLE_MPS
        burns, met = engine.schedule(program.centres_s[used], solution.dv_mps[used]), solution.met
        if 0 < solution.sizes_mps.sum() < _FEW_LEAST_BURNS * engine.limits.min_burn_mps:
            pair = self._two_burns(goal, span, wobble)
            if pair is not None and burn_sizes(pair).sum() < solution.merit_mps:
                burns, met = pair, True
        return Transfer(correct(self.model, engine, burns, goal, engine.most_mps), engine.most_mps, met)

    def in_slots(self, goal: Goal, span: tuple[float, float], wobble: Floats | None = None) -> Transfer:
        return self.corrected(self._slots.solve(goal, span, wobble), goal)

    def corrected(self, transfer: Transfer, goal: Goal) -> Transfer:
        """With the goal's total effect. Burns in slots that cannot give it cheaply are joined by others."""
        direct = replace(transfer, burns=correct(self.model, self._engine, transfer.burns, goal, transfer.cap_mps))
        if transfer.wobble is None or not transfer.met:
            return direct
        fair = _MET_MPS, (1 + _FAIR_CORRECTION) * burn_sizes(transfer.burns).sum()
        tried = [(self._rank(direct, goal), direct)]
        # A few burns at one phase of the orbit barely reach some effects, so the correction may have run wild.
        for start, grow in ((transfer, False), (transfer, True), (direct, False)):
            if tried[-1][0] <= fair:
                break
            tried.append((self._rank(nudged := self.nudge(start, goal, grow=grow), goal), nudged))
        return min(tried, key=lambda pair: pair[0])[1]

    def _rank(self, transfer: Transfer, goal: Goal) -> tuple[float, float]:
        """Its miss, and then its Δv."""
        left = goal.after(burn_centres(transfer.burns), self.model.effects(transfer.burns))
        misses_mps = np.concatenate([np.abs(left.shortfall(np.zeros(6))), left.demands[left.firm]])
        return float(misses_mps.max(initial=_MET_MPS)), float(burn_sizes(transfer.burns).sum())

    def input_rows(self, centres_s: Floats) -> Floats:
        """[effect, axis, time]: of a program's impulses."""
        if self._engine.limits.directions == "any":
            inputs = self.model.inputs(centres_s, np.zeros(len(centres_s)))
        else:
            inputs = self.model.local_inputs(centres_s) * self._engine.axes[:, None]
        return inputs.transpose(2, 1, 0).copy()

    def _program(self, goal: Goal, centres_s: Floats, inputs: Floats, wobble: Floats | None) -> Program:
        rows, demands = inputs, goal.effect
        if goal.held is not None:
            rows, demands = np.tensordot(goal.held, inputs, 1), goal.held @ demands
        held = len(demands)
        if count := len(goal.demands):
            further = (goal.gradients @ inputs.reshape(6, -1)).reshape(count, 3, len(centres_s))
            further *= (centres_s < goal.until_s[:, None])[:, None]
            rows, demands = np.concatenate([rows, further]), np.concatenate([demands, goal.demands])
        weights = np.ones(len(centres_s))
        if wobble is not None:
            weights += np.interp(centres_s, np.linspace(self._engine.start_s, self._engine.end_s, len(wobble)), wobble)
        return Program(centres_s, rows, demands, row_prices(held + goal.exact, count - goal.exact), weights)

    def _plain_burns(
        self, goal: Goal, span: tuple[float, float], wobble: Floats | None
    ) -> tuple[Program, Solution] | None:
        """A few short burns, or None if some burn would have to be larger than the engine allows."""
        program = self.free_program(goal, span, wobble)
        solution = program.solve()
        for _ in range(_MOST_PASSES):
            if solution.sizes_mps.max(initial=0.0) * HEADROOM > self._plain_cap_mps:
                return None
            if (centres_s := self._respaced(program, solution, span)) is not None:
                program = self._program(goal, centres_s, self.input_rows(centres_s), wobble)
                solution = program.solve()
                continue
            if (sized := self._sized(program, solution)) is solution:
                break
            solution = sized._replace(primers=solution.primers)
        return program, solution

    def _respaced(self, program: Program, solution: Solution, span: tuple[float, float]) -> Floats | None:
        """New candidate times, if this solution's burns crowd each other or overhang the open spans."""
        engine, centres, sizes = self._engine, program.centres_s, solution.sizes_mps
        used = np.flatnonzero(sizes > NEGLIGIBLE_MPS)
        # Two burns at neighbouring times stand for one between them, so they are merged even with no wait.
        gap_s = max(engine.limits.burn_wait_s + 1e-6, min(1.5 * self._step_s, (span[1] - span[0]) / 4))
        halves = HEADROOM / 2 * engine.durations(centres, sizes)
        spans = engine.free_spans(*span)
        crowded = (np.diff(centres[used]) < gap_s + halves[used][1:] + halves[used][:-1]).any()
        if not crowded and not (halves.any() and (self._fitted(centres, halves, spans) != centres)[used].any()):
            return None
        if engine.limits.thrust_n is not None:
            # Leave room for a burn to absorb its neighbours and to grow, and for a small one anywhere.
            near = np.abs(centres[used, None] - centres[used]) < gap_s + halves[used, None] + halves[used]
            halves[used] = 1.03 * (near @ halves[used]) + 0.01 * halves.max()
            halves = np.maximum(halves, 0.1 * halves.max())
            centres = self._fitted(centres, halves, spans)
        in_order = np.argsort(centres, kind="stable")
        # The ends of the window are worth keeping: a short one may have room for nothing else.
        merit = np.where(sizes > NEGLIGIBLE_MPS, 10 + sizes, np.minimum(solution.primers, 2))[in_order]
        kept = _keep_apart(centres[in_order], halves[in_order], np.argsort(-merit, kind="stable"), gap_s)
        return centres[in_order][kept > 0]

    @staticmethod
    def _fitted(centres_s: Floats, halves_s: Floats, spans: list[tuple[float, float]]) -> Floats:
        """Move each burn just inside its open span."""
        fitted = centres_s.copy()
        for first_s, last_s in spans:
            inside = (centres_s >= first_s) & (centres_s <= last_s)
            room = np.minimum(halves_s[inside], (last_s - first_s) / 2)
            fitted[inside] = centres_s[inside].clip(first_s + room, last_s - room)
        return fitted

    def _sized(self, program: Program, solution: Solution) -> Solution:
        least_mps = self._engine.limits.min_burn_mps
        return without_small_burns(program, solution, least_mps, least_mps * HEADROOM)

    def _two_burns(self, goal: Goal, span: tuple[float, float], wobble: Floats | None) -> Floats | None:
        """Two burns of at most a few times the least size, if any such pair meets the goal."""
        engine = self._engine
        most_mps = min(self._plain_cap_mps / HEADROOM, _FEW_LEAST_BURNS * engine.limits.min_burn_mps)
        longest_s = HEADROOM * most_mps / engine.acceleration_mps2
        program = self.free_program(goal, span, wobble)
        halves_s = np.full(len(program.centres_s), longest_s / 2)
        fitting = self._fitted(program.centres_s, halves_s, engine.free_spans(*span)) == program.centres_s
        if fitting.sum() < 2:
            return None
        sizes_mps, gap_s = (1.05 * engine.limits.min_burn_mps, most_mps), engine.limits.burn_wait_s + longest_s
        pair = best_pair(program.only(np.flatnonzero(fitting)), sizes_mps, gap_s + 1e-6)
        return engine.schedule(*pair) if pair else None
