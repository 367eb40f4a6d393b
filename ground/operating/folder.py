"""The folder of an operation. A cycle appears by one rename; approvals and acceptances are files beside the cycles."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, write_text
from ground.operating.records import FOLDER_FORMAT, Acceptance, Approval, Checkpoint, Cycle, Ledger
from messages.base import Output
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.executive.hazards import Hazard

Record = TypeVar("Record", bound=Output)

INBOX = "inbox"
CYCLE_FILE = "cycle.json"
LEDGER_FILE = "ledger.json"
PAGE_FILE = "index.html"
_CYCLE_NAME = re.compile(r"\d{8}T\d{6}Z")
_DRAFT = ".draft"
_REMEDY = "restore it from a copy, or move that cycle's folder away to go on from the cycle before"


class Damaged(FileError):
    def __init__(self, path: Path, cause: str = "it is damaged", remedy: str = _REMEDY) -> None:
        super().__init__(f"{path}: cannot be read: {cause}; {remedy}")


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def cycle_name(time: Epoch) -> str:
    return re.sub(r"[-:]", "", str(time))


def _checksum(document: Body) -> str:
    return digest_of(json.dumps(document, sort_keys=True).encode())


def ledger_text(ledger: Ledger) -> str:
    document = json.loads(ledger.model_dump_json())
    return json.dumps(document | {"checksum": _checksum(document)}, separators=(",", ":")) + "\n"


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _document(path: Path, remedy: str = _REMEDY) -> Body:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise Damaged(path, str(error.strerror), remedy) from None
    except (ValueError, RecursionError):
        raise Damaged(path, remedy=remedy) from None
    if not isinstance(document, dict) or not isinstance(document.get("version"), int):
        raise Damaged(path, remedy=remedy)
    if not 1 <= document["version"] <= FOLDER_FORMAT:
        raise FileError(f"{path}: is of version {document['version']}, and this release reads 1 to {FOLDER_FORMAT}")
    return document


def checked(model: type[Record], document: Body, path: Path, remedy: str = _REMEDY) -> Record:
    try:
        return validate(model, document)
    except Refusal as refusal:
        raise Damaged(path, refusal.message.splitlines()[0], remedy) from None


def _write(path: Path, record: Output) -> None:
    write_text(path, record.model_dump_json() + "\n")
    _sync(path)
    _sync(path.parent)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.inbox = path / INBOX
        self.cycles = path / "cycles"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder's lock, which the system releases however its holder ends."""
        lock = FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise FileError(f"{self.path}: another run of `operate` is at work on it") from None
        except OSError as error:
            raise FileError(f"{self.path}: cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def latest(self) -> Path | None:
        return max((cycle for cycle in self.cycles.glob("*") if _CYCLE_NAME.fullmatch(cycle.name)), default=None)

    def read_cycle(self, cycle: Path) -> Cycle:
        return checked(Cycle, _document(cycle / CYCLE_FILE), cycle / CYCLE_FILE)

    def read_ledger(self, cycle: Path) -> Body:
        """Read a cycle's ledger as a plain document, since it may be of any format, and verify its checksum."""
        document = _document(cycle / LEDGER_FILE)
        if document["version"] > 1 and document.pop("checksum", None) != _checksum(document):
            raise Damaged(cycle / LEDGER_FILE, "it has been changed since it was written")
        return document

    def read_checkpoint(self, checkpoint: Checkpoint) -> Body | None:
        """The stored filter, or None if it is gone or damaged. The orbits can then be found from an earlier one."""
        try:
            data = (self.cycles / checkpoint.file).read_bytes()
        except OSError:
            return None
        return dict(json.loads(data)) if digest_of(data) == checkpoint.file_digest else None

    def approval(self, cycle: Path) -> Path:
        return self.path / "approvals" / f"{cycle.name}.json"

    def is_approved(self, cycle: Path) -> bool:
        """Whether a person has approved this cycle. Raises Damaged if the approval cannot be used."""
        path = self.approval(cycle)
        remedy = "it counts as no approval"
        if not path.exists():
            return False
        if checked(Approval, _document(path, remedy), path, remedy).cycle != cycle.name:
            raise Damaged(path, "it is of another cycle", remedy)
        return True

    def approve(self, cycle: Path, time: Epoch) -> None:
        _write(self.approval(cycle), Approval(cycle=cycle.name, time=str(time)))

    def accept(self, cycle: Path, hazard: Hazard, time: Epoch) -> None:
        record = Acceptance(cycle=cycle.name, time=str(time), hazard=hazard)
        _write(self.path / "acceptances" / f"{cycle.name}-{hazard.id}.json", record)

    def accepted(self, cycle: Path) -> list[Hazard]:
        """The hazards of this cycle that a person has accepted since."""
        remedy = "remove it, and accept the hazard again"
        return [checked(Acceptance, _document(path, remedy), path, remedy).hazard for path in self._acceptances(cycle)]

    def _acceptances(self, cycle: Path) -> list[Path]:
        return sorted(self.path.glob(f"acceptances/{cycle.name}-*.json"))

    def add_cycle(self, time: Epoch, files: Mapping[str, str]) -> Path:
        draft = self.path / _DRAFT
        cycle = self.cycles / cycle_name(time)
        try:
            shutil.rmtree(draft, ignore_errors=True)
            for name, text in files.items():
                path = draft / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text.encode())
            for path in (*draft.rglob("*"), draft):
                _sync(path)
            # An earlier cycle at this time may have been moved away. Decisions on it must not pass to the new one.
            for path in (self.approval(cycle), *self._acceptances(cycle)):
                path.unlink(missing_ok=True)
            self.cycles.mkdir(exist_ok=True)
            draft.rename(cycle)
            _sync(self.cycles)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise FileError(f"{cycle}: cannot be written: {error.strerror}") from None
        return cycle
