"""The services under a run: those that the user names, and private ones for the rest."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from bus.host import SetupError
from bus.recording import Message, Recorder
from ground.discovery import Instance, parse_addresses, with_keys
from ground.launcher import Child, executive_variables
from messages.codec import Body
from messages.errors import Refusal
from sim.scenario import CommandEvent, Fault, Scenario

_ANY_PORT = "tcp://127.0.0.1:0"
_MOST_RESTARTS = 3
_FOR_COMMAND = {"point": "pointing", "triangulate": "swarm", "inspect": "swarm"}


class _Died(NoAnswer):
    """A private instance has exited."""


def services_of(scenario: Scenario) -> list[str]:
    """The executive last. A service is named twice if it needs a standby."""
    killed = {event.service for event in scenario.events if isinstance(event, Fault) and event.fault == "kill_service"}
    needed = {_FOR_COMMAND.get(event.command) for event in scenario.events if isinstance(event, CommandEvent)}
    return ["maneuver", "navigation", *sorted(filter(None, needed)), *sorted(killed - {"executive"}), "executive"]


def _identified(connect: str, keys: Path | None) -> dict[str, list[Instance]]:
    instances, found = with_keys(parse_addresses(connect), keys), dict[str, list[Instance]]()
    with closing(Connection(instances)) as connection:
        statuses = connection.ask_each("service.status", [{"time_limit_s": 3.0}] * len(instances))
    for instance, status in zip(instances, statuses, strict=True):
        if isinstance(status, Exception):
            raise NoAnswer(str(status))
        found.setdefault(str(status.get("service")), []).append(instance)
    return found


class Rig:
    """It is the `Harness` of a flight. A given executive knows its own services, so no other is started for it."""

    def __init__(
        self,
        services: Iterable[str],
        connect: str | None = None,
        keys: Path | None = None,
        call_limit_s: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.call_limit_s, self._notify = call_limit_s, notify
        self.recorder: Recorder | None = None
        self._instances = _identified(connect, keys) if connect else {}
        self.children: dict[Address, Child] = {}
        self._connections: dict[str, Connection] = {}
        self._hunts: list[tuple[threading.Thread, threading.Event]] = []
        wanted = [] if "executive" in self._instances else [name for name in services if name not in self._instances]
        if wanted and any(keys for own in self._instances.values() for _, keys in own):
            raise SetupError(
                "those services need keys, which an executive started here lacks: give their executive too"
            )
        try:
            self._start([name for name in wanted if name != "executive"])
            if "executive" in wanted:
                self._start(["executive"])
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        for hunter, called_off in self._hunts:
            called_off.set()
            hunter.join()
        while self._connections:
            self._connections.popitem()[1].close()
        for child in self.children.values():
            child.process.terminate()
        while self.children:
            self.children.popitem()[1].stop()

    def _spawn(self, name: str, bind: str) -> Child:
        addresses = {name: [address for address, _ in own] for name, own in self._instances.items()}
        return Child(name, ["--bind", bind, "--quiet"], {"CLUSTERFLIGHT_KEYS": ""} | executive_variables(addresses))

    def _start(self, names: list[str]) -> None:
        starting = [self._spawn(name, _ANY_PORT) for name in names]
        try:
            while starting:
                address = starting[0].wait_until_ready(self._notify)
                self._instances.setdefault(starting[0].name, []).append((address, None))
                self.children[address] = starting.pop(0)
        finally:
            for child in starting:
                child.stop()

    def _own(self, service: str) -> list[Address]:
        return [address for address, _ in self._instances.get(service, []) if address in self.children]

    def ask(self, kind: str, body: Body) -> Body:
        service = kind.partition(".")[0]
        if service not in self._instances:
            self._start([service])
        if service not in self._connections:
            self._connections[service] = Connection(self._instances[service])
        own = [self.children[address].process for address in self._own(service)]

        def give_up(silent_s: float) -> None:
            if own and all(process.poll() is not None for process in own):
                raise _Died(f"the {service} service has exited")
            if silent_s > self.call_limit_s:
                raise NoAnswer(f"the {service} service has been silent for {silent_s:.0f} s")

        return self._connections[service].ask(kind, body, Options(on_wait=give_up))

    @property
    def records(self) -> bool:
        return self.recorder is not None

    def record(self, message: Message) -> None:
        if self.recorder is not None:
            self.recorder.write(message)

    def step(self, body: Body) -> Body:
        """A step says everything, so an executive that has died is simply started and asked again."""
        for _ in range(_MOST_RESTARTS):
            with suppress(_Died):
                return self.ask("executive.step", body)
            self.revive("executive")
        raise NoAnswer("the executive keeps dying")

    def kill(self, service: str, *, every_instance: bool) -> bool:
        if not (own := self._own(service)):
            return False
        if every_instance:
            for address in own:
                self.children[address].process.kill()
                self.children[address].process.wait()
            return True
        called_off, lying_in_wait = threading.Event(), threading.Event()
        hunter = threading.Thread(target=self._kill_at_work, args=(own[0], lying_in_wait, called_off))
        self._hunts.append((hunter, called_off))
        hunter.start()
        lying_in_wait.wait(5.0)
        return True

    def _kill_at_work(self, address: Address, lying_in_wait: threading.Event, called_off: threading.Event) -> None:
        """As soon as it has a request in hand, or has had one."""
        done = None
        with closing(Connection([(address, None)])) as connection, suppress(NoAnswer, Refusal):
            while not called_off.wait(0.002):
                status = connection.ask("service.status", {})
                work = [count for name, count in status["counters"].items() if name.startswith("stopped.")]
                if status["state"] == "busy" or done not in (None, work):
                    self.children[address].process.kill()
                    return
                done = work
                lying_in_wait.set()

    def revive(self, service: str) -> None:
        for address in self._own(service):
            if self.children[address].process.poll() is not None:
                self.children[address].stop()
                self.children[address] = self._spawn(service, str(address))
                self.children[address].wait_until_ready(self._notify)

    def standby_answers(self) -> int:
        standbys = [(address, None) for name in self._instances for address in self._own(name)[1:]]
        if not standbys:
            return 0
        with closing(Connection(standbys)) as connection:
            statuses = connection.ask_each("service.status", [{}] * len(standbys))
        counters = [status["counters"] for status in statuses if isinstance(status, dict)]
        return sum(count for own in counters for name, count in own.items() if name.startswith("stopped."))
