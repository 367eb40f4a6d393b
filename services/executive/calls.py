"""How the executive calls the other services. Connections are all that it keeps between requests."""

import os
from pathlib import Path
from typing import NamedTuple, Protocol

from bus.address import Address
from bus.client import Connection, NoAnswer, Options
from bus.keys import load_client_keys
from messages.codec import Body
from messages.contracts import SERVICES
from messages.executive.step import ExecutiveTuning

_PRIORITY = 10  # a console's search must not pre-empt the flight's


class _CachedConnection(NamedTuple):
    addresses: list[str]
    connection: Connection


_connections: dict[str, _CachedConnection] = {}  # by service


class Ask(Protocol):
    def __call__(self, kind: str, body: Body, /) -> Body:
        """Send a request and return its reply. Raises `NoAnswer` or `Refusal`."""


def service_of(kind: str) -> str:
    return kind.partition(".")[0]


def _connection_to(service: str, tuning: ExecutiveTuning) -> Connection:
    addresses = tuning.services.get(service) or SERVICES[service].default_addresses()
    if service in _connections and _connections[service].addresses != addresses:
        _connections.pop(service).connection.close()
    if service not in _connections:
        keys_folder = os.environ.get("CLUSTERFLIGHT_KEYS")
        keys = load_client_keys(Path(keys_folder)) if keys_folder else None
        connection = Connection([(Address.parse(text), keys) for text in addresses])
        _connections[service] = _CachedConnection(addresses, connection)
    return _connections[service].connection


def over_the_bus(tuning: ExecutiveTuning) -> Ask:
    def ask(kind: str, body: Body) -> Body:
        service = service_of(kind)

        def check_silence(silent_s: float) -> None:
            if silent_s > tuning.silence_s:
                raise NoAnswer(f"the {service} service has been silent for {silent_s:.0f} s")

        return _connection_to(service, tuning).ask(kind, body, Options(_PRIORITY, on_wait=check_silence))

    return ask
