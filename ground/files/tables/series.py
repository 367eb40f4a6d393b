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
from ground.files.ephemeris import Ephemeris, segments_of, segments_of_positions
from ground.files.frames import frame_named, in_gcrf
from ground.files.status import Status
from ground.files.tables.columns import Columns, Use
from ground.files.tables.headings import INERTIAL, POSITION, VELOCITY
from ground.files.tables.judging import Cause, LeftOut, judged, remark_on, stacked
from ground.files.tables.motion import frame_by_motion, speed_fault
from ground.files.tables.statements import Statement, frames_agree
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
_PART_ROWS = 50_000


class NoFix(FileError):
    """A table that is whole, and none of whose rows holds a fix."""

    def __init__(self, path: Path, left_out: Sequence[LeftOut]) -> None:
        remedies = [_REMEDIES[own.cause] for own in left_out if own.cause in _REMEDIES]
        self.cause = "; ".join([f"no row holds a fix: {', '.join(map(str, left_out))}", *remedies])
        super().__init__(f"{path}: {self.cause}")


@dataclass(frozen=True, kw_only=True)
class Account:
    uses: Sequence[Use]
    ignored: Sequence[str]
    frame: Statement | None  # as the table or its user gave it
    clock: Statement | None
    rows: int  # with those that were left out
    left_out: Sequence[LeftOut]
    damage: Sequence[RowError]
    lost_velocities: bool
    doubts: Sequence[str]
    frame_reason: str | None = None  # why a frame was taken that nothing named
    frame_doubt: str | None = None  # how its motion contradicts the one that was named

    def remarks(self) -> list[str]:
        """What a user should hear of whenever it is read."""
        left_out = remark_on(self.left_out, self.rows)
        lost = self.lost_velocities and "most rows have no velocity, so its positions are used alone"
        return [text for text in (self.frame_reason, self.frame_doubt, left_out, lost, *self.doubts) if text]


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """In SI units."""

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
        return replace(self, times_s=self.times_s[rows], values={name: own[rows] for name, own in self.values.items()})

    def states(self) -> Floats | None:
        """Positions, and velocities if there are any."""
        states = stacked(self.values, (*POSITION, *VELOCITY))
        return stacked(self.values, POSITION) if states is None else states

    def in_gcrf(self) -> Floats | None:
        if (states := self.states()) is None:
            return None
        for first in range(0, len(states), _PART_ROWS):
            part, tt_s = states[first : first + _PART_ROWS], self.start.tt_s + self.times_s[first : first + _PART_ROWS]
            padded = np.pad(part, ((0, 0), (0, 6 - part.shape[1])))
            part[:] = in_gcrf(padded, frame_named(self.frame), tt_s)[:, : part.shape[1]]
        return states

    def ephemeris(self, path: Path) -> Ephemeris:
        if (states := self.in_gcrf()) is None:
            raise FileError(f"{path}: holds no states, since it has no column {', '.join(POSITION)}")
        if self.account.frame_doubt:
            raise FileError(f"{path}: {self.account.frame_doubt}")
        jumps_m = lengths(np.diff(states[:, :3], axis=0)) * (np.diff(self.times_s) == 0)
        if jumps_m.max(initial=0.0) > 1.0:
            where = f"{excerpt(self.name)} is in two places at {self.start + float(self.times_s[jumps_m.argmax()])}"
            raise FileError(f"{path}: {where}; several objects need a column of their names")
        segments = (segments_of if states.shape[1] == 6 else segments_of_positions)(self.start, self.times_s, states)
        if not segments:
            cause = "its positions are too few, too noisy or too far apart to give one"
            raise FileError(f"{path}: has no velocity, and {cause}; `navigate` fits an orbit to them")
        segments = [own.without_wild() for own in segments]
        lost_s = np.setdiff1d(self.times_s, np.concatenate([own.times_s for own in segments]))
        if len(lost_s):
            cause = "fitting neither neighbour" if states.shape[1] == 6 else "settling no velocity"
            which = f"{len(lost_s):,} of {len(self.times_s):,} fixes, from {self.start + float(lost_s[0])}"
            reading.current().tell(f"{path}: left out of its states as {cause}: {which}")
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


def _kept(columns: Columns) -> Series | list[LeftOut]:
    rows, left_out, has_velocities = judged(columns)
    if not len(rows):
        return left_out
    whole_s, after_s = (own[rows] for own in columns.times)
    return Series(
        name=columns.name,
        named=columns.named,
        frame=columns.frame.name if columns.frame else "",
        time_system=clock_named(columns.clock.name).name if columns.clock else "UTC",
        start=Epoch(int(whole_s[0])) + float(after_s[0]),
        times_s=(whole_s - whole_s[0]) + (after_s - after_s[0]),
        values={name: own[rows] for name, own in columns.values.items() if has_velocities or name not in VELOCITY},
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


def _motion(path: Path, series: Series) -> str | None:
    if (states := series.states()) is None:
        return None
    if fault := speed_fault(series.times_s, states):
        raise FileError(f"{path}: {fault}")
    return frame_by_motion(series.times_s, states)


def _framed(path: Path, series: Series, own_motion: str | None, shared: set[str]) -> Series:
    """The objects for which a table names no frame share the one that their motion shows."""
    account, said = series.account, series.account.frame
    if POSITION[0] not in series.values:
        return series
    if said is None:
        if len(shared) != 1:
            cause = "its objects' motions disagree on" if shared else "its motion does not tell"
            raise FileError(
                f"{path}: names no frame, and {cause} whether it is inertial or Earth-fixed; {_FRAME_REMEDY}"
            )
        (frame,) = shared
        reason = f"it names no frame, and moves as an orbit does in {_MOTIONS[frame]} axes, so is taken as {frame}"
        return replace(
            series, frame=frame, account=replace(account, frame_reason=reason + f"; {_OF_DATE}" * (frame == "GCRF"))
        )
    if own_motion and frames_agree(said.name, INERTIAL) != (own_motion == "GCRF"):
        doubt = (
            f"its frame is {said.name} by {said.source}, but it moves as an orbit does in {_MOTIONS[own_motion]} axes"
        )
        account = replace(account, frame_doubt=doubt)
    if said.name == INERTIAL:
        account = replace(account, frame_reason=f"it says only that it is inertial, so is taken as GCRF; {_OF_DATE}")
    return replace(series, frame="GCRF" if said.name == INERTIAL else said.name, account=account)


def series_of(path: Path, columns: list[Columns]) -> list[Series]:
    """Of the objects that have a fix. It empties `columns`, which may be large."""
    damage, kept = columns[0].damage, {}
    while columns:
        name = columns[0].name
        kept[name] = _kept(columns.pop(0))
    found = [own for own in kept.values() if isinstance(own, Series)]
    empty = {name: NoFix(path, own) for name, own in kept.items() if isinstance(own, list)}
    if not found:
        raise damage[0] if damage else next(iter(empty.values()))
    motions = [_motion(path, own) for own in found]
    shared = {motion for own, motion in zip(found, motions, strict=True) if motion and own.account.frame is None}
    framed = [_framed(path, own, motion, shared) for own, motion in zip(found, motions, strict=True)]
    without_fix = {name: fault.cause for name, fault in empty.items()}
    return [replace(own, without_fix=without_fix) for own in framed]
