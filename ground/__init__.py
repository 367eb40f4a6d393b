"""The console, and the Python client for users' scripts."""

from bus.client import NoAnswer
from bus.host import SetupError
from ground.client import Client
from ground.documents import FileError
from ground.request_files import read_request
from messages.errors import Refusal

__all__ = ["Client", "FileError", "NoAnswer", "Refusal", "SetupError", "read_request"]
