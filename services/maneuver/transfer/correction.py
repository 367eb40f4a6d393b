"""Small changes to a module's burns that cancel a miss and keep the plan's shape."""

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV, FRAME, GCRF, burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.cone_program import ROW_TOLERANCE_MPS
from services.maneuver.transfer.goal import Goal

_MOST_PASSES = 6
_NEAR_LIMIT = 0.005  # a burn within this share of a size limit is pinned: it may turn, but hardly change its size
_PINNED_FREEDOM = 1e-4  # above zero, so that the normal equations stay regular if every burn is pinned
# Sizes are clipped to this share inside their limits, and still accepted if rounding moves them by a tenth of that.
_INSIDE = 1e-9
_ROUNDING = 1e-10
# Damping leaves alone a direction that the burns cannot control, where the exact step would be huge.
_DIAGONAL_DAMPING = 1e-11
_SIZE_DAMPING = 1e-9


def _step(inputs: Floats, dv_mps: Floats, sizes_mps: Floats, pinned: Floats, miss: Floats) -> Floats:
    """The least change that has the effect `miss`. Large burns take most of it; pinned ones only turn."""
    directions = dv_mps / sizes_mps[:, None]
    along = directions[:, :, None] * directions[:, None, :]
    freedom = sizes_mps[:, None, None] * (np.eye(3) - (1 - _PINNED_FREEDOM) * pinned[:, None, None] * along)
    weighted = (freedom @ inputs).reshape(-1, len(miss))
    normal = inputs.reshape(-1, len(miss)).T @ weighted
    normal += np.diag(_DIAGONAL_DAMPING * np.diag(normal) + _SIZE_DAMPING * sizes_mps.sum())
    return np.asarray(weighted @ np.linalg.solve(normal, miss)).reshape(-1, 3)


def correct(model: LinearModel, engine: Engine, burns: Floats, goal: Goal, cap_mps: float | Floats) -> Floats:
    """Adjust burns, at the same times, until they have the goal's total effect, keeping each size within its limits.

    A hard path constraint is held at its demand from the pass in which it falls short.
    """
    has_hard = goal.hard.any()
    if not len(burns) or (goal.effect_is_free and not has_hard):
        return burns
    centres_s = burn_centres(burns)
    frame = burns[0, FRAME]
    least_mps = max(engine.limits.min_burn_mps * (1 + _INSIDE), 1e-9)
    most_mps = np.maximum(cap_mps * (1 - _INSIDE), least_mps)
    active = np.zeros(len(goal.demands), dtype=bool)
    for _ in range(_MOST_PASSES):
        effect_inputs = model.burn_inputs(burns)
        miss = goal.shortfall(burns[:, DV].ravel() @ effect_inputs.reshape(-1, 6))
        inputs = effect_inputs if goal.projection is None else effect_inputs @ goal.projection.T
        if has_hard:
            path_inputs = (effect_inputs @ goal.gradients.T) * (centres_s[:, None, None] < goal.until_s)
            gaps = goal.demands - np.einsum("ba,bar->r", burns[:, DV], path_inputs)
            active |= goal.hard & (gaps > ROW_TOLERANCE_MPS)
            if active.any():
                inputs = np.concatenate([inputs, path_inputs[..., active]], axis=2)
                miss = np.concatenate([miss, gaps[active]])
        if not len(miss):
            break
        sizes_mps = burn_sizes(burns)
        if np.abs(miss).max() < ROW_TOLERANCE_MPS:
            large_enough = least_mps * (1 - _ROUNDING) <= sizes_mps.min()
            if large_enough and (sizes_mps <= most_mps * (1 + _ROUNDING)).all():
                break
        if frame != GCRF:
            inputs = inputs * engine.axes[:, None]
        pinned = (sizes_mps < least_mps * (1 + _NEAR_LIMIT)) | (sizes_mps > most_mps * (1 - _NEAR_LIMIT))
        step = _step(inputs, burns[:, DV], sizes_mps, pinned.astype(float), miss)
        # A step larger than the burns themselves means that these times cannot do it; the caller solves afresh.
        trusted_share = min(1.0, sizes_mps.sum() / max(np.linalg.norm(step, axis=1).sum(), 1e-300))
        dv_mps = burns[:, DV] + step * trusted_share
        sizes_mps = np.maximum(np.linalg.norm(dv_mps, axis=1), 1e-300)
        burns = engine.schedule(centres_s, dv_mps * (sizes_mps.clip(least_mps, most_mps) / sizes_mps)[:, None], frame)
    return burns
