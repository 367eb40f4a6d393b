"""Keeps account of the time that numba takes to compile kernels or load them, so that time limits can leave it out."""

import gc
import threading
import time

from numba.core import event


class _Pause(event.Listener):  # type: ignore[misc]
    """Stops the clock and the garbage collector while any thread is inside. The compiler makes little garbage."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depth = 0
        self._since_s = 0.0
        self._total_s = 0.0
        self._collecting = False
        self._frozen = False

    def now(self) -> float:
        with self._lock:
            return (self._since_s if self._depth else time.monotonic()) - self._total_s

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._since_s = time.monotonic()
                self._collecting = gc.isenabled()
                gc.disable()
            self._depth += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            if self._depth == 1:
                self._resume_collecting()
                self._total_s += time.monotonic() - self._since_s
            self._depth -= 1

    def _resume_collecting(self) -> None:
        if not self._collecting:
            return
        # A service has frozen its objects. Counting them takes 10 ms, so that is done only until some are found.
        self._frozen = self._frozen or gc.get_freeze_count() > 0
        if self._frozen:  # its requests must not wait for a full collection
            gc.freeze()
        gc.enable()

    def on_start(self, _: event.Event) -> None:
        self.__enter__()

    def on_end(self, _: event.Event) -> None:
        self.__exit__()


compiling = _Pause()
event.register("numba:compiler_lock", compiling)


def seconds_without_compiling() -> float:
    """A monotonic clock that stands while any thread compiles a kernel, waits for one or loads one."""
    return compiling.now()
