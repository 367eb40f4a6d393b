"""GPS code observations in RINEX 2, 3 and 4, joined with precise orbits into batches of pseudoranges."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import LIGHT_SPEED
from astro.time import Epoch
from ground.documents import FileError, read_text
from ground.formats.sp3 import calendar_epoch, read_sp3, satellite_name
from messages.codec import Body

# In order of preference. Precise clocks are those of the P code.
_FIRST = ("P1", "C1W", "C1P", "C1Y", "C1", "C1C", "C1X", "C1L")
_SECOND = ("P2", "C2W", "C2P", "C2Y", "C2D", "C2", "C2L", "C2X", "C2S")
_FIELD = 16  # characters of one observation, with its two flags
_FEWEST_FOR_NOISE, _LEAST_NOISE_M, _MULTIPATH_S = 100, 0.05, 30.0


class Code(NamedTuple):
    time: Epoch
    satellite: str
    first_m: float
    second_m: float  # NaN if there is none


class _Reader:
    def __init__(self, path: Path) -> None:
        self._lines, self.line = read_text(path).removesuffix("\n").split("\n"), 0
        self._types: list[str] = []
        self._system, self._listing = "GPS", " "
        if "CRINEX" in self._lines[0]:
            raise FileError(f"{path}: is Hatanaka-compressed; expand it first")
        if "RINEX VERSION" not in self._lines[0] or self._lines[0][20] != "O":
            raise FileError(f"{path}: is not a RINEX observation file")
        self._old = self._lines[0].strip().startswith("2")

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

    def _observations(self, count: int, first: str) -> Iterator[tuple[str, str]]:
        """Each satellite, with its fields on one line."""
        if not self._old:
            for _ in range(count):
                yield satellite_name((line := self._next())[:3]), line[3:]
            return
        names = first[32:68].ljust(36) + "".join(self._next()[32:68].ljust(36) for _ in range((count - 1) // 12))
        for number in range(count):
            parts = [self._next()[:80] for _ in range(math.ceil(len(self._types) / 5))]
            yield (
                satellite_name(names[3 * number : 3 * number + 3]),
                "".join(p.ljust(80) for p in parts[:-1]) + parts[-1],
            )

    def _range(self, fields: str, wanted: tuple[str, ...]) -> float:
        for name in wanted:
            if name in self._types and (value := float(fields[_FIELD * self._types.index(name) :][:14].strip() or 0)):
                return value
        return math.nan

    def codes(self) -> Iterator[Code]:
        while "END OF HEADER" not in (line := self._next()):
            self._header_line(line)
        while self.line < len(self._lines):
            if not (line := self._next()).strip():
                continue
            date, rest = (line[:26], line[26:32]) if self._old else (line[1:29], line[29:35])
            if len(rest) < 6:
                raise ValueError("the file is cut short")
            flag, count = int(rest[:3].strip() or 0), int(rest[3:])
            if 2 <= flag <= 5:  # an event, with header lines
                for _ in range(count):
                    self._header_line(self._next())
                continue
            time = calendar_epoch(date.split(), self._system)
            for satellite, fields in self._observations(count, line):
                if 0 < len(fields.rstrip()) % _FIELD < 14:
                    raise ValueError("the record is cut short")
                if flag < 2 and satellite.startswith("G") and (first := self._range(fields, _FIRST)) > 0:
                    yield Code(time, satellite, first, self._range(fields, _SECOND))


def read_codes(path: Path) -> list[Code]:
    reader = _Reader(path)
    try:
        codes = list(reader.codes())
    except (ValueError, IndexError) as error:
        cause = str(error) if "cut short" in str(error) else f"cannot be read: {error}"
        raise FileError(f"{path}: line {reader.line}: {cause}") from None
    if not codes:
        raise FileError(f"{path}: holds no GPS code observation")
    return codes


def _code_noise_m(names: NDArray[np.str_], times_s: Floats, differences_m: Floats) -> float | None:
    """From the scatter of the two frequencies' difference, which holds only noise and the smooth ionosphere."""
    order = np.lexsort((times_s, names))
    bends = np.diff(differences_m[order], 2)
    steps_s = np.diff(times_s[order])
    bends = bends[np.isfinite(bends) & (np.abs(np.diff(steps_s)) < 1e-3) & (steps_s[1:] > 0)]
    if len(bends) < _FEWEST_FOR_NOISE:
        return None
    bends = np.sort(np.abs(bends))[: len(bends) * 99 // 100]  # without outliers
    # Multipath lasts, so ranges that come more often than that tell no more.
    repeats = max(_MULTIPATH_S / float(np.median(steps_s[steps_s > 0])), 1.0)
    return max(math.sqrt(repeats * np.mean(bends**2) / 12), _LEAST_NOISE_M)


def pseudoranges(rinex: Path, sp3: Path, epoch: Epoch, *, single_frequency: bool = False) -> Body:
    """The columns of a `pseudoranges` batch. If most ranges have a second frequency, the others are left out."""
    codes, ephemerides = read_codes(rinex), read_sp3(sp3)
    names = np.array([code.satellite for code in codes])
    times_s, first_m, second_m = np.array([(code.time - epoch, code.first_m, code.second_m) for code in codes]).T
    sources = np.full((len(codes), 4), math.nan)
    for name in set(names.tolist()) & ephemerides.satellites.keys():
        own = names == name
        sent_s = times_s[own] + (epoch - ephemerides.start) - first_m[own] / LIGHT_SPEED
        clocks_s = np.nan_to_num(ephemerides.interpolated(name, sent_s)[1])
        states, clocks_s = ephemerides.interpolated(name, sent_s - clocks_s)
        relativity_m = -2 * np.einsum("ti,ti->t", states[:, :3], states[:, 3:]) / LIGHT_SPEED
        sources[own] = np.column_stack([states[:, :3], LIGHT_SPEED * clocks_s + relativity_m])
    dual = not single_frequency and np.isfinite(second_m).mean() > 0.5
    usable = np.isfinite(sources).all(axis=1) & (np.isfinite(second_m) | (not dual))
    if usable.sum() < len(codes) / 2:
        span = f"{ephemerides.start} to {ephemerides.start + ephemerides.times_s[-1]}"
        raise FileError(f"{sp3}: has orbits and clocks for under half of the ranges in {rinex.name}; it covers {span}")
    noise_m = _code_noise_m(names, times_s, second_m - first_m)
    return (
        ({"sigma_m": noise_m} if noise_m else {})
        | {
            "times_s": times_s[usable].tolist(),
            "transmitters": names[usable].tolist(),
            "range_m": first_m[usable].tolist(),
            "transmitter_position_m": sources[usable, :3].tolist(),
            "transmitter_clock_m": sources[usable, 3].tolist(),
        }
        | ({"second_range_m": second_m[usable].tolist()} if dual else {})
    )
