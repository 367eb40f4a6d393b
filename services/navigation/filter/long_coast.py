"""Many steps of the time update as one, between fixes or predicted states. It saves a flight and a QR at each."""

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.propagation.spacecraft import START, Spacecraft, burn_ends
from services.navigation.filter.layout import MODULE_STATES

_MOST_STEPS = 32
_MOST_ECCENTRICITY = 0.01  # below it the noise is much the same all round the orbit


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


def join_steps(steps: Floats) -> Floats:
    """Combine the steps' `sensitivities` into those of the whole span, by its first states and by each step's noise."""
    if len(steps) == 1:
        return np.asarray(steps[0])
    transitions = np.eye(MODULE_STATES)
    gains = []
    for step in reversed(steps):  # each step's noise is carried through all later steps
        to_end = transitions @ step
        transitions = to_end[:, :, :MODULE_STATES]
        gains.append(to_end[:, :, MODULE_STATES:])
    return np.concatenate([transitions, *gains], axis=2)
