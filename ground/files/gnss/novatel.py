"""BESTXYZ in the log of a NovAtel receiver, through NovAtel's own EDIE: in ASCII, abbreviated or binary."""

import atexit
import gc
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.constants import EARTH_SPIN, J2
from astro.oblateness import oblate_gravity
from ground.files.documents import FileError, read_text
from ground.files.gnss.logs import Log, matches_by_line
from ground.files.tables.columns import Columns, Use
from ground.files.tables.headings import POSITION, VELOCITY
from ground.files.tables.instants import from_weeks

_MESSAGE = re.compile(r"(#BESTXYZA(?:_1)?,[^#\n]{0,500})|(<BESTXYZ(?:_1)? [^\n]{0,200})\n[^<\n]{0,80}(<[^\n]{0,500})")
_NO_POSITIONS = b"#VERSIONA,COM1,0,0.0,UNKNOWN,0,0.000,\n"  # still a log, so that the reader reports what it lacks
_BINARY_BESTXYZ = re.compile(rb"\xaa\x44\x12.\xf1\0", re.DOTALL)  # the sync bytes, and the message's number
_PART_BYTES = 2**16
_COMPUTED = 0  # a solution's status
_UNKNOWN_TIME = 20  # a header's time status
_NOT_MEASURED = (0, 1, 2, 19)  # types of solution: none, a position or height that was typed in, and propagated
# Places among BESTXYZ's fields, whose names differ between firmwares. A solution's type follows its status.
_POSITION_STATUS = 0
_POSITION = slice(2, 5)
_VELOCITY_STATUS = 8
_VELOCITY = slice(10, 13)
_LATENCY = 17
_USES = [
    Use("the header's week and seconds", "time", "GPS week and s"),
    Use("P-X, P-Y, P-Z", "x, y, z", "m"),
    Use("V-X, V-Y, V-Z, V-latency", "vx, vy, vz", "m/s"),
    Use("P-sol status, pos type", "validity"),
]


def _library() -> Any:
    """Import NovAtel's library. Raises ValueError if it is not installed."""
    try:
        import novatel_edie
        from novatel_edie import oem
    except ImportError:
        raise ValueError(
            "is a NovAtel log, which on this system needs `pip install novatel-edie`, 2.10 or later"
        ) from None
    atexit.unregister(gc.freeze)  # or the library's objects are never collected, and it reports each as a leak
    novatel_edie.disable_internal_logging()
    return oem


def as_ascii(data: bytes) -> bytes:
    """A line for each BESTXYZ of a binary log, and one that stands for each that is damaged. Raises ValueError."""
    oem = _library()
    lines: list[bytes] = []
    parser = oem.Parser()
    for first in range(0, len(data), _PART_BYTES):
        parser.write(data[first : first + _PART_BYTES])
        for message in parser:
            if isinstance(message, oem.Message):
                if message.name.startswith("BESTXYZ"):
                    lines.append(message.to_ascii().message.strip())
            elif not isinstance(message, oem.UnknownMessage | oem.Response):
                lines += [b"#BESTXYZA," for _ in _BINARY_BESTXYZ.finditer(message.data)]
    return b"\n".join([*lines, b""]) if lines else _NO_POSITIONS


def _messages(text: str) -> Iterator[tuple[int, Any]]:
    """Each BESTXYZ with its line. None stands for one that fails its CRC or is cut short."""
    oem = _library()
    parser = oem.Parser()
    for line, match in matches_by_line(_MESSAGE, text):
        # An abbreviated message ends only where something else begins.
        parser.write("\r\n".join(part.strip() for part in match.groups() if part).encode() + b"\r\n[COM1]")
        found = [message for message in parser if isinstance(message, oem.Message)]
        parser.flush()
        yield line, found[0] if found else None


def _brought_forward(positions_m: Floats, velocities_mps: Floats, latencies_s: Floats) -> Floats:
    """Correct Earth-fixed velocities for their latency, by which they are older than their messages."""
    spin = np.array([0.0, 0.0, EARTH_SPIN])
    with np.errstate(all="ignore"):  # a receiver with no fix writes zeros
        accelerations_mps2 = oblate_gravity(positions_m, J2) - np.cross(
            spin, 2 * velocities_mps + np.cross(spin, positions_m)
        )
        return velocities_mps + latencies_s[:, None] * accelerations_mps2


def _is_measured(fields: Sequence[Any], status_index: int) -> bool:
    return fields[status_index] == _COMPUTED and fields[status_index + 1] not in _NOT_MEASURED


def read_novatel(path: Path) -> Columns:
    log = Log(path, width=9)
    text = read_text(path)
    try:
        for line, message in _messages(text):
            if message is None:
                log.add(line, None)
                continue
            fields = message.get_field_values()
            header = message.header
            velocity = fields[_VELOCITY] if _is_measured(fields, _VELOCITY_STATUS) else [math.nan] * 3
            numbers = [header.week, header.milliseconds / 1000, *fields[_POSITION], *velocity, fields[_LATENCY]]
            has_fix = _is_measured(fields, _POSITION_STATUS) and header.time_status.value != _UNKNOWN_TIME
            log.add(line, numbers, has_fix=has_fix)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    if not len(log):
        raise FileError(f"{path}: is a NovAtel log with no BESTXYZ, which is the one that is read")
    weeks, seconds_s, *states, latencies_s = log.numbers()
    velocities_mps = _brought_forward(np.column_stack(states[:3]), np.column_stack(states[3:]), latencies_s)
    values = dict(zip((*POSITION, *VELOCITY), (*states[:3], *velocities_mps.T), strict=True))
    doubts = ["its NMEA is passed over"] if "GGA," in text else []
    return log.columns(from_weeks(weeks, seconds_s), values, "GPS", _USES, doubts)
