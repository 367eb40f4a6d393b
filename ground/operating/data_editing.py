"""Data editing: sets aside the fixes that cannot be their module's, before the filter sees them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Ints
from ground.operating.arcs import FEWEST_FITTED, KnownOrbit, ModuleDynamics, runs_of
from ground.operating.series import Fixes

NO_ORBIT = "follow no orbit, as when Earth-fixed positions are taken for inertial"
OTHER_ORBIT = "do not fit its orbit: they may be another satellite's, or in another frame or time system"
# The error bounds of an orbit of which little is known.
FAR_M = 500e3
FAR_MPS = 500.0
MANEUVER_DOUBT_S = 3600.0  # by which the time of a reported maneuver may be off

_MOST_OUTLIER_SHARE = 0.05  # of a file's good rows
_LONGEST_GLITCH = 5  # bad rows in succession that still count as outliers


@dataclass
class EditedFixes:
    accepted: list[Fixes] = field(default_factory=list)
    refused: list[tuple[Fixes, str]] = field(default_factory=list)  # with the cause
    outliers: list[Fixes] = field(default_factory=list)  # a few stray points, in files that are otherwise good
    determines_orbit: bool = False


class _Run(NamedTuple):
    """Successive rows of one file, which are accepted or refused together."""

    fixes: Fixes
    rows: Ints
    follows_gravity: bool


class _Chain:
    """The runs that have been accepted so far. They are offered in the order of their first times."""

    def __init__(self, dynamics: ModuleDynamics, a_priori: KnownOrbit | None, maneuvers_s: Sequence[float]) -> None:
        self._dynamics = dynamics
        self._a_priori = a_priori
        self._maneuvers_s = maneuvers_s
        self.runs: list[Fixes] = []

    def _fitted(self, run: Fixes, first_s: float, last_s: float) -> KnownOrbit | None:
        first, last = np.searchsorted(run.times_s, [first_s, last_s], side="right").tolist()
        first = max(min(first - 1, len(run.times_s) - FEWEST_FITTED), 0)
        arc = run.rows(slice(first, max(last, first + FEWEST_FITTED)))
        return self._dynamics.fitted(arc.times_s, arc.states, run.noise["sigma_m"], run.noise["sigma_mps"])

    def known_at(self, time_s: float) -> KnownOrbit | None:
        """The orbit from the last data before then, with wide bounds if a maneuver has been reported since."""
        known = self._a_priori
        if self.runs:
            run = max(self.runs, key=lambda run: (min(run.times_s[-1], time_s), len(run.times_s)))
            last_s = min(float(run.times_s[-1]), time_s)
            known = self._fitted(run, last_s - self._dynamics.arc_s(run.states[0, :3]), last_s) or known
        if known is None:
            return None
        earliest_s = known.span_s[1] - MANEUVER_DOUBT_S
        latest_s = time_s + MANEUVER_DOUBT_S
        maneuvered = any(earliest_s < maneuver_s < latest_s for maneuver_s in self._maneuvers_s)
        return known._replace(error_m=FAR_M, error_mps=FAR_MPS) if maneuvered else known

    def try_adding(self, run: Fixes) -> str | None:
        """Add the run if it leads on from the chain. Otherwise return why it does not."""
        first_s = float(run.times_s[0])
        fitted = self._fitted(run, first_s, first_s + self._dynamics.arc_s(run.states[0, :3]))
        if fitted is None:
            return NO_ORBIT
        known = self.known_at(first_s)
        if known is not None and not self._dynamics.meets(known, fitted):
            return OTHER_ORBIT
        self.runs.append(run)
        return None

    def reaches(self, point: Fixes) -> bool:
        known = self.known_at(float(point.times_s[0]))
        return known is None or self._dynamics.reaches(
            known, point.times_s, point.states[:, :3], point.noise["sigma_m"]
        )


def _determines_orbit(run: Fixes) -> bool:
    return not run.rough and (len(run.times_s) >= FEWEST_FITTED or run.has_velocities)


def _consecutive_groups(rows: Ints) -> list[Ints]:
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _are_outliers(bad: Ints, good: Ints) -> bool:
    """Whether the bad rows come a few at a time, or are a small part of a file that then goes on as it should."""
    if not len(good):
        return False
    recovered = good[-1] > bad[-1] and len(bad) <= _MOST_OUTLIER_SHARE * len(good)
    scattered = len(bad) <= len(good) and max(map(len, _consecutive_groups(bad))) <= _LONGEST_GLITCH
    return bool(recovered or scattered)


def _refuse_points_in_refused_runs(
    fixes: Fixes, causes: NDArray[np.object_], in_fitted_run: NDArray[np.bool_], dynamics: ModuleDynamics
) -> None:
    """Give each accepted lone fix the verdict of the fitted run around it.

    Hours after the last good data the bounds are so wide that a lone fix of a neighbouring satellite passes.
    """
    fitted = np.flatnonzero(in_fitted_run)
    if not len(fitted):
        return
    for row in np.flatnonzero(~in_fitted_run & ~causes.astype(bool)).tolist():
        nearby = fitted[max(int(np.searchsorted(fitted, row)) - 1, 0)]
        if abs(fixes.times_s[row] - fixes.times_s[nearby]) < dynamics.arc_s(fixes.states[row, :3]):
            causes[row] = causes[nearby]


def _runs_in(files: Sequence[Fixes], dynamics: ModuleDynamics) -> list[_Run]:
    """Split the files into runs, in time order. Of two that start together, the longer comes first."""
    runs = []
    for fixes in files:
        stretches, strays = runs_of(dynamics.propagator, fixes.times_s, fixes.states[:, :3], fixes.noise["sigma_m"])
        runs += [_Run(fixes, rows, follows_gravity=True) for rows in stretches]
        # One outlier leaves its neighbours with nothing to be tested against, so they are tried one by one.
        for glitch in _consecutive_groups(strays):
            if len(glitch) <= _LONGEST_GLITCH:
                runs += [_Run(fixes, row, follows_gravity=False) for row in glitch.reshape(-1, 1)]
    return sorted(runs, key=lambda run: (run.fixes.times_s[run.rows[0]], -len(run.rows)))


def edit_fixes(
    files: Sequence[Fixes], dynamics: ModuleDynamics, a_priori: KnownOrbit | None, maneuvers_s: Sequence[float]
) -> EditedFixes:
    """Edit one module's fixes. Each run must lead on from the one before, and the first from the a priori orbit."""
    # For each row of each file: why it is refused, or None once it is accepted.
    causes = {fixes: np.full(len(fixes.times_s), NO_ORBIT, dtype=object) for fixes in files}
    in_fitted_run = {fixes: np.zeros(len(fixes.times_s), dtype=bool) for fixes in files}
    chain = _Chain(dynamics, a_priori, maneuvers_s)
    for fixes, rows, follows_gravity in _runs_in(files, dynamics):
        run = fixes.rows(rows)
        if follows_gravity and _determines_orbit(run):
            causes[fixes][rows] = chain.try_adding(run)
            in_fitted_run[fixes][rows] = True
        elif chain.reaches(run):
            causes[fixes][rows] = None
        elif follows_gravity:
            causes[fixes][rows] = OTHER_ORBIT

    result = EditedFixes(determines_orbit=bool(chain.runs))
    for fixes, row_causes in causes.items():
        _refuse_points_in_refused_runs(fixes, row_causes, in_fitted_run[fixes], dynamics)
        is_refused = row_causes.astype(bool)
        good = np.flatnonzero(~is_refused)
        bad = np.flatnonzero(is_refused)
        if len(good):
            result.accepted.append(fixes.rows(good))
        if not len(bad):
            continue
        if _are_outliers(bad, good):
            result.outliers.append(fixes.rows(bad))
        else:
            [(commonest_cause, _)] = Counter(row_causes[bad].tolist()).most_common(1)
            result.refused.append((fixes.rows(bad), commonest_cause))
    return result
