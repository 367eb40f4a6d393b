"""Real service processes on loopback, and bare sockets to talk to them."""

import importlib.util
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import msgpack
import pytest
import zmq

from tests.cases import ROOT

CONSOLE = [sys.executable, "-P", "-m", "ground"]


def environment(**more):
    return os.environ | {"PYTHONPATH": str(ROOT)} | more


def console(*arguments, cwd=ROOT, **variables):
    command = [*CONSOLE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=300)


def lacking(what):
    """A test skips in a bare clone, and fails in CI, which must have everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def system_program(name):
    """Its path."""
    if (path := shutil.which(name)) is None:
        lacking(f"Debian's {name} package")
    return path


def optional_module(name, extra):
    if importlib.util.find_spec(name) is None:
        lacking(extra)
    return importlib.import_module(name)


def free_port(count=2):
    """The first of some free neighbouring ports, below those that private services and outgoing connections take."""
    while True:
        first = random.SystemRandom().randrange(12_000, 19_000)
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + count):
                held.enter_context(socket.create_server(("127.0.0.1", port)))
            return first


def wait_for(condition, patience_s=120):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return found


def memory_mb(pid, field="VmRSS"):
    line = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024


class Running:
    def __init__(self, command, log_path, port, env):
        self.port, self.address, self.log_path = port, f"tcp://127.0.0.1:{port}", log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env, cwd=ROOT)

    def text(self):
        return self.log_path.read_text()

    def ready(self):
        wait_for(lambda: '"ready"' in self.text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.text()
        return self

    def log(self):
        return [json.loads(line) for line in self.text().splitlines()]

    def kill(self):
        self.process.kill()
        self.process.wait()


class Fleet(ExitStack):
    """Starts processes and sockets, and ends them all."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = Path(folder), 0

    def start(self, command, port=0, **variables):
        self._count += 1
        running = Running(command, self._folder / f"process-{self._count}.log", port, environment(**variables))
        self.callback(running.kill)
        return running

    def serve(self, name, *arguments, port=None, **variables):
        port = port or free_port()
        command = [*CONSOLE, "serve", name, "--bind", f"tcp://127.0.0.1:{port}", *map(str, arguments)]
        return self.start(command, port, **variables).ready()

    def maneuver(self, *arguments, **options):
        return self.serve("maneuver", *arguments, **options)

    def toy(self, *arguments, port=None, **variables):
        port = port or free_port()
        command = [sys.executable, "-m", "tests.toy", f"tcp://127.0.0.1:{port}", *map(str, arguments)]
        return self.start(command, port, **variables).ready()

    def wire(self, address, kind=zmq.DEALER, **options):
        context = zmq.Context()
        self.callback(context.destroy, linger=0)
        wire = Wire(context.socket(kind), address, options)
        self.callback(wire.socket.close, linger=0)
        return wire


class Wire:
    """A client that knows only the wire format."""

    def __init__(self, sock, address, options):
        self.socket = sock
        for name, value in options.items():
            setattr(sock, name, value)
        sock.connect(address)

    def send(self, kind, body=None, id="1", **envelope):
        self.socket.send(msgpack.packb({"v": 1, "id": id, "kind": kind, "body": body or {}} | envelope))

    def receive(self):
        assert self.socket.poll(60_000), "no reply"
        return msgpack.unpackb(self.socket.recv())

    def ask(self, kind, body=None, **envelope):
        self.send(kind, body, **envelope)
        return self.receive()

    def status(self):
        return self.ask("service.status")["body"]

    def wait_for_answer(self, request_id):
        """Until that request is in hand and has offered something."""
        return wait_for(lambda: (p := self.status().get("progress")) and p["request_id"] == request_id and p["answers"])
