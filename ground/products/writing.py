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
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the path."""
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}") from None


def subject_of(document: object) -> str:
    """A digest that identifies a run by its input."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _normalised(name: str) -> str:
    """Normalise a name's case and Unicode form, which some file systems ignore."""
    return unicodedata.normalize("NFC", name).casefold()


def _is_among(path: Path, identities: set[reading.Identity]) -> bool:
    return path.exists() and reading.identity_of(path.stat()) in identities


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise FileError(f"{path}: cannot be written: it is a folder")
    nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"{path}: cannot be written: {nearest} is no folder that may be written in")


class Products:
    """One command's files in one folder, by their names within it. Those of another `subject` are another run's."""

    def __init__(self, folder: Path, command: str, *, overwrite: bool, subject: str = "") -> None:
        self.folder = folder
        self._command = command
        self._overwrite = overwrite
        self._subject = subject
        self._claimed: set[str] = set()
        self._replaceable_digests: dict[str, str | None] = {}

    def _objection(self, name: str, record: Mapping[str, Product]) -> str | None:
        """Why the file that has this name may not be replaced."""
        path = self.folder / name
        if _is_among(path, reading.current().inputs):
            return "is an input of this command"
        digest = digest_of(path)
        if digest and self._replaceable_digests.get(name) == digest:
            return None
        if name in record and record[name].sha256 == digest:
            entries = [record[name]]
        else:  # it may be recorded under another spelling
            entries = [entry for other, entry in record.items() if _normalised(other) == _normalised(name)]
        if not entries:
            return f"exists, and is not known to be a product of `{self._command}`"
        product = next((entry for entry in entries if entry.sha256 == digest), None)
        if product is None:
            return "has been changed since it was written"
        if product.command != self._command:
            return f"is a product of `{product.command}`"
        return None if product.subject == self._subject else "is of another run"

    def allow_replacing(self, name: str, data: bytes | None = None) -> None:
        """Count a file as this command's, whatever the record says: as it is now, or only if it holds `data`."""
        digest = digest_of(self.folder / name) if data is None else hashlib.sha256(data).hexdigest()
        self._replaceable_digests[name] = digest

    def claim(self, names: Iterable[str]) -> None:
        """Refuse now what could not be written later."""
        record = read_record(self.folder)
        for name in names:
            path = self.folder / name
            with writing_to(path):
                _check_writable(path)
                if not self._overwrite and os.path.lexists(path):
                    objection = self._objection(name, record)
                    if objection:
                        raise FileError(f"{path}: {objection}; {REMEDY}")
            self._claimed.add(name)

    def earlier_names(self) -> list[str]:
        """The names under which this command has written here."""
        return [name for name, product in read_record(self.folder).items() if product.command == self._command]

    def _stale(self, kept: Iterable[str]) -> list[str]:
        """The files that could be mistaken for a part of the new result, and may be removed."""
        record = read_record(self.folder)
        stale = []
        for name in sorted(self._claimed.union(self.earlier_names()).difference(kept)):
            path = self.folder / name
            if not os.path.lexists(path) or _is_among(path, reading.current().inputs):
                continue
            is_intact = name in record and record[name].sha256 == digest_of(path)
            is_forced = self._overwrite and (is_intact or name in self._claimed)
            if is_forced or not self._objection(name, record):
                stale.append(name)
        return stale

    def _product(self, digest: str) -> Product:
        return Product(command=self._command, subject=self._subject, sha256=digest)

    def _changes(self, files: Mapping[str, bytes]) -> tuple[dict[Path, bytes], dict[str, Product]]:
        """The files that differ from what is there, and the record's entries for all. Raises FileError."""
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        with writing_to(self.folder):
            changed = [name for name in files if digest_of(self.folder / name) != digests[name]]
        self.claim(changed)
        entries = {name: self._product(digest) for name, digest in digests.items()}
        return {self.folder / name: files[name] for name in changed}, entries

    def write(self, files: Mapping[str, bytes]) -> None:
        """Add files, and keep those that were written before."""
        write_together({self: files})

    def clear(self) -> None:
        """Remove the earlier result, ahead of one that is written as it goes."""
        if self.earlier_names() or any(os.path.lexists(self.folder / name) for name in self._claimed):
            write_together({self: {}}, superseding=self)

    def record_written(self, names: Iterable[str]) -> None:
        """Record files that were written as the command went, as they are now."""
        digests = {name: digest_of(self.folder / name) for name in names}
        entries = {name: self._product(digest) for name, digest in digests.items() if digest}
        write_all({self.folder / RECORD_FILE: record_bytes(read_record(self.folder) | entries)})


def check_distinct(paths: Iterable[Path]) -> None:
    """Refuse two paths that may lead to one file."""
    seen: set[str] = set()
    for path in paths:
        place = _normalised(f"{os.path.realpath(path.parent)}/{path.name}")
        if place in seen:
            raise FileError(f"{path}: two of this command's products would have this name; give one another")
        seen.add(place)


def _remove(stale: list[Path], written: list[Path]) -> list[Path]:
    """Remove the stale files, and return them.

    Where case is ignored, an old name may now lead to a new file, which stays.
    """
    new_files = {reading.identity_of(path.lstat()) for path in written}
    removed = []
    for path in stale:
        with writing_to(path):
            if os.path.lexists(path) and reading.identity_of(path.lstat()) not in new_files:
                path.unlink()
                removed.append(path)
    return removed


def write_together(batches: Mapping[Products, Mapping[str, bytes]], superseding: Products | None = None) -> list[Path]:
    """Write all the files or none.

    The files of `superseding` are its whole result, so the rest of its earlier one is removed.

    Returns what was removed.
    """
    paths = [products.folder / name for products, files in batches.items() for name in files]
    check_distinct(paths)
    contents: dict[Path, bytes] = {}
    records: dict[Path, dict[str, Product]] = {}  # by real folder, since two batches may share one
    stale: list[Path] = []
    for products, files in batches.items():
        changed, entries = products._changes(files)
        record = records.setdefault(Path(os.path.realpath(products.folder)), read_record(products.folder))
        if products is superseding:
            for name in products._stale(files):
                stale.append(products.folder / name)
                record.pop(name, None)
        record |= entries
        contents |= changed
    write_all(contents | {folder / RECORD_FILE: record_bytes(record) for folder, record in records.items()})
    return _remove(stale, paths)
