"""Measurements from the inbox: whose they are, and which of them are tracking and not prediction."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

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
from ground.operating.folder import digest_of
from ground.operating.inbox import FAULTS, Arrival, Inbox
from ground.operating.salvage import MOST_BAD_ROWS, read_rows
from ground.operating.series import Fixes, Observations, Series, between, first_in_slots, thinned
from ground.operating.transmitters import TransmitterOrbits
from messages.base import given_fields
from messages.codec import Body
from messages.errors import excerpt, validate
from messages.navigation.measurements import Batch, Station

_ELEMENT_SET_NOISE = {"sigma_m": 1000.0, "sigma_mps": 1.0}
_PLACEHOLDERS = ("unknown", "tbd", "none")
_MOST_BAD_SHARE, _OUTAGE_SHARE = 0.01, 0.05  # of a table's rows
_OTHER_AGE_S = 15 * 365 * DAY
_CLOCK_ERROR_S = 60.0  # of whoever made a file
_OBJECT_NAME = re.compile(r"OBJECT_NAME\s*[=>][ \t]*([^<\n]*?)\s*[<\n](?s:.{0,60}?)OBJECT_ID\s*[=>][ \t]*([^<\n]*)")
_ALIASES = "if that is a module, give the name in its `aliases`"


class _OfFormerModule(Exception):
    pass


def _standing_apart(label: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", re.IGNORECASE)


def _last_time(orbits: Sequence[Orbit]) -> Epoch:
    """One bad entry does not spoil a catalogue."""
    times, fault = [], FileError("holds no object")
    for orbit in orbits:
        try:
            times.append(orbit.span()[1])
        except FileError as error:
            fault = error
    if not times:
        raise fault
    return max(times)


class Tracking:
    """Of the span from `since` until `now`."""

    def __init__(
        self, inbox: Inbox, cluster: Cluster, epoch: Epoch, since: Epoch, now: Epoch, former: Sequence[str] = ()
    ) -> None:
        """`former` are the labels of modules that have left, whose tracking is passed over."""
        self._inbox, self._cluster, self._epoch, self._since, self._now = inbox, cluster, epoch, since, now
        self._noise = cluster.fixes.model_dump(include={"sigma_m", "sigma_mps", "shared_sigma_m"})
        self._former = list(map(_standing_apart, former))
        self._labels = [
            (_standing_apart(label), len(label), index)
            for index, module in enumerate(cluster.modules)
            for label in (module.name, *module.aliases)
        ]
        self._transmitters = TransmitterOrbits(inbox)
        self.series: list[Series] = []
        self.remarks: dict[str, str] = {}  # by file, on how it was read and what was left out of it
        self.outages: list[str] = []  # the files of which much holds no fix
        seen = set()
        for arrival in inbox.of_kind(*TELEMETRY, *EPHEMERIDES, *ELEMENT_SETS, "OPM", "RINEX", "TDM", since=since):
            named = self._named_by_path(arrival)
            if (key := (arrival.digest, named and named.name)) not in seen:
                seen.add(key)
                try:
                    self.series += self._of_interest(list(self._read(arrival)))
                except _OfFormerModule:
                    self.remarks[arrival.name] = "it is of a module that has left"
                except FAULTS as error:
                    inbox.refuse(arrival, error, of_others=self._may_be_of_others(arrival))

    def _may_be_of_others(self, arrival: Arrival) -> bool:
        """Of a file of orbits that cannot be read in full."""
        if arrival.kind not in (*EPHEMERIDES, *ELEMENT_SETS) or arrival.kind == "SP3":
            return False
        names = _OBJECT_NAME.findall(read_text(arrival.path))
        if names:
            return not all(self._cluster.module_called(name_of_kvn(*own), own[1]) for own in names)
        return self._named_by_path(arrival) is None

    def _of_interest(self, found: Sequence[Series]) -> Iterator[Series]:
        for series in between(found, self._since - self._epoch, self._now - self._epoch):
            period_s = self._cluster.fixes.period_s
            yield from thinned([series], self._epoch, period_s) if isinstance(series, Fixes) else [series]

    def _named_by_path(self, arrival: Arrival) -> Satellite | None:
        """The module whose name stands apart in the file's name, or else in its folder's. Of two, the longer."""
        for text in reversed(arrival.name.split("/")):
            if found := [(length, index) for pattern, length, index in self._labels if pattern.search(text)]:
                return self._cluster.modules[max(found)[1]]
        return None

    def _owner(self, arrival: Arrival) -> Satellite:
        """Of a file that does not say."""
        modules = self._cluster.modules
        if self._named_by_path(arrival) is None and any(pattern.search(arrival.name) for pattern in self._former):
            raise _OfFormerModule
        if (module := self._named_by_path(arrival) or (modules[0] if len(modules) == 1 else None)) is None:
            raise FileError("names no module of the cluster; put the module's name in the file's name or folder")
        return module

    def _read(self, arrival: Arrival) -> Iterator[Series]:
        if arrival.kind in TELEMETRY:
            return self._table(arrival)
        if arrival.kind == "RINEX":
            return self._observations(arrival, *self._pseudoranges(arrival))
        if arrival.kind == "TDM":
            return self._observations(arrival, self._ground_tracking(arrival), repr(self._cluster.stations))
        return self._orbits(arrival)

    def _note_rows(self, arrival: Arrival, faults: Sequence[RowError]) -> None:
        if faults:
            lines = ", ".join(map(str, sorted(fault.line for fault in faults)[:MOST_BAD_ROWS])) + ", …" * (
                len(faults) > MOST_BAD_ROWS
            )
            rest = f"the file is used without line{'s' * (len(faults) > 1)} {lines}"
            self._inbox.refuse(arrival, FileError(f"{faults[0]}; {rest}"), of_others=self._may_be_of_others(arrival))

    def _note_outage(self, arrival: Arrival, remark: str) -> None:
        self.remarks[arrival.name] = remark
        self.outages.append(arrival.name)

    def _table(self, arrival: Arrival) -> Iterator[Fixes]:
        try:
            found, remarks, faults = read_telemetry(arrival.path, arrival.kind, self._cluster.fixes)
        except NoFix as error:
            self._note_outage(arrival, error.cause)
            return
        if len(faults) > max(MOST_BAD_ROWS, _MOST_BAD_SHARE * sum(own.account.rows for own in found)):
            raise faults[0]
        last = max(series.start + float(series.times_s[-1]) for series in found)
        if self._now - last > _OTHER_AGE_S:
            self._note_outage(
                arrival, f"its dates end in {str(last)[:4]}, as after a reset or a roll-over of the GPS week"
            )
            return
        self._inbox.note_until(arrival, last)
        if last < self._since:
            return
        owners = [self._cluster.module_called(own.name) if own.named else self._owner(arrival) for own in found]
        if not any(owners) and any(pattern.fullmatch(found[0].name) for pattern in self._former):
            raise _OfFormerModule
        if not any(owners):
            raise FileError(f"is of {excerpt(found[0].name)!r}; {_ALIASES}")
        self._note_rows(arrival, faults)
        strangers = [own.name for own, module in zip(found, owners, strict=True) if module is None]
        remarks += [f"not its rows of {excerpt(name)!r}" for name in strangers[-1:]]
        if any(len(own.times_s) < (1 - _OUTAGE_SHARE) * own.account.rows for own in found):
            self.outages.append(arrival.name)
        if remarks:
            self.remarks[arrival.name] = "; ".join(remarks)
        for series, module in zip(found, owners, strict=True):
            if module is None:
                continue
            # It is thinned first, since turning each fix to GCRF costs more than reading it.
            times_s = series.times_s + (series.start - self._epoch)
            rows = np.flatnonzero(times_s > self._since - self._epoch)
            rows = rows[first_in_slots(times_s[rows], self._epoch, self._cluster.fixes.period_s)[1]]
            if (states := series.rows(rows).in_gcrf()) is None:
                raise FileError("holds ranges and no positions, which a cycle does not use")
            yield Fixes(arrival.name, module.name, times_s[rows], states, self._noise)

    def module_of(self, arrival: Arrival, orbit: Orbit) -> Satellite | None:
        """What a file says of its object outranks where it lies."""
        unnamed = not orbit.ids and (orbit.name.casefold() in _PLACEHOLDERS or orbit.name in arrival.path.name)
        # SP3 has room only for a code, such as L01.
        by_path = unnamed or (arrival.kind == "SP3" and orbit.name.startswith("L"))
        return self._cluster.module_of(orbit) or (self._named_by_path(arrival) if by_path else None)

    def _states(self, arrival: Arrival, orbit: Orbit) -> tuple[Floats, Floats]:
        if arrival.kind == "SP3":
            return sp3_fixes(arrival.path, orbit.name, self._epoch)
        if isinstance(orbit, Ephemeris):
            times_s = np.concatenate([own.useable()[0] + (own.start - self._epoch) for own in orbit.segments])
            states = np.concatenate([own.useable()[1] for own in orbit.segments])
            return np.sort(times_s), states[np.argsort(times_s, kind="stable")]
        state = as_cartesian(orbit.state(time := orbit.span()[0]), time)["cartesian"]
        return np.array([time - self._epoch]), np.array([state["position_m"] + state["velocity_mps"]])

    def _predicted_from_s(self, path: Path) -> float:
        """A state of after a file was made is a prediction, as is the first of a cycle's own ephemeris."""
        made, is_ours = provenance_of(path)
        return math.inf if made is None else made - self._epoch + (-1e-3 if is_ours else _CLOCK_ERROR_S)

    def _orbits(self, arrival: Arrival) -> Iterator[Fixes]:
        orbits, faults = read_rows(arrival.path, lambda path: orbits_in(path, arrival.kind, Layout()))
        rough, owners = arrival.kind in ELEMENT_SETS, [self.module_of(arrival, orbit) for orbit in orbits]
        self._inbox.note_until(arrival, _last_time(orbits))
        if arrival.kind == "OPM" and not any(owners):
            raise FileError(f"is of {excerpt(orbits[0].name)!r}; {_ALIASES}")
        self._note_rows(arrival, faults)
        predicted_s = math.inf if rough else self._predicted_from_s(arrival.path)
        for orbit, module in zip(orbits, owners, strict=True):
            if module is None or isinstance(orbit, Unreadable):
                continue
            times_s, states = self._states(arrival, orbit)
            if times_s[-1] >= max(predicted_s, self._since - self._epoch):
                self.remarks[arrival.name] = "not its states of after it was made, which are a prediction"
            fixes = Fixes(
                arrival.name, module.name, times_s, states, _ELEMENT_SET_NOISE if rough else self._noise, rough
            )
            yield fixes.rows(np.flatnonzero(times_s < predicted_s))

    def _batches(self, entry: Body, arrival: Arrival) -> list[Body]:
        return batches_of(entry, arrival.path.parent, self._epoch, [own.name for own in self._cluster.modules])

    def _pseudoranges(self, arrival: Arrival) -> tuple[list[Body], str]:
        times = [code.time for code in read_codes(arrival.path)]
        first, last = min(times), max(times)
        self._inbox.note_until(arrival, last)
        if last < self._since:
            return [], ""
        entry = {"module": self._owner(arrival).name, "rinex": arrival.path.name}
        orbits = self._transmitters.around(first, last)
        try:
            if not orbits:
                raise FileError("the inbox holds none for its times")
            paths = [str(own.path.resolve()) for own in orbits]
            with reading.watched(replace(reading.current(), tell=partial(self._remark, arrival))):
                return self._batches(entry | {"sp3": paths}, arrival), "".join(own.digest for own in orbits)
        except FileError as error:
            raise FileError(f"needs an SP3 file of the transmitters' orbits: {error}") from None

    def _remark(self, arrival: Arrival, note: str) -> None:
        self.remarks[arrival.name] = self._inbox.shortened(note.removeprefix(f"{arrival.path}: "))

    def _ground_tracking(self, arrival: Arrival) -> list[Body]:
        stations = [given_fields(station, Station) for station in self._cluster.stations]
        entry, found, cause = {"tdm": arrival.path.name, "stations": stations}, list[Body](), ""
        for module in self._cluster.modules:
            try:
                found += self._batches(
                    entry | {"module": module.name, "object": [module.name, *module.aliases]}, arrival
                )
            except FileError as error:
                cause = cause or str(error)
        if not found and (self._named_by_path(arrival) or len(self._cluster.modules) == 1):
            return self._batches(entry | {"module": self._owner(arrival).name}, arrival)
        if not found:
            raise FileError(cause)
        return found

    def _observations(self, arrival: Arrival, bodies: list[Body], beside: str) -> Iterator[Observations]:
        """Rows outside the span are dropped first, since their times may be too far off for a request."""
        source, last_s = digest_of(f"{arrival.digest}{beside}".encode()), -math.inf
        for body in bodies:
            kind = "ground" if "ground" in body else "pseudoranges"
            times_s = np.array(body[kind]["times_s"])
            last_s = max(last_s, float(times_s.max()))
            rows = np.flatnonzero((times_s > self._since - self._epoch) & (times_s <= self._now - self._epoch))
            columns = {
                name: [column[row] for row in rows] if isinstance(column, list) else column
                for name, column in body[kind].items()
            }
            yield Observations(
                arrival.name, body["module"], times_s[rows], validate(Batch, body | {kind: columns}), source
            )
        if bodies:
            self._inbox.note_until(arrival, self._epoch + last_s)
