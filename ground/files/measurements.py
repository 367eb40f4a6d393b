"""The entries of a request's `measurements` that name files."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.files.documents import FileError, path_in
from ground.files.kinds import EPHEMERIDES, TELEMETRY, format_of, orbits_in, series_in
from ground.files.orbit import Orbit, choose
from ground.files.states import FILE_FIELDS, layout_of, module_names, wanted_in
from messages.codec import Body
from messages.errors import Refusal, excerpt, suggestion, validate
from messages.limits import MAX_SPAN_S

if TYPE_CHECKING:
    from astro.arrays import Floats
    from ground.files.tables.series import Series

_FIELDS = {
    "rinex": (
        "module",
        "rinex",
        "sp3",
        "antex",
        "single_frequency",
        "sigma_m",
        "transmitter_sigma_m",
        "offset_sigma_m",
        "antenna_sigma_m",
    ),
    "tdm": (
        "module",
        "tdm",
        "stations",
        "object",
        "two_way",
        "ignore",
        "sigma_m",
        "sigma_mps",
        "sigma_deg",
        "bias_sigma_m",
    ),
    "file": ("module", "other", *FILE_FIELDS, "sigma_m", "sigma_mps", "shared_sigma_m", "bias_sigma_m"),
}
_RANGES = (("range", "m"), ("range_rate", "mps"))


def sp3_fixes(path: Path, wanted: str | None, epoch: Epoch) -> "tuple[Floats, Floats]":
    """Times after `epoch`, and GCRF states. They have velocities only if the file has them."""
    import numpy as np

    from ground.files.gnss.sp3 import read_sp3

    file = read_sp3(path)
    name = choose([Orbit(name=name, frame="") for name in file.satellites], wanted, None, path, "objects").name
    states = file.gcrf_states(name)
    known = np.isfinite(states[:, 0])
    width = 6 if np.isfinite(states[known]).all() else 3
    return file.times_s[known] + (file.start - epoch), states[known, :width]


def _check_reach(path: Path, epoch: Epoch, times_s: "Floats") -> None:
    from ground.files.tables.time_formats import ROLL_OVER_WEEKS, WEEK_S

    farthest_s = float(max(times_s[0], times_s[-1], key=abs))
    if abs(farthest_s) > MAX_SPAN_S:
        cause = f"has a row at {epoch + farthest_s}, over {MAX_SPAN_S // DAY} days from the request's epoch"
        if abs(math.remainder(farthest_s, ROLL_OVER_WEEKS * WEEK_S)) < MAX_SPAN_S:
            cause += "; that is a roll-over of the GPS week"
        raise FileError(f"{path}: {cause}")


def _chosen_series(all_series: "list[Series]", wanted: str | None, path: Path) -> "Series":
    by_name = {series.name: series for series in all_series}
    objects = [Orbit(name=name, frame="", stateless=tuple(series.without_fix)) for name, series in by_name.items()]
    return by_name[choose(objects, wanted, None, path, "objects").name]


def _ephemeris_fixes(orbit: Orbit, epoch: Epoch) -> "tuple[Floats, Floats]":
    from ground.files.ephemeris import Ephemeris

    assert isinstance(orbit, Ephemeris)
    return orbit.useable(epoch)


def _from_file(entry: Body, path: Path, epoch: Epoch) -> tuple[str, Body]:
    """A batch's kind and columns: position fixes from an ephemeris or a table, or with `other` a table's ranges."""
    import numpy as np

    kind = format_of(path)
    layout = layout_of(entry)
    wanted = wanted_in(entry)
    if kind in TELEMETRY:
        series = _chosen_series(series_in(path, kind, layout), wanted, path)
        times_s = series.times_s + (series.start - epoch)
        states = series.in_gcrf()
        _check_reach(path, epoch, times_s)
        ranges = {f"{name}_{unit}": series.values[name] for name, unit in _RANGES if name in series.values}
        if "other" in entry and ranges:
            known = np.isfinite(list(ranges.values())).all(axis=0)
            columns = {"times_s": times_s} | ranges
            return "crosslink", {name: column[known].tolist() for name, column in columns.items()}
    elif kind == "SP3":
        times_s, states = sp3_fixes(path, wanted, epoch)
    elif kind in EPHEMERIDES:
        orbit = choose(orbits_in(path, kind, layout), wanted, None, path, "objects")
        times_s, states = _ephemeris_fixes(orbit, epoch)
    else:
        raise FileError(f"{path}: is {kind}; `file` takes an ephemeris or a table, and `tdm` and `rinex` take those")
    if "other" in entry:
        raise FileError(f"{path}: holds no ranges to `other`")
    if states is None:
        raise FileError(f"{path}: its ranges need `other`")
    fixes = {"times_s": times_s.tolist(), "position_m": states[:, :3].tolist(), "frame": "GCRF"}
    if states.shape[1] == 6:
        fixes["velocity_mps"] = states[:, 3:].tolist()
    return "fixes", fixes


def _from_rinex(entry: Body, folder: Path, epoch: Epoch) -> Body:
    from ground.files.gnss.rinex import pseudoranges

    if isinstance(entry.get("sp3"), list) and entry["sp3"]:
        sp3 = [path_in({"sp3": name}, "sp3", folder) for name in entry["sp3"]]
    else:
        sp3 = [path_in(entry, "sp3", folder)]
    rinex = path_in(entry, "rinex", folder)
    antex = path_in(entry, "antex", folder) if entry.get("antex") is not None else None
    return pseudoranges(rinex, sp3, epoch, single_frequency=entry.get("single_frequency") is True, antex=antex)


def _from_tdm(entry: Body, folder: Path, epoch: Epoch, modules: list[str]) -> Iterable[Body]:
    from ground.files.ccsds.tracking import TrackingOptions, ground_tracking

    stations = entry.get("stations")
    if not isinstance(stations, list) or not all(isinstance(site, dict) and "name" in site for site in stations):
        raise FileError("stations: should be a list, each with a name, latitude_deg and longitude_deg")
    try:
        options = validate(TrackingOptions, {key: entry[key] for key in TrackingOptions.model_fields if key in entry})
    except Refusal as refusal:
        raise FileError(refusal.message) from None
    by_name = {str(site["name"]): site for site in stations}
    return ground_tracking(path_in(entry, "tdm", folder), by_name, epoch, str(entry.get("module")), modules, options)


def batches_of(entry: Body, folder: Path, epoch: Epoch, modules: list[str]) -> list[Body]:
    """The batches of measurements that an entry with `file`, `rinex` or `tdm` stands for."""
    known = next(fields for key, fields in _FIELDS.items() if key in entry)
    for name in entry:
        if name not in known:
            raise FileError(f"{excerpt(name)}: unknown field{suggestion(name, known)}")
    owner = {name: entry[name] for name in ("module", "other") if name in entry}
    noise = {name: value for name, value in entry.items() if "sigma" in name}
    if "file" in entry:
        kind, columns = _from_file(entry, path_in(entry, "file", folder), epoch)
        return [owner | {kind: columns | noise}]
    if "rinex" in entry:
        return [owner | {"pseudoranges": _from_rinex(entry, folder, epoch) | noise}]
    return [owner | {"ground": columns | noise} for columns in _from_tdm(entry, folder, epoch, modules)]


def with_measurements_read(request: Body, folder: Path) -> Body:
    entries: Any = request.get("measurements")
    if not isinstance(entries, list):
        return request
    batches = []
    for index, entry in enumerate(entries):
        if not (isinstance(entry, dict) and entry.keys() & _FIELDS.keys()):
            batches.append(entry)
            continue
        try:
            epoch = Epoch.parse(str(request.get("epoch")))
        except ValueError as error:
            raise FileError(f"epoch: {error}") from None
        try:
            batches += batches_of(entry, folder, epoch, module_names(request))
        except FileError as error:
            raise FileError(f"measurements[{index}]: {error}") from None
    return request | {"measurements": batches}
