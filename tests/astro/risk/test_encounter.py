"""The errors of burns that are held in RTN, against Gauss's equations on a circular orbit."""

import numpy as np
import pytest

from astro.constants import MU_EARTH
from astro.forces.model import Forces
from astro.orbits.elements import Keplerian
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import RTN, Spacecraft, burn_rows, no_burns
from astro.risk.covariance import BurnErrors
from astro.risk.encounter import UncertainCluster
from astro.time_frames.time import Epoch

A_M = 7e6
RATE = (MU_EARTH / A_M**3) ** 0.5
ORBIT_S = 2 * np.pi / RATE


def factors(rows, times_s):
    """Of the burner's equinoctial elements, with an error of 1% in each burn's size."""
    propagator, burns = Propagator(Epoch.parse("2024-03-01"), Forces(0, 0)), burn_rows(rows)
    states = np.array([Keplerian(A_M, 0, 1.0, 0.5, 0, angle).state() for angle in (0, 1e-4)])
    paths = propagator.fly(states, [Spacecraft().with_burns(burns), Spacecraft()], 0.0, times_s[-1])
    grid = np.arange(0, times_s[-1] + 50, 50.0).clip(0, times_s[-1])
    errors = [(burns, BurnErrors(magnitude_share=0.01)), (no_burns(), BurnErrors())]
    pair = UncertainCluster(paths, grid, propagator.gravity, np.zeros((12, 12)), errors).pair(0, 1, 10.0)
    return pair.factor[np.searchsorted(pair.times_s, times_s), :6]


def test_a_burn_of_a_whole_orbit_changes_its_size_and_not_its_shape():
    half, whole = np.linalg.norm(factors([[0, ORBIT_S, 0, 1, 0, RTN]], [ORBIT_S / 2, ORBIT_S]), axis=2)
    assert (half[0], whole[0]) == pytest.approx((0.01 / RATE, 0.02 / RATE), rel=0.01)
    assert A_M * np.hypot(*half[1:3]) == pytest.approx(2 / np.pi * 0.01 / RATE, rel=0.01)
    assert A_M * np.hypot(*whole[1:3]) < 0.1
    assert A_M * whole[5] == pytest.approx(1.5 * 0.01 * ORBIT_S, rel=0.01)


@pytest.mark.parametrize("count", [16, 17, 60])
def test_many_burns_add_in_variance_and_take_no_more_room(count):
    (factor,) = factors([[700 * k, 300, 0, 0.01, 0, RTN] for k in range(count)], [700 * count])
    ages_s = 700 * np.arange(1, count + 1) - 150
    assert np.linalg.norm(factor[0]) == pytest.approx(2e-4 / RATE * count**0.5, rel=0.01)
    assert A_M * np.linalg.norm(factor[5]) == pytest.approx(3e-4 * np.linalg.norm(ages_s), rel=0.01)
    assert factor.shape[1] <= (76 if count <= 16 else 18)
