"""How the executive reaches the other services. Connections are all that it keeps between requests."""

import os
from pathlib import Path
from typing import Protocol

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from bus.keys import load_client_keys
from messages.codec import Body
from messages.contracts import SERVICES
from messages.executive.step import ExecutiveTuning

_PRIORITY = 10  # a console's search must not pre-empt the flight's

_connections: dict[str, tuple[list[str], Connection]] = {}


class Ask(Protocol):
    def __call__(self, kind: str, body: Body, /) -> Body:
        """Raises `NoAnswer` or `Refusal`."""


def over_the_bus(tuning: ExecutiveTuning) -> Ask:
    def ask(kind: str, body: Body) -> Body:
        service = kind.partition(".")[0]

        def give_up(silent_s: float) -> None:
            if silent_s > tuning.silence_s:
                raise NoAnswer(f"the {service} service has been silent for {silent_s:.0f} s")

        addresses = tuning.services.get(service) or SERVICES[service].default_addresses()
        if service in _connections and _connections[service][0] != addresses:
            _connections.pop(service)[1].close()
        if service not in _connections:
            keys = load_client_keys(Path(folder)) if (folder := os.environ.get("CLUSTERFLIGHT_KEYS")) else None
            _connections[service] = addresses, Connection([(Address.parse(text), keys) for text in addresses])
        return _connections[service][1].ask(kind, body, Options(_PRIORITY, on_wait=give_up))

    return ask
