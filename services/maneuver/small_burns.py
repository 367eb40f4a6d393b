"""Meeting a least burn size, which no convex program can say."""

import math

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.program import NEGLIGIBLE_MPS, Program, Solution

_MOST_PASSES = 8
_TRACE = 0.02  # of the largest burn
_PAIR_TIMES = 72


def _solved_on(program: Program, candidates: Ints) -> Solution:
    """Solve with only some candidates, and spread the result back over all."""
    part = program.only(candidates).solve()
    dv_mps, sizes_mps = np.zeros((len(program.weights), 3)), np.zeros(len(program.weights))
    dv_mps[candidates], sizes_mps[candidates] = part.dv_mps, part.sizes_mps
    return part._replace(dv_mps=dv_mps, sizes_mps=sizes_mps, primers=np.zeros(len(sizes_mps)))


def without_small_burns(program: Program, solution: Solution, least_mps: float, floor_mps: float) -> Solution:
    """Drop the burns under the least size, or raise them to the floor just above it, whichever costs less."""
    if program.cap_mps < math.inf:  # an interior-point solution has a trace of a burn everywhere
        sizes = solution.sizes_mps
        trimmed = _solved_on(program, np.flatnonzero(sizes > _TRACE * sizes.max(initial=0.0)))
        if trimmed.merit_mps < 1.002 * solution.merit_mps + 3 * floor_mps:
            solution = trimmed
    for _ in range(_MOST_PASSES):
        sizes = solution.sizes_mps
        used = sizes > NEGLIGIBLE_MPS
        small = used & (sizes < (least_mps + floor_mps) / 2 * (1 - 1e-6))
        if not small.any():
            break
        options = [(program, _solved_on(program, np.flatnonzero(used & ~small)))]
        if options[0][1].merit_mps > solution.merit_mps + 0.25 * floor_mps:
            raised = program.with_floors(np.flatnonzero(small), solution.dv_mps[small] / sizes[small, None], floor_mps)
            options.append((raised, _solved_on(raised, np.flatnonzero(used))))
            if options[1][1].merit_mps > solution.merit_mps + 3 * floor_mps * small.sum():
                options.append((raised, raised.solve()))
        program, solution = min(options, key=lambda option: option[1].merit_mps)
    return solution


def best_pair(program: Program, sizes_mps: tuple[float, float], gap_s: float) -> tuple[Floats, Floats] | None:
    """The times and Δv of the cheapest two burns, within a range of sizes, that meet every row.

    When the whole need is about one least burn, raising each of the optimum's burns wastes several. Two burns are
    fixed by their times, so these can simply be tried.
    """
    picks = np.unique(np.linspace(0, len(program.centres_s) - 1, _PAIR_TIMES).round().astype(np.int64))
    pairs = picks[np.argwhere(program.centres_s[picks] - program.centres_s[picks, None] > gap_s)]
    matrices = program.rows[:, :, pairs].transpose(2, 0, 3, 1).reshape(len(pairs), len(program.rows), 6)
    solvable = np.abs(np.linalg.det(matrices[:, :6])) > 1e-9
    pairs, matrices = pairs[solvable], matrices[solvable]
    dv_mps = np.linalg.solve(matrices[:, :6], program.demands[:6, None])
    sizes = np.linalg.norm(dv_mps.reshape(-1, 2, 3), axis=2)
    shortfall = program.demands - (matrices @ dv_mps)[..., 0]
    meets = ((shortfall < 1e-7) & ((shortfall > -1e-7) | (program.prices[:, 1] == 0))).all(axis=1)
    allowed = np.flatnonzero(meets & ((sizes > sizes_mps[0]) & (sizes < sizes_mps[1])).all(axis=1))
    if not len(allowed):
        return None
    best = allowed[(sizes * program.weights[pairs]).sum(axis=1)[allowed].argmin()]
    return program.centres_s[pairs[best]], dv_mps[best].reshape(2, 3)
