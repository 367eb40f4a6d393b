"""The `kernel` decorator: numba compilation, with a disk cache that is never stale and always writable.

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
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba

from astro.dispatcher import Kernel

P = ParamSpec("P")
R = TypeVar("R")

_IMPORT = re.compile(rb"^from ([\w.]+) import (\w*)", re.MULTILINE)
_PREFERRED = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__" / "kernels")


@cache
def _imported_files(source: Path, root: Path) -> list[Path]:
    """The files under `root` that `source` names in its `from ... import` lines."""
    pairs = [(module.decode(), name.decode()) for module, name in _IMPORT.findall(source.read_bytes())]
    names = [module for module, _ in pairs] + [f"{module}.{name}" for module, name in pairs if name]
    # Installed libraries may share the root with us; their releases do not change our kernels' source.
    ours = {"astro", source.relative_to(root).parts[0]}
    paths = [root / f"{name.replace('.', '/')}.py" for name in names if name.partition(".")[0] in ours]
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
    if home := os.environ.get("XDG_CACHE_HOME"):
        yield Path(home) / "clusterflight"
    elif home := os.environ.get("HOME"):
        yield Path(home) / ".cache" / "clusterflight"
    # Loading a cache runs its code, so the last resort is a folder that no other user can have prepared.
    private = tempfile.mkdtemp(prefix="clusterflight-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    yield Path(private)


@cache
def _cache_root() -> Path:
    return next(root for root in _cache_roots() if _writable(root))


@cache
def _cache_folder(module: str, source: Path) -> Path:
    name = f"{module}-{_digest(source, source.parents[module.count('.')])}"
    folder = _cache_root() / name
    if not folder.exists():
        # A read-only install may have been compiled ahead; numba reads only from folders that it can write.
        for ahead in (_PREFERRED / name).glob("*/*.nb?"):
            copy = folder / ahead.relative_to(_PREFERRED / name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ahead, copy)
    return folder


def completion_mark(module: str) -> Path:
    """A file to touch once all the kernels that a module needs are in the cache. An edit to one changes its name."""
    source = Path(sys.modules[module].__file__ or "")
    return _cache_root() / f"{module}-{_digest(source, source.parents[module.count('.')])}-{numba.__version__}.complete"


def _cached(function: Callable[P, R], *, counted: bool) -> Callable[P, R]:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder(function.__module__, Path(function.__code__.co_filename)))
    try:
        return cast(Callable[P, R], Kernel(function, counted=counted))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first call. Kernels release the GIL, so that a service's socket thread keeps answering.

    There is no fast-math. Where it fuses a product depends on inlining, so code that was just compiled and code from
    the cache would differ in the last bit, and one seed would no longer give one plan.
    """
    return _cached(function, counted=True)


def borrowing_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A hot kernel that counts no references to its arrays. Each count is atomic, and threads contend for them.

    It may not make an array or return one, nor call a kernel that returns one, which would never be freed.
    """
    return _cached(function, counted=False)
