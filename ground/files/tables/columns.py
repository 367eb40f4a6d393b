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
from ground.files.tables.choosing import choices_of
from ground.files.tables.dials import dials_of
from ground.files.tables.headings import FLAGS, GEODETIC, HEMISPHERES, INERTIAL, MEASURED, POSITION, TIMES, Heading
from ground.files.tables.instants import Instants, instants_of, is_before_last_roll_over, unrolled
from ground.files.tables.layout import Defaults, Layout
from ground.files.tables.numbers import Numbers
from ground.files.tables.spreadsheet import Table
from ground.files.tables.statements import Said, Statement, Titles, clocks_agree, frames_agree, settled, titles_of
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


class Use(NamedTuple):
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
    frame: Statement | None
    clock: Statement | None
    in_weeks: bool = False  # whether its times were GPS weeks and seconds
    status: Status = Status.UNKNOWN
    uses: Sequence[Use] = ()
    ignored: Sequence[str] = ()  # headings
    damage: Sequence[RowError] = ()  # of the whole table
    doubts: Sequence[str] = ()


def _labels(table: Table, column: str | None) -> tuple[list[str], Ints]:
    """A column's different texts in the order of their first rows, and which of them each row has."""
    if column is None:
        return [""], np.broadcast_to(0, len(table.lines))
    places = {text: place for place, text in enumerate(dict.fromkeys(table.columns[column]))}
    return list(places), np.fromiter(map(places.__getitem__, table.columns[column]), dtype=np.int32)


def _code(text: str) -> int | None:
    with suppress(ValueError):
        return int(re.sub(r"[.,]0+$", "", text[:30]), 16 if "x" in text else 10)
    return None


def _flagged(table: Table, column: str, heading: Heading) -> NDArray[np.bool_]:
    """A number under a heading such as `status` could mean either, so there only words count."""
    (texts, which), kind = _labels(table, column), heading.quantity
    codes = [_code(text.lower()) for text in texts]
    # Where 3 is a fix in three dimensions, what is less is none, and 5 is a time alone.
    none = (1, 2, 5) if kind == "fix_type" and 3 in codes else ()

    def says_none(text: str, code: int | None) -> bool:
        if kind == "invalid":
            return code == 1 or text in ("true", "t", "yes", "y")
        if code is not None:
            return kind != "solution" and (code <= 0 or code in none)
        is_plain = kind != "solution" or heading.of_the_fix
        return bool(_NO_FIX.fullmatch(text[:60]) or (is_plain and _NO_FIX_OF_A_RECEIVER.fullmatch(text[:60])))

    return np.array([says_none(text.lower(), code) for text, code in zip(texts, codes, strict=True)])[which]


class _Reader:
    """Of the columns that belong to one source."""

    def __init__(self, table: Table, chosen: dict[str, Heading], layout: Layout, titles: Titles) -> None:
        self._table, self._chosen, self._layout, self._titles = table, chosen, layout, titles
        self._keys = {own.quantity: key for key, own in reversed(chosen.items())}
        times = {key: own for key, own in chosen.items() if own.quantity in TIMES}
        told = [layout.time_system or "", *(own.name for part in titles.clock for own in part)]
        self._measured = {key: own for key, own in chosen.items() if own.quantity in MEASURED}
        self._numbers = Numbers(table, self._measured)
        is_gps = any(name.upper() in ("GPS", "GPST") for name in told)
        self._dial, self._other_dial = dials_of(self._numbers, times, is_gps=is_gps)

    def _settled(self, what: str, own: list[Statement], titles: Said, given: str | None) -> Statement | None:
        agree = frames_agree if what == "frame" else clocks_agree
        asked = [Statement(given, "what was given")] if given else []
        if not isinstance(self._layout, Defaults):
            own = own + asked
        found = settled(self._table.path, what, Said(own + titles.stated, titles.mentioned), agree)
        # What is usual yields to the table's own word, and makes it exact where it can.
        if found and asked and found.name == INERTIAL and agree(found.name, asked[0].name):
            found = None
        return found or settled(self._table.path, what, Said(asked, []), agree)

    def _clock(self, cell: str) -> Statement | None:
        if self._dial.is_gps:  # whatever the table says of other times
            return Statement("GPS", f"the heading {excerpt(self._dial.columns[0])!r}")
        own = [Statement(cell, "its column")] if cell else []
        headed = [(self._chosen[key].clock, key) for key in self._dial.columns]
        own += [Statement(clock, f"the heading {excerpt(key)!r}") for clock, key in headed if clock]
        return self._settled("time system", own, self._titles.clock, self._layout.time_system)

    def _frame(self, rows: Ints | slice, labels: tuple[list[str], Ints]) -> Statement | None:
        cells = [labels[0][index] for index in np.unique(labels[1][rows]).tolist()]
        own = [Statement(cell.upper(), f"its column {excerpt(self._keys['frame'])!r}") for cell in cells if cell]
        for key, heading in self._chosen.items():
            if frame := "ITRF" if heading.quantity == "latitude" else heading.frame:
                own.append(Statement(frame, f"the heading {excerpt(key)!r}"))
        return self._settled("frame", own, self._titles.frame, self._layout.frame and self._layout.frame.upper())

    def _statuses(self, damaged: NDArray[np.bool_]) -> tuple[list[Status], Ints]:
        (texts, which), found = _labels(self._table, self._keys.get(STATUS_KEY)), []
        for index, text in enumerate(texts):
            try:
                found.append(status_named(text))
            except ValueError as error:
                row = int((which == index).argmax())
                if not damaged[row]:
                    raise self._table.error(row, self._keys[STATUS_KEY], f"{excerpt(text)!r} {error}") from None
                found.append(Status.UNKNOWN)
        return found, which

    def _times(self, said: list[Statement | None], which: Ints) -> Instants:
        order = self._layout.date_order
        times = instants_of(self._numbers, self._dial, [own and clock_named(own.name) for own in said], which, order)
        if self._other_dial is None or not is_before_last_roll_over(times):
            return times
        apart = Numbers(replace(self._table, damage={}), self._measured)  # its faults are not the rows'
        with suppress(FileError):
            return unrolled(times, instants_of(apart, self._other_dial, [None], 0 * which, order))
        return times

    def _values(self, times: Instants) -> tuple[dict[str, Floats], dict[str, str]]:
        table = self._table
        values, units = in_si(self._numbers, self._measured, self._titles.unit, times.whole_s + times.after_s)
        if "latitude" in values:
            if (other := self._titles.other_place) and "sea_height" not in values:
                cause = "only a geodetic latitude and a height above the ellipsoid are read, or `alt_msl` with `geoid`"
                raise FileError(f"{table.path}: {other.source} says {other.name!r}, and {cause}")
            for name, letters in [item for item in HEMISPHERES.items() if item[1] in self._keys]:
                texts, which = _labels(table, self._keys[letters])
                is_negative = np.array([text[:1].upper() in ("S", "W") for text in texts])[which]
                values[name] = np.where(is_negative, -np.abs(values[name]), values[name])
            if "sea_height" in values:
                values["height"] = values.pop("sea_height") + values.pop("geoid")
            values |= from_geodetic(*map(values.pop, GEODETIC))
        if "mass_kg" in self._keys:
            values["mass_kg"] = self._numbers.read(self._keys["mass_kg"])[0]
        return values, units

    def _uses(self, units: Mapping[str, str]) -> list[Use]:
        uses = [Use(", ".join(self._dial.headings), "time", str(self._dial))]
        for key, own in self._chosen.items():
            if own.quantity not in TIMES:
                uses.append(
                    Use(key, "validity" if own.quantity in FLAGS else own.quantity, units.get(own.quantity, ""))
                )
        return uses

    def _objects(self, told_name: str | None, damaged: NDArray[np.bool_]) -> Iterator[tuple[str, Ints | slice]]:
        table = self._table
        if "name" not in self._keys:
            yield told_name or bare_name(table.path).stem, slice(None)
            return
        names, which = _labels(table, self._keys["name"])
        for row in np.flatnonzero(np.array([not name for name in names])[which] & ~damaged).tolist():
            table.note(table.error(row, self._keys["name"], "is empty"))
        order = np.argsort(which, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
        yield from ((from_cell(name), rows) for name, rows in zip(names, parts, strict=True) if name)

    def columns(self, told_name: str | None) -> Iterator[Columns]:
        table, (cells, which) = self._table, _labels(self._table, self._keys.get("time_system"))
        said = list(map(self._clock, cells))
        times = self._times(said, which)
        values, units = self._values(times)
        flagged = np.zeros(len(table.lines), dtype=bool)
        for key, own in self._chosen.items():
            flagged |= own.quantity in FLAGS and _flagged(table, key, own)
        damaged = np.isin(table.lines, list(table.damage))
        (statuses, status_of), frames = self._statuses(damaged), _labels(table, self._keys.get("frame"))
        used = {*self._dial.headings, *(key for key, own in self._chosen.items() if own.quantity not in TIMES)}
        for name, rows in list(self._objects(told_name, damaged)):
            yield Columns(
                name=name,
                named=bool(told_name) or "name" in self._keys,
                lines=table.lines[rows],
                times=Instants(times.whole_s[rows], times.after_s[rows]),
                values={quantity: own[rows] for quantity, own in values.items()},
                flagged=flagged[rows],
                damaged=damaged[rows],
                frame=self._frame(rows, frames) if POSITION[0] in values else None,
                clock=said[which[rows][0]],
                in_weeks=self._dial.form == "week",
                status=strictest(statuses[index] for index in np.unique(status_of[rows]).tolist()),
                uses=self._uses(units),
                ignored=[
                    *table.ignored,
                    *(key for key in table.columns if key not in used and self._table.headings.get(key)),
                ],
            )


def columns_of(table: Table, layout: Layout, name: str | None = None) -> list[Columns]:
    """From a table whose columns go by their headings. It may have several spacecraft, by rows or side by side."""
    titles = titles_of(table.titles)
    wanted = [layout.frame or "", *(own.name for part in titles.frame for own in part)]
    sources, found = choices_of(table, [frame.upper() for frame in wanted if frame]), list[Columns]()
    for source, chosen in sources.items():
        for own in _Reader(table, chosen, layout, titles).columns(source or name or titles.name):
            is_shared = len(sources) > 1 and source not in ("", own.name)  # a column's name, which each source has
            found.append(replace(own, name=f"{own.name} {source}") if is_shared else own)
    if not found:
        table.check_whole()
        raise FileError(f"{table.path}: the table has no rows")
    damage = [table.damage[line] for line in sorted(table.damage)]
    return [replace(own, damage=damage) for own in found]
