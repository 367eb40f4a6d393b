"""Orbit mean-elements messages (CCSDS 502.0-B-2 and B-3), also as the JSON and CSV of CelesTrak and Space-Track."""

import math
from dataclasses import dataclass
from pathlib import Path

from astro.time import Epoch
from ground.documents import FileError, read_value
from ground.formats.ccsds import Block, Entry, read_messages
from ground.formats.orbit import Orbit
from ground.formats.table import read_table
from ground.formats.times import DateOrder
from messages.codec import Body
from messages.errors import Refusal, excerpt, validate
from messages.orbits import MeanElements

_ANGLES = {
    "i_deg": "INCLINATION",
    "raan_deg": "RA_OF_ASC_NODE",
    "argp_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
}
_NUMBERS = ("MEAN_MOTION", "ECCENTRICITY", *_ANGLES.values(), "BSTAR")
# Catalogues in JSON and CSV may leave out what never changes.
_USUAL = {"REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanOrbit(Orbit):
    """Its values are read when they are wanted, so that one odd entry does not spoil a catalogue."""

    block: Block

    def span(self) -> tuple[Epoch, Epoch]:
        epoch = self.block["EPOCH"].epoch(self.time_system)
        return epoch, epoch

    def _elements(self) -> Body:
        block, frame, theory = self.block, self.block.frame(), self.block["MEAN_ELEMENT_THEORY"]
        if theory.text.upper() not in ("SGP4", "SGP/SGP4", "SDP4", "TLE") or block.text("EPHEMERIS_TYPE") == "4":
            name = "SGP4-XP" if block.text("EPHEMERIS_TYPE") == "4" else excerpt(theory.text)
            raise theory.error(f"mean elements need their own theory, and only SGP4 is supported, not {name}")
        if frame != "TEME":
            raise block["REF_FRAME"].error("SGP4's elements are in TEME")
        return {
            "epoch": str(self.span()[0]),
            "mean_motion_revpday": block["MEAN_MOTION"].in_units(**{"rev/day": 1, "rev/d": 1}),
            "e": block["ECCENTRICITY"].number(),
            **{name: block[key].in_units(deg=1, rad=math.degrees(1)) for name, key in _ANGLES.items()},
            "bstar": block["BSTAR"].number(),
        }

    def state(self, epoch: Epoch | None) -> Body:
        elements = self._elements()
        try:
            checked = validate(MeanElements, elements)
            if self.block.get("CX_X"):
                from astro.tle import sgp4_state
                from ground.formats.covariance import covariance_of
                from messages.to_astro import make_element_set

                own = self.span()[0]
                elements["covariance"] = covariance_of(self.block, sgp4_state(make_element_set(checked), own)[0], own)
        except (Refusal, ValueError) as error:
            raise self.block["EPOCH"].error(f"in these elements, {error}") from None
        return {"omm": elements}


def _orbit(entries: list[Entry], path: Path, what: str) -> MeanOrbit:
    block = Block(entries, path, what)
    return MeanOrbit(**block.about(), craft=block.craft(), block=block)


def _from_record(record: dict[str, str], path: Path, place: int | str) -> MeanOrbit:
    fields = _USUAL | {key.upper(): text for key, text in record.items() if text}
    entries = [Entry(path, place, key, text) for key, text in fields.items()]
    return _orbit(entries, path, entries[0].place)


def read_omm(path: Path) -> list[Orbit]:
    return [_orbit(own, path, f"the message at line {own[0].line}") for own in read_messages(path, "OMM")]


def read_omm_json(path: Path) -> list[Orbit]:
    found = read_value(path, "json")
    records = found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise FileError(f"{path}: expected a list of element sets, each a map of OMM keywords")
    texts = [{key: "" if value is None else str(value).strip() for key, value in own.items()} for own in records]
    return [_from_record(record, path, f"entry {number}") for number, record in enumerate(texts, start=1)]


def read_omm_table(path: Path, date_order: DateOrder | None = None) -> list[Orbit]:
    table = read_table(path, lambda heading: "_".join(heading.upper().split()), {"MEAN_MOTION", "EPOCH"}.issubset)
    if table is None:
        raise FileError(f"{path}: has no row of headings with EPOCH and MEAN_MOTION")
    numbers = table.numbers([name for name in _NUMBERS if name in table.columns])
    columns = table.columns | {name: list(map(repr, own)) for name, own in numbers.items()}
    columns["EPOCH"] = table.iso_times(columns["EPOCH"], date_order)
    rows = zip(table.lines, *columns.values(), strict=True)
    return [_from_record(dict(zip(columns, cells, strict=True)), path, line) for line, *cells in rows]
