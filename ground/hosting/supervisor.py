"""`clusterflight up`: every service in a child process, restarted when it exits or stops answering."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing

from bus.address import Address
from bus.client import Connection, NoAnswer
from bus.keys import ClientKeys
from ground.hosting.launcher import Child

_CHECK_PERIOD_S = 0.1
_PING_PERIOD_S = 2.0
_PING_LIMIT_S = 1.0
_MOST_SILENT_PINGS = 3
_STABLE_S = 10.0  # a run must last this long to reset the delay between restarts
_FIRST_DELAY_S = 0.1
_LONGEST_DELAY_S = 10.0


class Supervisor(threading.Thread):
    """Keeps one instance running until `stopping` is set. If it cannot start even once, it sets that itself."""

    def __init__(
        self,
        service: str,
        arguments: Sequence[str],
        keys: ClientKeys | None,
        stopping: threading.Event,
        notify: Callable[[str], None],
    ) -> None:
        super().__init__(name=service)
        self._service = service
        self._arguments = arguments
        self._keys = keys
        self._stopping = stopping
        self._notify = notify
        self._child: Child | None = None
        self.ever_ready = False
        self.failure: str | None = None

    def run(self) -> None:
        delay_s = _FIRST_DELAY_S
        while not self._stopping.is_set():
            started_s = time.monotonic()
            child = Child(self._service, self._arguments)
            self._child = child
            try:
                address = child.wait_until_ready(self._notify)
                self.ever_ready = True
                self._notify(f"{self._service} is ready at {address} (process {child.process.pid})")
                reason = self._watch(child, address)
            except NoAnswer as error:
                reason = str(error)
            finally:
                child.stop()
            if self._stopping.is_set():
                return
            if not self.ever_ready:
                self.failure = reason
                self._stopping.set()
                return
            was_stable = time.monotonic() - started_s > _STABLE_S
            delay_s = _FIRST_DELAY_S if was_stable else min(2 * delay_s, _LONGEST_DELAY_S)
            self._notify(f"{reason}; restarting it")
            self._stopping.wait(delay_s)

    def interrupt(self) -> None:
        """End a child that is still compiling, for which `run` would otherwise wait."""
        if self._child is not None:
            self._child.process.terminate()

    def _watch(self, child: Child, address: Address) -> str:
        """Return, with the reason, when the child must be replaced or everything is stopping."""
        silent_pings = 0
        pinged_s = time.monotonic()
        with closing(Connection([(address.reachable, self._keys)])) as connection:
            while not self._stopping.wait(_CHECK_PERIOD_S) and child.process.poll() is None:
                if time.monotonic() - pinged_s < _PING_PERIOD_S:
                    continue
                try:
                    connection.ask("service.status", {"time_limit_s": _PING_LIMIT_S})
                    silent_pings = 0
                    pinged_s = time.monotonic()
                except NoAnswer:
                    silent_pings += 1
                if silent_pings == _MOST_SILENT_PINGS:
                    child.process.kill()
                    return f"{self._service} at {address} has stopped answering"
        return f"{self._service} at {address} exited with status {child.process.poll()}"
