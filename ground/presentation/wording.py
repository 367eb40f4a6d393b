"""Small pieces of text that the summaries share."""

from collections.abc import Sequence


def or_dash(value: float | None, spec: str) -> str:
    """A table's cell for a number that may be missing."""
    return "-" if value is None else format(value, spec)


def value_range(values: Sequence[float], spec: str) -> str:
    """Such as "3 to 5", or "3" if both ends read the same."""
    low = format(min(values), spec)
    high = format(max(values), spec)
    return low if low == high else f"{low} to {high}"


def counted(count: int, noun: str) -> str:
    """Such as "1 module" or "3 modules"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"
