"""Send one request from the console: with progress, Ctrl-C for the best so far, and errors that name the file."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Unpack

from ground.client import Client, Sending
from ground.console.common import NOT_THE_REQUESTS_FAULT, say
from ground.presentation.summaries import progress_line
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.shell import Progress

_QUIET_S = 0.5  # a request this short needs no progress
_LIVE_PERIOD_S, _LOG_PERIOD_S = 0.1, 2.0


class Ticker:
    """One line that rewrites itself on a terminal, and an occasional new line elsewhere."""

    def __init__(self) -> None:
        self._live, self._next_s = sys.stderr.isatty(), time.monotonic() + _QUIET_S
        self._shown = ""

    def show(self, line: str) -> None:
        if time.monotonic() < self._next_s or line == self._shown:
            return
        self._shown = line
        self._next_s = time.monotonic() + (_LIVE_PERIOD_S if self._live else _LOG_PERIOD_S)
        print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True) if self._live else say(line)

    def clear(self) -> None:
        if self._live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def _searching(body: Body) -> str:
    progress = validate(Progress, body)
    return f"{progress_line(progress)}; {'feasible answer found' if progress.feasible else 'no feasible answer yet'}"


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


def ask(client: Client, kind: str, body: Body, source: Path | None, **sending: Unpack[Sending]) -> Body:
    progress = Ticker()
    try:
        client.prepare(kind, body, **sending)  # Ctrl-C while a service starts simply stops
        with _cancel_on_interrupt() as cancel:
            progress = Ticker()
            sending.update({"on_progress": lambda state: progress.show(_searching(state)), "cancel": cancel})
            return client.request_body(kind, body, **sending)
    except Refusal as refusal:
        if source is None or refusal.code in NOT_THE_REQUESTS_FAULT:
            raise
        raise Refusal(refusal.code, "\n".join(f"{source}: {line}" for line in refusal.message.splitlines())) from None
    finally:
        progress.clear()


def console_client(connect: str | None, keys: Path | None) -> Client:
    return Client(connect, keys=keys, notify=say, on_demand=True)


def send(
    kind: str, body: Body, source: Path | None, connect: str | None, keys: Path | None, **sending: Unpack[Sending]
) -> Body:
    """For a command that has only one thing to ask."""
    with console_client(connect, keys) as client:
        return ask(client, kind, body, source, **sending)
