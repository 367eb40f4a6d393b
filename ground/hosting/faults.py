"""Faults of our own in the services that a program uses, kept so that none passes for a verdict."""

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
    """It keeps nothing until a program that will report the faults has begun to `keep` them."""

    def __init__(self) -> None:
        self.is_kept = False
        self._faults: list[Fault] = []

    def __bool__(self) -> bool:
        return bool(self._faults)

    def keep(self) -> None:
        self.is_kept = True

    def add(self, fault: Fault) -> None:
        if self.is_kept and fault not in self._faults:
            self._faults.append(fault)

    def take(self) -> list[Fault]:
        faults, self._faults = self._faults, []
        return faults


FAULTS = FaultList()  # of this process, since any of its callers may swallow a refusal


def _examine(kind: str, result: Body | Exception) -> None:
    if isinstance(result, Refusal) and result.code == "internal":
        FAULTS.add(Fault(f"{kind} failed in its service: {result.message}"))
    if isinstance(result, Exception):
        return
    if result.get("stop_reason") == "error":
        FAULTS.add(Fault(f"{kind} failed in its service", "\n".join(map(str, result.get("warnings", [])))))
    for note in result.get("notes", []) if kind == "executive.step" else []:
        if note.get("kind") == "fault":
            FAULTS.add(Fault(note["text"]))


class WatchedConnection(Connection):
    def ask(self, kind: str, body: Body, options: Options | None = None) -> Body:
        try:
            reply = super().ask(kind, body, options)
        except Refusal as refusal:
            _examine(kind, refusal)
            raise
        _examine(kind, reply)
        return reply

    def ask_each(self, kind: str, bodies: Sequence[Body], options: Options | None = None) -> list[Body | Exception]:
        results = super().ask_each(kind, bodies, options)
        for result in results:
            _examine(kind, result)
        return results
