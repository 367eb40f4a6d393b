"""The tracks that a screening searches, with an account of what is left out and what cannot be assessed."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from astro.catalogue.tracks import ElementSet, Track
from astro.constants import DAY
from ground.catalogue.bodies import Bodies, Body, TemeFrame, nearest_in_epoch
from ground.catalogue.coverage import missing_s
from ground.catalogue.matching import identifier, identifiers, modules_among
from ground.catalogue.reply import Unassessed
from ground.files.documents import FileError
from messages.errors import excerpt

_STALE_S = 7 * DAY  # a catalogue whose median epoch is farther from the start is unassessed
_MOST_NAMED = 5
_ELEMENT_SET_WARNING = (
    "element sets have no covariance and are off by kilometres, more as they age, so their approaches have no "
    "probability; for a close one, get a CDM"
)


class BodyTrack(NamedTuple):
    body: Body
    track: Track


def abridged(names: Sequence[str]) -> str:
    text = ", ".join(map(excerpt, names[:_MOST_NAMED]))
    return f"{text}, …" if len(names) > _MOST_NAMED else text


def _display_names(modules: Sequence[Body]) -> dict[Body, str]:
    """The modules' names for display. Those that share a name are told apart by their numbers or other identifiers."""
    counts = Counter(module.orbit.name for module in modules)
    names = {}
    for module in modules:
        orbit = module.orbit
        names[module] = orbit.name
        if counts[orbit.name] > 1 and orbit.ids:
            names[module] += f" ({orbit.number or ' '.join(orbit.ids)})"
    return names


class Selection:
    """The tracks to search. The search refers to them by their indices in `module_tracks` and `object_tracks`."""

    def __init__(self, catalogue: Bodies, modules: Sequence[Body], frame: TemeFrame, excluded: Sequence[str]) -> None:
        self._frame = frame
        self.warnings: list[str] = []
        self.unassessed: list[Unassessed] = []

        self.modules = nearest_in_epoch(modules, frame.start)
        self.names = _display_names(self.modules)
        tracks_by_module = {module: self._tracks_of_module(module) for module in self.modules}
        self.module_tracks: list[BodyTrack] = []
        for module, tracks in tracks_by_module.items():
            self.module_tracks += [BodyTrack(module, track) for track in tracks]

        objects = nearest_in_epoch(catalogue.found, frame.start)
        self.superseded = len(catalogue.found) - len(objects)
        first_tracks = {module: tracks[0] for module, tracks in tracks_by_module.items()}
        left_out = self._named(objects, excluded) | modules_among(objects, first_tracks, frame)
        self.left_out = list(dict.fromkeys(body.label for body in objects if body in left_out))

        tracks_by_object = {body: body.tracks(frame) for body in objects if body not in left_out}
        self.element_sets: list[ElementSet] = []
        self.ephemeris_tracks: list[Track] = []
        self.object_tracks = self._sort_by_kind(tracks_by_object)
        self.screened = sum(bool(tracks) for tracks in tracks_by_object.values())
        self.decayed = sum(self._decays(body, tracks) for body, tracks in tracks_by_object.items())

        self._check_module_coverage()
        self._check_object_coverage(tracks_by_object)
        self._check_catalogue(catalogue.faults)

    def _tracks_of_module(self, module: Body) -> list[Track]:
        """A module's tracks. One with no track in the span is refused."""
        tracks = module.tracks(self._frame)
        if tracks:
            return tracks
        name = excerpt(self.names[module])
        start = self._frame.start
        if module.satellite is not None:
            raise FileError(f"{name} has decayed between its epoch and {start}, as SGP4 has it")
        first, last = module.orbit.span()
        raise FileError(
            f"{name} has no path from {start} to {start + self._frame.end_s}; its own is from {first} to {last}"
        )

    def _named(self, objects: Sequence[Body], excluded: Sequence[str]) -> set[Body]:
        """The objects that the user excludes."""
        wanted = set(map(identifier, excluded))
        known = {body: identifiers(body) for body in objects}
        for name in sorted(wanted.difference(*known.values())):
            self.warnings.append(f"the catalogue has no {excerpt(name)!r} to exclude")
        return {body for body in objects if known[body] & wanted}

    def _sort_by_kind(self, tracks_by_object: Mapping[Body, Sequence[Track]]) -> list[BodyTrack]:
        """Fill `element_sets` and `ephemeris_tracks`, and return both in that order, as the search numbers them."""
        of_element_sets = []
        of_ephemerides = []
        for body, tracks in tracks_by_object.items():
            for track in tracks:
                if isinstance(track, ElementSet):
                    self.element_sets.append(track)
                    of_element_sets.append(BodyTrack(body, track))
                else:
                    self.ephemeris_tracks.append(track)
                    of_ephemerides.append(BodyTrack(body, track))
        return of_element_sets + of_ephemerides

    def _decays(self, body: Body, tracks: Sequence[Track]) -> bool:
        """Whether an object decays by the span's end.

        SGP4 may also fail before a set's epoch, but then the object is not yet in orbit.
        """
        if body.satellite is None:
            return False
        if tracks:
            return tracks[0].span_s[1] < self._frame.end_s
        return ElementSet(body.satellite, self._frame.date).age_s > -self._frame.end_s

    def _check_module_coverage(self) -> None:
        span_s = self._frame.end_s
        by_name = defaultdict[str, list[Track]](list)
        for module, track in self.module_tracks:
            by_name[self.names[module]].append(track)
        for name, tracks in by_name.items():
            missed_s = missing_s(tracks, span_s)
            if missed_s:
                self.unassessed.append(Unassessed(reason="module_path", module=name, missing_s=missed_s))
                share = f"{(span_s - missed_s) / DAY:.4g} of the {span_s / DAY:.4g} days"
                self.warnings.append(f"{excerpt(name)} has a path for only {share}, and is not screened in the rest")

    def _check_object_coverage(self, tracks_by_object: Mapping[Body, Sequence[Track]]) -> None:
        """Check that each object's files cover the span between them. An object that decays need not be covered."""
        by_label = defaultdict[str, list[Track]](list)
        for body, tracks in tracks_by_object.items():
            if not self._decays(body, tracks):
                by_label[body.label] += tracks
        incomplete = []
        for label, tracks in by_label.items():
            missed_s = missing_s(tracks, self._frame.end_s)
            if missed_s:
                self.unassessed.append(Unassessed(reason="object_path", object=label, missing_s=missed_s))
                incomplete.append(label)
        if incomplete:
            self.warnings.append(
                f"{len(incomplete)} of the catalogue's paths miss some of the span: {abridged(incomplete)}"
            )

    def _check_catalogue(self, faults: Sequence[str]) -> None:
        if self.element_sets or any(module.satellite is not None for module in self.modules):
            self.warnings.append(_ELEMENT_SET_WARNING)
        if self.element_sets:
            age_s = statistics.median(element_set.age_s for element_set in self.element_sets)
            if abs(age_s) > _STALE_S:
                self.unassessed.append(Unassessed(reason="stale"))
                side = "before" if age_s > 0 else "after"
                self.warnings.append(
                    f"the catalogue is of {abs(age_s) / DAY:.0f} days {side} the start, too far to tell much"
                )
        if faults:
            self.unassessed.append(Unassessed(reason="unreadable", count=len(faults)))
            self.warnings.append(f"{len(faults)} of the catalogue's entries cannot be read; the first is {faults[0]}")
