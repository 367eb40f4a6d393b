"""CSV that a spreadsheet opens as it was meant."""

import io
import re
from collections.abc import Iterable, Sequence

# What a spreadsheet would run as a formula, or take for a number, a date or a truth value.
_NOT_PLAIN_TEXT = re.compile(
    r"\s*[=+\-@'].*|[\s\d.,:/%$()eE+-]*\d[\s\d.,:/%$()eE+-]*|true|false"
    r"|(\d+[ /-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)[ /-]?\d+",
    re.IGNORECASE,
)


def as_cell(name: str) -> str:
    """Prefix an apostrophe, which marks text, to a name that a spreadsheet would run or convert."""
    return f"'{name}" if _NOT_PLAIN_TEXT.fullmatch(name) else name


def from_cell(cell: str) -> str:
    """The inverse of `as_cell`."""
    return cell[1:] if cell.startswith("'") and _NOT_PLAIN_TEXT.fullmatch(cell[1:]) else cell


def csv_text(headings: Sequence[str], rows: Iterable[tuple[str, Sequence[object]]]) -> str:
    """Each row is a name and its values. Text beyond ASCII gets a byte-order mark, without which Excel garbles it."""
    stream = io.StringIO()
    stream.write(",".join(headings) + "\n")
    for name, values in rows:
        # Always quoted, so that a spreadsheet that splits at semicolons finds no formula after one.
        quoted_name = '"' + as_cell(name).replace('"', '""') + '"'
        stream.write(",".join([quoted_name, *map(str, values)]) + "\n")
    text = stream.getvalue()
    return text if text.isascii() else "\ufeff" + text
