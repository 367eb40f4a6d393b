"""Each approach of a catalogued object to a module."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from astro.catalogue.minima import Minimum
from astro.catalogue.search import search
from astro.catalogue.tracks import ElementSet
from astro.time_frames.frames import rtn_axes
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, TemeFrame
from ground.catalogue.reply import CatalogueApproach, CatalogueReply, Reason, Unassessed
from ground.catalogue.selection import Selection, abridged
from ground.files.ephemeris import Ephemeris
from messages.base import StopReason

if TYPE_CHECKING:
    from ground.catalogue.probability import Probability

_SLOW_MPS = 10.0  # an object that passes more slowly may be the module itself
_MOST_APPROACHES = 500_000


@dataclass(frozen=True)
class ScreeningSettings:
    """The span and the limits of a screening."""

    start: Epoch
    span_s: float
    within_m: float
    excluded: Sequence[str] = ()
    radius_m: float = 10.0  # of the combined hard body
    max_pc: float | None = None
    time_limit_s: float = math.inf

    def reach_m(self, sigma_m: float) -> float:
        """The screening distance, widened to take in every pass that errors of this size could put over `max_pc`."""
        if self.max_pc is None:
            return self.within_m
        # The length of a Gaussian error exceeds its RMS by k times that with a probability below exp(-k² / 2).
        sigmas = 1 + math.sqrt(-2 * math.log(self.max_pc))
        return max(self.within_m, self.radius_m + sigmas * sigma_m)


class _OutOfTime(Exception):
    pass


class _Search:
    def __init__(self, selection: Selection, terms: ScreeningSettings) -> None:
        self._selection = selection
        self._terms = terms
        self._without_pc = Counter[tuple[Reason, str, str]]()  # approaches, by reason, module and object
        self.approaches: list[CatalogueApproach] = []
        self.until_s = 0.0  # the list of approaches is complete up to this time

    def _probability(self, minimum: Minimum) -> "Probability | Reason":
        """The collision probability of an approach, or the reason why there is none."""
        start = self._terms.start
        pair = (self._selection.module_tracks[minimum.track], self._selection.object_tracks[minimum.object])
        orbits = [body.orbit for body, _ in pair if isinstance(body.orbit, Ephemeris)]
        if len(orbits) < 2 or any(orbit.covariance_rtn(start + minimum.time_s) is None for orbit in orbits):
            return "no_covariance"
        from ground.catalogue.probability import UncertainPath, probability  # its kernels are slow to load

        paths = [UncertainPath(orbit, track, body.sigma_m) for orbit, (body, track) in zip(orbits, pair, strict=True)]
        try:
            return probability(
                (paths[0], paths[1]), start, minimum.time_s, self._terms.radius_m, at_edge=minimum.at_edge
            )
        except ValueError:
            return "unusable_covariance"

    def _approach(self, minimum: Minimum) -> CatalogueApproach:
        module = self._selection.module_tracks[minimum.track].body
        other, track = self._selection.object_tracks[minimum.object]
        return CatalogueApproach(
            module=self._selection.names[module],
            object=other.label,
            object_name=other.orbit.name,
            tca=str(self._terms.start + minimum.time_s),
            time_s=minimum.time_s,
            distance_m=math.hypot(*minimum.relative[:3]),
            speed_mps=math.hypot(*minimum.relative[3:]),
            position_rtn_m=(rtn_axes(minimum.track_state) @ minimum.relative[:3]).tolist(),
            age_s=track.age_s + minimum.time_s if isinstance(track, ElementSet) else None,
            at_edge=minimum.at_edge,
        )

    def _listed_approach(self, minimum: Minimum) -> CatalogueApproach | None:
        """An approach as the reply lists it.

        None if it is beyond the screening distance, and cannot be over `max_pc`.
        """
        terms = self._terms
        module = self._selection.module_tracks[minimum.track].body
        other = self._selection.object_tracks[minimum.object].body
        distance_m = math.hypot(*minimum.relative[:3])
        if distance_m > terms.reach_m(math.hypot(module.sigma_m, other.sigma_m)):
            return None
        approach = self._approach(minimum)
        result = self._probability(minimum)
        if isinstance(result, str):
            self._without_pc[result, approach.module, approach.object] += 1
            return approach
        approach.pc = result.pc
        approach.method = result.method
        return approach if distance_m <= terms.within_m or result.pc > (terms.max_pc or 1.0) else None

    def unassessed_approaches(self) -> list[Unassessed]:
        return [
            Unassessed(reason=reason, module=module, object=other, count=count)
            for (reason, module, other), count in self._without_pc.items()
        ]

    def run(self, on_progress: Callable[[float], None]) -> StopReason:
        """Search a day at a time. Only whole days are added to `approaches`."""
        selection = self._selection
        module_tracks = [track for _, track in selection.module_tracks]
        largest_sigma_m = max(module.sigma_m for module in selection.modules)
        sigmas_m = [math.hypot(largest_sigma_m, body.sigma_m) for body, _ in selection.object_tracks]
        reaches_m = np.array([self._terms.reach_m(sigma_m) for sigma_m in sigmas_m])
        try:
            for day in search(
                selection.element_sets, selection.ephemeris_tracks, module_tracks, reaches_m, on_progress
            ):
                if len(self.approaches) + len(day.minima) > _MOST_APPROACHES:
                    return "effort"
                of_day = []
                for minimum in sorted(day.minima, key=lambda minimum: minimum.time_s):
                    on_progress(day.until_s / self._terms.span_s)
                    of_day.append(self._listed_approach(minimum))
                self.approaches += filter(None, of_day)
                self.until_s = day.until_s
        except _OutOfTime:
            return "time_limit"
        except KeyboardInterrupt:
            return "cancelled"
        return "converged"


def screen_catalogue(
    catalogue: Bodies,
    modules: Sequence[Body],
    terms: ScreeningSettings,
    on_progress: Callable[[float], None] = lambda share: None,
) -> CatalogueReply:
    """Screen the modules against the catalogue.

    After Ctrl-C or the time limit, the reply has the days that were complete.
    """
    started_s = time.monotonic()

    def report_progress(share: float) -> None:
        if time.monotonic() - started_s > terms.time_limit_s:
            raise _OutOfTime
        on_progress(share)

    selection = Selection(catalogue, modules, TemeFrame(terms.start, terms.span_s), terms.excluded)
    screening = _Search(selection, terms)
    stop_reason = screening.run(report_progress)

    warnings = list(selection.warnings)
    if stop_reason == "effort":
        warnings.append(f"there are over {_MOST_APPROACHES:,} approaches; screen a shorter distance")
    slow = list(dict.fromkeys(approach.object for approach in screening.approaches if approach.speed_mps < _SLOW_MPS))
    if slow:
        warnings.append(
            f"these keep company with a module: {abridged(slow)}; if one is that module, --exclude or alias it"
        )
    reply = CatalogueReply(
        elapsed_s=time.monotonic() - started_s,
        stop_reason=stop_reason,
        warnings=warnings,
        epoch=str(terms.start),
        until=str(terms.start + screening.until_s),
        within_m=terms.within_m,
        modules=list(selection.names.values()),
        screened=selection.screened,
        decayed=selection.decayed,
        unreadable=len(catalogue.faults),
        superseded=selection.superseded,
        left_out=selection.left_out,
        approaches=screening.approaches,
        max_pc=terms.max_pc,
        unassessed=selection.unassessed + screening.unassessed_approaches(),
    )
    fails_limit = terms.max_pc is not None and (reply.over_limit or reply.unassessed)
    reply.feasible = stop_reason == "converged" and selection.screened > 0 and not fails_limit
    return reply


def not_screened(terms: ScreeningSettings, modules: Sequence[str], why: str) -> CatalogueReply:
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
