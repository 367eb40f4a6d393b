"""The second step in reading a table: which of its rows hold a fix."""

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
from ground.files.tables.dials import ROLL_OVER_WEEKS, WEEK_S
from ground.files.tables.headings import POSITION, RANGES, VELOCITY

Flags = NDArray[np.bool_]

_FIRST_SET = Epoch.parse("1981-01-01")  # a receiver starts at 1980-01-06, and a computer at 1970
_FIRST_ROLL_OVER = Epoch.parse("1999-08-22", "GPS")  # a week of ten bits is read as one before it
_APART_S, _AGE_APART_S, _ROLL_OVER_DOUBT_S = 5 * DAY, 5 * 365 * DAY, 366 * DAY
_UNIX_ORIGIN_S = -946_684_800
_WEEK_DOUBT_S = 600.0
_FEW_SHARE, _MOST_GROUPS = 0.05, 1000
_LOWEST_M, _FARTHEST_M, _FASTEST_MPS = 0.99 * EARTH_RADIUS, 2e9, 5e4
_STATIONARY_M, _STATIONARY_DOUBT_M = (MU_EARTH / EARTH_SPIN**2) ** (1 / 3), 100e3
_LOW_M, _SLOWEST_SHARE = 12e6, 0.12  # of a circular orbit's speed: the Earth's own turning is under that at this radius
_NOISE_M, _ELSEWHERE_M = 100.0, 1000.0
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
        return ", ".join(runs + ["…"] * (len(self.lines) > _SHOWN_RUNS))

    def __str__(self) -> str:
        return f"{self.cause} ({f'{self.rows:,} rows, lines' if self.rows > 1 else 'line'} {self.where()})"


class Judged(NamedTuple):
    rows: Ints  # that are kept, in time order
    left_out: list[LeftOut]
    has_velocities: bool


def stacked(values: dict[str, Floats], names: tuple[str, ...]) -> Floats | None:
    return np.column_stack([values[name] for name in names]) if values.keys() >= set(names) else None


def _without_place(positions_m: Floats) -> Iterator[tuple[Cause, Flags]]:
    radii_m = lengths(positions_m)
    yield Cause.BLANK, np.isnan(radii_m)
    yield Cause.ZEROS, radii_m == 0
    yield Cause.NO_ORBIT, (radii_m < _LOWEST_M) | (radii_m > _FARTHEST_M)


def _misdated(times_s: Floats, rows: Ints, latest_s: float) -> Iterator[tuple[Cause, Ints]]:
    """Of rows in time order, those of another age than the rest, and a few that interrupt the rest in the file."""
    groups = np.split(rows, np.flatnonzero(np.diff(times_s[rows]) > _APART_S) + 1)
    if len(groups) == 1 or len(groups) > min(len(rows) / 2, _MOST_GROUPS):  # states that are days apart are no log
        return
    largest = max(reversed(groups), key=len)

    def is_rolled(group: Ints, right: Ints) -> bool:
        turns, rest_s = divmod(times_s[right[0]] - times_s[group[-1]] + _ROLL_OVER_DOUBT_S, ROLL_OVER_WEEKS * WEEK_S)
        return bool(turns > 0 and rest_s < 2 * _ROLL_OVER_DOUBT_S)

    def is_week_behind(group: Ints) -> bool:
        """As when the seconds of the week start again before the week is counted up."""
        return bool((first := group.min()) and 0 < times_s[first] + WEEK_S - times_s[first - 1] < _WEEK_DOUBT_S)

    def is_within(group: Ints, other: Ints) -> bool:
        return bool(other.min() < group.min() and group.max() < other.max())

    # A clock that is wrong is mostly behind, so the latest holds, unless it is a stray or is yet to come.
    def could_hold(group: Ints) -> bool:
        is_later_age = len(group) > 2 and times_s[group[0]] - times_s[largest[-1]] > _AGE_APART_S
        is_weighty = len(group) > _FEW_SHARE * len(largest) and not is_within(group, largest)
        return bool(times_s[group[0]] < latest_s and (is_later_age or is_weighty or is_rolled(largest, group)))

    main = max(filter(could_hold, groups), key=lambda own: times_s[own[0]], default=largest)
    for group in groups:
        interrupts = len(group) <= _FEW_SHARE * len(main) and is_within(group, main)
        apart_s = max(times_s[main[0]] - times_s[group[-1]], times_s[group[0]] - times_s[main[-1]])
        if is_rolled(group, main):
            yield Cause.ROLL_OVER, group
        elif interrupts or is_week_behind(group) or apart_s > _AGE_APART_S:
            yield Cause.STRAY_TIME, group


def _frozen(times_s: Floats, positions_m: Floats) -> Flags:
    """Of rows in time order. The first of a run is the true fix that the others repeat, if it came on time."""
    steps_s, moves_m, radii_m = np.diff(times_s), lengths(np.diff(positions_m, axis=0)), lengths(positions_m[1:])
    angles = steps_s * circular_rate(positions_m[1:])
    stationary = np.hypot(radii_m - _STATIONARY_M, positions_m[1:, 2]) < _STATIONARY_DOUBT_M
    slow = (radii_m < _LOW_M) & (angles < 3) & (moves_m + _NOISE_M < _SLOWEST_SHARE * angles * radii_m)
    repeats = np.append(False, (steps_s > 0) & (slow | ((moves_m == 0) & ~stationary)))
    late = np.append(np.inf, steps_s[:-1]) > 1.5 * steps_s
    repeats[:-1] |= repeats[1:] & late
    return repeats


class _Jury:
    def __init__(self, count: int) -> None:
        self._verdicts = np.zeros(count, dtype=np.int8)  # a cause's place, from 1

    def leave_out(self, cause: Cause, rows: Flags | Ints) -> None:
        """Unless they are out already."""
        self._verdicts[rows] = np.where(self._verdicts[rows], self._verdicts[rows], list(Cause).index(cause) + 1)

    def kept(self, rows: Ints) -> Ints:
        return rows[np.flatnonzero(self._verdicts[rows] == 0)]

    def left_out(self, lines: Ints) -> Iterator[LeftOut]:
        for verdict, cause in enumerate(Cause, start=1):
            if len(rows := np.flatnonzero(self._verdicts == verdict)):
                breaks = np.diff(rows) > 1
                firsts, lasts = lines[rows[np.append(True, breaks)]], lines[rows[np.append(breaks, True)]]
                yield LeftOut(cause, len(rows), list(zip(firsts.tolist(), lasts.tolist(), strict=True)))


def _judge_times(jury: _Jury, columns: Columns) -> tuple[Floats, Ints]:
    """Returns the seconds from a time in the table, and the rows that are left, in time order."""
    whole_s, after_s = columns.times
    jury.leave_out(Cause.NO_TIME, np.isnan(after_s))
    jury.leave_out(Cause.UNSET_CLOCK, whole_s + after_s < _FIRST_SET.whole_s)
    if columns.in_weeks:
        jury.leave_out(Cause.ROLL_OVER, whole_s + after_s < _FIRST_ROLL_OVER.whole_s)
    rows = jury.kept(np.arange(len(whole_s)))
    origin_s = int(whole_s[rows[len(rows) // 2]]) if len(rows) else 0
    times_s, latest_s = whole_s - origin_s + after_s, _UNIX_ORIGIN_S + time.time() + _ROLL_OVER_DOUBT_S - origin_s
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    for cause, group in _misdated(times_s, rows, latest_s) if len(rows) else ():
        jury.leave_out(cause, group)
    return times_s, jury.kept(rows)


def _judge_repeats(jury: _Jury, columns: Columns, times_s: Floats, rows: Ints, positions_m: Floats | None) -> None:
    pairs = np.flatnonzero(np.diff(times_s[rows]) == 0)
    firsts, seconds = rows[pairs], rows[pairs + 1]
    differences = np.array([own[firsts] - own[seconds] for own in columns.values.values()])
    jury.leave_out(Cause.DUPLICATE, seconds[~np.nan_to_num(differences).any(axis=0)])
    if positions_m is None:
        return
    apart = lengths(positions_m[firsts] - positions_m[seconds]) > _ELSEWHERE_M
    jury.leave_out(Cause.SAME_TIME, np.isin(times_s, times_s[firsts[apart]]))
    if len(rows := jury.kept(rows)) > 1:
        jury.leave_out(Cause.FROZEN, rows[_frozen(times_s[rows], positions_m[rows])])


def judged_states(lines: Ints, times_s: Floats, positions_m: Floats) -> Judged:
    """Of an ephemeris in time order, into which a receiver's zeros or its last fix may have been copied."""
    jury = _Jury(len(lines))
    jury.leave_out(Cause.ZEROS, lengths(positions_m) == 0)
    if len(rows := jury.kept(np.arange(len(lines)))) > 1:
        jury.leave_out(Cause.FROZEN, rows[_frozen(times_s[rows], positions_m[rows])])
    return Judged(jury.kept(rows), list(jury.left_out(lines)), has_velocities=True)


def remark_on(left_out: Sequence[LeftOut], rows: int) -> str | None:
    count = sum(own.rows for own in left_out)
    return f"{count:,} of {rows:,} rows left out: {'; '.join(map(str, left_out))}" if count else None


def judged(columns: Columns) -> Judged:
    jury, positions_m = _Jury(len(columns.lines)), stacked(columns.values, POSITION)
    jury.leave_out(Cause.DAMAGED, columns.damaged)
    jury.leave_out(Cause.FLAGGED, columns.flagged)
    if positions_m is None:
        for name in columns.values.keys() & set(RANGES):
            jury.leave_out(Cause.BLANK, np.isnan(columns.values[name]))
        jury.leave_out(Cause.ZEROS, columns.values.get("range", np.ones(len(columns.lines))) <= 0)
    else:
        for cause, flags in _without_place(positions_m):
            jury.leave_out(cause, flags)
    times_s, rows = _judge_times(jury, columns)
    _judge_repeats(jury, columns, times_s, rows, positions_m)
    rows, velocities_mps = jury.kept(rows), stacked(columns.values, VELOCITY)
    if positions_m is None or velocities_mps is None:
        return Judged(rows, list(jury.left_out(columns.lines)), has_velocities=False)
    speeds_mps = lengths(velocities_mps)
    lacking = ~(speeds_mps < _FASTEST_MPS) | ((speeds_mps == 0) & (lengths(positions_m) < 0.9 * _STATIONARY_M))
    # Where most rows lack one, the positions are used alone.
    if has_velocities := bool(lacking[rows].sum() <= len(rows) / 2):
        jury.leave_out(Cause.NO_VELOCITY, lacking)
    return Judged(jury.kept(rows), list(jury.left_out(columns.lines)), has_velocities)
