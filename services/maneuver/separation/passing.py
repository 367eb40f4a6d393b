"""The stages by which modules in a line get past each other.

The cheapest way past a neighbour is a slow drift straight through it, and no small change to that clears it. So each
module that must pass first moves onto a ring about the line. All then drift together, and leave their rings.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import no_burns
from astro.time_frames.frames import rtn_axes
from services.maneuver.linear.model import ECCENTRICITY, ENERGY, INCLINATION, LONGITUDE
from services.maneuver.problem.definition import Mover
from services.maneuver.separation.line import Line
from services.maneuver.separation.predicted_paths import Board
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, open_spans
from services.maneuver.transfer.stages import Stage

_STEP_ORBITS = 1.6  # the least for one step onto a ring
_LEG_ORBITS, _MOST_PARTS = 4.0, 40  # a longer step is split, since only a leg's end holds a module in its place
_DRIFT_ORBITS = (3.0, 30.0)  # the least, and the most unless the way is long, since J2 turns the rings out of true
_DRIFT_OFFSET = 0.08  # the radial offset of a drift that is not hurried, as a share of the least distance
_SLACKS = (3.0, 2.4, 2.0, *[1.75] * 5)  # on the time at full thrust; π/2 would take an engine that never rests
_NO_STEP = 0.03  # of the rings' spacing
_FAR_AHEAD = 1e3  # windows
_TRACK = [ENERGY, LONGITUDE]
FEWEST_ORBITS = 4 * _STEP_ORBITS + _DRIFT_ORBITS[0]

Span = tuple[float, float]


class Way(NamedTuple):
    """Onto a ring. It takes several steps, since the burns for each push the ring's centre along for half an orbit."""

    steps: tuple[tuple[float, float], ...]  # the shares of its tilt and of its opening in the plane, after each
    room: float  # the rings' spacing, over the distance that is wanted


# Tilting and opening at once is the cheapest, but only a ring that is tilted first can grow between close neighbours.
_TILT_FIRST = ((1, 0), (1, 1 / 3), (1, 2 / 3), (1, 1))
WAYS = (Way(((1 / 3, 1 / 3), (2 / 3, 2 / 3), (1, 1)), 1.1), Way(_TILT_FIRST, 1.1), Way(_TILT_FIRST, 1.5))


class _Leg(NamedTuple):
    span_s: Span
    shares: Floats  # of the ring's tilt and opening, at its end
    drifted: bool


class Passing:
    """For a line that has pairs."""

    def __init__(self, board: Board, line: Line) -> None:
        self._board, self._line, self._period_s = board, line, board.problem.period_s
        self._closes_s = min(mover.engine.end_s for mover in line.movers)
        self._clocks = {mover.index: self._open_clock(mover) for mover in line.movers}

    def stages(self, way: Way) -> dict[int, list[Stage]]:
        """For each module in the line, or none if the window is too short."""
        for slack, drift_s in self._paces():
            if (legs := self._legs(way, slack, drift_s))[-1].span_s[1] <= self._closes_s:
                rings_m = self._line.rings_m(self._spacing_m(way, drift_s))
                return {own.index: self._stages_of(own, rings_m.get(own.index), legs) for own in self._line.movers}
        return {}

    def needed_s(self) -> float | None:
        """About the shortest window that lets them tilt first, if that is longer than theirs and any would do."""
        timelines = [self._legs(WAYS[1], slack, drift_s) for slack, drift_s in self._paces()]
        start_s, end_s = timelines[0][0].span_s[0], min(legs[-1].span_s[1] for legs in timelines)
        return end_s - start_s if self._closes_s < end_s < math.inf else None

    def _paces(self) -> list[tuple[float, float]]:
        """Pairs of a slack and a length of drift, from leisure to haste."""
        unhurried = self._line.ways_m.max() / (1.5 * math.tau * _DRIFT_OFFSET * self._line.least_m)
        orbits = max(min(4 * unhurried, _DRIFT_ORBITS[1]), unhurried / 2)
        return [(slack, self._period_s * max(orbits * 0.7**k, _DRIFT_ORBITS[0])) for k, slack in enumerate(_SLACKS)]

    def _spacing_m(self, way: Way, drift_s: float) -> float:
        line, (ours, theirs) = self._line, np.transpose(self._line.pairs)
        offsets_m = (line.ways_m[ours] + line.ways_m[theirs]) / (1.5 * math.tau / self._period_s * drift_s)
        wanted_m = line.least_m + self._board.limit_of(self._board.problem.rules.min_distance).margins_m[ours, theirs]
        return float((way.room * wanted_m + offsets_m + line.across_m[ours, theirs]).max())

    def _open_clock(self, mover: Mover) -> tuple[Floats, Floats]:
        """Times, and for how long it may have thrust by each. Past its window, its rules go on as before."""
        engine, model = mover.engine, self._board.solvers[mover.index].model
        spans_s = np.reshape(open_spans(model, engine, (engine.start_s, engine.end_s), SHADOW_MARGIN_RAD), (-1, 2))
        totals_s = np.repeat([0.0, *np.diff(spans_s).cumsum()], 2)
        totals_s[-1] *= _FAR_AHEAD
        far_s = engine.start_s + _FAR_AHEAD * (engine.end_s - engine.start_s)
        return np.array([engine.start_s, *spans_s.ravel(), far_s]), totals_s

    def _end_s(self, mover: Mover, start_s: float, dv_mps: float) -> float:
        """When it has had the time for that Δv."""
        engine, (edges_s, totals_s) = mover.engine, self._clocks[mover.index]
        wanted_s = np.interp(start_s, edges_s, totals_s) + max(dv_mps / engine.acceleration_mps2, 1.0)
        bin_s, ration_mps = engine.ration(self._period_s)
        rationed_s = dv_mps / ration_mps * bin_s if ration_mps < math.inf else 0.0
        return max(float(np.interp(wanted_s, totals_s, edges_s, right=math.inf)), start_s + rationed_s)

    def _next_span(self, legs: list[_Leg], dvs_mps: Floats, least_s: float) -> Span:
        """It starts late enough that no wait or duty cycle reaches back to the last."""
        movers = self._line.movers
        engines = [mover.engine for mover in movers]
        rest_s = max(max(own.limits.burn_wait_s, own.duty_period_s * (own.limits.duty < 1)) for own in engines) + 1.0
        start_s = legs[-1].span_s[1] + rest_s if legs else max(own.start_s for own in engines)
        opens_s = max(self._end_s(mover, start_s, 0.0) for mover in movers)
        ends_s = [self._end_s(mover, start_s, dv_mps) for mover, dv_mps in zip(movers, dvs_mps, strict=True)]
        return start_s, max(opens_s + least_s, *ends_s)

    def _legs(self, way: Way, slack: float, drift_s: float) -> list[_Leg]:
        """Onto the rings, the drift, and off them."""
        line, spacing_m, legs = self._line, self._spacing_m(way, drift_s), list[_Leg]()
        rings_m, indices = line.rings_m(spacing_m), [mover.index for mover in line.movers]
        present_m = np.array([line.present_m[index] for index in indices])
        tops_m = np.array([np.broadcast_to(rings_m.get(index, line.present_m[index]), 2) for index in indices])
        steps, least_s = np.array([(0, 0), *way.steps], dtype=float), _STEP_ORBITS * self._period_s

        def climb(steps: Floats, heights_m: Floats, *, drifted: bool) -> None:
            for before, after in pairwise(steps):
                changes_m = np.linalg.norm(heights_m * (after - before) * (1, 0.5), axis=1)
                if legs and changes_m.max() < _NO_STEP * spacing_m and after.any():
                    continue
                dvs_mps = slack * math.tau / self._period_s * changes_m
                start_s, end_s = self._next_span(legs, dvs_mps, least_s)
                length_s = end_s - start_s if end_s < math.inf else least_s  # an engine may have no open time
                parts = min(math.ceil(length_s / (_LEG_ORBITS * self._period_s)), _MOST_PARTS)
                for shares in np.linspace(before, after, parts + 1)[1:]:
                    legs.append(_Leg(self._next_span(legs, dvs_mps / parts, least_s), shares, drifted))

        climb(steps, np.abs(tops_m - present_m), drifted=False)
        drifts_mps = slack * line.ways_m[indices] / (0.75 * drift_s)
        legs.append(_Leg(self._next_span(legs, drifts_mps, drift_s), steps[-1], drifted=True))
        climb(steps[::-1], np.abs(tops_m), drifted=True)
        return legs

    def _stages_of(self, mover: Mover, ring_m: complex | None, legs: list[_Leg]) -> list[Stage]:
        """With no ring, it keeps its present shape until the others have drifted."""
        model, track = self._board.solvers[mover.index].model, self._line.track
        gradients, drift_s = track.gradients(model), next(leg.span_s for leg in legs if leg.drifted)
        marks_s = [drift_s[0], sum(drift_s) / 2, legs[-1].span_s[1]]
        begun, middle, ended = np.searchsorted(track.times_s, marks_s).clip(1, len(gradients) - 1).tolist()

        def along(effect: Floats, orbits: list[int], wanted_m: Floats) -> Floats:
            """The effect, changed so that it moves the module so far along the track in these two orbits."""
            effect = effect.copy()
            effect[_TRACK] += np.linalg.solve(gradients[orbits][:, _TRACK], wanted_m - gradients[orbits] @ effect)
            return effect

        # Rows of a tilt and an opening, as effects beyond the goal's.
        total, present = self._board.goal(mover, self._board.options[mover.index].choice).effect, np.zeros((2, 6))
        present[0, INCLINATION], present[1, ECCENTRICITY] = -total[INCLINATION], -total[ECCENTRICITY]
        top = present.copy()
        if ring_m is not None:
            samples, offsets_m = track.samples[middle], ring_m * self._line.turning(middle)
            responses = rtn_axes(model.states[samples]) @ model.responses(model.times_s[samples])
            top[0, INCLINATION] = np.linalg.lstsq(responses[:, 2, INCLINATION], offsets_m.imag)[0]
            top[1, ECCENTRICITY] = np.linalg.lstsq(responses[:, 0, ECCENTRICITY], -offsets_m.real)[0]
        unplanned_m = track.along_m(model.positions(no_burns(), np.empty((0, 6)))).mean(axis=1)

        def effect_after(leg: _Leg) -> Floats:
            """Until the drift it stays where it starts, and afterwards where it must end."""
            if leg.drifted:
                return total + along(leg.shares @ top, [begun, ended], np.zeros(2))
            shape = leg.shares @ top + (1 - leg.shares) @ present
            return along(total + shape, [0, begun], unplanned_m[0] - unplanned_m[[0, begun]])

        return [Stage(leg.span_s, total - effect_after(leg)) for leg in legs]
