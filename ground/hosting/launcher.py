"""A service in a child process, which ends when this one does."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from bus.address import Address
from bus.client import NoAnswer
from bus.process import COMPILING, COMPILING_NOTICE, READY
from ground.hosting.child_errors import ChildErrors
from ground.hosting.faults import FAULTS

PACKAGES_ROOT = Path(__file__).resolve().parents[2]
ANY_PORT = "tcp://127.0.0.1:0"  # the system picks a free one
GENEROUS_LIMIT_S = 1.0  # a request with this time limit can wait for kernels to be loaded on first use
_STOP_TIMEOUT_S = 5.0


def executive_services(addresses: Mapping[str, Sequence[Address]]) -> dict[str, list[str]]:
    """The tuning that tells an executive where the other services are."""
    return {name: list(map(str, instances)) for name, instances in addresses.items() if name != "executive"}


def executive_variables(addresses: Mapping[str, Sequence[Address]]) -> dict[str, str]:
    return {"CLUSTERFLIGHT_EXECUTIVE__TUNING__SERVICES": json.dumps(executive_services(addresses))}


class Child:
    def __init__(self, name: str, arguments: Sequence[str], variables: Mapping[str, str] | None = None) -> None:
        self.name = name
        self._errors = ChildErrors(name) if FAULTS.is_collecting and "--quiet" in arguments else None
        # -P and our own root first: a user's sim.py or messages.py must not be taken for our packages.
        paths = [str(PACKAGES_ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ground", "serve", name, "--managed", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors.pipe if self._errors else None,
            text=True,
            env={**os.environ, **(variables or {}), "PYTHONPATH": os.pathsep.join(paths)},
            start_new_session=True,  # Ctrl-C is for the parent, which wants the best answer first
        )
        if self._errors:
            self._errors.listen()

    def wait_until_ready(self, notify: Callable[[str], None]) -> Address:
        assert self.process.stdout is not None
        for line in self.process.stdout:
            word, _, address = line.strip().partition(" ")
            if word == COMPILING:
                notify(COMPILING_NOTICE)
            elif word == READY:
                return Address.parse(address)
        raise NoAnswer(f"the {self.name} service exited with status {self.process.wait()} before it was ready")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.communicate(timeout=_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()
        if self._errors:
            self._errors.finish(self.process.returncode)
