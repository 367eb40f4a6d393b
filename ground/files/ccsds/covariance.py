"""The frames of covariances and burns in CCSDS messages, which may be those of the orbit itself."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rotate, rtn_axes, tnw_axes
from astro.time_frames.time import Epoch
from ground.files.ccsds.keywords import COMPONENTS, Block
from ground.files.ephemeris import Segment
from ground.files.frames import ROTATING_RTN, in_gcrf, local_frame

LOCAL_AXES: dict[str, Callable[[Floats], Floats]] = {"RTN": rtn_axes, "TNW": tnw_axes}


def frame_of(block: Block, key: str, meta: Block) -> str:
    """A covariance's frame: a local orbital frame, or an Earth-centred one whose epoch is in `meta`."""
    return local_frame(block[key].text) or block.frame(key, dated=bool(meta.get("REF_FRAME_EPOCH")))


def burn_frame(name: str) -> str | None:
    """The one of `LOCAL_AXES` that a burn's frame names, or None. A Δv is the same whether or not the axes rotate."""
    return local_frame(name.upper().removesuffix("_ROTATING"))


def symmetric(lower: Sequence[float]) -> Floats:
    """Make a symmetric 6×6 matrix from its lower triangle, by rows. A smaller triangle is padded with zeros."""
    rows, columns = (indices[: len(lower)] for indices in np.tril_indices(6))
    matrix = np.zeros((6, 6))
    matrix[rows, columns] = matrix[columns, rows] = lower[: len(rows)]
    return matrix


def keyword_matrix(block: Block) -> Floats | None:
    """The covariance in the keywords CX_X to CZ_DOT_Z_DOT, in SI units, or None if there is none."""
    keys = [f"C{row}_{column}" for n, row in enumerate(COMPONENTS) for column in COMPONENTS[: n + 1]]
    return symmetric([block[key].scaled("km**2") for key in keys]) if any(map(block.get, keys)) else None


def gcrf_covariance(matrix: Floats, frame: str, state: Floats, frame_tt_s: float) -> Floats:
    """Rotate a covariance into GCRF.

    In a local orbital frame, the velocity's error is the inertial one along its axes, unless they rotate.
    """
    if frame == ROTATING_RTN:
        rate_radps = np.linalg.norm(np.cross(state[:3], state[3:])) / (state[:3] @ state[:3])
        to_inertial = np.eye(6)
        to_inertial[3, 1] = -rate_radps
        to_inertial[4, 0] = rate_radps
        matrix = to_inertial @ matrix @ to_inertial.T
        frame = "RTN"
    if frame in LOCAL_AXES:
        rotation = rotate(LOCAL_AXES[frame](state).T, np.eye(6)).T
    else:
        rotation = in_gcrf(np.eye(6), frame, frame_tt_s).T
    return np.asarray(rotation @ matrix @ rotation.T)


def add_covariance(segments: Iterable[Segment], epoch: Epoch, matrix: Floats, frame: str, frame_epoch: Epoch) -> None:
    """Store a covariance, in RTN, in each segment that covers its epoch."""
    for segment in segments:
        if not segment.covers(epoch):
            continue
        in_rtn = matrix
        if frame != "RTN":
            state = segment.at(epoch)
            rotation = rotate(rtn_axes(state), np.eye(6))
            in_rtn = rotation.T @ gcrf_covariance(matrix, frame, state, frame_epoch.tt_s) @ rotation
        segment.covariances[epoch - segment.start] = in_rtn


def covariance_of(block: Block, state: Floats, epoch: Epoch) -> list[list[float]] | None:
    """The covariance of an OPM or OMM in GCRF. None if it is absent or all zeros."""
    matrix = keyword_matrix(block)
    if matrix is None or not matrix.any():
        return None
    frame = frame_of(block, "COV_REF_FRAME" if block.get("COV_REF_FRAME") else "REF_FRAME", block)
    return list(gcrf_covariance(matrix, frame, state, block.frame_epoch(frame, epoch).tt_s).tolist())
