import copy

import numpy as np
import pytest

from tests.cases import example, nudged, slot, varied_scatter
from tests.confirm import confirm
from tests.planning import mean_dv, planned


@pytest.mark.parametrize(("name", "most_mps"), [("scatter-20", 57), ("scatter-finite", 61)])
def test_scatter(name, most_mps):
    request = example(name)
    reply = planned(request)
    confirm(request, reply)
    assert 0.8 * reply.total_dv_mps < reply.dv_lower_bound_mps < reply.total_dv_mps
    assert mean_dv(reply) <= most_mps
    for module in reply.modules:
        assert module.target_roe.ae_m in range(4500, 8001, 500)
        assert module.target_roe.yd_m in range(-340000, -259999, 2000)


@pytest.mark.parametrize("changes", [{"height_km": 450, "i_deg": 51.6}, {"e": 0.03, "turn_deg": 100}])
def test_a_scatter_from_another_orbit_costs_about_the_same(changes):
    reply = planned(varied_scatter(**changes))
    assert reply.feasible
    assert mean_dv(reply) < 58


def test_with_no_greatest_distance_modules_leave_by_their_nearer_side_and_come_near_the_bound():
    request = example("scatter-20", constraints={"min_distance_m": 200})
    reply = planned(request)
    confirm(request, reply)
    assert {np.sign(module.burns[0].dv_rtn_mps[0]) for module in reply.modules} == {-1, 1}
    assert 1.0005 < reply.total_dv_mps / reply.dv_lower_bound_mps < 1.03


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_of_one_scattering_module_is_just_below_its_plan(seed):
    random = np.random.default_rng(seed)
    request = varied_scatter(height_km=random.uniform(400, 900), turn_deg=random.uniform(0, 360))
    request["scatter"] = {"distance_m": random.uniform(5e3, 1e4), "time_s": random.uniform(200, 600)}
    ours, *others = (request["modules"][k] for k in random.permutation(20)[:5])
    request["modules"] = [ours, *({"name": other["name"], "state": other["state"]} for other in others)]
    request["constraints"] = {"min_distance_m": 0}
    reply = planned(request)
    assert reply.feasible
    # A bound above the plan would be cut down to it, and so give a ratio of exactly 1.
    assert 1 < reply.total_dv_mps / reply.dv_lower_bound_mps < 1.06


def test_some_scatter_while_another_keeps_station():
    request = example("scatter-finite", constraints={"min_distance_m": 200})
    request["modules"][0] |= {"maneuver": "station_keep", "target": slot(2300, 180), "propulsion": {}}
    reply = planned(request)
    flown = confirm(request, reply)
    late = flown.states[:, flown.times_s >= 300, :3]
    assert np.linalg.norm(late[1:] - late[0], axis=2).min() >= 10000
    assert reply.modules[0].total_dv_mps < 0.1


@pytest.mark.parametrize("name", ["scatter-20", "swap-20"])
def test_a_warm_start_keeps_the_plans_shape(name):
    cold = planned(example(name))
    request = nudged(example(name, warm_start=cold.model_dump()))
    warm = planned(request)
    confirm(request, warm)
    assert warm.total_dv_mps == pytest.approx(cold.total_dv_mps, rel=0.01)
    assert [module.target_roe for module in warm.modules] == [module.target_roe for module in cold.modules]
    same = [
        [b.start_s for b in new.burns] == [b.start_s for b in old.burns]
        for new, old in zip(warm.modules, cold.modules, strict=True)
    ]
    assert sum(same) >= 17


def test_a_warm_start_from_an_earlier_epoch_drops_the_burns_already_flown():
    request = example("ingress")
    cold = planned(request)
    flown = confirm(request, cold)
    k = int(np.searchsorted(flown.times_s, 1000))
    now_s = flown.times_s[k]
    later = copy.deepcopy(request) | {
        "epoch": f"2024-03-01T00:{now_s // 60:02.0f}:{now_s % 60:09.6f}Z",
        "warm_start": cold.model_dump(),
    }
    later["window"] = {"start_s": 0, "end_s": 11602 - now_s}
    later["reference"]["keplerian"]["epoch"] = request["epoch"]
    for module, state in zip(later["modules"], flown.states[:, k].tolist(), strict=True):
        module["state"] = {"cartesian": {"position_m": state[:3], "velocity_mps": state[3:]}}
    warm = planned(later)
    confirm(later, warm)
    ahead = [burn for burn in cold.modules[2].burns if burn.start_s > now_s]
    assert [burn.start_s + now_s for burn in warm.modules[2].burns] == pytest.approx([burn.start_s for burn in ahead])


def test_a_warm_start_for_other_targets_does_no_harm():
    request = example("reconfigure")
    expected = planned(request).total_dv_mps
    request["warm_start"] = planned(example("ingress")).model_dump()
    reply = planned(request)
    confirm(request, reply)
    assert reply.total_dv_mps == pytest.approx(expected, rel=0.01)
