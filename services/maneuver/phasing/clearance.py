"""Keeping distances by drag: where a flown pair breaks a rule, a row is added to the schedule's program."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.relative.approaches import CLOSEST
from astro.relative.phase import Phases
from astro.time_frames.frames import curvilinear_rtn
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.leg import Trial
from services.maneuver.verification.findings import Fault

_LEAD_S = DAY  # how long before a near pass the schedule is changed
_SPACING_S = DAY / 4  # between the rows of one pair
_MARGIN_SHARE, _MARGIN_M = 0.01, 50.0  # beyond a limit, at the first try
_GROWTH = 1.7  # of the margin at each try, since spans are not laid quite as the program counts them
_NEARLY_M = 2000.0
_MOST_TRIES = 8  # for one pair
_MOST_REFLOWN_S, _TRY_S = 900 * DAY, 5 * DAY  # for a block of eight modules; a try costs some flight besides its own

_Pair = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Cut:
    """The members' high drag before a time must have moved the pair's offset so far in a direction."""

    time_s: float
    members: list[int]
    sinks_mps: Floats  # in high drag; negative for the second of the pair
    radial: float
    along_radps: float  # the direction's along-track part, times the drift for each metre of height
    level_m: float = 0.0

    def levers_s(self, spans: Floats) -> Floats:
        """What each span does, for each m/s of sinking."""
        first_s, last_s = np.minimum(spans, self.time_s).T
        return np.asarray(
            (last_s - first_s) * (self.along_radps * (self.time_s - (first_s + last_s) / 2) - self.radial)
        )

    def moved_m(self, spans: list[Floats]) -> float:
        return float(self.sinks_mps @ [self.levers_s(spans[k]).sum() for k in self.members])


class Clearance:
    def __init__(self, fleet: Fleet, model: DriftModel) -> None:
        self._fleet, self._model = fleet, model
        self._turning = {member.index: k for k, member in enumerate(fleet.members) if member.by_drag_alone}
        self._cuts: dict[_Pair, list[Cut]] = {}
        self._tries: Counter[_Pair] = Counter()
        self._reflown_s = 0.0

    @property
    def cuts(self) -> list[Cut]:
        return [cut for own in self._cuts.values() for cut in own]

    @property
    def passing(self) -> set[frozenset[int]]:
        """The pairs of members that are to pass each other wide, since they could not be kept on their sides."""
        return {frozenset(cut.members) for cut in self.cuts if cut.radial}

    def _cut(self, trial: Trial, fault: Fault, time_s: float, direction: Floats, need_m: float) -> Cut | None:
        """None if all the drag that there is could not move the pair so far."""
        signs = {self._turning[index]: 1.0 - 2 * k for k, index in enumerate(fault.modules) if index in self._turning}
        members, rate = list(signs), math.tau / self._fleet.period_s
        sinks_mps = self._model.extra_sinks_mps(max(time_s - _LEAD_S, 0.0), time_s + 1, self._start.radii_m)[members]
        cut = Cut(time_s, members, sinks_mps * list(signs.values()), direction[0], 1.5 * rate * direction[1])
        most_m, edges_s = 0.0, np.linspace(0.0, time_s, 200)
        for k, sink_mps in zip(members, cut.sinks_mps, strict=True):
            member = self._fleet.members[k]
            opened = np.searchsorted(member.openings.ravel(), edges_s[1:]) % 2
            most_m += (sink_mps * opened * cut.levers_s(np.c_[edges_s[:-1], edges_s[1:]])).clip(0.0).sum()
            most_m += sink_mps * cut.levers_s(member.craft.high_drag).sum()
        level_m = cut.moved_m(trial.controls.spans) + need_m
        return replace(cut, level_m=level_m) if level_m <= most_m else None

    def _on_one_side(self, trial: Trial, fault: Fault, offsets_m: Floats, aim_m: float) -> list[Cut | None]:
        """Along the track alone, for the whole leg: that is how a pair stays on its side, or within reach."""
        across2, along_m = offsets_m[:, 0] ** 2 + offsets_m[:, 2] ** 2, offsets_m[:, 1]
        room_m = np.sqrt((aim_m**2 - across2).clip(0.0))
        if fault.constraint == "min_distance":
            sides = np.full(
                len(along_m),
                math.copysign(1.0, along_m[trial.flown.times_s <= trial.flown.start_s + self._fleet.period_s].mean()),
            )
            needs_m = np.where(
                (room_m > 0) & (trial.flown.times_s < fault.time_s + _LEAD_S), room_m - sides * along_m, -np.inf
            )
        else:
            sides, needs_m = -np.sign(along_m), np.abs(along_m) - room_m
        groups = np.array_split(
            np.arange(len(needs_m)), math.ceil((trial.flown.end_s - trial.flown.start_s) / _SPACING_S)
        )
        # Those that nearly bind are held too, or mending one would break the next.
        worst = [k for own in groups if needs_m[k := own[needs_m[own].argmax()]] > -_NEARLY_M]
        return [self._cut(trial, fault, trial.flown.times_s[k], np.array([0.0, sides[k]]), needs_m[k]) for k in worst]

    def _mending(self, trial: Trial, fault: Fault, tries: int, crossing: bool) -> list[Cut]:
        near = fault.rule is not None and fault.rule.sense == CLOSEST
        limits = self._fleet.request.constraints
        margin_m = (_MARGIN_SHARE * fault.limit + min(_MARGIN_M, fault.limit / 4)) * _GROWTH**tries
        margin_m = min(margin_m, ((limits.max_distance_m or math.inf) - limits.min_distance_m) / 4)
        aim_m = fault.limit + (margin_m if near else -margin_m)
        ours, theirs = (
            trial.flown.paths.of(index, np.append(trial.flown.times_s, fault.time_s)) for index in fault.modules
        )
        offsets_m = curvilinear_rtn(theirs, ours)
        if not (near and crossing):
            cuts = self._on_one_side(trial, fault, offsets_m[:-1], aim_m)
            if not near or (cuts and None not in cuts):
                return list(filter(None, cuts))
        # They must pass each other, so they pass wider: on this side if drag can do that, or else on the other.
        in_plane_m = max(math.hypot(*offsets_m[-1, :2]), 1e-9)
        direction, room_m = offsets_m[-1, :2] / in_plane_m, math.sqrt(aim_m**2 - offsets_m[-1, 2] ** 2)
        sides = (
            self._cut(trial, fault, fault.time_s, sign * direction, room_m - sign * in_plane_m) for sign in (1, -1)
        )
        return [cut for cut in [next(filter(None, sides), None)] if cut]

    def learn(self, trial: Trial, faults: list[Fault], places_rad: dict[int, float], start: Phases) -> float | None:
        """From what time the plan should be made again, if that could mend any of these faults.

        `places_rad` and `angles_rad` say where members are to end and where they began the leg.
        """
        since_s, self._start, angles_rad = [], start, start.angles_rad
        for fault in sorted((own for own in faults if own.rule and not own.inherited), key=lambda own: own.time_s):
            pair = fault.modules
            if self._reflown_s > _MOST_REFLOWN_S or (tries := self._tries[pair]) > _MOST_TRIES:
                continue
            self._tries[pair] += 1
            ends = [self._turning.get(index) for index in fault.modules]
            crossing = False
            if ends[0] in places_rad and ends[1] in places_rad and ends[0] is not None and ends[1] is not None:
                ahead = angles_rad[ends[0]] - angles_rad[ends[1]]
                turns = math.tau * round(ahead / math.tau)
                crossing = (ahead - turns) * (places_rad[ends[0]] - places_rad[ends[1]] - turns) < 0
            cuts = self._mending(trial, fault, tries, crossing) if tries < _MOST_TRIES else []
            if not cuts:
                self._tries[pair] = _MOST_TRIES + 1
                # Rows that have not mended a fault only bend the plan, so it is made once more without them.
                since_s += [0.0] * bool(self._cuts.pop(pair, None))
                continue
            # A pair's older rows may contradict the new, unless they are of another time or all push one way.
            agree = all(cut.radial == 0 for cut in cuts)
            older = [
                cut
                for cut in self._cuts.get(pair, [])
                if abs(cut.time_s - fault.time_s) > _LEAD_S or (agree and cut.radial == 0)
            ]
            self._cuts[pair] = older + cuts
            far = fault.constraint == "max_distance"
            since_s.append(0.0 if far else max(min(cut.time_s for cut in cuts) - _LEAD_S, 0.0))
        if not since_s:
            return None
        self._reflown_s += (
            (_TRY_S + trial.flown.end_s - min(since_s)) * math.ceil(len(self._fleet.crafts) / 8)
        )
        return min(since_s)
