"""Reads what is whole of a file that is cut short, or has a few bad rows, through a mended copy."""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, RowError, read_text
from ground.files.sources import bare_name

Read = TypeVar("Read")

_MOST_BAD_ROWS = 20
_HEAD_LINES = 60  # which may hold titles
_LONG_LINES = 10_000
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _without_old_rows(lines: list[str], since: Epoch) -> list[str]:
    """A log that grows for months is mostly rows that need no parsing. Blank lines keep the others' numbers."""
    first_day = str(since + -2 * DAY)[:10]
    rows = ["" if max(_DATE.findall(line), default=first_day) < first_day else line for line in lines[_HEAD_LINES:]]
    return lines[:_HEAD_LINES] + rows


def _from_copy(path: Path, text: str, read: Callable[[Path], Read]) -> Read:
    with TemporaryDirectory() as folder:
        (copy := Path(folder) / bare_name(path)).write_bytes(text.encode())
        try:
            return read(copy)
        except FileError as error:
            error.args = (str(error).replace(str(copy), str(path)),)
            raise


def read_rows(path: Path, read: Callable[[Path], Read], since: Epoch | None = None) -> tuple[Read, list[RowError]]:
    """With the faults of the rows that were left out. A table's rows of before `since` may be left out too."""
    lines, faults = read_text(path).split("\n"), list[RowError]()
    if mended := since is not None and len(lines) > _LONG_LINES:
        lines = _without_old_rows(lines, since)
    while True:
        try:
            return _from_copy(path, "\n".join(lines), read) if mended else read(path), faults
        except FileError as error:
            if not isinstance(error, RowError) or len(faults) == _MOST_BAD_ROWS:
                raise (faults[0] if faults else error) from None
            faults.append(error)
            lines[error.line - 1], mended = "", True


def read_whole_messages(path: Path, read: Callable[[Path], Read]) -> Read:
    """Of a file of CDMs that ends inside one, those before it."""
    text = read_text(path)
    if text.lstrip().startswith(("[", "{")):
        whole = text[text.find("[") : text.rfind("}") + 1] + "]"
    elif text.lstrip().startswith("<"):
        whole = f"<ndm>{''.join(re.findall(r'(?s)<cdm[ >].*?</cdm>', text))}</ndm>"
    else:
        whole = text[: text.rfind("CCSDS_CDM_VERS" if "CCSDS_CDM_VERS" in text else "\n")]
    return _from_copy(path, whole, read)
