"""Readies numba to load kernels, in less time and memory than the first kernel would take to."""

import sys

from astro.compiled import kernel

_BLAS = "scipy.linalg.cython_blas"


@kernel
def _nothing() -> None:
    pass


def start_loader() -> None:
    """Call it while no other thread imports anything.

    With its first kernel numba imports SciPy's linear algebra, only to see whether that optional package is there.
    This takes a fifth of a second, so it is hidden meanwhile. It can be imported afterwards as usual.
    """
    if _BLAS in sys.modules:
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        _nothing()
    finally:
        del sys.modules[_BLAS]
