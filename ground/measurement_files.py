"""The entries of a request's `measurements` that name files."""

from os import PathLike
from pathlib import Path
from typing import Any

from astro.time import Epoch
from ground.documents import FileError
from messages.codec import Body
from messages.errors import excerpt, suggestion

_RINEX_FIELDS = ("module", "rinex", "sp3", "single_frequency", "sigma_m", "transmitter_sigma_m", "antenna_sigma_m")
_TDM_FIELDS = ("module", "tdm", "stations", "sigma_m", "sigma_mps", "sigma_deg", "bias_sigma_m")


def path_in(entry: Body, field: str, folder: Path) -> Path:
    if not isinstance(entry.get(field), str | PathLike):
        raise FileError(f"{field}: {'should be a path' if field in entry else 'required, but missing'}")
    return folder / str(entry[field]).replace("\\", "/")


def _batches(entry: Body, folder: Path, epoch: Epoch) -> list[Body]:
    known = _RINEX_FIELDS if "rinex" in entry else _TDM_FIELDS
    for name in entry.keys() - set(known):
        raise FileError(f"{excerpt(name)}: unknown field{suggestion(name, known)}")
    owner = {name: entry[name] for name in ("module",) if name in entry}
    noise = {name: value for name, value in entry.items() if "sigma" in name}
    if "rinex" in entry:
        from ground.formats.rinex import pseudoranges

        paths = path_in(entry, "rinex", folder), path_in(entry, "sp3", folder)
        columns = pseudoranges(*paths, epoch, single_frequency=entry.get("single_frequency") is True)
        return [owner | {"pseudoranges": columns | noise}]
    from ground.formats.tdm import ground_tracking

    stations = entry.get("stations")
    if not isinstance(stations, list) or not all(isinstance(one, dict) and "name" in one for one in stations):
        raise FileError("stations: should be a list, each with a name, latitude_deg and longitude_deg")
    found = ground_tracking(path_in(entry, "tdm", folder), {str(one["name"]): one for one in stations}, epoch)
    return [owner | {"ground": columns | noise} for columns in found]


def with_measurements_read(request: Body, folder: Path) -> Body:
    entries: Any = request.get("measurements")
    if not isinstance(entries, list):
        return request
    batches = []
    for index, entry in enumerate(entries):
        if not (isinstance(entry, dict) and entry.keys() & {"rinex", "tdm"}):
            batches.append(entry)
            continue
        try:
            epoch = Epoch.parse(str(request.get("epoch")))
        except ValueError as error:
            raise FileError(f"epoch: {error}") from None
        try:
            batches += _batches(entry, folder, epoch)
        except FileError as error:
            raise FileError(f"measurements[{index}]: {error}") from None
    return request | {"measurements": batches}
