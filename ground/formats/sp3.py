"""Precise orbits and clocks in SP3, versions a to d."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from astro.arrays import Floats
from astro.frames import to_gcrf
from astro.time import Epoch
from ground.documents import FileError, read_text
from ground.formats.ephemeris import Ephemeris, segments_of
from ground.formats.times import in_system

_NODES = 10  # of the interpolating polynomial


@dataclass(frozen=True, eq=False)
class Ephemerides:
    """For each satellite, rows of ITRF position and clock offset in metres and seconds; NaN where there is none."""

    start: Epoch
    times_s: Floats
    satellites: dict[str, Floats]
    time_system: str

    def interpolated(self, satellite: str, times_s: Floats) -> tuple[Floats, Floats]:
        """ITRF states [time, 6] and clock offsets; NaN outside the file, or near a gap in it."""
        table, count = self.satellites[satellite], min(_NODES, len(self.times_s))
        first = (np.searchsorted(self.times_s, times_s) - count // 2).clip(0, len(self.times_s) - count)
        nodes = first[:, None] + np.arange(count)
        nodes_s, apart = self.times_s[nodes], ~np.eye(count, dtype=bool)
        scales = np.where(apart, nodes_s[:, :, None] - nodes_s[:, None], 1.0).prod(axis=2)

        def positions(at_s: Floats) -> Floats:
            weights = np.where(apart, (at_s[:, None] - nodes_s)[:, None], 1.0).prod(axis=2) / scales
            return np.asarray(np.einsum("tn,tni->ti", weights, table[nodes, :3]))

        states = np.hstack([positions(times_s), (positions(times_s + 0.05) - positions(times_s - 0.05)) / 0.1])
        states[(times_s < self.times_s[0] - 1) | (times_s > self.times_s[-1] + 1)] = math.nan
        return states, np.interp(times_s, self.times_s, table[:, 3])


def satellite_name(text: str) -> str:
    """As G07, however it is padded. With no letter it is GPS."""
    return f"{text[0].strip() or 'G'}{int(text[1:]):02}"


def calendar_epoch(words: list[str], system: str) -> Epoch:
    year, month, day, hour, minute = map(int, words[:5])
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    return in_system(f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}", system) + float(words[5])


def _record(line: str) -> list[float]:
    if len(line.rstrip()) < 46:
        raise ValueError("the record is cut short")
    position, clock_us = [1000 * float(line[k : k + 14]) for k in (4, 18, 32)], float(line[46:60].strip() or "nan")
    return [*(position if any(position) else [math.nan] * 3), clock_us * 1e-6 if abs(clock_us) < 999_999 else math.nan]


def read_sp3(path: Path) -> Ephemerides:
    lines = read_text(path).strip().split("\n")
    if lines[0][:2] not in ("#a", "#b", "#c", "#d"):
        raise FileError(f"{path}: is not an SP3 file")
    if lines[-1].strip() != "EOF":
        raise FileError(f"{path}: line {len(lines)}: the file is cut short: it does not end with EOF")
    system = next((line[9:12].strip() for line in lines if line.startswith("%c")), "ccc").replace("ccc", "GPS")
    epochs: list[Epoch] = []
    records: dict[str, dict[int, list[float]]] = {}
    for number, line in enumerate(lines, start=1):
        try:
            if line.startswith("* "):
                epochs.append(calendar_epoch(line[1:].split(), system))
                if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                    raise ValueError("the epoch is not after the one before")
            elif line.startswith("P") and epochs:
                records.setdefault(satellite_name(line[1:4]), {})[len(epochs) - 1] = _record(line)
        except (ValueError, IndexError) as error:
            raise FileError(f"{path}: line {number}: cannot be read: {error}") from None
    if len(epochs) < 2:
        raise FileError(f"{path}: holds {len(epochs)} epochs, too few to interpolate")
    tables = {name: np.array([own.get(k, [math.nan] * 4) for k in range(len(epochs))]) for name, own in records.items()}
    return Ephemerides(epochs[0], np.array([epoch - epochs[0] for epoch in epochs]), tables, system)


def sp3_orbits(path: Path) -> list[Ephemeris]:
    """Velocities are those of the interpolating polynomial, so a gap takes its neighbours with it."""
    file, orbits = read_sp3(path), []
    for name in file.satellites:
        states = file.interpolated(name, file.times_s)[0]
        if (known := np.isfinite(states).all(axis=1)).any():
            times_s = file.times_s[known]
            states = to_gcrf(states[known], "ITRF", file.start.tt_s + times_s)
            segments = segments_of(file.start, times_s, states, _NODES - 1, hermite=False)
            orbits.append(Ephemeris(name=name, frame="ITRF", time_system=file.time_system, segments=segments))
    if not orbits:
        raise FileError(f"{path}: holds no satellite with {_NODES} positions in a row")
    return orbits
