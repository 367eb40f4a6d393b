"""Internal faults of the services that a program uses, collected so that none is mistaken for an answer."""

from collections.abc import Sequence
from typing import NamedTuple

from bus.client import Connection, Options
from messages.codec import Body
from messages.errors import Refusal

EXIT_FAULT = 4


class Fault(NamedTuple):
    summary: str
    details: str = ""


class ServiceFault(Exception):
    """Carries faults out of another process."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(faults)
        self.faults = faults


class FaultList:
    """The faults so far. It ignores them until a program that will report them calls `start_collecting`."""

    def __init__(self) -> None:
        self.is_collecting = False
        self._faults: list[Fault] = []

    def __bool__(self) -> bool:
        return bool(self._faults)

    def start_collecting(self) -> None:
        self.is_collecting = True

    def add(self, fault: Fault) -> None:
        if self.is_collecting and fault not in self._faults:
            self._faults.append(fault)

    def take(self) -> list[Fault]:
        faults = self._faults
        self._faults = []
        return faults


FAULTS = FaultList()  # one for the whole process, since any caller may catch a refusal and go on


def _collect_faults(kind: str, result: Body | Exception) -> None:
    if isinstance(result, Refusal) and result.code == "internal":
        FAULTS.add(Fault(f"{kind} failed in its service: {result.message}"))
    if isinstance(result, Exception):
        return
    if result.get("stop_reason") == "error":
        FAULTS.add(Fault(f"{kind} failed in its service", "\n".join(map(str, result.get("warnings", [])))))
    if kind == "executive.step":
        for note in result.get("notes", []):
            if note.get("kind") == "fault":
                FAULTS.add(Fault(note["text"]))


class WatchedConnection(Connection):
    """A connection that adds any fault in a reply to `FAULTS`."""

    def ask(self, kind: str, body: Body, options: Options | None = None) -> Body:
        try:
            reply = super().ask(kind, body, options)
        except Refusal as refusal:
            _collect_faults(kind, refusal)
            raise
        _collect_faults(kind, reply)
        return reply

    def ask_each(self, kind: str, bodies: Sequence[Body], options: Options | None = None) -> list[Body | Exception]:
        results = super().ask_each(kind, bodies, options)
        for result in results:
            _collect_faults(kind, result)
        return results
