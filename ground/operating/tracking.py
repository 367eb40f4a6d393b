"""Measurements from the inbox: whose they are, and which of them are tracking and not prediction."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files import reading
from ground.files.documents import FileError, RowError, read_text
from ground.files.ephemeris import Ephemeris
from ground.files.gnss.rinex import read_codes
from ground.files.kinds import ELEMENT_SETS, EPHEMERIDES, TELEMETRY, orbits_in
from ground.files.measurements import batches_of, sp3_fixes
from ground.files.orbit import Orbit, Unreadable, name_of_kvn
from ground.files.provenance import provenance_of
from ground.files.states import as_cartesian
from ground.files.tables.layout import Layout
from ground.files.tables.series import NoFix
from ground.files.tables.state_table import read_telemetry
from ground.operating.cluster import Cluster, Satellite
from ground.operating.damaged_files import MOST_BAD_ROWS, read_rows
from ground.operating.folder import digest_of
from ground.operating.inbox import FAULTS, Inbox, InboxFile
from ground.operating.series import Fixes, Observations, Series, between, first_in_bins, thinned
from ground.operating.transmitters import TransmitterOrbits
from ground.operating.wording import plural
from messages.base import given_fields
from messages.codec import Body
from messages.errors import excerpt, validate
from messages.navigation.measurements import Batch, Station

_ELEMENT_SET_NOISE = {"sigma_m": 1000.0, "sigma_mps": 1.0}
_PLACEHOLDERS = ("unknown", "tbd", "none")
_MOST_BAD_SHARE = 0.01  # a table with more unreadable rows is refused
_OUTAGE_SHARE = 0.05  # a table with more rows that hold no fix is reported
_ROLLOVER_AGE_S = 15 * 365 * DAY  # older dates come from a faulty clock: the GPS week rolls over every 19.6 years
_CLOCK_ERROR_S = 60.0  # of whoever made a file
_OBJECT_NAME = re.compile(r"OBJECT_NAME\s*[=>][ \t]*([^<\n]*?)\s*[<\n](?s:.{0,60}?)OBJECT_ID\s*[=>][ \t]*([^<\n]*)")
_ALIASES = "if that is a module, give the name in its `aliases`"


class _OfFormerModule(Exception):
    """The file is of a module that has left the cluster."""


class _Label(NamedTuple):
    """A module's name or alias, to look for in paths."""

    pattern: re.Pattern[str]
    length: int
    module_index: int


def _as_whole_word(label: str) -> re.Pattern[str]:
    """Matches the label where no letter or digit adjoins it."""
    return re.compile(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", re.IGNORECASE)


def _last_time(orbits: Sequence[Orbit]) -> Epoch:
    """The last time that any of the orbits covers. A bad entry is skipped, so that it does not spoil a catalogue."""
    times = []
    fault = FileError("holds no object")
    for orbit in orbits:
        try:
            times.append(orbit.span()[1])
        except FileError as error:
            fault = error
    if not times:
        raise fault
    return max(times)


def _ephemeris_states(ephemeris: Ephemeris, epoch: Epoch) -> tuple[Floats, Floats]:
    """The times from `epoch` and the states of all its segments, in time order."""
    times_s, states = ephemeris.useable(epoch)
    order = np.argsort(times_s, kind="stable")
    return times_s[order], states[order]


class Tracking:
    """The measurements in the inbox from `since` until `now`."""

    def __init__(
        self, inbox: Inbox, cluster: Cluster, epoch: Epoch, since: Epoch, now: Epoch, former: Sequence[str] = ()
    ) -> None:
        """Read the inbox's tracking.

        `former` are the labels of modules that have left, whose tracking is passed over.
        """
        self._inbox = inbox
        self._cluster = cluster
        self._epoch = epoch
        self._since = since
        self._now = now
        self._since_s = since - epoch
        self._now_s = now - epoch
        self._noise = cluster.fixes.model_dump(include={"sigma_m", "sigma_mps", "shared_sigma_m"})
        self._former = list(map(_as_whole_word, former))
        self._labels = [
            _Label(_as_whole_word(label), len(label), index)
            for index, module in enumerate(cluster.modules)
            for label in (module.name, *module.aliases)
        ]
        self._transmitters = TransmitterOrbits(inbox)
        self.series: list[Series] = []
        self.remarks: dict[str, str] = {}  # by file, on how it was read and what was left out of it
        self.outages: list[str] = []  # the files of which much holds no fix
        seen = set()
        for file in inbox.of_kind(*TELEMETRY, *EPHEMERIDES, *ELEMENT_SETS, "OPM", "RINEX", "TDM", since=since):
            named = self._named_by_path(file)
            key = file.digest, named.name if named else None
            if key not in seen:
                seen.add(key)
                self._add(file)

    def _add(self, file: InboxFile) -> None:
        try:
            self.series += self._of_interest(list(self._read(file)))
        except _OfFormerModule:
            self.remarks[file.name] = "it is of a module that has left"
        except FAULTS as error:
            self._inbox.refuse(file, error, of_others=self._may_be_of_others(file))

    def _may_be_of_others(self, file: InboxFile) -> bool:
        """Whether a file that cannot be read in full may hold the orbits of other objects."""
        if file.kind not in (*EPHEMERIDES, *ELEMENT_SETS) or file.kind == "SP3":
            return False
        objects = _OBJECT_NAME.findall(read_text(file.path))
        if objects:
            module_called = self._cluster.module_called
            return not all(module_called(name_of_kvn(name, object_id), object_id) for name, object_id in objects)
        return self._named_by_path(file) is None

    def _of_interest(self, measurements: Sequence[Series]) -> Iterator[Series]:
        """The measurements within the span, with fixes thinned."""
        for series in between(measurements, self._since_s, self._now_s):
            if isinstance(series, Fixes):
                yield from thinned([series], self._epoch, self._cluster.fixes.period_s)
            else:
                yield series

    def _named_by_path(self, file: InboxFile) -> Satellite | None:
        """The module whose name stands apart in the file's name, or else in its folder's. Of two, the longer."""
        for text in reversed(file.name.split("/")):
            matches = [label for label in self._labels if label.pattern.search(text)]
            if matches:
                longest = max(matches, key=lambda label: (label.length, label.module_index))
                return self._cluster.modules[longest.module_index]
        return None

    def _owner(self, file: InboxFile) -> Satellite:
        """The module of a file whose contents name none."""
        module = self._named_by_path(file)
        if module is not None:
            return module
        if any(pattern.search(file.name) for pattern in self._former):
            raise _OfFormerModule
        if len(self._cluster.modules) == 1:
            return self._cluster.modules[0]
        raise FileError("names no module of the cluster; put the module's name in the file's name or folder")

    def _read(self, file: InboxFile) -> Iterator[Series]:
        if file.kind in TELEMETRY:
            return self._table(file)
        if file.kind == "RINEX":
            return self._observations(file, *self._pseudoranges(file))
        if file.kind == "TDM":
            return self._observations(file, self._ground_tracking(file), repr(self._cluster.stations))
        return self._orbits(file)

    def _note_bad_rows(self, file: InboxFile, faults: Sequence[RowError]) -> None:
        if not faults:
            return
        lines = sorted(fault.line for fault in faults)
        listed = ", ".join(map(str, lines[:MOST_BAD_ROWS]))
        if len(lines) > MOST_BAD_ROWS:
            listed += ", …"
        error = FileError(f"{faults[0]}; the file is used without {plural('line', len(lines))} {listed}")
        self._inbox.refuse(file, error, of_others=self._may_be_of_others(file))

    def _note_outage(self, file: InboxFile, remark: str) -> None:
        self.remarks[file.name] = remark
        self.outages.append(file.name)

    def _table(self, file: InboxFile) -> Iterator[Fixes]:
        try:
            tracks, remarks, faults = read_telemetry(file.path, file.kind, self._cluster.fixes)
        except NoFix as error:
            self._note_outage(file, error.cause)
            return
        if len(faults) > max(MOST_BAD_ROWS, _MOST_BAD_SHARE * sum(track.account.rows for track in tracks)):
            raise faults[0]
        last = max(track.start + float(track.times_s[-1]) for track in tracks)
        if self._now - last > _ROLLOVER_AGE_S:
            year = str(last)[:4]
            self._note_outage(file, f"its dates end in {year}, as after a reset or a roll-over of the GPS week")
            return
        self._inbox.note_until(file, last)
        if last < self._since:
            return

        owners = [self._cluster.module_called(track.name) if track.named else self._owner(file) for track in tracks]
        if not any(owners):
            if any(pattern.fullmatch(tracks[0].name) for pattern in self._former):
                raise _OfFormerModule
            raise FileError(f"is of {excerpt(tracks[0].name)!r}; {_ALIASES}")
        self._note_bad_rows(file, faults)
        unknown_names = [track.name for track, module in zip(tracks, owners, strict=True) if module is None]
        if unknown_names:
            remarks.append(f"not its rows of {excerpt(unknown_names[-1])!r}")
        if any(len(track.times_s) < (1 - _OUTAGE_SHARE) * track.account.rows for track in tracks):
            self.outages.append(file.name)
        if remarks:
            self.remarks[file.name] = "; ".join(remarks)

        for track, module in zip(tracks, owners, strict=True):
            if module is None:
                continue
            # It is thinned first, since turning each fix to GCRF costs more than reading it.
            times_s = track.times_s + (track.start - self._epoch)
            rows = np.flatnonzero(times_s > self._since_s)
            _, first_rows = first_in_bins(times_s[rows], self._epoch, self._cluster.fixes.period_s)
            rows = rows[first_rows]
            states = track.rows(rows).in_gcrf()
            if states is None:
                raise FileError("holds ranges and no positions, which a cycle does not use")
            yield Fixes(file.name, module.name, times_s[rows], states, self._noise)

    def module_of(self, file: InboxFile, orbit: Orbit) -> Satellite | None:
        """The module that an orbit is of. What a file says of its object outranks the file's path."""
        unnamed = not orbit.ids and (orbit.name.casefold() in _PLACEHOLDERS or orbit.name in file.path.name)
        # SP3 has room only for a code, such as L01.
        by_path = unnamed or (file.kind == "SP3" and orbit.name.startswith("L"))
        return self._cluster.module_of(orbit) or (self._named_by_path(file) if by_path else None)

    def _states(self, file: InboxFile, orbit: Orbit) -> tuple[Floats, Floats]:
        if file.kind == "SP3":
            return sp3_fixes(file.path, orbit.name, self._epoch)
        if isinstance(orbit, Ephemeris):
            return _ephemeris_states(orbit, self._epoch)
        time, _ = orbit.span()
        state = as_cartesian(orbit.state(time), time)["cartesian"]
        return np.array([time - self._epoch]), np.array([state["position_m"] + state["velocity_mps"]])

    def _predicted_from_s(self, path: Path) -> float:
        """The time after which a file's states are predictions, which is about when the file was made."""
        made, is_ours = provenance_of(path)
        if made is None:
            return math.inf
        margin_s = -1e-3 if is_ours else _CLOCK_ERROR_S
        return made - self._epoch + margin_s

    def _orbits(self, file: InboxFile) -> Iterator[Fixes]:
        orbits, faults = read_rows(file.path, lambda path: orbits_in(path, file.kind, Layout()))
        rough = file.kind in ELEMENT_SETS
        noise = _ELEMENT_SET_NOISE if rough else self._noise
        owners = [self.module_of(file, orbit) for orbit in orbits]
        self._inbox.note_until(file, _last_time(orbits))
        if file.kind == "OPM" and not any(owners):
            raise FileError(f"is of {excerpt(orbits[0].name)!r}; {_ALIASES}")
        self._note_bad_rows(file, faults)
        predicted_s = math.inf if rough else self._predicted_from_s(file.path)
        for orbit, module in zip(orbits, owners, strict=True):
            if module is None or isinstance(orbit, Unreadable):
                continue
            times_s, states = self._states(file, orbit)
            if times_s[-1] >= max(predicted_s, self._since_s):
                self.remarks[file.name] = "not its states of after it was made, which are a prediction"
            fixes = Fixes(file.name, module.name, times_s, states, noise, rough)
            yield fixes.rows(np.flatnonzero(times_s < predicted_s))

    def _batches(self, entry: Body, file: InboxFile) -> list[Body]:
        return batches_of(entry, file.path.parent, self._epoch, [module.name for module in self._cluster.modules])

    def _pseudoranges(self, file: InboxFile) -> tuple[list[Body], str]:
        """The batches of a RINEX file, and the digests of the SP3 files that they were joined with."""
        times = [code.time for code in read_codes(file.path)]
        first = min(times)
        last = max(times)
        self._inbox.note_until(file, last)
        if last < self._since:
            return [], ""
        entry = {"module": self._owner(file).name, "rinex": file.path.name}
        orbits = self._transmitters.around(first, last)
        try:
            if not orbits:
                raise FileError("the inbox holds none for its times")
            paths = [str(sp3.path.resolve()) for sp3 in orbits]
            with reading.watched(replace(reading.current(), tell=partial(self._remark, file))):
                return self._batches(entry | {"sp3": paths}, file), "".join(sp3.digest for sp3 in orbits)
        except FileError as error:
            raise FileError(f"needs an SP3 file of the transmitters' orbits: {error}") from None

    def _remark(self, file: InboxFile, note: str) -> None:
        self.remarks[file.name] = self._inbox.shortened(note.removeprefix(f"{file.path}: "))

    def _ground_tracking(self, file: InboxFile) -> list[Body]:
        stations = [given_fields(station, Station) for station in self._cluster.stations]
        entry = {"tdm": file.path.name, "stations": stations}
        batches: list[Body] = []
        cause = ""
        for module in self._cluster.modules:
            of_module = {"module": module.name, "object": [module.name, *module.aliases]}
            try:
                batches += self._batches(entry | of_module, file)
            except FileError as error:
                cause = cause or str(error)
        if not batches and (self._named_by_path(file) or len(self._cluster.modules) == 1):
            return self._batches(entry | {"module": self._owner(file).name}, file)
        if not batches:
            raise FileError(cause)
        return batches

    def _observations(self, file: InboxFile, bodies: list[Body], other_inputs: str) -> Iterator[Observations]:
        """Yield a file's batches as observations. `other_inputs` stands for what they depend on besides the file.

        Rows outside the span are dropped first, since their times may be too far off for a request.
        """
        source = digest_of(f"{file.digest}{other_inputs}".encode())
        last_s = -math.inf
        for body in bodies:
            kind = "ground" if "ground" in body else "pseudoranges"
            times_s = np.array(body[kind]["times_s"])
            last_s = max(last_s, float(times_s.max()))
            rows = np.flatnonzero((times_s > self._since_s) & (times_s <= self._now_s))
            columns = {
                name: [column[row] for row in rows] if isinstance(column, list) else column
                for name, column in body[kind].items()
            }
            batch = validate(Batch, body | {kind: columns})
            yield Observations(file.name, body["module"], times_s[rows], batch, source)
        if bodies:
            self._inbox.note_until(file, self._epoch + last_s)
