"""An executive and the services that it calls: those that the user names, and private ones for the rest."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from bus.host import SetupError
from ground.hosting.discovery import Instance, parse_addresses, with_keys
from ground.hosting.faults import WatchedConnection
from ground.hosting.launcher import ANY_PORT, GENEROUS_LIMIT_S, Child, executive_services, executive_variables
from messages.codec import Body
from messages.limits import SILENCE_S

_IDENTIFY_LIMIT_S = 3.0
_MOST_RESTARTS = 3


class _Exited(NoAnswer):
    """A private instance has exited."""


def _instances_by_service(connect: str | Sequence[str], keys: Path | None) -> dict[str, list[Instance]]:
    """Group the instances by service, by asking each which it is."""
    instances = with_keys(parse_addresses(connect), keys)
    found: dict[str, list[Instance]] = {}
    with closing(WatchedConnection(instances)) as connection:
        statuses = connection.ask_each("service.status", [{"time_limit_s": _IDENTIFY_LIMIT_S}] * len(instances))
    for instance, status in zip(instances, statuses, strict=True):
        if isinstance(status, Exception):
            raise NoAnswer(str(status))
        found.setdefault(str(status.get("service")), []).append(instance)
    return found


class ServicePool:
    """The services of a closed loop. An executive that `connect` names knows its own, so none is started for it.

    The constructor does not wait, so the caller can load while the services do. `wait_until_ready` or `with` waits.
    """

    def __init__(
        self,
        services: Iterable[str],
        connect: str | Sequence[str] | None = None,
        keys: Path | None = None,
        call_limit_s: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.call_limit_s = call_limit_s
        self._notify = notify
        self._services = list(services)
        self._connect = connect
        self._keys = keys
        self._instances: dict[str, list[Instance]] = {}
        self.children: dict[Address, Child] = {}
        self._connections: dict[str, Connection] = {}
        self._starting: list[Child] = []
        if not connect:  # otherwise it is not yet known which are missing
            self._launch(self._services)

    def wait_until_ready(self) -> Self:
        try:
            if self._connect:
                self._instances = _instances_by_service(self._connect, self._keys)
            self.need(self._services)
        except BaseException:
            self.close()
            raise
        return self

    def expect(self, services: Iterable[str]) -> None:
        """Start the services that are known to be missing, without waiting. `need` then waits."""
        if not self._connect:
            self._launch([name for name in services if name not in self._instances])

    def need(self, services: Iterable[str]) -> None:
        """Start those that are missing, all at once. A private executive is then told their addresses."""
        if "executive" in self._instances and not self._private_addresses("executive"):
            return
        missing = [name for name in services if name not in self._instances]
        if not missing:
            return
        if any(keys for instances in self._instances.values() for _, keys in instances):
            raise SetupError(
                "those services need keys, which an executive started here lacks: give their executive too"
            )
        self._start(missing)
        if self._private_addresses("executive"):
            self.revive("executive")
            tuning = {"services": executive_services(self._addresses())}
            self._connection("executive").ask("service.config", {"tuning": tuning})

    def __enter__(self) -> Self:
        return self.wait_until_ready()

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        while self._connections:
            _, connection = self._connections.popitem()
            connection.close()
        children = [*self.children.values(), *self._starting]
        self._starting = []
        self.children.clear()
        for child in children:  # signal all before waiting for any
            child.process.terminate()
        for child in children:
            child.stop()

    def _addresses(self) -> dict[str, list[Address]]:
        return {name: [address for address, _ in instances] for name, instances in self._instances.items()}

    def _connection(self, service: str) -> Connection:
        if service not in self._connections:
            self._connections[service] = WatchedConnection(self._instances[service])
        return self._connections[service]

    def _spawn(self, name: str, bind: str) -> Child:
        arguments = ["--bind", bind, "--quiet"]
        if self.call_limit_s >= GENEROUS_LIMIT_S:
            arguments.append("--cold")
        return Child(name, arguments, {"CLUSTERFLIGHT_KEYS": ""} | executive_variables(self._addresses()))

    def _launch(self, names: list[str]) -> None:
        launched = {child.name for child in self._starting}
        self._starting += [self._spawn(name, ANY_PORT) for name in names if name not in launched]

    def _start(self, names: list[str]) -> None:
        self._launch(names)
        try:
            while self._starting:
                child = self._starting[0]
                address = child.wait_until_ready(self._notify)
                self._instances.setdefault(child.name, []).append((address, None))
                self.children[address] = self._starting.pop(0)
        finally:
            while self._starting:
                self._starting.pop().stop()

    def _private_addresses(self, service: str) -> list[Address]:
        return [address for address, _ in self._instances.get(service, []) if address in self.children]

    def ask(self, kind: str, body: Body) -> Body:
        service = kind.partition(".")[0]
        if service not in self._instances:
            self._start([service])
        processes = [self.children[address].process for address in self._private_addresses(service)]

        def give_up(silent_s: float) -> None:
            if processes and all(process.poll() is not None for process in processes):
                raise _Exited(f"the {service} service has exited")
            if silent_s > SILENCE_S:
                raise NoAnswer(f"the {service} service has been silent for {silent_s:.0f} s")

        return self._connection(service).ask(kind, body, Options(on_wait=give_up))

    def step(self, body: Body) -> Body:
        """Send a step.

        An executive that has died is restarted and asked again, since the request holds the whole state.
        """
        for _ in range(_MOST_RESTARTS):
            with suppress(_Exited):
                return self.ask("executive.step", body)
            self.revive("executive")
        raise NoAnswer("the executive keeps dying")

    def revive(self, service: str) -> bool:
        """Restart the service's private instances that have exited, and say whether there were any."""
        private = self._private_addresses(service)
        dead = [address for address in private if self.children[address].process.poll() is not None]
        for address in dead:
            self.children[address].stop()
            self.children[address] = self._spawn(service, str(address))
            self.children[address].wait_until_ready(self._notify)
        return bool(dead)
