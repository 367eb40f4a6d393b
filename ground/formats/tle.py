"""Catalogues of two-line element sets, with or without name lines."""

from pathlib import Path
from typing import NamedTuple

from ground.documents import FileError, read_text
from messages.errors import excerpt, suggestion


class ElementSet(NamedTuple):
    name: str
    lines: list[str]

    @property
    def number(self) -> str:
        return self.lines[0][2:7].strip()

    def answers_to(self, wanted: str) -> bool:
        wanted = " ".join(wanted.split()).casefold()
        return wanted == self.name.casefold() or wanted.lstrip("0") == self.number.casefold().lstrip("0")


def _element_sets(path: Path) -> list[ElementSet]:
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), start=1) if line.strip()]
    sets, name = [], ""
    rest = iter(lines)
    for number, line in rest:
        if line.startswith("1 ") and len(line) > 40:
            _, second = next(rest, (0, ""))
            if not second.startswith("2 "):
                raise FileError(f"{path}: line {number}: a TLE's line 1 is not followed by its line 2")
            sets.append(ElementSet(name, [line, second]))
            name = ""
        else:
            name = " ".join(line.removeprefix("0 ").split())
    if not sets:
        raise FileError(f"{path}: holds no two-line element set")
    return sets


def find_tle(path: Path, wanted: str | None) -> list[str]:
    """The lines of the one set with this name or catalogue number, or of the file's only set."""
    sets = _element_sets(path)
    found = {tuple(entry.lines) for entry in sets if wanted is None or entry.answers_to(wanted)}
    if len(found) == 1:
        return list(found.pop())
    if wanted is None:
        raise FileError(f"{path}: holds {len(found)} element sets; choose one with `object`")
    if found:
        raise FileError(f"{path}: {len(found)} different element sets are called {excerpt(wanted)!r}")
    names = [entry.name or entry.number for entry in sets]
    raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, names)}")
