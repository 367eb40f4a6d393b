"""Modules and catalogued objects, from their files to tracks in TEME."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from sgp4.api import Satrec

from astro.arrays import Floats
from astro.catalogue.sieve import CELL_S
from astro.catalogue.tracks import ElementSet, Track, states_of_all
from astro.constants import MU_EARTH
from astro.time_frames.frames import rotate, teme_to_gcrf
from astro.time_frames.time import Epoch
from ground.files.ccsds.omm import MeanOrbit
from ground.files.documents import FileError
from ground.files.ephemeris import Ephemeris, Segment
from ground.files.kinds import format_of, orbits_in
from ground.files.orbit import Orbit, Unreadable
from ground.files.tables.layout import Layout
from ground.files.tle import TwoLines

_FRAME_STEP_S = 600.0  # TEME turns so slowly in GCRF that its axes are interpolated
_LARGEST_GAP_S = 0.01  # between segments that make one track


class TemeFrame:
    """TEME over a span, whose times count from `start`."""

    def __init__(self, start: Epoch, end_s: float) -> None:
        self.start = start
        self.end_s = end_s
        self.date = start.utc_julian_date()
        node_times_s = np.arange(-_FRAME_STEP_S, end_s + 3 * _FRAME_STEP_S, _FRAME_STEP_S)
        unit_positions = np.broadcast_to(np.eye(6)[:3, None], (3, len(node_times_s), 6))
        axes_in_gcrf = teme_to_gcrf(unit_positions, start.tt_s + node_times_s)[..., :3]
        self._rotations = axes_in_gcrf.swapaxes(0, 1)  # [node, 3, 3], from GCRF to TEME

    def from_gcrf(self, states: Floats, times_s: Floats) -> Floats:
        place = times_s / _FRAME_STEP_S + 1  # the first node is a step before the start
        node = place.astype(int).clip(0, len(self._rotations) - 2)
        fraction = (place - node)[:, None, None]
        before = self._rotations[node]
        after = self._rotations[node + 1]
        return rotate(before + fraction * (after - before), states)


class _EphemerisTrack:
    """Segments of an ephemeris with no gap between them."""

    def __init__(self, frame: TemeFrame, segments: Sequence[Segment]) -> None:
        self._frame = frame
        self._segments = [segment.by_positions() for segment in segments]
        self._offsets_s = [segment.start - frame.start for segment in segments]
        self._ends_s = np.array([segment.useable_s[1] for segment in segments]) + self._offsets_s
        self._first_s = segments[0].useable_s[0] + self._offsets_s[0]
        self._last_s = float(self._ends_s[-1])
        self.span_s = max(self._first_s, 0.0), min(self._last_s, frame.end_s)

    def states(self, times_s: Floats) -> Floats:
        """Positions are extrapolated for up to one cell of the sieve beyond either end. Farther out they are NaN."""
        clamped_s = times_s.clip(self._first_s, self._last_s)
        beyond_s = times_s - clamped_s
        segment_indices = np.where(np.abs(beyond_s) <= CELL_S, np.searchsorted(self._ends_s, clamped_s), -1)
        states = np.full((len(times_s), 6), math.nan)
        for index in np.unique(segment_indices[segment_indices >= 0]).tolist():
            in_segment = segment_indices == index
            states[in_segment] = self._segments[index].sample(clamped_s[in_segment] - self._offsets_s[index])

        # To second order in time, under central gravity.
        dt = beyond_s[:, None]
        r = states[:, :3]
        mean_velocity = states[:, 3:] - dt / 2 * MU_EARTH * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
        states[:, :3] += dt * mean_velocity
        return self._frame.from_gcrf(states, times_s)


def _ephemeris_tracks(orbit: Ephemeris, frame: TemeFrame) -> list[Track]:
    """Split an ephemeris into tracks at its gaps. A segment that earlier ones cover is left out."""
    groups: list[list[Segment]] = []
    reached_s = -math.inf
    for segment in sorted(orbit.segments, key=lambda segment: segment.start + segment.useable_s[0]):
        offset_s = segment.start - frame.start
        first_s, last_s = (edge_s + offset_s for edge_s in segment.useable_s)
        if last_s <= reached_s:
            continue
        if first_s > reached_s + _LARGEST_GAP_S:
            groups.append([])
        groups[-1].append(segment)
        reached_s = last_s
    tracks = [_EphemerisTrack(frame, segments) for segments in groups]
    return [track for track in tracks if track.span_s[0] < track.span_s[1]]


@dataclass(frozen=True, eq=False)
class Body:
    """A module or a catalogued object."""

    orbit: Orbit
    satellite: Satrec | None = None  # unless it is an ephemeris

    @property
    def label(self) -> str:
        return self.orbit.number or self.orbit.name

    @cached_property
    def sigma_m(self) -> float:
        """The largest root of the sum of its position's variances; 0 if it has no covariance."""
        segments = self.orbit.segments if isinstance(self.orbit, Ephemeris) else []
        traces = [np.trace(covariance[:3, :3]) for segment in segments for covariance in segment.covariances.values()]
        return math.sqrt(max([0.0, *traces]))

    def tracks(self, frame: TemeFrame) -> list[Track]:
        """The body's tracks: one for each gapless part of its path within the span."""
        if isinstance(self.orbit, Ephemeris):
            return _ephemeris_tracks(self.orbit, frame)
        track = ElementSet(self.satellite, frame.date).while_it_holds(frame.end_s)
        return [track] if track else []


@dataclass
class Bodies:
    found: list[Body] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # of the entries that cannot be read


def _read_file(path: Path) -> Bodies:
    bodies = Bodies()
    kind = format_of(path)
    for orbit in orbits_in(path, kind, Layout()):
        if not isinstance(orbit, TwoLines | MeanOrbit | Unreadable | Ephemeris):
            raise FileError(f"{path}: is {kind}, and should hold element sets or ephemerides")
        try:
            bodies.found.append(Body(orbit, None if isinstance(orbit, Ephemeris) else orbit.satellite()))
        except FileError as error:
            bodies.faults.append(str(error))
    if not bodies.found:
        raise FileError(bodies.faults[0] if bodies.faults else f"{path}: holds no object")
    return bodies


def read_bodies(paths: Iterable[Path]) -> Bodies:
    """Read the bodies in files of element sets and ephemerides. A file in which nothing can be read is refused."""
    bodies = Bodies()
    for path in paths:
        of_file = _read_file(path)
        bodies.found += of_file.found
        bodies.faults += of_file.faults
    return bodies


def states_at(bodies: Sequence[Body], frame: TemeFrame, time_s: float) -> Floats:
    """The bodies' states [body, 6] at one time, with NaN for one that has no path then."""
    states = np.full((len(bodies), 6), math.nan)
    times_s = np.array([time_s])
    element_sets = {}
    for index, body in enumerate(bodies):
        if body.satellite is not None:
            element_sets[index] = ElementSet(body.satellite, frame.date)
        elif isinstance(body.orbit, Ephemeris):
            state = body.orbit.at(frame.start + time_s)
            if state is not None:
                states[index] = frame.from_gcrf(state[None], times_s)[0]
    if element_sets:
        states[list(element_sets)] = states_of_all(list(element_sets.values()), times_s)[:, 0]
    return states


def nearest_in_epoch(bodies: Sequence[Body], start: Epoch) -> list[Body]:
    """Keep, of each object's element sets, the one whose epoch is nearest the start. Every ephemeris is kept."""
    date = start.utc_julian_date()

    def from_start_s(body: Body) -> float:
        return abs(ElementSet(body.satellite, date).age_s)

    nearest: dict[object, Body] = {}
    for body in bodies:
        key = body if body.satellite is None else body.orbit.identity
        best = nearest.setdefault(key, body)
        if best is not body and from_start_s(body) < from_start_s(best):
            nearest[key] = body
    return list(nearest.values())
