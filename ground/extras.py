"""Optional dependencies, and what to tell a user who lacks them."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bus.host import SetupError


@contextmanager
def needs(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        command = shlex.join([sys.executable, "-m", "pip", "install", f"clusterflight[{extra}]"])
        raise SetupError(f"this needs {error.name}, of the `{extra}` extra; install it with: {command}") from None
