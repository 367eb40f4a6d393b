"""CCSDS keywords as the flat records, in JSON or CSV, that CelesTrak, Space-Track and TraCSS serve."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ground.files.ccsds.keywords import Entry
from ground.files.documents import FileError, read_value
from ground.files.times import DateOrder, as_iso, order_shown

if TYPE_CHECKING:
    from ground.files.tables.spreadsheet import Table

_WRAPPERS = ("tracssCdms", "results", "member")  # of TraCSS, and of paged answers


class Record(NamedTuple):
    place: int | str
    fields: dict[str, str]  # without the empty ones; a unit is under KEYWORD_UNIT

    def entries(self, path: Path, prefix: str = "") -> list[Entry]:
        """The entries whose keywords have this prefix, without it."""
        return [
            Entry(path, self.place, key.removeprefix(prefix), text, self.fields.get(f"{key}_UNIT", ""))
            for key, text in self.fields.items()
            if key.startswith(prefix)
        ]


def _filled_texts(record: dict[str, object]) -> dict[str, str]:
    texts = {key.upper(): str(value).strip() for key, value in record.items() if value is not None}
    return {key: text for key, text in texts.items() if text}


def json_records(path: Path) -> list[Record]:
    found = read_value(path, "json")
    if isinstance(found, dict):
        found = next((found[key] for key in _WRAPPERS if isinstance(found.get(key), list)), found)
    records = found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise FileError(f"{path}: expected a list of messages, each a map of their keywords")
    return [Record(f"entry {number}", _filled_texts(record)) for number, record in enumerate(records, start=1)]


def _iso_times(table: "Table", column: str, order: DateOrder | None) -> list[str]:
    order = order or order_shown(table.columns[column])
    times = []
    for row, text in enumerate(table.columns[column]):
        try:
            times.append(as_iso(text, order))
        except ValueError as error:
            raise table.error(row, column, f"{error}; write it as 2024-03-01, or give `date_order`") from None
    return times


def table_records(
    path: Path,
    needed: Collection[str],
    is_number: Callable[[str], object],
    times: Collection[str],
    date_order: DateOrder | None = None,
) -> list[Record]:
    """Read a table's rows as records, with numbers and times as CCSDS spells them.

    A cell that is neither is left for its reader to refuse.
    """
    from ground.files.tables.numbers import Numbers
    from ground.files.tables.spreadsheet import read_table

    table = read_table(
        path, column_name=lambda heading: "_".join(heading.upper().split()), is_header=set(needed).issubset
    )
    if table is None:
        raise FileError(f"{path}: has no row of headings with {' and '.join(needed)}")
    table.check_whole()
    measured = list(filter(is_number, table.columns))
    numbers = Numbers(table, measured)
    columns = {name: numbers.spelt(name) if name in measured else list(table.columns[name]) for name in table.columns}
    columns |= {name: _iso_times(table, name, date_order) for name in times if name in columns}
    units = {f"{name}_UNIT": unit.strip("[]()") for name, unit in table.units.items() if is_number(name)}
    rows = zip(table.lines.tolist(), *columns.values(), strict=True)
    return [
        Record(line, units | {key: cell for key, cell in zip(columns, cells, strict=True) if cell})
        for line, *cells in rows
    ]
