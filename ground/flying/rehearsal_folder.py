"""The folder of a rehearsal, which takes the place of an earlier rehearsal and never of a real operation."""

from pathlib import Path

from ground.files.documents import FileError
from ground.operating.cluster import CLUSTER_FILE
from ground.operating.folder import INBOX, Folder
from ground.products.writing import Products, writing_to

_PARTS = (INBOX, "cycles", "approvals", "acceptances")


class RehearsalFolder:
    def __init__(self, path: Path, subject: str, *, overwrite: bool) -> None:
        self._path = path
        self._products = Products(path, "sim --operate", overwrite=overwrite, subject=subject)
        if Folder(path).latest() and not self._products.earlier_names():
            raise FileError(f"{path}: holds an operation's cycles, which --operate never replaces; give a new folder")
        self._products.claim([CLUSTER_FILE, *self._names()])

    def _entries(self) -> list[Path]:
        return [entry for part in _PARTS for entry in (self._path / part).rglob("*")]

    def _names(self) -> list[str]:
        """The names of all the files that a cycle would read."""
        return [entry.relative_to(self._path).as_posix() for entry in self._entries() if not entry.is_dir()]

    def clear(self) -> None:
        self._products.clear()
        with writing_to(self._path):
            for folder in sorted(self._entries(), reverse=True):  # an empty one would count as a cycle
                folder.rmdir()

    def close(self) -> None:
        self._products.record_written([CLUSTER_FILE, *self._names()])
