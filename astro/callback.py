"""Lets a kernel call Python, through the address of a ctypes callback. Unlike object mode, it compiles ahead."""

import ctypes
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from astro.compiled import kernel

# What a callback returns. No exception can pass through the kernel that called it.
_FAILED, _DONE, _INTERRUPTED = 0, 1, 2

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)
_KEPT_ALIVE: list[object] = []


class _Interrupted(KeyboardInterrupt, Exception):
    """Ctrl-C, as a kind of exception that a kernel can raise."""


def callback_address(function: Callable[[int, int, int, int], None]) -> int:
    """The address through which `call_back` reaches a function, for the life of the process."""

    def guarded(first: int, second: int, third: int, fourth: int) -> int:
        try:
            function(first, second, third, fourth)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except Exception:
            traceback.print_exc()
            return _FAILED
        return _DONE

    callback = _SIGNATURE(guarded)
    _KEPT_ALIVE.append(callback)
    return int(ctypes.cast(callback, ctypes.c_void_p).value or 0)


@kernel
def call_back(address: int, first: int, second: int, third: int, fourth: int) -> None:
    """Call the function at a `callback_address`."""
    outcome = _call(address, first, second, third, fourth)
    if outcome == _INTERRUPTED:
        raise _Interrupted
    if outcome != _DONE:
        raise RuntimeError("a table of the force model could not be filled")


if TYPE_CHECKING:

    def _call(address: int, first: int, second: int, third: int, fourth: int) -> int:
        """Call a C function of four 64-bit integers."""

else:

    @intrinsic
    def _call(typing_context, address, first, second, third, fourth):
        def emit(context, builder, signature, arguments):
            kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
            return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

        return types.int64(*[types.int64] * 5), emit
