"""The files of the inbox that still have something to give, each once, sorted by what they are."""

import hashlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ground.files.documents import FileError, read_text
from ground.files.kinds import CDMS, DOCUMENT, ELEMENT_SETS, EPHEMERIDES, TABLE, format_of
from ground.files.sky.weather import is_weather, read_weather
from ground.operating.records import FileTaken
from messages.base import FieldError
from messages.errors import Refusal

WEATHER = "space weather"
_USEFUL = (WEATHER, DOCUMENT, TABLE, "OPM", "RINEX", "TDM", *EPHEMERIDES, *ELEMENT_SETS, *CDMS)
_UNFINISHED = (".part", ".tmp", ".crdownload", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Arrival:
    path: Path
    name: str  # within the inbox
    kind: str
    digests: tuple[str, str]  # of its bytes, and of its text, which is the same however it was packed or saved


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


class Inbox:
    def __init__(self, path: Path, spent: Collection[str]) -> None:
        self._path, self.spent = path, set(spent)
        self.faults: list[str] = []
        self._faulty: set[Path] = set()
        self.taken: list[FileTaken] = []
        self.arrivals: list[Arrival] = []
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
            if file.is_file() and not (hidden or file.name.endswith(_UNFINISHED) or file.name.lower() in _CLUTTER):
                with self.reading(file):
                    self._admit(file)

    def _admit(self, file: Path) -> None:
        if (of_bytes := _digest(file.read_bytes())) in self.spent:
            return
        of_text = _digest((text := read_text(file)).encode())
        if of_text in self.spent:
            self.spent.add(of_bytes)
        elif all(own.digests[1] != of_text for own in self.arrivals):
            kind = WEATHER if (kind := format_of(file)) == TABLE and is_weather(text) else kind
            self.arrivals.append(Arrival(file, file.relative_to(self._path).as_posix(), kind, (of_bytes, of_text)))

    @contextmanager
    def reading(self, file: Path) -> Iterator[None]:
        """A fault is noted against the file, which is tried again in the next cycle."""
        try:
            yield
        except (FileError, FieldError, Refusal, OSError, ValueError) as error:
            cause = (error.strerror or "") if isinstance(error, OSError) else str(error).splitlines()[0]
            for own in (file.resolve(), file):
                cause = cause.replace(f"{own}: ", "")
            cause = cause.replace(f"{self._path}/", "")
            if file not in self._faulty:
                self.faults.append(f"{file.relative_to(self._path).as_posix()}: {cause}")
            self._faulty.add(file)

    def of_kind(self, *kinds: str) -> list[Arrival]:
        return [own for own in self.arrivals if own.kind in kinds]

    def take(self, arrival: Arrival, taken_as: str) -> None:
        self.taken.append(FileTaken(name=arrival.name, taken_as=taken_as))

    def finish(self, arrival: Arrival) -> None:
        self.spent.update(arrival.digests)

    def kept(self) -> list[str]:
        """The digests of the files that were read, and will be again."""
        return [
            own.digests[1] for own in self.arrivals if own.path not in self._faulty and own.digests[1] not in self.spent
        ]

    def unaccounted(self) -> list[str]:
        """The faults, and the files that are of no use to a cycle."""
        useless = [own for own in self.arrivals if own.kind not in _USEFUL]
        return self.faults + [f"{own.name}: is {own.kind}, which a cycle does not use" for own in useless]

    def newest_weather(self) -> Path | None:
        """The file that has been observed farthest. The others are done with."""
        found = []
        for arrival in self.of_kind(WEATHER):
            with self.reading(arrival.path), suppress(StopIteration):
                observed = (row for row in read_weather(arrival.path)[::-1] if row.kind == "observed")
                found.append((next(observed).day, arrival.name, arrival))
        for *_, arrival in sorted(found)[:-1]:
            self.finish(arrival)
        if not found:
            return None
        day, _, newest = max(found)
        self.take(newest, f"space weather, observed until {day}")
        return newest.path
