"""Where compiled kernels are kept: in a folder that is never stale and always writable.

numba checks only a function's own file, so a cached caller would keep an old copy of a callee from another
file. Here each module's cache folder is named after its source and that of everything of ours that it imports.
"""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PREFERRED = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__" / "kernels")


@cache
def _imported_files(source: Path, root: Path) -> list[Path]:
    """The files under `root` that `source` names in its `from ... import` lines."""
    names = []
    for module, imported in _IMPORT.findall(source.read_bytes()):
        names.append(module.decode())
        names += [f"{module.decode()}.{name.decode()}" for name in re.findall(rb"\w+", imported)]
    # Installed libraries may share the root with us; their releases do not change our kernels' source.
    packages = {"astro", source.relative_to(root).parts[0]}
    paths = [root / f"{name.replace('.', '/')}.py" for name in names if name.partition(".")[0] in packages]
    return [path for path in paths if path.is_file()]


@cache
def _digest(source: Path, root: Path) -> str:
    files = [source]
    for file in files:
        files += [path for path in dict.fromkeys(_imported_files(file, root)) if path not in files]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _cache_roots() -> Iterator[Path]:
    yield _PREFERRED
    from platformdirs import user_cache_path  # most installs never need it

    with suppress(RuntimeError):  # for a user with no home
        yield user_cache_path("clusterflight")
    # Loading a cache runs its code, so the last resort is a folder that no other user can have prepared.
    private = tempfile.mkdtemp(prefix="clusterflight-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    yield Path(private)


@cache
def _cache_root() -> Path:
    return next(root for root in _cache_roots() if _writable(root))


def _versioned_name(module: str, source: Path) -> str:
    root = source.parents[module.count(".")]
    return f"{module}-{_digest(source, root)}-{numba.__version__}"


def _copy_whole(source: Path, folder: Path) -> None:
    """Copy a folder so that it appears all at once, and another process never reads half a file."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        staged = Path(scratch) / folder.name
        for file in source.glob("*/*.nb?"):
            copy = staged / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        with suppress(OSError):  # another process was first, or there was nothing to copy
            staged.rename(folder)


@cache
def cache_folder(module: str, source: Path) -> Path:
    """The cache folder for the kernels of one module."""
    name = _versioned_name(module, source)
    folder = _cache_root() / name
    precompiled = _PREFERRED / name
    # A read-only install may have been compiled ahead; numba reads only from folders that it can write.
    if not folder.exists() and os.access(precompiled, os.R_OK):
        _copy_whole(precompiled, folder)
    return folder


def completion_mark(module: str) -> Path:
    """A file to touch once all the kernels that a module needs are in the cache. An edit to one changes its name."""
    source = Path(sys.modules[module].__file__ or "")
    return _cache_root() / f"{_versioned_name(module, source)}.complete"
