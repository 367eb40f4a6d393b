"""Sets aside the fixes that cannot be their module's, before the filter sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from astro.arrays import Ints
from ground.operating.arcs import Flier, KnownOrbit, runs_of
from ground.operating.series import Fixes

NO_ORBIT = "follow no orbit, as a frozen receiver's do, or Earth-fixed positions that are taken for inertial"
OTHER_ORBIT = "do not fit its orbit: they may be another satellite's, or in another frame or time system"
FAR_M, FAR_MPS = 500e3, 500.0  # how far off an orbit may be of which little is known
MANEUVER_DOUBT_S = 3600.0  # of the time in a report

_MOST_WILD_SHARE = 0.05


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


def vetted(found: Sequence[Fixes], flier: Flier, anchor: KnownOrbit | None, maneuvers_s: Sequence[float]) -> Vetted:
    """Of one module. Each run of fixes must lead on from the one before, and the first from the `anchor`."""
    result, runs = Vetted(), list[tuple[Fixes, Ints]]()
    faults: dict[Fixes, dict[str | None, list[Ints]]] = {fixes: {} for fixes in found}
    for fixes in found:
        stretches, strays = runs_of(flier.propagator, fixes.times_s, fixes.states[:, :3], fixes.noise["sigma_m"])
        runs += [(fixes, rows) for rows in stretches]
        faults[fixes][NO_ORBIT] = [strays]
    chain = _Chain(flier, anchor, maneuvers_s)
    for fixes, rows in sorted(runs, key=lambda run: (run[0].times_s[run[1][0]], -len(run[1]))):
        run = fixes.rows(rows)
        fault = chain.fault_of(run) if _shows_orbit(run) else None if chain.reaches(run) else OTHER_ORBIT
        faults[fixes].setdefault(fault, []).append(rows)
    for fixes, by_fault in faults.items():
        parts = {fault: fixes.rows(np.sort(np.concatenate(rows))) for fault, rows in by_fault.items()}
        good = parts.pop(None, None)
        result.accepted += filter(None, [good])
        for fault, bad in ((fault, bad) for fault, bad in parts.items() if fault and len(bad.times_s)):
            recovered = good is not None and good.times_s[-1] > bad.times_s[-1]
            if (recovered or len(bad.times_s) == 1) and len(bad.times_s) <= _MOST_WILD_SHARE * len(fixes.times_s):
                result.wild.append(bad)
            else:
                result.refused.append((bad, fault))
    result.shows_orbit = bool(chain.runs)
    return result
