"""Invented catalogues, and approaches found by brute force with the sgp4 package alone."""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.exporter import export_tle

from astro.time_frames.frames import teme_to_gcrf
from astro.time_frames.time import Epoch
from ground.files.ccsds.writing import oem_lines

START = Epoch.parse("2025-03-01")
STEP_S = 10.0
FASTEST_MPS = 22_000


class Approach(NamedTuple):
    module: int
    object: int
    time_s: float
    distance_m: float


def element_set(
    number, i_deg=53.0, raan_deg=0.0, anomaly_deg=0.0, revpday=15.06, e=1e-3, argp_deg=0.0, bstar=1e-4, age_days=0.0
):
    """Three lines."""
    i, raan, argp, anomaly = map(math.radians, (i_deg, raan_deg % 360, argp_deg % 360, anomaly_deg % 360))
    since_1949, satellite = sum(START.utc_julian_date()) - 2433281.5 - age_days, Satrec()
    satellite.sgp4init(
        WGS72, "i", number, since_1949, bstar, 0, 0, e, argp, i, anomaly, revpday * math.tau / 1440, raan
    )
    return "\n".join([f"SAT {number}", *export_tle(satellite), ""])


def satellites_in(text):
    lines = [line for line in text.splitlines() if line[:2] in ("1 ", "2 ")]
    return [Satrec.twoline2rv(*pair) for pair in zip(lines[::2], lines[1::2], strict=True)]


def dates(start, times_s):
    day, fraction = start.utc_julian_date()
    return np.full(len(times_s), day), fraction + times_s / 86400


def oem_of(satellite, name, start, span_s):
    times_s = np.arange(0, span_s + 1, 60.0)
    states = teme_to_gcrf(1000 * np.hstack(satellite.sgp4_array(*dates(start, times_s))[1:]), start.tt_s + times_s)
    return "\n".join([*oem_lines(name, start, [(times_s, states)]), ""])


def _refined(first, second, start, near_s):
    """The least of a polynomial that is fitted to the square of the distance."""
    offsets_s = np.linspace(-STEP_S, STEP_S, 21)
    own, other = (one.sgp4_array(*dates(start, near_s + offsets_s))[1] for one in (first, second))
    if not np.isfinite(squares := 1e6 * ((own - other) ** 2).sum(axis=1)).all():
        return near_s, math.inf
    roots = Polynomial.fit(offsets_s, squares, 5).deriv().roots()
    time_s = near_s + float(roots[np.abs(roots).argmin()].real)
    own, other = (one.sgp4_array(*dates(start, np.array([time_s])))[1] for one in (first, second))
    return time_s, 1000 * float(np.linalg.norm(own - other))


def brute_force(modules, objects, start, span_s, within_m):
    """Every object at every step. Also the processor time of the package's array call."""
    times_s, found, sgp4_s = np.arange(-STEP_S, span_s + 2 * STEP_S, STEP_S), [], 0.0
    paths_km = SatrecArray(modules).sgp4(*dates(start, times_s))[1]
    reach_km = (within_m + FASTEST_MPS * STEP_S / 2) / 1000
    for first in range(0, len(objects), 20):
        array, started_s = SatrecArray(objects[first : first + 20]), time.process_time()
        positions_km = array.sgp4(*dates(start, times_s))[1]
        sgp4_s += time.process_time() - started_s
        for module, path_km in zip(modules, paths_km, strict=True):
            squares = np.einsum("otk,otk->ot", apart := positions_km - path_km, apart)
            middle = squares[:, 1:-1]
            least = (middle < reach_km**2) & (middle < squares[:, :-2]) & (middle <= squares[:, 2:])
            for row, step in zip(*np.nonzero(least), strict=True):
                time_s, distance_m = _refined(module, objects[first + row], start, times_s[step + 1])
                if distance_m <= within_m and 0 <= time_s <= span_s:
                    found.append(Approach(module.satnum, objects[first + row].satnum, time_s, distance_m))
    return found, sgp4_s


def errors(expected, reply):
    """For each expected approach, those of the nearest one found: [approach, (seconds, metres)]."""
    found = {}
    for own in reply.approaches:
        found.setdefault((own.module.split()[-1], own.object), []).append((own.time_s, own.distance_m))
    rows = [
        np.abs(np.array(found.get((str(own.module), str(own.object)), [(math.inf,) * 2])) - own[2:]) for own in expected
    ]
    return np.array([own[own[:, 0].argmin()] for own in rows])
