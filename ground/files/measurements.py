"""The entries of a request's `measurements` that name files."""

import math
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
    """A velocity is a measurement only if the file has it."""
    import numpy as np

    from ground.files.gnss.sp3 import read_sp3

    file = read_sp3(path)
    name = choose([Orbit(name=name, frame="") for name in file.satellites], wanted, None, path, "objects").name
    known = np.isfinite((states := file.gcrf_states(name))[:, 0])
    return file.times_s[known] + (file.start - epoch), states[known, : 6 if np.isfinite(states[known]).all() else 3]


def _check_reach(path: Path, epoch: Epoch, times_s: "Floats") -> None:
    from ground.files.tables.time_formats import ROLL_OVER_WEEKS, WEEK_S

    if abs(farthest_s := float(max(times_s[0], times_s[-1], key=abs))) > MAX_SPAN_S:
        cause = f"has a row at {epoch + farthest_s}, over {MAX_SPAN_S // DAY} days from the request's epoch"
        is_rolled = abs(math.remainder(farthest_s, ROLL_OVER_WEEKS * WEEK_S)) < MAX_SPAN_S
        raise FileError(f"{path}: {cause}{'; that is a roll-over of the GPS week' * is_rolled}")


def _from_file(entry: Body, path: Path, epoch: Epoch) -> Body:
    """An ephemeris or a table as position fixes; or, with `other`, a table of ranges as a crosslink."""
    import numpy as np

    from ground.files.ephemeris import Ephemeris

    kind, layout, wanted = format_of(path), layout_of(entry), wanted_in(entry)
    if kind in TELEMETRY:
        found = {series.name: series for series in series_in(path, kind, layout)}
        objects = [Orbit(name=name, frame="", stateless=tuple(own.without_fix)) for name, own in found.items()]
        series = found[choose(objects, wanted, None, path, "objects").name]
        times_s, states = series.times_s + (series.start - epoch), series.in_gcrf()
        _check_reach(path, epoch, times_s)
        ranges = {f"{name}_{unit}": series.values[name] for name, unit in _RANGES if name in series.values}
        if "other" in entry and ranges:
            known = np.isfinite(list(ranges.values())).all(axis=0)
            return {"crosslink": {name: own[known].tolist() for name, own in ({"times_s": times_s} | ranges).items()}}
    elif kind == "SP3":
        times_s, states = sp3_fixes(path, wanted, epoch)
    elif kind in EPHEMERIDES:
        orbit = choose(orbits_in(path, kind, layout), wanted, None, path, "objects")
        assert isinstance(orbit, Ephemeris)
        times_s = np.concatenate([own.useable()[0] + (own.start - epoch) for own in orbit.segments])
        states = np.concatenate([own.useable()[1] for own in orbit.segments])
    else:
        raise FileError(f"{path}: is {kind}; `file` takes an ephemeris or a table, and `tdm` and `rinex` take those")
    if "other" in entry or states is None:
        raise FileError(f"{path}: {'holds no ranges to `other`' if 'other' in entry else 'its ranges need `other`'}")
    velocities = {"velocity_mps": states[:, 3:].tolist()} if states.shape[1] == 6 else {}
    return {"fixes": {"times_s": times_s.tolist(), "position_m": states[:, :3].tolist(), "frame": "GCRF"} | velocities}


def batches_of(entry: Body, folder: Path, epoch: Epoch, modules: list[str]) -> list[Body]:
    known = next(fields for key, fields in _FIELDS.items() if key in entry)
    for name in entry.keys() - set(known):
        raise FileError(f"{excerpt(name)}: unknown field{suggestion(name, known)}")
    owner = {name: entry[name] for name in ("module", "other") if name in entry}
    noise = {name: value for name, value in entry.items() if "sigma" in name}
    if "file" in entry:
        ((kind, columns),) = _from_file(entry, path_in(entry, "file", folder), epoch).items()
        return [owner | {kind: columns | noise}]
    if "rinex" in entry:
        from ground.files.gnss.rinex import pseudoranges

        several = entry["sp3"] if isinstance(entry.get("sp3"), list) and entry["sp3"] else None
        orbits = (
            [path_in({"sp3": own}, "sp3", folder) for own in several] if several else [path_in(entry, "sp3", folder)]
        )
        paths = path_in(entry, "rinex", folder), orbits
        antex = path_in(entry, "antex", folder) if entry.get("antex") is not None else None
        columns = pseudoranges(*paths, epoch, single_frequency=entry.get("single_frequency") is True, antex=antex)
        return [owner | {"pseudoranges": columns | noise}]
    from ground.files.ccsds.tracking import TrackingOptions, ground_tracking

    stations = entry.get("stations")
    if not isinstance(stations, list) or not all(isinstance(one, dict) and "name" in one for one in stations):
        raise FileError("stations: should be a list, each with a name, latitude_deg and longitude_deg")
    try:
        options = validate(TrackingOptions, {key: entry[key] for key in TrackingOptions.model_fields if key in entry})
    except Refusal as refusal:
        raise FileError(refusal.message) from None
    named = {str(one["name"]): one for one in stations}
    found = ground_tracking(path_in(entry, "tdm", folder), named, epoch, str(entry.get("module")), modules, options)
    return [owner | {"ground": columns | noise} for columns in found]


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
