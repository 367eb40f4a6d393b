"""Collision probability: against NASA CARA's values, closed forms and sampling."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ncx2

from astro.risk.gaussian import MovingGaussian, ball_probability, disc_probability, entry_rate
from ground import read_request
from messages.base import FieldError
from tests import peer
from tests.cases import ROOT, example
from tests.navigating import Truth, estimated, screened
from tests.planning import planned

CDM = ROOT / "examples/navigation/conjunction.cdm"
LOOSE = "OmitronTestCase_Test06_MinRelVel.cdm"  # its Monte Carlo is over a window that is not published


def from_states(path):
    tca = json.loads(path.read_text())["at_tca"]
    names = {"position_m": "position_m", "velocity_mps": "velocity_m_s", "covariance": "covariance"}
    modules = [{"name": k, "state": {"cartesian": {a: given[b] for a, b in names.items()}}} for k, given in tca.items()]
    return {"epoch": "2000-01-01", "conjunction": True, "modules": modules}


def cara_cases(shared):
    """Each case's name, reply, expected 2D value and expected Monte Carlo value."""
    for folder in sorted(shared.glob("data/cdm_*")):
        for case in json.loads((folder / "expected.json").read_text())["cases"]:
            name = case.get("file") or case["states_file"]
            expected = case["expected"]
            request = read_request(folder / name) if name.endswith("cdm") else from_states(folder / name)
            if "window_s" in case:
                request["window"] = dict(zip(("start_s", "end_s"), case["window_s"], strict=True))
            sampled = ("pc_monte_carlo", "pc_monte_carlo_cara", "pc_expected_by_monte_carlo_test", "nc_3d")
            pc = next(expected[key] for key in sampled if key in expected)
            pc_2d = expected.get("pc_2d", case["independent_check"]["pc_2d"])
            yield name, screened(request | {"radius_m": case["hard_body_radius_m"]}), pc_2d, pc


def test_every_cara_case(shared):
    cases = list(cara_cases(shared))
    assert len(cases) == 48
    for name, reply, pc_2d, pc in cases:
        assert reply.pc_2d == (pc_2d and pytest.approx(pc_2d, rel=1e-3, abs=0)), name
        assert name == LOOSE or reply.pc == pytest.approx(pc, rel=0.15, abs=0), name
        assert "NonPD" not in name or "not positive definite" in reply.warnings[0]


@pytest.mark.long
def test_the_slowest_case_agrees_with_its_own_sampling(shared):
    reply = screened(read_request(shared / "data/cdm_omitron" / LOOSE) | {"monte_carlo_samples": 3000})
    assert reply.pc == pytest.approx(reply.pairs[0].monte_carlo.pc, rel=0.15)
    assert "already overlap" in reply.warnings[0]


@given(st.floats(-2.5, 2), st.floats(-5, 5), st.floats(0, 1.5))
def test_round_gaussians_follow_the_noncentral_chi_square(log_sigma, sigmas_out, angle):
    sigma = 10**log_sigma
    miss = abs(1 + sigmas_out * sigma)
    x, y = miss * math.cos(angle), miss * math.sin(angle)
    assert disc_probability(x, sigma, y, sigma, 1.0) == pytest.approx(ncx2.cdf(sigma**-2, 2, (miss / sigma) ** 2), 1e-4)
    ball = ball_probability((0.6 * x, y, 0.8 * x), (sigma,) * 3, 1.0)
    assert ball == pytest.approx(ncx2.cdf(sigma**-2, 3, (miss / sigma) ** 2), rel=2e-3)


@given(st.floats(-2, 1), st.floats(1, 30), st.floats(0, 1))
def test_a_straight_pass_enters_as_often_as_its_plane_says(log_sigma, aspect, miss):
    narrow = 10**log_sigma
    wide = aspect * 10**log_sigma
    steps = np.linspace(-1 - 6 * wide, 1 + 6 * wide, 40 + int(5 / narrow))
    still = np.zeros((3, 3))
    rates = [
        entry_rate(MovingGaussian((miss, 0.2, z), (narrow, wide, wide), (0.0, 0.0, 1.0), still, still), 1.0)
        for z in steps
    ]
    assert np.trapezoid(rates, steps) == pytest.approx(disc_probability(miss, narrow, 0.2, wide, 1.0), rel=0.02)


@pytest.mark.long
def test_a_slow_drift_against_samples_flown_in_satkit():
    request = read_request(ROOT / "examples/navigation/screen-cluster.yaml")
    request["modules"][2]["state"]["roe"]["yd_m"] = 200
    request["window"]["end_s"] = 6000
    del request["modules"][1]
    reply = screened(request | {"monte_carlo_samples": 2000, "radius_m": 25})
    starts = planned(example("ingress") | {"modules": request["modules"]}).modules
    random = np.random.default_rng(0)
    times_s = np.arange(0, 6001, 20.0)
    hits = 0
    for _ in range(300):
        paths = []
        for module in starts:
            r = np.array(module.initial.position_m)
            v = np.array(module.initial.velocity_mps)
            axes = np.array([r, np.cross(np.cross(r, v), r), np.cross(r, v)])
            error = random.normal(0, [[2, 5, 2], [0.004, 0.002, 0.002]]) @ (
                axes / np.linalg.norm(axes, axis=1)[:, None]
            )
            paths.append(peer.fly(request["epoch"], np.r_[r, v] + error.ravel(), [], times_s)[:, :3])
        hits += np.linalg.norm(paths[0] - paths[1], axis=1).min() < 25
    assert reply.method == "3d" and 0.1 < reply.pc < 0.6
    assert reply.pc == pytest.approx(hits / 300, abs=0.08)
    assert reply.pc == pytest.approx(reply.pairs[0].monte_carlo.pc, abs=0.04)


@pytest.mark.parametrize("seed", range(8))
def test_errors_that_come_to_a_focus_at_the_pass(seed):
    """With next to no error in velocity, every sample crosses the orbit's plane at one instant."""
    random = np.random.default_rng(seed)
    errors = {"position_m": (10 ** random.uniform(-1, 1.3, 3)).tolist(), "velocity_mps": [1e-5 * (seed % 2)] * 3}
    crossing = {"zmax_m": 10 ** random.uniform(2, 4), "beta_deg": 90}
    modules = [{"name": "a", "state": {"roe": {}}, "sigma_rtn": errors}, {"name": "b", "state": {"roe": crossing}}]
    request = {name: example("ingress")[name] for name in ("epoch", "reference")} | {"modules": modules}
    (pair,) = screened(request | {"window": {"start_s": 0, "end_s": 2500}, "monte_carlo_samples": 2000}).pairs
    assert pair.monte_carlo.hits > 20 and pair.pc == pytest.approx(pair.monte_carlo.pc, abs=0.04)


def test_a_filters_shared_errors_cancel():
    truth = Truth(0, 2, size_m=30.0)
    times_s = np.arange(0, 1200, 60.0)
    batches = [truth.fixes(0, times_s, 20), truth.fixes(1, times_s, 20), truth.carrier_phase(0, 1, times_s)]
    reply = estimated(truth.request(batches, times_s=[1200]))
    request = {"epoch": "2024-03-01T00:20:00Z", "window": {"start_s": 0, "end_s": 3000}}
    alone = [{"name": module.name, "state": {"cartesian": module.states[0].model_dump()}} for module in reply.modules]
    assert screened(request | {"modules": alone}).pc > 1e-3
    assert screened(request | {"modules": [{"name": "m0"}, {"name": "m1"}], "filter": reply.filter}).pc < 1e-9


def test_unusable_covariances():
    request = read_request(CDM)

    def with_block(block):
        covariance = np.diag([100.0] * 3 + [1e-4] * 3)
        covariance[:2, :2] = block
        return request | {
            "modules": [request["modules"][0] | {"covariance_rtn": covariance.tolist()}, request["modules"][1]]
        }

    repaired, singular = (screened(with_block([[100, c], [c, 100]])) for c in (100.1, 100))
    assert "modules[0].covariance_rtn is not positive definite" in repaired.warnings[0] and not singular.warnings
    assert repaired.pc == pytest.approx(singular.pc, rel=1e-3)
    for block, words in (
        ([[100, 300], [300, 100]], "far from positive definite"),
        ([[-1, 0], [0, 100]], "negative"),
        ([[100, 5], [0, 100]], "not symmetric"),
        ([[1e14, 0], [0, 1e14]], "too large"),
    ):
        with pytest.raises(FieldError, match=words):
            screened(with_block(block))


@pytest.mark.parametrize("method", ["convex", "anneal"])
def test_the_planner_steers_a_risky_pass_clear(method):
    request = example("max-pc", method=method)
    modules = request["modules"]
    free, safe = (planned(request | {"constraints": {"min_distance_m": 0, "max_pc": pc}}) for pc in (0.9, 1e-7))
    assert free.riskiest.pc > 1e-6
    assert safe.feasible and safe.riskiest.pc <= 1e-7 and safe.total_dv_mps < 2 * free.total_dv_mps
    cluster = [{name: module[name] for name in ("name", "state", "sigma_rtn")} for module in modules]
    common = {name: request[name] for name in ("epoch", "reference")} | {"window": {"start_s": 0, "end_s": 25801}}
    assert screened(common | {"modules": cluster, "plan": safe}).pc_3d == pytest.approx(safe.riskiest.pc, rel=0.02)
