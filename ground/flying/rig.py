"""The services under a run, with the means to record them and to kill them."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

from bus.address import Address
from bus.client import Connection, NoAnswer
from bus.recording import Message, Recorder
from ground.hosting.crew import Crew
from messages.errors import Refusal, validate
from messages.executive.mission import SERVICE_OF_COMMAND
from messages.shell import StatusReply
from sim.scenario import CommandEvent, Fault, Scenario


def services_of(scenario: Scenario) -> list[str]:
    """The executive last. A service is named twice if it needs a standby."""
    killed = {event.service for event in scenario.events if isinstance(event, Fault) and event.fault == "kill_service"}
    needed = {SERVICE_OF_COMMAND.get(event.command) for event in scenario.events if isinstance(event, CommandEvent)}
    needed |= {"pointing" for module in scenario.modules if module.body}
    return ["maneuver", "navigation", *sorted(filter(None, needed)), *sorted(killed - {"executive"}), "executive"]


class Rig(Crew):
    """It is the `Harness` of a flight."""

    def __init__(
        self,
        services: Iterable[str],
        connect: str | None = None,
        keys: Path | None = None,
        call_limit_s: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.recorder: Recorder | None = None
        self._hunts: list[tuple[threading.Thread, threading.Event]] = []
        super().__init__(services, connect, keys, call_limit_s, notify)

    def close(self) -> None:
        for hunter, called_off in self._hunts:
            called_off.set()
            hunter.join()
        super().close()

    @property
    def records(self) -> bool:
        return self.recorder is not None

    def record(self, message: Message) -> None:
        if self.recorder is not None:
            self.recorder.write(message)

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
                status = validate(StatusReply, connection.ask("service.status", {}))
                work = [count for name, count in status.counters.items() if name.startswith("stopped.")]
                if status.state == "busy" or done not in (None, work):
                    self.children[address].process.kill()
                    return
                done = work
                lying_in_wait.set()

    def standby_answers(self) -> int:
        standbys = [(address, None) for name in self._instances for address in self._own(name)[1:]]
        if not standbys:
            return 0
        with closing(Connection(standbys)) as connection:
            statuses = connection.ask_each("service.status", [{}] * len(standbys))
        counters = [validate(StatusReply, status).counters for status in statuses if isinstance(status, dict)]
        return sum(count for own in counters for name, count in own.items() if name.startswith("stopped."))
