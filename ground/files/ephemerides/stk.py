"""STK's ephemeris files, whose names end in `.e`."""

import re
from calendar import month_abbr
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.ccsds.covariance import add_covariance, symmetric
from ground.files.ccsds.keywords import DataRow, Entry
from ground.files.documents import FileError, read_text
from ground.files.ephemeris import (
    LONGEST_DECLARED_STEP_RAD,
    Ephemeris,
    Segment,
    segments_of,
    segments_of_positions,
)
from ground.files.frames import frame_named, in_gcrf, local_frame, needs_epoch
from ground.files.orbit import plain
from ground.files.sources import bare_name
from ground.files.status import marked_in, status_comments
from ground.files.tables.spreadsheet import number_cells
from ground.files.times import as_iso, from_mjd
from messages.errors import excerpt

# The numbers in each row of a table, and the frame that the oldest tables name themselves.
_STATES = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_STATES |= {"ephemerisecitimeposvel": 6, "ephemerisecftimeposvel": 6}
_TABLE_FRAMES = {"ephemerisecitimeposvel": "J2000", "ephemerisecftimeposvel": "Fixed"}
_COVARIANCES = {"covariancetimepos": 6, "covariancetimeposvel": 21}
_BOUNDARIES = "segmentboundarytimes"
_TABLES = (*_STATES, *_COVARIANCES, _BOUNDARIES, "stateerrortransition", "trendingcontroltimes")
_SETTINGS = re.compile(
    r"numberof\w+points|scenarioepoch|centralbody|(covariance)?coordinatesystem|coordinatesystemepoch|distanceunit"
    r"|timeformat|timescale|covarianceformat|\w*interpolation\w+|blockingfactor|trendingcontrol\w*|computevelocity"
    r"|messagelevel|stateerrortransition\w+"
)
_METRES = {"meters": 1.0, "kilometers": 1e3, "feet": 0.3048, "nauticalmiles": 1852.0, "statutemiles": 1609.344}
_METRES |= {"m": 1.0, "km": 1e3, "ft": 0.3048}
_ELAPSED_S = {"EPSEC": 1, "EPMIN": 60, "EPHR": 3600, "EPDAY": DAY}
_JULIAN = {"JDATE": 2400000.5, "MODJDATE": 0.0}
_CALENDARS = {"UTCG": ("UTC", 4), "TAIG": ("TAI", 4), "GPSG": ("GPS", 4), "TDTG": ("TT", 4), "TDBG": ("TDB", 4)}
_CALENDARS |= {"ISO-YMD": ("UTC", 1), "ISO-YD": ("UTC", 1)}  # with the words that a time has
_FARTHEST_S = 1e9  # from the scenario's epoch
_SAME_S = 1e-6


@dataclass
class _File:
    path: Path
    settings: dict[str, Entry] = field(default_factory=dict)
    tables: dict[str, list[Entry]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)

    def text(self, key: str, usual: str) -> str:
        return self.settings[key].text if key in self.settings else usual

    def choice(self, key: str, known: Sequence[str]) -> str:
        """The setting's value, in the spelling of `known`. The first is the default."""
        given = self.text(key, known[0])
        for value in known:
            if value.lower() == given.lower():
                return value
        raise self.settings[key].error(f"{excerpt(given)} is not one of {', '.join(known)}")

    def date(self, key: str, name: str) -> Epoch:
        if key not in self.settings:
            raise FileError(f"{self.path}: has no {name}")
        return _calendar(self.settings[key], self.settings[key].text, "UTC")

    def rows(self, table: str, count: int) -> list[DataRow]:
        """Read a table's rows, each of a time and `count` numbers. A full covariance may run over several lines."""
        form = self.choice("timeformat", [*_ELAPSED_S, *_JULIAN, *_CALENDARS])
        system, words = _CALENDARS.get(form, ("UTC", 1))
        origin = self.date("scenarioepoch", "ScenarioEpoch") if form in _ELAPSED_S else None
        may_wrap = count == _COVARIANCES["covariancetimeposvel"]
        rows = []
        cells: list[str] = []
        for entry in self.tables.get(table, []):
            cells += number_cells(entry.text.replace('"', ""))
            if may_wrap and len(cells) < words + count:
                continue
            if len(cells) != words + count:
                raise entry.error(f"expected a time and {count} numbers, not {len(cells) - words}")
            if origin is not None:
                elapsed_s = entry.number(cells[0]) * _ELAPSED_S[form]
                epoch = origin + min(max(elapsed_s, -_FARTHEST_S), _FARTHEST_S)
            elif form in _JULIAN:
                day, after_s = from_mjd(entry.number(cells[0]) - _JULIAN[form])
                epoch = entry.epoch("UTC", day) + after_s
            else:
                epoch = _calendar(entry, " ".join(cells[:words]), system)
            rows.append(DataRow(entry, epoch, [entry.number(cell) for cell in cells[words:]]))
            cells = []
        if cells:
            raise self.tables[table][-1].error(f"expected a time and {count} numbers, not {len(cells) - words}")
        return rows


def _calendar(entry: Entry, text: str, system: str) -> Epoch:
    """Read a calendar time, each part of which STK may pad with a space."""
    try:
        return entry.epoch(system, as_iso(re.sub(r": ?(\d)\b", r":0\1", text.removesuffix("UTCG"))))
    except ValueError as error:
        raise entry.error(str(error)) from None


def _parse(path: Path) -> _File:
    file = _File(path)
    table = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        line, _, comment = line.partition("#")
        if comment:
            file.comments.append(comment)
        line = line.strip(" \t,;")
        if not line:
            continue
        key, *rest = line.split(maxsplit=1)
        entry = Entry(path, number, excerpt(key), "".join(rest).strip('" '))
        word = key.lower()
        name = entry.text.lower() if word == "begin" else word
        if not key[0].isalpha() and table is not None:
            table.append(Entry(path, number, "", line))
        elif word == "end" and entry.text.lower() == "ephemeris":
            return file
        elif name in _TABLES:
            table = file.tables.setdefault(name, [])
        elif _SETTINGS.fullmatch(word):
            if file.settings.setdefault(word, entry).text != entry.text:
                raise entry.error("the keyword is repeated")
        elif word in ("begin", "end") or word.startswith("stk.v"):
            table = None
        else:
            raise entry.error(
                "is not supported; give positions, or positions and velocities, in an Earth-centred frame"
            )
    raise FileError(f"{path}: the file is cut short: it has no END Ephemeris")


def _frame(file: _File, key: str, usual: str) -> tuple[str, Epoch | None]:
    """The frame that a setting names, and the epoch at which it is frozen, if it is."""
    name = file.text(key, usual)
    if name.upper() == "INERTIAL":
        name = "ICRF"
    try:
        frame = frame_named(name, dated=True)
    except ValueError as error:
        raise file.settings[key].error(str(error)) from None
    frozen = file.date("coordinatesystemepoch", "CoordinateSystemEpoch") if needs_epoch(name) else None
    return frame, frozen


def _arcs(file: _File, start: Epoch, times_s: Floats) -> list[slice]:
    """The runs of rows between segment boundaries. A lone state at a boundary belongs to the arcs on both sides."""
    ends = {0, len(times_s), *(np.flatnonzero(np.diff(times_s) == 0) + 1).tolist()}
    after_boundary_states = set()
    for boundary in file.rows(_BOUNDARIES, 0):
        edge_s = boundary.epoch - start
        distances_s = np.abs(times_s - edge_s)
        nearest = int(distances_s.argmin())
        if distances_s[nearest] > _SAME_S:
            ends.add(int(np.searchsorted(times_s, edge_s)))
        elif nearest > 0:
            after_boundary_states.add(nearest + 1)
    overlapping = after_boundary_states - ends
    edges = sorted(ends | overlapping)
    return [slice(first - 1 if first in overlapping else first, end) for first, end in pairwise(edges)]


def _add_covariances(file: _File, segments: list[Segment], metres: float, of_states: str) -> None:
    frame = local_frame(file.text("covariancecoordinatesystem", ""))
    frozen = None
    if frame is None:
        frame, frozen = _frame(file, "covariancecoordinatesystem", of_states)
    upper = file.choice("covarianceformat", ["LowerTriangular", "LT", "UpperTriangular", "UT"]).startswith("U")
    for table, count in _COVARIANCES.items():
        for _, epoch, numbers in file.rows(table, count):
            if upper:
                size = 3 if count == 6 else 6
                matrix = np.zeros((6, 6))
                matrix[np.triu_indices(size)] = numbers
                numbers = matrix.T[np.tril_indices(size)].tolist()
            add_covariance(segments, epoch, metres**2 * symmetric(numbers), frame, frozen or epoch)


def read_stk(path: Path) -> list[Ephemeris]:
    file = _parse(path)
    table = next((name for name in _STATES if file.tables.get(name)), None)
    if table is None:
        raise FileError(f"{path}: holds no state under EphemerisTimePosVel or EphemerisTimePos")
    file.choice("centralbody", ["Earth"])
    file.choice("timescale", ["TAI"])
    label = file.text("coordinatesystem", _TABLE_FRAMES.get(table, "Fixed"))
    metres = _METRES[file.choice("distanceunit", list(_METRES))]
    frame, frozen = _frame(file, "coordinatesystem", label)
    rows = file.rows(table, _STATES[table])
    declared_count = file.settings.get("numberofephemerispoints")
    if declared_count:
        rows = rows[: max(int(declared_count.number()), 1)]
    start = rows[0].epoch
    times_s = np.array([row.epoch - start for row in rows])
    steps_s = np.diff(times_s)
    if steps_s.min(initial=0.0) < 0:
        raise rows[int(steps_s.argmin()) + 1].entry.error("the time is before the one before")
    given = metres * np.array([[*row.numbers, 0.0, 0.0, 0.0][:6] for row in rows])
    states = in_gcrf(given, frame, frozen.tt_s if frozen else start.tt_s + times_s)
    segments: list[Segment] = []
    for arc in _arcs(file, start, times_s):
        if _STATES[table] == 3:
            segments += segments_of_positions(start, times_s[arc], states[arc, :3])
        else:
            segments += segments_of(start, times_s[arc], states[arc], LONGEST_DECLARED_STEP_RAD)
    if not segments:
        raise FileError(f"{path}: its positions are too few or too far apart to give a velocity")
    _add_covariances(file, segments, metres, label)
    status = marked_in("\n".join(file.comments))
    return [Ephemeris(name=bare_name(path).stem, frame=label, status=status, segments=segments)]


def _row(time_s: float, numbers: Floats) -> str:
    return " ".join(f"{value:z.15e}" for value in (time_s, *numbers.tolist()))


def _covariance_rows(segment: Segment, shift_s: float) -> Iterator[str]:
    for time_s, matrix in sorted(segment.covariances.items()):
        rotation = rotate(rtn_axes(segment.at(segment.start + time_s)), np.eye(6))
        yield _row(time_s + shift_s, (rotation @ matrix @ rotation.T)[np.tril_indices(6)])


def _header_lines(orbit: Ephemeris, origin: Epoch, states: int, covariances: int) -> Iterator[str]:
    year, month, day, clock = re.split("[-T]", str(origin).removesuffix("Z"))
    comments = [f"{plain(orbit.name)}, written by clusterflight", *status_comments(orbit.status)]
    yield from ("stk.v.11.0", "", *(f"# {comment}" for comment in comments), "", "BEGIN Ephemeris", "")
    yield f"NumberOfEphemerisPoints {states}"
    if covariances:
        yield f"NumberOfCovariancePoints {covariances}"
    yield f"ScenarioEpoch {int(day)} {month_abbr[int(month)]} {year} {clock}.000000"
    yield from ("InterpolationMethod Hermite", "InterpolationSamplesM1 3", "CentralBody Earth", "CoordinateSystem ICRF")
    yield "DistanceUnit Meters"
    if covariances:
        yield "CovarianceFormat LowerTriangular"


def stk_lines(orbit: Ephemeris) -> Iterator[str]:
    """The ephemeris at its own times, in ICRF. Raises ValueError if its segments overlap."""
    origin = Epoch(orbit.span()[0].whole_s)
    segments = [segment.trimmed() for segment in orbit.segments]
    segments.sort(key=lambda segment: segment.times_s[0] + (segment.start - origin))
    segment_times_s = [segment.times_s + (segment.start - origin) for segment in segments]
    times_s = np.concatenate(segment_times_s).round(9)
    if np.diff(times_s).min(initial=0.0) < 0:
        raise ValueError("its segments overlap, which this format cannot hold")
    covariances = [row for segment in segments for row in _covariance_rows(segment, segment.start - origin)]

    yield from _header_lines(orbit, origin, len(times_s), len(covariances))
    if len(segments) > 1:
        edges_s = sorted({round(span_s[end], 9) for span_s in segment_times_s for end in (0, -1)})
        yield from ("", "BEGIN SegmentBoundaryTimes")
        yield from (f"{edge_s:.15e}" for edge_s in edges_s)
        yield "END SegmentBoundaryTimes"
    yield from ("", "EphemerisTimePosVel", "")
    yield from map(_row, times_s.tolist(), np.vstack([segment.states for segment in segments]))
    if covariances:
        yield from ("", "CovarianceTimePosVel", "", *covariances)
    yield from ("", "END Ephemeris")
