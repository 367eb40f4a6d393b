"""A column of text that may have a million cells."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice


class Cells:
    """Its parts are kept joined, since a cell as a string of its own takes five times the memory."""

    def __init__(self, texts: Iterable[str] | None = None) -> None:
        self.parts: list[str] = []  # each with a line for each cell
        if texts is not None:
            self.extend(texts)

    def extend(self, texts: Iterable[str]) -> None:
        """With one or more, none of which has a line break."""
        self.parts.append("\n".join(texts))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(part.split("\n") for part in self.parts)

    def __getitem__(self, row: int) -> str:
        return next(islice(self, row, None))

    def sample(self, count: int) -> list[str]:
        """About so many, from all along it."""
        parts = self.parts[:: 1 + len(self.parts) // 20]
        texts = [text for part in parts for text in part.split("\n")]
        return texts[:: 1 + len(texts) // count]
