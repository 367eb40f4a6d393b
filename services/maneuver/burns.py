"""The burn solver: the cheapest burns that meet a goal within one engine's limits.

Least burn sizes and waits are not convex. They are met by thinning the candidate times around a first, free
solution and solving again. When burns hit their cap, or would last long, the window is cut into slots instead,
with one capped burn in each: that is how a low-thrust engine gets its arcs.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.spacecraft import burn_sizes, no_burns
from services.maneuver.correction import correct
from services.maneuver.engine import Engine
from services.maneuver.linear import LinearModel
from services.maneuver.program import NEGLIGIBLE_MPS, Program, Solution, row_prices
from services.maneuver.small_burns import best_pair, without_small_burns

_LONGEST_PLAIN_BURN = 1 / 12  # of an orbit
_ARC_LENGTHS = (1 / 20, 1 / 10, 1 / 6)  # of an orbit: short arcs steer better, long ones lose less to waits
_MOST_SLOTS = 800
_HEADROOM = 1.02  # on sizes and durations, for the correction that follows
_FEW_LEAST_BURNS = 15
_MOST_PASSES = 8


@dataclass(frozen=True)
class Goal:
    """The total effect wanted, and further rows: gradient · (effects of the burns before `until_s`) ≥ demand."""

    effect: Floats
    gradients: Floats = field(default_factory=lambda: np.empty((0, 6)))
    until_s: Floats = field(default_factory=lambda: np.empty(0))
    demands: Floats = field(default_factory=lambda: np.empty(0))
    exact: int = 0  # how many of those rows, from the first, are equalities

    def adding(self, gradients: Floats, until_s: Floats, demands: Floats) -> "Goal":
        return replace(
            self,
            gradients=np.concatenate([self.gradients, gradients]),
            until_s=np.concatenate([self.until_s, until_s]),
            demands=np.concatenate([self.demands, demands]),
        )


@dataclass(frozen=True)
class Transfer:
    burns: Floats = field(default_factory=no_burns)
    cap_mps: float = math.inf  # no correction may take a burn past this
    met: bool = True  # whether the goal's further rows hold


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
    def __init__(self, model: LinearModel, engine: Engine) -> None:
        self.model, self._engine = model, engine
        self._period_s = math.tau / model.rate_radps
        self._step_s = float(np.diff(model.times_s).max())
        self._plain_cap_mps = min(engine.most_mps, engine.acceleration_mps2 * _LONGEST_PLAIN_BURN * self._period_s)
        self._arc_s = math.nan
        self._candidates: tuple[tuple[float, float], Floats, Floats] | None = None

    def free_program(
        self, goal: Goal, span: tuple[float, float] | None = None, wobble: Floats | None = None
    ) -> Program:
        """The program with impulses at every grid time that is open, and no limit on their size or spacing."""
        span = span or (self._engine.start_s, self._engine.end_s)
        if self._candidates is None or self._candidates[0] != span:
            times = self.model.times_s
            parts = [[a, *times[(times > a) & (times < b)].tolist(), b] for a, b in self._engine.free_spans(*span)]
            centres = np.unique(np.concatenate([[], *parts]))
            self._candidates = span, centres, self._input_rows(centres, 0.0)
        return self._program(goal, *self._candidates[1:], wobble)

    def solve(self, goal: Goal, span: tuple[float, float] | None = None, wobble: Floats | None = None) -> Transfer:
        """`span` narrows the window. `wobble` holds small changes of price over it, to choose among equal plans."""
        span = span or (self._engine.start_s, self._engine.end_s)
        if plain := self._plain_burns(goal, span, wobble):
            program, solution = plain
        else:
            program, solution = self._slot_burns(goal, span, wobble)
            solution = self._sized(program, solution)
        cap_mps = min(self._engine.most_mps, program.cap_mps * _HEADROOM)
        used = solution.sizes_mps > NEGLIGIBLE_MPS
        burns = self._engine.schedule(program.centres_s[used], solution.dv_mps[used])
        met = solution.met
        if plain and 0 < solution.sizes_mps.sum() < _FEW_LEAST_BURNS * self._engine.limits.min_burn_mps:
            pair = self._two_burns(goal, span, wobble)
            if pair is not None and burn_sizes(pair).sum() < solution.merit_mps:
                burns, met = pair, True
        return Transfer(correct(self.model, self._engine, burns, goal.effect, cap_mps), cap_mps, met)

    def _input_rows(self, centres_s: Floats, duration_s: float) -> Floats:
        return self.model.inputs(centres_s, np.full(len(centres_s), duration_s)).transpose(2, 1, 0).copy()

    def _program(self, goal: Goal, centres_s: Floats, inputs: Floats, wobble: Floats | None) -> Program:
        rows, demands = inputs, goal.effect
        if count := len(goal.demands):
            further = (goal.gradients @ inputs.reshape(6, -1)).reshape(count, 3, len(centres_s))
            further *= (centres_s < goal.until_s[:, None])[:, None]
            rows, demands = np.concatenate([inputs, further]), np.concatenate([demands, goal.demands])
        weights = np.ones(len(centres_s))
        if wobble is not None:
            weights += np.interp(centres_s, np.linspace(self._engine.start_s, self._engine.end_s, len(wobble)), wobble)
        return Program(centres_s, rows, demands, row_prices(6 + goal.exact, count - goal.exact), weights)

    def _plain_burns(
        self, goal: Goal, span: tuple[float, float], wobble: Floats | None
    ) -> tuple[Program, Solution] | None:
        """A few short burns, or None if some burn would have to be larger than the engine allows."""
        program = self.free_program(goal, span, wobble)
        solution = program.solve()
        for _ in range(_MOST_PASSES):
            if solution.sizes_mps.max(initial=0.0) * _HEADROOM > self._plain_cap_mps:
                return None
            if (centres_s := self._respaced(program, solution, span)) is not None:
                program = self._program(goal, centres_s, self._input_rows(centres_s, 0.0), wobble)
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
        halves = _HEADROOM / 2 * engine.durations(centres, sizes)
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
        return without_small_burns(program, solution, least_mps, min(least_mps * _HEADROOM, program.cap_mps))

    def _two_burns(self, goal: Goal, span: tuple[float, float], wobble: Floats | None) -> Floats | None:
        """Two burns of at most a few times the least size, if any such pair meets the goal."""
        engine = self._engine
        most_mps = min(self._plain_cap_mps / _HEADROOM, _FEW_LEAST_BURNS * engine.limits.min_burn_mps)
        longest_s = _HEADROOM * most_mps / engine.acceleration_mps2
        program = self.free_program(goal, span, wobble)
        halves_s = np.full(len(program.centres_s), longest_s / 2)
        fitting = self._fitted(program.centres_s, halves_s, engine.free_spans(*span)) == program.centres_s
        if fitting.sum() < 2:
            return None
        sizes_mps, gap_s = (1.05 * engine.limits.min_burn_mps, most_mps), engine.limits.burn_wait_s + longest_s
        pair = best_pair(program.only(np.flatnonzero(fitting)), sizes_mps, gap_s + 1e-6)
        return engine.schedule(*pair) if pair else None

    def _slot_burns(self, goal: Goal, span: tuple[float, float], wobble: Floats | None) -> tuple[Program, Solution]:
        """One capped burn a slot. The first call finds the arc length that suits this engine."""
        engine, length_s = self._engine, span[1] - span[0]
        longest_s = min(engine.most_mps / engine.acceleration_mps2 if engine.limits.thrust_n else 0.0, length_s / 4)
        arcs_s = sorted({min(share * self._period_s, longest_s) for share in _ARC_LENGTHS})

        def solved(arc_s: float, pitch_s: float) -> tuple[float, Program, Solution]:
            program = self._slot_program(goal, span, wobble, arc_s, pitch_s)
            return arc_s, program, program.solve()

        pitch_s = min(self._step_s, length_s / 16)
        tried = [solved(arc_s, pitch_s) for arc_s in ([self._arc_s] if self._arc_s in arcs_s else arcs_s)]
        self._arc_s, program, solution = min(tried, key=lambda attempt: attempt[2].merit_mps)
        # Short burns with short waits could be packed closer than the grid, which a hurried goal may need.
        if not solution.met and 1.2 * max(self._arc_s + engine.limits.burn_wait_s, length_s / _MOST_SLOTS) < pitch_s:
            _, program, solution = solved(self._arc_s, 0.0)
        return program, solution

    def _slot_program(
        self, goal: Goal, span: tuple[float, float], wobble: Floats | None, arc_s: float, pitch_s: float
    ) -> Program:
        engine = self._engine
        pitch_s = max(pitch_s, arc_s + engine.limits.burn_wait_s + 1e-3, (span[1] - span[0]) / _MOST_SLOTS)
        slots = [
            np.linspace(first + arc_s / 2, last - arc_s / 2, int((last - first - arc_s) / pitch_s) + 1)
            for first, last in engine.free_spans(*span)
            if last - first >= arc_s
        ]
        centres_s = np.concatenate([[], *slots])
        cap_mps = min(engine.most_mps, engine.acceleration_mps2 * arc_s) if arc_s else engine.most_mps
        program = self._program(goal, centres_s, self._input_rows(centres_s, arc_s), wobble)
        return replace(program, cap_mps=cap_mps / _HEADROOM)
