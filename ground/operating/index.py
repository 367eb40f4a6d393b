"""What earlier cycles have seen of each file in the inbox, so that an old one costs only a look at its size and time.

It is a cache: without it a cycle reads everything, and finds the same.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ground.files.documents import FileError, write_text
from ground.operating.folder import Folder, digest_of

_FILE = ".index.json"
_FORMAT = 2


class IndexEntry(NamedTuple):
    size: int
    modified_ns: int
    kind: str
    digest: str  # of its text, which is the same however it was packed or saved
    until_s: int | None = None  # its last time, in an Epoch's whole seconds, if that has been found


class Index:
    def __init__(self, folder: Folder, layout: str) -> None:
        """Load the index. `layout` stands for whatever changes how files are read; a new one discards the index."""
        self._path: Path = folder.path / _FILE
        # The inode voids the index in a copy of the folder, where the files' times may be those of the copying.
        self._validity_key = [_FORMAT, folder.path.exists() and folder.path.stat().st_ino, layout]
        self.before: dict[str, IndexEntry] = {}
        self.now: dict[str, IndexEntry] = {}
        with suppress(OSError, ValueError):
            checksum, _, text = self._path.read_bytes().partition(b"\n")
            if checksum.decode() == digest_of(text):
                validity_key, files = json.loads(text)
                if validity_key == self._validity_key:
                    self.before = {name: IndexEntry(*entry) for name, entry in files.items()}

    def save(self, also: set[str]) -> None:
        """Write the index. `also` names files that are to be remembered though they have gone."""
        files = {name: self.before[name] for name in also & self.before.keys()} | self.now
        text = json.dumps([self._validity_key, files], separators=(",", ":"))
        with suppress(FileError):
            write_text(self._path, f"{digest_of(text.encode())}\n{text}")
