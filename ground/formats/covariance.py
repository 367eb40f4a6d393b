"""The frames of covariances and burns in CCSDS messages, which may be those of the orbit itself."""

from collections.abc import Callable, Sequence

import numpy as np

from astro.arrays import Floats
from astro.frames import rotate, rtn_axes, tnw_axes, to_gcrf
from astro.time import Epoch
from ground.formats.ccsds import COMPONENTS, Block

LOCAL_AXES: dict[str, Callable[[Floats], Floats]] = {"RTN": rtn_axes, "TNW": tnw_axes}

_LOCAL_NAMES = dict.fromkeys(("RTN", "RSW", "QSW", "RIC", "UVW"), "RTN") | {"TNW": "TNW"}


def frame_of(block: Block, key: str) -> str:
    """One of `LOCAL_AXES`, or a frame of states."""
    return _LOCAL_NAMES.get(block[key].text.upper().removesuffix("_INERTIAL")) or block.frame(key)


def keyword_triangle(block: Block) -> list[list[float]] | None:
    """The lower triangle in SI units, from CX_X and its fellows."""
    keys = [[f"C{row}_{column}" for column in COMPONENTS[: n + 1]] for n, row in enumerate(COMPONENTS)]
    if not any(block.get(key) for row in keys for key in row):
        return None
    return [[block[key].scaled("km**2") for key in row] for row in keys]


def in_gcrf(lower: Sequence[Sequence[float]], frame: str, state: Floats, frame_tt_s: float) -> Floats:
    """In an orbit's own frame, the velocity's error is the inertial one along its axes, as in a CDM."""
    matrix = np.array([[lower[max(i, j)][min(i, j)] for j in range(6)] for i in range(6)])
    if frame in LOCAL_AXES:
        turn = rotate(LOCAL_AXES[frame](state).T, np.eye(6)).T
    else:
        turn = to_gcrf(np.eye(6), frame, frame_tt_s).T
    return np.asarray(turn @ matrix @ turn.T)


def covariance_of(block: Block, state: Floats, epoch: Epoch) -> list[list[float]] | None:
    """That of an OPM or OMM, in GCRF."""
    if (lower := keyword_triangle(block)) is None:
        return None
    frame = frame_of(block, "COV_REF_FRAME" if block.get("COV_REF_FRAME") else "REF_FRAME")
    return list(in_gcrf(lower, frame, state, block.frame_epoch(frame, epoch).tt_s).tolist())
