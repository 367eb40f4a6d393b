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
from ground.files.ccsds.keywords import Entry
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
_OWN_FRAMES = {"ephemerisecitimeposvel": "J2000", "ephemerisecftimeposvel": "Fixed"}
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


@dataclass
class _File:
    path: Path
    settings: dict[str, Entry] = field(default_factory=dict)
    tables: dict[str, list[Entry]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)

    def text(self, key: str, usual: str) -> str:
        return self.settings[key].text if key in self.settings else usual

    def choice(self, key: str, known: Sequence[str]) -> str:
        """The first is the usual one."""
        if not (found := [own for own in known if own.lower() == self.text(key, known[0]).lower()]):
            raise self.settings[key].error(f"{excerpt(self.text(key, ''))} is not one of {', '.join(known)}")
        return found[0]

    def date(self, key: str, name: str) -> Epoch:
        if key not in self.settings:
            raise FileError(f"{self.path}: has no {name}")
        return _calendar(self.settings[key], self.settings[key].text, "UTC")

    def rows(self, table: str, count: int) -> list[tuple[Entry, Epoch, list[float]]]:
        """A row may run over several lines."""
        form = self.choice("timeformat", [*_ELAPSED_S, *_JULIAN, *_CALENDARS])
        system, words = _CALENDARS.get(form, ("UTC", 1))
        origin = self.date("scenarioepoch", "ScenarioEpoch") if form in _ELAPSED_S else None
        found, cells = [], list[str]()
        for entry in self.tables.get(table, []):
            if len(cells := cells + number_cells(entry.text.replace('"', ""))) < words + count and count == 21:
                continue
            if len(cells) != words + count:
                raise entry.error(f"expected a time and {count} numbers, not {len(cells) - words}")
            if origin is not None:
                epoch = origin + min(max(entry.number(cells[0]) * _ELAPSED_S[form], -1e9), 1e9)
            elif form in _JULIAN:
                day, after_s = from_mjd(entry.number(cells[0]) - _JULIAN[form])
                epoch = entry.epoch("UTC", day) + after_s
            else:
                epoch = _calendar(entry, " ".join(cells[:words]), system)
            found.append((entry, epoch, [entry.number(cell) for cell in cells[words:]]))
            cells = []
        if cells:
            raise self.tables[table][-1].error(f"expected a time and {count} numbers, not {len(cells) - words}")
        return found


def _calendar(entry: Entry, text: str, system: str) -> Epoch:
    """STK may pad each part of a time with a space."""
    try:
        return entry.epoch(system, as_iso(re.sub(r": ?(\d)\b", r":0\1", text.removesuffix("UTCG"))))
    except ValueError as error:
        raise entry.error(str(error)) from None


def _parse(path: Path) -> _File:
    file, table = _File(path), None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        line, _, comment = line.partition("#")
        if comment:
            file.comments.append(comment)
        if not (line := line.strip(" \t,;")):
            continue
        key, *rest = line.split(maxsplit=1)
        entry, word = Entry(path, number, excerpt(key), "".join(rest).strip('" ')), key.lower()
        if not key[0].isalpha() and table is not None:
            table.append(Entry(path, number, "", line))
        elif word == "end" and entry.text.lower() == "ephemeris":
            return file
        elif (name := entry.text.lower() if word == "begin" else word) in _TABLES:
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
    """And the epoch at which it is frozen, if it is."""
    name = "ICRF" if (name := file.text(key, usual)).upper() == "INERTIAL" else name
    try:
        frame = frame_named(name, dated=True)
    except ValueError as error:
        raise file.settings[key].error(str(error)) from None
    return frame, file.date("coordinatesystemepoch", "CoordinateSystemEpoch") if needs_epoch(name) else None


def _arcs(file: _File, start: Epoch, times_s: Floats) -> list[slice]:
    """Between segment boundaries. A lone state at a boundary belongs to the arcs on both sides."""
    edges_s = [epoch - start for _, epoch, _ in file.rows(_BOUNDARIES, 0)]
    ends = {0, len(times_s), *(np.flatnonzero(np.diff(times_s) == 0) + 1).tolist()}
    ends |= {int(np.searchsorted(times_s, edge_s)) for edge_s in edges_s if np.abs(times_s - edge_s).min() > 1e-6}
    on_edge = [int(np.abs(times_s - edge_s).argmin()) for edge_s in edges_s if np.abs(times_s - edge_s).min() <= 1e-6]
    shared = {row + 1 for row in on_edge if row > 0}
    return [slice(a - (a in shared - ends), b) for a, b in pairwise(sorted(ends | shared))]


def _add_covariances(file: _File, segments: list[Segment], metres: float, of_states: str) -> None:
    own = local_frame(file.text("covariancecoordinatesystem", ""))
    frame, frozen = (own, None) if own else _frame(file, "covariancecoordinatesystem", of_states)
    upper = file.choice("covarianceformat", ["LowerTriangular", "LT", "UpperTriangular", "UT"]).startswith("U")
    for table, count in _COVARIANCES.items():
        for _, epoch, numbers in file.rows(table, count):
            if upper:
                matrix, size = np.zeros((6, 6)), 3 if count == 6 else 6
                matrix[np.triu_indices(size)] = numbers
                numbers = matrix.T[np.tril_indices(size)].tolist()
            add_covariance(segments, epoch, metres**2 * symmetric(numbers), frame, frozen or epoch)


def read_stk(path: Path) -> list[Ephemeris]:
    file = _parse(path)
    if (table := next((name for name in _STATES if file.tables.get(name)), None)) is None:
        raise FileError(f"{path}: holds no state under EphemerisTimePosVel or EphemerisTimePos")
    file.choice("centralbody", ["Earth"])
    file.choice("timescale", ["TAI"])
    label, metres = (
        file.text("coordinatesystem", _OWN_FRAMES.get(table, "Fixed")),
        _METRES[file.choice("distanceunit", list(_METRES))],
    )
    (frame, frozen), rows = _frame(file, "coordinatesystem", label), file.rows(table, _STATES[table])
    if most := file.settings.get("numberofephemerispoints"):
        rows = rows[: max(int(most.number()), 1)]
    start = rows[0][1]
    times_s = np.array([epoch - start for _, epoch, _ in rows])
    if (steps_s := np.diff(times_s)).min(initial=0.0) < 0:
        raise rows[int(steps_s.argmin()) + 1][0].error("the time is before the one before")
    given = metres * np.array([[*numbers, 0.0, 0.0, 0.0][:6] for *_, numbers in rows])
    states, segments = in_gcrf(given, frame, frozen.tt_s if frozen else start.tt_s + times_s), list[Segment]()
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


def stk_lines(orbit: Ephemeris) -> Iterator[str]:
    """Its own states, in ICRF. Raises ValueError if its segments overlap."""
    origin = Epoch(orbit.span()[0].whole_s)
    parts = sorted(
        ((own.trimmed(), own.start - origin) for own in orbit.segments), key=lambda part: part[0].times_s[0] + part[1]
    )
    times_s = np.concatenate([own.times_s + shift_s for own, shift_s in parts]).round(9)
    if np.diff(times_s).min(initial=0.0) < 0:
        raise ValueError("its segments overlap, which this format cannot hold")
    covariances = []
    for own, shift_s in parts:
        for time_s, matrix in sorted(own.covariances.items()):
            turn = rotate(rtn_axes(own.at(own.start + time_s)), np.eye(6))
            covariances.append(_row(time_s + shift_s, (turn @ matrix @ turn.T)[np.tril_indices(6)]))
    year, month, day, clock = re.split("[-T]", str(origin).removesuffix("Z"))
    comments = [f"{plain(orbit.name)}, written by clusterflight", *status_comments(orbit.status)]
    yield from ("stk.v.11.0", "", *(f"# {comment}" for comment in comments), "", "BEGIN Ephemeris", "")
    yield from (
        f"NumberOfEphemerisPoints {len(times_s)}",
        *[f"NumberOfCovariancePoints {len(covariances)}"] * bool(covariances),
    )
    yield f"ScenarioEpoch {int(day)} {month_abbr[int(month)]} {year} {clock}.000000"
    yield from ("InterpolationMethod Hermite", "InterpolationSamplesM1 3", "CentralBody Earth", "CoordinateSystem ICRF")
    yield from ("DistanceUnit Meters", *["CovarianceFormat LowerTriangular"] * bool(covariances))
    if len(parts) > 1:
        edges_s = sorted({round(own.times_s[k] + shift_s, 9) for own, shift_s in parts for k in (0, -1)})
        yield from (
            "",
            "BEGIN SegmentBoundaryTimes",
            *(f"{edge_s:.15e}" for edge_s in edges_s),
            "END SegmentBoundaryTimes",
        )
    yield from (
        "",
        "EphemerisTimePosVel",
        "",
        *map(_row, times_s.tolist(), np.vstack([own.states for own, _ in parts])),
    )
    yield from (*(["", "CovarianceTimePosVel", "", *covariances] if covariances else []), "", "END Ephemeris")
