"""Request files, and the files that they name. A service is only ever sent their contents."""

from os import PathLike
from pathlib import Path
from typing import Any

from ground.documents import FileError, read_document
from ground.tle_files import find_tle
from messages.codec import Body
from messages.errors import excerpt, field_path, suggestion
from messages.limits import MAX_NESTING

STATES_FORMAT = 1

_DOCUMENT_ENDINGS = (".yaml", ".yml", ".json", ".toml")
_FIELDS_THAT_TAKE_A_FILE = ("state", "reference", "target", "warm_start")


def _contents(reference: dict[str, Any], folder: Path, is_state: bool) -> Body:
    for key in reference.keys() - {"file", "object"}:
        raise FileError(f"{excerpt(key)}: unknown field beside `file`{suggestion(key, ['object'])}")
    if not isinstance(reference["file"], str | PathLike):
        raise FileError("should be a path")
    path = folder / str(reference["file"]).replace("\\", "/")
    wanted = None if reference.get("object") is None else str(reference["object"])
    if is_state and path.suffix.lower() not in _DOCUMENT_ENDINGS:
        return {"tle": find_tle(path, wanted)}
    document = read_document(path)
    if wanted is None:
        return document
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
        return [with_files_read(item, folder, (*location, index)) for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "file" in value and location and location[-1] in _FIELDS_THAT_TAKE_A_FILE:
        try:
            return _contents(value, folder, is_state=location[-1] != "warm_start")
        except FileError as error:
            raise FileError(f"{field_path((*location, 'file'))}: {error}") from None
    return {key: with_files_read(item, folder, (*location, key)) for key, item in value.items()}


def read_request(path: str | PathLike[str]) -> Body:
    """A YAML, JSON or TOML request as a body that is ready to send."""
    document = read_document(Path(path))
    try:
        return dict(with_files_read(document, Path(path).parent))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
