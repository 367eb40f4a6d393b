"""The console, and the Python client for users' scripts."""

from bus.client import NoAnswer
from bus.host import SetupError
from ground.client import Client
from ground.files.documents import FileError
from ground.files.requests import read_request
from ground.pilot import Pilot
from messages.errors import Refusal

__all__ = ["Client", "FileError", "NoAnswer", "Pilot", "Refusal", "SetupError", "read_request"]
