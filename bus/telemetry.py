"""Periodic telemetry. A message is a topic frame such as `state/`, then a frame shaped like a reply."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import zmq

from bus.address import Address
from bus.keys import ClientKeys
from messages.base import Output
from messages.codec import Body, decode_reply, encode_reply
from messages.shell import TELEMETRY, TelemetryPeriods

_SHORTEST_PERIOD_S = 0.01


class Publisher:
    def __init__(self, socket: zmq.Socket[bytes], sources: Mapping[str, Callable[[], Output | None]]) -> None:
        self._socket = socket
        self._sources = sources
        self._periods: dict[str, float] = {}
        self._due: dict[str, float] = {}
        self._sent = dict.fromkeys(sources, 0)
        self.next_due_s = math.inf

    def set_periods(self, periods: TelemetryPeriods) -> None:
        self._periods = {name: max(period, _SHORTEST_PERIOD_S) for name, period in periods if period}
        self._due = dict.fromkeys(self._periods, -math.inf)
        self.next_due_s = -math.inf

    def publish_due(self, now: float) -> None:
        if now < self.next_due_s:
            return
        for name in [name for name, due in self._due.items() if due <= now]:
            self._due[name] = now + self._periods[name]
            message = self._sources[name]()
            if message is not None:
                # A publisher cannot tell what a slow subscriber loses, so the id counts up for the subscriber to tell.
                self._sent[name] += 1
                frame = encode_reply(str(self._sent[name]), f"telemetry.{name}", message.model_dump())
                self._socket.send_multipart([f"{name}/".encode(), frame], zmq.NOBLOCK)
        self.next_due_s = min(self._due.values(), default=math.inf)


class Subscriber:
    """Listens to the telemetry of the services at some addresses."""

    def __init__(self, instances: Sequence[tuple[Address, ClientKeys | None]]) -> None:
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._addresses: dict[zmq.Socket[bytes], Address] = {}
        for address, keys in instances:
            socket = self._context.socket(zmq.SUB)
            socket.setsockopt(zmq.IPV6, address.is_ipv6)
            if keys:
                keys.apply(socket)
            for name in TELEMETRY:
                socket.subscribe(f"{name}/")
            socket.connect(str(address.telemetry))
            self._poller.register(socket, zmq.POLLIN)
            self._addresses[socket] = address

    def receive(self, timeout_s: float) -> Iterator[tuple[Address, str, Body]]:
        """The sender, kind and body of what has arrived, waiting for the first at most this long."""
        for socket, _ in self._poller.poll(round(timeout_s * 1000)):
            frames = socket.recv_multipart()
            with suppress(ValueError):
                _, body = decode_reply(frames[-1])
                if isinstance(body, dict):
                    kind = frames[0].decode().rstrip("/")
                    yield self._addresses[socket], kind, body

    def close(self) -> None:
        self._context.destroy(linger=0)
