"""The one way in which a command writes: it replaces its own earlier products, and never a user's file."""

import hashlib
import json
import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ground.files import reading
from ground.files.documents import FileError, write_all
from ground.products.record import RECORD_FILE, Product, digest_of, read_record, record_bytes

REMEDY = "give --overwrite to replace it, or write elsewhere"


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}") from None


def subject_of(document: object) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _folded(name: str) -> str:
    """Some file systems take all such spellings for one."""
    return unicodedata.normalize("NFC", name).casefold()


def _is_among(path: Path, identities: set[reading.Identity]) -> bool:
    return path.exists() and reading.identity_of(path.stat()) in identities


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise FileError(f"{path}: cannot be written: it is a folder")
    nearest = next(own for own in path.absolute().parents if os.path.lexists(own))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"{path}: cannot be written: {nearest} is no folder that may be written in")


class Products:
    """One command's in one folder, by their names within it. Those of another `subject` are another run's."""

    def __init__(self, folder: Path, command: str, *, overwrite: bool, subject: str = "") -> None:
        self.folder, self._command, self._overwrite, self._subject = folder, command, overwrite, subject
        self._claimed: set[str] = set()
        self._vouched: dict[str, str | None] = {}

    def _objection(self, name: str, record: Mapping[str, Product]) -> str | None:
        """Why the file that has this name may not be replaced."""
        if _is_among(path := self.folder / name, reading.current().inputs):
            return "is an input of this command"
        if (digest := digest_of(path)) and self._vouched.get(name) == digest:
            return None
        known = [record[name]] if name in record else []
        if not any(own.sha256 == digest for own in known):
            known = [own for other, own in record.items() if _folded(other) == _folded(name)]
        if not known:
            return f"exists, and is not known to be a product of `{self._command}`"
        if (product := next((own for own in known if own.sha256 == digest), None)) is None:
            return "has been changed since it was written"
        if product.command != self._command:
            return f"is a product of `{product.command}`"
        return None if product.subject == self._subject else "is of another run"

    def vouch(self, name: str, data: bytes | None = None) -> None:
        """For a file that the command knows to be its own, whatever the record says: as it is, or if it is `data`."""
        self._vouched[name] = digest_of(self.folder / name) if data is None else hashlib.sha256(data).hexdigest()

    def claim(self, names: Iterable[str]) -> None:
        """Refuse now what could not be written later."""
        record = read_record(self.folder)
        for name in names:
            with naming(path := self.folder / name):
                _check_writable(path)
                if not self._overwrite and os.path.lexists(path) and (objection := self._objection(name, record)):
                    raise FileError(f"{path}: {objection}; {REMEDY}")
            self._claimed.add(name)

    def earlier(self) -> list[str]:
        """The names under which this command has written here."""
        return [name for name, own in read_record(self.folder).items() if own.command == self._command]

    def _stale(self, kept: Iterable[str]) -> list[str]:
        """What would pass for a part of the new result, and may be removed."""
        record, stale = read_record(self.folder), []
        for name in sorted(self._claimed.union(self.earlier()).difference(kept)):
            if not os.path.lexists(path := self.folder / name) or _is_among(path, reading.current().inputs):
                continue
            is_intact = name in record and record[name].sha256 == digest_of(path)
            if (self._overwrite and (is_intact or name in self._claimed)) or not self._objection(name, record):
                stale.append(name)
        return stale

    def _product(self, digest: str) -> Product:
        return Product(command=self._command, subject=self._subject, sha256=digest)

    def _changes(self, files: Mapping[str, bytes]) -> tuple[dict[Path, bytes], dict[str, Product]]:
        """The files that differ from what is there, and the entries of all. Raises FileError."""
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        with naming(self.folder):
            changed = [name for name in files if digest_of(self.folder / name) != digests[name]]
        self.claim(changed)
        entries = {name: self._product(digest) for name, digest in digests.items()}
        return {self.folder / name: files[name] for name in changed}, entries

    def write(self, files: Mapping[str, bytes]) -> None:
        """Beside those that were written before."""
        write_together({self: files})

    def clear(self) -> None:
        """Remove the earlier result, ahead of one that is written as it goes."""
        if self.earlier() or any(os.path.lexists(self.folder / name) for name in self._claimed):
            write_together({self: {}}, superseding=self)

    def adopt(self, names: Iterable[str]) -> None:
        """Record files that were written as the command went, as they are now."""
        entries = {name: self._product(digest) for name in names if (digest := digest_of(self.folder / name))}
        write_all({self.folder / RECORD_FILE: record_bytes(read_record(self.folder) | entries)})


def check_apart(paths: Iterable[Path]) -> None:
    seen = set[str]()
    for path in paths:
        if (place := _folded(f"{os.path.realpath(path.parent)}/{path.name}")) in seen:
            raise FileError(f"{path}: two of this command's products would have this name; give one another")
        seen.add(place)


def write_together(batches: Mapping[Products, Mapping[str, bytes]], superseding: Products | None = None) -> list[Path]:
    """All or none. The files of `superseding` are its whole result, so the rest of its earlier one is removed.

    Returns what was removed.
    """
    check_apart(own.folder / name for own, files in batches.items() for name in files)
    contents, records, stale = dict[Path, bytes](), dict[Path, dict[str, Product]](), list[Path]()
    for own, files in batches.items():
        changed, entries = own._changes(files)
        record = records.setdefault(Path(os.path.realpath(own.folder)), read_record(own.folder))
        for name in own._stale(files) if own is superseding else []:
            stale.append(own.folder / name)
            record.pop(name, None)
        record |= entries
        contents |= changed
    write_all(contents | {folder / RECORD_FILE: record_bytes(record) for folder, record in records.items()})
    # Where case is ignored, an old name may now lead to a new file.
    written = [own.folder / name for own, files in batches.items() for name in files]
    identities = {reading.identity_of(path.lstat()) for path in written}
    removed = []
    for path in stale:
        with naming(path):
            if os.path.lexists(path) and reading.identity_of(path.lstat()) not in identities:
                path.unlink()
                removed.append(path)
    return removed
