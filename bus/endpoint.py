"""A service's sockets: requests, telemetry, and the check of clients' keys."""

import random
from collections import Counter
from dataclasses import replace

import zmq

from bus.address import Address
from bus.host import SetupError
from bus.keys import ServiceKeys
from messages.limits import MAX_REQUEST_BYTES

# A frame up to this size is read, so that its sender can be told that it is too large. A larger one closes the link.
MAX_FRAME_BYTES = 4 * MAX_REQUEST_BYTES

_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_ZAP_ENFORCE_DOMAIN = 93  # a draft option, which pyzmq does not name
_FLUSH_MS = 1000  # for the last replies to leave, when the socket closes
_MAX_SUBSCRIPTION_BYTES = 1024  # a subscriber sends only the names of topics
_QUEUED_FRAMES = 16  # from one peer, which bounds the memory that it can take
_FREE_PORTS = range(20_000, 32_000, 2)  # below the ports that systems hand to outgoing connections
_PORTS_TRIED = 50

Route = list[bytes]


def check_exposure(address: Address, keys: ServiceKeys | None, insecure: bool) -> None:
    if not (address.is_loopback or keys or insecure):
        raise SetupError(
            f"{address} is not a loopback address: give --keys DIR (`clusterflight keys DIR` makes them), or --insecure"
        )


class Endpoint:
    """Bound sockets. With keys, a handshake completes only when `authenticate` admits it, so a fault admits nobody."""

    def __init__(self, address: Address, keys: ServiceKeys | None = None, *, insecure: bool = False) -> None:
        check_exposure(address, keys, insecure)
        self.counters: Counter[str] = Counter()
        self._keys = keys
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self.zap = self._context.socket(zmq.REP)
        if keys:
            self.zap.bind(_ZAP_ADDRESS)
        self.requests = self._listener(zmq.ROUTER, address, MAX_FRAME_BYTES)
        self.requests.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self.requests.setsockopt(zmq.ROUTER_HANDOVER, 1)
        self.requests.setsockopt(zmq.LINGER, _FLUSH_MS)
        self.closed_links = self.requests.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.telemetry = self._listener(zmq.PUB, address, _MAX_SUBSCRIPTION_BYTES)
        try:
            self.address = self._bind(address) if address.port else self._bind_any_ports(address)
        except zmq.ZMQError as error:
            self.close()
            raise SetupError(f"cannot bind {address} and the next port: {zmq.strerror(error.errno or 0)}") from None

    def _listener(self, kind: int, address: Address, most_bytes: int) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.setsockopt(zmq.MAXMSGSIZE, most_bytes)
        socket.setsockopt(zmq.RCVHWM, _QUEUED_FRAMES)
        socket.setsockopt(zmq.IPV6, address.is_ipv6)
        if self._keys:
            socket.curve_secretkey = self._keys.secret
            socket.curve_server = True
            socket.zap_domain = b"clusterflight"
            socket.setsockopt(_ZAP_ENFORCE_DOMAIN, 1)
        return socket

    def _bind(self, address: Address) -> Address:
        self.requests.bind(str(address))
        try:
            self.telemetry.bind(str(address.telemetry))
        except zmq.ZMQError:
            self.requests.unbind(self.requests.getsockopt_string(zmq.LAST_ENDPOINT))
            raise
        return address

    def _bind_any_ports(self, address: Address) -> Address:
        """Bind any two neighbouring ports that are free."""
        *tries, last = random.sample(_FREE_PORTS, _PORTS_TRIED)
        for port in tries:
            try:
                return self._bind(replace(address, port=port))
            except zmq.ZMQError as error:
                if error.errno != zmq.EADDRINUSE:
                    raise
        return self._bind(replace(address, port=last))

    def authenticate(self) -> bool:
        """Answer the handshake that waits at `zap` (ZeroMQ RFC 27), and say whether it was admitted."""
        version, sequence, _domain, _address, _identity, mechanism, *credentials = self.zap.recv_multipart()
        admitted = mechanism == b"CURVE" and self._keys is not None and credentials[0] in self._keys.allowed
        self.zap.send_multipart([version, sequence, b"200" if admitted else b"400", b"", b"", b""])
        if not admitted:
            self.counters["refused.key"] += 1
        return admitted

    def count_closed_link(self) -> None:
        self.closed_links.recv_multipart()
        self.counters["links_closed"] += 1

    def receive(self) -> tuple[Route, list[bytes]]:
        """The next message: the frames that lead back to its sender, and the rest, of which there should be one."""
        frames = self.requests.recv_multipart()
        # A REQ socket puts an empty frame before its message, and with REQ_CORRELATE a number before that.
        split = frames.index(b"", 1) + 1 if b"" in frames[1:-1][:2] else 1
        return frames[:split], frames[split:]

    def send(self, route: Route, frame: bytes) -> None:
        try:
            for hop in route:
                self.requests.send(hop, zmq.SNDMORE | zmq.NOBLOCK)
            self.requests.send(frame, zmq.NOBLOCK)
        except zmq.ZMQError as error:
            self.counters["dropped.peer_full" if error.errno == zmq.EAGAIN else "dropped.peer_gone"] += 1

    def close(self) -> None:
        self.requests.disable_monitor()
        for socket in (self.closed_links, self.requests, self.telemetry, self.zap):
            socket.close()
        self._context.term()
