"""The distance to a swept error ellipsoid, against a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from astro.risk.clearance import ellipsoid_sum, least_changing_clearance, least_clearance

NONE = ellipsoid_sum(np.zeros((3, 3)), np.zeros((3, 3)))


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_least_distance_to_any_point(seed):
    random = np.random.default_rng(seed)
    factor = Rotation.random(rng=random).as_matrix() * 10 ** random.uniform(-1, [1, 1, 3])
    start, end = random.normal(0, 300, (2, 3))
    shape = ellipsoid_sum(factor @ factor.T, np.zeros((3, 3)))
    distance_m, normal = least_clearance(tuple(start), tuple(end), shape)

    def squared(x):
        return np.square(start + x[0] * (end - start) + factor @ x[1:]).sum() / 1e4

    inside = {"type": "ineq", "fun": lambda x: 1 - x[1:] @ x[1:]}
    bounds = [(0, 1), *[(-1, 1)] * 3]
    least = minimize(squared, [0.5, 0, 0, 0], bounds=bounds, constraints=inside, method="SLSQP", tol=1e-13)
    assert max(distance_m, 0) == pytest.approx(100 * np.sqrt(least.fun), abs=0.02)
    assert np.linalg.norm(normal) == pytest.approx(1)
    changing_m = least_changing_clearance(tuple(start), tuple(end), shape, shape)[0]
    assert max(changing_m, 0) == pytest.approx(max(distance_m, 0), abs=0.02)


def test_with_no_errors_it_is_the_distance_to_the_segment():
    assert least_changing_clearance((3.0, -10.0, 4.0), (3.0, 30.0, 4.0), NONE, NONE) == pytest.approx((5, 0.25))


def test_it_is_negative_inside():
    shape = ellipsoid_sum(np.diag([100.0, 1e6, 100.0]), np.zeros((3, 3)))
    assert least_clearance((5.0, 300.0, 0.0), (5.0, 400.0, 0.0), shape)[0] < 0
