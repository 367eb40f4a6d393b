"""A whole plan, made as it would be flown: schedule all that is left, fly a leg in the full model, and look again.

So the plan is flown once, not once for each correction, and no error is left for the end to mend.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.propagation.spacecraft import RTN, burn_rows, burn_sizes
from astro.relative.phase import Phases, mean_phases
from bus.budget import Budget
from services.maneuver.phasing.clearance import Clearance
from services.maneuver.phasing.constraints import make_constraints
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fanning import close_neighbours, nested
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Controls, Leg, Trial, fly_trial, initial_leg, verified
from services.maneuver.phasing.order import ring_pattern
from services.maneuver.phasing.patterns import Pattern, Station, survey
from services.maneuver.phasing.spans import hold_of, scheduled
from services.maneuver.phasing.steering import LEG_SHARE, Schedule, Steering, parting_until_s
from services.maneuver.phasing.trimming import trimmed

_LONGEST_LEG_S, _MOST_STEPS = 7 * DAY, 120_000
_LAST_LEG_S, _LAST_LEG_HOLDS = 1.5 * DAY, 16  # it ends in the pattern; so does each leg that holds it
_IN_HAND, _IN_HAND_HOLDS = 0.01, 3  # of the time left, and besides, for what the model and the rounding of spans miss
_NEAR_AIM, _ACCEPTED, _KEPT, _LAST_RESORT = 0.3, 0.6, 0.7, 0.85  # shares of the bands
_RESERVE = 0.04  # of the later drag, since braking that starts too late costs far more time than braking too early
_MOST_TRIMS = 10


class Aim(NamedTuple):
    """What was decided at the start of a leg."""

    end_s: float  # when the pattern is to be made
    needed_s: float | None  # the soonest that it can be, if that was sought; infinite for never
    late: list[int]  # the members that cannot be in place by the window's end
    reserve: float = 0.0  # the share of the later drag that is kept in hand


class Journey:
    def __init__(self, fleet: Fleet, budget: Budget) -> None:
        self.fleet, self._budget = fleet, budget
        self.station = Station(fleet) if fleet.held else None
        start = survey(
            self.station, 0.0, fleet.initial, mean_phases(fleet.propagator, 0.0, fleet.initial[fleet.indices]), None
        )
        budget.check("tabling the air")
        self._model, self.legs = DriftModel(fleet, start), [initial_leg(fleet, start)]
        self._clearance = Clearance(fleet, self._model)
        self._hold_s = max((hold_of(member.control) for member in fleet.members if member.control), default=0.0)
        # A pair that must stay within reach is corrected more often, since it strays as the square of the time.
        confined = not fleet.ring and fleet.request.constraints.max_distance_m is not None
        self._last_leg_s = max(_LAST_LEG_S / (3 if confined else 1), _LAST_LEG_HOLDS * self._hold_s)
        steps = fleet.propagator.step_count(fleet.initial, _LONGEST_LEG_S)
        self._longest_leg_s = max(_LONGEST_LEG_S * min(_MOST_STEPS / steps, 1.0), DAY / 4)
        keeps = any(own.holds_by_drag and own.maneuver == "station_keep" for own in fleet.request.modules)
        self._hurries = fleet.by_drag and (fleet.phasing.soonest or keeps)
        self._doubt = 2 * (_IN_HAND + fleet.request.density_error_share * (fleet.last_s < fleet.end_s))
        self._reserve = min(_RESERVE + self._doubt, 0.5) * fleet.by_drag
        self._guess: Schedule | None = None
        self._soonest_s: float | None = None
        self.ring: Pattern | None = None
        self.patterns: list[Pattern] = []
        self.aim = self._choose_order(start)
        self.constraints = make_constraints(fleet, self.ring, self.station)
        self.first_schedule = self._steering(self.legs[0]).schedule(self.aim.end_s, 0.0)

    def _choose_order(self, start: Phases) -> Aim:
        """The best order depends a little on the time that there is, and that on the order."""
        fleet, span_s = self.fleet, self.fleet.end_s
        for _ in range(2):
            self._budget.check("choosing the order")
            self.ring = ring_pattern(fleet, self._model, start, span_s) if fleet.ring else None
            self.patterns = [own for own in (self.ring, self.station and self.station.pattern(start)) if own]
            aim = self._decide(self._steering(self.legs[0]), 0.0)
            if not fleet.ring or fleet.phasing.order or abs(aim.end_s / span_s - 1) < 0.05:
                break
            span_s = aim.end_s
        return aim

    def _steering(self, last: Leg) -> Steering:
        spans, spent_mps = last.controls.spans, np.array([burn_sizes(own).sum() for own in last.controls.burns])
        neighbours = (
            close_neighbours(self.fleet, self.ring, last.phases, self._clearance.passing) if self.ring else None
        )
        return Steering(
            self.fleet, self._model, self.patterns, last.end_s, last.phases, spans, spent_mps, self._clearance.cuts,
            neighbours, self._guess, self._budget,
        )  # fmt: skip

    def _wanted_s(self, now_s: float) -> float:
        fleet, left_s = self.fleet, self.fleet.end_s - now_s
        if not fleet.by_drag or left_s <= 1.5 * self._last_leg_s:
            return fleet.end_s
        if self._hurries:
            return now_s + self._last_leg_s
        early_s = max(left_s / (1 + self._doubt), self._last_leg_s)
        # Arriving just early would leave a last leg too short to correct anything.
        return fleet.end_s if early_s <= 1.5 * self._last_leg_s and fleet.last_s == fleet.end_s else now_s + early_s

    def _decide(self, steering: Steering, now_s: float) -> Aim:
        fleet, wanted_s, reserve = self.fleet, self._wanted_s(now_s), self._reserve
        if self._soonest_s is None or self._soonest_s <= wanted_s:
            near = wanted_s - now_s < 2 * self._last_leg_s
            found = steering.schedule(wanted_s, _NEAR_AIM * near, reserve=reserve * (not near))
            if found.reached:
                self._guess, self._soonest_s = found, None
                return Aim(wanted_s, None, [], reserve * (not near))
        guess_s = self._soonest_s or (wanted_s if now_s else fleet.end_s)
        soonest_s = self._soonest_s = steering.soonest_s(wanted_s, guess_s, reserve, rough=self._soonest_s is None)
        self._guess = steering.guess
        if soonest_s is not None and soonest_s <= fleet.end_s:
            return Aim(self._end_after(soonest_s, now_s), soonest_s, [], reserve)
        return self._short_of_time(steering, wanted_s, soonest_s)

    def _short_of_time(self, steering: Steering, wanted_s: float, soonest_s: float | None) -> Aim:
        """The whole reserve cannot be kept, so as much is as leaves the job done in the window."""
        fleet, reserve = self.fleet, self._reserve
        for reserve in (2 * self._reserve / 3, self._reserve / 3) if self._reserve else ():
            soonest_s = steering.soonest_s(wanted_s, soonest_s or fleet.end_s, reserve, rough=True)
            if soonest_s is not None and soonest_s <= fleet.end_s:
                return Aim(self._end_after(soonest_s, steering.now_s), soonest_s, [], reserve)
        found = steering.schedule(fleet.end_s, _LAST_RESORT)
        late = [] if found.reached else np.flatnonzero((found.misses > 0.05) | found.falls).tolist()
        # A plan that cannot finish is best as the first part of one that does. So is one that will be made again.
        if soonest_s and (late or fleet.last_s < fleet.end_s):
            return Aim(soonest_s, soonest_s, late, reserve)
        return Aim(fleet.end_s, soonest_s or math.inf, late)

    def _end_after(self, soonest_s: float, now_s: float) -> float:
        """Only the last leg gets time in hand. Any other would spend it at once, by coasting."""
        fleet, end_s = self.fleet, soonest_s + _IN_HAND_HOLDS * self._hold_s
        end_s = soonest_s if end_s - now_s > 1.5 * self._last_leg_s and fleet.by_drag else end_s
        # A leg between that and the window's end must be long enough to correct something.
        return end_s if end_s < fleet.end_s - self._last_leg_s / 4 else fleet.end_s

    def _controls(self, steering: Steering, last: Leg, schedule: Schedule, stop_s: float) -> Controls:
        """An engine is flown as if it could push gently through a whole bin. That only finds its module's target."""
        edges_s, spans, burns = schedule.edges_s, [], []
        count = min(int(np.searchsorted(edges_s, stop_s)) + 1, len(edges_s) - 1)
        tight = steering.neighbours.tight.ravel().tolist() if steering.neighbours else []
        for k, member in enumerate(self.fleet.members):
            own, shares = last.controls.spans[k], schedule.shares[k, :count]
            if member.control is not None:
                own = scheduled(
                    member.control, steering.openings[k], own, edges_s[: count + 1], shares, stop_s, k in tight
                )
            spans.append(own)
            used = np.flatnonzero((np.abs(schedule.dv_mps[k]) > 1e-9) & (edges_s[:-1] < stop_s)).tolist()
            rows = burn_rows(
                [edges_s[b], (edges_s[b + 1] - edges_s[b]) * (1 - 1e-9), 0, schedule.dv_mps[k, b], 0, RTN] for b in used
            )
            burns.append(np.vstack([last.controls.burns[k], rows]))
        if steering.neighbours:
            spans = nested(self.fleet, steering.neighbours, steering.openings, spans, parting_until_s(edges_s, stop_s))
        return Controls(spans, burns)

    def _flown(self, last: Leg, controls: Controls, end_s: float, expected_rad: Floats) -> Trial:
        self._budget.check()
        return fly_trial(self.fleet, self.station, last, controls, end_s, expected_rad)

    def _as_scheduled(self, steering: Steering, last: Leg, schedule: Schedule, stop_s: float) -> Trial:
        self._guess = schedule
        expected_rad = schedule.course.phases.angles_rad[:, np.searchsorted(schedule.edges_s, stop_s)]
        return self._flown(last, self._controls(steering, last, schedule, stop_s), stop_s, expected_rad)

    def _arrival(self, steering: Steering, last: Leg, end_s: float, share: float) -> Trial:
        """The leg that ends in the pattern. It is flown again until its spans are trimmed well enough."""
        unpowered = [k for k, member in enumerate(self.fleet.members) if not member.thrust_mps2]
        judged = [own for pattern in self.patterns if len((own := pattern.only(unpowered)).members) > 1]
        # A pattern that will keep by itself is left alone.
        schedule = steering.schedule(end_s, _KEPT, end_s)
        if schedule.reached and not (schedule.shares.any() or schedule.dv_mps.any()):
            trial = self._as_scheduled(steering, last, schedule, end_s)
            if trial.reentered or all(pattern.miss(trial.phases) <= _LAST_RESORT for pattern in judged):
                return trial
        best: tuple[float, Trial] | None = None
        for trims in (False, True):
            schedule = steering.schedule(end_s, share, end_s, exact=True, trims=trims)
            trial, misses = self._as_scheduled(steering, last, schedule, end_s), []
            while True:
                misses.append(max((pattern.miss(trial.phases) for pattern in judged), default=0.0))
                best = (misses[-1], trial) if best is None or misses[-1] < best[0] else best
                if misses[-1] <= _ACCEPTED or trial.reentered:
                    return trial
                if len(misses) > _MOST_TRIMS or (len(misses) > 2 and misses[-1] > 0.9 * misses[-3]):
                    break
                spans = trimmed(self.fleet, judged, trial, last.controls.spans, steering.openings)
                trial = self._flown(last, replace(trial.controls, spans=spans), end_s, trial.phases.angles_rad)
        assert best is not None
        return best[1]

    def _next(self, last: Leg) -> Trial:
        fleet, now_s = self.fleet, last.end_s
        if now_s >= fleet.last_s:
            return self._flown(
                last, last.controls, min(now_s + self._longest_leg_s, fleet.horizon_s), last.phases.angles_rad
            )
        steering = self._steering(last)
        if now_s > 0:
            self.aim = self._decide(steering, now_s)
        end_s, needed_s, late, reserve = self.aim
        tight = needed_s is not None and needed_s > fleet.end_s == end_s and not late
        left_s = end_s - now_s
        share = _LAST_RESORT if tight else _NEAR_AIM * (left_s < 2 * self._last_leg_s)
        if left_s <= 1.5 * self._last_leg_s and end_s <= fleet.last_s and not late:
            return self._arrival(steering, last, end_s, share)
        # The first legs are short, because modules that start close may need several tries at them.
        length_s = min(max(left_s * LEG_SHARE, self._last_leg_s / 2), max(now_s, DAY), self._longest_leg_s)
        if fleet.last_s < fleet.end_s:
            length_s = min(self._longest_leg_s, left_s)
        stop_s = now_s + length_s if now_s + 1.2 * length_s < min(fleet.last_s, end_s) else min(fleet.last_s, end_s)
        return self._as_scheduled(steering, last, steering.schedule(end_s, share, stop_s, reserve=reserve), stop_s)

    def run(self) -> None:
        places_rad = {
            k: place
            for own in self.patterns[:1]
            for k, place in zip(own.members.tolist(), own.places[:, 0], strict=True)
        }
        first = self.aim
        while (last := self.legs[-1]).end_s < self.fleet.horizon_s and not last.reentered:
            self._budget.check(f"flying day {last.end_s / DAY:.0f}")
            self.aim = self.aim if last.end_s else first
            trial = self._next(last)
            leg = verified(self.fleet, self.constraints.verifier, trial, self._budget)
            since_s = self._clearance.learn(trial, leg.findings.faults, places_rad, last.phases)
            self.legs = [*self.legs, leg] if since_s is None else [own for own in self.legs if own.end_s <= since_s]

    def reflown(self, burns: list[Floats]) -> list[Leg]:
        """The same legs, with the members' real burns."""
        controls, legs = replace(self.legs[-1].controls, burns=burns), self.legs[:1]
        for leg in self.legs[1:]:
            trial = self._flown(legs[-1], controls, leg.end_s, leg.phases.angles_rad)
            legs.append(verified(self.fleet, self.constraints.verifier, trial, self._budget))
            if trial.reentered:
                break
        return legs
