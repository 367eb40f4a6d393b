"""Track or target: the benchmark against its reference figures, and the real decision against a filter in the loop."""

import math

import numpy as np
import pytest
import satkit
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import norm

from ground import Refusal, read_request
from messages.base import FieldError
from services.navigation.decide.benchmark import dv99, hohmann_impulses, orbit_after_transfer
from tests import peer
from tests.cases import MU, ROOT, example
from tests.navigating import decided, unit
from tests.planning import planned

BENCHMARK, LINEAR, FLIGHT = (
    read_request(ROOT / f"examples/navigation/{name}.yaml") for name in ("decide-benchmark", "decide-linear", "decide")
)
# Transfer and TrackTransfer with their standard errors, and the upper estimate.
SETTINGS = {
    "nominal": ({}, (-3.812, 0.007), (-0.7988, 0.0003), -0.4287),
    "gain 0.5": ({"tracking": {"gain": 0.5}}, (-3.812, 0.007), (-1.7828, 0.0002), -1.1949),
    "reward −0.1": ({"tracking": {"reward": -0.1}}, (-3.812, 0.007), (0.3422, 0.0003), 0.3837),
    "reward −1": ({"tracking": {"reward": -1.0}}, (-3.812, 0.007), (-2.2250, 0.0003), -1.0753),
    "tolerance 1 km": ({"target": {"tolerance_m": 1000}}, (-6.136, 0.004), (-0.9058, 0.0002), -0.9059),
}


def test_the_check_values():
    assert hohmann_impulses(6478.0, 0.0, 42164.0) == pytest.approx((2.484099, 1.487846), abs=1e-6)
    states = (6478.0, 0.0, 0.0), (6478.0, 0.0, 2.0), (6478.0, 0.0, 50.0), (42164.0, 0.0, 55.0)
    assert [dv99(state, 42164.0) for state in states] == pytest.approx(
        [3.971945, 3.973796, 4.01872, 0.005152], abs=1e-6
    )
    assert orbit_after_transfer(6478.0, 0.0, 6479.0, 42164.0) == pytest.approx((42142.1708, 8.4827e-5), rel=1e-5)


@given(st.floats(6400, 90_000), st.floats(0, 0.3), st.floats(-2, 4.5))
def test_dv99_is_the_495th_of_500(a, e, log_sigma):
    estimates = (a + 10**log_sigma * norm.ppf((np.arange(500) + 0.5) / 500)).clip(1)
    costs = sorted(sum(map(abs, hohmann_impulses(estimate, e, 42164.0))) for estimate in estimates)
    assert dv99((a, e, 10**log_sigma), 42164.0) == pytest.approx(costs[494], rel=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(("setting", "transfer", "track_transfer", "upper"), SETTINGS.values(), ids=SETTINGS)
def test_the_reference_table(setting, transfer, track_transfer, upper):
    request = BENCHMARK | setting | {"episodes": 100_000}
    for policy, (mean, error) in (("transfer", transfer), ("track_transfer", track_transfer)):
        reply = decided(request | {"policy": policy})
        assert reply.mean_score == pytest.approx(mean, abs=3 * math.hypot(error, reply.standard_error))
    reply = decided(request)
    assert reply.value == pytest.approx(upper, abs=3e-4) and reply.mean_score == pytest.approx(upper, abs=0.01)


def test_the_optimal_rule_burns_below_its_threshold():
    beliefs = [{"a_m": a, "sigma_m": sigma} for a, sigma in ((6478e3, 8e3), (6478e3, 8.4e3), (42164e3, 13e3))]
    assert [decided({"model": "benchmark", "belief": belief}).action for belief in beliefs] == ["burn", "track", "burn"]


@pytest.mark.long
def test_pomcpow_beats_both_heuristics():
    reply = decided(BENCHMARK | {"policy": "pomcpow", "episodes": 100})
    assert reply.action == "track" and reply.mean_score - 3 * reply.standard_error > -0.7988


def in_the_loop(request, transition, start, covariance, readings, burn_s, runs=40_000):
    """Fly true deviations through a Kalman filter and the three burns. `readings` are (time, partials, sigma)."""
    random = np.random.default_rng(5)
    now_s = 0.0
    errors = request["execution"]
    truth = random.multivariate_normal(start, covariance, runs)
    estimate = np.tile(start, (runs, 1))

    def advance(to_s):
        nonlocal truth, estimate, covariance, now_s
        edges_s = np.linspace(now_s, to_s, math.ceil((to_s - now_s) / 100) + 2)
        noise = np.zeros((6, 6))
        for middle_s in (edges_s[1:] + edges_s[:-1]) / 2:
            kick = transition(middle_s, to_s)[:, 3:]
            noise += 1e-9 * (edges_s[1] - edges_s[0]) * kick @ kick.T
        step = transition(now_s, to_s)
        now_s = to_s
        truth = truth @ step.T + random.multivariate_normal(np.zeros(6), noise, runs)
        estimate = estimate @ step.T
        covariance = step @ covariance @ step.T + noise

    def burn(states, span):
        return -np.linalg.solve(span[:3, 3:], span[:3] @ states.T).T

    for time_s, partials, sigma in readings:
        advance(time_s)
        gain = covariance @ partials / (partials @ covariance @ partials + sigma**2)
        estimate = estimate + np.outer(random.normal(truth @ partials, sigma) - estimate @ partials, gain)
        covariance = covariance - np.outer(gain, partials @ covariance)
    advance(burn_s)
    end_s = request["arrival_s"]
    first = burn(estimate, transition(burn_s, end_s))
    clean_up = transition(end_s, end_s + request["clean_up_s"])
    sizes = np.linalg.norm(first, axis=1, keepdims=True)
    truth[:, 3:] += random.normal(first, np.hypot(errors["fixed_mps"], errors["share"] * sizes))
    advance(end_s)
    second = burn(truth, clean_up)
    truth[:, 3:] += second
    return np.quantile(sum(np.linalg.norm(dv, axis=1) for dv in (first, second, truth @ clean_up[3:].T)), 0.99)


def test_the_worked_example():
    reply = decided(LINEAR)
    n = math.sqrt(MU / 6978140**3)
    assert (reply.action, reply.plan.passes, reply.burn_time_s) == ("wait", [0], 7200) and reply.dv99_mps <= 1.90
    known = [reply.candidates[0].dv99_mps, *(reply.best_by_passes[count].dv99_mps for count in (0, 2, 6))]
    assert known == pytest.approx([13.37, 8.80, 1.91, 18.86], rel=0.025)
    system = np.block([[np.zeros((3, 3)), np.eye(3)], [np.diag([3 * n * n, 0, -n * n]), np.zeros((3, 3))]])
    system[3, 4] = 2 * n
    system[4, 3] = -2 * n
    first = LINEAR["passes"][0]
    readings = [(t, np.array(h), 20) for t, h in zip(first["times_s"], first["partials"], strict=True)]
    start = np.array([0, 2e4, 0, 0, 0, 0])
    covariance = np.diag([50, 300, 50, 0.05, 0.05, 0.05]) ** 2
    flown_mps = in_the_loop(LINEAR, lambda a, b: expm(system * (b - a)), start, covariance, readings, 7200)
    assert reply.dv99_mps == pytest.approx(flown_mps, rel=0.03)


def test_real_station_passes_with_satkits_orbits_and_geometry():
    reply = decided(FLIGHT)
    epoch = FLIGHT["epoch"]
    modules = [{"name": f"{share}", "state": {"roe": {"yd_m": 20000 * share}}} for share in (0, 0.001, 1)]
    chief, near, deputy = (
        np.array(m.initial.position_m + m.initial.velocity_mps)
        for m in planned(example("ingress", modules=modules)).modules
    )
    bought = [reply.passes[index] for index in reply.plan.passes]
    grid_s = np.union1d(np.arange(0, 47701, 10.0), [t for one in bought for t in one.times_s])
    nudges = np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])
    slopes = [
        (peer.fly(epoch, chief + d, [], grid_s) - peer.fly(epoch, chief - d, [], grid_s)) / 2 / d.sum() for d in nudges
    ]
    matrices = np.stack(slopes, axis=2)
    path = peer.fly(epoch, deputy, [], grid_s)
    readings = []
    for one in bought:
        station = next(station for station in FLIGHT["stations"] if station["name"] == one.name)
        site = satkit.itrfcoord(latitude_deg=station["latitude_deg"], longitude_deg=station["longitude_deg"])
        for time_s in one.times_s:
            turn = satkit.frametransform.qitrf2gcrf(satkit.time(2024, 3, 1) + satkit.duration(seconds=time_s))
            sight = unit(path[np.searchsorted(grid_s, time_s), :3] - turn * site.vector)
            elevation = np.degrees(np.arcsin(sight @ (turn * (site.qenu2itrf * np.array([0.0, 0, 1])))))
            assert elevation == pytest.approx(10, abs=0.02) if time_s == one.start_s else elevation > 10
            readings.append((time_s, np.r_[sight, 0, 0, 0], 20))

    def transition(first_s, last_s):
        first, last = (matrices[np.abs(grid_s - t).argmin()] for t in (first_s, last_s))
        return last @ np.linalg.inv(first)

    normal = unit(np.cross(chief[:3], chief[3:]))
    axes = np.kron(np.eye(2), np.array([unit(chief[:3]), np.cross(normal, unit(chief[:3])), normal]))
    covariance = axes.T @ np.diag([50, 300, 50, 0.3, 0.05, 0.05]) ** 2 @ axes
    flown_mps = in_the_loop(FLIGHT, transition, 1000 * (near - chief), covariance, readings, reply.burn_time_s)
    assert bought and reply.dv99_mps == pytest.approx(flown_mps, rel=0.03)


def test_actions_and_the_greedy_search():
    assert decided(LINEAR | {"now_s": 3500}).action == "track"
    assert decided(LINEAR | {"passes": [], "burn_times_s": [0, 40000]}).action == "burn"
    padded = LINEAR["passes"] + [one | {"price_mps": 5} for one in LINEAR["passes"]]
    assert decided(LINEAR | {"passes": padded}).plan == decided(LINEAR).plan
    with pytest.raises(Refusal, match="belief: has no meaning with model: linear"):
        decided(LINEAR | {"belief": BENCHMARK["belief"]})


def test_a_module_too_far_for_the_linear_model_is_refused():
    far = FLIGHT["module"] | {"state": {"roe": {"yd_m": 300_000}}}
    with pytest.raises(FieldError, match=r"module\.state: is too far from `reference`"):
        decided(FLIGHT | {"module": far})
