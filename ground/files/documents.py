"""The one place that reads and writes users' files: as text, and as YAML, JSON or TOML."""

import errno
import io
import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from ground.files.encoding import decoded
from ground.files.sources import ending_of, read_bytes
from messages.errors import excerpt, suggestion
from messages.limits import MAX_NESTING, MAX_REQUEST_BYTES, MAX_VALUES

HEAD_CHARACTERS = 20_000  # of a text, in which its format must show

# Their values are text however they look, so that a module may be called 007.
_TEXT_FIELDS = {
    "name",
    "module",
    "object",
    "file",
    "epoch",
    "identity",
    "other",
    "relative_to",
    "rinex",
    "sp3",
    "tdm",
    "modules",
    "observer",
    "target",
    "columns",
    "close_pairs",
    "aliases",
}
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]+(,\d+)+(\.\d*)?([eE][+-]?\d+)?")
_COMMA_CAUSE = "a number cannot hold a comma; write a decimal point, and do not set off thousands"
_WEB_PAGE = re.compile(
    r"\s*(<\?xml[^>]*>\s*|<!--[^>]*>\s*)*<(!doctype\s+html|html|head|body|title|h1)\b", re.IGNORECASE
)
_TAG = "tag:yaml.org,2002:"
_WEB_PAGE_CHARACTERS = 2000
_LONGEST_STEM = 60
_LONGEST_STEM_BYTES = 200  # file systems allow 255, with the ending
_RESERVED_ON_WINDOWS = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


class FileError(Exception):
    """A file that cannot be read or written. The message names it, and the cause."""


class RowError(FileError):
    """The fault lies in one line of data, without which the rest of the file may still be read."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


def path_in(entry: dict[str, Any], field: str, folder: Path) -> Path:
    if not isinstance(entry.get(field), str | os.PathLike):
        raise FileError(f"{field}: {'should be a path' if field in entry else 'required, but missing'}")
    return folder / str(entry[field]).replace("\\", "/")


def check_beside_file(entry: dict[str, Any], known: Sequence[str]) -> None:
    """Refuse any field of a `{file: PATH, …}` that is not known."""
    for key in entry:
        if key != "file" and key not in known:
            raise FileError(f"{excerpt(key)}: unknown field beside `file`{suggestion(key, known)}")


def field_at(fields: Any, *keys: str) -> Any:
    """The value under these nested keys of a document that is not yet validated, or None if there is none."""
    for key in keys:
        fields = fields.get(key) if isinstance(fields, dict) else None
    return fields


def opening(text: str) -> str:
    """Describe how a text begins, for an error about a file that holds something unexpected."""
    first, _, rest = text.strip().partition("\n")
    if not first:
        return "it is empty"
    return f"{'it begins with' if rest else 'it holds only'} {excerpt(first.strip())!r}"


def read_data(path: Path) -> bytes:
    """A file's bytes, however it is compressed."""
    try:
        return read_bytes(path)
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: Path) -> str:
    """A file's text, however it is compressed and encoded, with Unix line ends."""
    try:
        text = decoded(read_data(path))
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
    if _WEB_PAGE.match(text[:_WEB_PAGE_CHARACTERS]):
        title = re.search(r"(?is)<title>(.{1,200}?)</title>", text[:HEAD_CHARACTERS])
        titled = f" titled {excerpt(' '.join(title[1].split()))!r}" if title else ""
        raise FileError(f"{path}: is a web page{titled}, so its download may have failed; {opening(text)}")
    return text


def write_text(path: Path, text: str) -> None:
    write_all({path: text.encode()})


def write_all(files: Mapping[Path, bytes]) -> None:
    """Write files under temporary names, and only then rename them, so that a failure leaves the earlier set whole."""
    drafts = {path: path.parent / f".{os.getpid()}-{number}.tmp" for number, path in enumerate(files)}
    try:
        for path, draft in drafts.items():
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(files[path])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _safe_stem(name: str) -> str:
    stem = re.sub(r"[^\w.()+ -]", "_", name).strip(" .-")[:_LONGEST_STEM]
    stem = stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore") or "_"
    return f"_{stem}" if _RESERVED_ON_WINDOWS.fullmatch(stem) else stem


def file_names(names: list[str]) -> list[str]:
    """Turn names into file stems that are safe on any file system, and distinct even where case is ignored."""
    taken: dict[str, str] = {}
    for name in names:
        stem = _safe_stem(name)
        candidate = stem
        number = 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{stem}-{number}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())


class _YamlBuilder:
    """Turns YAML nodes into plain values, counting as it goes, since aliases can make a small file endless."""

    def __init__(self, constructor: Any) -> None:
        self._constructor = constructor
        self._values = 0

    def build(self, node: Any, depth: int = 0, key: str = "") -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_NESTING:
            raise ValueError(
                f"line {node.start_mark.line + 1}: over {MAX_VALUES} values, or nested over {MAX_NESTING} deep"
            )
        if node.id == "sequence":
            return [self.build(item, depth + 1, key) for item in node.value]
        if node.id == "mapping":
            return self._mapping(node, depth)
        kind = str(node.tag).removeprefix(_TAG)
        if kind == "null" or (kind in ("int", "float", "bool") and key not in _TEXT_FIELDS):
            return self._constructor.construct_object(node)
        if node.style is None and key not in _TEXT_FIELDS and _DECIMAL_COMMA.fullmatch(node.value):
            raise ValueError(f"line {node.start_mark.line + 1}: {excerpt(key)}: {_COMMA_CAUSE}")
        return str(node.value)

    def _mapping(self, node: Any, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        fields: dict[str, Any] = {}
        for key_node, value_node in node.value:
            where = f"line {key_node.start_mark.line + 1}"
            if key_node.id != "scalar":
                raise ValueError(f"{where}: a key must be plain text")
            key = str(key_node.value)
            # In a flow map, {e: 0,001} parses as a key 001 with no value.
            if node.flow_style and fields and key[:1].isdigit() and value_node.value == "":
                raise ValueError(f"{where}: {excerpt(list(fields)[-1])}: {_COMMA_CAUSE}")
            value = self.build(value_node, depth + 1, key)
            if str(key_node.tag) == f"{_TAG}merge":
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        raise ValueError(f"{where}: << merges maps only")
                    inherited = parent | inherited
            elif key in fields:
                raise ValueError(f"{where}: {excerpt(key)}: the key is repeated")
            else:
                fields[key] = value
        return inherited | fields


def _parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    if len(text) > MAX_REQUEST_BYTES or max(text.count(","), text.count("\n")) > MAX_VALUES:  # it would take minutes
        raise ValueError(f"the file is too large for YAML: over {MAX_REQUEST_BYTES} bytes or {MAX_VALUES} values")
    if re.search(r"(?:[\[{]\s*){130}", text):  # the parser would look ahead from each bracket for seconds
        raise RecursionError
    yaml = YAML(typ="safe", pure=True)
    try:
        node = yaml.compose(text)
        return None if node is None else _YamlBuilder(yaml.constructor).build(node)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise ValueError(f"line {mark.line + 1}: {getattr(error, 'problem', '')}" if mark else excerpt(error)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"{excerpt(key)}: the key is repeated")
        fields[key] = value
    return fields


def _dates_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _dates_as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_dates_as_text(item) for item in value]
    return value.isoformat() if isinstance(value, date) else value


def _language_of(text: str) -> str:
    """Tell from its text whether a document is TOML, JSON or YAML."""
    lines = map(str.strip, text[:HEAD_CHARACTERS].split("\n"))
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if re.match(r"[\w.\"-]+\s*=|\[\[?[A-Za-z_][\w.]*\]", first):
        return "toml"
    with suppress(ValueError):
        json.loads(text)
        return "json"
    return "yaml"


def read_value(path: Path, language: str | None) -> Any:
    """Parse a file as JSON or TOML if `language` says so, and otherwise as YAML. With None, the text decides."""
    text = read_text(path)
    try:
        if language is None:
            language = _language_of(text)
        if language == "json":
            return json.loads(text, object_pairs_hook=_without_repeats)
        return _dates_as_text(tomllib.loads(text)) if language == "toml" else _parse_yaml(text)
    except RecursionError:
        raise FileError(f"{path}: nested over {MAX_NESTING} deep") from None
    except (ValueError, KeyError) as error:
        fails_at_start = isinstance(error, json.JSONDecodeError) and not text[: error.pos].strip()
        cause = f"is not JSON; {opening(text)}" if fails_at_start else error
        raise FileError(f"{path}: {cause}") from None


def read_document(path: Path) -> dict[str, Any]:
    """A file's top-level map, in the language that its ending names."""
    ending = ending_of(path)
    document = read_value(path, None if ending is None else ending.removeprefix("."))
    if document is None:
        raise FileError(f"{path}: the file is empty")
    if not isinstance(document, dict):
        raise FileError(f"{path}: expected a map of fields; {opening(read_text(path))}")
    if list(document) == ["error"]:  # what Space-Track answers in place of the data
        raise FileError(f"{path}: is a server's error, so its download may have failed; {opening(read_text(path))}")
    return document


def as_yaml(document: dict[str, Any], *, compact: bool = True) -> str:
    """Write a document as YAML. With `compact`, maps and lists of plain values take one line each."""
    from ruamel.yaml import YAML

    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None if compact else False
    yaml.width = 160
    yaml.representer.sort_base_mapping_type_on_output = False
    stream = io.StringIO()
    yaml.dump(document, stream)
    return stream.getvalue()
