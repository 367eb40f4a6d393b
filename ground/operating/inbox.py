"""The files of the inbox, sorted by what they are, and what became of each."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, read_text
from ground.files.kinds import DOCUMENT
from ground.files.sky.weather import read_weather
from ground.files.unpacking import zip_names
from ground.operating.file_kinds import (
    BURN_TABLE,
    NOTE,
    USEFUL,
    WEATHER,
    could_be_cdm,
    could_be_report,
    is_named_as_document,
    kind_of,
)
from ground.operating.folder import digest_of
from ground.operating.index import Index, IndexEntry
from ground.operating.records import FileTaken
from messages.base import FieldError
from messages.errors import Refusal

FAULTS = (FileError, FieldError, Refusal, OSError, ValueError)

_UNFINISHED_ENDINGS = (".part", ".tmp", ".crdownload", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini", "__macosx")
_PICTURES_AND_PAPERS = re.compile(r"\.(png|jpe?g|gif|bmp|tiff?|webp|heic|svg|pdf|docx?|odt|rtf|pptx?|mp4|mov)$")


class InboxFile(NamedTuple):
    path: Path
    name: str  # within the inbox
    kind: str
    digest: str
    modified_ns: int


class Fault(NamedTuple):
    """Why a file, or a part of it, could not be used."""

    name: str
    cause: str
    digest: str | None = None
    hides_conjunctions: bool = False  # it could be, or hold, a conjunction message
    hides_reports: bool = False  # it could be a report of burns or engines


def distinct(files: Sequence[InboxFile]) -> list[InboxFile]:
    """The files, without later ones that have the same contents."""
    first = {file.digest: file for file in reversed(files)}
    return [file for file in files if first[file.digest] is file]


def _listed(folder: Path, within: str = "") -> Iterator[tuple[str, os.stat_result | OSError]]:
    """Each file by its name in the inbox, with those in archives, and without the hidden ones."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        if within or folder.exists():  # a missing inbox is an empty one
            yield within or ".", error
        return
    for entry in entries:
        name = within + entry.name
        if entry.name.startswith((".", "~$")) or name.endswith(_UNFINISHED_ENDINGS) or entry.name.lower() in _CLUTTER:
            continue
        try:
            if entry.is_dir():
                looped = entry.is_symlink() and folder.resolve().is_relative_to(Path(entry).resolve())
                if not looped:
                    yield from _listed(Path(entry), f"{name}/")
            elif entry.is_file() or entry.is_symlink():
                members = zip_names(Path(entry)) if name.lower().endswith(".zip") else []
                for member in members:
                    yield f"{name}/{member}", entry.stat()
                if not members:
                    yield name, entry.stat()
        except OSError as error:
            yield name, error


def _printable(text: str) -> str:
    """Make a file's name printable, since it need not be UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _stored_digest(path: Path) -> str | None:
    """The digest of a file's raw bytes, or of those of the archive that it is in."""
    with suppress(OSError):
        stored = next(candidate for candidate in (path, *path.parents) if candidate.exists())
        with stored.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    return None


class Inbox:
    def __init__(self, path: Path, index: Index) -> None:
        self._path = path
        self.index = index
        self.faults: dict[str, Fault] = {}
        self.taken: list[FileTaken] = []
        self._names: dict[str, list[str]] = {}  # by kind
        for name, status in _listed(path):
            try:
                if isinstance(status, OSError):
                    raise status
                indexed = self._index_entry(name, status)
            except FAULTS as error:
                self.faults[_printable(name)] = Fault(
                    name=_printable(name),
                    cause=self._cause(error, path / name),
                    digest=_stored_digest(path / name),
                    hides_conjunctions=could_be_cdm(path / name, name, None),
                    hides_reports=is_named_as_document(name),
                )
            else:
                self._names.setdefault(indexed.kind, []).append(name)
        for file in self.of_kind(*self._names.keys() - set(USEFUL)):
            self.refuse(file, f"is {file.kind}, which a cycle does not use")

    def _index_entry(self, name: str, status: os.stat_result) -> IndexEntry:
        indexed = self.index.before.get(name)
        if indexed is None or (indexed.size, indexed.modified_ns) != (status.st_size, status.st_mtime_ns):
            indexed = IndexEntry(status.st_size, status.st_mtime_ns, NOTE, "")
            if not _PICTURES_AND_PAPERS.search(name.lower()):
                path = self._path / name
                text = read_text(path)
                indexed = indexed._replace(kind=kind_of(path, name, text), digest=digest_of(text.encode()))
        self.index.now[name] = indexed
        return indexed

    def _cause(self, error: Exception, path: Path) -> str:
        cause = (error.strerror or "") if isinstance(error, OSError) else str(error).partition("\n")[0]
        for spelling in (path.resolve(), path):
            cause = cause.replace(f"{spelling}: ", "")
        return self.shortened(cause)

    def shortened(self, text: str) -> str:
        """The text, with paths cut to their names in the inbox."""
        return _printable(text.replace(f"{self._path.resolve()}/", "").replace(f"{self._path}/", ""))

    def of_kind(self, *kinds: str, since: Epoch | None = None) -> list[InboxFile]:
        """The files of these kinds in order of name, without those that are known to end before `since`."""
        files = []
        for name in sorted(name for kind in kinds for name in self._names.get(kind, [])):
            indexed = self.index.now[name]
            if since is None or indexed.until_s is None or indexed.until_s >= since.whole_s:
                files.append(
                    InboxFile(self._path / name, _printable(name), indexed.kind, indexed.digest, indexed.modified_ns)
                )
        return files

    def _key(self, file: InboxFile) -> str:
        return file.path.relative_to(self._path).as_posix()

    def until(self, file: InboxFile) -> Epoch | None:
        until_s = self.index.now[self._key(file)].until_s
        return None if until_s is None else Epoch(until_s)

    def note_until(self, file: InboxFile, last: Epoch) -> None:
        """Record the last time that the file covers, so that later cycles can skip it."""
        key = self._key(file)
        self.index.now[key] = self.index.now[key]._replace(until_s=last.whole_s + 1)

    def take(self, file: InboxFile, taken_as: str) -> None:
        self.taken.append(FileTaken(name=file.name, taken_as=taken_as))

    def refuse(self, file: InboxFile, fault: str | Exception, *, of_others: bool = False) -> None:
        """Record a fault of the file, unless it has one. With `of_others` it may hold other objects' orbits."""
        cause = fault if isinstance(fault, str) else self._cause(fault, file.path)
        is_cdm = of_others or could_be_cdm(file.path, file.name, file.kind)
        is_report = file.kind == BURN_TABLE or (file.kind == DOCUMENT and could_be_report(file.path))
        self.faults.setdefault(file.name, Fault(file.name, cause, file.digest, is_cdm, is_report))

    @contextmanager
    def reading(self, file: InboxFile) -> Iterator[None]:
        """Record any fault inside the block against the file, so that the cycle goes on."""
        try:
            yield
        except FAULTS as error:
            self.refuse(file, error)

    def newest_weather(self) -> Path | None:
        """The space weather file whose observations reach farthest."""
        for file in self.of_kind(WEATHER):
            if self.until(file) is None:
                with self.reading(file), suppress(StopIteration):
                    day = next(row.day for row in read_weather(file.path)[::-1] if row.kind == "observed")
                    self.note_until(file, Epoch.parse(str(day)))
        dated = []
        for file in self.of_kind(WEATHER):
            until = self.until(file)
            if until is not None:
                dated.append((until, file))
        if not dated:
            return None
        until, newest = max(dated)
        self.take(newest, f"space weather, observed until {str(until)[:10]}")
        return newest.path
