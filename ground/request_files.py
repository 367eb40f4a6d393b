"""Request files, and the files that they name. A service is only ever sent their contents."""

from os import PathLike
from pathlib import Path
from typing import Any

from ground.documents import FileError, path_in, read_document
from ground.formats.cdm import read_cdm, read_conjunction
from ground.formats.kinds import DOCUMENT, TABLE, format_of
from ground.formats.times import as_iso
from ground.measurement_files import with_measurements_read
from ground.state_files import StateFiles
from messages.codec import Body
from messages.errors import excerpt, field_path, suggestion
from messages.limits import MAX_NESTING

Location = tuple[int | str, ...]

_STATE_FIELDS = ("state", "reference", "target", "chief", "object")
_SAVED_FIELDS = ("warm_start", "plan", "filter", "memory", "weights")


def _names_a_file(value: Any) -> bool:
    return isinstance(value, dict) and "file" in value


def _saved(entry: Body, field: str, folder: Path) -> Body:
    """A reply, or the part of one that the next request needs."""
    for key in [key for key, value in entry.items() if key != "file" and value is not None]:
        raise FileError(f"{excerpt(key)}: unknown field beside `file`")
    document = read_document(path_in(entry, "file", folder))
    return (
        dict(document[field]) if field in ("filter", "memory") and isinstance(document.get(field), dict) else document
    )


def _conjunction(entry: Body, folder: Path, request: Body) -> Body:
    for key in entry.keys() - {"file", "module", "radius_m"}:
        raise FileError(f"{excerpt(key)}: unknown field beside `file`{suggestion(key, ['module', 'radius_m'])}")
    modules = request["modules"] if isinstance(request.get("modules"), list) else []
    names = [str(module.get("name")) for module in modules if isinstance(module, dict)]
    given = {name: value for name, value in entry.items() if name != "file" and value is not None}
    return read_conjunction(path_in(entry, "file", folder), names, given)


def _with_iso_epoch(fields: Body, location: Location) -> Body:
    try:
        return fields | {"epoch": as_iso(fields["epoch"])} if isinstance(fields.get("epoch"), str) else fields
    except ValueError as error:
        raise FileError(f"{field_path((*location, 'epoch'))}: {error}; write it as 2024-03-01") from None


class _Reading:
    def __init__(self, request: Body, folder: Path) -> None:
        self._request, self._folder, self._states = request, folder, StateFiles(request, folder)

    def _with_file(self, fields: Body, key: str, location: Location) -> Body:
        if key in _SAVED_FIELDS:
            return fields | {key: _saved(fields[key], key, self._folder)}
        return self._states.with_state(fields, key, str(location[-2]) if len(location) > 1 else "")

    def filled(self, value: Any, location: Location) -> Any:
        if len(location) > MAX_NESTING:
            raise FileError(f"nested over {MAX_NESTING} deep")
        if isinstance(value, list):
            if not value or isinstance(value[0], float | int):  # a column of numbers may be long
                return value
            return [self.filled(item, (*location, index)) for index, item in enumerate(value)]
        if not isinstance(value, dict):
            return value
        if location == ("cluster",):  # a request of its own, inside one to design slots
            return with_files_read(value, self._folder)
        where, fields = location, {key: self.filled(item, (*location, key)) for key, item in value.items()}
        try:
            if location[-2:-1] == ("conjunctions",) and _names_a_file(value):
                return _conjunction(value, self._folder, self._request)
            for key in [key for key in (*_STATE_FIELDS, *_SAVED_FIELDS) if _names_a_file(value.get(key))]:
                where = (*location, key)
                fields = self._with_file(fields, key, location)
        except FileError as error:
            raise FileError(f"{field_path((*where, 'file'))}: {error}") from None
        return _with_iso_epoch(fields, location)


def with_files_read(request: Body, folder: Path) -> Body:
    """Replace each `{file: PATH, …}` by what it names, with paths relative to `folder`, and spell dates as ISO 8601."""
    request = _with_iso_epoch(request, ())
    return with_measurements_read(_Reading(request, folder).filled(request, ()), folder)


def read_request(path: str | PathLike[str]) -> Body:
    """A YAML, JSON or TOML request, or a CDM, as a body that is ready to send."""
    if (kind := format_of(path := Path(path))) == "CDM":
        return read_cdm(path)
    if kind not in (DOCUMENT, TABLE):
        raise FileError(f"{path}: is {kind}, not a request; `clusterflight show` reads it, and a request can name it")
    document = read_document(path)
    try:
        return with_files_read(document, path.parent)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
