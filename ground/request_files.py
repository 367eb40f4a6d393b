"""Request files, and the files that they name. A service is only ever sent their contents."""

from os import PathLike
from pathlib import Path
from typing import Any

from ground.documents import FileError, read_document, read_text
from ground.formats.ccsds import kind_of
from ground.formats.cdm import read_cdm
from ground.formats.tle import find_tle
from ground.measurement_files import path_in, with_measurements_read
from messages.codec import Body
from messages.errors import excerpt, field_path, suggestion
from messages.limits import MAX_NESTING

STATES_FORMAT = 1

_DOCUMENT_ENDINGS = (".yaml", ".yml", ".json", ".toml")
_FIELDS_THAT_TAKE_A_FILE = (
    "object",
    "state",
    "reference",
    "target",
    "chief",
    "warm_start",
    "plan",
    "filter",
    "memory",
    "weights",
)
_FIELDS_THAT_TAKE_A_STATE = _FIELDS_THAT_TAKE_A_FILE[:5]


def _contents(reference: dict[str, Any], folder: Path, field: str) -> Body:
    for key in reference.keys() - {"file", "object"}:
        raise FileError(f"{excerpt(key)}: unknown field beside `file`{suggestion(key, ['object'])}")
    if not isinstance(reference["file"], str | PathLike):
        raise FileError("should be a path")
    path = path_in(reference, "file", folder)
    wanted = None if reference.get("object") is None else str(reference["object"])
    if field in _FIELDS_THAT_TAKE_A_STATE and path.suffix.lower() not in _DOCUMENT_ENDINGS:
        return {"tle": find_tle(path, wanted)}
    document = read_document(path)
    if wanted is None:
        return (
            dict(document[field])
            if field in ("filter", "memory") and isinstance(document.get(field), dict)
            else document
        )
    if document.get("version") != STATES_FORMAT or not isinstance(states := document.get("states"), dict):
        raise FileError(f"{path}: `object` needs a file with `version: {STATES_FORMAT}` and a map of `states` by name")
    if not isinstance(states.get(wanted), dict):
        raise FileError(f"{path}: no object is called {excerpt(wanted)!r}{suggestion(wanted, list(states))}")
    return dict(states[wanted])


def with_files_read(value: Any, folder: Path, location: tuple[int | str, ...] = ()) -> Any:
    """Replace each `{file: PATH, object: NAME}` by what it names. Paths are relative to `folder`."""
    if len(location) > MAX_NESTING:
        raise FileError(f"nested over {MAX_NESTING} deep")
    if isinstance(value, list):
        if not value or isinstance(value[0], float | int):  # a column of numbers may be long
            return value
        return [with_files_read(item, folder, (*location, index)) for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "file" in value and location and location[-1] in _FIELDS_THAT_TAKE_A_FILE:
        try:
            return _contents(value, folder, str(location[-1]))
        except FileError as error:
            raise FileError(f"{field_path((*location, 'file'))}: {error}") from None
    value = {key: with_files_read(item, folder, (*location, key)) for key, item in value.items()}
    return value if location else with_measurements_read(value, folder)


def read_request(path: str | PathLike[str]) -> Body:
    """A YAML, JSON or TOML request, or a CDM, as a body that is ready to send."""
    if Path(path).suffix.lower() not in _DOCUMENT_ENDINGS and kind_of(read_text(Path(path))) == "CDM":
        return read_cdm(Path(path))
    document = read_document(Path(path))
    try:
        return dict(with_files_read(document, Path(path).parent))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
