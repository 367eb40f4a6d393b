"""Views of arrays that count no references. Each count is atomic, and a kernel makes two for each array argument."""

from typing import TYPE_CHECKING

from numba import carray, types
from numba.extending import intrinsic, overload

from astro.arrays import Floats


def borrowed(array: Floats) -> Floats:
    """A view of a C-ordered array that counts no references.

    The array must be an argument of the calling kernel, so that its caller keeps it alive. The view must not be
    returned.
    """
    raise NotImplementedError("only kernels can call it")


if not TYPE_CHECKING:

    @intrinsic
    def _pointer(typing_context, data):
        pointer = types.CPointer(types.float64)
        return pointer(pointer), lambda context, builder, signature, arguments: arguments[0]

    @overload(borrowed)
    def _compile_borrowed(array):
        return (lambda array: carray(_pointer(array.ctypes), array.shape)) if array.layout == "C" else None
