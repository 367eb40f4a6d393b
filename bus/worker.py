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


class Waker:
    """Wakes the socket thread's poll, from another thread or a signal handler."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def wake(self) -> None:
        with suppress(OSError):  # the buffer is full of earlier calls, or it is closed
            self._writer.send(b"!")

    def drain(self) -> None:
        self._reader.recv(4096)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Worker:
    """Runs one job at a time. Every method is for the socket thread."""

    def __init__(self, handlers: Mapping[str, Handler], waker: Waker) -> None:
        self.job: Job | None = None
        self._handlers = handlers
        self._waker = waker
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
        job = self.job
        self.job = None
        return job, self._outbox.get()

    def close(self, timeout_s: float) -> None:
        self._inbox.put(None)
        self._thread.join(timeout_s)

    def _run(self) -> None:
        while (work := self._inbox.get()) is not None:
            self._outbox.put(self._attempt(*work))
            self._waker.wake()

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
