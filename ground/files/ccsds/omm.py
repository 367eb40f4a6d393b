"""Orbit mean-elements messages (CCSDS 502.0-B-2 and B-3), also as the JSON and CSV of CelesTrak and Space-Track."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import Block, Entry, read_messages
from ground.files.ccsds.records import Record, json_records, table_records
from ground.files.documents import FileError
from ground.files.orbit import Orbit, Unreadable
from ground.files.times import DateOrder
from messages.codec import Body
from messages.errors import Refusal, excerpt, validate
from messages.orbits import MeanElements

if TYPE_CHECKING:
    from sgp4.api import Satrec

_ANGLES = {
    "i_deg": "INCLINATION",
    "raan_deg": "RA_OF_ASC_NODE",
    "argp_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
}
_NUMBERS = ("MEAN_MOTION", "ECCENTRICITY", *_ANGLES.values(), "BSTAR")
_SGP4_TYPES = ("0", "1", "2", "3", "SGP4", "SDP4")
_OTHER_TYPES = {"4": "SGP4-XP", "5": "SDP8", "6": "SP"}
# Catalogues in JSON and CSV may leave out what never changes.
_USUAL = {"REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanOrbit(Orbit):
    """An OMM's orbit. Its values are read when they are wanted, so that one odd entry does not spoil a catalogue."""

    block: Block

    def span(self) -> tuple[Epoch, Epoch]:
        epoch = self.block["EPOCH"].epoch(self.time_system)
        return epoch, epoch

    def _elements(self) -> Body:
        block = self.block
        frame = block.frame()
        theory = block["MEAN_ELEMENT_THEORY"]
        cause = "mean elements need their own theory, and only SGP4 is supported"
        if theory.text.upper() not in ("SGP4", "SGP/SGP4", "SDP4", "TLE"):
            raise theory.error(f"{cause}, not {excerpt(theory.text)}")
        kind = block.text("EPHEMERIS_TYPE", "0").upper().removesuffix(".0")
        if kind not in _SGP4_TYPES:
            raise block["EPHEMERIS_TYPE"].error(f"{cause}, not {_OTHER_TYPES.get(kind, f'type {excerpt(kind)}')}")
        if frame != "TEME":
            raise block["REF_FRAME"].error("SGP4's elements are in TEME")
        epoch, _ = self.span()
        if abs(block.frame_epoch(frame, epoch) - epoch) > 1:
            raise block["REF_FRAME_EPOCH"].error("SGP4's elements are in TEME of date, which is not frozen")
        return {
            "epoch": str(epoch),
            "mean_motion_revpday": block["MEAN_MOTION"].in_units(**{"rev/day": 1, "rev/d": 1}),
            "e": block["ECCENTRICITY"].number(),
            **{name: block[key].in_units(deg=1, rad=math.degrees(1)) for name, key in _ANGLES.items()},
            "bstar": block["BSTAR"].number(),
        }

    def satellite(self) -> "Satrec":
        from messages.to_astro.models import make_element_set

        try:
            return make_element_set(validate(MeanElements, self._elements()))
        except Refusal as error:
            raise self.block["EPOCH"].error(f"in these elements, {error}") from None

    def state(self, epoch: Epoch | None) -> Body:
        elements = self._elements()
        try:
            validate(MeanElements, elements)
            if self.block.get("CX_X"):
                from astro.orbits.tle import sgp4_state
                from ground.files.ccsds.covariance import covariance_of

                element_epoch, _ = self.span()
                state = sgp4_state(self.satellite(), element_epoch)[0]
                elements["covariance"] = covariance_of(self.block, state, element_epoch)
        except (Refusal, ValueError) as error:
            raise self.block["EPOCH"].error(f"in these elements, {error}") from None
        return {"omm": elements}


def _orbit(entries: list[Entry], path: Path, what: str) -> Orbit:
    try:
        block = Block(entries, path, what)
        return MeanOrbit(**block.about(), craft=block.craft(), block=block)
    except FileError as error:
        name_keys = ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")
        names = [entry.text for key in name_keys for entry in entries if entry.key == key]
        return Unreadable(name=next(iter(names), path.stem), ids=tuple(names[1:]), fault=str(error))


def _from_record(record: Record, path: Path) -> Orbit:
    entries = Record(record.place, _USUAL | record.fields).entries(path)
    return _orbit(entries, path, entries[0].place)


def read_omm(path: Path) -> list[Orbit]:
    return [_orbit(entries, path, f"the message at line {entries[0].line}") for entries in read_messages(path, "OMM")]


def read_omm_json(path: Path) -> list[Orbit]:
    return [_from_record(record, path) for record in json_records(path)]


def read_omm_table(path: Path, date_order: DateOrder | None = None) -> list[Orbit]:
    records = table_records(path, ("EPOCH", "MEAN_MOTION"), _NUMBERS.__contains__, ["EPOCH"], date_order)
    return [_from_record(record, path) for record in records]
