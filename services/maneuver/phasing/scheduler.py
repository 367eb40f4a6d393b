"""The schedule from one moment on: how much of each bin each member spends in high drag, and what Δv it gives.

For a deadline it is a linear program, linearised again about its own solution, since the air thickens below.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.propagation.spacecraft import burn_sizes
from bus.budget import Budget
from messages.to_astro.drag_rules import clipped
from services.maneuver.phasing import bins
from services.maneuver.phasing.allowed_spans import hold_of
from services.maneuver.phasing.cuts import Cut
from services.maneuver.phasing.drag_table import FLOOR_M
from services.maneuver.phasing.drift_model import DriftModel, Prediction
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Leg
from services.maneuver.phasing.neighbours import Neighbours, add_nesting_rows, add_parting_rows
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import KM, LinearProgram, angle_weights, kilometre_weights
from services.maneuver.phasing.spans import FULL_TOLERANCE, straddling
from services.maneuver.verification.actuator_checks import without

LEG_SHARE = 1 / 3  # of the time left, at most, so that later legs can correct what one gets wrong
_NEGLIGIBLE_MISS = 0.05  # of a member's tolerance
_MOST_LINEARISATIONS = 6
# A linearisation is good enough if its error is this share of what the controls do, plus this angle.
_LINEAR_ENOUGH = 2e-3
_LINEAR_ENOUGH_RAD = 1e-9
_MOST_LENGTHENINGS = 12
_ZERO = 1e-8  # a smaller value from the solver is rounding error
# Prices, against 1 for a kilometre of height. Drag is used before fuel, and a limit is kept before either is spared.
_DV_PRICE = 100.0  # for each m/s
_OVER_FUEL_PRICE = 1e3  # for each m/s
_CUT_PRICE = 100.0  # for each kilometre
_OFF_CENTRE_PRICE = 4e-3  # on the square of time, which makes one long span the cheapest of many equal schedules
_USABLE_FUEL = 0.98  # real burns cost a little more than the schedule's
# The briefest span is a multiple of the hold plus a time, which leaves it room to shrink when it is trimmed.
_BRIEFEST_HOLDS = 1.3
_BRIEFEST_EXTRA_S = 300.0
_DRAG, _FORWARD, _BACKWARD = range(3)  # the kinds of column


class Schedule(NamedTuple):
    edges_s: Floats
    shares: Floats  # [member, bin], in high drag
    dv_mps: Floats  # [member, bin], along the track
    prediction: Prediction
    misses: Floats  # [member]: how far it ends from its place, in tolerances

    @property
    def reenters(self) -> bool:
        return bool(self.prediction.phases.radii_m.min() <= FLOOR_M)

    @property
    def reached(self) -> bool:
        return bool(self.misses.max() < _NEGLIGIBLE_MISS) and not self.reenters

    @property
    def late(self) -> list[int]:
        """The members that do not reach their places."""
        return np.flatnonzero((self.misses > _NEGLIGIBLE_MISS) | self.reenters).tolist()


class _Bins(NamedTuple):
    """The bins' edges, and the limits and fixed controls [member, bin] in each."""

    edges_s: Floats
    most_shares: Floats
    most_dv_mps: Floats
    fixed_shares: Floats
    committed_dv_mps: Floats


def parting_until_s(edges_s: Floats, stop_s: float) -> float:
    """The time in a leg until which close neighbours only move apart. After it, the one behind may have to brake."""
    return min(stop_s, float(edges_s[0] + LEG_SHARE * (edges_s[-1] - edges_s[0])))


def _too_brief(lengths: Floats, full: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark [member, bin] the bins to lengthen. `lengths` is their high drag, in multiples of the briefest span."""
    used = lengths > _ZERO
    padded = np.pad(full, ((0, 0), (1, 1)))
    beside_full = padded[:, :-2] | padded[:, 2:]
    first_of_two = straddling(used, full)
    second_of_two = np.roll(first_of_two, 1, axis=1)
    brief_alone = used & (lengths < 1 - _ZERO) & ~beside_full & ~first_of_two & ~second_of_two
    # Of two bins that share a span that is too brief, the one with more of it is lengthened.
    following = np.roll(lengths, -1, axis=1)
    brief_together = first_of_two & (lengths + following < 1 - _ZERO)
    first_is_longer = lengths >= following
    lengthen_second = np.roll(brief_together & ~first_is_longer, 1, axis=1)
    return np.asarray(brief_alone | (brief_together & first_is_longer) | lengthen_second)


def _net_dv_mps(values: Floats) -> Floats:
    """The signed along-track Δv [member, bin], from the values of the columns [member, kind, bin]."""
    if values.shape[1] == 1:
        return np.zeros(values[:, _DRAG].shape)
    return np.asarray(values[:, _FORWARD] - values[:, _BACKWARD])


class Scheduler:
    """Makes schedules from the end of the `last` leg. Each is first linearised about the one before, the `guess`."""

    def __init__(
        self,
        fleet: Fleet,
        model: DriftModel,
        patterns: list[Pattern],
        last: Leg,
        cuts: list[Cut],
        neighbours: Neighbours | None,
        guess: Schedule | None,
        budget: Budget,
    ) -> None:
        self._fleet = fleet
        self._model = model
        self._patterns = patterns
        self._budget = budget
        self.now_s = last.end_s
        self._start = last.phases
        self._fixed = last.controls.spans
        self._spent_mps = [burn_sizes(burns).sum() for burns in last.controls.burns]
        self._cuts = [cut for cut in cuts if cut.time_s > self.now_s]
        self.neighbours = neighbours
        self.guess = guess
        self._holds_s = np.array([hold_of(member.control) if member.control else 0.0 for member in fleet.members])
        self.allowed = [  # each member's allowed spans that are still to be decided
            without(clipped(member.allowed_spans, self.now_s, math.inf), fixed)
            for member, fixed in zip(fleet.members, self._fixed, strict=True)
        ]

    @property
    def _rounding_matters(self) -> bool:
        """Whether a pair is close enough that the program must avoid spans briefer than a hold.

        That costs height, so otherwise spans are rounded afterwards and the next leg corrects the error.
        """
        if self._cuts:
            return True
        return self.neighbours is not None and (self._fleet.is_partial or len(self.neighbours.tight) > 0)

    def _bins(self, end_s: float, stop_s: float | None, reserve: float) -> _Bins:
        fleet = self._fleet
        parting = self.neighbours is not None and stop_s is not None
        cuts_s = [cut.time_s for cut in self._cuts]
        edges_s = bins.bin_edges(self.now_s, end_s, stop_s, self._holds_s.max(), cuts_s, parting)
        widths_s = np.diff(edges_s)
        whole = [member.allowed_spans for member in fleet.members]
        most_shares = bins.usable_time_s(self.allowed, whole, edges_s, fleet.end_s) / widths_s
        reserved_from_s = max(self.now_s + (end_s - self.now_s) * LEG_SHARE, stop_s or 0.0)
        most_shares *= 1 - reserve * ((edges_s[1:] - reserved_from_s) / widths_s).clip(0, 1)
        fixed_shares = bins.time_in_bins_s(self._fixed, edges_s) / widths_s
        return _Bins(
            edges_s, most_shares, bins.most_dv_mps(fleet, edges_s), fixed_shares, bins.committed_dv_mps(fleet, edges_s)
        )

    def _predicted(self, grid: _Bins, shares: Floats, dv_mps: Floats) -> Schedule:
        """The schedule with these controls and their predicted motion. Its misses are left infinite."""
        all_shares = grid.fixed_shares + shares
        prediction = self._model.predict(self._start, grid.edges_s, all_shares, grid.committed_dv_mps + dv_mps)
        return Schedule(grid.edges_s, shares, dv_mps, prediction, np.full(len(shares), math.inf))

    def _first_guess(self, grid: _Bins) -> Schedule:
        old = self.guess
        if old is None:
            nothing = np.zeros(grid.most_shares.shape)
            return self._predicted(grid, nothing, nothing)
        high_drag_s = bins.rebinned(old.shares * np.diff(old.edges_s), old.edges_s, grid.edges_s)
        shares = np.minimum(high_drag_s / np.diff(grid.edges_s), grid.most_shares)
        return self._predicted(grid, shares, bins.rebinned(old.dv_mps, old.edges_s, grid.edges_s))

    def _add_controls(self, program: LinearProgram, grid: _Bins, about: Prediction) -> tuple[Ints, Floats]:
        """Add the controls. Returns their columns [member, kind, bin] and effects [member, angle or rate, column]."""
        edges_s = grid.edges_s
        progress = ((edges_s[1:] + edges_s[:-1]) / 2 - self.now_s) / (edges_s[-1] - self.now_s)
        lost_km = about.extra_decay_m * about.end_radius_per_m / KM
        costs = [lost_km * (1 + _OFF_CENTRE_PRICE * (progress - 0.5) ** 2)]
        uppers = [grid.most_shares]
        gains_m = [-about.extra_decay_m]
        if grid.most_dv_mps.any():
            for sign in (1, -1):
                costs.append(np.full(lost_km.shape, _DV_PRICE))
                uppers.append(grid.most_dv_mps)
                gains_m.append(sign * about.height_per_dv_s)
        columns = program.add_columns(np.stack(costs, axis=1), 0.0, np.stack(uppers, axis=1))
        effects = about.effects[:, :, None] * np.stack(gains_m, axis=1)[:, None]
        return columns, effects.reshape(len(columns), 2, -1)

    def _add_fuel_rows(self, program: LinearProgram, columns: Ints) -> None:
        for k, member in enumerate(self._fleet.members):
            dv_columns = columns[k, _FORWARD:].ravel()
            if len(dv_columns) and member.thrust_mps2 and member.fuel_mps < math.inf:
                left_mps = _USABLE_FUEL * member.fuel_mps - self._spent_mps[k]
                program.add_soft_row(dv_columns, np.ones(len(dv_columns)), -np.inf, left_mps, _OVER_FUEL_PRICE)

    def _add_distance_rows(self, program: LinearProgram, columns: Ints, about: Schedule, stop_s: float | None) -> None:
        """Add the cuts, and the rows that part close neighbours. `columns` [member, bin] are those of drag."""
        edges_s = about.edges_s
        bin_spans = np.column_stack([edges_s[:-1], edges_s[1:]])
        for cut in self._cuts:
            wanted_m = cut.level_m - cut.moved_m(self._fixed)
            values = np.outer(cut.decay_mps, cut.levers_s(bin_spans)).ravel() / KM
            program.add_soft_row(columns[cut.members].ravel(), values, wanted_m / KM, np.inf, _CUT_PRICE)
        if self.neighbours and stop_s is not None:
            add_parting_rows(program, self.neighbours, columns, edges_s, about.prediction, about.shares)
            add_nesting_rows(program, self.neighbours, columns[:, edges_s[:-1] < parting_until_s(edges_s, stop_s)])

    def _solve_for_whole_holds(
        self, program: LinearProgram, columns: Ints, grid: _Bins, until_s: float, trimmable: bool
    ) -> Floats:
        """Lengthen each lone span that would be briefer than a hold, and let the others make up for it."""
        most = grid.most_shares
        briefest = (_BRIEFEST_HOLDS * self._holds_s[:, None] + _BRIEFEST_EXTRA_S) / np.diff(grid.edges_s)
        has_room = (most >= briefest) & (grid.edges_s[:-1] < until_s)
        lower = np.zeros(most.shape)
        upper = most.copy()
        if trimmable:
            for k in np.flatnonzero(has_room.any(axis=1)):
                ends = np.flatnonzero(has_room[k])[[0, -1]]
                lower[k, ends] = briefest[k, ends]
                upper[k, ends] = np.maximum(most[k, ends] - briefest[k, ends], briefest[k, ends])
        for _ in range(_MOST_LENGTHENINGS):
            self._budget.check()
            program.change_bounds(columns, lower, upper)
            values = program.solve()
            shares = values[columns]
            full = (shares > most - FULL_TOLERANCE) & (most > 0)
            brief = has_room & _too_brief(shares / briefest, full)
            if not brief.any():
                break
            lower[brief] = np.minimum(briefest, upper)[brief]
        return values

    def _misses(self, values: Floats, miss_columns: list[Ints], weights: Floats) -> Floats:
        misses = np.zeros(len(self._fleet.members))
        for pattern, columns in zip(self._patterns, miss_columns, strict=True):
            tightest_km = np.where(pattern.tolerances > 0, pattern.tolerances, np.inf).min(axis=0) * weights
            misses[pattern.members] += (values[columns].sum(axis=2) / tightest_km).max(axis=1)
        return misses

    def schedule(
        self,
        end_s: float,
        tolerance_share: float,
        stop_s: float | None = None,
        *,
        reserve: float = 0.0,
        exact: bool = False,
        trimmable: bool = False,
    ) -> Schedule:
        """The cheapest schedule that reaches the patterns at `end_s`, to within a share of their tolerances.

        `reserve` is the share of the later drag to keep back for corrections.

        `stop_s` ends the leg that is to be flown. If `exact`, no span before it needs rounding. If `trimmable` too,
        every member has a span in its first and last bins, whose edges can be moved afterwards.
        """
        grid = self._bins(end_s, stop_s, reserve)
        weights = kilometre_weights(self._start.radii_m, end_s - self.now_s)
        found = self._first_guess(grid)
        for _ in range(_MOST_LINEARISATIONS):
            self._budget.check()
            about = found.prediction
            uncontrolled = about.ends - about.effect_of(found.shares, found.dv_mps)
            program = LinearProgram()
            columns, effects = self._add_controls(program, grid, about)
            by_member = list(columns.reshape(len(columns), -1))
            miss_columns = []
            for pattern in self._patterns:
                errors = uncontrolled[pattern.members] - pattern.places
                miss_columns.append(
                    program.add_pattern(pattern, errors, by_member, list(effects), tolerance_share, weights)
                )
            self._add_fuel_rows(program, columns)
            self._add_distance_rows(program, columns[:, _DRAG], found, stop_s)

            values = program.solve()
            if (exact or self._rounding_matters) and stop_s is not None and grid.most_shares.any():
                values = self._solve_for_whole_holds(program, columns[:, _DRAG], grid, stop_s, trimmable)
            shares = values[columns[:, _DRAG]].clip(0.0, grid.most_shares)
            found = self._predicted(grid, shares, _net_dv_mps(values[columns]))

            # Only differences between members count, since the pattern may lie anywhere.
            linear_effect = about.effect_of(found.shares, found.dv_mps)
            to_angles = angle_weights(end_s - self.now_s)
            error_rad = np.ptp((found.prediction.ends - uncontrolled - linear_effect) * to_angles, axis=0).max()
            if error_rad <= _LINEAR_ENOUGH * np.ptp(linear_effect * to_angles, axis=0).max() + _LINEAR_ENOUGH_RAD:
                break
        found = found._replace(misses=self._misses(values, miss_columns, weights))
        if not found.reenters:
            self.guess = found
        return found
