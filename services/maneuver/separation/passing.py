"""The stages by which modules in a line get past each other.

The cheapest way past a neighbour is a slow drift straight through it, and no small change to that clears it. So each
module that must pass first moves onto a ring about the line. All then drift together, and leave their rings.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rtn_axes
from services.maneuver.linear.model import ECCENTRICITY, ENERGY, INCLINATION, LONGITUDE
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.engine import Span
from services.maneuver.separation.line import Line
from services.maneuver.separation.workspace import Workspace
from services.maneuver.transfer.open_time import SHADOW_MARGIN_RAD, open_spans
from services.maneuver.transfer.stages import Stage

_STEP_ORBITS = 1.6  # the least for one step onto a ring
_LEG_ORBITS = 4.0  # a longer step is split, since only a leg's end holds a module in its place
_MOST_LEGS_PER_STEP = 40
_NO_STEP = 0.03  # of the rings' spacing; a smaller change of ring is left to the next step
_REST_SLACK_S = 1.0
_DV_PER_RING = np.array([1, 0.5])  # to tilt a ring and to open it, in units of its radius times the mean motion

# The drift. At a radial offset x, a module moves 1.5 × 2π × x along the track in an orbit.
_DRIFT_OFFSET = 0.08  # the radial offset of a nominal drift, as a share of the least distance
_FEWEST_DRIFT_ORBITS = 3.0
_MOST_DRIFT_ORBITS = 30.0  # unless the way is long, since J2 turns the rings out of true
_SLOWEST_DRIFT = 4  # times as long as the nominal one
_FASTEST_DRIFT = 2  # times as fast as the nominal one, until the window calls for more
_DRIFT_SHORTENING = 0.7  # from one pace to the next
# For each pace, the time allowed over that at full thrust; π/2 would take an engine that never rests.
_SLACKS = (3.0, 2.4, 2.0, 1.75, 1.75, 1.75, 1.75, 1.75)
_LAST_SLACK = 1.6  # never advised, so that a window which falls a little short of the advice still has a plan

_FAR_AHEAD = 1e3  # windows
_TRACK = [ENERGY, LONGITUDE]
FEWEST_ORBITS = 4 * _STEP_ORBITS + _FEWEST_DRIFT_ORBITS


class RingEntry(NamedTuple):
    """A way onto a ring. It takes several steps, since each one's burns move the ring's centre for half an orbit."""

    steps: tuple[tuple[float, float], ...]  # the shares of its tilt and of its opening in the plane, after each
    room: float  # the rings' spacing, over the distance that is wanted


# Tilting and opening at once is the cheapest, but only a ring that is tilted first can grow between close neighbours.
_AT_ONCE = RingEntry(((1 / 3, 1 / 3), (2 / 3, 2 / 3), (1, 1)), 1.1)
_TILT_FIRST = RingEntry(((1, 0), (1, 1 / 3), (1, 2 / 3), (1, 1)), 1.1)
RING_ENTRIES = (_AT_ONCE, _TILT_FIRST, _TILT_FIRST._replace(room=1.5))


class _Pace(NamedTuple):
    slack: float
    drift_s: float


class _Leg(NamedTuple):
    span_s: Span
    shares: Floats  # of the ring's tilt and opening, at its end
    drifted: bool

    @property
    def end_s(self) -> float:
        return self.span_s[1]


class Passing:
    """Lays out the stages for a line in which some pair must change its order."""

    def __init__(self, workspace: Workspace, line: Line) -> None:
        self._workspace = workspace
        self._line = line
        self._period_s = workspace.problem.period_s
        self._opens_s = max(mover.engine.start_s for mover in line.movers)
        self._closes_s = min(mover.engine.end_s for mover in line.movers)
        self._open_totals = {mover.index: self._cumulative_open_time(mover) for mover in line.movers}

    def stages(self, entry: RingEntry) -> dict[int, list[Stage]]:
        """The stages of each module in the line, at the slowest pace that fits; empty if none does."""
        movers = self._line.movers
        paces = self._paces()
        for pace in (*paces, *(pace._replace(slack=_LAST_SLACK) for pace in paces)):
            legs = self._legs(entry, pace)
            if legs[-1].end_s <= self._closes_s:
                rings_m = self._line.rings_m(self._spacing_m(entry, pace.drift_s))
                return {mover.index: self._stages_of(mover, rings_m.get(mover.index), legs) for mover in movers}
        return {}

    def needed_s(self) -> float | None:
        """The window that the fastest pace needs, or None if the present one is enough or no window would be."""
        end_s = min(self._legs(_TILT_FIRST, pace)[-1].end_s for pace in self._paces())
        return end_s - self._opens_s if self._closes_s < end_s < math.inf else None

    def _paces(self) -> list[_Pace]:
        """The paces to try, from the slowest to the fastest."""
        nominal_orbits = self._line.travels_m.max() / (1.5 * math.tau * _DRIFT_OFFSET * self._line.least_m)
        orbits = max(min(_SLOWEST_DRIFT * nominal_orbits, _MOST_DRIFT_ORBITS), nominal_orbits / _FASTEST_DRIFT)
        return [
            _Pace(slack, self._period_s * max(orbits * _DRIFT_SHORTENING**number, _FEWEST_DRIFT_ORBITS))
            for number, slack in enumerate(_SLACKS)
        ]

    def _spacing_m(self, entry: RingEntry, drift_s: float) -> float:
        line = self._line
        firsts, seconds = np.transpose(line.pairs)
        limit = self._workspace.limits.distances[self._workspace.problem.rules.min_distance]
        wanted_m = line.least_m + limit.margins_m[firsts, seconds]
        radial_m = (line.travels_m[firsts] + line.travels_m[seconds]) / (1.5 * math.tau / self._period_s * drift_s)
        return float((entry.room * wanted_m + radial_m + line.across_m[firsts, seconds]).max())

    def _cumulative_open_time(self, mover: Mover) -> tuple[Floats, Floats]:
        """Times, and for how long the module may have thrust by each. Past its window, its rules go on as before."""
        engine = mover.engine
        model = self._workspace.model(mover.index)
        spans_s = np.reshape(open_spans(model, engine, engine.window, SHADOW_MARGIN_RAD), (-1, 2))
        totals_s = np.repeat([0.0, *np.diff(spans_s).cumsum()], 2)
        totals_s[-1] *= _FAR_AHEAD
        far_s = engine.start_s + _FAR_AHEAD * engine.window_s
        return np.array([engine.start_s, *spans_s.ravel(), far_s]), totals_s

    def _end_s(self, mover: Mover, start_s: float, dv_mps: float) -> float:
        """When the module has had the time for that Δv, and at least a second."""
        edges_s, totals_s = self._open_totals[mover.index]
        wanted_s = np.interp(start_s, edges_s, totals_s) + max(dv_mps / mover.engine.acceleration_mps2, 1.0)
        budget = mover.engine.dv_budget(self._period_s)
        budgeted_s = dv_mps / budget.dv_mps * budget.length_s if budget.dv_mps < math.inf else 0.0
        return max(float(np.interp(wanted_s, totals_s, edges_s, right=math.inf)), start_s + budgeted_s)

    def _rest_s(self) -> float:
        """The pause between legs, so that no wait or duty cycle reaches back to the leg before."""
        engines = [mover.engine for mover in self._line.movers]
        rests_s = [engine.limits.burn_wait_s for engine in engines]
        rests_s += [engine.duty_period_s for engine in engines if engine.limits.duty < 1]
        return max(rests_s) + _REST_SLACK_S

    def _next_span(self, legs: list[_Leg], dvs_mps: Floats, least_s: float) -> Span:
        movers = self._line.movers
        start_s = legs[-1].end_s + self._rest_s() if legs else self._opens_s
        all_open_s = max(self._end_s(mover, start_s, 0.0) for mover in movers)
        ends_s = [self._end_s(mover, start_s, dv_mps) for mover, dv_mps in zip(movers, dvs_mps, strict=True)]
        return start_s, max(all_open_s + least_s, *ends_s)

    def _legs(self, entry: RingEntry, pace: _Pace) -> list[_Leg]:
        """The legs onto the rings, then the drift, then the legs off the rings."""
        line = self._line
        spacing_m = self._spacing_m(entry, pace.drift_s)
        rings_m = line.rings_m(spacing_m)
        indices = [mover.index for mover in line.movers]
        present_m = np.array([line.present_m[index] for index in indices])
        drifting_m = np.array([np.broadcast_to(rings_m.get(index, line.present_m[index]), 2) for index in indices])
        least_s = _STEP_ORBITS * self._period_s
        legs: list[_Leg] = []

        def add_steps(steps: Floats, sizes_m: Floats, *, drifted: bool) -> None:
            for before, after in pairwise(steps):
                changes_m = np.linalg.norm(sizes_m * (after - before) * _DV_PER_RING, axis=1)
                if legs and changes_m.max() < _NO_STEP * spacing_m and after.any():
                    continue
                dvs_mps = pace.slack * math.tau / self._period_s * changes_m
                start_s, end_s = self._next_span(legs, dvs_mps, least_s)
                length_s = end_s - start_s if end_s < math.inf else least_s  # an engine may have no open time
                parts = min(math.ceil(length_s / (_LEG_ORBITS * self._period_s)), _MOST_LEGS_PER_STEP)
                for shares in np.linspace(before, after, parts + 1)[1:]:
                    legs.append(_Leg(self._next_span(legs, dvs_mps / parts, least_s), shares, drifted))

        steps = np.array([(0, 0), *entry.steps], dtype=float)
        add_steps(steps, np.abs(drifting_m - present_m), drifted=False)
        # A Δv along the track drifts at 3 Δv. Starting and stopping that, at half the peak speed on average, takes:
        drifts_mps = pace.slack * line.travels_m[indices] / (0.75 * pace.drift_s)
        legs.append(_Leg(self._next_span(legs, drifts_mps, pace.drift_s), steps[-1], drifted=True))
        add_steps(steps[::-1], np.abs(drifting_m), drifted=True)
        return legs

    def _stages_of(self, mover: Mover, ring_m: complex | None, legs: list[_Leg]) -> list[Stage]:
        """One module's stages. With no ring, it keeps its present relative orbit until the others have drifted."""
        model = self._workspace.model(mover.index)
        track = self._line.track
        gradients = track.gradients(model)
        drift_s = next(leg.span_s for leg in legs if leg.drifted)
        marks_s = [drift_s[0], sum(drift_s) / 2, legs[-1].end_s]
        begun, middle, ended = np.searchsorted(track.times_s, marks_s).clip(1, len(gradients) - 1).tolist()

        def along(effect: Floats, orbits: list[int], wanted_m: Floats) -> Floats:
            """The effect, changed so that it moves the module so far along the track in these two orbits."""
            effect = effect.copy()
            effect[_TRACK] += np.linalg.solve(gradients[orbits][:, _TRACK], wanted_m - gradients[orbits] @ effect)
            return effect

        # Rows of a tilt and an opening, as effects beyond the goal's.
        total = self._workspace.goal(mover, self._workspace.options[mover.index].choice).effect
        present = np.zeros((2, 6))
        present[0, INCLINATION] = -total[INCLINATION]
        present[1, ECCENTRICITY] = -total[ECCENTRICITY]
        on_ring = present.copy()
        if ring_m is not None:
            samples = track.samples[middle]
            offsets_m = ring_m * self._line.phasors(middle)
            responses = rtn_axes(model.states[samples]) @ model.responses(model.times_s[samples])
            on_ring[0, INCLINATION] = np.linalg.lstsq(responses[:, 2, INCLINATION], offsets_m.imag)[0]
            on_ring[1, ECCENTRICITY] = np.linalg.lstsq(responses[:, 0, ECCENTRICITY], -offsets_m.real)[0]
        coasting_m = track.along_m(model.coasting_positions()).mean(axis=1)

        def effect_after(leg: _Leg) -> Floats:
            """The effect due by a leg's end: the module holds its first place until the drift, and then its last."""
            if leg.drifted:
                return total + along(leg.shares @ on_ring, [begun, ended], np.zeros(2))
            shape = leg.shares @ on_ring + (1 - leg.shares) @ present
            return along(total + shape, [0, begun], coasting_m[0] - coasting_m[[0, begun]])

        return [Stage(leg.span_s, total - effect_after(leg)) for leg in legs]
