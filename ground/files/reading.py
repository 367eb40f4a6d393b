"""What a command has read, and what it learnt on the way that no request has a field for."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from ground.files.status import Status

Identity = tuple[int, int]


def identity_of(found: os.stat_result) -> Identity:
    """The same by whichever link or spelling a file is reached."""
    return found.st_dev, found.st_ino


@dataclass(frozen=True)
class Reading:
    tell: Callable[[str], None] = lambda note: None
    """Is given what a reader had to find out for itself."""
    inputs: set[Identity] = field(default_factory=set)
    statuses: dict[str, Status] = field(default_factory=dict)
    """Of the files that gave modules their states, by module."""


_READING: ContextVar[Reading] = ContextVar("reading")


def current() -> Reading:
    """Outside `watched`, one that is forgotten."""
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
    """What is read meanwhile is no input, but an earlier result that the command's own supersedes."""
    with watched(replace(current(), inputs=set())):
        yield
