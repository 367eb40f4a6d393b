"""Meeting a least burn size, which no convex program can say."""

import math

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS, Program, Solution
from services.maneuver.transfer.thrust_program import ThrustProgram

_MOST_PASSES = 8
_MOST_FLOORS, _WIDELY = 12, 400
_PAIR_TIMES = 72
_PADDING_TRIALS = 400


def solved_on(program: Program | ThrustProgram, candidates: Ints) -> Solution:
    """Solve with only some candidates, and spread the result back over all."""
    part = program.only(candidates).solve()
    dv_mps, sizes_mps = np.zeros((len(program.weights), 3)), np.zeros(len(program.weights))
    dv_mps[candidates], sizes_mps[candidates] = part.dv_mps, part.sizes_mps
    return part._replace(dv_mps=dv_mps, sizes_mps=sizes_mps, primers=np.zeros(len(sizes_mps)))


def _solved_widely(program: Program | ThrustProgram, used: NDArray[np.bool_]) -> Solution:
    """With other candidates too: all for the simplex, and a sample of the thousands that slots can be."""
    if isinstance(program, Program):
        return program.solve()
    return solved_on(program, np.union1d(np.flatnonzero(used), np.arange(0, len(used), len(used) // _WIDELY + 1 | 1)))


def without_small_burns(
    program: Program | ThrustProgram, solution: Solution, least_mps: float, floor_mps: float
) -> Solution:
    """Drop the burns under the least size, or raise them to the floor just above it, whichever costs less."""
    for _ in range(_MOST_PASSES):
        sizes = solution.sizes_mps
        used = sizes > NEGLIGIBLE_MPS
        small = used & (sizes < (least_mps + floor_mps) / 2 * (1 - 1e-6))
        if not small.any():
            break
        options = [(program, solved_on(program, np.flatnonzero(used & ~small)))]
        if options[0][1].merit_mps > solution.merit_mps + 0.25 * floor_mps:
            # Each floor is a row. Of many small burns, a few raised ones can do the work.
            dropped = np.flatnonzero(small)[np.argsort(-sizes[small])[_MOST_FLOORS:]]
            small[dropped] = used[dropped] = False
            raised = program.with_floors(np.flatnonzero(small), solution.dv_mps[small] / sizes[small, None], floor_mps)
            options.append((raised, solved_on(raised, np.flatnonzero(used))))
            if options[1][1].merit_mps > solution.merit_mps + 3 * floor_mps * small.sum():
                options.append((raised, _solved_widely(raised, used)))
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


def padded(program: ThrustProgram, axes: Floats, floor_mps: float, orbit_s: float) -> Solution | None:
    """The cheapest of many random sets of a few burns that meet every row, with the least size made up by padding.

    Padding is a pattern of burns that has no effect. It suits a need that is far below the least burn, where raising
    the optimum's burns would only call for more of them.
    """
    exact, allowed, random = program.prices[:, 1] > 0, np.flatnonzero(axes), np.random.default_rng(0)
    count, centres_s = int(exact.sum()) // len(allowed) + 1, program.centres_s
    if len(centres_s) < count:
        return None
    length_s = max(centres_s[-1] - centres_s[0], orbit_s)
    spreads_s = orbit_s * (length_s / orbit_s) ** random.random((_PADDING_TRIALS, 1))
    times_s = centres_s[0] + (length_s - spreads_s) * random.random((_PADDING_TRIALS, 1))
    picks = np.sort(
        np.searchsorted(centres_s, times_s + spreads_s * random.random((_PADDING_TRIALS, count))).clip(
            0, len(centres_s) - 1
        )
    )
    picks = picks[(np.diff(picks) > 0).all(axis=1)]
    covered = (centres_s[picks, None] > program.spans_s[:, 0]) & (centres_s[picks, None] < program.spans_s[:, 1])
    rows = (
        (program.inputs[picks][:, :, allowed] @ program.gradients.T * covered[:, :, None])
        .reshape(len(picks), -1, len(exact))
        .mT
    )
    inverses = np.linalg.pinv(rows[:, exact])
    least = inverses @ program.demands[exact]
    pattern = random.normal(size=least.shape)
    pattern -= (inverses @ rows[:, exact] @ pattern[..., None])[..., 0]
    smallest = np.linalg.norm(pattern.reshape(len(picks), count, -1), axis=2).min(axis=1, keepdims=True).clip(1e-12)
    dv_mps = least + np.array([1.0, 1.3, 2.0])[:, None, None] * floor_mps / smallest * pattern
    sizes = np.linalg.norm(dv_mps.reshape(3, len(picks), count, -1), axis=3)
    shortfall = program.demands - (rows @ dv_mps[..., None])[..., 0]
    meets = (np.where(exact, np.abs(shortfall), shortfall) < 1e-7).all(axis=2)
    costs = np.where(
        meets & ((sizes >= 0.99 * floor_mps) & (sizes <= program.caps_mps[picks])).all(axis=2),
        sizes.sum(axis=2),
        math.inf,
    )
    if not costs.min(initial=math.inf) < math.inf:
        return None
    amount, trial = np.unravel_index(costs.argmin(), costs.shape)
    burns = np.zeros((len(centres_s), 3))
    burns[picks[trial, :, None], allowed] = dv_mps[amount, trial].reshape(count, -1)
    return Solution(burns, np.linalg.norm(burns, axis=1), np.zeros(len(exact)), np.zeros(len(burns)), 0.0)
