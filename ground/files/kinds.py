"""Which format a file has, by its contents, and the reader of each. Readers load when they are needed."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ground.files import reading
from ground.files.ccsds.keywords import kind_of
from ground.files.documents import HEAD_CHARACTERS, FileError, read_document, read_text
from ground.files.orbit import Orbit
from ground.files.sources import ending_of
from ground.files.tables.layout import Defaults, Layout
from ground.files.tle import holds_tles, read_tle_json, read_tles

if TYPE_CHECKING:
    from ground.files.tables.series import Series

DOCUMENT = "document"
TABLE = "table"
SEPARATION = "separation vector"
TELEMETRY = (TABLE, "NMEA", "NovAtel")
ELEMENT_SETS = ("TLE", "TLE JSON", "OMM", "OMM JSON", "OMM CSV")
EPHEMERIDES = ("OEM", "OCM", "SP3", "GEORB", "STK", "Modified ITC")
CDMS = ("CDM", "CDM JSON", "CDM CSV")

_DOCUMENT_ENDINGS = (".yaml", ".yml", ".json", ".toml")
_DOCUMENT_FORMATS = ("OMM JSON", "CDM JSON", "TLE JSON", SEPARATION)  # those that are written in JSON or YAML
_SIGNATURES = {
    "SP3": re.compile(r"\s*#[a-d][PV ] *\d{4} "),
    "RINEX": re.compile(r".{55,65}RINEX VERS"),
    "GEORB": re.compile(r"\s*GEORB format"),
    "STK": re.compile(r"(\s*#.*\n)*\s*stk\.v\.\d", re.IGNORECASE),
    "Modified ITC": re.compile(r"\s*(created:|(?:[^\n]*\n){1,12}?[ \t]*\d{13}\.\d+([ \t]+[-+\d.eE]+){6}[ \t]*\n)"),
    "CDM JSON": re.compile(r"\s*[\[{].*?\"SAT(1_X|_1_ID)\"\s*:", re.DOTALL | re.IGNORECASE),
    "CDM CSV": re.compile(r".*?[,;\t|][ \"]*SAT(1[_ ]X|_1_ID)\b", re.DOTALL | re.IGNORECASE),
    "OMM JSON": re.compile(r"\s*[\[{].*?\"MEAN_MOTION\"", re.DOTALL),
    "OMM CSV": re.compile(r".*?[,;\t|][ \"]*MEAN[_ ]MOTION\b", re.DOTALL | re.IGNORECASE),
    "TLE JSON": re.compile(r"\s*[\[{].*?\"(tle_?|tle_?line_?|line_?)1\"\s*:\s*\"1 ", re.DOTALL | re.IGNORECASE),
    SEPARATION: re.compile(r".*?(UTC time of current state *:|\bdeployments\W*:.{0,2000}?r_ecef_m)", re.DOTALL),
    "NovAtel": re.compile(r".*?(#[A-Z\d]+A,\w+,\d+,[\d.]+,[A-Z_]+,\d+,|#BESTXYZA(_1)?,|<BESTXYZ(_1)? )", re.DOTALL),
    "NMEA": re.compile(r".*?\$[A-Z]{2}(GGA|GNS|RMC|ZDA|GLL|GSV|GSA),", re.DOTALL),
}


def format_of(path: Path) -> str:
    """A CCSDS kind such as OEM, one of `_SIGNATURES`, TLE, `DOCUMENT`, or else `TABLE`."""
    head = read_text(path)[:HEAD_CHARACTERS]
    ending = ending_of(path)
    if ending in _DOCUMENT_ENDINGS or (ending is None and head.lstrip().startswith("{")):
        return next((name for name in _DOCUMENT_FORMATS if _SIGNATURES[name].match(head)), DOCUMENT)
    if not head.strip():
        raise FileError(f"{path}: the file is empty")
    matched = next((name for name, signature in _SIGNATURES.items() if signature.match(head)), None)
    if matched == "NovAtel" and head.count("GGA,") + head.count("GNS,") > 2 * head.count("BESTXYZ"):
        return "NMEA"
    return kind_of(head) or matched or ("TLE" if holds_tles(head) else TABLE)


def check_layout(path: Path, kind: str, layout: Layout) -> None:
    if kind == TABLE or isinstance(layout, Defaults):
        return
    frame_agrees = kind in (*TELEMETRY, SEPARATION) and (layout.frame or "").upper() in ("ITRF", "ECEF")
    if layout.columns or layout.time_system or (layout.frame and not frame_agrees):
        raise FileError(f"{path}: is {kind}, which says its own frame and time system; only a table takes them")


def series_in(path: Path, kind: str, layout: Layout) -> "list[Series]":
    """Read a table's series. The whole file is refused if one row cannot be read."""
    from ground.files.tables.state_table import read_telemetry

    check_layout(path, kind, layout)
    found = read_telemetry(path, kind, layout)
    if found.damage:
        raise found.damage[0]
    for remark in found.remarks:
        reading.current().tell(f"{path}: {remark}")
    return found.series


def orbits_in(path: Path, kind: str, layout: Layout) -> Sequence[Orbit]:
    if kind == DOCUMENT:
        read_document(path)  # which tells if it is a failed download
        raise FileError(f"{path}: is YAML, JSON or TOML with no OMM or CDM in it; a request goes to its own command")
    if kind in (*TELEMETRY, "GEORB"):
        return [series.ephemeris(path) for series in series_in(path, kind, layout)]
    check_layout(path, kind, layout)
    if kind in ("TLE", "TLE JSON"):
        return read_tles(path) if kind == "TLE" else read_tle_json(path)
    if kind in ELEMENT_SETS:
        from ground.files.ccsds import omm

        if kind == "OMM CSV":
            return omm.read_omm_table(path, layout.date_order)
        return omm.read_omm(path) if kind == "OMM" else omm.read_omm_json(path)
    from ground.files import separation
    from ground.files.ccsds import cdm, ocm, oem, opm
    from ground.files.ephemerides import itc, stk
    from ground.files.gnss import sp3

    readers: dict[str, Callable[[Path], Sequence[Orbit]]] = {
        "OPM": opm.read_opm,
        "OEM": oem.read_oem,
        "OCM": ocm.read_ocm,
        "SP3": sp3.sp3_orbits,
        "STK": stk.read_stk,
        "Modified ITC": itc.read_itc,
        SEPARATION: separation.read_separation,
        **dict.fromkeys(CDMS, cdm.cdm_orbits),
    }
    if kind not in readers:
        raise FileError(f"{path}: is {kind}, and no orbit is read from that")
    return readers[kind](path)
