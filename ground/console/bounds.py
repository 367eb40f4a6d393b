"""The range check of every numeric option. Typer's own `min` and `max` cannot exclude a limit, and may pass NaN."""

from collections.abc import Callable
from typing import Any

import typer

from ground.files.documents import FileError
from messages.errors import excerpt

LARGEST_WHOLE_NUMBER = 2**63 - 1


def _shown(number: float) -> str:
    return excerpt(number) if isinstance(number, int) else f"{number:.12g}"


def between(least: float, most: float, *, exclude_least: bool = False) -> Callable[..., Any]:
    """Make an option's callback, which refuses NaN and any value outside the range, by the option's name."""
    allowed = f"over {_shown(least)} and at most" if exclude_least else f"from {_shown(least)} to"

    def check(parameter: typer.CallbackParam, given: Any) -> Any:
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and (not least <= value <= most or (exclude_least and value == least)):
                raise FileError(f"{parameter.opts[0]}: should be {allowed} {_shown(most)}, not {_shown(value)}")
        return given

    return check


def positive_up_to(most: float) -> Callable[..., Any]:
    return between(0, most, exclude_least=True)


def whole_from(least: int) -> Callable[..., Any]:
    """Make the callback for a count or a seed, whose only upper limit is that of a 64-bit integer."""
    return between(least, LARGEST_WHOLE_NUMBER)
