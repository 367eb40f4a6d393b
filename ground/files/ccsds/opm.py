"""Orbit parameter messages (CCSDS 502.0-B-2 and B-3): a state, with the spacecraft, its covariance and maneuvers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.time_frames.time import Epoch
from ground.files.ccsds.covariance import LOCAL_AXES, burn_frame, covariance_of
from ground.files.ccsds.keywords import COMPONENTS, Block, Entry, read_messages, split_at
from ground.files.frames import in_gcrf
from ground.files.orbit import Orbit, cartesian
from messages.codec import Body

_MANEUVER = "MAN_EPOCH_IGNITION"
_IMPULSE_S = 1e-9  # stands for a duration of zero in a division


class Maneuver(NamedTuple):
    start: Epoch
    duration_s: float
    spent_kg: float
    frame: str  # GCRF, or one of `LOCAL_AXES`
    dv_mps: list[float]

    def done(self, epoch: Epoch) -> float:
        """The share of it that has been flown."""
        return min(max((epoch - self.start) / max(self.duration_s, _IMPULSE_S), 0.0), 1.0)

    def as_fields(self) -> Body:
        return self._asdict() | {"start": str(self.start)}


def mass_spent_kg(maneuvers: Iterable[Maneuver], first: Epoch, last: Epoch) -> float:
    """The propellant that maneuvers use between two epochs. It is negative if `last` is the earlier."""
    return sum(maneuver.spent_kg * (maneuver.done(last) - maneuver.done(first)) for maneuver in maneuvers)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneState(Orbit):
    """An orbit given as one GCRF state, before any impulse at its epoch."""

    epoch: Epoch
    vector: Floats
    covariance: list[list[float]] | None = None
    maneuvers: list[Maneuver] = field(default_factory=list)

    def span(self) -> tuple[Epoch, Epoch]:
        return self.epoch, self.epoch

    def state(self, epoch: Epoch | None) -> Body:
        return cartesian(self.epoch, self.vector.tolist(), self.covariance)

    def details(self) -> Body:
        return {"maneuvers": [maneuver.as_fields() for maneuver in self.maneuvers]}


def _maneuver(entries: list[Entry], path: Path, meta: Block) -> Maneuver:
    maneuver_entries = [entry for entry in entries if entry.key.startswith("MAN_")]
    block = Block(maneuver_entries, path, f"the maneuver at line {entries[0].line}")
    start = block[_MANEUVER].epoch(meta.time_system)
    dated = bool(meta.get("REF_FRAME_EPOCH"))
    frame = burn_frame(block["MAN_REF_FRAME"].text) or block.frame("MAN_REF_FRAME", dated=dated)
    duration_s = block["MAN_DURATION"].in_units(s=1, min=60)
    if duration_s < 0:
        raise block["MAN_DURATION"].error("is negative")
    dv = [block[f"MAN_DV_{axis}"].scaled("km/s") for axis in "123"]
    if frame not in LOCAL_AXES:
        middle = meta.frame_epoch(frame, start + duration_s / 2)
        dv = in_gcrf(np.array([[*dv, 0, 0, 0]]), frame, middle.tt_s)[0, :3].tolist()
        frame = "GCRF"
    spent = block.get("MAN_DELTA_MASS")
    return Maneuver(start, duration_s, abs(spent.in_units(kg=1)) if spent else 0.0, frame, dv)


def _orbit(entries: list[Entry], path: Path) -> OneState:
    block = Block([entry for entry in entries if not entry.key.startswith("MAN_")], path, "the message")
    frame = block.frame()
    epoch = block["EPOCH"].epoch(block.time_system)
    given = np.array([[block[name].scaled("km") for name in COMPONENTS]])
    vector = in_gcrf(given, frame, block.frame_epoch(frame, epoch).tt_s)[0]
    maneuvers = [_maneuver(part, path, block) for part in split_at(entries, _MANEUVER)[1:]]
    return OneState(
        **block.about(),
        craft=block.craft(),
        epoch=epoch,
        vector=vector,
        covariance=covariance_of(block, vector, epoch),
        maneuvers=sorted(maneuvers),
    )


def read_opm(path: Path) -> list[Orbit]:
    return [_orbit(entries, path) for entries in read_messages(path, "OPM")]
