"""The conventional form against the square-root form, and when each is used."""

import numpy as np
import pytest
from scipy.stats import chi2

from services.navigation.filter import covariance, filter_run, innovations
from services.navigation.filter.covariance import Conventional, SquareRoot, fastest_safe_form
from services.navigation.filter.matrices import lower_inverse
from services.navigation.measurements.jacobian import Jacobian
from tests.navigating import Truth, as_array, estimated, normalised_square

COUNT = 10
TIMES = np.arange(0.0, 1800, 60)


def ring_measurements(truth, times_s=TIMES, outliers=0.0, **link):
    fixes = [truth.fixes(k, times_s, outliers=outliers) for k in range(COUNT)]
    return fixes + [truth.crosslink(k, (k + 1) % COUNT, times_s, **link) for k in range(COUNT)]


def with_biases_and_outliers():
    truth = Truth(1, COUNT, 1800)
    batches = ring_measurements(truth, outliers=0.02, bias_m=0.2)
    for batch in batches[:COUNT]:
        batch["fixes"]["shared_sigma_m"] = 1.5
    return truth.request(batches, times_s=[1000, 1740, 4000])


def with_burns():
    """One is announced, and one is not."""
    truth = Truth(2, COUNT, 1800, burns={0: [[500, 100, 0.101, 0, 0]], 4: [[900, 0, 0, 0.1, 0]]})
    request = truth.request(ring_measurements(truth))
    request["modules"][0]["burns"] = [{"start_s": 500, "duration_s": 100, "dv_mps": [0.1, 0, 0]}]
    return request


def with_gaps():
    truth = Truth(3, COUNT, 4000)
    return truth.request(ring_measurements(truth, np.array([0, 60, 120, 130, 190, 500, 560, 3500, 3560, 3900.0])))


def with_carrier_phase():
    truth = Truth(4, COUNT, 1800)
    return truth.request([*ring_measurements(truth), truth.carrier_phase(0, 1, TIMES[10:20])])


@pytest.fixture
def conventional_updates(monkeypatch):
    """It gains an entry at each one."""
    updates = []
    mirror_lower = innovations.mirror_lower
    monkeypatch.setattr(innovations, "mirror_lower", lambda matrix: updates.append(mirror_lower(matrix)))
    return updates


def assert_same_estimates(reply, expected, tolerance_m, variance_share):
    assert [(upset.module, upset.time_s) for upset in reply.upsets] == [
        (upset.module, upset.time_s) for upset in expected.upsets
    ]
    assert [entry.outliers for entry in reply.residuals] == [entry.outliers for entry in expected.residuals]
    for module, expected_module in zip(reply.modules, expected.modules, strict=True):
        assert as_array(module.states) == pytest.approx(as_array(expected_module.states), abs=tolerance_m)
        states = zip(module.states + module.relative, expected_module.states + expected_module.relative, strict=True)
        for state, expected_state in states:
            ratios = np.linalg.eigvals(np.linalg.solve(expected_state.covariance, state.covariance))
            assert np.abs(ratios - 1).max() < variance_share


CASES = [with_biases_and_outliers, with_burns, with_gaps, with_carrier_phase]


@pytest.mark.parametrize("case", CASES)
def test_both_forms_give_the_same_estimates(monkeypatch, conventional_updates, case):
    monkeypatch.setattr(filter_run, "MOST_ARC_STEPS", 1)
    request = case()
    reply = estimated(request)
    assert len(conventional_updates) >= 5
    conventional_updates.clear()
    monkeypatch.setattr(covariance, "MOST_SMALL_STATES", 1000)
    assert_same_estimates(reply, estimated(request), 1e-5, 1e-6)
    assert not conventional_updates


@pytest.mark.parametrize("case", CASES)
def test_a_reference_arc_gives_what_a_flight_for_each_step_does(monkeypatch, case):
    request = case() | {"times_s": None}
    reply = estimated(request)
    monkeypatch.setattr(filter_run, "MOST_ARC_STEPS", 1)
    assert_same_estimates(reply, estimated(request), 2e-3, 1e-3)  # as for a run that is split into requests


def test_ranges_far_more_precise_than_the_fixes_are_left_to_the_square_root(conventional_updates):
    truth = Truth(5, COUNT, 1800, size_m=20e3)
    reply = estimated(truth.request(ring_measurements(truth, sigma_m=1e-4)))
    assert reply.feasible
    assert len(conventional_updates) <= 1  # while the orbits are poorly known, curvature makes the ranges noisy


@pytest.mark.long
def test_the_normalised_error_of_a_large_filter_is_in_its_band(conventional_updates):
    runs = 40
    times_s = np.arange(0.0, 3600, 60)
    total = 0.0
    for seed in range(runs):
        truth = Truth(seed, COUNT, 3600)
        (state,) = estimated(truth.request(ring_measurements(truth, times_s))).modules[seed % COUNT].states
        total += normalised_square(as_array([state])[0] - truth.at(seed % COUNT, times_s[-1])[0], state.covariance)
    low, high = chi2.interval(0.95, 6 * runs)
    assert low < total < high
    assert len(conventional_updates) > 0.9 * runs * len(times_s)


def test_only_a_large_and_well_conditioned_triangle_is_converted():
    lower = np.linalg.cholesky(np.cov(np.random.default_rng(0).normal(size=(120, 400))))
    assert fastest_safe_form(SquareRoot(lower)).matrix == pytest.approx(lower @ lower.T, abs=1e-14)
    nearly_singular = lower.copy()
    nearly_singular[-1, -1] = 1e-8
    for factor in (lower[:100, :100], lower[:, ::-1], lower[:, :110], nearly_singular):
        assert isinstance(fastest_safe_form(SquareRoot(factor)), SquareRoot)


def test_a_matrix_that_rounding_has_made_indefinite_still_has_a_factor_and_an_update():
    sigmas = np.array([1e3, 1e-3])
    matrix = np.outer(sigmas, sigmas) * [[1, 1 + 1e-15], [1 + 1e-15, 1]]
    factor = Conventional(matrix).factor
    assert factor[0, 1] == 0 and factor.diagonal().all()
    assert factor @ factor.T == pytest.approx(matrix, rel=1e-12)
    difference = Jacobian(np.array([[1e-3, -1e3, 0]]), np.array([[0, 1, 0]]))
    _, posterior = innovations.innovations_of(
        np.zeros(1), difference, np.array([1e-9]), Conventional(matrix)
    ).posterior()
    assert isinstance(posterior, SquareRoot) and np.isfinite(posterior.factor).all()


@pytest.mark.parametrize("size", [1, 31, 32, 33, 100])
def test_the_triangular_inverse(size):
    matrix = np.random.default_rng(size).normal(size=(size, size)) + size * np.eye(size)
    assert lower_inverse(matrix) == pytest.approx(np.linalg.inv(np.tril(matrix)), abs=1e-14)
