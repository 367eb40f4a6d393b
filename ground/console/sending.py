"""Send one request from the console: with progress, Ctrl-C for the best so far, and errors that name the file."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Unpack

from ground.client import Client, Sending
from ground.console.common import NOT_THE_REQUESTS_FAULT, say
from ground.summaries import progress_line
from messages.codec import Body
from messages.errors import Refusal

_QUIET_S = 0.5  # a request this short needs no progress
_LOG_PERIOD_S = 2.0


class _Progress:
    """One line that rewrites itself on a terminal, and an occasional new line elsewhere."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._next_s = _QUIET_S

    def show(self, progress: Body) -> None:
        if progress["elapsed_s"] < self._next_s:
            return
        best = "feasible answer in hand" if progress["feasible"] else "no feasible answer yet"
        line = f"{progress_line(progress)}; {best}"
        if self._live:
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
        else:
            self._next_s = progress["elapsed_s"] + _LOG_PERIOD_S
            say(line)

    def clear(self) -> None:
        if self._live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextmanager
def _cancel_on_interrupt() -> Iterator[Event]:
    """The first Ctrl-C asks for the best answer so far, and the second gives up."""
    cancel = Event()

    def interrupted(*_: object) -> None:
        if cancel.is_set():
            raise KeyboardInterrupt
        cancel.set()

    before = signal.signal(signal.SIGINT, interrupted)
    try:
        yield cancel
    finally:
        signal.signal(signal.SIGINT, before)


def send(
    kind: str, body: Body, source: Path | None, connect: str | None, keys: Path | None, **sending: Unpack[Sending]
) -> Body:
    progress = _Progress()
    try:
        with Client(connect, keys=keys, notify=say) as client:
            client.prepare(kind, body, **sending)  # Ctrl-C while a service compiles simply stops
            with _cancel_on_interrupt() as cancel:
                sending.update({"on_progress": progress.show, "cancel": cancel})
                return client.request_body(kind, body, **sending)
    except Refusal as refusal:
        if source is None or refusal.code in NOT_THE_REQUESTS_FAULT:
            raise
        raise Refusal(refusal.code, "\n".join(f"{source}: {line}" for line in refusal.message.splitlines())) from None
    finally:
        progress.clear()
