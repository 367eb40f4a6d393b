"""The services under a run, with the means to record them and to kill them."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

from bus.address import Address
from bus.client import Connection, NoAnswer
from bus.recording import Message, Recorder
from ground.hosting.service_pool import ServicePool
from messages.errors import Refusal, validate
from messages.executive.mission import SERVICE_OF_COMMAND
from messages.shell import StatusReply
from sim.scenario import CommandEvent, Fault, Scenario

_STATUS_POLL_S = 0.002
_ARMING_TIMEOUT_S = 5.0


def _requests_finished(status: StatusReply) -> int:
    return sum(count for name, count in status.counters.items() if name.startswith("stopped."))


def services_of(scenario: Scenario) -> list[str]:
    """The services that a scenario needs, the executive last. A service is named twice if it needs a standby."""
    killed = {event.service for event in scenario.events if isinstance(event, Fault) and event.fault == "kill_service"}
    needed = {SERVICE_OF_COMMAND.get(event.command) for event in scenario.events if isinstance(event, CommandEvent)}
    if any(module.body for module in scenario.modules):
        needed.add("pointing")
    return ["maneuver", "navigation", *sorted(filter(None, needed)), *sorted(killed - {"executive"}), "executive"]


class Rig(ServicePool):
    """The `Harness` of a flight, with real processes."""

    def __init__(
        self,
        services: Iterable[str],
        connect: str | None = None,
        keys: Path | None = None,
        call_limit_s: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.recorder: Recorder | None = None
        self._pending_kills: list[tuple[threading.Thread, threading.Event]] = []  # each with what cancels it
        super().__init__(services, connect, keys, call_limit_s, notify)

    def close(self) -> None:
        for thread, cancelled in self._pending_kills:
            cancelled.set()
            thread.join()
        super().close()

    @property
    def records(self) -> bool:
        return self.recorder is not None

    def record(self, message: Message) -> None:
        if self.recorder is not None:
            self.recorder.write(message)

    def kill(self, service: str, *, every_instance: bool) -> bool:
        """Kill every private instance at once, or else the first during its next request.

        Returns whether there is one.
        """
        addresses = self._private_addresses(service)
        if not addresses:
            return False
        if every_instance:
            for address in addresses:
                self.children[address].process.kill()
                self.children[address].process.wait()
            return True
        armed = threading.Event()
        cancelled = threading.Event()
        thread = threading.Thread(target=self._kill_when_busy, args=(addresses[0], armed, cancelled))
        self._pending_kills.append((thread, cancelled))
        thread.start()
        armed.wait(_ARMING_TIMEOUT_S)
        return True

    def _kill_when_busy(self, address: Address, armed: threading.Event, cancelled: threading.Event) -> None:
        """Kill an instance while it is busy, or once it has finished a request between two polls.

        `armed` is set after the first poll.
        """
        finished_before = None
        with closing(Connection([(address, None)])) as connection, suppress(NoAnswer, Refusal):
            while not cancelled.wait(_STATUS_POLL_S):
                status = validate(StatusReply, connection.ask("service.status", {}))
                finished = _requests_finished(status)
                if status.state == "busy" or finished_before not in (None, finished):
                    self.children[address].process.kill()
                    return
                finished_before = finished
                armed.set()

    def standby_answers(self) -> int:
        standbys = [(address, None) for name in self._instances for address in self._private_addresses(name)[1:]]
        if not standbys:
            return 0
        with closing(Connection(standbys)) as connection:
            statuses = connection.ask_each("service.status", [{}] * len(standbys))
        return sum(_requests_finished(validate(StatusReply, status)) for status in statuses if isinstance(status, dict))
