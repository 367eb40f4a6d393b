"""Send one request from the console: with progress, Ctrl-C for the best so far, and errors that name the file."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event
from typing import Unpack

from ground.client import Client, Sending
from ground.console.common import UNAVAILABLE_CODES, say
from ground.console.options import ConnectionOptions, Overrides, SendingOptions
from ground.console.origins import Origins
from ground.presentation.summaries import progress_line
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.shell import Progress

_QUIET_S = 0.5  # a request this short needs no progress
_TERMINAL_PERIOD_S = 0.1
_LOG_PERIOD_S = 2.0
_ERASE_LINE = "\r\033[K"


class ProgressLine:
    """One line that rewrites itself on a terminal, and an occasional new line elsewhere."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._next_s = time.monotonic() + _QUIET_S
        self._shown = ""

    def show(self, line: str) -> None:
        if time.monotonic() < self._next_s or line == self._shown:
            return
        self._shown = line
        if self._is_terminal:
            self._next_s = time.monotonic() + _TERMINAL_PERIOD_S
            print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)
        else:
            self._next_s = time.monotonic() + _LOG_PERIOD_S
            say(line)

    def clear(self) -> None:
        if self._is_terminal:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)


def _search_status(body: Body) -> str:
    progress = validate(Progress, body)
    outcome = "feasible answer found" if progress.feasible else "no feasible answer yet"
    return f"{progress_line(progress)}; {outcome}"


@contextmanager
def _cancel_on_interrupt() -> Iterator[Event]:
    """Yield an event that the first Ctrl-C sets, to ask for the best answer so far. The second Ctrl-C gives up."""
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


def ask(client: Client, kind: str, body: Body, origins: Origins, **sending: Unpack[Sending]) -> Body:
    """Send a request, and show its progress. A refusal names the file or option that gave each bad field."""
    progress = ProgressLine()
    try:
        client.prepare(kind, body, **sending)  # Ctrl-C while a service starts simply stops
        with _cancel_on_interrupt() as cancel:
            progress = ProgressLine()  # its quiet time starts once the service is up
            sending["on_progress"] = lambda state: progress.show(_search_status(state))
            sending["cancel"] = cancel
            return client.request_body(kind, body, **sending)
    except Refusal as refusal:
        if refusal.code in UNAVAILABLE_CODES:
            raise
        raise Refusal(refusal.code, origins.attributed(refusal.message)) from None
    finally:
        progress.clear()


def console_client(connection: ConnectionOptions) -> Client:
    return Client(connection.connect, keys=connection.keys, notify=say, on_demand=True)


def send(kind: str, body: Body, origins: Origins, overrides: Overrides, sending: SendingOptions) -> Body:
    """Send a command's only request, with a client of its own."""
    with console_client(sending) as client:
        return ask(client, kind, body | overrides.as_fields(origins), origins, priority=sending.priority)
