"""An object in a file, whatever the format, and the choice of one among many."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astro.time import Epoch
from ground.documents import FileError
from messages.codec import Body
from messages.errors import excerpt, suggestion


@dataclass(frozen=True, eq=False, kw_only=True)
class Orbit:
    name: str
    ids: tuple[str, ...] = ()  # catalogue numbers and designators, by which it can be chosen too
    frame: str  # as the file names it, and so is the time system
    time_system: str = "UTC"
    craft: Body = field(default_factory=dict)  # the fields of a module that the file gives

    def span(self) -> tuple[Epoch, Epoch]:
        raise NotImplementedError

    def state(self, epoch: Epoch | None) -> Body:
        """As a request gives a state: that at `epoch`, or one with a time of its own, which a service brings there."""
        raise NotImplementedError

    def details(self) -> Body:
        """What `show` tells that only this format has."""
        return {}


def cartesian(epoch: Epoch, state: Sequence[float], covariance: list[list[float]] | None = None) -> Body:
    """From GCRF. The epoch is written to the microsecond, and the position is moved to match."""
    late_s = Epoch.parse(str(epoch)) - epoch
    position = [x + late_s * v for x, v in zip(state[:3], state[3:], strict=True)]
    fields = {"position_m": position, "velocity_mps": list(state[3:]), "epoch": str(epoch)}
    return {"cartesian": fields | ({"covariance": covariance} if covariance else {})}


def plain(name: str) -> str:
    """As KVN can hold it: in printable ASCII, and without the square brackets that mark a unit."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^ -Z^-~]", "_", letters).strip()


def spelt(name: str) -> str:
    """Without the case, spacing, form of accents and padding zeros in which files differ."""
    name = unicodedata.normalize("NFC", " ".join(name.split())).casefold()
    return name.removesuffix(".0").lstrip("0") if name.removesuffix(".0").isdigit() else name


def choose(orbits: Sequence[Orbit], wanted: str | None, epoch: Epoch | None, path: Path, what: str) -> Orbit:
    """The object with this name or number, or the file's only one. Of several states of it, the nearest in time."""
    spellings = [] if wanted is None else [spelt(wanted), spelt(plain(wanted))]
    found = [own for own in orbits if wanted in (None, own.name)]
    for spelling in spellings:
        found = found or [own for own in orbits if spelling in map(spelt, (own.name, *own.ids))]
    if not found:
        names = [own.name for own in orbits]
        raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, names)}")
    if (count := len({own.ids or own.name for own in found})) > 1:
        if wanted is None:
            raise FileError(f"{path}: holds {count} {what}; choose one with `object`")
        raise FileError(f"{path}: {count} different {what} are called {excerpt(wanted)!r}; give a catalogue number")
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda own: abs(own.span()[0] - (epoch or Epoch(2**40))))
