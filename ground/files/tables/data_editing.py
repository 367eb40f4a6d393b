"""The second step in reading a table: data editing, which rejects the rows that hold no usable fix."""

import time
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.constants import DAY, EARTH_RADIUS, EARTH_SPIN, MU_EARTH
from astro.oblateness import circular_rate, lengths
from astro.time_frames.time import Epoch
from ground.files.tables.columns import Columns
from ground.files.tables.headings import POSITION, RANGES, VELOCITY
from ground.files.tables.time_formats import ROLL_OVER_WEEKS, WEEK_S

Flags = NDArray[np.bool_]

_FIRST_SET = Epoch.parse("1981-01-01")  # a receiver starts at 1980-01-06, and a computer at 1970
_FIRST_ROLL_OVER = Epoch.parse("1999-08-22", "GPS")  # a week of ten bits is read as one before it
_UNIX_ORIGIN_S = -946_684_800  # in seconds from 2000

# Rows are grouped by time, and a group that does not fit the main one is misdated.
_GROUP_GAP_S = 5 * DAY
_YEARS_APART_S = 5 * 365 * DAY
_ROLL_OVER_TOLERANCE_S = 366 * DAY
_WEEK_TOLERANCE_S = 600.0
_FEW_SHARE = 0.05  # of the main group's rows, up to which a group may be a stray
_MOST_GROUPS = 1000

# Bounds on an Earth orbit.
_LOWEST_M = 0.99 * EARTH_RADIUS
_FARTHEST_M = 2e9
_FASTEST_MPS = 5e4

# Only a geostationary satellite can stand still, in Earth-fixed axes.
_GEO_RADIUS_M = (MU_EARTH / EARTH_SPIN**2) ** (1 / 3)
_GEO_TOLERANCE_M = 100e3
_ALWAYS_MOVING_M = 0.9 * _GEO_RADIUS_M  # below this radius, a speed of zero is a missing one

# Below `_LOW_M`, a fix that moves at less than this share of a circular orbit's speed is frozen.
# At such a radius the Earth's rotation cannot make a true orbit look so slow.
_LOW_M = 12e6
_SLOWEST_SHARE = 0.12
_LONGEST_ARC_RAD = 3  # about half an orbit, after which the chord shortens again
_NOISE_M = 100.0
_LATE_STEP_RATIO = 1.5

_ELSEWHERE_M = 1000.0  # two fixes at one time that lie farther apart contradict each other
_SHOWN_RUNS = 4


class Cause(StrEnum):
    DAMAGED = "damaged"
    FLAGGED = "flagged as no fix"
    BLANK = "blank or NaN"
    ZEROS = "zeros"
    NO_ORBIT = "not in orbit"
    NO_TIME = "no clear time"
    UNSET_CLOCK = "clock not set"
    ROLL_OVER = "GPS week rolled over"
    STRAY_TIME = "time far from the others"
    DUPLICATE = "same as another row"
    SAME_TIME = "elsewhere at the same time"
    FROZEN = "repeats the last fix"
    NO_VELOCITY = "no velocity"


class LeftOut(NamedTuple):
    cause: Cause
    rows: int
    lines: list[tuple[int, int]]  # the first and last of each run

    def where(self) -> str:
        runs = [f"{first}" if first == last else f"{first}-{last}" for first, last in self.lines[:_SHOWN_RUNS]]
        if len(self.lines) > _SHOWN_RUNS:
            runs.append("…")
        return ", ".join(runs)

    def __str__(self) -> str:
        label = f"{self.rows:,} rows, lines" if self.rows > 1 else "line"
        return f"{self.cause} ({label} {self.where()})"


class EditedRows(NamedTuple):
    rows: Ints  # that are kept, in time order
    left_out: list[LeftOut]
    has_velocities: bool


def stacked(values: dict[str, Floats], names: tuple[str, ...]) -> Floats | None:
    """These columns side by side, or None if one is missing."""
    return np.column_stack([values[name] for name in names]) if values.keys() >= set(names) else None


def _position_faults(positions_m: Floats) -> Iterator[tuple[Cause, Flags]]:
    radii_m = lengths(positions_m)
    yield Cause.BLANK, np.isnan(radii_m)
    yield Cause.ZEROS, radii_m == 0
    yield Cause.NO_ORBIT, (radii_m < _LOWEST_M) | (radii_m > _FARTHEST_M)


def _misdated(times_s: Floats, rows: Ints, latest_s: float) -> Iterator[tuple[Cause, Ints]]:
    """The groups of rows that are misdated: years from the main group, or small and interrupting it."""
    groups = np.split(rows, np.flatnonzero(np.diff(times_s[rows]) > _GROUP_GAP_S) + 1)
    if len(groups) == 1 or len(groups) > min(len(rows) / 2, _MOST_GROUPS):  # states that are days apart are no log
        return
    largest = max(reversed(groups), key=len)

    def is_rolled(group: Ints, reference: Ints) -> bool:
        """Whether the group is a whole number of GPS week roll-overs behind the reference."""
        behind_s = times_s[reference[0]] - times_s[group[-1]]
        roll_overs, rest_s = divmod(behind_s + _ROLL_OVER_TOLERANCE_S, ROLL_OVER_WEEKS * WEEK_S)
        return bool(roll_overs > 0 and rest_s < 2 * _ROLL_OVER_TOLERANCE_S)

    def is_week_behind(group: Ints) -> bool:
        """Whether the group is a week behind, as when the seconds of the week restart before the week is counted up."""
        first = group.min()
        return bool(first > 0 and 0 < times_s[first] + WEEK_S - times_s[first - 1] < _WEEK_TOLERANCE_S)

    def is_within(group: Ints, other: Ints) -> bool:
        return bool(other.min() < group.min() and group.max() < other.max())

    # A wrong clock is usually behind, so the latest group is right, unless it is a stray or lies in the future.
    def could_be_right(group: Ints) -> bool:
        is_years_later = len(group) > 2 and times_s[group[0]] - times_s[largest[-1]] > _YEARS_APART_S
        is_substantial = len(group) > _FEW_SHARE * len(largest) and not is_within(group, largest)
        return bool(times_s[group[0]] < latest_s and (is_years_later or is_substantial or is_rolled(largest, group)))

    main = max(filter(could_be_right, groups), key=lambda group: times_s[group[0]], default=largest)
    for group in groups:
        interrupts = len(group) <= _FEW_SHARE * len(main) and is_within(group, main)
        apart_s = max(times_s[main[0]] - times_s[group[-1]], times_s[group[0]] - times_s[main[-1]])
        if is_rolled(group, main):
            yield Cause.ROLL_OVER, group
        elif interrupts or is_week_behind(group) or apart_s > _YEARS_APART_S:
            yield Cause.STRAY_TIME, group


def _frozen(times_s: Floats, positions_m: Floats) -> Flags:
    """Which rows, in time order, repeat the last fix. The first of a run is a true fix, unless it came late."""
    steps_s = np.diff(times_s)
    moves_m = lengths(np.diff(positions_m, axis=0))
    radii_m = lengths(positions_m[1:])
    angles = steps_s * circular_rate(positions_m[1:])
    stationary = np.hypot(radii_m - _GEO_RADIUS_M, positions_m[1:, 2]) < _GEO_TOLERANCE_M
    slow = (radii_m < _LOW_M) & (angles < _LONGEST_ARC_RAD) & (moves_m + _NOISE_M < _SLOWEST_SHARE * angles * radii_m)
    repeats = np.append(False, (steps_s > 0) & (slow | ((moves_m == 0) & ~stationary)))
    late = np.append(np.inf, steps_s[:-1]) > _LATE_STEP_RATIO * steps_s
    repeats[:-1] |= repeats[1:] & late
    return repeats


class _Rejections:
    """The first cause for which each row was left out."""

    def __init__(self, count: int) -> None:
        self._causes = np.zeros(count, dtype=np.int8)  # a place in `Cause`, from 1; zero for a row that is kept

    def leave_out(self, cause: Cause, rows: Flags | Ints) -> None:
        """Reject rows for a cause. A row that is already rejected keeps its first cause."""
        earlier = self._causes[rows]
        self._causes[rows] = np.where(earlier, earlier, list(Cause).index(cause) + 1)

    def kept(self, rows: Ints) -> Ints:
        return rows[np.flatnonzero(self._causes[rows] == 0)]

    def left_out(self, lines: Ints) -> Iterator[LeftOut]:
        for code, cause in enumerate(Cause, start=1):
            rows = np.flatnonzero(self._causes == code)
            if len(rows):
                breaks = np.diff(rows) > 1
                firsts = lines[rows[np.append(True, breaks)]]
                lasts = lines[rows[np.append(breaks, True)]]
                yield LeftOut(cause, len(rows), list(zip(firsts.tolist(), lasts.tolist(), strict=True)))


def _reject_bad_times(rejections: _Rejections, columns: Columns) -> tuple[Floats, Ints]:
    """Reject the rows with bad times. Returns the seconds from a time in the table, and the kept rows in time order."""
    whole_s, after_s = columns.times
    rejections.leave_out(Cause.NO_TIME, np.isnan(after_s))
    rejections.leave_out(Cause.UNSET_CLOCK, whole_s + after_s < _FIRST_SET.whole_s)
    if columns.in_weeks:
        rejections.leave_out(Cause.ROLL_OVER, whole_s + after_s < _FIRST_ROLL_OVER.whole_s)
    rows = rejections.kept(np.arange(len(whole_s)))
    origin_s = int(whole_s[rows[len(rows) // 2]]) if len(rows) else 0
    times_s = whole_s - origin_s + after_s
    latest_s = _UNIX_ORIGIN_S + time.time() + _ROLL_OVER_TOLERANCE_S - origin_s
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    if len(rows):
        for cause, group in _misdated(times_s, rows, latest_s):
            rejections.leave_out(cause, group)
    return times_s, rejections.kept(rows)


def _reject_frozen(rejections: _Rejections, times_s: Floats, rows: Ints, positions_m: Floats) -> None:
    rows = rejections.kept(rows)
    if len(rows) > 1:
        rejections.leave_out(Cause.FROZEN, rows[_frozen(times_s[rows], positions_m[rows])])


def _reject_repeats(
    rejections: _Rejections, columns: Columns, times_s: Floats, rows: Ints, positions_m: Floats | None
) -> None:
    pairs = np.flatnonzero(np.diff(times_s[rows]) == 0)
    firsts = rows[pairs]
    seconds = rows[pairs + 1]
    differences = np.array([column[firsts] - column[seconds] for column in columns.values.values()])
    rejections.leave_out(Cause.DUPLICATE, seconds[~np.nan_to_num(differences).any(axis=0)])
    if positions_m is None:
        return
    apart = lengths(positions_m[firsts] - positions_m[seconds]) > _ELSEWHERE_M
    rejections.leave_out(Cause.SAME_TIME, np.isin(times_s, times_s[firsts[apart]]))
    _reject_frozen(rejections, times_s, rows, positions_m)


def edit_states(lines: Ints, times_s: Floats, positions_m: Floats) -> EditedRows:
    """Edit an ephemeris in time order, into which a receiver's zeros or its last fix may have been copied."""
    rejections = _Rejections(len(lines))
    rejections.leave_out(Cause.ZEROS, lengths(positions_m) == 0)
    rows = np.arange(len(lines))
    _reject_frozen(rejections, times_s, rows, positions_m)
    return EditedRows(rejections.kept(rows), list(rejections.left_out(lines)), has_velocities=True)


def remark_on(left_out: Sequence[LeftOut], rows: int) -> str | None:
    count = sum(rejection.rows for rejection in left_out)
    return f"{count:,} of {rows:,} rows left out: {'; '.join(map(str, left_out))}" if count else None


def edit_rows(columns: Columns) -> EditedRows:
    rejections = _Rejections(len(columns.lines))
    positions_m = stacked(columns.values, POSITION)
    rejections.leave_out(Cause.DAMAGED, columns.damaged)
    rejections.leave_out(Cause.FLAGGED, columns.flagged)
    if positions_m is None:
        for name in columns.values.keys() & set(RANGES):
            rejections.leave_out(Cause.BLANK, np.isnan(columns.values[name]))
        rejections.leave_out(Cause.ZEROS, columns.values.get("range", np.ones(len(columns.lines))) <= 0)
    else:
        for cause, flags in _position_faults(positions_m):
            rejections.leave_out(cause, flags)
    times_s, rows = _reject_bad_times(rejections, columns)
    _reject_repeats(rejections, columns, times_s, rows, positions_m)
    rows = rejections.kept(rows)
    velocities_mps = stacked(columns.values, VELOCITY)
    if positions_m is None or velocities_mps is None:
        return EditedRows(rows, list(rejections.left_out(columns.lines)), has_velocities=False)
    speeds_mps = lengths(velocities_mps)
    lacking = ~(speeds_mps < _FASTEST_MPS) | ((speeds_mps == 0) & (lengths(positions_m) < _ALWAYS_MOVING_M))
    # Where most rows lack one, the positions are used alone.
    has_velocities = bool(lacking[rows].sum() <= len(rows) / 2)
    if has_velocities:
        rejections.leave_out(Cause.NO_VELOCITY, lacking)
    return EditedRows(rejections.kept(rows), list(rejections.left_out(columns.lines)), has_velocities)
