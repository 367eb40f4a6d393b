"""Meeting a minimum burn size, which is not a convex constraint."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.maneuver.transfer.cone_program import ROW_TOLERANCE_MPS, Program, Solution, is_equality
from services.maneuver.transfer.thrust_program import ThrustProgram

_MOST_PASSES = 8
_MOST_FLOORS = 12  # each raised burn adds a row, and a few of them can do the work of many small ones
_CHEAP_DROP = 0.25  # if dropping the small burns adds under this many minimum burns, raising them is not tried
_COSTLY_RAISE = 3  # if raising adds over this many minimum burns for each burn, other times are tried too
_SAMPLED_ARCS = 400  # of the thousands that a long window can have; a program's time grows with their number
_PAIR_TIMES = 72  # every pair of them is tried: about 2,500 systems of six equations
_SINGULAR = 1e-9  # a pair whose determinant is smaller is skipped
_PADDING_TRIALS = 400
_PADDING_AMOUNTS = np.array([1.0, 1.3, 2.0])  # the real need can shrink a padded burn, so more padding is tried too
_FLOOR_SHARE = 0.99  # a padded burn may fall this little short of the floor, which is above the minimum


class _Trial(NamedTuple):
    program: Program | ThrustProgram
    solution: Solution


def sample_of_arcs(count: int) -> Ints:
    """Evenly spread indices. The stride is odd, since arcs often alternate between two phases of the orbit."""
    stride = count // _SAMPLED_ARCS + 1
    if stride % 2 == 0:
        stride += 1
    return np.arange(0, count, stride)


def solved_on(program: Program | ThrustProgram, candidates: Ints) -> Solution:
    """Solve with only some candidates, and spread the result back over all."""
    part = program.only(candidates).solve()
    count = len(program.weights)
    dv_mps = np.zeros((count, 3))
    dv_mps[candidates] = part.dv_mps
    sizes_mps = np.zeros(count)
    sizes_mps[candidates] = part.sizes_mps
    return part._replace(dv_mps=dv_mps, sizes_mps=sizes_mps, primers=np.zeros(count))


def _solved_with_unused(program: Program | ThrustProgram, used: NDArray[np.bool_]) -> Solution:
    if isinstance(program, Program):
        return program.solve()
    return solved_on(program, np.union1d(np.flatnonzero(used), sample_of_arcs(len(used))))


def without_small_burns(
    program: Program | ThrustProgram, solution: Solution, least_mps: float, floor_mps: float
) -> Solution:
    """Drop the burns under the minimum size, or raise them to the floor just above it, whichever costs less."""
    for _ in range(_MOST_PASSES):
        sizes_mps = solution.sizes_mps
        used = solution.used
        small = used & (sizes_mps < (least_mps + floor_mps) / 2 * (1 - 1e-6))
        if not small.any():
            break
        without = solved_on(program, np.flatnonzero(used & ~small))
        trials = [_Trial(program, without)]
        if without.merit_mps > solution.merit_mps + _CHEAP_DROP * floor_mps:
            largest_first = np.flatnonzero(small)[np.argsort(-sizes_mps[small])]
            dropped = largest_first[_MOST_FLOORS:]
            small[dropped] = False
            used[dropped] = False
            directions = solution.dv_mps[small] / sizes_mps[small, None]
            floored = program.with_floors(np.flatnonzero(small), directions, floor_mps)
            raised = solved_on(floored, np.flatnonzero(used))
            trials.append(_Trial(floored, raised))
            if raised.merit_mps > solution.merit_mps + _COSTLY_RAISE * floor_mps * small.sum():
                trials.append(_Trial(floored, _solved_with_unused(floored, used)))
        program, solution = min(trials, key=lambda trial: trial.solution.merit_mps)
    return solution


def _rows_hold(shortfall: Floats, prices: Floats) -> NDArray[np.bool_]:
    """Whether every row holds, where the rows are the last axis of `shortfall`."""
    errors = np.where(is_equality(prices), np.abs(shortfall), shortfall)
    return np.asarray((errors < ROW_TOLERANCE_MPS).all(axis=-1))


def best_pair(program: Program, least_mps: float, most_mps: float, gap_s: float) -> tuple[Floats, Floats] | None:
    """The times and Δv of the cheapest two burns, within a range of sizes, that meet every row.

    When the whole need is about one minimum burn, raising each of the optimum's burns wastes several. Two burns are
    fixed by their times, so these can simply be tried.
    """
    picks = np.unique(np.linspace(0, len(program.centres_s) - 1, _PAIR_TIMES).round().astype(np.int64))
    pairs = picks[np.argwhere(program.centres_s[picks] - program.centres_s[picks, None] > gap_s)]
    matrices = program.rows[:, :, pairs].transpose(2, 0, 3, 1).reshape(len(pairs), len(program.rows), 6)
    solvable = np.abs(np.linalg.det(matrices[:, :6])) > _SINGULAR
    pairs = pairs[solvable]
    matrices = matrices[solvable]
    dv_mps = np.linalg.solve(matrices[:, :6], program.demands[:6, None])
    sizes_mps = np.linalg.norm(dv_mps.reshape(-1, 2, 3), axis=2)
    meets = _rows_hold(program.demands - (matrices @ dv_mps)[..., 0], program.prices)
    in_range = ((sizes_mps > least_mps) & (sizes_mps < most_mps)).all(axis=1)
    allowed = np.flatnonzero(meets & in_range)
    if not len(allowed):
        return None
    costs_mps = (sizes_mps * program.weights[pairs]).sum(axis=1)
    best = allowed[costs_mps[allowed].argmin()]
    return program.centres_s[pairs[best]], dv_mps[best].reshape(2, 3)


def _random_sets(centres_s: Floats, count: int, orbit_s: float, random: np.random.Generator) -> Ints:
    """[trial, burn]: distinct candidates in time order, spread over anything from one orbit to the whole window."""
    length_s = max(centres_s[-1] - centres_s[0], orbit_s)
    spreads_s = orbit_s * np.power(length_s / orbit_s, random.random((_PADDING_TRIALS, 1)))
    firsts_s = centres_s[0] + (length_s - spreads_s) * random.random((_PADDING_TRIALS, 1))
    times_s = firsts_s + spreads_s * random.random((_PADDING_TRIALS, count))
    picks: Ints = np.sort(np.searchsorted(centres_s, times_s).clip(0, len(centres_s) - 1))
    return np.asarray(picks[(np.diff(picks) > 0).all(axis=1)])


def padded(program: ThrustProgram, axes: Floats, floor_mps: float, orbit_s: float) -> Solution | None:
    """The cheapest of many random sets of a few burns that meet every row, with the minimum size made up by padding.

    Padding is a pattern of burns that has no effect. It suits a need that is far below the minimum burn, where raising
    the optimum's burns would only call for more of them.
    """
    centres_s = program.centres_s
    equality = is_equality(program.prices)
    allowed_axes = np.flatnonzero(axes)
    count = int(equality.sum()) // len(allowed_axes) + 1  # the fewest burns that leave a null space
    if len(centres_s) < count:
        return None
    random = np.random.default_rng(0)
    picks = _random_sets(centres_s, count, orbit_s, random)
    covered = (centres_s[picks, None] > program.spans_s[:, 0]) & (centres_s[picks, None] < program.spans_s[:, 1])
    columns = program.inputs[picks][:, :, allowed_axes] @ program.gradients.T * covered[:, :, None]
    rows = columns.reshape(len(picks), -1, len(equality)).mT  # [trial, row, burn and axis]

    inverses = np.linalg.pinv(rows[:, equality])
    least_norm = inverses @ program.demands[equality]
    pattern = np.asarray(random.normal(size=least_norm.shape))
    pattern -= (inverses @ rows[:, equality] @ pattern[..., None])[..., 0]
    smallest = np.linalg.norm(pattern.reshape(len(picks), count, -1), axis=2).min(axis=1, keepdims=True).clip(1e-12)
    dv_mps = least_norm + _PADDING_AMOUNTS[:, None, None] * floor_mps / smallest * pattern

    sizes_mps = np.linalg.norm(dv_mps.reshape(len(_PADDING_AMOUNTS), len(picks), count, -1), axis=3)
    meets = _rows_hold(program.demands - (rows @ dv_mps[..., None])[..., 0], program.prices)
    in_range = ((sizes_mps >= _FLOOR_SHARE * floor_mps) & (sizes_mps <= program.caps_mps[picks])).all(axis=2)
    costs_mps = np.where(meets & in_range, sizes_mps.sum(axis=2), math.inf)
    if not costs_mps.min(initial=math.inf) < math.inf:
        return None
    amount, trial = np.unravel_index(costs_mps.argmin(), costs_mps.shape)
    burns = np.zeros((len(centres_s), 3))
    burns[picks[trial, :, None], allowed_axes] = dv_mps[amount, trial].reshape(count, -1)
    return Solution(burns, np.linalg.norm(burns, axis=1), np.zeros(len(equality)), np.zeros(len(burns)), 0.0)
