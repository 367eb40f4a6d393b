"""Calls the kernels that a plan needs after its first flight, without flying.

On a first run, a second process compiles these while the service compiles the propagator.
"""

import numpy as np

from astro.constants import MU_EARTH
from astro.lanes import WIDTH
from astro.propagation.spacecraft import no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from services.maneuver.linear.variational import VariationalModel
from services.maneuver.transfer.cone_program import row_prices
from services.maneuver.transfer.simplex import least_dv

_RADIUS_M = 7e6


def compile_ahead() -> None:
    times_s = np.linspace(0.0, 600.0, 11)
    rate = (MU_EARTH / _RADIUS_M**3) ** 0.5
    cosine = np.cos(rate * times_s)
    sine = np.sin(rate * times_s)
    zero = 0.0 * times_s
    up = np.column_stack([cosine, sine, zero])
    ahead = np.column_stack([-sine, cosine, zero])
    circle = _RADIUS_M * np.hstack([up, rate * ahead, -(rate**2) * up])
    paths = Trajectories(times_s, circle[:, :, None].repeat(WIDTH, axis=2), np.array([0, len(times_s)]), 2)
    sampled = Sampled(paths, paths.sample(times_s))
    paths.lowest(0)
    model = VariationalModel(paths, 0, no_burns(), times_s, 600.0, ((0.0, 0.0, 1.0), 0.0))
    model.positions(no_burns(), np.empty((0, 6)))
    least_dv(np.ones((1, 3, 1)), np.ones(1), row_prices(1, 0), np.ones(1), 1e-3)
    extreme_approaches(times_s, sampled, sampled, np.array([[0, 1]]), np.array([[0.0, 60.0]]), CLOSEST, 1.0)
