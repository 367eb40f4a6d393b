"""Measurements from the inbox: whose they are, and which of them this cycle's filter takes."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.kinds import ELEMENT_SETS, EPHEMERIDES, TABLE, orbits_in, series_in
from ground.files.measurements import batches_of
from ground.files.orbit import Orbit, Unreadable
from ground.files.states import as_cartesian
from ground.files.tables.layout import Layout
from ground.operating.cluster import Cluster, Satellite
from ground.operating.inbox import Arrival, Inbox
from ground.operating.telling import is_burn_table
from messages.base import given_fields
from messages.codec import Body
from messages.errors import validate
from messages.navigation.measurements import Batch, Station

_FIRST_SPAN_S = 3 * DAY  # of the measurements that a new filter starts from
_ELEMENT_SET_NOISE = {"sigma_m": 1000.0, "sigma_mps": 1.0}


class Tracking:
    def __init__(self, inbox: Inbox, cluster: Cluster, epoch: Epoch) -> None:
        self._inbox, self._cluster, self._epoch = inbox, cluster, epoch
        self.of_others: list[Arrival] = []
        """The element sets and ephemerides that hold other objects."""
        self._found: list[tuple[Arrival, list[Batch]]] = []
        for arrival in inbox.of_kind(TABLE, *EPHEMERIDES, *ELEMENT_SETS, "OPM", "RINEX", "TDM"):
            with inbox.reading(arrival.path):
                if not is_burn_table(arrival):
                    self._found.append((arrival, [validate(Batch, own) for own in self._batches(arrival)]))

    def _named_by_path(self, arrival: Arrival) -> Satellite | None:
        """The module whose name stands apart in the file's name or folder. Of two, the longer."""
        found = [
            (len(label), index)
            for index, module in enumerate(self._cluster.modules)
            for label in (module.name, *module.aliases)
            if re.search(rf"(?<![^\W_]){re.escape(label)}(?![^\W_])", arrival.name, re.IGNORECASE)
        ]
        return self._cluster.modules[max(found)[1]] if found else None

    def _owner(self, arrival: Arrival) -> Satellite:
        modules = self._cluster.modules
        if (module := self._named_by_path(arrival) or (modules[0] if len(modules) == 1 else None)) is None:
            raise FileError("names no module of the cluster; put the module's name in the file's name or folder")
        return module

    def _read(self, entry: Body, arrival: Arrival) -> list[Body]:
        return batches_of(entry, arrival.path.parent, self._epoch, [own.name for own in self._cluster.modules])

    def _batches(self, arrival: Arrival) -> Iterator[Body]:
        if arrival.kind == "RINEX":
            yield from self._pseudoranges(arrival)
        elif arrival.kind == "TDM":
            yield from self._ground_tracking(arrival)
        else:
            yield from self._fixes(arrival)

    def _pseudoranges(self, arrival: Arrival) -> list[Body]:
        entry, cause = {"module": self._owner(arrival).name, "rinex": arrival.path.name}, "the inbox holds none"
        for orbits in self._inbox.of_kind("SP3")[::-1]:
            try:
                return self._read(entry | {"sp3": str(orbits.path.resolve())}, arrival)
            except FileError as error:
                cause = str(error)
        raise FileError(f"needs an SP3 file of the transmitters' orbits: {cause}")

    def _ground_tracking(self, arrival: Arrival) -> list[Body]:
        stations = [given_fields(station, Station) for station in self._cluster.stations]
        entry, found, cause = {"tdm": arrival.path.name, "stations": stations}, list[Body](), ""
        named = self._named_by_path(arrival)
        for module in [named] if named else self._cluster.modules:
            for alias in (None, *module.aliases):
                try:
                    found += self._read(entry | {"module": module.name} | ({"object": alias} if alias else {}), arrival)
                    break
                except FileError as error:
                    cause = cause or str(error)
        if not found:
            raise FileError(cause)
        if len({own["module"] for own in found}) > len({repr(own["ground"]) for own in found}):
            self._owner(arrival)  # its participants did not tell the modules apart
        return found

    def _objects(self, arrival: Arrival) -> list[Orbit]:
        if arrival.kind != TABLE:
            return list(orbits_in(arrival.path, arrival.kind, Layout()))
        layout = Layout(**given_fields(self._cluster.fixes, Layout))
        return [Orbit(name=series.name, frame="") for series in series_in(arrival.path, TABLE, layout)]

    def _fixes(self, arrival: Arrival) -> Iterator[Body]:
        objects, given = self._objects(arrival), self._cluster.fixes
        owners = [next((m for m in self._cluster.modules if m.is_called(o.name, *o.ids)), None) for o in objects]
        if owners == [None]:
            owners = [self._owner(arrival) if arrival.kind in (TABLE, "OPM") else self._named_by_path(arrival)]
        if None in owners and arrival.kind != TABLE:
            self.of_others.append(arrival)
        elif not any(owners):
            raise FileError("names no module of the cluster; `aliases` gives a module other names")
        noise = given.model_dump(include={"sigma_m", "sigma_mps", "shared_sigma_m"})
        for orbit, module in zip(objects, owners, strict=True):
            if module is None or isinstance(orbit, Unreadable):
                continue
            if arrival.kind in (*ELEMENT_SETS, "OPM"):
                yield self._one_fix(module, orbit, noise if arrival.kind == "OPM" else _ELEMENT_SET_NOISE)
            else:
                layout = given_fields(given, Layout) if arrival.kind == TABLE else {}
                entry = {"module": module.name, "file": arrival.path.name, "object": orbit.name}
                yield from self._read(entry | layout | noise, arrival)

    def _one_fix(self, module: Satellite, orbit: Orbit, noise: Body) -> Body:
        state = as_cartesian(orbit.state(time := orbit.span()[0]), time)["cartesian"]
        columns = {name: [state[name]] for name in ("position_m", "velocity_mps")}
        return {"module": module.name, "fixes": columns | noise | {"times_s": [time - self._epoch], "frame": "GCRF"}}

    def newest_s(self, until_s: float) -> dict[str, float]:
        """Of each module's measurements up to then."""
        found: dict[str, float] = {}
        for batch in (batch for _, batches in self._found for batch in batches):
            with suppress(ValueError):
                newest_s = max(time_s for time_s in batch.times_s if time_s <= until_s)
                found[batch.module] = max(newest_s, found.get(batch.module, -math.inf))
        return found

    def _rows(self, batch: Batch, since_s: float, until_s: float) -> list[int]:
        times_s, period_s = np.array(batch.times_s), self._cluster.fixes.period_s
        rows = np.flatnonzero((times_s > since_s) & (times_s <= until_s))
        if batch.kind == "fixes" and period_s:
            rows = rows[np.unique(times_s[rows] // period_s, return_index=True)[1]]
        return list(rows.tolist())

    def taken(self, since_s: float | None, now_s: float) -> list[Batch]:
        """The filter moves only forward, so it stops where the data of a module that is still reporting stop."""
        fresh_s = max(now_s - self._cluster.stale_s, -math.inf if since_s is None else since_s)
        newest_s = self.newest_s(now_s).values()
        until_s = min((own_s for own_s in newest_s if own_s > fresh_s), default=max(newest_s, default=-math.inf))
        since_s, taken = until_s - _FIRST_SPAN_S if since_s is None else since_s, []
        for arrival, batches in self._found:
            parts = [own.with_rows(rows) for own in batches if (rows := self._rows(own, since_s, until_s))]
            done = all(max(own.times_s, default=-math.inf) <= max(until_s, since_s) for own in batches)
            if parts:
                count, names = sum(len(own.times_s) for own in parts), dict.fromkeys(own.module for own in parts)
                rest = "" if done else "; the rest waits"
                self._inbox.take(arrival, f"{count} measurements of {', '.join(names)}{rest}")
            elif done and batches and arrival not in self.of_others:
                self._inbox.take(arrival, "nothing: its measurements are older than the orbits")
            if done and arrival not in self.of_others:
                self._inbox.finish(arrival)
            taken += parts
        return taken
