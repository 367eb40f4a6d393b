"""A column of text that may have a million cells."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

_SAMPLED_PARTS = 20  # splitting more would cost time, and tell little


class Cells:
    """A column of text, stored as chunks of joined cells, since a string for each cell takes five times the memory."""

    def __init__(self, texts: Iterable[str] | None = None) -> None:
        self.parts: list[str] = []  # each with a line for each cell
        if texts is not None:
            self.extend(texts)

    def extend(self, texts: Iterable[str]) -> None:
        """Append one or more cells, none of which has a line break."""
        self.parts.append("\n".join(texts))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(part.split("\n") for part in self.parts)

    def __getitem__(self, row: int) -> str:
        return next(islice(self, row, None))

    def sample(self, count: int) -> list[str]:
        """About `count` cells, spread along the column."""
        parts = self.parts[:: 1 + len(self.parts) // _SAMPLED_PARTS]
        texts = [text for part in parts for text in part.split("\n")]
        return texts[:: 1 + len(texts) // count]
