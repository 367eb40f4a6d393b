"""Sets aside the fixes that cannot be their module's, before the filter sees them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Ints
from ground.operating.arcs import Flier, KnownOrbit, runs_of
from ground.operating.series import Fixes

NO_ORBIT = "follow no orbit, as when Earth-fixed positions are taken for inertial"
OTHER_ORBIT = "do not fit its orbit: they may be another satellite's, or in another frame or time system"
FAR_M, FAR_MPS = 500e3, 500.0  # how far off an orbit may be of which little is known
MANEUVER_DOUBT_S = 3600.0  # of the time in a report

_MOST_WILD_SHARE, _LONGEST_SLIP = 0.05, 5  # of a file, and in rows


@dataclass
class Vetted:
    accepted: list[Fixes] = field(default_factory=list)
    refused: list[tuple[Fixes, str]] = field(default_factory=list)  # with the cause
    wild: list[Fixes] = field(default_factory=list)  # a few stray points, in files that are otherwise good
    shows_orbit: bool = False


class _Chain:
    """The runs that have been accepted so far, which go by their first times."""

    def __init__(self, flier: Flier, anchor: KnownOrbit | None, maneuvers_s: Sequence[float]) -> None:
        self._flier, self._anchor, self._maneuvers_s = flier, anchor, maneuvers_s
        self.runs: list[Fixes] = []

    def _fitted(self, run: Fixes, first_s: float, last_s: float) -> KnownOrbit | None:
        first, last = np.searchsorted(run.times_s, [first_s, last_s], side="right").tolist()
        first = max(min(first - 1, len(run.times_s) - 3), 0)
        arc = run.rows(slice(first, max(last, first + 3)))
        return self._flier.fitted(arc.times_s, arc.states, run.noise["sigma_m"], run.noise["sigma_mps"])

    def known_at(self, time_s: float) -> KnownOrbit | None:
        """From the last data before then."""
        known = self._anchor
        if self.runs:
            run = max(self.runs, key=lambda run: (min(run.times_s[-1], time_s), len(run.times_s)))
            last_s = min(float(run.times_s[-1]), time_s)
            known = self._fitted(run, last_s - self._flier.arc_s(run.states[0, :3]), last_s) or known
        if known is None:
            return None
        first_s, last_s = known.span_s[1] - MANEUVER_DOUBT_S, time_s + MANEUVER_DOUBT_S
        maneuvered = any(first_s < own_s < last_s for own_s in self._maneuvers_s)
        return known._replace(error_m=FAR_M, error_mps=FAR_MPS) if maneuvered else known

    def fault_of(self, run: Fixes) -> str | None:
        """It joins the chain if it has none."""
        first_s = float(run.times_s[0])
        own = self._fitted(run, first_s, first_s + self._flier.arc_s(run.states[0, :3]))
        if own is None:
            return NO_ORBIT
        known = self.known_at(first_s)
        if known is not None and not self._flier.meets(known, own):
            return OTHER_ORBIT
        self.runs.append(run)
        return None

    def reaches(self, point: Fixes) -> bool:
        known = self.known_at(float(point.times_s[0]))
        return known is None or self._flier.reaches(known, point.times_s, point.states[:, :3], point.noise["sigma_m"])


def _shows_orbit(run: Fixes) -> bool:
    return not run.rough and (len(run.times_s) > 2 or run.states.shape[1] == 6)


def _unbroken(rows: Ints) -> list[Ints]:
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _is_wild(bad: Ints, good: Ints) -> bool:
    """A few rows at a time, or a small part of a file that then goes on as it should."""
    if not len(good):
        return False
    recovered = good[-1] > bad[-1] and len(bad) <= _MOST_WILD_SHARE * len(good)
    return bool(recovered or (len(bad) <= len(good) and max(map(len, _unbroken(bad))) <= _LONGEST_SLIP))


def _refuse_strays_among_refused(
    fixes: Fixes, causes: NDArray[np.object_], shows_orbit: NDArray[np.bool_], flier: Flier
) -> None:
    """Hours after the last good data, a neighbour's lone fix is within reach. The run that it lies in tells better."""
    judged = np.flatnonzero(shows_orbit)
    if not len(judged):
        return
    for row in np.flatnonzero(~shows_orbit & ~causes.astype(bool)).tolist():
        nearby = judged[max(int(np.searchsorted(judged, row)) - 1, 0)]
        if abs(fixes.times_s[row] - fixes.times_s[nearby]) < flier.arc_s(fixes.states[row, :3]):
            causes[row] = causes[nearby]


def vetted(found: Sequence[Fixes], flier: Flier, anchor: KnownOrbit | None, maneuvers_s: Sequence[float]) -> Vetted:
    """Of one module. Each run of fixes must lead on from the one before, and the first from the `anchor`."""
    faults = {fixes: np.full(len(fixes.times_s), NO_ORBIT, dtype=object) for fixes in found}  # None where accepted
    runs = list[tuple[Fixes, Ints, bool]]()  # with whether they may show an orbit
    for fixes in found:
        stretches, strays = runs_of(flier.propagator, fixes.times_s, fixes.states[:, :3], fixes.noise["sigma_m"])
        runs += [(fixes, rows, True) for rows in stretches]
        # One wild fix leaves its neighbours with nothing to be held against, so they are tried one by one.
        slips = [rows for rows in _unbroken(strays) if len(rows) <= _LONGEST_SLIP]
        runs += [(fixes, row, False) for rows in slips for row in rows.reshape(-1, 1)]
    chain, result = _Chain(flier, anchor, maneuvers_s), Vetted()
    orbits = {fixes: np.zeros(len(fixes.times_s), dtype=bool) for fixes in found}  # the rows that show one
    for fixes, rows, is_sound in sorted(runs, key=lambda run: (run[0].times_s[run[1][0]], -len(run[1]))):
        if is_sound and _shows_orbit(run := fixes.rows(rows)):
            faults[fixes][rows] = chain.fault_of(run)
            orbits[fixes][rows] = True
        elif chain.reaches(fixes.rows(rows)):
            faults[fixes][rows] = None
        elif is_sound:
            faults[fixes][rows] = OTHER_ORBIT
    for fixes, causes in faults.items():
        _refuse_strays_among_refused(fixes, causes, orbits[fixes], flier)
        good, bad = (np.flatnonzero(causes.astype(bool) == wanted) for wanted in (False, True))
        result.accepted += [fixes.rows(good)] if len(good) else []
        if len(bad) and _is_wild(bad, good):
            result.wild.append(fixes.rows(bad))
        elif len(bad):
            result.refused.append((fixes.rows(bad), Counter(causes[bad].tolist()).most_common(1)[0][0]))
    result.shows_orbit = bool(chain.runs)
    return result
