"""Which parts of the total effect a module's burns must deliver."""

import numpy as np

from astro.arrays import Floats
from services.maneuver.linear.model import INCLINATION, LinearModel
from services.maneuver.problem.definition import Mover

_INDEPENDENT = 0.05  # the least singular value of unit directions that count as different


def _complement(directions: Floats) -> Floats:
    """Orthonormal rows that are perpendicular to the given ones."""
    _, sizes, axes = np.linalg.svd(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    across = axes[int((sizes > _INDEPENDENT).sum()) :]
    if not len(across):
        return across
    # Keep them near the effect's own axes, since a mix with the longitude would be swamped by it.
    nearest = np.sort(np.argsort(-np.linalg.norm(across, axis=0), kind="stable")[: len(across)])
    left, _, right = np.linalg.svd(across[:, nearest].T)
    return np.asarray(left @ right @ across)


def required_projection(model: LinearModel, mover: Mover, *, relaxed: bool = False) -> Floats | None:
    """The `Goal.projection` onto the part of the effect that the target fixes, or None if it fixes all.

    The inclination vector is left free for an engine that pushes only along the track, which cannot turn the plane.
    """
    targets = mover.targets
    lines = targets.free_lines(targets.middle, relaxed=relaxed) if targets.free else []
    directions = [model.coordinates(end) - model.coordinates(start) for start, end in lines]
    if mover.engine.limits.directions == "along_track":
        directions += list(np.eye(6)[INCLINATION])
    return _complement(np.array(directions)) if directions else None
