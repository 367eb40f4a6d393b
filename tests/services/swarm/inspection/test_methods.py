"""The benchmark's check values, and each method against numerical integration."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bus.budget import Budget
from messages.swarm.inspection import InspectRequest, RoadmapSize
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.model.orbit import LIGHT, coast, fixed_sun, kepler_orbit, states_on, sun_at, transfer
from services.swarm.inspection.model.setting import setting_of
from services.swarm.inspection.roadmap import search as roadmap
from services.swarm.inspection.roadmap.graph import build_graph
from services.swarm.inspection.roadmap.labels import cheapest_path, objective_of
from services.swarm.inspection.roadmap.program import optimal_path
from services.swarm.inspection.safety.shield import shield
from sim.learning.inspection_cases import case_request, draw_case
from sim.learning.inspection_evaluation import evaluate, planned, scored
from sim.learning.inspection_score import integrated, score
from tests.cases import example
from tests.inspecting import aimed_at_the_object

BURNS = {
    0: (0.132129, 0.112008, 0.163863),
    4785: (0.039910, 0.066123, 0.051995),
    5655: (0.130527, -0.055846, 0.171459),
    7945: (0.015307, 0.005851, -0.067613),
    9270: (-0.000401, -0.001335, 0.003859),
    9800: (-0.008407, -0.004366, -0.010082),
}
PATIENT = {"time_limit_s": 100}


def setting(request):
    return setting_of(InspectRequest.model_validate(request), SwarmTuning(), Budget(100))


def test_the_check_values():
    request, given_ = case_request(2), example("swarm/inspect-benchmark")
    assert request["object"]["keplerian"] == pytest.approx(given_["object"]["keplerian"])
    case = setting(request)
    assert case.orbit.period_s == pytest.approx(5863.48, abs=0.005) and case.missing == 61
    assert (
        sun_at(case.orbit, 0) == pytest.approx((-0.56214, -0.58530, -0.58431), abs=1e-5)
        and not case.orbit.table[0, LIGHT]
    )
    later = states_on(case.orbit, coast(case.orbit, 0, tuple(case.starts[0, :3]), tuple(case.starts[0, 3:])), 200, 200)[
        0
    ]
    assert later[:3] == pytest.approx((-488.530, 356.349, -381.456), abs=1e-3)
    assert later[3:] == pytest.approx((-0.26725, 0.92824, -0.06809), abs=1e-5)
    found = score(request, [[{"start_s": time_s, "dv_rtn_mps": dv} for time_s, dv in BURNS.items()]], 12000)
    assert (found["success"], found["lit"], found["seen"], found["duration_s"]) == (True, 67, 61, 11375)
    assert (found["dv_mps"], found["margin_m"], found["range_m"]) == pytest.approx((0.64166, 6.890, 827.6), rel=2e-4)


@given(st.integers(0, 999), st.floats(0, 0.4), st.integers(0, 500), st.integers(20, 300))
def test_coasts_and_transfers_agree_with_integration(number, e, start, ticks):
    case = draw_case(np.random.default_rng(number))
    orbit = kepler_orbit(case.elements._replace(a_m=1.2e7, e=e), fixed_sun(0.0), 1.0)
    first = np.array([*case.start, case.elements.true_anomaly_rad])
    expected = integrated(first, np.zeros((start + ticks, 3)), orbit.e, orbit.rate)[start:, :6]
    r0, v0, r1 = tuple(expected[0, :3]), tuple(expected[0, 3:]), tuple(expected[-1, :3])
    for arc in (coast(orbit, start, r0, v0), transfer(orbit, start, r0, start + ticks, r1)):
        assert states_on(orbit, arc, start, start + ticks) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["anneal", "roadmap", "policy"])
def test_a_reply_says_what_integration_finds(method):
    for number in (0, 2, 14):  # the first and last need a second early burn
        request = case_request(number) | {"method": method, "effort": 0.05} | PATIENT
        reply = planned(request)
        found, (plan,) = scored(request, reply), reply.inspectors
        assert reply.feasible and found["success"] and reply.coverage == found["seen"] / found["lit"]
        said = reply.duration_s, reply.total_dv_mps, plan.keep_out_margin_m, plan.greatest_range_m
        assert said == pytest.approx(
            [found[name] for name in ("duration_s", "dv_mps", "margin_m", "range_m")], abs=1e-4
        )
        assert plan.keep_out_margin_m > (1 if method == "policy" else 5.7)
    assert planned(request).inspectors == reply.inspectors


@pytest.mark.long
def test_the_fuel_weight_trades_fuel_for_time():
    hasty, thrifty = (planned(case_request(2) | {"fuel_weight": w, "effort": 0.2} | PATIENT) for w in (0.1, 0.9))
    assert hasty.duration_s < thrifty.duration_s and hasty.total_dv_mps > thrifty.total_dv_mps
    assert thrifty.cost < 0.9 * 0.64166 + 0.1 * 11375 / 5863.48 + 0.05  # the check values' plan


@pytest.mark.long
@pytest.mark.parametrize(("weight", "planners_cost"), [(0.1, 0.838), (0.5, 1.086), (0.9, 1.106)])
def test_the_shipped_policies(weight, planners_cost):
    found = evaluate("policy", weight, range(60), 100)
    assert found["successes"] >= 54 and not found["entries"] and found["cost"] < 2 * planners_cost


def exhaustive(graph, objective, node, velocity, seen=0, fuel=0.0):
    if seen.bit_count() >= objective.missing:
        return objective.per_mps * fuel + objective.per_tick * graph.nodes[node, 0]
    costs = [math.inf]
    for edge in range(*graph.offsets[node : node + 2]):
        burn = math.dist(graph.velocities[edge, :3], velocity)
        if burn <= objective.max_burn_mps:
            more = seen | int.from_bytes(graph.masks[edge].tobytes(), "little")
            costs.append(exhaustive(graph, objective, graph.heads[edge], graph.velocities[edge, 3:], more, fuel + burn))
    return min(costs)


@pytest.mark.long
@pytest.mark.parametrize("number", [2, 5, 6])
def test_the_program_finds_what_exhaustive_search_does(number):
    case, budget = setting(case_request(number) | {"coverage": 0.5}), Budget(100)
    waypoints = roadmap.sample_waypoints(
        case, RoadmapSize(per_point=1, orbits=1, farthest_m=40), np.random.default_rng(1)
    )
    graph, objective, velocity = (
        build_graph(case, waypoints[:18], 3, budget, np.empty((0, 4))),
        objective_of(case),
        case.starts[0, 3:],
    )
    edges, proven = optimal_path(graph, objective, velocity, [], budget)
    burns = graph.velocities[edges, :3] - np.vstack([velocity, graph.velocities[edges[:-1], 3:]])
    cost = (
        objective.per_mps * np.linalg.norm(burns, axis=1).sum()
        + objective.per_tick * graph.nodes[graph.heads[edges[-1]], 0]
    )
    assert proven and cost == pytest.approx(exhaustive(graph, objective, 0, velocity))
    assert cost - 1e-9 <= cheapest_path(graph, objective, velocity, budget)[1] < 1.1 * cost


def test_an_exact_request_is_proven_or_stopped_by_the_clock():
    request = case_request(6) | {"method": "roadmap", "exact": True}
    small = {"coverage": 0.4, "roadmap": {"per_point": 1, "edges": 2, "orbits": 1, "rounds": 1, "farthest_m": 40}}
    assert planned(request | small | PATIENT).proven_optimal
    hurried = planned(request | {"time_limit_s": 1})
    assert hurried.feasible and hurried.stop_reason == "time_limit" and not hurried.proven_optimal


@pytest.mark.long
def test_three_inspectors_finish_sooner_and_keep_apart():
    for number in (1, 3):
        requests = [case_request(number, count) | {"effort": 0.1} | PATIENT for count in (1, 3)]
        one, three = (scored(request, planned(request)) for request in requests)
        assert three["success"] and three["apart_m"] >= 10 and three["duration_s"] < one["duration_s"]


def test_the_shield_stops_burns_aimed_at_the_object():
    assert sum(aimed_at_the_object(number, False) < 0 for number in range(20)) > 10
    assert min(aimed_at_the_object(number, True) for number in range(20)) > 0


def test_the_shield_passes_a_safe_burn_and_says_when_there_is_none():
    case = setting(case_request(2))
    proposal = np.array([0.01, -0.02, 0.03])
    safe = shield(case.orbit, case.rules, 0, case.starts[0], proposal, 100, 1.0)
    assert (safe.dv_mps == proposal).all() and not safe.alarm
    doomed = shield(case.orbit, case.rules, 0, np.array([0, 10.0, 0, 0, -1, 0]), proposal, 100, 0.05)
    assert doomed.alarm and not doomed.dv_mps.any()
