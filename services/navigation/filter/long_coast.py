"""Many steps of the filter as one, between fixes or predicted states. It spares a flight and a factoring at each."""

from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.forces.model import ForceTables
from astro.propagation.spacecraft import START, Spacecraft, burn_ends
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import Gravity
from services.navigation.filter.belief import WIDTH
from services.navigation.filter.process_noise import Unmodelled
from services.navigation.filter.step_transition import SOURCE_KINDS, responses

_FEWEST_STEPS, _MOST_STEPS = 2, 32
_ROUND = 0.01  # the eccentricity below which the noise is much the same all round the orbit


def steps_to_join(steps: int, states: Floats, fleet: list[Spacecraft], first_s: float, step_s: float) -> int:
    """How many of the steps that are left can be taken as one."""
    if steps < _FEWEST_STEPS:
        return 1
    count, r, v = min(steps, _MOST_STEPS), states[:, :3], states[:, 3:6]
    low_s, high_s = sorted((first_s, first_s + count * step_s))
    eccentricities = np.cross(v, np.cross(r, v)) / MU_EARTH - r / np.linalg.norm(r, axis=1, keepdims=True)
    burning = any(((own.burns[:, START] <= high_s) & (burn_ends(own.burns) >= low_s)).any() for own in fleet)
    return 1 if burning or np.linalg.norm(eccentricities, axis=1).max() > _ROUND else count


def joined_steps(
    paths: Trajectories, edges_s: Floats, gravity: Gravity, air: ForceTables, fleet: list[Spacecraft], noise: Unmodelled
) -> tuple[Floats, Floats, Floats]:
    """The states at the end, each module's transition matrix, and a lower triangular factor of the noise of all."""
    middles_s, count = (edges_s[1:] + edges_s[:-1]) / 2, len(fleet)
    drags = np.array([craft.drag_areas_m2(middles_s) / craft.mass_kg for craft in fleet]).T.copy()
    steps = [
        responses(paths, span, gravity, air, own, noise.times_s)
        for span, own in zip(pairwise(edges_s.tolist()), drags, strict=True)
    ]
    transitions, driven = np.tile(np.eye(WIDTH), (count, 1, 1)), []
    for _, effects in reversed(steps):
        carried = transitions @ effects.mT
        transitions = carried[:, :, :WIDTH]
        driven.append(carried[:, :, WIDTH:])
    sources, covariance = (
        np.stack(driven, axis=2).reshape(count * WIDTH, len(steps), -1),
        np.zeros((count * WIDTH,) * 2),
    )
    for kind, mixing in enumerate(noise.mixing):
        own = sources[:, :, kind == SOURCE_KINDS].reshape(count * WIDTH, -1)
        covariance += np.kron(mixing @ mixing.T, np.ones((WIDTH, WIDTH))) * (own @ own.T)
    sigmas = np.sqrt(np.diag(covariance)).clip(1e-150)
    correlations = covariance / sigmas / sigmas[:, None] + 1e-12 * np.eye(len(sigmas))
    return steps[-1][0], transitions, sigmas[:, None] * np.linalg.cholesky(correlations)
