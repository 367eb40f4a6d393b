"""Standard output and error, guarded so that a failure to print loses neither the products nor the exit status."""

import io
import sys
from typing import Any

from ground.files.documents import FileError


class _GuardedFile(io.FileIO):
    """A file that keeps its first write error in place of raising it, and discards all that is written after that."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def _guarded(stream: io.TextIOWrapper, errors: str) -> io.TextIOWrapper:
    """Wrap a stream in a `_GuardedFile`, and replace characters that the locale lacks, such as Δ."""
    encoding = "utf-8" if stream.encoding == "ascii" else stream.encoding
    file = io.BufferedWriter(_GuardedFile(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(file, encoding, errors, line_buffering=stream.line_buffering or stream.write_through)


def guard_streams() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout is sys.__stdout__:
        sys.stdout = _guarded(sys.stdout, "replace")
    if isinstance(sys.stderr, io.TextIOWrapper) and sys.stderr is sys.__stderr__:
        sys.stderr = _guarded(sys.stderr, "backslashreplace")


def output_failure() -> OSError | None:
    """The error that standard output has met, if any, such as a pipe that `head` has closed."""
    if sys.stdout is None:
        return None
    sys.stdout.flush()
    buffer = getattr(sys.stdout, "buffer", None)
    file = getattr(buffer, "raw", None)
    return file.failure if isinstance(file, _GuardedFile) else None


def check_output() -> None:
    """Raise if the answer was lost, as on a full disk. A closed pipe only means that its reader needs no more."""
    failure = output_failure()
    if failure and not isinstance(failure, BrokenPipeError):
        raise FileError(f"standard output: cannot be written: {failure.strerror}")
