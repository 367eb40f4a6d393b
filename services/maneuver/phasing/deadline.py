"""Chooses the time by which the pattern is to be reached. It is chosen again at the start of each leg.

The *final leg* is the one that ends in the pattern. The *reserve* is the share of the later drag that a schedule leaves
unused, so that later legs can correct errors.
"""

import math
from typing import NamedTuple

from astro.constants import DAY
from services.maneuver.phasing.allowed_spans import hold_of
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.scheduler import Scheduler

# The share of the pattern's tolerances that a schedule may use. It uses none until near its end, when a share saves
# height. A job that only just fits in its window may use nearly all.
_NEAR_END_SHARE = 0.3
LAST_RESORT_SHARE = 0.85

# The nominal length of the final leg is the longer of a time and a number of holds: enough for several spans, but
# short enough to trim. Legs that then keep the pattern have the same length.
_FINAL_LEG_S = 1.5 * DAY
_FINAL_LEG_HOLDS = 16
_CONFINED_LEGS = 3  # divides that time under `max_distance_m`, since a pair strays as the square of a leg's length
# Thresholds on the time left, in nominal final legs.
_LAST_LEG = 1.5  # up to this, a single leg takes all of it
_NEAR_END = 2  # below this, the schedule may use `_NEAR_END_SHARE`
_TOO_SHORT = 1 / 4  # a deadline this near the window's end is moved to it, since so short a leg corrects nothing

_MODEL_ERROR = 0.01  # the share of drag's effect that the model and the rounding of spans may miss
_SPARE_HOLDS = 3  # added to the final leg's least time, so that its spans can be rounded to holds
_RESERVE = 0.04  # of the later drag, since braking that starts too late costs far more time than braking too early
_MOST_RESERVE = 0.5

_LONGEST_S = 1000 * DAY  # a job that needs longer is reported as impossible
_TIME_PRECISION = 2e-3  # of the time left, to which the soonest end is found
_ROUGH_STEPS = 64  # the first step from a guess that may be far off, in multiples of that precision
_STEP_GROWTH = 3
_ROUNDING = 1.01  # lets one step of the precision count as precise enough


class Deadline(NamedTuple):
    end_s: float  # when the pattern is to be made
    needed_s: float | None  # the soonest that it can be, if that was sought; infinite for never
    late: list[int]  # the members that cannot be in place by the window's end
    reserve: float = 0.0  # the share of the later drag that is kept back


def _soonest_end_s(
    scheduler: Scheduler, least_s: float, guess_s: float, reserve: float, *, rough: bool
) -> float | None:
    """The earliest end from `least_s` on at which every member can be in its place, or None if there is none.

    Growing steps from the guess bracket it, and bisection follows. `rough` says that the guess may be far off.
    """
    now_s = scheduler.now_s
    step = _TIME_PRECISION * _ROUGH_STEPS if rough else _TIME_PRECISION
    too_short_s: float | None = None
    long_enough_s: float | None = None
    possible = False
    trial_s = max(guess_s, least_s)
    while True:
        found = scheduler.schedule(trial_s, 0.0, reserve=reserve)
        # A fleet that reenters has gone on too long: if there is an end at all, it is earlier.
        if found.reached or found.reenters:
            long_enough_s = trial_s
            possible = found.reached
        elif trial_s > _LONGEST_S:
            return None
        else:
            too_short_s = trial_s

        if too_short_s is not None and long_enough_s is not None:
            if long_enough_s - too_short_s <= _ROUNDING * _TIME_PRECISION * (long_enough_s - now_s):
                return long_enough_s if possible else None
            trial_s = (too_short_s + long_enough_s) / 2
        elif long_enough_s is not None and trial_s <= least_s:
            return least_s if possible else None
        else:
            direction = 1 if long_enough_s is None else -1
            trial_s = max(now_s + (trial_s - now_s) * (1 + step) ** direction, least_s)
            step *= _STEP_GROWTH


class DeadlineChooser:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._hold_s = max((hold_of(member.control) for member in fleet.members if member.control), default=0.0)
        confined = not fleet.ring and fleet.request.constraints.max_distance_m is not None
        final_leg_s = _FINAL_LEG_S / _CONFINED_LEGS if confined else _FINAL_LEG_S
        self.final_leg_s = max(final_leg_s, _FINAL_LEG_HOLDS * self._hold_s)
        keeps = any(module.holds_by_drag and module.maneuver == "station_keep" for module in fleet.request.modules)
        self._wants_soonest = fleet.phasing.soonest or keeps
        self._margin = 2 * (_MODEL_ERROR + fleet.density_margin)
        self._reserve = min(_RESERVE + self._margin, _MOST_RESERVE) if fleet.by_drag else 0.0
        self._soonest_s: float | None = None  # as last found, while the wanted end cannot be met

    def is_last_leg(self, left_s: float) -> bool:
        """Whether a single leg should take all of the time that is left."""
        return left_s <= _LAST_LEG * self.final_leg_s

    def _is_near_end(self, left_s: float) -> bool:
        return left_s < _NEAR_END * self.final_leg_s

    def tolerance_share(self, deadline: Deadline, now_s: float) -> float:
        """How much of the tolerances a schedule may use."""
        needs_longer = deadline.needed_s is not None and deadline.needed_s > self._fleet.end_s
        if needs_longer and deadline.end_s == self._fleet.end_s and not deadline.late:
            return LAST_RESORT_SHARE
        return _NEAR_END_SHARE if self._is_near_end(deadline.end_s - now_s) else 0.0

    def _wanted_s(self, now_s: float) -> float:
        """The deadline that the request calls for, whether or not the members can meet it."""
        fleet = self._fleet
        left_s = fleet.end_s - now_s
        if not fleet.by_drag or self.is_last_leg(left_s):
            return fleet.end_s
        if self._wants_soonest:
            return now_s + self.final_leg_s
        with_margin_s = max(left_s / (1 + self._margin), self.final_leg_s)
        # Arriving just early would leave a last leg too short to correct anything.
        if self.is_last_leg(with_margin_s) and not fleet.is_partial:
            return fleet.end_s
        return now_s + with_margin_s

    def choose(self, scheduler: Scheduler) -> Deadline:
        """The wanted deadline if it can be met, or else the soonest that can."""
        fleet = self._fleet
        now_s = scheduler.now_s
        wanted_s = self._wanted_s(now_s)
        if self._soonest_s is None or self._soonest_s <= wanted_s:
            near_end = self._is_near_end(wanted_s - now_s)
            reserve = 0.0 if near_end else self._reserve
            if scheduler.schedule(wanted_s, _NEAR_END_SHARE if near_end else 0.0, reserve=reserve).reached:
                self._soonest_s = None
                return Deadline(wanted_s, None, [], reserve)
        guess_s = self._soonest_s or (wanted_s if now_s else fleet.end_s)
        soonest_s = _soonest_end_s(scheduler, wanted_s, guess_s, self._reserve, rough=self._soonest_s is None)
        self._soonest_s = soonest_s
        if soonest_s is not None and soonest_s <= fleet.end_s:
            return Deadline(self._end_after(soonest_s, now_s), soonest_s, [], self._reserve)
        return self._short_of_time(scheduler, wanted_s, soonest_s)

    def _short_of_time(self, scheduler: Scheduler, wanted_s: float, soonest_s: float | None) -> Deadline:
        """The deadline when the job does not fit in the window with the whole reserve.

        Two thirds of the reserve are tried, then one third, and last no reserve with most of the tolerances.
        """
        fleet = self._fleet
        reserve = self._reserve
        if reserve:
            for thirds in (2, 1):
                reserve = thirds * self._reserve / 3
                soonest_s = _soonest_end_s(scheduler, wanted_s, soonest_s or fleet.end_s, reserve, rough=True)
                if soonest_s is not None and soonest_s <= fleet.end_s:
                    return Deadline(self._end_after(soonest_s, scheduler.now_s), soonest_s, [], reserve)
        late = scheduler.schedule(fleet.end_s, LAST_RESORT_SHARE).late
        # A plan that cannot finish is best as the first part of one that does. So is one that will be made again.
        if soonest_s and (late or fleet.is_partial):
            return Deadline(soonest_s, soonest_s, late, reserve)
        return Deadline(fleet.end_s, soonest_s or math.inf, late)

    def _end_after(self, soonest_s: float, now_s: float) -> float:
        """The deadline for a job that can end at `soonest_s`.

        Spare time is added for rounding. With drag it is added only in the final leg, since an earlier leg would spend
        it at once by coasting.
        """
        fleet = self._fleet
        end_s = soonest_s + _SPARE_HOLDS * self._hold_s
        if fleet.by_drag and not self.is_last_leg(end_s - now_s):
            end_s = soonest_s
        return end_s if end_s < fleet.end_s - _TOO_SHORT * self.final_leg_s else fleet.end_s
