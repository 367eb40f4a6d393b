"""Each approach of a catalogued object to a module."""

import math
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from astro.catalogue.minima import Minimum
from astro.catalogue.search import search
from astro.catalogue.tracks import ElementSet, Track
from astro.constants import DAY
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, Frame, current, states_at
from ground.catalogue.coverage import missing_s
from ground.catalogue.reply import CatalogueApproach, CatalogueReply, Reason, Unassessed
from ground.files.documents import FileError
from ground.files.ephemeris import Ephemeris
from ground.files.orbit import catalogue_number, spelt
from messages.base import StopReason
from messages.errors import excerpt

if TYPE_CHECKING:
    from ground.catalogue.probability import Probability

_NAMESAKE_M = (
    200e3  # an object of a module's name or number is that module if it is this near, as an element set would be
)
_TWIN_M, _TWIN_MPS = 15.0, 0.02  # with no name in common: the digits in which a TLE and an OMM of one orbit differ
_SLOW_MPS = 10.0  # an object that passes more slowly may be the module itself
_STALE_S = 7 * DAY
_MOST_APPROACHES = 500_000
_ROUGH = (
    "element sets have no covariance and are off by kilometres, more as they age, so their approaches have no "
    "probability; for a close one, get a CDM"
)


@dataclass(frozen=True)
class Terms:
    start: Epoch
    span_s: float
    within_m: float
    excluded: Sequence[str] = ()
    radius_m: float = 10.0  # of the combined hard body
    max_pc: float | None = None
    time_limit_s: float = math.inf

    def reach_m(self, sigma_m: float) -> float:
        """Far enough to take in every pass that errors of this size could put over `max_pc`."""
        if self.max_pc is None:
            return self.within_m
        # The length of a Gaussian error exceeds its RMS by k times that with a probability below exp(-k² / 2).
        sigmas = 1 + math.sqrt(-2 * math.log(self.max_pc))
        return max(self.within_m, self.radius_m + sigmas * sigma_m)


class _OutOfTime(Exception):
    pass


def _spellings(body: Body) -> set[str]:
    names = (body.orbit.name, *body.orbit.ids)
    return {catalogue_number(name) or spelt(name) for name in names} | (
        {body.orbit.number} if body.orbit.number else set()
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(excerpt, names[:5])) + ", …" * (len(names) > 5)


class _Screening:
    def __init__(self, catalogue: Bodies, modules: Sequence[Body], terms: Terms) -> None:
        self._terms, self._frame, self._faults = terms, Frame(terms.start, terms.span_s), catalogue.faults
        self._modules, self.warnings = current(modules, terms.start), list[str]()
        self.unassessed = list[Unassessed]()
        self._without_pc = Counter[tuple[Reason, str, str]]()
        shared = Counter(own.orbit.name for own in self._modules)
        self.names = {
            own: own.orbit.name
            + f" ({own.orbit.number or ' '.join(own.orbit.ids)})" * (shared[own.orbit.name] > 1 and bool(own.orbit.ids))
            for own in self._modules
        }
        self._owned = [(module, track) for module in self._modules for track in self._tracks(module)]
        objects = current(catalogue.found, terms.start)
        self.superseded, left_out = len(catalogue.found) - len(objects), self._left_out(objects)
        self.left_out = list(dict.fromkeys(own.label for own in objects if own in left_out))
        tracks = {own: own.tracks(self._frame) for own in objects if own not in left_out}
        self._sets = [(own, track) for own in tracks for track in tracks[own] if isinstance(track, ElementSet)]
        self._others = [(own, track) for own in tracks if own.satellite is None for track in tracks[own]]
        self._objects: list[tuple[Body, Track]] = [*self._sets, *self._others]
        self.screened = len({own for own, _ in self._objects})
        self.decayed = sum(self._decays(own, found) for own, found in tracks.items())
        self._note_modules()
        self._note_objects(tracks)
        self._note_catalogue()

    def _decays(self, body: Body, tracks: Sequence[Track]) -> bool:
        """By the span's end. SGP4 may also fail before a set's epoch, but then the object is yet to come."""
        if body.satellite is None:
            return False
        if tracks:
            return tracks[0].span_s[1] < self._terms.span_s
        return ElementSet(body.satellite, self._frame.date).age_s > -self._terms.span_s

    def _tracks(self, module: Body) -> list[Track]:
        if tracks := module.tracks(self._frame):
            return tracks
        name, start = excerpt(self.names[module]), self._terms.start
        if module.satellite is not None:
            raise FileError(f"{name} has decayed between its epoch and {start}, as SGP4 has it")
        first, last = module.orbit.span()
        raise FileError(
            f"{name} has no path from {start} to {start + self._terms.span_s}; its own is from {first} to {last}"
        )

    def _left_out(self, objects: Sequence[Body]) -> set[Body]:
        """A module's number settles it. Its name, which debris may share, and its state must bear each other out."""
        numbers = {own.orbit.number for own in self._modules} - {None}
        wanted = {catalogue_number(name) or spelt(name) for name in self._terms.excluded}
        spellings = {own: _spellings(own) for own in objects}
        for name in sorted(wanted.difference(*spellings.values())):
            self.warnings.append(f"the catalogue has no {excerpt(name)!r} to exclude")
        found = {own for own in objects if own.orbit.number in numbers or spellings[own] & wanted}
        unnumbered = {own: track for own, track in reversed(self._owned) if own.orbit.number is None}
        for time_s in {track.span_s[0] for track in unnumbered.values()}:
            states = states_at(objects, self._frame, time_s)
            for module, track in [pair for pair in unnumbered.items() if pair[1].span_s[0] == time_s]:
                apart = np.linalg.norm((states - track.states(np.array([time_s]))).reshape(-1, 2, 3), axis=2)
                near = np.argsort(apart[:, 0])[: int((apart[:, 0] < _NAMESAKE_M).sum())].tolist()
                namesakes = [k for k in near if spellings[objects[k]] & _spellings(module)]
                twins = [k for k in near if apart[k, 0] < _TWIN_M and apart[k, 1] < _TWIN_MPS]
                found |= {objects[k] for k in (namesakes or twins)[:1]}
        return found

    def _note_modules(self) -> None:
        span_s, by_name = self._terms.span_s, defaultdict[str, list[Track]](list)
        for module, track in self._owned:
            by_name[self.names[module]].append(track)
        for name, tracks in by_name.items():
            if missed_s := missing_s(tracks, span_s):
                self.unassessed.append(Unassessed(reason="module_path", module=name, missing_s=missed_s))
                share = f"{(span_s - missed_s) / DAY:.4g} of the {span_s / DAY:.4g} days"
                self.warnings.append(f"{excerpt(name)} has a path for only {share}, and is not screened in the rest")

    def _note_objects(self, tracks: Mapping[Body, Sequence[Track]]) -> None:
        """Several files may share an object's path between them. One that has decayed needs none."""
        by_label = defaultdict[str, list[Track]](list)
        for body, own in tracks.items():
            if not self._decays(body, own):
                by_label[body.label] += own
        short = {label: missed_s for label, own in by_label.items() if (missed_s := missing_s(own, self._terms.span_s))}
        self.unassessed += [Unassessed(reason="object_path", object=label, missing_s=short[label]) for label in short]
        if short:
            self.warnings.append(f"{len(short)} of the catalogue's paths miss some of the span: {_listed(list(short))}")

    def _note_catalogue(self) -> None:
        if self._sets or any(own.satellite is not None for own in self._modules):
            self.warnings.append(_ROUGH)
        if self._sets and abs(age_s := statistics.median(own.age_s for _, own in self._sets)) > _STALE_S:
            self.unassessed.append(Unassessed(reason="stale"))
            side = "before" if age_s > 0 else "after"
            self.warnings.append(
                f"the catalogue is of {abs(age_s) / DAY:.0f} days {side} the start, too far to tell much"
            )
        if self._faults:
            self.unassessed.append(Unassessed(reason="unreadable", count=len(self._faults)))
            self.warnings.append(
                f"{len(self._faults)} of the catalogue's entries cannot be read; the first is {self._faults[0]}"
            )

    def _probability(self, found: Minimum) -> "Probability | Reason":
        pairs, start = (self._owned[found.track], self._objects[found.object]), self._terms.start
        orbits = [body.orbit for body, _ in pairs if isinstance(body.orbit, Ephemeris)]
        if len(orbits) < 2 or any(orbit.covariance_rtn(start + found.time_s) is None for orbit in orbits):
            return "no_covariance"
        from ground.catalogue.probability import Party, probability  # its kernels are slow to load

        own, other = (Party(orbit, track, body.sigma_m) for orbit, (body, track) in zip(orbits, pairs, strict=True))
        try:
            return probability((own, other), start, found.time_s, self._terms.radius_m, passes=not found.at_edge)
        except ValueError:
            return "unusable_covariance"

    def _listed_approach(self, found: Minimum) -> CatalogueApproach | None:
        """Beyond the screening distance, only if it is over the limit or might be."""
        terms, distance_m = self._terms, math.hypot(*found.relative[:3])
        (module, _), (other, _) = self._owned[found.track], self._objects[found.object]
        if distance_m > terms.reach_m(math.hypot(module.sigma_m, other.sigma_m)):
            return None
        approach, odds = self._approach(found), self._probability(found)
        if isinstance(odds, str):
            self._without_pc[odds, approach.module, approach.object] += 1
            return approach
        approach.pc, approach.method = odds
        return approach if distance_m <= terms.within_m or odds.pc > (terms.max_pc or 1.0) else None

    def unassessed_approaches(self) -> list[Unassessed]:
        return [
            Unassessed(reason=reason, module=module, object=other, count=count)
            for (reason, module, other), count in self._without_pc.items()
        ]

    def _approach(self, found: Minimum) -> CatalogueApproach:
        (module, _), (other, track) = self._owned[found.track], self._objects[found.object]
        epoch = self._terms.start + found.time_s
        return CatalogueApproach(
            module=self.names[module],
            object=other.label,
            object_name=other.orbit.name,
            tca=str(epoch),
            time_s=found.time_s,
            distance_m=math.hypot(*found.relative[:3]),
            speed_mps=math.hypot(*found.relative[3:]),
            position_rtn_m=(rtn_axes(found.own) @ found.relative[:3]).tolist(),
            age_s=track.age_s + found.time_s if isinstance(track, ElementSet) else None,
            at_edge=found.at_edge,
        )

    def run(self, on_progress: Callable[[float], None]) -> tuple[list[CatalogueApproach], float, StopReason]:
        """What was found, until when that is whole, and why it ended."""
        found, until_s = list[CatalogueApproach](), 0.0
        sets, others, tracks = (
            [own for _, own in self._sets],
            [own for _, own in self._others],
            [own for _, own in self._owned],
        )
        widest_m = max(module.sigma_m for module in self._modules)
        reaches_m = np.array([self._terms.reach_m(math.hypot(widest_m, own.sigma_m)) for own, _ in self._objects])
        try:
            for day in search(sets, others, tracks, reaches_m, on_progress):
                if len(found) + len(day.minima) > _MOST_APPROACHES:
                    self.warnings.append(f"there are over {_MOST_APPROACHES:,} approaches; screen a shorter distance")
                    return found, until_s, "effort"
                listed = []
                for minimum in sorted(day.minima, key=lambda own: own.time_s):
                    on_progress(day.until_s / self._terms.span_s)
                    listed.append(self._listed_approach(minimum))
                found += filter(None, listed)
                until_s = day.until_s
        except (KeyboardInterrupt, _OutOfTime) as cause:
            return found, until_s, "time_limit" if isinstance(cause, _OutOfTime) else "cancelled"
        return found, until_s, "converged"


def screen_catalogue(
    catalogue: Bodies, modules: Sequence[Body], terms: Terms, on_progress: Callable[[float], None] = lambda share: None
) -> CatalogueReply:
    """Ctrl-C, or the time limit, gives the days that are whole by then."""
    started_s = time.monotonic()

    def progressed(share: float) -> None:
        if time.monotonic() - started_s > terms.time_limit_s:
            raise _OutOfTime
        on_progress(share)

    screening = _Screening(catalogue, modules, terms)
    approaches, until_s, stop_reason = screening.run(progressed)
    if slow := list(dict.fromkeys(own.object for own in approaches if own.speed_mps < _SLOW_MPS)):
        screening.warnings.append(
            f"these keep company with a module: {_listed(slow)}; if one is that module, --exclude or alias it"
        )
    reply = CatalogueReply(
        elapsed_s=time.monotonic() - started_s,
        stop_reason=stop_reason,
        warnings=screening.warnings,
        epoch=str(terms.start),
        until=str(terms.start + until_s),
        within_m=terms.within_m,
        modules=list(screening.names.values()),
        screened=screening.screened,
        decayed=screening.decayed,
        unreadable=len(catalogue.faults),
        superseded=screening.superseded,
        left_out=screening.left_out,
        approaches=approaches,
        max_pc=terms.max_pc,
        unassessed=screening.unassessed + screening.unassessed_approaches(),
    )
    fails_limit = terms.max_pc is not None and (reply.over_limit or reply.unassessed)
    reply.feasible = stop_reason == "converged" and screening.screened > 0 and not fails_limit
    return reply


def not_screened(terms: Terms, modules: Sequence[str], why: str) -> CatalogueReply:
    return CatalogueReply(
        stop_reason="error",
        warnings=[f"not screened against the catalogue: {why}"],
        epoch=str(terms.start),
        until=str(terms.start),
        within_m=terms.within_m,
        modules=list(modules),
        screened=0,
        decayed=0,
        unreadable=0,
        superseded=0,
        left_out=[],
        approaches=[],
        max_pc=terms.max_pc,
        unassessed=[Unassessed(reason="not_screened")],
    )
