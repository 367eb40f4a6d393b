"""All that a service takes from its surroundings, so that a simulation or a test can replace it."""

import os
import sys
import time
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from messages.shell import Settings


class Clock(Protocol):
    def now(self) -> float:
        """Seconds on a clock that never goes back."""

    def unix(self) -> float:
        """Seconds since 1970."""


class SystemClock:
    now = staticmethod(time.monotonic)
    unix = staticmethod(time.time)


class Log(Protocol):
    def debug(self, event: str, **fields: object) -> object: ...
    def info(self, event: str, **fields: object) -> object: ...
    def warning(self, event: str, **fields: object) -> object: ...
    def error(self, event: str, **fields: object) -> object: ...


def stderr_log(settings: Settings) -> Log:
    import structlog  # clients need none of it

    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty()) if as_text else structlog.processors.JSONRenderer(),
    ]
    logger = structlog.wrap_logger(
        structlog.WriteLogger(sys.stderr), processors, structlog.make_filtering_bound_logger(settings.log_level)
    )
    log: Log = logger.bind(identity=settings.identity)
    return log


class Files:
    """Read access to configuration and keys. A service opens no other file that it is told of."""

    def read_text(self, path: Path) -> str:
        return path.read_text(encoding="utf-8-sig")

    def read_document(self, path: Path) -> dict[str, Any]:
        return tomllib.loads(self.read_text(path))

    def list_folder(self, folder: Path) -> list[Path]:
        return sorted(folder.iterdir())


@dataclass(frozen=True)
class Host:
    clock: Clock = field(default_factory=SystemClock)
    make_log: Callable[[Settings], Log] = stderr_log
    files: Files = field(default_factory=Files)
    environment: Mapping[str, str] = field(default_factory=lambda: os.environ)


class SetupError(Exception):
    """An address, key or configuration that cannot be used. The message says which, and why."""
