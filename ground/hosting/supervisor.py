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
_MOST_SILENT_PINGS = 3
_STABLE_S = 10.0  # a run must last this long to reset the delay between restarts
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.1, 10.0


class Keeper(threading.Thread):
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
        self._service, self._arguments, self._keys = service, arguments, keys
        self._stopping, self._notify = stopping, notify
        self._child: Child | None = None
        self.ever_ready = False
        self.failure: str | None = None

    def run(self) -> None:
        delay_s = _FIRST_DELAY_S
        while not self._stopping.is_set():
            started_s = time.monotonic()
            self._child = child = Child(self._service, self._arguments)
            try:
                address = child.wait_until_ready(self._notify)
                self.ever_ready = True
                self._notify(f"{self._service} is ready at {address} (process {child.process.pid})")
                trouble = self._watch(child, address)
            except NoAnswer as error:
                trouble = str(error)
            finally:
                child.stop()
            if self._stopping.is_set():
                return
            if not self.ever_ready:
                self.failure = trouble
                self._stopping.set()
                return
            delay_s = _FIRST_DELAY_S if time.monotonic() - started_s > _STABLE_S else min(2 * delay_s, _LONGEST_DELAY_S)
            self._notify(f"{trouble}; restarting it")
            self._stopping.wait(delay_s)

    def interrupt(self) -> None:
        """End a child that is still compiling, for which `run` would otherwise wait."""
        if self._child is not None:
            self._child.process.terminate()

    def _watch(self, child: Child, address: Address) -> str:
        """Return, with the reason, when the child must be replaced or everything is stopping."""
        silent_pings, pinged_s = 0, time.monotonic()
        with closing(Connection([(address.reachable, self._keys)])) as connection:
            while not self._stopping.wait(_CHECK_PERIOD_S) and child.process.poll() is None:
                if time.monotonic() - pinged_s < _PING_PERIOD_S:
                    continue
                try:
                    connection.ask("service.status", {"time_limit_s": 1.0})
                    silent_pings, pinged_s = 0, time.monotonic()
                except NoAnswer:
                    silent_pings += 1
                if silent_pings == _MOST_SILENT_PINGS:
                    child.process.kill()
                    return f"{self._service} at {address} has stopped answering"
        return f"{self._service} at {address} exited with status {child.process.poll()}"
