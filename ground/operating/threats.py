"""Other objects in the inbox: conjunction messages, and catalogues."""

from collections.abc import Mapping, Sequence

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import Bodies, Body, read_bodies
from ground.catalogue.reply import CatalogueReply
from ground.catalogue.screening import Terms, screen_catalogue
from ground.files.ccsds.cdm import Cdm, events_of, read_cdms
from ground.files.ephemeris import Ephemeris
from ground.files.kinds import CDMS
from ground.operating.cluster import Cluster
from ground.operating.inbox import Arrival, Inbox
from messages.errors import validate
from messages.maneuver.plan import Conjunction

_CURRENT_S = 3 * DAY  # a catalogue that came so long before the newest is done with
_MOST_CONJUNCTIONS = 100


def _conjunction(cdm: Cdm, cluster: Cluster) -> Conjunction:
    names = {label: module.name for module in cluster.modules for label in (module.name, *module.aliases)}
    given = cdm.conjunction(list(names), {} if cdm.radius_m else {"radius_m": cluster.hard_body_radius_m})
    objects = [own | {"name": names.get(own["name"], own["name"])} for own in given["objects"]]
    return validate(Conjunction, given | {"objects": objects})


def new_conjunctions(inbox: Inbox, cluster: Cluster, now: Epoch, seen: Mapping[str, str]) -> list[Conjunction]:
    """The latest word of each event that lies ahead, if it came since the last cycle."""
    read: dict[Arrival, list[Cdm]] = {}
    for arrival in inbox.of_kind(*CDMS):
        with inbox.reading(arrival.path):
            ahead = [cdm for cdm in read_cdms(arrival.path) if cdm.epoch - now > 0]
            for cdm in ahead:
                _conjunction(cdm, cluster)
            read[arrival] = ahead
            if arrival.digests[1] not in seen:
                inbox.take(arrival, "conjunction messages" if ahead else "nothing: its conjunctions have passed")
            if not ahead:
                inbox.finish(arrival)
    new = [cdm for arrival, own in read.items() if arrival.digests[1] not in seen for cdm in own]
    latest = [cdm for *_, cdm in events_of(cdm for own in read.values() for cdm in own) if any(cdm is o for o in new)]
    latest.sort(key=lambda cdm: cdm.epoch - now)
    if len(latest) > _MOST_CONJUNCTIONS:
        inbox.faults.append(f"only the first {_MOST_CONJUNCTIONS} of {len(latest)} new conjunctions are taken")
    return [_conjunction(cdm, cluster) for cdm in latest[:_MOST_CONJUNCTIONS]]


def read_catalogue(
    inbox: Inbox, files: Sequence[Arrival], cluster: Cluster, now: Epoch, seen: Mapping[str, str]
) -> Bodies:
    ages_s = [now - Epoch.parse(seen.get(own.digests[1], str(now))) for own in files]
    catalogue, reads_ranges = Bodies(), any(inbox.of_kind("RINEX"))
    for arrival, age_s in zip(files, ages_s, strict=True):
        if age_s > min(ages_s) + _CURRENT_S and not (arrival.kind == "SP3" and reads_ranges):
            inbox.finish(arrival)
        elif arrival.kind not in ("SP3", "OPM"):
            with inbox.reading(arrival.path):
                found = read_bodies([arrival.path])
                others = [
                    own
                    for own in found.found
                    if not any(module.is_called(own.orbit.name, *own.orbit.ids) for module in cluster.modules)
                ]
                catalogue.found += others
                catalogue.faults += found.faults
                inbox.take(arrival, f"a catalogue of {len(others):,} other objects")
    return catalogue


def screened(catalogue: Bodies, paths: Sequence[Ephemeris], cluster: Cluster, now: Epoch) -> CatalogueReply | None:
    if not catalogue.found or not paths:
        return None
    terms = Terms(now, cluster.predict_s, cluster.screen_within_m, radius_m=cluster.hard_body_radius_m)
    return screen_catalogue(catalogue, [Body(own) for own in paths], terms)
