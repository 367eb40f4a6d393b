"""The offsets of GPS satellites' antennas, in ANTEX."""

from pathlib import Path

from astro.time_frames.time import Epoch
from ground.files.documents import FileError, opening, read_text
from ground.files.gnss.sp3 import calendar_epoch

_FIRST_WEIGHT = 1 / (1 - (1227.60 / 1575.42) ** 2)  # of L1 in the combination that precise clocks go with


def _antennas(lines: list[str]) -> list[list[tuple[int, str, str]]]:
    """Each one's line numbers, labels and contents."""
    antennas: list[list[tuple[int, str, str]]] = []
    for number, line in enumerate(lines, start=1):
        if (label := line[60:].strip()) == "START OF ANTENNA":
            antennas.append([])
        elif antennas and label[:1].isalpha():
            antennas[-1].append((number, label, line[:60]))
    return antennas


def _offset(records: list[tuple[int, str, str]], epoch: Epoch) -> float | None:
    """None if the antenna was not in use then. Raises ValueError."""
    frequency, up_m = "", dict[str, float]()
    for number, label, text in records:
        try:
            if label in ("VALID FROM", "VALID UNTIL"):
                if (calendar_epoch(text.split(), "GPS") > epoch) == (label == "VALID FROM"):
                    return None
            elif label.startswith("START OF FREQ"):
                frequency = text.strip() if label == "START OF FREQUENCY" else "errors"
            elif label == "NORTH / EAST / UP":
                up_m[frequency] = float(text[20:30]) / 1000
                if not abs(up_m[frequency]) < 10:
                    raise ValueError("the offset is over 10 m")
        except (ValueError, IndexError) as error:
            raise ValueError(f"line {number}: {label} cannot be read: {error}") from None
    if records[-1][1] != "END OF ANTENNA" or "G01" not in up_m:
        raise ValueError(f"line {records[-1][0]}: the antenna is cut short")
    return _FIRST_WEIGHT * up_m["G01"] + (1 - _FIRST_WEIGHT) * up_m.get("G02", up_m["G01"])


def read_offsets(path: Path, epoch: Epoch) -> dict[str, float]:
    """By satellite, how far toward the Earth its antenna lies from its centre of mass, in metres."""
    lines = (text := read_text(path)).split("\n")
    if "ANTEX VERSION" not in lines[0]:
        raise FileError(f"{path}: is not an ANTEX file; {opening(text)}")
    offsets = {}
    for records in _antennas(lines):
        name = records[0][2][20:40].strip() if records else ""
        if len(name) == 3 and name[0] == "G" and name[1:].isdigit():
            try:
                if (offset_m := _offset(records, epoch)) is not None:
                    offsets[name] = offset_m
            except ValueError as error:
                raise FileError(f"{path}: {error}") from None
    return offsets
