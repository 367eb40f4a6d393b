"""Files of states or ranges against time: tables with named columns, receivers' logs, and GEORB's orbit files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ground.files.documents import FileError, RowError, opening, read_text
from ground.files.tables.cells import Cells
from ground.files.tables.columns import Columns, columns_of
from ground.files.tables.headings import meaning, missing_from
from ground.files.tables.layout import Layout
from ground.files.tables.series import Series, series_of
from ground.files.tables.spreadsheet import Table, bare_headings, first_rows, read_table
from ground.files.truncation import CUT_SHORT, is_cut
from messages.errors import excerpt

_GEORB_COLUMNS = ("mjd", "seconds", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")


class Telemetry(NamedTuple):
    series: list[Series]
    remarks: list[str]  # that a user should hear of whenever it is read
    damage: Sequence[RowError]  # of the rows that cannot be read, which are left out


def has_headings(path: Path, text: str) -> bool:
    return any(not missing_from(bare_headings(cells)) for _, (_, cells) in first_rows(path, text))


def _not_understood(path: Path) -> FileError:
    """Of the row that comes nearest to being the headings."""
    text = read_text(path)
    rows = (cells for _, (_, cells) in first_rows(path, text))
    row = max(rows, key=lambda cells: len({own[0] for own in map(meaning, cells) if own}), default=[])
    known, others = (
        [excerpt(cell) for cell in row if cell and bool(meaning(cell)) == wanted] for wanted in (True, False)
    )
    remedy = "give its `columns`, `frame` and `time_system`"
    if "\n" not in text.strip():
        return FileError(f"{path}: {opening(text)}, so its download may have failed")
    if not known or len(row) < 3:
        cause = "is in no format that is read, and has no headings such as epoch, x_m, y_m, z_m, vx_mps, vy_mps, vz_mps"
        return FileError(f"{path}: {cause}; {opening(text)}. For a table without them, {remedy}")
    told = f"understood: {', '.join(known[:12])}; not understood: {', '.join(others[:12]) or 'none'}"
    return FileError(f"{path}: its headings lack {', '.join(missing_from(row))} ({told}); rename them, or {remedy}")


def _table_columns(path: Path, layout: Layout) -> list[Columns]:
    if layout.columns and missing_from(layout.columns):
        raise FileError(f"{path}: columns: should name a time, and x, y and z or a range")
    table = read_table(
        path, lambda cell: cell if meaning(cell) else "", lambda row: not missing_from(row), layout.columns
    )
    if table is None:
        if layout.columns:
            raise FileError(f"{path}: no row has the {len(layout.columns)} cells that `columns` names")
        raise _not_understood(path)
    return columns_of(table, layout)


def _georb_columns(path: Path) -> list[Columns]:
    head, _, data = read_text(path).partition("end_of_header")
    told = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in head.split("\n"))}
    if told.get("Data functional") != "Orbit" or not told.keys() >= {"Reference Frame", "Time scale"}:
        raise FileError(f"{path}: this GEORB file is no orbit with a reference frame and a time scale")
    rows = {n: line.split() for n, line in enumerate(data.split("\n"), start=head.count("\n") + 1) if line.strip()}
    for line in [line for line, cells in rows.items() if len(cells) != len(_GEORB_COLUMNS)] if rows else [0]:
        raise FileError(f"{path}: line {line}: expected a day, seconds and a state; is the file cut short?")
    if is_cut(data, list(rows.values())):
        raise FileError(f"{path}: line {max(rows)}: {CUT_SHORT}")
    cells = {name: Cells([own[k] for own in rows.values()]) for k, name in enumerate(_GEORB_COLUMNS)}
    system = {"Terrestrial Time": "TT", "GPS Time": "GPS"}.get(told["Time scale"], told["Time scale"])
    layout = Layout(frame=told["Reference Frame"], time_system=system)
    return columns_of(Table(path, np.array(list(rows)), cells), layout, told.get("Orbiting Object/Satellite"))


def _columns(path: Path, kind: str, layout: Layout) -> list[Columns]:
    if kind == "NMEA":
        from ground.files.gnss.nmea import read_nmea

        return [read_nmea(path)]
    if kind == "NovAtel":
        from ground.files.gnss.novatel import read_novatel

        return [read_novatel(path)]
    return _georb_columns(path) if kind == "GEORB" else _table_columns(path, layout)


def read_telemetry(path: Path, kind: str, layout: Layout) -> Telemetry:
    found = series_of(path, _columns(path, kind, layout))
    remarks = [f"of {excerpt(name)!r}, {cause}" for name, cause in found[0].without_fix.items()]
    for series in found:
        about = f"of {excerpt(series.name)!r}, " * (len(found) > 1)
        shared = series.account.frame_reason
        remarks += [text if text == shared else about + text for text in series.account.remarks()]
    return Telemetry(found, list(dict.fromkeys(remarks)), found[0].account.damage)
