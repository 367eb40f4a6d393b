"""The thread that runs handlers, so that the socket thread is always free to answer."""

import queue
import socket
import threading
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from bus.budget import Handler
from bus.jobs import Job
from messages.base import Answer, FieldError, Input
from messages.errors import Refusal


@dataclass(frozen=True)
class Failure:
    """A handler raised something that it should not have."""

    summary: str
    trace: str


Outcome = Answer | Refusal | Failure


class Doorbell:
    """Wakes the socket thread's poll, from another thread or a signal handler."""

    def __init__(self) -> None:
        self._inside, self._outside = socket.socketpair()
        self._outside.setblocking(False)

    def fileno(self) -> int:
        return self._inside.fileno()

    def ring(self) -> None:
        with suppress(OSError):  # already ringing, or closed
            self._outside.send(b"!")

    def silence(self) -> None:
        self._inside.recv(4096)

    def close(self) -> None:
        self._inside.close()
        self._outside.close()


class Worker:
    """Runs one job at a time. Every method is for the socket thread."""

    def __init__(self, handlers: Mapping[str, Handler], doorbell: Doorbell) -> None:
        self.job: Job | None = None
        self._handlers, self._doorbell = handlers, doorbell
        self._inbox: queue.SimpleQueue[tuple[Job, Input] | None] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="worker", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self, job: Job, tuning: Input) -> None:
        self.job = job
        self._inbox.put((job, tuning))

    def collect(self) -> tuple[Job, Outcome] | None:
        if self.job is None or self._outbox.empty():
            return None
        job, self.job = self.job, None
        return job, self._outbox.get()

    def close(self, patience_s: float) -> None:
        self._inbox.put(None)
        self._thread.join(patience_s)

    def _run(self) -> None:
        while (order := self._inbox.get()) is not None:
            self._outbox.put(self._attempt(*order))
            self._doorbell.ring()

    def _attempt(self, job: Job, tuning: Input) -> Outcome:
        job.budget.stage = "starting"
        try:
            return self._handlers[job.kind](job.request, tuning, job.budget)
        except FieldError as error:
            return Refusal("invalid", str(error))
        except Refusal as refusal:
            return refusal
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
