"""Which format a file has, by its contents, and the reader of each. Readers load when they are needed."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ground.files import reading
from ground.files.ccsds.keywords import kind_of
from ground.files.documents import FileError, read_document, read_text
from ground.files.orbit import Orbit
from ground.files.sources import ending_of
from ground.files.tables.layout import Layout
from ground.files.tle import holds_tles, read_tles

if TYPE_CHECKING:
    from ground.files.tables.state_table import Series

DOCUMENT, TABLE = "document", "table"
ELEMENT_SETS = ("TLE", "OMM", "OMM JSON", "OMM CSV")
EPHEMERIDES = ("OEM", "OCM", "SP3", "GEORB", "STK", "Modified ITC")
CDMS = ("CDM", "CDM JSON", "CDM CSV")

_DOCUMENT_ENDINGS = (".yaml", ".yml", ".json", ".toml")
_SIGNS = {
    "SP3": re.compile(r"\s*#[a-d][PV ] *\d{4} "),
    "RINEX": re.compile(r".{55,65}RINEX VERS"),
    "GEORB": re.compile(r"\s*GEORB format"),
    "STK": re.compile(r"(\s*#.*\n)*\s*stk\.v\.\d", re.IGNORECASE),
    "Modified ITC": re.compile(r"\s*(created:|(?:[^\n]*\n){1,12}?[ \t]*\d{13}\.\d+([ \t]+[-+\d.eE]+){6}[ \t]*\n)"),
    "CDM JSON": re.compile(r"\s*[\[{].*?\"SAT(1_X|_1_ID)\"\s*:", re.DOTALL | re.IGNORECASE),
    "CDM CSV": re.compile(r".*?[,;\t|][ \"]*SAT(1[_ ]X|_1_ID)\b", re.DOTALL | re.IGNORECASE),
    "OMM JSON": re.compile(r"\s*[\[{].*?\"MEAN_MOTION\"", re.DOTALL),
    "OMM CSV": re.compile(r".*?[,;\t|][ \"]*MEAN[_ ]MOTION\b", re.DOTALL | re.IGNORECASE),
}


def format_of(path: Path) -> str:
    """A CCSDS kind such as OEM, one of `_SIGNS`, TLE, `DOCUMENT`, or else `TABLE`."""
    head = read_text(path)[:20_000]
    if (ending := ending_of(path)) in _DOCUMENT_ENDINGS or (ending is None and head.lstrip().startswith("{")):
        return next((name for name in ("OMM JSON", "CDM JSON") if _SIGNS[name].match(head)), DOCUMENT)
    if not head.strip():
        raise FileError(f"{path}: the file is empty")
    signed = next((name for name, sign in _SIGNS.items() if sign.match(head)), None)
    return kind_of(head) or signed or ("TLE" if holds_tles(head) else TABLE)


def series_in(path: Path, kind: str, layout: Layout) -> "list[Series]":
    from ground.files.tables.state_table import read_georb, read_series

    found = read_series(path, layout) if kind == TABLE else read_georb(path)
    for reason in dict.fromkeys(series.frame_reason for series in found if series.frame_reason):
        reading.current().tell(f"{path}: {reason}")
    return found


def orbits_in(path: Path, kind: str, layout: Layout) -> Sequence[Orbit]:
    if kind == DOCUMENT:
        read_document(path)  # which tells if it is a failed download
        raise FileError(f"{path}: is YAML, JSON or TOML with no OMM or CDM in it; a request goes to its own command")
    if kind != TABLE and (layout.columns or layout.frame or layout.time_system):
        raise FileError(f"{path}: is {kind}, which says its own frame and time system; only a table takes them")
    if kind == "TLE":
        return read_tles(path)
    if kind in ELEMENT_SETS:
        from ground.files.ccsds import omm

        if kind == "OMM CSV":
            return omm.read_omm_table(path, layout.date_order)
        return omm.read_omm(path) if kind == "OMM" else omm.read_omm_json(path)
    if kind in (TABLE, "GEORB"):
        return [series.ephemeris(path) for series in series_in(path, kind, layout)]
    from ground.files.ccsds import cdm, ocm, oem, opm
    from ground.files.ephemerides import itc, stk
    from ground.files.gnss import sp3

    readers: dict[str, Callable[[Path], Sequence[Orbit]]]
    readers = {"OPM": opm.read_opm, "OEM": oem.read_oem, "OCM": ocm.read_ocm, "SP3": sp3.sp3_orbits}
    readers |= {"STK": stk.read_stk, "Modified ITC": itc.read_itc} | dict.fromkeys(CDMS, cdm.cdm_orbits)
    if kind not in readers:
        raise FileError(f"{path}: is {kind}, and no orbit is read from that")
    return readers[kind](path)
