"""Small changes to a module's burns that cancel a miss and keep the plan's shape."""

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV, FRAME, GCRF, burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.goal import Goal

_DONE_MPS = 1e-7
_NEAR_LIMIT = 0.005
_MOST_PASSES = 6


def _step(inputs: Floats, dv_mps: Floats, sizes_mps: Floats, pinned: Floats, miss: Floats) -> Floats:
    """The least change that has the effect `miss`. Large burns take most of it; pinned ones only turn."""
    directions = dv_mps / sizes_mps[:, None]
    along = directions[:, :, None] * directions[:, None, :]
    freedom = sizes_mps[:, None, None] * (np.eye(3) - (1 - 1e-4) * pinned[:, None, None] * along)
    steered = (freedom @ inputs).reshape(-1, len(miss))
    normal = inputs.reshape(-1, len(miss)).T @ steered
    # Damping leaves alone a direction that these burns cannot reach, where the exact step would be wild.
    normal += np.diag(1e-11 * np.diag(normal) + 1e-9 * sizes_mps.sum())
    return np.asarray(steered @ np.linalg.solve(normal, miss)).reshape(-1, 3)


def correct(model: LinearModel, engine: Engine, burns: Floats, goal: Goal, cap_mps: float | Floats) -> Floats:
    """Adjust burns, at the same times, until they have the goal's total effect, keeping each size within its limits.

    A firm row is held at its demand from the pass in which it falls short.
    """
    if not len(burns) or (goal.held is not None and not len(goal.held) and not goal.firm.any()):
        return burns
    centres_s, least = burn_centres(burns), max(engine.limits.min_burn_mps * (1 + 1e-9), 1e-9)
    most, frame = np.maximum(cap_mps * (1 - 1e-9), least), burns[0, FRAME]
    binding = np.zeros(len(goal.demands), dtype=bool)
    for _ in range(_MOST_PASSES):
        inputs = model.burn_inputs(burns)
        miss = goal.shortfall(burns[:, DV].ravel() @ inputs.reshape(-1, 6))
        row_inputs = (inputs @ goal.gradients.T) * (centres_s[:, None, None] < goal.until_s)
        gaps = goal.demands - np.einsum("ba,bar->r", burns[:, DV], row_inputs)
        binding |= goal.firm & (gaps > _DONE_MPS)
        inputs = inputs if goal.held is None else inputs @ goal.held.T
        if binding.any():
            inputs = np.concatenate([inputs, row_inputs[..., binding]], axis=2)
            miss = np.concatenate([miss, gaps[binding]])
        inputs = inputs if frame == GCRF else inputs * engine.axes[:, None]
        sizes = burn_sizes(burns)
        if not len(miss) or (
            np.abs(miss).max() < _DONE_MPS
            and least * (1 - 1e-10) <= sizes.min()
            and (sizes <= most * (1 + 1e-10)).all()
        ):
            break
        pinned = (sizes < least * (1 + _NEAR_LIMIT)) | (sizes > most * (1 - _NEAR_LIMIT))
        step = _step(inputs, burns[:, DV], sizes, pinned.astype(float), miss)
        # A step larger than the burns themselves means that these times cannot do it; the caller solves afresh.
        dv = burns[:, DV] + step * min(1.0, sizes.sum() / max(np.linalg.norm(step, axis=1).sum(), 1e-300))
        sizes = np.maximum(np.linalg.norm(dv, axis=1), 1e-300)
        burns = engine.schedule(centres_s, dv * (sizes.clip(least, most) / sizes)[:, None], frame)
    return burns
