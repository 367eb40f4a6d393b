"""Service addresses, and a look at what listens on one."""

import ipaddress
import re
import socket
from dataclasses import dataclass, replace
from typing import Self

from bus.host import SetupError
from messages.errors import excerpt

_FORM = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+|\*):(?P<port>\d{1,5})", re.ASCII)
# The opening of a ZMTP 3.1 greeting, which makes the peer send all of its own.
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)  # the bytes of a greeting that name the security mechanism
_HIGHEST_PORT = 65534  # telemetry needs the next one


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text.strip())
        if match is None or int(match["port"]) > _HIGHEST_PORT:
            raise SetupError(f"{excerpt(text)!r} is not an address of the form tcp://HOST:PORT")
        host = "127.0.0.1" if match["host"] == "localhost" else match["host"]
        return cls(host, int(match["port"]))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def reachable(self) -> "Address":
        """The address at which this machine can connect to a socket that is bound to this one."""
        return Address("127.0.0.1", self.port) if self.host in ("*", "0.0.0.0") else self

    @property
    def telemetry(self) -> Self:
        return replace(self, port=self.port + 1)

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def is_loopback(self) -> bool:
        """Whether the host is a literal loopback address. A name could resolve to anything, so none counts."""
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def mechanism(self, timeout_s: float = 0.5) -> str | None:
        """The security mechanism of the ZeroMQ socket that listens here, `NULL` or `CURVE`; None if there is none."""
        try:
            with socket.create_connection((self.host.strip("[]"), self.port), timeout_s) as link:
                link.sendall(_GREETING)
                with link.makefile("rb") as stream:
                    greeting = stream.read(_MECHANISM.stop)
        except OSError:
            return None
        if len(greeting) < _MECHANISM.stop or greeting[0] != 0xFF:
            return None
        return greeting[_MECHANISM].rstrip(b"\0").decode("ascii", "replace")
