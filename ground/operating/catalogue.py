"""The other objects in the inbox, and their approaches as the events that the monitor assesses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from astro.constants import DAY
from astro.orbits.tle import sgp4_state
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, current, read_bodies
from ground.catalogue.reply import CatalogueApproach
from ground.catalogue.screening import Terms, screen_catalogue
from ground.files.ephemeris import Ephemeris, within
from ground.files.kinds import ELEMENT_SETS, EPHEMERIDES, orbits_in
from ground.files.orbit import Orbit
from ground.files.provenance import provenance_of
from ground.files.tables.layout import Layout
from ground.operating.cluster import Cluster, Satellite
from ground.operating.inbox import Arrival, Inbox, distinct
from ground.operating.salvage import read_rows
from ground.operating.threats import label_of
from services.executive.monitor.events import Event, Party
from services.executive.monitor.findings import SAME_PASS_S

ELEMENT_SET_RADII = 10.0  # an element set is kilometres off, so only a pass within so many combined radii matters

_OLDEST_S = 30 * DAY  # of a file of element sets that is screened
_CURRENT_S = 10 * DAY  # one that is so much older than the newest is done with
_EPHEMERIS_WITHIN_M = 50e3  # a pass may be likely though it is far, if the errors are large

ModuleOf = Callable[[Arrival, Orbit], Satellite | None]


def _element_sets(inbox: Inbox, now: Epoch, module_of: ModuleOf) -> Bodies:
    """Of each object, those in the newest file that has it."""
    files = distinct(inbox.of_kind(*ELEMENT_SETS, since=now + -_OLDEST_S))
    dated = [(until, arrival) for arrival in files if (until := inbox.until(arrival)) and now - until <= _OLDEST_S]
    found, taken, newest = Bodies(), set[object](), None
    for until, arrival in sorted(dated, reverse=True):
        if newest is not None and newest - until > _CURRENT_S:
            break
        with inbox.reading(arrival):
            bodies = read_bodies([arrival.path])
            others = [body for body in bodies.found if module_of(arrival, body.orbit) is None]
            found.found += [body for body in others if body.orbit.identity not in taken]
            found.faults += map(inbox.shortened, bodies.faults)
            taken |= {body.orbit.identity for body in others}
            if others:
                newest = newest or min(until, now)
                inbox.take(arrival, f"a catalogue of {len(others):,} other objects")
    return found


def _uncovered(older: Ephemeris, newer: Sequence[Ephemeris]) -> Ephemeris:
    segments = older.segments
    for first, last in (one.span() for one in newer):
        segments = within(segments, None, first) + within(segments, last, None)
    return replace(older, segments=[own for own in segments if own.useable_s[1] - own.useable_s[0] > 1])


def _ephemerides(inbox: Inbox, now: Epoch, module_of: ModuleOf) -> Bodies:
    """Where two of one object overlap, the one that was made later holds."""
    dated = list[tuple[Epoch, Ephemeris]]()
    for arrival in distinct(inbox.of_kind(*(kind for kind in EPHEMERIDES if kind != "SP3"), since=now)):
        with inbox.reading(arrival):
            orbits, _ = read_rows(arrival.path, partial(orbits_in, kind=arrival.kind, layout=Layout()))
            others = [own for own in orbits if isinstance(own, Ephemeris) and module_of(arrival, own) is None]
            dated += [(provenance_of(arrival.path).made or own.span()[0], own) for own in others]
            if others:
                inbox.take(arrival, f"the ephemeris of another object, {', '.join(own.name for own in others[:5])}")
    found, newer = Bodies(), dict[object, list[Ephemeris]]()
    for _, orbit in sorted(dated, key=lambda row: (row[0], row[1].span()[1]), reverse=True):
        rest = _uncovered(orbit, newer.setdefault(orbit.identity, []))
        found.found += [Body(rest)] if rest.segments and rest.span()[1] > now else []
        newer[orbit.identity].append(orbit)
    return found


class Catalogue:
    def __init__(self, inbox: Inbox, cluster: Cluster, now: Epoch, module_of: ModuleOf) -> None:
        self._cluster, self._now = cluster, now
        largest_m = max(self.radius_m(module.name) for module in cluster.modules)
        self._parts = [
            (_element_sets(inbox, now, module_of), max(cluster.screen_within_m, ELEMENT_SET_RADII * largest_m)),
            (_ephemerides(inbox, now, module_of), max(cluster.screen_within_m, _EPHEMERIS_WITHIN_M)),
        ]
        self.warnings: list[str] = []
        self.screened = 0

    def __bool__(self) -> bool:
        return any(bodies.found for bodies, _ in self._parts)

    def radius_m(self, module: str) -> float:
        cluster = self._cluster
        return (cluster.known_radius_m(module) or cluster.usual_radius_m) + cluster.usual_radius_m

    def _party(self, approach: CatalogueApproach, bodies: Sequence[Body]) -> Party | None:
        tca = Epoch.parse(approach.tca)
        for body in bodies:
            label = label_of(body.orbit, self._cluster)
            if not isinstance(body.orbit, Ephemeris):
                matters = approach.distance_m < ELEMENT_SET_RADII * self.radius_m(approach.module)
                return Party.of(label, sgp4_state(body.satellite, tca)[0], None) if matters else None
            if abs((segment := body.orbit.nearest(tca)).outside_s(tca)) < 1e-3:
                return Party(name=label, state=segment.at(tca).tolist(), covariance=segment.covariance_at(tca))
        return None

    def screen(
        self, paths: Sequence[Ephemeris], span_s: float, told: Mapping[str | None, Sequence[Epoch]]
    ) -> Iterator[tuple[CatalogueApproach, Event | None]]:
        """Each approach, with its event if it matters. A message outranks an element set: `told` has their passes."""
        screened = 0
        for bodies, within_m in (part for part in self._parts if part[0].found and paths):
            reply = screen_catalogue(bodies, [Body(own) for own in paths], Terms(self._now, span_s, within_m))
            self.warnings += reply.warnings
            screened += reply.screened
            by_label: dict[str, list[Body]] = {}
            for body in current(bodies.found, self._now):
                by_label.setdefault(body.label, []).append(body)
            for approach in reply.approaches:
                tca, theirs = Epoch.parse(approach.tca), self._party(approach, by_label[approach.object])
                is_told = any(abs(tca - time) < SAME_PASS_S for time in told.get(approach.object, []))
                if theirs is None or (is_told and approach.age_s is not None):
                    yield approach, None
                else:
                    radius_m = self.radius_m(approach.module)
                    yield approach, Event(module=approach.module, tca=approach.tca, theirs=theirs, radius_m=radius_m)
        self.screened = max(self.screened, screened)
