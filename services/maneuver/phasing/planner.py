"""A receding-horizon plan: schedule all that is left, fly one leg in the full model, verify it, and schedule again.

So the plan is flown once, not once for each correction, and no error is left for the end to correct.
"""

from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.propagation.spacecraft import RTN, burn_rows
from astro.relative.phase import Phases, mean_phases
from bus.budget import Budget
from services.maneuver.phasing.constraints import make_constraints
from services.maneuver.phasing.cuts import DistanceCuts
from services.maneuver.phasing.deadline import LAST_RESORT_SHARE, Deadline, DeadlineChooser
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Controls, Leg, Trial, fly_trial, initial_leg, verified
from services.maneuver.phasing.neighbours import close_neighbours, nested_spans
from services.maneuver.phasing.order import ring_pattern
from services.maneuver.phasing.patterns import HeldElements, Pattern
from services.maneuver.phasing.scheduler import LEG_SHARE, Schedule, Scheduler, parting_until_s
from services.maneuver.phasing.spans import scheduled_spans
from services.maneuver.phasing.trimming import trimmed

# A leg is held in memory whole, which bounds its integration steps and so its length.
_LONGEST_LEG_S = 7 * DAY
_MOST_LEG_STEPS = 120_000
_LEAST_LONGEST_LEG_S = DAY / 4  # the bound from the steps is never shorter than this
# Legs start short, since modules that start close may need several tries. Each at most doubles the time flown.
_FIRST_LEG_S = DAY
_LEG_STRETCH = 1.2  # a leg may grow by this factor to reach the end, rather than leave a very short one
_SAME_SPAN = 0.05  # the order is chosen again if the deadline differs from the window's end by this share
_COASTING_SHARE = 0.7  # of the tolerances, within which a pattern must be predicted to keep by itself
_TRIMMED_SHARE = 0.6  # of the tolerances, within which trimming stops
_MOST_TRIMS = 10
_STALLED = 0.9  # trimming ends if two trims leave this share of the miss
_ZERO_MPS = 1e-9  # a smaller Δv from the solver is rounding error
_BURN_SHARE = 1 - 1e-9  # of its bin, so that a burn ends before the next begins


def _ideal_burns(schedule: Schedule, member: int, stop_s: float) -> Floats:
    """A member's scheduled Δv before `stop_s`, as burns that each fill a bin. They only serve to find its target."""
    edges_s = schedule.edges_s
    dv_mps = schedule.dv_mps[member]
    used = np.flatnonzero((np.abs(dv_mps) > _ZERO_MPS) & (edges_s[:-1] < stop_s)).tolist()
    return burn_rows([edges_s[k], (edges_s[k + 1] - edges_s[k]) * _BURN_SHARE, 0, dv_mps[k], 0, RTN] for k in used)


def _controls(fleet: Fleet, scheduler: Scheduler, before: Controls, schedule: Schedule, stop_s: float) -> Controls:
    """The controls `before`, extended by the schedule's up to `stop_s`."""
    # One bin past that time is laid out too, since it decides where the span before it lies.
    count = min(int(np.searchsorted(schedule.edges_s, stop_s)) + 1, len(schedule.edges_s) - 1)
    edges_s = schedule.edges_s[: count + 1]
    neighbours = scheduler.neighbours
    tight = neighbours.tight.ravel().tolist() if neighbours else []
    spans = list(before.spans)
    for k, member in enumerate(fleet.members):
        if member.control is not None:
            shares = schedule.shares[k, :count]
            allowed = scheduler.allowed[k]
            spans[k] = scheduled_spans(member.control, allowed, spans[k], edges_s, shares, stop_s, early=k in tight)
    if neighbours:
        spans = nested_spans(fleet, neighbours, scheduler.allowed, spans, parting_until_s(schedule.edges_s, stop_s))
    burns = [np.vstack([earlier, _ideal_burns(schedule, k, stop_s)]) for k, earlier in enumerate(before.burns)]
    return Controls(spans, burns)


class PhasingPlanner:
    """Plans leg by leg. The constructor chooses the order and the first deadline, and `run` then fills `legs`."""

    def __init__(self, fleet: Fleet, budget: Budget) -> None:
        self.fleet = fleet
        self._budget = budget
        self.held = HeldElements(fleet) if fleet.held else None
        start = mean_phases(fleet.propagator, 0.0, fleet.initial[fleet.indices])
        if self.held:
            start = self.held.restated(start, 0.0, fleet.initial)
        self.legs = [initial_leg(fleet, start)]
        steps = fleet.propagator.step_count(fleet.initial, _LONGEST_LEG_S)
        self._longest_leg_s = max(_LONGEST_LEG_S * min(_MOST_LEG_STEPS / steps, 1.0), _LEAST_LONGEST_LEG_S)

        budget.check("tabling the air")
        self._model = DriftModel(fleet, start)
        self._chooser = DeadlineChooser(fleet)
        self._guess: Schedule | None = None
        self._choose_order(start, fleet.end_s)
        # The best order depends a little on the time that there is, and that on the order.
        if fleet.ring and not fleet.phasing.order and abs(self.deadline.end_s / fleet.end_s - 1) >= _SAME_SPAN:
            self._choose_order(start, self.deadline.end_s)
        self.constraints = make_constraints(fleet, self.ring, self.held)
        self.first_schedule = self._scheduler(self.legs[0]).schedule(self.deadline.end_s, 0.0)

    def _choose_order(self, start: Phases, span_s: float) -> None:
        """Set the patterns for a job of this length, and the deadline for them."""
        self._budget.check("choosing the order")
        self.ring = ring_pattern(self.fleet, self._model, start, span_s) if self.fleet.ring else None
        self.patterns: list[Pattern] = [self.ring] if self.ring else []
        if self.held:
            self.patterns.append(self.held.pattern(start))
        self._cuts = DistanceCuts(self.fleet, self._model, self.patterns[0] if self.patterns else None)
        scheduler = self._scheduler(self.legs[0])
        self.deadline: Deadline = self._chooser.choose(scheduler)
        self._guess = scheduler.guess

    def _scheduler(self, last: Leg) -> Scheduler:
        neighbours = close_neighbours(self.fleet, self.ring, last.phases, self._cuts.passing) if self.ring else None
        cuts = self._cuts.cuts
        return Scheduler(self.fleet, self._model, self.patterns, last, cuts, neighbours, self._guess, self._budget)

    def _fly(self, last: Leg, controls: Controls, end_s: float, expected_rad: Floats) -> Trial:
        self._budget.check()
        return fly_trial(self.fleet, self.held, last, controls, end_s, expected_rad)

    def _fly_schedule(self, scheduler: Scheduler, last: Leg, schedule: Schedule, stop_s: float) -> Trial:
        self._guess = schedule
        expected_rad = schedule.prediction.phases.angles_rad[:, np.searchsorted(schedule.edges_s, stop_s)]
        return self._fly(last, _controls(self.fleet, scheduler, last.controls, schedule, stop_s), stop_s, expected_rad)

    def _final_leg(self, scheduler: Scheduler, last: Leg, end_s: float, tolerance_share: float) -> Trial:
        """Fly the leg that ends in the pattern, trimming its spans and flying it again until the miss is small."""
        unpowered = [pattern.only(self.fleet.unpowered) for pattern in self.patterns]
        patterns = [pattern for pattern in unpowered if len(pattern.members) > 1]

        def miss_of(trial: Trial) -> float:
            return max((pattern.miss(trial.phases) for pattern in patterns), default=0.0)

        # A pattern that will keep by itself is left alone.
        schedule = scheduler.schedule(end_s, _COASTING_SHARE, end_s)
        if schedule.reached and not schedule.shares.any() and not schedule.dv_mps.any():
            trial = self._fly_schedule(scheduler, last, schedule, end_s)
            if trial.reentered or miss_of(trial) <= LAST_RESORT_SHARE:
                return trial

        best: Trial | None = None
        for trimmable in (False, True):
            schedule = scheduler.schedule(end_s, tolerance_share, end_s, exact=True, trimmable=trimmable)
            trial = self._fly_schedule(scheduler, last, schedule, end_s)
            misses = []
            while True:
                misses.append(miss_of(trial))
                if misses[-1] <= _TRIMMED_SHARE or trial.reentered:
                    return trial
                if best is None or misses[-1] < miss_of(best):
                    best = trial
                stalled = len(misses) > 2 and misses[-1] > _STALLED * misses[-3]
                if stalled or len(misses) > _MOST_TRIMS:
                    break
                spans = trimmed(self.fleet, patterns, trial, last.controls.spans, scheduler.allowed)
                trial = self._fly(last, replace(trial.controls, spans=spans), end_s, trial.phases.angles_rad)
        assert best is not None
        return best

    def _leg_end_s(self, now_s: float) -> float:
        left_s = self.deadline.end_s - now_s
        if self.fleet.is_partial:
            length_s = min(left_s, self._longest_leg_s)
        else:
            length_s = max(left_s * LEG_SHARE, self._chooser.final_leg_s / 2)
            length_s = min(length_s, max(now_s, _FIRST_LEG_S), self._longest_leg_s)
        latest_s = min(self.fleet.schedule_end_s, self.deadline.end_s)
        return now_s + length_s if now_s + _LEG_STRETCH * length_s < latest_s else latest_s

    def _next_leg(self, last: Leg) -> Trial:
        fleet = self.fleet
        now_s = last.end_s
        if now_s >= fleet.schedule_end_s:
            end_s = min(now_s + self._longest_leg_s, fleet.horizon_s)
            return self._fly(last, last.controls, end_s, last.phases.angles_rad)
        scheduler = self._scheduler(last)
        if now_s > 0:
            self.deadline = self._chooser.choose(scheduler)
        deadline = self.deadline
        share = self._chooser.tolerance_share(deadline, now_s)
        can_finish = deadline.end_s <= fleet.schedule_end_s and not deadline.late
        if can_finish and self._chooser.is_last_leg(deadline.end_s - now_s):
            return self._final_leg(scheduler, last, deadline.end_s, share)
        stop_s = self._leg_end_s(now_s)
        schedule = scheduler.schedule(deadline.end_s, share, stop_s, reserve=deadline.reserve)
        return self._fly_schedule(scheduler, last, schedule, stop_s)

    def _verified(self, trial: Trial) -> Leg:
        return verified(self.fleet, self.constraints.verifier, trial, self._budget)

    def run(self) -> None:
        """Add legs until the horizon. After a distance fault that drag could prevent, go back and plan again."""
        first_deadline = self.deadline
        while (last := self.legs[-1]).end_s < self.fleet.horizon_s and not last.reentered:
            self._budget.check(f"flying day {last.end_s / DAY:.0f}")
            if last.end_s == 0:
                self.deadline = first_deadline
            trial = self._next_leg(last)
            leg = self._verified(trial)
            restart_s = self._cuts.add(trial, leg.findings.faults)
            if restart_s is None:
                self.legs.append(leg)
            else:
                self.legs = [earlier for earlier in self.legs if earlier.end_s <= restart_s]

    def flown_with(self, burns: list[Floats]) -> list[Leg]:
        """The same legs, flown and verified with the members' real burns in place of the ideal ones."""
        controls = replace(self.legs[-1].controls, burns=burns)
        legs = self.legs[:1]
        for ideal in self.legs[1:]:
            legs.append(self._verified(self._fly(legs[-1], controls, ideal.end_s, ideal.phases.angles_rad)))
            if legs[-1].reentered:
                break
        return legs
