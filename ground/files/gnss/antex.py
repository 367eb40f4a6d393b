"""The offsets of GPS satellites' antennas, in ANTEX."""

from pathlib import Path
from typing import NamedTuple

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, opening, read_text
from ground.files.gnss.sp3 import calendar_epoch

_L1_MHZ = 1575.42
_L2_MHZ = 1227.60
_L1_WEIGHT = 1 / (1 - (_L2_MHZ / _L1_MHZ) ** 2)  # in the ionosphere-free combination, which precise clocks refer to
_LARGEST_OFFSET_M = 10


class _Record(NamedTuple):
    line: int
    label: str
    text: str


def _antennas(lines: list[str]) -> list[list[_Record]]:
    antennas: list[list[_Record]] = []
    for number, line in enumerate(lines, start=1):
        label = line[60:].strip()
        if label == "START OF ANTENNA":
            antennas.append([])
        elif antennas and label[:1].isalpha():
            antennas[-1].append(_Record(number, label, line[:60]))
    return antennas


def _offset(records: list[_Record], epoch: Epoch) -> float | None:
    """An antenna's ionosphere-free offset in metres, or None if it was not in use at the epoch. Raises ValueError."""
    frequency = ""
    up_m: dict[str, float] = {}
    for number, label, text in records:
        try:
            if label == "VALID FROM":
                if calendar_epoch(text.split(), "GPS") > epoch:
                    return None
            elif label == "VALID UNTIL":
                if calendar_epoch(text.split(), "GPS") <= epoch:
                    return None
            elif label.startswith("START OF FREQ"):
                frequency = text.strip() if label == "START OF FREQUENCY" else "errors"
            elif label == "NORTH / EAST / UP":
                up_m[frequency] = float(text[20:30]) / 1000
                if not abs(up_m[frequency]) < _LARGEST_OFFSET_M:
                    raise ValueError(f"the offset is over {_LARGEST_OFFSET_M} m")
        except (ValueError, IndexError) as error:
            raise ValueError(f"line {number}: {label} cannot be read: {error}") from None
    if records[-1].label != "END OF ANTENNA" or "G01" not in up_m:
        raise ValueError(f"line {records[-1].line}: the antenna is cut short")
    return _L1_WEIGHT * up_m["G01"] + (1 - _L1_WEIGHT) * up_m.get("G02", up_m["G01"])


def read_offsets(path: Path, epoch: Epoch) -> dict[str, float]:
    """By satellite, how far toward the Earth its antenna lies from its centre of mass, in metres."""
    text = read_text(path)
    lines = text.split("\n")
    if "ANTEX VERSION" not in lines[0]:
        raise FileError(f"{path}: is not an ANTEX file; {opening(text)}")
    offsets = {}
    for records in _antennas(lines):
        name = records[0].text[20:40].strip() if records else ""
        if len(name) == 3 and name[0] == "G" and name[1:].isdigit():
            try:
                offset_m = _offset(records, epoch)
            except ValueError as error:
                raise FileError(f"{path}: {error}") from None
            if offset_m is not None:
                offsets[name] = offset_m
    return offsets
