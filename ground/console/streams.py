"""Standard output and error, whose failure costs neither the products nor the exit status."""

import io
import sys
from typing import Any

from ground.files.documents import FileError


class _Outlet(io.FileIO):
    """After a failure it takes everything, and writes nothing."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def _steady(stream: io.TextIOWrapper, errors: str) -> io.TextIOWrapper:
    """A locale without Δ, or a module's name, must not cost the plan either."""
    encoding = "utf-8" if stream.encoding == "ascii" else stream.encoding
    outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(outlet, encoding, errors, line_buffering=stream.line_buffering or stream.write_through)


def steady_streams() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout is sys.__stdout__:
        sys.stdout = _steady(sys.stdout, "replace")
    if isinstance(sys.stderr, io.TextIOWrapper) and sys.stderr is sys.__stderr__:
        sys.stderr = _steady(sys.stderr, "backslashreplace")


def output_failure() -> OSError | None:
    """Such as a pipe that `head` has closed."""
    if sys.stdout is None:
        return None
    sys.stdout.flush()
    outlet = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return outlet.failure if isinstance(outlet, _Outlet) else None


def check_output() -> None:
    """A reader may have had enough, but a full disk has lost the answer."""
    if (failure := output_failure()) and not isinstance(failure, BrokenPipeError):
        raise FileError(f"standard output: cannot be written: {failure.strerror}")
