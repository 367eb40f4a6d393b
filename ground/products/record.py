"""The record that a folder keeps of the products in it, by which they are told from a user's files."""

import hashlib
import json
from pathlib import Path, PurePosixPath

from ground.files.documents import FileError
from messages.base import Output
from messages.errors import Refusal, excerpt, validate

RECORD_FILE = ".clusterflight-products"
RECORD_FORMAT = 1


class Product(Output):
    command: str
    subject: str = ""
    """Identifies the run, for a command whose runs must not replace each other's files."""
    sha256: str


class _Record(Output):
    version: int = RECORD_FORMAT
    files: dict[str, Product]


def digest_of(path: Path) -> str | None:
    """A file's SHA-256, or None unless it is a plain file that can be read. No product is a link."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _is_inside_folder(name: str) -> bool:
    return {"/", ".."}.isdisjoint(PurePosixPath(name).parts)


def read_record(folder: Path) -> dict[str, Product]:
    """Read a folder's record of products, by name. A record that is missing or damaged counts as empty."""
    path = folder / RECORD_FILE
    try:
        document = json.loads(path.read_bytes())
        version = document["version"]
        if version != RECORD_FORMAT:
            raise FileError(f"{path}: version: this release reads format {RECORD_FORMAT}, not {excerpt(version)}")
        files = validate(_Record, document).files
    except (OSError, ValueError, LookupError, TypeError, RecursionError, Refusal):
        return {}
    return {name: product for name, product in files.items() if _is_inside_folder(name)}


def record_bytes(files: dict[str, Product]) -> bytes:
    document = _Record(files=dict(sorted(files.items()))).model_dump()
    return (json.dumps(document, indent=1) + "\n").encode()
