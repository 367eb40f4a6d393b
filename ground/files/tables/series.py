"""One object's rows that hold a fix, in time order, with an account of how they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.oblateness import lengths
from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.documents import FileError, RowError
from ground.files.ephemeris import Ephemeris, Segment, segments_of, segments_of_positions
from ground.files.frames import frame_named, in_gcrf
from ground.files.status import Status
from ground.files.tables.columns import Columns, Use
from ground.files.tables.data_editing import Cause, LeftOut, edit_rows, remark_on, stacked
from ground.files.tables.declarations import Declaration, frames_agree
from ground.files.tables.headings import INERTIAL, POSITION, VELOCITY
from ground.files.tables.motion import frame_by_motion, speed_fault
from ground.files.zones import clock_named
from messages.errors import excerpt

_MOTIONS = {"GCRF": "inertial", "ITRF": "Earth-fixed"}
_FRAME_REMEDY = (
    "say which, such as GCRF or ITRF, with --frame, with `frame:` beside `file` or under cluster.yaml's `fixes`, "
    "or in a column `frame`"
)
_OF_DATE = "if it is in TEME or another frame of date, say so in a title row such as `frame: TEME`"
_REMEDIES = {
    Cause.ROLL_OVER: "a week counts from 1980, so add 1,024 for each roll-over",
    Cause.SAME_TIME: "the times may have lost their last digits, or several objects need a column of their names",
    Cause.NO_ORBIT: "check the unit",
}
_PART_ROWS = 50_000  # rotated at once, which bounds the memory
_SAME_PLACE_M = 1.0


class NoFix(FileError):
    """A table that can be read, but none of whose rows holds a fix."""

    def __init__(self, path: Path, left_out: Sequence[LeftOut]) -> None:
        remedies = [_REMEDIES[rejection.cause] for rejection in left_out if rejection.cause in _REMEDIES]
        self.cause = "; ".join([f"no row holds a fix: {', '.join(map(str, left_out))}", *remedies])
        super().__init__(f"{path}: {self.cause}")


@dataclass(frozen=True, kw_only=True)
class Account:
    """How a table was read: the columns that were used, the rows that were left out, and any doubts."""

    uses: Sequence[Use]
    ignored: Sequence[str]
    frame: Declaration | None  # as the table or its user gave it
    clock: Declaration | None
    rows: int  # with those that were left out
    left_out: Sequence[LeftOut]
    damage: Sequence[RowError]
    lost_velocities: bool
    doubts: Sequence[str]
    frame_reason: str | None = None  # why a frame was taken that nothing named
    frame_doubt: str | None = None  # how its motion contradicts the one that was named

    def remarks(self) -> list[str]:
        """What to tell the user whenever the table is read."""
        remarks = [self.frame_reason, self.frame_doubt, remark_on(self.left_out, self.rows)]
        if self.lost_velocities:
            remarks.append("most rows have no velocity, so its positions are used alone")
        return [text for text in (*remarks, *self.doubts) if text]


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """One object's rows that hold a fix, in time order and SI units."""

    name: str
    named: bool  # by the file's contents, and not after the file
    frame: str  # empty only if it has no positions
    time_system: str
    start: Epoch
    times_s: Floats
    values: dict[str, Floats]
    status: Status
    account: Account
    without_fix: Mapping[str, str] = field(default_factory=dict)  # the file's objects that have none, and why

    def rows(self, rows: Ints | slice) -> Self:
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, times_s=self.times_s[rows], values=values)

    def states(self) -> Floats | None:
        """Positions, and velocities if there are any."""
        states = stacked(self.values, (*POSITION, *VELOCITY))
        return stacked(self.values, POSITION) if states is None else states

    def in_gcrf(self) -> Floats | None:
        states = self.states()
        if states is None:
            return None
        width = states.shape[1]
        for first in range(0, len(states), _PART_ROWS):
            rows = slice(first, first + _PART_ROWS)
            padded = np.pad(states[rows], ((0, 0), (0, 6 - width)))
            tt_s = self.start.tt_s + self.times_s[rows]
            states[rows] = in_gcrf(padded, frame_named(self.frame), tt_s)[:, :width]
        return states

    def _check_one_object(self, path: Path, states: Floats) -> None:
        is_same_time = np.diff(self.times_s) == 0
        jumps_m = lengths(np.diff(states[:, :3], axis=0)) * is_same_time
        if jumps_m.max(initial=0.0) > _SAME_PLACE_M:
            where = f"{excerpt(self.name)} is in two places at {self.start + float(self.times_s[jumps_m.argmax()])}"
            raise FileError(f"{path}: {where}; several objects need a column of their names")

    def _segments(self, path: Path, states: Floats) -> list[Segment]:
        """The fixes as ephemeris segments, without outliers. The user is told of those that are dropped."""
        has_velocities = states.shape[1] == 6
        if has_velocities:
            segments = segments_of(self.start, self.times_s, states)
        else:
            segments = segments_of_positions(self.start, self.times_s, states)
        if not segments:
            cause = "its positions are too few, too noisy or too far apart to give one"
            raise FileError(f"{path}: has no velocity, and {cause}; `navigate` fits an orbit to them")
        segments = [segment.without_wild() for segment in segments]
        lost_s = np.setdiff1d(self.times_s, np.concatenate([segment.times_s for segment in segments]))
        if len(lost_s):
            cause = "fitting neither neighbour" if has_velocities else "settling no velocity"
            which = f"{len(lost_s):,} of {len(self.times_s):,} fixes, from {self.start + float(lost_s[0])}"
            reading.current().tell(f"{path}: left out of its states as {cause}: {which}")
        return segments

    def ephemeris(self, path: Path) -> Ephemeris:
        states = self.in_gcrf()
        if states is None:
            raise FileError(f"{path}: holds no states, since it has no column {', '.join(POSITION)}")
        if self.account.frame_doubt:
            raise FileError(f"{path}: {self.account.frame_doubt}")
        self._check_one_object(path, states)
        segments = self._segments(path, states)
        masses_kg = np.unique(self.values.get("mass_kg", []))
        return Ephemeris(
            name=self.name,
            frame=self.frame,
            time_system=self.time_system,
            craft={"mass_kg": float(masses_kg[0])} if len(masses_kg) == 1 and masses_kg[0] > 0 else {},
            status=self.status,
            stateless=tuple(self.without_fix),
            segments=segments,
        )


def _series_or_rejections(columns: Columns) -> Series | list[LeftOut]:
    """The rows that hold a fix or, if none does, why each was left out."""
    rows, left_out, has_velocities = edit_rows(columns)
    if not len(rows):
        return left_out
    whole_s = columns.times.whole_s[rows]
    after_s = columns.times.after_s[rows]
    values = {name: column[rows] for name, column in columns.values.items() if has_velocities or name not in VELOCITY}
    return Series(
        name=columns.name,
        named=columns.named,
        frame=columns.frame.name if columns.frame else "",
        time_system=clock_named(columns.clock.name).name if columns.clock else "UTC",
        start=Epoch(int(whole_s[0])) + float(after_s[0]),
        times_s=(whole_s - whole_s[0]) + (after_s - after_s[0]),
        values=values,
        status=columns.status,
        account=Account(
            uses=columns.uses,
            ignored=columns.ignored,
            frame=columns.frame,
            clock=columns.clock,
            rows=len(columns.lines),
            left_out=left_out,
            damage=columns.damage,
            doubts=columns.doubts,
            lost_velocities=not has_velocities and columns.values.keys() >= set(VELOCITY),
        ),
    )


def _frame_from_motion(path: Path, series: Series) -> str | None:
    states = series.states()
    if states is None:
        return None
    fault = speed_fault(series.times_s, states)
    if fault:
        raise FileError(f"{path}: {fault}")
    return frame_by_motion(series.times_s, states)


def _with_frame(path: Path, series: Series, motion: str | None, shared: set[str]) -> Series:
    """Give the objects for which a table names no frame the one that their motion shows."""
    account = series.account
    declared = account.frame
    if POSITION[0] not in series.values:
        return series
    if declared is None:
        if len(shared) != 1:
            cause = "its objects' motions disagree on" if shared else "its motion does not tell"
            raise FileError(
                f"{path}: names no frame, and {cause} whether it is inertial or Earth-fixed; {_FRAME_REMEDY}"
            )
        (frame,) = shared
        reason = f"it names no frame, and moves as an orbit does in {_MOTIONS[frame]} axes, so is taken as {frame}"
        if frame == "GCRF":
            reason += f"; {_OF_DATE}"
        return replace(series, frame=frame, account=replace(account, frame_reason=reason))
    if motion and frames_agree(declared.name, INERTIAL) != (motion == "GCRF"):
        claim = f"its frame is {declared.name} by {declared.source}"
        doubt = f"{claim}, but it moves as an orbit does in {_MOTIONS[motion]} axes"
        account = replace(account, frame_doubt=doubt)
    if declared.name == INERTIAL:
        account = replace(account, frame_reason=f"it says only that it is inertial, so is taken as GCRF; {_OF_DATE}")
    return replace(series, frame="GCRF" if declared.name == INERTIAL else declared.name, account=account)


def series_of(path: Path, columns: list[Columns]) -> list[Series]:
    """A series for each object that has a fix. To free memory as it goes, it empties `columns`."""
    damage = columns[0].damage
    results = {}
    while columns:
        name = columns[0].name
        results[name] = _series_or_rejections(columns.pop(0))
    found = [result for result in results.values() if isinstance(result, Series)]
    no_fix = {name: NoFix(path, result) for name, result in results.items() if isinstance(result, list)}
    if not found:
        raise damage[0] if damage else next(iter(no_fix.values()))
    with_motions = [(series, _frame_from_motion(path, series)) for series in found]
    shared = {motion for series, motion in with_motions if motion and series.account.frame is None}
    without_fix = {name: fault.cause for name, fault in no_fix.items()}
    return [
        replace(_with_frame(path, series, motion, shared), without_fix=without_fix) for series, motion in with_motions
    ]
