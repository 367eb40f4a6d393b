"""CCSDS keywords as the flat records, in JSON or CSV, that CelesTrak, Space-Track and TraCSS serve."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from ground.files.ccsds.keywords import Entry
from ground.files.documents import FileError, read_value
from ground.files.tables.spreadsheet import read_table
from ground.files.times import DateOrder


class Record(NamedTuple):
    place: int | str
    fields: dict[str, str]  # without the empty ones; a unit is under KEYWORD_UNIT

    def entries(self, path: Path, prefix: str = "") -> list[Entry]:
        """Those whose keywords begin so, without that beginning."""
        return [
            Entry(path, self.place, key.removeprefix(prefix), text, self.fields.get(f"{key}_UNIT", ""))
            for key, text in self.fields.items()
            if key.startswith(prefix)
        ]


def json_records(path: Path) -> list[Record]:
    found = read_value(path, "json")
    if isinstance(found, dict):
        found = found.get("tracssCdms", found)
    records = found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise FileError(f"{path}: expected a list of messages, each a map of their keywords")
    texts = [{key.upper(): str(value).strip() for key, value in own.items() if value is not None} for own in records]
    return [Record(f"entry {n}", {key: text for key, text in own.items() if text}) for n, own in enumerate(texts, 1)]


def table_records(
    path: Path,
    needed: Collection[str],
    is_number: Callable[[str], object],
    times: Collection[str],
    date_order: DateOrder | None = None,
) -> list[Record]:
    """Numbers and times come out as CCSDS spells them. A cell that is neither is left for its reader to refuse."""
    if (table := read_table(path, lambda heading: "_".join(heading.upper().split()), set(needed).issubset)) is None:
        raise FileError(f"{path}: has no row of headings with {' and '.join(needed)}")
    columns = table.columns | table.plain_numbers(filter(is_number, table.columns))
    columns |= {name: table.iso_times(columns[name], date_order) for name in times if name in columns}
    units = {f"{name}_UNIT": unit.strip("[]()") for name, unit in table.units.items() if is_number(name)}
    rows = zip(table.lines, *columns.values(), strict=True)
    return [
        Record(line, units | {key: cell for key, cell in zip(columns, cells, strict=True) if cell})
        for line, *cells in rows
    ]
