"""Keeping distances by drag: where a flown pair breaks a rule, a cutting plane is added to the schedule's program."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.lanes import WIDTH
from astro.relative.phase import Phases
from astro.time_frames.frames import curvilinear_rtn
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Trial
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.verification.findings import Fault

_LEAD_S = DAY  # how long before a near pass the schedule is changed
_SPACING_S = DAY / 4  # between the cuts of one pair
_NEARLY_BINDING_M = 2000.0  # times within this of the limit get a cut too, or a cut would only move the violation
# The margin beyond a limit is at first a share of it plus a length. It grows at each try, since spans are not laid
# quite as the program counts them. It stays a small part of the limit, and of the room between the two limits.
_MARGIN_SHARE = 0.01
_MARGIN_M = 50.0
_MARGIN_GROWTH = 1.7
_MOST_MARGIN_SHARE = 1 / 4
_REACH_EDGES = 200  # of the bins over which the most that drag could do is summed
_LEAST_OFFSET_M = 1e-9  # avoids dividing by zero for an offset's direction
# The effort is the time flown again, times the propagator's blocks of satellites, plus `_TRY_S` for each try.
_MOST_REFLOWN_S = 900 * DAY
# A cut often only moves a slow pass to another orbit, until its margin has outgrown the pair's relative ellipse. So a
# pair gets more than its usual tries, but only out of the first part of the effort: the rest is kept for other pairs.
_USUAL_TRIES = 8
_MOST_TRIES = 24
_SPARE_EFFORT_SHARE = 1 / 2
_TRY_S = 5 * DAY

_Pair = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Cut:
    """A linear constraint: by `time_s`, high drag must have moved a pair's offset by `level_m` in some direction."""

    time_s: float
    members: list[int]
    decay_mps: Floats  # how much faster each sinks in high drag; negated for the second of the pair
    radial: float  # the direction's radial part
    along_radps: float  # its along-track part, times the drift for each metre of height
    level_m: float = 0.0

    def levers_s(self, spans: Floats) -> Floats:
        """How far each span of high drag moves the offset, for each m/s of decay."""
        first_s, last_s = np.minimum(spans, self.time_s).T
        drifting_s = self.time_s - (first_s + last_s) / 2
        return np.asarray((last_s - first_s) * (self.along_radps * drifting_s - self.radial))

    def moved_m(self, spans: list[Floats]) -> float:
        """How far these spans of high drag, given for every member, move the offset."""
        return float(self.decay_mps @ [self.levers_s(spans[k]).sum() for k in self.members])


class DistanceCuts:
    """The cuts that have been added so far. `pattern` tells which pairs must pass each other."""

    def __init__(self, fleet: Fleet, model: DriftModel, pattern: Pattern | None) -> None:
        self._fleet = fleet
        self._model = model
        self._member_of = {member.index: k for k, member in enumerate(fleet.members) if member.by_drag_alone}
        self._places_rad: dict[int, float] = {}
        if pattern is not None:
            self._places_rad = dict(zip(pattern.members.tolist(), pattern.places[:, 0], strict=True))
        self._by_pair: dict[_Pair, list[Cut]] = {}
        self._tries: Counter[_Pair] = Counter()
        self._given_up: set[_Pair] = set()
        self._reflown_s = 0.0

    @property
    def cuts(self) -> list[Cut]:
        return [cut for cuts in self._by_pair.values() for cut in cuts]

    @property
    def passing(self) -> set[frozenset[int]]:
        """The pairs of members that are to pass each other wide, since they could not be kept on their sides."""
        return {frozenset(cut.members) for cut in self.cuts if cut.radial}

    def _reach_m(self, cut: Cut) -> float:
        """The most that drag could move the offset."""
        edges_s = np.linspace(0.0, cut.time_s, _REACH_EDGES)
        levers_s = cut.levers_s(np.column_stack([edges_s[:-1], edges_s[1:]]))
        reach_m = 0.0
        for k, decay_mps in zip(cut.members, cut.decay_mps, strict=True):
            member = self._fleet.members[k]
            is_allowed = np.searchsorted(member.allowed_spans.ravel(), edges_s[1:]) % 2
            reach_m += (decay_mps * is_allowed * levers_s).clip(0.0).sum()
            reach_m += decay_mps * cut.levers_s(member.craft.high_drag).sum()
        return reach_m

    def _cut(self, trial: Trial, pair: _Pair, time_s: float, direction: Floats, needed_m: float) -> Cut | None:
        """A cut that moves the trial's offset by `needed_m` in a (radial, along-track) direction, if drag can."""
        steering = [index for index in pair if index in self._member_of]
        members = [self._member_of[index] for index in steering]
        signs = [1.0 if index == pair[0] else -1.0 for index in steering]
        decay_mps = self._model.extra_decay_mps(max(time_s - _LEAD_S, 0.0), time_s + 1, trial.start.radii_m)[members]
        radial, along = direction
        drift_radps = 1.5 * (math.tau / self._fleet.period_s)
        cut = Cut(time_s, members, decay_mps * signs, radial, drift_radps * along)
        level_m = cut.moved_m(trial.controls.spans) + needed_m
        return replace(cut, level_m=level_m) if level_m <= self._reach_m(cut) else None

    def _along_track_cuts(self, trial: Trial, fault: Fault, aim_m: float) -> list[Cut | None]:
        """Cuts through the leg that keep a pair from passing, or within the greatest distance.

        A cut that drag could not meet is None.
        """
        times_s = trial.flown.times_s
        radial_m, along_m, normal_m = _offsets_m(trial, fault, times_s).T
        along_aim_m = np.sqrt((aim_m**2 - (radial_m**2 + normal_m**2)).clip(0.0))
        if fault.constraint == "min_distance":
            first_orbit = times_s <= times_s[0] + self._fleet.period_s
            sides = np.full(len(times_s), math.copysign(1.0, along_m[first_orbit].mean()))
            at_risk = (along_aim_m > 0) & (times_s < fault.time_s + _LEAD_S)
            needed_m = np.where(at_risk, along_aim_m - sides * along_m, -np.inf)
        else:
            sides = -np.sign(along_m)
            needed_m = np.abs(along_m) - along_aim_m
        cuts = []
        for samples in np.array_split(np.arange(len(times_s)), math.ceil((times_s[-1] - times_s[0]) / _SPACING_S)):
            worst = samples[needed_m[samples].argmax()]
            if needed_m[worst] > -_NEARLY_BINDING_M:
                direction = np.array([0.0, sides[worst]])
                cuts.append(self._cut(trial, fault.modules, times_s[worst], direction, needed_m[worst]))
        return cuts

    def _passing_cuts(self, trial: Trial, fault: Fault, aim_m: float) -> list[Cut]:
        """A cut that widens a close pass, on the same side if drag can, or else on the other; or none."""
        (offset_m,) = _offsets_m(trial, fault, np.array([fault.time_s]))
        in_plane_m = max(math.hypot(*offset_m[:2]), _LEAST_OFFSET_M)
        direction = offset_m[:2] / in_plane_m
        in_plane_aim_m = math.sqrt(aim_m**2 - offset_m[2] ** 2)
        for side in (1, -1):
            cut = self._cut(trial, fault.modules, fault.time_s, side * direction, in_plane_aim_m - side * in_plane_m)
            if cut:
                return [cut]
        return []

    def _must_pass(self, pair: _Pair, start: Phases) -> bool:
        """Whether the pattern makes one of the pair overtake the other."""
        first, second = (self._member_of.get(index, -1) for index in pair)
        if first not in self._places_rad or second not in self._places_rad:
            return False
        ahead_rad = start.angles_rad[first] - start.angles_rad[second]
        turns_rad = math.tau * round(ahead_rad / math.tau)
        return bool((ahead_rad - turns_rad) * (self._places_rad[first] - self._places_rad[second] - turns_rad) < 0)

    def _cuts_against(self, trial: Trial, fault: Fault, tries: int) -> list[Cut]:
        limits = self._fleet.request.constraints
        room_m = (limits.max_distance_m or math.inf) - limits.min_distance_m
        first_margin_m = _MARGIN_SHARE * fault.limit + min(_MARGIN_M, _MOST_MARGIN_SHARE * fault.limit)
        margin_m = min(first_margin_m * _MARGIN_GROWTH**tries, _MOST_MARGIN_SHARE * room_m)
        if fault.constraint == "max_distance":
            return list(filter(None, self._along_track_cuts(trial, fault, fault.limit - margin_m)))
        if not self._must_pass(fault.modules, trial.start):
            cuts = self._along_track_cuts(trial, fault, fault.limit + margin_m)
            if cuts and None not in cuts:
                return list(filter(None, cuts))
        return self._passing_cuts(trial, fault, fault.limit + margin_m)

    def _add_for(self, trial: Trial, fault: Fault) -> float | None:
        """Renew the cuts of a fault's pair, or give the pair up. Returns the time to plan again from, or None."""
        pair = fault.modules
        tries = self._tries[pair]
        self._tries[pair] += 1
        allowed_tries = _MOST_TRIES if self._reflown_s < _SPARE_EFFORT_SHARE * _MOST_REFLOWN_S else _USUAL_TRIES
        cuts = self._cuts_against(trial, fault, tries) if tries < allowed_tries else []
        older = self._by_pair.get(pair, [])
        if not cuts:
            self._given_up.add(pair)
            # Cuts that have not prevented a fault only distort the plan, so it is made once more without them.
            self._by_pair.pop(pair, None)
            return 0.0 if older else None
        # A pair's older cuts may contradict the new, unless they are of another time or all push along the track.
        all_along = not any(cut.radial for cut in cuts)
        kept = [cut for cut in older if abs(cut.time_s - fault.time_s) > _LEAD_S or (all_along and not cut.radial)]
        self._by_pair[pair] = kept + cuts
        if fault.constraint == "max_distance":
            return 0.0
        # Each try goes back farther, since a pass that persists may have been settled by the legs before it.
        return max(min(cut.time_s for cut in cuts) - _LEAD_S * (1 + tries), 0.0)

    def add(self, trial: Trial, faults: list[Fault]) -> float | None:
        """Add cuts against a trial's faults. Returns the time from which to plan again, if that could prevent any."""
        if self._reflown_s > _MOST_REFLOWN_S:
            return None
        preventable = [fault for fault in faults if fault.rule and not fault.inherited]
        restarts_s = []
        for fault in sorted(preventable, key=lambda fault: fault.time_s):
            restart_s = None if fault.modules in self._given_up else self._add_for(trial, fault)
            if restart_s is not None:
                restarts_s.append(restart_s)
        if not restarts_s:
            return None
        blocks = math.ceil(len(self._fleet.crafts) / WIDTH)
        self._reflown_s += (_TRY_S + trial.flown.end_s - min(restarts_s)) * blocks
        return min(restarts_s)


def _offsets_m(trial: Trial, fault: Fault, times_s: Floats) -> Floats:
    """The offset [time, axis] of the first of the pair from the second, in curvilinear RTN."""
    first, second = (trial.flown.paths.of(index, times_s) for index in fault.modules)
    return curvilinear_rtn(second, first)
