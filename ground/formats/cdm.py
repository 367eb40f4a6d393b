"""Conjunction data messages (CCSDS 508.0-B-1): to screen, to avoid, or for the two states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from astro.time import Epoch
from ground.documents import FileError
from ground.formats.ccsds import Block, Entry, read_messages, split_at
from ground.formats.orbit import Orbit, spelt
from messages.codec import Body

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_RADIUS = re.compile(r"HBR\s*=\s*(\S+?)\s*(?:\[(\w*)\])?", re.IGNORECASE)


def _module(block: Block) -> Body:
    cartesian = {
        "position_m": [block[axis].scaled("km") for axis in "XYZ"],
        "velocity_mps": [block[f"{axis}_DOT"].scaled("km/s") for axis in "XYZ"],
        "frame": block.frame(),
    }
    lower = [[block[f"C{row}_{column}"].scaled("m") for column in _AXES[: n + 1]] for n, row in enumerate(_AXES)]
    return {
        "name": block.text("OBJECT_NAME") or block.text("OBJECT_DESIGNATOR") or block["OBJECT"].text,
        "state": {"cartesian": cartesian},
        "covariance_rtn": [[lower[max(i, j)][min(i, j)] for j in range(6)] for i in range(6)],
    }


def _radius_m(entries: list[Entry]) -> float | None:
    for entry in entries:
        if entry.key == "COMMENT" and (match := _RADIUS.fullmatch(entry.text)) and match[1].upper() != "NAN":
            return Entry(entry.path, entry.line, "COMMENT HBR", match[1], match[2] or "").scaled("m")
    return None


@dataclass(frozen=True)
class Cdm:
    header: Block
    objects: list[Block]
    radius_m: float | None  # if a comment gives the hard body's

    @property
    def epoch(self) -> Epoch:
        return self.header["TCA"].epoch()

    def modules(self) -> list[Body]:
        first, second = map(_module, self.objects)
        return [first, second | {"name": second["name"] + " (2)" * (first["name"] == second["name"])}]


def parse_cdm(path: Path) -> Cdm:
    entries, *more = read_messages(path, "CDM")
    if more:
        raise FileError(f"{path}: holds {len(more) + 1} CDMs; give each a file of its own")
    header, *objects = split_at(entries, "OBJECT")
    if len(objects) != 2:
        raise FileError(f"{path}: describes {len(objects)} objects, not 2{'; is it cut short?' * (len(objects) < 2)}")
    # A number that was cut in the middle still reads as a number, but has lost what its neighbour has.
    before, last = entries[-2:]
    if last.key == "CNDOT_NDOT" and before.unit and not last.unit and not _ends_a_line(path):
        raise last.error("the file is cut short")
    return Cdm(
        Block(header, path, "the header"), [Block(own, path, own[0].text) for own in objects], _radius_m(entries)
    )


def _ids(block: Block) -> tuple[str, ...]:
    return tuple(filter(None, map(block.text, ("OBJECT_DESIGNATOR", "INTERNATIONAL_DESIGNATOR", "OBJECT"))))


def read_cdm(path: Path) -> Body:
    """A request for `navigation.screen`."""
    cdm = parse_cdm(path)
    return {"epoch": str(cdm.epoch), "conjunction": True, "modules": cdm.modules(), "radius_m": cdm.radius_m}


def read_conjunction(path: Path, names: Sequence[str], given: Body) -> Body:
    """One of a plan request's `conjunctions`. An object takes the name of a module that is called by its number."""
    cdm, objects = parse_cdm(path), []
    for module, block in zip(cdm.modules(), cdm.objects, strict=True):
        called = [name for name in names if spelt(name) in map(spelt, (module["name"], *_ids(block)))]
        objects.append(module | {"name": called[0]} if called else module)
    if given.get("radius_m", cdm.radius_m) is None:
        raise FileError(f"{path}: has no COMMENT HBR; give the combined hard-body radius with --radius, or `radius_m`")
    return {"epoch": str(cdm.epoch), "objects": objects, "radius_m": cdm.radius_m} | given


def cdm_orbits(path: Path) -> list[Orbit]:
    import numpy as np

    from astro.frames import to_gcrf
    from ground.formats.covariance import in_gcrf
    from ground.formats.opm import OneState

    cdm, orbits = parse_cdm(path), list[Orbit]()
    for module, block in zip(cdm.modules(), cdm.objects, strict=True):
        given, frame = module["state"]["cartesian"], block["REF_FRAME"].text
        vector = to_gcrf(np.array([given["position_m"] + given["velocity_mps"]]), given["frame"], cdm.epoch.tt_s)[0]
        covariance = in_gcrf(module["covariance_rtn"], "RTN", vector, cdm.epoch.tt_s).tolist()
        about = {"name": module["name"], "ids": _ids(block), "frame": frame}
        orbits.append(OneState(**about, epoch=cdm.epoch, vector=vector, covariance=covariance))
    return orbits


def _ends_a_line(path: Path) -> bool:
    return path.read_bytes().rstrip(b" \0").endswith((b"\n", b"\r"))
