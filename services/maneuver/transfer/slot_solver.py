"""Burns for any engine, under any rules, in a window of any length.

A relaxed program says when and which way to thrust. Slots that keep every rule are laid over its answer, and a second
program puts one capped burn in the middle of each that is worth using.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import SLOT_ROOM, Engine
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS, Solution
from services.maneuver.transfer.goal import HEADROOM, Goal, Transfer
from services.maneuver.transfer.layouts import Layouts, Style, slot_inputs
from services.maneuver.transfer.minimum_burn import padded, solved_on, without_small_burns
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, OpenTime, open_spans
from services.maneuver.transfer.thrust_program import ThrustProgram

_FAIR_LOSS = 0.015  # over the relaxed program, at which a layout is taken
_CELLS_PER_ORBIT = (20, 96)  # the fewest and the most
_CELLS = (64, 1200)  # the fewest in a window, and how many are cheap
_CAMPAIGN_AT, CAMPAIGN_PRICE = 0.75, 0.004
_SHORTEST_LEASH = 0.256  # a higher price would buy long, wasteful arcs
_LEASH_ORBITS = 1.5  # on either side of a campaign, within which the leash is slack
_FEW_LEAST_BURNS = 10
_PADDED_SIZE = 1.1  # least burns, which leaves room to correct
_RELAXED_GAP = 2e-3
_SAMPLED_ORBITS, _END_ORBITS = 45, 15
_IDLE_SHARE = 0.05  # of the sampled time
_MOST_RETRIES = 4  # of layouts, once the best is known
_GATHERING_PRICE = 0.004


def campaign(at: float, price: float = CAMPAIGN_PRICE, level: float = 0.0) -> Floats:
    """Prices over a window that rise away from one moment of it, beyond a `level` share of it on either side.

    Many plans share the least Δv over a long window. These prices pick one whose burns lie close together, so that the
    drift that one starts the next stops, and the module does not wander.
    """
    return np.asarray(price * np.sqrt((np.abs(np.linspace(0, 1, 4001) - at) - level).clip(0)))


@dataclass
class Habits:
    """What one module's earlier solutions have taught, which outlasts its linear model."""

    style: Style | None = None
    loss: float = _FAIR_LOSS  # of that layout over the relaxed program
    has_time: bool = True  # whether a sample of the orbits serves it
    campaign_at: float = _CAMPAIGN_AT
    leash: float = 0.0  # a further price on burns far from the campaign, for a module that has strayed

    def shorten_leash(self) -> None:
        self.leash = min(max(4 * self.leash, 4 * CAMPAIGN_PRICE), _SHORTEST_LEASH)


class SlotSolver:
    def __init__(self, model: LinearModel, engine: Engine, habits: Habits) -> None:
        self._model, self._engine, self._habits = model, engine, habits
        self._open: tuple[tuple[float, float], OpenTime] | None = None

    def _open_time(self, span: tuple[float, float]) -> OpenTime:
        if self._open is None or self._open[0] != span:
            engine, length_s = self._engine, span[1] - span[0]
            per_orbit = np.clip(_CELLS[1] * engine.period_s // length_s, *_CELLS_PER_ORBIT) * engine.perigee_haste
            cell_s = min(engine.period_s / math.ceil(per_orbit - 0.5), length_s / _CELLS[0])
            self._open = (
                span,
                OpenTime(self._model, engine, open_spans(self._model, engine, span, SHADOW_MARGIN_RAD), cell_s),
            )
        return self._open[1]

    def _weights(self, times_s: Floats, wobble: Floats) -> Floats:
        engine, habits, weights = self._engine, self._habits, np.ones(len(times_s))
        level = _LEASH_ORBITS * engine.period_s / (engine.end_s - engine.start_s)
        for prices in (wobble, campaign(habits.campaign_at, habits.leash, level))[: 1 + (habits.leash > 0)]:
            weights += np.interp(times_s, np.linspace(engine.start_s, engine.end_s, len(prices)), prices)
        return weights

    def solve(self, goal: Goal, span: tuple[float, float], wobble: Floats | None) -> Transfer:
        engine, open_time = self._engine, self._open_time(span)
        wobble = campaign(self._habits.campaign_at) if wobble is None else wobble
        if not len(open_time.cells.centres_s):
            return Transfer(met=False)
        open_time, relaxed = self._relaxed(goal, open_time, wobble)
        slots, program, solution = self._best_slots(goal, Layouts(engine, open_time, relaxed), relaxed, wobble)
        program, solution = self._gathered(self._shortened(program, solution), solution)
        solution = self._sized(program, solution)
        used = solution.sizes_mps > NEGLIGIBLE_MPS
        burns = engine.schedule(program.centres_s[used], solution.dv_mps[used], engine.frame)
        caps_mps = program.caps_mps[used] * SLOT_ROOM
        return Transfer(burns, caps_mps, solution.met, wobble, slots[~used])

    def _best_slots(
        self, goal: Goal, layouts: Layouts, relaxed: Solution, wobble: Floats
    ) -> tuple[Floats, ThrustProgram, Solution]:
        """The layout that served last time is tried first, and the others only if it does worse now."""
        habits, tried = self._habits, []
        for style, slots in layouts.each(habits.style):
            centres_s, caps_mps = slots[:, 0], self._engine.slot_caps_mps(slots[:, 1])
            program = ThrustProgram.of(
                goal,
                centres_s,
                slot_inputs(self._model, self._engine, slots),
                self._weights(centres_s, wobble),
                caps_mps,
            )
            tried.append((style, slots, program, solution := program.solve()))
            enough = habits.style is not None and len(tried) >= _MOST_RETRIES and any(own[3].met for own in tried)
            if solution.merit_mps < (1 + habits.loss) * relaxed.merit_mps or not relaxed.met or enough:
                break
        habits.style, slots, program, solution = min(tried, key=lambda attempt: attempt[3].merit_mps)
        if solution.met and len(tried) > 1:
            habits.loss = max(_FAIR_LOSS, solution.merit_mps / relaxed.merit_mps - 1 + _FAIR_LOSS / 2)
        return slots, program, solution

    def _relaxed(self, goal: Goal, whole: OpenTime, wobble: Floats) -> tuple[OpenTime, Solution]:
        """Of many orbits, an engine with time to spare needs only the first and last, the cheapest, and a sample."""
        engine, centres_s = self._engine, whole.cells.centres_s
        weights, orbits = self._weights(centres_s, wobble), (centres_s - centres_s[0]) // engine.period_s
        if self._habits.has_time and (stride := int(orbits[-1] / _SAMPLED_ORBITS)) > 2:
            kept = (orbits % stride == 0) | (np.minimum(orbits, orbits[-1] - orbits) < _END_ORBITS)
            kept |= weights <= np.quantile(weights, _SAMPLED_ORBITS / orbits[-1])
            part = whole.only(kept)
            relaxed = part.relaxed(goal, weights[kept], 1 / SLOT_ROOM).solve(_RELAXED_GAP, traces=True)
            busy_s = relaxed.sizes_mps.sum() / engine.acceleration_mps2
            if relaxed.met and busy_s < _IDLE_SHARE * engine.limits.duty * part.cells.lengths_s.sum():
                return part, relaxed
            self._habits.has_time = len(goal.demands) > 0  # further rows may fail for reasons of their own
        return whole, whole.relaxed(goal, weights, 1 / SLOT_ROOM).solve(_RELAXED_GAP, traces=True)

    def _shortened(self, program: ThrustProgram, solution: Solution) -> ThrustProgram:
        """A burn that does not fill its slot steers better than one that does."""
        used, inputs = solution.sizes_mps > NEGLIGIBLE_MPS, program.inputs.copy()
        arcs = np.column_stack([program.centres_s, solution.sizes_mps / self._engine.acceleration_mps2])
        inputs[used] = slot_inputs(self._model, self._engine, arcs[used])
        return replace(program, inputs=inputs)

    def _sized(self, program: ThrustProgram, solution: Solution) -> Solution:
        """With no burn under the least size."""
        engine, need_mps, least_mps = self._engine, solution.merit_mps, self._engine.limits.min_burn_mps
        found: list[Solution] = []
        if 0 < need_mps < _FEW_LEAST_BURNS * least_mps:
            found += filter(None, [padded(program, engine.axes, _PADDED_SIZE * least_mps, engine.period_s)])
        if not found or need_mps > 2 * least_mps:
            found.append(without_small_burns(program, solution, least_mps, least_mps * HEADROOM))
        return min(found, key=lambda own: own.merit_mps)

    def _gathered(self, program: ThrustProgram, solution: Solution) -> tuple[ThrustProgram, Solution]:
        """Burns of equal merit share the work. Making the small ones dearer gathers it into few."""
        for again in (False, True):
            sizes = solution.sizes_mps
            used = np.flatnonzero(sizes > NEGLIGIBLE_MPS)
            partial = sizes[used] < 0.98 * program.caps_mps[used]
            if again and partial.sum() <= len(program.demands):
                break
            shares = sizes / np.minimum(program.caps_mps, sizes.max(initial=NEGLIGIBLE_MPS))
            dearer = replace(program, weights=program.weights + _GATHERING_PRICE * (1 - np.sqrt(shares)))
            gathered = solved_on(dearer, used)
            if gathered.merit_mps > (1 + 2 * _GATHERING_PRICE) * solution.merit_mps + NEGLIGIBLE_MPS:
                break
            program, solution = dearer, gathered
        return program, solution
