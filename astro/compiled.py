"""The `kernel` decorator: numba compilation, done once however many processes want it.

A kernel that Python calls is cached on disk, together with the kernels that it calls.
"""

import threading
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from astro.compile_time import compiling
from astro.kernel_cache import cache_folder

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_CONFIG_LOCK = threading.Lock()

_before_next_compile: list[Callable[[], object]] = []
_entries: dict[object, "_Entry"] = {}


def on_first_compile(callback: Callable[[], object]) -> None:
    """Call back when a kernel next has to be compiled because the cache does not hold it. It may raise to refuse."""
    _before_next_compile[:] = [callback]


class _Missing(Exception):
    """The cache lacks a kernel for the types that are this exception's arguments."""


class _Entry:
    """The way into a kernel from Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._folder = cache_folder(function.__module__, Path(function.__code__.co_filename))
        self.compiling_thread: int | None = None

    @cached_property
    def dispatcher(self) -> Any:
        """Make the numba dispatcher.

        It is then that numba reads its cache folder, the setting behind NUMBA_CACHE_DIR.
        """
        with compiling, _CONFIG_LOCK:
            users_folder = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(self._folder)
            try:
                dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
            finally:
                numba.config.CACHE_DIR = users_folder
        _entries[dispatcher] = self
        return dispatcher

    def compile(self, argument_types: tuple[object, ...]) -> None:
        """Compile under a file lock, so that another process waits and then loads the result.

        Without the lock, two could spoil numba's index.
        """
        from filelock import FileLock  # most processes never compile

        with compiling, FileLock(self._folder / f"{self._function.__name__}.lock"):
            self.compiling_thread = threading.get_ident()
            try:
                self.dispatcher.compile(argument_types)
            finally:
                self.compiling_thread = None


class _Gate(event.Listener):  # type: ignore[misc]
    """Turns back a compilation that began without the lock. numba announces one once it has looked in the cache."""

    def on_start(self, started: event.Event) -> None:
        entry = _entries.get(started.data["dispatcher"])
        if entry is None:
            return
        if entry.compiling_thread != threading.get_ident():
            raise _Missing(*started.data["args"])
        if _before_next_compile:
            _before_next_compile.pop()()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Gate())


def _was_interrupted(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first call. Kernels release the GIL, so that a service's socket thread keeps answering.

    There is no fast-math. Where it fuses a product depends on inlining, so code that was just compiled and code from
    the cache would differ in the last bit, and one seed would no longer give one plan.
    """
    return _compiled(function, _OPTIONS)


def inlined_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that is always compiled into the kernels that call it.

    It is for the innermost loops, where to pass a table's arrays and count their references costs more than the work.
    """
    return _compiled(function, _OPTIONS | {"forceinline": True})


def _compiled(function: Callable[P, R], options_in_kernels: Mapping[str, object]) -> Callable[P, R]:
    entry = _Entry(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> Any:
        try:
            return entry.dispatcher(*args, **kwargs)
        except _Missing as missing:
            argument_types = missing.args
        except SystemError as error:  # as Ctrl-C comes out when it strikes while the result is being handed over
            if _was_interrupted(error):
                raise KeyboardInterrupt from None
            raise
        entry.compile(argument_types)
        return entry.dispatcher(*args, **kwargs)

    # Other kernels call it as an overload. A dispatcher would be compiled again for each constant that they pass.
    overload(call, jit_options=dict(options_in_kernels), strict=False)(lambda *args, **kwargs: function)
    return cast(Callable[P, R], call)
