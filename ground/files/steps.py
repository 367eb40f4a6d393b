"""The steps of an ephemeris that neither gravity, its noise, nor a burn that goes on beside them explains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.interpolation import natural, unexplained
from astro.oblateness import lengths
from astro.time_frames.time import Epoch

# A step is judged by the scatter of those around it, and is not faulted for less than these.
_AROUND, _SCATTERS, _LEAST_DV_MPS, _LEAST_JUMP_M = 30, 6.0, 0.05, 15.0
_MOST_NOISE_M, _MOST_NOISE_MPS = 1000.0, 5.0
_THRUST_DOUBT = 0.3  # the share by which an engine's push may differ from one step to the next
_WILD_MPS = 100.0  # more than a burn gives between two states
_PART_STEPS = 20_000


class StepFaults(NamedTuple):
    times_s: Floats  # of the states
    dv_mps: Floats
    jumps_m: Floats
    burnt: NDArray[np.bool_]
    jumped: NDArray[np.bool_]
    undone: NDArray[np.bool_]  # at each inner state, whether the next step takes back the change of the one before

    def any(self) -> NDArray[np.bool_]:
        return self.burnt | self.jumped

    def wild(self) -> NDArray[np.bool_]:
        """The states that fit neither neighbour. One at an end must be far off, and its neighbour must fit the next."""
        faulty, wild = self.any(), np.zeros(len(self.times_s), dtype=bool)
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
    """For each, the median of its block. It is the lower, so that of two steps one may be at fault."""
    if len(sizes) < 2:
        return np.zeros(len(sizes))
    width = min(_AROUND, len(sizes))
    blocks = np.append(sizes[: len(sizes) // width * width], sizes[-width:]).reshape(-1, width)
    return np.sort(blocks, axis=1)[:, (width - 1) // 2].repeat(width)[: len(sizes)].clip(0, most)


def faults_of(times_s: Floats, states: Floats, j2: float) -> StepFaults:
    parts = [slice(first, first + _PART_STEPS + 1) for first in range(0, max(len(times_s) - 1, 1), _PART_STEPS)]
    left = [unexplained(times_s[part], states[part], j2) for part in parts]
    dv_mps, jumps_m = np.vstack([own.dv_mps for own in left]), np.concatenate([lengths(own.jumps_m) for own in left])
    spans_s, sizes_mps, (natural_mps, natural_m) = np.diff(times_s), lengths(dv_mps), natural(times_s)
    pushes_mps2, surprises_mps = np.pad(dv_mps / spans_s[:, None], ((1, 1), (0, 0))), sizes_mps
    for beside_mps2 in (pushes_mps2[:-2], pushes_mps2[2:]):
        guesses_mps = beside_mps2 * spans_s[:, None]
        surprises_mps = np.minimum(surprises_mps, lengths(dv_mps - guesses_mps) - _THRUST_DOUBT * lengths(guesses_mps))
    noise_mps, noise_m = _SCATTERS * _scatter(sizes_mps, _MOST_NOISE_MPS), _SCATTERS * _scatter(jumps_m, _MOST_NOISE_M)
    slid_m = spans_s * (noise_mps + np.minimum(sizes_mps, _MOST_NOISE_MPS)) / 2
    burnt = surprises_mps > _LEAST_DV_MPS + natural_mps + noise_mps
    jumped = jumps_m > _LEAST_JUMP_M + natural_m + noise_m + slid_m
    return StepFaults(times_s, sizes_mps, jumps_m, burnt, jumped, lengths(dv_mps[:-1] + dv_mps[1:]) < sizes_mps[1:] / 2)
