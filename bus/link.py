"""A client's socket to one instance of a service."""

import sys

import zmq

from bus.address import Address
from bus.keys import ClientKeys

_HANDSHAKE_FAILURES = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
# The wait between attempts to connect doubles from the first to the longest.
_FIRST_RECONNECT_MS = 20
_LONGEST_RECONNECT_MS = 250


class Link:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], address: Address, keys: ClientKeys | None) -> None:
        self.address = address
        self.failure = "nothing is listening"
        self._handshake_failed = False
        self.socket = context.socket(zmq.DEALER)
        self.socket.setsockopt(zmq.LINGER, 0)
        # Nothing may wait in the socket for a service that is down, to be run long after its caller has gone.
        self.socket.setsockopt(zmq.IMMEDIATE, 1)
        self.socket.setsockopt(zmq.RECONNECT_IVL, _FIRST_RECONNECT_MS)
        self.socket.setsockopt(zmq.RECONNECT_IVL_MAX, _LONGEST_RECONNECT_MS)
        self.socket.setsockopt(zmq.IPV6, address.is_ipv6)
        if keys:
            keys.apply(self.socket)
        self.events = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILURES)
        self.events.setsockopt(zmq.RCVHWM, 0)  # a full monitor would block ZeroMQ while the client lies idle
        self.socket.connect(str(address))

    def send(self, frame: bytes) -> bool:
        """Send a frame. Returns whether the instance is connected and took it."""
        try:
            self.socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def has_message(self) -> bool:
        return bool(self.socket.poll(0))

    def forget_old_events(self) -> None:
        """Discard pending events, so that an earlier connection's end is not taken for the loss of a new request."""
        while self.events.poll(0):
            self.read_event()

    def read_event(self) -> None:
        """Take one event from `events`. Any of them means that the connection is gone."""
        header, _endpoint = self.events.recv_multipart()
        event = int.from_bytes(header[:2], sys.byteorder)  # read by hand, since pyzmq's reader imports asyncio
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.failure = "it does not admit this key"
            self._handshake_failed = True
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self.failure = "the handshake failed: check that both sides use the same keys, or none"
            self._handshake_failed = True
        elif not self._handshake_failed:  # a failed handshake also disconnects, and says more
            self.failure = "it closed the connection"

    def close(self) -> None:
        self.socket.disable_monitor()
        self.events.close()
        self.socket.close()
