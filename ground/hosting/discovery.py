"""Which instances of a service to talk to, and with which keys."""

import os
from collections.abc import Sequence
from pathlib import Path

from bus.address import Address
from bus.host import SetupError
from bus.keys import ClientKeys, load_client_keys
from ground.hosting.launcher import PACKAGES_ROOT
from messages.contracts import Contract

Instance = tuple[Address, ClientKeys | None]

_COMPOSE_KEYS = Path("deploy/keys")


def parse_addresses(connect: str | Sequence[str]) -> list[Address]:
    texts = connect.split(",") if isinstance(connect, str) else connect
    if not texts:
        raise SetupError("no address was given")
    return list(dict.fromkeys(Address.parse(text) for text in texts))


def _compose_keys(address: Address) -> ClientKeys:
    for folder in (Path.cwd() / _COMPOSE_KEYS, PACKAGES_ROOT / _COMPOSE_KEYS):
        if os.access(folder / "client.key_secret", os.F_OK):
            return load_client_keys(folder)
    raise SetupError(f"the service at {address} needs keys: give --keys DIR, or set CLUSTERFLIGHT_KEYS")


def with_keys(addresses: list[Address], folder: Path | None) -> list[Instance]:
    """Pair each address with its keys.

    Named keys are always used; otherwise Compose's are, if a local service asks for keys.
    """
    if folder is None and os.environ.get("CLUSTERFLIGHT_KEYS"):
        folder = Path(os.environ["CLUSTERFLIGHT_KEYS"])
    if folder is not None:
        keys = load_client_keys(folder)
        return [(address, keys) for address in addresses]
    mechanisms = {address: address.mechanism() for address in addresses if address.is_loopback}
    secured = [address for address, mechanism in mechanisms.items() if mechanism == "CURVE"]
    compose_keys = _compose_keys(secured[0]) if secured else None
    # An instance that is down now will most likely need the same keys as the others when it is back.
    return [(address, None if mechanisms.get(address) == "NULL" else compose_keys) for address in addresses]


def running_addresses(contract: Contract) -> list[Address]:
    """The default addresses on which something answers."""
    return [address for address in parse_addresses(contract.default_addresses()) if address.mechanism()]
