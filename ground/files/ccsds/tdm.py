"""Tracking data messages (CCSDS 503.0-B-2), as segments of observations."""

from dataclasses import dataclass, field
from pathlib import Path

from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import Block, Entry, read_segments
from messages.errors import excerpt

_UNITS = {"DOPPLER_INSTANTANEOUS": "km/s", "DOPPLER_INTEGRATED": "km/s", "ANGLE_1": "deg", "ANGLE_2": "deg"}


@dataclass
class Segment:
    meta: Block
    observations: dict[str, list[tuple[Epoch, float]]] = field(default_factory=dict)
    firsts: dict[str, Entry] = field(default_factory=dict)  # of each kind of observation, to name in an error

    @property
    def numbered(self) -> dict[str, str]:
        """The participants, by the numbers that other keywords call them."""
        names = {number: self.meta.text(f"PARTICIPANT_{number}") for number in "12345"}
        return {number: name for number, name in names.items() if name}

    @property
    def participants(self) -> list[str]:
        return list(self.numbered.values())


def _segment(meta: Block, entries: list[Entry]) -> Segment:
    keys = [entry.key for entry in entries]
    if "DATA_START" not in keys or "DATA_STOP" not in keys:
        last = entries[-1] if entries else meta["TIME_SYSTEM"]
        raise last.error("the segment has no DATA_STOP; is the file cut short?")
    segment = Segment(meta)
    when = ""  # XML gives the time as a keyword of its own, and KVN before each value
    units = _UNITS | {"RANGE": meta.text("RANGE_UNITS", "km").lower()}
    for entry in entries[keys.index("DATA_START") + 1 : keys.index("DATA_STOP")]:
        if entry.key == "EPOCH":
            when = entry.text
        elif entry.key != "COMMENT":
            if entry.unit and entry.unit.lower() != units.get(entry.key, entry.unit.lower()):
                raise entry.error(f"the unit should be {units[entry.key]}, not {excerpt(entry.unit)!r}")
            *times, value = entry.text.split() or [""]
            observation = entry.epoch(meta.time_system, times[0] if times else when), entry.number(value)
            segment.observations.setdefault(entry.key, []).append(observation)
            segment.firsts.setdefault(entry.key, entry)
    return segment


def read_tdm(path: Path) -> list[Segment]:
    return [_segment(meta, entries) for meta, entries in read_segments(path, "TDM")]
