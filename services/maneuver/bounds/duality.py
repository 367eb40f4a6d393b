"""What every bound from duality needs: a box that holds the targets, and the times at which to sample the primer."""

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.definition import Mover
from services.maneuver.problem.engine import Engine
from services.maneuver.transfer.cone_program import EQUALITY_PRICE, Program

REFINEMENT = 3  # of the grid, in the search for the longest primer
_EXTRA_STEPS = 4  # so that a window of only a step or two is still sampled finely


class TargetBox:
    """A box that holds the total effect of every target: its centre, plus or minus each half-axis in `_reaches`."""

    def __init__(self, model: LinearModel, mover: Mover) -> None:
        self.centre, *faces = (model.required(state) for state in mover.targets.enclosure())
        self._reaches = np.array(faces).reshape(-1, 6) - self.centre

    def freed(self, program: Program) -> Program:
        """Let the target slide within the box at no cost. The program's rows keep their places."""
        count = len(self._reaches)
        size, _, candidates = program.rows.shape
        if not count:
            return program
        # Each axis of the box becomes a burn that costs nothing, and that two new rows keep between −1 and 1.
        rows = np.zeros((size + 2 * count, 3, candidates + count))
        rows[:size, :, :candidates] = program.rows
        rows[:6, 0, candidates:] = self._reaches.T
        rows[size:, 0, candidates:] = np.vstack([np.eye(count), -np.eye(count)])
        prices = np.vstack([program.prices, np.tile([EQUALITY_PRICE, 0.0], (2 * count, 1))])
        demands = np.append(program.demands, [-1.0] * 2 * count)
        weights = np.append(program.weights, [0.0] * count)
        return Program(np.zeros(candidates + count), rows, demands, prices, weights)

    def least(self, duals: Floats) -> float:
        """The least of duals · effect in the box."""
        return float(duals @ self.centre - np.abs(self._reaches @ duals).sum())


def fine_times(model: LinearModel, engine: Engine) -> Floats:
    first, last = np.searchsorted(model.times_s, engine.window).tolist()
    count = REFINEMENT * (last - first + _EXTRA_STEPS)
    return np.concatenate([np.linspace(start_s, end_s, count) for start_s, end_s in engine.free_spans(*engine.window)])


def peak_allowance(step_rad: float) -> float:
    """The most that a primer's peak can exceed samples this far apart, as a factor.

    The primer turns at up to twice the orbital rate.
    """
    return 1 + step_rad**2 / 2


def longest(primers: Floats) -> float:
    return float(np.sqrt(np.square(primers.reshape(-1, 3)).sum(axis=1).max()))
