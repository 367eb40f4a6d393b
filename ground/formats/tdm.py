"""Tracking data messages (CCSDS 503.0-B-2): ground range, range rate and angles, as batches of measurements."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from astro.constants import LIGHT_SPEED
from astro.time import Epoch
from ground.documents import FileError
from ground.formats.ccsds import Block, Entry, read_segments
from messages.codec import Body
from messages.errors import excerpt

_CORRECTIONS = {"RANGE": "CORRECTION_RANGE", "DOPPLER": "CORRECTION_DOPPLER"}
_RANGE_METRES = {"KM": 1000.0, "S": LIGHT_SPEED}
_LONGEST_COUNT_S = 10.0  # beyond it a mean range rate is too far from the rate at the middle


@dataclass
class Segment:
    meta: Block
    observations: dict[str, list[tuple[Epoch, float]]] = field(default_factory=dict)

    @property
    def participants(self) -> list[str]:
        return [name for number in range(1, 6) if (name := self.meta.text(f"PARTICIPANT_{number}"))]

    def series(self, key: str) -> list[tuple[Epoch, float]]:
        """With any correction that the producer has left to the reader."""
        correction = self.meta.get(_CORRECTIONS.get(key.partition("_")[0], f"CORRECTION_{key}"))
        added = correction.number() if correction and self.meta.text("CORRECTIONS_APPLIED").upper() == "NO" else 0.0
        return [(epoch, value + added) for epoch, value in self.observations.get(key, [])]


def _segment(meta: Block, entries: list[Entry]) -> Segment:
    keys, segment, when = [entry.key for entry in entries], Segment(meta), ""
    if "DATA_START" not in keys or "DATA_STOP" not in keys:
        raise (entries[-1] if entries else meta["TIME_SYSTEM"]).error(
            "the segment has no DATA_STOP; is the file cut short?"
        )
    for entry in entries[keys.index("DATA_START") + 1 : keys.index("DATA_STOP")]:
        if entry.key == "EPOCH":
            when = entry.text
        elif entry.key != "COMMENT":
            *own, value = entry.text.split() or [""]
            observation = entry.epoch(meta.time_system, own[0] if own else when), entry.number(value)
            segment.observations.setdefault(entry.key, []).append(observation)
    return segment


def read_tdm(path: Path) -> list[Segment]:
    return [_segment(meta, entries) for meta, entries in read_segments(path, "TDM")]


def _ranges(segment: Segment, epoch: Epoch) -> Body:
    meta, units = segment.meta, segment.meta.text("RANGE_UNITS", "km").upper()
    if units not in _RANGE_METRES:
        raise meta["RANGE_UNITS"].error("range units depend on the station's hardware; give km or s")
    legs = meta.text("PATH", "1,2,1").count(",")
    # A time is that of the whole path. A distance is one way, as producers write it.
    scale = _RANGE_METRES[units] / (legs if units == "S" else 1)
    ranges = [(when - epoch, value * scale) for when, value in segment.series("RANGE")]
    late = legs / LIGHT_SPEED if meta.text("TIMETAG_REF").upper() == "TRANSMIT" else 0.0
    return {"times_s": [t + late * distance for t, distance in ranges], "range_m": [distance for _, distance in ranges]}


def _rates(segment: Segment, key: str, epoch: Epoch) -> Body:
    shift_s = 0.0
    if key == "DOPPLER_INTEGRATED" and (interval := segment.meta.get("INTEGRATION_INTERVAL")):
        if interval.number() > _LONGEST_COUNT_S:
            raise interval.error(f"a count over more than {_LONGEST_COUNT_S:g} s is not supported")
        shift_s = {"START": 0.5, "END": -0.5}.get(segment.meta.text("INTEGRATION_REF").upper(), 0) * interval.number()
    series = segment.series(key)
    return {"times_s": [t - epoch + shift_s for t, _ in series], "range_rate_mps": [1000 * rate for _, rate in series]}


def _angles(segment: Segment, epoch: Epoch) -> Body:
    meta, kind, second = segment.meta, segment.meta["ANGLE_TYPE"].text.upper(), dict(segment.series("ANGLE_2"))
    if kind not in ("AZEL", "RADEC"):
        raise meta["ANGLE_TYPE"].error(f"{excerpt(kind)} is not supported; give AZEL or RADEC")
    if kind == "RADEC" and meta["REFERENCE_FRAME"].text.upper() not in ("EME2000", "ICRF", "GCRF"):
        raise meta["REFERENCE_FRAME"].error("right ascension is supported in EME2000, ICRF and GCRF")
    pairs = [(when, first) for when, first in segment.series("ANGLE_1") if when in second]
    angles = [[first, second[when]] for when, first in pairs]
    return {"times_s": [when - epoch for when, _ in pairs], "angles_deg": angles, "angle_type": kind}


def ground_tracking(path: Path, stations: Mapping[str, Body], epoch: Epoch) -> Iterator[Body]:
    """The columns of a `ground` batch for each kind of data from the given stations. Other stations are left out."""
    segments, found = read_tdm(path), False
    for segment in segments:
        for name in [name for name in segment.participants if name in stations][:1]:
            if segment.meta.text("MODE", "SEQUENTIAL").upper() != "SEQUENTIAL":
                raise segment.meta["MODE"].error("differenced data are not supported")
            keys = segment.observations.keys()
            if segment.meta.text("TIMETAG_REF").upper() == "TRANSMIT" and any("DOPPLER" in key for key in keys):
                raise segment.meta["TIMETAG_REF"].error("range rates must be tagged at reception")
            batches = [_ranges(segment, epoch)] if "RANGE" in keys else []
            batches += [_rates(segment, key, epoch) for key in keys if key.startswith("DOPPLER_I")]
            batches += [_angles(segment, epoch)] if "ANGLE_1" in keys else []
            found |= bool(batches)
            yield from (batch | {"station": stations[name]} for batch in batches)
    if not found:
        names = ", ".join(map(excerpt, dict.fromkeys(name for segment in segments for name in segment.participants)))
        raise FileError(f"{path}: holds no range, range rate or angles from those stations; it names {names}")
