"""Precise orbits and clocks in SP3, versions a to d."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.time_frames.frames import earth_rotation, gcrf_to_itrf
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, opening, read_text
from ground.files.ephemeris import Ephemeris, Segment, segments_of, segments_of_positions
from ground.files.frames import frame_named, in_gcrf, is_frame
from ground.files.times import in_system
from messages.errors import excerpt

_REACH_S = 1.0  # past an arc's ends, for the time that a signal travels
# Realisations of ITRF, and datums within decimetres of it. With no label, the standard's own is meant.
_EARTH_FIXED = re.compile(r"(IG|IT|SLR|DTR|DPO|DGF|WGS|GTR|PZ|CGC|BDC|JGS|ECF|UNDEF).*|C{5}|")
_CLOCK_EVENT_COLUMN = 74
_MANEUVER_COLUMN = 78
_VECTOR_END_COLUMN = 46
_NO_VALUE = 999_999
_SAME_EPOCH_S = 1e-3
_VELOCITY_TOLERANCE_MPS = 1.0


@dataclass(frozen=True, eq=False)
class Satellite:
    """A row for each of the file's epochs, with NaN where it has no value. A flag is about the step up to its row."""

    states: Floats  # in the file's frame
    clocks_s: Floats
    clock_events: list[int]
    maneuvers: list[int]

    @classmethod
    def absent(cls, count: int) -> "Satellite":
        return cls(np.full((count, 6), math.nan), np.full(count, math.nan), [], [])

    def arcs(self) -> list[slice]:
        """The runs of positions with no hole and no maneuver."""
        known = np.isfinite(self.states[:, 0])
        edges = sorted({0, len(known), *self.maneuvers, *(np.flatnonzero(np.diff(known)) + 1).tolist()})
        return [slice(first, last) for first, last in pairwise(edges) if known[first]]


@dataclass(frozen=True, eq=False)
class Ephemerides:
    start: Epoch
    times_s: Floats
    satellites: dict[str, Satellite]
    time_system: str
    frame: str
    _segments: dict[str, list[Segment]] = field(default_factory=dict, init=False)

    def gcrf_states(self, satellite: str) -> Floats:
        """A satellite's states in GCRF. A velocity that the file lacks is NaN."""
        states = self.satellites[satellite].states
        rotated = in_gcrf(np.nan_to_num(states), self.frame, self.start.tt_s + self.times_s)
        return np.where(np.isnan(states), states, rotated)

    def covers(self, times_s: Floats) -> NDArray[np.bool_]:
        """Whether each time lies between the file's epochs, and in no gap between two joined files."""
        steps_s = np.diff(self.times_s)
        usual = np.pad(steps_s <= 2 * np.median(steps_s if len(steps_s) else 0), 1)
        return usual[np.searchsorted(self.times_s, times_s)]

    def segments(self, satellite: str) -> list[Segment]:
        """A satellite's segments, from its positions alone.

        They are cached, since finding a signal's time of transmission takes two passes.
        """
        if satellite not in self._segments:
            states = self.gcrf_states(satellite)
            arcs = self.satellites[satellite].arcs()
            parts = [segments_of_positions(self.start, self.times_s[arc], states[arc, :3]) for arc in arcs]
            self._segments[satellite] = [segment for part in parts for segment in part]
        return self._segments[satellite]

    def interpolated(self, satellite: str, times_s: Floats) -> tuple[Floats, Floats]:
        """ITRF states [time, 6] and clock offsets; NaN wherever the file does not determine them."""
        records = self.satellites[satellite]
        states = np.full((len(times_s), 6), math.nan)
        clocks_s = np.full(len(times_s), math.nan)
        for segment in self.segments(satellite):
            first_s, last_s = segment.useable_s
            inside = (times_s >= first_s - _REACH_S) & (times_s <= last_s + _REACH_S)
            if inside.any():
                rotation = earth_rotation(self.start.tt_s + times_s[inside])
                states[inside] = gcrf_to_itrf(segment.sample(times_s[inside]), rotation)
                clocks_s[inside] = np.interp(times_s[inside], self.times_s, records.clocks_s)
        jumped = np.isin(np.searchsorted(self.times_s, times_s, side="right"), records.clock_events)
        return states, np.where(jumped, math.nan, clocks_s)


def _without_contained(files: Sequence[Ephemerides]) -> list[Ephemerides]:
    """Sort files by time, and drop any whose span lies within another's."""
    first, *later = sorted(files, key=lambda file: (file.start, -file.times_s[-1]))
    kept = [first]
    for file in later:
        if file.times_s[-1] + (file.start - kept[-1].start) >= kept[-1].times_s[-1]:
            kept.append(file)
    return kept


def joined(files: Sequence[Ephemerides]) -> Ephemerides:
    """Join files into one, in GCRF. Where two overlap the later is used, since the earlier may end in a prediction."""
    if len(files) == 1:
        return files[0]
    files = _without_contained(files)
    start = files[0].start
    counts = [
        int(np.searchsorted(file.times_s, following.start - file.start - _SAME_EPOCH_S))
        for file, following in pairwise(files)
    ]
    counts.append(len(files[-1].times_s))
    satellites: dict[str, Satellite] = {}
    times_s = []
    first = 0
    for file, count in zip(files, counts, strict=True):
        for name, part in file.satellites.items():
            whole = satellites.setdefault(name, Satellite.absent(sum(counts)))
            whole.states[first : first + count] = file.gcrf_states(name)[:count]
            whole.clocks_s[first : first + count] = part.clocks_s[:count]
            whole.clock_events.extend(first + row for row in part.clock_events if row <= count)
            whole.maneuvers.extend(first + row for row in part.maneuvers if row <= count)
        times_s.append(file.times_s[:count] + (file.start - start))
        first += count
    return Ephemerides(start, np.concatenate(times_s), satellites, files[0].time_system, "GCRF")


def satellite_name(text: str) -> str:
    """Normalise a satellite's name to the form G07. With no letter it is a GPS satellite."""
    return f"{text[0].strip() or 'G'}{int(text[1:]):02}"


def calendar_epoch(words: list[str], system: str) -> Epoch:
    year, month, day, hour, minute = map(int, words[:5])
    if year <= 99:
        year += 1900 if year >= 80 else 2000
    return in_system(f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}", system) + float(words[5])


def _add_record(satellite: Satellite, row: int, line: str) -> None:
    """Add one record, whose positions are in km, velocities in dm/s, and clocks in microseconds."""
    if len(line.rstrip()) < _VECTOR_END_COLUMN:
        raise ValueError("the record is cut short")
    vector = np.array([float(line[k : k + 14]) for k in (4, 18, 32)])
    absent = not vector.any() or not np.isfinite(vector).all() or (np.abs(vector) >= _NO_VALUE).all()
    if line[0] == "V":
        satellite.states[row, 3:] = math.nan if absent else vector / 10
        return
    clock_us = float(line[46:60].strip() or "nan")
    satellite.states[row, :3] = math.nan if absent else vector * 1000
    satellite.clocks_s[row] = clock_us * 1e-6 if abs(clock_us) < _NO_VALUE else math.nan
    if row > 0 and line.startswith("E", _CLOCK_EVENT_COLUMN):
        satellite.clock_events.append(row)
    if row > 0 and line.startswith("M", _MANEUVER_COLUMN):
        satellite.maneuvers.append(row)


def _frame(path: Path, first_line: str) -> str:
    label = first_line[46:51].strip().upper()
    name = {"EME00": "EME2000", "EME2K": "EME2000"}.get(label, label)
    if is_frame(name) and not name.endswith("OE"):  # a frame of epoch needs a date, which SP3 lacks
        return frame_named(name)
    if not _EARTH_FIXED.fullmatch(label):
        raise FileError(f"{path}: line 1: the coordinate system {excerpt(label)!r} is not one of ITRF, GCRF or J2000")
    return "ITRF"


def read_sp3(path: Path) -> Ephemerides:
    text = read_text(path)
    lines = text.strip().split("\n")
    if lines[0][:2] not in ("#a", "#b", "#c", "#d"):
        raise FileError(f"{path}: is not an SP3 file; {opening(text)}")
    if lines[-1].strip() != "EOF":
        raise FileError(f"{path}: line {len(lines)}: the file is cut short: it does not end with EOF")
    system = next((line[9:12].strip() for line in lines if line.startswith("%c")), "ccc").replace("ccc", "GPS")
    count = sum(line.startswith("* ") for line in lines)
    epochs: list[Epoch] = []
    satellites: dict[str, Satellite] = {}
    for number, line in enumerate(lines, start=1):
        try:
            if line.startswith("* "):
                epochs.append(calendar_epoch(line[1:].split(), system))
                if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                    raise ValueError("the epoch is not after the one before")
            elif line.startswith(("P", "V")) and epochs:
                name = satellite_name(line[1:4])
                if name not in satellites:
                    satellites[name] = Satellite.absent(count)
                _add_record(satellites[name], len(epochs) - 1, line)
        except (ValueError, IndexError) as error:
            raise FileError(f"{path}: line {number}: cannot be read: {error}") from None
    if not satellites:
        raise FileError(f"{path}: holds no position")
    times_s = np.array([epoch - epochs[0] for epoch in epochs])
    return Ephemerides(epochs[0], times_s, satellites, system, _frame(path, lines[0]))


def _check_velocities(path: Path, name: str, derived: list[Segment], times_s: Floats, states: Floats) -> None:
    """Check the velocities against the positions, since some producers write them in non-standard units."""
    for segment in derived:
        given = states[np.searchsorted(times_s, segment.times_s), 3:]
        if np.median(np.linalg.norm(given - segment.states[:, 3:], axis=1)) > _VELOCITY_TOLERANCE_MPS:
            raise FileError(f"{path}: the V records of {name} disagree with its positions; they should be in dm/s")


def _arc_segments(path: Path, name: str, start: Epoch, times_s: Floats, states: Floats) -> list[Segment]:
    """An arc's segments, with the file's velocities if it has them all, and otherwise with those derived from
    positions.
    """
    derived = segments_of_positions(start, times_s, states[:, :3])
    whole = np.isfinite(states).all(axis=1)
    if whole.all():
        _check_velocities(path, name, derived, times_s, states)
    elif derived or not whole.any():
        return derived
    return segments_of(start, times_s[whole], states[whole])


def sp3_orbits(path: Path) -> list[Ephemeris]:
    file = read_sp3(path)
    orbits = []
    for name, satellite in file.satellites.items():
        states = file.gcrf_states(name)
        segments = []
        for arc in satellite.arcs():
            segments += _arc_segments(path, name, file.start, file.times_s[arc], states[arc])
        burns = [(file.start + file.times_s[k - 1], file.start + file.times_s[k]) for k in satellite.maneuvers]
        if segments:
            system = file.time_system
            orbits.append(
                Ephemeris(name=name, frame=file.frame, time_system=system, segments=segments, unknown_burns=burns)
            )
    if not orbits:
        raise FileError(f"{path}: has no V records, and its positions are too few or too far apart to give a velocity")
    return orbits
