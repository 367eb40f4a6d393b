"""The first step in reading a table: from its cells to named columns in SI units, with their frame and instants."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from ground.files.documents import FileError, RowError
from ground.files.sources import bare_name
from ground.files.status import STATUS_KEY, Status, status_named, strictest
from ground.files.tables.column_selection import select_columns
from ground.files.tables.declarations import (
    Declaration,
    Declarations,
    Titles,
    clocks_agree,
    frames_agree,
    reconciled,
    titles_of,
)
from ground.files.tables.headings import FLAGS, GEODETIC, HEMISPHERES, INERTIAL, MEASURED, POSITION, TIMES, Heading
from ground.files.tables.instants import Instants, instants_of, is_before_last_roll_over, unrolled
from ground.files.tables.layout import Defaults, Layout
from ground.files.tables.numbers import Numbers
from ground.files.tables.spreadsheet import Table
from ground.files.tables.time_formats import time_formats_of
from ground.files.tables.units import from_geodetic, in_si
from ground.files.tables.writing import from_cell
from ground.files.zones import clock_named
from messages.errors import excerpt

_NO_FIX = re.compile(r".*(invalid|not.?valid|no.?(fix|gps|solution)|insufficient.?obs|dead.?reckoning|time.?only).*")
# Under a bare `status` or `mode`, these could be about anything.
_NO_FIX_OF_A_RECEIVER = re.compile(
    r"false|f|no|n|v|dr|void|bad|none|lost|stale|unlocked|searching|acquiring|singularity|variance|residuals|propagated"
    r"|.*(no.?(lock|convergence)|(?<!\d)2.?d|cold.?start|cov.?trace|test.?dist|v.?h.?limit|integrity.?warning).*"
)
# Where 3 is a fix in three dimensions, 1 and 2 are less than that, and 5 is a time alone.
_FIX_3D = 3
_FIX_TYPES_WITHOUT_POSITION = (1, 2, 5)
_LONGEST_CODE = 30
_LONGEST_FLAG = 60


class Use(NamedTuple):
    """What a column was used for, to show the user."""

    heading: str
    quantity: str
    unit: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns:
    """One object's rows, in the file's order."""

    name: str
    named: bool  # by the file's contents, and not after the file
    lines: Ints
    times: Instants
    values: dict[str, Floats]  # NaN where a row has none
    flagged: NDArray[np.bool_]  # as having no fix
    damaged: NDArray[np.bool_]
    frame: Declaration | None
    clock: Declaration | None
    in_weeks: bool = False  # whether its times were GPS weeks and seconds
    status: Status = Status.UNKNOWN
    uses: Sequence[Use] = ()
    ignored: Sequence[str] = ()  # headings
    damage: Sequence[RowError] = ()  # of the whole table
    doubts: Sequence[str] = ()


class _Labels(NamedTuple):
    """A column of few distinct texts."""

    texts: list[str]  # in the order of their first rows
    indices: Ints  # into `texts`, for each row


def _labels(table: Table, column: str | None) -> _Labels:
    if column is None:
        return _Labels([""], np.broadcast_to(0, len(table.lines)))
    index_of = {text: index for index, text in enumerate(dict.fromkeys(table.columns[column]))}
    return _Labels(list(index_of), np.fromiter(map(index_of.__getitem__, table.columns[column]), dtype=np.int32))


def _code(text: str) -> int | None:
    """The integer in a flag's cell, decimal or hexadecimal, if it holds one."""
    base = 16 if "x" in text else 10
    with suppress(ValueError):
        return int(re.sub(r"[.,]0+$", "", text[:_LONGEST_CODE]), base)
    return None


def _flagged_no_fix(table: Table, column: str, heading: Heading) -> NDArray[np.bool_]:
    """The rows that a flag marks as having no fix. Under a heading like `status` a number is ambiguous, so ignored."""
    texts, indices = _labels(table, column)
    kind = heading.quantity
    codes = [_code(text.lower()) for text in texts]
    no_fix_codes = _FIX_TYPES_WITHOUT_POSITION if kind == "fix_type" and _FIX_3D in codes else ()
    is_about_fix = kind != "solution" or heading.from_receiver

    def means_no_fix(text: str, code: int | None) -> bool:
        if kind == "invalid":
            return code == 1 or text in ("true", "t", "yes", "y")
        if code is not None:
            return kind != "solution" and (code <= 0 or code in no_fix_codes)
        text = text[:_LONGEST_FLAG]
        return bool(_NO_FIX.fullmatch(text) or (is_about_fix and _NO_FIX_OF_A_RECEIVER.fullmatch(text)))

    return np.array([means_no_fix(text.lower(), code) for text, code in zip(texts, codes, strict=True)])[indices]


def _declared_names(given: str | None, titles: Declarations) -> list[str]:
    """The frames or time systems that the user and the titles name, in capitals."""
    names = [given, *(declaration.name for declaration in titles.stated + titles.mentioned)]
    return [name.upper() for name in names if name]


class _Reader:
    """Reads the columns that belong to one source."""

    def __init__(self, table: Table, chosen: dict[str, Heading], layout: Layout, titles: Titles) -> None:
        self._table = table
        self._chosen = chosen
        self._layout = layout
        self._titles = titles
        self._keys = {heading.quantity: key for key, heading in reversed(chosen.items())}
        self._measured = {key: heading for key, heading in chosen.items() if heading.quantity in MEASURED}
        self._numbers = Numbers(table, self._measured)
        times = {key: heading for key, heading in chosen.items() if heading.quantity in TIMES}
        is_gps = any(name in ("GPS", "GPST") for name in _declared_names(layout.time_system, titles.clock))
        self._time_format, self._second_time_format = time_formats_of(self._numbers, times, is_gps=is_gps)

    def _reconciled(
        self, what: str, in_columns: list[Declaration], titles: Declarations, given: str | None
    ) -> Declaration | None:
        """The frame or time system, from what the columns, the titles and the user declare."""
        path = self._table.path
        agree = frames_agree if what == "frame" else clocks_agree
        by_user = [Declaration(given, "what was given")] if given else []
        binding = in_columns if isinstance(self._layout, Defaults) else in_columns + by_user
        found = reconciled(path, what, Declarations(binding + titles.stated, titles.mentioned), agree)
        # A default yields to the table, but it names the frame where the table says only that it is inertial.
        if found and given and found.name == INERTIAL and agree(found.name, given):
            found = None
        return found or reconciled(path, what, Declarations(by_user, []), agree)

    def _clock(self, cell: str) -> Declaration | None:
        """The time system of the rows that have `cell` in the column of time systems."""
        if self._time_format.is_gps:  # whatever the table says of other times
            return Declaration("GPS", f"the heading {excerpt(self._time_format.columns[0])!r}")
        declared = [Declaration(cell, "its column")] if cell else []
        for key in self._time_format.columns:
            clock = self._chosen[key].clock
            if clock:
                declared.append(Declaration(clock, f"the heading {excerpt(key)!r}"))
        return self._reconciled("time system", declared, self._titles.clock, self._layout.time_system)

    def _frame(self, rows: Ints | slice, frames: _Labels) -> Declaration | None:
        cells = [frames.texts[index] for index in np.unique(frames.indices[rows]).tolist()]
        declared = [Declaration(cell.upper(), f"its column {excerpt(self._keys['frame'])!r}") for cell in cells if cell]
        for key, heading in self._chosen.items():
            frame = "ITRF" if heading.quantity == "latitude" else heading.frame
            if frame:
                declared.append(Declaration(frame, f"the heading {excerpt(key)!r}"))
        given = self._layout.frame.upper() if self._layout.frame else None
        return self._reconciled("frame", declared, self._titles.frame, given)

    def _statuses(self, damaged: NDArray[np.bool_]) -> tuple[list[Status], Ints]:
        """The distinct plan statuses, and each row's index into them."""
        texts, indices = _labels(self._table, self._keys.get(STATUS_KEY))
        statuses = []
        for index, text in enumerate(texts):
            try:
                statuses.append(status_named(text))
            except ValueError as error:
                row = int((indices == index).argmax())
                if not damaged[row]:
                    raise self._table.error(row, self._keys[STATUS_KEY], f"{excerpt(text)!r} {error}") from None
                statuses.append(Status.UNKNOWN)
        return statuses, indices

    def _times(self, declared_clocks: list[Declaration | None], clock_indices: Ints) -> Instants:
        """Each row's time. A second column of times, if there is one, resolves the roll-overs of a GPS week."""
        order = self._layout.date_order
        clocks = [clock_named(clock.name) if clock else None for clock in declared_clocks]
        times = instants_of(self._numbers, self._time_format, clocks, clock_indices, order)
        if self._second_time_format is None or not is_before_last_roll_over(times):
            return times
        # Read from a copy, so that a fault in the second column does not mark its row as damaged.
        numbers = Numbers(replace(self._table, damage={}), self._measured)
        with suppress(FileError):
            dates = instants_of(numbers, self._second_time_format, [None], np.zeros_like(clock_indices), order)
            return unrolled(times, dates)
        return times

    def _convert_geodetic(self, values: dict[str, Floats]) -> None:
        """Replace the latitude, longitude and height in `values` by x, y and z."""
        other = self._titles.other_place
        if other and "sea_height" not in values:
            cause = "only a geodetic latitude and a height above the ellipsoid are read, or `alt_msl` with `geoid`"
            raise FileError(f"{self._table.path}: {other.source} says {other.name!r}, and {cause}")
        for name, hemisphere in HEMISPHERES.items():
            if hemisphere in self._keys:
                letters, indices = _labels(self._table, self._keys[hemisphere])
                is_negative = np.array([text[:1].upper() in ("S", "W") for text in letters])[indices]
                values[name] = np.where(is_negative, -np.abs(values[name]), values[name])
        if "sea_height" in values:
            values["height"] = values.pop("sea_height") + values.pop("geoid")
        values.update(from_geodetic(*map(values.pop, GEODETIC)))

    def _values(self, times: Instants) -> tuple[dict[str, Floats], dict[str, str]]:
        values, units = in_si(self._numbers, self._measured, self._titles.unit, times.whole_s + times.after_s)
        if "latitude" in values:
            self._convert_geodetic(values)
        if "mass_kg" in self._keys:
            values["mass_kg"] = self._numbers.read(self._keys["mass_kg"])[0]
        return values, units

    def _uses(self, units: Mapping[str, str]) -> list[Use]:
        uses = [Use(", ".join(self._time_format.headings), "time", str(self._time_format))]
        for key, heading in self._chosen.items():
            if heading.quantity not in TIMES:
                purpose = "validity" if heading.quantity in FLAGS else heading.quantity
                uses.append(Use(key, purpose, units.get(heading.quantity, "")))
        return uses

    def _ignored_headings(self) -> list[str]:
        table = self._table
        used = {key for key, heading in self._chosen.items() if heading.quantity not in TIMES}
        used.update(self._time_format.headings)
        return table.ignored + [key for key in table.columns if key not in used and table.headings.get(key)]

    def _flagged_rows(self) -> NDArray[np.bool_]:
        flagged = np.zeros(len(self._table.lines), dtype=bool)
        for key, heading in self._chosen.items():
            if heading.quantity in FLAGS:
                flagged |= _flagged_no_fix(self._table, key, heading)
        return flagged

    def _objects(self, given_name: str | None, damaged: NDArray[np.bool_]) -> Iterator[tuple[str, Ints | slice]]:
        """Each object's name, and its rows."""
        table = self._table
        if "name" not in self._keys:
            yield given_name or bare_name(table.path).stem, slice(None)
            return
        names, indices = _labels(table, self._keys["name"])
        is_nameless = np.array([not name for name in names])[indices]
        for row in np.flatnonzero(is_nameless & ~damaged).tolist():
            table.note(table.error(row, self._keys["name"], "is empty"))
        order = np.argsort(indices, kind="stable")
        rows_by_name = np.split(order, np.flatnonzero(np.diff(indices[order])) + 1)
        for name, rows in zip(names, rows_by_name, strict=True):
            if name:
                yield from_cell(name), rows

    def columns(self, given_name: str | None) -> Iterator[Columns]:
        table = self._table
        clock_cells, clock_indices = _labels(table, self._keys.get("time_system"))
        clocks = list(map(self._clock, clock_cells))
        times = self._times(clocks, clock_indices)
        values, units = self._values(times)
        flagged = self._flagged_rows()
        damaged = np.isin(table.lines, list(table.damage))
        statuses, status_indices = self._statuses(damaged)
        frames = _labels(table, self._keys.get("frame"))
        for name, rows in list(self._objects(given_name, damaged)):
            yield Columns(
                name=name,
                named=bool(given_name) or "name" in self._keys,
                lines=table.lines[rows],
                times=Instants(times.whole_s[rows], times.after_s[rows]),
                values={quantity: column[rows] for quantity, column in values.items()},
                flagged=flagged[rows],
                damaged=damaged[rows],
                frame=self._frame(rows, frames) if POSITION[0] in values else None,
                clock=clocks[clock_indices[rows][0]],
                in_weeks=self._time_format.form == "week",
                status=strictest(statuses[index] for index in np.unique(status_indices[rows]).tolist()),
                uses=self._uses(units),
                ignored=self._ignored_headings(),
            )


def columns_of(table: Table, layout: Layout, name: str | None = None) -> list[Columns]:
    """Read each spacecraft's columns from a table with headings. Several may be given by rows or side by side."""
    titles = titles_of(table.titles)
    sources = select_columns(table, _declared_names(layout.frame, titles.frame))
    found = []
    for source, chosen in sources.items():
        for columns in _Reader(table, chosen, layout, titles).columns(source or name or titles.name):
            # A name from the column of names is common to all sources, so the source tells them apart.
            is_shared = len(sources) > 1 and source not in ("", columns.name)
            found.append(replace(columns, name=f"{columns.name} {source}") if is_shared else columns)
    if not found:
        table.check_whole()
        raise FileError(f"{table.path}: the table has no rows")
    damage = [table.damage[line] for line in sorted(table.damage)]
    return [replace(columns, damage=damage) for columns in found]
