"""The published model, against the figures of an independent implementation."""

import itertools

import numpy as np
import pytest

from astro.attitude import angle_of, attitude_error, shortest_rotation
from services.pointing import baselines, moves
from services.pointing.model import NO_LOG
from services.pointing.setting import benchmark_setting
from tests.pointing import BASELINES, DEMO, Budget, PointingTuning, ScheduleRequest, instance, order, scheduled

SEARCHED = "6 5 3 1 7 S 2 4 S 8", "294 585 840 1142 1624 2289 2565 4847 5689 5961"


@pytest.mark.parametrize(
    ("request_", "plan", "ends"),
    [
        (
            DEMO | {"policy": "greedy_angle"},
            "4 S 2 8 S 5 S 6 1 S 3 7",
            "2214 3010 3279 5144 5894 7522 8178 8458 10388 11160 11437 11559",
        ),
        (DEMO | {"policy": "greedy_rate"}, "6 8 7 5 4 2 S 3 1", "294 591 882 1187 1580 2219 2986 4554 4848"),
        (DEMO | {"policy": "look_ahead"}, "6 5 3 1 7 8 S S 2 4", "294 585 840 1142 1624 2038 2786 2788 3060 4847"),
        (DEMO | {"policy": "forward_search", "depth": 2}, *SEARCHED),
        (DEMO | {"policy": "forward_search", "depth": 3}, *SEARCHED),
        (DEMO, "1 8 2 S 5 4 3 7 6", "424 726 727 1203 1472 1878 2148 2186 2457"),
        (instance(0), "6 3 S 7 1 5 2 8 4", "294 595 868 1162 1427 1713 1945 2212 2329"),
        (
            DEMO | {"policy": "greedy_angle", "controller": "eigen_axis"},
            "4 5 8 3 2 7 1 6",
            "75 120 183 229 297 362 420 476",
        ),
    ],
)
def test_the_exact_checks(request_, plan, ends):
    reply = scheduled(request_)
    assert (order(reply), " ".join(f"{leg.end_s:.0f}" for leg in reply.legs)) == (plan, ends)


@pytest.mark.parametrize(
    ("fields", "optima"),
    [
        ({}, [2329, 2654, 2231]),
        ({"link_test": "settled"}, [3092, 3034, 2755]),
        ({"controller": "eigen_axis"}, [466, 425, 423]),
    ],
)
def test_the_optima_of_three_instances(fields, optima):
    replies = [scheduled(instance(number, **fields)) for number in range(3)]
    assert [reply.completion_s for reply in replies] == optima
    assert all(reply.proven_optimal and reply.feasible and reply.min_battery >= 0.2 for reply in replies)


def test_the_instances_and_their_lowest_battery():
    elements = instance(0)["targets"][0]["state"]["keplerian"]
    assert list(elements.values())[1:] == pytest.approx(
        [0.000259869, 59.983020607, 90.092766629, -29.876579756, 164.878286961], abs=1e-8
    )
    assert (scheduled(DEMO).min_battery, scheduled(instance(0)).min_battery) == (0.373, 0.2695)


@pytest.mark.long
@pytest.mark.parametrize(("fields", "mean", "error"), [row[:3] for row in BASELINES.values()], ids=BASELINES)
def test_each_baseline_on_a_sample_of_the_instances(fields, mean, error):
    times = [scheduled(instance(number, **fields)).completion_s for number in range(60)]
    assert np.mean(times) == pytest.approx(mean, abs=3 * error * (1000 / 60) ** 0.5)


@pytest.mark.parametrize("number", range(4))
def test_the_proof_agrees_with_trying_every_plan(number):
    request = instance(number, 4, battery={"level": 0.55, "floor": 0.2})
    setting, ends = benchmark_setting(ScheduleRequest.model_validate(request), PointingTuning(), Budget(60)), []
    for targets, charges in itertools.product(
        itertools.permutations(range(1, 5)), itertools.product((False, True), repeat=4)
    ):
        state, valid = setting.start, True
        for target, charging in zip(targets, charges, strict=True):
            state, rested = moves.prepare(setting.model, state, target, charging, 1, moves.NEVER_S, NO_LOG)
            state, linked = moves.link(setting.model, state, target, moves.NEVER_S, NO_LOG)
            valid &= rested and linked
        ends += [state.t] * valid
    assert scheduled(request).completion_s == min(ends)


def test_many_targets_get_a_valid_plan():
    reply = scheduled(instance(0, 80), widest_beam=1)
    assert reply.feasible and not reply.proven_optimal and reply.min_battery >= 0.2
    assert sorted(leg.target for leg in reply.legs if leg.target != "sun") == sorted(f"d{k}" for k in range(1, 81))


def test_degenerate_targets_and_a_low_battery():
    chief = {"cartesian": {"position_m": [7e6, 0, 0], "velocity_mps": [0, 7546, 0]}}
    above = {"cartesian": {"position_m": [7e6, 0, 900], "velocity_mps": [0.5, 7546, 0]}}
    states = {"twin": chief, "above": above, "ahead": {"roe": {"yd_m": 3000}}}
    targets = [{"name": name, "state": state} for name, state in states.items()]
    for policy in ("optimal", "greedy_angle", "forward_search"):
        reply = scheduled(DEMO | {"chief": chief, "targets": targets, "policy": policy, "controller": "eigen_axis"})
        assert reply.unserved[0].target == "twin" and "on top of the chief" in reply.unserved[0].reason
        assert "above: at the start it lies along the reference axis" in reply.warnings[0]
        assert "ahead" in [leg.target for leg in reply.legs if leg.link_start_s] and not reply.feasible
    low = scheduled(DEMO | {"battery": {"level": 0.1, "floor": 0.2}})
    assert low.legs[0].target == "sun" and not low.unserved and "starts below its floor" in low.warnings[0]


def test_quaternion_signs():
    def yaw(degrees):
        return 0.0, 0.0, np.sin(np.radians(degrees / 2)), np.cos(np.radians(degrees / 2))

    assert angle_of(attitude_error(yaw(40), tuple(-part for part in yaw(40)))) == 0
    assert np.degrees(angle_of(attitude_error(yaw(179), yaw(-179)))) == pytest.approx(2)
    assert shortest_rotation((1.0, 0.0, 0.0), (-1.0, 0.0, 0.0)) == ((0, -1, 0), np.pi)


def test_forward_search_stays_inside_its_table_of_states(monkeypatch):
    """Kernels check no bounds, so these two run as Python."""
    monkeypatch.setattr(baselines, "put_state", moves.put_state.__wrapped__)
    setting = benchmark_setting(ScheduleRequest.model_validate(instance(0, 2)), PointingTuning(), Budget(60))
    unserved = np.sign(setting.model.priorities)
    assert baselines._forward_search_value.__wrapped__(setting.model, setting.start, 1, unserved, 2, NO_LOG) > 0
