"""An object in a file, whatever the format, and the choice of one among many."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import quote, unquote
from zlib import crc32

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.status import Status
from messages.codec import Body
from messages.errors import excerpt, suggestion

_NOT_KVN = re.compile(r"[^ -Z^-~]")
_NOT_IN_OBJECT_ID = re.compile(r"[^ -$&-Z^-~]|^ | $|(?<= ) ")  # also %, and the spaces that a reader would drop
_FARTHEST_M = 1e12
_FASTEST_MPS = 1e7
_LONGEST_NAME = 230  # a line of KVN may have 254 characters
_SHOWN_OBJECTS = 3
_FAR_FUTURE = Epoch(2**40)


@dataclass(frozen=True, eq=False, kw_only=True)
class Orbit:
    name: str
    ids: tuple[str, ...] = ()  # catalogue numbers and designators, by which it can be chosen too
    frame: str  # as the file names it, like the time system
    time_system: str = "UTC"
    craft: Body = field(default_factory=dict)  # the fields of a module that the file gives
    number: str | None = None  # in the satellite catalogue, without padding or a letter
    status: Status = Status.UNKNOWN
    stateless: tuple[str, ...] = ()  # the objects that its file names, and has no state of

    @property
    def identity(self) -> object:
        """What all the entries of one object share. A catalogued object may be renamed."""
        return self.number or (self.name, self.ids)

    def near(self, epoch: Epoch | None) -> "Orbit":
        """The orbit to use for a request at that time."""
        return self

    def span(self) -> tuple[Epoch, Epoch]:
        raise NotImplementedError

    def state(self, epoch: Epoch | None) -> Body:
        """The state for a request: that at `epoch`, or one with its own time, from which a service propagates it."""
        raise NotImplementedError

    def details(self) -> Body:
        """What `show` tells that only this format has."""
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Unreadable(Orbit):
    """An entry whose fault is told only when it is wanted, so that it does not spoil a catalogue."""

    fault: str
    frame: str = ""

    def span(self) -> NoReturn:
        raise FileError(self.fault)

    def state(self, epoch: Epoch | None) -> NoReturn:
        self.span()

    def satellite(self) -> NoReturn:
        self.span()


def is_null(covariance: Sequence[Sequence[float]]) -> bool:
    """Whether a covariance is all zeros, which producers write where they have none."""
    return not any(covariance[axis][axis] for axis in range(6))


def check_sizes(state: Sequence[float]) -> None:
    """Raise ValueError if a state is too far or too fast to be near the Earth."""
    radius_m = math.hypot(*state[:3])
    speed_mps = math.hypot(*state[3:])
    if not (radius_m < _FARTHEST_M and speed_mps < _FASTEST_MPS):
        raise ValueError(f"{radius_m:.3g} m from the Earth at {speed_mps:.3g} m/s is no state near it")


def cartesian(epoch: Epoch, state: Sequence[float], covariance: list[list[float]] | None = None) -> Body:
    """A request's state, from one in GCRF. The epoch is rounded to the microsecond, and the position moved to match."""
    check_sizes(state)
    late_s = Epoch.parse(str(epoch)) - epoch
    position = [x + late_s * v for x, v in zip(state[:3], state[3:], strict=True)]
    fields = {"position_m": position, "velocity_mps": list(state[3:]), "epoch": str(epoch)}
    return {"cartesian": fields | ({"covariance": covariance} if covariance else {})}


def catalogue_number(text: str) -> str | None:
    """The catalogue number that a text spells, such as 5 for 00005, or 100001 for A0001. The letters skip I and O."""
    match = re.fullmatch(r"([A-HJ-NP-Z])([0-9]{4})", text.strip())
    if match:
        return f"{10 + 'ABCDEFGHJKLMNPQRSTUVWXYZ'.index(match[1])}{match[2]}"
    return (normalised_name(text) or None) if re.fullmatch(r"[0-9]+(\.0)?", text.strip()) else None


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _fitted(text: str) -> str:
    """Cut a name to `_LONGEST_NAME`, with a digest that keeps two long names apart."""
    if len(text) <= _LONGEST_NAME:
        return text
    digest = f"~{crc32(text.encode()):08x}"
    return text[: _LONGEST_NAME - len(digest)] + digest


def plain(text: str) -> str:
    """Make text fit for KVN: without accents, and with other scripts and a unit's brackets escaped as in a URL."""
    parts = []
    for letter in unicodedata.normalize("NFC", text):
        bare = unaccented(letter)
        parts.append(quote(letter) if _NOT_KVN.search(bare) else bare)
    return "".join(parts).strip()


def kvn_names(name: str) -> tuple[str, str]:
    """A name as KVN's OBJECT_NAME, which is easy to read, and as OBJECT_ID, which no other name shares."""
    escaped = _NOT_IN_OBJECT_ID.sub(lambda match: quote(match[0]), name)
    return _fitted(plain(name)), _fitted(escaped)


def name_of_kvn(object_name: str, object_id: str) -> str:
    """The name that `kvn_names` was given, or else the file's own."""
    name = unquote(object_id)
    return name if kvn_names(name) == (object_name, object_id) else object_name


def normalised_name(name: str) -> str:
    """A name normalised for comparison: without the case, spacing, accent form and padding in which files differ."""
    name = unicodedata.normalize("NFC", " ".join(name.split())).casefold()
    return name.removesuffix(".0").lstrip("0") if name.removesuffix(".0").isdigit() else name


def spellings(wanted: str) -> list[str]:
    """The ways in which a file may write a name, the nearest first, each as `normalised_name` gives it."""
    object_name, object_id = kvn_names(wanted)
    return [normalised_name(wanted), normalised_name(object_id), normalised_name(object_name)]


def called(name: str, wanted: str) -> bool:
    return normalised_name(name) in spellings(wanted)


def _matching(orbits: Sequence[Orbit], wanted: str) -> list[Orbit]:
    """The orbits with exactly this name, or else those with the nearest spelling of it as a name or an identifier."""
    found = [orbit for orbit in orbits if orbit.name == wanted]
    for spelling in spellings(wanted):
        if not found:
            found = [orbit for orbit in orbits if spelling in map(normalised_name, (orbit.name, *orbit.ids))]
    return found


def choose(orbits: Sequence[Orbit], wanted: str | None, epoch: Epoch | None, path: Path, what: str) -> Orbit:
    """The object with this name or number, or the file's only one. Of several states of it, the nearest in time."""
    found = list(orbits) if wanted is None else _matching(orbits, wanted)
    stateless = orbits[0].stateless if orbits else ()
    if stateless and (wanted is None or wanted in stateless):  # or another's states would be taken for its own
        cause = f"{excerpt(wanted or stateless[0])!r} is one of its {what}, and has no fix"
        remedy = "; choose one with `object`" if wanted is None else ""
        raise FileError(f"{path}: {cause}{remedy}")
    if not found:
        names = [orbit.name for orbit in orbits]
        raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, names)}")
    count = len({orbit.identity for orbit in found})
    if count > 1:
        labels = list(dict.fromkeys(" ".join((orbit.name, *orbit.ids[:1])) for orbit in found))
        known = ", ".join(map(excerpt, labels[:_SHOWN_OBJECTS]))
        if count > _SHOWN_OBJECTS:
            known += ", …"
        if wanted is None:
            raise FileError(f"{path}: holds {count} {what} ({known}); choose one with `object`")
        cause = f"{count} different {what} are called {excerpt(wanted)!r} ({known})"
        raise FileError(f"{path}: {cause}; give a catalogue number or designator")
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda orbit: abs(orbit.span()[0] - (epoch or _FAR_FUTURE)))
