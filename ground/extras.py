"""Optional dependencies, and what to tell a user who lacks them."""

from collections.abc import Iterator
from contextlib import contextmanager

from bus.host import SetupError


@contextmanager
def needs(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise SetupError(f"this needs {error.name}: install it with `pip install 'clusterflight[{extra}]'`") from None
