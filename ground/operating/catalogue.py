"""The other objects in the inbox, and their approaches as the events that the monitor assesses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from astro.constants import DAY
from astro.orbits.tle import sgp4_state
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, nearest_in_epoch, read_bodies
from ground.catalogue.reply import CatalogueApproach
from ground.catalogue.screening import ScreeningSettings, screen_catalogue
from ground.files.ephemeris import Ephemeris, within
from ground.files.kinds import ELEMENT_SETS, EPHEMERIDES, orbits_in
from ground.files.orbit import Orbit
from ground.files.provenance import provenance_of
from ground.files.tables.layout import Layout
from ground.operating.cluster import Cluster, Satellite
from ground.operating.conjunction_messages import label_of
from ground.operating.damaged_files import read_rows
from ground.operating.inbox import Inbox, InboxFile, distinct
from services.executive.monitor.events import Event, Party
from services.executive.monitor.findings import SAME_PASS_S

ELEMENT_SET_RADII = 10.0  # an element set is kilometres off, so only a pass within so many combined radii matters

_OLDEST_S = 30 * DAY  # an older file of element sets is not screened
_CURRENT_S = 10 * DAY  # nor is one that is this much older than the newest
_EPHEMERIS_WITHIN_M = 50e3  # a pass may be likely though it is far, if the errors are large
_MOST_NAMED = 5  # objects, in the account of one file
_SPAN_TOLERANCE_S = 1e-3  # by which a time may lie outside a segment

ModuleOf = Callable[[InboxFile, Orbit], Satellite | None]


def _element_sets(inbox: Inbox, now: Epoch, module_of: ModuleOf) -> Bodies:
    """The element sets of other objects, each object's from the newest file that has it."""
    dated = []
    for file in distinct(inbox.of_kind(*ELEMENT_SETS, since=now + -_OLDEST_S)):
        until = inbox.until(file)
        if until is not None and now - until <= _OLDEST_S:
            dated.append((until, file))
    catalogue = Bodies()
    taken: set[object] = set()
    newest = None
    for until, file in sorted(dated, reverse=True):
        if newest is not None and newest - until > _CURRENT_S:
            break
        with inbox.reading(file):
            bodies = read_bodies([file.path])
            others = [body for body in bodies.found if module_of(file, body.orbit) is None]
            catalogue.found += [body for body in others if body.orbit.identity not in taken]
            catalogue.faults += map(inbox.shortened, bodies.faults)
            taken |= {body.orbit.identity for body in others}
            if others:
                newest = newest or min(until, now)
                inbox.take(file, f"a catalogue of {len(others):,} other objects")
    return catalogue


def _uncovered(older: Ephemeris, newer: Sequence[Ephemeris]) -> Ephemeris:
    """The parts of `older` that no newer ephemeris covers, without slivers of a second or less."""
    segments = older.segments
    for ephemeris in newer:
        first, last = ephemeris.span()
        segments = within(segments, None, first) + within(segments, last, None)
    return replace(older, segments=[part for part in segments if part.useable_s[1] - part.useable_s[0] > 1])


class _DatedEphemeris(NamedTuple):
    made: Epoch
    ephemeris: Ephemeris


def _ephemerides(inbox: Inbox, now: Epoch, module_of: ModuleOf) -> Bodies:
    """The ephemerides of other objects. Where two of one object overlap, the one that was made later holds."""
    kinds = [kind for kind in EPHEMERIDES if kind != "SP3"]
    dated: list[_DatedEphemeris] = []
    for file in distinct(inbox.of_kind(*kinds, since=now)):
        with inbox.reading(file):
            orbits, _ = read_rows(file.path, partial(orbits_in, kind=file.kind, layout=Layout()))
            others = [orbit for orbit in orbits if isinstance(orbit, Ephemeris) and module_of(file, orbit) is None]
            dated += [_DatedEphemeris(provenance_of(file.path).made or orbit.span()[0], orbit) for orbit in others]
            if others:
                names = ", ".join(orbit.name for orbit in others[:_MOST_NAMED])
                inbox.take(file, f"the ephemeris of another object, {names}")
    dated.sort(key=lambda entry: (entry.made, entry.ephemeris.span()[1]), reverse=True)

    catalogue = Bodies()
    newer: dict[object, list[Ephemeris]] = {}
    for _, ephemeris in dated:
        rest = _uncovered(ephemeris, newer.setdefault(ephemeris.identity, []))
        if rest.segments and rest.span()[1] > now:
            catalogue.found.append(Body(rest))
        newer[ephemeris.identity].append(ephemeris)
    return catalogue


class Catalogue:
    def __init__(self, inbox: Inbox, cluster: Cluster, now: Epoch, module_of: ModuleOf) -> None:
        self._cluster = cluster
        self._now = now
        largest_m = max(self.radius_m(module.name) for module in cluster.modules)
        # Each kind of object, with the distance within which it is screened.
        self._parts = [
            (_element_sets(inbox, now, module_of), max(cluster.screen_within_m, ELEMENT_SET_RADII * largest_m)),
            (_ephemerides(inbox, now, module_of), max(cluster.screen_within_m, _EPHEMERIS_WITHIN_M)),
        ]
        self.warnings: list[str] = []
        self.screened = 0

    def __bool__(self) -> bool:
        return any(bodies.found for bodies, _ in self._parts)

    def radius_m(self, module: str) -> float:
        """The combined hard-body radius of this module and a catalogued object."""
        cluster = self._cluster
        return (cluster.known_radius_m(module) or cluster.usual_radius_m) + cluster.usual_radius_m

    def _party(self, approach: CatalogueApproach, bodies: Sequence[Body]) -> Party | None:
        """The other object's state at closest approach, or None if the pass does not matter or no segment has it."""
        tca = Epoch.parse(approach.tca)
        for body in bodies:
            label = label_of(body.orbit, self._cluster)
            if not isinstance(body.orbit, Ephemeris):
                matters = approach.distance_m < ELEMENT_SET_RADII * self.radius_m(approach.module)
                return Party.of(label, sgp4_state(body.satellite, tca)[0], None) if matters else None
            segment = body.orbit.nearest(tca)
            if abs(segment.outside_s(tca)) < _SPAN_TOLERANCE_S:
                return Party(name=label, state=segment.at(tca).tolist(), covariance=segment.covariance_at(tca))
        return None

    def screen(
        self, paths: Sequence[Ephemeris], span_s: float, cdm_passes: Mapping[str | None, Sequence[Epoch]]
    ) -> Iterator[tuple[CatalogueApproach, Event | None]]:
        """Each approach, with its event if it matters. A CDM about the same pass outranks an element set."""
        screened = 0
        for bodies, within_m in self._parts:
            if not bodies.found or not paths:
                continue
            reply = screen_catalogue(
                bodies, [Body(path) for path in paths], ScreeningSettings(self._now, span_s, within_m)
            )
            self.warnings += reply.warnings
            screened += reply.screened
            by_label: dict[str, list[Body]] = {}
            for body in nearest_in_epoch(bodies.found, self._now):
                by_label.setdefault(body.label, []).append(body)
            for approach in reply.approaches:
                tca = Epoch.parse(approach.tca)
                secondary = self._party(approach, by_label[approach.object])
                has_cdm = any(abs(tca - time) < SAME_PASS_S for time in cdm_passes.get(approach.object, []))
                is_element_set = approach.age_s is not None
                if secondary is None or (has_cdm and is_element_set):
                    yield approach, None
                else:
                    radius_m = self.radius_m(approach.module)
                    yield approach, Event(module=approach.module, tca=approach.tca, theirs=secondary, radius_m=radius_m)
        self.screened = max(self.screened, screened)
