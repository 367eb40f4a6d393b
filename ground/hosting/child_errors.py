"""The standard error of a private service, which logs only its faults there."""

import json
import os
import sys
import threading

from bus.process import COMPILING_NOTICE, EXIT_WORKER_LOST
from ground.hosting.faults import EXIT_FAULT, FAULTS, Fault

_JOIN_TIMEOUT_S = 1.0  # a process that the child started may hold the pipe open


class ChildErrors:
    """Collects the faults that a child logs. Give `pipe` to the child, and then call `listen`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._other_lines: list[str] = []
        self._source, self.pipe = os.pipe()
        self._thread = threading.Thread(target=self._read, daemon=True)

    def listen(self) -> None:
        os.close(self.pipe)
        self._thread.start()

    def _read(self) -> None:
        with os.fdopen(self._source, errors="replace") as lines:
            for line in lines:
                if line.strip() == COMPILING_NOTICE:
                    print(COMPILING_NOTICE, file=sys.stderr, flush=True)
                elif not self._collect_fault(line):
                    self._other_lines.append(line)

    def _collect_fault(self, line: str) -> bool:
        """Collect the fault that a line logs. Returns whether it logged one."""
        try:
            entry = json.loads(line)
        except ValueError:
            return False
        if not isinstance(entry, dict) or entry.get("level") != "error":
            return False
        details = "\n".join(f"{key}: {value}" for key, value in entry.items())
        FAULTS.add(Fault(f"the {self._name} service: {entry.get('event')}", details))
        return True

    def finish(self, status: int) -> None:
        """Handle the child's other output once it has ended: as the details of its fault, or printed if it had none."""
        self._thread.join(_JOIN_TIMEOUT_S)
        text = "".join(self._other_lines)
        self._other_lines = []
        if status in (EXIT_FAULT, EXIT_WORKER_LOST):
            FAULTS.add(Fault(f"the {self._name} service exited with status {status}", text))
        else:
            print(text, end="", file=sys.stderr, flush=True)
