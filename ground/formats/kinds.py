"""Which format a file has, by its contents, and the reader of each. Readers load when they are needed."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ground.documents import FileError, read_text
from ground.formats.ccsds import kind_of
from ground.formats.layout import Layout
from ground.formats.orbit import Orbit
from ground.formats.tle import holds_tles, read_tles

if TYPE_CHECKING:
    from ground.formats.state_table import Series

DOCUMENT, TABLE = "document", "table"
ELEMENT_SETS = ("TLE", "OMM", "OMM JSON", "OMM CSV")

_DOCUMENT_ENDINGS = (".yaml", ".yml", ".json", ".toml")
_SIGNS = {
    "SP3": re.compile(r"\s*#[a-d][PV ] *\d{4} "),
    "RINEX": re.compile(r".{55,65}C?RINEX VERS"),
    "GEORB": re.compile(r"\s*GEORB format"),
    "OMM JSON": re.compile(r"\s*[\[{].*?\"MEAN_MOTION\"", re.DOTALL),
    "OMM CSV": re.compile(r".*?[,;\t|][ \"]*MEAN[_ ]MOTION\b", re.DOTALL | re.IGNORECASE),
}


def format_of(path: Path) -> str:
    """A CCSDS kind such as OEM, one of `_SIGNS`, TLE, `DOCUMENT`, or else `TABLE`."""
    head = read_text(path)[:20_000]
    if path.suffix.lower() in _DOCUMENT_ENDINGS:
        return "OMM JSON" if _SIGNS["OMM JSON"].match(head) else DOCUMENT
    if not head.strip():
        raise FileError(f"{path}: the file is empty")
    signed = next((name for name, sign in _SIGNS.items() if sign.match(head)), None)
    return kind_of(head) or signed or ("TLE" if holds_tles(head) else TABLE)


def series_in(path: Path, kind: str, layout: Layout) -> "list[Series]":
    from ground.formats.state_table import read_georb, read_series

    return read_series(path, layout) if kind == TABLE else read_georb(path)


def orbits_in(path: Path, kind: str, layout: Layout) -> Sequence[Orbit]:
    if kind != TABLE and (layout.columns or layout.frame or layout.time_system):
        raise FileError(f"{path}: is {kind}, which says its own frame and time system; only a table takes them")
    if kind == "TLE":
        return read_tles(path)
    if kind in ELEMENT_SETS:
        from ground.formats import omm

        if kind == "OMM CSV":
            return omm.read_omm_table(path, layout.date_order)
        return omm.read_omm(path) if kind == "OMM" else omm.read_omm_json(path)
    if kind in (TABLE, "GEORB"):
        return [series.ephemeris(path) for series in series_in(path, kind, layout)]
    from ground.formats import cdm, oem, opm, sp3

    readers: dict[str, Callable[[Path], Sequence[Orbit]]]
    readers = {"OPM": opm.read_opm, "OEM": oem.read_oem, "CDM": cdm.cdm_orbits, "SP3": sp3.sp3_orbits}
    if kind not in readers:
        raise FileError(f"{path}: is {kind}, and no orbit is read from that")
    return readers[kind](path)
