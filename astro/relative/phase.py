"""Where satellites are round their plane, and how fast they go round it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY, MU_EARTH
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft

_LEAST_TILT = 0.035  # the sine of 2°, below which a node is too uncertain to count from
_LEAST_ORBITS = 4
_SAMPLES_PER_ORBIT = 12


class Phases(NamedTuple):
    """Angles, rates and radii, for each satellite, or for each satellite and time."""

    angles_rad: Floats  # mean argument of latitude
    rates_radps: Floats
    radii_m: Floats  # the mean over an orbit


def wrapped(angles_rad: Floats) -> Floats:
    """Wrap angles to between −π and π."""
    return np.asarray((angles_rad + math.pi) % math.tau - math.pi)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def mean_latitudes_rad(states: Floats, pole: Floats) -> Floats:
    """Osculating argument of perigee plus mean anomaly. If the first state is equatorial, all count from GCRF's x."""
    r, v = states[..., :3], states[..., 3:]
    momenta = np.cross(r, v)
    radii = np.sqrt(_dot(r, r))
    h = np.sqrt(_dot(momenta, momenta))
    normals = momenta / h[..., None]
    nodes = np.cross(pole, normals)
    if np.linalg.norm(nodes.reshape(-1, 3)[0]) < _LEAST_TILT:
        nodes = np.array([1.0, 0.0, 0.0]) - normals[..., :1] * normals
    true_latitudes = np.arctan2(_dot(np.cross(nodes, r), normals), _dot(nodes, r))
    e_cos, e_sin = h**2 / (MU_EARTH * radii) - 1, h * _dot(r, v) / (MU_EARTH * radii)
    eta = np.sqrt((1 - e_cos**2 - e_sin**2).clip(0.0))
    return np.asarray(true_latitudes - 2 * np.arctan2(e_sin, 1 + eta + e_cos) - eta * e_sin / (1 + e_cos))


def mean_phases(propagator: Propagator, time_s: float, states: Floats) -> Phases:
    """The mean phases of states [satellite, 6], from a line fitted to a day's propagation under gravity alone.

    An orbit's average would not do: the higher harmonics swing a semi-major axis by ten metres over hours, which reads
    as a drift of a hundredth of a degree a day.
    """
    axes_m = 1 / (2 / np.linalg.norm(states[:, :3], axis=1) - _dot(states[:, 3:], states[:, 3:]) / MU_EARTH)
    periods_s = math.tau * np.sqrt(axes_m**3 / MU_EARTH)
    span_s = max(DAY, _LEAST_ORBITS * float(periods_s.max()))
    since_s = np.linspace(0.0, span_s, math.ceil(_SAMPLES_PER_ORBIT * span_s / periods_s.min()))
    without_air = replace(propagator, forces=replace(propagator.forces, atmosphere=None, srp=False))
    flown = without_air.fly(states, [Spacecraft()] * len(states), time_s, time_s + span_s).sample(time_s + since_s)
    angles = np.unwrap(mean_latitudes_rad(flown, np.array(propagator.gravity[0])))
    # Least squares under a Hann window, which keeps the periodic terms out of the slope.
    weights = np.sin(math.pi * since_s / span_s) ** 2
    from_middle_s = since_s - span_s / 2
    weights /= weights.sum()
    rates = angles @ (weights * from_middle_s) / (weights @ from_middle_s**2)
    start_angles = wrapped(angles @ weights - rates * span_s / 2)
    radii_m = np.linalg.norm(flown[..., :3], axis=2) @ weights
    return Phases(start_angles, rates, radii_m)
