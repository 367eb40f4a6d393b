"""The wall clock of a run: full speed, paced, paused or stepped. It never touches what is simulated."""

import queue
import sys
import threading
import time
from collections.abc import Callable

_INSTRUCTIONS = "Enter pauses, and then makes one step; c and Enter goes on"
_CONTINUE = "c"


class Pacer:
    def __init__(self, speed: float | None, pause_at_s: float | None, notify: Callable[[str], None]) -> None:
        self._speed = speed
        self._pause_at_s = pause_at_s
        self._notify = notify
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.now_s = 0.0
        self._paused = False
        # Pacing counts from this pair of times: the start, or the last pause.
        self._origin_wall_s = time.monotonic()
        self._origin_simulated_s = 0.0
        if pause_at_s is not None or (speed is not None and sys.stdin.isatty()):
            threading.Thread(target=self._listen, daemon=True).start()
            notify(_INSTRUCTIONS)

    def _listen(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as keyboard:  # a buffer's lock would block exit
            for line in keyboard:
                self._lines.put(line.decode(errors="replace").strip())
        self._lines.put(_CONTINUE)  # at the end of the input, nobody is left to say so

    def wait(self, next_s: float) -> None:
        """Wait until the step to `next_s` is due."""
        now_s = self.now_s
        self.now_s = next_s
        if self._pause_at_s is not None and now_s >= self._pause_at_s:
            self._paused = True
            self._pause_at_s = None
        elif self._pause_at_s is None and not self._paused and not self._lines.empty():
            self._paused = self._lines.get() != _CONTINUE
        if self._paused:
            self._notify(f"paused at {now_s:g} s")
            self._paused = self._lines.get() != _CONTINUE
            self._origin_wall_s = time.monotonic()
            self._origin_simulated_s = next_s
        elif self._speed is not None:
            due_s = self._origin_wall_s + (next_s - self._origin_simulated_s) / self._speed
            time.sleep(max(due_s - time.monotonic(), 0.0))
