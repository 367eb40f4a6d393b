"""A few short burns, found as impulses.

Minimum burn sizes and waits are not convex. They are met by thinning the candidate times around a first, unconstrained
solution, and solving again.
"""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.propagation.spacecraft import burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import TIME_SLACK_S, Engine, Span
from services.maneuver.transfer.cone_program import Program, Solution, row_prices
from services.maneuver.transfer.correction import correct
from services.maneuver.transfer.goal import HEADROOM, Goal, Transfer
from services.maneuver.transfer.minimum_burn import best_pair, without_small_burns
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, open_spans
from services.maneuver.transfer.timing import bias_at

_LONGEST_BURN_ORBITS = 1 / 12  # such a burn has about 1% less effect than an impulse, which is within the headroom
_MOST_PASSES = 8
_MERGED_STEPS = 1.5  # two burns at neighbouring grid times stand for one between them, so they merge even with no wait
_MOST_GAP_SHARE = 1 / 4  # of the span, so that merging leaves a short one several candidates

# The time kept clear around a finite burn when the candidates are thinned.
_GROWTH_ROOM = 1.03  # a factor on the duration of a burn and of the neighbours that it absorbs
_EXTRA_ROOM = 0.01  # of the longest burn, added to that
_NEW_BURN_ROOM = 0.1  # of the longest burn, at each unused time
# Candidates are kept in order of merit: first the burns by size, and then the unused times by their primers.
_USED_MERIT = 10
_MOST_UNUSED_MERIT = 2

# Sizes, in multiples of the minimum burn.
_PAIR_BELOW = 15  # for a need under this, two burns may cost less than raising the optimum's burns to the minimum
_SMALLEST_OF_PAIR = 1.05  # leaves room to correct


@kernel
def _keep_apart(centres: Floats, halves: Floats, order: Ints, gap: float) -> Floats:
    """Going through the candidates in `order`, keep each and strike out those too near it. Returns 1 where kept."""
    kept = np.zeros(len(centres))
    struck = np.zeros(len(centres))
    reach = gap + 2.0 * halves.max()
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


def _fitted(centres_s: Floats, halves_s: Floats, spans: list[Span]) -> Floats:
    """Move each burn just inside its open span."""
    fitted_s = centres_s.copy()
    for first_s, last_s in spans:
        inside = (centres_s >= first_s) & (centres_s <= last_s)
        room_s = np.minimum(halves_s[inside], (last_s - first_s) / 2)
        fitted_s[inside] = centres_s[inside].clip(first_s + room_s, last_s - room_s)
    return fitted_s


class ImpulseSolver:
    def __init__(self, model: LinearModel, engine: Engine) -> None:
        self._model = model
        self._engine = engine
        self._step_s = float(np.diff(model.times_s).max())
        period_s = math.tau / model.rate_radps
        self._cap_mps = min(engine.most_mps, engine.acceleration_mps2 * _LONGEST_BURN_ORBITS * period_s)
        self._candidates: dict[Span, tuple[Floats, Floats]] = {}  # the times and input rows of the last span only

    def solve(self, goal: Goal, span: Span, cost_bias: Floats | None) -> Transfer | None:
        """The cheapest impulses that meet the goal, or None if one is too large or too long to be an impulse."""
        engine = self._engine
        found = self._within_engine_limits(goal, span, cost_bias)
        if found is None:
            return None
        program, solution = found
        used = solution.used
        burns = engine.schedule(program.centres_s[used], solution.dv_mps[used])
        met = solution.met
        if 0 < solution.sizes_mps.sum() < _PAIR_BELOW * engine.limits.min_burn_mps:
            pair = self._two_burns(goal, span, cost_bias)
            if pair is not None and burn_sizes(pair).sum() < solution.merit_mps:
                burns = pair
                met = True
        return Transfer(correct(self._model, engine, burns, goal, engine.most_mps), engine.most_mps, met)

    def free_program(self, goal: Goal, span: Span | None = None, cost_bias: Floats | None = None) -> Program:
        """The program with impulses at every grid time that is open, and no limit on their size or spacing."""
        span = span or self._engine.window
        if span not in self._candidates:
            times_s = self._model.times_s
            edges_s = np.array(open_spans(self._model, self._engine, span, SHADOW_MARGIN_RAD)).ravel()
            is_open = np.searchsorted(edges_s, times_s) % 2 == 1
            centres_s = np.union1d(times_s[is_open], edges_s)
            self._candidates = {span: (centres_s, self.input_rows(centres_s))}
        centres_s, inputs = self._candidates[span]
        return self._program(goal, centres_s, inputs, cost_bias)

    def input_rows(self, centres_s: Floats) -> Floats:
        """The effect [effect, axis, time] of 1 m/s along each axis at each of these times."""
        if self._engine.limits.directions == "any":
            inputs = self._model.inputs(centres_s, np.zeros(len(centres_s)))
        else:
            inputs = self._model.local_inputs(centres_s) * self._engine.axes[:, None]
        return inputs.transpose(2, 1, 0).copy()

    def _program(self, goal: Goal, centres_s: Floats, inputs: Floats, cost_bias: Floats | None) -> Program:
        rows = inputs
        demands = goal.effect
        if goal.projection is not None:
            rows = np.tensordot(goal.projection, inputs, 1)
            demands = goal.projection @ demands
        prices = row_prices(len(demands) + goal.equalities, len(goal.demands) - goal.equalities)
        if goal.has_path_constraints:
            path_rows = (goal.gradients @ inputs.reshape(6, -1)).reshape(len(goal.demands), 3, len(centres_s))
            path_rows *= (centres_s < goal.until_s[:, None])[:, None]
            rows = np.concatenate([rows, path_rows])
            demands = np.concatenate([demands, goal.demands])
        weights = np.ones(len(centres_s))
        if cost_bias is not None:
            weights += bias_at(centres_s, cost_bias, self._engine)
        return Program(centres_s, rows, demands, prices, weights)

    def _within_engine_limits(
        self, goal: Goal, span: Span, cost_bias: Floats | None
    ) -> tuple[Program, Solution] | None:
        least_mps = self._engine.limits.min_burn_mps
        program = self.free_program(goal, span, cost_bias)
        solution = program.solve()
        for _ in range(_MOST_PASSES):
            if solution.sizes_mps.max(initial=0.0) * HEADROOM > self._cap_mps:
                return None
            centres_s = self._thinned(program, solution, span)
            if centres_s is not None:
                program = self._program(goal, centres_s, self.input_rows(centres_s), cost_bias)
                solution = program.solve()
                continue
            sized = without_small_burns(program, solution, least_mps, least_mps * HEADROOM)
            if sized is solution:
                break
            solution = sized._replace(primers=solution.primers)
        return program, solution

    def _thinned(self, program: Program, solution: Solution, span: Span) -> Floats | None:
        """New candidate times, if this solution's burns crowd each other or overhang the open spans."""
        engine = self._engine
        centres_s = program.centres_s
        used = np.flatnonzero(solution.used)
        merged_s = min(_MERGED_STEPS * self._step_s, _MOST_GAP_SHARE * (span[1] - span[0]))
        gap_s = max(engine.limits.burn_wait_s + TIME_SLACK_S, merged_s)
        halves_s = HEADROOM / 2 * engine.durations(centres_s, solution.sizes_mps)
        spans = engine.free_spans(*span)
        crowded = (np.diff(centres_s[used]) < gap_s + halves_s[used][1:] + halves_s[used][:-1]).any()
        overhanging = halves_s.any() and (_fitted(centres_s, halves_s, spans) != centres_s)[used].any()
        if not (crowded or overhanging):
            return None
        if engine.limits.thrust_n is not None:
            near = np.abs(centres_s[used, None] - centres_s[used]) < gap_s + halves_s[used, None] + halves_s[used]
            halves_s[used] = _GROWTH_ROOM * (near @ halves_s[used]) + _EXTRA_ROOM * halves_s.max()
            halves_s = np.maximum(halves_s, _NEW_BURN_ROOM * halves_s.max())
            centres_s = _fitted(centres_s, halves_s, spans)
        unused_merits = np.minimum(solution.primers, _MOST_UNUSED_MERIT)
        merits = np.where(solution.used, _USED_MERIT + solution.sizes_mps, unused_merits)
        by_time = np.argsort(centres_s, kind="stable")
        by_merit = np.argsort(-merits[by_time], kind="stable")
        kept = _keep_apart(centres_s[by_time], halves_s[by_time], by_merit, gap_s)
        return centres_s[by_time][kept > 0]

    def _two_burns(self, goal: Goal, span: Span, cost_bias: Floats | None) -> Floats | None:
        """Two burns of at most a few times the minimum size, if any such pair meets the goal."""
        engine = self._engine
        least_mps = _SMALLEST_OF_PAIR * engine.limits.min_burn_mps
        most_mps = min(self._cap_mps / HEADROOM, _PAIR_BELOW * engine.limits.min_burn_mps)
        longest_s = HEADROOM * most_mps / engine.acceleration_mps2
        program = self.free_program(goal, span, cost_bias)
        halves_s = np.full(len(program.centres_s), longest_s / 2)
        fitting = _fitted(program.centres_s, halves_s, engine.free_spans(*span)) == program.centres_s
        if fitting.sum() < 2:
            return None
        gap_s = engine.limits.burn_wait_s + longest_s + TIME_SLACK_S
        pair = best_pair(program.only(np.flatnonzero(fitting)), least_mps, most_mps, gap_s)
        return engine.schedule(*pair) if pair else None
