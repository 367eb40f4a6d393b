"""An OCM's maneuvers, given as Δv, acceleration, thrust or the recoil of a deployment, each as a Δv over a time."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.constants import STANDARD_GRAVITY
from astro.time_frames.time import Epoch
from ground.files.ccsds.covariance import burn_frame
from ground.files.ccsds.keywords import Entry
from ground.files.ccsds.ocm_blocks import PLAIN, SPEED, Section, Units
from ground.files.ccsds.opm import Maneuver
from ground.files.frames import in_gcrf
from messages.errors import excerpt

_TIMES = ("TIME_ABSOLUTE", "TIME_RELATIVE")
_VECTORS: dict[str, Units] = {
    "DV": SPEED,
    "ACC": {"km/s**2": 1e3, "m/s**2": 1.0},
    "THR": {"N": 1.0},
    "DEPLOY_DV": SPEED,
}
_NUMBERS: dict[str, Units] = {f"{name}_{axis}": units for name, units in _VECTORS.items() for axis in "XYZ"}
_NUMBERS |= {"MAN_DURA": {"s": 1.0}, "THR_ISP": {"s": 1.0}, "DELTA_MASS": {"kg": 1.0}, "DEPLOY_MASS": {"kg": 1.0}}
_NUMBERS |= {"THR_EFFIC": PLAIN, "DEPLOY_DV_RATIO": PLAIN}
_WORDS = ("ACC_INTERP", "THR_INTERP", "DEPLOY_ID", "DEPLOY_DV_CDA")
_BASES = ("DETERMINED", "TELEMETRY", "PLANNED", "ANTICIPATED")  # the surest first
_LONGEST_S = 1e9


@dataclass(frozen=True)
class _Line:
    section: Section
    entry: Entry
    start: Epoch
    numbers: dict[str, float]  # in SI units
    words: dict[str, str]

    def vector(self, name: str) -> Floats:
        return np.array([self.numbers.get(f"{name}_{axis}", 0.0) for axis in "XYZ"])


def _lines(section: Section) -> list[_Line]:
    section.choice("DC_TYPE", ["CONTINUOUS"])
    names = ["THR_ISP" if name == "ISP" else name for name in map(str.upper, section.listed("MAN_COMPOSITION"))]
    for name in names:
        if name not in (*_TIMES, *_NUMBERS, *_WORDS) and not name.endswith("_SIGMA"):
            raise section.block["MAN_COMPOSITION"].error(f"{excerpt(name)} is not supported")
    if names[0] not in _TIMES:
        raise section.block["MAN_COMPOSITION"].error(f"should begin with {' or '.join(_TIMES)}")
    others = [name for name in names if name not in _TIMES]
    factors = section.factors("MAN_UNITS", [_NUMBERS.get(name, PLAIN) for name in others]).tolist()
    lines = []
    for entry, cells in section.cells(len(names)):
        words = dict(zip(names, cells, strict=True))
        numbers = {
            name: factor * entry.number(words[name])
            for name, factor in zip(others, factors, strict=True)
            if name in _NUMBERS
        }
        if not 0 <= numbers.get("MAN_DURA", 0.0) < _LONGEST_S:
            raise entry.error("MAN_DURA is out of range")
        lines.append(_Line(section, entry, section.time(entry, cells[0]), numbers, words))
    _check_no_ramps(lines)
    return lines


def _check_no_ramps(lines: list[_Line]) -> None:
    for line, following in pairwise(lines):
        for name in ("ACC", "THR"):
            ramps = line.words.get(f"{name}_INTERP", "").upper() == "ON" and not line.vector("DV").any()
            if ramps and line.vector(name).any() and (line.vector(name) != following.vector(name)).any():
                raise line.entry.error(f"{name}_INTERP: a push that changes from one line to the next is not supported")


def _thrusting(line: _Line, duration_s: float, mass_kg: float | None) -> tuple[Floats, float]:
    """The Δv of a thrusting maneuver, and the propellant that it uses."""
    if not mass_kg:
        raise line.entry.error("THR_X, THR_Y and THR_Z need the spacecraft's WET_MASS")
    thrust_n = line.vector("THR")
    exhaust_mps = line.numbers.get("THR_ISP", 0.0) * STANDARD_GRAVITY
    spent_kg = math.hypot(*thrust_n) * duration_s / exhaust_mps if exhaust_mps > 0 else 0.0
    if spent_kg >= mass_kg:
        raise line.entry.error("at this THR_ISP, the thrust would use more than the WET_MASS")
    # The mean of 1 / mass over the burn, from the rocket equation.
    mean_per_kg = -math.log1p(-spent_kg / mass_kg) / spent_kg if spent_kg else 1 / mass_kg
    return line.numbers.get("THR_EFFIC", 1.0) * thrust_n * duration_s * mean_per_kg, spent_kg


def _maneuver(line: _Line, mass_kg: float | None) -> Maneuver:
    start = line.start
    duration_s = line.numbers.get("MAN_DURA", 0.0)
    spent_kg = abs(line.numbers.get("DELTA_MASS", 0.0)) + abs(line.numbers.get("DEPLOY_MASS", 0.0))
    dv = line.vector("DV")
    if dv.any():  # an impulse at the middle
        start += duration_s / 2
        duration_s = 0.0
    elif line.vector("DEPLOY_DV").any():
        if "DEPLOY_DV_RATIO" not in line.numbers:
            raise line.entry.error("a deployment needs DEPLOY_DV_RATIO, for the recoil")
        dv = -abs(line.numbers["DEPLOY_DV_RATIO"]) * line.vector("DEPLOY_DV")
    elif (line.vector("ACC").any() or line.vector("THR").any()) and "MAN_DURA" not in line.numbers:
        raise line.entry.error("an acceleration or a thrust needs MAN_DURA")
    else:
        dv = line.vector("ACC") * duration_s
        if not dv.any() and line.vector("THR").any():
            dv, burnt_kg = _thrusting(line, duration_s, mass_kg)
            spent_kg = spent_kg or burnt_kg
    frame = burn_frame(line.section.block.text("MAN_REF_FRAME", "TNW"))
    if frame is None:
        given, frozen = line.section.frame("MAN", "")
        frame_epoch = frozen or start + duration_s / 2
        dv = in_gcrf(np.array([[*dv, 0, 0, 0]]), given, frame_epoch.tt_s)[0, :3]
        frame = "GCRF"
    return Maneuver(start, duration_s, spent_kg, frame, dv.tolist())


def _precedence(section: Section) -> tuple[int, bool]:
    """A sort key among accounts of one maneuver, lowest first.

    It prefers the surest basis, and then the block for ALL devices, which sums up the others.
    """
    basis = section.block.text("MAN_BASIS", "PLANNED").upper()
    rank = next((k for k, name in enumerate(_BASES) if basis.startswith(name)), len(_BASES))
    return rank, section.block.text("MAN_DEVICE_ID").upper() != "ALL"


def maneuvers_of(sections: list[Section], mass_kg: float | None) -> list[Maneuver]:
    """Read the maneuvers, taking the surest account of each. A CANDIDATE is no commitment, and is left out."""
    by_maneuver: dict[object, list[Section]] = {}
    for section in sections:
        if section.block.text("MAN_BASIS").upper() != "CANDIDATE":
            by_maneuver.setdefault(section.block.text("MAN_ID") or id(section), []).append(section)
    lines = []
    for accounts in by_maneuver.values():
        best = min(map(_precedence, accounts))
        for section in accounts:
            if _precedence(section) == best:
                lines += _lines(section)
    maneuvers = []
    for line in sorted(lines, key=lambda line: line.start):
        maneuvers.append(_maneuver(line, mass_kg))
        if mass_kg and line.start >= line.section.origin:
            mass_kg -= maneuvers[-1].spent_kg
    return sorted(maneuver for maneuver in maneuvers if any(maneuver.dv_mps))
