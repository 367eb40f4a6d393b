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
from ground.operating.folder import digest_of
from ground.operating.index import Index, Seen
from ground.operating.recognition import (
    BURN_TABLE,
    NOTE,
    USEFUL,
    WEATHER,
    could_be_cdm,
    could_be_report,
    is_named_as_document,
    kind_of,
)
from ground.operating.records import FileTaken
from messages.base import FieldError
from messages.errors import Refusal

FAULTS = (FileError, FieldError, Refusal, OSError, ValueError)

_UNFINISHED = (".part", ".tmp", ".crdownload", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini", "__macosx")
_PICTURES_AND_PAPERS = re.compile(r"\.(png|jpe?g|gif|bmp|tiff?|webp|heic|svg|pdf|docx?|odt|rtf|pptx?|mp4|mov)$")


class Arrival(NamedTuple):
    path: Path
    name: str  # within the inbox
    kind: str
    digest: str
    modified_ns: int


class Fault(NamedTuple):
    name: str
    cause: str
    digest: str | None = None
    hides_conjunctions: bool = False  # it could be, or hold, a conjunction message
    hides_reports: bool = False


def distinct(arrivals: Sequence[Arrival]) -> list[Arrival]:
    """Of those with the same contents, the first."""
    first = {arrival.digest: arrival for arrival in reversed(arrivals)}
    return [arrival for arrival in arrivals if first[arrival.digest] is arrival]


def _listed(folder: Path, within: str = "") -> Iterator[tuple[str, os.stat_result | OSError]]:
    """Each file by its name in the inbox, with those in archives, and without the hidden ones."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        yield from [(within or ".", error)] * bool(within or folder.exists())
        return
    for entry in entries:
        name = within + entry.name
        if entry.name.startswith((".", "~$")) or name.endswith(_UNFINISHED) or entry.name.lower() in _CLUTTER:
            continue
        try:
            if entry.is_dir():
                looped = entry.is_symlink() and folder.resolve().is_relative_to(Path(entry).resolve())
                yield from () if looped else _listed(Path(entry), f"{name}/")
            elif entry.is_file() or entry.is_symlink():
                members = zip_names(Path(entry)) if name.lower().endswith(".zip") else []
                yield from ((own, entry.stat()) for own in [f"{name}/{member}" for member in members] or [name])
        except OSError as error:
            yield name, error


def _printable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _stored_digest(path: Path) -> str | None:
    """Of a file that cannot be read as text, or of the archive that it is in."""
    with suppress(OSError), next(own for own in (path, *path.parents) if own.exists()).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    return None


class Inbox:
    def __init__(self, path: Path, index: Index) -> None:
        self._path, self.index = path, index
        self.faults: dict[str, Fault] = {}
        self.taken: list[FileTaken] = []
        self._names: dict[str, list[str]] = {}  # by kind
        for name, status in _listed(path):
            try:
                if isinstance(status, OSError):
                    raise status
                seen = self._seen(name, status)
            except FAULTS as error:
                shown, is_cdm = _printable(name), could_be_cdm(path / name, name, None)
                digest = _stored_digest(path / name)
                is_report = is_named_as_document(name)
                self.faults[shown] = Fault(shown, self._cause(error, path / name), digest, is_cdm, is_report)
            else:
                self._names.setdefault(seen.kind, []).append(name)
        for arrival in self.of_kind(*self._names.keys() - set(USEFUL)):
            self.refuse(arrival, f"is {arrival.kind}, which a cycle does not use")

    def _seen(self, name: str, status: os.stat_result) -> Seen:
        seen = self.index.before.get(name)
        if seen is None or (seen.size, seen.modified_ns) != (status.st_size, status.st_mtime_ns):
            seen = Seen(status.st_size, status.st_mtime_ns, NOTE, "")
            if not _PICTURES_AND_PAPERS.search(name.lower()):
                text = read_text(path := self._path / name)
                seen = seen._replace(kind=kind_of(path, name, text), digest=digest_of(text.encode()))
        self.index.now[name] = seen
        return seen

    def _cause(self, error: Exception, path: Path) -> str:
        cause = (error.strerror or "") if isinstance(error, OSError) else str(error).partition("\n")[0]
        for own in (path.resolve(), path):
            cause = cause.replace(f"{own}: ", "")
        return self.shortened(cause)

    def shortened(self, text: str) -> str:
        """With files by their names in the inbox."""
        return _printable(text.replace(f"{self._path.resolve()}/", "").replace(f"{self._path}/", ""))

    def of_kind(self, *kinds: str, since: Epoch | None = None) -> list[Arrival]:
        """In the order of their names, without those that are known to end before `since`."""
        known = [(name, self.index.now[name]) for kind in kinds for name in self._names.get(kind, [])]
        found = [row for row in known if since is None or row[1].until_s is None or row[1].until_s >= since.whole_s]
        return [
            Arrival(self._path / name, _printable(name), seen.kind, seen.digest, seen.modified_ns)
            for name, seen in sorted(found)
        ]

    def _key(self, arrival: Arrival) -> str:
        return arrival.path.relative_to(self._path).as_posix()

    def until(self, arrival: Arrival) -> Epoch | None:
        until_s = self.index.now[self._key(arrival)].until_s
        return None if until_s is None else Epoch(until_s)

    def note_until(self, arrival: Arrival, last: Epoch) -> None:
        """The last time of which it tells."""
        key = self._key(arrival)
        self.index.now[key] = self.index.now[key]._replace(until_s=last.whole_s + 1)

    def take(self, arrival: Arrival, taken_as: str) -> None:
        self.taken.append(FileTaken(name=arrival.name, taken_as=taken_as))

    def refuse(self, arrival: Arrival, fault: str | Exception, *, of_others: bool = False) -> None:
        """All of the file, or a part. Of several faults, the first is told. Orbits `of_others` may hold a danger."""
        cause = fault if isinstance(fault, str) else self._cause(fault, arrival.path)
        is_cdm = of_others or could_be_cdm(arrival.path, arrival.name, arrival.kind)
        is_report = arrival.kind == BURN_TABLE or (arrival.kind == DOCUMENT and could_be_report(arrival.path))
        self.faults.setdefault(arrival.name, Fault(arrival.name, cause, arrival.digest, is_cdm, is_report))

    @contextmanager
    def reading(self, arrival: Arrival) -> Iterator[None]:
        try:
            yield
        except FAULTS as error:
            self.refuse(arrival, error)

    def newest_weather(self) -> Path | None:
        """The file that has been observed farthest."""
        for arrival in self.of_kind(WEATHER):
            if self.until(arrival) is None:
                with self.reading(arrival), suppress(StopIteration):
                    day = next(row.day for row in read_weather(arrival.path)[::-1] if row.kind == "observed")
                    self.note_until(arrival, Epoch.parse(str(day)))
        found = [(until, arrival) for arrival in self.of_kind(WEATHER) if (until := self.until(arrival))]
        if not found:
            return None
        until, newest = max(found)
        self.take(newest, f"space weather, observed until {str(until)[:10]}")
        return newest.path
