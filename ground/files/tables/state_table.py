"""Tables of states or ranges against time: CSV with named columns, and GEORB's orbit files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, opening, read_text
from ground.files.ephemeris import Ephemeris, segments_of
from ground.files.frames import frame_named, in_gcrf
from ground.files.sources import bare_name
from ground.files.status import STATUS_KEY, Status, status_named, strictest
from ground.files.tables.headings import (
    DAY_COUNTS,
    LENGTHS,
    POSITION,
    RANGES,
    VELOCITY,
    columns_of,
    meaning,
    missing_from,
)
from ground.files.tables.layout import Layout
from ground.files.tables.motion import frame_by_motion
from ground.files.tables.spreadsheet import Table, first_rows, from_cell, read_table
from ground.files.times import from_mjd, in_system
from ground.files.truncation import CUT_SHORT, is_cut
from messages.errors import excerpt

_KILOMETRES_BELOW = {POSITION: 1e6, VELOCITY: 30.0}  # no orbit about the Earth is so small, or so slow, in metres
_GEORB_COLUMNS = ("mjd", "seconds", "x m", "y m", "z m", "vx m", "vy m", "vz m")
_STK_TITLE = re.compile(r"(?m)^\W*Satellite-([^\s:,]+): +(\w+) (?:EC[IF] )?Position")
_TOLD = re.compile(r"(?im)^\W*(?:ref(?:erence)?[ _])?(frame|time[ _](?:system|scale)) *[:=][ \t,;]*(\w+)[ \t,;\"]*$")
_MOTIONS = {"GCRF": "inertial", "ITRF": "Earth-fixed"}
_FRAME_REMEDY = (
    "say which, such as GCRF or ITRF, with --frame, with `frame:` beside `file` or under cluster.yaml's `fixes`, "
    "or in a column `frame`"
)


@dataclass(frozen=True, eq=False)
class Series:
    """One object's rows in time order, in SI units."""

    name: str
    frame: str  # empty only if it has no positions
    time_system: str
    start: Epoch
    times_s: Floats
    values: dict[str, Floats]
    named: bool  # by the file's contents, and not after the file
    status: Status
    frame_reason: str | None = None  # why that frame was taken, if nothing named it

    def stacked(self, names: Sequence[str]) -> Floats | None:
        return np.column_stack([self.values[name] for name in names]) if self.values.keys() >= set(names) else None

    def states(self) -> Floats | None:
        """Positions, and velocities if there are any."""
        states = self.stacked((*POSITION, *VELOCITY))
        return self.stacked(POSITION) if states is None else states

    def in_gcrf(self) -> Floats | None:
        if (states := self.states()) is None:
            return None
        padded = np.hstack([states, np.zeros((len(states), 6 - states.shape[1]))])
        return in_gcrf(padded, frame_named(self.frame), self.start.tt_s + self.times_s)[:, : states.shape[1]]

    def ephemeris(self, path: Path) -> Ephemeris:
        if (states := self.in_gcrf()) is None or states.shape[1] < 6:
            missing = ", ".join(name for name in (*POSITION, *VELOCITY) if name not in self.values)
            raise FileError(f"{path}: holds no states, since it has no column {missing}")
        jumps_m = np.linalg.norm(np.diff(states[:, :3], axis=0), axis=1) * (np.diff(self.times_s) == 0)
        if jumps_m.max(initial=0.0) > 1.0:
            where = f"{excerpt(self.name)} is in two places at {self.start + float(self.times_s[jumps_m.argmax()])}"
            raise FileError(f"{path}: {where}; several objects need a column of their names")
        craft = {"mass_kg": float(self.values["mass_kg"][0])} if len(set(self.values.get("mass_kg", []))) == 1 else {}
        segments = segments_of(self.start, self.times_s, states)
        return Ephemeris(
            name=self.name,
            frame=self.frame,
            time_system=self.time_system,
            craft=craft,
            status=self.status,
            segments=segments,
        )


def _values(table: Table) -> dict[str, Floats]:
    """A position or velocity with no unit is in kilometres or metres, whichever makes an orbit."""
    units = dict[str, str]()
    for column in table.columns:
        name, measured, unit = column.partition(" ")
        if measured and unit in ("", *LENGTHS) and units.setdefault(name, unit) != unit:
            raise FileError(f"{table.path}: the column {name} is repeated")
    for name, unit in [column.split(" ") for column in table.columns if " " in column]:
        if name not in units or (name in RANGES and not units[name]):
            cause = f"{excerpt(unit)!r} is not" if unit else "it needs"
            raise FileError(f"{table.path}: the column {name}: {cause} a unit of {', '.join(LENGTHS)}")
    plain = [name for name in ("mass_kg", "seconds") if all(table.columns.get(name, [""]))]
    numbers = table.numbers([*(f"{name} {unit}" for name, unit in units.items()), *plain])
    values = {name: np.array(numbers[f"{name} {unit}"]) * LENGTHS.get(unit, 1) for name, unit in units.items()}
    for axes, bar in _KILOMETRES_BELOW.items():
        bare = [name for name in axes if units.get(name) == ""]
        if 0 < len(bare) < 3:
            raise FileError(f"{table.path}: give a unit for all of {', '.join(axes)}, or for none")
        if bare and np.linalg.norm([values[name] for name in axes], axis=0).max() < bar:
            values |= {name: 1000 * values[name] for name in axes}
    return values | {name: np.array(numbers[name]) for name in plain}


def _epochs(table: Table, values: dict[str, Floats], layout: Layout, systems: list[str]) -> list[Epoch]:
    if counts := [name for name in DAY_COUNTS if name in table.columns]:
        days = [from_mjd(day + DAY_COUNTS[counts[0]]) for day in table.numbers(counts)[counts[0]]]
        texts, after_s = (
            [text for text, _ in days],
            (np.array([s for _, s in days]) + values.pop("seconds", 0.0)).tolist(),
        )
    else:
        parts = [table.columns[name] for name in ("epoch", "date", "time") if name in table.columns]
        cells = zip(*(parts[:1] if "epoch" in table.columns else parts), strict=True)
        texts, after_s = table.iso_times(list(map(" ".join, cells)), layout.date_order), [0.0] * len(table.lines)
    epochs = []
    for row, text in enumerate(texts):
        try:
            epochs.append(in_system(text, systems[row]) + after_s[row])
        except ValueError as error:
            raise table.error(row, "epoch", f"{excerpt(text)!r}: {error}") from None
    return epochs


def _texts(table: Table, name: str, given: str | None, usual: str) -> list[str]:
    return [cell or given or usual for cell in table.columns.get(name, [""] * len(table.lines))]


def _statuses(table: Table) -> list[Status]:
    statuses = []
    for row, cell in enumerate(_texts(table, STATUS_KEY, None, "")):
        try:
            statuses.append(status_named(cell))
        except ValueError as error:
            raise table.error(row, STATUS_KEY, f"{excerpt(cell)!r} {error}") from None
    return statuses


def _series(table: Table, layout: Layout, told_name: str | None) -> list[Series]:
    frames = [text.upper() for text in _texts(table, "frame", layout.frame, "")]
    systems = [text.upper() for text in _texts(table, "time_system", layout.time_system, "UTC")]
    values, rows_of = _values(table), dict[str, list[int]]()
    epochs, statuses, frame_of = _epochs(table, values, layout, systems), _statuses(table), dict[str, str]()
    usual_name, named = told_name or bare_name(table.path).stem, bool(told_name) or "name" in table.columns
    names = [from_cell(cell) for cell in table.columns.get("name", [usual_name] * len(epochs))]
    for row, name in enumerate(names):
        own = rows_of.setdefault(name, [])
        try:
            if not name:
                raise table.error(row, "name", "is empty")
            if frames[row] and frame_named(frames[row]) != frame_named(frame_of.setdefault(name, frames[row])):
                raise ValueError(f"{excerpt(name)} has another in an earlier row")
        except ValueError as error:
            raise table.error(row, "frame", str(error)) from None
        own.append(row)
    found = []
    for name, rows in rows_of.items():
        rows.sort(key=epochs.__getitem__)
        start, own_values = epochs[rows[0]], {column: own[rows] for column, own in values.items()}
        times_s = np.array([epochs[row] - start for row in rows])
        frame, status = frame_of.get(name, ""), strictest(statuses[row] for row in rows)
        found.append(Series(name, frame, systems[rows[0]], start, times_s, own_values, named, status))
    return found


def _with_frames(path: Path, found: list[Series]) -> list[Series]:
    """The objects for which a table names no frame share the one that their motion shows."""
    unnamed = {own: states for own in found if not own.frame and (states := own.states()) is not None}
    if not unnamed:
        return found
    frames = [*{frame for own, states in unnamed.items() if (frame := frame_by_motion(own.times_s, states))}]
    if len(frames) != 1:
        cause = "its objects' motions disagree on" if frames else "its motion does not tell"
        raise FileError(f"{path}: names no frame, and {cause} whether it is inertial or Earth-fixed; {_FRAME_REMEDY}")
    reason = f"it names no frame, and moves as an orbit does in {_MOTIONS[frames[0]]} axes, so is taken as {frames[0]}"
    reason += "; if it is in TEME or another frame of date, give `--frame`" if frames[0] == "GCRF" else ""
    return [replace(own, frame=frames[0], frame_reason=reason) if own in unnamed else own for own in found]


def _not_understood(path: Path) -> FileError:
    """Of the row that comes nearest to being the headings."""
    row = max(first_rows(path), key=lambda cells: len({own[0] for own in map(meaning, cells) if own}), default=[])
    known, others = (
        [excerpt(cell) for cell in row if cell and bool(meaning(cell)) == wanted] for wanted in (True, False)
    )
    remedy = "give its `columns`, `frame` and `time_system`"
    if "\n" not in (text := read_text(path)).strip():
        return FileError(f"{path}: {opening(text)}, so its download may have failed")
    if not known or len(row) < 3:
        cause = "is in no format that is read, and has no headings such as epoch, x_m, y_m, z_m, vx_mps, vy_mps, vz_mps"
        return FileError(f"{path}: {cause}; {opening(text)}. For a table without them, {remedy}")
    told = f"understood: {', '.join(known[:12])}; not understood: {', '.join(others[:12]) or 'none'}"
    return FileError(f"{path}: its headings lack {', '.join(missing_from(row))} ({told}); rename them, or {remedy}")


def _titles(path: Path, table: Table) -> dict[str, str]:
    """What the rows above the headings say of the object, the frame and the time system."""
    head = "\n".join(read_text(path).split("\n", table.lines[0])[: table.lines[0] - 1])
    told = {"frame" if key.lower() == "frame" else "time_system": text for key, text in _TOLD.findall(head)}
    if match := _STK_TITLE.search(head):
        told |= {"name": match[1], "frame": "ICRF" if match[2] == "Inertial" else match[2]}
    return {key: text for key, text in told.items() if text.upper() != "ECI"}


def read_series(path: Path, layout: Layout) -> list[Series]:
    if layout.columns and missing_from(layout.columns):
        raise FileError(f"{path}: columns: should name a time, and x, y and z or a range")
    table = read_table(
        path, lambda cell: cell if meaning(cell) else "", lambda row: not missing_from(list(row)), layout.columns
    )
    if table is None:
        if layout.columns:
            raise FileError(f"{path}: no row has the {len(layout.columns)} cells that `columns` names")
        raise _not_understood(path)
    titles, found = _titles(path, table), list[Series]()
    for own in columns_of(table):
        frame = layout.frame or own.frame or titles.get("frame")
        system = layout.time_system or own.system or titles.get("time_system")
        told = layout.model_copy(update={"frame": frame, "time_system": system})
        found += _series(own.table, told, own.owner or titles.get("name"))
    return _with_frames(path, found)


def read_georb(path: Path) -> list[Series]:
    head, _, data = read_text(path).partition("end_of_header")
    told = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in head.split("\n"))}
    if told.get("Data functional") != "Orbit" or not told.keys() >= {"Reference Frame", "Time scale"}:
        raise FileError(f"{path}: this GEORB file is no orbit with a reference frame and a time scale")
    rows = {n: line.split() for n, line in enumerate(data.split("\n"), start=head.count("\n") + 1) if line.strip()}
    for line in [line for line, cells in rows.items() if len(cells) != len(_GEORB_COLUMNS)] if rows else [0]:
        raise FileError(f"{path}: line {line}: expected a day, seconds and a state; is the file cut short?")
    if is_cut(data, list(rows.values())):
        raise FileError(f"{path}: line {max(rows)}: {CUT_SHORT}")
    table = Table(path, list(rows), {name: [own[k] for own in rows.values()] for k, name in enumerate(_GEORB_COLUMNS)})
    system = {"Terrestrial Time": "TT", "GPS Time": "GPS"}.get(told["Time scale"], told["Time scale"])
    layout = Layout(frame=told["Reference Frame"], time_system=system)
    return _series(table, layout, told.get("Orbiting Object/Satellite"))
