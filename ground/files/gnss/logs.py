"""What the readers of receivers' logs share."""

import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from ground.files.sources import bare_name
from ground.files.tables.columns import Columns, Use
from ground.files.tables.declarations import Declaration
from ground.files.tables.instants import Instants
from ground.files.tables.numbers import LARGEST_NUMBER


def matches_by_line(pattern: re.Pattern[str], text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Each match, with the number of the line on which it starts."""
    line = 1
    counted = 0
    for match in pattern.finditer(text):
        line += text.count("\n", counted, match.start())
        counted = match.start()
        yield line, match


class Log:
    """A row of numbers for each message that has a position, or should have."""

    def __init__(self, path: Path, width: int) -> None:
        self._path = path
        self._width = width
        self._numbers = array("d")
        self._lines = array("q")
        self._flagged: list[bool] = []
        self._damaged: list[bool] = []

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, line: int, numbers: list[float] | None, *, has_fix: bool = True) -> None:
        """Add one message's row. With no `numbers` it is marked as damaged."""
        self._numbers.extend(numbers or [math.nan] * self._width)
        self._lines.append(line)
        self._flagged.append(not has_fix)
        self._damaged.append(numbers is None)

    def numbers(self) -> Floats:
        """The log's numbers, as [column, row]."""
        return np.array(self._numbers).reshape(-1, self._width).T.clip(-LARGEST_NUMBER, LARGEST_NUMBER)

    def columns(
        self, times: Instants, values: dict[str, Floats], system: str, uses: list[Use], doubts: list[str]
    ) -> Columns:
        return Columns(
            name=bare_name(self._path).stem,
            named=False,
            lines=np.array(self._lines),
            times=times,
            values=values,
            flagged=np.array(self._flagged),
            damaged=np.array(self._damaged),
            frame=Declaration("ITRF", "its format"),
            clock=Declaration(system, "its format"),
            in_weeks=system == "GPS",
            uses=uses,
            doubts=doubts,
        )
