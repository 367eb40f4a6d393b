"""Plans, each confirmed in satkit."""

import math

import numpy as np
import pytest

from ground import read_request
from messages.base import FieldError
from tests import peer
from tests.cases import BARE, ORBITS, PERIOD_S, example, random_request, slot, trading_rings, with_passive_safety
from tests.confirm import Flown, confirm, vector_of
from tests.planning import mean_dv, planned


def violated(reply):
    return {violation.constraint for violation in reply.violations}


@pytest.mark.parametrize("orbit", ORBITS)
@pytest.mark.parametrize("name", ["ingress", "reconfigure", "swap-20", "regather-20"])
def test_within_two_percent_of_the_bound(name, orbit):
    request = example(name, orbit)
    reply = planned(request)
    closest_m, farthest_m = confirm(request, reply).extremes_m()
    assert reply.dv_lower_bound_mps <= reply.total_dv_mps <= 1.02 * reply.dv_lower_bound_mps
    assert reply.stop_reason == "converged"
    assert reply.closest.distance_m == pytest.approx(closest_m, abs=0.5)
    assert reply.farthest.distance_m == pytest.approx(farthest_m, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "linear_optimum"), [("ingress", 1.588), ("reconfigure", 2.085), ("swap-20", 2.186), ("regather-20", 2.00)]
)
def test_cost_agrees_with_the_circular_linear_model(name, linear_optimum):
    assert mean_dv(planned(example(name))) == pytest.approx(linear_optimum, rel=0.01)


@pytest.mark.parametrize("name", ["station-keep", "egress", "element-sets", "regather-staged"])
def test_the_other_examples(name):
    confirm(example(name), planned(example(name)))


def test_a_plane_change_costs_what_the_closed_form_says():
    module = {"name": "a", "state": {"roe": {}}, "maneuver": "reconfigure", "target": {"roe": {"zmax_m": 2000}}}
    reply = planned(example("ingress", modules=[module], dynamics=BARE | {"degree": 0}))
    exact = 2000 * math.tau / PERIOD_S
    assert exact * 0.999 < reply.dv_lower_bound_mps <= exact <= reply.total_dv_mps * 1.0001 < exact * 1.002
    assert all(
        abs(burn.dv_rtn_mps[2]) == pytest.approx(np.linalg.norm(burn.dv_mps), abs=2e-3)
        for burn in reply.modules[0].burns
    )


def test_real_satellites_over_the_bus(shared, client):
    path = shared / "cases/real-piesat.yaml"
    reply = client.plan(path)
    confirm(read_request(path), reply)
    assert all(burn.duration_s > 0 for module in reply.modules for burn in module.burns)


def test_the_same_seed_gives_the_same_bits():
    for request in (example("swap-20", seed=5), example("reconfigure", method="anneal", seed=5)):
        assert planned(request).model_dump(exclude={"elapsed_s"}) == planned(request).model_dump(exclude={"elapsed_s"})


def test_a_module_on_target_does_not_burn():
    module = {
        "name": "a",
        "state": {"roe": {}},
        "maneuver": "station_keep",
        "target": {"roe": {}},
        "propulsion": {"min_burn_mps": 0.01},
    }
    reply = planned(example("ingress", modules=[module]))
    assert (reply.feasible, reply.modules[0].burns, reply.dv_lower_bound_mps) == (True, [], 0)


def test_a_request_with_nothing_to_plan_is_only_flown():
    reply = planned(example("ingress", modules=example("ingress")["modules"][:2]))
    assert (reply.feasible, reply.closest, reply.total_dv_mps) == (True, None, 0)


def test_a_cartesian_target():
    request = example("ingress")
    target = planned(request).modules[2].target
    request["modules"][2]["target"] = {"cartesian": target.model_dump()}
    reply = planned(request)
    confirm(request, reply)
    assert reply.modules[2].target == target
    assert (reply.modules[2].target_roe.ae_m, reply.modules[2].target_roe.beta_deg) == pytest.approx(
        (1000, 240), abs=1e-3
    )


@pytest.mark.parametrize(
    "engine",
    [
        {"max_burn_mps": 0.1, "burn_wait_s": 120},
        {"min_burn_mps": 0.3},
        {"min_burn_mps": 0.15, "max_burn_mps": 0.3, "burn_wait_s": 600},
        {"burn_wait_s": 3000},
        {"thrust_n": 0.2, "isp_s": 60, "burn_wait_s": 60},
        {"thrust_n": 0.04, "isp_s": 900, "max_burn_mps": 0.1},
    ],
    ids=str,
)
def test_engine_limits(engine):
    request = example("ingress")
    request["modules"][2] |= {"propulsion": engine, "mass_kg": 100}
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps < 1.3 * reply.dv_lower_bound_mps


def test_a_need_below_the_least_burn_costs_two_of_them():
    module = {
        "name": "a",
        "state": {"roe": {"yd_m": 40, "zmax_m": 3}},
        "maneuver": "station_keep",
        "target": {"roe": {}},
    }
    request = example("ingress", modules=[module | {"propulsion": {"min_burn_mps": 0.01}}])
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps < 0.025


def test_low_thrust():
    request = example("low-thrust")
    reply = planned(request)
    confirm(request, reply)
    assert sum(burn.duration_s for burn in reply.modules[2].burns) > 3 * PERIOD_S
    request["modules"][2]["propulsion"] = {}
    assert reply.total_dv_mps < 1.15 * planned(request).dv_lower_bound_mps


def test_other_forces_are_planned_for():
    request = example("ingress", dynamics=BARE | {"degree": 8, "order": 8, "sun_moon": True})
    confirm(request, planned(request))


def test_the_reference_sinks_with_the_cluster():
    drag = {"density_kgpm3": 1e-11, "altitude_m": 6e5, "scale_height_m": 7e4}
    reply = planned(example("ingress", dynamics=BARE | {"drag": drag}))
    assert reply.feasible
    assert mean_dv(reply) == pytest.approx(1.58, abs=0.02)
    assert (
        np.linalg.norm(
            vector_of(reply.modules[2].target.model_dump())
            - vector_of(planned(example("ingress")).modules[2].target.model_dump())
        )
        > 500
    )


def test_a_binding_greatest_distance():
    request = example("ingress")
    free_m = planned(request).farthest.distance_m
    request["constraints"]["max_distance_m"] = free_m - 700
    confirm(request, planned(request))


def test_ranges_are_chosen_on_their_grids():
    request = example("ingress")
    roe = request["modules"][2]["target"]["roe"]
    roe |= {"ae_m": {"min": 1000, "max": 2100, "step": 250}, "beta_deg": {"min": 30, "max": 330, "step": 60}}
    reply = planned(request)
    confirm(request, reply)
    costs = {}
    for ae_m in range(1000, 2100, 250):
        for beta_deg in range(30, 331, 60):
            roe |= {"ae_m": ae_m, "beta_deg": beta_deg}
            costs[ae_m, beta_deg] = planned(request).total_dv_mps
    chosen = reply.modules[2].target_roe
    assert costs[chosen.ae_m, chosen.beta_deg] == pytest.approx(min(costs.values()), rel=0.002)
    assert reply.dv_lower_bound_mps <= min(costs.values())


def test_two_modules_do_not_choose_the_same_place():
    target = {"roe": {"yd_m": {"min": 3000, "max": 6000, "step": 500}}}
    modules = [
        {"name": name, "state": {"roe": {"yd_m": y}}, "maneuver": "egress", "target": target}
        for name, y in (("a", 0), ("b", -500))
    ]
    request = example("ingress", modules=modules)
    reply = planned(request)
    confirm(request, reply)
    assert sorted(module.target_roe.yd_m for module in reply.modules) == [3000, 3500]


def crossing(limits_mps):
    """Two modules swap places across the track, and their cheapest paths meet in the middle."""
    modules = [
        {
            "name": name,
            "state": {"roe": {"yd_m": -y}},
            "maneuver": "reconfigure",
            "target": {"roe": {"yd_m": y}},
            "dv_limit_mps": limit,
        }
        for name, y, limit in zip("ab", (1000, -1000), limits_mps, strict=True)
    ]
    return example("ingress", modules=modules, constraints={"min_distance_m": 900})


@pytest.mark.parametrize("limits_mps", [(1, 20), (20, 1)])
def test_the_module_short_of_fuel_yields_least(limits_mps):
    request = crossing(limits_mps)
    reply, free = planned(request), planned(request | {"constraints": {"min_distance_m": 0}})
    confirm(request, reply)
    extra = [ours.total_dv_mps - theirs.total_dv_mps for ours, theirs in zip(reply.modules, free.modules, strict=True)]
    poor = limits_mps.index(1)
    assert extra[1 - poor] > 0.05
    assert extra[poor] < 0.2 * extra[1 - poor]


def test_a_layer_is_planned_around_an_earlier_plan():
    request = crossing((10, 10))
    first = planned(request | {"modules": request["modules"][:1]}).modules[0]
    burns = [burn.model_dump() for burn in first.burns]
    request["modules"][0] = {"name": "a", "state": request["modules"][0]["state"], "burns": burns}
    reply = planned(request)
    confirm(request, reply)
    assert [burn.dv_mps for burn in reply.modules[0].burns] == [burn["dv_mps"] for burn in burns]
    assert reply.modules[0].target is None
    assert reply.total_dv_mps > 1.5 * reply.dv_lower_bound_mps


def test_committed_burns_are_kept_even_in_progress():
    request = example("ingress")
    committed = [
        {"start_s": -40, "duration_s": 140, "dv_mps": [0.1, 0.05, 0.08]},
        {"start_s": 4590, "duration_s": 30, "dv_mps": [0, 0.03, 0]},
    ]
    request["modules"][2] |= {"burns": [{"start_s": -900, "dv_mps": [9, 9, 9]}, *committed], "mass_kg": 100}
    request["modules"][2]["propulsion"] |= {"thrust_n": 0.5, "isp_s": 200}
    reply = planned(request)
    confirm(request, reply)
    assert [
        burn.model_dump(include={"start_s", "duration_s", "dv_mps"})
        for burn in reply.modules[2].burns
        if burn.committed
    ] == committed


def test_targets_hold_at_the_end_of_each_modules_own_window():
    reply = planned(example("regather-staged"))
    assert {module.target_time_s for module in reply.modules} == {17404, 29006}
    assert mean_dv(reply) < 3.1


def test_passive_safety_holds_when_burns_are_dropped():
    request = example("regather-20")
    free = planned(request)
    assert free.missed_burn.distance_m == pytest.approx(confirm(request, free).missed_burn_m(), abs=0.5)
    request["constraints"]["min_distance_m"] = max(200, 1.2 * free.missed_burn.distance_m)
    reply = planned(with_passive_safety(request))
    assert confirm(with_passive_safety(request), reply).missed_burn_m() >= request["constraints"]["min_distance_m"]
    assert reply.total_dv_mps < 1.05 * free.total_dv_mps


def test_a_pair_that_starts_too_close_is_reported_and_led_out():
    request = example("ingress")
    request["modules"][2]["state"] = slot(1000, 0, yd_m=80)
    reply = planned(request)
    assert [(v.constraint, v.modules) for v in reply.violations] == [("min_distance", ["m1", "m3"])]
    assert "start in violation" in reply.violations[0].message
    flown = Flown(request, reply.model_dump())
    distances_m = np.linalg.norm(flown.states[2, :, :3] - flown.states[0, :, :3], axis=1)
    assert distances_m[flown.times_s > 60 + PERIOD_S / 4].min() > 200
    assert flown.module_faults(2) == []


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"dv_limit_mps": 0.5}, {"dv_limit"}),
        ({"target": slot(1000, 0)}, {"min_distance"}),
        (
            {"mass_kg": 100, "propulsion": {"thrust_n": 1e-4, "isp_s": 1000}},
            {"thrust", "target_position", "target_velocity"},
        ),
        ({"propulsion": {"burn_wait_s": 20000}}, {"target_position", "target_velocity"}),
        (
            {"burns": [{"start_s": 0, "duration_s": 12000, "dv_mps": [0, 0, 0.01]}]},
            {"target_position", "target_velocity"},
        ),
    ],
    ids=range(5),
)
def test_an_impossible_request_gets_its_best_attempt(change, expected):
    request = example("ingress")
    request["modules"][2] |= change
    reply = planned(request)
    assert not reply.feasible
    assert violated(reply) == expected
    assert all("m3" in violation.modules and violation.excess > 0 for violation in reply.violations)
    plan = reply.modules[2].model_dump()
    arrival = peer.fly(request["epoch"], vector_of(plan["initial"]), plan["burns"], [11602])[0]
    assert np.linalg.norm((arrival - vector_of(plan["target"]))[:3]) == pytest.approx(plan["miss_m"], abs=0.5)


def test_a_target_across_the_world_does_not_crash_the_search():
    request = example("ingress", window={"start_s": 0, "end_s": 300})
    request["modules"][2]["target"] = {"roe": {"yd_m": 2e7}}
    reply = planned(request)
    assert not reply.feasible
    assert violated(reply) & {"target_position", "dv_limit"}


@pytest.mark.long
def test_two_hundred_modules():
    request = trading_rings(200)
    confirm(request, planned(request))


@pytest.mark.parametrize("seed", range(40))
def test_no_random_plan_is_wrongly_called_feasible(seed):
    request = random_request(seed)
    reply = planned(request, scatter={"anneal": {"max_steps": 100}})
    assert reply.feasible != bool(reply.violations)
    if reply.feasible:
        confirm(request, reply)
        assert reply.dv_lower_bound_mps <= reply.total_dv_mps + 1e-9


@pytest.mark.parametrize("area_m2", [2e4, 2e5])
def test_no_plan_is_made_for_a_module_that_falls(area_m2):
    request = example("ingress", dynamics={})
    request["modules"][2]["area_m2"] = area_m2
    with pytest.raises(FieldError, match=r"modules\[2\]: (reaches the ground|has re-entered)"):
        planned(request)
