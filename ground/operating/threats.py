"""The conjunction messages in the inbox, as the events that the monitor assesses."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.ccsds.cdm import Cdm, cdm_readers, events_of
from ground.files.ccsds.opm import OneState
from ground.files.documents import FileError
from ground.files.kinds import CDMS
from ground.files.orbit import Orbit, spelt
from ground.operating.cluster import Cluster
from ground.operating.inbox import FAULTS, Arrival, Inbox, distinct
from ground.operating.salvage import read_whole_messages
from messages.to_astro.states import check_orbit
from services.executive.monitor.events import FARTHEST_EVENT_S, Event, Party, nearest_module
from services.executive.monitor.prediction import Prediction

_LARGEST_RADIUS_M = 2e4


@dataclass(frozen=True, eq=False)
class Message:
    arrival: Arrival
    cdm: Cdm
    orbits: list[OneState]


def _radius_m(cdm: Cdm, cluster: Cluster, modules: list[str | None]) -> float:
    """The sum of what is known of each object. The default stands in only for one of which nothing is."""
    known_m = [
        max(cluster.known_radius_m(module), stated_m or 0.0)
        for module, stated_m in zip(modules, cdm.radii_m, strict=True)
    ]
    if cdm.stated_radius_m:
        return max(cdm.stated_radius_m, sum(known_m))
    usual_m = [max(cluster.usual_radius_m, radius_m or 0.0) for radius_m in cdm.exclusion_radii_m]
    return sum(known or usual for known, usual in zip(known_m, usual_m, strict=True))


def label_of(orbit: Orbit, cluster: Cluster) -> str:
    """Of an object that is no module: its number if it has one, since debris shares its name."""
    label = orbit.number or orbit.name
    return f"{label} (2)" if any(module.name == label for module in cluster.modules) else label


def _checked(arrival: Arrival, cdm: Cdm) -> Message:
    """Everything that can be wrong with it shows here."""
    orbits, pc = cdm.orbits(), cdm.stated_pc
    for orbit in orbits:
        check_orbit(orbit.vector, f"the state of {orbit.name} at {cdm.epoch}")
    if not all(0 <= (radius_m or 0) <= _LARGEST_RADIUS_M for radius_m in (cdm.stated_radius_m, *cdm.radii_m)):
        raise FileError(f"the hard-body radius of the conjunction at {cdm.epoch} is out of range")
    if pc is not None and not 0 <= pc <= 1:
        raise cdm.header["COLLISION_PROBABILITY"].error("should be from 0 to 1")
    _ = cdm.created
    return Message(arrival, cdm, orbits)


def _cdms(inbox: Inbox, arrival: Arrival) -> Iterator[Cdm]:
    readers = []
    try:
        readers = cdm_readers(arrival.path)
    except FAULTS as error:
        inbox.refuse(arrival, error)
        with suppress(*FAULTS):
            readers = read_whole_messages(arrival.path, cdm_readers)
    for read in readers:
        with inbox.reading(arrival):
            cdm = read()
            _ = cdm.epoch
            yield cdm


def _current(cdms: list[Cdm]) -> list[Cdm]:
    """Of the messages about one pass: each provider's latest, unless another's is a day newer; and any whose date does
    not say which is the latest."""
    dated = [(cdm.created, cdm) for cdm in cdms if cdm.created is not None and cdm.created < cdm.epoch]
    latest = {cdm.header.text("ORIGINATOR"): created for created, cdm in dated}
    superseded = {
        id(cdm)
        for created, cdm in dated
        if created < latest[cdm.header.text("ORIGINATOR")] or dated[-1][0] - created > DAY
    }
    return [cdm for cdm in cdms if id(cdm) not in superseded]


def _replaces(new: Event, old: Event) -> bool:
    is_older = (
        new.created is not None and old.created is not None and Epoch.parse(new.created) < Epoch.parse(old.created)
    )
    return new.is_same_pass(old) and not is_older


class Messages:
    """Those whose conjunction lies ahead."""

    def __init__(
        self, inbox: Inbox, cluster: Cluster, now: Epoch, remembered: Sequence[Event] = (), former: Sequence[str] = ()
    ) -> None:
        """The `remembered` events count even if their messages have gone. `former` label modules that have left."""
        self._remembered = [event for event in remembered if event.epoch > now and cluster.module_called(event.module)]
        self._former = {spelt(label) for label in former}
        self._inbox, self._cluster, self._now = inbox, cluster, now
        found: dict[int, Message] = {}
        for arrival in distinct(inbox.of_kind(*CDMS, since=now)):
            cdms, count = list(_cdms(inbox, arrival)), len(found)
            for cdm in (cdm for cdm in cdms if cdm.epoch > now):
                with inbox.reading(arrival):
                    found[id(cdm)] = _checked(arrival, cdm)
            if arrival.name not in inbox.faults and cdms:
                inbox.note_until(arrival, max(cdm.epoch for cdm in cdms))
            if len(found) > count:
                inbox.take(arrival, f"{len(found) - count:,} conjunction message{'s' * (len(found) - count > 1)}")
        self.count = len(found)
        self._latest = [
            found[id(cdm)] for cdms in events_of(own.cdm for own in found.values()) for cdm in _current(cdms)
        ]
        self.warnings: list[str] = []
        self.strangers: list[str] = []  # words for each that is about no module

    def last_s(self) -> float:
        """From now until the last that our own prediction should reach."""
        times = [*(message.cdm.epoch for message in self._latest), *(event.epoch for event in self._remembered)]
        ahead_s = [time - self._now for time in times]
        return max((time_s for time_s in ahead_s if time_s < FARTHEST_EVENT_S), default=0.0)

    def passes(self) -> dict[str | None, list[Epoch]]:
        """By catalogue number."""
        found: dict[str | None, list[Epoch]] = {}
        for orbit in (orbit for message in self._latest for orbit in message.orbits):
            found.setdefault(orbit.number, []).append(orbit.epoch)
        return found

    def _event(self, message: Message, prediction: Prediction) -> Event | None:
        cdm, cluster = message.cdm, self._cluster
        parties = [Party(name=own.name, state=own.vector.tolist(), covariance=own.covariance) for own in message.orbits]
        modules = [module.name if module else None for module in map(cluster.module_of, message.orbits)]
        candidates = prediction.names if not any(modules) and cdm.epoch - self._now <= prediction.end_s else []
        if candidates and (place := nearest_module(prediction, cdm.epoch, parties, candidates)):
            modules[place[1]] = place[0]
        if modules[0] == modules[1]:
            modules[1] = None
        if (side := next((side for side in (0, 1) if modules[side]), None)) is None:
            return None
        theirs, primary = parties[1 - side], message.orbits[side]
        is_ours = self._former.isdisjoint(map(spelt, (primary.name, *primary.ids)))
        theirs.name = modules[1 - side] or label_of(message.orbits[1 - side], cluster)
        return Event(
            module=str(modules[side]),
            tca=str(cdm.epoch),
            called=cdm.names[1 - side] if not modules[1 - side] and message.orbits[1 - side].number else None,
            ours=parties[side] if is_ours else None,
            theirs=theirs,
            radius_m=_radius_m(cdm, cluster, modules),
            created=cdm.created and str(cdm.created),
            provider_pc=cdm.stated_pc if is_ours else None,
        )

    def events(self, prediction: Prediction) -> list[Event]:
        """A message that names no module is matched by where the modules will be."""
        events = []
        for message in self._latest:
            cdm, event = message.cdm, self._event(message, prediction)
            stranger = f"the conjunction of {' and '.join(cdm.names)} at {cdm.epoch} names no module"
            if event is not None:
                events.append(event)
            elif cdm.epoch - self._now > prediction.end_s or len(prediction.tracked) < len(self._cluster.modules):
                self._inbox.refuse(message.arrival, f"{stranger}; `aliases` gives a module other names")
            else:
                self.strangers.append(f"{message.arrival.name}: {stranger}, and none will be there")
        gone = [
            old.model_copy(update={"module": module.name})
            for old in self._remembered
            if (module := self._cluster.module_called(old.module)) and not any(_replaces(new, old) for new in events)
        ]
        if gone:
            names = ", ".join(event.theirs.name for event in gone[:10])
            self.warnings.append(f"the last word on these has left the inbox, and counts until the pass: {names}")
        # A download may hold the same message again and again.
        events = list({event.model_dump_json(): event for event in events}.values())
        return events + gone
