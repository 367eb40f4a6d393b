"""Request files, and the files that they name. A service is only ever sent their contents."""

from collections.abc import Callable
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from ground.files.ccsds.cdm import Cdm, events_of, read_cdms
from ground.files.documents import FileError, check_beside_file, path_in, read_document
from ground.files.frames import oriented_by
from ground.files.kinds import CDMS, DOCUMENT, TABLE, format_of
from ground.files.measurements import with_measurements_read
from ground.files.meshes import mesh_fields
from ground.files.reading import continuing
from ground.files.sky.dynamics import SkyFiles, names_sky_files, orientation_of
from ground.files.sources import folder_of
from ground.files.states import StateFiles, module_names
from ground.files.times import as_iso
from messages.codec import Body
from messages.errors import excerpt, field_path
from messages.limits import MAX_NESTING

Location = tuple[int | str, ...]

_STATE_FIELDS = ("state", "reference", "target", "chief", "object")
_CDM_FIELDS = ("module", "radius_m", "sigma_m")
_SAVED_FIELDS = ("warm_start", "plan", "filter", "memory", "weights")
_CONTINUED_FIELDS = ("warm_start", "filter", "memory")
_WRITERS_OF_PARTS = {"filter": "navigate", "memory": "guide"}  # the command whose reply holds each field


def _names_a_file(value: Any) -> bool:
    return isinstance(value, dict) and "file" in value


def read_saved(field: str, path: Path) -> Body:
    """Read a saved reply or policy as the value of a request field. A `filter` or `memory` is taken out of a reply."""
    with continuing() if field in _CONTINUED_FIELDS else nullcontext():
        document = read_document(path)
    if field not in _WRITERS_OF_PARTS:
        return document
    if isinstance(document.get(field), dict):
        return dict(document[field])
    if "stop_reason" in document:
        raise FileError(f"{path}: is a reply with no `{field}`; give one that `{_WRITERS_OF_PARTS[field]}` saved")
    return document


def _saved(entry: Body, field: str, folder: Path) -> Body:
    for key, value in entry.items():
        if key != "file" and value is not None:
            raise FileError(f"{excerpt(key)}: unknown field beside `file`")
    return read_saved(field, path_in(entry, "file", folder))


def _latest_cdms(index: int, entries: list[Any], cdms: dict[int, list[Cdm]]) -> list[Cdm]:
    """Those of one entry's messages that no other supersedes. `cdms` has the messages of each entry, by index."""
    # One message may be named once for each module that it could be about, so only one module's are compared.
    module = entries[index].get("module")
    compared = [cdm for other, messages in cdms.items() if entries[other].get("module") == module for cdm in messages]
    latest = [event[-1] for event in events_of(compared)]
    return [cdm for cdm in latest if any(cdm is message for message in cdms[index])]


def conjunctions_by_entry(
    entries: list[Any], folder: Path, request: Body, label: Callable[[int], str]
) -> list[list[Any]]:
    """The conjunctions that each entry gives. Of several CDMs about one event, only the latest counts.

    An error starts with the `label` of its entry's index.
    """
    cdms: dict[int, list[Cdm]] = {}
    found = []
    try:
        for index, entry in enumerate(entries):
            if _names_a_file(entry):
                check_beside_file(entry, _CDM_FIELDS)
                cdms[index] = read_cdms(path_in(entry, "file", folder))
        for index, entry in enumerate(entries):
            if index not in cdms:
                found.append([entry])
                continue
            given = {name: value for name, value in entry.items() if name != "file" and value is not None}
            found.append([cdm.conjunction(module_names(request), given) for cdm in _latest_cdms(index, entries, cdms)])
    except FileError as error:
        raise FileError(f"{label(index)}: {error}") from None
    return found


def _conjunctions(entries: list[Any], folder: Path, request: Body, location: Location) -> list[Any]:
    found = conjunctions_by_entry(entries, folder, request, lambda index: field_path((*location, index, "file")))
    return [conjunction for conjunctions in found for conjunction in conjunctions]


def _with_iso_epoch(fields: Body, location: Location) -> Body:
    try:
        return fields | {"epoch": as_iso(fields["epoch"])} if isinstance(fields.get("epoch"), str) else fields
    except ValueError as error:
        raise FileError(f"{field_path((*location, 'epoch'))}: {error}; write it as 2024-03-01") from None


class _FileResolver:
    """Walks a request, and replaces each `{file: PATH}` of a state, a mesh, a CDM or a saved reply."""

    def __init__(self, request: Body, folder: Path) -> None:
        self._request = request
        self._folder = folder
        self._states = StateFiles(request, folder)
        self.drag = self._states.drag

    def _with_file(self, fields: Body, key: str, location: Location) -> Body:
        if key == "mesh":
            return fields | {key: mesh_fields(fields[key], self._folder, fields)}
        if key in _SAVED_FIELDS:
            return fields | {key: _saved(fields[key], key, self._folder)}
        return self._states.with_state(fields, key, str(location[-2]) if len(location) > 1 else "")

    def filled(self, value: Any, location: Location) -> Any:
        if len(location) > MAX_NESTING:
            raise FileError(f"nested over {MAX_NESTING} deep")
        if isinstance(value, list):
            if not value or isinstance(value[0], float | int):  # a column of numbers may be long
                return value
            items = [self.filled(item, (*location, index)) for index, item in enumerate(value)]
            is_conjunctions = location[-1:] == ("conjunctions",)
            return _conjunctions(items, self._folder, self._request, location) if is_conjunctions else items
        if not isinstance(value, dict):
            return value
        if location == ("cluster",):  # a request of its own, inside one to design slots
            return with_files_read(value, self._folder)
        fields = dict(value)
        for key, item in value.items():
            if isinstance(item, dict | list):
                fields[key] = self.filled(item, (*location, key))
        for key in (*_STATE_FIELDS, *_SAVED_FIELDS, "mesh"):
            if key in value and _names_a_file(value[key]):
                try:
                    fields = self._with_file(fields, key, location)
                except FileError as error:
                    raise FileError(f"{field_path((*location, key, 'file'))}: {error}") from None
        return _with_iso_epoch(fields, location)


def with_files_read(request: Body, folder: Path) -> Body:
    """Replace each `{file: PATH, …}` by what it names, with paths relative to `folder`, and spell dates as ISO 8601."""
    request = _with_iso_epoch(request, ())
    sky = SkyFiles(request, folder) if names_sky_files(request) else None
    context = sky.for_any_span(request) if sky else request
    with oriented_by(orientation_of(context)):
        resolver = _FileResolver(context, folder)
        filled = with_measurements_read(resolver.filled(request, ()), folder)
    filled = resolver.drag.applied(filled)
    return sky.for_its_span(filled) if sky else filled


def read_request(path: str | PathLike[str], overrides: Body | None = None) -> Body:
    """A YAML, JSON or TOML request, or a CDM, as a body that is ready to send. `overrides` replace its fields."""
    path = Path(path)
    kind = format_of(path)
    if kind in CDMS:
        events = events_of(read_cdms(path))
        if len(events) > 1:
            raise FileError(f"{path}: holds {len(events)} conjunctions, not one; `clusterflight screen` takes them all")
        return events[0][-1].request() | (overrides or {})
    if kind not in (DOCUMENT, TABLE):
        raise FileError(f"{path}: is {kind}, not a request; `clusterflight show` reads it, and a request can name it")
    document = read_document(path) | (overrides or {})
    try:
        return with_files_read(document, folder_of(path))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
