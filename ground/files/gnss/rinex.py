"""GPS code observations in RINEX 2, 3 and 4, joined with precise orbits into batches of pseudoranges."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import LIGHT_SPEED
from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.documents import FileError, opening, read_text
from ground.files.gnss.antex import read_offsets
from ground.files.gnss.sp3 import Ephemerides, calendar_epoch, joined, read_sp3, satellite_name
from messages.codec import Body
from messages.errors import excerpt

# In order of preference. Precise clocks are those of the P code.
_L1_CODES = ("P1", "C1W", "C1P", "C1Y", "C1", "C1C", "C1X", "C1L")
_L2_CODES = ("P2", "C2W", "C2P", "C2Y", "C2D", "C2", "C2L", "C2X", "C2S")
_EPOCH_LINE = re.compile(r"> *((?:\d+ +){5}\d+\.\d*)? +([0-6]) *(\d{1,3})\b", re.ASCII)
_FIELD = 16  # characters of one observation, with its two flags
_VALUE = 14  # characters of its value
_LARGEST_FIELD = 1e10  # that fits in them
# In RINEX 2, the satellites that an epoch's line lists, and the observations on one line.
_SATELLITES_PER_LINE = 12
_FIELDS_PER_LINE = 5
_EVENT_FLAGS = (2, 3, 4, 5)  # header lines follow such an epoch
_LAST_OBSERVATION_FLAG = 1
_ANTENNA = "ANTENNA: DELTA X/Y/Z"
_ANTENNA_HEIGHT = "ANTENNA: DELTA H/E/N"
_CENTRE = "CENTER OF MASS: XYZ"
_USUAL_ANTENNA_SIGMA_M = 1.0
# Standard deviations. GPS antennas lie 0.6 to 2.8 m below their centres of mass, and what is common goes to the clock.
_ANTENNA_SPREAD_M = 0.8
_CODE_BIAS_M = 0.2
# The slow part of multipath, from both antennas' patterns.
_MULTIPATH_M = 0.2
_MULTIPATH_LASTS_S = 500.0
_MEDIAN_SIGMAS = 0.6745  # the median size of a normal error
# For estimating the code noise.
_FEWEST_FOR_NOISE = 100
_LEAST_NOISE_M = 0.05
_MULTIPATH_S = 30.0  # the correlation time of the fast part


class Code(NamedTuple):
    time: Epoch
    satellite: str
    first_m: float
    second_m: float  # NaN if there is none


class _Reader:
    def __init__(self, path: Path) -> None:
        text = read_text(path)
        self._lines = text.removesuffix("\n").split("\n")
        self.line = 0  # the number of the last line that was read
        self._types: list[str] = []
        self._system = "GPS"  # of time
        self._listing = " "  # the constellation whose types are being listed
        self._marker = ""
        self._factors: dict[str, int] = {}  # by type, and under "" for all
        self._scaling = 0  # the factor of the list that is being read; 0 if it is another system's
        self._body_m: dict[str, list[float]] = {}
        if "RINEX VERSION" not in self._lines[0] or self._lines[0][20] != "O":
            raise FileError(f"{path}: is not a RINEX observation file; {opening(text)}")
        self._is_version_2 = self._lines[0].strip().startswith("2")

    def _next(self) -> str:
        if self.line == len(self._lines):
            raise ValueError("the file is cut short")
        self.line += 1
        return self._lines[self.line - 1]

    def _header_line(self, line: str) -> None:
        label = line[60:].strip()
        if label == "# / TYPES OF OBSERV":
            self._types = ([] if line[:6].strip() else self._types) + line[6:60].split()
        elif label == "SYS / # / OBS TYPES":
            self._listing = line[0].strip() or self._listing
            if self._listing == "G":
                self._types = ([] if line[0] == "G" else self._types) + line[6:60].split()
        elif label == "TIME OF FIRST OBS":
            self._system = line[48:51].strip() or "GPS"
        elif label == "OBS SCALE FACTOR":
            self._scale_line(line, line[:6])
        elif label == "SYS / SCALE FACTOR":
            self._scale_line(line, line[2:6] if line[0] == "G" else "0")
        elif label in (_ANTENNA, _ANTENNA_HEIGHT, _CENTRE):
            self._body_m[label] = [float(line[k : k + 14].strip() or 0) for k in (0, 14, 28)]
        elif label == "MARKER NAME" and line[:60].strip():
            marker = line[:60].strip()
            if self._marker not in ("", marker):
                raise ValueError("MARKER NAME changes, so the file holds more than one receiver's ranges")
            self._marker = marker

    def _scale_line(self, line: str, factor: str) -> None:
        """Read a line of scale factors.

        One that names no type scales all, and one that begins blank continues the last list.
        """
        start = 12 if self._is_version_2 else 10
        types = line[start:60].split()
        if line[:6].strip():
            self._scaling = int(factor)
            types = types or [""]
        if self._scaling:
            self._factors |= dict.fromkeys(types, self._scaling)

    @property
    def antenna_offset_m(self) -> float:
        """How far the header puts the antenna from the centre of mass."""
        antenna, centre, height = (self._body_m.get(key, [0.0] * 3) for key in (_ANTENNA, _CENTRE, _ANTENNA_HEIGHT))
        return max(math.dist(antenna, centre), math.hypot(*height))

    def _observations(self, count: int, first: str) -> Iterator[tuple[str, str]]:
        """Each satellite, with its fields on one line."""
        if not self._is_version_2:
            for _ in range(count):
                line = self._next()
                yield satellite_name(line[:3]), line[3:]
            return
        names = first[32:68].ljust(36)
        for _ in range((count - 1) // _SATELLITES_PER_LINE):
            names += self._next()[32:68].ljust(36)
        for number in range(count):
            parts = [self._next()[:80] for _ in range(math.ceil(len(self._types) / _FIELDS_PER_LINE))]
            satellite = satellite_name(names[3 * number : 3 * number + 3])
            yield satellite, "".join(part.ljust(80) for part in parts[:-1]) + parts[-1]

    def _range(self, fields: str, wanted: tuple[str, ...]) -> float:
        """The first of the wanted observations that has a value, or NaN."""
        for name in wanted:
            if name not in self._types:
                continue
            start = _FIELD * self._types.index(name)
            value = float(fields[start : start + _VALUE].strip() or 0)
            if value:
                if not abs(value) < _LARGEST_FIELD:
                    raise ValueError(f"{name} is {value:g}")
                return value / self._factors.get(name, self._factors.get("", 1))
        return math.nan

    def _epoch_line(self, line: str) -> tuple[str, int, int]:
        """Parse an epoch's line into its date, its flag, and the number of records that follow."""
        if self._is_version_2 and len(line) >= 32:
            return line[:26], int(line[26:29].strip() or 0), int(line[29:32])
        match = None if self._is_version_2 else _EPOCH_LINE.match(line)
        if match:
            return match[1] or "", int(match[2]), int(match[3])
        if self.line == len(self._lines):
            raise ValueError("the file is cut short")
        raise ValueError(f"expected an epoch, its flag and its count of satellites, not {excerpt(line)!r}")

    def codes(self) -> Iterator[Code]:
        while "END OF HEADER" not in (line := self._next()):
            self._header_line(line)
        while self.line < len(self._lines):
            line = self._next()
            if not line.strip():
                continue
            date, flag, count = self._epoch_line(line)
            if flag in _EVENT_FLAGS:
                for _ in range(count):
                    self._header_line(self._next())
                continue
            time = calendar_epoch(date.split(), self._system)
            for satellite, fields in self._observations(count, line):
                if 0 < len(fields.rstrip()) % _FIELD < _VALUE:
                    raise ValueError("the record is cut short")
                if flag <= _LAST_OBSERVATION_FLAG and satellite.startswith("G"):
                    first_m = self._range(fields, _L1_CODES)
                    if first_m > 0:
                        yield Code(time, satellite, first_m, self._range(fields, _L2_CODES))


def read_codes(path: Path) -> list[Code]:
    return _codes(_Reader(path), path)


def _codes(reader: _Reader, path: Path) -> list[Code]:
    try:
        codes = list(reader.codes())
    except (ValueError, IndexError) as error:
        cause = str(error) if "cut short" in str(error) else f"cannot be read: {error}"
        raise FileError(f"{path}: line {reader.line}: {cause}") from None
    if not codes:
        raise FileError(f"{path}: holds no GPS code observation")
    return codes


def _code_noise_m(names: NDArray[np.str_], times_s: Floats, differences_m: Floats) -> float | None:
    """Estimate the code noise from the two frequencies' difference, which is only noise and smooth ionosphere."""
    order = np.lexsort((times_s, names))
    second_differences = np.diff(differences_m[order], 2)
    steps_s = np.diff(times_s[order])
    evenly_spaced = (np.abs(np.diff(steps_s)) < 1e-3) & (steps_s[1:] > 0)
    second_differences = second_differences[np.isfinite(second_differences) & evenly_spaced]
    if len(second_differences) < _FEWEST_FOR_NOISE:
        return None
    second_differences = np.sort(np.abs(second_differences))[: len(second_differences) * 99 // 100]  # without outliers
    # Multipath is correlated, so ranges that come more often than it changes add no information.
    repeats = max(_MULTIPATH_S / float(np.median(steps_s[steps_s > 0])), 1.0)
    # The second difference of the difference of two ranges has 6 × 2 times the variance of one.
    return max(math.sqrt(repeats * np.mean(second_differences**2) / 12), _LEAST_NOISE_M)


def _transmitter_sigma_m(clocks_s: Floats) -> float:
    """A clock's error between the epochs of its file, were it a random walk; with the multipath of a pass."""
    second_differences_m = LIGHT_SPEED * np.abs(np.diff(clocks_s, 2))
    second_differences_m = second_differences_m[np.isfinite(second_differences_m)]
    clock_sigma_m = (
        float(np.median(second_differences_m)) / _MEDIAN_SIGMAS / 12**0.5 if len(second_differences_m) else 0.0
    )
    return math.hypot(_MULTIPATH_M, clock_sigma_m)


def _transmitter_errors(ephemerides: Ephemerides, names: list[str], *, has_offsets: bool) -> Body:
    """What precise orbits leave unknown."""
    sigmas_m = {name: round(_transmitter_sigma_m(ephemerides.satellites[name].clocks_s), 3) for name in set(names)}
    offset_m = _CODE_BIAS_M if has_offsets else math.hypot(_CODE_BIAS_M, _ANTENNA_SPREAD_M)
    return {
        "transmitter_sigma_m": [sigmas_m[name] for name in names],
        "transmitter_time_s": max(float(np.median(np.diff(ephemerides.times_s))) / 3, _MULTIPATH_LASTS_S),
        "offset_sigma_m": offset_m,
        "by_elevation": True,
    }


def _transmitter(ephemerides: Ephemerides, name: str, sent_s: Floats, antenna_offset_m: float) -> Floats:
    """[time, 4]: the antenna's ITRF position and the clock's offset in metres, at times by the satellite's clock."""
    _, clocks_s = ephemerides.interpolated(name, sent_s)
    states, clocks_s = ephemerides.interpolated(name, sent_s - np.nan_to_num(clocks_s))
    positions_m = states[:, :3]
    relativity_m = -2 * np.einsum("ti,ti->t", positions_m, states[:, 3:]) / LIGHT_SPEED
    antennas_m = positions_m * (1 - antenna_offset_m / np.linalg.norm(positions_m, axis=1, keepdims=True))
    return np.column_stack([antennas_m, LIGHT_SPEED * clocks_s + relativity_m])


def pseudoranges(
    rinex: Path, sp3: Sequence[Path], epoch: Epoch, *, single_frequency: bool = False, antex: Path | None = None
) -> Body:
    """The columns of a `pseudoranges` batch. If most ranges have a second frequency, the others are left out."""
    reader = _Reader(rinex)
    codes = _codes(reader, rinex)
    ephemerides = joined(list(map(read_sp3, sp3)))
    names = np.array([code.satellite for code in codes])
    times_s, first_m, second_m = np.array([(code.time - epoch, code.first_m, code.second_m) for code in codes]).T
    transmitters = np.full((len(codes), 4), math.nan)
    offsets_m = read_offsets(antex, codes[0].time) if antex else {}
    for name in set(names.tolist()) & ephemerides.satellites.keys():
        if antex and name not in offsets_m:
            raise FileError(f"{antex}: has no antenna for {name} on {codes[0].time}; a newer file may")
        rows = names == name
        sent_s = times_s[rows] + (epoch - ephemerides.start) - first_m[rows] / LIGHT_SPEED
        transmitters[rows] = _transmitter(ephemerides, name, sent_s, offsets_m.get(name, 0.0))

    dual = not single_frequency and np.isfinite(second_m).mean() > 0.5
    usable = np.isfinite(transmitters).all(axis=1)
    if dual:
        usable &= np.isfinite(second_m)
    first = ephemerides.start
    last = first + float(ephemerides.times_s[-1])
    if usable.sum() < len(codes) / 2:
        cause = f"has orbits and clocks for under half of the ranges in {rinex.name}; it covers {first} to {last}"
        raise FileError(f"{', '.join(map(str, sp3))}: {cause}")
    covered = ephemerides.covers(times_s + (epoch - first))
    beyond = int((~covered & ~usable).sum())
    if beyond:
        cause = f"the orbits, of {first} to {last}, do not cover them; `sp3` takes a list of files"
        reading.current().tell(f"{rinex}: {beyond:,} of {len(codes):,} ranges left out, since {cause}")

    batch: Body = {}
    noise_m = _code_noise_m(names, times_s, second_m - first_m)
    if noise_m:
        batch["sigma_m"] = noise_m
    batch |= _transmitter_errors(ephemerides, names[usable].tolist(), has_offsets=bool(antex))
    if reader.antenna_offset_m > _USUAL_ANTENNA_SIGMA_M:
        batch["antenna_sigma_m"] = reader.antenna_offset_m
    batch |= {
        "times_s": times_s[usable].tolist(),
        "transmitters": names[usable].tolist(),
        "range_m": first_m[usable].tolist(),
        "transmitter_position_m": transmitters[usable, :3].tolist(),
        "transmitter_clock_m": transmitters[usable, 3].tolist(),
    }
    if dual:
        batch["second_range_m"] = second_m[usable].tolist()
    return batch
