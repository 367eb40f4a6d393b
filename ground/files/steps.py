"""Finds the steps of an ephemeris that neither gravity, noise, nor a burn that continues from a neighbour explains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.interpolation import natural_residual_bounds, step_residuals
from astro.oblateness import lengths
from astro.time_frames.time import Epoch

# A step is faulty if it exceeds so many times the scatter of its block, and a fixed floor.
_BLOCK_STEPS = 30
_SCATTERS = 6.0
_LEAST_DV_MPS = 0.05
_LEAST_JUMP_M = 15.0
# A larger scatter is not put down to noise.
_MOST_NOISE_M = 1000.0
_MOST_NOISE_MPS = 5.0
_THRUST_TOLERANCE = 0.3  # the share by which thrust may differ from one step to the next
_WILD_MPS = 100.0  # more than a burn gives between two states
_PART_STEPS = 20_000  # computed at once, which bounds the memory


class StepFaults(NamedTuple):
    times_s: Floats  # of the states
    dv_mps: Floats
    jumps_m: Floats
    burnt: NDArray[np.bool_]  # whether a step has an unexplained change of velocity
    jumped: NDArray[np.bool_]  # or of position
    undone: NDArray[np.bool_]  # at each inner state, whether the next step takes back the change of the one before

    def any(self) -> NDArray[np.bool_]:
        return self.burnt | self.jumped

    def wild(self) -> NDArray[np.bool_]:
        """The states that fit neither neighbour. One at an end must be far off, and its neighbour must fit the next."""
        faulty = self.any()
        wild = np.zeros(len(self.times_s), dtype=bool)
        if len(faulty) > 1:
            wild[1:-1] = faulty[:-1] & faulty[1:] & (self.jumped[:-1] | self.jumped[1:] | self.undone)
            far = self.jumped | (self.burnt & (self.dv_mps > _WILD_MPS))
            wild[[0, -1]] = far[[0, -1]] & ~faulty[[1, -2]]
        return wild

    def described(self, step: int, start: Epoch) -> str:
        burn = f"changes its velocity by {self.dv_mps[step]:.2f} m/s at an unknown time"
        jump = f"moves {self.jumps_m[step]:,.0f} m from where its velocity leads"
        first, last = (start + float(time_s) for time_s in self.times_s[step : step + 2])
        return f"{jump if self.jumped[step] else burn} between {first} and {last}"


def _scatter(sizes: Floats, most: float) -> Floats:
    """The median size in each step's block. It is the lower median, so that of two steps one may be at fault."""
    if len(sizes) < 2:
        return np.zeros(len(sizes))
    width = min(_BLOCK_STEPS, len(sizes))
    in_whole_blocks = sizes[: len(sizes) // width * width]
    blocks = np.append(in_whole_blocks, sizes[-width:]).reshape(-1, width)  # the last block overlaps
    medians = np.sort(blocks, axis=1)[:, (width - 1) // 2]
    return medians.repeat(width)[: len(sizes)].clip(0, most)


def _impulsive_mps(dv_mps: Floats, spans_s: Floats) -> Floats:
    """The part of each step's Δv that the thrust of a neighbouring step, if it continued, would not explain."""
    accelerations_mps2 = np.pad(dv_mps / spans_s[:, None], ((1, 1), (0, 0)))
    residuals_mps = lengths(dv_mps)
    for neighbours_mps2 in (accelerations_mps2[:-2], accelerations_mps2[2:]):
        predicted_mps = neighbours_mps2 * spans_s[:, None]
        excess_mps = lengths(dv_mps - predicted_mps) - _THRUST_TOLERANCE * lengths(predicted_mps)
        residuals_mps = np.minimum(residuals_mps, excess_mps)
    return residuals_mps


def faults_of(times_s: Floats, states: Floats, j2: float) -> StepFaults:
    parts = [slice(first, first + _PART_STEPS + 1) for first in range(0, max(len(times_s) - 1, 1), _PART_STEPS)]
    residuals = [step_residuals(times_s[part], states[part], j2) for part in parts]
    dv_mps = np.vstack([residual.dv_mps for residual in residuals])
    jumps_m = np.concatenate([lengths(residual.jumps_m) for residual in residuals])
    sizes_mps = lengths(dv_mps)
    spans_s = np.diff(times_s)

    natural_mps, natural_m = natural_residual_bounds(times_s)
    noise_mps = _SCATTERS * _scatter(sizes_mps, _MOST_NOISE_MPS)
    noise_m = _SCATTERS * _scatter(jumps_m, _MOST_NOISE_M)
    drift_m = spans_s * (noise_mps + np.minimum(sizes_mps, _MOST_NOISE_MPS)) / 2  # from an error of velocity
    return StepFaults(
        times_s=times_s,
        dv_mps=sizes_mps,
        jumps_m=jumps_m,
        burnt=_impulsive_mps(dv_mps, spans_s) > _LEAST_DV_MPS + natural_mps + noise_mps,
        jumped=jumps_m > _LEAST_JUMP_M + natural_m + noise_m + drift_m,
        undone=lengths(dv_mps[:-1] + dv_mps[1:]) < sizes_mps[1:] / 2,
    )
