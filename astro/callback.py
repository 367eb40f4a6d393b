"""Lets a kernel call Python, through the address of a ctypes callback. Unlike object mode, it compiles ahead."""

from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

if TYPE_CHECKING:

    def call_back(address: int, first: int, second: int, third: int, fourth: int) -> int:
        """Call a C function of four 64-bit integers."""

else:

    @intrinsic
    def call_back(typing_context, address, first, second, third, fourth):
        def emit(context, builder, signature, arguments):
            kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
            return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

        return types.int64(*[types.int64] * 5), emit
