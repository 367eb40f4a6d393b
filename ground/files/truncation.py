"""Detects a file that ends inside a number. That still reads as one, but has fewer digits than those before it."""

import re
from collections.abc import Sequence

CUT_SHORT = "the file is cut short inside its last number; if it is whole, end it with a line break"
COMPARED_ROWS = 50  # at a file's end, which show how many digits its last number should have

_FEWEST_DECIMALS = 3  # with fewer, the numbers may have been typed
_SHAPE = re.compile(r"[+-]?\d*(?:[.,](?P<decimals>\d*))?(?:[eEdD][+-]?(?P<exponent>\d*))?")


def ends_a_line(text: str) -> bool:
    return text.endswith((" ", "\t", "\n"))


def is_shortened(last: str, earlier: Sequence[str]) -> bool:
    """Whether `last` has fewer decimals than each of the earlier numbers, or a shorter exponent."""
    shapes = [shape for shape in map(_SHAPE.fullmatch, earlier) if shape]
    last_shape = _SHAPE.fullmatch(last)
    if last_shape is None or not earlier or len(shapes) < len(earlier):
        return False
    decimals, exponent = map(len, last_shape.groups(""))
    usual_decimals = min(len(shape["decimals"] or "") for shape in shapes)
    usual_exponent = min(len(shape["exponent"] or "") for shape in shapes)
    return exponent < usual_exponent or (usual_decimals >= _FEWEST_DECIMALS and decimals < usual_decimals)


def is_cut(text: str, rows: Sequence[Sequence[str]]) -> bool:
    """Whether a text stops inside the last cell of its rows, judged by that column, or by the row if it is alone."""
    if not rows or ends_a_line(text):
        return False
    last_row = rows[-1]
    if not text.endswith(last_row[-1]):
        return False
    column = len(last_row) - 1
    above = [row[column] for row in rows[-COMPARED_ROWS:-1] if len(row) > column]
    return is_shortened(last_row[-1], above or last_row[-3:-1])
