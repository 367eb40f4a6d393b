"""A TDM's ground range, range rate and angles, as batches of measurements: halved, calibrated, tagged at reception."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import LIGHT_SPEED
from astro.time_frames.time import Epoch
from ground.files.ccsds.tdm import Segment, read_tdm
from ground.files.documents import FileError
from ground.files.orbit import called
from messages.base import Input
from messages.codec import Body
from messages.errors import excerpt

_RATES = ("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
_MEASURED = ("RANGE", *_RATES, "ANGLE_1")
_MEDIA = {"TROPO_DRY": "a mapping to the elevation", "TROPO_WET": "a mapping to the elevation", "STEC": "a frequency"}
_CLOCKS = ("CLOCK_BIAS", "CLOCK_DRIFT")
_RANGE_METRES = {"KM": 1000.0, "S": LIGHT_SPEED}
_LONGEST_COUNT_S = 10.0  # beyond it a mean range rate is too far from the rate at the middle
_LONGEST_RATE_STEP_S = 30.0  # between range rates that show how the rate curves
_RANGE_REACH_S = 60.0  # in which the light time changes by 1.5 ms at most
_UNAMBIGUOUS_M = 5e8  # a modulus beyond the Moon
_SHOWN_NAMES = 10
# Slices of a signal's path.
_TRANSMITTERS = slice(-1)
_RECEIVERS = slice(1, None)
_TRANSPONDERS = slice(1, -1)
_FIRST_NODE = slice(1)
_LAST_NODE = slice(-1, None)


class TrackingOptions(Input):
    """What a TDM leaves to an agreement between its maker and its user."""

    object: str | list[str] | None = None
    two_way: Literal["halved", "whole"] | None = None
    ignore: list[str] = []


class _Ranges(NamedTuple):
    tags_s: Floats
    one_way_m: Floats
    modulus_m: float  # zero if they are unambiguous


class _Link:
    """One segment, between a station and a spacecraft."""

    def __init__(self, segment: Segment, stations: Sequence[str], options: TrackingOptions) -> None:
        self._segment = segment
        self._meta = segment.meta
        self._options = options
        self._ignored = {key.upper() for key in options.ignore}
        names = segment.numbered
        self.keys = [key for key in _MEASURED if key in segment.observations and key not in self._ignored]
        self._path = self._meta.text("PATH").replace(" ", "").split(",")
        if not self._meta.get("PATH"):
            station, *others = sorted(names, key=lambda number: names[number] not in stations) or ["1"]
            self._path = [station, *others, station]
        elif self.keys and (len(self._path) < 2 or not names.keys() >= set(self._path)):
            raise self._meta["PATH"].error("should be the numbers of two or more participants")
        ends = [names.get(number, "") for number in reversed(self._path)]
        self.station = next((name for name in ends if name in stations), None)
        self.craft = next((name for name in (*ends[1:], ends[0]) if name not in stations), "")
        self._received_on_ground = ends[0] == self.station
        self._legs = len(self._path) - 1

    def _refuse(self, key: str, cause: str) -> None:
        if key not in self._ignored:
            entry = self._segment.firsts.get(key) or self._meta[key]
            raise entry.error(f"{cause}; to do without it, give `ignore: [{key}]`")

    def _number(self, key: str) -> float:
        entry = self._meta.get(key)
        return entry.number() if entry and key not in self._ignored else 0.0

    def _correction(self, key: str) -> float:
        """What the producer has left to the reader to add."""
        value = self._number(key)
        applied = self._meta.text("CORRECTIONS_APPLIED").upper()
        if value and applied not in ("YES", "NO"):
            raise self._meta[key].error("needs CORRECTIONS_APPLIED, YES or NO")
        return value if applied == "NO" else 0.0

    def _series(self, key: str, epoch: Epoch) -> tuple[Floats, Floats]:
        times_s, values = np.array(sorted((when - epoch, value) for when, value in self._segment.observations[key])).T
        return times_s, values + self._correction(f"CORRECTION_{'DOPPLER' if key in _RATES else key}")

    def _delays_s(self, nodes: slice, *kinds: str) -> float:
        return sum(self._number(f"{kind}_DELAY_{number}") for number in self._path[nodes] for kind in kinds)

    def _one_way_share(self, usual: str) -> float:
        """The factor from a value to its one-way part. `usual` holds unless the user gave `two_way`."""
        return 1 / self._legs if (self._options.two_way or usual) == "whole" else 1.0

    def _check_path(self, key: str) -> None:
        if self._meta.text("MODE", "SEQUENTIAL").upper() != "SEQUENTIAL":
            raise self._meta["MODE"].error("differenced data are not supported")
        path = self._path
        grounded = self._received_on_ground
        if key == "ANGLE_1":
            supported = grounded and self._segment.numbered.get(path[-2]) in (self.craft, self.station)
        else:
            supported = self._legs == 1 or (self._legs == 2 and path[0] == path[2] and grounded)
        if not supported:
            names = " to ".join(excerpt(self._segment.numbered.get(number)) for number in path)
            self._refuse(key, f"its PATH is {names}, and only that between one station and the spacecraft is supported")

    def _distances(self, epoch: Epoch) -> _Ranges:
        """Convert ranges to one-way distances.

        A range in seconds is usually of the whole path, and one in km one way.
        """
        units = self._meta.text("RANGE_UNITS", "km").upper()
        if units not in _RANGE_METRES:
            raise self._meta["RANGE_UNITS"].error("range units depend on the station's hardware; give km or s")
        scale = _RANGE_METRES[units] * self._one_way_share("whole" if units == "S" else "halved")
        delay_s = self._delays_s(_TRANSMITTERS, "TRANSMIT") + self._delays_s(_RECEIVERS, "RECEIVE")
        tags_s, values = self._series("RANGE", epoch)
        modulus_m = abs(self._number("RANGE_MODULUS")) * scale
        ranges_m = values * scale - LIGHT_SPEED * delay_s / self._legs
        if 0 < modulus_m < _UNAMBIGUOUS_M:
            return _Ranges(tags_s, ranges_m % modulus_m, modulus_m)
        return _Ranges(tags_s, ranges_m, 0.0)

    def _ranges_at_m(self, key: str, tags_s: Floats, epoch: Epoch) -> Floats:
        """The segment's ranges, interpolated to the tags of `key` for their light time."""
        ranges = self._distances(epoch) if "RANGE" in self._segment.observations else None
        if ranges is None or ranges.modulus_m:
            cause = (
                "is not tagged at reception on the ground (see TIMETAG_REF and PATH), so it needs unambiguous ranges"
            )
            raise self._segment.firsts[key].error(f"{cause} in its segment, for the light time")
        order = np.argsort(ranges.tags_s)
        ranged_s = ranges.tags_s[order]
        firsts = np.searchsorted(ranged_s, tags_s - _RANGE_REACH_S)
        ends = np.searchsorted(ranged_s, tags_s + _RANGE_REACH_S, "right")
        if (ends <= firsts).any():
            cause = (
                f"has a time with no range within {_RANGE_REACH_S:g} s, which its light time needs (see TIMETAG_REF)"
            )
            raise self._segment.firsts[key].error(f"{cause}; to do without, give `ignore: [{key}]`")
        return np.asarray(np.interp(tags_s, ranged_s, ranges.one_way_m[order]))

    def _at_reception(self, key: str, tags_s: Floats, epoch: Epoch) -> Floats:
        """When a signal that left the spacecraft at the middle of its delay would reach the station's antenna."""
        half_turnaround_s = self._delays_s(_TRANSPONDERS, "TRANSMIT", "RECEIVE") / 2
        if self._meta.text("TIMETAG_REF").upper() == "TRANSMIT" and "TIMETAG_REF" not in self._ignored:
            tags_s = tags_s + self._delays_s(_FIRST_NODE, "TRANSMIT") + half_turnaround_s
            legs_to_go = self._legs
        else:
            tags_s = tags_s - self._delays_s(_LAST_NODE, "RECEIVE") - half_turnaround_s
            legs_to_go = 0
        if not self._received_on_ground:
            legs_to_go += 1
        if not legs_to_go:
            return tags_s
        return tags_s + legs_to_go * self._ranges_at_m(key, tags_s, epoch) / LIGHT_SPEED

    def _ranges(self, epoch: Epoch) -> tuple[Floats, Body]:
        tags_s, ranges_m, modulus_m = self._distances(epoch)
        return tags_s, {"range_m": ranges_m.tolist()} | ({"range_modulus_m": modulus_m} if modulus_m else {})

    def _rates(self, key: str, epoch: Epoch) -> tuple[Floats, Body]:
        tags_s, rates = self._series(key, epoch)
        if key == "DOPPLER_INTEGRATED":
            count_s = self._number("INTEGRATION_INTERVAL")
            if count_s > _LONGEST_COUNT_S:
                self._refuse("INTEGRATION_INTERVAL", f"a count over more than {_LONGEST_COUNT_S:g} s is not supported")
            # From the mean rate over the count to the rate at its middle.
            to_middle = {"START": 0.5, "END": -0.5}.get(self._meta.text("INTEGRATION_REF").upper(), 0)
            tags_s = tags_s + to_middle * count_s
            rates = rates - count_s**2 / 24 * _second_derivatives(tags_s, rates, count_s)
        return tags_s, {"range_rate_mps": (1000 * self._one_way_share("halved") * rates).tolist()}

    def _angles(self, epoch: Epoch) -> tuple[Floats, Body]:
        meta = self._meta
        kind = meta["ANGLE_TYPE"].text.upper()
        if kind not in ("AZEL", "RADEC"):
            raise meta["ANGLE_TYPE"].error(f"{excerpt(kind)} is not AZEL or RADEC; to do without, `ignore: [ANGLE_1]`")
        if kind == "RADEC" and meta.frame("REFERENCE_FRAME") not in ("EME2000", "GCRF"):
            raise meta["REFERENCE_FRAME"].error("right ascension is supported in EME2000, ICRF and GCRF")
        for key in filter(self._correction, ("CORRECTION_ABERRATION_YEARLY", "CORRECTION_ABERRATION_DIURNAL")):
            self._refuse(key, "is not yet applied, and the standard does not say to which angle it is added")
        if "ANGLE_2" not in self._segment.observations:
            raise self._segment.firsts["ANGLE_1"].error("has no ANGLE_2")
        first_s, first = self._series("ANGLE_1", epoch)
        second_s, second = self._series("ANGLE_2", epoch)
        tags_s, first_rows, second_rows = np.intersect1d(first_s, second_s, return_indices=True)
        angles_deg = np.column_stack([first[first_rows], second[second_rows]])
        return tags_s, {"angles_deg": angles_deg.tolist(), "angle_type": kind}

    def _of_station(self, segments: Sequence[Segment]) -> list[Segment]:
        return [segment for segment in segments if self.station in segment.participants]

    def _clock_correction_s(self, segments: Sequence[Segment], tags_s: Floats, epoch: Epoch) -> Floats:
        """What to add to the station's time tags: the latest bias of its clock, and its drift since."""
        rows: dict[str, list[tuple[float, float]]] = {key: [] for key in _CLOCKS}
        for segment in self._of_station(segments):
            names = [name.upper() for name in segment.participants]
            for key in (segment.observations.keys() & set(_CLOCKS)) - self._ignored:
                if len(names) != 2 or self._meta.time_system not in names:
                    cause = f"should be between the station and {self._meta.time_system}"
                    raise segment.firsts[key].error(f"{cause}; to do without it, give `ignore: [{key}]`")
                sign = 1 if names[1] == self._meta.time_system else -1
                rows[key] += [(when - epoch, sign * value) for when, value in segment.observations[key]]
        bias_times_s, biases_s = _latest(rows["CLOCK_BIAS"], tags_s)
        drift_times_s, drifts = _latest(rows["CLOCK_DRIFT"], tags_s)
        since_s = bias_times_s if rows["CLOCK_BIAS"] else drift_times_s
        return biases_s + drifts * (tags_s - since_s)

    def _check_media(self, segments: Sequence[Segment]) -> None:
        for segment in self._of_station(segments):
            for key, needed in _MEDIA.items():
                has_values = any(value for _, value in segment.observations.get(key, []))
                if has_values and key not in self._ignored:
                    cause = f"is not applied, since it needs {needed}"
                    raise segment.firsts[key].error(f"{cause}; to do without it, give `ignore: [{key}]`")

    def batches(self, segments: Sequence[Segment], epoch: Epoch) -> Iterator[Body]:
        if self._meta.text("DATA_QUALITY").upper() == "DEGRADED":
            self._refuse("DATA_QUALITY", "the producer found these data to be DEGRADED")
        for key in self.keys:
            self._check_path(key)
            if key == "ANGLE_1":
                tags_s, columns = self._angles(epoch)
            else:
                self._check_media(segments)
                tags_s, columns = self._ranges(epoch) if key == "RANGE" else self._rates(key, epoch)
            times_s = self._at_reception(key, tags_s, epoch) + self._clock_correction_s(segments, tags_s, epoch)
            yield {"times_s": times_s.tolist()} | columns


def _latest(rows: list[tuple[float, float]], times_s: Floats) -> tuple[Floats, Floats]:
    """The time and value of the row in force at each time."""
    table = np.array(sorted(rows) or [(0.0, 0.0)])
    found = table[(np.searchsorted(table[:, 0], times_s, side="right") - 1).clip(0)]
    return found[:, 0], found[:, 1]


def _second_derivatives(times_s: Floats, values: Floats, count_s: float) -> Floats:
    """Second derivatives, within each run of close values; zero where there is none."""
    derivatives = np.zeros(len(values))
    steps_s = np.diff(times_s)
    breaks = (steps_s > _LONGEST_RATE_STEP_S) | (steps_s <= count_s / 2)  # counts that overlap show only their noise
    for run in np.split(np.arange(len(values)), np.flatnonzero(breaks) + 1):
        if len(run) > 2:
            run_s = times_s[run]
            slopes = np.diff(values[run]) / np.diff(run_s)
            inner = 2 * np.diff(slopes) / (run_s[2:] - run_s[:-2])
            derivatives[run] = np.pad(inner, 1, mode="reflect", reflect_type="odd")
    return derivatives


def _of_module(
    path: Path, links: list[_Link], module: str, others: Sequence[str], wanted: Sequence[str]
) -> list[_Link]:
    """The links that track this module. A file of one spacecraft may call it anything but another module's name."""
    crafts = list(dict.fromkeys(link.craft for link in links))
    found = [link for link in links if any(called(link.craft, name) for name in wanted or [module])]
    if found:
        return found
    if not wanted and len(crafts) == 1 and not any(called(crafts[0], name) for name in others):
        return links
    asked, held = (", ".join(map(excerpt, names[:_SHOWN_NAMES])) for names in (wanted or [module], crafts))
    raise FileError(f"{path}: it tracks {held}, and not {asked}; give the module's name in the file as `object`")


def ground_tracking(
    path: Path,
    stations: Mapping[str, Body],
    epoch: Epoch,
    module: str = "",
    others: Sequence[str] = (),
    options: TrackingOptions | None = None,
) -> Iterator[Body]:
    """The columns of a `ground` batch for each kind of data that the given stations have of this module."""
    segments = read_tdm(path)
    options = options or TrackingOptions()
    links = [_Link(segment, list(stations), options) for segment in segments]
    links = [link for link in links if link.station and link.keys]
    if not links:
        names = ", ".join(map(excerpt, dict.fromkeys(name for segment in segments for name in segment.participants)))
        raise FileError(f"{path}: holds no range, range rate or angles from those stations; it names {names}")
    wanted = [options.object] if isinstance(options.object, str) else options.object or []
    for link in _of_module(path, links, module, others, wanted):
        yield from (batch | {"station": stations[str(link.station)]} for batch in link.batches(segments, epoch))
