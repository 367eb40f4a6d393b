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
_TOUCHING_S = 0.01  # between segments that make one track


class Frame:
    """TEME over a span."""

    def __init__(self, start: Epoch, end_s: float) -> None:
        self.start, self.end_s, self.date = start, end_s, start.utc_julian_date()
        times_s = np.arange(-_FRAME_STEP_S, end_s + 3 * _FRAME_STEP_S, _FRAME_STEP_S)
        axes = np.broadcast_to(np.eye(6)[:3, None], (3, len(times_s), 6))
        self._axes = teme_to_gcrf(axes, start.tt_s + times_s)[..., :3].swapaxes(0, 1)

    def from_gcrf(self, states: Floats, times_s: Floats) -> Floats:
        place = times_s / _FRAME_STEP_S + 1
        row = place.astype(int).clip(0, len(self._axes) - 2)
        return rotate(self._axes[row] + (place - row)[:, None, None] * (self._axes[row + 1] - self._axes[row]), states)


class _Run:
    """Segments of an ephemeris with no gap between them."""

    def __init__(self, frame: Frame, segments: Sequence[Segment]) -> None:
        self._frame, self._segments = frame, [own.by_positions() for own in segments]
        self._shifts_s = [own.start - frame.start for own in segments]
        self._ends_s = np.array([own.useable_s[1] for own in segments]) + self._shifts_s
        self._covered_s = segments[0].useable_s[0] + self._shifts_s[0], float(self._ends_s[-1])
        self.span_s = max(self._covered_s[0], 0.0), min(self._covered_s[1], frame.end_s)

    def states(self, times_s: Floats) -> Floats:
        inside_s, states = times_s.clip(*self._covered_s), np.full((len(times_s), 6), math.nan)
        which = np.where(np.abs(times_s - inside_s) <= CELL_S, np.searchsorted(self._ends_s, inside_s), -1)
        for index in np.unique(which[which >= 0]).tolist():
            states[which == index] = self._segments[index].sample(inside_s[which == index] - self._shifts_s[index])
        beyond_s, r = (times_s - inside_s)[:, None], states[:, :3]
        r += beyond_s * (states[:, 3:] - beyond_s / 2 * MU_EARTH * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3)
        return self._frame.from_gcrf(states, times_s)


def _runs(orbit: Ephemeris, frame: Frame) -> list[Track]:
    runs: list[list[Segment]] = []
    reached_s = -math.inf
    for own in sorted(orbit.segments, key=lambda own: own.start + own.useable_s[0]):
        first_s, last_s = (edge_s + (own.start - frame.start) for edge_s in own.useable_s)
        if last_s > reached_s:
            runs += [[]] * (first_s > reached_s + _TOUCHING_S)
            runs[-1].append(own)
            reached_s = last_s
    return [run for segments in runs if (run := _Run(frame, segments)).span_s[0] < run.span_s[1]]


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
        traces = [np.trace(own[:3, :3]) for segment in segments for own in segment.covariances.values()]
        return math.sqrt(max([0.0, *traces]))

    def tracks(self, frame: Frame) -> list[Track]:
        """One for each run of its path within the span."""
        if isinstance(self.orbit, Ephemeris):
            return _runs(self.orbit, frame)
        track = ElementSet(self.satellite, frame.date).while_it_holds(frame.end_s)
        return [track] if track else []


@dataclass
class Bodies:
    found: list[Body] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # of the entries that cannot be read


def read_bodies(paths: Iterable[Path]) -> Bodies:
    """From element sets and ephemerides. A file in which nothing can be read is refused."""
    bodies = Bodies()
    for path in paths:
        before, faults = len(bodies.found), len(bodies.faults)
        for orbit in orbits_in(path, kind := format_of(path), Layout()):
            if not isinstance(orbit, TwoLines | MeanOrbit | Unreadable | Ephemeris):
                raise FileError(f"{path}: is {kind}, and should hold element sets or ephemerides")
            try:
                bodies.found.append(Body(orbit, None if isinstance(orbit, Ephemeris) else orbit.satellite()))
            except FileError as error:
                bodies.faults.append(str(error))
        if len(bodies.found) == before:
            raise FileError(next(iter(bodies.faults[faults:]), f"{path}: holds no object"))
    return bodies


def states_at(bodies: Sequence[Body], frame: Frame, time_s: float) -> Floats:
    """[body, 6], with NaN for one that has no path then."""
    states, times_s = np.full((len(bodies), 6), math.nan), np.array([time_s])
    if sets := {k: ElementSet(own.satellite, frame.date) for k, own in enumerate(bodies) if own.satellite is not None}:
        states[list(sets)] = states_of_all(list(sets.values()), times_s)[:, 0]
    for k, own in enumerate(bodies):
        if isinstance(own.orbit, Ephemeris) and (state := own.orbit.at(frame.start + time_s)) is not None:
            states[k] = frame.from_gcrf(state[None], times_s)[0]
    return states


def current(bodies: Sequence[Body], start: Epoch) -> list[Body]:
    """Of an object's element sets, the one nearest the start. Every ephemeris stays."""
    date, nearest = start.utc_julian_date(), dict[object, Body]()
    for body in bodies:
        key = body if body.satellite is None else body.orbit.identity
        if (rival := nearest.setdefault(key, body)) is not body:
            nearest[key] = min(rival, body, key=lambda own: abs(ElementSet(own.satellite, date).age_s))
    return list(nearest.values())
