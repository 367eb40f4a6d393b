"""Conjunction data messages (CCSDS 508.0-B-1), as requests for `navigation.screen`."""

import re
from pathlib import Path

from ground.documents import FileError
from ground.formats.ccsds import Block, Entry, read_entries, split_at
from messages.codec import Body
from messages.errors import excerpt

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_RADIUS = re.compile(r"HBR\s*=\s*(\S+?)\s*(?:\[(\w*)\])?", re.IGNORECASE)


def _module(entries: list[Entry], path: Path) -> Body:
    block = Block(entries, path, entries[0].text)
    cartesian = {
        "position_m": [block[axis].scaled("km") for axis in "XYZ"],
        "velocity_mps": [block[f"{axis}_DOT"].scaled("km/s") for axis in "XYZ"],
        "frame": block.frame(),
    }
    lower = [[block[f"C{row}_{column}"].scaled("m") for column in _AXES[: n + 1]] for n, row in enumerate(_AXES)]
    return {
        "name": block.text("OBJECT_NAME") or block.text("OBJECT_DESIGNATOR") or entries[0].text,
        "state": {"cartesian": cartesian},
        "covariance_rtn": [[lower[max(i, j)][min(i, j)] for j in range(6)] for i in range(6)],
    }


def _radius_m(entries: list[Entry]) -> float | None:
    for entry in entries:
        if entry.key == "COMMENT" and (match := _RADIUS.fullmatch(entry.text)) and match[1].upper() != "NAN":
            return Entry(entry.path, entry.line, "COMMENT HBR", match[1], match[2] or "").scaled("m")
    return None


def read_cdm(path: Path) -> Body:
    """`radius_m` is None unless a comment gives the hard-body radius."""
    entries = read_entries(path, "CDM")
    for entry in entries:
        if not entry.key:
            raise entry.error(f"expected KEYWORD = value, not {excerpt(entry.text)!r}; is the file cut short?")
    header, *objects = split_at(entries, "OBJECT")
    if len(objects) != 2:
        raise FileError(f"{path}: describes {len(objects)} objects, not 2{'; is it cut short?' * (len(objects) < 2)}")
    modules = [_module(own, path) for own in objects]
    # A number that was cut in the middle still reads as a number, but has lost what its neighbour has.
    before, last = entries[-2:]
    if last.key == "CNDOT_NDOT" and before.unit and not last.unit and not _ends_a_line(path):
        raise last.error("the file is cut short")
    if modules[0]["name"] == modules[1]["name"]:
        modules[1]["name"] += " (2)"
    request = {"epoch": str(Block(header, path, "the header")["TCA"].epoch()), "conjunction": True, "modules": modules}
    return request | {"radius_m": _radius_m(entries)}


def _ends_a_line(path: Path) -> bool:
    return path.read_bytes().rstrip(b" \0").endswith((b"\n", b"\r"))
