"""One expectation of a scenario, compared with what truth measured."""

import math
from collections.abc import Iterator

from messages.base import Output


class Check(Output):
    name: str
    passed: bool
    measured: float | None
    """None if there was nothing to measure, which fails."""
    limit: float
    at_least: bool
    unit: str
    detail: str = ""


def check(
    name: str, measured: float | None, limit: float | None, unit: str, *, at_least: bool = False, detail: str = ""
) -> Iterator[Check]:
    """Yields one check, or none if the scenario sets no limit."""
    if limit is None:
        return
    if measured is None or not math.isfinite(measured):
        measured = None
        passed = False
    elif at_least:
        passed = measured >= limit
    else:
        passed = measured <= limit
    yield Check(name=name, passed=passed, measured=measured, limit=limit, at_least=at_least, unit=unit, detail=detail)
