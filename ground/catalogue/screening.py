"""Each approach of a catalogued object to a module."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from astro.catalogue.minima import Minimum
from astro.catalogue.search import search
from astro.catalogue.tracks import ElementSet, Track
from astro.constants import DAY
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, Frame, current, states_at
from ground.catalogue.reply import CatalogueApproach, CatalogueReply
from ground.files.documents import FileError
from ground.files.ephemeris import Ephemeris
from ground.files.orbit import catalogue_number, spelt
from messages.base import StopReason
from messages.errors import excerpt

_NAMESAKE_M = (
    200e3  # an object of a module's name or number is that module if it is this near, as an element set would be
)
_TWIN_M, _TWIN_MPS = 15.0, 0.02  # with no name in common: the digits in which a TLE and an OMM of one orbit differ
_SLOW_MPS = 10.0  # below it a pass is not short and straight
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


class _OutOfTime(Exception):
    pass


def _spellings(body: Body) -> set[str]:
    names = (body.orbit.name, *body.orbit.ids)
    return {catalogue_number(name) or spelt(name) for name in names} | (
        {body.orbit.number} if body.orbit.number else set()
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(excerpt, names[:5])) + ", …" * (len(names) > 5)


def _probability(module: Body, other: Body, epoch: Epoch, radius_m: float) -> float | None:
    orbits = [own.orbit for own in (module, other) if isinstance(own.orbit, Ephemeris)]
    segments = [orbit.nearest(epoch) for orbit in orbits if len(orbits) == 2]
    if len(covariances := [found for own in segments if (found := own.covariance_at(epoch))]) < 2:
        return None
    from astro.risk.collision import encounter_plane
    from astro.risk.covariance import factor_of

    try:
        factor, _ = factor_of(np.sum(covariances, axis=0)[:3, :3])
    except ValueError:
        return None
    plane = encounter_plane(segments[1].at(epoch) - segments[0].at(epoch), factor)
    return plane.probability(radius_m) if plane and plane.speed_mps > _SLOW_MPS else None


class _Screening:
    def __init__(self, catalogue: Bodies, modules: Sequence[Body], terms: Terms) -> None:
        self._terms, self._frame, self._faults = terms, Frame(terms.start, terms.span_s), catalogue.faults
        self._modules, self.warnings = current(modules, terms.start), list[str]()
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
        objects, date = [own for own in objects if own not in left_out], terms.start.utc_julian_date()
        sets = [(own, ElementSet(own.satellite, date)) for own in objects if own.satellite is not None]
        self._sets = [pair for pair in sets if not pair[1].has_decayed()]
        self._others = [(own, track) for own in objects if own.satellite is None for track in own.tracks(self._frame)]
        self._objects: list[tuple[Body, Track]] = [*self._sets, *self._others]
        self.decayed, self.screened = len(sets) - len(self._sets), len({own for own, _ in self._objects})
        self._note_catalogue([own for own in objects if own.satellite is None])

    def _tracks(self, module: Body) -> list[Track]:
        tracks, name, start = module.tracks(self._frame), excerpt(self.names[module]), self._terms.start
        if not tracks:
            first, last = module.orbit.span()
            raise FileError(
                f"{name} has no path from {start} to {start + self._terms.span_s}; its own is from {first} to {last}"
            )
        if isinstance(own := tracks[0], ElementSet):
            lost = np.isnan(own.states(times_s := np.linspace(*own.span_s, math.ceil(own.span_s[1] / 600) + 1))[:, 0])
            if own.has_decayed() or lost[:2].any():
                raise FileError(f"{name} has decayed by {start}, as SGP4 has it")
            tracks = (
                [ElementSet(own.satellite, own.start, (0.0, float(times_s[lost.argmax() - 1])))]
                if lost.any()
                else tracks
            )
        if (covered_s := sum(own.span_s[1] - own.span_s[0] for own in tracks)) < self._terms.span_s - 1:
            share = f"{covered_s / DAY:.4g} of the {self._terms.span_s / DAY:.4g} days"
            self.warnings.append(f"{name} has a path for only {share}, and is not screened in the rest")
        return tracks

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

    def _note_catalogue(self, ephemerides: Sequence[Body]) -> None:
        if self._sets or any(own.satellite is not None for own in self._modules):
            self.warnings.append(_ROUGH)
        if self._sets and abs(age_s := statistics.median(own.age_s for _, own in self._sets)) > _STALE_S:
            side = "before" if age_s > 0 else "after"
            self.warnings.append(
                f"the catalogue is of {abs(age_s) / DAY:.0f} days {side} the start, too far to tell much"
            )
        if self._faults:
            self.warnings.append(
                f"{len(self._faults)} of the catalogue's entries cannot be read; the first is {self._faults[0]}"
            )
        covered_s = Counter[Body]()
        for own, track in self._others:
            covered_s[own] += round(track.span_s[1] - track.span_s[0])
        if short := [own.label for own in ephemerides if covered_s[own] < self._terms.span_s - 1]:
            self.warnings.append(f"{len(short)} of the catalogue's ephemerides miss some of the span: {_listed(short)}")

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
            pc=None if found.at_edge else _probability(module, other, epoch, self._terms.radius_m),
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
        try:
            for day in search(sets, others, tracks, self._terms.within_m, on_progress):
                if len(found) + len(day.minima) > _MOST_APPROACHES:
                    self.warnings.append(f"there are over {_MOST_APPROACHES:,} approaches; screen a shorter distance")
                    return found, until_s, "effort"
                found += sorted(map(self._approach, day.minima), key=lambda own: own.time_s)
                until_s, self.decayed = day.until_s, self.decayed + len(day.decayed)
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
    over = terms.max_pc is not None and any((own.pc or 0.0) > terms.max_pc for own in approaches)
    return CatalogueReply(
        elapsed_s=time.monotonic() - started_s,
        stop_reason=stop_reason,
        feasible=stop_reason == "converged" and screening.screened > 0 and not over,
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
    )
