"""Many steps of the time update as one, between fixes or predicted states. It saves a flight and a QR at each."""

from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.forces.model import ForceTables
from astro.propagation.spacecraft import START, Spacecraft, burn_ends
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import Gravity
from services.navigation.filter.layout import MODULE_STATES
from services.navigation.filter.process_noise import ProcessNoise
from services.navigation.filter.step_transition import SOURCE_KINDS, sensitivities

_MOST_STEPS = 32
_MOST_ECCENTRICITY = 0.01  # below it the noise is much the same all round the orbit
_JITTER = 1e-12  # on the diagonal of the noise's correlations, so that they can be factored


def steps_to_join(steps: int, states: Floats, fleet: list[Spacecraft], start_s: float, step_s: float) -> int:
    """How many of the steps that are left can be taken as one."""
    count = min(steps, _MOST_STEPS)
    if count == 1:
        return 1
    first_s, last_s = sorted((start_s, start_s + count * step_s))
    if any(((craft.burns[:, START] <= last_s) & (burn_ends(craft.burns) >= first_s)).any() for craft in fleet):
        return 1
    r = states[:, :3]
    v = states[:, 3:6]
    eccentricities = np.cross(v, np.cross(r, v)) / MU_EARTH - r / np.linalg.norm(r, axis=1, keepdims=True)
    return 1 if np.linalg.norm(eccentricities, axis=1).max() > _MOST_ECCENTRICITY else count


def joined_steps(
    paths: Trajectories, edges_s: Floats, gravity: Gravity, air: ForceTables, fleet: list[Spacecraft],
    noise: ProcessNoise,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The orbits at the end, each module's transition matrix, and a lower triangular factor of the noise of all."""
    size = len(fleet) * MODULE_STATES
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    areas_m2pkg = np.array([craft.drag_areas_m2(middles_s) / craft.mass_kg for craft in fleet]).T.copy()
    steps = []
    for span, step_areas_m2pkg in zip(pairwise(edges_s.tolist()), areas_m2pkg, strict=True):
        ends, step = sensitivities(paths, span, gravity, air, step_areas_m2pkg, noise.correlation_s)
        steps.append(step)

    # Backward from the end, so that each step's noise is carried through all later steps.
    transitions = np.tile(np.eye(MODULE_STATES), (len(fleet), 1, 1))
    noise_gains = []
    for step in reversed(steps):
        to_end = transitions @ step.mT
        transitions = to_end[:, :, :MODULE_STATES]
        noise_gains.append(to_end[:, :, MODULE_STATES:])
    gains = np.stack(noise_gains, axis=2).reshape(size, len(steps), -1)

    covariance = np.zeros((size, size))
    for kind, factor in enumerate(noise.factors):
        kind_gains = gains[:, :, kind == SOURCE_KINDS].reshape(size, -1)
        between_modules = np.kron(factor @ factor.T, np.ones((MODULE_STATES, MODULE_STATES)))
        covariance += between_modules * (kind_gains @ kind_gains.T)
    sigmas = np.sqrt(np.diag(covariance)).clip(1e-150)
    correlations = covariance / sigmas / sigmas[:, None] + _JITTER * np.eye(size)
    return ends, transitions, sigmas[:, None] * np.linalg.cholesky(correlations)
