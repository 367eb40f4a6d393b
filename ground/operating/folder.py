"""The folder of an operation. A cycle appears by one rename, and an approval is a file beside the cycles."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, write_text
from ground.operating.records import CYCLE_FORMAT, Cycle, Ledger
from messages.errors import Refusal, validate

Record = TypeVar("Record", Cycle, Ledger)

INBOX, CYCLE_FILE, LEDGER_FILE, PAGE_FILE = "inbox", "cycle.json", "ledger.json", "index.html"
_CYCLE_NAME = re.compile(r"\d{8}T\d{6}Z")
_DRAFT = ".draft"


def cycle_name(time: Epoch) -> str:
    return re.sub(r"[-:]", "", str(time))


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.inbox, self.cycles = path, path / INBOX, path / "cycles"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system lets go of the lock however its holder ends."""
        try:
            lock = (self.path / ".lock").open("a")
        except OSError as error:
            raise FileError(f"{self.path}: cannot be written: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FileError(f"{self.path}: another run of `operate` is at work on it") from None
            yield

    def latest(self) -> Path | None:
        return max((own for own in self.cycles.glob("*") if _CYCLE_NAME.fullmatch(own.name)), default=None)

    def read(self, model: type[Record], cycle: Path) -> Record:
        path = cycle / (CYCLE_FILE if model is Cycle else LEDGER_FILE)
        try:
            document = json.loads(path.read_bytes())
            if not isinstance(document, dict) or document.get("version") != CYCLE_FORMAT:
                raise ValueError(f"this release reads cycles of version {CYCLE_FORMAT}")
            return validate(model, document)
        except (OSError, ValueError, Refusal) as error:
            cause = error.strerror if isinstance(error, OSError) else str(error).splitlines()[0]
            raise FileError(f"{path}: cannot be read: {cause}; restore it from a copy") from None

    def _approval(self, cycle: Path) -> Path:
        return self.path / "approvals" / f"{cycle.name}.json"

    def is_approved(self, cycle: Path) -> bool:
        return self._approval(cycle).is_file()

    def approve(self, cycle: Path, time: Epoch) -> None:
        record = {"version": CYCLE_FORMAT, "cycle": cycle.name, "time": str(time)}
        write_text(path := self._approval(cycle), json.dumps(record) + "\n")
        _sync(path)
        _sync(path.parent)

    def add_cycle(self, time: Epoch, files: Mapping[str, str]) -> Path:
        draft, cycle = self.path / _DRAFT, self.cycles / cycle_name(time)
        try:
            shutil.rmtree(draft, ignore_errors=True)
            for name, text in files.items():
                (path := draft / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text.encode())
            for path in (*draft.rglob("*"), draft):
                _sync(path)
            self.cycles.mkdir(exist_ok=True)
            draft.rename(cycle)
            _sync(self.cycles)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise FileError(f"{cycle}: cannot be written: {error.strerror}") from None
        return cycle
