"""The record of what a command has read, and of what it learnt on the way that no request has a field for."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from ground.files.status import Status

Identity = tuple[int, int]


def identity_of(found: os.stat_result) -> Identity:
    """A file's identity, which is the same by whichever link or spelling it is reached."""
    return found.st_dev, found.st_ino


@dataclass(frozen=True)
class Reading:
    tell: Callable[[str], None] = lambda note: None
    """Receives each note for the user, such as what a reader had to infer."""
    inputs: set[Identity] = field(default_factory=set)
    statuses: dict[str, Status] = field(default_factory=dict)
    """By module, the plan status of the file that gave its state."""


_READING: ContextVar[Reading] = ContextVar("reading")


def current() -> Reading:
    """The record in force. Outside `watched`, a new one that nobody keeps."""
    return _READING.get(Reading())


@contextmanager
def watched(reading: Reading) -> Iterator[None]:
    token = _READING.set(reading)
    try:
        yield
    finally:
        _READING.reset(token)


@contextmanager
def continuing() -> Iterator[None]:
    """Files read in this context are not inputs, but earlier results that the command's own supersede."""
    with watched(replace(current(), inputs=set())):
        yield
