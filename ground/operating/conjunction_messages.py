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
from ground.files.orbit import Orbit, normalised_name
from ground.operating.cluster import Cluster
from ground.operating.damaged_files import read_whole_messages
from ground.operating.inbox import FAULTS, Inbox, InboxFile, distinct
from ground.operating.wording import counted
from messages.to_astro.states import check_orbit
from services.executive.monitor.events import FARTHEST_EVENT_S, Event, Party, nearest_module
from services.executive.monitor.prediction import Prediction

_LARGEST_RADIUS_M = 2e4
_MOST_NAMED = 10  # objects, in one warning


@dataclass(frozen=True, eq=False)
class Message:
    file: InboxFile
    cdm: Cdm
    orbits: list[OneState]


def _radius_m(cdm: Cdm, cluster: Cluster, modules: list[str | None]) -> float:
    """The combined hard-body radius. The default stands in only for an object of whose size nothing is known."""
    known_m = [
        max(cluster.known_radius_m(module), stated_m or 0.0)
        for module, stated_m in zip(modules, cdm.radii_m, strict=True)
    ]
    if cdm.stated_radius_m:
        return max(cdm.stated_radius_m, sum(known_m))
    usual_m = [max(cluster.usual_radius_m, radius_m or 0.0) for radius_m in cdm.exclusion_radii_m]
    return sum(known or usual for known, usual in zip(known_m, usual_m, strict=True))


def label_of(orbit: Orbit, cluster: Cluster) -> str:
    """The label of an object that is no module: its number if it has one, since pieces of debris share a name."""
    label = orbit.number or orbit.name
    return f"{label} (2)" if any(module.name == label for module in cluster.modules) else label


def _checked(file: InboxFile, cdm: Cdm) -> Message:
    """Reads each field that is used later, so that any fault is raised here."""
    orbits = cdm.orbits()
    pc = cdm.stated_pc
    for orbit in orbits:
        check_orbit(orbit.vector, f"the state of {orbit.name} at {cdm.epoch}")
    if not all(0 <= (radius_m or 0) <= _LARGEST_RADIUS_M for radius_m in (cdm.stated_radius_m, *cdm.radii_m)):
        raise FileError(f"the hard-body radius of the conjunction at {cdm.epoch} is out of range")
    if pc is not None and not 0 <= pc <= 1:
        raise cdm.header["COLLISION_PROBABILITY"].error("should be from 0 to 1")
    _ = cdm.created
    return Message(file, cdm, orbits)


def _cdms(inbox: Inbox, file: InboxFile) -> Iterator[Cdm]:
    readers = []
    try:
        readers = cdm_readers(file.path)
    except FAULTS as error:
        inbox.refuse(file, error)
        with suppress(*FAULTS):
            readers = read_whole_messages(file.path, cdm_readers)
    for read in readers:
        with inbox.reading(file):
            cdm = read()
            _ = cdm.epoch  # raises if it cannot be read
            yield cdm


def _current(cdms: list[Cdm]) -> list[Cdm]:
    """Drop the superseded ones among the messages about one pass, which are given oldest first.

    One is superseded by a later one from its provider, or by any that is a day newer. One with no usable date never is.
    """
    dated = [(cdm.created, cdm) for cdm in cdms if cdm.created is not None and cdm.created < cdm.epoch]
    if not dated:
        return cdms
    newest, _ = dated[-1]
    newest_by_provider = {cdm.header.text("ORIGINATOR"): created for created, cdm in dated}
    superseded = {
        id(cdm)
        for created, cdm in dated
        if created < newest_by_provider[cdm.header.text("ORIGINATOR")] or newest - created > DAY
    }
    return [cdm for cdm in cdms if id(cdm) not in superseded]


def _messages_ahead(inbox: Inbox, now: Epoch) -> list[Message]:
    """The valid messages whose time of closest approach lies ahead."""
    messages: list[Message] = []
    for file in distinct(inbox.of_kind(*CDMS, since=now)):
        cdms = list(_cdms(inbox, file))
        ahead = []
        for cdm in cdms:
            if cdm.epoch > now:
                with inbox.reading(file):
                    ahead.append(_checked(file, cdm))
        if file.name not in inbox.faults and cdms:
            inbox.note_until(file, max(cdm.epoch for cdm in cdms))
        if ahead:
            inbox.take(file, counted(len(ahead), "conjunction message"))
        messages += ahead
    return messages


def _replaces(new: Event, old: Event) -> bool:
    is_older = (
        new.created is not None and old.created is not None and Epoch.parse(new.created) < Epoch.parse(old.created)
    )
    return new.is_same_pass(old) and not is_older


class ConjunctionMessages:
    """The current messages about each conjunction that lies ahead."""

    def __init__(
        self, inbox: Inbox, cluster: Cluster, now: Epoch, remembered: Sequence[Event] = (), former: Sequence[str] = ()
    ) -> None:
        """The `remembered` events count even if their messages have gone. `former` label modules that have left."""
        self._remembered = [event for event in remembered if event.epoch > now and cluster.module_called(event.module)]
        self._former = {normalised_name(label) for label in former}
        self._inbox = inbox
        self._cluster = cluster
        self._now = now
        messages = _messages_ahead(inbox, now)
        self.count = len(messages)
        by_cdm = {id(message.cdm): message for message in messages}
        self._latest: list[Message] = []
        for same_pass in events_of(message.cdm for message in messages):
            self._latest += [by_cdm[id(cdm)] for cdm in _current(same_pass)]
        self.warnings: list[str] = []
        self.unmatched: list[str] = []  # a remark on each message that is about no module

    def last_s(self) -> float:
        """The seconds from now until the last conjunction that our own prediction should reach."""
        times = [*(message.cdm.epoch for message in self._latest), *(event.epoch for event in self._remembered)]
        ahead_s = [time - self._now for time in times]
        return max((time_s for time_s in ahead_s if time_s < FARTHEST_EVENT_S), default=0.0)

    def passes(self) -> dict[str | None, list[Epoch]]:
        """The times of closest approach, by each object's catalogue number."""
        times: dict[str | None, list[Epoch]] = {}
        for message in self._latest:
            for orbit in message.orbits:
                times.setdefault(orbit.number, []).append(orbit.epoch)
        return times

    def _modules_in(self, message: Message, parties: list[Party], prediction: Prediction) -> list[str | None]:
        """The module that each of the two objects is, if any: by its labels, or else by its position."""
        tca = message.cdm.epoch
        modules = [module.name if module else None for module in map(self._cluster.module_of, message.orbits)]
        if not any(modules) and prediction.names and tca - self._now <= prediction.end_s:
            nearest = nearest_module(prediction, tca, parties, prediction.names)
            if nearest is not None:
                name, side = nearest
                modules[side] = name
        if modules[0] == modules[1]:
            modules[1] = None
        return modules

    def _event(self, message: Message, prediction: Prediction) -> Event | None:
        """The event that a message describes, or None if it is about no module."""
        cdm = message.cdm
        orbits = message.orbits
        parties = [Party(name=orbit.name, state=orbit.vector.tolist(), covariance=orbit.covariance) for orbit in orbits]
        modules = self._modules_in(message, parties, prediction)
        if not any(modules):
            return None
        primary = 0 if modules[0] else 1
        secondary = 1 - primary
        parties[secondary].name = modules[secondary] or label_of(orbits[secondary], self._cluster)
        is_labelled_by_number = not modules[secondary] and orbits[secondary].number
        # If the message is about a module that has left, its state and probability are not this module's.
        is_ours = self._former.isdisjoint(map(normalised_name, (orbits[primary].name, *orbits[primary].ids)))
        return Event(
            module=str(modules[primary]),
            tca=str(cdm.epoch),
            called=cdm.names[secondary] if is_labelled_by_number else None,
            ours=parties[primary] if is_ours else None,
            theirs=parties[secondary],
            radius_m=_radius_m(cdm, self._cluster, modules),
            created=None if cdm.created is None else str(cdm.created),
            provider_pc=cdm.stated_pc if is_ours else None,
        )

    def _note_unmatched(self, message: Message, prediction: Prediction) -> None:
        """Record a message about no module as its file's fault, unless the prediction shows none will be there."""
        cdm = message.cdm
        text = f"the conjunction of {' and '.join(cdm.names)} at {cdm.epoch} names no module"
        if cdm.epoch - self._now > prediction.end_s or len(prediction.tracked) < len(self._cluster.modules):
            self._inbox.refuse(message.file, f"{text}; `aliases` gives a module other names")
        else:
            self.unmatched.append(f"{message.file.name}: {text}, and none will be there")

    def _remembered_only(self, events: Sequence[Event]) -> list[Event]:
        """The remembered events that none of these replaces."""
        kept = []
        for old in self._remembered:
            module = self._cluster.module_called(old.module)
            if module is not None and not any(_replaces(new, old) for new in events):
                kept.append(old.model_copy(update={"module": module.name}))
        return kept

    def events(self, prediction: Prediction) -> list[Event]:
        """The messages as events. One that names no module is matched by where the modules will be."""
        events = []
        for message in self._latest:
            event = self._event(message, prediction)
            if event is None:
                self._note_unmatched(message, prediction)
            else:
                events.append(event)
        remembered = self._remembered_only(events)
        if remembered:
            names = ", ".join(event.theirs.name for event in remembered[:_MOST_NAMED])
            self.warnings.append(f"the last word on these has left the inbox, and counts until the pass: {names}")
        # A download may hold the same message again and again.
        unique = {event.model_dump_json(): event for event in events}
        return [*unique.values(), *remembered]
