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
_SHOWN_HEADINGS = 12


class Telemetry(NamedTuple):
    series: list[Series]
    remarks: list[str]  # to show the user whenever the file is read
    damage: Sequence[RowError]  # of the rows that cannot be read, which are left out


def has_headings(path: Path, text: str) -> bool:
    return any(not missing_from(bare_headings(row.cells)) for row in first_rows(path, text))


def _count_quantities(cells: list[str]) -> int:
    return len({heading.quantity for heading in map(meaning, cells) if heading})


def _not_understood(path: Path) -> FileError:
    """The error for a table with no usable headings. It describes the row that comes nearest to them."""
    text = read_text(path)
    rows = (candidate.cells for candidate in first_rows(path, text))
    row = max(rows, key=_count_quantities, default=[])
    known = [excerpt(cell) for cell in row if cell and meaning(cell)]
    unknown = [excerpt(cell) for cell in row if cell and not meaning(cell)]
    remedy = "give its `columns`, `frame` and `time_system`"
    if "\n" not in text.strip():
        return FileError(f"{path}: {opening(text)}, so its download may have failed")
    if not known or len(row) < 3:
        cause = "is in no format that is read, and has no headings such as epoch, x_m, y_m, z_m, vx_mps, vy_mps, vz_mps"
        return FileError(f"{path}: {cause}; {opening(text)}. For a table without them, {remedy}")
    understood = ", ".join(known[:_SHOWN_HEADINGS])
    not_understood = ", ".join(unknown[:_SHOWN_HEADINGS]) or "none"
    summary = f"understood: {understood}; not understood: {not_understood}"
    return FileError(f"{path}: its headings lack {', '.join(missing_from(row))} ({summary}); rename them, or {remedy}")


def _table_columns(path: Path, layout: Layout) -> list[Columns]:
    if layout.columns and missing_from(layout.columns):
        raise FileError(f"{path}: columns: should name a time, and x, y and z or a range")
    table = read_table(
        path,
        column_name=lambda heading: heading if meaning(heading) else "",
        is_header=lambda names: not missing_from(names),
        headings=layout.columns,
    )
    if table is None:
        if layout.columns:
            raise FileError(f"{path}: no row has the {len(layout.columns)} cells that `columns` names")
        raise _not_understood(path)
    return columns_of(table, layout)


def _georb_columns(path: Path) -> list[Columns]:
    head, _, data = read_text(path).partition("end_of_header")
    header = {}
    for line in head.split("\n"):
        key, _, value = line.partition(":")
        header[key.strip()] = value.strip()
    if header.get("Data functional") != "Orbit" or not header.keys() >= {"Reference Frame", "Time scale"}:
        raise FileError(f"{path}: this GEORB file is no orbit with a reference frame and a time scale")
    numbered_lines = enumerate(data.split("\n"), start=head.count("\n") + 1)
    rows = {number: line.split() for number, line in numbered_lines if line.strip()}
    bad_lines = [number for number, cells in rows.items() if len(cells) != len(_GEORB_COLUMNS)]
    if bad_lines or not rows:
        number = bad_lines[0] if bad_lines else 0
        raise FileError(f"{path}: line {number}: expected a day, seconds and a state; is the file cut short?")
    if is_cut(data, list(rows.values())):
        raise FileError(f"{path}: line {max(rows)}: {CUT_SHORT}")
    cells = {name: Cells([row[index] for row in rows.values()]) for index, name in enumerate(_GEORB_COLUMNS)}
    system = {"Terrestrial Time": "TT", "GPS Time": "GPS"}.get(header["Time scale"], header["Time scale"])
    layout = Layout(frame=header["Reference Frame"], time_system=system)
    return columns_of(Table(path, np.array(list(rows)), cells), layout, header.get("Orbiting Object/Satellite"))


def _columns(path: Path, kind: str, layout: Layout) -> list[Columns]:
    if kind == "NMEA":
        from ground.files.gnss.nmea import read_nmea

        return [read_nmea(path)]
    if kind == "NovAtel":
        from ground.files.gnss.novatel import read_novatel

        return [read_novatel(path)]
    return _georb_columns(path) if kind == "GEORB" else _table_columns(path, layout)


def read_telemetry(path: Path, kind: str, layout: Layout) -> Telemetry:
    all_series = series_of(path, _columns(path, kind, layout))
    remarks = [f"of {excerpt(name)!r}, {cause}" for name, cause in all_series[0].without_fix.items()]
    for series in all_series:
        prefix = f"of {excerpt(series.name)!r}, " if len(all_series) > 1 else ""
        shared_remark = series.account.frame_reason
        remarks += [text if text == shared_remark else prefix + text for text in series.account.remarks()]
    return Telemetry(all_series, list(dict.fromkeys(remarks)), all_series[0].account.damage)
