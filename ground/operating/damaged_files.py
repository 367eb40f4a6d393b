"""Reads the intact part of a file that is cut short or has a few bad rows, through a repaired copy."""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from ground.files.documents import FileError, RowError, read_text
from ground.files.sources import bare_name

Read = TypeVar("Read")

MOST_BAD_ROWS = 20


def _from_copy(path: Path, text: str, read: Callable[[Path], Read]) -> Read:
    with TemporaryDirectory() as folder:
        copy = Path(folder) / bare_name(path)
        copy.write_bytes(text.encode())
        try:
            return read(copy)
        except FileError as error:
            error.args = (str(error).replace(str(copy), str(path)),)
            raise


def read_rows(path: Path, read: Callable[[Path], Read]) -> tuple[Read, list[RowError]]:
    """Read the file, blanking each row that `read` refuses. Also returns the faults of those rows."""
    lines = read_text(path).split("\n")
    faults: list[RowError] = []
    while True:
        try:
            contents = _from_copy(path, "\n".join(lines), read) if faults else read(path)
            return contents, faults
        except FileError as error:
            if not isinstance(error, RowError) or len(faults) == MOST_BAD_ROWS:
                raise (faults[0] if faults else error) from None
            faults.append(error)
            lines[error.line - 1] = ""


def read_whole_messages(path: Path, read: Callable[[Path], Read]) -> Read:
    """The complete CDMs of a file that ends inside one, in JSON, XML, KVN or CSV."""
    text = read_text(path)
    if text.lstrip().startswith(("[", "{")):
        whole = text[text.find("[") : text.rfind("}") + 1] + "]"
    elif text.lstrip().startswith("<"):
        whole = f"<ndm>{''.join(re.findall(r'(?s)<cdm[ >].*?</cdm>', text))}</ndm>"
    else:
        last_header = max(text.rfind("CCSDS_CDM_VERS"), text.rfind("TRACSS_CDM_VERS"))
        end = last_header if last_header > 0 else text.rfind("\n")
        whole = text[:end]
    return _from_copy(path, whole, read)
