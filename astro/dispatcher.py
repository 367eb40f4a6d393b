"""numba's dispatcher, changed so that a kernel loads quickly and is compiled once, however many processes want it."""

import fcntl
import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba.core import types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_before_next_compile: list[Callable[[], object]] = []
_spent: tuple[float, float | None] = (0.0, None)  # seconds so far, and since when more are being spent
_frozen = False


def on_first_compile(callback: Callable[[], object]) -> None:
    """Call back when a kernel next has to be compiled because the cache does not hold it. It may raise to refuse."""
    _before_next_compile[:] = [callback]


def seconds_without_compiling() -> float:
    """A monotonic clock that stands while any thread compiles a kernel or loads one."""
    total_s, since_s = _spent
    return (time.monotonic() if since_s is None else since_s) - total_s


def _is_service() -> bool:
    """A service has frozen its objects. Counting them takes 10 ms, so that is done only until some are found."""
    global _frozen
    _frozen = _frozen or gc.get_freeze_count() > 0
    return _frozen


@contextmanager
def _compiling() -> Iterator[None]:
    """The compiler makes many objects and little garbage, so the collector rests meanwhile."""
    global _spent
    total_s, since_s = _spent
    if since_s is not None:  # for a kernel that another calls
        yield
        return
    collecting, since_s = gc.isenabled(), time.monotonic()
    _spent = total_s, since_s
    gc.disable()
    try:
        yield
    finally:
        if collecting and _is_service():  # its requests must not wait for a full collection
            gc.freeze()
        _spent = total_s + time.monotonic() - since_s, None
        if collecting:
            gc.enable()


class _Storage(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, cres: Any) -> Any:
        """Without the callees' empty environments, since loading those would import much of numba and scipy."""
        *rest, environments = super().reduce(cres)
        module = cres.library._get_module_for_linking()
        symbols = [own.name for own in (*module.functions, *module.global_variables) if not own.is_declaration]
        return symbols, *rest, tuple(own for own in environments if own.consts)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        """The bitcode is parsed only if a caller has to be compiled. Parsed, it takes seven times the memory."""
        symbols, (name, kind, (machine_code, bitcode)), *rest = payload
        target_context.codegen()._engine._defined_symbols.update(symbols)  # which numba would read from the bitcode
        library = name, kind, (machine_code, llvm.parse_assembly("").as_bitcode())
        cres = super().rebuild(target_context, (library, *rest))
        cres.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return cres


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, which costs a quarter of a second and 50 MB."""
        rtsys.initialize(target_context)
        found = self._load_overload(sig, target_context)
        if found is None and _before_next_compile:
            _before_next_compile.pop()()
        return found

    @contextmanager
    def held(self) -> Iterator[None]:
        """Another process that wants this kernel waits, and then loads it. Callers lock first, so none deadlock."""
        folder = Path(self.cache_path)
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / f"{self._impl.filename_base}.lock").open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], *, counted: bool) -> None:
        options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": counted}
        super().__init__(function, targetoptions=options)
        self._cache = _Cache(function)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a kernel again for each constant that it is called with."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        if sig in self.overloads:
            return self.overloads[sig].entry_point
        with global_compiler_lock, _compiling(), self._cache.held():
            return super().compile(sig)
