"""Where a file's bytes come from: a disk, a ZIP archive or a pipe."""

import os
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from ground.files import reading
from ground.files.unpacking import MOST_BYTES, PACKED_ENDINGS, unpacked, zip_member

STANDARD_INPUT = Path("-")


def _is_piped(path: Path) -> bool:
    return path == STANDARD_INPUT or (path.is_relative_to("/dev") and path.is_fifo())


def _stored(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MOST_BYTES + 1)


@lru_cache(maxsize=8)
def _piped(path: Path, identity: object) -> bytes:
    """Read a pipe, and cache its bytes: a file is read once for its format and again for its contents."""
    if path != STANDARD_INPUT:
        return _stored(path)
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("nothing is piped to it")
    return sys.stdin.buffer.read(MOST_BYTES + 1)


def _note_input(path: Path) -> None:
    with suppress(OSError):  # reading it tells what is wrong
        found = os.fstat(0) if path == STANDARD_INPUT else path.stat()
        reading.current().inputs.add(reading.identity_of(found))


def read_bytes(path: Path) -> bytes:
    """Read and decompress a file.

    `-` is standard input, and ARCHIVE.zip/NAME a file in an archive. Raises OSError or ValueError.
    """
    archive = next((folder for folder in path.parents if folder.suffix.lower() == ".zip" and folder.is_file()), None)
    _note_input(archive or path)
    if archive:
        return unpacked(zip_member(archive, path.relative_to(archive).as_posix()))
    if _is_piped(path):
        data = _piped(path, sys.stdin if path == STANDARD_INPUT else path.stat().st_ino)
    else:
        data = _stored(path)
    if len(data) > MOST_BYTES:
        raise ValueError(f"the file is larger than {MOST_BYTES} bytes")
    return unpacked(data)


def bare_name(path: Path) -> Path:
    """A file's name without the ending of its compression."""
    return Path(path.stem if path.suffix.lower() in PACKED_ENDINGS else path.name)


def ending_of(path: Path) -> str | None:
    """A file's ending, such as `.json` for `a.json.gz` too. None where a pipe or compression hides it."""
    ending = bare_name(path).suffix.lower()
    return None if _is_piped(path) or (not ending and path.suffix) else ending


def folder_of(path: Path) -> Path:
    """The folder to which the paths in a file are relative."""
    return Path() if _is_piped(path) else path.parent
