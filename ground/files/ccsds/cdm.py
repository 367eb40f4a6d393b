"""Conjunction data messages (CCSDS 508.0-B-1), also as Space-Track's JSON and CSV, and the events that they tell of."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from astro.constants import EARTH_RADIUS
from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import COMPONENTS, Block, Entry, kind_of, read_messages, split_at
from ground.files.ccsds.records import Record, json_records, table_records
from ground.files.documents import HEAD_CHARACTERS, FileError, read_text
from ground.files.frames import in_gcrf
from ground.files.orbit import Orbit, catalogue_number, normalised_name
from messages.codec import Body
from messages.errors import excerpt

if TYPE_CHECKING:
    from ground.files.ccsds.opm import OneState

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_RADIUS = re.compile(
    r"(?:COMBINED.)?(?:HBR|HARD.BODY.RADIUS)\s*(?:[\[(_](?P<unit>\w+)[\])]?)?\s*[=:]\s*(?P<value>.+)", re.IGNORECASE
)
_EXCLUSION_RADIUS = re.compile(r"EXCLUSION.VOLUME.RADIUS(?P<unit>)\s*=\s*(?P<value>.+)", re.IGNORECASE)
_NUMBER_COLUMN = re.compile(r"COLLISION_PROBABILITY|SAT[12]_([XYZ](_DOT)?|HBR|C[RTN](DOT)?_[RTN](DOT)?)")
_TIMES = ("TCA", "CREATION_DATE")
_PLACEHOLDER_M2 = (9.9 * EARTH_RADIUS) ** 2  # screening centres write ten Earth radii where they have no covariance
_SAME_EVENT_S = 900.0  # well within the half orbit to the pair's next pass
_FAR_PAST = Epoch(-(2**40))  # orders a message with no date first
_POSITION_VARIANCES = ("CR_R", "CT_T", "CN_N")


class NoCovariance(FileError):
    """A CDM from which no probability follows."""


def _name(block: Block) -> str:
    return block.text("OBJECT_NAME") or block.text("OBJECT_DESIGNATOR") or block["OBJECT"].text


def _ids(block: Block) -> tuple[str, ...]:
    return tuple(filter(None, map(block.text, ("OBJECT_DESIGNATOR", "INTERNATIONAL_DESIGNATOR", "OBJECT"))))


def _covariance(block: Block) -> list[list[float]]:
    """Read an object's RTN covariance.

    It is all zeros if the producer wrote that the position's variances have no value.
    """
    other = block.get("ALT_COV_TYPE")
    if other and "CR_R" not in block:
        raise other.error("only a covariance in RTN is supported")
    keys = [[f"C{row}_{column}" for column in _AXES[: n + 1]] for n, row in enumerate(_AXES)]
    if all(key in block and not block.get(key) for key in _POSITION_VARIANCES):
        return [[0.0] * 6 for _ in range(6)]
    lower = [[block[key].scaled("m") for key in row] for row in keys]
    return [[lower[max(i, j)][min(i, j)] for j in range(6)] for i in range(6)]


def covariance_fault(block: Block) -> str | None:
    """Why an object's covariance says nothing of its errors, if it does not."""
    variances = [row[axis] for axis, row in enumerate(_covariance(block)[:3])]
    if not any(variances):
        return "null"
    if max(variances) >= _PLACEHOLDER_M2 or block.text("COVARIANCE_METHOD").upper() == "DEFAULT":
        return "a default"
    return None


@dataclass(frozen=True)
class Cdm:
    path: Path
    header: Block
    objects: list[Block]
    stated_radius_m: float | None  # of the combined hard body
    radii_m: list[float | None]  # of each object
    exclusion_radii_m: list[float | None]  # which a screening centre takes for each, often by its class alone

    @property
    def radius_m(self) -> float | None:
        """The combined hard-body radius, or None if the message does not give all of it."""
        if self.stated_radius_m is not None or None in self.radii_m:
            return self.stated_radius_m
        return sum(filter(None, self.radii_m))

    @cached_property
    def epoch(self) -> Epoch:
        return self.header["TCA"].epoch()

    @property
    def created(self) -> Epoch | None:
        entry = self.header.get("CREATION_DATE")
        return entry.epoch() if entry else None

    @property
    def names(self) -> list[str]:
        first, second = map(_name, self.objects)
        return [first, f"{second} (2)" if first == second else second]

    @property
    def stated_pc(self) -> float | None:
        entry = self.header.get("COLLISION_PROBABILITY")
        return entry.number() if entry else None

    def _given(self, block: Block) -> list[float]:
        return [block[axis].scaled("km") for axis in COMPONENTS]

    def gcrf_state(self, block: Block) -> list[float]:
        import numpy as np

        return list(in_gcrf(np.array([self._given(block)]), block.frame(), self.epoch.tt_s)[0].tolist())

    def orbits(self) -> "list[OneState]":
        """Both objects, each with its covariance if it has a real one."""
        import numpy as np

        from ground.files.ccsds.covariance import gcrf_covariance
        from ground.files.ccsds.opm import OneState

        orbits = []
        for name, block in zip(self.names, self.objects, strict=True):
            vector = np.array(self.gcrf_state(block))
            matrix = gcrf_covariance(np.array(_covariance(block)), "RTN", vector, self.epoch.tt_s)
            orbit = OneState(
                name=name,
                ids=_ids(block),
                number=catalogue_number(block.text("OBJECT_DESIGNATOR")),
                frame=block["REF_FRAME"].text,
                epoch=self.epoch,
                vector=vector,
                covariance=None if covariance_fault(block) else matrix.tolist(),
            )
            orbits.append(orbit)
        return orbits

    def _module(self, name: str, block: Block, sigma_m: Sequence[float] | None) -> Body:
        state = self._given(block)
        frame = block.frame()
        if frame in ("MOD", "EFG"):  # which no request takes
            state = self.gcrf_state(block)
            frame = "GCRF"
        module = {
            "name": name,
            "state": {"cartesian": {"position_m": state[:3], "velocity_mps": state[3:], "frame": frame}},
        }
        fault = covariance_fault(block)
        if fault is None:
            return module | {"covariance_rtn": _covariance(block)}
        if sigma_m is None:
            raise NoCovariance(
                f"{self.path}: the covariance of {excerpt(name)} at {self.epoch} is {fault}, so no probability "
                "follows, and the pass cannot be called safe; to assume its errors, give --sigma R,T,N or `sigma_m`"
            )
        return module | {"sigma_rtn": {"position_m": sigma_m, "velocity_mps": [0.0] * 3}}

    def modules(self, sigma_m: Sequence[float] | None = None) -> list[Body]:
        """Both objects as a request's modules. `sigma_m` is the RTN error of an object that has no real covariance."""
        if sigma_m is not None and not (isinstance(sigma_m, list) and any(sigma_m)):
            raise FileError("sigma_m: should be three errors in metres, along R, T and N, and not all zero")
        return [self._module(name, block, sigma_m) for name, block in zip(self.names, self.objects, strict=True)]

    def request(self, sigma_m: Sequence[float] | None = None) -> Body:
        """The `navigation.screen` request for this conjunction."""
        return {
            "epoch": str(self.epoch),
            "conjunction": True,
            "modules": self.modules(sigma_m),
            "radius_m": self.radius_m,
        }

    def conjunction(self, names: Sequence[str], given: Body) -> Body:
        """This CDM as one of a plan request's `conjunctions`.

        An object that matches a module's name or number takes that module's name.
        """
        given = dict(given)
        objects = []
        for module, block in zip(self.modules(given.pop("sigma_m", None)), self.objects, strict=True):
            called = [
                name for name in names if normalised_name(name) in map(normalised_name, (module["name"], *_ids(block)))
            ]
            objects.append(module | {"name": called[0]} if called else module)
        if given.get("radius_m", self.radius_m) is None:
            raise FileError(
                f"{self.path}: has no COMMENT HBR; give the combined hard-body radius with --radius, or `radius_m`"
            )
        return {"epoch": str(self.epoch), "objects": objects, "radius_m": self.radius_m} | given


def _commented_m(entries: list[Entry], pattern: re.Pattern[str], key: str) -> float | None:
    """The length in the first comment that matches the pattern and has a value."""
    for entry in entries:
        match = pattern.fullmatch(entry.text) if entry.key == "COMMENT" else None
        if match and match["value"][:3].upper() != "NAN":
            return Entry(entry.path, entry.line, f"COMMENT {key}", match["value"], match["unit"] or "").scaled("m")
    return None


def _cdm(path: Path, entries: list[Entry]) -> Cdm:
    header, *parts = split_at(entries, "OBJECT")
    if len(parts) != 2:
        hint = "; is it cut short?" if len(parts) < 2 else ""
        raise FileError(f"{path}: describes {len(parts)} objects, not 2{hint}")
    objects = [Block(part, path, f"{part[0].text} at {part[0].place}") for part in parts]
    radii = [block.get("HBR") for block in objects]
    return Cdm(
        path=path,
        header=Block(header, path, "the header"),
        objects=objects,
        stated_radius_m=_commented_m(entries, _RADIUS, "HBR"),
        radii_m=[entry.scaled("m") if entry else None for entry in radii],
        exclusion_radii_m=[_commented_m(part, _EXCLUSION_RADIUS, "EXCLUSION_VOLUME_RADIUS") for part in parts],
    )


def _from_record(path: Path, record: Record) -> Cdm:
    fields = {key: text for key, text in record.fields.items() if text != "null"}
    for key in _TIMES:
        # Older records keep the milliseconds, or the microseconds, in a field of their own.
        fraction = fields.get(f"{key}_FRACTION", "")
        if key in fields and fraction.isdigit() and not re.search(r":\d\d[.,]\d", fields[key]):
            digits = 3 if len(fraction) <= 3 else 6
            fields[key] = f"{fields[key].removesuffix('Z')}.{fraction:0>{digits}}"
    entries = [entry for entry in Record(record.place, fields).entries(path) if not entry.key.startswith("SAT")]
    for number in "12":
        empty = {f"SAT{number}_{key}": "" for key in _POSITION_VARIANCES}
        object_entries = Record(record.place, empty | fields).entries(path, f"SAT{number}_")
        entries.append(Entry(path, record.place, "OBJECT", f"OBJECT{number}"))
        entries += [entry for entry in object_entries if entry.key != "OBJECT"]
    return _cdm(path, entries)


def cdm_readers(path: Path) -> list[Callable[[], Cdm]]:
    """A function to read each message in the file, so that a fault in one need not spoil the rest."""
    head = read_text(path)[:HEAD_CHARACTERS].lstrip()
    if re.search(r"\bSAT_1_ID\b", head) and not re.search(r"\bSAT1_X\b", head):
        raise FileError(f"{path}: is Space-Track's public list of conjunctions, which has no states and no covariances")
    if head.startswith(("[", "{")):
        return [partial(_from_record, path, record) for record in json_records(path)]
    if kind_of(head) is None and "SAT1" in head.upper():
        records = table_records(path, ("TCA", "SAT1_X"), _NUMBER_COLUMN.fullmatch, _TIMES)
        return [partial(_from_record, path, record) for record in records]
    return [partial(_cdm, path, entries) for entries in read_messages(path, "CDM")]


def read_cdms(path: Path) -> list[Cdm]:
    return [read() for read in cdm_readers(path)]


def _pair(cdm: Cdm) -> frozenset[str]:
    """Identifies the two objects, in whichever order a message has them."""
    identities = []
    for name, block in zip(cdm.names, cdm.objects, strict=True):
        designator = block.text("OBJECT_DESIGNATOR")
        identities.append(catalogue_number(designator) or f"{name} {designator}")
    return frozenset(identities)


def events_of(cdms: Iterable[Cdm]) -> list[list[Cdm]]:
    """The messages about each pass of each pair, from the oldest to the latest; the passes in time order."""
    by_pair: dict[frozenset[str], list[list[Cdm]]] = {}
    for cdm in sorted(cdms, key=lambda cdm: cdm.created or _FAR_PAST):
        events = by_pair.setdefault(_pair(cdm), [])
        same = [event for event in events if abs(event[-1].epoch - cdm.epoch) <= _SAME_EVENT_S]
        if same:
            same[0].append(cdm)
        else:
            events.append([cdm])
    return sorted((event for events in by_pair.values() for event in events), key=lambda event: event[-1].epoch)


def cdm_orbits(path: Path) -> list[Orbit]:
    """Both objects of each event's latest message."""
    return [orbit for event in events_of(read_cdms(path)) for orbit in event[-1].orbits()]
