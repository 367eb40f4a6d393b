"""A number that was cut in the middle still reads as a number. It shows by having lost what its fellows have."""

import re
from collections.abc import Sequence

CUT_SHORT = "the file is cut short inside its last number; if it is whole, end it with a line break"

_FEWEST_DECIMALS = 3  # with fewer, the numbers may have been typed
_SHAPE = re.compile(r"[+-]?\d*(?:[.,](\d*))?(?:[eEdD][+-]?(\d*))?")


def ends_a_line(text: str) -> bool:
    return text.endswith((" ", "\t", "\n"))


def is_shortened(last: str, fellows: Sequence[str]) -> bool:
    """Whether it has fewer decimals than each of the numbers before it, or less of an exponent."""
    own, *others = shapes = [_SHAPE.fullmatch(number) for number in (last, *fellows)]
    if own is None or not others or None in shapes:
        return False
    decimals, exponent = (min(len(shape[part] or "") for shape in others if shape) for part in (1, 2))
    return len(own[2] or "") < exponent or (decimals >= _FEWEST_DECIMALS and len(own[1] or "") < decimals)


def is_cut(text: str, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a text stops inside the last cell of its rows, judged by that column, or by the row if it is alone."""
    if not rows or ends_a_line(text) or not text.endswith(last := rows[-1][-1]):
        return False
    column = len(rows[-1]) - 1
    return is_shortened(last, [row[column] for row in rows[-50:-1] if len(row) > column] or rows[-1][-3:-1])
