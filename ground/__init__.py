"""The console, and the Python client for users' scripts."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bus.client import NoAnswer
    from bus.host import SetupError
    from ground.client import Client
    from ground.files.documents import FileError
    from ground.files.requests import read_request
    from ground.pilot import Pilot
    from messages.errors import Refusal

__all__ = ["Client", "FileError", "NoAnswer", "Pilot", "Refusal", "SetupError", "read_request"]

_HOMES = {
    "Client": "ground.client",
    "FileError": "ground.files.documents",
    "NoAnswer": "bus.client",
    "Pilot": "ground.pilot",
    "Refusal": "messages.errors",
    "SetupError": "bus.host",
    "read_request": "ground.files.requests",
}


def __getattr__(name: str) -> object:
    """Import each public name on first use, since every service's process imports this package too."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
