"""The schedule from one moment on: how much of each bin each member spends in high drag, and what Δv it gives.

For a deadline it is a linear program, solved again about the course that it gives, since the air thickens below.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.propagation.spacecraft import START, burn_ends
from astro.relative.phase import Phases
from bus.budget import Budget
from messages.to_astro.drag_rules import clipped
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.clearance import Cut
from services.maneuver.phasing.drift_model import FLOOR_M, Course, DriftModel
from services.maneuver.phasing.fanning import Neighbours, nest, part
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import LinearProgram
from services.maneuver.phasing.spans import couples, hold_of
from services.maneuver.verification.actuator_checks import without

LONGEST_S = 1000 * DAY  # a job that needs more is said to need for ever
LEG_SHARE = 1 / 3  # of the time left, at most
_MOST_BINS, _FEWEST_BINS, _BIN_HOLDS, _SHORTEST_BIN_S = 40, 4, 4, 2 * 3600.0
_MOST_PASSES = 6
_LINEAR_ENOUGH = 2e-3  # of what the controls do
_PRICE_PER_MPS, _FUEL_PRICE, _CUT_PRICE = 100.0, 1e3, 100.0  # against 1 for a kilometre of height
_GATHERING = 4e-3  # a price on the square of time, which makes one long span the cheapest of many equal schedules
_FLOOR_HOLDS, _FLOOR_S = 1.3, 300.0  # a span that is to be trimmed afterwards needs room to shrink
_TIME_STEP = 2e-3  # of the time left, to which the soonest end is found


class Schedule(NamedTuple):
    edges_s: Floats
    shares: Floats  # [member, bin], as is the next
    dv_mps: Floats
    course: Course
    misses: Floats  # [member]: by how many of its bands it cannot reach its place

    @property
    def end_s(self) -> float:
        return float(self.edges_s[-1])

    @property
    def falls(self) -> bool:
        return bool(self.course.phases.radii_m.min() <= FLOOR_M)

    @property
    def reached(self) -> bool:
        return bool(self.misses.max() < 0.05) and not self.falls


def parting_until_s(edges_s: Floats, stop_s: float) -> float:
    """For how much of a leg close neighbours only part. After that the one behind may have to brake."""
    return min(stop_s, float(edges_s[0] + LEG_SHARE * (edges_s[-1] - edges_s[0])))


def _rebinned(amounts: Floats, old_s: Floats, new_s: Floats) -> Floats:
    totals = np.pad(np.cumsum(amounts, axis=1), ((0, 0), (1, 0)))
    return np.diff([np.interp(new_s, old_s, own) for own in totals])


def _too_brief(lengths: Floats, full: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The bins to lengthen, given their high drag as multiples of the least. `full` has a bin more at each end."""
    used, following = lengths > 1e-8, np.roll(lengths, -1, axis=1)
    firsts = couples(used, full[:, 1:-1])
    alone = used & (lengths < 1 - 1e-8) & ~full[:, :-2] & ~full[:, 2:] & ~firsts & ~np.roll(firsts, 1, axis=1)
    short = firsts & (lengths + following < 1 - 1e-8)
    return np.asarray(alone | (short & (lengths >= following)) | np.roll(short & (lengths < following), 1, axis=1))


class Steering:
    """`fixed` holds each member's spans so far, and `spent_mps` its planned Δv so far."""

    def __init__(
        self,
        fleet: Fleet,
        model: DriftModel,
        patterns: list[Pattern],
        now_s: float,
        start: Phases,
        fixed: list[Floats],
        spent_mps: Floats,
        cuts: list[Cut],
        neighbours: Neighbours | None,
        guess: Schedule | None,
        budget: Budget,
    ) -> None:
        self._fleet, self._model, self._patterns, self._budget = fleet, model, patterns, budget
        self.now_s, self._start, self._fixed, self._spent_mps, self.guess = now_s, start, fixed, spent_mps, guess
        self._cuts = [cut for cut in cuts if cut.time_s > now_s]
        self.neighbours = neighbours if neighbours and len(neighbours.pairs) else None
        self._holds_s = np.array([hold_of(member.control) if member.control else 0.0 for member in fleet.members])
        self._bin_s = max(_BIN_HOLDS * self._holds_s.max(), _SHORTEST_BIN_S)
        self.openings = [
            without(clipped(member.openings, now_s, math.inf), own)
            for member, own in zip(fleet.members, fixed, strict=True)
        ]

    @property
    def _rounding_matters(self) -> bool:
        """Spans that need none cost height, so elsewhere rounding is left for the next leg to mend."""
        last_leg = self._fleet.last_s < self._fleet.end_s
        return bool(self._cuts or (self.neighbours and (last_leg or len(self.neighbours.tight))))

    def _edges(self, end_s: float, stop_s: float | None) -> Floats:
        now_s, span_s = self.now_s, end_s - self.now_s
        count = min(max(int(span_s / self._bin_s), _FEWEST_BINS), _MOST_BINS)
        edges_s = np.linspace(now_s, end_s, count + 1)
        if not self._holds_s.any():  # engines want to burn at the very start and end
            marks_s = np.concatenate(
                [now_s + span_s * 0.25 ** np.arange(2, 5), end_s - span_s * 0.25 ** np.arange(2, 5)]
            )
            edges_s = np.union1d(edges_s, marks_s)
        fine = {int((cut.time_s - now_s) / self._bin_s) - back for cut in self._cuts for back in range(-1, 3)}
        fine |= {1, 2, 4} if self.neighbours and stop_s is not None else set()
        marks_s = np.array([now_s + k * self._bin_s for k in sorted(fine) if 0 < k < span_s / self._bin_s - 1])
        for own in (marks_s, np.array([stop_s] if stop_s is not None and stop_s < end_s else [])):
            if len(own):
                apart = np.abs(edges_s[:, None] - own).min(axis=1) > min(self._bin_s, span_s / count) / 2
                edges_s = np.union1d(edges_s[apart], [now_s, *own, end_s])
        return edges_s

    def _open_s(self, spans: list[Floats], usual: list[Floats], edges_s: Floats) -> Floats:
        """[member, bin]. Beyond the window, each member is as free as it usually was within it."""
        end_s, inside_s = self._fleet.end_s, np.minimum(edges_s, self._fleet.end_s)
        amounts_s = np.array([time_within(own, inside_s[:-1], inside_s[1:]) for own in spans])
        if edges_s[-1] > end_s:
            shares = [np.diff(own).sum() / (end_s - own[0, 0]) if len(own) else 0.0 for own in usual]
            amounts_s += np.outer(shares, np.diff(np.maximum(edges_s, end_s)))
        return np.asarray(amounts_s)

    def _most_dv_mps(self, edges_s: Floats) -> Floats:
        members = self._fleet.members
        if not any(member.thrust_mps2 for member in members):
            return np.zeros((len(members), len(edges_s) - 1))
        spans = [member.thrust_spans for member in members]
        most = self._open_s(spans, spans, edges_s)
        for own, member in zip(most, members, strict=True):
            burns = member.craft.burns  # a bin's burn lasts for all of it, so it cannot share that with another
            own[((burns[:, [START]] <= edges_s[1:]) & (burn_ends(burns)[:, None] >= edges_s[:-1])).any(axis=0)] = 0.0
            own *= member.thrust_mps2
        return most

    def _program(
        self, edges_s: Floats, course: Course, about: tuple[Floats, Floats], most: tuple[Floats, Floats], share: float
    ) -> tuple[LinearProgram, Ints, list[Ints]]:
        """Its columns are [member, drag or forward or backward, bin], and each pattern's misses."""
        fleet, program, effects = self._fleet, LinearProgram(), course.effects
        middles = ((edges_s[1:] + edges_s[:-1]) / 2 - self.now_s) / (edges_s[-1] - self.now_s)
        heights = course.sinks_m * course.radii_per_m / 1e3 * (1 + _GATHERING * (middles - 0.5) ** 2)
        kinds = 3 if most[1].any() else 1
        costs = np.stack([heights, *[np.full(heights.shape, _PRICE_PER_MPS)] * 2], axis=1)[:, :kinds]
        columns = program.columns(costs, 0.0, np.stack([most[0], most[1], most[1]], axis=1)[:, :kinds])
        metres = np.stack([-course.sinks_m, course.lifts_s, -course.lifts_s], axis=1)[:, :kinds]
        per_column = (effects[:, :, None] * metres[:, None]).reshape(len(metres), 2, -1)
        idle = course.ends - self._moved(course, *about)
        units = self._start.radii_m.mean() / 1e3 * np.array([1.0, (edges_s[-1] - self.now_s) / 2])
        flat = list(columns.reshape(len(metres), -1))
        misses = [
            program.hold_to(own, idle[own.members] - own.places, flat, list(per_column), share, units)
            for own in self._patterns
        ]
        for k, member in enumerate(fleet.members):
            if kinds > 1 and member.thrust_mps2 and member.fuel_mps < math.inf:
                left_mps = 0.98 * member.fuel_mps - self._spent_mps[k]
                program.soft_row(columns[k, 1:].ravel(), np.ones(columns[k, 1:].size), -np.inf, left_mps, _FUEL_PRICE)
        bins = np.column_stack([edges_s[:-1], edges_s[1:]])
        for cut in self._cuts:
            wanted_m = cut.level_m - cut.moved_m(self._fixed)
            values = np.outer(cut.sinks_mps, cut.levers_s(bins)).ravel() / 1e3
            program.soft_row(columns[cut.members, 0].ravel(), values, wanted_m / 1e3, np.inf, _CUT_PRICE)
        return program, columns, misses

    @staticmethod
    def _moved(course: Course, shares: Floats, dv_mps: Floats) -> Floats:
        """[member, angle or rate]: what these controls do to the end, to first order."""
        return np.asarray(np.einsum("mpb,mb->mp", course.effects, course.lifts_s * dv_mps - course.sinks_m * shares))

    def _flyable(
        self, program: LinearProgram, columns: Ints, edges_s: Floats, rooms: Floats, until_s: float, trims: bool
    ) -> Floats:
        """Lengthen each lone span or pause that would be briefer than a hold, and let the others make up for it.

        With `trims`, every member gets a span in its first and last bins, whose edges can be moved afterwards.
        """
        floors = (_FLOOR_HOLDS * self._holds_s[:, None] + _FLOOR_S) / np.diff(edges_s)
        roomy = (rooms >= floors) & (edges_s[:-1] < until_s)
        lower, upper = np.zeros(rooms.shape), rooms.copy()
        for k in np.flatnonzero(roomy.any(axis=1)) if trims else ():
            ends = np.flatnonzero(roomy[k])[[0, -1]]
            lower[k, ends] = floors[k, ends]
            upper[k, ends] = np.maximum(rooms[k, ends] - floors[k, ends], floors[k, ends])
        for _ in range(2 * _MOST_PASSES):
            self._budget.check()
            program.bound(columns, lower, upper)
            shares = (values := program.solve())[columns]
            full = np.pad((shares > rooms - 1e-6) & (rooms > 0), ((0, 0), (1, 1)))
            brief = roomy & _too_brief(shares / floors, full)
            if not brief.any():
                break
            lower[brief] = np.minimum(floors, upper)[brief]
        return values

    def schedule(
        self,
        end_s: float,
        share: float,
        stop_s: float | None = None,
        *,
        reserve: float = 0.0,
        exact: bool = False,
        trims: bool = False,
    ) -> Schedule:
        """To within a share of the bands, with a `reserve` of the later drag kept back for corrections.

        `stop_s` is to be an edge. If `exact`, no span before it needs rounding.
        """
        edges_s, members = self._edges(end_s, stop_s), self._fleet.members
        widths_s = np.diff(edges_s)
        rooms = self._open_s(self.openings, [member.openings for member in members], edges_s) / widths_s
        later_s = max(self.now_s + (end_s - self.now_s) * LEG_SHARE, stop_s or 0.0)
        rooms *= 1 - reserve * ((edges_s[1:] - later_s) / widths_s).clip(0, 1)
        most = rooms, self._most_dv_mps(edges_s)
        fixed = np.array([time_within(own, edges_s[:-1], edges_s[1:]) for own in self._fixed]) / widths_s
        kicks = np.array([np.histogram(own.kicks[:, 0], edges_s, weights=own.kicks[:, 1])[0] for own in members])
        shares = dv_mps = np.zeros(rooms.shape)
        if (old := self.guess) is not None:
            shares = np.minimum(_rebinned(old.shares * np.diff(old.edges_s), old.edges_s, edges_s) / widths_s, rooms)
            dv_mps = _rebinned(old.dv_mps, old.edges_s, edges_s)
        course = self._model.course(self._start, edges_s, fixed + shares, kicks + dv_mps)
        for _ in range(_MOST_PASSES):
            self._budget.check()
            program, columns, miss_columns = self._program(edges_s, course, (shares, dv_mps), most, share)
            if self.neighbours and stop_s is not None:
                part(program, self.neighbours, columns[:, 0], edges_s, course, shares)
                nest(program, self.neighbours, columns[:, 0, edges_s[:-1] < parting_until_s(edges_s, stop_s)])
            values = program.solve()
            if (exact or self._rounding_matters) and stop_s is not None and rooms.any():
                values = self._flyable(program, columns[:, 0], edges_s, rooms, stop_s, trims)
            expected = course.ends - self._moved(course, shares, dv_mps)
            shares, dv_mps = values[columns[:, 0]].clip(0.0, rooms), _net(values[columns])
            moved = self._moved(course, shares, dv_mps)
            course = self._model.course(self._start, edges_s, fixed + shares, kicks + dv_mps)
            scale = np.array([1.0, (end_s - self.now_s) / 2])
            if (
                np.ptp((course.ends - expected - moved) * scale, axis=0).max()
                <= _LINEAR_ENOUGH * np.ptp(moved * scale, axis=0).max() + 1e-9
            ):
                break
        misses, units = np.zeros(len(members)), self._start.radii_m.mean() / 1e3 * scale
        for pattern, own in zip(self._patterns, miss_columns, strict=True):
            usual = np.where(pattern.bands > 0, pattern.bands, np.inf).min(axis=0) * units
            misses[pattern.members] += (values[own].sum(axis=2) / usual).max(axis=1)
        found = Schedule(edges_s, shares, dv_mps, course, misses)
        self.guess = self.guess if found.falls else found
        return found

    def soonest_s(self, least_s: float, guess_s: float, reserve: float, *, rough: bool) -> float | None:
        """The earliest end from `least_s` on at which every member can be in its place, or None if there is none.

        `rough` says that the guess may be far off.
        """
        now_s, step, short_s, long_s = self.now_s, _TIME_STEP * (64 if rough else 1), None, None
        trial_s = max(guess_s, least_s)
        while short_s is None or long_s is None or long_s - short_s > 1.01 * _TIME_STEP * (long_s - now_s):
            found = self.schedule(trial_s, 0.0, reserve=reserve)
            if found.reached and trial_s <= least_s:
                return least_s
            # A fleet that falls has gone on too long: if there is an end at all, it is earlier.
            if found.reached or found.falls:
                long_s, possible = trial_s, found.reached
            elif trial_s > LONGEST_S:
                return None
            else:
                short_s = trial_s
            if short_s is not None and long_s is not None:
                trial_s = (short_s + long_s) / 2
            elif long_s is not None and trial_s <= least_s:
                return None
            else:
                trial_s, step = (
                    max(now_s + (trial_s - now_s) * (1 + step) ** (1 if long_s is None else -1), least_s),
                    3 * step,
                )
        return long_s if possible else None


def _net(values: Floats) -> Floats:
    """Forward Δv less backward, from the values of the columns."""
    return np.asarray(values[:, 1] - values[:, 2]) if values.shape[1] > 1 else np.zeros(values[:, 0].shape)
