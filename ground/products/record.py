"""The record that a folder keeps of the products in it, by which they are told from a user's files."""

import hashlib
import json
from pathlib import Path, PurePosixPath

from ground.files.documents import FileError
from messages.base import Output
from messages.errors import Refusal, excerpt, validate

RECORD_FILE, RECORD_FORMAT = ".clusterflight-products", 1


class Product(Output):
    command: str
    subject: str = ""
    """Which run it is of, where one must not replace another's."""
    sha256: str


class _Record(Output):
    version: int = RECORD_FORMAT
    files: dict[str, Product]


def digest_of(path: Path) -> str | None:
    """None unless it is a plain file that can be read. No product is a link."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def read_record(folder: Path) -> dict[str, Product]:
    """By name within the folder. One that is missing or damaged vouches for nothing."""
    path = folder / RECORD_FILE
    try:
        document = json.loads(path.read_bytes())
        if (version := document["version"]) != RECORD_FORMAT:
            raise FileError(f"{path}: version: this release reads format {RECORD_FORMAT}, not {excerpt(version)}")
        files = validate(_Record, document).files
    except (OSError, ValueError, LookupError, TypeError, RecursionError, Refusal):
        return {}
    return {name: own for name, own in files.items() if not {"/", ".."} & set(PurePosixPath(name).parts)}


def record_bytes(files: dict[str, Product]) -> bytes:
    document = _Record(files=dict(sorted(files.items()))).model_dump()
    return (json.dumps(document, indent=1) + "\n").encode()
